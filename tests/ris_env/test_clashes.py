import os
import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
import gymnasium, ris_env
gymnasium.make("ActiveRIS-v0")
for line in sys.argv[1:]:
    try:
        exec(line)
    except ModuleNotFoundError as error:
        print(error)
"""
USES = ["from ris_bench import compare", "import ris_bench.sweep", "import ris_bench.figures"]


@pytest.mark.parametrize(
    ("own", "uses"),
    [("agents.py", USES), ("baselines/__init__.py", [*USES, "from agents import train"])],
)
def test_python_names_the_file_that_hides_a_package(own, uses, tmp_path):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).touch()
    (tmp_path / "script.py").write_text(f"import sys{PROGRAM}")
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, tmp_path / "script.py", *uses]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    named = f"finds {tmp_path / Path(own).parts[0]}, which hides"
    lines = done.stdout.splitlines()
    assert [named in line and "rename it" in line for line in lines] == [True] * len(uses)
