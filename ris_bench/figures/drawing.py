"""The look that all pictures share. It uses no pyplot, and so needs no display."""

import json
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ris_bench.results.result import Result
from ris_bench.results.tables import Row, plot_text
from ris_env.storage.atomic import PathLike, atomic_path, refuse_existing
from ris_env.storage.file_format import reading

_CHARACTERS_PER_INCH = 15


def new_figure(num_rows: int, num_columns: int, note: str) -> tuple[Figure, np.ndarray]:
    """A grid of panels under a note. The panels of a row share their vertical axis."""
    size = (4.4 * num_columns + 2.4, 3.1 * num_rows + 0.9)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(num_rows, num_columns, sharey="row", squeeze=False)
    figure.suptitle(_wrap(figure, note), fontsize=9)
    for axes in grid.flat:
        axes.grid(alpha=0.3)
        axes.margins(y=0.1)
    return figure, grid


def draw_means(
    axes: Axes,
    places: Sequence[float],
    rows: Sequence[Row],
    metric: str,
    label: str,
    interval: bool = True,
    **style: Any,
) -> None:
    """A line with its 95% bars, and a note on any point that has infeasible channels."""
    means, half = (np.array([r[name] for r in rows], float) for name in (metric, f"{metric}_ci95"))
    style.setdefault("markersize", 5)
    (line,) = axes.plot(places, means, label=plot_text(label), **style)
    if not interval:
        return
    # On few channels a bar can be far longer than the means vary, so it does not set the axis.
    ends = zip(places, (means - half).clip(min=0), means + half, strict=True)
    bars = [[(place, low), (place, high)] for place, low, high in ends if np.isfinite(high)]
    axes.add_collection(LineCollection(bars, color=line.get_color(), alpha=0.5), autolim=False)
    for place, mean, row in zip(places, means, rows, strict=True):
        if row.get("feasible", 1) < 1 and np.isfinite(mean):
            text = f"{row['feasible']:.1%} feasible"
            axes.annotate(text, (place, mean), (3, 3), textcoords="offset points", fontsize=7)


def add_legend(row: Sequence[Axes]) -> None:
    """One legend, to the right of a row of panels, from the first panel's lines."""
    handles, labels = row[0].get_legend_handles_labels()
    row[-1].legend(handles, labels, loc="center left", bbox_to_anchor=(1.02, 0.5), fontsize=8)
    for axes in row:
        axes.title.set_fontsize(10)


def use_log_y(axes: Axes) -> None:
    """A logarithmic vertical axis with plain numbers at 1, 2 and 5."""
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def mark_x(axes: Axes, places: Sequence[float], scale: str) -> None:
    """Put a tick at each place, and show them all."""
    axes.set_xscale(scale, **({"linthresh": 1, "linscale": 0.5} if scale == "symlog" else {}))
    axes.set_xticks(places, [f"{place:g}" for place in places])
    axes.update_datalim([(place, 1) for place in places], updatey=False)
    axes.autoscale_view()


def save_picture(figure: Figure, result: Result, folder: PathLike, overwrite: bool) -> None:
    """Write NAME.png and NAME.pdf, with what made them in a footer and in their metadata."""
    origin = result.provenance()
    scenario = textwrap.shorten(origin["scenario"], 300)
    footer = (
        f"Bars are 95% intervals of the mean. active-ris {origin['version']}, "
        f"seed {origin['seed']}, base scenario: {scenario}"
    )
    figure.supxlabel(_wrap(figure, footer), fontsize=7, color="0.35")
    details = json.dumps(origin | {"scenario": result.scenario.to_dict()})
    formats: dict[str, dict[str, Any]] = {
        ".png": {"Description": details},
        ".pdf": {"Subject": details, "CreationDate": None},
    }
    for suffix, metadata in formats.items():
        path = Path(folder, result.name + suffix)
        refuse_existing(path, overwrite)
        with reading(path), atomic_path(path) as temporary:
            figure.savefig(temporary, dpi=100, metadata=metadata)


def _wrap(figure: Figure, text: str) -> str:
    return plot_text(textwrap.fill(text, int(_CHARACTERS_PER_INCH * figure.get_figwidth() * 0.9)))
