"""Evaluation, the paper's figures and the `active-ris` command.

`compare` and `run_suite` are imported on first use, which keeps `active-ris --help` quick.
Sweeps are in `ris_bench.sweep`.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ris_bench.comparison import compare
    from ris_bench.suite import SUITE, run_suite

__all__ = ["SUITE", "compare", "run_suite"]
_MODULES = {"SUITE": "suite", "compare": "comparison", "run_suite": "suite"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
