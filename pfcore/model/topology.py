"""What is connected: the parts that no supply reaches, and the elements that therefore take part.

A wire is a set of nodes that conductors join. An island is a set of wires that elements join, other than through earth.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, IntArray
from pfcore.errors import InputError, did_you_mean, listed
from pfcore.graphs import components
from pfcore.model.floating import potential_references
from pfcore.model.induction import with_induced
from pfcore.model.legs import leg_behaviour
from pfcore.model.ports import Ports
from pfcore.model.primitives import EARTH, Model, PrimitiveY, Quantity, Role, Unknown
from pfcore.model.supernodes import conflicts

# With more buses at the end of a spur than this, one more is no sign of a typing mistake.
_MAX_LONE_BUSES = 20


class InService(NamedTuple):
    """Which primitives take part."""

    ports: tuple[BoolArray, ...]
    """For each of the model's `blocks`."""
    legs: BoolArray
    machines: BoolArray
    motors: BoolArray
    voltage_controls: BoolArray


@dataclass(frozen=True, eq=False)
class Topology:
    on: BoolArray
    """By element."""
    connected: InService
    live: BoolArray
    """By unknown: whether a supply reaches it. The outputs of voltage controls are not settled here."""
    in_equations: BoolArray
    """Likewise, with the dead conductors in which a current is induced."""
    listed: BoolArray
    """The nodes of buses that elements in service use."""
    references: tuple[PrimitiveY, ...]
    warnings: tuple[str, ...]
    earthed_only_by_loads: bool
    """Whether only loads or switched capacitors tie some phases to earth."""


def topology_of(model: Model, on: BoolArray) -> Topology:
    legs, motors, controls = model.legs, model.motors, model.voltage_controls
    table = Ports(model)
    owned = on.take(table.element_index)
    if not (supplies := owned & table.having(Role.SOURCE, Role.SLACK)).any():
        raise InputError('the network has no supply: it needs a source, or a machine in mode "slack", in service')
    closed = owned & ~table.having(Role.OPEN)
    wire = _wires(model, table, closed & ~table.is_switched)
    fed = _fed(model, on, table, closed, supplies, wire)
    is_all_fed = fed[1:].all()
    taking_part = supplied = closed if is_all_fed else closed & fed[table.anchor]
    ports = of_supplied = table.by_block(supplied)
    if not is_all_fed and (ports := with_induced(model, table.by_block(closed), ports, wire)) is not of_supplied:
        taking_part = np.concatenate(ports, axis=None)
    if problems := dict.fromkeys(conflicts(model, ports)):
        raise InputError(problems)
    connected = InService(
        ports,
        on[legs.element_index] & (fed[legs.from_node] | fed[legs.to_node]),
        on[model.machines.element_index] & fed[model.machines.from_node[:, 0]],
        on[motors.element_index] & fed[motors.nodes[:, 0]],
        on[controls.element_index] & fed[controls.nodes].any(axis=1) & fed[controls.from_node].any(axis=1),
    )
    live = in_equations = _touched(model, table, taking_part, connected.legs, connected.motors)
    if taking_part is not supplied:
        live = _touched(model, table, supplied, connected.legs, connected.motors)
        # A neutral has no supply of its own, and is as live as its bus.
        bus, number = model.unknowns.bus, model.unknowns.number
        live |= in_equations & (number > 3) & np.isin(bus, bus[live & (number > 0)])
    used = (
        live
        if is_all_fed and np.array_equal(owned, taking_part)
        else _touched(model, table, owned, on[legs.element_index], on[motors.element_index])
    )
    used = used & (model.unknowns.number > 0)
    references, warnings, unsteady = potential_references(
        model, table, taking_part, connected.legs, connected.motors, wire, in_equations
    )
    cut_off = _cut_off(model, on, connected, used & ~live, live)
    if len(induced := np.unique(model.unknowns.bus[used & in_equations & ~live])):
        names = listed(model.bus_names[bus] for bus in induced)
        cut_off[0] += f" The current that live circuits induce in the conductors at {names} is included."
    warnings = [*cut_off, *_sensing_dead_buses(model, on, live), *warnings]
    return Topology(on, connected, live, in_equations, used, references, tuple(warnings), unsteady)


