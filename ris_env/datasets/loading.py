"""Channels from the user's own files."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ris_env.datasets.estimation import TOO_FEW_SAMPLES, drop_labels, estimate_statistics
from ris_env.datasets.files import ChannelFiles
from ris_env.datasets.layout import LINK_AXES
from ris_env.errors import InputError, check_choice, check_keywords
from ris_env.model.statistics import Statistics
from ris_env.storage.atomic import PathLike
from ris_env.system.channels import Channels
from ris_env.system.scenario import Scenario

LOAD_OPTIONS = (
    *LINK_AXES,
    *(f"{link}_axes" for link in LINK_AXES),
    *("conjugated", "statistics", "drops"),
)
"""The keywords of `load_channels` that describe the files."""

STATISTICS_SOURCES = ("auto", "file", "estimate", "none")
_SIZE_FIELDS = {"N": "num_antennas", "M": "num_elements", "K": "num_users"}
_MAX_PLAUSIBLE_GAIN = 0.1
_MAX_THERMAL_NOISE_DBM = -40
"""Above this, the user has scaled the noise to suit the channels."""


def load_channels(
    paths: PathLike | Sequence[PathLike],
    *,
    direct: str = "direct",
    bs_to_ris: str = "bs_to_ris",
    ris_to_user: str = "ris_to_user",
    direct_axes: str | None = None,
    bs_to_ris_axes: str | None = None,
    ris_to_user_axes: str | None = None,
    conjugated: str = "",
    statistics: str | Statistics = "auto",
    drops: int | str | None = None,
    scenario: Scenario | None = None,
    **fields: Any,
) -> Channels:
    """Read .npz, .npy or MATLAB files. Amplitudes are linear and include path loss.

    Args:
        paths: One file, or several that hold the three links between them.
        direct, bs_to_ris, ris_to_user: The variables that hold h_k, H and h_r,k, as `name`,
            `struct.field` or `file:name`.
        direct_axes, bs_to_ris_axes, ris_to_user_axes: The stored order of B, N, M and K, such as
            "NKB". Needed only where the sizes allow more than one.
        conjugated: The links that are stored conjugated, with commas between them. A file with
            the rows h_kᴴ and h_r,kᴴ needs "direct,ris_to_user".
        statistics: "file" reads variables named like the fields of `Statistics`, "estimate" uses
            the samples, and "auto" does the first if it can. Or "none", or the object itself.
        drops: A number of equal, consecutive user drops, or a variable with a label for each
            realisation.
        scenario, fields: The rest of the system; by default the saved scenario or the paper's.
            N, M and K always come from the data.
    """
    check_keywords("option", fields, [*LOAD_OPTIONS, *Scenario.__dataclass_fields__])
    if not isinstance(statistics, Statistics):
        check_choice("source of statistics", statistics, STATISTICS_SOURCES)
    if scenario is not None and not isinstance(scenario, Scenario):
        raise InputError("scenario must be a Scenario; Scenario.load reads files")
    files = ChannelFiles(
        paths,
        dict(zip(LINK_AXES, (direct, bs_to_ris, ris_to_user), strict=True)),
        dict(zip(LINK_AXES, (direct_axes, bs_to_ris_axes, ris_to_user_axes), strict=True)),
        conjugated,
    )
    scenario = _sized_scenario(scenario or files.scenario(), fields, files.sizes)
    source = _best_source(files, drops) if statistics == "auto" else statistics
    channels = Channels.from_arrays(
        scenario,
        **{link: files.link(link) for link in LINK_AXES},
        statistics=_given_statistics(files, source),
    )
    channels = dataclasses.replace(
        channels,
        user_positions=files.user_positions(),
        drops=files.drops(drops),
        estimated=source == "estimate" or (source == "file" and files.were_estimated()),
    )
    _warn_of_missing_path_loss(channels)
    if source != "estimate":
        return channels
    estimate = estimate_statistics(channels, drop_labels(channels))
    # Under "auto" the channels still serve the perfect model, and the others say what is missing.
    if estimate is None and statistics == "estimate":
        raise InputError(TOO_FEW_SAMPLES)
    return dataclasses.replace(channels, statistics=estimate)


def _warn_of_missing_path_loss(channels: Channels) -> None:
    """Values in dB and normalised channels load like any others, and give absurd rates."""
    if channels.scenario.noise_dbm > _MAX_THERMAL_NOISE_DBM:
        return
    for link in LINK_AXES:
        values = getattr(channels, link)
        if (gain := np.vdot(values, values).real / values.size) > _MAX_PLAUSIBLE_GAIN:
            warnings.warn(
                f"{link} has a mean power gain of {gain:.3g}, but amplitudes must be linear and "
                "include path loss; for normalised channels, set noise_dbm and ris_noise_dbm",
                stacklevel=3,
            )
            return


def _best_source(files: ChannelFiles, drops: int | str | None) -> str:
    if files.has_statistics():
        return "estimate" if files.were_estimated() and drops is not None else "file"
    return "estimate"


def _given_statistics(files: ChannelFiles, source: str | Statistics) -> Statistics | None:
    if isinstance(source, Statistics):
        return source
    return files.statistics() if source == "file" else None


def _sized_scenario(
    base: Scenario | None, fields: Mapping[str, Any], sizes: Mapping[str, int]
) -> Scenario:
    """Sizes and fields apply at once, since either alone may leave a budget impossible."""
    size_fields = {name: sizes[axis] for axis, name in _SIZE_FIELDS.items()}
    for name, size in size_fields.items():
        if fields.get(name, size) != size:
            warnings.warn(f"{name} is {size} in the data, not {fields[name]}", stacklevel=3)
    try:
        return (base or Scenario()).replace(**{**fields, **size_fields})
    except InputError as error:
        stated = ", ".join(f"{axis}={sizes[axis]}" for axis in _SIZE_FIELDS)
        raise InputError(f"{error} (the data has {stated})") from None
