"""Inverters whose output depends on the voltage, and three-wire inverters. All is in per unit of the rating.

    f = S - (p + j q)
    p = min(P, volt_watt(v))
    q = Q,  Q p / P,  volt_var(v - Vref + 1),  that times sqrt(1 - p^2),  watt_var(p)  or  p tan(acos(watt_pf(p)))

Then q is brought within its limits, and p + j q into the circle |S| <= 1 by the inverter's priority.
P, Q: what is asked of it. v: the mean, least or greatest of its sensed voltages. The curves are straight lines between
their points. Each step gives a value with its derivative by v, so the Jacobian is exact on either side of a corner.

Without `is_three_wire`, load legs deliver equal shares of S (see `load`). With it, the currents drawn are

    I2 = y2 V2                                   in its block of Y
    f = I1 + (P1 gp - j Q1 gq) V1                P1 + j Q1 = S + conj(y2) |V2|^2

so that S is the total at the terminals, as for a machine. At constant power gp = gq = 1 / |V1|^2 (see `load_model`).

Unknowns: the power delivered, S; and I1 if it is three-wire.
Start: S = P, within the rating, and the current that this needs.
"""

from typing import Any

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.equations.load_model import admittance_factors
from pfcore.equations.records import FLAG, Devices, Entries, Layout, Records, ScaledInputs
from pfcore.equations.terminals import (
    POSITIVE,
    TINY,
    across,
    add_derivative,
    add_to,
    magnitude_derivative,
    sequence_voltages,
    setting,
)
from pfcore.kernels.jit import inlined, shared
from pfcore.kernels.lanes import abs2, choose, conj, get, join, sqrt
from pfcore.model.primitives import Priority, Reactive, Sensing
from pfcore.phasors import TO_SEQUENCE

INVERTER = Layout(
    unknowns={"power": 1, "current": 1, "nodes": 3},
    inputs=("p_setting", "q_setting", "v_ref_setting"),
    rows={"law_number": "laws"},
    spans={"sensor": "sensors", "p_curve": "segments", "q_curve": "segments"},
    parameters=(
        *("rating_va", "per_input", "per_v"),
        *("p_curve_start", "q_curve_start", "q_most_absorbed", "q_most_delivered", "q_from", "q_full_from"),
    ),
    phasors=("y2",),
    modes={
        "reactive": tuple(Reactive),
        "priority": tuple(Priority),
        "sensing": tuple(Sensing),
        "curtails_available": FLAG,
        "is_three_wire": FLAG,
    },
)
"""P and Q are `per_input` times their inputs. `per_v` is one over the rated voltage to neutral."""

SENSOR = Layout(unknowns={"nodes": 3}, parameters=("per_v",), modes={"is_positive_sequence": FLAG})
"""|V1| of the three nodes, or the voltage between the first two."""

SEGMENT = Layout(parameters=("x", "width", "slope"))
"""A curve is its start plus, for each segment, `slope` times the part of `width` that lies to the left."""

_FIXED, _POWER_FACTOR, _VOLT_VAR, _VOLT_VAR_AVAILABLE, _WATT_VAR, _WATT_PF = map(int, Reactive)
_KEEPS_Q, _KEEPS_P, _KEEPS_POWER_FACTOR = map(int, Priority)
_MEAN, _MIN, _MAX = map(int, Sensing)


@shared
def _curve(segments: Records, first: int, end: int, start: float, x: Any) -> Any:
    """y and dy/dx."""
    slope = 0.0 * x
    y = slope + start
    for k in range(first, end):
        segment = segments[k]
        past = x - segment.x
        y += segment.slope * choose(past > segment.width, segment.width, choose(past > 0.0, past, 0.0))
        slope += choose(past > segment.width, 0.0, choose(past > 0.0, segment.slope, 0.0))
    return y, slope


@shared
def _clipped(y: Any, dy: Any, low: Any, d_low: Any, high: Any, d_high: Any) -> Any:
    """y between two bounds, with the derivative of whichever of the three it then is."""
    return choose(y > high, high, choose(low > y, low, y)), choose(y > high, d_high, choose(low > y, d_low, dy))


@shared
def _room(y: Any, dy: Any) -> Any:
    """sqrt(1 - y^2), which is what the circle leaves beside y; and its derivative."""
    squared = 1.0 - y * y
    room = sqrt(choose(squared > 0.0, squared, 0.0))
    return room, choose(squared > 0.0, -y * dy / (room + TINY), 0.0)


@inlined
def _sensor_phasor(sensor: Any, x: Any) -> Any:
    if sensor.is_positive_sequence:
        return sequence_voltages(x, sensor.nodes)[0]
    return across(x, sensor.nodes[0], sensor.nodes[1])


