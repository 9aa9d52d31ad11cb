"""The logarithm and the exponential, for one number and for lanes. Lanes take a series, which stays a vector."""

import math
from typing import Any

from numba import types
from numba.extending import overload

from pfcore.kernels.lanes import choose


def log(u: Any) -> Any: ...


def exp(y: Any) -> Any: ...


@overload(log, jit_options={"forceinline": True, "error_model": "numpy"}, strict=False)
def _log_of(u: Any) -> Any:
    def by_series(u):  # type: ignore[no-untyped-def]
        # 2 artanh z. It is good to 1e-13 from 0.5 to 2; a step outside that fails, and is solved alone.
        z = (u - 1.0) / (u + 1.0)
        z2 = z * z
        total = z2 * (1 / 25) + 1 / 23
        for odd in range(21, 0, -2):
            total = total * z2 + 1 / odd
        return choose(z2 <= 1 / 9, 2.0 * z * total, math.nan)

    return (lambda u: math.log(u)) if isinstance(u, types.Float) else by_series


@overload(exp, jit_options={"forceinline": True, "error_model": "numpy"}, strict=False)
def _exp_of(y: Any) -> Any:
    def by_series(y):  # type: ignore[no-untyped-def]
        small = y * (1 / 128)
        total = small * (1 / 8) + 1.0
        for n in range(7, 0, -1):
            total = total * (small * (1 / n)) + 1.0
        for _ in range(7):
            total = total * total
        return total

    return (lambda y: math.exp(y)) if isinstance(y, types.Float) else by_series
