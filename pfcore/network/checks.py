"""The problems that lie between a network's records."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from pfcore.elements.banks import Bank
from pfcore.elements.base import PHASES, Element, Series, Shunt
from pfcore.elements.controls import CapacitorControl, TapRegulator
from pfcore.elements.corridor import corridor_problems, corridors, section_problem
from pfcore.elements.kinds import ELEMENT_FIELDS
from pfcore.elements.line import STYLE_FIELDS, STYLE_FIELDS_WITH_TOTALS, TOTAL_FIELDS
from pfcore.elements.transformer import Transformer
from pfcore.errors import InputError, did_you_mean, listed, unknown_reference
from pfcore.network.columns import column_problems, match_columns
from pfcore.network.fields import NetworkFields
from pfcore.network.names import RECORD_FIELDS, Address, BusNumbers, Directory, bus_mentions
from pfcore.problems import Problem
from pfcore.profile import Profile
from pfcore.record import Record
from pfcore.record_columns import RecordColumns

MAX_BUSES = 5_000_000
MAX_ELEMENTS = 20_000_000

# A hint compares a name with thousands of others.
_MAX_HINTS = 50


def network_problems(network: NetworkFields, revalued: Collection[Address] = ()) -> Iterator[str]:
    """`revalued` are the only elements to have changed in a valid network, and they keep their names and buses."""
    count = sum(len(getattr(network, field)) for field in ELEMENT_FIELDS)
    if count > MAX_ELEMENTS or len(network.buses) > MAX_BUSES:
        yield f"the network is over the limit of {MAX_BUSES:,} buses and {MAX_ELEMENTS:,} elements"
        return
    directory = Directory(network)
    if revalued:
        yield from _line_problems(network, _lines_affected(network, revalued))
    else:
        yield from _duplicates(network, directory)
        yield from _unknown_buses(network)
        yield from _earth_wire_problems(network)
        yield from _line_problems(network, range(len(network.lines)))
    yield from _control_problems(network, directory)
    yield from _storage_control_problems(network, directory)
    if network.profile is not None:
        yield from _profile_problems(network, network.profile)
    yield from _variant_problems(network, directory)


def _variant_problems(network: NetworkFields, directory: Directory) -> Iterator[Problem]:
    for variant in network.variants:
        for reference, fields in variant.changes.items():
            try:
                if reference == "network":
                    _check_network_changes(type(network), fields)
                else:
                    field, position = directory.find(reference)
                    getattr(network, field)[position].updated(**fields)
            except InputError as error:
                yield from map(variant._brought, error.details)


def _check_network_changes(kind: type[NetworkFields], fields: Mapping[str, Any]) -> None:
    if fixed := [field for field in fields if field == "profile" or field in RECORD_FIELDS.values()]:
        raise InputError(f"it can change the network's settings and each element's fields, but not {listed(fixed)}")
    kind.validated({"frequency_hz": 50.0, **fields})


def _duplicates(network: NetworkFields, directory: Directory) -> Iterator[str]:
    groups = {field: getattr(network, field) for field in RECORD_FIELDS.values() if field != "cables"}
    groups["conductors"] += network.cables
    for field, records in groups.items():
        if len(directory.positions(field)) < len(records):
            names = [record.name.casefold() for record in records]
            counts = Counter(names)
            for name, record in dict(zip(names, records, strict=True)).items():
                if counts[name] > 1:
                    cause = f"the name is used {counts[name]} times (letter case does not count)"
                    yield record.placed_problem(Problem(cause, "name", "duplicate"))


def _unknown_buses(network: NetworkFields) -> Iterator[str]:
    users = [getattr(network, field) for field, kind in ELEMENT_FIELDS.items() if not kind.makes_buses]
    unknown = set(itertools.chain.from_iterable(map(_buses_needed, filter(None, users))))
    unknown.difference_update(map(attrgetter("name"), network.buses))
    if unknown:
        unknown.difference_update(bus_mentions(network)[0])
    if not unknown:
        return
    numbers, problems = BusNumbers(network), 0
    known = set(map(str.casefold, numbers))
    for element in itertools.chain.from_iterable(users):
        for bus in element.bus_names() + element.sensed_buses():
            if bus.casefold() not in known:
                problems += 1
                hints = numbers.names if problems <= _MAX_HINTS else ()
                yield element.placed_problem(unknown_reference("bus", bus, hints), _field_holding(element, bus))
                break


def _buses_needed(elements: Sequence[Element]) -> Iterator[str]:
    """Those that these elements of one kind are on, or sense."""
    kind = type(elements[0])
    if kind.bus_names is Shunt.bus_names and kind.sensed_buses is Element.sensed_buses:
        return map(attrgetter("bus"), elements)
    return itertools.chain.from_iterable(each.bus_names() + each.sensed_buses() for each in elements)


def _field_holding(record: Record, name: str | None) -> str | None:
    """The field in which a record refers to this name."""
    return next((field for field, value in vars(record).items() if field != "name" and name and value == name), None)


def _earth_wire_problems(network: NetworkFields) -> Iterator[Problem]:
    conductors = [conductor.name for conductor in (*network.conductors, *network.cables)]
    known = set(map(str.casefold, conductors))
    for pole in network.poles:
        for wire in pole.earth_wires:
            if wire.conductor.casefold() not in known:
                yield pole.placed_problem(unknown_reference("conductor", wire.conductor, conductors), "earth_wires")


def _lines_affected(network: NetworkFields, revalued: Collection[Address]) -> list[int]:
    """The lines that changed or, if any of them is in a corridor, all that may share it."""
    changed = sorted(address.position for address in revalued if address.field == "lines")
    if any(section.corridor for position in changed for section in network.lines[position].all_sections):
        return sorted({*changed, *(k for k, line in enumerate(network.lines) if line.corridor or line.sections)})
    return changed


def _line_problems(network: NetworkFields, positions: Sequence[int]) -> Iterator[Problem]:
    """Whether the constants of these lines can be computed, each alone and then together in their corridors."""
    if not positions:
        return
    library = network.line_library()

    def problems_of(circuits: Any) -> tuple[str, ...]:
        try:
            constants = library.constants(circuits)
        except InputError as error:
            return error.details
        return () if np.isfinite(constants.z_ohm_per_km).all() else ("its impedance is too large to compute",)

    lines = RecordColumns([network.lines[position] for position in positions])
    has_totals = any(map(lines.is_given, TOTAL_FIELDS))
    styles, style_of = lines.unique_by(*(STYLE_FIELDS_WITH_TOTALS if has_totals else STYLE_FIELDS))
    found: dict[int, list[tuple[int, str]]] = {}
    for style, line in enumerate(styles):
        if not library.is_plain(line):
            sections = enumerate(line.all_sections)
            problems = [(k, problem) for k, section in sections for problem in problems_of([(line, section)])]
            if problems or line.sections or line.corridor:
                found[style] = problems
    shared = []
    for k in np.flatnonzero(np.isin(style_of, list(found))).tolist():
        line, problems = lines.records[k], found[style_of[k]]
        yield from (section_problem(line, section, problem) for section, problem in problems)
        if not problems:
            shared.append((positions[k], line))
    for circuits in corridors(shared):
        together = list(corridor_problems(circuits))
        yield from together or map(circuits[0].placed, problems_of([circuit[:2] for circuit in circuits]))


def _control_problems(network: NetworkFields, directory: Directory) -> Iterator[str]:
    claimed: dict[Any, str] = {}
    controls: list[TapRegulator | CapacitorControl] = [*network.tap_regulators, *network.capacitor_controls]
    for control in controls:
        try:
            target = (
                _regulated(control, network, directory)
                if isinstance(control, TapRegulator)
                else _switched(control, network, directory)
            )
        except InputError as error:
            yield from (
                control.placed_problem(problem, _field_holding(control, problem.reference)) for problem in error.details
            )
            continue
        is_sole = isinstance(control, TapRegulator) and control.in_service
        if is_sole and claimed.setdefault(target, control.place) != control.place:
            yield control.placed_problem(f"it acts on the same {target[0]} as {claimed[target]}", "transformer")


def _storage_control_problems(network: NetworkFields, directory: Directory) -> Iterator[str]:
    claimed: dict[int, str] = {}
    for control in network.storage_controls:
        field = "storage"
        try:
            for position in [directory.find(name, "storage").position for name in control.storage]:
                battery = network.storage[position]
                if not np.isfinite(battery.range_mw).all():
                    raise InputError(f'{battery.place} needs "rating_mva", or "p_max_mw" and "p_min_mw"')
                if control.in_service and position in claimed:
                    raise InputError(f"{battery.place} is already under {claimed[position]}")
                if control.in_service:
                    claimed[position] = control.place
            field = "element"
            kind, position = directory.find(control.element)
            if not isinstance(monitored := getattr(network, kind)[position], Series | Transformer):
                raise InputError(f"it cannot measure at {monitored.place}: name a line, transformer or switch")
            field, terminals = "terminal", monitored.terminals()
            if control.terminal > len(terminals):
                raise InputError(f"{monitored.place} has only {len(terminals)} terminals")
            field = "phase"
            if isinstance(control.phase, int) and control.phase not in terminals[control.terminal - 1][1]:
                raise InputError(f"{monitored.place} is not on phase {control.phase}")
        except InputError as error:
            yield from (control.placed_problem(problem, field) for problem in error.details)


def _regulated(regulator: TapRegulator, network: NetworkFields, directory: Directory) -> tuple[Any, ...]:
    transformer = network.transformers[directory.find(regulator.transformer, "transformer").position]
    windings = transformer.wired_windings
    if max(regulator.winding, regulator.tap_winding or 0) > len(windings):
        raise InputError(Problem(f"{transformer.place} has only {len(windings)} windings", "winding", "inconsistent"))
    _check_phase(regulator.phase, len(windings[0].wiring.pairs), transformer.place)
    if regulator.bus:
        _check_missing_nodes(regulator, windings[regulator.winding - 1].wiring.pairs, network)
    return "winding", transformer.name, regulator.tap_winding or regulator.winding


def _check_missing_nodes(regulator: TapRegulator, coils: Sequence[tuple[int, int]], network: NetworkFields) -> None:
    """A remote bus that lacks the sensed phase would read as dead."""
    sensed = coils[regulator.phase - 1 : regulator.phase] if isinstance(regulator.phase, int) else coils
    wanted = set(PHASES).intersection(regulator.bus_nodes or itertools.chain(*sensed))
    bus, present = str(regulator.bus).casefold(), set[int]()
    for field, kind in ELEMENT_FIELDS.items():
        for element in getattr(network, field) if kind.makes_buses else ():
            if bus in map(str.casefold, element.bus_names()):
                present.update(*(nodes for name, nodes in element.terminals() if name.casefold() == bus))
    if present and not wanted <= present:
        cause = f'bus "{regulator.bus}" has no node {min(wanted - present)} for it to sense'
        raise InputError(Problem(cause, "bus", "inconsistent"))


def _switched(control: CapacitorControl, network: NetworkFields, directory: Directory) -> tuple[Any, ...]:
    capacitor = monitored = network.capacitors[directory.find(control.capacitor, "capacitor").position]
    if control.element is not None:
        field, position = directory.find(control.element)
        monitored = getattr(network, field)[position]
    if not isinstance(monitored, Series | Transformer | Bank):
        cause = f"it cannot measure at {monitored.place}: name a line, transformer, switch or bank"
        raise InputError(Problem(cause, "element"))
    terminals = monitored.terminals()
    if control.terminal > len(terminals):
        raise InputError(Problem(f"{monitored.place} has only {len(terminals)} terminals", "terminal", "inconsistent"))
    _check_phase(control.phase, len(terminals[control.terminal - 1][1]), monitored.place)
    return "capacitor", capacitor.name


def _check_phase(phase: int | str, count: int, place: str) -> None:
    if isinstance(phase, int) and phase > count:
        raise InputError(Problem(f'"phase" is {phase}, but {place} has only {count}', "phase", "inconsistent"))


def _profile_problems(network: NetworkFields, profile: Profile) -> Iterator[str]:
    from pfcore.tables.steps import reversals

    if next(reversals(profile.index), None):
        yield "profile: its steps are out of order. Sort them, with DataFrame.sort_index"
    names = profile.columns
    if not names:
        yield "profile: it has no columns"
    columns = match_columns(network, names)
    yield from column_problems(columns, names)
    for shape in columns.missing_shapes:
        yield f'profile: there is no column for the shape "{shape}".{did_you_mean(shape, names)}'