def _sensing_dead_buses(model: Model, on: BoolArray, live: BoolArray) -> list[str]:
    """Warnings of devices that run, but go by a voltage that no supply reaches."""
    controls, warnings = model.voltage_controls, []
    blind = on[controls.element_index] & live[controls.nodes].any(axis=1) & ~live[controls.from_node].any(axis=1)
    for element_index, nodes in zip(controls.element_index[blind], controls.from_node[blind], strict=True):
        warnings.append(
            f'{model.place(element_index)}: no supply reaches bus "{model.bus_name(nodes[0])}", which it regulates, '
            "so it delivers no reactive power"
        )
    if "sensors" in model.devices:
        sensors, inverters = model.devices["sensors"], model.devices["inverters"]
        nodes = sensors.unknowns["nodes"][:, 0]
        blind = ~live[nodes] & np.isin(
            sensors.element_index, inverters.element_index[live[inverters.unknowns["power"]]]
        )
        for element_index, node in dict(zip(sensors.element_index[blind], nodes[blind], strict=True)).items():
            warnings.append(
                f"{model.place(element_index)}: no supply reaches {model.node_place(node)}, "
                "so its curves read that voltage as zero"
            )
    return warnings


def _wires(model: Model, table: Ports, closed: BoolArray) -> IntArray:
    """For each unknown, the lowest of those that conduct to it other than through earth or a load."""
    joins = closed & table.conducts & ~table.is_at_earth
    return components(len(model.unknowns.kind), table.from_node[joins], table.to_node[joins])


def _fed(
    model: Model, on: BoolArray, table: Ports, closed: BoolArray, supplies: BoolArray, wire: IntArray
) -> BoolArray:
    """The unknowns that a supply reaches. A circuit is not fed by another on the same poles."""
    fed = np.zeros(len(wire), bool)
    fed[wire[table.from_node[supplies]]] = fed[wire[table.to_node[supplies]]] = True
    fed = fed[wire]
    if on.all() and fed[model.unknowns.kind == Unknown.NODE][1:].all():
        fed[:] = True
    else:
        island = _islands(model, on, table, closed, wire)
        is_reached = np.zeros(len(wire), bool)
        is_reached[island[fed]] = True
        if (injecting := closed & table.having(Role.INJECTION)).any():
            # A part that has both a current source and a shunt impedance needs no other supply.
            injections = np.maximum(table.from_node, table.to_node)[injecting]
            is_reached[np.intersect1d(island[injections], island[_paths(model, on, table, closed)])] = True
        fed = is_reached[island]
    fed[EARTH] = False
    return fed


def _islands(model: Model, on: BoolArray, table: Ports, closed: BoolArray, wire: IntArray) -> IntArray:
    """For each unknown, the lowest of those that any element in service joins it to, other than through earth."""
    legs, motors = model.legs, model.motors
    running, joining = motors.nodes[on[motors.element_index]], closed & ~table.having(Role.INJECTION)
    pairs = [
        (legs.from_node[on[legs.element_index]], legs.to_node[on[legs.element_index]]),
        (running[:, :2], running[:, 1:]),
        *((end[joining], table.anchor[joining]) for end in (table.from_node, table.to_node)),
    ]
    first, second = (wire[np.concatenate(ends, axis=None)] for ends in zip(*pairs, strict=True))
    joins = (first != second) & (first != EARTH) & (second != EARTH)
    return components(len(wire), first[joins], second[joins])[wire]


def _paths(model: Model, on: BoolArray, table: Ports, closed: BoolArray) -> IntArray:
    """The nodes of shunt impedances."""
    legs = model.legs
    of_legs = legs.from_node[on[legs.element_index] & leg_behaviour(model).is_impedance]
    return np.concatenate([table.from_node[closed & table.having(Role.SHUNT, Role.EARTHING)], of_legs])


