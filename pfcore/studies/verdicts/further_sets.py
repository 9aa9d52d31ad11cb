"""Three-phase sets on other nodes of a bus than 1, 2 and 3, such as a second circuit on nodes 4, 5 and 6."""

import copy
from collections import defaultdict

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.model.primitives import Model
from pfcore.phasors import SQRT3, line_to_line, to_sequence
from pfcore.results.buses import BusVoltages
from pfcore.studies.verdicts.places import Places

# Of the phase voltage: a displaced neutral and the midpoint of a Scott transformer stay below this.
_MIN_PHASE_PU = 0.75
# Of the longest side of the voltage triangle: two nodes that are closer are the same phase.
_SHORTEST_SIDE = 0.3
_SAMPLE_STEPS = 200

Triple = tuple[int, ...]


class FurtherSets:
    """Finds the sets from the nodes that elements use together, and from which of them stand at a phase voltage.

    `voltages` is step by node, for the unknowns `nodes` of the buses `buses`.
    """

    def __init__(self, model: Model, nodes: IntArray, buses: IntArray, places: Places, voltages: ComplexArray) -> None:
        self.rows: list[int] = []
        """For each set, the position of its bus in `buses`."""
        self.names: list[str] = []
        """For each set, such as "m.4.5.6"."""
        self.unclear: list[int] = []
        """The positions of buses with three or more further live phases that make no set."""
        self._columns: list[list[int]] = []
        self._places, self._voltages = places, voltages
        bus_of, number = model.unknowns.bus[nodes], model.unknowns.number[nodes]
        if not len(further := np.flatnonzero(number > 3)):
            return
        # At any step, since a circuit may be switched in for one hour of the year.
        is_phase = np.zeros(len(nodes), bool)
        highest_v = np.fmax.reduce(np.abs(voltages[:, further]), initial=0)
        is_phase[further] = highest_v > _MIN_PHASE_PU * model.bus_kv[bus_of[further]] * 1000 / SQRT3
        crowded = np.bincount(bus_of[further], minlength=len(model.bus_names)) >= 3
        crowded[bus_of[is_phase]] = True
        rows = np.flatnonzero(crowded[buses])
        terminals = _terminals_by_bus(model) if len(rows) else {}
        for row in rows.tolist():
            column = {int(number[k]): int(k) for k in np.flatnonzero(bus_of == buses[row])}
            phases = {node for node, k in column.items() if node <= 3 or is_phase[k]}
            self._find_at(row, column, phases, terminals.get(model.bus_names[buses[row]].casefold(), []))

    def _find_at(self, row: int, column: dict[int, int], phases: set[int], terminals: list[Triple]) -> None:
        found: dict[frozenset[int], Triple] = {}
        for nodes in terminals:
            if len(nodes) == 3 and min(nodes) > 3 and set(nodes) <= set(column):
                # Even with a phase lost, or all three dead. A circuit that is earthed for work is no set.
                if phases & set(nodes) or not self._voltages[:, [column[node] for node in nodes]].any():
                    found.setdefault(frozenset(nodes), nodes)
                continue
            for triple in _threes([node for node in nodes if node in phases]):
                if max(triple) > 3 and self._is_triangle([column[node] for node in triple]):
                    found.setdefault(frozenset(triple), triple)
        main = {1, 2, 3} if {1, 2, 3} <= phases else set()
        for triple in _threes(sorted(phases - main - {node for nodes in found for node in nodes})):
            if self._is_triangle([column[node] for node in triple]):
                found[frozenset(triple)] = triple
            elif row not in self.unclear:
                self.unclear.append(row)
        for triple in found.values():
            columns = [column[node] for node in triple]
            sizes = np.abs(to_sequence(self._sample(columns))).sum(axis=0)
            self._columns.append(columns if sizes[1] >= sizes[2] else columns[::-1])
            self.rows.append(row)
            self.names.append(".".join([self._places.names[row], *map(str, triple)]))

    def _sample(self, columns: list[int]) -> ComplexArray:
        """Some of the steps at which these nodes are all live."""
        phasors = self._voltages[:, columns]
        phasors = phasors[(np.abs(phasors) > 0).all(axis=1)]
        return phasors[:: 1 + len(phasors) // _SAMPLE_STEPS]

    def _is_triangle(self, columns: list[int]) -> bool:
        sides = np.abs(line_to_line(self._sample(columns)))
        size = np.abs(self._sample(columns)).max(axis=1)
        return bool((sides.min(axis=1) > _SHORTEST_SIDE * np.maximum(sides.max(axis=1), size)).any())

    def column(self, name: str, live: BoolArray) -> FloatArray:
        """A column of `Solution.buses`, step by set. The voltages are to the bus's neutral, if it has one."""
        nodes = copy.copy(self._places.nodes)
        nodes.column, nodes.kv = nodes.column[self.rows], nodes.kv[self.rows]
        nodes.column[:, :3] = self._columns
        nodes.column[np.isin(nodes.column[:, 3], self._columns), 3] = -1
        return BusVoltages(nodes, self._voltages, live).column(name)


def _threes(nodes: list[int]) -> list[Triple]:
    return [tuple(nodes[first : first + 3]) for first in range(0, len(nodes) - 2, 3)]


def _terminals_by_bus(model: Model) -> dict[str, list[Triple]]:
    found: dict[str, list[Triple]] = defaultdict(list)
    for element in model.elements:
        for bus, nodes in element.terminals():
            if len(nodes) >= 3 and max(nodes) > 3:
                found[bus.casefold()].append(tuple(nodes))
    return found
