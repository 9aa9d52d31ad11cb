"""Lines and other series elements: Z(t) = Zt + t dZ, where Zt is Z transposed; and their charging likewise."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, IntArray, distinct_rows
from pfcore.elements.base import PHASES
from pfcore.model.impedances import stiff_matrix
from pfcore.model.primitives import Blocks, Role
from pfcore.solver.steady import State
from pfcore.studies.attribution.causes import NO_CAUSE, ROUND_OFF, Causes, Draft, times
from pfcore.studies.attribution.circuits import circuits_of
from pfcore.studies.attribution.trunk import Trunk
from pfcore.studies.sensitivity import Disturbances, drawn_currents, series_emfs


@dataclass(frozen=True, eq=False)
class Spans:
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
        plus, minus = blocks.plus[rows], blocks.minus[rows]
        across = state.x[plus] - state.x[minus]
        if blocks.role == Role.CHARGING:
            return drawn_currents(len(state.x), plus, minus, times(change, across), case[:, None], cases)
        current = times(blocks.matrix[rows], across)[:, : change.shape[1]]
        return series_emfs(state.system, self.which, rows, times(change, current), case, cases)


def three_phase_spans(state: State, chosen: BoolArray) -> Iterator[Spans]:
    """The series and charging blocks in which one of the `chosen` elements has all three phases."""
    for which, blocks in enumerate(state.system.circuit.blocks):
        size = _conductors(blocks)
        if blocks.role not in (Role.SERIES, Role.CHARGING) or size < 3:
            continue
        rows = np.flatnonzero(chosen[blocks.owner].any(axis=1))
        owner = blocks.owner[rows, :size]
        phase, number = _phases(state, blocks, rows, size) * chosen[owner]
        label = (owner * (1 + blocks.part.max()) + blocks.part[rows, :size]) * size + number
        first_of_circuit = (label[:, :, None] == label[:, None, :]).argmax(axis=2)
        styles, style_of = distinct_rows(np.hstack([phase, first_of_circuit]))
        for style, (phases, firsts) in enumerate(styles.reshape(-1, 2, size)):
            members = (np.flatnonzero((firsts == first) & (phases > 0)) for first in np.unique(firsts))
            circuits = [own[np.argsort(phases[own])].tolist() for own in members if sorted(phases[own]) == [1, 2, 3]]
            if circuits:
                matrix = _matrices(blocks, rows[style_of == style])
                yield Spans(which, rows[style_of == style], circuits, matrix, _mean_over_rolls(matrix, circuits))


def _mean_over_rolls(matrix: ComplexArray, circuits: list[list[int]]) -> ComplexArray:
    """Without swaps, which would give a balanced machine's equivalent one impedance for both directions of rotation."""
    for a, b, c in circuits:
        roll = np.arange(matrix.shape[-1])
        roll[[a, b, c]] = b, c, a
        matrix = (matrix + matrix[:, roll][:, :, roll] + matrix[:, roll[roll]][:, :, roll[roll]]) / 3
    return matrix


def _conductors(blocks: Blocks) -> int:
    return blocks.plus.shape[1] // (1 if blocks.stiff_ohm is None else 2)


def _matrices(blocks: Blocks, rows: IntArray) -> ComplexArray:
    if blocks.stiff_ohm is not None:
        return blocks.stiff_ohm[rows]
    return blocks.matrix[rows] if blocks.role == Role.CHARGING else np.linalg.inv(blocks.matrix[rows])  # type: ignore[return-value]


def _phases(state: State, blocks: Blocks, rows: IntArray, size: int) -> IntArray:
    """The phase, 1 to 3, that each conductor has at its element's start, or 0; and its circuit's number there."""
    circuit = state.system.circuit
    owners, owner_of = np.unique(blocks.owner[rows, :size], return_inverse=True)
    found = np.zeros((2, len(owners), 1 + blocks.conductor.max()), np.int64)
    for row, owner in enumerate(owners.tolist()):
        for number, conductors in enumerate(circuits_of(circuit.elements[owner], state)):
            found[0, row, conductors], found[1, row, conductors] = PHASES, number
    return found[:, owner_of.reshape(len(rows), size), blocks.conductor[rows, :size]]


