"""The flags that several commands share."""

import json
import re
from pathlib import Path
from typing import Annotated, Any

import typer

Seed = Annotated[int, typer.Option(min=0, help="Seed of the channels and of all other randomness.")]
ScenarioFile = Annotated[
    Path | None, typer.Option("--scenario", help="A TOML or JSON file of scenario fields.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Set one scenario field. Repeatable."),
]
Out = Annotated[Path | None, typer.Option(help="Where to write the result.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON alone on stdout.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an existing result.")]
Workers = Annotated[
    int | None, typer.Option(min=1, help="Local processes.", show_default="all cores")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
]
CsiModel = Annotated[str, typer.Option("--csi", help="prior, perfect, los or conditional.")]
Count = Annotated[int, typer.Option("--count", min=1, help="The number of test channels.")]
Options = Annotated[
    list[str] | None,
    typer.Option("--option", metavar="NAME=VALUE", help="Set one of its settings. Repeatable."),
]


def scenario_fields(file: Path | None, settings: list[str] | None) -> dict[str, Any]:
    """The fields that the user gave; `--set` wins over the file."""
    from ris_env.system.scenario_file import parse_setting, read_fields

    return (read_fields(file) if file else {}) | dict(map(parse_setting, settings or []))


def parse_options(texts: list[str] | None) -> dict[str, Any]:
    """`--option` settings by name. A value is JSON, or else text."""
    from ris_env import InputError

    options = {}
    for text in texts or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"an option has the form name=value, not {text!r}")
        if re.fullmatch(r"[-+]?\d+,\d+", value):
            raise InputError(f"{name}={value} has a decimal comma; write a point")
        try:
            options[name] = json.loads(
                value.lower() if value.title() in ("True", "False") else value
            )
        except ValueError:
            options[name] = value
    return options
