"""The lines, switches and series impedances of a DGS file."""

import math

from pfcore.errors import InputError
from pfcore.io.case import assumptions
from pfcore.io.case.per_unit import add_branch
from pfcore.io.case.tables import BranchRow, ShuntRow, from_magnitude
from pfcore.io.dgs.objects import Object, Objects
from pfcore.io.dgs.towers import Towers

# What PowerFactory's own converters write for a value that they do not know.
_UNKNOWN = 9999.0
_OVERHEAD_SURGE_OHM = 200.0


def _add(element: Object, objects: Objects, z1_ohm: complex) -> BranchRow:
    case, (start, end) = objects.case, objects.ends(element, 2)
    buses = start.bus.name, end.bus.name
    circuit = case.next_circuit(*buses)
    row = BranchRow(case.branch_name(element.text("loc_name"), *buses, circuit), element.place, *buses, z1_ohm)
    row.circuit, row.in_service = circuit, not element.flag("outserv", False)
    row.from_closed, row.to_closed = start.closed, end.closed
    if start.nodes != end.nodes:
        row.to_nodes = tuple(end.nodes[start.nodes.index(node)] for node in (1, 2, 3))
    case.branches.append(row)
    return row


def add_switch(element: Object, objects: Objects) -> None:
    _add(element, objects, 0j).from_closed &= element.flag("on_off")


def add_series_reactor(element: Object, objects: Objects) -> None:
    z_ohm = element.pair("rrea", "xrea")
    if not z_ohm:
        mva = element.number("Sn")
        z_pu = from_magnitude(element.number("uk") / 100, element.number("Pcu", 0.0) / 1000 / mva)
        z_ohm = z_pu * element.number("ucn") ** 2 / mva
    row = _add(element, objects, z_ohm)
    row.z0_ohm, row.category = z_ohm, "equivalent"


def add_series_capacitor(element: Object, objects: Objects) -> None:
    _add(element, objects, -1j * (element.number("xcap", 0.0) or 1 / element.number("bcap")))


def add_common_impedance(element: Object, objects: Objects) -> None:
    case, ends, base_mva = objects.case, objects.ends(element, 2), element.number("Sn")
    z_pu = complex(element.number("r_pu"), element.number("x_pu"))
    back_pu = element.pair("r_pu_ji", "x_pu_ji")
    if back_pu and abs(back_pu - z_pu) > 1e-6 * abs(z_pu) and not element.flag("iequalz", False):
        raise InputError("its impedance differs in the two directions, which cannot be imported")
    buses = ends[0].bus.name, ends[1].bus.name
    name = case.branch_name(element.text("loc_name"), *buses, case.next_circuit(*buses))
    is_on = not element.flag("outserv", False) and all(end.closed for end in ends)
    lead_deg = element.number("ag", 0.0) + 30 * element.number("nphshift", 0.0)
    row = add_branch(
        case, name, element.place, buses, base_mva=base_mva, z_pu=z_pu, in_service=is_on, lead_deg=lead_deg
    )
    if isinstance(row, BranchRow):
        row.category, row.z0_ohm = "equivalent", element.pair("r0_pu", "x0_pu") * ends[0].bus.kv ** 2 / base_mva or None
    for end, side in zip(ends, "ij", strict=True):
        if y_s := element.pair(f"g{side}_pu", f"b{side}_pu") * base_mva / end.bus.kv**2:
            case.shunts.append(ShuntRow(f"{name} at {end.bus.name}", element.place, end.bus.name, y_s, None, is_on))
            case.assume(assumptions.BRANCH_SHUNT, f"line.{name}")


def add_line(line: Object, objects: Objects, towers: Towers) -> None:
    """Its own type gives its constants, or the types of its sections, or the tower that it shares."""
    row, parallel = _add(line, objects, 0j), line.whole("nlnum", 1) or 1
    parts = towers.sections_of.get(line.id) or [line]
    row.length_km = sum(part.number("dline") for part in parts)
    if towers.carries(line):
        if parallel != 1 or parts != [line]:
            raise InputError('a line on a tower type can be imported only with "nlnum" 1, and without sections')
        towers.hang(line, row)
        return
    kinds = [objects.type_of(part, "TypLne") for part in parts]
    per_km = [_per_km(kind, towers.frequency_hz) for kind in kinds]
    z1, z0, y1, y0 = (
        [each[k] * part.number("dline") for each, part in zip(per_km, parts, strict=True)] for k in range(4)
    )
    row.z1_ohm, row.y1_s = sum(z1) / parallel, sum(y1) * parallel
    row.z0_ohm = sum(z0) / parallel if all(each[1] for each in per_km) else None
    row.y0_s = sum(y0) * parallel or None
    rating_ka = min(kind.number("sline", 0.0) for kind in kinds)
    if 0 < rating_ka < _UNKNOWN:
        row.rating_a = 1000 * rating_ka * parallel * line.number("fline", 1.0)
    if all(kind.text("cohl_") == "1" or kind.text("aohl_") == "ohl" for kind in kinds):
        row.category = "overhead"
    elif all(kind.text("cohl_") == "0" or kind.text("aohl_") == "cab" for kind in kinds):
        # "Cable" is the default of a new type, so it counts only where the line's charging allows it.
        row.category = "cable" if row.z1_ohm.imag < row.y1_s.imag * _OVERHEAD_SURGE_OHM**2 else None


def _per_km(kind: Object, frequency_hz: float) -> tuple[complex, complex, complex, complex]:
    """Z1, Z0, Y1 and Y0, the last three being 0 if unknown."""
    if kind.whole("nlnph", 3) != 3 or kind.whole("nneutral", 0) or kind.whole("systp", 0):
        raise InputError(f'its type "{kind.name}" is not of three AC phases without a neutral, and cannot be imported')

    def shunt_s(sequence: str) -> complex:
        b_us = kind.number(f"bline{sequence}", 0.0) or 2 * math.pi * frequency_hz * kind.number(f"cline{sequence}", 0.0)
        return 1e-6 * complex(kind.number(f"gline{sequence}", 0.0) or b_us * kind.number(f"tline{sequence}", 0.0), b_us)

    z0 = kind.pair("rline0", "xline0")
    return complex(kind.number("rline"), kind.number("xline")), z0 * (abs(z0) < _UNKNOWN), shunt_s(""), shunt_s("0")
