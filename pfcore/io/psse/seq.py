"""The SEQ file: negative- and zero-sequence data for the rows that a RAW file has given."""

import itertools
from collections.abc import Callable
from typing import Any

from pfcore.errors import InputError
from pfcore.io.case.assumptions import Assumed
from pfcore.io.case.tables import BranchRow, MutualRow, ShuntRow, TransformerRow, pairs_of
from pfcore.io.psse.index import Index, Key
from pfcore.io.psse.raw import REVISIONS
from pfcore.io.psse.records import Lines, Record

# The way to say that there is no path is an impedance such as 999 or 9999 pu.
_OPEN_PU = 500.0
_TWO_WINDINGS = {1: "YN YN", 2: "YN D", 3: "D YN", 4: "D D"}
_THREE_WINDINGS = {1: "111", 2: "113", 3: "313", 4: "333"}
_DIGITS = {"1": "YN", "2": "Y", "3": "D"}

_SHUNT_UNITS = Assumed(
    "shunt_z0", "a fixed shunt's Y0 is in Mvar or per unit, whichever is nearer to its Y1", zero_sequence=True
)
_SWITCHED_EARTHED = Assumed("shunt_z0", "a switched shunt with any Y0 is an earthed star", zero_sequence=True)
_EARTHED_LOAD = Assumed("load_z0", "an earthed load is a star of three equal branches", zero_sequence=True)


def apply_seq(text: str, file_name: str, index: Index) -> None:
    case, lines = index.case, Lines(text, index.case.origin, f"{file_name}, ")
    head = lines.record(["ic", "rev"], lines.more("heading"))
    with case.at(head.place):
        head.whole("ic", among=(0,))
        revision = head.whole("rev", min(index.revision, REVISIONS[-1]), among=REVISIONS)
    case.check()
    if revision >= 34 and ((lines.peek() or ["0"])[0][:1].isalpha() or _is_settings_end(lines)):
        lines.skip_settings()
    for title, fields, apply in _sections(revision):
        names = fields.split()
        for cells in lines.section(title):
            with case.at(lines.place):
                if title == "machine" and len(cells) > len(names):
                    raise InputError(f"a machine's record has at most {len(names)} fields, and this has {len(cells)}")
                apply(lines.record(names, cells), index)
    while rest := lines.take():
        if rest[0] != "0":
            case.notes.append(f"{lines.place} and after: the data of induction machines and converters are not used.")
            break
    if case.problems:
        case.problems.append(f"To import the case without its sequence data, move {file_name} away from it")
    case.check()


def _is_settings_end(lines: Lines) -> bool:
    """Whether a first 0 ends the settings, and not an empty section of machines. Only its comment tells."""
    number = lines.number
    lines.take()
    is_end, lines.number, lines.has_quit = "SYSTEM" in lines.last_text.upper(), number, False
    return is_end


def _sections(revision: int) -> list[tuple[str, str, Callable[[Record, Index], None]]]:
    if revision >= 33:
        machines_and_loads = [
            ("machine", "i id zrpos zxppdv - - zrneg zxneg zr0 zx0 czg zrg zxg refdeg", _machine),
            ("load", "i id pneg qneg grdflg pzero qzero", _load),
        ]
        transformer = "i j k ckt cz0 czg cc rg1 xg1 r01 x01 rg2 xg2 r02 x02 rg3 xg3 r03 x03 rnutrl xnutrl"
    else:
        machines_and_loads = [
            ("positive-sequence machine", "i id zrpos zxppdv", _machine),
            ("negative-sequence machine", "i id zrneg zxneg", _machine),
            ("zero-sequence machine", "i id zr0 zx0", _machine),
            ("negative-sequence load", "i gneg bneg", _negative_bus_load),
            ("zero-sequence load", "i gzero bzero", _zero_bus_load),
        ]
        transformer = "i j k ckt cc rg xg r01 x01 r02 x02 r03 x03"
    steps = " ".join(f"bz{k}" for k in range(1, 9))
    return [
        *machines_and_loads,
        ("branch", "i j ckt rlinz xlinz bchz gi bi gj bj", _line),
        ("mutual", "i j ckt1 k l ckt2 rm xm bij1 bij2 bkl1 bkl2", _mutual),
        ("transformer", transformer, _transformer),
        ("switched shunt", f"i {'id' if revision >= 35 else ''} {steps}", _switched_shunt),
        ("fixed shunt", "i id gszero bszero", _fixed_shunt),
    ]


def _found(table: dict[Key, Any], key: Key, kind: str) -> Any:
    if key not in table:
        raise InputError(f'the case has no {kind} "{"-".join(part for part in key if not part.islower())}"')
    return table[key]


