"""Networks whose weights are shared between elements and between users.

No weight depends on M or K, and permuting elements or users permutes the output. The elements
meet only through the means of products of their features. Those hold the inner products between
gradients and moves from which an optimiser picks its step, and they cost far less than pooling a
wide layer for each element.
"""

import torch
from torch import Tensor, nn

from ris_env.envs.layout import RefineLayout

WIDTH = 64
_MEMBER_WIDTH = 16


class Summary(nn.Module):
    """One vector for the whole design, which no permutation changes."""

    def __init__(self, element_size: int, user_size: int, global_size: int) -> None:
        super().__init__()
        size = element_size * (element_size + 1) + user_size * (user_size + 1) + global_size
        self.layers = nn.Sequential(
            nn.Linear(size, WIDTH), nn.SiLU(), nn.Linear(WIDTH, WIDTH), nn.SiLU()
        )

    def forward(self, elements: Tensor, users: Tensor, overall: Tensor) -> Tensor:
        """[B, M, F], [B, K, F] and [B, F] to [B, WIDTH]."""
        return self.layers(torch.cat([_moments(elements), _moments(users), overall], dim=1))


def _moments(members: Tensor) -> Tensor:
    products = (members.mT @ members).flatten(1) / members.shape[1]
    moments = torch.cat([members.mean(dim=1), products], dim=1)
    return moments * torch.rsqrt(1 + 0.1 * moments**2)


class Coefficients(nn.Module):
    """Numbers for each element or user, from its own features and the summary; zero at first."""

    def __init__(self, feature_size: int, count: int) -> None:
        super().__init__()
        self.own = nn.Linear(feature_size, _MEMBER_WIDTH, bias=False)
        self.shift = nn.Linear(WIDTH, _MEMBER_WIDTH)
        self.local = zeroed(nn.Linear(_MEMBER_WIDTH, count, bias=False))
        self.common = zeroed(nn.Linear(WIDTH, count))

    def forward(self, members: Tensor, summary: Tensor) -> Tensor:
        """[B, L, F] and [B, WIDTH] to [B, count, L]."""
        hidden = torch.relu(self.own.weight @ members.mT + self.shift(summary)[..., None])
        return self.local.weight @ hidden + self.common(summary)[..., None]


def zeroed(layer: nn.Linear) -> nn.Linear:
    """The layer, with an output of zero."""
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer


class Mover(nn.Module):
    """Refine features to moves. Each move is a learned, state-dependent mix of the gradients and
    the last move of its own coordinate, so the network starts near the family of momentum rules."""

    def __init__(self) -> None:
        super().__init__()
        names, user_names = RefineLayout.element_features, RefineLayout.user_features
        self.summary = Summary(len(names), len(user_names), len(RefineLayout.global_features))
        self.elements = Coefficients(len(names), 6)
        self.users = Coefficients(len(user_names), 3)
        self.overall = zeroed(nn.Linear(WIDTH, 3))

    def forward(self, elements: Tensor, users: Tensor, overall: Tensor) -> Tensor:
        """The parts of an observation to an action, before any clipping."""
        element = dict(zip(RefineLayout.element_features, elements.unbind(-1), strict=True))
        user = dict(zip(RefineLayout.user_features, users.unbind(-1), strict=True))
        wanted = overall[:, RefineLayout.global_features.index("multiplier_gradient"), None]
        summary = self.summary(elements, users, overall)
        a = self.elements(elements, summary).unbind(1)
        b = self.users(users, summary).unbind(1)
        c = self.overall(summary)[..., None].unbind(1)
        moves = (
            a[0] * element["phase_gradient"]
            + a[1] * element["last_phase_move"]
            + a[2] * element["last_phase_gradient"],
            a[3] * element["gain_gradient"] + a[4] * element["last_gain_move"] + a[5],
            b[0] * user["level_gradient"] + b[1] * user["last_level_move"] + b[2],
            c[0] * wanted + c[1],
            c[2],
        )
        return torch.cat(moves, dim=1)


class Actor(nn.Module):
    """Flat observations to flat actions."""

    def __init__(self, layout: RefineLayout) -> None:
        super().__init__()
        self.layout, self.mover = layout, Mover()

    def forward(self, observation: Tensor) -> Tensor:
        return self.mover(*self.layout.split_observation(observation))


class Spread(nn.Module):
    """The exploration noise's log deviation: one number for each kind of coordinate."""

    def __init__(self, layout: RefineLayout, initial: float) -> None:
        super().__init__()
        self.log_std = nn.Parameter(torch.full((5,), float(initial)))
        sizes = [part.numel() for part in layout.split_action(torch.empty(layout.action_size))]
        self.register_buffer("sizes", torch.tensor(sizes), persistent=False)

    def forward(self, observation: Tensor) -> Tensor:
        spread = self.log_std.repeat_interleave(self.get_buffer("sizes"))
        return spread.expand(len(observation), -1)


class Value(nn.Module):
    """Flat observations to a value, [B, 1]."""

    def __init__(self, layout: RefineLayout) -> None:
        super().__init__()
        self.layout, self.head = layout, nn.Linear(WIDTH, 1)
        parts = (layout.element_features, layout.user_features, layout.global_features)
        self.summary = Summary(*map(len, parts))

    def forward(self, observation: Tensor) -> Tensor:
        return self.head(self.summary(*self.layout.split_observation(observation)))


class ActionValue(nn.Module):
    """Flat observations followed by their actions to a value, [B, 1]."""

    def __init__(self, layout: RefineLayout) -> None:
        super().__init__()
        self.layout, self.head = layout, nn.Linear(WIDTH, 1)
        self.summary = Summary(
            len(layout.element_features) + 2,
            len(layout.user_features) + 1,
            len(layout.global_features) + 2,
        )

    def forward(self, joined: Tensor) -> Tensor:
        size = self.layout.observation_size
        elements, users, overall = self.layout.split_observation(joined[:, :size])
        phase, gain, level, multiplier, step = self.layout.split_action(joined[:, size:])
        summary = self.summary(
            torch.cat([elements.mT, phase[:, None], gain[:, None]], dim=1).mT,
            torch.cat([users.mT, level[:, None]], dim=1).mT,
            torch.cat([overall, multiplier, step], dim=1),
        )
        return self.head(summary)
