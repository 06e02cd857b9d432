"""Means with intervals, and tables in which the names that users give stay text."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from ris_env.storage.atomic import PathLike, write_text

Row = dict[str, Any]


def mean_interval(samples: ArrayLike) -> tuple[float, float]:
    """The mean and the half-width of its 95% Student interval; NaN where too few samples."""
    values = np.asarray(samples, dtype=float).ravel()
    count = len(values)
    if count < 2:
        return float(values[0]) if count else math.nan, math.nan
    error = values.std(ddof=1) / math.sqrt(count)
    return float(values.mean()), float(stdtrit(count - 1, 0.975) * error)


def write_csv(path: PathLike, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write the rows atomically, with every column that any has. None and NaN stay empty."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    write_text(path, text.getvalue())


def _cell(value: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    if value is None or isinstance(value, int | float | np.number):
        return "" if value is None or math.isnan(value) else value
    text = str(value)
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if is_formula else text


def plot_text(name: object) -> str:
    """A name that matplotlib shows as typed: no mathtext, and not hidden from the legend."""
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text
