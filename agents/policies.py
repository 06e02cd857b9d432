"""Stable-baselines3 policies around the shared networks, for both refine environments.

    PPO(SharedPolicy, env)        SAC(SharedSACPolicy, env)        TD3(SharedTD3Policy, env)

Their state dicts fit every M and K.
"""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy, ContinuousCritic
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.sac.policies import Actor, SACPolicy
from stable_baselines3.td3.policies import TD3Policy
from torch import Tensor, nn

from agents import networks
from agents.exploration import MixGaussian
from agents.moves import DIRECTIONS, mix
from ris_env.envs.layout import RefineLayout

_EXPLORING: dict[str, Any] = {"log_std_init": -1.5}
_NO_MLP: dict[str, Any] = {"net_arch": []}


class SharedPolicy(ActorCriticPolicy):
    """For PPO and A2C."""

    action_net: networks.Actor

    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **_EXPLORING | keywords | _NO_MLP)

    def _build(self, lr_schedule: Schedule) -> None:
        self._build_mlp_extractor()
        self.action_net = networks.Actor(_layout(self))
        self.value_net = networks.Value(_layout(self))  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.full((sum(DIRECTIONS),), float(self.log_std_init)))
        settings = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)  # type: ignore[call-arg]

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Any:
        return MixGaussian(*self.action_net.weights_and_directions(latent_pi), self.log_std)


class _SACActor(Actor):
    """Its entropy is that of the weights, since the actions lie in a subspace."""

    mu: Any
    log_std: Any

    def action_log_prob(self, obs: Any) -> tuple[Tensor, Tensor]:
        weights, parts = self.mu.weights_and_directions(obs.float())
        noisy = torch.distributions.Normal(weights, self.log_std.clamp(-5, 0).exp())
        drawn = noisy.rsample()
        return mix(drawn, parts).clamp(-1, 1), noisy.log_prob(drawn).sum(dim=1)

    def forward(self, obs: Any, deterministic: bool = False) -> Tensor:
        return self.mu(obs.float()) if deterministic else self.action_log_prob(obs)[0]


class SharedSACPolicy(SACPolicy):
    """For SAC. Give it a fixed `ent_coef`: the automatic target counts actions, not weights."""

    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **_EXPLORING | keywords | _NO_MLP)

    def make_actor(self, features_extractor: Any = None) -> Actor:
        actor = _SACActor(**self._update_features_extractor(self.actor_kwargs, features_extractor))
        actor.mu = networks.CautiousActor(_layout(self))
        actor.log_std = nn.Parameter(torch.full((sum(DIRECTIONS),), float(actor.log_std_init)))
        return actor.to(self.device)

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        return _share_critic(super().make_critic(features_extractor))


class SharedTD3Policy(TD3Policy):
    """For TD3 and DDPG."""

    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **keywords | _NO_MLP)

    def make_actor(self, features_extractor: Any = None) -> Any:
        actor = super().make_actor(features_extractor)
        actor.mu = nn.Sequential(networks.CautiousActor(_layout(self)))
        return actor.to(self.device)

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        return _share_critic(super().make_critic(features_extractor))


def _layout(policy: Any) -> RefineLayout:
    observation: spaces.Space[Any] = policy.observation_space
    return RefineLayout.from_shapes(observation.shape, policy.action_space.shape)


def _share_critic(critic: ContinuousCritic) -> ContinuousCritic:
    for index in range(critic.n_critics):
        critic.q_networks[index] = networks.ActionValue(_layout(critic))
        critic.add_module(f"qf{index}", critic.q_networks[index])
    return critic
