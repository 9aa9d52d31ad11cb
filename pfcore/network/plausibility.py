"""What is possible but unlikely in a network's records."""

import itertools
import operator
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence

from pfcore.elements.base import as_tuple
from pfcore.elements.corridor import CorridorCircuit, corridors
from pfcore.elements.kinds import ELEMENT_FIELDS
from pfcore.errors import counted, did_you_mean
from pfcore.lines.line_types import LineType
from pfcore.network.assumption import assumed_names
from pfcore.network.columns import idle_multipliers, match_columns
from pfcore.network.fields import NetworkFields
from pfcore.network.names import RECORD_FIELDS, Address, BusNumbers, Directory, bus_mentions
from pfcore.record import Named, Record

_MAX_OF_A_KIND = 5
# A larger network was not typed by hand.
_MAX_TYPED_BUSES = 500
_MAX_STRAYS_COMPARED = 20
_MIN_LETTERS = 3
# Real lines and cables have 0.02 to 5 ohm/km.
_PER_METRE_OHMS = (2e-5, 5e-3)
_MIN_LINE_KM = 0.01


def network_warnings(network: NetworkFields, *, declares_every_bus: bool = False) -> Iterator[str]:
    """A reader that declares every bus that it names can say so, which saves a search for strays."""
    for field in RECORD_FIELDS.values():
        yield from _record_warnings(field, getattr(network, field))
    yield from _joint_warnings(network, may_have_strays=not declares_every_bus)


def new_warnings(network: NetworkFields, before: NetworkFields, revalued: Collection[Address] = ()) -> Iterator[str]:
    """Those that a change has brought. `revalued` are the records that changed, if no name or bus did."""
    for field in RECORD_FIELDS.values():
        records, old = getattr(network, field), getattr(before, field)
        if revalued:
            positions = [address.position for address in revalued if address.field == field]
            yield from _record_warnings(field, [records[k] for k in positions], [old[k] for k in positions])
        elif len(records) != len(old) or not all(map(operator.is_, records, old)):
            known = set(map(id, old))
            yield from _record_warnings(field, [record for record in records if id(record) not in known], old)
    if warnings := list(_joint_warnings(network, revalued)):
        earlier = set(_joint_warnings(before, revalued))
        yield from (warning for warning in warnings if warning not in earlier)


def _record_warnings(field: str, records: Sequence[Named], old: Sequence[Named] = ()) -> Iterator[str]:
    if not records or type(records[0]).find_warnings is Record.find_warnings:
        return
    warnings = [f"{record.place}: {warning}" for record in records for warning in record.find_warnings()]
    if warnings and old:
        earlier = {f"{record.place}: {warning}" for record in old for warning in record.find_warnings()}
        warnings = [warning for warning in warnings if warning not in earlier]
    yield from warnings[:_MAX_OF_A_KIND]
    if len(warnings) > _MAX_OF_A_KIND:
        yield f"and {counted(len(warnings) - _MAX_OF_A_KIND, 'more such warning')} about {field.replace('_', ' ')}"


def _joint_warnings(
    network: NetworkFields, revalued: Collection[Address] = (), *, may_have_strays: bool = True
) -> Iterator[str]:
    if not 16 <= network.frequency_hz <= 400:
        yield f"a frequency of {network.frequency_hz:g} Hz is unusual"
    if may_have_strays and not revalued:
        yield from _stray_buses(network)
    if not revalued or any(address.field == "lines" for address in revalued):
        yield from _lone_circuits(network)
        yield from itertools.islice(_ohms_per_metre(network), _MAX_OF_A_KIND)
    yield from _thresholds(network)
    if network.profile is not None:
        names = network.profile.columns
        yield from idle_multipliers(network, match_columns(network, names), names)


def _lone_circuits(network: NetworkFields) -> Iterator[str]:
    """A slip in a corridor's name leaves two circuits uncoupled, each alone on its own part of the same pole."""
    shared = corridors((k, line) for k, line in enumerate(network.lines) if line.corridor or line.sections)
    firsts: dict[object, CorridorCircuit] = {}
    for circuit in (circuits[0] for circuits in shared if len(circuits) == 1):
        section = circuit.section
        first = firsts.setdefault((section.pole, section.line_type, section.length_km), circuit)
        if set(first.section.positions or ()).isdisjoint(section.positions or ()):
            yield (
                f'{circuit.place}: it is alone in corridor "{section.corridor}", and so not coupled to '
                f'{first.place}. Did you mean "{first.section.corridor}"?'
            )


