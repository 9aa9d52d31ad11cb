"""Turns all the lines of a network into series and charging blocks."""

from typing import NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray, by_size, distinct, padded, spans, starts_of
from pfcore.compile.builder import ModelBuilder
from pfcore.compile.group import Group, StampContext
from pfcore.elements.base import PHASES
from pfcore.elements.corridor import CorridorCircuit, corridors, is_opposite
from pfcore.elements.line import STYLE_FIELDS, STYLE_FIELDS_WITH_TOTALS, TOTAL_FIELDS, Construction, Line
from pfcore.elements.line_library import LineLibrary
from pfcore.lines.long_line import equivalent_pi
from pfcore.model.impedances import are_regular
from pfcore.model.primitives import EARTH, NullSpace, Role, Unknown


class Stretches(NamedTuple):
    """k stretches of m conductors. `labels` says whose each one is; `backward` marks those that run end to start."""

    buses: IntArray
    start: IntArray
    end: IntArray
    length_km: FloatArray
    labels: dict[str, IntArray]
    backward: BoolArray | bool = False


class Builds(NamedTuple):
    """k ways to build a stretch of m conductors."""

    z_ohm_per_km: ComplexArray
    y_siemens_per_km: ComplexArray
    is_long: BoolArray
    """Whether it is modelled with distributed parameters."""


def stamp_lines(group: Group[Line], context: StampContext) -> None:
    builder, library = context.builder, context.library
    has_totals = any(map(group.is_given, TOTAL_FIELDS))
    # A planning case has a line type for each line, so the types are kept apart from the styles, as an array.
    fields = STYLE_FIELDS_WITH_TOTALS if has_totals else STYLE_FIELDS
    styles, style_of = group.unique_by(*(field for field in fields if field != "line_type"))
    sections = [(line, section) for line in styles for section in line.all_sections]
    counts = np.array([len(line.all_sections) for line in styles])
    # From here on, arrays have an item for each section of each line.
    record = np.repeat(np.arange(len(group)), counts[style_of])
    pick = spans(starts_of(counts)[style_of], counts[style_of])
    part = pick - starts_of(counts)[style_of[record]]
    length_km = group.numbers("length_km", np.nan)[record]
    length_km = np.where(np.isnan(length_km), np.array([section.length_km for _, section in sections])[pick], length_km)
    types = np.where(
        np.array([bool(line.sections) for line, _ in sections])[pick],
        library.type_numbers([section.line_type for _, section in sections])[pick],
        library.type_numbers(group.values("line_type"))[record],
    )
    sizes = np.array([len(line.nodes) for line, _ in sections])[pick]
    shared = np.array([section.corridor is not None for _, section in sections])[pick]
    shared_ends: dict[tuple[int, int], tuple[IntArray, IntArray]] = {}

    for size, at in by_size(sizes):
        lines, buses = record[at], group.buses("from_bus")[record[at]]
        near, far = [(s.nodes, s.open_from) for s in styles], [(s.far_nodes, s.open_to) for s in styles]
        each = style_of[lines], group.element_indices[lines], size
        first, last = part[at] == 0, part[at] == counts[style_of[lines]] - 1
        start = _terminal(builder, buses, near, *each, first)
        end = _terminal(builder, group.buses("to_bus")[lines], far, *each, last)
        if len(later := np.flatnonzero(part[at])):
            start[later] = end[later - 1] = builder.joints(buses[later], size)
        for k in np.flatnonzero(shared[at]):
            shared_ends[int(lines[k]), int(part[at[k]])] = start[k], end[k]
        if shared_ends:
            alone = ~shared[at]
            at, buses, start, end = at[alone], buses[alone], start[alone], end[alone]
        if len(at):
            _, firsts, build_of = np.unique(
                types[at] * len(sections) + pick[at], return_index=True, return_inverse=True
            )
            built = at[firsts]
            builds = _builds(group, sections, record[built], part[built], pick[built], types[built], size, library)
            labels = {"element_index": group.element_indices[record[at], None], "section_or_winding": part[at, None]}
            _add(Stretches(buses, start, end, length_km[at], labels), builds, build_of, builder)

    for circuits in corridors((k, group.records[k]) for k in np.unique(record[shared]).tolist()):
        stretch = _corridor(circuits, shared_ends, group)
        constants, line = library.constants([(c.line, c.section) for c in circuits]), circuits[0].line
        y = constants.y_siemens_per_km * library.has_capacitance(line)
        build = Builds(constants.z_ohm_per_km[None], y[None], np.array([line.distributed]))
        _add(stretch, build, np.zeros(1, np.int64), builder)


