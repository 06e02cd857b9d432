"""The `rgb_array` picture of one design."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from ris_env.channels import Channels
from ris_env.csi import CSI
from ris_env.design import Design
from ris_env.formulas import rate_bound


def draw(channels: Channels, csi: CSI, design: Design) -> NDArray[np.uint8]:
    """The layout, the elements' gains and phases, and the users' rates, for a batch of one."""
    figure = Figure(figsize=(8, 4.8), dpi=100)
    figure.subplots_adjust(0.09, 0.1, 0.98, 0.93, wspace=0.25, hspace=0.5)
    axes = figure.subplot_mosaic([["layout", "gain"], ["rates", "phase"]])
    _draw_layout(axes["layout"], channels)

    reflection = design.reflection[0]
    elements = np.arange(1, len(reflection) + 1)
    axes["gain"].bar(elements, 20 * np.log10(np.maximum(np.abs(reflection), 1)))
    axes["gain"].set(ylabel="gain (dB)", ylim=(0, 1.05 * csi.scenario.max_gain_db + 1))
    axes["gain"].set(title=f"surface: {csi.scenario.surface}", xlabel="element")
    axes["phase"].plot(elements, np.angle(reflection, deg=True), ".")
    axes["phase"].set(xlabel="element", ylabel="phase (°)", ylim=(-195, 195), yticks=[-180, 0, 180])

    rates = rate_bound(csi, design)[0]
    axes["rates"].bar(np.arange(1, len(rates) + 1), rates, color="C2")
    axes["rates"].set(xlabel="user", ylabel="bit/s/Hz", title=f"sum rate bound {rates.sum():.2f}")
    for name in ("gain", "phase", "rates"):
        axes[name].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _draw_layout(axes: Axes, channels: Channels) -> None:
    axes.plot(*channels.scenario.bs_position, "k^", label="BS")
    axes.plot(*channels.scenario.ris_position, "C0s", label="RIS")
    if channels.user_positions is not None:
        axes.plot(*channels.user_positions[0].T, "C2.", label="users")
    axes.set(xlabel="x (m)", ylabel="y (m)", title="layout")
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(loc="lower left", ncols=3, fontsize="small", frameon=False)
