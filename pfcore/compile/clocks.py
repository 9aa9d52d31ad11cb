"""Checks that the phase shifts round every loop add up to nothing.

A loop that closes across unequal clock numbers or crossed phases has a solution, but one in which several times the
rated current goes round it. So the no-load angle of each phase is traced from the supplies, through conductors and
transformers, and a phase that is reached at two angles is reported. A phase shifter's own angle is meant, and is not.
"""

import cmath
import itertools
import math
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, IntArray, padded
from pfcore.compile.group import Group, TransformerGroup
from pfcore.elements.base import PHASES, Series
from pfcore.elements.transformer import Transformer
from pfcore.elements.winding import Winding
from pfcore.errors import listed
from pfcore.graphs import components
from pfcore.model.primitives import EARTH, Model, Role
from pfcore.network import Network
from pfcore.network.names import BusNumbers

# Less than one hour of the clock, but more than a phase shifter leaves when it makes up for one.
_MIN_MISMATCH_DEG = 20.0
_SAME_ANGLE_DEG = 1.0
_MAX_WARNINGS = 5
_NO_WIRE = EARTH


def loop_warnings(
    network: Network, buses: BusNumbers, groups: dict[str, Group[Any]], model: Model, on: BoolArray
) -> list[str]:
    """A warning for each loop, among the elements that are `on`, whose phases do not meet as they left."""
    transposing = dict(_transposing(groups))
    transformers = [group for group in groups.values() if isinstance(group, TransformerGroup)]
    if not transposing and not any(on[group.element_indices].any() for group in transformers):
        return []
    supplies = [(k, each) for k, each in _supplies(network, model) if on[k]]
    if not transposing and len(supplies) < 2 and all(_keep_angles(group, on) for group in transformers):
        return []
    # Conductors that meet at one end are a bank with its star point on another bus.
    conducts = on.copy()
    conducts[[k for k, each in transposing.items() if len(set(each.far_nodes)) != len(set(each.nodes))]] = False
    start, end, element_index = _conductors(model, conducts)
    wire = components(len(model.unknowns.bus), start, end)
    phase_wires = np.full((len(model.bus_names), len(PHASES) + 1), _NO_WIRE)
    phases = np.flatnonzero(np.isin(model.unknowns.number, PHASES))
    phase_wires[model.unknowns.bus[phases], model.unknowns.number[phases]] = wire[phases]

    crossed = _crossed_wires(phase_wires)
    if len(crossed):
        culprits = [k for k in np.unique(element_index[np.isin(wire[start], crossed)]).tolist() if k in transposing]
        return [
            "a loop of conductors joins one phase to another, which is a short circuit. "
            f'Check "nodes" and "to_nodes" of {listed(map(model.labels.reference, culprits))}'
        ]
    supplied = phase_wires[[buses[supply.bus] for _, supply in supplies]].ravel()
    units = list(_without_dead_ends(transformers, on, phase_wires, supplied))
    tracer = _Tracer(model, buses, phase_wires, units)
    for supply_index, supply in supplies:
        tracer.trace_from(supply_index, supply)
    return list(tracer.warnings.values())[:_MAX_WARNINGS]


def _transposing(groups: dict[str, Group[Any]]) -> Iterator[tuple[int, Series]]:
    """The elements whose conductors end on other nodes than they start from."""
    for group in groups.values():
        if isinstance(group.records[0], Series) and group.is_given("to_nodes"):
            for k in itertools.compress(itertools.count(), group.values("to_nodes")):
                if (element := group.records[k]).to_nodes != element.nodes:
                    yield int(group.element_indices[k]), element


def _keep_angles(units: TransformerGroup, on: BoolArray) -> bool:
    keeps = np.array([each.nodes == PHASES and not each.clock and not each.coils for each in units.styles])
    return bool(keeps[units.style_of[on[units.windings.element_indices]]].all())


