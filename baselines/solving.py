"""Running a solver, and checking its answer."""

import dataclasses
import inspect
import time
from typing import Any

import numpy as np

from baselines.registry import find_solver
from baselines.solution import BROKEN, UNREALISABLE, Proposal, Solution
from ris_env import CSI, Design, InputError, formulas, limits
from ris_env.arrays import Flags, Real
from ris_env.errors import check_count
from ris_env.tasks import find_task


def solve(name: str, csi: CSI, *, seed: int = 0, **options: Any) -> Solution:
    """Solve each channel of `csi`. A channel's result does not depend on the rest of the batch.

    Args:
        name: A key of `SOLVERS`.
        options: The solver's own settings. A `Design` among them has an entry for each channel.
            All solvers take `trust_estimate`: under `csi_error_db`, whether to design as if the
            estimate were exact. The result is scored with the error either way.
    """
    solver = find_solver(name)
    formulas.check_type("csi", csi, CSI)
    check_count("len(csi)", len(csi))
    seed = check_count("seed", seed, 0)
    solver.check_scenario(name, csi.scenario)
    solver.check_options(name, options)
    function, trusts = solver.function_for(csi.scenario), solver.trusts_estimate
    if "trust_estimate" not in inspect.signature(function).parameters:
        trusts = options.pop("trust_estimate", trusts)
    if not isinstance(trusts, bool | np.bool_):
        raise InputError(f"trust_estimate must be True or False, not {trusts!r}")
    designs = {key: value for key, value in options.items() if isinstance(value, Design)}
    for design in designs.values():
        design.check_fits(csi)

    parts, seconds = [], 0.0
    for chunk in limits.chunks(len(csi), csi.scenario.channel_bytes):
        part, own = csi[chunk], options | {key: design[chunk] for key, design in designs.items()}
        started = time.perf_counter()
        proposal = function(part.trusted() if trusts else part, seed=seed, **own)
        seconds += time.perf_counter() - started
        _check_proposal(name, proposal, len(part))
        if trusts and part.error is not None:  # Its history is of what the solver believed.
            proposal = dataclasses.replace(proposal, history=None)
        objective, feasible = score(solver.task, part, proposal.design)
        parts.append((proposal, objective, feasible, _reasons(part, proposal, feasible)))
    return _assemble(parts, seconds)


def score(task: str, csi: CSI, design: Design) -> tuple[Real, Flags]:
    """The objective and the feasibility of a design, [B] each."""
    return find_task(task).judge(csi, design)


def _check_proposal(name: str, proposal: Any, count: int) -> None:
    if not isinstance(proposal, Proposal) or not isinstance(proposal.design, Design):
        given = proposal.design if isinstance(proposal, Proposal) else proposal
        hint = "; of a Solution, pass solution.design" if isinstance(given, Solution) else ""
        raise InputError(
            f"the solver {name} must return Proposal(Design(precoder, reflection)){hint}"
        )
    for field in ("iterations", "stop_reason"):
        if np.shape(getattr(proposal, field)) not in ((), (1,), (count,)):
            raise InputError(f"the solver {name} must give one {field}, or one for each channel")
    history = proposal.history
    if (
        history is not None
        and [np.ndim(row) == 1 and len(row) > 0 for row in history] != [True] * count
    ):
        raise InputError(f"the solver {name} must give one row of history for each channel")


def _reasons(csi: CSI, proposal: Proposal, feasible: Flags) -> list[str]:
    """The solver's reasons, and a note where it has handed in a bad design without saying so."""
    given = np.broadcast_to(np.asarray(proposal.stop_reason, str), len(feasible)).tolist()
    gave_up = ~proposal.design.precoder.any(axis=(1, 2)) & (np.array(given) != Proposal.stop_reason)
    notes = np.full(len(feasible), BROKEN)
    if not (csi.scenario.has_ideal_hardware or feasible.all()):
        notes = np.where(formulas.meets_hardware_limits(csi, proposal.design), BROKEN, UNREALISABLE)
    return [
        reason if fine or reason.startswith("infeasible") else f"{note} ({reason})"
        for reason, fine, note in zip(given, feasible | gave_up, notes, strict=True)
    ]


def _assemble(parts: list[tuple[Proposal, Real, Flags, list[str]]], seconds: float) -> Solution:
    histories: list[Real] = []
    iterations = []
    for proposal, objective, _, _ in parts:
        histories.extend(objective[:, None] if proposal.history is None else proposal.history)
        iterations.append(np.broadcast_to(proposal.iterations, len(objective)))
    length = max(map(len, histories))
    return Solution(
        design=Design.concatenate([part[0].design for part in parts]),
        objective=np.concatenate([part[1] for part in parts]),
        feasible=np.concatenate([part[2] for part in parts]),
        iterations=np.concatenate(iterations).astype(np.int64),
        stop_reason=np.concatenate([part[3] for part in parts]),
        history=np.array([np.pad(row, (0, length - len(row)), "edge") for row in histories]),
        seconds=seconds,
    )
