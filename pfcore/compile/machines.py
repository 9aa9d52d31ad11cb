"""Synchronous machines."""

import math

import numpy as np

from pfcore.arrays import ComplexArray
from pfcore.compile.group import Group, StampContext
from pfcore.compile.injections import warn_of_currents
from pfcore.compile.voltage_control import add_voltage_controls
from pfcore.compile.wiring import wire
from pfcore.elements.base import MEGA
from pfcore.elements.machine import Machine
from pfcore.elements.wiring import WIRING_FIELDS
from pfcore.model.primitives import EARTH, Machines, Quantity, Role, Unknown
from pfcore.phasors import POSITIVE, TO_SEQUENCE, from_sequence_values


def _linear_equations(machine: Machine, rated_v: float) -> tuple[ComplexArray, ComplexArray]:
    """The matrix of f1 and, for a slack, f2; and their drives by the set point and the background."""
    y2 = 1 / machine.z2_ohm
    z0 = (machine.z0_ohm or machine.z2_ohm) + 3 * (machine.earthing_ohm or 0j) * machine._earths_itself
    y = from_sequence_values(1 / z0, y2, y2)
    matrix, drive = np.zeros((7, 7), complex), np.zeros((7, 2), complex)
    matrix[_U, _I] = matrix[_I, _I] = np.eye(3)
    matrix[_I, _U] = -y
    matrix[_I, _EMF] = y2 * POSITIVE
    drive[_I, 1] = y2 * rated_v * machine._background_pu
    if machine.mode == "slack":
        matrix[_EMF, _U] = TO_SEQUENCE[1]
        drive[_EMF, 0] = -rated_v * np.exp(1j * math.radians(machine.angle_deg))
    return matrix, drive


# The ports of a machine's block: its terminal voltages, its currents and its EMF.
_U, _I, _EMF = slice(0, 3), slice(3, 6), 6


def stamp_machines(group: Group[Machine], context: StampContext) -> None:
    builder, buses, element_indices = context.builder, group.buses(), group.element_indices
    wired = wire(group, *group.styles(*WIRING_FIELDS), builder)
    nodes, stars, rated_v = wired.from_node.reshape(-1, 3), wired.to_node.reshape(-1, 3), wired.rated_v[::3]
    currents, emf = builder.private(Unknown.MACHINE_CURRENT, buses, 3), builder.private(Unknown.EMF, buses)
    from_node, to_node = np.hstack([nodes, currents, emf]), np.hstack([stars, np.full((len(group), 4), EARTH)])
    matrix, drive = map(np.array, zip(*map(_linear_equations, group.records, rated_v), strict=True))
    modes = np.array(group.values("mode"))
    slack = modes == "slack"
    settings = np.repeat(builder.settings(Quantity.BACKGROUND, element_indices, 1.0)[:, None], 2, axis=1)
    settings[slack, 0] = builder.settings(Quantity.SET_POINT, element_indices[slack], group.numbers("v_pu")[slack])
    for role, at in ((Role.SLACK, slack), (Role.MACHINE, ~slack)):
        drives = {"drive": drive[at], "source_input": settings[at]}
        builder.add_blocks(
            role, from_node[at], to_node[at], matrix[at], element_index=element_indices[at, None], **drives
        )

    at = np.flatnonzero(~slack)
    p_w = MEGA * group.numbers("p_mw")[at]
    p = builder.settings(Quantity.P, element_indices[at], p_w)
    q = builder.settings(Quantity.Q, element_indices[at], MEGA * group.numbers("q_mvar", 0.0)[at])
    regulators = add_voltage_controls(group, wired, np.flatnonzero(modes == "pv"), builder, holds_mean=False)
    builder.add(
        Machines, len(at), element_indices[at], nodes[at], stars[at, 0], currents[at], emf[at, 0], p, q, regulators[at]
    )
    # Large sets do carry tens of kiloamperes.
    warn_of_currents(group, at, np.abs(p_w) / (3 * rated_v[at]) * (np.abs(p_w) > 2000 * MEGA), builder)
