"""A trained agent, rebuilt from its config and weights for the scenario that it is to serve."""

import dataclasses
import json
from typing import Any

import numpy as np
import stable_baselines3
import torch
from stable_baselines3.common.base_class import BaseAlgorithm

from agents import policies, saved
from agents.one_step import OneStepPolicy
from agents.playing import play
from agents.recipes import ALGORITHMS, POLICIES
from agents.run import ENV_OPTIONS
from ris_env import ENVIRONMENTS, Channels, Design, InputError, Scenario
from ris_env.arrays import Single
from ris_env.envs.core import Episodes
from ris_env.envs.registration import environment_id
from ris_env.envs.settings import Settings
from ris_env.errors import check_choice, check_count, check_keywords
from ris_env.storage.atomic import PathLike, refuse_existing
from ris_env.storage.file_format import reading

_SHARED = {"ppo": policies.SharedPolicy, "sac": policies.SharedSACPolicy}


def algorithm_and_policy(algorithm: str, policy: str) -> tuple[Any, Any]:
    """The two stable-baselines3 classes."""
    model = getattr(stable_baselines3, algorithm.upper())
    shared = _SHARED.get(algorithm, policies.SharedTD3Policy)
    return model, shared if policy == "shared" else model.policy_aliases["MlpPolicy"]


def weights_of(module: torch.nn.Module) -> saved.Arrays:
    """A copy of the state dict."""
    return {name: value.cpu().numpy().copy() for name, value in module.state_dict().items()}


def set_weights(module: torch.nn.Module, weights: saved.Arrays) -> None:
    """The inverse of `weights_of`."""
    try:
        module.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
    except (RuntimeError, TypeError) as error:
        detail = " ".join(str(error).split())[:200]
        raise InputError(f"the weights do not fit the network: {detail}") from None


class Agent:
    """What `load_agent` and `train` return.

    Attributes:
        stored: The content of its folder.
        settings: The environment that it now serves.
        policy: The torch module. For all but "one-step" it is a stable-baselines3 policy, whose
            state dict a new model can start from.
    """

    def __init__(self, stored: saved.SavedAgent, scenario: Scenario | None = None) -> None:
        check_keywords("environment option", stored.env_options, ENV_OPTIONS)
        check_choice("algorithm", stored.network.get("algorithm"), ALGORITHMS)
        check_choice("policy", stored.network.get("policy"), POLICIES)
        keywords = ENVIRONMENTS[stored.env_id] | stored.env_options
        self.stored, self.env_id = stored, stored.env_id
        self.settings = Settings.from_keywords(scenario=scenario or stored.scenario, **keywords)
        self._check_sizes()
        episodes = Episodes(self.settings, 1)
        self.observation_space: Any = episodes.observation_space
        self.action_space = episodes.action_space
        with torch.random.fork_rng(devices=[]):
            self.policy = self._build()
        set_weights(self.policy, stored.weights)

    def _check_sizes(self) -> None:
        bound = "MK" if self.settings.control == "refine" else "NMK"
        trained, wanted = (
            ", ".join(f"{axis}={scenario.sizes[axis]}" for axis in bound)
            for scenario in (self.stored.scenario, self.settings.scenario)
        )
        if self.stored.network["policy"] != "shared" and trained != wanted:
            raise InputError(
                f"this agent is an MLP for {trained}, and cannot serve {wanted}; "
                "the shared policy runs at any size"
            )

    def _build(self) -> Any:
        network = self.stored.network
        if network["algorithm"] == "one-step":
            rounds = check_count("rounds", network.get("rounds"), 1, 10_000)
            return OneStepPolicy(self.settings.scenario, rounds)
        kind = algorithm_and_policy(network["algorithm"], network["policy"])[1]
        try:
            spaces = self.observation_space, self.action_space
            return kind(*spaces, lambda _: 0.0, **network.get("policy_kwargs", {}))
        except (TypeError, ValueError, AssertionError) as error:
            raise InputError(f"policy_kwargs are not valid: {error}") from None

    def predict(
        self,
        observation: Single,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Single, None]:
        """The action for one observation, or the actions for a batch, and no state."""
        shape = np.shape(observation)
        if shape[-1:] != self.observation_space.shape or len(shape) > 2:
            raise InputError(
                f"this agent serves {self.env_id} at {self.settings.scenario.sizes}, with "
                f"observations of shape {self.observation_space.shape}, not {shape}; "
                "give load_agent the environment's scenario"
            )
        return self.policy.predict(observation, deterministic=deterministic)[0], None

    def decide(self, channels: Channels, csi_model: str | None = None, seed: int = 0) -> Design:
        """The final design of one episode on each channel."""
        settings = dataclasses.replace(
            self.settings, csi_model=csi_model or self.settings.csi_model
        )
        return play(self, settings, channels, seed)


def load_agent(source: PathLike, scenario: Scenario | None = None) -> Agent:
    """Load a shipped agent by name, or an agent's folder. Nothing is unpickled.

    Args:
        scenario: The one to serve; by default the one that it was trained on.
    """
    if scenario is not None and not isinstance(scenario, Scenario):
        raise InputError(f"scenario must be a Scenario, not {type(scenario).__name__}")
    stored = saved.read(source)
    with reading(source):
        return Agent(stored, scenario)


def save_agent(model: BaseAlgorithm, folder: PathLike, overwrite: bool = False) -> None:
    """Save your own PPO, SAC, TD3 or DDPG model, with an MLP or a shared policy, as an agent."""
    algorithm, env = type(model).__name__.lower(), model.get_env()
    check_choice("algorithm", algorithm, ALGORITHMS)
    kinds = {algorithm_and_policy(algorithm, name)[1]: name for name in ("shared", "mlp")}
    if env is None or type(model.policy) not in kinds:
        raise InputError(
            "save_agent needs a model with its environment, and an MLP or shared policy"
        )
    if model.get_vec_normalize_env() is not None and getattr(env, "norm_obs", False):
        raise InputError("an agent reads the observations as they are; train with norm_obs=False")
    settings = env.get_attr("settings", 0)[0]
    env_id = environment_id(settings.task, settings.control)
    options = {name: getattr(settings, name) for name in ENV_OPTIONS}
    network = describe_network(algorithm, kinds[type(model.policy)], model)
    training = {"steps_done": model.num_timesteps}
    stored = saved.SavedAgent(
        env_id, options, settings.scenario, network, training, weights_of(model.policy)
    )
    Agent(stored)  # What cannot be rebuilt is refused now, and not when it is loaded.
    refuse_existing(folder, overwrite)
    stored.write(folder)


def describe_network(algorithm: str, policy: str, model: BaseAlgorithm) -> dict[str, Any]:
    """The `network` table of a stable-baselines3 model's config."""
    keywords = model.policy_kwargs | ({"use_sde": True} if model.use_sde else {})
    try:
        keywords = json.loads(json.dumps(keywords))
    except TypeError as error:
        raise InputError(f"policy_kwargs must be plain values to be saved: {error}") from None
    return {"algorithm": algorithm, "policy": policy, "policy_kwargs": keywords}
