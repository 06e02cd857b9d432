"""Agents against the oracles, on the same unseen channels."""

import math
from collections.abc import Callable

import numpy as np

from ris_bench.results.result import Result
from ris_bench.results.tables import Row, mean_interval
from ris_bench.scoring import evaluation
from ris_bench.scoring.evaluation import Contenders
from ris_bench.scoring.samples import Samples
from ris_env import ENVIRONMENTS, Channels, InputError, Scenario
from ris_env.arrays import Real
from ris_env.envs.settings import Settings
from ris_env.errors import check_choice, check_count
from ris_env.tasks import find_task
from ris_env.tasks.task import mean


def compare(
    contenders: Contenders,
    scenario: Scenario | None = None,
    *,
    env_id: str = "ActiveRIS-v0",
    count: int = 500,
    seed: int = 0,
    csi_model: str = "prior",
    channels: Channels | None = None,
    against: str | None = None,
    advance: Callable[[int], None] | None = None,
) -> Result:
    """One row for each contender. `random` and `joint` always take part, as the two ends.

    Args:
        contenders: A list, or a dict by name, of solvers' names, shipped agents' names, agents'
            folders, objects with `predict`, and functions that make one from an environment.
        env_id: It sets the task, and is the environment that objects with `predict` play.
        channels: Your own, in place of `count` channels of the scenario's test stream.
        against: A contender; each row then has its paired `difference` from that one.
        advance: Called with a number of channels each time that a contender has done them.
    """
    check_choice("environment", env_id, ENVIRONMENTS)
    seed, task = check_count("seed", seed, 0), ENVIRONMENTS[env_id]["task"]
    settings = Settings.from_keywords(scenario=scenario, channels=channels, csi_model=csi_model)
    named = with_references(contenders, task)
    if against is not None:
        against = evaluation.label(against, against, task)
        check_choice("contender", against, named)
    deciders = {}
    for name, contender in named.items():
        try:
            arguments = (settings.scenario, env_id, csi_model, seed)
            deciders[name] = evaluation.make_decider(contender, *arguments)
        except InputError as error:
            raise InputError(str(error) if name in str(error) else f"{name}: {error}") from None
    if channels is None:
        batches = evaluation.unseen_channels(settings.scenario, count, seed)
    else:
        batches = evaluation.in_chunks(settings.adopt(channels))
    samples = evaluation.evaluate(deciders, batches, task, csi_model, advance)
    rows = [row | {"csi_model": csi_model} for row in summarise(samples, task, against)]
    return Result("comparison", settings.scenario, seed, rows)


def with_references(contenders: Contenders, task: str) -> dict[str, object]:
    """The contenders by label, after `random` and before `joint`."""
    floor, yardstick = find_task(task).floor, find_task(task).yardstick
    named = {evaluation.label(k, v, task): v for k, v in evaluation.by_name(contenders).items()}
    for name in (floor, yardstick):
        own = named.pop(name, name)
        if not isinstance(own, str) or evaluation.label(own, own, task) != name:
            raise InputError(f"the name {name!r} belongs to a reference solver; choose another")
    return {floor: floor, **named, yardstick: yardstick}


def summarise(samples: dict[str, Samples], task: str, against: str | None = None) -> list[Row]:
    """The rows of a comparison, from `evaluation.evaluate`."""
    judge, rows = find_task(task), []
    for name, own in samples.items():
        row: Row = {"contender": name}
        for metric in ("objective", judge.headline):
            row |= _with_interval(metric, own[metric])
        row |= judge.columns(own, samples[judge.floor], samples[judge.yardstick])
        if against is not None:
            row |= _with_interval("difference", own["objective"] - samples[against]["objective"])
        row |= {
            "feasible": mean(own["feasible"]),
            "ms_per_decision": 1e3 * mean(own["seconds"]),
            "channels": len(own["feasible"]),
        }
        rows.append({k: None if _is_undefined(v) else v for k, v in row.items()})
    return rows


def _with_interval(name: str, values: Real) -> Row:
    return dict(zip((name, f"{name}_ci95"), mean_interval(values[~np.isnan(values)]), strict=True))


def _is_undefined(value: object) -> bool:
    return isinstance(value, float) and not math.isfinite(value)
