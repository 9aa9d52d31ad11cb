"""The logarithm and the exponential, for one number and for lanes. Lanes take a series, which stays a vector."""

import math
from typing import Any

from pfcore.kernels.jit import inlined
from pfcore.kernels.lanes import choose, has_lanes, library_function

_log, _exp = library_function("log"), library_function("exp")


@inlined
def log(u: Any) -> Any:
    if not has_lanes(u):
        return _log(u)
    # 2 artanh z. It is good to 1e-13 from 0.5 to 2; a step outside that fails, and is solved alone.
    z = (u - 1.0) / (u + 1.0)
    z2 = z * z
    total = z2 * (1 / 25) + 1 / 23
    for odd in range(21, 0, -2):
        total = total * z2 + 1 / odd
    return choose(z2 <= 1 / 9, 2.0 * z * total, math.nan)


@inlined
def exp(y: Any) -> Any:
    if not has_lanes(y):
        return _exp(y)
    small = y * (1 / 128)
    total = small * (1 / 8) + 1.0
    for n in range(7, 0, -1):
        total = total * (small * (1 / n)) + 1.0
    for _ in range(7):
        total = total * total
    return total
