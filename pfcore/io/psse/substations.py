"""Node-breaker substations. Their switches only decide which elements of a bus are joined."""

import dataclasses
from collections import Counter, defaultdict

from pfcore.io.case.lags import Lags
from pfcore.io.psse.index import Index
from pfcore.io.psse.raw import Sections

# By a terminal's type: its element's section, and the field of its id.
_ELEMENTS = {
    "L": ("load", "loadid"),
    "F": ("fixshunt", "shntid"),
    "M": ("generator", "machid"),
    "S": ("swshunt", "shntid"),
    "I": ("indmach", "imid"),
    "B": ("acline", "ckt"),
    "2": ("transformer", "ckt"),
    "3": ("transformer", "ckt"),
}
_ENDS = ("ibus", "jbus", "kbus")


def split_buses(sections: Sections, index: Index) -> None:
    """Where open switches part a bus, the largest part keeps its number, and each other is named BUS.NODE."""
    case, joined = index.case, Lags()
    for record in sections["subswd"]:
        with case.at(record.place):
            if record.whole("stat", 1) == 1:
                start, end = (f"{record.whole('isub')} {record.whole(node)}" for node in ("inode", "jnode"))
                joined.join(start, end)
    part_of, parts = {}, defaultdict[str, Counter[str]](Counter)
    for record in sections["subterm"]:
        with case.at(record.place):
            if record.text("type") in _ELEMENTS:
                bus = case.bus(record.bus("ibus")).name
                buses = frozenset(record.bus(end) for end in _ENDS if record.whole(end, 0))
                part = joined.find(f"{record.whole('isub')} {record.whole('inode')}")[0]
                part_of[_ELEMENTS[record.text("type")][0], buses, record.id("eqid"), bus] = part
                parts[bus][part] += 1
    names = {}
    for bus, counts in parts.items():
        for part, _ in counts.most_common()[1:]:
            names[bus, part] = name = f"{bus}.{part.split()[1]}"
            case.buses[name] = dataclasses.replace(case.buses[bus], name=name, v_pu=None)
            index.bus_types[name] = index.bus_types[bus]
    for section, id_field in dict(_ELEMENTS.values()).items() if names else ():
        for record in sections[section]:
            with case.at(record.place):
                ends = {end: record.bus(end) for end in _ENDS if record.whole(end, 0)}
                for end, bus in ends.items():
                    own_part = part_of.get((section, frozenset(ends.values()), record.id(id_field), bus), "")
                    record.values[f"{end} part"] = names.get((bus, own_part))
