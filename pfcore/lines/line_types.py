"""Lines given by their sequence values or their matrices."""

import math
from collections.abc import Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import AfterValidator, Field

from pfcore.arrays import ComplexArray
from pfcore.errors import InputError
from pfcore.internal import internal
from pfcore.lines.arguments import positive, raise_if_any
from pfcore.lines.constants import LineConstants
from pfcore.lines.poles import MAX_CONDUCTORS
from pfcore.problems import inconsistent
from pfcore.record import Complex, Matrix, Named, Number, Positive, issue_warnings

_SEQUENCE_FIELDS = ("z1_ohm_per_km", "z0_ohm_per_km", "c1_nf_per_km", "c0_nf_per_km")
_MATRIX_FIELDS = ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km")
# Relative to the largest entry: what rounding a printed matrix can do to its symmetry or its eigenvalues.
_ROUNDING = 1e-6
_MAX_USUAL_OHM_PER_KM = 100.0
_USUAL_NF_PER_KM = (1.0, 5000.0)


def _square(rows: Matrix) -> Matrix:
    size = len(rows)
    lengths = [len(row) for row in rows]
    if size and lengths == [size] * size:
        return rows
    if size and lengths == list(range(1, size + 1)):
        return tuple(tuple(rows[max(i, j)][min(i, j)] for j in range(size)) for i in range(size))
    raise ValueError("must be a square matrix, or its lower triangle")


SquareMatrix = Annotated[Matrix, Field(max_length=MAX_CONDUCTORS), AfterValidator(_square)]


