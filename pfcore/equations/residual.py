"""F(x): the current mismatch at each node (f4) and the equations of machines (f1, f2), loads (f3) and the rest."""

from typing import Any

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.equations.load import admittance_factors, motor_admittance
from pfcore.equations.records import NO_REGULATOR, Devices, FlatBlocks, Scaled
from pfcore.kernels.jit import inlined, kernel
from pfcore.kernels.lanes import abs2, conj, get, join, put, sqrt

_A = complex(-0.5, 3**0.5 / 2)
POSITIVE = (1 + 0j, _A.conjugate(), _A)


@inlined
def setting(settings: Scaled, number: int) -> Any:
    return settings.base[number] * get(settings.factors, settings.factor_of[number])


@inlined
def _add(f: Any, row: int, value: Any) -> None:
    if row:
        put(f, row, get(f, row) + value)


@inlined
def across(x: Any, plus: int, minus: int) -> Any:
    return get(x, plus) - get(x, minus) if minus else get(x, plus)


@inlined
def _regulated_var(regulator: Any, x: Any) -> Any:
    return regulator.offset_var + regulator.span_var * get(x, regulator.output).real


@inlined
def branch_power(branch: Any, devices: Devices, settings: Scaled, x: Any) -> Any:
    """The watts and vars that it consumes at rated voltage."""
    q = setting(settings, branch.q_setting)
    if branch.regulator_number != NO_REGULATOR:
        q -= branch.share * _regulated_var(devices.regulators[branch.regulator_number], x)
    return setting(settings, branch.p_setting), q


@inlined
def _branch_current(branch: Any, devices: Devices, settings: Scaled, x: Any) -> Any:
    u = across(x, branch.plus, branch.minus)
    p, q = branch_power(branch, devices, settings, x)
    gp, gq, _, _ = admittance_factors(devices.laws[branch.law_number], abs2(u) * branch.per_v2)
    return join(p * gp, -q * gq) * (u * branch.per_v2)


@inlined
def sequence_voltages(x: Any, nodes: Any) -> Any:
    """Positive and negative."""
    a, b, c = get(x, nodes[0]), get(x, nodes[1]), get(x, nodes[2])
    return (a + b * POSITIVE[2] + c * POSITIVE[1]) * (1 / 3), (a + b * POSITIVE[1] + c * POSITIVE[2]) * (1 / 3)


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
def _sensed_pu(regulator: Any, x: Any) -> Any:
    if not regulator.holds_mean:
        return sqrt(abs2(sequence_voltages(x, regulator.plus)[0])) * regulator.per_v
    total = sqrt(abs2(across(x, regulator.plus[0], regulator.minus[0])))
    for phase in range(1, 3):
        total += sqrt(abs2(across(x, regulator.plus[phase], regulator.minus[phase])))
    return total * regulator.per_v


@inlined
def add_devices(devices: Devices, settings: Scaled, x: Any, f: Any) -> None:
    """Add to `f` all of F(x) but the constant matrix's part."""
    for drive in devices.drives:
        _add(f, drive.row, drive.coefficient * setting(settings, drive.setting))
    for branch in devices.branches:
        current = _branch_current(branch, devices, settings, x)
        _add(f, branch.leaves, current)
        _add(f, branch.enters, -current)
    for machine in devices.machines:
        wanted = join(setting(settings, machine.p_setting), setting(settings, machine.q_setting))
        if machine.regulator_number != NO_REGULATOR:
            wanted += join(0.0, _regulated_var(devices.regulators[machine.regulator_number], x))
        for phase in range(3):
            wanted += across(x, machine.plus[phase], machine.minus) * conj(get(x, machine.current[phase]))
        _add(f, machine.emf, wanted)
    for motor in devices.motors:
        v1, v2 = sequence_voltages(x, motor.nodes)
        y1, y2, _, _, g1, g2, _, _ = motor_state(motor, x)
        for phase in range(3):
            _add(f, motor.nodes[phase], y1 * v1 * POSITIVE[phase] + y2 * v2 * conj(POSITIVE[phase]))
        surplus = 3.0 * (abs2(v1) * g1 + abs2(v2) * g2) - setting(settings, motor.p_setting)
        _add(f, motor.slip, join(surplus, get(x, motor.slip).imag))
    for regulator in devices.regulators:
        if regulator.leads:
            output = get(x, regulator.output)
            error = _sensed_pu(regulator, x) - setting(settings, regulator.v_setting)
            rule = output.real - regulator.held_at if regulator.is_held else output.imag
            _add(f, regulator.output, join(rule, output.imag - error))


@kernel
def add_nonlinear(devices: Devices, settings: Scaled, x: ComplexArray, f: ComplexArray) -> None:
    add_devices(devices, settings, x, f)


@kernel
def add_linear(blocks: FlatBlocks, x: ComplexArray, f: ComplexArray) -> None:
    """Add Y x to `f`. It is summed from each port's current, which keeps its digits however small the impedance."""
    for block in range(len(blocks.start) - 1):
        first, last, entry = blocks.start[block], blocks.start[block + 1], blocks.entry[block]
        for port in range(first, last):
            current = 0j
            for other in range(first, last):
                u, gain = get(x, blocks.plus[other]) - get(x, blocks.minus[other]), get(blocks.gain, other)
                current += get(blocks.matrix, entry) * join(u.real * gain, u.imag * gain)
                entry += 1
            current *= get(blocks.gain, port)
            _add(f, blocks.plus[port], current)
            _add(f, blocks.minus[port], -current)


@kernel
def device_currents(
    devices: Devices, unscaled: Scaled, values: FloatArray, x: ComplexArray, currents: ComplexArray
) -> None:
    """Of each branch, then of each motor's three phases. `values` and the rest have a row for each step."""
    for step in range(len(x)):
        settings, count = Scaled(values[step], unscaled.factor_of, unscaled.factors), 0
        for branch in devices.branches:
            currents[step, count] = _branch_current(branch, devices, settings, x[step])
            count += 1
        for motor in devices.motors:
            v1, v2 = sequence_voltages(x[step], motor.nodes)
            y1, y2, _, _, _, _, _, _ = motor_state(motor, x[step])
            for phase in range(3):
                currents[step, count] = y1 * v1 * POSITIVE[phase] + y2 * v2 * conj(POSITIVE[phase])
                count += 1
