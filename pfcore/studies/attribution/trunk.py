"""The three-phase part of a solved network, and the laterals that hang on it."""

import copy
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, IntArray
from pfcore.elements.banks import Bank
from pfcore.elements.base import Series
from pfcore.elements.transformer import Transformer
from pfcore.elements.wiring import NEUTRAL
from pfcore.graphs import components
from pfcore.model.primitives import Role
from pfcore.phasors import POSITIVE, unbalance_pct
from pfcore.solver.sensitivity import phase_nodes
from pfcore.solver.steady import State
from pfcore.studies.attribution.circuits import circuits_of

_ALL_PHASES = 0b111
# Past this, nodes 1, 2 and 3 are not three phases in their usual order.
MAX_VUF_PCT = 50.0
# A centre tap gives 1. A neutral that has shifted by 0.3 pu gives 0.75.
_MAX_MISFIT = 0.8


class Lateral(NamedTuple):
    """A part with fewer than three phases. It draws its current at `taps`, which are three-phase buses."""

    element_indices: tuple[int, ...]
    """Its elements, with those at a tap first."""
    taps: tuple[int, ...]
    buses: tuple[int, ...]
    """Its own."""
    name: str
    """After its first element. Empty if it has no bus of its own, as for a line with an open conductor."""
    is_dead_end: bool
    """False if it supplies a three-phase bus in turn."""


def _three_phase_nodes(state: State) -> IntArray:
    nodes = phase_nodes(state.system)
    return nodes * (unbalance_pct(state.x[nodes]) < MAX_VUF_PCT)[:, None]


