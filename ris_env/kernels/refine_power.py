"""The power task's step. The outage margin is computed between the move and the completion."""

import math

from ris_env.arrays import Real
from ris_env.kernels import duality
from ris_env.kernels.compiler import bare_kernel
from ris_env.kernels.hardware import Surface
from ris_env.kernels.linalg import clip, total
from ris_env.kernels.power import Demands, checked_least_power
from ris_env.kernels.problem import Problem, Workspace
from ris_env.kernels.refine import State, bounded, describe, record_objective, through_hardware
from ris_env.kernels.refine import move_all as move_all

UNMET_POWER_DBW = 100.0
"""The power that a design is charged if no precoder meets the targets, and the most for any."""


@bare_kernel
def complete_power(
    problem: Problem,
    demands: Demands,
    bs_budget_w: float,
    time_left: float,
    work: Workspace,
    state: State,
    mapping: tuple[Surface, Real] | None = None,
) -> None:
    """Give every channel its cheapest precoder, and describe the result.

    Args:
        mapping: The hardware, and the phases [B, M] to which it is set.
    """
    users = len(work.noise)
    for b in range(len(state.objective)):
        bs_power, ris_power, met = checked_least_power(
            problem, demands, b, state.log_amplitude[b], state.phase[b], work
        )
        duality.write_precoder(1.0, work, state.precoder[b], state.rates[b])
        state.bs_load[b] = bs_power
        state.ris_load[b] = ris_power / demands.ris_price if demands.ris_price > 0 else 0.0
        dbw = 10 * math.log10((bs_power + ris_power) * bs_budget_w) if met else math.inf
        record_objective(b, -min(dbw, UNMET_POWER_DBW), 15.0, time_left == 1, state)
        price = total(work.dual_power)
        if mapping is not None:
            through_hardware(mapping[0], mapping[1][b], work)
        describe(problem, b, price, time_left, work, state)
        for k in range(users):
            state.user_features[b, 0, k] = clip(1 - users * work.dual_power[k] / price, -3.0, 3.0)
            state.user_features[b, 4, k] = bounded(math.log2(1 + demands.target_sinr[b, k]) / 5)
