"""Reads a PSS/E case: its buses and what is at them, and its lines."""

import math
from pathlib import Path

from pfcore.errors import InputError
from pfcore.files import decoded, read_bytes
from pfcore.io.case import assumptions
from pfcore.io.case.mapping import to_network
from pfcore.io.case.per_unit import add_branch, rating_or_none
from pfcore.io.case.tables import MAX_CASE_BYTES, BranchRow, BusRow, Case, LoadRow, MachineRow, ShuntRow
from pfcore.io.options import ReadOptions
from pfcore.io.psse.converters import add_converters
from pfcore.io.psse.index import Index
from pfcore.io.psse.raw import Sections, raw_sections, rawx_sections
from pfcore.io.psse.records import Record
from pfcore.io.psse.seq import apply_seq
from pfcore.io.psse.substations import split_buses
from pfcore.io.psse.transformers import add_transformers
from pfcore.network import Network

_LOAD_BUS, _GENERATOR_BUS, _SWING_BUS, _ISOLATED = 1, 2, 3, 4
# PSS/E's default threshold, up to which it takes a line without resistance as a closed switch.
_ZERO_IMPEDANCE_PU = 1e-4
_EQUIVALENT_CIRCUITS = ("99", "EQ")
_KM = assumptions.Assumed("length_unit", "a line's length, for which the file has no unit, is in kilometres")


def read_raw(path: Path, options: ReadOptions) -> Network:
    """A RAW or RAWX file, with the SEQ file of the same name if there is one."""
    text = _text(path)
    sections = (rawx_sections if text.lstrip().startswith("{") else raw_sections)(text, str(path))
    index = _positive_sequence(sections, Case(str(path), path.stem))
    if seq := _seq_beside(path):
        apply_seq(_text(seq), seq.name, index)
        index.case.notes.append(f"Sequence data are from {seq.name}.")
    return to_network(index.case, options)


def _text(path: Path) -> str:
    return decoded(read_bytes(path, max_bytes=MAX_CASE_BYTES), str(path))


def _seq_beside(path: Path) -> Path | None:
    """In any letter case, as on Windows."""
    wanted = path.with_suffix(".seq")
    try:
        found = (
            [wanted] if wanted.exists() else [p for p in path.parent.iterdir() if p.name.lower() == wanted.name.lower()]
        )
    except OSError:
        return None
    return min(found, default=None)


def _positive_sequence(sections: Sections, case: Case) -> Index:
    head = sections["caseid"][0]
    with case.at(head.place):
        if head.whole("ic", 0):
            raise InputError('"ic" is not 0, so the file holds changes to another case, and not a whole one')
        index = Index(case, head.number("sbase", 100.0), head.whole("rev", 35))
        if index.base_mva <= 0:
            raise InputError('"sbase" must be greater than 0')
        case.frequency_hz = head.number("basfrq", 0.0) or None
        if not 0 < (case.frequency_hz or 1) < 1e5:
            raise InputError(f'"basfrq" is {case.frequency_hz:g} Hz')
        case.name = " ".join(head.text("title1").split()) or case.name
    case.check()
    for record in sections["bus"]:
        with case.at(record.place):
            _add_bus(record, index)
    case.check()
    split_buses(sections, index)
    for section, add in (
        ("load", _add_load),
        ("fixshunt", _add_fixed_shunt),
        ("swshunt", _add_switched_shunt),
        ("generator", _add_machine),
        ("acline", _add_line),
        ("sysswd", _add_line),
    ):
        for record in sections[section]:
            with case.at(record.place):
                add(record, index)
    add_transformers(sections, index)
    add_converters(sections, index)
    _supply_swing_buses(index)
    case.check()
    return index


def _add_bus(record: Record, index: Index) -> None:
    name, kind = record.bus("ibus"), abs(record.whole("ide", _LOAD_BUS))
    if kind not in (_LOAD_BUS, _GENERATOR_BUS, _SWING_BUS, _ISOLATED):
        raise InputError(f'the type "ide" of bus {name} must be 1, 2, 3 or 4 (it is {kind})')
    stored = record.number("vm", 1.0), record.number("va", 0.0)
    bus = BusRow(name, record.place, record.number("baskv", 0.0), record.text("name"), kind != _ISOLATED, *stored)
    index.case.add_bus(bus)
    index.bus_types[name] = kind
    if mva := record.pair("gl", "bl"):
        index.add_shunt("fixshunt", (name, "1"), ShuntRow(f"{name}-1", record.place, name, mva / bus.kv**2))


def _add_load(record: Record, index: Index) -> None:
    bus, key = index.bus(record, "ibus"), (record.bus("ibus"), record.id("loadid"))
    # YQ is an admittance, and so negative for an inductive load.
    parts = record.pair("pl", "ql"), record.pair("ip", "iq"), record.pair("yp", "yq").conjugate()
    load = LoadRow("-".join(key), record.place, bus.name, *parts, in_service=record.flag("stat"))
    index.enter(index.loads, key, load)
    index.case.loads.append(load)
    if embedded := record.pair("dgenp", "dgenq"):
        is_on = load.in_service and record.flag("dgenm", False)
        index.case.loads.append(LoadRow(load.name, record.place, bus.name, embedded, in_service=is_on, delivers=True))


def _add_fixed_shunt(record: Record, index: Index) -> None:
    bus, key = index.bus(record, "ibus"), (record.bus("ibus"), record.id("shntid"))
    y_s = record.pair("gl", "bl") / bus.kv**2
    index.add_shunt("fixshunt", key, ShuntRow("-".join(key), record.place, bus.name, y_s, None, record.flag("stat")))


