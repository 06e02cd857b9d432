"""Writing channels, with all that is known about them."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from numpy.typing import ArrayLike

from ris_env.atomic import PathLike
from ris_env.channel_layout import LINK_AXES
from ris_env.channels import Channels
from ris_env.errors import InputError, check_count
from ris_env.storage.writer import check_target, write_arrays

CONTENT = "channels"
FORMAT_VERSION = 1


def path_list(paths: PathLike | Sequence[PathLike]) -> list[PathLike]:
    """One path or several, as a list."""
    listed = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    if not listed or not all(isinstance(path, str | os.PathLike) for path in listed):
        raise InputError("give the name of a file, or a list of such names")
    return listed


def save_channels(
    channels: Channels, paths: PathLike | Sequence[PathLike], overwrite: bool, mat_version: str
) -> None:
    """See `Channels.save`."""
    check_count("len(channels)", len(channels))
    targets = path_list(paths)
    links: list[dict[str, ArrayLike]] = [{link: getattr(channels, link)} for link in LINK_AXES]
    links[0] |= _description(channels)
    if len(targets) == 1:
        links = [links[0] | links[1] | links[2]]
    elif not len(targets) == len({Path(path).resolve() for path in targets}) == len(links):
        raise InputError(f"give one file, or three different ones for {', '.join(LINK_AXES)}")
    for path in targets:
        check_target(path, overwrite)
    for path, arrays in zip(targets, links, strict=True):
        write_arrays(
            path,
            arrays,
            content=CONTENT,
            version=FORMAT_VERSION,
            overwrite=overwrite,
            mat_version=mat_version,
        )


def _description(channels: Channels) -> dict[str, ArrayLike]:
    arrays: dict[str, ArrayLike] = {
        "scenario": channels.scenario.to_json(),
        "estimated": int(channels.estimated),
    }
    for name in ("user_positions", "drops"):
        if (values := getattr(channels, name)) is not None:
            arrays[name] = values
    if channels.statistics is not None:
        for name, values in vars(channels.statistics).items():
            arrays[name] = values[:1] if (values == values[:1]).all() else values
    return arrays
