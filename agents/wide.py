"""A wide, random range of scenarios to train on, and named ones that are kept back from it."""

import math
from typing import Any

import numpy as np

from ris_env import Scenario
from ris_env.errors import check_choice, check_count
from ris_env.system.presets import PRESETS

_STREAMS = ("training", "validation")

_INSIDE: dict[str, dict[str, Any]] = {
    "0-dbm": {"bs_transmit_dbm": 0},
    "20-dbm": {"bs_transmit_dbm": 20},
    "crowded": {"num_antennas": 3, "num_users": 9, "num_elements": 48, "rician_factor": 1},
    "one-user": {"num_antennas": 2, "num_users": 1, "num_elements": 100, "ris_transmit_dbm": 5},
    "near-bs": {"ris_position": (15, 10), "max_gain_db": 30, "user_radius_m": 15},
    "tight-budget": {"max_gain_db": 55, "ris_transmit_dbm": 0, "num_antennas": 6},
    "strong-direct": {"direct_exponent": 2.8, "reference_loss_db": 32, "num_users": 7},
    "passive-1-bit": {"surface": "passive", "num_elements": 200, "phase_bits": 1},
    "all-impaired": {"phase_bits": 3, "element": "varactor", "csi_error_db": -15},
}
_OUTSIDE: dict[str, dict[str, Any]] = {
    "-15-dbm": {"bs_transmit_dbm": -15},
    "50-dbm": {"bs_transmit_dbm": 50},
    "elements-4": {"num_elements": 4},
    "elements-1024": {"num_elements": 1024, "ris_transmit_dbm": 20},
    "users-20": {"num_users": 20},
    "antennas-32": {"num_antennas": 32, "num_users": 16, "bs_transmit_dbm": 30},
    "one-antenna": {"num_antennas": 1, "bs_transmit_dbm": 30},
    "gain-80-db": {"max_gain_db": 80},
    "no-direct-link": {"direct_blockage_db": math.inf},
    "far-users": {"ris_position": (280, 20), "user_center": (300, 0), "user_radius_m": 10},
    "correlated": {"num_elements": 64, "ris_rows": 8, "element_spacing": 0.25, "rician_factor": 1},
    "weighted": {"user_weights": (4, 2, 1, 0.5)},
    "groups-of-4": {"num_elements": 64, "group_size": 4},
    "jiang-2021": PRESETS["jiang-2021"],
}
KEPT_BACK = {"inside": _INSIDE, "outside": _OUTSIDE}
"""The fields of scenarios that no shipped agent was trained or chosen on, by name: those within
the ranges of `wide_scenarios`, and those with at least one field beyond them."""


def wide_scenarios(count: int, seed: int = 0, stream: str = "training") -> tuple[Scenario, ...]:
    """Random sum-rate scenarios. Each depends on its index alone, so a longer list only adds.

    They have 2 to 16 antennas, 8 to 256 elements, 1 to 12 users and −5 to 40 dBm at the BS, with
    random positions, path loss and Rician factor. One in six has a passive surface, and the rest a
    gain limit of 15 to 65 dB and a budget of −5 to 30 dBm. Phases of 1 to 3 bits, the varactor and
    an estimation error of −20 to −5 dB each come to one in six as well.

    Args:
        stream: "training" or "validation", which share no scenario.
    """
    check_choice("stream", stream, _STREAMS)
    key = [check_count("seed", seed, 0), _STREAMS.index(stream)]
    indices = range(check_count("count", count))
    return tuple(_draw(np.random.default_rng([*key, index])) for index in indices)


def _draw(generator: np.random.Generator) -> Scenario:
    def uniform(low: float, high: float) -> float:
        return round(generator.uniform(low, high), 2)

    def log_uniform(low: float, high: float) -> float:
        return math.exp(generator.uniform(math.log(low), math.log(high)))

    def sometimes(**fields: Any) -> dict[str, Any]:
        return fields if generator.random() < 1 / 6 else {}

    distance = uniform(40, 150)
    radius = round(log_uniform(2, 20), 2)
    # Most surfaces stand near the users, where they help most.
    along = round(distance * (1 - 0.9 * generator.random() ** 2), 2)
    clear = math.sqrt(max((radius + 2) ** 2 - (distance - along) ** 2, 0))
    fields: dict[str, Any] = {
        "num_antennas": round(log_uniform(2, 16)),
        "num_elements": round(8 * 32 ** generator.beta(1.5, 2)),
        "num_users": round(generator.triangular(0.5, 3, 12.5)),
        "bs_transmit_dbm": round(generator.triangular(-5, 30, 40), 2),
        "rician_factor": round(log_uniform(0.5, 50), 2),
        "user_center": (distance, 0),
        "user_radius_m": radius,
        "ris_position": (along, round(clear + uniform(2, 20), 2)),
        "reference_loss_db": uniform(30, 45),
        "direct_exponent": uniform(2.8, 4.2),
        "bs_ris_exponent": uniform(2, 2.3),
        "ris_user_exponent": uniform(2, 2.3),
    }
    active = {"max_gain_db": uniform(15, 65), "ris_transmit_dbm": uniform(-5, 30)}
    fields |= sometimes(surface="passive") or active
    fields |= sometimes(rician_factor=0)
    fields |= sometimes(phase_bits=int(generator.integers(1, 4)))
    fields |= sometimes(element="varactor")
    fields |= sometimes(csi_error_db=uniform(-20, -5))
    return Scenario(**fields)
