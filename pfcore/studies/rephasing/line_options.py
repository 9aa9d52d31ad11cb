"""The ways to rephase lines, and what each does to their matrices."""

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray
from pfcore.elements.line import Line
from pfcore.graphs import components
from pfcore.phase_names import PhaseNames
from pfcore.solver.parameters import TRANSPOSED, reordered
from pfcore.solver.sensitivity import Disturbances
from pfcore.solver.steady import State
from pfcore.studies.attribution.causes import ROUND_OFF
from pfcore.studies.attribution.circuits import Triple, plain_circuit
from pfcore.studies.attribution.conductors import three_phase_spans
from pfcore.studies.rephasing.changes import Change, line_change

# Coupled circuits are searched in every combination, of which there are six or seven to this power.
_MAX_COUPLED = 3

_Unit = tuple[int, int | None, Triple]
"""A line's owner number, its section from 1 or None, and one of its circuits."""
_Row = tuple[int, int]
"""A place among the spans, and a row of those."""


class LineOptions:
    """An item is a line or section, or those that are coupled: what one's change does depends on the others'."""

    def __init__(
        self,
        state: State,
        lines: BoolArray,
        orders: Sequence[str],
        fixed: set[tuple[int, int]],
        names: PhaseNames,
        *,
        sections: bool,
    ) -> None:
        """`fixed` holds the sections of these lines that must stay as they are, each with its line's owner number."""
        self.lines, circuit = lines, state.system.model
        self.items: list[list[tuple[Change, ...]]] = []
        self.is_additive = True
        """False if some circuits are coupled to too many others to be searched together."""
        self._spans = list(three_phase_spans(state, lines)) if orders else []
        self._places: dict[_Unit, list[tuple[_Row, list[int]]]] = defaultdict(list)
        self._changes: list[list[tuple[int, ComplexArray, int]]] = [[] for _ in self._spans]
        for number, spans in enumerate(self._spans):
            blocks = circuit.blocks[spans.which]
            for conductors in spans.circuits:
                element_indices, parts = (
                    label[spans.rows, conductors[0]].tolist()
                    for label in (blocks.element_index, blocks.section_or_winding)
                )
                triples = map(tuple, blocks.conductor[spans.rows][:, conductors].tolist())
                for at, (element_index, part, triple) in enumerate(zip(element_indices, parts, triples, strict=True)):
                    section = part + 1 if sections and len(circuit.elements[element_index].sections) > 1 else None
                    if (element_index, section) not in fixed:
                        self._places[element_index, section, triple].append(((number, at), conductors))
        count, first, elements = 0, circuit.first_index["line"], circuit.elements
        for group in self._coupled():
            options = []
            for chosen in itertools.product(
                *([None, *self._distinct(unit, orders, elements[unit[0]])] for unit in group)
            ):
                if plan := {unit: order for unit, order in zip(group, chosen, strict=True) if order}:
                    for (number, at), matrix in self._matrices(plan).items():
                        self._changes[number].append((at, matrix - self._spans[number].matrix[at], count))
                    each = plan.items()
                    options.append(
                        tuple(line_change(elements[k], k - first, s, c, to, names) for (k, s, c), to in each)
                    )
                    count += 1
            if options:
                self.items.append(options)

    def disturbances(self, state: State, cases: int) -> list[Disturbances]:
        """Each option is a case, numbered from 0."""
        terms = []
        for spans, changes in zip(self._spans, self._changes, strict=True):
            if changes:
                at, change, case = map(np.array, zip(*changes, strict=True))
                terms.append(spans.disturbances(state, at, change, case, cases))
        return terms

    def _coupled(self) -> list[list[_Unit]]:
        units = sorted(self._places)
        first_in: dict[_Row, int] = {}
        pairs = [(k, first_in.setdefault(row, k)) for k, unit in enumerate(units) for row, _ in self._places[unit]]
        groups = defaultdict(list)
        for unit, label in zip(units, components(len(units), *np.array(pairs, int).reshape(-1, 2).T), strict=True):
            groups[label].append(unit)
        self.is_additive = all(len(group) <= _MAX_COUPLED for group in groups.values())
        return [group[k : k + _MAX_COUPLED] for group in groups.values() for k in range(0, len(group), _MAX_COUPLED)]

    def _distinct(self, unit: _Unit, orders: Sequence[str], line: Line) -> list[str]:
        """On a mirror-symmetric pole each swap is the same as a roll, or as no change."""
        if unit[2] != plain_circuit(line.nodes):
            # A line has no field that would transpose this circuit.
            orders = [order for order in orders if order != TRANSPOSED]
        scales = [np.abs(matrix).max() or 1.0 for matrix in self._matrices({unit: "abc"}).values()]
        kept: dict[str, ComplexArray] = {}
        for order in ("abc", *orders):
            each = zip(self._matrices({unit: order}).values(), scales, strict=True)
            entries = np.concatenate([matrix / scale for matrix, scale in each], axis=None)
            if all(np.abs(entries - earlier).max() > ROUND_OFF for earlier in kept.values()):
                kept[order] = entries
        return list(kept)[1:]

    def _matrices(self, plan: dict[_Unit, str]) -> dict[_Row, ComplexArray]:
        matrices: dict[_Row, ComplexArray] = {}
        for unit, order in plan.items():
            for row, conductors in self._places[unit]:
                matrix = matrices.get(row, self._spans[row[0]].matrix[row[1]])
                matrices[row] = reordered(matrix, conductors, order)
        return matrices
