"""The best objective that is known for each channel of the suite's static cases."""

from ris_bench.scoring.best_known.records import best_known

__all__ = ["best_known"]
