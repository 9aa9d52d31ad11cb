"""Synchronous machines (Xu, Marti and Dommel, 1991).

    f1 = I - Yg (U - p1 Ep - p2 E2)       Yg = seq(Y0, Y2, Y2)
    f2 = t1 . U - Vset                    slack
    f2 = Sset - Sg                        PV and PQ;  Sg = -sum(U conj(I)) is the power delivered

U: terminal voltages. E2: background unbalance, normally zero. Y2 stands in for Y1 because Ep is solved for, and absorbs
the choice. The Q of a PV machine's Sset is the output of its voltage control, which has the other half of its f2.

Unknowns: the three currents I into the machine, with f1; and the positive-sequence EMF Ep, with f2.
f1 and a slack's f2 are linear, so they are rows of the machine's block in Y.
Start: no positive-sequence current.
"""

from typing import Any, NamedTuple

import numpy as np

from pfcore import phasors
from pfcore.arrays import BoolArray, ComplexArray
from pfcore.equations.records import NO_VOLTAGE_CONTROL, Devices, Entries, Layout, Records, ScaledInputs
from pfcore.equations.terminals import POSITIVE, across, add_derivative, add_derivative_by_real_part, add_to, setting
from pfcore.equations.voltage_control import regulated_var
from pfcore.kernels.jit import inlined
from pfcore.kernels.lanes import conj, get, join
from pfcore.model.primitives import Machines

MACHINE = Layout(
    unknowns={"from_node": 3, "to_node": 1, "current": 3, "emf": 1},
    inputs=("p_setting", "q_setting"),
    rows={"control_number": "voltage_controls"},
)
"""A PV or PQ machine. `to_node` is its star point."""

# The ports of a machine's block, and the inputs of its source terms.
_PORTS = 7
_U, _I, _EP = slice(0, 3), slice(3, 6), 6
_INPUTS = 2
_SET_POINT, _BACKGROUND = 0, 1


def machine_records(machines: Machines) -> Records:
    return MACHINE.table(
        len(machines.emf),
        from_node=machines.from_node,
        to_node=machines.to_node,
        current=machines.current,
        emf=machines.emf,
        p_setting=machines.p,
        q_setting=machines.q,
        control_number=machines.voltage_control,
    )


class LinearEquations(NamedTuple):
    """`matrix @ [U, I, Ep] + source_terms @ [set point, background]`, for each of several machines."""

    matrix: ComplexArray
    source_terms: ComplexArray


def f1_currents(y0: ComplexArray, y2: ComplexArray, e2_v: ComplexArray) -> LinearEquations:
    """f1 = I - Yg U + Y2 p1 Ep + Y2 p2 E2, since Yg p1 = Y2 p1 and Yg p2 = Y2 p2. `e2_v` is p2 E2."""
    y0, y2 = y0[:, None], y2[:, None]
    matrix, source_terms = np.zeros((len(y0), 3, _PORTS), complex), np.zeros((len(y0), 3, _INPUTS), complex)
    matrix[..., _I] = np.eye(3)
    matrix[..., _U] = -(y2[..., None] * np.eye(3) + (y0 - y2)[..., None] / 3)
    matrix[..., _EP] = y2 * phasors.POSITIVE
    source_terms[..., _BACKGROUND] = y2 * e2_v
    return LinearEquations(matrix, source_terms)


def f2_slack(rated_phasor_v: ComplexArray) -> LinearEquations:
    """f2 = t1 . U - Vset, where Vset is the set point in per unit times `rated_phasor_v`."""
    count = len(rated_phasor_v)
    matrix, source_terms = np.zeros((count, _PORTS), complex), np.zeros((count, _INPUTS), complex)
    matrix[:, _U] = phasors.TO_SEQUENCE[1]
    source_terms[:, _SET_POINT] = -rated_phasor_v
    return LinearEquations(matrix, source_terms)


def machine_block(f1: LinearEquations, f2: LinearEquations, is_slack: BoolArray) -> LinearEquations:
    """A row for each port: the current I that f4 draws, then f1, then f2 if it is linear."""
    count = len(is_slack)
    matrix, source_terms = np.zeros((count, _PORTS, _PORTS), complex), np.zeros((count, _PORTS, _INPUTS), complex)
    matrix[:, _U, _I] = np.eye(3)
    matrix[:, _I], source_terms[:, _I] = f1
    matrix[is_slack, _EP], source_terms[is_slack, _EP] = f2
    return LinearEquations(matrix, source_terms)


@inlined
def f2_power(machine: Any, s_set: Any, x: Any) -> Any:
    """f2 = Sset - Sg, where Sg = -sum(U conj(I)) is the power delivered."""
    f2 = s_set
    for phase in range(3):
        f2 += across(x, machine.from_node[phase], machine.to_node) * conj(get(x, machine.current[phase]))
    return f2


@inlined
def machine_residual(machine: Any, devices: Devices, settings: ScaledInputs, x: Any, f: Any) -> None:
    s_set = join(setting(settings, machine.p_setting), setting(settings, machine.q_setting))
    if machine.control_number != NO_VOLTAGE_CONTROL:
        s_set += join(0.0, regulated_var(devices.voltage_controls[machine.control_number], x))
    add_to(f, machine.emf, f2_power(machine, s_set, x))


@inlined
def machine_jacobian(machine: Any, devices: Devices, x: ComplexArray, starting: bool, entries: Entries) -> None:
    """df2/dU = conj(I) and df2/dconj(I) = U. At the start U is p1, which makes the equation I1 = 0."""
    for phase in range(3):
        by_u = 0j if starting else conj(x[machine.current[phase]])
        add_derivative(entries, machine.emf, machine.from_node[phase], by_u, 0j)
        add_derivative(entries, machine.emf, machine.to_node, -by_u, 0j)
        u = POSITIVE[phase] if starting else across(x, machine.from_node[phase], machine.to_node)
        add_derivative(entries, machine.emf, machine.current[phase], 0j, u)
    if machine.control_number != NO_VOLTAGE_CONTROL:
        control = devices.voltage_controls[machine.control_number]
        add_derivative_by_real_part(entries, machine.emf, control.output, 0j if starting else 1j * control.span_var)
