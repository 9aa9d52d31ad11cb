"""The derivatives of `add_devices`.

The equations hold conjugates and magnitudes, so each derivative is a pair: a = df/dz and b = df/dconj(z). The same
entries are written in the same order whatever the values, so the pattern is fixed.
"""

from typing import Any

from pfcore.arrays import ComplexArray
from pfcore.equations.load import admittance_factors
from pfcore.equations.records import NO_REGULATOR, Devices, Entries, Scaled
from pfcore.equations.residual import POSITIVE, across, branch_power, motor_state, sequence_voltages
from pfcore.kernels.jit import inlined, kernel, shared
from pfcore.kernels.lanes import abs2, conj, sqrt

MOST_ENTRIES = {"branches": 6, "machines": 10, "motors": 16, "regulators": 7}
"""For each record."""

# At the start a load is this share of its rated admittance: enough to fix a star point, too little to drop a voltage.
_START_SHARE = 1e-6


@shared
def _enter(entries: Entries, row: int, column: int, a: complex, b: complex) -> None:
    if row and column:
        k = entries.count[0]
        entries.row[k], entries.column[k] = row, column
        entries.value[k, 0], entries.value[k, 1] = a + b, 1j * (a - b)
        entries.count[0] = k + 1


@inlined
def _branch(branch: Any, devices: Devices, settings: Scaled, x: ComplexArray, starting: bool, entries: Entries) -> None:
    u = across(x, branch.plus, branch.minus)
    p, q = branch_power(branch, devices, settings, x)
    a, b, by_q = complex(_START_SHARE * (abs(p) + abs(q)) * branch.per_v2), 0j, 0j
    if not starting:
        gp, gq, wp, wq = admittance_factors(devices.laws[branch.law_number], abs2(u) * branch.per_v2)
        half_w = complex(p * wp, -q * wq) * (0.5 * branch.per_v2)
        a, b = complex(p * gp, -q * gq) * branch.per_v2 + half_w, half_w * (u * u * (1.0 / (abs2(u) + 1e-200)))
        by_q = -1j * gq * branch.per_v2 * u
    for row, sign in ((branch.leaves, 1.0), (branch.enters, -1.0)):
        _enter(entries, row, branch.plus, sign * a, sign * b)
        _enter(entries, row, branch.minus, -sign * a, -sign * b)
        if branch.regulator_number != NO_REGULATOR:
            regulator = devices.regulators[branch.regulator_number]
            half = -0.5 * sign * branch.share * regulator.span_var * by_q
            _enter(entries, row, regulator.output, half, half)


@inlined
def _machine(machine: Any, devices: Devices, x: ComplexArray, starting: bool, entries: Entries) -> None:
    running = 0.0 if starting else 1.0
    for phase in range(3):
        by_u = running * conj(x[machine.current[phase]])
        _enter(entries, machine.emf, machine.plus[phase], by_u, 0j)
        _enter(entries, machine.emf, machine.minus, -by_u, 0j)
        # At the start its equation is: no positive-sequence current.
        u = POSITIVE[phase] if starting else across(x, machine.plus[phase], machine.minus)
        _enter(entries, machine.emf, machine.current[phase], 0j, u)
    if machine.regulator_number != NO_REGULATOR:
        regulator = devices.regulators[machine.regulator_number]
        half = 0.5j * running * regulator.span_var
        _enter(entries, machine.emf, regulator.output, half, half)


@inlined
def _motor(motor: Any, x: ComplexArray, starting: bool, entries: Entries) -> None:
    v1, v2 = sequence_voltages(x, motor.nodes)
    y1, y2, dy1, dy2, g1, g2, dg1, dg2 = motor_state(motor, x)
    for phase in range(3):
        p1 = POSITIVE[phase]
        for other in range(3):
            turn = p1 * conj(POSITIVE[other])
            _enter(entries, motor.nodes[phase], motor.nodes[other], (y1 * turn + y2 * conj(turn)) * (1 / 3), 0j)
        half = 0.5 * (dy1 * v1 * p1 + dy2 * v2 * conj(p1))
        _enter(entries, motor.nodes[phase], motor.slip, half, half)
        by_v = g1 * conj(v1 * p1) + g2 * conj(v2) * p1
        _enter(entries, motor.slip, motor.nodes[phase], by_v, conj(by_v))
    by_slip = 1.0 if starting else 3.0 * (abs2(v1) * dg1 + abs2(v2) * dg2)
    _enter(entries, motor.slip, motor.slip, complex(0.5 * by_slip + 0.5), complex(0.5 * by_slip - 0.5))


@inlined
def _regulator(regulator: Any, x: ComplexArray, starting: bool, entries: Entries) -> None:
    v1 = sequence_voltages(x, regulator.plus)[0]
    for phase in range(3):
        sensed, weight = v1, conj(POSITIVE[phase]) * (1 / 3)
        if regulator.holds_mean:
            sensed, weight = across(x, regulator.plus[phase], regulator.minus[phase]), 1 + 0j
        by_u = conj(sensed) * weight * (0.5 * regulator.per_v / sqrt(abs2(sensed) + 1e-200))
        _enter(entries, regulator.output, regulator.plus[phase], -1j * by_u, -1j * conj(by_u))
        _enter(entries, regulator.output, regulator.minus[phase], 1j * by_u, 1j * conj(by_u))
    if regulator.is_held or starting:
        _enter(entries, regulator.output, regulator.output, 1 + 0j, 0j)
    else:
        _enter(entries, regulator.output, regulator.output, 0.5 - 0.5j, -0.5 + 0.5j)


@kernel
def device_slopes(devices: Devices, settings: Scaled, x: ComplexArray, starting: bool, entries: Entries) -> None:
    """With `starting`, at x = 0, they are those of the linear circuit without load, whose solution is the start."""
    for branch in devices.branches:
        _branch(branch, devices, settings, x, starting, entries)
    for machine in devices.machines:
        _machine(machine, devices, x, starting, entries)
    for motor in devices.motors:
        _motor(motor, x, starting, entries)
    for regulator in devices.regulators:
        if regulator.leads:
            _regulator(regulator, x, starting, entries)
