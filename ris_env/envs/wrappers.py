"""Gymnasium wrappers for training."""

from typing import Any

import gymnasium


class GainReward(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Rewards each step's gain in the objective, so the return is the final design's gain.

    Most of the plain reward is the luck of the channel, which this takes out.
    """

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def reset(self, **keywords: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(**keywords)
        self._last: float = info["objective"]
        return observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, _, terminated, truncated, info = self.env.step(action)
        gain, self._last = info["objective"] - self._last, info["objective"]
        return observation, gain, terminated, truncated, info
