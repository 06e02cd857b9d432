"""The speed and memory figures. Each is a ratio of two things measured in turns, in one run."""

from ris_bench.speed.catalogue import GROUPS, measure_speed

__all__ = ["GROUPS", "measure_speed"]
