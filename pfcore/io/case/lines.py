"""Lines, series capacitors and switches, from their sequence values."""

import math
from typing import Any

from pfcore.io.case import assumptions
from pfcore.io.case.draft import Draft
from pfcore.io.case.mutuals import Sequences, coupled_sections, line_type
from pfcore.io.case.tables import BranchRow, Case, ShuntRow

_PHASES = (1, 2, 3)
# Overhead lines have 230 to 450 ohm, and cables 15 to 60.
_CABLE_SURGE_OHM = 100.0
# A length of exactly 1 is a default, if no line has so much impedance in a kilometre.
_MAX_OHM_PER_KM = 1.0


def add_branches(draft: Draft) -> None:
    case = draft.case
    coupled = {id(line) for mutual in case.mutuals for line in mutual.lines}
    stand_ins = {reference.partition(".")[2] for reference in case.assumed.get(assumptions.BUS_KV, ())}
    sharing: list[tuple[BranchRow, Sequences, dict[str, Any]]] = []
    for row in case.branches:
        fields: dict[str, Any] = {"name": row.name, "from_bus": row.from_bus, "to_bus": row.to_bus}
        if row.from_bus == row.to_bus:
            case.notes.append(
                f'{row.place}: branch "{row.name}" has both ends on one bus, so only its charging is kept'
            )
            _add_end_shunts(case, row, row.y1_s, row.y0_s)
            continue
        if row.rating_a:
            fields["rating_a"] = row.rating_a
        if row.to_nodes:
            fields["to_nodes"] = row.to_nodes
        if not draft.is_on(row.in_service, row.from_bus, row.to_bus):
            fields["in_service"] = False
        if row.construction is None and id(row) not in coupled and _add_if_lumped(draft, row, fields):
            continue
        name = _add_line(draft, row, fields)
        if row.construction is not None:
            fields |= row.construction
            continue
        totals = _totals(case, row, name)
        if row.category is None and row.from_bus not in stand_ins and _is_like_a_cable(row):
            fields["category"] = "cable"
            case.assume(assumptions.CABLE, f"line.{name}")
        if id(row) in coupled:
            sharing.append((row, totals, fields))
        else:
            own_type = line_type(name, totals, draft.frequency_hz)
            fields["line_type"], fields["length_km"] = draft.add("line_types", row.place, own_type), totals.length_km
    sections = coupled_sections(draft, {id(row): (fields["name"], totals) for row, totals, fields in sharing})
    for row, _, fields in sharing:
        own = sections[id(row)]
        fields |= own[0] if len(own) == 1 else {"sections": own}


def _add_if_lumped(draft: Draft, row: BranchRow, fields: dict[str, Any]) -> bool:
    z1, z0 = row.z1_ohm, row.z0_ohm
    if z1 == 0:
        draft.add("switches", row.place, fields | {"closed": row.from_closed and row.to_closed})
        _add_end_shunts(draft.case, row, row.y1_s, row.y0_s)
        return True
    if z1.imag < 0 <= z1.real and z0 in (None, z1) and row.from_closed and row.to_closed:
        draft.add("series_capacitors", row.place, fields | {"x_ohm": -z1.imag, "r_ohm": z1.real})
        _add_end_shunts(draft.case, row, row.y1_s, row.y0_s)
        return True
    return False


def _add_line(draft: Draft, row: BranchRow, fields: dict[str, Any]) -> str:
    is_odd = row.z1_ohm.real < 0 or row.z1_ohm.imag < 0 or row.y1_s.imag < 0
    if category := "equivalent" if is_odd else row.category:
        fields["category"] = row.category = category
    if row.circuit:
        fields["circuit"] = row.circuit
    if not row.from_closed:
        fields["open_from"] = _PHASES
    if not row.to_closed:
        fields["open_to"] = _PHASES
    name = draft.add("lines", row.place, fields)
    if row.y1_s.real or (row.y0_s or 0j).real:
        _add_end_shunts(draft.case, row, row.y1_s.real, (row.y1_s if row.y0_s is None else row.y0_s).real)
    return name


def _totals(case: Case, row: BranchRow, name: str) -> Sequences:
    reference, z1, b1, length_km = f"line.{name}", row.z1_ohm, row.y1_s.imag, row.length_km
    if row.category != "equivalent":
        case.assume(assumptions.TRANSPOSED, reference)
    if length_km == 1 and abs(z1) > _MAX_OHM_PER_KM and case.buses[row.from_bus].kv > 1:
        length_km = None
    if not length_km:
        case.assume(assumptions.LENGTH, reference)
    if row.z0_ohm is None:
        case.assume(assumptions.LINE_Z0, reference)
    if row.y0_s is None and b1:
        case.assume(assumptions.LINE_C0, reference)
    z0 = assumptions.Z0_OVER_Z1 * z1 if row.z0_ohm is None else row.z0_ohm
    b0 = assumptions.C0_OVER_C1 * b1 if row.y0_s is None else row.y0_s.imag
    is_real = bool(length_km) and row.category != "equivalent" and min(z0.real, b0) >= 0
    return Sequences(z1, z0, b1, b0, length_km or 1.0, is_real)


def _is_like_a_cable(row: BranchRow) -> bool:
    x_ohm, b_s = row.z1_ohm.imag, row.y1_s.imag
    return x_ohm > 0 and b_s > 0 and math.sqrt(x_ohm / b_s) < _CABLE_SURGE_OHM


def _add_end_shunts(case: Case, row: BranchRow, y1_s: complex, y0_s: complex | None) -> None:
    """What the element itself cannot hold: half at each end, or all at the one end that is closed."""
    ends = [bus for bus, closed in ((row.from_bus, row.from_closed), (row.to_bus, row.to_closed)) if closed]
    if not (y1_s or y0_s) or not ends:
        return
    for bus in ends:
        own_y0_s = None if y0_s is None else y0_s / len(ends)
        case.shunts.append(ShuntRow(f"{row.name} at {bus}", row.place, bus, y1_s / len(ends), own_y0_s, row.in_service))
    case.assume(assumptions.BRANCH_SHUNT, f"line.{row.name}")
