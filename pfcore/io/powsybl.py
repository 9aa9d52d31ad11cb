"""Reads CGMES and UCTE files through pypowsybl, which gives their balanced model and no zero sequence."""

import io
import math
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pfcore.errors import InputError
from pfcore.files import decoded, read_bytes
from pfcore.io.case import assumptions
from pfcore.io.case.fields import Fields
from pfcore.io.case.mapping import to_network
from pfcore.io.case.tables import (
    MAX_CASE_BYTES,
    BranchRow,
    BusRow,
    Case,
    LoadRow,
    MachineRow,
    ShuntRow,
    TransformerRow,
    WindingRow,
    pairs_of,
)
from pfcore.io.options import ReadOptions
from pfcore.network import Network

MAX_UNPACKED_BYTES = 2_000_000_000
MAX_FILES = 1000

_ZERO_SEQUENCE_LOST = (
    "pypowsybl gives the balanced model only, so any zero-sequence data or vector groups are not read."
)


def read_cgmes(path: Path, options: ReadOptions) -> Network:
    """A zip file or a folder of the model's profiles, with any boundary set; or one profile, with those beside it."""
    library = _library(path, "CGMES")
    if path.is_dir():
        files = sorted(each for each in path.iterdir() if each.suffix.lower() in (".xml", ".zip"))
    elif path.suffix.lower() == ".xml":
        files = sorted(each for each in path.parent.iterdir() if each.suffix.lower() == ".xml") or [path]
    else:
        files = [path]
    members: dict[str, bytes] = {}
    for file in files[: MAX_FILES + 1]:
        _unpack(file.name, read_bytes(file), members, str(path), depth=0)
    return _network(library, members, path, options)


def read_ucte(path: Path, options: ReadOptions) -> Network:
    library = _library(path, "UCTE")
    text = decoded(read_bytes(path, max_bytes=MAX_CASE_BYTES), str(path))
    # The format counts columns in single bytes, and is European.
    return _network(library, {"case.uct": text.encode("ascii", "replace")}, path, options, frequency_hz=50.0)


def _library(path: Path, name: str) -> Any:
    try:
        import pypowsybl.network
    except ImportError:
        raise InputError(f'reading {name} needs pypowsybl: pip install "pfcore[cgmes]"', str(path)) from None
    return pypowsybl.network


def _unpack(name: str, content: bytes, members: dict[str, bytes], origin: str, depth: int) -> None:
    """Profiles often come as zip files inside a zip file."""
    room = MAX_UNPACKED_BYTES - sum(map(len, members.values()))
    if not content.startswith(b"PK"):
        if b"<!ENTITY" in content:
            raise InputError(f'"{name:.80}" declares XML entities, which no CGMES file needs', origin)
        members[f"model_{len(members)}_{Path(name).stem}.xml"] = content
        return
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            inside = [each for each in archive.infolist() if each.filename.lower().endswith((".xml", ".zip"))]
            if sum(each.file_size for each in inside) > room or len(inside) + len(members) > MAX_FILES or depth > 1:
                limits = f"{MAX_UNPACKED_BYTES:,} bytes, {MAX_FILES:,} files and one zip file inside another"
                raise InputError(f"it unpacks to more than the limits of {limits}", origin)
            for each in inside:
                if not each.filename.startswith("__MACOSX"):
                    _unpack(each.filename, archive.read(each), members, origin, depth + 1)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, OSError) as error:
        raise InputError(f'"{name:.80}" is a damaged or encrypted zip file: {error}', origin) from None


def _network(
    library: Any, members: dict[str, bytes], path: Path, options: ReadOptions, frequency_hz: float | None = None
) -> Network:
    from pypowsybl import PyPowsyblError

    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    case = Case(str(path), path.stem, frequency_hz, [_ZERO_SEQUENCE_LOST])
    try:
        _Grid(library.load_from_binary_buffer(packed), case).add_all()
    except PyPowsyblError as error:
        hint = "" if frequency_hz else ". Are all its profiles there, with the boundary set?"
        raise InputError(f"pypowsybl cannot read it: {str(error).strip().rstrip('.'):.300}{hint}", str(path)) from None
    return to_network(case, options)


