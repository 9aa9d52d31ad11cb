"""A route: a chain of lines, along which the phases may change their places."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pfcore.arrays import FloatArray
from pfcore.elements.base import PHASES
from pfcore.elements.corridor import corridors, is_opposite
from pfcore.elements.line import CONSTRUCTION_FIELDS, Construction, Line, Section
from pfcore.errors import InputError, without_warnings
from pfcore.network import Network
from pfcore.network.names import Address, Directory, as_names
from pfcore.phase_names import ORDERS, PhaseNames, spelt
from pfcore.studies.verdicts.caveats import sequence_lines

SAME_KM = 1e-6


class Stretch(NamedTuple):
    """One section of a line, and where it lies along the route."""

    line: int
    """The line's position in the network."""
    section: int
    start_km: float
    end_km: float
    has_order: bool
    """False if it is transposed or its phasing is unknown, so that there is nothing to change."""


class Layout(NamedTuple):
    """Structures at these km along the route, and before, between and after them these of `ORDERS`.

    An order gives the phases that the conductors now on a, b and c come to carry, so the first is as built.
    """

    km: tuple[float, ...]
    orders: tuple[int, ...]

    def order_at(self, km: float) -> int:
        return self.orders[int(np.searchsorted(self.km, km))]


class Route:
    def __init__(self, net: Network, names: str | Iterable[str]) -> None:
        self.net, directory = net, Directory(net)
        if not (given := as_names(names, "route")):
            raise InputError('"route" is empty')
        self.positions = [directory.find(name, "line").position for name in given]
        self.lines = [net.lines[position] for position in self.positions]
        if problems := list(_line_problems(self.lines)):
            raise InputError(problems)
        self.buses = _buses_along(self.lines)
        """Its two ends, and the tees between them."""
        self.is_reversed = [
            line.from_bus.casefold() != bus.casefold() for line, bus in zip(self.lines, self.buses, strict=False)
        ]
        self.bus_km: FloatArray = np.cumsum([0.0, *(line.whole_length_km for line in self.lines)])
        self.length_km = float(self.bus_km[-1])
        self.stretches = list(self._stretches())
        only_sequence = set(sequence_lines(net).names)
        if all(line.name in only_sequence and len(line.all_sections) == 1 for line in self.lines) or not any(
            stretch.has_order for stretch in self.stretches
        ):
            raise InputError(
                "the route has no phase order to change: it is transposed, of unknown phasing, or known only by Z1 and "
                'Z0. Give its lines a "pole", a "conductor" and a "phase_order"'
            )

    def _stretches(self) -> Iterator[Stretch]:
        km = 0.0
        for position, line, is_reversed in zip(self.positions, self.lines, self.is_reversed, strict=True):
            for number, section in list(enumerate(line.all_sections))[:: -1 if is_reversed else 1]:
                if section.length_km:
                    yield Stretch(position, number, km, km + section.length_km, not section.is_averaged)
                    km += section.length_km

    def place(self, km: float) -> tuple[int, float]:
        """Which of the route's lines is at this km, and how far that is from its `from_bus`."""
        k = int(np.clip(np.searchsorted(self.bus_km, km) - 1, 0, len(self.lines) - 1))
        return k, round(float(self.bus_km[k + 1] - km if self.is_reversed[k] else km - self.bus_km[k]), 6)

    def km_along(self, k: int, km_from_bus: FloatArray) -> FloatArray:
        return self.bus_km[k + 1] - km_from_bus if self.is_reversed[k] else self.bus_km[k] + km_from_bus

    def reconnected(self, layout: Layout) -> list[tuple[str, int]]:
        """The ends and tees at which the order is not as built, with that order."""
        orders = map(layout.order_at, self.bus_km.tolist())
        return [(bus, order) for bus, order in zip(self.buses, orders, strict=True) if order]

    def network_with(self, layout: Layout) -> Network:
        """A structure divides a section in two, and so those of the other circuits on its towers."""
        lines = list(self.net.lines)
        with without_warnings():
            for km in layout.km:
                k, km_from_bus = self.place(km)
                _divide(lines, self.positions[k], km_from_bus)
            for k, position in enumerate(self.positions):
                lengths = np.array([section.length_km for section in lines[position].all_sections])
                middles = self.km_along(k, np.cumsum(lengths) - lengths / 2)
                for number, (section, km) in enumerate(zip(lines[position].all_sections, middles, strict=True), 1):
                    if (order := layout.order_at(km)) and not section.is_averaged:
                        lines[position] = lines[position].as_rephased(ORDERS[order], number)
            pairs = enumerate(zip(lines, self.net.lines, strict=True))
            changed = {Address("lines", position): new for position, (new, old) in pairs if new is not old}
            return _without_variants_of_divided(self.net, lines).with_records(dict(changed)) if changed else self.net


