"""The table of each kind of element."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pfcore.arrays import ComplexArray, IntArray
from pfcore.compile.banks import va_per_mvar
from pfcore.elements.base import MEGA
from pfcore.elements.kinds import KINDS, Kind
from pfcore.model.primitives import Role, Unknown
from pfcore.phasors import POSITIVE, TO_SEQUENCE
from pfcore.results.flows import Columns, Flows, highest, summed
from pfcore.results.series import current_columns, phase_currents, power_columns, series_columns

_AT_LIMIT = 1e-9
_AT_RATING = 1e-6


def element_columns(flows: Flows, field: str) -> Columns:
    """The table of one kind of element: the groups of columns that its traits name."""
    columns: Columns = {}
    for group in KINDS[field].traits.columns.split():
        columns |= COLUMN_GROUPS[group].compute(flows, KINDS[field])
    return columns


def table_description(field: str) -> str:
    """What the table of this kind holds, in a sentence."""
    traits = KINDS[field].traits
    sense = "delivered" if traits.sign < 0 else "consumed"
    words = "; ".join(COLUMN_GROUPS[group].words for group in traits.columns.split()).format(sense=sense)
    return f"{words[0].upper()}{words[1:]}."


def losses_mva(flows: Flows) -> ComplexArray:
    """For each step."""
    lossy = (flows.element_indices(kind.name) for kind in KINDS.values() if kind.traits.power == "lost")
    return np.sum([flows.consumed_va[:, indices].sum(axis=1) for indices in lossy], axis=0) / MEGA


def _power_columns(flows: Flows, kind: Kind) -> Columns:
    element_indices = flows.element_indices(kind.name)
    # Adding zero turns -0.0 into 0.0.
    mva = flows.consumed_va[:, element_indices] * kind.traits.sign / MEGA + 0.0
    at, element, count = _own(flows.node_currents.element_index, element_indices)
    largest_a = highest(np.abs(flows.node_currents.current[:, at]), element, count)
    return {"p_mw": mva.real, "q_mvar": mva.imag, "current_a": np.nan_to_num(largest_a)}


def _phase_columns(flows: Flows, kind: Kind) -> Columns:
    element_index, node, current = flows.node_currents
    at, element, count = _own(element_index, flows.element_indices(kind.name))
    phases = phase_currents(current[:, at], element, flows.model.unknowns.number[node[at]], count)
    return {**current_columns(phases), "neutral_a": np.abs(phases.sum(axis=-1))}


def _charge_columns(flows: Flows, kind: Kind) -> Columns:
    element_indices = flows.element_indices(kind.name)
    soc_pct = np.full((len(flows.x), element_indices.stop - element_indices.start), np.nan)
    if batteries := flows.model.devices.get("batteries"):
        soc_pct[:, batteries.element_index - element_indices.start] = flows.settings[:, batteries.others["soc_setting"]]
    return {"soc_pct": soc_pct}


def _slip_columns(flows: Flows, kind: Kind) -> Columns:
    motors = flows.model.motors
    at, _, _ = _own(motors.element_index, flows.element_indices(kind.name))
    return {"slip": np.where(flows.system.topology.connected.motors[at], flows.x[:, motors.slip[at]].real, np.nan)}


def _step_columns(flows: Flows, kind: Kind) -> Columns:
    element_indices = flows.element_indices(kind.name)
    switched = {link.target: position for link, position in flows.controls}
    steps_on = [
        switched.get(element_index, bank.steps_at_start)
        for element_index, bank in enumerate(getattr(flows.network, kind.field), element_indices.start)
    ]
    by_step = _each_step(flows, steps_on, np.int64)
    # A bank whose size a profile sets is made of legs, and has as many steps on as come nearest to that size.
    legs = flows.model.legs
    at, element, _ = _own(legs.element_index, element_indices)
    for k in np.unique(element):
        bank, own = getattr(flows.network, kind.field)[k], at[element == k]
        step_var = va_per_mvar(bank, legs.rated_v[own]).imag.sum() * np.sum(bank.q_mvar) / bank.steps
        var = flows.settings[:, legs.q[own]].sum(axis=1)
        by_step[:, k] = np.clip(np.round(var / step_var), 0, bank.steps) if step_var else var != 0
    return {"steps_on": by_step * flows.system.topology.on[element_indices]}


def _own(element_index: IntArray, element_indices: slice) -> tuple[IntArray, IntArray, int]:
    """Which rows belong to these owners, each row's element, and the number of elements."""
    at = np.flatnonzero((element_index >= element_indices.start) & (element_index < element_indices.stop))
    return at, element_index[at] - element_indices.start, element_indices.stop - element_indices.start


