"""Running contenders on the same channels, chunk by chunk, and keeping each channel's metrics."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import gymnasium
import numpy as np

from agents.playing import play
from baselines.registry import SOLVERS, name_for_task
from ris_bench.running.workers import run_jobs
from ris_bench.scoring.contenders import Decider, prepare
from ris_bench.scoring.samples import MAX_COUNT, Samples, join, measure, outage_judge
from ris_env import ENVIRONMENTS, Channels, Design, InputError, Scenario, limits, outage_probability
from ris_env.arrays import Real
from ris_env.errors import check_count

Contenders = Iterable[Any] | Mapping[str, Any]
_MOST_AT_ONCE = 250


def by_name(contenders: Contenders) -> dict[str, Any]:
    """Each contender under the name that tables show."""
    if isinstance(contenders, Mapping):
        return {str(name): contender for name, contender in contenders.items()}
    if isinstance(contenders, str) or not isinstance(contenders, Iterable):
        contenders = [contenders]
    named: dict[str, Any] = {}
    for contender in contenders:
        if isinstance(contender, str | os.PathLike):
            named[os.fspath(contender)] = contender
        else:
            name = getattr(contender, "__name__", type(contender).__name__)
            named[f"{name} {len(named) + 1}" if name in named else name] = contender
    return named


def label(name: str, contender: Any, task: str) -> str:
    """`name`, but "joint" on the power task is shown as "joint-power"."""
    is_solver = isinstance(contender, str) and name == contender and name in SOLVERS
    return name_for_task(name, task) if is_solver else name


def make_decider(
    contender: Any, scenario: Scenario, env_id: str, csi_model: str, seed: int
) -> Decider:
    """Check and load a contender.

    Args:
        contender: A name or a folder, an object with `predict` for `env_id`, or a function or
            class that makes such an object from an environment.
    """
    task = ENVIRONMENTS[env_id]["task"]
    if isinstance(contender, str | os.PathLike):
        return prepare(os.fspath(contender), scenario, task=task, csi_model=csi_model, seed=seed)
    if hasattr(contender, "stored"):  # An `Agent` knows its own environment.
        if contender.stored.task != task:
            raise InputError(f"this agent was trained for the {contender.stored.task} task")
        agent = type(contender)(contender.stored, scenario)
        return lambda channels: agent.decide(channels, csi_model, seed)

    space = getattr(contender, "observation_space", None)
    options: Any = {"observation": "csi"} if isinstance(space, gymnasium.spaces.Dict) else {}
    env: Any = gymnasium.make(env_id, scenario=scenario, csi_model=csi_model, **options)
    is_factory = isinstance(contender, type) or not hasattr(contender, "predict")
    policy = contender(env) if is_factory and callable(contender) else contender
    if not hasattr(policy, "predict"):
        raise InputError(f"{type(policy).__name__} has no predict method")
    if hasattr(policy, "solution"):
        raise InputError(f"an OraclePolicy reads its own environment; compare {policy.name!r}")
    space = getattr(policy, "observation_space", env.observation_space)
    if _shapes(space) != _shapes(env.observation_space):
        raise InputError(
            f"this policy takes observations of shape {_shapes(space)}, but {env_id} at "
            f"{scenario.sizes} gives {_shapes(env.observation_space)}"
        )
    return lambda channels: play(policy, env.unwrapped.settings, channels, seed)


def _shapes(space: Any) -> Any:
    is_dict = isinstance(space, gymnasium.spaces.Dict)
    return {name: part.shape for name, part in space.items()} if is_dict else space.shape


def unseen_channels(scenario: Scenario, count: int, seed: int) -> Iterator[Channels]:
    """The first `count` channels of the test stream, in chunks."""
    for part in _chunks(check_count("count", count, 1, MAX_COUNT), scenario):
        yield scenario.sample(part.stop - part.start, seed, start=part.start)


def in_chunks(channels: Channels) -> Iterator[Channels]:
    """Given channels, cut like `unseen_channels`."""
    return (channels[part] for part in _chunks(len(channels), channels.scenario))


def _chunks(count: int, scenario: Scenario) -> Iterator[slice]:
    return limits.chunks(count, max(scenario.channel_bytes, limits.CHUNK_BYTES // _MOST_AT_ONCE))


def user_outage(channels: Channels, csi_model: str, design: Design) -> Real:
    """Each user's outage, [B, K]."""
    return outage_probability(outage_judge(channels, channels.csi(csi_model)), design)


def evaluate(
    deciders: Mapping[str, Decider],
    batches: Iterable[Channels],
    task: str,
    csi_model: str,
    advance: Callable[[int], None] | None = None,
) -> dict[str, Samples]:
    """Each contender's metrics on each channel, with its CPU `seconds` on one thread."""
    parts: dict[str, list[Samples]] = {name: [] for name in deciders}

    def run(job: tuple[str, Channels]) -> Samples:
        name, channels = job
        if not parts[name]:
            deciders[name](channels[0])  # Loading and compiling are no part of a decision.
        started = time.process_time()
        design = deciders[name](channels)
        seconds = np.full(len(channels), (time.process_time() - started) / len(channels))
        return measure(task, channels, csi_model, design) | {"seconds": seconds}

    for channels in batches:
        names = list(deciders)
        for index, samples in run_jobs(run, [(name, channels) for name in names], workers=1):
            parts[names[index]].append(samples)
            if advance:
                advance(len(channels))
    return {name: join(own) for name, own in parts.items()}