def _without_dead_ends(
    transformers: list[TransformerGroup], on: BoolArray, phase_wires: IntArray, supplied: IntArray
) -> Iterator[tuple[int, Transformer]]:
    """The units that are on, but for those that alone feed the wires of all their windings after the first.

    No loop passes through those, and on a feeder they are nearly all.
    """
    wires = []
    for group in transformers:
        nodes = padded(list(map(_phase_ends, group.styles)))[group.style_of]
        wires.append(phase_wires[group.windings.buses()[:, None], nodes * on[group.windings.element_indices, None]])
    feeds = np.bincount(np.concatenate([supplied, *wires, [_NO_WIRE]], axis=None))
    feeds[_NO_WIRE] = 0
    for group, own in zip(transformers, wires, strict=True):
        for k in np.unique(group.unit_of[(feeds[own] > 1).any(axis=1) & (group.position > 0)]):
            yield int(group.element_indices[k]), group.records[k]


def _phase_ends(winding: Winding) -> list[int]:
    """The phases that it is on. One counts again for each further coil that can give it an angle of its own."""
    ends = [node for pair in winding.wiring.pairs for node in pair if node in PHASES]
    return list(set(ends)) if winding.connection == "delta" and set(winding.nodes) <= set(PHASES) else ends


def _supplies(network: Network, model: Model) -> Iterator[tuple[int, Any]]:
    """Those that fix the angles of three phases."""
    for element_index, source in enumerate(network.sources, model.first_index["source"]):
        if sorted(source.nodes) == list(PHASES) and not set(source.returning_nodes) & set(PHASES):
            yield element_index, source
    for element_index, machine in enumerate(network.machines, model.first_index["machine"]):
        if machine.mode == "slack" and sorted(machine.nodes) == list(PHASES):
            yield element_index, machine


def _conductors(model: Model, on: BoolArray) -> tuple[IntArray, IntArray, IntArray]:
    """The two nodes and the element of each closed conductor. One between the nodes of one bus is a shunt."""
    bus, number = model.unknowns.bus, model.unknowns.number
    found = [(np.zeros(0, np.int64),) * 3]
    for blocks in model.blocks:
        if blocks.role == Role.SERIES:
            at = on[blocks.element_index] & (blocks.from_node != EARTH) & (blocks.to_node != EARTH)
            found.append((blocks.from_node[at], blocks.to_node[at], blocks.element_index[at]))
    start, end, element_index = map(np.concatenate, zip(*found, strict=True))
    conducts = (bus[start] != bus[end]) | (number[start] == 0) | (number[end] == 0)
    return start[conducts], end[conducts], element_index[conducts]


def _crossed_wires(phase_wires: IntArray) -> IntArray:
    """Those that are two phases of one bus."""
    wires = phase_wires[:, 1:]
    return np.unique(wires[(wires == np.roll(wires, 1, axis=1)) & (wires != _NO_WIRE)])


class _Angle(NamedTuple):
    """Of a phase at no load."""

    by_wiring_deg: float
    shifted_deg: float
    """What phase shifters add to that."""
    through: tuple[int, ...]
    """The supply that it was traced from, and the transformers on the way."""