def _each_step(flows: Flows, values: Any, dtype: type) -> np.ndarray:
    """Step by element, from a number for each element or one for each of its steps."""
    table: np.ndarray = np.empty((len(flows.x), len(values)), dtype)
    for k, value in enumerate(values):
        table[:, k] = value
    return table


def _leg_voltage_columns(flows: Flows, kind: Kind) -> Columns:
    element_indices = flows.element_indices(kind.name)
    legs = flows.model.legs
    at, element, count = _own(np.where(flows.system.topology.connected.legs, legs.element_index, -1), element_indices)
    u_pu = np.abs(flows.x[:, legs.from_node[at]] - flows.x[:, legs.to_node[at]]) / legs.rated_v[at]
    law_numbers = legs.law[at]
    if inverters := flows.model.devices.get("inverters"):
        # A three-wire inverter has no legs. Its law goes by the positive-sequence voltage.
        unknowns, others = inverters.unknowns, inverters.others
        runs = others["is_three_wire"] & flows.system.live[unknowns["power"]]
        at, bridges, _ = _own(np.where(runs, inverters.element_index, -1), element_indices)
        v1_pu = np.abs(flows.x[:, unknowns["nodes"][at]] @ TO_SEQUENCE[1]) * others["per_v"][at]
        u_pu, element = np.hstack([u_pu, v1_pu]), np.concatenate([element, bridges])
        law_numbers = np.concatenate([law_numbers, others["law_number"][at]])
    laws = flows.system.devices.laws[law_numbers]
    outside = (laws["has_band"] != 0) & ((u_pu <= laws["v_min"]) | (u_pu > laws["v_max"]))
    return {
        "v_min_pu": -highest(-u_pu, element, count),
        "v_max_pu": highest(u_pu, element, count),
        "outside_band": summed(outside * 1.0, element, count) > 0,
    }


def _arm_columns(flows: Flows, kind: Kind) -> Columns:
    """A traction supply's legs are its arms, and each arm's current is that of its transformer."""
    legs, records = flows.model.legs, getattr(flows.network, kind.field)
    connected = np.where(flows.system.topology.connected.legs, legs.element_index, -1)
    at, element, count = _own(connected, flows.element_indices(kind.name))
    u_pu = np.abs(flows.x[:, legs.from_node[at]]) / legs.rated_v[at]
    va = np.hypot(flows.settings[:, legs.p[at]], flows.settings[:, legs.q[at]])
    rated_va = MEGA * np.array([record.rating_mva for record in records], float)[element]
    return {
        "v_min_pu": -highest(-u_pu, element, count),
        "v_max_pu": highest(u_pu, element, count),
        "loading_pct": highest(100 * va / u_pu / rated_va, element, count),
    }


def _own_voltage_controls(flows: Flows, kind: Kind) -> tuple[IntArray, IntArray, int]:
    acting = np.where(flows.system.topology.connected.voltage_controls, flows.model.voltage_controls.element_index, -1)
    return _own(acting, flows.element_indices(kind.name))


def _limit_columns(flows: Flows, kind: Kind) -> Columns:
    at, element, count = _own_voltage_controls(flows, kind)
    return {"at_limit": summed(np.abs(flows.modes[:, at]).astype(float), element, count) > 0}


def _current_rating_columns(flows: Flows, kind: Kind) -> Columns:
    """A STATCOM is at its limit when either sequence has all the current that it may take."""
    statcoms, table = getattr(flows.network, kind.field), flows.model.devices.get("statcoms")
    at_limit = _limit_columns(flows, kind)["at_limit"]
    if table is None:
        return {"loading_pct": at_limit.astype(float), "at_limit": at_limit}
    i1_pu, i2_pu = (flows.x[:, table.unknowns[sequence]] for sequence in ("positive", "negative"))
    phases_pu = i1_pu[..., None] * POSITIVE + i2_pu[..., None] * POSITIVE.conj()
    is_full = np.abs(i1_pu) + np.abs(i2_pu) > 1 - _AT_RATING
    return {
        "loading_pct": 100 * np.abs(phases_pu).max(axis=-1),
        "at_limit": at_limit | (is_full & [statcom.balancing for statcom in statcoms]),
    }


