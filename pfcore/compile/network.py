"""Lowers each kind of element in turn."""

import itertools
from typing import Any

import numpy as np

from pfcore.compile.builder import CircuitBuilder
from pfcore.compile.group import Group, Lowering
from pfcore.compile.levels import voltage_levels
from pfcore.compile.stamps import stamp
from pfcore.compile.switching import switched
from pfcore.elements.kinds import ELEMENT_FIELDS
from pfcore.errors import InputError
from pfcore.model.primitives import Circuit
from pfcore.network import Network
from pfcore.network.names import BusNumbers

MOST_UNKNOWNS = 50_000_000
# Far beyond any network, and far enough below overflow that products of two such numbers are safe.
_LARGEST = 1e100


def require_network(network: object) -> None:
    if not isinstance(network, Network):
        raise InputError(f"a Network is needed, not {type(network).__name__}. pfcore.read opens a file")


def lower(network: Network, *, controls: bool = True) -> Circuit:
    require_network(network)
    if not isinstance(controls, bool | np.bool_):
        raise InputError(f'"controls" must be True or False (it is {controls!r:.60})')
    network = switched(network) if controls else network
    buses = BusNumbers(network)
    groups: dict[str, Group[Any]] = {}
    first_owner, count = {}, 0
    for field, kind in ELEMENT_FIELDS.items():
        first_owner[kind.kind] = count
        if records := getattr(network, field):
            groups[field] = Group(records, np.arange(count, count + len(records)), buses.__getitem__)
            count += len(records)
    levels = voltage_levels(network, buses, groups)
    builder = CircuitBuilder(levels.bus_kv, levels.level_kv)
    builder.doubts += levels.doubts
    context = Lowering(builder, network._library())
    in_service = itertools.chain.from_iterable(group.values("in_service") for group in groups.values())
    with np.errstate(all="ignore"):
        for group in groups.values():
            stamp(group, context)
    circuit = builder.finish(
        bus_names=buses.names,
        has_kv=levels.known,
        elements=tuple(itertools.chain.from_iterable(group.records for group in groups.values())),
        first_owner=first_owner,
        in_service=np.fromiter(in_service, bool, count),
    )
    _refuse_extremes(circuit)
    return circuit


def _refuse_extremes(circuit: Circuit) -> None:
    if len(circuit.unknowns.kind) > MOST_UNKNOWNS:
        raise InputError(f"the network is over the limit of {MOST_UNKNOWNS:,} nodes")
    owners = circuit.settings.owner[~(np.abs(circuit.settings.value) < _LARGEST)].tolist()
    for blocks in circuit.blocks:
        parts = blocks.matrix.reshape(len(blocks.plus), -1).view(float)
        if not -_LARGEST < parts.min() <= parts.max() < _LARGEST:
            owners += blocks.owner[~(np.abs(parts) < _LARGEST).all(axis=1), 0].tolist()
    if owners:
        raise InputError(
            f"{circuit.place(owner)}: its values are too large or too small to compute with"
            for owner in dict.fromkeys(owners)
        )
