"""The parts of `Channels`, as a set of files holds them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_env.arrays import Counts, Real, checked_array
from ris_env.datasets.layout import LINK_AXES, arrange, companion_order, long_axes, resolve_layout
from ris_env.errors import InputError, check_choice, check_count
from ris_env.model.statistics import Statistics
from ris_env.storage.atomic import PathLike
from ris_env.storage.catalogue import Catalogue
from ris_env.storage.channel_saving import CONTENT, FORMAT_VERSION, path_list
from ris_env.storage.file_format import reading
from ris_env.storage.variable import NUMBERS, Variable, check_size
from ris_env.system.scenario import Scenario

_MAX_AMPLITUDE = 1e12
_STATISTICS = {
    "bs_to_ris_mean": ("bs_to_ris", "BMN"),
    "bs_to_ris_variance": ("bs_to_ris", "B"),
    "ris_to_user_mean": ("ris_to_user", "BKM"),
    "ris_to_user_variance": ("ris_to_user", "BK"),
}


class ChannelFiles:
    """Finds the links and checks their shapes and size. Data is read by the methods alone.

    The arguments are those of `load_channels`, with `names` and `axes` keyed by link.

    Attributes:
        sizes: B, N, M and K, by letter.
    """

    def __init__(
        self,
        paths: PathLike | Sequence[PathLike],
        names: Mapping[str, str],
        axes: Mapping[str, str | None],
        conjugated: str,
    ) -> None:
        if not isinstance(conjugated, str):
            raise InputError(f"conjugated names links, like direct,ris_to_user; not {conjugated!r}")
        self._conjugated = conjugated.lower().replace(",", " ").split()
        for link in self._conjugated:
            check_choice("link in conjugated", link, LINK_AXES)
        self._catalogue = Catalogue(path_list(paths), CONTENT, FORMAT_VERSION)
        self._links = {link: self._link_variable(link, str(names[link])) for link in LINK_AXES}
        if len(set(self._links.values())) < len(LINK_AXES):
            raise InputError(f"{', '.join(LINK_AXES)} must name three different variables")
        own = {link for link, one in self._links.items() if one.file in self._catalogue.own_files}
        stated = {x: axes[x] or (LINK_AXES[x] if x in own else None) for x in LINK_AXES}
        self._orders, self.sizes = resolve_layout(self._links, stated)
        count, antennas, elements, users = (self.sizes[axis] for axis in "BNMK")
        check_size("the links declare", count * (users * antennas + elements * (antennas + users)))

    def link(self, link: str) -> NDArray[Any]:
        """One link, in the project's layout."""
        values = self._links[link].numbers()
        if (largest := float(np.abs(values).max())) > _MAX_AMPLITUDE:
            raise InputError(
                f"{self._links[link]} holds an amplitude of {largest:.3g}, "
                f"over the limit of {_MAX_AMPLITUDE:g}"
            )
        values = values.conj() if link in self._conjugated else values
        return arrange(values, self._orders[link], LINK_AXES[link], self.sizes)

    def has_statistics(self) -> bool:
        """Whether any variable is named like a field of `Statistics`."""
        return any(self._catalogue.find(name) is not None for name in _STATISTICS)

    def statistics(self) -> Statistics:
        """The stored statistics, which follow their links' axis order and conjugation."""
        arrays = {}
        for name, (link, axes) in _STATISTICS.items():
            variable = self._catalogue.get(name, " (give all four statistics, or none)")
            variable.require(NUMBERS)
            order = companion_order(variable, self._orders[link], axes, self.sizes)
            values = variable.numbers()
            values = values.conj() if link in self._conjugated else values
            arrays[name] = arrange(values, order, axes, self.sizes)
        return Statistics(**arrays)

    def drops(self, option: int | str | None) -> Counts | None:
        """Each realisation's drop, from the `drops` option or else as saved."""
        count = self.sizes["B"]
        if isinstance(option, str) and not re.fullmatch(r"\s*[-+]?\d{1,18}\s*", option):
            variable: Variable | None = self._catalogue.get(option, " for drops")
        elif option is not None:
            number = check_count("drops", int(option) if isinstance(option, str) else option)
            if count % number:
                raise InputError(
                    f"drops={number} does not divide the {count} realisations; for unequal drops, "
                    "name a variable with a label for each realisation"
                )
            return np.repeat(np.arange(number), count // number)
        else:
            variable = self._saved("drops")
        if variable is None:
            return None
        variable.require(NUMBERS)
        if long_axes(variable.shape) != long_axes((count,)):
            raise InputError(
                f"{variable} must hold {count} labels of drops, not shape {list(variable.shape)}"
            )
        labels = variable.numbers().ravel()
        if (labels != labels.real.round()).any():
            raise InputError(f"{variable} must hold whole numbers to label the drops")
        return labels.real.astype(np.int64)

    def scenario(self) -> Scenario | None:
        """The scenario that `Channels.save` wrote."""
        if (variable := self._saved("scenario")) is None:
            return None
        text = variable.text()
        with reading(variable.file):
            return Scenario.from_json(text)

    def user_positions(self) -> Real | None:
        """The positions that `Channels.save` wrote."""
        if (variable := self._saved("user_positions")) is None:
            return None
        sizes = self.sizes | {"D": 2}
        return checked_array(str(variable), variable.numbers(), "BKD", sizes, np.float64)

    def were_estimated(self) -> bool:
        """Whether `Channels.save` wrote statistics that came from samples."""
        variable = self._saved("estimated")
        return variable is not None and bool(variable.numbers().any())

    def _link_variable(self, link: str, name: str) -> Variable:
        variable = self._catalogue.get(name, f" (set {link}=NAME)")
        variable.require(NUMBERS)
        return variable

    def _saved(self, name: str) -> Variable | None:
        """Other programs' files may use the same names for other things."""
        variables, own_files = self._catalogue.variables, self._catalogue.own_files
        return next((one for one in variables if one.name == name and one.file in own_files), None)
