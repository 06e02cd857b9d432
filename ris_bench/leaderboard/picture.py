"""Quality against time per decision."""

import itertools

from matplotlib.figure import Figure

from ris_bench.results.result import Result
from ris_bench.results.style import save_figure
from ris_bench.results.tables import plot_text
from ris_env.storage.atomic import PathLike

_PANELS = {
    "rate": ("Rate task", "sum rate bound, % of joint (higher is better)", 100),
    "power": ("Power task", "transmit power, dB over joint-power (lower is better)", 1),
}


def save_picture(result: Result, path: PathLike) -> None:
    """A point for each row: its interquartile mean, with the bootstrap interval."""
    figure = Figure(figsize=(11, 4.8), layout="constrained")
    for axes, (task, (title, label, unit)) in zip(
        figure.subplots(1, 2), _PANELS.items(), strict=True
    ):
        hollow = itertools.cycle("sD^vP")
        for row in result.select(task=task):
            middle, low, high = (unit * row[name] for name in ("iqm", "iqm_low", "iqm_high"))
            is_agent = "training_steps" in row
            axes.errorbar(
                row["ms_per_decision"],
                middle,
                [[max(middle - low, 0)], [max(high - middle, 0)]],
                fmt="o" if is_agent else next(hollow),
                color=None if is_agent else "0.25",
                markerfacecolor=None if is_agent else "none",
                label=plot_text(row["contender"]),
            )
        axes.set(xscale="log", title=title, ylabel=label)
        axes.set_xlabel("CPU time per decision, in a batch (ms)")
        axes.grid(alpha=0.3)
        if axes.has_data():
            axes.legend(fontsize=8, loc="lower right" if task == "rate" else "upper center")
    save_figure(figure, path, dpi=110)
