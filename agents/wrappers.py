"""Reward wrappers for any stable-baselines3 algorithm and any `VecEnv` of these environments."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from ris_env import InputError


class VecGainReward(VecEnvWrapper):
    """`ris_env.GainReward` for a `VecEnv`. It also differences a `Lagrangian` that it wraps."""

    def __init__(self, venv: VecEnv, scale: float = 1.0) -> None:
        super().__init__(venv)
        self._scale, self._slots = scale, venv.get_attr("settings", 0)[0].num_slots

    def _starting_values(self) -> np.ndarray:
        return np.array([info["objective"] for info in self.unwrapped.reset_infos])

    def reset(self) -> Any:
        observation = self.venv.reset()
        self._last = self._starting_values()
        return observation

    def step_wait(self) -> Any:
        observation, rewards, dones, infos = self.venv.step_wait()
        values = rewards * self._slots
        gains = (self._scale * (values - self._last)).astype(np.float32)
        self._last = np.where(dones, self._starting_values(), values) if dones.any() else values
        return observation, gains, dones, infos


class Lagrangian(VecEnvWrapper):
    """Charges for `info["cost"]`, at a price that dual ascent raises until the cost is in bounds.

    The objective loses multiplier · ln(1 + cost). The logarithm keeps an early excess of fifty
    budgets from drowning the reward, and changes nothing near the limit.

    Args:
        cost_limit: The mean cost to allow an episode's final design. Costs are never negative,
            so it must be above 0.
        learning_rate: The most that the multiplier's logarithm moves in an update.
        period: The number of steps, over all copies, between two updates.
    """

    def __init__(
        self,
        venv: VecEnv,
        cost_limit: float = 0.02,
        multiplier: float = 2.0,
        learning_rate: float = 0.03,
        period: int = 2048,
    ) -> None:
        if not (cost_limit > 0 and multiplier > 0 and learning_rate >= 0):
            raise InputError("cost_limit and multiplier must be above 0, learning_rate at least 0")
        super().__init__(venv)
        self.cost_limit, self.multiplier = cost_limit, multiplier
        self.learning_rate, self.period = learning_rate, period
        self._slots = venv.get_attr("settings", 0)[0].num_slots
        self._total, self._count = 0.0, 0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observation, rewards, dones, infos = self.venv.step_wait()
        costs = np.log1p([info["cost"] for info in infos])
        rewards = (rewards - self.multiplier * costs / self._slots).astype(np.float32)
        self._total, self._count = self._total + costs[dones].sum(), self._count + dones.sum()
        if self._count * self._slots >= self.period:
            excess = min(self._total / self._count / np.log1p(self.cost_limit) - 1, 1)
            moved = self.multiplier * np.exp(self.learning_rate * excess)
            self.multiplier = float(np.clip(moved, 1e-3, 1e3))
            self._total, self._count = 0.0, 0
        return observation, rewards, dones, infos
