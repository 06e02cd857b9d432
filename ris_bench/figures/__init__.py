"""The paper's figures, and the calibration of its power formula."""

from ris_bench.figures.catalogue import FIGURES, make_figures
from ris_bench.figures.effort import FULL, QUICK, Effort
from ris_bench.figures.headlines import headlines

__all__ = ["FIGURES", "FULL", "QUICK", "Effort", "headlines", "make_figures"]
