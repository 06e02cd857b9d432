import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ["ris_env", "baselines", "agents", "ris_bench"]


def imported_packages(path):
    """The top-level names that a file imports, inside functions too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("ris_env", {*PACKAGES[1:], "cvxpy", "torch", "stable_baselines3", "typer"}),
        ("baselines", {*PACKAGES[2:], "torch", "stable_baselines3", "typer"}),
        ("agents", {*PACKAGES[3:], "typer"}),
    ],
)
def test_imports_point_one_way(package, forbidden):
    files = sorted((ROOT / package).rglob("*.py"))
    found = {(str(path), name) for path in files for name in imported_packages(path)}
    assert "ris_env" in {name for _, name in found}
    assert {(path, name) for path, name in found if name in forbidden} == set()


def test_environments_and_compiled_solvers_load_no_heavy_library():
    program = """
import sys, gymnasium
def report():
    print(sorted({"torch", "cvxpy", "matplotlib"} & sys.modules.keys()))
env = gymnasium.make("ris_env:ActiveRIS-v0", render_mode="rgb_array")
report()
env.reset(seed=0)
env.step(env.action_space.sample())
import baselines
baselines.solve("joint", env.unwrapped.csi)
report()
env.render()
report()
"""
    result = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True, cwd=ROOT
    )
    assert result.stdout.splitlines() == ["[]", "[]", "['matplotlib']"]
