"""The table that a sweep or a figure ends in, with what made it."""

import dataclasses
import json
from pathlib import Path
from typing import Any, Self

from ris_bench.results.tables import Row, write_csv
from ris_env import InputError, Scenario, __version__
from ris_env.storage.atomic import PathLike, refuse_existing, write_text
from ris_env.storage.file_format import VERSION_KEY, check_version, reading

FORMAT_VERSION = 1
SUFFIXES = (".json", ".csv", ".png", ".pdf")


@dataclasses.dataclass(frozen=True)
class Result:
    """Rows of means. Beside each metric `x` stands `x_ci95`, the half-width of its 95% interval.

    Attributes:
        name: The stem of the result's files.
        scenario: The base scenario; a row's `changes` column says where that row departs from it.
    """

    name: str
    scenario: Scenario
    seed: int
    rows: list[Row]
    version: str = __version__

    def select(self, **columns: Any) -> list[Row]:
        """The rows that have these values."""
        return [row for row in self.rows if all(row.get(k) == v for k, v in columns.items())]

    def provenance(self) -> dict[str, Any]:
        """The version, the seed, and the fields in which the scenario is not the default."""
        scenario = describe_changes(Scenario(), self.scenario)
        return {"version": self.version, "seed": self.seed, "scenario": scenario or "default"}

    def save(self, folder: PathLike, overwrite: bool = False) -> None:
        """Write NAME.json and NAME.csv."""
        record = {VERSION_KEY: FORMAT_VERSION, **vars(self), "scenario": self.scenario.to_dict()}
        as_json, as_csv = (Path(folder, self.name + suffix) for suffix in (".json", ".csv"))
        refuse_existing(as_json, overwrite)
        refuse_existing(as_csv, overwrite)
        provenance = self.provenance()
        with reading(folder):
            write_csv(as_csv, [row | provenance for row in self.rows])
            write_text(as_json, json.dumps(record, indent=1, allow_nan=False) + "\n")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a NAME.json that `save` wrote."""
        with reading(path):
            try:
                record = json.loads(Path(path).read_bytes())
                check_version(record.pop(VERSION_KEY), FORMAT_VERSION)
                return cls(**record | {"scenario": Scenario.from_dict(record["scenario"])})
            except InputError:
                raise
            except (ValueError, KeyError, TypeError, AttributeError):
                raise InputError("not the JSON result of a sweep or a figure") from None


def refuse_existing_result(folder: PathLike, name: str, overwrite: bool) -> None:
    """Raise before any work is done if it would replace a file unasked."""
    for suffix in SUFFIXES:
        refuse_existing(Path(folder, name + suffix), overwrite)


def describe_changes(base: Scenario, scenario: Scenario) -> str:
    """The fields of `scenario` that differ from `base`, as `name=value` settings."""
    before = base.to_dict()
    return " ".join(
        f"{name}={json.dumps(value, separators=(',', ':')).replace(chr(34), '')}"
        for name, value in scenario.to_dict().items()
        if value != before[name]
    )
