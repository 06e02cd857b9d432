"""`active-ris speed`."""

from typing import Annotated

import typer

from ris_bench.cli import options as flags
from ris_bench.cli.output import progress, show

_GROUPS = "environments, solvers, scaling, start, large or conic. By default, all."


def speed(
    groups: Annotated[list[str] | None, typer.Argument(help=_GROUPS)] = None,
    repeats: Annotated[int, flags.counting(help="Turns for each ratio.")] = 15,
    seed: flags.Seed = 0,
    scenario: flags.ScenarioFile = None,
    settings: flags.Settings = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
    plugins: flags.Plugins = None,
) -> None:
    """Measure speed and memory, as ratios within this run."""
    from ris_bench.results.destination import check_out
    from ris_bench.results.result import Result
    from ris_bench.speed import GROUPS, measure_speed
    from ris_env import Scenario
    from ris_env.errors import check_choice

    flags.run_plugins(plugins)
    chosen, groups = Scenario(**flags.scenario_fields(scenario, settings)), groups or list(GROUPS)
    for group in groups:
        check_choice("group", group, GROUPS)
    if out:
        check_out(out, "speed", overwrite)
    rows = []
    with progress("measuring", len(groups)) as advance:
        for group in groups:
            rows += measure_speed(group, chosen, seed, repeats)
            advance()
    if out:
        Result("speed", chosen, seed, rows).write(out, overwrite)
    brief = [{k: v for k, v in row.items() if k not in ("target", "met")} for row in rows]
    show(rows if as_json else brief, as_json)
