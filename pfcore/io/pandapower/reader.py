"""Reads the JSON that pandapower's `to_json` writes, as data: no module that the file names is imported."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pfcore.errors import InputError
from pfcore.files import decoded, read_bytes
from pfcore.io.case import assumptions
from pfcore.io.case.json_file import parsed_json
from pfcore.io.case.mapping import to_network
from pfcore.io.case.per_unit import add_branch
from pfcore.io.case.tables import (
    MAX_CASE_BYTES,
    BranchRow,
    BusRow,
    Case,
    LoadRow,
    MachineRow,
    ShuntRow,
    grid_impedance_ohm,
)
from pfcore.io.options import ReadOptions
from pfcore.io.pandapower.frames import Net, Row
from pfcore.io.pandapower.transformers import add_three_windings, add_two_windings
from pfcore.network import Network

_VOLTAGE_FACTOR = 1.1
_NO_RATING_KA = 99.0
_UNSUPPORTED = ("svc", "tcsc", "ssc", "vsc", "b2b_vsc", "bi_vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "dcline")
_NO_CONTROLLER = assumptions.Assumed("controller", "a controller does not act")


def read_pandapower(path: Path, options: ReadOptions) -> Network:
    case = Case(str(path), path.stem)
    net = Net(parsed_json(decoded(read_bytes(path, max_bytes=MAX_CASE_BYTES), str(path)), str(path)), case)
    with case.at("the network"):
        case.name, case.frequency_hz = net.settings.text("name", case.name), net.settings.optional("f_hz")
    case.is_three_phase = bool(net.rows("asymmetric_load") or net.rows("asymmetric_sgen")) or (
        any(row.has("x0x_max") for row in net.rows("ext_grid"))
        and all(row.has("x0_ohm_per_km") for row in net.rows("line"))
        and all(row.has("vector_group") for row in net.rows("trafo"))
    )
    for table, add in _TABLES.items():
        for row in net.rows(table):
            with case.at(row.place):
                add(row, net)
        if table == "bus":
            case.check()
    for table in _UNSUPPORTED:
        for row in net.rows(table):
            with case.at(row.place):
                if row.flag("in_service"):
                    raise InputError(f'an element of table "{table}" cannot be imported. Put it out of service')
    for row in net.rows("controller"):
        if row.values.get("in_service", True):
            case.assume(_NO_CONTROLLER, f"controller.{row.index}")
    return to_network(case, options)


def _add_bus(row: Row, net: Net) -> None:
    net.case.add_bus(BusRow(row.index, row.place, row.number("vn_kv"), row.text("name"), row.flag("in_service")))


def _add_result(row: Row, net: Net) -> None:
    if bus := net.case.buses.get(row.index):
        if all(row.has(f"vm_{phase}_pu") for phase in "abc"):
            bus.phase_v_pu = tuple(row.number(f"vm_{phase}_pu") for phase in "abc")
        elif row.has("vm_pu"):
            bus.v_pu, bus.angle_deg = row.number("vm_pu"), row.number("va_degree", 0.0)


def _add_switch(row: Row, net: Net) -> None:
    bus, kind = net.bus(row, "bus").name, row.text("et")
    if kind == "b":
        other = net.bus(row, "element").name
        name = row.text("name") or f"{bus}-{other} switch"
        # pandapower gives a switch's impedance an R/X of 2.
        z_ohm = row.number("z_ohm", 0.0) * (2 + 1j) / math.sqrt(5)
        switch = BranchRow(name, row.place, bus, other, z_ohm, z0_ohm=z_ohm, from_closed=row.flag("closed"))
        switch.category = "equivalent"
        net.case.branches.append(switch)
    elif kind not in ("l", "t", "t3"):
        raise InputError(f'"et" must be b, l, t or t3 (it is {kind!r:.20})')
    elif not row.flag("closed"):
        net.open_ends.add((kind, str(row.whole("element")), bus))


def _add_line(row: Row, net: Net) -> None:
    case, ends = net.case, (net.bus(row, "from_bus"), net.bus(row, "to_bus"))
    buses, km, parallel = (ends[0].name, ends[1].name), row.number("length_km"), row.number("parallel", 1.0)
    per_nf = 2e-9 * math.pi * (case.frequency_hz or assumptions.FREQUENCY_HZ)
    circuit = case.next_circuit(*buses)
    z1_ohm = complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km")) * km / parallel
    line = BranchRow(case.branch_name(row.text("name"), *buses, circuit), row.place, *buses, z1_ohm, circuit=circuit)
    line.y1_s = complex(1e-6 * row.number("g_us_per_km", 0.0), per_nf * row.number("c_nf_per_km", 0.0)) * km * parallel
    if z0_ohm := row.pair("r0_ohm_per_km", "x0_ohm_per_km") * km / parallel:
        line.z0_ohm = z0_ohm
        line.y0_s = 1j * per_nf * row.number("c0_nf_per_km") * km * parallel if row.has("c0_nf_per_km") else None
    line.length_km, line.in_service = km, row.flag("in_service")
    line.from_closed, line.to_closed = (("l", row.index, bus) not in net.open_ends for bus in buses)
    if 0 < (rating_ka := row.number("max_i_ka", 0.0)) < _NO_RATING_KA:
        line.rating_a = 1000 * rating_ka * parallel * row.number("df", 1.0)
    categories: dict[str, Any] = {"ol": "overhead", "cs": "cable"}
    line.category = categories.get(row.text("type"))
    case.branches.append(line)


def _add_impedance(row: Row, net: Net) -> None:
    case, ends, base_mva = net.case, (net.bus(row, "from_bus"), net.bus(row, "to_bus")), row.number("sn_mva")
    z_pu, buses, is_on = row.pair("rft_pu", "xft_pu"), (ends[0].name, ends[1].name), row.flag("in_service")
    if abs(row.pair("rtf_pu", "xtf_pu") - z_pu) > 1e-6 * abs(z_pu):
        raise InputError("its impedance differs in the two directions, which cannot be imported")
    name = case.branch_name(row.text("name"), *buses, case.next_circuit(*buses))
    branch = add_branch(case, name, row.place, buses, base_mva=base_mva, z_pu=z_pu, in_service=is_on)
    if isinstance(branch, BranchRow):
        branch.category, branch.z0_ohm = (
            "equivalent",
            row.pair("rft0_pu", "xft0_pu") * ends[0].kv ** 2 / base_mva or None,
        )
    for end, side in zip(ends, "ft", strict=True):
        if y_s := row.pair(f"g{side}_pu", f"b{side}_pu") * base_mva / end.kv**2:
            case.shunts.append(ShuntRow(f"{name} at {end.name}", row.place, end.name, y_s, None, is_on))
            case.assume(assumptions.BRANCH_SHUNT, f"line.{name}")


def _add_external_grid(row: Row, net: Net) -> None:
    """It is ideal in positive sequence only."""
    bus = net.bus(row, "bus")
    grid = MachineRow(row.name, row.place, bus.name, "slack", in_service=row.flag("in_service"))
    grid.v_pu, grid.angle_deg = row.number("vm_pu", 1.0), row.number("va_degree", 0.0)
    if row.has("s_sc_max_mva"):
        z_ohm = _VOLTAGE_FACTOR * grid_impedance_ohm(bus.kv, row.number("s_sc_max_mva"), row.number("rx_max", 0.1))
        grid.z2_ohm = z_ohm
        grid.z0_ohm = z_ohm.imag * row.number("x0x_max", 0.0) * complex(row.number("r0x0_max", 0.1), 1)
    net.case.machines.append(grid)


def _add_generator(row: Row, net: Net) -> None:
    bus, p_mw = net.bus(row, "bus"), row.number("p_mw") * row.number("scaling", 1.0)
    machine = MachineRow(row.name, row.place, bus.name, "slack" if row.flag("slack", False) else "pv", p_mw)
    machine.v_pu, machine.in_service = row.number("vm_pu", 1.0), row.flag("in_service")
    machine.q_min_mvar, machine.q_max_mvar = row.number("min_q_mvar", -math.inf), row.number("max_q_mvar", math.inf)
    machine.rating_mva, machine.p_max_mw = row.optional("sn_mva"), row.number("max_p_mw", 0.0)
    if machine.rating_mva and row.has("xdss_pu"):
        x_ohm = row.number("xdss_pu") * row.number("vn_kv", bus.kv) ** 2 / machine.rating_mva
        machine.subtransient_ohm = complex(row.number("rdss_ohm", 0.0), x_ohm)
    net.case.machines.append(machine)


def _add_load(row: Row, net: Net) -> None:
    load = LoadRow(row.name, row.place, net.bus(row, "bus").name, in_service=row.flag("in_service"))
    load.delivers, scale = row.table.endswith("sgen"), row.number("scaling", 1.0)
    # "wye" is only the default, unless the network is one for a three-phase power flow.
    if row.text("type") == "delta" or net.case.is_three_phase:
        load.connection = "delta" if row.text("type") == "delta" else "wye"
    if row.table.startswith("asymmetric"):
        load.power_mva = tuple(row.pair(f"p_{phase}_mw", f"q_{phase}_mvar") * scale for phase in "abc")
    else:
        s_mva = complex(row.number("p_mw"), row.number("q_mvar", 0.0)) * scale

        def part(law: str) -> complex:
            both = row.number(f"const_{law}_percent", 0.0)
            p_pct, q_pct = (row.number(f"const_{law}_{each}_percent", both) for each in "pq")
            return complex(s_mva.real * p_pct, s_mva.imag * q_pct) / 100

        load.current_mva, load.impedance_mva = part("i"), part("z")
        load.power_mva = s_mva - part("i") - part("z")
    net.case.loads.append(load)


def _add_motor(row: Row, net: Net) -> None:
    p_mw = row.number("pn_mech_mw") * row.number("loading_percent", 100.0) / row.number("efficiency_percent", 100.0)
    s_mva = p_mw * row.number("scaling", 1.0) * complex(1, math.sqrt(max(row.number("cos_phi") ** -2 - 1, 0.0)))
    bus = net.bus(row, "bus").name
    net.case.loads.append(LoadRow(row.name, row.place, bus, s_mva, in_service=row.flag("in_service")))


def _add_ward(row: Row, net: Net) -> None:
    """An extended one also holds a voltage behind an impedance, without delivering power."""
    case, bus, is_on = net.case, net.bus(row, "bus"), row.flag("in_service")
    parts = row.pair("ps_mw", "qs_mvar"), 0j, row.pair("pz_mw", "qz_mvar")
    case.loads.append(LoadRow(row.name, row.place, bus.name, *parts, in_service=is_on))
    if row.table == "xward":
        inner = f"xward {row.index}"
        case.add_bus(BusRow(inner, row.place, bus.kv, in_service=is_on and bus.in_service))
        case.branches.append(BranchRow(inner, row.place, bus.name, inner, row.pair("r_ohm", "x_ohm")))
        case.branches[-1].category = "equivalent"
        case.machines.append(MachineRow(inner, row.place, inner, "pv", v_pu=row.number("vm_pu")))


def _add_shunt(row: Row, net: Net) -> None:
    if row.flag("step_dependency_table", False):
        raise InputError("a shunt with a table of steps cannot be imported")
    bus = net.bus(row, "bus")
    y_s = row.pair("p_mw", "q_mvar").conjugate() * row.number("step", 1.0) / row.number("vn_kv", bus.kv) ** 2
    net.case.shunts.append(ShuntRow(row.name, row.place, bus.name, y_s, in_service=row.flag("in_service")))


_TABLES: dict[str, Callable[[Row, Net], None]] = {
    "bus": _add_bus,
    "res_bus": _add_result,
    "res_bus_3ph": _add_result,
    "switch": _add_switch,
    "line": _add_line,
    "impedance": _add_impedance,
    "trafo": add_two_windings,
    "trafo3w": add_three_windings,
    "ext_grid": _add_external_grid,
    "gen": _add_generator,
    **dict.fromkeys(("load", "asymmetric_load", "sgen", "asymmetric_sgen", "storage"), _add_load),
    "motor": _add_motor,
    "ward": _add_ward,
    "xward": _add_ward,
    "shunt": _add_shunt,
}
