"""Voltage and current sources."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pfcore.arrays import IntArray, by_size
from pfcore.compile.builder import CircuitBuilder
from pfcore.compile.group import Group, Lowering
from pfcore.elements.source import CurrentSource, Source
from pfcore.model.primitives import Quantity, Role, Tie, Unknown


def _ports(group: Group[Any], builder: CircuitBuilder) -> Iterator[tuple[IntArray, IntArray, IntArray]]:
    """For each number of phases: which elements have it, and their ports."""
    for _, at in by_size(np.array([len(feed.nodes) for feed in group.records])):
        feeds = [group.records[k] for k in at]
        far_buses = np.array([[group.bus_number(feed._bus_names()[1])] for feed in feeds])
        plus = builder.nodes(group.buses()[at, None], np.array([feed.nodes for feed in feeds]))
        yield at, plus, builder.nodes(far_buses, np.array([feed._returns for feed in feeds]))


def stamp_sources(group: Group[Source], context: Lowering) -> None:
    builder = context.builder
    for at, plus, minus in _ports(group, builder):
        sources, buses, owners = [group.records[k] for k in at], group.buses()[at], group.owners[at]
        floating = np.array([not source.earthed for source in sources])
        minus[floating] = builder.private(Unknown.NODE, buses[floating])
        rated = list(zip(sources, builder.bus_kv[buses], strict=True))
        emf = np.array(
            [
                source._phase_v(kv)
                * np.column_stack([source._unit_phasors, np.resize(source._background_pu, plus.shape[1])])
                for source, kv in rated
            ]
        )
        levels = builder.settings(Quantity.LEVEL, owners, group.numbers("v_pu")[at])
        settings = np.column_stack([levels, builder.settings(Quantity.BACKGROUND, owners, 1.0)])
        z_ohm = np.array([source._z_ohm(kv) for source, kv in rated])
        builder.add_stiff(Role.SOURCE, buses, plus, minus, z_ohm, (emf, settings), owner=owners[:, None])


def stamp_current_sources(group: Group[CurrentSource], context: Lowering) -> None:
    builder = context.builder
    for at, plus, minus in _ports(group, builder):
        owners = group.owners[at]
        builder.add_blocks(
            Role.INJECTION,
            plus,
            minus,
            np.zeros((*plus.shape, plus.shape[1]), complex),
            tie=Tie.NONE,
            owner=owners[:, None],
            drive=-np.array([group.records[k]._unit_phasors for k in at])[:, :, None],
            drive_setting=builder.settings(Quantity.LEVEL, owners, group.numbers("current_a")[at])[:, None],
        )
