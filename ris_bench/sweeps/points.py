"""A point of a sweep, cut into jobs whose bounds do not depend on who runs them."""

import contextlib
import dataclasses
import inspect
import json
from typing import Any

import numpy as np

from baselines.registry import SOLVERS, Solver
from ris_bench.scoring.contenders import decide, fingerprint, task_of
from ris_bench.scoring.samples import MAX_COUNT, Samples, join, measure, summarise
from ris_bench.sweeps.store import digest
from ris_env import InputError, Scenario, limits
from ris_env.errors import check_choice, check_count
from ris_env.knowledge.csi_models import CSI_MODELS

__all__ = ["MAX_COUNT", "Point", "PointJob", "join", "summarise"]

CHANNELS_PER_JOB = 100
_CHANNELS_PER_SLOW_JOB = {"mm": 20, "socp": 2, "bti-sdr": 1}


@dataclasses.dataclass(frozen=True)
class Point:
    """One contender on the first `count` test channels of one scenario.

    Attributes:
        contender: A solver's name, a shipped agent's name or an agent's folder.
        options: The solver's own settings.
    """

    scenario: Scenario
    contender: str
    count: int
    seed: int = 0
    csi_model: str = "prior"
    options: dict[str, Any] = dataclasses.field(default_factory=dict)

    def jobs(self) -> list["PointJob"]:
        """Check the point, and cut it up."""
        count = check_count("count", self.count, 1, MAX_COUNT)
        check_choice("CSI model", self.csi_model, CSI_MODELS)
        solver = SOLVERS.get(self.contender)
        identity = {
            "contender": self.contender,
            "task": task_of(self.contender),
            "fingerprint": fingerprint(self.contender),
            "source": _source_digest(solver),
            "options": _checked_options(self.contender, solver, self.options),
            "csi_model": self.csi_model,
            "seed": check_count("seed", self.seed, 0),
            "scenario": self.scenario.to_dict(),
        }
        size = _CHANNELS_PER_SLOW_JOB.get(self.contender, CHANNELS_PER_JOB)
        size = max(1, min(size, limits.CHUNK_BYTES // self.scenario.channel_bytes))
        return [
            PointJob(self, solver, identity, start, min(start + size, count))
            for start in range(0, count, size)
        ]


@dataclasses.dataclass(frozen=True)
class PointJob:
    """Channels `start` to `stop - 1` of a point."""

    point: Point
    solver: Solver | None
    identity: dict[str, Any]
    start: int
    stop: int

    def describe(self) -> dict[str, Any]:
        """Everything that the answer depends on."""
        return self.identity | {"channels": [self.start, self.stop]}

    def run(self) -> Samples:
        """Draw the channels, let the contender decide, and measure its designs."""
        point, task = self.point, self.identity["task"]
        if self.solver is not None:  # A worker has not seen the user's `register_solver`.
            SOLVERS[point.contender] = self.solver
        channels = point.scenario.sample(self.stop - self.start, point.seed, start=self.start)
        design = decide(
            point.contender,
            channels,
            task=task,
            csi_model=point.csi_model,
            seed=point.seed,
            **point.options,
        )
        return measure(task, channels, point.csi_model, design)


def _source_digest(solver: Solver | None) -> str | None:
    """A hash of a user's own solver, which the hash of the package does not cover."""
    if solver is None or isinstance(solver.source, str):
        return None
    function = solver.function
    cells = getattr(function, "__closure__", None) or ()
    parts = [repr(cell.cell_contents) for cell in cells]
    # Where there is no source, the repr holds an address, and so matches no earlier run.
    source = repr(function)
    with contextlib.suppress(OSError, TypeError):
        source = inspect.getsource(function) + inspect.getsource(inspect.getmodule(function))  # type: ignore[arg-type]
    return digest("".join([source, *parts]).encode())


def _checked_options(contender: str, solver: Solver | None, options: dict[str, Any]) -> Any:
    if solver is not None and options:
        solver.check_options(contender, options)
    try:
        return json.loads(json.dumps(options, default=np.generic.item))
    except TypeError:
        raise InputError(f"in a sweep, the options of {contender} are numbers or text") from None