def _machine(record: Record, index: Index) -> None:
    key = record.bus("i"), record.id("id")
    machine, base_ohm = _found(index.machines, key, "machine"), index.machine_base_ohm[key]
    earthing_ohm = record.pair("zrg", "zxg") * (base_ohm if record.whole("czg", 1, among=(1, 2)) == 1 else 1.0)
    if (z_pu := record.pair("zrpos", "zxppdv")) and z_pu != 1j:
        machine.subtransient_ohm = z_pu * base_ohm
    if z_pu := record.pair("zrneg", "zxneg"):
        machine.z2_ohm = z_pu * base_ohm
    if z_pu := record.pair("zr0", "zx0"):
        machine.z0_ohm = z_pu * base_ohm + 3 * earthing_ohm
        machine.earthed = abs(z_pu) < _OPEN_PU


def _load(record: Record, index: Index) -> None:
    load = _found(index.loads, (record.bus("i"), record.id("id")), "load")
    own_mva = load.power_mva + load.current_mva + load.impedance_mva
    # Without values of its own, its admittance is the same as in positive sequence.
    load.negative_mva, load.connection = record.pair("pneg", "qneg") or own_mva, "delta"
    if record.flag("grdflg", False):
        zero_mva = record.pair("pzero", "qzero")
        if not zero_mva or abs(zero_mva - own_mva) <= 0.01 * abs(own_mva):
            load.connection = "wye"
            index.case.assume(_EARTHED_LOAD, f"load.{load.name}")
        else:
            y0_s = zero_mva.conjugate() / index.case.buses[load.bus].kv ** 2
            index.case.shunts.append(ShuntRow(load.name, record.place, load.bus, 0j, y0_s, load.in_service))


def _negative_bus_load(record: Record, index: Index) -> None:
    """One admittance for all the loads of a bus, which share it equally."""
    bus = index.case.bus(record.bus("i"))
    loads = [load for load in index.loads_at(bus.name) if load.in_service]
    if mva := record.pair("gneg", "bneg").conjugate() * index.base_mva:
        if not loads:
            raise InputError(f"bus {bus.name} has a negative-sequence load, but no load in service")
        for load in loads:
            load.negative_mva = mva / len(loads)


def _zero_bus_load(record: Record, index: Index) -> None:
    bus = index.case.bus(record.bus("i"))
    y0_s = record.pair("gzero", "bzero") * index.base_mva / bus.kv**2
    index.case.shunts.append(ShuntRow(bus.name, record.place, bus.name, 0j, y0_s))


def _branch(record: Record, index: Index, *fields: str) -> tuple[Key, bool]:
    """Its key in the case, and whether the record names its buses the other way round."""
    start, end, circuit = record.bus(fields[0]), record.bus(fields[1]), record.id(fields[2])
    if (end, start, circuit) in index.branches and start != end:
        return (end, start, circuit), True
    _found(index.branches, (start, end, circuit), "branch")
    return (start, end, circuit), False


def _line(record: Record, index: Index) -> None:
    case, (key, _) = index.case, _branch(record, index, "i", "j", "ckt")
    row, z0_pu = index.branches[key], record.pair("rlinz", "xlinz")
    if isinstance(row, TransformerRow):
        row.z0_pu = [z0_pu] if z0_pu else None
        return
    base_ohm = case.buses[row.from_bus].kv ** 2 / index.base_mva
    if z0_pu:
        row.z0_ohm, row.y0_s = z0_pu * base_ohm, 1j * record.number("bchz", 0.0) / base_ohm
    for end, y0_pu in ((record.bus("i"), record.pair("gi", "bi")), (record.bus("j"), record.pair("gj", "bj"))):
        if shunt := index.shunts.get(("acline", *key, end)):
            shunt.y0_s = y0_pu / base_ohm
        elif y0_pu:
            case.shunts.append(
                ShuntRow(f"{row.name} at {end}", record.place, end, 0j, y0_pu / base_ohm, row.in_service)
            )


def _mutual(record: Record, index: Index) -> None:
    """Positive for currents that flow from I to J and from K to L. The fractions count from I and from K."""
    lines, spans, kv = [], [], 1.0
    for fields, span in ((("i", "j", "ckt1"), "bij"), (("k", "l", "ckt2"), "bkl")):
        key, is_reversed = _branch(record, index, *fields)
        line, start, end = index.branches[key], record.number(f"{span}1", 0.0), record.number(f"{span}2", 1.0)
        if not isinstance(line, BranchRow) or not line.z1_ohm or key[0] == key[1]:
            raise InputError(f'branch "{line.name}" is not a line, and cannot be coupled')
        if not 0 <= start < end - 1e-6 <= 1:
            raise InputError(f'"{span}1" and "{span}2" must be rising fractions of the line ({start:g}, {end:g})')
        lines.append(line)
        spans.append((1 - start, 1 - end) if is_reversed else (start, end))
        kv *= index.case.buses[line.from_bus].kv
    if lines[0] is lines[1]:
        raise InputError(f'line "{lines[0].name}" is coupled to itself')
    if z_ohm := record.pair("rm", "xm") * kv / index.base_mva:
        index.case.mutuals.append(MutualRow(record.place, (lines[0], lines[1]), (spans[0], spans[1]), z_ohm))