def change_words(before: int, after: int, names: PhaseNames) -> str:
    """What a structure does, going along the route from one of `ORDERS` to another."""
    pairs = sorted(zip(ORDERS[after], ORDERS[before], strict=True))
    moves = [(spelt(new, names), spelt(old, names)) for new, old in pairs if old != new]
    if len(moves) == 2:
        return "swap {} and {}".format(*moves[0])
    return "roll " + ", ".join(f"{phase} to {place}'s place" for phase, place in moves)


def _line_problems(lines: Sequence[Line]) -> Iterator[str]:
    for number, line in enumerate(lines):
        if line in lines[:number]:
            yield f"{line.place} is in the route twice"
        elif sorted(node for node in line.nodes if node not in (0, 4)) != list(PHASES):
            yield f"{line.place}: a route takes lines of one three-phase circuit, on nodes 1, 2 and 3"
        elif len(lines) > 1 and line.far_nodes != line.nodes:
            yield f'{line.place}: its "to_nodes" rename the phases, so it can only be a route by itself'
        elif not line.whole_length_km:
            yield f"{line.place} has no length"


def _buses_along(lines: Sequence[Line]) -> list[str]:
    first = lines[0]
    onward = {bus.casefold() for line in lines[1:2] for bus in line.bus_names()}
    is_reversed = first.from_bus.casefold() in onward and first.to_bus.casefold() not in onward
    buses = [first.to_bus, first.from_bus] if is_reversed else [first.from_bus, first.to_bus]
    for before, line in itertools.pairwise(lines):
        ends = [bus.casefold() for bus in line.bus_names()]
        if buses[-1].casefold() not in ends:
            raise InputError(
                f'the route is broken: {line.place} does not start or end at "{buses[-1]}", where {before.place} '
                "ends. Give the lines in order"
            )
        buses.append(line.bus_names()[1 - ends.index(buses[-1].casefold())])
    return buses


def _without_variants_of_divided(net: Network, lines: Sequence[Line]) -> Network:
    """A variant that changes how a line is built cannot be applied once that line has other sections."""
    pairs = enumerate(zip(lines, net.lines, strict=True))
    divided = {Address("lines", k) for k, (new, old) in pairs if len(new.all_sections) > len(old.all_sections)}
    directory, built = Directory(net), {"sections", *CONSTRUCTION_FIELDS}

    def rebuilds(name: str, fields: Iterable[str]) -> bool:
        return name != "network" and directory.find(name) in divided and not built.isdisjoint(fields)

    kept = [each for each in net.variants if not any(rebuilds(*change) for change in each.changes.items())]
    return net if len(kept) == len(net.variants) else net.updated(variants=kept)


def _divide(lines: list[Line], position: int, km: float) -> None:
    """Start a new section this far from the line's `from_bus`, unless one starts there."""
    ends = np.cumsum([0.0, *(section.length_km for section in lines[position].all_sections)])
    if np.abs(ends - km).min() <= SAME_KM:
        return
    number = int(np.searchsorted(ends, km)) - 1
    section = lines[position].all_sections[number]
    near_km, far_km = round(float(km - ends[number]), 9), round(float(ends[number + 1] - km), 9)
    if section.corridor is None:
        lines[position] = _with_parts(lines[position], number, [{"length_km": near_km}, {"length_km": far_km}])
        return
    groups = {str(group[0].section.corridor).casefold(): group for group in corridors(enumerate(lines))}
    names = (f"{section.corridor} part {count}" for count in itertools.count(2))
    far_name = next(name for name in names if name.casefold() not in groups)
    circuits = groups[section.corridor.casefold()]
    own = next(each for each in circuits if (each.line_position, each.section_position) == (position, number))
    # From the last, so that a line that is in the corridor twice keeps the numbers of its earlier sections.
    for circuit in reversed(circuits):
        parts: list[dict[str, Any]] = [{"length_km": near_km}, {"length_km": far_km, "corridor": far_name}]
        is_against = is_opposite(circuit, circuits[0]) != is_opposite(own, circuits[0])
        line = lines[circuit.line_position]
        lines[circuit.line_position] = _with_parts(line, circuit.section_position, parts[:: -1 if is_against else 1])


def _with_parts(line: Line, number: int, parts: Sequence[dict[str, Any]]) -> Line:
    """With copies of one section, each with these fields, in its place."""

    def fields_of(section: Construction) -> dict[str, Any]:
        return {name: value for name, value in section.given_fields().items() if name in CONSTRUCTION_FIELDS}

    sections = [Section(**fields_of(section)) for section in line.all_sections]
    sections[number : number + 1] = [sections[number].updated(**part) for part in parts]
    own = {name: value for name, value in line.given_fields().items() if name not in CONSTRUCTION_FIELDS}
    return Line(**{**own, "sections": sections})