def _susceptance_columns(flows: Flows, kind: Kind) -> Columns:
    reactive_limits = flows.system.reactive_limits
    at, element, count = _own_voltage_controls(flows, kind)
    rated_var = (
        reactive_limits.offset_var[at] + reactive_limits.span_var[at] * flows.x[:, reactive_limits.output[at]].real
    )
    return {"q_rated_mvar": summed(rated_var, element, count) / MEGA}


def _transformer_columns(flows: Flows, kind: Kind) -> Columns:
    """`from` is the first winding and `to` all the others. Loading is that of the most loaded coil's current."""
    system, flat = flows.system, flows.equations.linear.blocks
    element_indices = flows.element_indices(kind.name)
    is_real = (flat.ratio != 0) & (flows.model.unknowns.kind[flat.from_node] == Unknown.NODE)
    ports, element, count = _own(np.where(is_real, system.port_element, -1), element_indices)
    from_node, to_node, currents = flat.from_node[ports], flat.to_node[ports], flows.port_currents[:, ports]
    is_coil, part = system.port_role[ports] == Role.COILS, system.port_section_or_winding[ports]
    rated_a = flows.ratings.coils_a
    coils = zip(element[is_coil], part[is_coil], system.port_conductor[ports][is_coil], strict=True)
    loading_pct = 100 * np.abs(currents[:, is_coil]) / np.array([rated_a[k][w][coil] for k, w, coil in coils])

    # What earths a node of the first winding is on that side too.
    first, key = is_coil & (part == 0), element * flows.x.shape[1]
    first |= ~is_coil & np.isin(key + from_node, [(key + from_node)[first], (key + to_node)[first]])
    from_node, to_node, currents, side = from_node[first], to_node[first], currents[:, first], element[first]
    # Power enters at the nodes of a bus. An inner star point may be shared, as in an autotransformer.
    at_bus = flows.model.unknowns.number > 0
    volts = flows.x[:, from_node] * at_bus[from_node] - flows.x[:, to_node] * at_bus[to_node]
    from_va = summed(volts * currents.conj(), side, count)
    numbers = flows.model.unknowns.number[np.concatenate([from_node, to_node])]
    return {
        **power_columns(from_va, flows.consumed_va[:, element_indices]),
        "loading_pct": highest(loading_pct, element[is_coil], count),
        **current_columns(phase_currents(np.hstack([currents, -currents]), np.tile(side, 2), numbers, count)),
    }


def _tap_columns(flows: Flows, kind: Kind) -> Columns:
    regulators = getattr(flows.network, kind.field)
    taps = [position for _, position in flows.controls[: len(regulators)]]
    each = list(zip(regulators, taps, strict=True))
    return {
        "tap_pu": _each_step(flows, taps, float),
        "tap": _each_step(flows, [np.rint((tap - 1) / regulator.tap_step_pu) for regulator, tap in each], np.int64),
        "at_limit": _each_step(
            flows, [(tap <= r.tap_min_pu + _AT_LIMIT) | (tap >= r.tap_max_pu - _AT_LIMIT) for r, tap in each], bool
        ),
    }


class ColumnGroup(NamedTuple):
    compute: Callable[[Flows, Kind], Columns]
    words: str
    """For the reference manual."""


COLUMN_GROUPS = {
    "power": ColumnGroup(_power_columns, "power {sense}, and the largest current"),
    "phases": ColumnGroup(_phase_columns, "phase and sequence currents"),
    "leg_voltages": ColumnGroup(_leg_voltage_columns, "the range of its legs' voltages"),
    "arms": ColumnGroup(_arm_columns, "the range of its arms' voltages, and the loading of their transformers"),
    "limit": ColumnGroup(_limit_columns, "whether it is at a reactive limit"),
    "susceptance": ColumnGroup(_susceptance_columns, "the susceptance, as Mvar at rated voltage"),
    "current_rating": ColumnGroup(_current_rating_columns, "its loading, and whether it is at a limit"),
    "charge": ColumnGroup(_charge_columns, "the state of charge, which in a profile is that at the end of the step"),
    "slip": ColumnGroup(_slip_columns, "slip"),
    "steps": ColumnGroup(_step_columns, "the steps that are on"),
    "series": ColumnGroup(series_columns, "power into each end, losses, loading, and the currents at the start"),
    "windings": ColumnGroup(_transformer_columns, "power into the first winding and into the others, losses, loading"),
    "taps": ColumnGroup(_tap_columns, "the tap, in per unit and in steps from 1 pu"),
}
