"""Finds the constants of a line's sections from the conductors, poles and line types that they name."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, IntArray
from pfcore.elements.base import PHASES
from pfcore.errors import InputError, unknown_reference, without_warnings
from pfcore.lines.conductors import Cable, Conductor
from pfcore.lines.constants import LineConstants, line_constants
from pfcore.lines.earth import EarthModel
from pfcore.lines.line_types import LineType
from pfcore.lines.poles import Pole
from pfcore.lines.totals import Correction, corrected, correction_for
from pfcore.record import Named

if TYPE_CHECKING:
    from pfcore.elements.line import Construction, Line

_FINITE = 1e300
_SEQUENCE_FIELDS = ("z1_ohm_per_km", "c1_nf_per_km", "z0_ohm_per_km", "c0_nf_per_km")

N = TypeVar("N", bound=Named)
Circuits = Sequence[tuple["Line", "Construction"]]


class LineLibrary:
    """A network's line data, and its settings that bear on them."""

    def __init__(
        self,
        conductors: Iterable[Conductor | Cable],
        poles: Iterable[Pole],
        line_types: Iterable[LineType],
        *,
        frequency_hz: float,
        earth_resistivity_ohm_m: float,
        earth_model: EarthModel,
        line_capacitance: bool,
    ) -> None:
        self._conductors, self._poles, self._line_types = _by_name(conductors), _by_name(poles), _by_name(line_types)
        self._types = list(self._line_types.values())
        self._type_numbers = dict(zip(self._line_types, itertools.count()))
        self._frequency_hz = frequency_hz
        self._earth_resistivity_ohm_m = earth_resistivity_ohm_m
        self._earth_model = earth_model
        self._line_capacitance = line_capacitance
        self._known: dict[Any, LineConstants] = {}

    def pole(self, name: str) -> Pole:
        return self._poles[name.casefold()]

    def has_capacitance(self, line: "Line") -> bool:
        return self._line_capacitance if line.capacitance is None else line.capacitance

    def is_plain(self, line: "Line") -> bool:
        """Whether it takes a type's matrices whole, or its sequence values on three phases, which cannot fail.

        An imported case has a type for each line, and making all their matrices would be a third of reading it.
        """
        line_type = self._line_types.get(line.line_type.casefold()) if line.line_type else None
        if line_type is None or line.positions or line.has_totals:
            return False
        if (r := line_type.r_ohm_per_km) and (x := line_type.x_ohm_per_km):
            return len(r) == len(line.nodes) and sum(map(abs, itertools.chain(*r, *x))) < _FINITE
        z1, z0 = line_type.z1_ohm_per_km or 0j, line_type.z0_ohm_per_km or 0j
        return line.nodes == PHASES and abs(z1.real) + abs(z1.imag) + abs(z0.real) + abs(z0.imag) < _FINITE

    def constants(self, circuits: Circuits) -> LineConstants:
        """Of one section, or of several on the same poles: a row for each conductor, in the order of the lines' nodes.

        An `InputError` does not say which line is at fault.
        """
        constants = self.own_constants(circuits)
        if not any(line.has_totals for line, _ in circuits):
            return constants
        starts = itertools.accumulate((len(line.nodes) for line, _ in circuits), initial=0)
        corrections = {start: self._correction(*circuit) for start, circuit in zip(starts, circuits, strict=False)}
        return corrected(constants, {start: each for start, each in corrections.items() if each is not None})

    def type_numbers(self, names: Sequence[str | None]) -> IntArray:
        """The place of each of these among the line types, or -1."""
        number_of = {name: self._type_numbers.get(name.casefold(), -1) if name else -1 for name in set(names)}
        if len(number_of) == 1:
            return np.full(len(names), number_of[names[0]])
        return np.fromiter(map(number_of.__getitem__, names), np.int64, len(names))

    def has_sequence_values(self, type_numbers: IntArray) -> BoolArray:
        return np.array([*(each.z1_ohm_per_km is not None for each in self._types), False])[type_numbers]

    def sequence_matrices(self, type_numbers: IntArray, size: int) -> tuple[ComplexArray, ComplexArray]:
        """The series impedances and shunt admittances of these types, all at once.

        They are as `LineType.constants` gives them: mutual terms of (Z0 - Z1) / 3, and self terms of Z1 more.
        """
        types = list(map(vars, map(self._types.__getitem__, type_numbers.tolist())))
        values = [[each[field] or 0 for each in types] for field in _SEQUENCE_FIELDS]
        positive, zero = np.array(values, complex).reshape(2, 2, -1, 1)
        matrices = np.repeat((zero - positive) / 3, size * size, axis=2)
        matrices[..., :: size + 1] += positive
        z, c_nf = matrices.reshape(2, -1, size, size)
        return z, 2e-9j * math.pi * self._frequency_hz * c_nf

    def _correction(self, line: "Line", section: "Construction") -> Correction | None:
        if not line.has_totals:
            return None
        parts = [(self.own_constants([(line, each)]), each.length_km or 0.0) for each in line.all_sections]
        own = self.own_constants([(line, section)])
        return correction_for(own, parts, z1_ohm=line.z1_ohm, z0_ohm=line.z0_ohm, b1_us=line.b1_us)

    def own_constants(self, circuits: Circuits) -> LineConstants:
        """As `constants`, from the construction alone: whatever totals the lines give are left aside."""
        line, section = circuits[0]
        positions = [position for each, part in circuits for position in each.conductor_positions(part)]
        wires = [
            part.conductor if node in PHASES else part.neutral_conductor or part.conductor
            for each, part in circuits
            for node in each.nodes
        ]
        resistivity_ohm_m = line.earth_resistivity_ohm_m or self._earth_resistivity_ohm_m
        key = (section.line_type, section.pole, section.positions is None, resistivity_ohm_m, *positions, *wires)
        if key not in self._known:
            if section.line_type:
                self._known[key] = self._of_type(section, positions)
            else:
                # The network has given the warnings about its conductors and poles.
                with without_warnings():
                    self._known[key] = self._of_geometry(section, positions, wires, resistivity_ohm_m)
        first, transposed = 0, []
        for each, part in circuits:
            if part.is_averaged:
                transposed.append([first + k for k, node in enumerate(each.nodes, 1) if node in PHASES])
            first += len(each.nodes)
        return self._known[key].transposed(transposed) if any(transposed) else self._known[key]

    def _of_type(self, section: "Construction", positions: list[int]) -> LineConstants:
        line_type = _found("line type", section.line_type, self._line_types)
        size = line_type.size or (3 if section.positions else len(positions))
        _check_misfit(line_type, size, "rows", section, positions)
        constants = line_type.constants_of(self._frequency_hz, size)
        return constants if positions == list(range(size)) else constants.reordered([k + 1 for k in positions])

    def _of_geometry(
        self, section: "Construction", positions: list[int], wires: list[str | None], resistivity_ohm_m: float
    ) -> LineConstants:
        problems: list[str] = []
        found: dict[tuple[str, str | None], Any] = {}
        for kind, name, known in (
            ("pole", section.pole, self._poles),
            *(("conductor", w, self._conductors) for w in wires),
        ):
            try:
                found[kind, name] = _found(kind, name, known)  # type: ignore[arg-type]
            except InputError as error:
                problems += error.details
        if problems:
            raise InputError(dict.fromkeys(problems))
        pole: Pole = found["pole", section.pole]
        _check_misfit(pole, len(pole.positions_m), "positions", section, positions)
        earth_wires = {
            wire.conductor: _found("conductor", wire.conductor, self._conductors) for wire in pole.earth_wires
        }
        return line_constants(
            pole,
            [found["conductor", wire] for wire in wires],
            frequency_hz=self._frequency_hz,
            earth_resistivity_ohm_m=resistivity_ohm_m,
            earth_model=self._earth_model,
            earth_wire_conductors=earth_wires,  # type: ignore[arg-type]
            positions=[k + 1 for k in positions],
        )


def _by_name(records: Iterable[N]) -> dict[str, N]:
    return {record.name.casefold(): record for record in records}


def _found(kind: str, name: str | None, known: dict[str, N]) -> N:
    record = known.get(str(name).casefold())
    if record is None:
        names = (record.name for record in known.values())
        raise InputError(unknown_reference(kind, str(name), names, field=kind.replace(" ", "_")))
    return record


def _check_misfit(record: Named, size: int, parts: str, section: "Construction", positions: list[int]) -> None:
    if section.positions is None and size != len(positions):
        raise InputError(
            f"{record.place} has {size} {parts}, but the line has {len(positions)} conductors. "
            'Give the line\'s "nodes", or the "positions" that it takes'
        )
    if max(positions) >= size:
        raise InputError(f'"positions" names {max(positions) + 1}, but {record.place} has only {size} {parts}')
