"""The decorators that compile kernels, and their cache."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from pfcore.kernels import compiling, linking, pipeline, views

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (pfcore[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# Kernels allocate nothing, so they need no reference counts.
# Of fast-math only fused multiply-add is allowed: NaN must work.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "no_cfunc_wrapper": True}


@functools.cache
def _source(module: str) -> tuple[bytes, tuple[str, ...]]:
    """A module's text, and the names that it imports from pfcore. Both are empty for what is not a module."""
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    text = path.read_bytes() if path.is_file() else b""
    imported = []
    for parent, names in _IMPORT.findall(text):
        imported += [parent.decode(), *(f"{parent.decode()}.{name}" for name in re.findall(r"\w+", names.decode()))]
    return text, tuple(imported)


@functools.cache
def _source_hash(module: str) -> str:
    """Of a module and all that it imports: numba's own cache misses a change to a function in another file."""
    found, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += _source(name)[1]
    return hashlib.sha256(b"".join(_source(name)[0] for name in sorted(found))).hexdigest()[:12]


class _PackageCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _source_hash(function.__module__)
        self._cache_file = IndexDataCacheFile(self._cache_path, f"{self._impl.filename_base}-{stamp}", stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # A damaged cache file costs a compilation, not the answer.
        with contextlib.suppress(Exception):
            if (compiled := self._load_overload(signature, context)) is not None:
                return compiled
        compiling.announce()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)


class _NoCache(NullCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> None:
        compiling.announce()


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """Is compiled for the types that its arguments have inside it, which `views` gives."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # An option that is not given would be taken from whatever calls it first.
        options = {"nopython": True, "nogil": True, "forceinline": False, "no_cpython_wrapper": False, **_OPTIONS}
        super().__init__(function, targetoptions=options, pipeline_class=pipeline.KernelCompiler)
        self._called_with: set[tuple[Any, ...]] = set()
        try:
            self._cache = _PackageCache(function)
        except RuntimeError:
            # With no folder to write to, every process compiles for itself.
            self._cache = _NoCache()

    def _compile_for_args(self, *arguments: Any) -> Any:
        outer = tuple(map(self.typeof_pyval, arguments))
        inner = tuple(map(views.inner_type, outer))
        with global_compiler_lock:
            entry_point = self.compile(inner)
            if outer != inner and outer not in self._called_with:
                self._called_with.add(outer)
                self._insert([kind._code for kind in outer], entry_point, False)
        return entry_point


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL."""
    linking.kernels.append(dispatcher := _Kernel(function))
    return dispatcher


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, pipeline_class=pipeline.HelperCompiler, **_OPTIONS)(
        function
    )


def shared(function: Callable[..., Any]) -> Any:
    """The same for a function that is called from many places, and would be slow to compile into each."""
    return numba.njit(forceinline=False, no_cpython_wrapper=True, pipeline_class=pipeline.HelperCompiler, **_OPTIONS)(
        function
    )
