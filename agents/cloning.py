"""Behaviour cloning: a warm start from a solver's actions."""

import functools

import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy

from agents.demonstrations import Demonstrations, demonstrate
from agents.run import Run
from ris_env import ENVIRONMENTS, InputError
from ris_env.envs.layout import RefineLayout
from ris_env.errors import check_count
from ris_env.kernels.refine import STEP_BASE

_BATCH = 256


def clone_behaviour(
    policy: BasePolicy, demonstrations: Demonstrations, updates: int = 1000, seed: int = 0
) -> float:
    """Fit the deterministic action of `model.policy` to the teacher's, by least squares.

    Returns:
        The mean squared error of the last batch.
    """
    observations = torch.tensor(demonstrations.observations[:, :-1]).flatten(0, 1)
    actions = torch.tensor(demonstrations.actions).flatten(0, 1)
    shapes = (observations.shape[1:], actions.shape[1:])
    if shapes != (policy.observation_space.shape, policy.action_space.shape):
        raise InputError("the demonstrations come from an environment of another kind or size")
    refines = ENVIRONMENTS[demonstrations.env_id]["control"] == "refine"
    layout = RefineLayout.from_shapes(*shapes) if refines else None
    error = functools.partial(_move_error, layout) if layout else torch.sub
    optimiser = torch.optim.Adam(policy.parameters(), 3e-3)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, check_count("updates", updates))
    for batch in np.random.default_rng(seed).integers(len(actions), size=(updates, _BATCH)):
        guess = policy._predict(observations[batch].to(policy.device), deterministic=True)
        loss = error(guess, actions[batch].to(policy.device)).square().mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    parts = dict(policy.named_children())
    if "actor_target" in parts:
        parts["actor_target"].load_state_dict(parts["actor"].state_dict())
    return loss.item()


def _move_error(layout: RefineLayout, guess: torch.Tensor, shown: torch.Tensor) -> torch.Tensor:
    """The same move at another step size is no error. The teacher's step size sets the unit."""
    ratio, size = STEP_BASE ** (guess[:, -1:].clamp(-1, 1) - shown[:, -1:]), layout.num_elements
    return torch.cat([ratio * guess[:, :size], ratio**2 * guess[:, size:-1]], dim=1) - shown[:, :-1]


def clone_teacher(policy: BasePolicy, run: Run) -> None:
    """The warm start that a recipe's `teacher` asks for."""
    scenario = run.scenarios[0]
    episodes = min(512, 2**25 // run.settings(scenario).bytes_per_copy + 1)
    shown = demonstrate(
        run.recipe.teacher, run.env_id, episodes, run.seed, **run.keywords(scenario)
    )
    clone_behaviour(policy, shown, seed=run.seed)