@internal("constants_of")
class LineType(Named):
    """A line's constants per kilometre, at the network's frequency: either sequence values or matrices."""

    kind: ClassVar[str] = "line type"

    z1_ohm_per_km: Complex | None = None
    """Positive-sequence impedance."""
    z0_ohm_per_km: Complex | None = None
    """Zero-sequence impedance."""
    c1_nf_per_km: Number | None = None
    """Positive-sequence capacitance. Give it with `c0_nf_per_km`, or neither for a line without capacitance."""
    c0_nf_per_km: Number | None = None
    """Zero-sequence capacitance."""
    r_ohm_per_km: SquareMatrix | None = None
    """Resistance matrix, whole or as its lower triangle."""
    x_ohm_per_km: SquareMatrix | None = None
    """Reactance matrix."""
    c_nf_per_km: SquareMatrix | None = None
    """Nodal capacitance matrix, whose mutual terms are negative. Omit it for a line without capacitance."""
    rating_a: Positive | None = None
    """Continuous current rating of each conductor."""
    allow_non_passive: bool = False
    """Accept values that no real line has, as a network equivalent may need."""

    @property
    def size(self) -> int | None:
        """The number of conductors, or None for sequence values, which suit one, two or three."""
        return None if self.r_ohm_per_km is None else len(self.r_ohm_per_km)

    def constants(self, frequency_hz: float, conductors: int = 3) -> LineConstants:
        """The phase matrices. `conductors` is their size if the type has sequence values; matrices keep their own."""
        raise_if_any(positive(frequency_hz=frequency_hz))
        issue_warnings(self)
        return self.constants_of(frequency_hz, conductors)

    def constants_of(self, frequency_hz: float, conductors: int) -> LineConstants:
        if self.size is not None:
            z = np.array(self.r_ohm_per_km) + 1j * np.array(self.x_ohm_per_km)
            c_nf = np.array(self.c_nf_per_km) if self.c_nf_per_km else np.zeros(z.shape)
        elif conductors in (1, 2, 3):
            z = _phase_matrix(self.z1_ohm_per_km or 0, self.z0_ohm_per_km or 0, conductors)
            c_nf = _phase_matrix(self.c1_nf_per_km or 0, self.c0_nf_per_km or 0, conductors)
        else:
            raise InputError(f"{self.place}: sequence values suit 1 to 3 conductors, not {conductors}. Give matrices")
        y = 2e-9j * math.pi * frequency_hz * c_nf
        return LineConstants(z, y, np.zeros((0, len(z)), complex), np.full(len(z), self.rating_a or np.nan))

    def _present(self, fields: tuple[str, ...]) -> list[str]:
        return [field for field in fields if getattr(self, field) is not None]

    def find_problems(self) -> Iterator[str]:
        sequence, matrices = self._present(_SEQUENCE_FIELDS), self._present(_MATRIX_FIELDS)
        if bool(sequence) == bool(matrices):
            yield inconsistent(
                "z1_ohm_per_km",
                "give either sequence values (z1_ohm_per_km, z0_ohm_per_km) or matrices (r_ohm_per_km, x_ohm_per_km)",
            )
            return
        needed = _MATRIX_FIELDS[:2] if matrices else _SEQUENCE_FIELDS[: 4 if self._present(_SEQUENCE_FIELDS[2:]) else 2]
        yield from (f'field "{field}" is missing' for field in needed if getattr(self, field) is None)
        if len({len(getattr(self, field)) for field in matrices}) > 1:
            yield "the matrices differ in size: " + ", ".join(f"{f} has {len(getattr(self, f))} rows" for f in matrices)
        if not self.allow_non_passive:
            for problem in self._passivity_problems(sequence, matrices):
                yield inconsistent("allow_non_passive", f"{problem}. If that is meant, set allow_non_passive")

    def _passivity_problems(self, sequence: list[str], matrices: list[str]) -> Iterator[str]:
        for field in sequence:
            if getattr(self, field).real < 0:
                yield inconsistent(
                    field,
                    f'"{field}" is not passive: its {"resistance" if field[0] == "z" else "capacitance"} is negative',
                )
        for field in matrices:
            rows = getattr(self, field)
            if not _is_symmetric(rows):
                yield inconsistent(field, f'"{field}" is not symmetric')
            elif field != "x_ohm_per_km" and not _is_semidefinite(rows):
                yield inconsistent(
                    field, f'"{field}" is not passive: a self term is negative, or too small for the mutual terms'
                )

    def find_warnings(self) -> Iterator[str]:
        if self.allow_non_passive:
            return
        if self.r_ohm_per_km and self.x_ohm_per_km:
            ohm = math.hypot(self.r_ohm_per_km[0][0], self.x_ohm_per_km[0][0])
            inductive = _is_semidefinite(self.x_ohm_per_km)
            c = self.c_nf_per_km or ((0.0,),)
            nf, mutual_nf = c[0][0], max((value for i, row in enumerate(c) for value in row[:i]), default=0.0)
        else:
            z1, z0 = self.z1_ohm_per_km or 0j, self.z0_ohm_per_km or 0j
            ohm, inductive = math.hypot(z1.real, z1.imag), min(z1.imag, z0.imag) >= 0
            nf = self.c1_nf_per_km or 0.0
            mutual_nf = ((self.c0_nf_per_km or 0.0) - nf) / 3
        if ohm > _MAX_USUAL_OHM_PER_KM:
            yield f"an impedance of {ohm:.4g} ohm/km is unusually high. Is it in ohms per kilometre?"
        elif self.z1_ohm_per_km and abs(self.z0_ohm_per_km or 0) < 0.5 * abs(self.z1_ohm_per_km):
            yield '"z0_ohm_per_km" is far below "z1_ohm_per_km", and is usually above it. Are they swapped?'
        if self.z1_ohm_per_km and self.z0_ohm_per_km and not (self.z1_ohm_per_km.imag or self.z0_ohm_per_km.imag):
            yield "it has no reactance. An impedance is complex: 0.2 + 0.4j, or [0.2, 0.4] in a file"
        if not inductive:
            yield "the reactance is negative for some currents, which it is on no real line"
        if nf and not _USUAL_NF_PER_KM[0] <= nf <= _USUAL_NF_PER_KM[1]:
            yield f"a capacitance of {nf:g} nF/km is unusual (overhead 10, cable 300). Is it in nanofarads?"
        if mutual_nf > 0.01 * nf:
            yield "the mutual capacitance is positive. On a real line it is zero or negative, and c0 is at most c1"


def _phase_matrix(positive: complex, zero: complex, size: int) -> ComplexArray:
    matrix = np.full((size, size), (zero - positive) / 3, complex)
    matrix.flat[:: size + 1] += positive
    return matrix


def _is_symmetric(rows: Matrix) -> bool:
    if rows == tuple(zip(*rows, strict=True)):
        return True
    half = np.array(rows) / 2
    return bool(np.abs(half - half.T).max() <= _ROUNDING * np.abs(half).max())


def _is_semidefinite(rows: Matrix) -> bool:
    # Most lines' matrices are diagonally dominant, which settles it without a factorisation.
    if all(2 * row[i] >= sum(map(abs, row)) for i, row in enumerate(rows)):
        return True
    eigenvalues = np.linalg.eigvalsh(rows)
    return bool(eigenvalues[0] >= -_ROUNDING * eigenvalues[-1])
