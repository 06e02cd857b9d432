"""The true channels slot after slot, and the pilots that the BS receives through them."""

import dataclasses
import math

import numpy as np

from ris_env.arrays import Complex, Real
from ris_env.kernels.slot import age, true_outcome
from ris_env.model.motion import metres_per_slot, slot_correlation, walk
from ris_env.model.statistics import Statistics, direct_gain
from ris_env.system.channels import Channels
from ris_env.system.sampling import quick_normals

BLOCK = 32
"""The slots that are simulated at once. Nothing here depends on an action, so it can run ahead."""


class MovingChannels:
    """The first slot has the given channels. H stays, and each line of sight follows its user.

    The direct links and the scattered part of h_r,k age by x ← ρx + √(1 − ρ²)·w.

    Args:
        generators: One for each channel, so that none depends on its batch.

    Attributes:
        slot: The current one, from 0.
        speed_kmh: [B, K].
    """

    def __init__(self, channels: Channels, generators: list[np.random.Generator]) -> None:
        self._first, self._generators = channels, generators
        self._scenario = scenario = channels.scenario
        low, high = scenario.speed_range_kmh
        draws = [generator.random((2, scenario.num_users)) for generator in generators]
        pace, turns = np.stack(draws, axis=1)
        self.speed_kmh, self._heading = low + (high - low) * pace, np.exp(1j * math.tau * turns)
        self.slot, self._noises_w = 0, (scenario.noise_w, scenario.ris_noise_w)
        self._fill_block()

    def advance(self) -> None:
        """Go on to the next slot."""
        self.slot += 1
        if self.slot % BLOCK == 0:
            self._fill_block()

    @property
    def channels(self) -> Channels:
        """Of the current slot."""
        if not self._scenario.users_move:
            return self._first
        index, positions = self.slot % BLOCK, self._positions[self.slot % BLOCK].copy()
        return dataclasses.replace(
            self._first,
            direct=self._direct_rows[index].conj(),
            ris_to_user=self._ris_rows[index].conj(),
            statistics=Statistics.from_geometry(self._scenario, positions),
            user_positions=positions,
        )

    def rows(self, reflection: Complex) -> Complex:
        """e_k = h_kᴴ + φᵀG_k, [B, K, N]."""
        index = self.slot % BLOCK
        reflected = (self._ris_rows[index] * reflection[:, None]) @ self._first.bs_to_ris
        return self._direct_rows[index] + reflected

    def pilots(self, reflection: Complex) -> Complex:
        """e_k in the BS's noise and the surface's amplified noise, [B, K, N]."""
        index = self.slot % BLOCK
        reflected = (self._noisy_ris_rows[index] * reflection[:, None]) @ self._first.bs_to_ris
        return self._noisy_direct_rows[index] + reflected

    def outcome(self, reflection: Complex, precoder: Complex) -> tuple[Real, Real]:
        """The true rates [B, K], and the watts that the BS and the surface radiate, [2, B]."""
        index, (count, _, users) = self.slot % BLOCK, precoder.shape
        rates, powers_w = np.empty((count, users)), np.empty((2, count))
        links = self._direct_rows[index], self._ris_rows[index], self._first.bs_to_ris @ precoder
        true_outcome(*links, reflection, precoder, *self._noises_w, rates, powers_w)
        if self._scenario.surface != "active":
            powers_w[1] = 0
        return rates, powers_w

    def _fill_block(self) -> None:
        scenario, first = self._scenario, self._first
        if scenario.users_move:
            self._move()
        elif not self.slot:
            links = first.direct, first.ris_to_user
            self._direct_rows, self._ris_rows = (
                x.conj()[None].repeat(BLOCK, axis=0) for x in links
            )
        self._noisy_direct_rows = self._in_noise(self._direct_rows, scenario.pilot_noise_w)
        self._noisy_ris_rows = self._in_noise(self._ris_rows, scenario.ris_noise_w)

    def _in_noise(self, rows: Complex, noise_w: float) -> Complex:
        if not noise_w:
            return rows
        noisy = self._normals(rows.shape[-1])
        parts = noisy.view(float)
        parts *= math.sqrt(noise_w / self._scenario.pilot_energy_w / 2)
        return np.add(noisy, rows, out=noisy)

    def _normals(self, size: int) -> Complex:
        """CN(0, 2), [BLOCK, B, K, size]."""
        shape = BLOCK, 1, self._scenario.num_users, size
        draws = [quick_normals(generator, *shape) for generator in self._generators]
        return np.concatenate(draws, axis=1) if len(draws) > 1 else draws[0]

    def _move(self) -> None:
        """Fill in h_kᴴ and h_r,kᴴ for the block that begins with this slot."""
        scenario, first = self._scenario, self._first
        assert first.user_positions is not None
        slots = self.slot + np.arange(BLOCK)[:, None, None]
        distances = slots * metres_per_slot(scenario, self.speed_kmh)
        self._positions = walk(scenario, first.user_positions, self._heading, distances)
        flat = self._positions.reshape(-1, *self._positions.shape[2:])
        known = Statistics.from_geometry(scenario, flat)
        mean = known.ris_to_user_mean.reshape(*distances.shape, -1).conj()
        direct_scale = np.sqrt(direct_gain(scenario, self._positions))
        ris_scale = np.sqrt(known.ris_to_user_variance).reshape(distances.shape)
        if not self.slot:
            self._fading = (
                first.direct.conj() / (direct_scale[0, ..., None] + 1e-150),
                (first.ris_to_user.conj() - mean[0]) / (ris_scale[0, ..., None] + 1e-150),
            )

        direct, scattered = self._normals(scenario.num_antennas), self._normals(mean.shape[3])
        if (root := scenario.ris_correlation_root) is not None:
            scattered = scattered @ root
        kept = slot_correlation(scenario, self.speed_kmh)
        age(kept, direct_scale, self._fading[0], direct)
        age(kept, ris_scale, self._fading[1], scattered)
        self._direct_rows, self._ris_rows = direct, np.add(scattered, mean, out=scattered)
