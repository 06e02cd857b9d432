"""The solvers by name. Each is imported on first use, so that cvxpy loads only when needed."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable
from typing import Any

from baselines.solution import Proposal
from ris_env.errors import InputError, check_keywords
from ris_env.model.parameters import Parameters
from ris_env.registry import Registry, resolved
from ris_env.tasks import TASKS as TASKS
from ris_env.tasks import find_task


@dataclasses.dataclass(frozen=True)
class Solver:
    """A task, and a function `(csi, *, seed, **options) -> Proposal` or its import path."""

    task: str
    source: str | Callable[..., Proposal]
    only_objective: str | None = None

    @property
    def function(self) -> Callable[..., Proposal]:
        """The function itself."""
        return resolved(self.source)

    def check_scenario(self, name: str, scenario: Parameters) -> None:
        """Refuse a scenario that the solver does not serve; `name` is for the message."""
        find_task(self.task).check(scenario)
        if self.only_objective not in (None, scenario.objective):
            raise InputError(
                f"{name} maximises {self.only_objective} alone, not "
                f"objective={scenario.objective!r}; use joint or gradient"
            )

    def check_options(self, name: str, options: Iterable[str]) -> None:
        """Refuse an option that the function does not take; `name` is for the message."""
        parameters = inspect.signature(self.function).parameters
        if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters.values()):
            if "seed" not in parameters:
                raise InputError(f"the solver {name} must take the keyword argument seed")
            known = [own for own in list(parameters)[1:] if own != "seed"]
            check_keywords(f"option of {name}", options, known)


_BUILT_IN = {
    "random": Solver("rate", "baselines.rules:random_rate"),
    "gradient": Solver("rate", "baselines.rules:gradient_rate"),
    "mm": Solver("rate", "baselines.paper.mm:solve_mm", "sum-rate"),
    "socp": Solver("rate", "baselines.paper.socp:solve_socp", "sum-rate"),
    "joint": Solver("rate", "baselines.joint.rate:solve_joint"),
    "random-power": Solver("power", "baselines.rules:random_power"),
    "gradient-power": Solver("power", "baselines.rules:gradient_power"),
    "bti-sdr": Solver("power", "baselines.paper.bti_sdr:solve_bti_sdr"),
    "joint-power": Solver("power", "baselines.joint.power:solve_joint_power"),
}
SOLVERS = Registry("solver", _BUILT_IN)

_RULES = {"pilots": "baselines.pilots:RULES", "traffic": "baselines.traffic:RULES"}


def register_solver(name: str, function: Callable[..., Proposal], task: str = "rate") -> None:
    """Make `function(csi, *, seed, **options)` available to `solve`, policies and comparisons.

    A later call with the same name replaces it. The built-in solvers cannot be replaced, since
    results are stated as shares of theirs.
    """
    find_task(task)
    SOLVERS.check_name(name)
    if not callable(function):
        raise InputError(f"a solver must be a function, not {type(function).__name__}")
    SOLVERS.add(name, Solver(task, function))


def find_solver(name: str) -> Solver:
    """The solver of that name."""
    return SOLVERS.find(name)


def rules_of(task: str) -> dict[str, Callable[..., Any]]:
    """The reference contenders of a task over time, by name.

    Each is called as `rule(episodes, **options)` once a batch of `Episodes` has begun, and returns
    an object whose `predict` plays that batch.
    """
    return resolved(_RULES[task]) if task in _RULES else {}


def name_for_task(name: str, task: str) -> str:
    """`name`, or its counterpart on the task: on the power task, "joint" means "joint-power"."""
    if (own_name := f"{name}-{task}") in SOLVERS and SOLVERS[own_name].task == task:
        return own_name
    if (own := find_solver(name).task) != task:
        raise InputError(f"{name} solves the {own} task, not the {task} task")
    return name
