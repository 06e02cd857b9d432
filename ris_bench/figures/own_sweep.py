"""The picture of a user's own sweep."""

from matplotlib.figure import Figure

from ris_bench.results.result import Result


def draw_sweep(result: Result) -> Figure:
    """The same as `result.plot()`."""
    return result.plot()
