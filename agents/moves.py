"""The directions that a shared policy mixes into a move.

The policy always takes the environment's largest step size, at which a coordinate of the action
is the move itself. A smaller one would tie the users' moves to the phases', and the two are
wanted at different times: the phases early, the users late.
"""

import torch
from torch import Tensor

from ris_env.envs.layout import RefineLayout

DIRECTIONS = (5, 3, 3, 2)
"""How many the phases, the gains, the users' levels and the multiplier each have."""

# The size of a typical move, as a share of the largest. That of the phases shrinks with time.
_PHASE_UNIT, _GAIN_UNIT, _LEVEL_UNIT, _MULTIPLIER_UNIT = 0.35, 0.05, 0.07, 0.15


def _named(elements: Tensor, users: Tensor, overall: Tensor) -> dict[str, Tensor]:
    names = (
        RefineLayout.element_features + RefineLayout.user_features + RefineLayout.global_features
    )
    columns = elements.unbind(-1) + users.unbind(-1) + overall[..., None].unbind(1)
    return dict(zip(names, columns, strict=True))


def directions(elements: Tensor, users: Tensor, overall: Tensor) -> list[Tensor]:
    """For each part of an action, the directions [B, R, L], from the parts of an observation."""
    seen = _named(elements, users, overall)
    gradient, alignment = seen["phase_gradient"], seen["alignment"]
    # The turn that would be best if the objective were linear in this element's coefficient.
    best_turn = torch.atan2(gradient * seen["misalignment"], alignment)
    unit, one = _PHASE_UNIT * seen["time_left"], torch.ones_like(seen["time_left"])
    parts = (
        (
            unit * gradient,
            unit / 2 * best_turn,
            unit / 2 * seen["last_phase_gradient"],
            unit / 2 * gradient * alignment.clamp(-2, 2),
            0.7 * seen["last_phase_move"],
        ),
        (
            _GAIN_UNIT * seen["gain_gradient"],
            _GAIN_UNIT * torch.ones_like(gradient),
            0.7 * seen["last_gain_move"],
        ),
        (
            _LEVEL_UNIT * seen["level_gradient"],
            _LEVEL_UNIT * seen["level"],
            0.7 * seen["last_level_move"],
        ),
        (_MULTIPLIER_UNIT * seen["multiplier_gradient"], _MULTIPLIER_UNIT / 5 * one),
    )
    return [torch.stack(part, dim=1) for part in parts]


def mix(weights: Tensor, parts: list[Tensor]) -> Tensor:
    """Weights [B, ΣR] of `directions` to an action [B, A], before any clipping."""
    pairs = zip(weights[..., None].split(list(DIRECTIONS), dim=1), parts, strict=True)
    moves = [(own * part).sum(dim=1) for own, part in pairs]
    return torch.cat([*moves, torch.ones_like(weights[:, :1])], dim=1)


def at_unit_scale(phase: Tensor, gain: Tensor, level: Tensor, time_left: Tensor) -> list[Tensor]:
    """Moves in units of typical ones."""
    return [phase / (_PHASE_UNIT * (time_left + 0.1)), gain / _GAIN_UNIT, level / _LEVEL_UNIT]


def inputs(elements: Tensor, users: Tensor, overall: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """What a network reads: [B, F, M], [B, F, K] and [B, F], with the last moves at unit scale."""
    seen = _named(elements, users, overall)
    last = ("last_phase_move", "last_gain_move", "last_level_move")
    phase, gain, level = (seen[name] for name in last)
    seen |= zip(last, at_unit_scale(phase, gain, level, seen["time_left"]), strict=True)
    return (
        torch.stack([seen[name] for name in RefineLayout.element_features], dim=1),
        torch.stack([seen[name] for name in RefineLayout.user_features], dim=1),
        overall,
    )
