"""Install into .venv and run a target, on Linux, macOS or Windows: python make.py demo

    demo     train PPO, compare it with the oracles, and plot its learning curve
    test     run the tests
    lint     run ruff and mypy
    install  only install
    lowest   run the tests on the lowest version of each dependency, in .venv-lowest
    package  run the demo outside the checkout, installed from a wheel and from a git URL

Further arguments go to the demo or to pytest. It needs nothing but Python.
"""

from __future__ import annotations  # So that an old Python gets as far as being told so.

import argparse
import hashlib
import os
import platform
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent
CPU_INDEX = "https://download.pytorch.org/whl/cpu"
PYTEST = ("pytest", "-q", "-n", "2", "--dist", "loadfile")


def run(*command: object, folder: Path = ROOT) -> None:
    """Raises if the command fails."""
    subprocess.run([str(part) for part in command], cwd=folder, check=True)


def python_in(venv: Path) -> Path:
    """The interpreter of a virtual environment."""
    return venv / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")


def has_torch() -> bool:
    """The last PyTorch for Intel Macs is 2.2, which is older than stable-baselines3 allows."""
    return (sys.platform, platform.machine()) != ("darwin", "x86_64")


def pinned_torch() -> str:
    """The version that the figures were measured with, where it has a wheel."""
    if sys.platform == "darwin" and int(platform.mac_ver()[0].split(".")[0]) < 14:
        return "torch==2.11.0"
    return (ROOT / "constraints.txt").read_text(encoding="utf-8").strip()


def lowest_versions() -> list[str]:
    """Each lower bound of pyproject.toml as a pin."""
    text = (ROOT / "pyproject.toml").read_text(encoding="utf-8").partition("dependencies = [")[2]
    return [f"{name}=={bound}" for name, bound in re.findall(r'"([\w-]+)\S*?>=([\d.]+)', text)]


def install_torch(pip: Sequence[object], pin: str, source: str) -> None:
    """On Linux, PyPI's build brings several GB of CUDA, which no recipe here uses."""
    if not has_torch():
        print("PyTorch has no build for Intel Macs: solvers and figures work, and agents do not.")
    elif sys.platform != "linux" or source == "pypi":
        size = "with CUDA, several GB" if sys.platform == "linux" else "for the CPU"
        print(f"Installing {pin} from PyPI: the build {size}.", flush=True)
        run(*pip, "--no-deps", pin)
    else:
        print(f"Installing {pin}: the CPU build, about 200 MB.", flush=True)
        from_disk = [str(part) for part in (*pip, "--no-deps", "--no-index", pin)]
        if subprocess.run(from_disk, capture_output=True).returncode == 0:  # pip's find-links
            return
        try:
            run(*pip, "--no-deps", "--index-url", CPU_INDEX, pin)
        except subprocess.CalledProcessError:
            raise SystemExit(
                f"Cannot get {pin} from {CPU_INDEX}. "
                "`--torch pypi` takes PyPI's build with CUDA instead, which is several GB."
            ) from None


def install(venv: Path, source: str, pins: Sequence[str], project: Sequence[object]) -> Path:
    """Fill `venv`, unless that was done for the same requirements. Returns its interpreter."""
    python, marker = python_in(venv), venv / ".installed"
    wanted = (ROOT / "pyproject.toml").read_bytes() + repr((str(ROOT), pins)).encode()
    digest = hashlib.sha256(wanted).hexdigest().encode()
    if python.exists() and marker.exists() and marker.read_bytes() == digest:
        return python
    if not (python.exists() and python.with_name(f"pip{python.suffix}").exists()):
        run(sys.executable, "-m", "venv", venv)
    pip = (python, "-m", "pip", "install", "--prefer-binary")
    install_torch(pip, next(pin for pin in pins if pin.startswith("torch==")), source)
    print("Installing active-ris and its other dependencies from PyPI.", flush=True)
    constraints = venv / "constraints.txt"
    constraints.write_text("\n".join(pins), encoding="utf-8")
    run(*pip, "-c", constraints, *project)
    marker.write_bytes(digest)
    return python


def demo(python: Path, arguments: Sequence[str], folder: Path = ROOT) -> None:
    """Without PyTorch, the solvers alone."""
    command = ["demo"] if has_torch() else ["compare", "gradient"]
    program = python.with_name(f"active-ris{python.suffix}")
    run(program, *command, *arguments, folder=folder)


def check_package(source: str, arguments: Sequence[str]) -> None:
    """Both installs are of the last commit, so a file that git does not have cannot help."""
    with tempfile.TemporaryDirectory() as name:
        folder, url = Path(name), f"git+{ROOT.as_uri()}"
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", folder, url)
        python = install(folder / "venv", source, [pinned_torch()], list(folder.glob("*.whl")))
        demo(python, arguments, folder)
        run(python, "-m", "pip", "uninstall", "-y", "active-ris")
        run(python, "-m", "pip", "install", url, folder=folder)
        demo(python, arguments, folder)


def make(target: str, source: str, arguments: Sequence[str]) -> None:
    """Run one target."""
    if target == "package":
        return check_package(source, arguments)
    venv, pins = ROOT / ".venv", [pinned_torch()]
    if target == "lowest":
        lowest = lowest_versions()
        if source == "pinned":
            lowest = [pin for pin in lowest if not pin.startswith("torch==")] + pins
        venv, pins = ROOT / ".venv-lowest", lowest
    python = install(venv, source, pins, ["-e", ".[dev]"])
    if target == "demo":
        demo(python, arguments)
    elif target == "lint":
        for tool in ("ruff check .", "ruff format --check .", "mypy"):
            run(python, "-m", *tool.split())
    elif target != "install":
        os.environ["PYTHONUTF8"] = "1"  # The tests read the docs, and Windows assumes cp1252.
        run(python, "-m", *PYTEST, *arguments)


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status of the first step that fails."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("target", choices=["demo", "test", "lint", "install", "lowest", "package"])
    parser.add_argument(
        "--torch",
        choices=["cpu", "pypi", "pinned"],
        default="cpu",
        help="pypi: PyPI's build, which on Linux has CUDA\npinned: for `lowest`, the usual version",
    )
    options, rest = parser.parse_known_args(arguments)
    if sys.version_info < (3, 11):  # noqa: UP036
        parser.error(f"active-ris needs Python 3.11 or later; this is {platform.python_version()}")
    if rest and options.target in ("lint", "install"):
        parser.error(f"{options.target} takes no {rest[0]}")
    try:
        make(options.target, options.torch, rest)
    except subprocess.CalledProcessError as error:
        return error.returncode
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
