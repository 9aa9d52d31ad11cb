"""What a case says of its lines, and finding the line that a row of a schedule means."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

from pfcore.compile.network import compile_network
from pfcore.elements.base import PHASES
from pfcore.elements.corridor import corridors
from pfcore.elements.line import Line
from pfcore.elements.line_library import LineLibrary
from pfcore.errors import InputError, did_you_mean, listed, without_warnings
from pfcore.lines.totals import positive_sequence, zero_sequence
from pfcore.network import Network
from pfcore.network.assumption import assumed_names
from pfcore.network.names import BusNumbers
from pfcore.problems import Problem

# Overhead lines have a surge impedance of 200 to 500 ohm, and cables one of 20 to 70.
_CABLE_SURGE_OHM = 120.0


class Totals(NamedTuple):
    """Of a whole three-phase line."""

    z1_ohm: complex
    z0_ohm: complex
    b1_us: float


def totals_of(line: Line, library: LineLibrary, *, of_towers: bool = False) -> Totals:
    """`of_towers` gives those of the construction alone, without the values that the line keeps from a case."""
    constants_of = library.own_constants if of_towers else library.constants
    parts = [(constants_of([(line, section)]), section.length_km or 0.0) for section in line.all_sections]
    z_ohm: Any = sum(each.z_ohm_per_km * km for each, km in parts)
    y_siemens: Any = sum(each.y_siemens_per_km * km for each, km in parts)
    return Totals(positive_sequence(z_ohm), zero_sequence(z_ohm), 1e6 * positive_sequence(y_siemens).imag)


def has_towers(line: Line) -> bool:
    return all(section.pole for section in line.all_sections)


class CaseLines:
    def __init__(self, net: Network) -> None:
        self.net = net
        self.library = net.line_library()
        self.lines = [line for line in net.lines if sorted(line.nodes) == list(PHASES)]
        """Those that a schedule can describe."""
        self._by_name = {line.name.casefold(): line for line in net.lines}
        self._buses = BusNumbers(net)
        self._between: dict[frozenset[int], list[Line]] = defaultdict(list)
        for line in net.lines:
            self._between[frozenset(self._ends(line))].append(line)
        self._without_length = assumed_names(net, "line_length")
        self._without_z0 = assumed_names(net, "line_z0")
        self._without_kv = {name.casefold() for name in assumed_names(net, "bus_kv")}
        self._matrix_types = {each.name.casefold() for each in net.line_types if each.size is not None}

    def totals(self, line: Line) -> Totals:
        return totals_of(line, self.library)

    def length_km(self, line: Line) -> float | None:
        return None if line.name in self._without_length else line.whole_length_km or None

    def has_z0(self, line: Line) -> bool:
        return line.name not in self._without_z0 and (not has_towers(line) or line.z0_ohm is not None)

    def kv(self, line: Line) -> float | None:
        """None if the case does not state it."""
        if line.from_bus.casefold() in self._without_kv:
            return None
        return self._bus_kv[self._buses[line.from_bus]]

    @cached_property
    def _bus_kv(self) -> list[float]:
        if len(self.net.buses) == len(self._buses.names) and all(bus.kv for bus in self.net.buses):
            return [bus.kv or 0.0 for bus in self.net.buses]
        with without_warnings():
            return compile_network(self.net).bus_kv.tolist()

    def label(self, bus: str) -> str | None:
        number = self._buses[bus]
        return self.net.buses[number].label if number < len(self.net.buses) else None

    def circuit(self, line: Line) -> str | None:
        """As the case gives it, or else the end of a name such as "101-102-1"."""
        if line.circuit is not None:
            return line.circuit
        prefix = f"{line.from_bus}-{line.to_bus}-"
        return line.name[len(prefix) :] if line.name.startswith(prefix) else None

    @cached_property
    def coupled_to(self) -> Mapping[str, list[str]]:
        """For each line that the case couples to others, their names."""
        partners: dict[str, list[str]] = defaultdict(list)
        for circuits in corridors(enumerate(self.net.lines)):
            for one in circuits:
                partners[one.line.name] += [other.line.name for other in circuits if other.line is not one.line]
        return {name: list(dict.fromkeys(others)) for name, others in partners.items() if others}

    def why_no_default(self, line: Line) -> str | None:
        """What a line is, if the typical tower of its voltage level must not be put under it."""
        if line.category in ("cable", "equivalent"):
            return line.category
        if has_towers(line):
            return "on its own towers"
        if any(section.transposed for section in line.all_sections):
            return "transposed"
        is_matrix = any(str(section.line_type).casefold() in self._matrix_types for section in line.all_sections)
        if is_matrix and line.name not in self._taken_as_transposed:
            return "given by its phase matrices"
        z1_ohm, _, b1_us = self.totals(line)
        if z1_ohm.imag <= 0 or z1_ohm.real < 0:
            return "equivalent"
        if line.category is None and z1_ohm.imag < 1e-6 * b1_us * _CABLE_SURGE_OHM**2:
            return "cable, by its charging"
        return None

    @cached_property
    def _taken_as_transposed(self) -> set[str]:
        return assumed_names(self.net, "line_transposed")

    def find(self, key: Mapping[str, Any]) -> tuple[Line, bool]:
        """The line that these cells name, and whether they give its buses the other way round."""
        name = key.get("line")
        ends = [self._bus(key[column], column) if column in key else None for column in ("from_bus", "to_bus")]
        if name is None:
            line = self._by_buses(ends, key.get("circuit"))
        elif (named := self._by_name.get(name.casefold())) is not None:
            line = named
        elif (named := self._by_reversed_name.get(name.casefold())) is not None:
            line = named
            ends = ends if ends != [None, None] else list(self._ends(line)[::-1])
        else:
            hint = did_you_mean(name, (each.name for each in self.net.lines))
            raise InputError(Problem(f'the case has no line "{name}".{hint}', "line"))
        if sorted(line.nodes) != list(PHASES):
            raise InputError(Problem(f'line "{line.name}" is not of three phases without a neutral', "line"))
        for is_reversed, own in ((False, self._ends(line)), (True, self._ends(line)[::-1])):
            if all(given in (None, bus) for given, bus in zip(ends, own, strict=True)):
                return line, is_reversed
        raise InputError(Problem(f'line "{line.name}" runs from "{line.from_bus}" to "{line.to_bus}"', "from_bus"))

    @cached_property
    def _by_reversed_name(self) -> dict[str, Line]:
        numbered = (line for line in self.net.lines if line.name.startswith(f"{line.from_bus}-{line.to_bus}-"))
        return {f"{line.to_bus}-{line.from_bus}-{self.circuit(line)}".casefold(): line for line in numbered}

    def _ends(self, line: Line) -> tuple[int, int]:
        return self._buses[line.from_bus], self._buses[line.to_bus]

    def _bus(self, name: str, column: str) -> int:
        try:
            return self._buses[name]
        except KeyError:
            hint = did_you_mean(name, self._buses.names)
            raise InputError(Problem(f'the case has no bus "{name}".{hint}', column)) from None

    def _by_buses(self, ends: list[int | None], circuit: str | None) -> Line:
        if None in ends:
            raise InputError(Problem('give the "line", or both "from_bus" and "to_bus"', "line"))
        between = self._between.get(frozenset(end for end in ends if end is not None), [])
        found = between
        if circuit is not None:
            ids = [self.circuit(line) or str(count) for count, line in enumerate(between, 1)]
            found = [line for line, own in zip(between, ids, strict=True) if _same_id(own, circuit)]
        if len(found) == 1:
            return found[0]
        if not between:
            raise InputError(Problem("the case has no line between these buses", "to_bus"))
        cause = "several lines fit" if found else f'there is no circuit "{circuit}"'
        names = listed(line.name for line in between)
        raise InputError(Problem(f'{cause}: between these buses run {names}. Give the "circuit" or "line"', "circuit"))


def _same_id(one: str, other: str) -> bool:
    """A spreadsheet makes 1 of "01"."""
    return one.strip().casefold().lstrip("0") == other.strip("' ").casefold().lstrip("0")
