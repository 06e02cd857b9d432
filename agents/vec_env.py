"""The environments as one batched stable-baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

import ris_env
from ris_env.envs.core import Observation, infos_of, observation_of
from ris_env.envs.inspection import Inspectable
from ris_env.errors import check_choice, check_count


class BatchedVecEnv(Inspectable, VecEnv):
    """`num_envs` copies of an environment, stepped in one compiled call.

    Wrap it in `VecMonitor` for episode statistics.

    Args:
        keywords: As for `gym.make`.
    """

    def __init__(
        self,
        env_id: str = "ActiveRIS-v0",
        num_envs: int = 64,
        seed: int | None = None,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        env_id = env_id.removeprefix("ris_env:")
        check_choice("environment", env_id, ris_env.ENVIRONMENTS)
        num_envs = check_count("num_envs", num_envs)
        self._open(num_envs, render_mode, ris_env.ENVIRONMENTS[env_id] | keywords)
        self.render_mode, self.num_envs = render_mode, num_envs
        VecEnv.__init__(self, num_envs, self.episodes.observation_space, self.episodes.action_space)
        self._generator = np.random.default_rng(seed)

    def reset(self) -> Any:
        """Uses a pending `seed()`, and a pending `set_options({"channels": batch})`."""
        if self._seeds[0] is not None:
            # Mixing all of the seeds keeps runs with neighbouring seeds apart.
            self._generator = np.random.default_rng(np.array(self._seeds))
        options = self._options[0]
        self._reset_seeds()
        self._reset_options()
        return self._restart(options)

    def _restart(self, options: dict[str, Any] | None = None) -> Observation:
        self.episodes.reset(self._generator, options)
        self.reset_infos = infos_of(self.episodes.report())
        return self.episodes.observe()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = self.episodes.checked_actions(actions, self.episodes.action_shape)

    def step_wait(self) -> Any:
        episodes = self.episodes
        episodes.advance(self._actions)
        observation, rewards = episodes.observe(), episodes.rewards().astype(np.float32)
        infos, dones = infos_of(episodes.report()), np.full(self.num_envs, episodes.ended)
        if episodes.ended:
            for index, info in enumerate(infos):
                info["terminal_observation"] = observation_of(observation, index)
                info["TimeLimit.truncated"] = False
            observation = self._restart()
        return observation, rewards, dones, infos

    def close(self) -> None:
        """There is nothing to release."""

    def get_images(self) -> Sequence[np.ndarray]:
        return self._frames()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        value, chosen = getattr(self, attr_name), self._get_indices(indices)
        return [value[i] if attr_name in ("channels", "csi", "design") else value for i in chosen]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if len(list(self._get_indices(indices))) != self.num_envs:
            raise ris_env.InputError("the copies share their attributes; set one for all of them")
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        result = getattr(self, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
