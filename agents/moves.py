"""`ris_env.envs.directions` on tensors, and what the shared networks read."""

import torch
from torch import Tensor

from ris_env.envs import directions as shared
from ris_env.envs.layout import RefineLayout

DIRECTIONS = tuple(len(names) for names in shared.DIRECTIONS.values())
"""How many the phases, the gains, the users' levels and the multiplier each have."""


def directions(elements: Tensor, users: Tensor, overall: Tensor) -> list[Tensor]:
    """For each part of an action, the directions [B, R, L], from the parts of an observation."""
    return shared.directions(torch, shared.named(torch, elements, users, overall))


def mix(weights: Tensor, parts: list[Tensor]) -> Tensor:
    """Weights [B, ΣR] of `directions` to an action [B, A], before any clipping."""
    return shared.mix(torch, weights, parts)


def at_unit_scale(phase: Tensor, gain: Tensor, level: Tensor, time_left: Tensor) -> list[Tensor]:
    """Moves in units of typical ones."""
    phase_unit = shared.PHASE_UNIT * (time_left + 0.1)
    return [phase / phase_unit, gain / shared.GAIN_UNIT, level / shared.LEVEL_UNIT]


def inputs(elements: Tensor, users: Tensor, overall: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """What a network reads: [B, F, M], [B, F, K] and [B, F], with the last moves at unit scale."""
    seen = shared.named(torch, elements, users, overall)
    last = ("last_phase_move", "last_gain_move", "last_level_move")
    phase, gain, level = (seen[name] for name in last)
    seen |= zip(last, at_unit_scale(phase, gain, level, seen["time_left"]), strict=True)
    return (
        torch.stack([seen[name] for name in RefineLayout.element_features], dim=1),
        torch.stack([seen[name] for name in RefineLayout.user_features], dim=1),
        overall[:, : len(RefineLayout.global_features)],
    )
