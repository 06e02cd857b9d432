"""Sweep a scenario field over solvers and trained agents."""

import itertools
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ris_bench.results.result import Result, refuse_existing_result
from ris_bench.sweeps.points import Point, join, summarise
from ris_bench.sweeps.store import Progress, run_saved
from ris_env import InputError, Scenario
from ris_env.errors import check_keywords
from ris_env.storage.atomic import PathLike
from ris_env.system.scenario_values import field_name


def sweep(
    field: str,
    values: Iterable[Any],
    contenders: Iterable[PathLike],
    *,
    scenario: Scenario | None = None,
    count: int = 500,
    seed: int = 0,
    csi_model: str = "prior",
    options: Mapping[str, Mapping[str, Any]] | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run every contender on the same `count` test channels at each value of `field`.

    Args:
        contenders: Solvers' names, shipped agents' names or agents' folders.
        options: Solver settings by contender, such as `{"mm": {"max_iterations": 50}}`.
        out: A folder for FIELD.json, .csv, .png and .pdf. Jobs are saved in its `points` folder
            as they finish, and a rerun continues from them.
        workers, scheduler: Where the jobs run; see `ris_bench.running.workers.run_jobs`.

    Returns:
        One row for each value and contender.
    """
    field, base, options = field_name(field), scenario or Scenario(), options or {}
    if not isinstance(base, Scenario):
        raise InputError(f"scenario must be a Scenario, not {type(base).__name__}")
    if not (isinstance(options, Mapping) and all(isinstance(x, Mapping) for x in options.values())):
        raise InputError(f"options must be like {{'mm': {{'tolerance': 1e-3}}}}, not {options!r}")
    scenarios = [base.replace(**{field: value}) for value in _listed("values", values)]
    names = list(dict.fromkeys(map(_name, _listed("contenders", contenders))))
    check_keywords("contender in options", options, names)
    if out is not None:
        refuse_existing_result(out, field, overwrite)

    plan = [
        Point(each, name, count, seed, csi_model, dict(options.get(name, {}))).jobs()
        for each in scenarios
        for name in names
    ]
    answers = iter(
        run_saved(
            list(itertools.chain(*plan)),
            None if out is None else Path(out, "points"),
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    )
    rows = []
    for jobs in plan:
        identity = jobs[0].identity
        labels = {name: identity[name] for name in ("contender", "task", "csi_model")}
        settings = " ".join(f"{name}={value}" for name, value in identity["options"].items())
        summary = summarise(join([next(answers) for _ in jobs]))
        rows.append({field: identity["scenario"][field], **labels, "options": settings, **summary})

    result = Result(field, base, int(seed), rows)
    if out is not None:
        from ris_bench.figures.drawing import save_picture
        from ris_bench.figures.own_sweep import draw_sweep

        save_picture(draw_sweep(result), result, out, overwrite)
        result.save(out, overwrite)
    return result


def _name(contender: object) -> str:
    if not isinstance(contender, str | os.PathLike):
        raise InputError(f"a contender is a name or a folder, not {type(contender).__name__}")
    return os.fspath(contender)


def _listed(name: str, entries: Iterable[Any]) -> list[Any]:
    if isinstance(entries, str) or not isinstance(entries, Iterable):
        raise InputError(f"{name} must be a list, not {entries!r}")
    if not (listed := list(entries)):
        raise InputError(f"{name} is empty")
    return listed
