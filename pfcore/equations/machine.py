"""Synchronous machines (f1, f2)."""

from typing import Any

from pfcore.arrays import ComplexArray
from pfcore.equations.records import NO_REGULATOR, Devices, Entries
from pfcore.equations.terminals import POSITIVE, across, add_derivative
from pfcore.kernels.jit import inlined
from pfcore.kernels.lanes import conj


@inlined
def machine_jacobian(machine: Any, devices: Devices, x: ComplexArray, starting: bool, entries: Entries) -> None:
    running = 0.0 if starting else 1.0
    for phase in range(3):
        by_u = running * conj(x[machine.current[phase]])
        add_derivative(entries, machine.emf, machine.from_node[phase], by_u, 0j)
        add_derivative(entries, machine.emf, machine.to_node, -by_u, 0j)
        # At the start its equation is: no positive-sequence current.
        u = POSITIVE[phase] if starting else across(x, machine.from_node[phase], machine.to_node)
        add_derivative(entries, machine.emf, machine.current[phase], 0j, u)
    if machine.regulator_number != NO_REGULATOR:
        regulator = devices.regulators[machine.regulator_number]
        half = 0.5j * running * regulator.span_var
        add_derivative(entries, machine.emf, regulator.output, half, half)
