"""How the power of a load leg depends on u, its voltage over its rated voltage.

For P and for Q alike, the power is written as an admittance factor g, so that power = rated power * g(u) * u^2:

    inside the band     g = z + i / u + p u^(exponent - 2)       z, i, p: the ZIP shares
    above v_max         g = at_max / v_max^2                     the impedance at the edge
    below v_min         g = at_min / v_min^2                     Below.IMPEDANCE
                        g = at_min / (v_min u)                   Below.CURRENT
                        g u goes in a line to v_low              Below.TAPER
    with a cut-off      g / (1 + exp(1000 (cutoff - u)))
    at or below v_low   g = 1

Each function gives g with w = u dg/du, which the Jacobian needs, and serves one step and lanes alike.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from pfcore.equations.records import FLAG, Layout, Records
from pfcore.equations.terminals import TINY
from pfcore.kernels.elementary import exp, log
from pfcore.kernels.jit import inlined
from pfcore.kernels.lanes import all_of, choose, sqrt
from pfcore.model.primitives import Below, LoadModel

_TAPER, _CURRENT = int(Below.TAPER), int(Below.CURRENT)
_EDGE = 1e-12
_CUTOFF_PER_PU = 1000.0
# Past this the cut-off is complete to round-off, and the exponential could overflow.
_MAX_CUTOFF_EXPONENT = 40.0


def _has_exponent(laws: Records) -> Any:
    return (laws["p_exponent"] != 0) | (laws["q_exponent"] != 0)


def _has_band(laws: Records) -> Any:
    return (laws["v_min"] > 0) | (laws["v_low"] > 0) | (laws["cutoff"] > 0) | (laws["v_max"] < np.inf)


def _is_constant_power(laws: Records) -> Any:
    others = [laws[f"{part}_{share}"] == 0 for part in "pq" for share in ("exponent", "impedance", "current")]
    return np.all([*others, laws["p_power"] == 1, laws["q_power"] == 1], axis=0)


LAW = Layout(
    rows={"own_number": "laws"},
    parameters=(*(name for name in LoadModel._fields if name != "below"), "side"),
    modes={"below": tuple(Below), "is_held": FLAG},
    shortcuts={"is_constant_power": _is_constant_power, "has_exponent": _has_exponent, "has_band": _has_band},
)
"""A `LoadModel`. One that `is_held` carries one `side` of the law `own_number` on past the edges of its band."""


def law_records(laws: Sequence[LoadModel]) -> Records:
    return _law_records(tuple(laws)).copy()


@functools.lru_cache(maxsize=4)
def _law_records(laws: tuple[LoadModel, ...]) -> Records:
    """A study asks for the same ones in each of its many systems."""
    columns = {name: [getattr(law, name) for law in laws] for name in LoadModel._fields}
    return LAW.table(len(laws), own_number=np.arange(len(laws)), **columns)


@inlined
def admittance_factors(law: Any, u2: Any) -> Any:
    """g for P, g for Q, w for P and w for Q, at the squared per-unit voltage `u2`."""
    u2 = u2 + TINY
    u = sqrt(u2)
    per_u = 1.0 / u
    log_u = log(u) if law.has_exponent else u
    gp, wp = _inside_band(per_u, log_u, law.p_exponent, law.p_impedance, law.p_current, law.p_power)
    gq, wq = _inside_band(per_u, log_u, law.q_exponent, law.q_impedance, law.q_current, law.q_power)
    if not ignores_band(law, u2):
        gp, wp = _outside_band(law, u, per_u, gp, wp, law.p_at_min, law.p_at_max)
        gq, wq = _outside_band(law, u, per_u, gq, wq, law.q_at_min, law.q_at_max)
    return gp, gq, wp, wq


@inlined
def ignores_band(law: Any, u2: Any) -> bool:
    """Whether the law has no band, or `u2` is well inside it. At its very edges `_outside_band` decides."""
    if not law.has_band:
        return True
    low, high = max(law.v_min, law.v_low) * (1 + _EDGE), law.v_max * (1 - _EDGE)
    return law.cutoff == 0.0 and all_of(u2 > low * low) and all_of(u2 <= high * high)


@inlined
def _inside_band(per_u: Any, log_u: Any, exponent: float, impedance: float, current: float, power: float) -> Any:
    rest = power * per_u * per_u
    if exponent != 0.0:
        rest = rest * exp(exponent * log_u)
    return impedance + current * per_u + rest, (exponent - 2.0) * rest - current * per_u


@inlined
def _outside_band(law: Any, u: Any, per_u: Any, g: Any, w: Any, at_min: float, at_max: float) -> Any:
    """`g` and `w`, replaced where the voltage is outside the band."""
    below, above, low = u <= law.v_min, u > law.v_max, u <= law.v_low
    if law.below == _CURRENT:
        held = at_min / law.v_min * per_u
        g, w = choose(below, held, g), choose(below, -held, w)
    elif law.below == _TAPER:
        slope = (at_min / law.v_min - law.v_low) / (law.v_min - law.v_low)
        tapered = (law.v_low + slope * (u - law.v_low)) * per_u
        g, w = choose(below, tapered, g), choose(below, slope - tapered, w)
    else:
        g, w = choose(below, at_min / (law.v_min * law.v_min), g), choose(below, 0.0, w)
    g, w = choose(above, at_max / (law.v_max * law.v_max), g), choose(above, 0.0, w)
    if law.cutoff:
        y, most = _CUTOFF_PER_PU * (law.cutoff - u), _MAX_CUTOFF_EXPONENT
        on = 1.0 / (1.0 + exp(choose(y > most, most, choose(y > -most, y, -most))))
        g, w = g * on, (w + g * u * _CUTOFF_PER_PU * (1.0 - on)) * on
    return choose(low, 1.0, g), choose(low, 0.0, w)
