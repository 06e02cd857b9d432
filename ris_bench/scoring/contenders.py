"""Solvers and trained agents behind one call.

A contender is a solver's name, a shipped agent's name or an agent's folder. Torch is loaded only
when an agent has to decide.
"""

from collections.abc import Callable
from typing import Any

import baselines
from agents import saved
from baselines.registry import SOLVERS, name_for_task
from ris_env import Channels, Design, InputError, Scenario, __version__
from ris_env.errors import describe_unknown

Decider = Callable[[Channels], Design]


def _read(contender: str) -> saved.SavedAgent:
    if not saved.exists(contender):
        known = [*SOLVERS, *saved.shipped_agents()]
        raise InputError(describe_unknown("solver, agent or folder", contender, known))
    return saved.read(contender)


def task_of(contender: str) -> str:
    """The task that the contender is made for: "rate" or "power"."""
    return SOLVERS[contender].task if contender in SOLVERS else _read(contender).task


def fingerprint(contender: str) -> str:
    """Text that changes whenever the contender's weights or release do."""
    return __version__ if contender in SOLVERS else _read(contender).digest()


def prepare(
    contender: str, scenario: Scenario, *, task: str, csi_model: str, seed: int, **options: Any
) -> Decider:
    """Check and load the contender; the result decides from the CSI of given channels."""
    if contender in SOLVERS:
        name = name_for_task(contender, task)
        return lambda truth: (
            baselines.solve(name, truth.csi(csi_model), seed=seed, **options).design
        )
    if (own := task_of(contender)) != task:
        raise InputError(f"{contender} was trained for the {own} task, not the {task} task")
    if options:
        raise InputError(f"{contender} is an agent, and takes no options")

    from agents.agent import load_agent

    agent = load_agent(contender, scenario)
    return lambda truth: agent.decide(truth, csi_model, seed)


def decide(
    contender: str, channels: Channels, *, task: str, csi_model: str, seed: int, **options: Any
) -> Design:
    """The contender's final design for each channel."""
    settings: dict[str, Any] = {"task": task, "csi_model": csi_model, "seed": seed}
    return prepare(contender, channels.scenario, **settings, **options)(channels)
