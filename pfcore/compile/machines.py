"""Synchronous machines."""

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray
from pfcore.compile.group import Group, StampContext
from pfcore.compile.injections import warn_of_currents
from pfcore.compile.sources import background_inputs
from pfcore.compile.voltage_control import add_voltage_controls
from pfcore.compile.wiring import wire
from pfcore.elements.base import MEGA
from pfcore.elements.machine import Machine
from pfcore.elements.wiring import WIRING_FIELDS
from pfcore.model.primitives import EARTH, Machines, Quantity, Role, Unknown
from pfcore.phasors import NEGATIVE


def _linear_equations(
    group: Group[Machine], rated_v: FloatArray, slack: BoolArray
) -> tuple[ComplexArray, ComplexArray]:
    """Each machine's block, which holds f1 and a slack's f2, and its source terms."""
    # Imported late, so that checking a network without machines does not load the kernels' compiler.
    from pfcore.equations.machine import f1_currents, f2_slack, machine_block

    z0, z2 = np.array(list(map(_z0_ohm, group.records)), complex), np.array(group.values("z2_ohm"), complex)
    f1 = f1_currents(1 / z0, 1 / z2, rated_v[:, None] * NEGATIVE)
    set_v = np.asarray(rated_v * np.exp(1j * np.radians(group.numbers("angle_deg"))), complex)
    f2 = f2_slack(set_v[slack])
    matrix, terms = machine_block(f1, f2, slack)
    # The background has two inputs: its real and its imaginary part.
    return matrix, np.concatenate([terms, 1j * terms[..., -1:]], axis=-1)


def _z0_ohm(machine: Machine) -> complex:
    earthing_ohm = machine.earthing_ohm if machine.earths_itself else None
    return (machine.z0_ohm or machine.z2_ohm) + 3 * (earthing_ohm or 0j)


def stamp_machines(group: Group[Machine], context: StampContext) -> None:
    builder, buses, element_indices = context.builder, group.buses(), group.element_indices
    wired = wire(group, *group.unique_by(*WIRING_FIELDS), builder)
    nodes, stars, rated_v = wired.from_node.reshape(-1, 3), wired.to_node.reshape(-1, 3), wired.rated_v[::3]
    currents, emf = builder.private(Unknown.MACHINE_CURRENT, buses, 3), builder.private(Unknown.EMF, buses)
    from_node, to_node = np.hstack([nodes, currents, emf]), np.hstack([stars, np.full((len(group), 4), EARTH)])
    modes = np.array(group.values("mode"))
    slack = modes == "slack"
    matrix, source_term = _linear_equations(group, rated_v, slack)
    background = background_inputs(group.records, element_indices, builder)
    # Only a slack's block has a term for a set point, so any input will do for the others.
    set_point = background[:, 0].copy()
    set_point[slack] = builder.settings(Quantity.SET_POINT, element_indices[slack], group.numbers("v_pu")[slack])
    settings = np.column_stack([set_point, background])
    for role, at in ((Role.SLACK, slack), (Role.MACHINE, ~slack)):
        source_terms = {"source_term": source_term[at], "source_input": settings[at]}
        builder.add_blocks(
            role, from_node[at], to_node[at], matrix[at], element_index=element_indices[at, None], **source_terms
        )

    at = np.flatnonzero(~slack)
    p_w = MEGA * group.numbers("p_mw")[at]
    p = builder.settings(Quantity.P, element_indices[at], p_w)
    q = builder.settings(Quantity.Q, element_indices[at], MEGA * group.numbers("q_mvar", 0.0)[at])
    voltage_controls = add_voltage_controls(group, wired, np.flatnonzero(modes == "pv"), builder, holds_mean=False)
    builder.add(
        Machines,
        len(at),
        element_index=element_indices[at],
        from_node=nodes[at],
        to_node=stars[at, 0],
        current=currents[at],
        emf=emf[at, 0],
        p=p,
        q=q,
        voltage_control=voltage_controls[at],
    )
    # Large sets do carry tens of kiloamperes.
    warn_of_currents(group, at, np.abs(p_w) / (3 * rated_v[at]) * (np.abs(p_w) > 2000 * MEGA), builder)
