"""`active-ris figure`."""

import dataclasses
import functools
import sys
from pathlib import Path
from typing import Annotated

import typer

from ris_bench.cli.options import (
    Json,
    Out,
    Overwrite,
    ScenarioFile,
    Scheduler,
    Seed,
    Settings,
    Workers,
    scenario_fields,
)
from ris_bench.cli.output import progress, show

_NAMES = "convergence, rate-users, rate-elements, power-elements, power-position, calibration or all"


def figure(
    name: Annotated[str, typer.Argument(help=f"{_NAMES}.")],
    quick: Annotated[bool, typer.Option("--quick", help="Use only a few channels.")] = False,
    channels: Annotated[
        int | None, typer.Option("--count", help="Channels for the joint solvers.")
    ] = None,
    slow_channels: Annotated[
        int | None, typer.Option("--slow-count", help="Channels for mm, socp and bti-sdr.")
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
    """Redraw a figure of the paper as PNG, PDF, CSV and JSON, and print its main numbers.

    Files go to runs/figures, or runs/figures-quick. A stopped run continues where it was.
    """
    from ris_bench.figures import FULL, QUICK, headlines, make_figures

    effort = QUICK if quick else FULL
    if channels is not None:
        effort = dataclasses.replace(effort, joint=channels)
    if slow_channels is not None:
        effort = dataclasses.replace(effort, mm=slow_channels, conic=slow_channels)
    folder = out or Path("runs", "figures-quick" if quick else "figures")
    results = make_figures(
        name,
        folder,
        fields=scenario_fields(scenario, settings),
        effort=effort,
        seed=seed,
        overwrite=overwrite,
        workers=workers,
        scheduler=scheduler,
        progress=functools.partial(progress, f"figure {name}"),
    )
    show([row for result in results for row in headlines(result)], as_json)
    print(f"Wrote {', '.join(result.name for result in results)} in {folder}", file=sys.stderr)