@shared
def _sensed_pu(inverter: Any, sensors: Records, x: Any) -> Any:
    """v. It is zero for an inverter that senses nothing."""
    v = 0.0 * get(x, inverter.power).real
    for k in range(inverter.sensor_first, inverter.sensor_end):
        one = sqrt(abs2(_sensor_phasor(sensors[k], x))) * sensors[k].per_v
        if inverter.sensing == _MEAN:
            v += one / (inverter.sensor_end - inverter.sensor_first)
        elif k == inverter.sensor_first:
            v = one
        elif inverter.sensing == _MIN:
            v = choose(v > one, one, v)
        else:
            v = choose(one > v, one, v)
    return v


@inlined
def _active_power(inverter: Any, segments: Records, p_asked: Any, v: Any) -> Any:
    """p and dp/dv, before the rating."""
    if inverter.p_curve_first == inverter.p_curve_end:
        return p_asked, 0.0 * v
    most, d_most = _curve(segments, inverter.p_curve_first, inverter.p_curve_end, inverter.p_curve_start, v)
    if inverter.curtails_available:
        available = choose(p_asked > 0.0, p_asked, 0.0)
        most, d_most = most * available, d_most * available
    return choose(p_asked > most, most, p_asked), choose(p_asked > most, d_most, 0.0)


@inlined
def _reactive_power(inverter: Any, segments: Records, p_asked: Any, q_asked: Any, p: Any, dp: Any, v: Any) -> Any:
    """q and dq/dv, before its limits."""
    mode, zero = inverter.reactive, 0.0 * v
    if mode == _FIXED:
        return q_asked, zero
    if mode == _POWER_FACTOR:
        q_per_p = choose(p_asked * p_asked > TINY, q_asked / p_asked, 0.0)
        return q_asked + q_per_p * (p - p_asked), q_per_p * dp
    p, dp = _clipped(p, dp, zero - 1.0, zero, zero + 1.0, zero)
    by_voltage = mode in (_VOLT_VAR, _VOLT_VAR_AVAILABLE)
    y, dy = _curve(
        segments, inverter.q_curve_first, inverter.q_curve_end, inverter.q_curve_start, v if by_voltage else p
    )
    if mode == _VOLT_VAR:
        return y, dy
    if mode == _VOLT_VAR_AVAILABLE:
        room, d_room = _room(p, dp)
        return y * room, dy * room + y * d_room
    if mode == _WATT_VAR:
        return y, dy * dp
    # The curve holds 1 - |cos|, with the sign of the power factor, so that it passes through a power factor of 1.
    sign = choose(y > 0.0, 1.0, -1.0)
    cos, d_cos = 1.0 - sign * y, -sign * dy * dp
    sin, d_sin = _room(cos, d_cos)
    tan = sign * sin / cos
    return p * tan, dp * tan + p * (sign * d_sin - tan * d_cos) / cos


@inlined
def _within_reactive_limits(inverter: Any, p_asked: Any, p: Any, dp: Any, q: Any, dq: Any) -> Any:
    """p, dp/dv, q and dq/dv."""
    zero, low, high = 0.0 * p, -inverter.q_most_absorbed, inverter.q_most_delivered
    if inverter.priority == _KEEPS_POWER_FACTOR:
        kept, d_kept = _clipped(q, dq, zero + low, zero, zero + high, zero)
        ratio = choose(q * q > TINY, kept / q, 1.0)
        d_ratio = choose(q * q > TINY, (d_kept - ratio * dq) / q, 0.0)
        p, dp = p * ratio, dp * ratio + p * d_ratio
    share, d_share = zero + 1.0, zero
    if inverter.q_full_from > 0.0:
        per_p = choose(p > 0.0, 1.0, -1.0) / inverter.q_full_from
        share, d_share = _clipped(p * per_p, dp * per_p, zero, zero, share, zero)
    on = choose(inverter.q_from * inverter.q_from > p_asked * p_asked, 0.0, 1.0)
    q, dq = _clipped(q, dq, low * share, low * d_share, high * share, high * d_share)
    return p, dp, q * on, dq * on


@shared
def _keeping_first(kept: Any, d_kept: Any, cut: Any, d_cut: Any) -> Any:
    zero = 0.0 * kept
    kept, d_kept = _clipped(kept, d_kept, zero - 1.0, zero, zero + 1.0, zero)
    room, d_room = _room(kept, d_kept)
    cut, d_cut = _clipped(cut, d_cut, -room, -d_room, room, d_room)
    return kept, d_kept, cut, d_cut


@inlined
def _within_circle(priority: int, p: Any, dp: Any, q: Any, dq: Any) -> Any:
    """p + j q with |S| <= 1, and its derivative."""
    if priority == _KEEPS_Q:
        q, dq, p, dp = _keeping_first(q, dq, p, dp)
    elif priority == _KEEPS_P:
        p, dp, q, dq = _keeping_first(p, dp, q, dq)
    else:
        squared = p * p + q * q
        scale = 1.0 / sqrt(choose(squared > 1.0, squared, 1.0))
        d_scale = choose(squared > 1.0, -(p * dp + q * dq) * scale * scale * scale, 0.0)
        p, dp, q, dq = p * scale, dp * scale + p * d_scale, q * scale, dq * scale + q * d_scale
    return join(p, q), join(dp, dq)


