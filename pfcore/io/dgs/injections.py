"""The machines, grids, loads and shunts of a DGS file."""

import math
from typing import Any

from pfcore.errors import InputError
from pfcore.io.case import assumptions
from pfcore.io.case.assumptions import Assumed
from pfcore.io.case.tables import LoadRow, MachineRow, ShuntRow, grid_impedance_ohm
from pfcore.io.dgs.objects import End, Object, Objects

_CONNECTION_OF_TECHNOLOGY: dict[int, Any] = {0: "delta", 2: "wye", 3: "wye"}
_GRID_MODES = {"SL": "slack", "PV": "pv", "PQ": "pq"}
_REACTOR, _CAPACITOR = 1, 2
_CONSTANT_POWER = Assumed(
    "load_law", "a load draws constant power, as by default in PowerFactory, although its type depends on voltage"
)
_FIXED_Q = Assumed("reactive_control", "a generator with a droop or a characteristic delivers its stored Q")


def _is_on(element: Object, end: End) -> bool:
    return end.closed and not element.flag("outserv", False)


def _power_mva(element: Object, letter: str, suffix: str = "") -> complex:
    """From whichever two of P, Q, S and the power factor the file has. `letter` is l for a load, g for a generator."""
    p, q, s, cos = (element.optional(f"{each}{letter}ini{suffix}") for each in ("p", "q", "s", "cos"))
    sign = -1.0 if element.flag("pf_recap", False) else 1.0
    if p is None and s is not None and (q is not None or cos is not None):
        p = math.sqrt(max(s**2 - q**2, 0.0)) if q is not None else s * (cos or 0.0)
    elif p is None and q is not None and cos is not None and abs(cos) < 1:
        p = abs(q) * cos / math.sqrt(1 - cos**2)
    if q is None and p is not None and (s is not None or cos):
        q = sign * math.sqrt(max((p / cos if s is None and cos else s or 0.0) ** 2 - p**2, 0.0))
    return complex(p or 0.0, q or 0.0)


def add_load(element: Object, objects: Objects) -> None:
    case, (end,), kind = objects.case, objects.ends(element, 1), objects.linked(element, "typ_id")
    if not {"plini", "slini"} & element.values.keys():
        element.number("plini")
    # A low-voltage load is in kW.
    scale = element.number("scale0", 1.0) * (1e-3 if element.kind == "ElmLodlv" else 1.0)
    load = LoadRow(element.name, element.place, end.bus.name, _power_mva(element, "l") * scale)
    load.in_service = _is_on(element, end)
    if element.flag("i_sym", False):
        element.number("plinir")
        load.power_mva = tuple(_power_mva(element, "l", phase) * scale for phase in "rst")
        load.fields = {"nodes": end.nodes}
    holder = kind if kind and kind.has("phtech") else element
    if holder.has("phtech"):
        load.connection = _CONNECTION_OF_TECHNOLOGY[holder.whole("phtech", among=_CONNECTION_OF_TECHNOLOGY)]
    case.loads.append(load)
    if kind and (kind.number("aP", 0.0) != 1 or kind.number("kpu0", 0.0)) and kind.number("kpu", 0.0):
        case.assume(_CONSTANT_POWER, f"load.{load.name}")
    if generated := _power_mva(element, "g") * element.number("gscale", 1.0):
        case.loads.append(
            LoadRow(load.name, load.place, load.bus, generated, in_service=load.in_service, delivers=True)
        )


def add_induction_machine(element: Object, objects: Objects) -> None:
    (end,), sign = objects.ends(element, 1), 1 if element.flag("i_mot") else -1
    s_mva = sign * complex(element.number("pgini"), element.number("qgini")) * element.whole("ngnum", 1)
    objects.case.loads.append(
        LoadRow(element.name, element.place, end.bus.name, s_mva, in_service=_is_on(element, end))
    )


def _add_machine(element: Object, objects: Objects, mode: Any, count: int) -> tuple[MachineRow, float]:
    """Returns it, and its bus's kV."""
    (end,) = objects.ends(element, 1)
    s_mva = _power_mva(element, "g") * count * (-1 if element.flag("i_mot", False) else 1)
    machine = MachineRow(element.name, element.place, end.bus.name, mode, s_mva.real, s_mva.imag)
    machine.v_pu, machine.angle_deg = element.number("usetp", 1.0), element.number("phiini", end.bus.angle_deg)
    machine.in_service = _is_on(element, end)
    objects.case.machines.append(machine)
    return machine, end.bus.kv


