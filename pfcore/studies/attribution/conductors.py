"""Lines and other series elements: Z(t) = Zt + t dZ, where Zt is Z transposed; and their charging likewise."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, IntArray, distinct_rows
from pfcore.elements.base import PHASES
from pfcore.model.impedances import mna_matrix
from pfcore.model.primitives import PrimitiveY, Role
from pfcore.solver.sensitivity import Disturbances, drawn_currents, series_emfs
from pfcore.solver.steady import State
from pfcore.studies.attribution.causes import NO_CAUSE, ROUND_OFF, Causes, PartialModel, times
from pfcore.studies.attribution.circuits import circuits_of
from pfcore.studies.attribution.trunk import Trunk


@dataclass(frozen=True, eq=False)
class LineBlocks:
    """Rows of one of the circuit's `blocks`, whose conductors are arranged alike."""

    which: int
    rows: IntArray
    circuits: list[list[int]]
    """For each three-phase circuit in a row, the conductors of a, b and c."""
    matrix: ComplexArray
    """Impedances, or the admittances of charging."""
    symmetric: ComplexArray

    def disturbances(
        self, state: State, at: IntArray, change: ComplexArray, case: IntArray, cases: int
    ) -> Disturbances:
        """Of adding `change[i]` to the matrix of `rows[at[i]]`."""
        blocks, rows = state.system.blocks[self.which], self.rows[at]
        from_node, to_node = blocks.from_node[rows], blocks.to_node[rows]
        across = state.x[from_node] - state.x[to_node]
        if blocks.role == Role.CHARGING:
            return drawn_currents(len(state.x), from_node, to_node, times(change, across), case[:, None], cases)
        current = times(blocks.matrix[rows], across)[:, : change.shape[1]]
        return series_emfs(state.system, self.which, rows, times(change, current), case, cases)


def three_phase_spans(state: State, chosen: BoolArray) -> Iterator[LineBlocks]:
    """The series and charging blocks in which one of the `chosen` elements has all three phases."""
    for which, blocks in enumerate(state.system.model.blocks):
        size = _conductors(blocks)
        if blocks.role not in (Role.SERIES, Role.CHARGING) or size < 3:
            continue
        rows = np.flatnonzero(chosen[blocks.element_index].any(axis=1))
        element_index = blocks.element_index[rows, :size]
        phase, number = _phases(state, blocks, rows, size) * chosen[element_index]
        label = (
            element_index * (1 + blocks.section_or_winding.max()) + blocks.section_or_winding[rows, :size]
        ) * size + number
        first_of_circuit = (label[:, :, None] == label[:, None, :]).argmax(axis=2)
        styles, style_of = distinct_rows(np.hstack([phase, first_of_circuit]))
        for style, (phases, firsts) in enumerate(styles.reshape(-1, 2, size)):
            members = (np.flatnonzero((firsts == first) & (phases > 0)) for first in np.unique(firsts))
            circuits = [own[np.argsort(phases[own])].tolist() for own in members if sorted(phases[own]) == [1, 2, 3]]
            if circuits:
                matrix = _matrices(blocks, rows[style_of == style])
                yield LineBlocks(which, rows[style_of == style], circuits, matrix, _mean_over_rolls(matrix, circuits))


def _mean_over_rolls(matrix: ComplexArray, circuits: list[list[int]]) -> ComplexArray:
    """Without swaps, which would give a balanced machine's equivalent one impedance for both directions of rotation."""
    for a, b, c in circuits:
        roll = np.arange(matrix.shape[-1])
        roll[[a, b, c]] = b, c, a
        matrix = (matrix + matrix[:, roll][:, :, roll] + matrix[:, roll[roll]][:, :, roll[roll]]) / 3
    return matrix


def _conductors(blocks: PrimitiveY) -> int:
    return blocks.from_node.shape[1] // (1 if blocks.mna_ohm is None else 2)


def _matrices(blocks: PrimitiveY, rows: IntArray) -> ComplexArray:
    if blocks.mna_ohm is not None:
        return blocks.mna_ohm[rows]
    return blocks.matrix[rows] if blocks.role == Role.CHARGING else np.linalg.inv(blocks.matrix[rows])  # type: ignore[return-value]


def _phases(state: State, blocks: PrimitiveY, rows: IntArray, size: int) -> IntArray:
    """The phase, 1 to 3, that each conductor has at its element's start, or 0; and its circuit's number there."""
    model = state.system.model
    element_indices, index_of = np.unique(blocks.element_index[rows, :size], return_inverse=True)
    found = np.zeros((2, len(element_indices), 1 + blocks.conductor.max()), np.int64)
    for row, element_index in enumerate(element_indices.tolist()):
        for number, conductors in enumerate(circuits_of(model.elements[element_index], state)):
            found[0, row, conductors], found[1, row, conductors] = PHASES, number
    return found[:, index_of.reshape(len(rows), size), blocks.conductor[rows, :size]]


