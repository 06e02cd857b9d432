"""Cell arrays, arrays of structs and lists, whose members stack into one array if they can."""

import collections
import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_env.errors import InputError
from ris_env.storage.variable import MAX_AXES, NUMBERS, Shape, Variable

MAX_MEMBERS = 2**20


class Allowance:
    """Counts the members that a file's containers declare, before any of them is listed."""

    def __init__(self) -> None:
        self._spent = 0

    def spend(self, count: int) -> None:
        """Refuse the file once it has declared more than the limit."""
        self._spent += count
        if self._spent > MAX_MEMBERS:
            raise InputError(
                f"it declares {self._spent:,} cells or fields, over the limit of {MAX_MEMBERS:,}; "
                "stack them into numeric arrays, as with cat(3, x{:})"
            )


def gather(
    name: str, shape: Shape, members: Iterable[tuple[str, Iterable[Variable]]]
) -> list[Variable]:
    """The container as one variable, or as one for each field if its members are structs.

    Args:
        members: In MATLAB's order, each one's name, such as `x{3}`, and the variables in it.
    """
    fields = collections.defaultdict(list)
    for label, variables in members:
        for one in variables:
            fields[one.name.removeprefix(label)].append(one)
    return [stacked(name + field, shape, parts) for field, parts in fields.items()]


def stacked(name: str, shape: Shape, parts: Sequence[Variable]) -> Variable:
    """`parts` as one array, with the long axes of `shape` before their own."""
    first, leading = parts[0], tuple(length for length in shape if length != 1)
    odd = next((x for x in parts if x.holds != NUMBERS or x.shape != first.shape), None)
    if odd is None and len(parts) == math.prod(shape) and len(leading + first.shape) <= MAX_AXES:
        fetch = functools.partial(_stack, leading, parts)
        return Variable(first.file, name, leading + first.shape, NUMBERS, fetch, tuple(parts))
    unlike = f", as {odd.name} {list(odd.shape)} shows" if odd and odd is not first else ""
    holds = f"a cell array or list of unlike members{unlike}; name one, such as {first.name}"
    return Variable(first.file, name, shape, holds, parts=tuple(parts))


def _stack(leading: Shape, parts: Sequence[Variable]) -> NDArray[Any]:
    values = np.stack([part.numbers() for part in parts])
    places = range(len(leading))
    turned = values.reshape(leading[::-1] + parts[0].shape)
    return np.moveaxis(turned, places, places[::-1])
