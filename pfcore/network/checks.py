"""The problems that lie between a network's records."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from pfcore.elements.banks import Bank
from pfcore.elements.base import PHASES, Series
from pfcore.elements.controls import CapacitorControl, TapRegulator
from pfcore.elements.corridor import corridor_problems, corridors
from pfcore.elements.kinds import ELEMENT_FIELDS
from pfcore.elements.line import STYLE_FIELDS
from pfcore.elements.transformer import Transformer
from pfcore.errors import InputError, did_you_mean, listed
from pfcore.network.columns import column_problems, match_columns
from pfcore.network.names import RECORD_FIELDS, BusNumbers, Directory
from pfcore.profile import Profile

if TYPE_CHECKING:
    from pfcore.network.network import Network

MAX_BUSES = 5_000_000
MAX_ELEMENTS = 20_000_000

# A hint compares a name with thousands of others.
_MAX_HINTS = 50


def network_problems(network: "Network") -> Iterator[str]:
    count = sum(len(getattr(network, field)) for field in ELEMENT_FIELDS)
    if count > MAX_ELEMENTS or len(network.buses) > MAX_BUSES:
        yield f"the network is over the limit of {MAX_BUSES:,} buses and {MAX_ELEMENTS:,} elements"
        return
    directory = Directory(network)
    yield from _duplicates(network)
    yield from _unknown_buses(network)
    yield from _line_problems(network)
    yield from _control_problems(network, directory)
    if network.profile is not None:
        yield from _profile_problems(network, network.profile)
    for variant in network.variants:
        for reference, fields in variant.changes.items():
            try:
                if reference == "network":
                    _check_network_changes(type(network), fields)
                else:
                    field, position = directory.find(reference)
                    getattr(network, field)[position].updated(**fields)
            except InputError as error:
                yield from (f"{variant._place}: {problem}" for problem in error.problems)


def _check_network_changes(kind: type["Network"], fields: Mapping[str, Any]) -> None:
    if fixed := [field for field in fields if field == "profile" or field in RECORD_FIELDS.values()]:
        raise InputError(f"it can change the network's settings and each element's fields, but not {listed(fixed)}")
    kind._validated({"frequency_hz": 50.0, **fields})


def _duplicates(network: "Network") -> Iterator[str]:
    groups = {field: getattr(network, field) for field in RECORD_FIELDS.values() if field != "cables"}
    groups["conductors"] += network.cables
    for records in groups.values():
        names = [record.name.casefold() for record in records]
        if len(set(names)) < len(names):
            counts = Counter(names)
            for name, record in dict(zip(names, records, strict=True)).items():
                if counts[name] > 1:
                    yield f"{record._place}: the name is used {counts[name]} times (letter case does not count)"


def _unknown_buses(network: "Network") -> Iterator[str]:
    numbers, problems = BusNumbers(network), 0
    known = set(map(str.casefold, numbers))
    for field, kind in ELEMENT_FIELDS.items():
        for element in () if kind._makes_buses else getattr(network, field):
            for bus in element._bus_names():
                if bus not in numbers and bus.casefold() not in known:
                    problems += 1
                    hint = did_you_mean(bus, numbers.names) if problems <= _MAX_HINTS else ""
                    yield f'{element._place}: bus "{bus}" does not exist.{hint}'
                    break


def _line_problems(network: "Network") -> Iterator[str]:
    library = network._library()
    conductors = [conductor.name for conductor in (*network.conductors, *network.cables)]
    for pole in network.poles:
        for wire in pole.earth_wires:
            if wire.conductor.casefold() not in map(str.casefold, conductors):
                hint = did_you_mean(wire.conductor, conductors)
                yield f'{pole._place}: conductor "{wire.conductor}" does not exist.{hint}'

    def problems_of(circuits: Any) -> tuple[str, ...]:
        try:
            constants = library.constants(circuits)
        except InputError as error:
            return error.problems
        return () if np.isfinite(constants.z_ohm_per_km).all() else ("its impedance is too large to compute",)

    known: dict[Any, list[tuple[int, str]]] = {}
    shared = []
    for position, (line, style) in enumerate(
        zip(network.lines, map(attrgetter(*STYLE_FIELDS), network.lines), strict=True)
    ):
        if line.z1_ohm is not None or line.z0_ohm is not None or line.b1_us is not None:
            style = position
        if (problems := known.get(style)) is None:
            sections = enumerate(line._sections)
            problems = known[style] = [
                (k, problem) for k, section in sections for problem in problems_of([(line, section)])
            ]
        for section, problem in problems:
            yield f"{line._section_place(section)}: {problem}"
        if not problems and (line.sections or line.corridor):
            shared.append((position, line))
    for circuits in corridors(shared):
        together = list(corridor_problems(circuits))
        yield from together or (f"{circuits[0].place}: {problem}" for problem in problems_of([c[:2] for c in circuits]))


def _control_problems(network: "Network", directory: Directory) -> Iterator[str]:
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
            yield from (f"{control._place}: {problem}" for problem in error.problems)
            continue
        is_sole = isinstance(control, TapRegulator) and control.in_service
        if is_sole and claimed.setdefault(target, control._place) != control._place:
            yield f"{control._place}: it acts on the same {target[0]} as {claimed[target]}"


def _regulated(regulator: TapRegulator, network: "Network", directory: Directory) -> tuple[Any, ...]:
    transformer = network.transformers[directory.find(regulator.transformer, "transformer").position]
    windings = transformer._windings
    if max(regulator.winding, regulator.tap_winding or 0) > len(windings):
        raise InputError(f"{transformer._place} has only {len(windings)} windings")
    _check_phase(regulator.phase, len(windings[0]._wiring.pairs), transformer._place)
    if regulator.bus:
        _check_missing_nodes(regulator, windings[regulator.winding - 1]._wiring.pairs, network)
    return "winding", transformer.name, regulator.tap_winding or regulator.winding


def _check_missing_nodes(regulator: TapRegulator, coils: Sequence[tuple[int, int]], network: "Network") -> None:
    """A remote bus that lacks the sensed phase would read as dead."""
    sensed = coils[regulator.phase - 1 : regulator.phase] if isinstance(regulator.phase, int) else coils
    wanted = set(PHASES).intersection(regulator.bus_nodes or itertools.chain(*sensed))
    bus, present = str(regulator.bus).casefold(), set[int]()
    for field, kind in ELEMENT_FIELDS.items():
        for element in getattr(network, field) if kind._makes_buses else ():
            if bus in map(str.casefold, element._bus_names()):
                present.update(*(nodes for name, nodes in element._terminals() if name.casefold() == bus))
    if present and not wanted <= present:
        raise InputError(f'bus "{regulator.bus}" has no node {min(wanted - present)} for it to sense')


def _switched(control: CapacitorControl, network: "Network", directory: Directory) -> tuple[Any, ...]:
    capacitor = monitored = network.capacitors[directory.find(control.capacitor, "capacitor").position]
    if control.element is not None:
        field, position = directory.find(control.element)
        monitored = getattr(network, field)[position]
    if not isinstance(monitored, Series | Transformer | Bank):
        raise InputError(f"it cannot measure at {monitored._place}: name a line, transformer, switch or bank")
    terminals = monitored._terminals()
    if control.terminal > len(terminals):
        raise InputError(f"{monitored._place} has only {len(terminals)} terminals")
    _check_phase(control.phase, len(terminals[control.terminal - 1][1]), monitored._place)
    return "capacitor", capacitor.name


def _check_phase(phase: int | str, count: int, place: str) -> None:
    if isinstance(phase, int) and phase > count:
        raise InputError(f'"phase" is {phase}, but {place} has only {count}')


def _profile_problems(network: "Network", profile: Profile) -> Iterator[str]:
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
