"""Induction motors, by the single-cage equivalent circuit.

    yr = s / (Rr + j s Xr)        y(s) = 1 / (Rs + j Xs + 1 / (yr + 1 / (j Xm)))
    I = p1 y(s) V1 + p2 y(2 - s) V2                       drawn in f4
    f = 3 (|V1|^2 g1 + |V2|^2 g2) - Pset

At the terminals g1 = Re y(s) and g2 = Re y(2 - s). At the shaft they are (1 - s) times the rotor's power for a unit
squared voltage, the second with a minus sign. The rotor is written as an admittance so that s = 0 is regular.

Unknown: the slip s, as the real part of a complex unknown whose imaginary part is held at zero.
Start: s = Rr Pset / (3 V^2), the slip that the power would need at rated voltage.
"""

from typing import Any, NamedTuple

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.equations.records import FLAG, Entries, Layout, Records, ScaledInputs
from pfcore.equations.terminals import (
    POSITIVE,
    add_derivative,
    add_derivative_by_real_part,
    add_to,
    sequence_voltages,
    setting,
)
from pfcore.kernels.jit import inlined
from pfcore.kernels.lanes import abs2, conj, get, join
from pfcore.model.primitives import Motors

MOTOR = Layout(
    unknowns={"nodes": 3, "slip": 1},
    inputs=("p_setting",),
    parameters=("rs", "xs", "rr", "xr", "xm"),
    modes={"at_shaft": FLAG},
)
"""The parameters are in ohms."""


def motor_records(motors: Motors) -> Records:
    rs, xs, rr, xr, xm = motors.ohms.T
    return MOTOR.table(
        len(motors.slip),
        nodes=motors.nodes,
        slip=motors.slip,
        p_setting=motors.p,
        at_shaft=motors.at_shaft,
        rs=rs,
        xs=xs,
        rr=rr,
        xr=xr,
        xm=xm,
    )


class _Sequence(NamedTuple):
    """The motor as one sequence sees it: y and g, and their derivatives by the motor's slip."""

    y: Any
    g: Any
    dy: Any
    dg: Any


@inlined
def _sequence(motor: Any, s: Any, direction: float) -> Any:
    """For a field that turns with the rotor (`direction` 1, slip s) or against it (-1, slip 2 - s)."""
    slip = (1.0 - direction) + direction * s
    per_rotor = 1.0 / join(motor.rr, slip * motor.xr)
    rotor = slip * per_rotor
    d_rotor = (direction * motor.rr) * per_rotor * per_rotor
    gap = rotor + join(0.0, -1.0 / motor.xm)
    stator = join(motor.rs, motor.xs)
    gap_v = 1.0 / (1.0 + stator * gap)
    y, dy = gap * gap_v, d_rotor * gap_v * gap_v
    if not motor.at_shaft:
        return _Sequence(y, y.real, dy, dy.real)
    gap_power = abs2(gap_v) * rotor.real
    d_gap_power = abs2(gap_v) * (d_rotor.real - 2.0 * rotor.real * (stator * gap_v * d_rotor).real)
    return _Sequence(y, (1.0 - slip) * gap_power, dy, (1.0 - slip) * d_gap_power - direction * gap_power)


@inlined
def _sequences(motor: Any, x: Any) -> Any:
    s = get(x, motor.slip).real
    return _sequence(motor, s, 1.0), _sequence(motor, s, -1.0)


@inlined
def motor_current(motor: Any, x: Any, phase: int) -> Any:
    v1, v2 = sequence_voltages(x, motor.nodes)
    positive, negative = _sequences(motor, x)
    return positive.y * v1 * POSITIVE[phase] + negative.y * v2 * conj(POSITIVE[phase])


@inlined
def motor_residual(motor: Any, settings: ScaledInputs, x: Any, f: Any) -> None:
    v1, v2 = sequence_voltages(x, motor.nodes)
    positive, negative = _sequences(motor, x)
    i1, i2 = positive.y * v1, negative.y * v2
    for phase in range(3):
        add_to(f, motor.nodes[phase], i1 * POSITIVE[phase] + i2 * conj(POSITIVE[phase]))
    surplus = 3.0 * (abs2(v1) * positive.g + abs2(v2) * negative.g) - setting(settings, motor.p_setting)
    add_to(f, motor.slip, join(surplus, get(x, motor.slip).imag))


@inlined
def motor_jacobian(motor: Any, x: ComplexArray, starting: bool, entries: Entries) -> None:
    v1, v2 = sequence_voltages(x, motor.nodes)
    positive, negative = _sequences(motor, x)
    for phase in range(3):
        node, p1 = motor.nodes[phase], POSITIVE[phase]
        for other in range(3):
            turn = p1 * conj(POSITIVE[other])
            y = (positive.y * turn + negative.y * conj(turn)) * (1 / 3)
            add_derivative(entries, node, motor.nodes[other], y, 0j)
        add_derivative_by_real_part(entries, node, motor.slip, positive.dy * v1 * p1 + negative.dy * v2 * conj(p1))
        by_v = positive.g * conj(v1 * p1) + negative.g * conj(v2) * p1
        add_derivative(entries, motor.slip, node, by_v, conj(by_v))
    # The real part of the equation goes as by_slip Re s, and the imaginary part is Im s.
    by_slip = 1.0 if starting else 3.0 * (abs2(v1) * positive.dg + abs2(v2) * negative.dg)
    add_derivative(entries, motor.slip, motor.slip, complex(0.5 * by_slip + 0.5), complex(0.5 * by_slip - 0.5))


def start_motors(motors: Records, settings: FloatArray, unit: FloatArray, x: ComplexArray) -> None:
    """`unit` is the size of each unknown that is 1 per unit."""
    x[motors["slip"]] = motors["rr"] * settings[motors["p_setting"]] / (3 * unit[motors["nodes"][:, 0]] ** 2)
