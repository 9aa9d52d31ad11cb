"""Which node of each bus is its neutral, found from what is connected.

Nodes 1 to 3 are phases. A higher node may be a neutral, but also a phase of a second circuit, an earth wire, or the
floating star point of one bank. Voltages to any of those say nothing of what customers get.

A wire is the set of nodes that conductors and switches join. A wire that reaches no phase is a neutral if:

- it runs between buses, and is the star point of a supply or the return of a load; or
- it is the return of a load, and is earthed or the star point of a supply; or
- it is the earthed star point of a supply, and no load at its bus returns through earth instead.

Failing those, an earthed fourth conductor is a neutral, unless its bus has conductors enough for a second circuit.
"""

import numpy as np

from pfcore.arrays import BoolArray, IntArray
from pfcore.graphs import components
from pfcore.model.primitives import EARTH, Model, Role, Unknown

NO_NEUTRAL = -1
_LAST_PHASE = 3
# A rod of 150 ohm at 400 V passes this.
_MIN_EARTHING_MVA = 1e-3
_SUPPLIES = (Role.SOURCE, Role.SLACK, Role.MACHINE, Role.COILS)


def neutral_unknowns(model: Model) -> IntArray:
    """For each bus, the unknown of its neutral, or `NO_NEUTRAL`."""
    bus, number = model.unknowns.bus, model.unknowns.number
    neutrals = np.full(len(model.bus_names), NO_NEUTRAL)
    if not len(nodes := np.flatnonzero(number > _LAST_PHASE)):
        return neutrals
    wires = _Wires(model)
    is_return, is_star, is_earthed, runs = (
        each[nodes] for each in (wires.is_return, wires.is_star, wires.is_earthed, wires.runs_between_buses)
    )
    is_neutral = (runs & (is_star | is_return)) | (is_return & (is_earthed | is_star))
    is_neutral |= is_star & is_earthed & ~np.isin(bus[nodes], wires.buses_with_earth_return)
    is_crowded = np.bincount(bus[nodes])[bus[nodes]] >= 3
    is_neutral |= runs & is_earthed & (number[nodes] == _LAST_PHASE + 1) & ~is_crowded
    # A short circuit to a phase leaves the earthed star point of a supply a neutral.
    is_neutral &= ~wires.reaches_phase[nodes] | (is_star & is_earthed)

    # Where a bus has several, the one that is written last stays: a load's return, a star point, the lowest number.
    best_last = np.lexsort((-number[nodes], is_star, is_return))
    chosen = nodes[best_last][is_neutral[best_last]]
    neutrals[bus[chosen]] = chosen
    return neutrals


class _Wires:
    """What the wire of each unknown is connected to."""

    def __init__(self, model: Model) -> None:
        self._model = model
        bus, number = model.unknowns.bus, model.unknowns.number
        self._is_phase = (number >= 1) & (number <= _LAST_PHASE)
        start, end, is_ideal, element_index = self._ports(Role.SERIES, Role.OPEN)
        to_earth = (start == EARTH) | (end == EARTH)
        # An impedance between two nodes of one bus is a shunt, as a bank in a script is, and no conductor.
        within_bus = (bus[start] == bus[end]) & (number[start] > 0) & (number[end] > 0)
        conducts = ~to_earth & (is_ideal | ~within_bus)
        self._wire = components(len(bus), start[conducts], end[conducts])

        legs = model.legs
        on = model.in_service[legs.element_index]
        leg_ends = legs.from_node[on], legs.to_node[on]
        returns = self._opposite_phases(*leg_ends)
        self.reaches_phase = self._of_wire(np.flatnonzero(self._is_phase))
        # A line's conductor may begin on earth itself.
        from_earth = np.maximum(start, end)[to_earth & model.labels.is_kind("line", element_index)]
        self.runs_between_buses = self._of_wire(
            np.concatenate([start[conducts & (bus[start] != bus[end])], from_earth])
        )
        self.is_return = self._of_wire(returns)
        self.is_star = self._of_wire(self._opposite_phases(*self._ports(*_SUPPLIES)[:2]))
        self.is_earthed = self._of_wire(np.concatenate([np.maximum(start, end)[to_earth], self._earthed_nodes()]))
        self.buses_with_earth_return = bus[leg_ends[0][leg_ends[1] == EARTH]]

    def _ports(self, *roles: Role) -> tuple[IntArray, IntArray, BoolArray, IntArray]:
        """The two nodes of each such port in service, whether it is open or nearly ideal, and its element."""
        model = self._model
        found = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, bool), np.zeros(0, np.int64))]
        for blocks in model.blocks:
            if blocks.role in roles:
                at = model.in_service[blocks.element_index] & (model.unknowns.kind[blocks.from_node] == Unknown.NODE)
                is_ideal = blocks.mna_ohm is not None or blocks.role == Role.OPEN
                found.append(
                    (blocks.from_node[at], blocks.to_node[at], np.full(at.sum(), is_ideal), blocks.element_index[at])
                )
        start, end, ideal, element_index = map(np.concatenate, zip(*found, strict=True))
        return start, end, ideal, element_index

    def _earthed_nodes(self) -> IntArray:
        """Those with an earthing, but for the vast reactances that only keep a winding from floating."""
        model, found = self._model, [np.zeros(0, np.int64)]
        for blocks in model.blocks:
            if blocks.role in (Role.EARTHING, Role.SHUNT):
                siemens = np.abs(blocks.matrix.diagonal(axis1=1, axis2=2))
                kv = model.level_kv[model.unknowns.bus[blocks.from_node]]
                is_firm = (siemens * kv**2 > _MIN_EARTHING_MVA) | (blocks.mna_ohm is not None)
                found.append(
                    blocks.from_node[is_firm & (blocks.to_node == EARTH) & model.in_service[blocks.element_index]]
                )
        return np.concatenate(found)

    def _opposite_phases(self, start: IntArray, end: IntArray) -> IntArray:
        """Of each pair with a phase at one end, the other end."""
        return np.concatenate([end[self._is_phase[start]], start[self._is_phase[end]]])

    def _of_wire(self, unknowns: IntArray) -> BoolArray:
        """For each unknown, whether its wire holds one of these."""
        marked = np.zeros(len(self._wire), bool)
        marked[self._wire[unknowns]] = True
        return marked[self._wire]
