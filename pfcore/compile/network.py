"""Compiles a `Network` into a `Model`, one kind of element at a time."""

import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pfcore.compile.builder import ModelBuilder
from pfcore.compile.controls import bind_controls
from pfcore.compile.group import Group, StampContext, element_groups
from pfcore.compile.levels import voltage_levels
from pfcore.compile.plausibility import model_warnings
from pfcore.compile.stamps import stamp
from pfcore.compile.switching import switched
from pfcore.elements.banks import Bank
from pfcore.elements.kinds import ELEMENT_FIELDS, KINDS, kinds_of
from pfcore.errors import InputError
from pfcore.lazy import collector_paused
from pfcore.model.labels import ElementLabels
from pfcore.model.primitives import Model
from pfcore.network import Network
from pfcore.network.columns import match_columns
from pfcore.network.names import BusNumbers, Directory

MAX_UNKNOWNS = 50_000_000
# Far beyond any network, and far enough below overflow that products of two such numbers are safe.
_LARGEST = 1e100


def require_network(network: object) -> None:
    if not isinstance(network, Network):
        raise InputError(f"a Network is needed, not {type(network).__name__}. pfcore.read opens a file")


@collector_paused()
def compile_network(network: Network, *, controls: bool = True, profile_columns: Iterable[object] = ()) -> Model:
    """`profile_columns` are those of the profile that `compile_profile` will be given, if any."""
    require_network(network)
    if not isinstance(controls, bool | np.bool_):
        raise InputError(f'"controls" must be True or False (it is {controls!r:.60})')
    buses = BusNumbers(network)
    groups = element_groups(network, buses)
    if controls and "lines" in groups and groups["lines"].is_given("pending_switching"):
        network = switched(network)
        groups = element_groups(network, buses)
    directory, ranges, count = Directory(network), {}, 0
    for field, kind in ELEMENT_FIELDS.items():
        ranges[kind.kind] = range(count, count + len(getattr(network, field)))
        count = ranges[kind.kind].stop
    levels = voltage_levels(network, buses, groups)
    builder = ModelBuilder(levels.bus_kv, levels.level_kv)
    builder.warnings += levels.warnings
    context = StampContext(builder, network.line_library(), _banks_in_profile(network, profile_columns, ranges))
    in_service = np.ones(count, bool)
    for group in groups.values():
        if group.is_given("in_service"):
            in_service[group.element_indices] = group.values("in_service")
    with np.errstate(all="ignore"):
        for group in groups.values():
            stamp(group, context)
    elements = tuple(itertools.chain.from_iterable(group.records for group in groups.values()))
    model = builder.finish(
        bus_names=buses.names,
        has_kv=levels.known,
        elements=elements,
        labels=_labels(network, directory, groups, ranges, _Names(elements)),
        in_service=in_service,
    )
    _check_extremes(model)
    return dataclasses.replace(
        model,
        controls=tuple(bind_controls(network, buses, directory, model)),
        warnings=(*model.warnings, *model_warnings(network, buses, groups, model)),
    )


def _banks_in_profile(network: Network, columns: Iterable[object], ranges: dict[str, range]) -> list[int]:
    kinds = tuple(kind.name for kind in kinds_of(Bank) if getattr(network, kind.field))
    names = [name for column in columns if (name := str(column).strip()).casefold().startswith(kinds)] if kinds else []
    return [
        ranges[KINDS[field].name][position]
        for field, position, attribute, _ in (match_columns(network, names).fields if names else ())
        if attribute != "in_service" and KINDS[field].name in kinds
    ]


class _Names(Sequence[str]):
    """Those of elements, each read when a message or a table needs it."""

    def __init__(self, elements: Sequence[Any]) -> None:
        self._elements = elements

    def __len__(self) -> int:
        return len(self._elements)

    def __getitem__(self, element_index: Any) -> Any:
        return self._elements[element_index].name


def _labels(
    network: Network, directory: Directory, groups: dict[str, Group[Any]], ranges: dict[str, range], names: _Names
) -> ElementLabels:
    is_demand = np.zeros(len(names), bool)
    for field, group in groups.items():
        is_demand[group.element_indices] = KINDS[field].traits.is_demand
    is_switched = np.zeros(len(names), bool)
    for control in network.capacitor_controls:
        is_switched[ranges["capacitor"][directory.find(control.capacitor, "capacitor").position]] = True
    return ElementLabels(names, ranges, is_demand, is_switched)


def _check_extremes(model: Model) -> None:
    if len(model.unknowns.kind) > MAX_UNKNOWNS:
        raise InputError(f"the network is over the limit of {MAX_UNKNOWNS:,} nodes")
    element_indices = model.settings.element_index[~(np.abs(model.settings.value) < _LARGEST)].tolist()
    for blocks in model.blocks:
        parts = blocks.matrix.reshape(len(blocks.from_node), -1).view(float)
        if not -_LARGEST < parts.min() <= parts.max() < _LARGEST:
            element_indices += blocks.element_index[~(np.abs(parts) < _LARGEST).all(axis=1), 0].tolist()
    if element_indices:
        raise InputError(
            f"{model.place(element_index)}: its values are too large or too small to compute with"
            for element_index in dict.fromkeys(element_indices)
        )
