"""What is connected: the parts that no supply reaches, and the elements that therefore take part."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, IntArray
from pfcore.errors import InputError, did_you_mean, listed
from pfcore.graphs import components
from pfcore.model.floating import references
from pfcore.model.primitives import EARTH, Blocks, Circuit, Quantity, Role, Tie, Unknown
from pfcore.model.supernodes import conflicts


class Connected(NamedTuple):
    """Which primitives take part."""

    ports: tuple[BoolArray, ...]
    """For each of the circuit's `blocks`."""
    branches: BoolArray
    machines: BoolArray
    motors: BoolArray
    regulators: BoolArray


@dataclass(frozen=True, eq=False)
class Topology:
    on: BoolArray
    """By element."""
    connected: Connected
    live: BoolArray
    """By unknown. The outputs of regulators are not settled here."""
    listed: BoolArray
    """The nodes of buses that elements in service use."""
    references: tuple[Blocks, ...]
    warnings: tuple[str, ...]
    earth_comes_and_goes: bool
    """Whether only loads or switched capacitors tie some phases to earth."""


def topology_of(circuit: Circuit, on: BoolArray) -> Topology:
    branches, motors = circuit.branches, circuit.motors
    if not any(on[b.owner[:, 0]].any() for b in circuit.blocks if b.role in (Role.SOURCE, Role.SLACK)):
        raise InputError('the network has no supply: it needs a source, or a machine in mode "slack", in service')
    owned = [on[blocks.owner] for blocks in circuit.blocks]
    closed = [mine & (blocks.role != Role.OPEN) for blocks, mine in zip(circuit.blocks, owned, strict=True)]
    switched = _switched(circuit, on)
    wire = _wires(circuit, [shut & ~own for shut, own in zip(closed, switched, strict=True)])
    fed = _fed(circuit, on, closed, wire)
    ports = tuple(
        closed if fed[1:].all() else (shut & fed[_anchors(b)] for b, shut in zip(circuit.blocks, closed, strict=True))
    )
    if faults := dict.fromkeys(conflicts(circuit, ports)):
        raise InputError(faults)
    connected = Connected(
        ports,
        on[branches.owner] & (fed[branches.plus] | fed[branches.minus]),
        on[circuit.machines.owner] & fed[circuit.machines.plus[:, 0]],
        on[motors.owner] & fed[motors.nodes[:, 0]],
        on[circuit.regulators.owner] & fed[circuit.regulators.plus].any(axis=1),
    )
    live = _touched(circuit, ports, connected.branches, connected.motors)
    used = (
        live
        if fed[1:].all() and all(map(np.array_equal, owned, ports))
        else _touched(circuit, owned, on[branches.owner], on[motors.owner])
    )
    used = used & (circuit.unknowns.number > 0)
    pins, warnings, unsteady = references(circuit, ports, connected.branches, connected.motors, wire, live, switched)
    cut_off = _cut_off(circuit, on, connected, used & ~live, live)
    return Topology(on, connected, live, used, pins, (*cut_off, *warnings), unsteady)


def _switched(circuit: Circuit, on: BoolArray) -> list[BoolArray]:
    """For each of the blocks, the ports of capacitors that have a control."""
    first, controlled = circuit.first_owner["capacitor_control"], np.zeros(len(on), bool)
    if names := {control.capacitor.casefold() for control in circuit.elements[first:] if hasattr(control, "capacitor")}:
        for owner in range(circuit.first_owner["capacitor"], circuit.first_owner["reactor"]):
            bank = circuit.elements[owner]
            controlled[owner] = bool(names & {bank.name.casefold(), bank._reference.casefold()})
    return [
        controlled[b.owner] & (b.tie == Tie.FIRM)[:, None] if b.role == Role.SHUNT else np.zeros((1, 1), bool)
        for b in circuit.blocks
    ]


def _wires(circuit: Circuit, closed: list[BoolArray]) -> IntArray:
    """For each unknown, the lowest of those that conduct to it other than through earth or a load."""
    joins = [
        shut & (b.plus != EARTH) & (b.minus != EARTH) & (b.tie == Tie.FIRM)[:, None] & (b.gain != 0)
        for b, shut in zip(circuit.blocks, closed, strict=True)
    ]
    ends = (
        [getattr(blocks, end)[join] for blocks, join in zip(circuit.blocks, joins, strict=True)]
        for end in ("plus", "minus")
    )
    return components(len(circuit.unknowns.kind), *map(np.concatenate, ends))


def _anchors(blocks: Blocks) -> IntArray:
    """For each port, an unknown that stands for all the ports of its block that have the same owner."""
    ends = np.maximum(blocks.plus, blocks.minus)
    if (blocks.owner[:, 0] == blocks.owner[:, -1]).all() and blocks.owner.strides[1] == 0:
        return np.broadcast_to(ends.max(axis=1, keepdims=True), ends.shape)
    return (ends[:, None, :] * (blocks.owner[:, :, None] == blocks.owner[:, None, :])).max(axis=2)


