"""Cheap changes of a `Model`. Each gives a new one that shares every array it does not alter.

No change renumbers an unknown, so the order of elimination and the pattern of the factors can be shared. Outages need
nothing here: a `Model` holds every element, and a `System` is told which are in service.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.model.impedances import mna_matrix
from pfcore.model.primitives import (
    Injections,
    Inputs,
    LoadModel,
    Model,
    NullSpace,
    PrimitiveY,
    Quantity,
    Role,
    VoltageControls,
)

NO_ELEMENT = -1
"""The element index of what has been added."""
_ENDS = ("from_node", "to_node")


class Stretch(NamedTuple):
    """One block that holds a section of a line: its series impedance, or the charging at one end."""

    block_index: int
    row: int
    conductors: dict[int, int]
    """For each of the line's conductors, its place in the matrix. Other circuits on the same towers have the rest."""
    matrix: ComplexArray
    """The impedance in ohms, or the admittance of the charging in siemens."""


MatrixChange = Callable[[Stretch], ComplexArray]
"""What to add to a stretch's matrix."""


def conductor_count(blocks: PrimitiveY) -> int:
    """A low-impedance block has a second port for each conductor, which holds its current."""
    ports = blocks.from_node.shape[1]
    return ports if blocks.mna_ohm is None else ports // 2


def stretches(model: Model, element_index: int, section: int | None = None) -> Iterator[Stretch]:
    """Those of a line or other series element, or of one section, counted from 0."""
    for block_index, blocks in enumerate(model.blocks):
        if blocks.role not in (Role.SERIES, Role.CHARGING):
            continue
        own = blocks.element_index[:, : conductor_count(blocks)] == element_index
        if section is not None:
            own &= blocks.section_or_winding[:, : own.shape[1]] == section
        for row in np.flatnonzero(own.any(axis=1)).tolist():
            if blocks.mna_ohm is not None:
                matrix = blocks.mna_ohm[row]
            elif blocks.role == Role.SERIES:
                matrix = np.linalg.inv(blocks.matrix[row]).astype(complex)
            else:
                matrix = blocks.matrix[row]
            places = np.flatnonzero(own[row])
            conductors = dict(zip(blocks.conductor[row, places].tolist(), places.tolist(), strict=True))
            yield Stretch(block_index, row, conductors, matrix)


def with_line_matrices(model: Model, element_index: int, section: int | None, change: MatrixChange) -> Model:
    """With another phase order, length or geometry."""
    blocks = list(model.blocks)
    for stretch in stretches(model, element_index, section):
        own = blocks[stretch.block_index]
        if own is model.blocks[stretch.block_index]:
            mna_ohm = None if own.mna_ohm is None else own.mna_ohm.copy()
            own = blocks[stretch.block_index] = replace(own, matrix=own.matrix.copy(), mna_ohm=mna_ohm)
        matrix = stretch.matrix + change(stretch)
        if own.mna_ohm is not None:
            own.mna_ohm[stretch.row] = matrix
            level_kv = model.level_kv[model.unknowns.bus[own.from_node[[stretch.row], -1]]]
            own.matrix[stretch.row] = mna_matrix(matrix[None], level_kv)[0]
        else:
            own.matrix[stretch.row] = np.linalg.inv(matrix) if own.role == Role.SERIES else matrix
    return replace(model, blocks=tuple(blocks))


def with_phases_moved(model: Model, element_indices: Sequence[int], bus: int, turns: int) -> Model:
    """With the connections of these elements at a three-phase bus moved on: by one turn, from a to b."""
    unknowns = model.unknowns
    phases = np.flatnonzero((unknowns.bus == bus) & (unknowns.number >= 1) & (unknowns.number <= 3))
    moved_to = np.arange(len(unknowns.bus))
    moved_to[phases] = np.roll(phases, -turns)

    def ends(table: PrimitiveY | Injections | VoltageControls) -> dict[str, Any]:
        own = np.isin(table.element_index, element_indices)
        own = own[:, None] if own.ndim < table.from_node.ndim else own
        return {end: np.where(own, moved_to[getattr(table, end)], getattr(table, end)) for end in _ENDS}

    devices = dict(model.devices)
    if sensors := devices.get("sensors"):
        # An inverter that is moved senses its new phases.
        nodes, own = sensors.unknowns["nodes"], np.isin(sensors.element_index, element_indices)
        devices["sensors"] = sensors._replace(unknowns={"nodes": np.where(own[:, None], moved_to[nodes], nodes)})
    return replace(
        model,
        devices=devices,
        blocks=tuple(replace(blocks, **ends(blocks)) for blocks in model.blocks),
        legs=model.legs._replace(**ends(model.legs)),
        voltage_controls=model.voltage_controls._replace(**ends(model.voltage_controls)),
    )


