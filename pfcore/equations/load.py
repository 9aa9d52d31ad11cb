"""How branches and motors respond to voltage. Each function serves one step and lanes alike."""

import math
from typing import Any

from numba import types
from numba.extending import overload

from pfcore.arrays import ComplexArray
from pfcore.equations.records import NO_REGULATOR, Devices, Entries, ScaledInputs
from pfcore.equations.terminals import across, add_derivative, setting
from pfcore.equations.voltage_control import regulated_var
from pfcore.kernels.jit import inlined
from pfcore.kernels.lanes import abs2, choose, join, sqrt
from pfcore.model.primitives import Below

_TAPER, _CURRENT = float(Below.TAPER), float(Below.CURRENT)
_CUTOFF_PER_PU = 1000.0
# Keeps a branch of no power, or of impedance, finite at zero volts.
_TINY = 1e-100


def _log(u: Any) -> Any: ...


def _exp(y: Any) -> Any: ...


@overload(_log, jit_options={"forceinline": True, "error_model": "numpy"}, strict=False)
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


@overload(_exp, jit_options={"forceinline": True, "error_model": "numpy"}, strict=False)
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


@inlined
def admittance_factors(law: Any, u2: Any) -> Any:
    """For a squared per-unit voltage: g for P and for Q, where power = rated power * g * u^2; then u dg/du for each."""
    u2 = u2 + _TINY
    if law.is_constant_power and not law.has_band:
        g = 1.0 / u2
        return g, g, -2.0 * g, -2.0 * g
    u = sqrt(u2)
    per_u = 1.0 / u
    log_u = _log(u) if law.has_exponent else u
    gp, wp = _own(per_u, log_u, law.p_exponent, law.p_impedance, law.p_current, law.p_power)
    gq, wq = _own(per_u, log_u, law.q_exponent, law.q_impedance, law.q_current, law.q_power)
    if law.has_band:
        gp, wp = _banded(law, u, per_u, gp, wp, law.p_at_min, law.p_at_max)
        gq, wq = _banded(law, u, per_u, gq, wq, law.q_at_min, law.q_at_max)
    return gp, gq, wp, wq


@inlined
def _own(per_u: Any, log_u: Any, exponent: float, impedance: float, current: float, power: float) -> Any:
    rest = power * per_u * per_u
    if exponent != 0.0:
        rest = rest * _exp(exponent * log_u)
    return impedance + current * per_u + rest, (exponent - 2.0) * rest - current * per_u


@inlined
def _banded(law: Any, u: Any, per_u: Any, g: Any, w: Any, at_min: float, at_max: float) -> Any:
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
        y = _CUTOFF_PER_PU * (law.cutoff - u)
        on = 1.0 / (1.0 + _exp(choose(y > 40.0, 40.0, choose(y > -40.0, y, -40.0))))
        g, w = g * on, (w + g * u * _CUTOFF_PER_PU * (1.0 - on)) * on
    return choose(low, 1.0, g), choose(low, 0.0, w)


@inlined
def branch_power(branch: Any, devices: Devices, settings: ScaledInputs, x: Any) -> Any:
    """The watts and vars that it consumes at rated voltage."""
    q = setting(settings, branch.q_setting)
    if branch.regulator_number != NO_REGULATOR:
        q -= branch.share * regulated_var(devices.regulators[branch.regulator_number], x)
    return setting(settings, branch.p_setting), q


@inlined
def load_current(branch: Any, devices: Devices, settings: ScaledInputs, x: Any) -> Any:
    u = across(x, branch.from_node, branch.to_node)
    p, q = branch_power(branch, devices, settings, x)
    gp, gq, _, _ = admittance_factors(devices.laws[branch.law_number], abs2(u) * branch.per_v2)
    return join(p * gp, -q * gq) * (u * branch.per_v2)


# At the start a load is this share of its rated admittance: enough to fix a star point, too little to drop a voltage.
_START_SHARE = 1e-6


@inlined
def load_jacobian(
    branch: Any, devices: Devices, settings: ScaledInputs, x: ComplexArray, starting: bool, entries: Entries
) -> None:
    u = across(x, branch.from_node, branch.to_node)
    p, q = branch_power(branch, devices, settings, x)
    a, b, by_q = complex(_START_SHARE * (abs(p) + abs(q)) * branch.per_v2), 0j, 0j
    if not starting:
        gp, gq, wp, wq = admittance_factors(devices.laws[branch.law_number], abs2(u) * branch.per_v2)
        half_w = complex(p * wp, -q * wq) * (0.5 * branch.per_v2)
        a, b = complex(p * gp, -q * gq) * branch.per_v2 + half_w, half_w * (u * u * (1.0 / (abs2(u) + 1e-200)))
        by_q = -1j * gq * branch.per_v2 * u
    for row, sign in ((branch.leaves, 1.0), (branch.enters, -1.0)):
        add_derivative(entries, row, branch.from_node, sign * a, sign * b)
        add_derivative(entries, row, branch.to_node, -sign * a, -sign * b)
        if branch.regulator_number != NO_REGULATOR:
            regulator = devices.regulators[branch.regulator_number]
            half = -0.5 * sign * branch.share * regulator.span_var * by_q
            add_derivative(entries, row, regulator.output, half, half)
