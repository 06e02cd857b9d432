"""The fixed benchmark suite. Any change to its scenarios or channels needs a new version."""

from collections.abc import Callable

from ris_bench.results.result import Result
from ris_bench.results.tables import Row
from ris_bench.scoring import evaluation
from ris_bench.scoring.comparison import compare
from ris_bench.scoring.evaluation import Contenders
from ris_env import ENVIRONMENTS, InputError, Scenario
from ris_env.envs.registration import environment_id
from ris_env.errors import check_choice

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
    count: int = 500,
    seed: int = 0,
    csi_model: str = "prior",
    advance: Callable[[int], None] | None = None,
) -> Result:
    """`compare` on every case. The suite proper has the default `count`, `seed` and `csi_model`.

    A contender that cannot serve a case gets a row with the reason under `skipped`.

    Args:
        env_id: Whether objects with `predict` refine or act directly; each case sets the task.
        advance: Called with 1 after each case.
    """
    check_choice("environment", env_id, ENVIRONMENTS)
    named = evaluation.by_name(contenders)
    ids = {
        name: environment_id(task, ENVIRONMENTS[env_id]["control"])
        for name, (task, _) in SUITE.items()
    }
    refusals = {
        name: _refusals(contender, ids, csi_model, seed) for name, contender in named.items()
    }
    for reasons in refusals.values():
        if len(reasons) == len(SUITE):
            raise InputError(reasons["default"])

    rows: list[Row] = []
    for case, (_, scenario) in SUITE.items():
        able = {name: one for name, one in named.items() if case not in refusals[name]}
        result = compare(
            able, scenario, env_id=ids[case], count=count, seed=seed, csi_model=csi_model
        )
        skipped = [{"contender": k, "skipped": v[case]} for k, v in refusals.items() if case in v]
        rows += [{"case": case, **row} for row in result.rows + skipped]
        if advance:
            advance(1)
    return Result(f"suite-v{SUITE_VERSION}", Scenario(), seed, rows)


def _refusals(contender: object, ids: dict[str, str], csi_model: str, seed: int) -> dict[str, str]:
    reasons = {}
    for case, (_, scenario) in SUITE.items():
        try:
            evaluation.make_decider(contender, scenario, ids[case], csi_model, seed)
        except InputError as error:
            reasons[case] = str(error)
    return reasons