def with_tap_moved(model: Model, element_index: int, winding: int, by_pu: float) -> Model:
    """The voltage of a coil is divided by its tap. `winding` counts from 0."""
    blocks = list(model.blocks)
    for k, own in enumerate(blocks):
        if (
            own.role == Role.COILS
            and (coils := (own.element_index == element_index) & (own.section_or_winding == winding)).any()
        ):
            ratio = np.array(own.ratio)
            ratio[coils] = 1 / (1 / ratio[coils] + by_pu)
            blocks[k] = replace(own, ratio=ratio)
    return replace(model, blocks=tuple(blocks))


def with_inputs(model: Model, values: FloatArray) -> Model:
    """With other powers and set points."""
    return replace(model, settings=model.settings._replace(value=values))


def _added_block(from_node: IntArray, to_node: IntArray, matrix: ComplexArray, **fields: Any) -> PrimitiveY:
    zeros = np.zeros((1, len(from_node)), np.int64)
    labels: dict[str, Any] = {
        "element_index": zeros + NO_ELEMENT,
        "section_or_winding": zeros,
        "conductor": zeros,
        "end": zeros,
    }
    ports: dict[str, Any] = {"from_node": from_node[None], "to_node": to_node[None], "ratio": np.ones(zeros.shape)}
    return PrimitiveY(
        Role.SHUNT, matrix=matrix[None], null_space=np.full(1, NullSpace.NONE), **ports, **labels, **fields
    )


def _with_more_inputs(model: Model, values: Sequence[float], quantities: Sequence[Quantity]) -> Inputs:
    added = Inputs(np.array(values), np.full(len(values), NO_ELEMENT), np.array(quantities, np.int64))
    return Inputs._make(map(np.concatenate, zip(model.settings, added, strict=True)))


def with_shunt(model: Model, from_node: int, to_node: int, y_siemens: complex) -> Model:
    """With an admittance between two nodes."""
    shunt = _added_block(np.array([from_node]), np.array([to_node]), np.full((1, 1), y_siemens, complex))
    return replace(model, blocks=(*model.blocks, shunt))


def with_source_terms(model: Model, rows: IntArray, values: ComplexArray) -> Model:
    """With constants added to these equations. They get an input, after the others, which is 1."""
    driven = {"source_term": values.reshape(1, -1, 1), "source_input": np.full((1, 1), len(model.settings.value))}
    terms = _added_block(rows, 0 * rows, np.zeros((len(rows), len(rows)), complex), **driven)
    return replace(model, blocks=(*model.blocks, terms), settings=_with_more_inputs(model, [1.0], [Quantity.LEVEL]))


def with_demand(model: Model, ends: IntArray, rated_v: Sequence[float], s_va: complex) -> Model:
    """With a constant power of `s_va` between each pair of nodes in `ends`. It gets two inputs after the others."""
    count, first_input = len(ends), len(model.settings.value)
    given = {
        "element_index": NO_ELEMENT,
        "from_node": ends[:, 0],
        "to_node": ends[:, 1],
        "rated_v": rated_v,
        "law": len(model.laws),
        "p": first_input,
        "q": first_input + 1,
        "voltage_control": -1,
    }
    columns = (
        np.concatenate([column, np.full((count, *column.shape[1:]), given.get(name, 0), column.dtype)])
        for name, column in model.legs._asdict().items()
    )
    return replace(
        model,
        laws=(*model.laws, LoadModel()),
        legs=Injections._make(columns),
        settings=_with_more_inputs(model, [s_va.real, s_va.imag], [Quantity.P, Quantity.Q]),
    )
