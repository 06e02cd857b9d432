import sys
import warnings

from ris_bench.cli import main
from ris_env import __version__


def test_the_version_is_printed(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"active-ris {__version__}\n"


def test_a_warning_is_one_line_and_comes_once(capsys):
    with warnings.catch_warnings(action="always"):
        assert main(["solve", "gradient", "--count", "2", "--set", "num_antennas=13"]) == 0
    (line,) = [line for line in capsys.readouterr().err.splitlines() if "warning" in line.lower()]
    assert line.startswith("active-ris: warning: bs_power_w=2.6 W leaves only")


def test_a_command_without_torch_says_what_still_works(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.setattr("ris_bench.speed.measure_speed", lambda *_: __import__("torch"))
    assert main(["speed", "large"]) == 2
    assert "the solvers work without it" in capsys.readouterr().err
