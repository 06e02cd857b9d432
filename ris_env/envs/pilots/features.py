"""The observations. They are made from the pilots and from the `Station`, which has no truth."""

import math

import numpy as np

from ris_env.arrays import Complex, Single
from ris_env.envs.pilots.layout import GLOBAL_FEATURES, LIMIT, PilotsLayout
from ris_env.kernels.slot import write_features
from ris_env.knowledge.pilots.estimator import scrambled_patterns
from ris_env.knowledge.pilots.station import Station

_RATE_UNIT = 4.0
"""bit/s/Hz for each user."""
_CLOCK = slice(GLOBAL_FEATURES.index("is_active"), GLOBAL_FEATURES.index("time_left") + 1)


class Features:
    """Makes the observations of a batch."""

    def __init__(self, station: Station, layout: PilotsLayout, count: int) -> None:
        self._station, self._layout = station, layout
        scenario, prior, top = station.scenario, station.prior, station.planner.max_log_gain
        noise, amplitude, elements = prior.pilot_noise[0, 0], math.exp(top), scenario.num_elements
        incident = np.average(prior.incident, weights=[1, scenario.num_antennas - 1])
        reflected = amplitude**2 * elements * incident * prior.ris_gain.mean()
        self._per_pilot = 1 / math.sqrt(reflected + prior.direct_gain.mean() + noise)
        self._units = 1 / np.array([top or 1.0, _RATE_UNIT, noise, noise / amplitude / elements])
        self._amplitude, self._scrambled = amplitude, amplitude * scrambled_patterns(elements)
        self._patterns = np.empty((count, 2, elements), complex)
        self._is_active = scenario.surface == "active"
        self._observation = np.zeros((count, sum(layout.sizes)), np.float32)
        self._parts = layout.split_observation(self._observation)

    def __call__(self, pilots: Complex, reflection: Complex, time_left: float) -> Single:
        """After a slot with those pilots and that φ, [B, D]."""
        elements, received, users, overall = self._parts
        compressed = np.arcsinh(pilots.view(float) * self._per_pilot).reshape(received.shape)
        np.maximum(np.minimum(compressed, LIMIT), -LIMIT, out=received)
        if self._layout.has_features:
            station, patterns = self._station, self._patterns
            proposal, estimator = station.proposal, station.estimator
            turns = np.exp(1j * proposal.phases)
            patterns[:, 0] = self._scrambled[estimator.slots % len(self._scrambled)]
            np.multiply(turns[:, 0], self._amplitude, out=patterns[:, 1])
            write_features(
                *(self._units, turns, reflection, estimator.doubts(patterns)),
                *(proposal.log_gain, proposal.values, station.precoding.rates),
                *(estimator.position_spread(), station.belief.error, elements, users, overall),
            )
            overall[:, _CLOCK] = self._is_active, math.log1p(estimator.slots) / 2, time_left
        return self._observation.copy()
