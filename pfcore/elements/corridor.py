"""Sections of different lines that share their poles."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pfcore.elements.line import Construction, Line
from pfcore.problems import Place, Problem

_SAME_LENGTH = 1e-9


class CorridorCircuit(NamedTuple):
    """One line's section in a corridor."""

    line: Line
    section: Construction
    line_position: int
    section_position: int

    @property
    def place(self) -> str:
        return self.line._section_place(self.section_position)

    def placed(self, problem: str, field: str | None = None) -> Problem:
        return section_problem(self.line, self.section_position, problem, field)


def section_problem(line: Line, position: int, problem: str, field: str | None = None) -> Problem:
    """A problem of one section of a line, counted from 0."""
    if line.sections:
        return line.placed_problem(problem, field, Place("section", None, position))
    return line.placed_problem(problem, field)


def corridors(lines: Iterable[tuple[int, Line]]) -> list[list[CorridorCircuit]]:
    """The circuits of each corridor, from lines and their places in the network."""
    by_name = defaultdict(list)
    for line_position, line in lines:
        for position, section in enumerate(line.all_sections):
            if section.corridor is not None:
                by_name[section.corridor.casefold()].append(CorridorCircuit(line, section, line_position, position))
    return list(by_name.values())


def is_opposite(circuit: CorridorCircuit, first: CorridorCircuit) -> bool | None:
    """Whether the circuit runs against the first of its corridor; None if nothing tells."""
    if circuit is first:
        return False
    if circuit.section.opposite is not None:
        return circuit.section.opposite != bool(first.section.opposite)
    (start, end), (first_start, first_end) = ([bus.casefold() for bus in c.line.bus_names()] for c in (circuit, first))
    along, against = start == first_start or end == first_end, start == first_end or end == first_start
    return None if along == against or circuit.line is first.line else against


def corridor_problems(circuits: list[CorridorCircuit]) -> Iterator[Problem]:
    """What keeps these circuits from sharing their towers."""
    first = circuits[0]
    taken = set(first.section.positions or ())
    for circuit in circuits[1:]:
        for field, cause in _disagreements(circuit, first, taken):
            yield circuit.placed(f'in corridor "{circuit.section.corridor}" {cause}', field)
        taken.update(circuit.section.positions or ())


def _disagreements(circuit: CorridorCircuit, first: CorridorCircuit, taken: set[int]) -> Iterator[tuple[str, str]]:
    section = circuit.section
    if _structure(section) != _structure(first.section):
        yield "pole" if section.pole else "line_type", f"it must have the same pole or line type as {first.place}"
    if abs((section.length_km or 0) - (first.section.length_km or 0)) > _SAME_LENGTH:
        yield "length_km", f"it must be as long as {first.place}. Start a new section where a line leaves the corridor"
    for field in ("capacitance", "distributed", "earth_resistivity_ohm_m"):
        if getattr(circuit.line, field) != getattr(first.line, field):
            yield field, f'it must have the same "{field}" as {first.place}'
    if shared := sorted(taken.intersection(section.positions or ())):
        yield "positions", f"positions {shared} are taken by another circuit"
    if is_opposite(circuit, first) is None:
        yield "opposite", f'the buses do not tell whether it runs with {first.place} or against it. Give "opposite"'


def _structure(section: Construction) -> tuple[str, str]:
    return (section.pole or "").casefold(), (section.line_type or "").casefold()
