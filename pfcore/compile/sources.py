"""Voltage and current sources."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pfcore.arrays import IntArray, by_size
from pfcore.compile.builder import ModelBuilder
from pfcore.compile.group import Group, StampContext
from pfcore.elements.source import Background, CurrentSource, Source
from pfcore.model.primitives import NullSpace, Quantity, Role, Unknown
from pfcore.phasors import NEGATIVE


def _ports(group: Group[Any], builder: ModelBuilder) -> Iterator[tuple[IntArray, IntArray, IntArray]]:
    """For each number of phases: which elements have it, and their ports."""
    for _, at in by_size(np.array([len(feed.nodes) for feed in group.records])):
        feeds = [group.records[k] for k in at]
        far_buses = np.array([[group.bus_number(feed.bus_names()[1])] for feed in feeds])
        from_node = builder.nodes(group.buses()[at, None], np.array([feed.nodes for feed in feeds]))
        yield at, from_node, builder.nodes(far_buses, np.array([feed.returning_nodes for feed in feeds]))


def background_inputs(supplies: Sequence[Background], element_indices: IntArray, builder: ModelBuilder) -> IntArray:
    """Two for each supply: the real and the imaginary part of its negative-sequence EMF, in per unit."""
    parts = np.array([supply.negative_pu and supply.background_pu[0] for supply in supplies], complex).view(float)
    return builder.settings(Quantity.BACKGROUND, np.repeat(element_indices, 2), parts).reshape(-1, 2)


def stamp_sources(group: Group[Source], context: StampContext) -> None:
    builder = context.builder
    for at, from_node, to_node in _ports(group, builder):
        sources, buses, element_indices = [group.records[k] for k in at], group.buses()[at], group.element_indices[at]
        floating = np.array([not source.earthed for source in sources])
        to_node[floating] = builder.private(Unknown.NODE, buses[floating])
        rated = list(zip(sources, builder.bus_kv[buses], strict=True))
        negative = np.resize(NEGATIVE, from_node.shape[1])
        emf = np.array(
            [
                source.phase_v(kv) * np.column_stack([source.unit_phasors, negative, 1j * negative])
                for source, kv in rated
            ]
        )
        levels = builder.settings(Quantity.LEVEL, element_indices, group.numbers("v_pu")[at])
        settings = np.column_stack([levels, background_inputs(sources, element_indices, builder)])
        z_ohm = np.array([source.z_matrix_ohm(kv) for source, kv in rated])
        builder.add_low_impedances(
            Role.SOURCE, buses, from_node, to_node, z_ohm, (emf, settings), element_index=element_indices[:, None]
        )


def stamp_current_sources(group: Group[CurrentSource], context: StampContext) -> None:
    builder = context.builder
    for at, from_node, to_node in _ports(group, builder):
        element_indices = group.element_indices[at]
        builder.add_blocks(
            Role.INJECTION,
            from_node,
            to_node,
            np.zeros((*from_node.shape, from_node.shape[1]), complex),
            null_space=NullSpace.ALL,
            element_index=element_indices[:, None],
            source_term=-np.array([group.records[k].unit_phasors for k in at])[:, :, None],
            source_input=builder.settings(Quantity.LEVEL, element_indices, group.numbers("current_a")[at])[:, None],
        )