def _builds(
    group: Group[Line],
    sections: list[tuple[Line, Construction]],
    record: IntArray,
    part: IntArray,
    pick: IntArray,
    types: IntArray,
    size: int,
    library: LineLibrary,
) -> Builds:
    """Build i is that of section `part[i]` of line `record[i]`, which is like `sections[pick[i]]` but for its type."""
    flags = [
        (section.positions is None and not line.has_totals, library.has_capacitance(line), line.distributed)
        for line, section in sections
    ]
    is_plain, has_capacitance, is_long = np.array(flags)[pick].T
    z, y = np.empty((2, len(record), size, size), complex)
    by_sequence = is_plain & (size <= len(PHASES)) & library.has_sequence_values(types)
    z[by_sequence], y[by_sequence] = library.sequence_matrices(types[by_sequence], size)
    for k in np.flatnonzero(~by_sequence).tolist():
        line = group.records[record[k]]
        constants = library.constants([(line, line.all_sections[part[k]])])
        z[k], y[k] = constants.z_ohm_per_km, constants.y_siemens_per_km
    y[~has_capacitance] = 0
    return Builds(z, y, is_long)


def _terminal(
    builder: ModelBuilder,
    buses: IntArray,
    styles: list[tuple[tuple[int, ...], tuple[int, ...]]],
    style_of: IntArray,
    element_indices: IntArray,
    size: int,
    outer: BoolArray,
) -> IntArray:
    """Where the conductors of the `outer` sections end. `styles` holds their nodes and those of them that are open."""
    firsts, of_style = distinct((numbers for numbers, _ in styles), len(styles))
    nodes = builder.nodes(buses[:, None], padded([styles[k][0] for k in firsts])[of_style[style_of], :size])
    if any(opened for _, opened in styles):
        is_open = padded([[number in opened for number in numbers] for numbers, opened in styles], bool)[
            style_of, :size
        ]
        loose = np.nonzero(is_open & outer[:, None])
        inner = builder.private(Unknown.NODE, buses[loose[0]])[:, 0]
        builder.add_open(nodes[loose], inner, element_indices[loose[0]])
        nodes[loose] = inner
    return nodes


def _corridor(
    circuits: list[CorridorCircuit], ends: dict[tuple[int, int], tuple[IntArray, IntArray]], group: Group[Line]
) -> Stretches:
    sizes = [len(circuit.line.nodes) for circuit in circuits]
    start, end = np.hstack([ends[c.line_position, c.section_position] for c in circuits])[:, None]
    labels = {
        "element_index": np.repeat([group.element_indices[circuit.line_position] for circuit in circuits], sizes),
        "section_or_winding": np.repeat([circuit.section_position for circuit in circuits], sizes),
        "conductor": np.concatenate([np.arange(size) for size in sizes]),
    }
    backward = np.repeat([bool(is_opposite(circuit, circuits[0])) for circuit in circuits], sizes)
    buses = group.buses("from_bus")[[circuits[0].line_position]]
    return Stretches(buses, start, end, np.array([circuits[0].section.length_km]), labels, backward)


def _add(stretches: Stretches, builds: Builds, pick: IntArray, builder: ModelBuilder) -> None:
    """Stretch i has the build `pick[i]`."""
    buses, start, end, times, labels, backward = stretches
    z, y, is_long = builds
    if (long := is_long[pick]).any():
        length_km = times[long, None, None]
        whole_z, whole_y = equivalent_pi(z[pick[long]] * length_km, y[pick[long]] * length_km)
        pick, times = pick.copy(), np.where(long, 1.0, times)
        pick[long] = len(z) + np.arange(long.sum())
        z, y = np.concatenate([z, whole_z]), np.concatenate([y, whole_y])
    if np.any(backward):
        sign = np.where(backward, -1.0, 1.0)
        z = z * np.outer(sign, sign)
    builder.add_impedances(Role.SERIES, buses, start, end, z, pick=pick, times=times, **labels)

    charged = np.asarray(y.any(axis=(1, 2)))[pick] & (times > 0)
    if charged.any():
        null_space = np.where(are_regular(y), NullSpace.NONE, NullSpace.GENERAL)[pick[charged]]
        half = y[pick[charged]] * (times[charged, None, None] / 2)
        labels = {name: np.broadcast_to(label, start.shape)[charged] for name, label in labels.items()}
        for at_end in (backward, np.logical_not(backward)):
            nodes = np.where(at_end, end, start)[charged]
            builder.add_blocks(
                Role.CHARGING, nodes, EARTH, half, null_space=null_space, end=np.asarray(at_end, np.int64), **labels
            )