def _uncoupled_spans(trunk: Trunk, causes: Causes) -> Iterator[LineBlocks]:
    """Single conductors that make up three phases, as in a series capacitor or three one-phase lines."""
    triples: dict[tuple[int, ...], list[tuple[int, int, complex]]] = defaultdict(list)
    model, on = trunk.model, trunk.has_element & trunk.state.system.topology.on
    on[trunk.jumpers] = False
    for which, blocks in enumerate(model.blocks):
        if blocks.role == Role.SERIES and _conductors(blocks) == 1:
            on_phase = trunk.is_phase[blocks.from_node[:, 0]] | trunk.is_phase[blocks.to_node[:, 0]]
            rows = np.flatnonzero(on[blocks.element_index[:, 0]] & on_phase)
            for row, z_ohm in zip(rows.tolist(), _matrices(blocks, rows).ravel().tolist(), strict=True):
                element_index = int(blocks.element_index[row, 0])
                triples[trunk.banks.get(element_index, (element_index,))].append((which, row, z_ohm))
    for element_indices, members in triples.items():
        mean_ohm = np.mean([z_ohm for _, _, z_ohm in members])
        if len(members) != 3:
            causes.left += element_indices
        elif max(abs(z_ohm - mean_ohm) for _, _, z_ohm in members) > ROUND_OFF * abs(mean_ohm):
            for which, row, z_ohm in members:
                yield LineBlocks(which, np.array([row]), [[0]], np.full((1, 1, 1), z_ohm), np.full((1, 1, 1), mean_ohm))


class Conductors:
    """Transposing either of two coupled circuits ends the unbalance of their coupling, so they share its blame."""

    def __init__(self, trunk: Trunk, causes: Causes, *, sections: bool = False, only: BoolArray | None = None) -> None:
        self._circuit = model = trunk.model
        chosen = trunk.has_element & trunk.state.system.topology.on & (True if only is None else only)
        self._spans: list[tuple[LineBlocks, IntArray]] = []
        for spans in (
            *three_phase_spans(trunk.state, chosen),
            *(_uncoupled_spans(trunk, causes) if only is None else ()),
        ):
            sizes = (np.abs(matrix).max(axis=(1, 2)) for matrix in (spans.matrix - spans.symmetric, spans.matrix))
            live = trunk.state.system.topology.connected.ports[spans.which][spans.rows].any(axis=1)
            at = (next(sizes) > ROUND_OFF * next(sizes)) & live
            spans = replace(spans, rows=spans.rows[at], matrix=spans.matrix[at], symmetric=spans.symmetric[at])
            blocks, cause = model.blocks[spans.which], np.full(spans.matrix.shape[:2], NO_CAUSE)
            for conductors in spans.circuits:
                element_indices, parts = (
                    label[spans.rows, conductors[0]].tolist()
                    for label in (blocks.element_index, blocks.section_or_winding)
                )
                numbers = [
                    causes.of(
                        element_index,
                        part if sections and len(getattr(model.elements[element_index], "sections", ())) > 1 else None,
                    )
                    for element_index, part in zip(element_indices, parts, strict=True)
                ]
                cause[:, conductors] = np.array(numbers, np.int64)[:, None]
            if at.any():
                self._spans.append((spans, cause))

    def scale_asymmetry(self, draft: PartialModel, strength: float) -> None:
        for which in {spans.which for spans, _ in self._spans}:
            blocks = draft.blocks[which]
            draft.blocks[which] = replace(blocks, matrix=blocks.matrix.copy())
        for spans, _ in self._spans:
            blocks = draft.blocks[spans.which]
            matrix = spans.symmetric + strength * (spans.matrix - spans.symmetric)
            if blocks.mna_ohm is not None:
                buses = self._circuit.unknowns.bus[blocks.from_node[spans.rows, -1]]
                matrix = mna_matrix(matrix, self._circuit.level_kv[buses])
            elif blocks.role == Role.SERIES:
                matrix = np.linalg.inv(matrix).astype(complex)
            blocks.matrix[spans.rows] = matrix

    def slopes(self, state: State, strength: float, causes: int) -> list[Disturbances]:
        terms = []
        for spans, cause in self._spans:
            is_cause = cause[0] != NO_CAUSE
            sharers = np.maximum(1, np.add.outer(is_cause * 1, is_cause * 1))
            for conductors in spans.circuits:
                own = np.isin(np.arange(len(is_cause)), conductors) * 1
                change = (spans.matrix - spans.symmetric) * np.add.outer(own, own) / sharers
                terms.append(spans.disturbances(state, np.arange(len(cause)), change, cause[:, conductors[0]], causes))
        return terms