class Trunk:
    def __init__(self, state: State) -> None:
        self.state, self.model = state, state.system.model
        self.nodes: IntArray = _three_phase_nodes(state)
        """Bus by phase. A bus that is not of the trunk has a row of zeros."""
        self.has_bus: BoolArray = self.nodes[:, 0] > 0
        self.next_phase = np.arange(len(state.x))
        """For each unknown, the same bus's next phase; or itself, if it is no phase of the trunk."""
        self.next_phase[self.nodes[self.has_bus]] = np.roll(self.nodes[self.has_bus], -1, axis=1)
        self.is_phase: BoolArray = self.next_phase != np.arange(len(state.x))
        self.has_element = np.ones(len(self.model.elements), bool)
        self.banks: dict[int, tuple[int, ...]] = {}
        """For each of the units that together make a three-phase element, all of them."""
        self.jumpers: list[int] = []
        """Series elements that lack a phase and bridge a transformer, as in an open-delta regulator."""
        element_index, bus, phases = self._attachments()
        self.has_element[element_index[~(self.has_bus | self._passed_buses(element_index, bus, phases))[bus]]] = False
        # A traction supply is unbalanced by design, and is one cause however many phases it touches.
        self.has_element[self.model.labels.ranges["traction"]] = False
        self._find_banks(element_index, bus, phases)
        self.laterals = self._find_laterals(element_index, bus)

    def at(self, state: State) -> "Trunk | None":
        """The same trunk at another step, or None if it may differ there.

        Circuits on nodes above a neutral's are told by their voltages, which are those of one step.
        """
        is_alike = state.system is self.state.system and self.model.unknowns.number.max() <= NEUTRAL
        if not (is_alike and np.array_equal(_three_phase_nodes(state), self.nodes)):
            return None
        trunk = copy.copy(self)
        trunk.state = state
        return trunk

    def can_turn(self, from_node: IntArray, to_node: IntArray) -> BoolArray:
        """Whether each of these ports would have a like voltage on the other phases. One to a centre tap would not."""
        x, fits = self.state.x, np.ones(from_node.shape, bool)
        across = x[from_node] - x[to_node]
        for lag in POSITIVE[1:]:
            from_node, to_node = self.next_phase[from_node], self.next_phase[to_node]
            fits &= np.abs(x[from_node] - x[to_node] - lag * across) <= _MAX_MISFIT * np.abs(across)
        return fits

    def _attachments(self) -> tuple[IntArray, IntArray, IntArray]:
        """Each element with each of its buses, and as bits the phases that it touches there."""
        system, model, unknowns = self.state.system, self.model, self.model.unknowns
        flat, connected, legs = system.linear.blocks, system.topology.connected, model.legs
        ports = (system.port_role != Role.REFERENCE) & (system.port_role != Role.CHARGING)
        on, motors = connected.legs, connected.motors
        element_indices = (
            (system.port_element[ports],) * 2 + (legs.element_index[on],) * 2 + (model.motors.element_index[motors],)
        )
        ends = flat.from_node[ports], flat.to_node[ports], legs.from_node[on], legs.to_node[on]
        element_index, node = np.concatenate(element_indices), np.concatenate([*ends, model.motors.nodes[motors, 0]])
        element_index, node = element_index[unknowns.number[node] > 0], node[unknowns.number[node] > 0]
        keys, key_of = np.unique(element_index * len(self.nodes) + unknowns.bus[node], return_inverse=True)
        phases = np.zeros(len(keys), np.int64)
        np.bitwise_or.at(phases, key_of, np.array([0, 1, 2, 4, 0])[np.minimum(unknowns.number[node], 4)])
        return keys // len(self.nodes), keys % len(self.nodes), phases

    def _passed_buses(self, element_index: IntArray, bus: IntArray, phases: IntArray) -> BoolArray:
        """Those that three-phase circuits pass on nodes other than 1, 2 and 3, as along a line of several circuits."""
        passed, unnumbered = np.zeros(len(self.nodes), bool), ~np.isin(bus, bus[phases != 0])
        for each, at in zip(element_index[unnumbered].tolist(), bus[unnumbered].tolist(), strict=True):
            element = self.model.elements[each]
            passed[at] = passed[at] or (isinstance(element, Series) and bool(circuits_of(element, self.state)))
        return passed

    def _find_banks(self, element_index: IntArray, bus: IntArray, phases: IntArray) -> None:
        """Series elements that lack a phase leave the trunk, unless they are one for each phase."""
        elements = self.model.elements
        is_transformer = self.model.labels.is_kind("transformer", element_index)
        partial = (
            np.isin(element_index, element_index[(phases != 0) & (phases != _ALL_PHASES)])
            & self.has_element[element_index]
        )
        touched: dict[int, dict[int, int]] = defaultdict(dict)
        for each, at, bits in np.column_stack([element_index, bus, phases])[partial | is_transformer].tolist():
            touched[each][at] = bits
        groups: dict[tuple[str, frozenset[int]], list[int]] = defaultdict(list)
        for each in np.unique(element_index[partial]).tolist():
            kind = "series" if isinstance(elements[each], Series) else elements[each].kind
            if isinstance(elements[each], Series | Transformer | Bank):
                groups[kind, frozenset(touched[each])].append(each)
        transformed = {frozenset(touched[each]) for each in element_index[is_transformer].tolist()}
        for (kind, buses), units in groups.items():
            if kind != "series" or all(sorted(touched[unit][at] for unit in units) == [1, 2, 4] for at in buses):
                self.banks |= dict.fromkeys(units, tuple(units))
            elif buses in transformed:
                self.jumpers += units
            else:
                self.has_element[units] = False

    def _find_laterals(self, element_index: IntArray, bus: IntArray) -> list[Lateral]:
        count, is_tap = len(self.nodes), self.has_bus[bus] & ~self.has_element[element_index]
        part = components(count + len(self.has_element), bus[~is_tap], count + element_index[~is_tap])
        taps = list(zip(element_index[is_tap].tolist(), bus[is_tap].tolist(), strict=True))
        parts = part.tolist()
        depth = self._depths(part, [(parts[count + each], parts[at]) for each, at in taps])
        feeding: dict[int, list[tuple[int, int]]] = defaultdict(list)
        passing_on = set()
        for each, at in taps:
            own = parts[count + each]
            if depth.get(parts[at], np.inf) < depth.get(own, np.inf):
                feeding[own].append((each, at))
            else:
                passing_on.add(own)
        members: dict[int, list[int]] = defaultdict(list)
        for each in np.flatnonzero(~self.has_element).tolist():
            members[parts[count + each]].append(each)
        buses: dict[int, list[int]] = defaultdict(list)
        for at in np.flatnonzero(~self.has_bus).tolist():
            buses[parts[at]].append(at)
        firsts = {own: self.model.elements[heads[0][0]] for own, heads in feeding.items()}
        uses = Counter(first.name.casefold() for first in firsts.values())
        return [
            Lateral(
                tuple(dict.fromkeys([*(each for each, _ in heads), *members[own]])),
                tuple(dict.fromkeys(at for _, at in heads)),
                tuple(buses[own]),
                (
                    f"lateral.{firsts[own].name if uses[firsts[own].name.casefold()] == 1 else firsts[own].reference}"
                    if own < count
                    else ""
                ),
                own not in passing_on,
            )
            for own, heads in feeding.items()
        ]

    def _depths(self, part: IntArray, links: list[tuple[int, int]]) -> dict[int, int]:
        """How many taps lie between each part and a supply."""
        system, neighbours = self.state.system, defaultdict(list)
        for first, second in links:
            neighbours[first].append(second)
            neighbours[second].append(first)
        supplies = np.isin(system.port_role, (Role.SOURCE, Role.SLACK)) & (system.linear.blocks.ratio != 0)
        queue = np.unique(part[len(self.nodes) + system.port_element[supplies]]).tolist()
        depth = dict.fromkeys(queue, 0)
        for reached in queue:
            for neighbour in neighbours[reached]:
                if neighbour not in depth:
                    depth[neighbour] = depth[reached] + 1
                    queue.append(neighbour)
        return depth
