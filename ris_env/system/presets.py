"""Published systems, as the fields in which each differs from the default scenario."""

from typing import Any

PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    # Jiang, Cheng and Yu, "Learning to Reflect and to Beamform", IEEE JSAC, 2021.
    "jiang-2021": {
        "num_antennas": 8,
        "num_elements": 100,
        "num_users": 3,
        "surface": "passive",
        "ris_rows": 10,
        "bs_position": (100.0, -100.0, 0.0),
        "bs_axis": (1.0, 0.0, 0.0),
        "ris_position": (0.0, 0.0, 0.0),
        "ris_axis": (0.0, 1.0, 0.0),
        "user_center": (20.0, 0.0, -20.0),
        "user_area_m": (30.0, 70.0),
        "bs_correlation": "none",
        "ris_correlation": "none",
        "reference_loss_db": 30.0,
        "direct_blockage_db": 2.6,  # Their direct links lose 32.6 dB at 1 m.
        "direct_exponent": 3.67,
        "bs_ris_exponent": 2.2,
        "ris_user_exponent": 2.2,
        "rician_factor": 10.0,
        "bs_transmit_dbm": 20.0,
        "noise_dbm": -85.0,
        "pilot_power_dbm": 15.0,
        "pilot_noise_dbm": -100.0,
    },
}
