"""Inverters and STATCOMs: blocks that draw sequence currents from three wires, and the records of their equations."""

from typing import Any

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray, IntArray, starts_of
from pfcore.compile.builder import ModelBuilder
from pfcore.compile.group import Group, StampContext
from pfcore.compile.injections import stamp_injections, warn_of_currents
from pfcore.compile.voltage_control import add_voltage_controls
from pfcore.compile.wiring import Wired, wire
from pfcore.elements.base import MEGA, PHASES
from pfcore.elements.inverter import Inverter, MonitoredVoltage
from pfcore.elements.statcom import Statcom
from pfcore.elements.wiring import WIRING_FIELDS
from pfcore.model.primitives import (
    EARTH,
    Injections,
    NullSpace,
    Priority,
    Quantity,
    Reactive,
    Role,
    Sensing,
    Unknown,
    Unknowns,
)
from pfcore.phasors import POSITIVE, SQRT3, from_sequence_values

# The ports of a converter's block: the voltages ab, bc and ca, then two unknowns of its own.
_DELTA, _I1, _SECOND = slice(0, 3), 3, 4
_NEGATIVE_SEQUENCE = from_sequence_values(0, 0, 1)


def _delta_currents(phasors: ComplexArray, rated_a: FloatArray) -> ComplexArray:
    """The currents round a delta that give these line currents, for each unit: Iab = (Ia - Ib) / 3."""
    return rated_a[:, None] * (phasors - np.roll(phasors, -1)) / 3


def _three_wire_matrices(rated_a: FloatArray) -> ComplexArray:
    """Blocks that draw the current I1, in per unit, and hold the term I1 of its own equation."""
    matrix = np.zeros((len(rated_a), 5, 5), complex)
    matrix[:, _DELTA, _I1] = _delta_currents(POSITIVE, rated_a)
    matrix[:, _I1, _I1] = 1
    return matrix


def _add_three_wire_blocks(
    group: Group[Any], wired: Wired, own: IntArray, matrix: ComplexArray, builder: ModelBuilder
) -> None:
    from_node = np.hstack([wired.from_node.reshape(-1, 3), own])
    to_node = np.hstack([wired.to_node.reshape(-1, 3), np.full_like(own, EARTH)])
    builder.add_blocks(Role.CONVERTER, from_node, to_node, matrix, element_index=group.element_indices[:, None])


def stamp_statcoms(group: Group[Statcom], context: StampContext) -> None:
    builder, rating_mva = context.builder, group.numbers("rating_mva")
    wired = wire(group, *group.unique_by("nodes"), builder)
    phase_v = wired.rated_v[::3] / SQRT3
    rated_a = MEGA * rating_mva / (3 * phase_v)
    nodes, buses = wired.from_node.reshape(-1, 3), group.buses()
    balanced_nodes, balanced_v = nodes.copy(), phase_v.copy()
    for k, statcom in enumerate(group.records):
        if statcom.balancing_bus is not None:
            bus = group.bus_number(statcom.balancing_bus)
            balanced_nodes[k], balanced_v[k] = _monitored(MonitoredVoltage(bus=statcom.balancing_bus), bus, builder)
    balanced_buses = np.array([group.bus_number(each.balancing_bus or each.bus) for each in group.records])
    positive = builder.private(Unknown.CONVERTER, buses)[:, 0]
    negative = builder.add(
        Unknowns,
        len(group),
        kind=Unknown.CONVERTER,
        bus=buses,
        number=0,
        elimination_group=buses,
        other_group=balanced_buses,
    )
    matrix = _three_wire_matrices(rated_a)
    matrix[:, _DELTA, _SECOND] = _delta_currents(POSITIVE.conj(), rated_a)
    _add_three_wire_blocks(group, wired, np.column_stack([positive, negative]), matrix, builder)
    regulating = np.flatnonzero(group.numbers("v_pu", 0.0))
    builder.add_devices(
        "statcoms",
        group.element_indices,
        {"positive": positive, "negative": negative, "nodes": nodes, "balanced_nodes": balanced_nodes},
        control_number=add_voltage_controls(group, wired, regulating, builder, holds_mean=False, most_mvar=rating_mva),
        turn_per_v=np.exp(-1j * np.radians(group.numbers("balancing_angle_deg"))) / balanced_v,
        per_var=1 / (MEGA * rating_mva),
        gain=1.0,
        balancing_pu=group.numbers("balancing"),
    )
    warn_of_currents(group, np.arange(len(group)), rated_a, builder)


def stamp_inverters(group: Group[Any], context: StampContext) -> None:
    """Those whose output is known beforehand are plain load legs."""
    solved_for = np.array([inverter.has_own_equations for inverter in group.records])
    three_wire = np.array(group.values("three_wire"))
    if not solved_for.all():
        stamp_injections(group.subset(~solved_for), context)
    for is_three_wire in (False, True):
        if (chosen := solved_for & (three_wire == is_three_wire)).any():
            _stamp_solved_inverters(group.subset(chosen), context.builder, is_three_wire)


