"""Score your own policy: any object with `predict`.

python examples/own_policy.py
active-ris suite examples/own_policy.py:SignDescent
"""

from typing import Any

import gymnasium
import numpy as np

import ris_bench


class SignDescent:
    """Turns each phase by a fixed, shrinking step along the sign of its gradient."""

    def __init__(self, env: gymnasium.Env) -> None:
        self.layout = env.unwrapped.layout

    def predict(self, observation: np.ndarray, **_: Any) -> tuple[np.ndarray, None]:
        """Actions for a batch of observations."""
        layout = self.layout
        elements, _, overall = layout.split_observation(observation)
        action = np.zeros((len(observation), layout.action_size), np.float32)
        phase, _, _, _, step = layout.split_action(action)
        phase[:] = np.sign(elements[..., layout.element_features.index("phase_gradient")])
        step[:] = overall[:, [layout.global_features.index("time_left")]] - 0.5
        return action, None


if __name__ == "__main__":
    for row in ris_bench.compare([SignDescent, "gradient"], count=100).rows:
        print(
            f"{row['contender']:12} {row['rate_bound']:.2f} bit/s/Hz  {row['share_of_joint']:.1%}"
        )
