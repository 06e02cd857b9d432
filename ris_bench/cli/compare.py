"""`active-ris compare`."""

import importlib.util
import pkgutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ris_bench.cli import options as flags
from ris_bench.cli.channel_options import ChannelsOption, LoadOption, channels_from_options
from ris_bench.cli.output import note, progress, show, show_means

if TYPE_CHECKING:
    from ris_bench.results.result import Result
    from ris_env import Channels

_SOLVERS = {"rate": "gradient,mm", "power": "gradient"}
_CONTENDERS = (
    "Agents' folders, shipped agents, solvers, or FILE.py:NAME for an object with predict. "
    "By default, the shipped agents."
)


def compare(
    contenders: Annotated[list[str] | None, typer.Argument(help=_CONTENDERS)] = None,
    solvers: Annotated[
        str | None,
        typer.Option(help="Besides random and joint, with commas.", show_default="gradient,mm"),
    ] = None,
    env: Annotated[
        str | None,
        typer.Option(help="The environment's id.", show_default="the first agent's"),
    ] = None,
    suite: Annotated[bool, typer.Option("--suite", help="Run the benchmark suite.")] = False,
    against: Annotated[
        str | None, typer.Option(help="Add each row's paired difference from this contender.")
    ] = None,
    count: flags.Count = 500,
    csi_model: flags.CsiModel = "prior",
    seed: flags.Seed = 0,
    scenario: flags.ScenarioFile = None,
    settings: flags.Settings = None,
    files: ChannelsOption = None,
    load: LoadOption = None,
    part: Annotated[
        str, typer.Option(help="Of --channels: test, validation, training or all.")
    ] = "test",
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
) -> None:
    """Run agents and solvers on the same unseen channels.

    The scenario is the default one, changed by --scenario and --set. --out names a folder.
    """
    from agents import saved
    from baselines import SOLVERS
    from ris_bench.results.result import refuse_existing_result
    from ris_bench.scoring import comparison
    from ris_bench.scoring.suite import SUITE, SUITE_VERSION, run_suite
    from ris_env import ENVIRONMENTS, InputError, Scenario
    from ris_env.errors import check_choice

    fields = flags.scenario_fields(scenario, settings)
    channels = channels_from_options(files, load, fields)
    if suite and (fields or channels or against):
        raise InputError("the suite is fixed, and takes no scenario, --channels or --against")
    named = {name: _resolve(name) for name in contenders or []}
    own = {name: saved.read(name) for name in named if name not in SOLVERS and saved.exists(name)}
    env = env or _default_env(list(named), own)
    check_choice("environment", env, ENVIRONMENTS)
    task = ENVIRONMENTS[env]["task"]
    if not named:
        named = {n: n for n in saved.shipped_agents() if suite or saved.read(n).task == task}
    listed = (_SOLVERS["power" if suite else task] if solvers is None else solvers).split(",")
    named = {name.strip(): name.strip() for name in listed if name.strip()} | named
    if out:
        refuse_existing_result(out, f"suite-v{SUITE_VERSION}" if suite else "comparison", overwrite)

    common: dict[str, Any] = {"env_id": env, "count": count, "seed": seed, "csi_model": csi_model}
    if suite:
        with progress("suite", len(SUITE)) as advance:
            result = run_suite(named, **common, advance=advance)
    else:
        channels = channels and _part(channels, part)[:count]
        chosen = channels.scenario if channels else Scenario(**fields)
        for name, agent in own.items():
            if contenders and not (fields or channels) and agent.scenario != chosen:
                note(f"{name} was trained on another scenario; --scenario or --set selects it")
        total = len(comparison.with_references(named, task)) * (len(channels or ()) or count)
        with progress("comparing", total) as advance:
            result = comparison.compare(
                named, chosen, **common, channels=channels, against=against, advance=advance
            )
    if out:
        result.save(out, overwrite)
    _show_suite(result) if suite and not as_json else show_means(result.rows, as_json)


def _default_env(names: list[str], agents: dict[str, Any]) -> str:
    from baselines import SOLVERS

    for name in names:
        if name in agents:
            return agents[name].env_id
        if name in SOLVERS and SOLVERS[name].task == "power":
            return "ActiveRIS-QoS-v0"
    return "ActiveRIS-v0"


def _resolve(name: str) -> Any:
    """The object that FILE.py:NAME or MODULE:NAME stands for; any other name stays as it is."""
    from ris_env import InputError
    from ris_env.errors import check_choice

    source, colon, attribute = name.rpartition(":")
    if not colon or Path(name).exists() or not attribute.isidentifier():
        return name
    if source.endswith(".py"):
        if not Path(source).is_file():
            raise InputError(f"there is no file {source}")
        sys.path.append(str(Path(source).resolve().parent))
        spec: Any = importlib.util.spec_from_file_location("users_policy", source)
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        defined = vars(module)
        check_choice(f"name in {source}", attribute, [k for k in defined if k[0] != "_"])
        return defined[attribute]
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"cannot import {name}: {error}") from None


def _part(channels: "Channels", part: str) -> "Channels":
    from ris_env import split_channels
    from ris_env.errors import check_choice

    parts = ("training", "validation", "test", "all")
    check_choice("part", part, parts)
    return channels if part == "all" else split_channels(channels)[parts.index(part)]


def _show_suite(result: "Result") -> None:
    """A case in each row and a contender in each column; --json and --out have the rest."""
    rows: dict[str, dict[str, Any]] = {}
    for row in result.rows:
        cells = rows.setdefault(row["case"], {"case": row["case"]})
        name = row["contender"]
        name = (
            name.removesuffix("-power")
            if name.split("-")[0] in ("random", "gradient", "joint")
            else name
        )
        if row.get("share_of_joint") is not None:
            cells[name] = f"{row['rate_bound']:.2f} ({row['share_of_joint']:.1%})"
        elif row.get("db_over_joint") is not None:
            cells[name] = f"{row['transmit_power_w']:.3g} W ({row['db_over_joint']:+.2f} dB)"
        if row.get("feasible", 1) < 1:
            cells[name] = f"{cells.get(name, '')} {row['feasible']:.0%} feasible"
    show(list(rows.values()), False)
    note(f"{result.name}: bit/s/Hz and share of joint; a dash is a case that it cannot serve")
