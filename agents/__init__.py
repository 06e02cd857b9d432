"""Stable-baselines3 adapters, policies and training.

Each name is imported on first use, so that reading an agent's config does not load torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from agents.agent import Agent, load_agent, save_agent
    from agents.cloning import clone_behaviour
    from agents.demonstrations import Demonstrations, demonstrate
    from agents.policies import SharedPolicy, SharedSACPolicy, SharedTD3Policy
    from agents.recipes import Recipe, tuned_recipe
    from agents.run import Run
    from agents.saved import shipped_agents
    from agents.training import train
    from agents.vec_env import BatchedVecEnv
    from agents.wide import wide_scenarios
    from agents.wrappers import Lagrangian, VecGainReward

__all__ = [
    "Agent",
    "BatchedVecEnv",
    "Demonstrations",
    "Lagrangian",
    "Recipe",
    "Run",
    "SharedPolicy",
    "SharedSACPolicy",
    "SharedTD3Policy",
    "VecGainReward",
    "clone_behaviour",
    "demonstrate",
    "load_agent",
    "save_agent",
    "shipped_agents",
    "train",
    "tuned_recipe",
    "wide_scenarios",
]
_MODULES = (
    *("saved", "recipes", "wide", "run", "demonstrations"),
    *("vec_env", "wrappers", "policies", "agent", "cloning", "training"),
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        from ris_env.clashes import refuse_clash

        refuse_clash("baselines")
    for module in _MODULES if name in __all__ else ():
        if found := getattr(importlib.import_module(f"{__name__}.{module}"), name, None):
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
