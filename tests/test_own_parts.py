"""A part in the user's own file is served by every command, in workers too."""

import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import baselines
import ris_env
from ris_bench.cli import main
from ris_bench.scoring.loading import run_file
from ris_bench.sweep import sweep
from ris_env import Scenario

TOY = Path(__file__).with_name("toy_task.py")
SMALL = Scenario(num_elements=8, num_users=2)
FLAGS = "--set num_elements=8 --set num_users=2"
OWN = """import ris_env
PRICE = {}
ris_env.register_objective("priced", lambda x: x.rates.sum(axis=1) - PRICE * x.bs_power_w)
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, plugin):
        status = main([*line.split(), *FLAGS.split(), "--plugin", str(plugin), "--json"])
        printed = capsys.readouterr()
        assert status == 0, printed.err
        return json.loads(printed.out)

    return run


def test_a_toy_task_has_an_environment_training_a_comparison_and_a_sweep(run):
    run_file(TOY)
    env = gymnasium.make("Frugal-v0", scenario=SMALL)
    env.reset(options={"channels": SMALL.sample(1)})
    _, reward, _, _, info = env.step(baselines.OraclePolicy("quiet", env).predict(None)[0])
    least = baselines.solve("quiet", SMALL.sample(4).csi()).objective
    assert (reward, info["cost"]) == (pytest.approx(-least[0], rel=1e-4), 0)

    short = "--steps 64 --option num_envs=4 --option batch_size=32 --option evaluations=1"
    run(f"train ppo --env Frugal-v0 {short} --out agent", TOY)
    rows = run("compare agent --count 4", TOY)
    assert [row["contender"] for row in rows] == ["loud", "agent", "quiet"]
    assert rows[0]["objective"] == pytest.approx(SMALL.bs_budget_w)
    assert (rows[2]["objective"], rows[2]["gap_closed"]) == (pytest.approx(least.mean()), 1)
    assert run("solve quiet --count 4", TOY)[0]["objective"] == pytest.approx(least.mean())

    rows = run("sweep noise_dbm --values=-80,-90 --with quiet --count 4 --workers 2", TOY)
    assert rows[0]["objective"] == pytest.approx(least.mean())
    assert rows[1]["objective"] < rows[0]["objective"]


def test_an_edit_to_a_plugin_retires_its_saved_points(run, tmp_path):
    line = "sweep noise_dbm --values=-80 --with random --set objective=priced --count 3 --workers 1"
    found = []
    for price in (0, 1, 1):
        (tmp_path / "own.py").write_text(OWN.format(price))
        found.append(run(f"{line} --overwrite", "own.py")[0]["objective"])
    assert found[0] > found[1] == found[2]
    assert len(list(Path("runs/sweeps/points").iterdir())) == 2


def test_a_change_to_an_objectives_closure_retires_its_saved_points(tmp_path):
    def mean_at(scale):
        ris_env.register_objective("scaled", lambda outcome: scale * outcome.rates.sum(axis=1))
        settings = {"scenario": SMALL.replace(objective="scaled"), "count": 2, "workers": 1}
        result = sweep(
            "num_users", [2], ["random"], **settings, out=tmp_path / "a.csv", overwrite=True
        )
        return result.rows[0]["objective"]

    assert mean_at(np.float64(2)) == pytest.approx(2 * mean_at(np.float64(1)))


def test_variants_are_lines_of_one_sweep(run):
    variants = (
        "--variant surface=passive --variant ideal: --variant coarse:phase_bits=1,group_size=2"
    )
    rows = run(f"sweep bs_transmit_dbm --values 20,30 --count 1e1 --workers 1 {variants}", TOY)
    fields = {
        "surface=passive": {"surface": "passive"},
        "ideal": {},
        "coarse": {"phase_bits": 1, "group_size": 2},
    }
    assert len(rows) == 6
    for row in rows:
        own = SMALL.replace(bs_transmit_dbm=row["bs_transmit_dbm"], **fields[row["variant"]])
        best = baselines.solve("joint", own.sample(10).csi()).objective.mean()
        assert row["objective"] == pytest.approx(best)


def test_a_sweep_over_the_objective_keeps_its_name_beside_its_value(run):
    rows = run(
        "sweep objective --values sum-rate,min-rate --with random --count 2 --workers 1", TOY
    )
    assert [row["objective_name"] for row in rows] == ["sum-rate", "min-rate"]
    assert rows[0]["objective"] == rows[0]["rate_bound"] > 2 * rows[1]["objective"]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("own.py", "x = 1".encode("utf-16"), "save it as UTF-8"),
        ("own.py", b"x = 1\ny = (", "line 2"),
        ("own.toml", b"x = 1", "must end in .py"),
    ],
)
def test_a_plugin_that_cannot_run_is_named(tmp_path, capsys, name, content, cause):
    (tmp_path / name).write_bytes(content)
    assert main(["solve", "--plugin", str(tmp_path / name)]) == 2
    assert cause in capsys.readouterr().err
