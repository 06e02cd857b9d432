"""What the BS expects of a user's channel before any pilot: a mixture of Gaussians.

All is stated in a basis of the antennas whose first vector points at the surface. A row e_k then
has two kinds of entry: the first, which alone holds the lines of sight, and the N − 1 others.
Given the user's position, a column of G_k has the mean r̄∘H̄ and two random parts: r̄∘H̃, which
stays, and r̃∘H, which ages. Here r = conj(h_r,k), and a tilde marks the scattered part.
"""

import dataclasses
import functools
import math

import numpy as np

from ris_env.arrays import Complex, Real, squared
from ris_env.model.geometry import spread_over_area
from ris_env.model.motion import slot_correlation
from ris_env.model.parameters import Parameters
from ris_env.model.statistics import Statistics, direct_gain

MAX_PARTICLES = 4096
_CLASS_WIDTH_DB = 3.5
_MOST_LEVELS = 3
_SHAPE_TOLERANCE = 0.015
"""The share of a line of sight's power that the nearest particle may miss, at its best scale."""


@dataclasses.dataclass(frozen=True, eq=False)
class Prior:
    """C classes of P particles. A particle is a position; a class shares its gains and its speed.

    An axis of length 2 holds the first entry of a row, and then any other one.

    Attributes:
        basis: V, unitary. Rows e·V and precoders VᴴF are in the basis.
        sight: Each particle's mean of the first column of G_k, [C, P, M].
        scale_variance: Of a complex factor about 1 on that mean, which covers the gaps between
            the particles.
        log_weight: Of each class for each user, [C, K].
        ris_gain, direct_gain: β of h_r,k and of h_k, [C] each.
        correlation: Of the fading over 0, 1, 2, ... slots, [C, lags].
        covariance: Over the elements, for unit `ris_gain`, by kind of entry and by part (0 stays,
            1 ages), [2, 2, M, M].
        incident: E|H_m·V[:, n]|², [2].
        pilot_noise: The BS's own noise in a pilot, and the surface's per unit of ‖φ‖², [2, 2].
    """

    basis: Complex
    sight: Complex
    scale_variance: float
    log_weight: Real
    ris_gain: Real
    direct_gain: Real
    correlation: Real
    covariance: Complex
    incident: Real
    pilot_noise: Real

    def pulls(self, reflection: Complex) -> Complex:
        """The covariances times conj(φ): [B, M] to [B, kind, part, M]."""
        return reflection.conj().dot(self._each_covariance).reshape(len(reflection), 2, 2, -1)

    @functools.cached_property
    def _each_covariance(self) -> Complex:
        return self.covariance.reshape(-1, self.covariance.shape[3]).T

    def doubts(self, patterns: Complex) -> Complex:
        """The whole covariance at the mean gain, transposed, times φ [B, J, M]: [B, J, kind, M]."""
        flat = patterns.reshape(-1, patterns.shape[2]).dot(self._whole_covariance)
        return flat.reshape(*patterns.shape[:2], 2, -1)

    @functools.cached_property
    def _whole_covariance(self) -> Complex:
        return self.ris_gain.mean() * np.concatenate(self.covariance.sum(axis=1), axis=1)

    def noise(self, reflection: Complex) -> Real:
        """The variance of a pilot about e_k, [B, 2]."""
        own, amplified = self.pilot_noise.T
        return own + amplified * np.vecdot(reflection, reflection).real[:, None]

    @property
    def user_ris_gain(self) -> Real:
        """E|h_r,k[m]|², [K]."""
        weights = np.exp(self.log_weight)
        return self.ris_gain @ weights / weights.sum(axis=0)


@functools.lru_cache(maxsize=4)
def linear_prior(scenario: Parameters, lags: int) -> Prior:
    """One Gaussian, with the mean and the covariance over all positions and speeds."""
    if scenario.user_positions is not None:
        return _prior(scenario, np.array(scenario.user_positions)[:, None], 1, lags)
    places = _places(scenario, MAX_PARTICLES)[None]
    prior = _prior(scenario, places, 1, lags)
    widened = _widened(prior, 1.0)
    return dataclasses.replace(widened, sight=prior.sight.mean(axis=1, keepdims=True))


@functools.lru_cache(maxsize=4)
def particle_prior(scenario: Parameters, lags: int) -> Prior:
    """As many particles as the surface can tell apart, up to `MAX_PARTICLES`."""
    low, high = scenario.speed_range_kmh
    speeds = _MOST_LEVELS if low < high else 1
    if scenario.user_positions is not None:
        return _prior(scenario, np.array(scenario.user_positions)[:, None], speeds, lags)
    trials = _lines_of_sight(scenario, _places(scenario, 512, skip=MAX_PARTICLES))[0]
    count = 128
    while True:
        classes = _by_gains(scenario, _places(scenario, count))
        sights = _lines_of_sight(scenario, np.concatenate(classes))[0]
        scale_variance, missed = _gaps(sights, trials)
        if missed < _SHAPE_TOLERANCE or count >= MAX_PARTICLES:
            break
        count *= 2
    prior = _widened(_prior(scenario, classes, speeds, lags), min(4 * missed, 1.0))
    return dataclasses.replace(prior, scale_variance=4 * scale_variance)


