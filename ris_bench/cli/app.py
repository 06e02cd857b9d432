"""The subcommands, and the one place that turns a user's mistake into a line and a status."""

import importlib.util
import sys
from collections.abc import Sequence
from pathlib import Path

import typer

from ris_bench.cli.compare import compare
from ris_bench.cli.demo import demo
from ris_bench.cli.export import export
from ris_bench.cli.figure import figure
from ris_bench.cli.leaderboard import leaderboard
from ris_bench.cli.solve import solve
from ris_bench.cli.speed import speed
from ris_bench.cli.sweep import sweep
from ris_bench.cli.train import train

MISTAKE, INTERRUPTED = 2, 130
_CLASHES = {"baselines": ("oracle.py", "baselines"), "agents": ("saved.py", "openai-agents")}

app = typer.Typer(
    help="Train agents for an active RIS, and compare them with oracle solvers.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)
for command in (demo, train, compare, solve, figure, sweep, leaderboard, export, speed):
    app.command()(command)


def describe_clash() -> str | None:
    """A message if another distribution has taken one of our top-level names."""
    for name, (own_file, distribution) in _CLASHES.items():
        spec = importlib.util.find_spec(name)
        folder = Path(spec.origin).parent if spec and spec.origin else None
        if folder is None or not (folder / own_file).is_file():
            return (
                f"`import {name}` finds another package, in {folder}; rename it, or uninstall "
                f"{distribution} and reinstall active-ris, or use a fresh virtual environment"
            )
    return None


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if clash := describe_clash():
        return _fail(clash)
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        status = app(arguments, prog_name="active-ris", standalone_mode=False, obj=arguments)
    except (KeyboardInterrupt, typer.Abort):
        status = INTERRUPTED
    except Exception as error:
        from ris_env import InputError

        if isinstance(error, InputError | OSError | MemoryError):
            return _fail(str(error) or "out of memory")
        if hasattr(error, "format_message"):  # Typer's usage errors have no public base class.
            return _fail(error.format_message())
        raise
    if status == INTERRUPTED:
        print("active-ris: interrupted", file=sys.stderr)
    return status or 0


def _fail(message: str) -> int:
    print(f"active-ris: {' '.join(message.splitlines())}", file=sys.stderr)
    return MISTAKE