def _transformer(record: Record, index: Index) -> None:
    """The record's windings are in the order of its own buses."""
    buses, circuit = [record.bus(end) for end in "ijk"[: 3 if record.whole("k", 0) else 2]], record.id("ckt")
    keys = [(*order, circuit) for order in itertools.permutations(buses)]
    key = next((key for key in keys if key in index.transformers), keys[0])
    row: TransformerRow = _found(index.transformers, key, "transformer")
    windings = [row.windings[key.index(bus)] for bus in buses]
    connections = _connections(record.whole("cc", 4), len(buses))
    # In a record of two windings, the third pair of earthing fields is the common neutral's.
    if record.pair("rnutrl", "xnutrl") or (len(buses) == 2 and record.pair("rg3", "xg3")):
        raise InputError("an impedance in a neutral that windings share cannot be imported")

    has_no_path = "YN" not in connections
    stated = [winding.connection for winding in windings]
    if not (has_no_path and all(each in ("Y", "D", "Z") for each in stated)) and stated != connections:
        for winding, connection in zip(windings, connections, strict=True):
            if (winding.connection or "?")[0] != connection[0]:
                # The clock numbers of another vector group no longer hold.
                for each in windings:
                    each.clock = None
            winding.connection = connection
        row.connections_are_certain = not has_no_path

    to_system = index.base_mva / index.winding_base_mva[key]
    if len(buses) == 2:
        z0_pu = record.pair("r01", "x01") * (1.0 if record.whole("cz0", 1, among=(1, 2)) == 1 else to_system)
        row.z0_pu = [z0_pu] if z0_pu and not has_no_path else None
    elif not has_no_path:
        record.whole("cz0", 1, among=(1,))
        legs = [record.pair(f"r0{buses.index(bus) + 1}", f"x0{buses.index(bus) + 1}") for bus in key[:3]]
        row.z0_pu = pairs_of(legs) if any(legs) else None

    units = record.whole("czg", 1, among=(1, 2, 3))
    earthed = [k for k, connection in enumerate(connections) if connection == "YN"]
    for k in earthed:
        given = record.pair(f"rg{k + 1}", f"xg{k + 1}")
        if k == earthed[0]:
            given = given or record.pair("rg", "xg") or (record.pair("rg1", "xg1") if len(buses) == 2 else 0j)
        base_ohm = index.case.buses[windings[k].bus].kv ** 2 / index.base_mva
        own_ohm = windings[k].kv ** 2 / index.winding_base_mva[key]
        windings[k].earthing_ohm = given * {1: base_ohm, 2: own_ohm, 3: 1.0}[units]


def _connections(code: int, count: int) -> list[Any]:
    short = code - 10 if 11 <= code <= 14 else code
    if count == 2 and short in _TWO_WINDINGS:
        return _TWO_WINDINGS[short].split()
    digits = _THREE_WINDINGS.get(short, str(code))
    if count == len(digits) == 3 and set(digits) <= _DIGITS.keys():
        return [_DIGITS[digit] for digit in digits]
    known = "1 to 4 and 11 to 14" + (", and three digits from 1 to 3" if count == 3 else "")
    raise InputError(f"connection code {code} cannot be imported. Those that can are {known}")


def _switched_shunt(record: Record, index: Index) -> None:
    shunt = _found(index.shunts, ("swshunt", record.bus("i"), record.id("id")), "switched shunt")
    is_earthed = any(record.number(f"bz{k}", 0.0) for k in range(1, 9))
    shunt.y0_s = shunt.y1_s if is_earthed else 0j
    if is_earthed:
        index.case.assume(_SWITCHED_EARTHED, f"capacitor.{shunt.name}")


def _fixed_shunt(record: Record, index: Index) -> None:
    shunt = _found(index.shunts, ("fixshunt", record.bus("i"), record.id("id")), "fixed shunt")
    y0_s = record.pair("gszero", "bszero") / index.case.buses[shunt.bus].kv ** 2
    is_per_unit = abs(y0_s) * index.base_mva**0.5 < abs(shunt.y1_s)
    shunt.y0_s = y0_s * (index.base_mva if is_per_unit else 1.0)
    if y0_s:
        index.case.assume(_SHUNT_UNITS, f"capacitor.{shunt.name}")
