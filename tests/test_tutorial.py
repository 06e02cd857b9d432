"""docs/tutorial.md, as it is written: its script, and then its commands at a small size."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import baselines
import ris_env
from ris_bench.cli import main
from ris_env.model.hardware import ELEMENTS
from ris_env.model.objectives import OBJECTIVES

PAGE = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text(encoding="utf-8")
SMALL = {
    "train": "--steps 64 --option num_envs=4 --option batch_size=32 --option evaluations=1",
    "compare": "--count 2",
    "sweep": "--count 2 --workers 1",
}


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def clean_slate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    OBJECTIVES.pop("harmonic-mean-rate", None)
    ELEMENTS.pop("lossy", None)


def test_the_script_trains_an_agent_for_the_idea_and_draws_it():
    names = {"__name__": "__main__"}
    exec("\n".join(blocks("python")), names)
    table, curves, scenario = names["table"], names["curves"], names["scenario"]
    rows = {row["contender"]: row for row in table.rows}
    assert 0.6 < rows["PPO"]["gap_closed"] < 1
    assert rows["rounded"]["objective"] < rows["joint"]["objective"]

    csi = scenario.sample(2).csi()
    solution = baselines.solve("joint", csi)
    first, second = ris_env.rate_bound(csi, solution.design).T
    np.testing.assert_allclose(solution.objective, 2 * first * second / (first + second))

    coarse, fine = (curves.select(variant=x, contender="joint") for x in ("1 bit", "2 bits"))
    assert all(a["objective"] < b["objective"] for a, b in zip(coarse, fine, strict=True))
    assert Path("paper/bs_transmit_dbm.pdf").read_bytes().startswith(b"%PDF")
    assert "harmonic mean rate (bit/s/Hz)" in Path("paper/bs_transmit_dbm.tex").read_text()
    assert f"PPO & ${rows['PPO']['objective']:.3f}" in Path("paper/comparison.tex").read_text()


def test_the_commands_run_from_the_two_files():
    Path("idea.py").write_text(blocks("python")[0], encoding="utf-8")
    Path("idea.toml").write_text(blocks("toml")[0], encoding="utf-8")
    for line in blocks("sh")[0].splitlines():
        _, command, *arguments = shlex.split(line)
        assert main([command, *arguments, *SMALL[command].split()]) == 0
    assert "runs/long" in Path("comparison.tex").read_text()
    assert Path("figure.pdf").read_bytes().startswith(b"%PDF")
