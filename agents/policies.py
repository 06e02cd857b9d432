"""Stable-baselines3 policies around the shared networks, for both refine environments.

    PPO(SharedPolicy, env)        SAC(SharedSACPolicy, env)        TD3(SharedTD3Policy, env)

Their state dicts fit every M and K.
"""

from typing import Any

from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy, ContinuousCritic
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy
from torch import Tensor, nn

from agents import networks
from ris_env.envs.layout import RefineLayout


class SharedPolicy(ActorCriticPolicy):
    """For PPO and A2C."""

    def __init__(self, *args: Any, log_std_init: float = -1.5, **keywords: Any) -> None:
        super().__init__(*args, log_std_init=log_std_init, **keywords | {"net_arch": []})

    def _build(self, lr_schedule: Schedule) -> None:
        layout = _layout(self)
        self._build_mlp_extractor()
        self.action_net = networks.Actor(layout)
        self.value_net = networks.Value(layout)  # type: ignore[assignment]
        self.spread = networks.Spread(layout, self.log_std_init)
        settings = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)  # type: ignore[call-arg]

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Distribution:
        mean, log_std = self.action_net(latent_pi), self.spread(latent_pi)
        return self.action_dist.proba_distribution(mean, log_std)


class SharedSACPolicy(SACPolicy):
    """For SAC."""

    def __init__(self, *args: Any, log_std_init: float = -1.5, **keywords: Any) -> None:
        super().__init__(*args, log_std_init=log_std_init, **keywords | {"net_arch": []})

    def make_actor(self, features_extractor: Any = None) -> Any:
        actor: Any = super().make_actor(features_extractor)
        actor.mu = networks.Actor(_layout(self))
        actor.log_std = networks.Spread(_layout(self), actor.log_std_init)
        return actor.to(self.device)

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        return _share_critic(super().make_critic(features_extractor))


class SharedTD3Policy(TD3Policy):
    """For TD3 and DDPG."""

    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **keywords | {"net_arch": []})

    def make_actor(self, features_extractor: Any = None) -> Any:
        actor = super().make_actor(features_extractor)
        actor.mu = nn.Sequential(networks.Actor(_layout(self)), nn.Tanh())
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
