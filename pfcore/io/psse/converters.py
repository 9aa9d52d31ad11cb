"""HVDC, FACTS and other plant of a PSS/E case that become balanced loads."""

import math

from pfcore.errors import InputError
from pfcore.io.case.tables import LoadRow
from pfcore.io.psse.index import Index
from pfcore.io.psse.raw import Sections
from pfcore.io.psse.records import Record

# Each section's name in messages, the field that is 0 if it is off, and its buses.
_KINDS = {
    "twotermdc": ("DC line", "mdc", ("ipr", "ipi")),
    "vscdc": ("VSC line", "mdc", ("ibus1", "ibus2")),
    "ntermdcconv": ("DC grid", "mdc", ("ib",)),
    "facts": ("FACTS", "mode", ("ibus", "jbus")),
    "gne": ("GNE", "stat", ("bus1", "bus2")),
    "indmach": ("induction machine", "stat", ("ibus",)),
}
_NO_LOAD_PER_BRIDGE = 3 * math.sqrt(2) / math.pi
_POWER_CONTROL = 1


def add_converters(sections: Sections, index: Index) -> None:
    """A file stores no P and Q for them, but its solution implies both. Without one, a DC line has its settings."""
    case = index.case
    modes = {record.text("name"): record.values.get("mdc") for record in sections["ntermdc"]}
    for record in sections["ntermdcconv"]:
        record.values["mdc"] = modes.get(record.text("name"))
    for section, (title, status, ends) in _KINDS.items():
        for record in sections[section]:
            with case.at(record.place):
                if not record.flag(status, status != "mdc"):
                    continue
                name = f"{title} {record.text('name') or record.id('imid')}"
                buses = [index.bus(record, end) for end in ends if record.whole(end, 0)]
                if not all(bus.in_service for bus in buses):
                    continue
                rows = [LoadRow(f"{name} at {bus.name}", record.place, bus.name, connection="delta") for bus in buses]
                if section == "twotermdc" and not record.pair("xcapr", "xcapi"):
                    for row, s_mva in zip(rows, _line_commutated_mva(record, index), strict=False):
                        row.power_mva = s_mva
                case.converters += rows


def _line_commutated_mva(record: Record, index: Index) -> tuple[complex, complex]:
    """What the rectifier and the inverter draw, at their set points, stored taps and stored bus voltages.

    VSCHD = Vd(inverter) + RCOMP Id, and Vd(rectifier) = Vd(inverter) + RDC Id.
    """
    line_ohm, compound_ohm = record.number("rdc"), record.number("rcomp", 0.0)
    setting, scheduled_kv = record.number("setvl"), record.number("vschd")
    if record.whole("mdc", among=(1, 2)) == _POWER_CONTROL:
        # A positive setting is the rectifier's power, and a negative one the inverter's.
        ohm = (line_ohm if setting > 0 else 0.0) - compound_ohm
        if (square := scheduled_kv**2 + 4 * ohm * abs(setting)) <= 0:
            raise InputError("the DC line cannot carry its set power")
        ka = 2 * abs(setting) / (scheduled_kv + math.sqrt(square))
    else:
        ka = setting / 1000
    inverter_kv = scheduled_kv - compound_ohm * ka
    return _drawn_mva(record, "r", inverter_kv + line_ohm * ka, ka, index), _drawn_mva(
        record, "i", inverter_kv, ka, index
    )


def _drawn_mva(record: Record, end: str, dc_kv: float, ka: float, index: Index) -> complex:
    """Q = Vd0 Id (2 mu + sin 2a - sin 2(a + mu)) / (4 (cos a - cos(a + mu))), for delay a and overlap mu."""
    bridges, sign = record.whole(f"nb{end}"), 1 if end == "r" else -1
    ac_kv = (index.bus(record, f"ip{end}").v_pu or 1.0) * record.number(f"ebas{end}")
    no_load_kv = (
        bridges * _NO_LOAD_PER_BRIDGE * ac_kv * record.number(f"tr{end}", 1.0) / record.number(f"tap{end}", 1.0)
    )
    bridge_kv = dc_kv + sign * 2 * bridges * record.number(f"rc{end}") * ka
    drop = 3 / math.pi * bridges * record.number(f"xc{end}") * ka / no_load_kv
    # Stored taps that do not fit the set points leave the least delay that is allowed.
    cos_delay = min(bridge_kv / no_load_kv + drop, math.cos(math.radians(record.number(f"anmn{end}", 0.0))))
    if not -1 <= cos_delay - 2 * drop <= cos_delay <= 1:
        raise InputError("the converter cannot commutate its set current")
    delay, ending = math.acos(cos_delay), math.acos(cos_delay - 2 * drop)
    overlap = 2 * (ending - delay) + math.sin(2 * delay) - math.sin(2 * ending)
    return complex(sign * bridge_kv * ka, no_load_kv * ka * (overlap / (8 * drop) if drop else math.sin(delay)))
