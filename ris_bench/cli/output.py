"""Results go to stdout, and progress to stderr."""

import contextlib
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

Row = Mapping[str, Any]
_SHARES = ("share_of_joint", "gap_closed", "feasible")


def _strict(value: Any) -> Any:
    """JSON has no NaN and no infinity, so they become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json_text(value: Any) -> str:
    """Strict JSON of plain and NumPy values."""
    return json.dumps(_strict(value), indent=2, default=str)


def _cell(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(map(_cell, value))
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"
    if value is None:
        return "-"
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def show(rows: Sequence[Row], as_json: bool) -> None:
    """Print rows as a table, or as JSON. No text is read as markup, and no cell is cut short."""
    if as_json:
        print(as_json_text(rows))
        return
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    columns = list(dict.fromkeys(name for row in rows for name in row))
    for name in columns:
        is_text = any(isinstance(row.get(name), str) for row in rows)
        table.add_column(Text(name.replace("_", "\n")), justify="left" if is_text else "right")
    for row in _strict(rows):
        table.add_row(*(Text(_cell(row.get(name))) for name in columns))
    Console(width=10_000).print(table)


def show_means(rows: Sequence[Row], as_json: bool) -> None:
    """`show`, but in a table each `x_ci95` stands beside its `x`, and shares are percentages."""

    def cell(row: Row, name: str) -> Any:
        value, half_width = row[name], row.get(f"{name}_ci95")
        if value is not None and name in _SHARES:
            return f"{value:.1%}"
        return value if half_width is None else f"{value:.4g} ± {half_width:.2g}"

    brief = [{name: cell(row, name) for name in row if name[-5:] != "_ci95"} for row in rows]
    show(rows if as_json else brief, as_json)


def note(message: str) -> None:
    """Tell the user something on stderr."""
    Console(stderr=True, soft_wrap=True).print(Text(message))


@contextlib.contextmanager
def progress(description: str, total: float) -> Iterator[Callable[..., None]]:
    """A bar on stderr, or in a log file a line for each tenth. Yields `advance(amount=1)`."""
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    console, done = Console(stderr=True), 0.0
    hidden = not console.is_terminal

    def advance(amount: float = 1) -> None:
        nonlocal done
        before, done = done, done + amount
        bar.advance(task, amount)
        if hidden and total and 10 * done // total > 10 * before // total:
            note(f"{description}: {min(done / total, 1):.0%}")

    with Progress(*columns, console=console, redirect_stdout=False, disable=hidden) as bar:
        task = bar.add_task(description.replace("[", r"\["), total=total)
        yield advance
