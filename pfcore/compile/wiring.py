"""Connects the legs of loads, banks and windings between their nodes."""

from typing import Any, NamedTuple

import numpy as np

from pfcore.arrays import FloatArray, IntArray, spans, starts_of
from pfcore.compile.builder import ModelBuilder
from pfcore.compile.group import Group
from pfcore.elements.base import PHASES
from pfcore.elements.wiring import STAR, Wiring, fits
from pfcore.errors import listed
from pfcore.model.primitives import EARTH, Role, Unknown
from pfcore.phasors import SQRT3


class Wired(NamedTuple):
    """The legs of a group, end to end. `counts` has an item for each record, the rest for each leg."""

    counts: IntArray
    record: IntArray
    position: IntArray
    from_node: IntArray
    to_node: IntArray
    rated_v: FloatArray


def wire(group: Group[Any], styles: list[Any], style_of: IntArray, builder: ModelBuilder) -> Wired:
    """Connect the legs of records that have a `bus`, a `kv` and a `_wiring`, and earth their star points."""
    wirings: list[Wiring] = [style.wiring for style in styles]
    sizes = np.array([len(wiring.pairs) for wiring in wirings])
    pairs = np.array([pair for wiring in wirings for pair in wiring.pairs])
    counts = sizes[style_of]
    record = np.repeat(np.arange(len(group)), counts)
    row = spans(starts_of(sizes)[style_of], counts)
    buses = group.buses()
    bus = buses[record]
    from_node = builder.nodes(bus, pairs[row, 0])
    to_node = builder.nodes(bus, np.maximum(pairs[:, 1], 0)[row])
    if any(wiring.star != EARTH for wiring in wirings):
        stars = _star_points(group, wirings, style_of, builder)
        to_node = np.where(pairs[row, 1] == STAR, stars[record], to_node)

    across_phases = ((pairs >= PHASES[0]) & (pairs <= PHASES[-1])).all(axis=1)
    # Two higher nodes are the phases of a second circuit in a delta. In a wye, one of them may be a neutral.
    on_higher_nodes = (pairs > PHASES[-1]).all(axis=1)
    across_phases |= on_higher_nodes & np.repeat([wiring.star == EARTH for wiring in wirings], sizes)
    rated_v = bus_v = builder.bus_kv[bus] * np.where(across_phases, 1000, 1000 / SQRT3)[row]
    if any(kvs := group.values("kv")):
        own_v = (np.array(kvs, float) * np.array([wiring.volts_per_kv for wiring in wirings])[style_of])[record]
        rated_v = np.where(np.isnan(own_v), bus_v, own_v)
        if hasattr(styles[0], "name"):
            ratio = rated_v / bus_v
            spans_phases = (on_higher_nodes & ~across_phases)[row] & (counts[record] == 1) & fits(ratio / SQRT3)
            warn_of_ratings(group, record, np.where(spans_phases, ratio / SQRT3, ratio), builder)
    return Wired(counts, record, row - starts_of(sizes)[style_of][record], from_node, to_node, rated_v)


def _star_points(group: Group[Any], wirings: list[Wiring], style_of: IntArray, builder: ModelBuilder) -> IntArray:
    buses = group.buses()
    numbers = np.array([wiring.star for wiring in wirings])[style_of]
    stars = builder.nodes(buses, np.maximum(numbers, 0))
    stars[numbers == STAR] = builder.private(Unknown.NODE, buses[numbers == STAR])[:, 0]
    at = np.flatnonzero(np.array([w.earthing_ohm is not None and w.star != EARTH for w in wirings])[style_of])
    z_ohm = np.array([wiring.earthing_ohm or 0j for wiring in wirings]).reshape(-1, 1, 1)
    ends = stars[at, None], np.zeros((len(at), 1), np.int64)
    builder.add_impedances(
        Role.EARTHING, buses[at], *ends, z_ohm, pick=style_of[at], element_index=group.element_indices[at, None]
    )
    return stars


def warn_of_ratings(group: Group[Any], record: IntArray, ratio: FloatArray, builder: ModelBuilder) -> None:
    unfit = np.unique(record[~fits(ratio)])
    if len(unfit):
        first = group.records[unfit[0]]
        others = f" So it is with {listed(group.records[k].name for k in unfit[1:])}." if len(unfit) > 1 else ""
        builder.warnings.append(
            f'{first.place}: its rated voltage ({first.kv:g} kV) does not fit bus "{first.bus}" '
            f"({builder.bus_kv[group.buses()[unfit[0]]]:.4g} kV line to line). A rating is line to line, "
            f"or across the leg if there is only one.{others}"
        )
