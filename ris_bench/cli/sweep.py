"""`active-ris sweep`."""

import functools
from pathlib import Path
from typing import Annotated, Any

import typer

from ris_bench.cli.options import (
    CsiModel,
    Json,
    Out,
    Overwrite,
    ScenarioFile,
    Scheduler,
    Seed,
    Settings,
    Workers,
    parse_options,
    scenario_fields,
)
from ris_bench.cli.output import note, progress, show_means

_SHOWN = ("contender", "rate_bound", "legal_rate", "total_power_w", "outage", "feasible")


def sweep(
    field: Annotated[str, typer.Argument(help="The scenario field to vary.")],
    values: Annotated[
        str, typer.Option("--values", help='Separated by spaces: "16 32 64", or "50,10 95,10".')
    ],
    contenders: Annotated[
        list[str] | None,
        typer.Option("--with", help="A solver, a shipped agent or an agent's folder; repeatable."),
    ] = None,
    count: Annotated[int, typer.Option(min=1, help="Channels at each value.")] = 500,
    csi: CsiModel = "prior",
    options: Annotated[
        list[str] | None,
        typer.Option("--option", help="A solver setting, as mm.max_iterations=50; repeatable."),
    ] = None,
    seed: Seed = 0,
    scenario: ScenarioFile = None,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Vary one scenario field, and run solvers or agents on the same channels at each value.

    The default contender is joint. Files go to runs/sweeps. A stopped run continues where it was.
    """
    from ris_bench.sweep import sweep as run_sweep
    from ris_env import Scenario

    folder = out or Path("runs", "sweeps")
    result = run_sweep(
        field,
        _parse_values(field, values),
        contenders or ["joint"],
        scenario=Scenario(**scenario_fields(scenario, settings)),
        count=count,
        seed=seed,
        csi_model=csi,
        options=_by_contender(options or []),
        out=folder,
        overwrite=overwrite,
        workers=workers,
        scheduler=scheduler,
        progress=functools.partial(progress, "sweep"),
    )
    shown = {result.name, *_SHOWN, *(f"{name}_ci95" for name in _SHOWN[:-1])}
    brief = [{name: row[name] for name in row if name in shown} for row in result.rows]
    show_means(result.rows if as_json else brief, as_json)
    note(f"Wrote {result.name}.csv, .json, .png and .pdf in {folder}")


def _parse_values(field: str, text: str) -> list[Any]:
    from ris_env import InputError
    from ris_env.system.scenario_file import parse_value

    try:
        return [parse_value(field, part) for part in _split_values(text)]
    except InputError as error:
        hint = '. Spaces separate the values, as in --values "16 64"' if "," in text else ""
        raise InputError(f"{error}{hint}") from None


def _split_values(text: str) -> list[str]:
    """Split at spaces outside brackets."""
    depth, characters = 0, []
    for character in text:
        depth += (character in "[(") - (character in "])")
        characters.append("" if depth and character.isspace() else character)
    return "".join(characters).split()


def _by_contender(texts: list[str]) -> dict[str, dict[str, Any]]:
    from ris_env import InputError

    options: dict[str, dict[str, Any]] = {}
    for key, value in parse_options(texts).items():
        contender, _, name = key.rpartition(".")
        if not contender:
            raise InputError(f"an option has the form solver.name=value, not {key!r}")
        options.setdefault(contender, {})[name] = value
    return options
