"""Channels to a grid of positions, as ray tracers give them, dealt out as users."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MANY_USERS = 32
_FEW_USERS = 8


def looks_like_a_grid(sizes: Mapping[str, int]) -> bool:
    """Whether K is more likely a number of positions than of users who are served at once."""
    if sizes["B"] == 1:
        return sizes["K"] > min(max(sizes["N"], _FEW_USERS), _MANY_USERS)
    return sizes["K"] > max(sizes["N"], _MANY_USERS)


def deal(values: NDArray[Any], axes: str, groups: int, users: int) -> NDArray[Any]:
    """Make each realisation into `groups` of them, group after group.

    Group g has the positions g, g + groups, g + 2·groups and so on, since neighbours on a grid have
    nearly the same channel.

    Args:
        axes: The letters of `values`: B first, and K second if it is there.
    """
    if "K" in axes:
        split = values[:, : groups * users].reshape(len(values), users, groups, *values.shape[2:])
        dealt = np.moveaxis(split, 2, 0)
    else:
        dealt = np.broadcast_to(values, (groups, *values.shape))
    return dealt.reshape(-1, *dealt.shape[2:])