def _places(scenario: Parameters, count: int, skip: int = 0) -> Real:
    """Evenly spread positions, by Roberts's additive sequence."""
    plastic = 1.324717957244746
    index = np.arange(skip, skip + count)
    return spread_over_area(scenario, (0.5 + index / plastic) % 1, (0.5 + index / plastic**2) % 1)


def _lines_of_sight(scenario: Parameters, places: Real) -> tuple[Complex, Real]:
    """r̄ [..., M] and β [...] at positions [..., 2 or 3]."""
    known = Statistics.from_geometry(scenario, places[None])
    sight = known.ris_to_user_mean[0].conj()
    return sight, squared(sight[..., 0]) + known.ris_to_user_variance[0]


def _by_gains(scenario: Parameters, places: Real) -> Real:
    """Cut positions into classes of equal size by their two path gains, [C, P, 2 or 3]."""
    classes = places[None]
    for gain_at in (lambda x: _lines_of_sight(scenario, x)[1], lambda x: direct_gain(scenario, x)):
        gains_db = 10 * np.log10(gain_at(classes) + 1e-300)
        levels = min(1 + int(np.ptp(gains_db) / _CLASS_WIDTH_DB), _MOST_LEVELS)
        size = classes.shape[1] // levels
        order = gains_db[:, : levels * size].argsort(axis=1)
        classes = np.take_along_axis(classes, order[..., None], axis=1)
        classes = classes.reshape(-1, size, places.shape[-1])
    return classes


def _gaps(sights: Complex, trials: Complex) -> tuple[float, float]:
    """Fit each trial by its nearest particle: the variance of the scale, and the share missed."""
    overlap, power = trials @ sights.conj().T, squared(sights).sum(axis=1)
    if not power.all():
        return 0.0, 0.0
    nearest = (power - 2 * overlap.real).argmin(axis=1)
    scale = overlap[np.arange(len(trials)), nearest] / power[nearest]
    missed = squared(trials - scale[:, None] * sights[nearest]).sum() / squared(trials).sum()
    return float(squared(scale - 1).mean()), float(missed)


def _widened(prior: Prior, share: float) -> Prior:
    """Add a share of the covariance between the particles to the part that stays."""
    spread = np.concatenate(prior.sight - prior.sight.mean(axis=(0, 1)))
    covariance = prior.covariance.copy()
    covariance[0, 0] += spread.T @ spread.conj() * (share / len(spread) / prior.ris_gain.mean())
    return dataclasses.replace(prior, covariance=covariance)


def _prior(scenario: Parameters, places: Real, speeds: int, lags: int) -> Prior:
    """For classes of positions [C, P, 2 or 3], each repeated for `speeds` ranges of speed."""
    known = Statistics.from_geometry(scenario, places[:1, :1])
    mean, scattered = known.bs_to_ris_mean[0], 1 / (scenario.rician_factor + 1)
    basis = np.linalg.qr(mean[:1].conj().T, mode="complete")[0]
    towards = mean @ basis[:, 0]
    variance = np.full(2, known.bs_to_ris_variance[0])
    if (correlation := scenario.bs_correlation_matrix) is not None and len(basis) > 1:
        shares = (basis.conj().T @ correlation @ basis).diagonal().real
        variance *= shares[0], shares[1:].mean()
    incident = variance + np.array([squared(towards).mean(), 0])

    sight, gains = _lines_of_sight(scenario, places)
    flat, given = np.concatenate(sight), scenario.ris_correlation_matrix
    among = np.eye(scenario.num_elements, dtype=complex) if given is None else given
    of_bs_to_ris = variance[:, None, None] * among
    stays = flat.T @ flat.conj() / gains.sum() * of_bs_to_ris
    ages = scattered * among.conj() * of_bs_to_ris
    ages[0] += scattered * among.conj() * np.outer(towards, towards.conj())
    noise_w = np.stack(
        [np.full(2, scenario.pilot_noise_w), scenario.ris_noise_w * incident], axis=1
    )

    users = scenario.num_users
    log_weight = np.zeros((len(places), users))
    if scenario.user_positions is not None:
        log_weight = np.where(np.eye(users), 0, -math.inf)
    return Prior(
        basis=basis,
        sight=np.repeat(sight * towards, speeds, axis=0),
        scale_variance=0.0,
        log_weight=np.repeat(log_weight, speeds, axis=0),
        ris_gain=np.repeat(gains.mean(axis=1), speeds),
        direct_gain=np.repeat(direct_gain(scenario, places).mean(axis=1), speeds),
        correlation=np.tile(_time_correlation(scenario, speeds, lags), (len(places), 1)),
        covariance=np.stack([stays, ages], axis=1),
        incident=incident,
        pilot_noise=noise_w / scenario.pilot_energy_w,
    )


def _time_correlation(scenario: Parameters, ranges: int, lags: int) -> Real:
    """E[ρ^lag] over each of some equal ranges of speed, [ranges, lags]."""
    low, high = scenario.speed_range_kmh
    nodes, weights = np.polynomial.legendre.leggauss(32)
    speeds = low + (high - low) * (np.arange(ranges)[:, None] + (nodes + 1) / 2) / ranges
    return weights / 2 @ slot_correlation(scenario, speeds)[..., None] ** np.arange(lags)
