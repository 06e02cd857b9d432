"""`active-ris inspect`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ris_bench.cli import options as flags
from ris_bench.cli.channel_options import describe_sizes
from ris_bench.cli.output import as_json_text, show

if TYPE_CHECKING:
    from ris_env.datasets.suggestion import Suggestion
    from ris_env.datasets.survey import Array, Survey

_MOST_ROWS = 12


def inspect(
    files: Annotated[list[Path], typer.Argument(help="One file, or those of one set of channels.")],
    everything: Annotated[bool, typer.Option("--all", help="List the small arrays too.")] = False,
    as_json: flags.Json = False,
) -> None:
    """List the arrays in channel files, and suggest the --load options that read them."""
    from ris_env.datasets.suggestion import suggest_options
    from ris_env.datasets.survey import Survey

    survey = Survey(files)
    suggestions = suggest_options(survey)
    rows = [_row(survey, array) for array in survey.arrays[: None if everything else _MOST_ROWS]]
    if as_json:
        print(as_json_text({"arrays": rows, "suggestions": list(map(vars, suggestions))}))
        return
    for row in rows:
        row["shape"] = " x ".join(map(str, row["shape"])) or "1"
    show(rows, False)
    if hidden := len(survey.arrays) - len(rows):
        print(f"--all lists {hidden} smaller ones.\n")
    print(_advice(files, suggestions, bool(survey.catalogue.own_files)))


def _row(survey: "Survey", array: "Array") -> dict[str, Any]:
    from ris_env.datasets.scaling import decibels

    is_read = array.gain is not None
    return {
        "array": survey.name(array),
        "shape": list(array.variable.shape),
        "values": ("complex" if array.is_complex else "real") if is_read else None,
        "gain_db": None if array.gain is None else round(decibels(array.gain), 1),
        "remark": array.remark,
    }


def _advice(files: list[Path], suggestions: list["Suggestion"], is_own: bool) -> str:
    if not suggestions:
        return (
            "No arrays fit together as direct [B, K, N], bs_to_ris [B, M, N] and ris_to_user "
            "[B, K, M], or as a cascade [B, K, M, N] of rank one, in any axis order. If the links "
            "are in several files, inspect them together."
        )
    lines = []
    for index, one in enumerate(suggestions):
        words = [word for file in files for word in ("--channels", str(file))]
        words += [word for item in one.options.items() for word in ("--load", "=".join(item))]
        lines += [f"{'Or' if index else 'Likely'} {describe_sizes(one.sizes)}:"]
        lines += [f"  {shlex.join(words)}"]
    if is_own:
        return "\n".join(lines)
    links = "direct,ris_to_user"
    if "cascaded" in suggestions[0].options:
        links = "direct"
        lines += ["A cascade serves --set surface=passive. An active surface needs statistics."]
    if "direct_element" not in suggestions[0].options:
        lines += [f"If the users' links are conjugated rows, add --load conjugated={links}."]
    return "\n".join(lines)