class _Tracer:
    """Carries angles from wire to wire through transformers, and notes where two ways disagree."""

    def __init__(self, model: Model, buses: BusNumbers, phase_wires: IntArray, units: list[tuple[int, Any]]) -> None:
        self.warnings: dict[frozenset[int], str] = {}
        self._model, self._buses, self._phase_wires = model, buses, phase_wires
        self._angles: dict[int, _Angle] = {}
        self._supply_deg: dict[int, float] = {}
        self._waiting: deque[int] = deque()
        self._done: set[int] = set()
        self._windings_on: dict[int, list[tuple[int, Transformer, int]]] = defaultdict(list)
        for element_index, unit in units:
            for position, winding in enumerate(unit.windings):
                for wire in set(phase_wires[buses[winding.bus]].tolist()) - {_NO_WIRE}:
                    self._windings_on[wire].append((element_index, unit, position))

    def trace_from(self, element_index: int, supply: Any) -> None:
        offsets_deg = getattr(supply, "phase_angles_deg", None) or (0.0, -120.0, -240.0)
        self._supply_deg[element_index] = supply.angle_deg
        for node, offset_deg in zip(supply.nodes, offsets_deg, strict=True):
            angle = _Angle(supply.angle_deg + offset_deg, 0.0, (element_index,))
            known = self._angles.get(self._wire(supply.bus, node))
            # Two equivalents may well be far apart in angle. It is a slip only if they were given the same one.
            if known is None or abs(supply.angle_deg - self._supply_deg[known.through[0]]) < _SAME_ANGLE_DEG:
                self._reach(supply.bus, node, angle)
        while self._waiting:
            for unit_index, unit, position in self._windings_on[self._waiting.popleft()]:
                if unit_index not in self._done:
                    self._cross(unit_index, unit.wired_windings, position)

    def _wire(self, bus: str, node: int) -> int:
        return self._phase_wires.item(self._buses[bus], node) if node in PHASES else _NO_WIRE

    def _cross(self, element_index: int, windings: tuple[Winding, ...], position: int) -> None:
        """From one winding to the others, once the angles of all its phases are known."""
        near = windings[position]
        nodes = {node for pair in near.wiring.pairs for node in pair if node in PHASES}
        known = {node: self._angles[wire] for node in nodes if (wire := self._wire(near.bus, node)) in self._angles}
        if not nodes or len(known) < len(nodes):
            return
        self._done.add(element_index)
        first = known[min(known)]
        for far in windings[:position] + windings[position + 1 :]:
            by_clock = all(not each.coils and sorted(each.nodes) == list(PHASES) for each in (near, far))
            angles_deg = {node: angle.by_wiring_deg for node, angle in known.items()}
            sense = _sense([angles_deg[node] for node in near.nodes]) if by_clock else 1.0
            shifted_deg = first.shifted_deg - sense * (far.shift_deg - near.shift_deg)
            carried = _by_clock(near, far, angles_deg, sense) if by_clock else _by_coils(near, far, angles_deg)
            for node, angle_deg in carried:
                self._reach(far.bus, node, _Angle(angle_deg, shifted_deg, (*first.through, element_index)))

    def _reach(self, bus: str, node: int, angle: _Angle) -> None:
        wire = self._wire(bus, node)
        known = self._angles.setdefault(wire, angle)
        if known is angle:
            self._waiting.append(wire)
            return
        by_wiring_deg = angle.by_wiring_deg - known.by_wiring_deg
        in_all_deg = by_wiring_deg + angle.shifted_deg - known.shifted_deg
        if _differ(by_wiring_deg) and _differ(in_all_deg):
            loop = frozenset(angle.through).symmetric_difference(known.through)
            names = listed(sorted(map(self._model.labels.reference, loop)))
            remedy = "Check the clock numbers, or open the loop"
            if angle.through[0] != known.through[0]:
                remedy = 'Check the clock numbers, and the "angle_deg" of each supply'
            self.warnings.setdefault(
                loop,
                f"the loop through {names} closes across a phase shift of {abs(_wrapped(in_all_deg)):.0f} degrees, "
                f'at bus "{bus}", so a large current goes round it. {remedy}',
            )


def _by_clock(near: Winding, far: Winding, angles_deg: dict[int, float], sense: float) -> Iterator[tuple[int, float]]:
    """Each terminal lags its like by the clock number, or leads if the phases arrive in reverse order."""
    lag_deg = 30.0 * ((far.clock or 0) - (near.clock or 0))
    for near_node, far_node in zip(near.nodes, far.nodes, strict=True):
        yield far_node, angles_deg[near_node] - sense * lag_deg


def _by_coils(near: Winding, far: Winding, angles_deg: dict[int, float]) -> Iterator[tuple[int, float]]:
    """The coils of one limb are in phase. That gives the angle of a phase if its coil's other end is a star point."""
    if near.clock or far.clock or "zigzag" in (near.connection, far.connection):
        return
    phasors = defaultdict(complex, {node: cmath.rect(1, math.radians(deg)) for node, deg in angles_deg.items()})
    for (near_start, near_end), (start, end) in zip(near.wiring.pairs, far.wiring.pairs, strict=False):
        coil_deg = math.degrees(cmath.phase(phasors[near_start] - phasors[near_end]))
        if start in PHASES and end not in PHASES:
            yield start, coil_deg
        elif end in PHASES and start not in PHASES:
            yield end, coil_deg + 180.0


def _sense(angles_deg: list[float]) -> float:
    """1 if these three follow one another in the order a, b, c, and else -1."""
    return 1.0 if _wrapped(angles_deg[0] - angles_deg[1]) > 0 else -1.0


def _differ(difference_deg: float) -> bool:
    return abs(_wrapped(difference_deg)) >= _MIN_MISMATCH_DEG


def _wrapped(angle_deg: float) -> float:
    return (angle_deg + 180.0) % 360.0 - 180.0