def _add_switched_shunt(record: Record, index: Index) -> None:
    bus, key = index.bus(record, "ibus"), (record.bus("ibus"), record.id("shntid"))
    y_s = 1j * record.number("binit", 0.0) / bus.kv**2
    shunt = ShuntRow(f"{'-'.join(key)} switched", record.place, bus.name, y_s, None, record.flag("stat"))
    index.add_shunt("swshunt", key, shunt)
    if record.whole("modsw", 1) and shunt.in_service:
        index.case.assume(assumptions.AS_STORED, f"{'reactor' if y_s.imag < 0 else 'capacitor'}.{shunt.name}")


def _add_machine(record: Record, index: Index) -> None:
    bus, key = index.bus(record, "ibus"), (record.bus("ibus"), record.id("machid"))
    machine = MachineRow("-".join(key), record.place, bus.name, "pq", record.number("pg", 0), record.number("qg", 0))
    machine.v_pu, machine.angle_deg = record.number("vs", 1.0), bus.angle_deg
    machine.q_min_mvar, machine.q_max_mvar = record.number("qb", -9999.0), record.number("qt", 9999.0)
    machine.in_service, machine.p_max_mw = record.flag("stat"), record.number("pt", 0.0)
    if index.bus_types[bus.name] == _SWING_BUS:
        machine.mode = "slack"
    elif index.bus_types[bus.name] == _GENERATOR_BUS:
        machine.mode = "pv"
        if record.whole("ireg", 0) and record.bus("ireg") != key[0]:
            machine.regulated_bus = index.case.bus(record.bus("ireg")).name
    _limit_by_power_factor(record, machine)

    own_mva = record.number("mbase", 0.0) or index.base_mva
    base_ohm, source_pu = bus.kv**2 / own_mva, complex(record.number("zr", 0.0), record.number("zx", 1.0))
    # 1 pu on the system base is what the program fills in when it is told nothing.
    if source_pu.imag not in (0, 1) and not machine.is_inverter:
        machine.subtransient_ohm = source_pu * base_ohm
    if machine.subtransient_ohm or own_mva not in (100, index.base_mva):
        machine.rating_mva = own_mva
    machine.step_up_ohm = record.pair("rt", "xt") * base_ohm * (record.number("gtap", 1.0) or 1.0) ** 2
    index.enter(index.machines, key, machine)
    index.machine_base_ohm[key] = base_ohm
    index.case.machines.append(machine)


def _limit_by_power_factor(record: Record, machine: MachineRow) -> None:
    """WMOD marks wind and other inverter plant: 2 has limits from a power factor, and 3 a fixed one."""
    control = record.whole("wmod", 0, among=range(5))
    machine.is_inverter = control in (1, 2, 3)
    if control in (2, 3):
        power_factor = record.number("wpf", 1.0)
        if not 0 < abs(power_factor) <= 1:
            raise InputError(f'"wpf" must be a power factor (it is {power_factor:g})')
        q_mvar = machine.p_mw * math.copysign(math.sqrt(1 / power_factor**2 - 1), power_factor)
        machine.q_min_mvar, machine.q_max_mvar = -abs(q_mvar), abs(q_mvar)
        if control == 3 and machine.mode != "slack":
            machine.mode, machine.q_mvar = "pq", q_mvar


def _add_line(record: Record, index: Index) -> None:
    case, ends, circuit = index.case, (index.bus(record, "ibus"), index.bus(record, "jbus")), record.id("ckt")
    key = (record.bus("ibus"), record.bus("jbus"), circuit)
    name, in_service = case.branch_name(record.text("name"), *key), record.flag("stat")
    z_pu = complex(record.number("rpu", 0.0), record.number("xpu"))
    is_ideal = z_pu.real == 0 and abs(z_pu.imag) <= _ZERO_IMPEDANCE_PU and ends[0].kv == ends[1].kv
    branch = add_branch(
        case,
        name,
        record.place,
        (ends[0].name, ends[1].name),
        base_mva=index.base_mva,
        z_pu=0j if is_ideal else z_pu,
        b_pu=record.number("bpu", 0.0),
        rating_mva=rating_or_none(record.number("rate1", 0.0)),
        in_service=in_service,
    )
    if key[0] != key[1] and (key[1], key[0], circuit) in index.branches:
        key = (key[1], key[0], circuit)
    index.enter(index.branches, key, branch)
    if isinstance(branch, BranchRow):
        branch.circuit, branch.length_km = circuit, max(record.number("len", 0.0), 0.0) or None
        if circuit in _EQUIVALENT_CIRCUITS:
            branch.category = "equivalent"
        if branch.length_km not in (None, 1):
            case.assume(_KM, f"line.{name}")
    for bus, number, y_pu in zip(ends, key, (record.pair("gi", "bi"), record.pair("gj", "bj")), strict=False):
        if y_pu:
            y_s = y_pu * index.base_mva / bus.kv**2
            is_on = in_service and all(end.in_service for end in ends)
            shunt = ShuntRow(f"{name} at {number}", record.place, bus.name, y_s, None, is_on)
            index.add_shunt("acline", (*key, number), shunt)
            case.assume(assumptions.BRANCH_SHUNT, f"line.{name}")


def _supply_swing_buses(index: Index) -> None:
    """A swing bus holds its stored voltage even if no machine there is in service."""
    case = index.case
    supplied = {machine.bus for machine in case.machines if machine.in_service}
    for name, kind in index.bus_types.items():
        if kind == _SWING_BUS and name not in supplied and name.isdigit():
            bus = case.buses[name]
            slack = MachineRow(f"{name}-swing", bus.place, name, "slack", v_pu=bus.v_pu or 1.0, angle_deg=bus.angle_deg)
            case.machines.append(slack)
            case.assume(assumptions.SLACK, f"machine.{slack.name}")
