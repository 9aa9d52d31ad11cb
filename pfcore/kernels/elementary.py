"""The logarithm and the exponential, for one number and for lanes. Lanes take a series, which stays a vector."""

import math
from typing import Any

from pfcore.kernels.jit import inlined
from pfcore.kernels.lanes import choose, has_lanes, library_function, polynomial

_log, _exp = library_function("log"), library_function("exp")
_ARTANH = tuple(1 / odd for odd in range(25, 0, -2))
_EXP = tuple(1 / math.factorial(n) for n in range(8, -1, -1))


@inlined
def log(u: Any) -> Any:
    if not has_lanes(u):
        return _log(u)
    # 2 artanh z. It is good to 1e-13 from 0.5 to 2; a step outside that fails, and is solved alone.
    z = (u - 1.0) / (u + 1.0)
    z2 = z * z
    return choose(z2 <= 1 / 9, 2.0 * z * polynomial(z2, _ARTANH), math.nan)


@inlined
def exp(y: Any) -> Any:
    if not has_lanes(y):
        return _exp(y)
    root = polynomial(y * (1 / 128), _EXP)
    return _fourth_power(_fourth_power(_fourth_power(root * root)))


@inlined
def _fourth_power(x: Any) -> Any:
    squared = x * x
    return squared * squared
