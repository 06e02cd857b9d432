"""The solvers by name. Each is imported on first use, so that cvxpy loads only when needed."""

import dataclasses
import inspect
import pkgutil
from collections.abc import Callable, Iterable

from baselines.solution import Proposal
from ris_env.errors import InputError, check_choice, check_keywords

TASKS = ("rate", "power")


@dataclasses.dataclass(frozen=True)
class Solver:
    """A task, and a function `(csi, *, seed, **options) -> Proposal` or its import path."""

    task: str
    source: str | Callable[..., Proposal]

    @property
    def function(self) -> Callable[..., Proposal]:
        """The function itself."""
        return pkgutil.resolve_name(self.source) if isinstance(self.source, str) else self.source

    def check_options(self, name: str, options: Iterable[str]) -> None:
        """Refuse an option that the function does not take; `name` is for the message."""
        parameters = inspect.signature(self.function).parameters
        if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters.values()):
            if "seed" not in parameters:
                raise InputError(f"the solver {name} must take the keyword argument seed")
            known = [own for own in list(parameters)[1:] if own != "seed"]
            check_keywords(f"option of {name}", options, known)


SOLVERS = {
    "random": Solver("rate", "baselines.rules:random_rate"),
    "gradient": Solver("rate", "baselines.rules:gradient_rate"),
    "mm": Solver("rate", "baselines.paper.mm:solve_mm"),
    "socp": Solver("rate", "baselines.paper.socp:solve_socp"),
    "joint": Solver("rate", "baselines.joint.rate:solve_joint"),
    "random-power": Solver("power", "baselines.rules:random_power"),
    "gradient-power": Solver("power", "baselines.rules:gradient_power"),
    "bti-sdr": Solver("power", "baselines.paper.bti_sdr:solve_bti_sdr"),
    "joint-power": Solver("power", "baselines.joint.power:solve_joint_power"),
}
_BUILT_IN = frozenset(SOLVERS)


def register_solver(name: str, function: Callable[..., Proposal], task: str = "rate") -> None:
    """Make `function(csi, *, seed, **options)` available to `solve`, policies and comparisons.

    A later call with the same name replaces it. The built-in solvers cannot be replaced, since
    results are stated as shares of theirs.
    """
    check_choice("task", task, TASKS)
    if not isinstance(name, str) or not name:
        raise InputError(f"a solver's name must be text, not {name!r}")
    if name in _BUILT_IN:
        raise InputError(f"{name!r} is a built-in solver; choose another name")
    if not callable(function):
        raise InputError(f"a solver must be a function, not {type(function).__name__}")
    SOLVERS[name] = Solver(task, function)


def find_solver(name: str) -> Solver:
    """The solver of that name."""
    check_choice("solver", name, SOLVERS)
    return SOLVERS[name]


def name_for_task(name: str, task: str) -> str:
    """`name`, or its counterpart on the power task: "joint" there means "joint-power"."""
    if task == "power" and f"{name}-power" in SOLVERS:
        return f"{name}-power"
    if (own := find_solver(name).task) != task:
        raise InputError(f"{name} solves the {own} task, not the {task} task")
    return name
