"""The one way in which the project calls Numba."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from ris_env import limits
from ris_env.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything that lets loops vectorise, but NaN and infinity keep their meaning.
FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_digests: dict[str, str] = {}


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, and cache on disk. Division by zero gives inf."""
    return _compile(function)


def bare_kernel(function: Function) -> Function:
    """A `kernel` that allocates nothing and returns no array, and so counts no references.

    Counting them on every slice and call would double the time of an environment's step.
    """
    return _compile(function, _nrt=False)


def inner_kernel(function: Function) -> Function:
    """A `bare_kernel` that only other kernels call, which halves the time to compile it."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def with_fixed_types(function: Function) -> Function:
    """A kernel that keeps the argument types of its first call, and does not check them again.

    Checking fifty arrays takes longer than one environment's step. Wrong types corrupt memory, so
    this is only for callers that made every argument themselves.
    """
    compiled: Any = None

    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = cast(Any, function).compile(tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    return cast(Function, call)


def _compile(function: Function, **extra: Any) -> Function:
    options = {"nogil": True, "fastmath": FAST_MATH, "error_model": "numpy", **extra}
    # A call that is not inlined reaches another copy of its callee in the process that compiled
    # it than in one that read the cache. The copies round differently, and the solvers drift apart.
    options["forceinline"] = True
    compiled: Any = numba.njit(**options)(function)
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        compiled._cache = KernelCache(function, _digest(function), is_bare="_nrt" in extra)
    return cast(Function, compiled)


def _digest(function: Callable[..., Any]) -> str:
    """A hash of the function's module and of the kernel modules that it imports from.

    Numba watches only a kernel's own file, and would keep stale code after an edit to a callee.
    """
    module = function.__module__
    if module not in _digests:
        imported = {
            str(getattr(value, "__module__", getattr(value, "__name__", "")))
            for value in function.__globals__.values()
        }
        # Layouts, lanes and constants are compiled in too, though they declare no kernel.
        shared = sorted(n for n in imported - _digests.keys() if n.startswith("ris_env.kernels."))
        files = [sys.modules[name].__file__ for name in (__name__, limits.__name__, *shared)]
        sources = (Path(str(name)).read_bytes() for name in (*files, function.__code__.co_filename))
        digest = hashlib.sha256(b"".join(sources))
        for name in sorted(imported & _digests.keys()):
            digest.update(_digests[name].encode())
        _digests[module] = digest.hexdigest()[:16]
    return _digests[module]


class _CompilationNotice(event.Listener):
    """Explains the pause, once in a process."""

    shown = False

    def on_start(self, event: Any) -> None:
        if not self.shown and event.data["dispatcher"].py_func.__module__ in _digests:
            self.shown = True
            print("active-ris: compiling kernels; later runs reuse them", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
