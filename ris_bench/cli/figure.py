"""`active-ris figure`."""

import dataclasses
import functools
from pathlib import Path
from typing import Annotated

import typer

from ris_bench.cli.contenders import resumable
from ris_bench.cli.options import (
    Json,
    Out,
    Overwrite,
    Plugins,
    ScenarioFile,
    Scheduler,
    Seed,
    Settings,
    Workers,
    counting,
    run_plugins,
    scenario_fields,
)
from ris_bench.cli.output import note, progress, show, show_result

_NAMES = (
    "The paper's: convergence, rate-users, rate-elements, power-elements, power-position, "
    "calibration, or all of them. Besides: impairments, rate-pilots, rate-speed"
)


def figure(
    name: Annotated[str, typer.Argument(help=f"{_NAMES}.")],
    quick: Annotated[bool, typer.Option("--quick", help="Use only a few channels.")] = False,
    count: Annotated[int | None, counting(help="Channels for the joint solvers.")] = None,
    slow_count: Annotated[int | None, counting(help="Channels for mm, socp and bti-sdr.")] = None,
    seed: Seed = 0,
    scenario: ScenarioFile = None,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    plugins: Plugins = None,
) -> None:
    """Draw a figure as PNG, PDF, CSV and JSON, and print its main numbers.

    Files go to runs/figures, or runs/figures-quick. A stopped run continues where it was.
    """
    from ris_bench.figures import FULL, QUICK, headlines, make_figures

    run_plugins(plugins)
    effort = QUICK if quick else FULL
    if count is not None:
        effort = dataclasses.replace(effort, joint=count)
    if slow_count is not None:
        effort = dataclasses.replace(effort, mm=slow_count, races=slow_count, sdp=slow_count)
    folder = out or Path("runs", "figures-quick" if quick else "figures")
    with resumable():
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
    if main_numbers := [row for result in results for row in headlines(result)]:
        show(main_numbers, as_json)
    else:
        show_result(results[0], as_json)
    note(f"Wrote {', '.join(result.name for result in results)} in {folder}")
