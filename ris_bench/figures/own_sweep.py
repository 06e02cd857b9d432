"""The picture of a user's own sweep."""

import textwrap

from matplotlib.figure import Figure

from ris_bench.figures import drawing
from ris_bench.results.result import Result
from ris_bench.results.tables import plot_text

_PANELS = {
    "rate": {"rate_bound": "rate bound (bit/s/Hz)", "legal_rate": "realised rate (bit/s/Hz)"},
    "power": {"total_power_w": "total power (W)", "outage": "outage of one user"},
}
_NOTES = {
    "rate": "The realised rate is taken with the precoder turned down to the true RIS budget.",
    "power": "Power and outage are means over the feasible channels.",
}


def draw_sweep(result: Result) -> Figure:
    """Two panels for each task in the sweep, with a line for each contender."""
    field = result.name
    tasks = [task for task in _PANELS if result.select(task=task)]
    panels = [(task, *panel) for task in tasks for panel in _PANELS[task].items()]
    note = " ".join([f"{result.rows[0]['channels']} channels.", *(_NOTES[task] for task in tasks)])
    figure, grid = drawing.new_figure(len(panels), 1, note)

    values = [row[field] for row in result.rows]
    names = list(dict.fromkeys(map(str, values)))
    numeric = all(isinstance(value, int | float) for value in values)
    for (task, metric, label), (axes,) in zip(panels, grid, strict=True):
        for contender in dict.fromkeys(row["contender"] for row in result.select(task=task)):
            rows = result.select(contender=contender)
            if numeric:
                rows.sort(key=lambda row: row[field])
            places = [row[field] if numeric else names.index(str(row[field])) for row in rows]
            drawing.draw_means(axes, places, rows, metric, textwrap.fill(contender, 28), marker="o")
        if not numeric:
            axes.set_xticks(range(len(names)), [plot_text(name[:24]) for name in names])
        axes.set(xlabel=field, ylabel=label)
        drawing.add_legend([axes])
    return figure