def stamp_storage(group: Group[Any], context: StampContext) -> None:
    """The state of charge is an input that no equation reads, so that each step of a profile carries its own."""
    stamp_inverters(group, context)
    if (has_energy := group.numbers("energy_mwh", 0.0) > 0).any():
        element_indices = group.element_indices[has_energy]
        soc = context.builder.settings(Quantity.CONSTANT, element_indices, group.numbers("soc_pct")[has_energy])
        context.builder.add_devices("batteries", element_indices, {}, soc_setting=soc)


def _stamp_solved_inverters(group: Group[Inverter], builder: ModelBuilder, is_three_wire: bool) -> None:
    inverters, element_indices = group.records, group.element_indices
    wired = wire(group, *group.unique_by(*WIRING_FIELDS), builder)
    first_leg, rating_mva = starts_of(wired.counts)[:-1], group.numbers("rating_mva")
    laws = np.array([builder.law(inverter.load_model) for inverter in inverters])
    phase_v = wired.rated_v[first_leg] / SQRT3
    y2_pu = np.array([inverter.negative_admittance_pu for inverter in inverters])
    if is_three_wire:
        rated_a = MEGA * rating_mva / (3 * phase_v)
        own, matrix = builder.private(Unknown.CONVERTER, group.buses(), 2), _three_wire_matrices(rated_a)
        # A delta's legs have a third of the admittance to neutral.
        matrix[:, _DELTA, _DELTA] = (y2_pu * rated_a / phase_v / 3)[:, None, None] * _NEGATIVE_SEQUENCE
        matrix[:, _SECOND, _SECOND] = 1
        _add_three_wire_blocks(group, wired, own, matrix, builder)
        (current, power), nodes = own.T, wired.from_node.reshape(-1, 3)
    else:
        power = _add_legs(group, wired, laws, builder)
        current, nodes = np.full(len(group), EARTH), np.full((len(group), 3), EARTH)

    # As for any element, the inputs are what each leg consumes. They are equal, so the equations read the first.
    asked_mva = np.array([inverter.base_output() for inverter in inverters])
    p_w, q_var = (-MEGA * asked_mva / wired.counts[:, None])[wired.record].T
    warn_of_currents(group, wired.record, np.maximum(np.abs(p_w), np.abs(q_var)) / wired.rated_v, builder)
    builder.add_devices(
        "inverters",
        element_indices,
        {"power": power, "current": current, "nodes": nodes},
        p_setting=builder.settings(Quantity.P, element_indices[wired.record], p_w)[first_leg],
        q_setting=builder.settings(Quantity.Q, element_indices[wired.record], q_var)[first_leg],
        v_ref_setting=builder.settings(Quantity.SET_POINT, element_indices, group.numbers("v_ref_pu")),
        per_input=-wired.counts / (MEGA * rating_mva),
        rating_va=MEGA * rating_mva,
        per_v=1 / phase_v,
        y2=y2_pu,
        law_number=laws,
        is_three_wire=is_three_wire,
        reactive=[_reactive_mode(inverter) for inverter in inverters],
        priority=[Priority[inverter.priority.upper()] for inverter in inverters],
        sensing=[Sensing[inverter.sensing.upper()] for inverter in inverters],
        curtails_available=[inverter.volt_watt_base == "available" for inverter in inverters],
        q_most_absorbed=-group.numbers("q_min_mvar", -_unlimited_mvar(group)) / rating_mva,
        q_most_delivered=group.numbers("q_max_mvar", _unlimited_mvar(group)) / rating_mva,
        q_from=group.numbers("q_from_mw") / rating_mva,
        q_full_from=group.numbers("q_full_from_mw") / rating_mva,
        **_add_sensors(group, wired, builder),
        **_add_curves("p_curve", [inverter.volt_watt for inverter in inverters], builder),
        **_add_curves("q_curve", [_reactive_curve(inverter) for inverter in inverters], builder),
    )


def _unlimited_mvar(group: Group[Inverter]) -> FloatArray:
    """A reactive limit that is not given: the rating if it is to shrink with the power, and else out of reach."""
    return group.numbers("rating_mva") * np.where(group.numbers("q_full_from_mw") > 0, 1.0, 1e9)


