"""What is compared with what, and the target of each figure."""

import functools
import statistics
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from threadpoolctl import threadpool_limits

from ris_bench.results.tables import Row
from ris_bench.running.meters import Stopwatch
from ris_bench.speed import workloads
from ris_bench.speed.workloads import Workload
from ris_env import ENVIRONMENTS, InputError, Scenario
from ris_env.errors import check_choice, check_count
from ris_env.tasks import find_task

_STEP_TARGETS: dict[str, list[tuple[dict[str, Any], float | None]]] = {
    "ActiveRIS-v0": [({}, 2)],
    "ActiveRIS-Pilots-v0": [
        ({"estimator": "last"}, 10),
        ({"estimator": "lmmse"}, 50),
        ({"estimator": "bayes"}, 300),
    ],
    "ActiveRIS-Traffic-v0": [({}, 25)],
}
"""The options under which a step is timed, each with its target in steps of Pendulum."""
_FIRST_STEP = """
import gymnasium, ris_env
env = gymnasium.make("ActiveRIS-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
"""
_LARGE = """
import tempfile
import agents, baselines, ris_env
from ris_bench.running.meters import peak_memory_bytes
scenario = ris_env.Scenario(
    num_elements=1024, num_antennas=64, num_users=16, bs_power_w=15, ris_power_w=1
)
recipe = agents.tuned_recipe("ppo").replace(steps=8192, evaluations=1)
with tempfile.TemporaryDirectory() as folder:
    agents.train(agents.Run(recipe, scenarios=(scenario,)), folder)
assert baselines.solve("joint", scenario.sample(2).csi()).feasible.all()
print(peak_memory_bytes())
"""


def time_ratio(
    top: Workload, bottom: Workload, repeats: int, clock: Callable[[], float] = time.thread_time
) -> float:
    """The median over turns of the time for an item of `top` over that for one of `bottom`."""
    top(), bottom()
    turns = (_seconds_each(top, clock) / _seconds_each(bottom, clock) for _ in range(repeats))
    return statistics.median(turns)


def _seconds_each(workload: Workload, clock: Callable[[], float]) -> float:
    watch = Stopwatch(clock)
    count = workload()
    return watch.seconds() / count


def _peak_bytes(make: Callable[[], Workload]) -> int:
    tracemalloc.start()
    try:
        make()()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _row(
    figure: str, value: float, unit: str, target: float | None = None, floor: bool = False
) -> Row:
    row: Row = {"figure": figure, "value": value, "unit": unit}
    if target is None:
        return row
    met = value >= target if floor else value <= target
    return row | {"target": f"{'≥' if floor else '≤'} {target:g}", "met": "yes" if met else "no"}


def _in_units(
    figure: str,
    workload: Workload,
    repeats: int,
    target: float | None = None,
    clock: Callable[[], float] = time.thread_time,
) -> Row:
    unit = workloads.steps("Pendulum-v1", 2000, 0)
    ratio = time_ratio(workload, unit, repeats, clock)
    unit_seconds = statistics.median(_seconds_each(unit, clock) for _ in range(3))
    return _row(figure, ratio, "Pendulum steps", target) | {"ms": 1e3 * ratio * unit_seconds}


def _environments(scenario: Scenario, seed: int, repeats: int) -> Iterator[Row]:
    """Each id has its own default scenario, with the user's changes."""
    default = vars(Scenario())
    fields = {name: value for name, value in vars(scenario).items() if value != default[name]}
    for name in ENVIRONMENTS:
        main = name == "ActiveRIS-v0"
        for options, target in _STEP_TARGETS.get(name, [({}, None)]):
            label = " ".join([name, *(f"{key}={value}" for key, value in options.items())])
            try:
                single = workloads.steps(name, 2048 if main else 256, seed, **fields, **options)
            except InputError as error:
                warnings.warn(f"{label} is left out: {error}", stacklevel=2)
                break
            yield _in_units(
                f"{label}, a step", single, repeats if main else min(repeats, 5), target
            )
        else:
            width = 16 if find_task(ENVIRONMENTS[name]["task"]).over_time else 256
            wide = workloads.vector_steps(name, width, seed, **fields)
            figure = f"{name}, {width} wide, a copy's step"
            yield _in_units(figure, wide, repeats if main else 1, 0.2 if main else None)


def _solvers(scenario: Scenario, seed: int, repeats: int) -> Iterator[Row]:
    cases = (
        ("joint", 32, 150),
        ("mm", 4, 5000),
        ("gradient", 256, None),
        ("joint-power", 16, None),
    )
    for name, count, target in cases:
        try:
            solves = workloads.solves(name, scenario, count, seed)
            yield _in_units(f"{name}, a channel", solves, repeats, target, time.process_time)
        except InputError as error:
            warnings.warn(f"{name} is left out: {error}", stacklevel=2)
    one, two = (workloads.solves("joint", scenario, 128, seed, threads=n) for n in (1, 2))
    speedup = time_ratio(one, two, repeats, time.perf_counter)
    yield _row("joint, two threads", speedup, "× one thread", 1.7, floor=True)


def _scaling(scenario: Scenario, seed: int, repeats: int) -> Iterator[Row]:
    budget = {"ris_power_w": 1} if scenario.ris_transmit_dbm is None else {}
    sizes = [scenario.replace(num_elements=m, **budget) for m in (1000, 100)]
    makers: dict[str, Any] = {
        "a step": lambda each: workloads.steps("ActiveRIS-v0", 512, seed, scenario=each),
        "a joint evaluation": lambda each: workloads.evaluations(each, 500, seed),
    }
    for name, make in makers.items():
        large, small = map(make, sizes)
        yield _row(f"time of {name}, M=1000", time_ratio(large, small, repeats), "× M=100", 12)
        more, less = (_peak_bytes(functools.partial(make, each)) for each in sizes)
        yield _row(f"memory of {name}, M=1000", more / less, "× M=100", 12)


def _start(scenario: Scenario, seed: int, repeats: int) -> Iterator[Row]:
    ours, theirs = map(workloads.process, (_FIRST_STEP, "import gymnasium, scipy.linalg, numba"))
    ratio = time_ratio(ours, theirs, min(repeats, 7), time.perf_counter)
    yield _row("import and first step", ratio, "× importing the libraries", 1.5)


def _large(scenario: Scenario, seed: int, repeats: int) -> Iterator[Row]:
    printed = subprocess.run([sys.executable, "-c", _LARGE], check=True, stdout=subprocess.PIPE)
    yield _row("train and solve, M=1024, N=64, K=16", int(printed.stdout) / 1e9, "GB at peak", 2)


def _conic(scenario: Scenario, seed: int, repeats: int) -> Iterator[Row]:
    slow, fast = (
        workloads.solves(name, scenario, n, seed)
        for name, n in (("bti-sdr", 1), ("joint-power", 32))
    )
    ratio = time_ratio(slow, fast, 1, time.process_time)
    yield _row("bti-sdr, a channel", ratio, "× joint-power", 1000, floor=True)


GROUPS = {
    "environments": _environments,
    "solvers": _solvers,
    "scaling": _scaling,
    "start": _start,
    "large": _large,
    "conic": _conic,
}


def measure_speed(group: str, scenario: Scenario, seed: int = 0, repeats: int = 15) -> list[Row]:
    """The figures of one of `GROUPS`. The targets are meant for the default scenario."""
    check_choice("group", group, GROUPS)
    with threadpool_limits(1):
        return list(GROUPS[group](scenario, seed, check_count("repeats", repeats)))
