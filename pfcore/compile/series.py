"""Switches, lumped impedances and earthings."""

import numpy as np

from pfcore.arrays import by_size
from pfcore.compile.group import Group, StampContext
from pfcore.elements.series import Earthing, Impedance, Uncoupled
from pfcore.model.primitives import Role


def stamp_uncoupled(group: Group[Uncoupled], context: StampContext) -> None:
    builder = context.builder
    rows = [
        (k, conductor, near, far, z)
        for k, element in enumerate(group.records)
        for conductor, (near, far, z) in enumerate(
            zip(element.nodes, element.far_nodes, element.conductor_ohms(), strict=True)
        )
    ]
    record, conductor, near, far = np.array([row[:4] for row in rows]).T
    buses = group.buses("from_bus")[record]
    from_node = builder.nodes(buses, near)[:, None]
    to_node = builder.nodes(group.buses("to_bus")[record], far)[:, None]
    labels = {"element_index": group.element_indices[record, None], "conductor": conductor[:, None]}
    closed = np.array([row[4] is not None for row in rows])
    z_ohm = np.array([row[4] or 0j for row in rows]).reshape(-1, 1, 1)
    of_closed = {name: label[closed] for name, label in labels.items()}
    builder.add_impedances(Role.SERIES, buses[closed], from_node[closed], to_node[closed], z_ohm[closed], **of_closed)
    builder.add_open(from_node[~closed], to_node[~closed], labels["element_index"][~closed])


def stamp_impedances(group: Group[Impedance], context: StampContext) -> None:
    builder = context.builder
    for _, at in by_size(np.array([len(element.nodes) for element in group.records])):
        elements = [group.records[k] for k in at]
        buses = group.buses("from_bus")[at]
        from_node = builder.nodes(buses[:, None], np.array([element.nodes for element in elements]))
        to_node = builder.nodes(group.buses("to_bus")[at, None], np.array([e.far_nodes for e in elements]))
        z_ohm = np.array([element.z_matrix_ohm for element in elements])
        builder.add_impedances(
            Role.SERIES, buses, from_node, to_node, z_ohm, element_index=group.element_indices[at, None]
        )


def stamp_earthings(group: Group[Earthing], context: StampContext) -> None:
    builder, buses = context.builder, group.buses()
    from_node = builder.nodes(buses, np.array(group.values("node")))[:, None]
    z_ohm = np.array(group.values("z_ohm")).reshape(-1, 1, 1)
    builder.add_impedances(
        Role.EARTHING, buses, from_node, np.zeros_like(from_node), z_ohm, element_index=group.element_indices[:, None]
    )