def _add_legs(group: Group[Inverter], wired: Wired, laws: IntArray, builder: ModelBuilder) -> IntArray:
    """Load legs with no power of their own, which share the inverters' unknown powers. Returns those unknowns."""
    record, count = wired.record, len(wired.record)
    element_indices = group.element_indices[record]
    nothing = builder.settings(Quantity.CONSTANT, element_indices, 0.0)
    ends, share = (wired.from_node, wired.to_node), 1 / wired.counts[record]
    builder.add(
        Injections,
        count,
        element_index=element_indices,
        from_node=ends[0],
        to_node=ends[1],
        rated_v=wired.rated_v,
        law=laws[record],
        p=nothing,
        q=nothing,
        voltage_control=-1,
        share=share,
    )
    # The first port draws nothing. It makes the power a live unknown just when the inverter is supplied.
    power, first_leg = builder.private(Unknown.CONVERTER, group.buses())[:, 0], starts_of(wired.counts)[:-1]
    builder.add_blocks(
        Role.CONVERTER,
        np.column_stack([wired.from_node[first_leg], power]),
        np.column_stack([wired.to_node[first_leg], np.full_like(power, EARTH)]),
        np.tile(np.diag([0j, 1]), (len(group), 1, 1)),
        null_space=NullSpace.ALL,
        element_index=group.element_indices[:, None],
    )
    return power


def _reactive_mode(inverter: Inverter) -> Reactive:
    if inverter.volt_var:
        return Reactive.VOLT_VAR if inverter.volt_var_base == "rating" else Reactive.VOLT_VAR_AVAILABLE
    if inverter.watt_var:
        return Reactive.WATT_VAR
    if inverter.watt_pf:
        return Reactive.WATT_PF
    return Reactive.FIXED if inverter.power_factor is None else Reactive.POWER_FACTOR


Points = tuple[tuple[float, float], ...]


def _reactive_curve(inverter: Inverter) -> Points | None:
    if inverter.watt_pf:
        return tuple((p, float(np.copysign(1 - abs(factor), factor))) for p, factor in inverter.watt_pf)
    return inverter.volt_var or inverter.watt_var


def _add_curves(name: str, curves: list[Points | None], builder: ModelBuilder) -> dict[str, Any]:
    """The segments of each distinct curve. Returns the inverters' fields that point to them."""
    found: dict[Points | None, tuple[int, int, float]] = {None: (0, 0, 0.0)}
    for points in dict.fromkeys(filter(None, curves)):
        x, y = np.array(points).T
        no_element = np.full(len(x) - 1, -1)
        first = builder.add_devices(
            "segments", no_element, {}, x=x[:-1], width=np.diff(x), slope=np.diff(y) / np.diff(x)
        )
        found[points] = first, first + len(no_element), y[0]
    firsts, ends, starts = zip(*(found[points] for points in curves), strict=True)
    return {f"{name}_first": firsts, f"{name}_end": ends, f"{name}_start": starts}


def _add_sensors(group: Group[Inverter], wired: Wired, builder: ModelBuilder) -> dict[str, Any]:
    """The voltages that each inverter's curves go by. Returns the inverters' fields that point to them."""
    sensors: list[tuple[int, Any, float]] = []
    first_leg, counts = starts_of(wired.counts), []
    for k, inverter in enumerate(group.records):
        legs = range(first_leg[k], first_leg[k + 1])
        if not (inverter.volt_var or inverter.volt_watt):
            own: list[tuple[Any, float]] = []
        elif inverter.monitored:
            own = [_monitored(voltage, group.bus_number(voltage.bus), builder) for voltage in inverter.monitored]
        elif inverter.three_wire:
            own = [(wired.from_node[legs], wired.rated_v[legs[0]] / SQRT3)]
        else:
            own = [((wired.from_node[leg], wired.to_node[leg], EARTH), wired.rated_v[leg]) for leg in legs]
        sensors += [(group.element_indices[k], *sensor) for sensor in own]
        counts.append(len(own))
    first = 0
    if sensors:
        element_indices, nodes, rated_v = map(np.array, zip(*sensors, strict=True))
        first = builder.add_devices(
            "sensors", element_indices, {"nodes": nodes}, per_v=1 / rated_v, is_positive_sequence=nodes[:, -1] != EARTH
        )
    edges = first + starts_of(np.array(counts))
    return {"sensor_first": edges[:-1], "sensor_end": edges[1:]}


def _monitored(voltage: MonitoredVoltage, bus: int, builder: ModelBuilder) -> tuple[IntArray, float]:
    """Its three nodes, with earth in the spare places, and its rated volts."""
    count = len(voltage.nodes)
    nodes = builder.nodes(np.array(bus), np.array([*voltage.nodes, EARTH, EARTH][:3]))
    if voltage.kv is not None:
        return nodes, 1000 * voltage.kv / (SQRT3 if count == 3 else 1)
    is_line_to_line = count == 2 and set(voltage.nodes) <= set(PHASES)
    return nodes, 1000 * builder.bus_kv[bus] / (1 if is_line_to_line else SQRT3)
