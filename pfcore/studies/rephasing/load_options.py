"""The ways to move loads and laterals of one or two phases, and the currents that each would move."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pfcore.arrays import BoolArray
from pfcore.elements.base import PHASES
from pfcore.elements.kinds import FIELD_OF_KIND, traits_of
from pfcore.elements.wiring import fits
from pfcore.model.primitives import Model
from pfcore.network import Network
from pfcore.network.names import Address, BusNumbers
from pfcore.results.flows import Flows
from pfcore.solver.sensitivity import Disturbances, drawn_currents
from pfcore.solver.steady import State
from pfcore.studies.attribution.trunk import Trunk
from pfcore.studies.rephasing.changes import ROLLS, Change, Move, phase_change


class LoadOptions:
    """`is_wanted` is asked with the kind of move, and the number of the first element that would move."""

    def __init__(self, net: Network, trunk: Trunk, ever_on: BoolArray, is_wanted: Callable[[Move, int], bool]) -> None:
        model, buses = trunk.model, BusNumbers(net)
        self.items: list[list[tuple[Change, ...]]] = []
        self._net, self._next_phase = net, trunk.next_phase
        self._item_of = np.full(len(model.elements), -1)
        sensed = {buses[bus] for regulator in net.tap_regulators for bus in regulator.bus_names()}
        at_bus: dict[int, list[int]] = defaultdict(list)
        for element_index, element in enumerate(model.elements):
            if traits_of(element.kind).power is None:
                continue
            for bus in element.bus_names():
                at_bus[buses[bus]].append(element_index)
        is_live = np.isin(np.arange(len(model.bus_names)), model.unknowns.bus[trunk.state.system.live])
        ends, taps = [], []
        for move, name, element_indices, tap, own in (*_loads(trunk, ever_on), *_laterals(trunk)):
            members, tap_name = (
                [model.elements[element_index] for element_index in element_indices],
                model.bus_names[tap],
            )
            phases = sorted(set(_phases_at(members, tap_name)))
            if not 0 < len(phases) < 3 or sensed.intersection(own):
                continue
            from_node, to_node = [*trunk.nodes[tap, np.array(phases) - 1], 0][:2]
            if trunk.can_turn(np.array(from_node), np.array(to_node)) and is_wanted(move, element_indices[0]):
                # Beyond a transformer, the numbers of nodes do not tell the phase.
                renamed = [model.bus_names[bus] for bus in (tap, *own) if fits(model.bus_kv[bus] / model.bus_kv[tap])]
                # What is open or out of service moves with its bus.
                moved, inside = (
                    dict.fromkeys([*element_indices, *(element_index for bus in own for element_index in at_bus[bus])]),
                    {tap, *own},
                )
                addresses = [_address(model, element_index) for element_index in moved]
                ties = [
                    element
                    for element in (model.elements[element_index] for element_index in moved)
                    if any(buses[bus] not in inside and is_live[buses[bus]] for bus in element.bus_names())
                ]
                letters = "".join("abc"[phase - 1] for phase in phases)
                self._item_of[list(element_indices)] = len(self.items)
                self.items.append(
                    [
                        (
                            phase_change(
                                name, members[0], tap_name, letters, roll, addresses, renamed, ties, net.phase_names
                            ),
                        )
                        for roll in ROLLS
                    ]
                )
                ends.append((from_node, to_node))
                taps.append(tap)
        self._ends, self._taps = np.array(ends, np.int64).reshape(-1, 2), np.array(taps, np.int64)

    def disturbances(self, state: State, cases: int) -> list[Disturbances]:
        """The options are the last of the cases. Each keeps its power as it moves."""
        if not self.items:
            return []
        x, rows = state.x, (state.x[None], state.equations.settings[None], state.modes[None])
        element_index, node, current = Flows(self._net, state.system, state.equations, *rows, []).node_currents
        item = self._item_of[element_index]
        at = (item >= 0) & (state.system.model.unknowns.bus[node] == self._taps[item])
        item, node, current = item[at], node[at], current[0, at]
        terms, ends, new = [], self._ends, node
        for turn in range(len(ROLLS)):
            ends, new = self._next_phase[ends], self._next_phase[new]
            before, after = (x[each[:, 0]] - x[each[:, 1]] for each in (self._ends, ends))
            ratio = np.divide(before, after, out=np.zeros_like(before), where=after != 0).conj()
            case = cases - len(ROLLS) * (len(self.items) - item) + turn
            terms.append(drawn_currents(len(x), new, 0 * new, current * ratio[item], case, cases))
            terms.append(drawn_currents(len(x), node, 0 * node, -current, case, cases))
        return terms


_Mover = tuple[Move, str, tuple[int, ...], int, tuple[int, ...]]
"""With its name, its elements, the bus at which it moves, and its own buses."""


def _loads(trunk: Trunk, ever_on: BoolArray) -> Iterator[_Mover]:
    legs = trunk.model.legs
    at = np.flatnonzero(ever_on[legs.element_index] & trunk.is_phase[legs.from_node])
    element_indices, firsts = np.unique(legs.element_index[at], return_index=True)
    for element_index, bus in zip(
        element_indices.tolist(), trunk.model.unknowns.bus[legs.from_node[at[firsts]]].tolist(), strict=True
    ):
        yield "load", trunk.model.elements[element_index].reference, (element_index,), bus, ()


def _laterals(trunk: Trunk) -> Iterator[_Mover]:
    for lateral in trunk.laterals:
        if lateral.name and lateral.is_dead_end and len(lateral.taps) == 1:
            yield "lateral", lateral.name, lateral.element_indices, lateral.taps[0], lateral.buses
        elif trunk.model.labels.kind(head := lateral.element_indices[0]) == "traction":
            yield "load", trunk.model.labels.reference(head), (head,), lateral.taps[0], ()


def _phases_at(members: list[Any], bus: str) -> Iterator[int]:
    for member in members:
        for part in getattr(member, "windings", [member]):
            ends = [(part.bus, pair) for pair in part.wiring.pairs] if hasattr(part, "wiring") else part.terminals()
            yield from (
                node for at, nodes in ends if at.casefold() == bus.casefold() for node in nodes if node in PHASES
            )


def _address(model: Model, element_index: int) -> Address:
    kind = model.elements[element_index].kind
    return Address(FIELD_OF_KIND[kind], element_index - model.first_index[kind])
