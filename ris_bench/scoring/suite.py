"""The fixed benchmark suite. Any change to its scenarios or channels needs a new version."""

from collections.abc import Callable, Mapping
from typing import Any

from ris_bench.results.result import Result
from ris_bench.results.tables import Row
from ris_bench.scoring import evaluation
from ris_bench.scoring.comparison import compare, loaded
from ris_bench.scoring.contenders import Contender
from ris_bench.scoring.evaluation import Contenders
from ris_bench.scoring.notes import notes_in_result, notes_on
from ris_bench.scoring.stage import Stage
from ris_env import ENVIRONMENTS, InputError, Scenario
from ris_env.envs.registration import checked_id, environment_id

SUITE_VERSION = 1
SUITE = {
    "default": ("rate", Scenario()),
    "rayleigh": ("rate", Scenario(rician_factor=0)),
    "binding-budget": ("rate", Scenario(max_gain_db=60)),
    "elements-16": ("rate", Scenario(num_elements=16)),
    "elements-64": ("rate", Scenario(num_elements=64)),
    "elements-256": ("rate", Scenario(num_elements=256, ris_power_w=1)),
    "users-2": ("rate", Scenario(num_users=2)),
    "users-6": ("rate", Scenario(num_users=6)),
    "power": ("power", Scenario()),
}
"""Each case's task and scenario."""

RATE_SCENARIOS = tuple(scenario for task, scenario in SUITE.values() if task == "rate")


def run_suite(
    contenders: Contenders,
    *,
    env_id: str = "ActiveRIS-v0",
    env_options: Mapping[str, Any] | None = None,
    count: int = 500,
    seed: int = 0,
    csi_model: str = "prior",
    advance: Callable[[int], None] | None = None,
) -> Result:
    """`compare` on every case. The suite proper has the default `count`, `seed` and `csi_model`.

    A contender that cannot serve a case gets a row with the reason under `skipped`.

    Args:
        env_id, env_options: For a policy that has no environment of its own; each case sets the
            task.
        advance: Called with 1 after each case.
    """
    named = evaluation.by_name(contenders)
    if fields := (env_options or {}).keys() & Scenario.__dataclass_fields__:
        raise InputError(f"the suite is fixed, and takes no {min(fields)}")
    stages = {}
    for case, (task, scenario) in SUITE.items():
        own_id = environment_id(task, ENVIRONMENTS[checked_id(env_id)]["control"])
        options = {**(env_options or {}), "task": task}
        stages[case] = Stage.around([], scenario, own_id, options, csi_model, seed)
    ready = loaded(named)[0]
    refusals = {name: _refusals(one, stages) for name, one in ready.items()}
    for reasons in refusals.values():
        if len(reasons) == len(SUITE):
            raise InputError(reasons["default"])

    rows: list[Row] = []
    for case, stage in stages.items():
        able = {name: one for name, one in named.items() if case not in refusals[name]}
        where: dict[str, Any] = {"env_id": stage.env_id, "env_options": stage.env_options}
        with notes_in_result():
            result = compare(able, stage.scenario, **where, count=count, seed=seed)
        skipped = [{"contender": k, "skipped": v[case]} for k, v in refusals.items() if case in v]
        rows += [{"case": case, **row} for row in result.rows + skipped]
        if advance:
            advance(1)
    notes = [text for name, one in ready.items() for text in notes_on(name, one, {})]
    return Result(f"suite-v{SUITE_VERSION}", Scenario(), seed, rows, notes=notes)


def _refusals(contender: Contender, stages: dict[str, Stage]) -> dict[str, str]:
    reasons = {}
    for case, stage in stages.items():
        try:
            if contender.trained and contender.trained.task != stage.task.name:
                raise InputError(f"it was trained for the {contender.trained.task} task")
            contender.enter(stage)
        except InputError as error:
            reasons[case] = str(error)
    return reasons
