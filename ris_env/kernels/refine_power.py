"""The power task's step. The outage margin is computed between the move and the completion."""

import math

from ris_env.arrays import Single
from ris_env.kernels import duality
from ris_env.kernels.compiler import bare_kernel
from ris_env.kernels.linalg import clip, total
from ris_env.kernels.power import Demands, checked_least_power
from ris_env.kernels.problem import Problem, Workspace
from ris_env.kernels.refine import State, bounded, describe, move, record_objective

UNMET_POWER_DBW = 100.0
"""The power that a design is charged if no precoder meets the targets, and the most for any."""


@bare_kernel
def move_all(problem: Problem, actions: Single, state: State) -> None:
    """Apply each channel's action."""
    for b in range(len(actions)):
        move(problem, b, actions[b], state)


@bare_kernel
def complete_power(
    problem: Problem,
    demands: Demands,
    bs_budget_w: float,
    time_left: float,
    work: Workspace,
    state: State,
) -> None:
    """Give every channel its cheapest precoder, and describe the result."""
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
        describe(problem, b, price, time_left, work, state)
        for k in range(users):
            state.user_features[b, 0, k] = clip(1 - users * work.dual_power[k] / price, -3.0, 3.0)
            state.user_features[b, 4, k] = bounded(math.log2(1 + demands.target_sinr[b, k]) / 5)
