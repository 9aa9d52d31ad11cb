"""The decorators that compile kernels, and their cache."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

from pfcore.kernels import compiling

# numba's own cache does not notice a change to a function that a kernel calls from another file.
_HASH = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))).hexdigest()[
    :12
]
# Kernels allocate nothing, so they need no reference counts.
# Of fast-math only fused multiply-add is allowed: NaN must work.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "no_cfunc_wrapper": True}


class _PackageCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = IndexDataCacheFile(self._cache_path, f"{self._impl.filename_base}-{_HASH}", _HASH)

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


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    try:
        dispatcher._cache = _PackageCache(function)
    except RuntimeError:
        # With no folder to write to, every process compiles for itself.
        dispatcher._cache = _NoCache()
    return dispatcher


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def shared(function: Callable[..., Any]) -> Any:
    """The same for a function that is called from many places, and would be slow to compile into each."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)
