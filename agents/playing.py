"""Running any object with `predict` on given channels."""

from collections.abc import Iterator
from typing import Any, Protocol

from baselines.rules import random_phases
from ris_env import Channels, Design, limits
from ris_env.envs.core import Episodes
from ris_env.envs.settings import Settings


class Policy(Protocol):
    """Anything with stable-baselines3's `predict`, for a batch of observations."""

    def predict(self, observation: Any, *args: Any, **keywords: Any) -> tuple[Any, Any]:
        """Actions, and a state for the next call."""


def finished_episodes(
    policy: Policy, settings: Settings, channels: Channels, seed: int = 0
) -> Iterator[Episodes]:
    """One episode on each channel, from the `random` solver's design, in chunks."""
    for chunk in limits.chunks(len(channels), settings.bytes_per_copy // 4):
        part = settings.adopt(channels[chunk])
        episodes = Episodes(settings, len(part))
        state: Any = None
        episodes.replay(part, lambda csi: random_phases(csi, seed))
        shape = episodes.action_shape
        while not episodes.ended:
            keywords: dict[str, Any] = {} if state is None else {"state": state}
            actions, state = policy.predict(episodes.observe(), deterministic=True, **keywords)
            episodes.advance(episodes.checked_actions(actions, shape))
        yield episodes


def play(policy: Policy, settings: Settings, channels: Channels, seed: int = 0) -> Design:
    """The final designs of `finished_episodes`."""
    episodes = finished_episodes(policy, settings, channels, seed)
    return Design.concatenate([part.design for part in episodes])
