"""The table of each kind of element."""

from typing import Any

import numpy as np

from pfcore.arrays import IntArray
from pfcore.elements.base import MEGA, Series
from pfcore.elements.kinds import ELEMENT_FIELDS
from pfcore.model.primitives import Role, Unknown
from pfcore.results.flows import Columns, Flows, highest, summed
from pfcore.results.series import current_columns, phase_currents, power_columns, series_columns

LOSSY_FIELDS = ("lines", "transformers", "switches", "series_capacitors", "series_reactors", "impedances", "earthings")
TABLE_FIELDS = tuple(field for field in ELEMENT_FIELDS if field != "capacitor_controls")

_CONSUMERS = ("loads", "motors", "reactors", "earthings")
_AT_LIMIT = 1e-9


def element_columns(flows: Flows, field: str) -> Columns:
    if issubclass(ELEMENT_FIELDS[field], Series):
        return series_columns(flows, field)
    if field == "transformers":
        return _transformer_columns(flows)
    if field == "tap_regulators":
        return _tap_columns(flows)
    element_indices = flows.element_indices(ELEMENT_FIELDS[field].kind, len(getattr(flows.network, field)))
    va = flows.consumed_va[:, element_indices] * (1 if field in _CONSUMERS else -1) / MEGA + 0.0
    element_index, node, current = flows.node_currents
    at, element, count = _own(element_index, element_indices)
    phases = phase_currents(current[:, at], element, flows.model.unknowns.number[node[at]], count)
    columns = {
        "p_mw": va.real,
        "q_mvar": va.imag,
        "current_a": np.nan_to_num(highest(np.abs(current[:, at]), element, count)),
    }
    if field != "earthings":
        columns |= {**current_columns(phases), "neutral_a": np.abs(phases.sum(axis=-1))}
    if field in ("loads", "generators", "pv_systems", "storage"):
        columns |= _branch_columns(flows, element_indices)
    if field in ("machines", "svcs", "generators"):
        columns |= _regulator_columns(flows, element_indices, field)
    if field == "motors":
        motors = flows.model.motors
        columns["slip"] = np.where(flows.system.topology.connected.motors, flows.x[:, motors.slip].real, np.nan)
    if field == "capacitors":
        switched = {link.target: position for link, position in flows.controls}
        steps_on = [
            switched.get(element_index, bank._steps_on)
            for element_index, bank in enumerate(flows.network.capacitors, element_indices.start)
        ]
        columns["steps_on"] = _each_step(flows, steps_on, np.int64) * flows.system.topology.on[element_indices]
    return columns


def losses_mva(flows: Flows) -> np.ndarray:
    """For each step."""
    parts = [
        flows.element_indices(ELEMENT_FIELDS[field].kind, len(getattr(flows.network, field))) for field in LOSSY_FIELDS
    ]
    return sum(flows.consumed_va[:, element_indices].sum(axis=1) for element_indices in parts) / MEGA  # type: ignore[return-value]


def _own(element_index: IntArray, element_indices: slice) -> tuple[IntArray, IntArray, int]:
    """Which rows belong to these owners, each row's element, and the number of elements."""
    at = np.flatnonzero((element_index >= element_indices.start) & (element_index < element_indices.stop))
    return at, element_index[at] - element_indices.start, element_indices.stop - element_indices.start


def _each_step(flows: Flows, values: Any, dtype: type) -> np.ndarray:
    return np.tile(np.array(values, dtype), (len(flows.x), 1))


def _branch_columns(flows: Flows, element_indices: slice) -> Columns:
    branches = flows.model.branches
    at, element, count = _own(
        np.where(flows.system.topology.connected.branches, branches.element_index, -1), element_indices
    )
    u_pu = np.abs(flows.x[:, branches.from_node[at]] - flows.x[:, branches.to_node[at]]) / branches.rated_v[at]
    laws = flows.system.devices.laws[branches.law[at]]
    outside = (laws["has_band"] != 0) & ((u_pu <= laws["v_min"]) | (u_pu > laws["v_max"]))
    return {
        "v_min_pu": -highest(-u_pu, element, count),
        "v_max_pu": highest(u_pu, element, count),
        "outside_band": summed(outside * 1.0, element, count) > 0,
    }


def _regulator_columns(flows: Flows, element_indices: slice, field: str) -> Columns:
    regulation = flows.system.regulation
    at, element, count = _own(
        np.where(flows.system.topology.connected.regulators, flows.model.regulators.element_index, -1), element_indices
    )
    columns = {"at_limit": summed(np.abs(flows.modes[:, at]) * 1.0, element, count) > 0}
    if field == "svcs":
        rated_var = regulation.offset_var[at] + regulation.span_var[at] * flows.x[:, regulation.output[at]].real
        columns["q_rated_mvar"] = summed(rated_var, element, count) / MEGA
    return columns


def _transformer_columns(flows: Flows) -> Columns:
    """`from` is the first winding and `to` all the others. Loading is that of the most loaded coil's current."""
    transformers, system, flat = flows.network.transformers, flows.system, flows.equations.linear.blocks
    element_indices = flows.element_indices("transformer", len(transformers))
    is_real = (flat.gain != 0) & (flows.model.unknowns.kind[flat.from_node] == Unknown.NODE)
    ports, element, count = _own(np.where(is_real, system.port_element, -1), element_indices)
    from_node, to_node, currents = flat.from_node[ports], flat.to_node[ports], flows.port_currents[:, ports]
    is_coil, part = system.port_role[ports] == Role.COILS, system.port_part[ports]
    rated_a = flows.ratings.coils_a
    coils = zip(element[is_coil], part[is_coil], system.port_conductor[ports][is_coil], strict=True)
    loading_pct = 100 * np.abs(currents[:, is_coil]) / np.array([rated_a[k][w][coil] for k, w, coil in coils])

    # What earths a node of the first winding is on that side too.
    first, key = is_coil & (part == 0), element * flows.x.shape[1]
    first |= ~is_coil & np.isin(key + from_node, [(key + from_node)[first], (key + to_node)[first]])
    from_node, to_node, currents, side = from_node[first], to_node[first], currents[:, first], element[first]
    from_va = summed((flows.x[:, from_node] - flows.x[:, to_node]) * currents.conj(), side, count)
    numbers = flows.model.unknowns.number[np.concatenate([from_node, to_node])]
    return {
        **power_columns(from_va, flows.consumed_va[:, element_indices]),
        "loading_pct": highest(loading_pct, element[is_coil], count),
        **current_columns(phase_currents(np.hstack([currents, -currents]), np.tile(side, 2), numbers, count)),
    }


def _tap_columns(flows: Flows) -> Columns:
    regulators = flows.network.tap_regulators
    taps = [position for _, position in flows.controls[: len(regulators)]]
    each = list(zip(regulators, taps, strict=True))
    return {
        "tap_pu": _each_step(flows, taps, float),
        "tap": _each_step(flows, [round((tap - 1) / regulator.tap_step_pu) for regulator, tap in each], np.int64),
        "at_limit": _each_step(
            flows, [not r.tap_min_pu + _AT_LIMIT < tap < r.tap_max_pu - _AT_LIMIT for r, tap in each], bool
        ),
    }
