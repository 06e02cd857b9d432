"""The weighted sum rate on ideal hardware, for which the whole climb is compiled."""

import numpy as np

from ris_env.arrays import Real
from ris_env.kernels.ascent import make_ascent
from ris_env.kernels.joint_rate import balance_all, climb_all, make_finish
from ris_env.kernels.problem import unscale_design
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
        for pinned, search in ((True, self._pinned_search), (False, self._search)):
            if (chosen := (self.pinned == pinned) & ~self.resting).any():
                part = slice(None) if chosen.all() else chosen
                own, found, taken = points[part], values[part], self.iterations[part]
                effort = self.multipliers[part], iterations, tolerance
                climb_all(self.problem.part(part), own, *effort, self._work, search, found, taken)
                points[part], values[part], self.iterations[part] = own, found, taken
        return values

    def balance(self, points: Real, iterations: int, tolerance: float) -> None:
        effort, tools = (self.multipliers, iterations, tolerance), (self._work, self._search)
        balance_all(self.problem, points, *effort, *tools, self._best, self.iterations)

    @property
    def design(self) -> Design:
        point, precoder = self._best.point, self._best.precoder
        return unscale_design(self.scenario, precoder, point[:, self.gains], point[:, self.phases])
