"""Running a solver, and checking its answer."""

import time
from typing import Any

import numpy as np

from baselines.registry import find_solver
from baselines.solution import BROKEN, Proposal, Solution
from ris_env import CSI, Design, InputError, limits
from ris_env.arrays import Flags, Real
from ris_env.errors import check_count
from ris_env.tasks import find_task


def solve(name: str, csi: CSI, *, seed: int = 0, **options: Any) -> Solution:
    """Solve each channel of `csi`. A channel's result does not depend on the rest of the batch.

    Args:
        name: A key of `SOLVERS`.
        options: The solver's own settings. A `Design` among them has an entry for each channel.
    """
    solver = find_solver(name)
    if not isinstance(csi, CSI):
        raise InputError(f"solve takes a CSI, not {type(csi).__name__}; call channels.csi() first")
    check_count("len(csi)", len(csi))
    seed = check_count("seed", seed, 0)
    function = solver.function
    solver.check_options(name, options)
    solver.check_scenario(name, csi.scenario)
    designs = {key: value for key, value in options.items() if isinstance(value, Design)}
    for design in designs.values():
        design.check_fits(csi)

    parts, seconds = [], 0.0
    for chunk in limits.chunks(len(csi), csi.scenario.channel_bytes):
        part, own = csi[chunk], options | {key: design[chunk] for key, design in designs.items()}
        started = time.perf_counter()
        proposal = function(part, seed=seed, **own)
        seconds += time.perf_counter() - started
        _check_proposal(name, proposal, len(part))
        parts.append((proposal, *score(solver.task, part, proposal.design)))
    return _assemble(parts, seconds)


def score(task: str, csi: CSI, design: Design) -> tuple[Real, Flags]:
    """The objective and the feasibility of a design, [B] each."""
    return find_task(task).judge(csi, design)


def _check_proposal(name: str, proposal: Any, count: int) -> None:
    if not isinstance(proposal, Proposal) or not isinstance(proposal.design, Design):
        raise InputError(f"the solver {name} must return Proposal(Design(precoder, reflection))")
    for field in ("iterations", "stop_reason"):
        if np.shape(getattr(proposal, field)) not in ((), (1,), (count,)):
            raise InputError(f"the solver {name} must give one {field}, or one for each channel")
    history = proposal.history
    if (
        history is not None
        and [np.ndim(row) == 1 and len(row) > 0 for row in history] != [True] * count
    ):
        raise InputError(f"the solver {name} must give one row of history for each channel")


def _reasons(proposal: Proposal, feasible: Flags) -> list[str]:
    """The solver's reasons, and a note where it has handed in a bad design without saying so."""
    given = np.broadcast_to(np.asarray(proposal.stop_reason, str), len(feasible)).tolist()
    gave_up = ~proposal.design.precoder.any(axis=(1, 2)) & (np.array(given) != Proposal.stop_reason)
    return [
        reason if fine or reason.startswith("infeasible") else f"{BROKEN} ({reason})"
        for reason, fine in zip(given, feasible | gave_up, strict=True)
    ]


def _assemble(parts: list[tuple[Proposal, Real, Flags]], seconds: float) -> Solution:
    histories: list[Real] = []
    iterations, reasons = [], []
    for proposal, objective, feasible in parts:
        histories.extend(objective[:, None] if proposal.history is None else proposal.history)
        iterations.append(np.broadcast_to(proposal.iterations, len(objective)))
        reasons.append(_reasons(proposal, feasible))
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
