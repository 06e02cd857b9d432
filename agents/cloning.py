"""Behaviour cloning: a warm start from a solver's actions."""

import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy

from agents.demonstrations import Demonstrations, demonstrate
from agents.run import Run
from ris_env import InputError
from ris_env.errors import check_count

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
    optimiser = torch.optim.Adam(policy.parameters(), 3e-3)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, check_count("updates", updates))
    for batch in np.random.default_rng(seed).integers(len(actions), size=(updates, _BATCH)):
        guess = policy._predict(observations[batch].to(policy.device), deterministic=True)
        loss = torch.nn.functional.mse_loss(guess, actions[batch].to(policy.device))
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    parts = dict(policy.named_children())
    if "actor_target" in parts:
        parts["actor_target"].load_state_dict(parts["actor"].state_dict())
    return loss.item()


def clone_teacher(policy: BasePolicy, run: Run) -> None:
    """The warm start that a recipe's `teacher` asks for."""
    scenario = run.scenarios[0]
    episodes = min(512, 2**25 // run.settings(scenario).bytes_per_copy + 1)
    shown = demonstrate(run.recipe.teacher, run.env_id, episodes, run.seed, **run.keywords(scenario))
    clone_behaviour(policy, shown, seed=run.seed)