def _fed(circuit: Circuit, on: BoolArray, closed: list[BoolArray], wire: IntArray) -> BoolArray:
    """The unknowns that a supply reaches. A circuit is not fed by another on the same poles."""
    supplied = [
        end[shut]
        for b, shut in zip(circuit.blocks, closed, strict=True)
        if b.role in (Role.SOURCE, Role.SLACK)
        for end in (b.plus, b.minus)
    ]
    fed = np.zeros(len(wire), bool)
    fed[wire[np.concatenate(supplied)]] = True
    fed = fed[wire]
    if on.all() and fed[circuit.unknowns.kind == Unknown.NODE][1:].all():
        fed[:] = True
    else:
        branches, motors = circuit.branches, circuit.motors
        running = motors.nodes[on[motors.owner]]
        pairs = [
            (branches.plus[on[branches.owner]], branches.minus[on[branches.owner]]),
            (running[:, :2], running[:, 1:]),
        ]
        for blocks, shut in zip(circuit.blocks, closed, strict=True):
            if blocks.role != Role.INJECTION:
                anchors = _anchors(blocks)[shut]
                pairs += [(blocks.plus[shut], anchors), (blocks.minus[shut], anchors)]
        first, second = (wire[np.concatenate(ends, axis=None)] for ends in zip(*pairs, strict=True))
        joins = (first != second) & (first != EARTH) & (second != EARTH)
        part = components(len(wire), first[joins], second[joins])[wire]
        reached = np.zeros(len(wire), bool)
        reached[part[fed]] = True
        injections, paths = _injections_and_paths(circuit, on, closed)
        reached[np.intersect1d(part[injections], part[paths])] = True
        fed = reached[part]
    fed[EARTH] = False
    return fed


def _injections_and_paths(circuit: Circuit, on: BoolArray, closed: list[BoolArray]) -> tuple[IntArray, IntArray]:
    """The nodes of current sources, and those of shunt impedances. A part that has both needs no other supply."""
    branches, each = circuit.branches, list(zip(circuit.blocks, closed, strict=True))
    is_impedance = np.array([law.is_impedance_near_zero for law in circuit.laws], bool)[branches.law]
    injections = [np.maximum(b.plus, b.minus)[shut] for b, shut in each if b.role == Role.INJECTION]
    paths = [b.plus[shut] for b, shut in each if b.role in (Role.SHUNT, Role.EARTHING)]
    paths.append(branches.plus[on[branches.owner] & is_impedance])
    return np.concatenate([np.zeros(0, np.int64), *injections]), np.concatenate(paths)


def _touched(
    circuit: Circuit, ports: tuple[BoolArray, ...] | list[BoolArray], branches: BoolArray, motors: BoolArray
) -> BoolArray:
    touched = np.zeros(len(circuit.unknowns.kind), bool)
    for blocks, chosen in zip(circuit.blocks, ports, strict=True):
        every = chosen.all()
        for end in (blocks.plus, blocks.minus):
            touched[end if every else end[chosen]] = True
    touched[circuit.branches.plus[branches]] = touched[circuit.branches.minus[branches]] = True
    touched[circuit.motors.nodes[motors]] = touched[circuit.motors.slip[motors]] = True
    touched[EARTH] = False
    return touched


def _cut_off(circuit: Circuit, on: BoolArray, connected: Connected, dead: BoolArray, live: BoolArray) -> list[str]:
    """A warning that names what is dead, and the power that goes unserved."""
    if not dead.any():
        return []
    bus_of, names, settings = circuit.unknowns.bus, circuit.bus_names, circuit.settings
    live_buses = np.unique(bus_of[live & (circuit.unknowns.number > 0)])
    buses = np.setdiff1d(bus_of[dead], live_buses)
    nodes = np.flatnonzero(dead & np.isin(bus_of, live_buses))
    places = [f"{'bus' if len(buses) == 1 else 'buses'} {listed(names[bus] for bus in buses)}"] if len(buses) else []
    places += [circuit.node_place(node) for node in nodes[:3]] + [f"{len(nodes) - 3} more nodes"] * (len(nodes) > 3)
    message = f"no supply reaches {' or '.join(places)}"
    tables = (
        (circuit.branches, connected.branches),
        (circuit.motors, connected.motors),
        (circuit.machines, connected.machines),
    )
    idle = np.concatenate([table.p[on[table.owner] & ~taking_part] for table, taking_part in tables])
    if len(idle):
        owners = np.unique(settings.owner[idle])
        consumers = [owner for owner in owners if circuit.elements[owner].kind in ("load", "motor")]
        lost_mw = (
            settings.value[idle][
                np.isin(settings.owner[idle], consumers) & (settings.quantity[idle] == Quantity.P)
            ].sum()
            / 1e6
        )
        message += f", so {listed(circuit.elements[owner]._reference for owner in owners)} cannot run"
        message += f": {lost_mw:.6g} MW of load is not served" if consumers else ""
    return [message + "." + _slip_of_the_pen(circuit, set(buses.tolist()))]


def _slip_of_the_pen(circuit: Circuit, dead: set[int]) -> str:
    """Point to a bus that is named only once and is spelt like one on the other side of the break."""
    mentions: dict[str, list[int]] = {}
    for owner, element in enumerate(circuit.elements):
        for bus in set(map(str.casefold, element._bus_names())):
            mentions.setdefault(bus, []).append(owner)
    sides = [[name for bus, name in enumerate(circuit.bus_names) if (bus in dead) == side] for side in (False, True)]
    lone = [(name, side) for side in (0, 1) for name in sides[side] if len(mentions.get(name.casefold(), ())) == 1]
    for name, side in lone if len(lone) <= 20 else ():
        if hint := did_you_mean(name, sides[1 - side]):
            return f' Bus "{name}" is named only once, by {circuit.place(mentions[name.casefold()][0])}.{hint}'
    return ""