def add_external_grid(element: Object, objects: Objects) -> None:
    if (kind := element.text("bustp", "SL").upper()) not in _GRID_MODES:
        raise InputError(f'"bustp" must be SL, PV or PQ (it is {kind!r:.20})')
    grid, kv = _add_machine(element, objects, _GRID_MODES[kind], 1)
    if fault_mva := element.number("snss", 0.0):
        z1_ohm = element.number("cmax", 1.1) * grid_impedance_ohm(kv, fault_mva, element.number("rntxn", 0.1))
        grid.z2_ohm = z1_ohm * element.number("z2tz1", 1.0)
        grid.z0_ohm = z1_ohm.imag * element.number("x0tx1", 0.0) * complex(element.number("r0tx0", 0.1), 1)
    grid.earthed = not element.flag("cgnd", False)


def _mode(element: Object, objects: Objects) -> str:
    control = element.text("av_mode")
    if element.flag("ip_ctrl", False):
        return "slack"
    if control not in ("", "constv", "constq", "constc"):
        objects.case.assume(_FIXED_Q, f"machine.{element.name}")
    return "pv" if control == "constv" or (not control and element.flag("iv_mode", False)) else "pq"


def _set_limits(machine: MachineRow, holder: Object, mva: float, count: int) -> None:
    """In per unit of the rating, or else in Mvar."""
    for field, name in (("q_min_mvar", "min"), ("q_max_mvar", "max")):
        if holder.has(f"q_{name}"):
            setattr(machine, field, holder.number(f"q_{name}") * mva * count)
        elif in_mvar := [column for column in (f"cQ_{name}", f"Q_{name}") if holder.has(column)]:
            setattr(machine, field, holder.number(in_mvar[0]) * count)


def add_static_generator(element: Object, objects: Objects) -> None:
    count = element.whole("ngnum", 1) or 1
    machine, _ = _add_machine(element, objects, _mode(element, objects), count)
    # A PV system is in kW.
    unit = 1e-3 if element.kind == "ElmPvsys" else 1.0
    scale = unit * element.number("scale0", 1.0)
    machine.p_mw, machine.q_mvar, machine.is_inverter = machine.p_mw * scale, machine.q_mvar * scale, True
    if mva := element.number("sgn", 0.0) * unit:
        machine.rating_mva = mva * count
        _set_limits(machine, element, mva, count)


def add_machine(element: Object, objects: Objects) -> None:
    kind, count = objects.type_of(element, "TypSym"), element.whole("ngnum", 1) or 1
    element.number("pgini")
    machine, kv = _add_machine(element, objects, _mode(element, objects), count)
    machine.rating_mva = kind.number("sgn") * count
    _set_limits(machine, kind if element.flag("iqtype", False) else element, kind.number("sgn"), count)
    base_ohm = kind.number("ugn", kv) ** 2 / machine.rating_mva

    def stated_ohm(r: str, x: str) -> complex | None:
        """1 pu is what a case from PSS/E has where it has nothing."""
        return None if kind.number(x, 0.0) in (0, 1) else kind.pair(r, x) * base_ohm

    machine.z2_ohm, machine.z0_ohm = stated_ohm("r2sy", "x2sy"), stated_ohm("r0sy", "x0sy")
    machine.subtransient_ohm = stated_ohm("rstr", "xdss") or stated_ohm("rstr", "xdsss")
    if machine.z0_ohm:
        machine.z0_ohm += 3 * element.pair("Re", "Xe") / count
    machine.earthed = kind.whole("nslty", 2) == 2 and not element.flag("cgnd", False)


def add_shunt(element: Object, objects: Objects) -> None:
    (end,), kind = objects.ends(element, 1), element.whole("shtype", among=(0, _REACTOR, _CAPACITOR))
    rated_kv = element.number("ushnm", end.bus.kv)
    coil_ohm, capacitor_s = element.pair("rrea", "xrea"), 1e-6 * element.pair("gparac", "bcap")
    if kind == _REACTOR:
        y_s = 1 / coil_ohm if coil_ohm else -1j * (element.number("qrean", 0) or element.number("qcapn")) / rated_kv**2
    elif kind == _CAPACITOR:
        y_s = capacitor_s or 1j * element.number("qcapn") / rated_kv**2
    else:
        y_s = 1 / (coil_ohm + 1 / capacitor_s) if capacitor_s else 1j * element.number("qtotn") / rated_kv**2
    y_s *= element.whole("ncapa", 1)
    shunt = ShuntRow(element.name, element.place, end.bus.name, y_s, in_service=_is_on(element, end))
    if element.has("ctech"):
        # Delta, star, or star with a neutral.
        is_earthed = element.whole("ctech", among=(0, 1, 2)) == 2 and not element.flag("cgnd", False)
        shunt.y0_s = y_s * is_earthed
    objects.case.shunts.append(shunt)
    if element.flag("iswitch", False):
        objects.case.assume(assumptions.AS_STORED, f"capacitor.{shunt.name}")
