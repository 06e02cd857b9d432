"""Which axis of a stored array is which.

Programs drop and add axes of length 1 freely, so only the longer axes are matched. A letter that
gets no axis has length 1.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_env.errors import InputError
from ris_env.storage.variable import Variable

LINK_AXES = {"direct": "BKN", "bs_to_ris": "BMN", "ris_to_user": "BKM"}
_LEGEND = "B realisations, N antennas, M elements, K users"


def resolve_layout(
    links: Mapping[str, Variable], stated: Mapping[str, str | None]
) -> tuple[dict[str, str], dict[str, int]]:
    """The one reading of the three shapes that agrees with itself and with the `stated` axes.

    Returns:
        The letters of each link's long axes, in stored order, and the length of each letter.
    """
    stated = {link: _checked_axes(link, stated[link]) for link in links}
    # A link whose stated axes have no B may be the same in every realisation.
    static = [link for link, axes in stated.items() if axes and "B" not in axes]
    # A fixed H is common enough to rival one realisation; a fixed user link is a last resort.
    likely = [link for link in static if link == "bs_to_ris"]
    readings = _readings(links, stated, likely) or _readings(links, stated, static)
    if not readings:
        shapes = ", ".join(
            f"{link} ({one}) is {list(one.shape)} for {stated[link] or LINK_AXES[link]}"
            for link, one in links.items()
        )
        order = "the stated" if any(stated.values()) else "any"
        hint = ""
        if len({len(long_axes(one.shape)) for one in links.values()}) > 1:
            hint = "; if all realisations share a link, state its axes without B"
        raise InputError(
            f"the sizes do not match in {order} axis order: {shapes} ({_LEGEND}){hint}"
        )
    if len(readings) > 1:
        doubts = []
        for link, one in links.items():
            if len(options := sorted({orders[link] for orders, _ in readings})) > 1:
                settings = " or ".join(f"{link}_axes={_spelt(link, one, x)}" for x in options)
                doubts.append(f"for {one} {list(one.shape)} set {settings}")
        raise InputError(f"the axes are ambiguous: {'; '.join(doubts)} ({_LEGEND})")
    return readings[0]


def arrange(values: NDArray[Any], order: str, axes: str, sizes: Mapping[str, int]) -> NDArray[Any]:
    """A view with the given `axes` of `values`, whose long axes are `order`. Others repeat."""
    missing = "".join(axis for axis in axes if axis not in order)
    full = values.reshape(long_axes(values.shape) + (1,) * len(missing))
    turned = full.transpose([(order + missing).index(axis) for axis in axes])
    return np.broadcast_to(turned, [sizes[axis] for axis in axes])


def companion_order(
    variable: Variable, link_order: str, axes: str, sizes: Mapping[str, int]
) -> str:
    """The long axes of a statistic: its link's order, less B if all realisations share it."""
    full = "".join(axis for axis in link_order if axis in axes and sizes[axis] > 1)
    for order in (full, full.replace("B", ""), ""):
        if long_axes(variable.shape) == tuple(sizes[axis] for axis in order):
            return order
    wanted = ", ".join(f"{axis}={sizes[axis]}" for axis in full)
    raise InputError(
        f"{variable} must have shape [{wanted}], with or without B, not {list(variable.shape)}"
    )


def long_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A shape without its ones."""
    return tuple(length for length in shape if length != 1)


def _checked_axes(link: str, axes: str | None) -> str | None:
    if axes is None:
        return None
    letters = "".join(x for x in str(axes).upper() if x not in " ,[]()")
    if not letters or len(set(letters)) < len(letters) or set(letters) - set(LINK_AXES[link]):
        raise InputError(
            f"{link}_axes must be the letters {LINK_AXES[link]} in the stored order, "
            f"not {axes!r} ({_LEGEND})"
        )
    return letters


def _candidates(link: str, variable: Variable, stated: str | None) -> list[str]:
    count = len(long_axes(variable.shape))
    if count > len(LINK_AXES[link]):
        raise InputError(
            f"{variable} has shape {list(variable.shape)}, but {link} has three axes; put all "
            "realisations on one, drop after drop, and set drops=COUNT"
        )
    if stated is None:
        return ["".join(order) for order in itertools.permutations(LINK_AXES[link], count)]
    if len(stated) == len(variable.shape):
        return ["".join(x for x, size in zip(stated, variable.shape, strict=True) if size > 1)]
    return ["".join(order) for order in itertools.combinations(stated, count)]


def _readings(
    links: Mapping[str, Variable], stated: Mapping[str, str | None], static: list[str]
) -> list[tuple[dict[str, str], dict[str, int]]]:
    readings = []
    for choice in itertools.product(*(_candidates(x, links[x], stated[x]) for x in links)):
        orders = dict(zip(links, choice, strict=True))
        if (sizes := _common_sizes(links, orders, static)) is not None:
            readings.append((orders, sizes))
    return readings


def _common_sizes(
    links: Mapping[str, Variable], orders: Mapping[str, str], static: list[str]
) -> dict[str, int] | None:
    sizes: dict[str, int] = {}
    for link, variable in links.items():
        lengths = dict(zip(orders[link], long_axes(variable.shape), strict=True))
        for axis in LINK_AXES[link]:
            if axis == "B" and link in static:
                continue
            if sizes.setdefault(axis, lengths.get(axis, 1)) != lengths.get(axis, 1):
                return None
    return {"B": 1} | sizes


def _spelt(link: str, variable: Variable, order: str) -> str:
    """`order` as a user would state it, with letters for the axes of length 1 where they fit."""
    spare = [axis for axis in LINK_AXES[link] if axis not in order]
    if len(variable.shape) > len(LINK_AXES[link]):
        return order
    long, short = iter(order), iter(spare)
    return "".join(next(long if size > 1 else short) for size in variable.shape)
