"""Modules that have moved still import from where programs and saved models look for them."""

import importlib
import importlib.abc
import importlib.machinery
import sys
from types import ModuleType
from typing import Any

_RIS_ENV = {
    "atomic": "storage.atomic",
    "channel_files": "datasets.files",
    "channel_layout": "datasets.layout",
    "channel_loading": "datasets.loading",
    "channel_saving": "storage.channel_saving",
    "channels": "system.channels",
    "correlation": "model.correlation",
    "csi": "model.csi",
    "csi_models": "knowledge.csi_models",
    "design": "model.design",
    "estimation": "datasets.estimation",
    "file_format": "storage.file_format",
    "posterior": "knowledge.posterior",
    "sampling": "system.sampling",
    "scenario": "system.scenario",
    "scenario_checks": "system.scenario_checks",
    "scenario_file": "system.scenario_file",
    "scenario_values": "system.scenario_values",
    "splitting": "datasets.splitting",
    "statistics": "model.statistics",
    "wrappers": "envs.wrappers",
}
_BASELINES = {
    "bti_sdr": "paper.bti_sdr",
    "conic": "paper.conic",
    "joint_power": "joint.power",
    "kernels.mm_precoder": "paper.mm_precoder",
    "kernels.mm_problem": "paper.mm_problem",
    "kernels.mm_reflection": "paper.mm_reflection",
    "kernels.mm_squarem": "paper.mm_squarem",
    "mm": "paper.mm",
    "multistart": "joint.multistart",
    "sdp_models": "paper.sdp_models",
    "socp": "paper.socp",
    "socp_models": "paper.socp_models",
    "start": "paper.start",
}
_TO_RIS_ENV = ("kernels.ascent", "kernels.joint_rate")
_RIS_BENCH = {
    "comparison": "scoring.comparison",
    "contenders": "scoring.contenders",
    "evaluation": "scoring.evaluation",
    "learning_curve": "figures.learning_curve",
    "seeds": "running.seeds",
    "suite": "scoring.suite",
    "sweep_metrics": "scoring.samples",
    "sweep_points": "sweeps.points",
    "sweep_result": "results.result",
    "sweep_store": "sweeps.store",
    "tables": "results.tables",
    "workers": "running.workers",
}
_PACKAGES = {"ris_env": _RIS_ENV, "baselines": _BASELINES, "ris_bench": _RIS_BENCH}
MOVED = {
    f"{package}.{old}": f"{package}.{new}"
    for package, modules in _PACKAGES.items()
    for old, new in modules.items()
} | {f"baselines.{name}": f"ris_env.{name}" for name in _TO_RIS_ENV}


class Redirect(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Answers an old path with the very module of the new one."""

    def find_spec(self, name: str, *_: Any) -> importlib.machinery.ModuleSpec | None:  # type: ignore[override]
        return importlib.machinery.ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def moved_module(package: str, name: str) -> ModuleType:
    """For a package's `__getattr__`, so that `ris_env.design` needs no import of its own."""
    if f"{package}.{name}" not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return importlib.import_module(MOVED[f"{package}.{name}"])
