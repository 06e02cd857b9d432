"""Where each number stands in the refine environments' observations and actions."""

import dataclasses
from typing import Any, Self

from ris_env.errors import InputError
from ris_env.kernels.refine import DAMPING, ELEMENT_FEATURES, GLOBAL_FEATURES, USER_FEATURES
from ris_env.limits import MAX_USERS


@dataclasses.dataclass(frozen=True)
class RefineLayout:
    """Splits flat NumPy arrays or torch tensors, with any leading axes, into their parts.

    An observation holds each element feature for all M elements, then each user feature for all
    K users, then the global features. An action holds M phase moves, M gain moves, K user moves,
    the multiplier's move and the step size.
    """

    num_elements: int
    num_users: int

    element_features = ELEMENT_FEATURES
    user_features = USER_FEATURES
    global_features = GLOBAL_FEATURES

    @classmethod
    def from_shapes(cls, observation: tuple[int, ...] | None, action: tuple[int, ...]) -> Self:
        """The layout whose observations and actions have these shapes."""
        for users in range(1, min(action[0], MAX_USERS + 1)):
            layout = cls((action[0] - users - 2) // 2, users)
            if ((layout.observation_size,), (layout.action_size,)) == (observation, action):
                return layout
        raise InputError("this needs a refine environment with observation='features'")

    @property
    def observation_size(self) -> int:
        """The length of an observation."""
        return self._global_start + len(GLOBAL_FEATURES)

    @property
    def action_size(self) -> int:
        """The length of an action."""
        return 2 * self.num_elements + self.num_users + 2

    @property
    def _user_start(self) -> int:
        return self.num_elements * len(ELEMENT_FEATURES)

    @property
    def _global_start(self) -> int:
        return self._user_start + self.num_users * len(USER_FEATURES)

    def split_observation(self, observation: Any) -> tuple[Any, Any, Any]:
        """The element features [..., M, F], the user features [..., K, F] and the rest.

        The flat form holds all element features but the first at a quarter of their size, and
        this restores them.
        """
        leading = observation.shape[:-1]
        damped = observation[..., : self._user_start].reshape(*leading, -1, self.num_elements)
        elements = damped / DAMPING
        elements[..., 0, :] = damped[..., 0, :]
        users = observation[..., self._user_start : self._global_start]
        users = users.reshape(*leading, -1, self.num_users)
        rest = observation[..., self._global_start :]
        return elements.swapaxes(-1, -2), users.swapaxes(-1, -2), rest

    def split_action(self, action: Any) -> tuple[Any, Any, Any, Any, Any]:
        """Views of the phase [..., M], gain [..., M], user [..., K], multiplier [..., 1] and
        step-size [..., 1] coordinates."""
        size = self.num_elements
        return (
            action[..., :size],
            action[..., size : 2 * size],
            action[..., 2 * size : -2],
            action[..., -2:-1],
            action[..., -1:],
        )
