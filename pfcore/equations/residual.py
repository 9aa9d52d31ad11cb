"""F(x): the current mismatch at each node (f4) and the equations of machines (f1, f2), loads (f3) and the rest."""

from typing import Any

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.equations.load import load_current
from pfcore.equations.motor import motor_state
from pfcore.equations.records import NO_REGULATOR, Devices, ScaledInputs
from pfcore.equations.terminals import POSITIVE, across, add_to, sequence_voltages, setting
from pfcore.equations.voltage_control import regulated_var, sensed_pu
from pfcore.kernels.jit import inlined, kernel
from pfcore.kernels.lanes import abs2, conj, get, join


@inlined
def add_devices(devices: Devices, settings: ScaledInputs, x: Any, f: Any) -> None:
    """Add to `f` all of F(x) but the constant matrix's part."""
    for drive in devices.drives:
        add_to(f, drive.row, drive.coefficient * setting(settings, drive.setting))
    for branch in devices.branches:
        current = load_current(branch, devices, settings, x)
        add_to(f, branch.leaves, current)
        add_to(f, branch.enters, -current)
    for machine in devices.machines:
        wanted = join(setting(settings, machine.p_setting), setting(settings, machine.q_setting))
        if machine.regulator_number != NO_REGULATOR:
            wanted += join(0.0, regulated_var(devices.regulators[machine.regulator_number], x))
        for phase in range(3):
            wanted += across(x, machine.from_node[phase], machine.to_node) * conj(get(x, machine.current[phase]))
        add_to(f, machine.emf, wanted)
    for motor in devices.motors:
        v1, v2 = sequence_voltages(x, motor.nodes)
        y1, y2, _, _, g1, g2, _, _ = motor_state(motor, x)
        for phase in range(3):
            add_to(f, motor.nodes[phase], y1 * v1 * POSITIVE[phase] + y2 * v2 * conj(POSITIVE[phase]))
        surplus = 3.0 * (abs2(v1) * g1 + abs2(v2) * g2) - setting(settings, motor.p_setting)
        add_to(f, motor.slip, join(surplus, get(x, motor.slip).imag))
    for regulator in devices.regulators:
        if regulator.leads:
            output = get(x, regulator.output)
            error = sensed_pu(regulator, x) - setting(settings, regulator.v_setting)
            rule = output.real - regulator.held_at if regulator.is_held else output.imag
            add_to(f, regulator.output, join(rule, output.imag - error))


@kernel
def add_nonlinear(devices: Devices, settings: ScaledInputs, x: ComplexArray, f: ComplexArray) -> None:
    add_devices(devices, settings, x, f)


@kernel
def device_currents(
    devices: Devices, unscaled: ScaledInputs, values: FloatArray, x: ComplexArray, currents: ComplexArray
) -> None:
    """Of each branch, then of each motor's three phases. `values` and the rest have a row for each step."""
    for step in range(len(x)):
        settings, count = ScaledInputs(values[step], unscaled.factor_of, unscaled.factors), 0
        for branch in devices.branches:
            currents[step, count] = load_current(branch, devices, settings, x[step])
            count += 1
        for motor in devices.motors:
            v1, v2 = sequence_voltages(x[step], motor.nodes)
            y1, y2, _, _, _, _, _, _ = motor_state(motor, x[step])
            for phase in range(3):
                currents[step, count] = y1 * v1 * POSITIVE[phase] + y2 * v2 * conj(POSITIVE[phase])
                count += 1
