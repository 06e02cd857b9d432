"""Running a solver, and checking its answer."""

import inspect
import time
from typing import Any

import numpy as np

from baselines.registry import find_solver
from baselines.solution import Proposal, Solution
from ris_env import CSI, Design, InputError, formulas, limits
from ris_env.arrays import Flags, Real
from ris_env.errors import check_count, check_keywords
from ris_env.outage import meets_outage_limits


def solve(name: str, csi: CSI, *, seed: int = 0, **options: Any) -> Solution:
    """Solve each channel of `csi`. A channel's result does not depend on the rest of the batch.

    Args:
        name: A key of `SOLVERS`.
        options: The solver's own settings.
    """
    solver = find_solver(name)
    if not isinstance(csi, CSI):
        raise InputError(f"solve takes a CSI, not {type(csi).__name__}; call channels.csi() first")
    check_count("len(csi)", len(csi))
    seed = check_count("seed", seed, 0)
    function = solver.function
    parameters = inspect.signature(function).parameters
    if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters.values()):
        check_keywords(f"option of {name}", options, list(parameters)[1:])

    parts, seconds = [], 0.0
    for chunk in limits.chunks(len(csi), csi.scenario.channel_bytes):
        started = time.perf_counter()
        proposal = function(csi[chunk], seed=seed, **options)
        seconds += time.perf_counter() - started
        parts.append((proposal, *score(solver.task, csi[chunk], proposal.design)))
    return _assemble(parts, seconds)


def score(task: str, csi: CSI, design: Design) -> tuple[Real, Flags]:
    """The objective and the feasibility of a design, [B] each."""
    feasible = formulas.meets_gain_limits(csi, design)
    if task == "rate":
        feasible &= formulas.meets_budgets(csi, design)
        return formulas.weighted_sum_rate(csi, design), feasible
    feasible &= meets_outage_limits(csi, design)
    return np.where(feasible, formulas.transmit_power(csi, design), np.inf), feasible


def _assemble(parts: list[tuple[Proposal, Real, Flags]], seconds: float) -> Solution:
    histories: list[Real] = []
    iterations, reasons = [], []
    for proposal, objective, _ in parts:
        histories.extend(objective[:, None] if proposal.history is None else proposal.history)
        iterations.append(np.broadcast_to(proposal.iterations, len(objective)))
        reasons.append(np.broadcast_to(np.asarray(proposal.stop_reason, str), len(objective)))
    length = max(map(len, histories))
    return Solution(
        design=Design.concatenate([part[0].design for part in parts]),
        objective=np.concatenate([part[1] for part in parts]),
        feasible=np.concatenate([part[2] for part in parts]),
        iterations=np.concatenate(iterations).astype(np.int64),
        stop_reason=np.concatenate(reasons),
        history=np.array([np.pad(row, (0, length - len(row)), "edge") for row in histories]),
        seconds=seconds,
    )
