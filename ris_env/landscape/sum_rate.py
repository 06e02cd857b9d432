"""The weighted sum rate on ideal hardware, for which the whole climb is compiled."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ris_env.arrays import Flags, Real
from ris_env.kernels.ascent import make_ascent
from ris_env.kernels.joint_rate import Finish, balance_all, climb_all, make_finish
from ris_env.kernels.problem import Problem, unscale_design
from ris_env.landscape.points import Climbable
from ris_env.model.csi import CSI
from ris_env.model.design import Design


class SumRateLandscape(Climbable):
    """See `Climbable`. The values of `climb` are in nats."""

    def __init__(self, csi: CSI) -> None:
        super().__init__(csi, 0)
        self._search, self._best = make_ascent(self._lower, self._upper), make_finish(self.problem)
        self.objective = self._best.objective
        at_cap = self._lower.copy()
        at_cap[self.gains] = self._upper[self.gains]
        self._pinned_search = make_ascent(at_cap, self._upper)

    def climb(self, points: Real, iterations: int, tolerance: float) -> Real:
        values = np.zeros(points.shape[:2])
        state = points, self.multipliers, values, self.iterations
        for pinned, search in ((True, self._pinned_search), (False, self._search)):
            chosen = (self.pinned == pinned) & ~self.resting
            for problem, (own, multipliers, *found) in self._part(chosen, *state):
                effort = multipliers, iterations, tolerance
                climb_all(problem, own, *effort, self._work, search, *found)
        return values

    def balance(self, points: Real, iterations: int, tolerance: float) -> None:
        best, tools = self._best, (self._work, self._search)
        state = points, self.multipliers, self.iterations, best.objective, best.point, best.precoder
        for problem, (own, multipliers, taken, *kept) in self._part(~self.resting, *state):
            found = Finish(*kept, *best[len(kept) :])
            balance_all(problem, own, multipliers, iterations, tolerance, *tools, found, taken)

    @property
    def design(self) -> Design:
        point, precoder = self._best.point, self._best.precoder
        return unscale_design(self.scenario, precoder, point[:, self.gains], point[:, self.phases])

    def _part(self, chosen: Flags, *arrays: Any) -> Iterator[tuple[Problem, Sequence[Any]]]:
        """The chosen channels, if there are any, and their rows. Changes to those are kept."""
        if chosen.all():
            yield self.problem, arrays
        elif chosen.any():
            rows = [array[chosen] for array in arrays]
            yield self.problem.part(chosen), rows
            for array, changed in zip(arrays, rows, strict=True):
                array[chosen] = changed
