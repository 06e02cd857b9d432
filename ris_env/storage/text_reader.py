"""The one matrix of a CSV or text file, as MATLAB, NumPy, pandas and spreadsheets write it.

`numpy.loadtxt` must be told the delimiter and the header, does not read MATLAB's `1+2i`, and
allocates before the size is known. Here one pass finds the shape, and a second reads the numbers.
"""

import codecs
import csv
import dataclasses
import functools
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_env.errors import InputError
from ris_env.storage.variable import NUMBERS, Variable, check_size

_MAX_LINE = 2**25
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_COMMENT = re.compile(r'[ "]*(%|#(?![A-Z/0]+[!?]|N/A))')  # Not a spreadsheet's #DIV/0!.
_LOOSE_SIGN = re.compile(r"(?<=[\d.]) ([-+]) +(?=[\d.])")
_NUMBER_START = re.compile(r"[-+−(\s]*(\.?\d|nan|inf(?![a-hk-z]))", re.IGNORECASE)
_ENDING = re.compile(r"([ij]?\)|[ij]|e[-+]\d\d+)$", re.IGNORECASE)
_PARTS = (("real", "imag"), ("re", "im"))


@dataclasses.dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]
    is_ended: bool


def is_text(header: bytes) -> bool:
    """Whether a file that starts with these bytes is text."""
    return header.startswith(_UTF16_MARKS) or not re.search(rb"[\x00-\x08\x0e-\x19]", header)


def text_variables(path: Path) -> list[Variable]:
    """The file's matrix, named like the file, without its header rows and its row labels."""
    rows, header = _rows(path), None
    for first in rows:
        if _is_data(first.cells):
            break
        header = first
    else:
        raise InputError("it is text, but has no row of numbers")
    width, count, previous, last = len(first.cells), 0, first, first
    counts_from = {0, 1} if header else set()
    are_words = True
    for row in itertools.chain([first], rows):
        if len(row.cells) != width:
            raise EOFError(f"line {row.line} has {len(row.cells)} values, not {width}")
        counts_from = {start for start in counts_from if row.cells[0] == str(start + count)}
        are_words = are_words and not _NUMBER_START.match(row.cells[0])
        count, previous, last = count + 1, last, row
        check_size("it has at least", count * width)
    _check_last_number(previous, last)
    labels = int(width > 1 and (are_words or bool(counts_from)))
    paired = header is not None and _names_parts(header.cells[labels:], width - labels)
    shape = (count, (width - labels) // (1 + paired))
    fetch = functools.partial(_fetch, path, first.line, labels, paired, count)
    return [Variable(path, path.stem, shape, NUMBERS, fetch)]


def _rows(path: Path) -> Iterator[_Row]:
    """The lines that are neither empty nor comments."""
    with path.open("rb") as raw:
        encoding = "utf-16" if raw.read(2) in _UTF16_MARKS else "utf-8-sig"
    # Numbers are ASCII in every code page, and no other text is used.
    with path.open(encoding=encoding, errors="replace") as file:
        delimiter = None
        for number, line in enumerate(iter(lambda: file.readline(_MAX_LINE), ""), 1):
            if len(line) == _MAX_LINE:
                raise InputError(f"line {number} is over the limit of {_MAX_LINE:,} characters")
            text = line.replace("\ufeff", "").rstrip().rstrip(",; \t\x1a")
            if not text or _COMMENT.match(text):
                continue
            # A title need not have the table's delimiter, so the first row of numbers settles it.
            found = delimiter or next((x for x in ";\t|," if x in text.strip()), " ")
            if any(cells := _cells(text, found)):
                delimiter = delimiter or (found if _is_data(cells) else None)
                yield _Row(number, cells, line[-1].isspace())


def _cells(text: str, delimiter: str) -> list[str]:
    text = _LOOSE_SIGN.sub(r"\1", text) if " " in text else text
    if delimiter == " ":
        return [cell.strip('"') for cell in text.split()]
    (cells,) = csv.reader([text], delimiter=delimiter, skipinitialspace=True)
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip().replace(",", ".") for cell in cells]


def _is_data(cells: list[str]) -> bool:
    """A header has words, with whole numbers at most, or it counts the columns as pandas does."""
    numeric = [cell for cell in cells if _NUMBER_START.match(cell)]
    if len(numeric) < len(cells):
        return any(not cell.isdecimal() and _parsed(cell) is not None for cell in numeric)
    counting = ([str(start + index) for index in range(len(cells))] for start in (0, 1))
    return len(cells) == 1 or cells not in counting


def _names_parts(names: list[str], width: int) -> bool:
    """Whether the header names the real and the imaginary part of each column in turn."""
    lower = [name.lower() for name in names]
    pairs = list(zip(lower[::2], lower[1::2], strict=False))
    return 2 * len(pairs) == width and any(
        all(real in a and a.replace(real, imaginary, 1) == b for a, b in pairs)
        for real, imaginary in _PARTS
    )


def _check_last_number(previous: _Row, last: _Row) -> None:
    """Many files lack a final line break, so only a number that ends unlike the rest is cut."""
    others = [*previous.cells[-4:-1], *last.cells[-4:-1]]
    others += previous.cells[-1:] if previous is not last else []
    found = [_ENDING.search(cell) for cell in (*others, last.cells[-1])]
    *usual, own = (match and match[0][-1].isdigit() for match in found)
    is_small = set(usual) == {True} and last.cells[-1].lstrip("-").startswith("0")  # As %g writes.
    if not (last.is_ended or is_small) and len(set(usual)) == 1 and usual[0] not in (None, own):
        raise EOFError(f"line {last.line} ends in {last.cells[-1]!r}, with no line break")


def _parsed(cell: str) -> complex | None:
    text = cell.lower().replace("−", "-").replace("+-", "-").replace("*i", "i")
    if text.endswith(")") and text[-2:-1] not in "ij":  # A spreadsheet's negative number.
        return None
    try:
        return complex(re.sub(r"i(?=\)?$)", "j", text))
    except ValueError:
        return None


def _fetch(path: Path, first_line: int, labels: int, paired: bool, count: int) -> NDArray[Any]:
    rows = (row for row in _rows(path) if row.line >= first_line)
    first = next(rows)
    values = np.empty((count, len(first.cells) - labels), complex)
    for target, row in zip(values, itertools.chain([first], rows), strict=True):
        numbers = [_parsed(cell) for cell in row.cells[labels:]]
        if None in numbers:
            column = labels + numbers.index(None)
            cell = row.cells[column][:40]
            raise InputError(f"line {row.line}, column {column + 1}: {cell!r} is not a number")
        target[:] = numbers
    if paired:
        return values[:, ::2] + 1j * values[:, 1::2]
    return values if values.imag.any() else values.real
