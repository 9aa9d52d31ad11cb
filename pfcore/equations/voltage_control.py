"""Voltage control: the reactive output that holds a voltage (f2 of a PV machine)."""

from typing import Any

from pfcore.arrays import ComplexArray
from pfcore.equations.records import Entries
from pfcore.equations.terminals import POSITIVE, across, add_derivative, sequence_voltages
from pfcore.kernels.jit import inlined
from pfcore.kernels.lanes import abs2, conj, get, sqrt


@inlined
def regulated_var(regulator: Any, x: Any) -> Any:
    return regulator.offset_var + regulator.span_var * get(x, regulator.output).real


@inlined
def sensed_pu(regulator: Any, x: Any) -> Any:
    if not regulator.holds_mean:
        return sqrt(abs2(sequence_voltages(x, regulator.from_node)[0])) * regulator.per_v
    total = sqrt(abs2(across(x, regulator.from_node[0], regulator.to_node[0])))
    for phase in range(1, 3):
        total += sqrt(abs2(across(x, regulator.from_node[phase], regulator.to_node[phase])))
    return total * regulator.per_v


@inlined
def voltage_control_jacobian(regulator: Any, x: ComplexArray, starting: bool, entries: Entries) -> None:
    v1 = sequence_voltages(x, regulator.from_node)[0]
    for phase in range(3):
        sensed, weight = v1, conj(POSITIVE[phase]) * (1 / 3)
        if regulator.holds_mean:
            sensed, weight = across(x, regulator.from_node[phase], regulator.to_node[phase]), 1 + 0j
        by_u = conj(sensed) * weight * (0.5 * regulator.per_v / sqrt(abs2(sensed) + 1e-200))
        add_derivative(entries, regulator.output, regulator.from_node[phase], -1j * by_u, -1j * conj(by_u))
        add_derivative(entries, regulator.output, regulator.to_node[phase], 1j * by_u, 1j * conj(by_u))
    if regulator.is_held or starting:
        add_derivative(entries, regulator.output, regulator.output, 1 + 0j, 0j)
    else:
        add_derivative(entries, regulator.output, regulator.output, 0.5 - 0.5j, -0.5 + 0.5j)
