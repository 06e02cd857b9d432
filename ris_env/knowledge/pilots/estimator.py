"""What every estimator offers. It is handed the patterns and the pilots, and never the truth."""

import abc
import functools
import math
from typing import NamedTuple

import numpy as np

from ris_env.arrays import Complex, Real
from ris_env.knowledge.pilots.prior import Prior


class Belief(NamedTuple):
    """About the rows e_k under one φ, in the prior's basis.

    Attributes:
        rows: Their mean, [B, K, N].
        error: The variance of a row's first entry, and of each other one, [B, K, 2].
    """

    rows: Complex
    error: Real

    @property
    def mean_square_error(self) -> Real:
        """E‖e_k − ê_k‖², [B, K]."""
        return self.error[..., 0] + (self.rows.shape[2] - 1) * self.error[..., 1]


class Estimator(abc.ABC):
    """For one episode on a batch of channels. `ahead` is 0 for the last slot, and 1 for the next.

    Attributes:
        slots: How many it has taken in.
    """

    def __init__(self, prior: Prior, count: int) -> None:
        self.prior, self.count, self.slots = prior, count, 0
        self._unplaced = np.ones((count, prior.log_weight.shape[1]))

    @abc.abstractmethod
    def update(self, reflection: Complex, pilots: Complex) -> Belief:
        """Take in the next slot's φ [B, M] and pilots [B, K, N]; the belief about that slot."""

    @abc.abstractmethod
    def forecast(self, reflection: Complex, ahead: int) -> Belief:
        """The belief under a φ through which no pilot has come."""

    @abc.abstractmethod
    def channels(self, ahead: int) -> tuple[Complex, Complex]:
        """The means of h_kᴴ [B, K, N] and of G_kᵀ [B, K, N, M], in the prior's basis."""

    def doubts(self, patterns: Complex) -> Complex:
        """Where to turn patterns [B, J, M] so that the next pilot is less foreseeable.

        Returns:
            The gradient in conj(φ) of the users' summed error, for each kind of entry,
            [B, J, 2, M]. This default is the prior's, as if nothing were known.
        """
        return self.prior.doubts(patterns)

    def position_spread(self) -> Real:
        """The share of each line of sight's power that the unknown position leaves open, [B, K]."""
        return self._unplaced


@functools.lru_cache(maxsize=8)
def scrambled_patterns(elements: int) -> Complex:
    """64 fixed patterns of unit amplitude with no structure, for probing without chance."""
    return np.exp(1j * np.random.default_rng(0).uniform(0, math.tau, (elements, 64))).T.copy()
