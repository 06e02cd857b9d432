"""How an objective that puts a price on power meets the merged budget.

A point spends s = (1 − t)·BS load + t·RIS load. Let U charge a for BS load and b for RIS load.
If neither budget binds, the right multiplier is t₀ = b / (a + b). Above t₀ the surface's budget
binds, and the BS takes whatever is added to s. Below t₀ it is the other way round.
"""

import math

import numpy as np

from ris_env.arrays import Counts, Flags, Real
from ris_env.kernels.multiplier import TOLERANCE, UNKNOWN, next_multiplier
from ris_env.kernels.rate import MAX_MULTIPLIER


def free_multiplier(bs_price: Real, ris_price: Real) -> Real:
    """t₀. A power that the objective rewards counts as free."""
    bs_price, ris_price = bs_price.clip(min=0), ris_price.clip(min=0)
    return (ris_price / (bs_price + ris_price + 1e-300)).clip(max=MAX_MULTIPLIER)


class Spending:
    """The two loads as straight lines in s, through the last design of each channel.

    The kernels have no gradient of either load alone. Once the lines and the multiplier agree
    with the design that they lead to, it meets the optimality conditions of the true problem.
    """

    def __init__(self, count: int) -> None:
        self._offsets, self._slopes = np.zeros((2, 2, count))
        self._memory = np.empty((count, len(UNKNOWN)))

    def loads(self, channels: Counts, shares: Real) -> tuple[Real, Real]:
        """The loads of the BS and the RIS, and their slopes in s, [2, A] each."""
        slopes = self._slopes[:, channels]
        loads = self._offsets[:, channels] + slopes * shares
        return np.maximum(loads, 0), slopes * (loads > 0)

    def anchor(self, channels: Counts, loads: Real, multipliers: Real, free: Real) -> None:
        """Draw the lines through `loads` [2, A], for the next climb's `multipliers`."""
        loads = np.minimum(loads, 1)
        merged = (1 - multipliers) * loads[0] + multipliers * loads[1]
        slopes = loads / (merged + 1e-300)
        above, below = _sides(multipliers, free)
        below &= multipliers > 0
        slopes[:, above] = np.outer([1, 0], 1 / (1 - multipliers[above]))
        slopes[:, below] = np.outer([0, 1], 1 / multipliers[below])
        self._slopes[:, channels], self._offsets[:, channels] = slopes, loads - slopes * merged

    def forget(self) -> None:
        """Begin a new search for the multipliers."""
        self._memory[:] = UNKNOWN

    def propose(
        self, channels: Counts, shares: Real, loads: Real, multipliers: Real, free: Real
    ) -> Real:
        """The next multipliers, after a climb has ended at these shares and loads."""
        bs, ris = np.log(loads + 1e-100)
        above, below = _sides(multipliers, free)
        overload = ris.clip(min=0) - bs.clip(min=0)
        excess = np.select([shares > 1 - TOLERANCE, above, below], [ris - bs, ris, -bs], overload)
        proposed = np.empty(len(channels))
        for a, b in enumerate(channels):
            proposed[a] = next_multiplier(self._memory[b], multipliers[a], excess[a])
            if free[a] > 0 and (proposed[a] - free[a]) * (int(above[a]) - int(below[a])) < 0:
                proposed[a], self._memory[b] = free[a], UNKNOWN
        return proposed

    def has_drifted(self, channels: Counts, shares: Real, loads: Real) -> Flags:
        """Whether the lines have missed `loads` [2, A]."""
        miss = np.abs(self.loads(channels, shares)[0] - np.minimum(loads, 1))
        return np.asarray((miss > 1e-2 * loads).any(axis=0))


def _sides(multipliers: Real, free: Real) -> tuple[Flags, Flags]:
    """Whether each multiplier is clearly above t₀, or clearly below it."""
    margin = 1e-2 * free * (1 - free) + math.ulp(1)
    return multipliers > free + margin, multipliers < free - margin
