"""Induction motors."""

from typing import Any

from pfcore.arrays import ComplexArray
from pfcore.equations.records import Entries
from pfcore.equations.terminals import POSITIVE, add_derivative, sequence_voltages
from pfcore.kernels.jit import inlined
from pfcore.kernels.lanes import abs2, conj, get, join


@inlined
def motor_admittance(motor: Any, slip: Any) -> Any:
    """The motor's admittance, and its rotor's power for a unit squared voltage; then the slope of each by slip."""
    # The rotor as an admittance, so that zero slip is regular.
    per_rotor = 1.0 / join(motor.rr, slip * motor.xr)
    rotor, rotor_slope = slip * per_rotor, motor.rr * per_rotor * per_rotor
    gap = rotor + join(0.0, -1.0 / motor.xm)
    stator = join(motor.rs, motor.xs)
    gap_v = 1.0 / (1.0 + stator * gap)
    gap_v2 = gap_v.real * gap_v.real + gap_v.imag * gap_v.imag
    power_slope = gap_v2 * (rotor_slope.real - 2.0 * rotor.real * (stator * gap_v * rotor_slope).real)
    return gap * gap_v, gap_v2 * rotor.real, rotor_slope * gap_v * gap_v, power_slope


@inlined
def motor_state(motor: Any, x: Any) -> Any:
    """For each sequence the admittance and its slope by slip; then the watts per squared volt and their slope."""
    slip = get(x, motor.slip).real
    y1, rotor1, dy1, drotor1 = motor_admittance(motor, slip)
    y2, rotor2, dy2, drotor2 = motor_admittance(motor, 2.0 - slip)
    if motor.at_shaft:
        speed = 1.0 - slip
        return y1, y2, dy1, -dy2, speed * rotor1, -speed * rotor2, speed * drotor1 - rotor1, speed * drotor2 + rotor2
    return y1, y2, dy1, -dy2, y1.real, y2.real, dy1.real, -dy2.real


@inlined
def motor_jacobian(motor: Any, x: ComplexArray, starting: bool, entries: Entries) -> None:
    v1, v2 = sequence_voltages(x, motor.nodes)
    y1, y2, dy1, dy2, g1, g2, dg1, dg2 = motor_state(motor, x)
    for phase in range(3):
        p1 = POSITIVE[phase]
        for other in range(3):
            turn = p1 * conj(POSITIVE[other])
            add_derivative(entries, motor.nodes[phase], motor.nodes[other], (y1 * turn + y2 * conj(turn)) * (1 / 3), 0j)
        half = 0.5 * (dy1 * v1 * p1 + dy2 * v2 * conj(p1))
        add_derivative(entries, motor.nodes[phase], motor.slip, half, half)
        by_v = g1 * conj(v1 * p1) + g2 * conj(v2) * p1
        add_derivative(entries, motor.slip, motor.nodes[phase], by_v, conj(by_v))
    by_slip = 1.0 if starting else 3.0 * (abs2(v1) * dg1 + abs2(v2) * dg2)
    add_derivative(entries, motor.slip, motor.slip, complex(0.5 * by_slip + 0.5), complex(0.5 * by_slip - 0.5))