class _Grid:
    """pypowsybl's tables, in its bus-breaker view. They are in ohms, siemens, kV and MW."""

    def __init__(self, grid: Any, case: Case) -> None:
        self._grid, self._case = grid, case
        self._ids: dict[str, MachineRow] = {}
        self._border = "boundary_lines" if hasattr(grid, "get_boundary_lines") else "dangling_lines"
        generation = self._rows(f"{self._border}_generation")
        self._generated_mva = {row.text("id"): row.pair("target_p", "target_q") for row in generation}

    def add_all(self) -> None:
        levels = self._grid.get_voltage_levels()["nominal_v"].to_dict()
        for bus in self._rows("bus_breaker_view_buses"):
            with self._case.at(bus.place):
                kv = levels[bus.text("voltage_level_id")]
                v_pu = bus.number("v_mag", 0.0) / kv or None
                stored = BusRow(bus.text("id"), bus.place, kv, bus.text("name"), True, v_pu, bus.number("v_angle", 0.0))
                self._case.add_bus(stored)
        for table, add in (
            ("lines", self._line),
            ("switches", self._switch),
            (self._border, self._boundary_line),
            ("2_windings_transformers", self._two_windings),
            ("3_windings_transformers", self._three_windings),
            ("generators", self._generator),
            ("static_var_compensators", self._compensator),
            ("loads", self._load),
            ("batteries", self._battery),
            ("lcc_converter_stations", self._converter),
            ("vsc_converter_stations", self._converter),
            ("shunt_compensators", self._shunt),
        ):
            for row in self._rows(table):
                with self._case.at(row.place):
                    add(row)
        self._choose_slacks()

    def _rows(self, table: str) -> Iterator[Fields]:
        with warnings.catch_warnings():
            # Asking for all columns includes some that are deprecated.
            warnings.simplefilter("ignore", DeprecationWarning)
            frame = getattr(self._grid, f"get_{table}")(all_attributes=True).reset_index()
        for values in frame.to_dict("records"):
            # The largest float stands for no limit.
            usable = {k: v for k, v in values.items() if not (isinstance(v, float) and abs(v) > 1e30)}
            yield Fields(f'{table.replace("_", " ")} "{values["id"]}"', usable)

    def _bus(self, row: Fields, side: str = "") -> BusRow:
        return self._case.bus(row.text(f"bus_breaker_bus{side}_id"))

    def _branch(self, row: Fields, buses: tuple[str, str], z_ohm: complex) -> BranchRow:
        circuit = self._case.next_circuit(*buses)
        name = self._case.branch_name(row.text("name"), row.text("id"))
        self._case.branches.append(BranchRow(name, row.place, *buses, z_ohm, circuit=circuit))
        return self._case.branches[-1]

    def _line(self, row: Fields) -> None:
        line = self._branch(row, (self._bus(row, "1").name, self._bus(row, "2").name), row.pair("r", "x"))
        line.from_closed, line.to_closed = row.flag("connected1"), row.flag("connected2")
        ends = {line.from_bus: row.pair("g1", "b1"), line.to_bus: row.pair("g2", "b2")}
        line.y1_s = 2 * min(ends.values(), key=abs)
        for bus, y_s in ends.items():
            if y_s != line.y1_s / 2:
                self._shunt_of(line, bus, y_s - line.y1_s / 2)

    def _shunt_of(self, line: BranchRow, bus: str, y_s: complex) -> None:
        self._case.shunts.append(ShuntRow(f"{line.name} at {bus}", line.place, bus, y_s, in_service=line.conducts))
        self._case.assume(assumptions.BRANCH_SHUNT, f"line.{line.name}")

    def _switch(self, row: Fields) -> None:
        """The others are inside a bus of this view."""
        if row.has("bus_breaker_bus1_id") and row.has("bus_breaker_bus2_id"):
            buses = self._bus(row, "1").name, self._bus(row, "2").name
            if buses[0] != buses[1]:
                self._branch(row, buses, 0j).from_closed = not row.flag("open")

    def _boundary_line(self, row: Fields) -> None:
        """A line to a border, where there is either the other half of a tie line or an injection."""
        case, bus, is_paired = self._case, self._bus(row), row.flag("paired", False)
        border = row.text("tie_line_id") if is_paired else row.text("id")
        border = f"{border} border"
        if border not in case.buses:
            stored = row.number("boundary_v_mag", 0.0) / bus.kv or None, row.number("boundary_v_angle", 0.0)
            case.add_bus(BusRow(border, row.place, bus.kv, row.text("pairing_key"), True, *stored))
        line = self._branch(row, (bus.name, border), row.pair("r", "x"))
        line.from_closed = row.flag("connected")
        if y_s := row.pair("g", "b"):
            self._shunt_of(line, bus.name, y_s)
        if not is_paired:
            s_mva = row.pair("p0", "q0") - self._generated_mva.get(row.text("id"), 0j)
            case.loads.append(LoadRow(line.name, row.place, border, s_mva, in_service=line.from_closed))

    def _winding(self, row: Fields, side: str, inner_kv: float, ratio: str | None) -> WindingRow:
        """`ratio` is the side of the rho and alpha that take its voltage to `inner_kv`."""
        winding = WindingRow(
            self._bus(row, side).name, row.number(f"rated_u{side}"), closed=row.flag(f"connected{side}")
        )
        winding.rating_mva = row.optional(f"rated_s{side}") or row.optional("rated_s")
        if ratio is not None:
            winding.tap_pu, winding.lag_deg = (
                inner_kv / row.number(f"rho{ratio}") / winding.kv,
                row.number(f"alpha{ratio}"),
            )
        return winding

    def _transformer(self, row: Fields, windings: list[WindingRow], z_pu: list[complex], core_pu: complex) -> None:
        name = self._case.branch_name(row.text("name"), row.text("id"))
        self._case.transformers.append(TransformerRow(name, row.place, windings, 100.0, z_pu, core_pu=core_pu))

    def _two_windings(self, row: Fields) -> None:
        kv = row.number("rated_u2")
        windings, base_ohm = [self._winding(row, "1", kv, ""), self._winding(row, "2", kv, None)], kv**2 / 100
        z_ohm, y_s = (row.pair(f"{a}_at_current_tap", f"{b}_at_current_tap") for a, b in ("rx", "gb"))
        self._transformer(row, windings, [z_ohm / base_ohm], y_s * base_ohm)

    def _three_windings(self, row: Fields) -> None:
        kv = row.number("rated_u0")
        windings, base_ohm = [self._winding(row, side, kv, side) for side in "123"], kv**2 / 100
        legs, cores = (
            [row.pair(f"{a}{k}_at_current_tap", f"{b}{k}_at_current_tap") for k in "123"] for a, b in ("rx", "gb")
        )
        self._transformer(row, windings, pairs_of([leg / base_ohm for leg in legs]), cores[0] * base_ohm)
        for winding, y_s in zip(windings[1:], cores[1:], strict=True):
            y_s *= (kv / winding.kv / winding.tap_pu) ** 2
            name = f"{self._case.transformers[-1].name} core at {winding.bus}"
            self._case.shunts.append(ShuntRow(name, row.place, winding.bus, y_s, in_service=winding.closed))

    def _regulate(self, machine: MachineRow, row: Fields) -> None:
        target = self._case.buses.get(row.text("regulated_bus_breaker_bus_id")) or self._bus(row)
        machine.mode, machine.v_pu, machine.regulated_bus = "pv", row.number("target_v") / target.kv, target.name

    def _generator(self, row: Fields) -> None:
        bus, s_mva = self._bus(row), row.pair("target_p", "target_q")
        machine = MachineRow(row.text("name", row.text("id")), row.place, bus.name, "pq", s_mva.real, s_mva.imag)
        machine.in_service, machine.angle_deg = row.flag("connected"), bus.angle_deg
        machine.rating_mva, machine.p_max_mw = row.optional("rated_s"), row.number("max_p", 0.0)
        machine.q_min_mvar = row.number("min_q_at_target_p", row.number("min_q", -math.inf))
        machine.q_max_mvar = row.number("max_q_at_target_p", row.number("max_q", math.inf))
        machine.is_inverter = row.text("energy_source") in ("WIND", "SOLAR")
        if row.flag("voltage_regulator_on"):
            self._regulate(machine, row)
        self._case.machines.append(machine)
        self._ids[row.text("id")] = machine

    def _compensator(self, row: Fields) -> None:
        bus = self._bus(row)
        limits = (row.number(limit) * bus.kv**2 for limit in ("b_min", "b_max"))
        machine = MachineRow(row.text("name", row.text("id")), row.place, bus.name, "pq", is_inverter=True)
        machine.q_min_mvar, machine.q_max_mvar = limits
        machine.in_service = row.flag("connected") and row.flag("regulating")
        if row.text("regulation_mode") == "VOLTAGE" and machine.in_service:
            self._regulate(machine, row)
        else:
            machine.q_mvar = -row.number("target_q", 0.0)
        self._case.machines.append(machine)

    def _add_load(self, row: Fields, s_mva: complex) -> LoadRow:
        name = row.text("name", row.text("id"))
        self._case.loads.append(LoadRow(name, row.place, self._bus(row).name, s_mva, in_service=row.flag("connected")))
        return self._case.loads[-1]

    def _load(self, row: Fields) -> None:
        self._add_load(row, row.pair("p0", "q0"))

    def _battery(self, row: Fields) -> None:
        self._add_load(row, row.pair("target_p", "target_q")).delivers = True

    def _converter(self, row: Fields) -> None:
        load = self._add_load(row, row.pair("p", "q"))
        load.is_converter = True
        if load.in_service and not row.has("p"):
            self._case.converters.append(self._case.loads.pop())

    def _shunt(self, row: Fields) -> None:
        name, bus = row.text("name", row.text("id")), self._bus(row).name
        self._case.shunts.append(ShuntRow(name, row.place, bus, row.pair("g", "b"), in_service=row.flag("connected")))

    def _choose_slacks(self) -> None:
        """The file's reference machine, or else one at its slack bus. The mapping chooses for islands without."""
        priorities = self._grid.get_extensions("referencePriorities")
        ranked = priorities[priorities["priority"] > 0].sort_values("priority").index if len(priorities) else []
        at_terminals = self._grid.get_extensions("slackTerminal")
        buses = self._grid.get_bus_breaker_view_buses()["bus_id"].to_dict()
        slack_buses = set(at_terminals["bus_id"]) if len(at_terminals) else set()
        named = [self._ids[each] for each in ranked if each in self._ids]
        at_slack = [machine for machine in self._ids.values() if buses[machine.bus] in slack_buses]
        for machine in [each for each in (*named, *at_slack) if each.in_service and each.mode == "pv"][:1]:
            machine.mode = "slack"