@shared
def _output(inverter: Any, segments: Records, settings: ScaledInputs, v: Any) -> Any:
    """p + j q at the sensed voltage `v`, and its derivative by v."""
    p_asked = setting(settings, inverter.p_setting) * inverter.per_input
    q_asked = setting(settings, inverter.q_setting) * inverter.per_input
    p, dp = _active_power(inverter, segments, p_asked, v)
    shifted = v + (1.0 - setting(settings, inverter.v_ref_setting))
    q, dq = _reactive_power(inverter, segments, p_asked, q_asked, p, dp, shifted)
    p, dp, q, dq = _within_reactive_limits(inverter, p_asked, p, dp, q, dq)
    return _within_circle(inverter.priority, p, dp, q, dq)


@shared
def _positive_sequence(inverter: Any, laws: Records, x: Any) -> Any:
    """V1, V2, P1 + j Q1, and the admittance factors at |V1|."""
    v1, v2 = sequence_voltages(x, inverter.nodes)
    v1, v2 = v1 * inverter.per_v, v2 * inverter.per_v
    s1 = get(x, inverter.power) + conj(inverter.y2) * abs2(v2)
    return v1, v2, s1, admittance_factors(laws[inverter.law_number], abs2(v1))


@inlined
def inverter_residual(inverter: Any, devices: Devices, settings: ScaledInputs, x: Any, f: Any) -> None:
    """S and I1 themselves are in the inverter's block of Y."""
    v = _sensed_pu(inverter, devices.sensors, x)
    add_to(f, inverter.power, -_output(inverter, devices.segments, settings, v)[0])
    if inverter.is_three_wire:
        v1, _, s1, (gp, gq, _, _) = _positive_sequence(inverter, devices.laws, x)
        add_to(f, inverter.current, join(s1.real * gp, -s1.imag * gq) * v1)


@inlined
def inverter_jacobian(
    inverter: Any, devices: Devices, settings: ScaledInputs, x: ComplexArray, starting: bool, entries: Entries
) -> None:
    running = 0.0 if starting else 1.0
    v = _sensed_pu(inverter, devices.sensors, x)
    f_by_v = -running * _output(inverter, devices.segments, settings, v)[1]
    found = False
    for k in range(inverter.sensor_first, inverter.sensor_end):
        sensor = devices.sensors[k]
        u = _sensor_phasor(sensor, x)
        if inverter.sensing == _MEAN:
            weight = 1.0 / (inverter.sensor_end - inverter.sensor_first)
        elif not found and abs(abs(u) * sensor.per_v - v) <= 1e-14 * v:
            weight, found = 1.0, True
        else:
            weight = 0.0
        by_u = magnitude_derivative(u) * (weight * sensor.per_v)
        for place in range(3):
            if sensor.is_positive_sequence:
                by_node = by_u * conj(POSITIVE[place]) * (1 / 3)
            else:
                by_node = by_u * (1.0, -1.0, 0.0)[place]
            add_derivative(entries, inverter.power, sensor.nodes[place], f_by_v * by_node, f_by_v * conj(by_node))
    if inverter.is_three_wire:
        _current_jacobian(inverter, devices.laws, x, starting, entries)


@inlined
def _current_jacobian(inverter: Any, laws: Records, x: ComplexArray, starting: bool, entries: Entries) -> None:
    """Of (P1 gp - j Q1 gq) V1: by V1 as for a load leg, and by S and V2 through P1 and Q1."""
    v1, v2, s1, (gp, gq, wp, wq) = _positive_sequence(inverter, laws, x)
    if starting:
        gp = gq = wp = wq = 0.0
    by_p, by_q = gp * v1, -1j * gq * v1
    add_derivative(entries, inverter.current, inverter.power, 0.5 * (by_p - 1j * by_q), 0.5 * (by_p + 1j * by_q))
    half_w = 0.5 * complex(s1.real * wp, -s1.imag * wq)
    by_v1 = complex(s1.real * gp, -s1.imag * gq) + half_w
    by_conj_v1 = half_w * (v1 * v1 * (1.0 / (abs2(v1) + TINY)))
    by_v2_squared = by_p * inverter.y2.real - by_q * inverter.y2.imag
    for phase in range(3):
        t2 = POSITIVE[phase] * (inverter.per_v / 3)
        t1 = conj(t2)
        a = by_v1 * t1 + by_v2_squared * conj(v2) * t2
        b = by_conj_v1 * conj(t1) + by_v2_squared * v2 * conj(t2)
        add_derivative(entries, inverter.current, inverter.nodes[phase], a, b)


def start_inverters(inverters: Records, settings: FloatArray, x: ComplexArray) -> None:
    x[inverters["power"]] = np.clip(settings[inverters["p_setting"]] * inverters["per_input"], -1, 1)
    bridges = inverters[inverters["is_three_wire"] != 0]
    v1 = x[bridges["nodes"]] @ TO_SEQUENCE[1] * bridges["per_v"]
    x[bridges["current"]] = -x[bridges["power"]] * v1 / (np.abs(v1) ** 2 + TINY)
