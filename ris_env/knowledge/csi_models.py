"""The models of channel knowledge. Each gives the moments that a `CSI` holds."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ris_env.arrays import Complex, Real, squared
from ris_env.errors import InputError, check_choice
from ris_env.knowledge.posterior import conditional_moments
from ris_env.model.csi import CSI
from ris_env.model.parameters import Parameters
from ris_env.model.statistics import TOO_FEW_SAMPLES, Statistics

Moments = tuple[Complex, Real, Complex, Real]
"""incident_mean, incident_variance, ris_to_user_mean and ris_to_user_variance of a `CSI`."""


class Links(Protocol):
    """What this file reads of a `Channels`."""

    @property
    def scenario(self) -> Parameters: ...
    @property
    def direct(self) -> Complex: ...
    @property
    def bs_to_ris(self) -> Complex: ...
    @property
    def ris_to_user(self) -> Complex: ...
    @property
    def statistics(self) -> Statistics | None: ...
    @property
    def estimated(self) -> bool: ...


def _certain(bs_to_ris: Complex, ris_to_user: Complex) -> Moments:
    return bs_to_ris, np.zeros(bs_to_ris.shape[:2]), ris_to_user, np.zeros(ris_to_user.shape)


def _prior(
    scenario: Parameters, known: Statistics, user_factor: Complex, antenna_factor: Complex
) -> Moments:
    return (
        known.bs_to_ris_mean,
        np.broadcast_to(known.bs_to_ris_variance[:, None], antenna_factor.shape[:2]),
        known.ris_to_user_mean,
        np.broadcast_to(known.ris_to_user_variance[..., None], user_factor.shape),
    )


def _los(
    scenario: Parameters, known: Statistics, user_factor: Complex, antenna_factor: Complex
) -> Moments:
    return _certain(known.bs_to_ris_mean, known.ris_to_user_mean)


# A partial model is handed the statistics and the cascade, and so cannot read the truth.
_PARTIAL_MODELS: dict[str, Callable[[Parameters, Statistics, Complex, Complex], Moments]] = {
    "prior": _prior,
    "los": _los,
    "conditional": conditional_moments,
}
CSI_MODELS = (*_PARTIAL_MODELS, "perfect")


def observe(channels: Links, model: str) -> CSI:
    """See `Channels.csi`."""
    check_choice("CSI model", model, CSI_MODELS)
    user_factor, antenna_factor = _factor_cascade(channels)
    if model == "perfect":
        moments = _certain(channels.bs_to_ris, channels.ris_to_user)
    elif channels.statistics is None and channels.estimated:
        raise InputError(f"for the {model!r} CSI model {TOO_FEW_SAMPLES}")
    elif channels.statistics is None:
        raise InputError(
            f"the {model!r} CSI model needs channel statistics, and these channels have none; "
            "give statistics=, or user_positions= in from_arrays, or use the 'perfect' model"
        )
    else:
        moments = _PARTIAL_MODELS[model](
            channels.scenario, channels.statistics, user_factor, antenna_factor
        )
    if channels.scenario.surface == "none":
        antenna_factor = np.zeros_like(antenna_factor)
    direct = channels.direct.copy()
    return CSI(channels.scenario, model, direct, user_factor, antenna_factor, *moments)


def _factor_cascade(channels: Links) -> tuple[Complex, Complex]:
    rows = channels.ris_to_user.conj()
    strongest = np.take_along_axis(rows, squared(rows).argmax(axis=1)[:, None], axis=1)
    inverse = np.divide(1, strongest, out=np.zeros_like(strongest), where=strongest != 0)
    return rows * inverse, strongest.swapaxes(1, 2) * channels.bs_to_ris
