"""A hash of the user's registered parts, which the hash of the package does not cover."""

import contextlib
import functools
import inspect
import sys
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from ris_bench.sweeps.store import digest
from ris_env import registry

_DEPTH = 16
_OURS = ("ris_env", "baselines", "agents")


def own_parts_digest(names: Collection[str]) -> str | None:
    """Of the registered parts that have one of these names; None if there are none."""
    parts = [
        part
        for _, own in sorted(registry.additions().items())
        for name, part in sorted(own.items())
        if name.partition("/")[0] in names or name in names
    ]
    return digest("".join(_describe(parts, _DEPTH, {})).encode()) if parts else None


def _describe(value: Any, depth: int, seen: dict[int, Any]) -> Iterator[str]:
    """Text that changes with the value. A repr that holds an address matches no earlier run."""
    if isinstance(value, np.ndarray):
        yield digest(value.tobytes())
    elif not depth or (inner := _contents(value)) is None:
        yield repr(value)
    elif id(value) not in seen:
        seen[id(value)] = value
        yield _source(value if inspect.isfunction(value) or inspect.isclass(value) else type(value))
        for entry in inner:
            yield from _describe(entry, depth - 1, seen)


def _contents(value: Any) -> list[Any] | None:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return [x for pair in value.items() for x in pair]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if inspect.isfunction(value):
        code, scope = value.__code__, value.__globals__
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        if _is_installed(value):
            return cells
        constants = [x for x in code.co_consts if not inspect.iscode(x)]
        read = [scope[name] for name in code.co_names if name in scope]
        return [code.co_code, constants, value.__defaults__, value.__kwdefaults__, cells, read]
    if inspect.isclass(value):
        own = {} if _is_installed(value) else vars(value)
        return [x for name, x in own.items() if inspect.isfunction(x) or name[0] != "_"]
    if inspect.ismodule(value) or not hasattr(value, "__dict__"):
        return None
    return [type(value), vars(value)]


def _is_installed(value: Any) -> bool:
    """Whether a function or class is this package's, a library's or Python's."""
    package = (value.__module__ or "").partition(".")[0]
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package in _OURS or package in sys.stdlib_module_names or "site-packages" in file


def _source(value: Any) -> str:
    """Of the user's, the whole file, which holds what the value may call."""
    if not _is_installed(value):
        with contextlib.suppress(OSError, TypeError):
            return "".join(inspect.findsource(value)[0])
    return value.__qualname__