def _ohms_per_metre(network: NetworkFields) -> Iterator[str]:
    """A type is judged by its use: a switch has no length, and an import without lengths gives whole impedances."""
    low = {each.name.casefold(): (each, ohm) for each in network.line_types if (ohm := _if_per_metre(each))}
    if not low:
        return
    without_length = assumed_names(network, "line_length")
    for line in network.lines:
        for section in line.all_sections if line.name not in without_length and line.category != "equivalent" else ():
            if (section.length_km or 0) > _MIN_LINE_KM and (found := low.pop(str(section.line_type).casefold(), None)):
                yield (
                    f"{found[0].place}: an impedance of {found[1]:.3g} ohm/km is far below that of any real line. "
                    "Is it in ohms per metre?"
                )


def _if_per_metre(line_type: LineType) -> float | None:
    """Its positive-sequence impedance, if that is a thousandth of a real line's. A mere link has no mutual coupling."""
    if line_type.r_ohm_per_km and line_type.x_ohm_per_km:
        r, x = line_type.r_ohm_per_km[0], line_type.x_ohm_per_km[0]
        mutual = complex(r[1], x[1]) if len(r) > 1 else 0j
        z1, is_link = complex(r[0], x[0]) - mutual, x[0] in (0, r[0]) or (len(r) > 1 and not mutual)
    else:
        z1 = line_type.z1_ohm_per_km or 0j
        is_link = z1.imag in (0, z1.real) or z1 == line_type.z0_ohm_per_km
    return abs(z1) if not is_link and _PER_METRE_OHMS[0] < abs(z1) < _PER_METRE_OHMS[1] else None


def _thresholds(network: NetworkFields) -> Iterator[str]:
    directory = Directory(network)
    for control in network.capacitor_controls:
        bank_mvar = sum(as_tuple(network.capacitors[directory.find(control.capacitor, "capacitor").position].q_mvar))
        if abs(control.on_mvar or 0) > 100 * bank_mvar > 0:
            yield f'{control.place}: "on_mvar" is far over its capacitor\'s {bank_mvar:g} Mvar. Is it in kvar?'


def _stray_buses(network: NetworkFields) -> Iterator[str]:
    """A bus that is not declared, and that one element alone names, may be a slip even if no load is lost by it."""
    typed, count = bus_mentions(network)[0], len(network.buses)
    if set(typed[:count]).issuperset(typed[count:]):
        return
    declared, names = {bus.name.casefold() for bus in network.buses}, BusNumbers(network).names
    undeclared = names[len(network.buses) :]
    mostly_declared = len(undeclared) * 4 <= len(declared)
    if not undeclared or (len(names) > _MAX_TYPED_BUSES and not mostly_declared):
        return
    naming = defaultdict(list)
    for element in (element for field in ELEMENT_FIELDS for element in getattr(network, field)):
        for name in set(map(str.casefold, element.bus_names())) - declared:
            naming[name].append(element)
    strays = [(name, naming[name.casefold()][0]) for name in undeclared if len(naming[name.casefold()]) == 1]
    # A tertiary winding often feeds nothing, and those of like units have like names.
    strays = [(name, element) for name, element in strays if name not in element.bus_names()[2:]]
    has_other_supply = len(network.sources) + len(network.machines) > 1
    warnings = (
        f'{element.place}: bus "{name}" is not declared, and nothing else names it.'
        + did_you_mean(name, (other for other in names if other != name))
        for name, element in strays[:_MAX_STRAYS_COMPARED]
        if mostly_declared or (element.kind == "source" and has_other_supply) or _has_near_twin(name, names)
    )
    yield from itertools.islice(warnings, _MAX_OF_A_KIND)


def _has_near_twin(name: str, names: Sequence[str]) -> bool:
    """Whether another name has the same numbers, and the same letters but for one more, one less, or their order."""

    def parts(text: str) -> tuple[list[str], Counter[str]]:
        return re.findall(r"\d+", text), Counter(filter(str.isalpha, text.casefold()))

    numbers, letters = parts(name)
    others = (parts(other) for other in names if other != name and abs(len(other) - len(name)) <= 1)
    return letters.total() >= _MIN_LETTERS and any(
        numbers == other_numbers and ((letters - other) + (other - letters)).total() <= 1
        for other_numbers, other in others
    )
