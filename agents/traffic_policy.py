"""A policy for `ActiveRIS-Traffic-v0` whose weights serve any number of users.

    PPO(TrafficPolicy, env)

One network reads each user, and the users meet only in pools over those who have a queue. So
permuting the users permutes their weights, and a user with no traffic changes nothing.
"""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from ris_env import InputError
from ris_env.envs.traffic import layout

_USER_WIDTH, _WIDTH = 32, 64
_QUEUED, _NEED = (layout.USER_FEATURES.index(name) for name in ("queued", "need"))
_TIME_LEFT = layout.GLOBAL_FEATURES.index("time_left")
_TOP_WEIGHT = 0.6
"""Leaves room for exploration below the action's bound."""
_FAINT_WEIGHT = 0.01


class Reader(nn.Module):
    """Observations to a code of each user [B, K, F], one of the whole [B, W], and who is busy."""

    def __init__(self) -> None:
        super().__init__()
        self.user = _layers(len(layout.USER_FEATURES), _USER_WIDTH)
        size = 2 * _USER_WIDTH + layout.AMOUNTS + len(layout.GLOBAL_FEATURES) + 2
        self.whole = _layers(size, _WIDTH)

    def forward(self, observation: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        users, overall = layout.split_observation(observation)
        busy = (users[:, _QUEUED, :, None] > 0).float()
        codes, count = self.user(users.mT) * busy, busy.sum(dim=1)
        totals = users[:, : layout.AMOUNTS].expm1().sum(dim=2).log1p()
        ending = torch.exp(-12 * overall[:, _TIME_LEFT, None])
        pools = (codes.sum(dim=1) / count.clamp(min=1), codes.relu().amax(dim=1))
        whole = (*pools, totals - 1, 4 * overall - 2, 2 * ending, count.log1p() - 1)
        return codes, self.whole(torch.cat(whole, dim=1)), busy[..., 0]


def _layers(size: int, width: int) -> nn.Module:
    layers = nn.Linear(size, width), nn.Linear(width, width)
    for layer in layers:
        nn.init.orthogonal_(layer.weight, 2**0.5)
    return nn.Sequential(layers[0], nn.SiLU(), layers[1], nn.SiLU())


class Actor(nn.Module):
    """Observations to weights [B, K] and the power action [B, 1]. It starts from the "need"."""

    def __init__(self) -> None:
        super().__init__()
        self.reader = Reader()
        self.own, self.context = nn.Linear(_USER_WIDTH, _USER_WIDTH), nn.Linear(_WIDTH, _USER_WIDTH)
        self.priority, self.power = nn.Linear(_USER_WIDTH, 1), nn.Linear(_WIDTH, 1)
        for head in (self.priority, self.power):
            nn.init.zeros_(head.weight)
            nn.init.zeros_(head.bias)

    def forward(self, observation: Tensor) -> tuple[Tensor, Tensor]:
        codes, whole, busy = self.reader(observation)
        need = layout.split_observation(observation)[0][:, _NEED].expm1()
        hidden = nn.functional.silu(self.own(codes) + self.context(whole)[:, None])
        priority = 2 * self.priority(hidden)[..., 0] + (need + 1e-6).log() - 1e4 * (1 - busy)
        weights = (priority - priority.amax(dim=1, keepdim=True)).exp() * busy
        return _TOP_WEIGHT * weights, self.power(whole)


class Value(nn.Module):
    """Observations to a value, [B, 1]."""

    def __init__(self) -> None:
        super().__init__()
        self.reader, self.head = Reader(), nn.Linear(_WIDTH, 1)

    def forward(self, observation: Tensor) -> Tensor:
        return self.head(self.reader(observation)[1])


class TrafficPolicy(ActorCriticPolicy):
    """For PPO and A2C. A weight's noise is in proportion to it, since only their ratios count."""

    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **{"log_std_init": -1.0} | keywords | {"net_arch": []})

    def _build(self, lr_schedule: Schedule) -> None:
        if not isinstance(self.action_space, spaces.Box):
            raise InputError("the shared policy needs action='continuous'; use the mlp policy")
        self._build_mlp_extractor()
        self.action_net, self.value_net = Actor(), Value()  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.full((2,), float(self.log_std_init)))
        settings = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)  # type: ignore[call-arg]

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Any:
        weights, power = self.action_net(latent_pi)
        spread = (2 * (weights + _FAINT_WEIGHT)).log() + self.log_std[0]
        log_std = torch.cat([spread, self.log_std[1].expand_as(power)], dim=1)
        mean = torch.cat([2 * weights - 1, power], dim=1)
        return self.action_dist.proba_distribution(mean, log_std)