def _uncoupled_spans(trunk: Trunk, causes: Causes) -> Iterator[Spans]:
    """Single conductors that make up three phases, as in a series capacitor or three one-phase lines."""
    triples: dict[tuple[int, ...], list[tuple[int, int, complex]]] = defaultdict(list)
    circuit, on = trunk.circuit, trunk.has_element & trunk.state.system.topology.on
    on[trunk.jumpers] = False
    for which, blocks in enumerate(circuit.blocks):
        if blocks.role == Role.SERIES and _conductors(blocks) == 1:
            on_phase = trunk.is_phase[blocks.plus[:, 0]] | trunk.is_phase[blocks.minus[:, 0]]
            rows = np.flatnonzero(on[blocks.owner[:, 0]] & on_phase)
            for row, z_ohm in zip(rows.tolist(), _matrices(blocks, rows).ravel().tolist(), strict=True):
                owner = int(blocks.owner[row, 0])
                triples[trunk.banks.get(owner, (owner,))].append((which, row, z_ohm))
    for owners, members in triples.items():
        mean_ohm = np.mean([z_ohm for _, _, z_ohm in members])
        if len(members) != 3:
            causes.left += owners
        elif max(abs(z_ohm - mean_ohm) for _, _, z_ohm in members) > ROUND_OFF * abs(mean_ohm):
            for which, row, z_ohm in members:
                yield Spans(which, np.array([row]), [[0]], np.full((1, 1, 1), z_ohm), np.full((1, 1, 1), mean_ohm))


class Conductors:
    """Transposing either of two coupled circuits ends the unbalance of their coupling, so they share its blame."""

    def __init__(self, trunk: Trunk, causes: Causes, *, sections: bool = False, only: BoolArray | None = None) -> None:
        self._circuit = circuit = trunk.circuit
        chosen = trunk.has_element & trunk.state.system.topology.on & (True if only is None else only)
        self._spans: list[tuple[Spans, IntArray]] = []
        for spans in (
            *three_phase_spans(trunk.state, chosen),
            *(_uncoupled_spans(trunk, causes) if only is None else ()),
        ):
            sizes = (np.abs(matrix).max(axis=(1, 2)) for matrix in (spans.matrix - spans.symmetric, spans.matrix))
            live = trunk.state.system.topology.connected.ports[spans.which][spans.rows].any(axis=1)
            at = (next(sizes) > ROUND_OFF * next(sizes)) & live
            spans = replace(spans, rows=spans.rows[at], matrix=spans.matrix[at], symmetric=spans.symmetric[at])
            blocks, cause = circuit.blocks[spans.which], np.full(spans.matrix.shape[:2], NO_CAUSE)
            for conductors in spans.circuits:
                owners, parts = (label[spans.rows, conductors[0]].tolist() for label in (blocks.owner, blocks.part))
                numbers = [
                    causes.of(
                        owner, part if sections and len(getattr(circuit.elements[owner], "sections", ())) > 1 else None
                    )
                    for owner, part in zip(owners, parts, strict=True)
                ]
                cause[:, conductors] = np.array(numbers, np.int64)[:, None]
            self._spans += [(spans, cause)] * bool(at.any())

    def weaken(self, draft: Draft, strength: float) -> None:
        for which in {spans.which for spans, _ in self._spans}:
            blocks = draft.blocks[which]
            draft.blocks[which] = replace(blocks, matrix=blocks.matrix.copy())
        for spans, _ in self._spans:
            blocks = draft.blocks[spans.which]
            matrix = spans.symmetric + strength * (spans.matrix - spans.symmetric)
            if blocks.stiff_ohm is not None:
                buses = self._circuit.unknowns.bus[blocks.plus[spans.rows, -1]]
                matrix = stiff_matrix(matrix, self._circuit.level_kv[buses])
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
