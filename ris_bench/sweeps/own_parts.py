"""A hash of the user's registered parts, which the hash of the package does not cover."""

import contextlib
import functools
import inspect
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from ris_bench.sweeps.store import digest
from ris_env import registry

_DEPTH = 6


def own_parts_digest(names: Collection[str]) -> str | None:
    """Of the registered parts that have one of these names; None if there are none."""
    parts = [
        part
        for _, own in sorted(registry.additions().items())
        for name, part in sorted(own.items())
        if name.partition("/")[0] in names or name in names
    ]
    return digest("".join(_describe(parts, _DEPTH)).encode()) if parts else None


def _describe(value: Any, depth: int) -> Iterator[str]:
    """Text that changes with the value. A repr that holds an address matches no earlier run."""
    if isinstance(value, np.ndarray):
        yield digest(value.tobytes())
    elif depth and (inner := _contents(value)) is not None:
        yield _source(value if inspect.isfunction(value) or inspect.isclass(value) else type(value))
        for entry in inner:
            yield from _describe(entry, depth - 1)
    else:
        yield repr(value)


def _contents(value: Any) -> list[Any] | None:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if inspect.isfunction(value):
        code, scope = value.__code__, value.__globals__
        constants = [x for x in code.co_consts if not inspect.iscode(x)]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        read = [scope[name] for name in code.co_names if name in scope]
        own = [x for x in read if x is not value and not _is_installed(x)]
        return [code.co_code, constants, value.__defaults__, value.__kwdefaults__, cells, own]
    if inspect.isclass(value):
        return [x for x in vars(value).values() if inspect.isfunction(x)]
    return None if inspect.ismodule(value) else getattr(value, "__dict__", None) and [vars(value)]


def _is_installed(value: Any) -> bool:
    return (getattr(value, "__module__", None) or "").split(".")[0] in ("ris_env", "baselines")


def _source(value: Any) -> str:
    """The whole file, which holds what the value may call."""
    with contextlib.suppress(OSError, TypeError):
        return "".join(inspect.findsource(value)[0])
    return value.__qualname__
