"""The tables of lines, switches and other elements between two buses."""

from typing import Any

import numpy as np

from pfcore.arrays import ComplexArray, IntArray, padded
from pfcore.elements.base import MEGA, PHASES
from pfcore.elements.kinds import Kind
from pfcore.model.primitives import Role, Unknown
from pfcore.phasors import percent_of, to_sequence
from pfcore.results.flows import Columns, Flows, highest, summed

# Below this a current is round-off, and its unbalance means nothing.
_NO_CURRENT_A = 1e-6


def current_columns(phases: ComplexArray) -> Columns:
    """From the currents of phases a, b and c, which are the last axis."""
    sizes, sequence = np.abs(phases), np.abs(to_sequence(phases))
    positive = np.where(sequence[..., 1] > _NO_CURRENT_A, sequence[..., 1], 0.0)
    return {
        **{f"i{phase}_a": sizes[..., k] for k, phase in enumerate("abc")},
        **{f"i{k}_a": sequence[..., k] for k in (1, 2, 0)},
        "current_unbalance_pct": percent_of(sequence[..., 2], positive),
    }


def phase_currents(currents: ComplexArray, element: IntArray, number: IntArray, count: int) -> ComplexArray:
    """Steps x elements x phases, from currents at nodes with these numbers."""
    at = (number >= PHASES[0]) & (number <= PHASES[-1])
    return summed(currents[:, at], 3 * element[at] + number[at] - 1, 3 * count).reshape(len(currents), count, 3)


def power_columns(from_va: ComplexArray, consumed_va: ComplexArray) -> Columns:
    """Powers are into the element at each end."""
    to_va = consumed_va - from_va
    pairs = (
        ("p_from_mw", "q_from_mvar", from_va),
        ("p_to_mw", "q_to_mvar", to_va),
        ("loss_mw", "loss_mvar", consumed_va),
    )
    return {name: part / MEGA for p, q, va in pairs for name, part in ((p, va.real), (q, va.imag))}


def series_columns(flows: Flows, kind: Kind) -> Columns:
    """Currents are those at the start. Loading is that of the most loaded conductor anywhere."""
    elements, system, flat = getattr(flows.network, kind.field), flows.system, flows.equations.linear.blocks
    count, element_indices = len(elements), flows.element_indices(kind.name)
    own = (
        (system.port_element >= element_indices.start)
        & (system.port_element < element_indices.stop)
        & (flat.ratio != 0)
    )
    ports = np.flatnonzero(
        own & (system.port_role == Role.SERIES) & (flows.model.unknowns.kind[flat.from_node] == Unknown.NODE)
    )
    element, part, conductor = (
        system.port_element[ports] - element_indices.start,
        system.port_section_or_winding[ports],
        system.port_conductor[ports],
    )
    at_start = flows.port_currents[:, ports]
    at_end = at_start.copy()
    if len(charging := np.flatnonzero(own & (system.port_role == Role.CHARGING))):
        labels = system.port_element, system.port_section_or_winding, system.port_conductor
        sizes = [int(label.max()) + 1 for label in labels]
        keys, charging_keys = (np.ravel_multi_index([label[at] for label in labels], sizes) for at in (ports, charging))
        order = np.argsort(keys)
        of_port, is_end = (
            order[np.searchsorted(keys, charging_keys, sorter=order)],
            system.of_ports("end")[charging] == 1,
        )
        at_start[:, of_port[~is_end]] += flows.port_currents[:, charging[~is_end]]
        at_end[:, of_port[is_end]] -= flows.port_currents[:, charging[is_end]]

    number, rating_a, to_earth_wires = _conductor_data(flows, kind.field, element, part, conductor)
    largest = np.maximum(np.abs(at_start), np.abs(at_end))
    first = part == 0
    element_at, number, currents = element[first], number[first], at_start[:, first]
    in_earth_wires = currents * to_earth_wires[first]
    return {
        **power_columns(
            summed(flows.x[:, flat.from_node[ports[first]]] * currents.conj(), element_at, count),
            flows.consumed_va[:, element_indices],
        ),
        "current_a": np.nan_to_num(highest(largest, element, count)),
        "loading_pct": highest(100 * largest / rating_a, element, count),
        **current_columns(phase_currents(currents, element_at, number, count)),
        "neutral_a": np.abs(summed(in_earth_wires + currents * ~np.isin(number, PHASES), element_at, count)),
        "earth_a": np.abs(summed(in_earth_wires + currents, element_at, count)),
    }


def _conductor_data(
    flows: Flows, field: str, element: IntArray, part: IntArray, conductor: IntArray
) -> tuple[Any, Any, Any]:
    """Each conductor's node, its rating, and the current in the earth wires for each ampere in it."""
    elements = getattr(flows.network, field)
    number = padded([each.nodes for each in elements])[element, conductor]
    rating_a = np.array([each.rating_a for each in elements], float)[element]
    if field != "lines":
        return number, rating_a, np.zeros(len(element))
    known = flows.ratings.line_conductors
    at = known.first_row[element] + part, conductor
    return number, np.where(np.isnan(rating_a), known.rating_a[at], rating_a), known.to_earth_wires[at]
