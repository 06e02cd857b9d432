"""Drawing users and correlated Rician fading."""

import numpy as np

from ris_env import limits
from ris_env.arrays import Complex, Real, squared
from ris_env.channels import Channels
from ris_env.errors import check_choice, check_count
from ris_env.scenario import Scenario
from ris_env.statistics import Statistics, path_gain

STREAMS = ("test", "validation", "training")


def sample_channels(scenario: Scenario, count: int, seed: int, start: int, stream: str) -> Channels:
    """See `Scenario.sample`."""
    count = check_count("count", count)
    seed, start = check_count("seed", seed, 0), check_count("start", start, 0)
    check_choice("stream", stream, STREAMS)
    limits.check_batch(count, scenario.channel_bytes, "draw it in parts, with start=")
    normals = np.empty((count, _num_normals(scenario)))
    for index, row in enumerate(normals, start):
        # Environments seed with no spawn key, which keeps these streams apart from theirs.
        sequence = np.random.SeedSequence(seed, spawn_key=(STREAMS.index(stream), index))
        np.random.default_rng(sequence).standard_normal(out=row)
    return _realise(scenario, normals.view(complex))


def draw_channels(scenario: Scenario, count: int, generator: np.random.Generator) -> Channels:
    """The next `count` realisations of a generator."""
    normals = generator.standard_normal((count, _num_normals(scenario)))
    return _realise(scenario, normals.view(complex))


def _num_normals(scenario: Scenario) -> int:
    antennas, elements, users = scenario.num_antennas, scenario.num_elements, scenario.num_users
    return 2 * (users + users * antennas + elements * (antennas + users))


def _realise(scenario: Scenario, normals: Complex) -> Channels:
    """Turn CN(0, 2) draws into channels.

    They are used element by element, so a sweep over M keeps the users, the direct links and the
    first elements' fading.
    """
    count, antennas, users = len(normals), scenario.num_antennas, scenario.num_users
    placing, direct, surface = np.split(normals, [users, users + users * antennas], axis=1)
    surface = surface.reshape(count, scenario.num_elements, antennas + users)

    positions = _place_users(scenario, placing)
    distances = np.linalg.norm(positions - scenario.bs_position, axis=-1)
    direct_gain = path_gain(scenario, distances, scenario.direct_exponent)
    direct_gain *= 10 ** (-scenario.direct_blockage_db / 10)
    direct = np.sqrt(direct_gain / 2)[..., None] * direct.reshape(count, users, antennas)

    if (root := scenario.ris_correlation_root) is not None:
        surface = root @ surface
    bs_to_ris, ris_to_user = surface[..., :antennas], surface[..., antennas:].swapaxes(1, 2)
    if (root := scenario.bs_correlation_root) is not None:
        bs_to_ris = bs_to_ris @ root

    known = Statistics.from_geometry(scenario, positions)
    bs_to_ris = np.sqrt(known.bs_to_ris_variance / 2)[:, None, None] * bs_to_ris
    bs_to_ris += known.bs_to_ris_mean
    ris_to_user = np.sqrt(known.ris_to_user_variance / 2)[..., None] * ris_to_user
    ris_to_user = known.ris_to_user_mean + ris_to_user
    return Channels(scenario, direct, bs_to_ris, ris_to_user, known, positions)


def _place_users(scenario: Scenario, normals: Complex) -> Real:
    """Uniform in the disc: 1 − exp(−|z|²/2) and the angle of z are independent and uniform."""
    if scenario.user_positions is not None:
        return np.tile(scenario.user_positions, (len(normals), 1, 1))
    power = squared(normals)
    offset = scenario.user_radius_m * np.sqrt(-np.expm1(-power / 2) / power) * normals
    return np.stack([offset.real, offset.imag], axis=-1) + scenario.user_center