def _touched(model: Model, table: Ports, ports: BoolArray, legs: BoolArray, motors: BoolArray) -> BoolArray:
    touched = np.zeros(len(model.unknowns.kind), bool)
    touched[table.from_node[ports]] = touched[table.to_node[ports]] = True
    touched[model.legs.from_node[legs]] = touched[model.legs.to_node[legs]] = True
    touched[model.motors.nodes[motors]] = touched[model.motors.slip[motors]] = True
    touched[EARTH] = False
    return touched


def _cut_off(model: Model, on: BoolArray, connected: InService, dead: BoolArray, live: BoolArray) -> list[str]:
    """A warning that names what is dead, and the power that goes unserved."""
    if not dead.any():
        return []
    bus_of, names, settings = model.unknowns.bus, model.bus_names, model.settings
    live_buses = np.unique(bus_of[live & (model.unknowns.number > 0)])
    buses = np.setdiff1d(bus_of[dead], live_buses)
    nodes = np.flatnonzero(dead & np.isin(bus_of, live_buses))
    places = [f"{'bus' if len(buses) == 1 else 'buses'} {listed(names[bus] for bus in buses)}"] if len(buses) else []
    places += [model.node_place(node) for node in nodes[:3]]
    if len(nodes) > 3:
        places.append(f"{len(nodes) - 3} more nodes")
    message = f"no supply reaches {' or '.join(places)}"
    tables = (
        (model.legs, connected.legs),
        (model.motors, connected.motors),
        (model.machines, connected.machines),
    )
    idle = np.concatenate([table.p[on[table.element_index] & ~taking_part] for table, taking_part in tables])
    if len(idle):
        element_indices = settings.element_index[idle]
        is_load = model.labels.is_demand[element_indices] & (settings.quantity[idle] == Quantity.P)
        message += f", so {listed(map(model.labels.reference, np.unique(element_indices)))} cannot run"
        if is_load.any():
            message += f": {settings.value[idle][is_load].sum() / 1e6:.6g} MW of load is not served"
    return [message + "." + _suggest_misspelt_bus(model, set(buses.tolist()))]


def _suggest_misspelt_bus(model: Model, dead: set[int]) -> str:
    """Point to a bus that is named only once and is spelt like one on the other side of the break."""
    element_index, bus = attachments(model)
    is_lone = np.bincount(bus, minlength=len(model.bus_names))[bus] == 1
    # A tertiary winding often feeds nothing, and those of like units have like names.
    tertiaries = [b.from_node[b.section_or_winding >= 2] for b in model.blocks if b.role == Role.COILS]
    is_lone &= ~np.isin(bus, model.unknowns.bus[np.concatenate([np.zeros(0, np.int64), *tertiaries])])
    if is_lone.sum() > _MAX_LONE_BUSES:
        return ""
    lone = sorted(zip(bus[is_lone].tolist(), element_index[is_lone].tolist(), strict=True))
    for lone_bus, naming in sorted(lone, key=lambda pair: pair[0] in dead):
        name = model.bus_names[lone_bus]
        across = (other for number, other in enumerate(model.bus_names) if (number in dead) != (lone_bus in dead))
        if hint := did_you_mean(name, across):
            return f' Bus "{name}" is named only once, by {model.place(naming)}.{hint}'
    return ""


def attachments(model: Model) -> tuple[IntArray, IntArray]:
    """Each element, in service or not, with each of its buses: two arrays, sorted by element."""
    legs, motors = model.legs, model.motors
    ends = [(b.element_index, nodes) for b in model.blocks for nodes in (b.from_node, b.to_node)]
    ends += [(legs.element_index, legs.from_node), (legs.element_index, legs.to_node)]
    ends.append((motors.element_index, motors.nodes[:, 0]))
    element_index, node = (np.concatenate(column, axis=None) for column in zip(*ends, strict=True))
    of_bus = model.unknowns.number[node] > 0
    pairs = np.unique(element_index[of_bus] * len(model.bus_names) + model.unknowns.bus[node[of_bus]])
    return np.divmod(pairs, len(model.bus_names))
