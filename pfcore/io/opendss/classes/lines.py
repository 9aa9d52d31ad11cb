"""Lines and line codes."""

import functools
import math
from typing import ClassVar, Self

import numpy as np

from pfcore.io.opendss.classes.base import DssCircuit, Element, Reader, ScriptObject, conductor_count, engines_differ
from pfcore.io.opendss.classes.conductors import (
    CNData,
    LineGeometry,
    LineSpacing,
    TSData,
    WireData,
    Wires,
    constants_of,
    named_conductors,
    place_wires,
)
from pfcore.io.opendss.lexer import ScriptError
from pfcore.io.opendss.line_constants import Constants, Medium, as_matrix, kron_reduce
from pfcore.io.opendss.values import (
    Matrix,
    earth_model,
    flag,
    metres_in,
    number,
    positive,
    symmetric_matrix,
    whole,
)

_SEQUENCE_VALUES = "r1 x1 r0 x0 c1 c0"
_RELIABILITY = "emergamps faultrate pctperm repair seasons ratings linetype"
_KFT_M = 304.8


def balanced(positive: float, zero: float, size: int) -> Matrix:
    own, mutual = (2 * positive + zero) / 3, (zero - positive) / 3
    return tuple(tuple(own if i == j else mutual for j in range(size)) for i in range(size))


@functools.lru_cache(maxsize=256)
def _from_sequence(size: int, r1: float, x1: float, r0: float, x0: float, c1: float, c0: float) -> Constants:
    return Constants(balanced(r1, r0, size), balanced(x1, x0, size), balanced(c1, c0, size))


class _Impedances(ScriptObject):
    """What lines and line codes share. Values are per unit of length, in ohms and nanofarads."""

    r1, x1, r0, x0, c1, c0 = 0.058, 0.1206, 0.1784, 0.4047, 3.4, 1.6
    rg, xg, rho = 0.01805, 0.155081, 100.0
    normamps = 400.0
    rated = False
    """Whether the rating is the script's, not OpenDSS's default."""
    units: float | None = None
    by_sequence = True
    constants = _from_sequence(3, r1, x1, r0, x0, c1, c0)
    c_frequency_hz = 60.0
    """The `basefreq` at which the capacitance became a susceptance."""

    def __init__(self, circuit: DssCircuit, name: str) -> None:
        super().__init__(circuit, name)
        self.c_frequency_hz = self.basefreq

    def _sequence_given(self) -> None:
        self.by_sequence = True

    def after_r1(self) -> None:
        self._sequence_given()

    after_x1 = after_r0 = after_x0 = after_r1

    def after_c1(self) -> None:
        self._sequence_given()

    after_c0 = after_c1

    def set_b1(self, text: str) -> None:
        self.c1 = 1000 * number(text) / (2 * math.pi * self.basefreq)
        self.after_c1()

    def set_b0(self, text: str) -> None:
        self.c0 = 1000 * number(text) / (2 * math.pi * self.basefreq)
        self.after_c1()

    def _matrix_given(self, part: str, text: str) -> None:
        matrix = symmetric_matrix(
            text, len(self.constants.r), if_short=self._warn_of_short_matrix if part == "c" else None
        )
        self.constants = self.constants._replace(**{part: matrix})
        self.by_sequence = False

    def _warn_of_short_matrix(self) -> None:
        self.warning(engines_differ('takes what "cmatrix" lacks as zero', "ignores a matrix that lacks a row"))

    def set_rmatrix(self, text: str) -> None:
        self._matrix_given("r", text)

    def set_xmatrix(self, text: str) -> None:
        self._matrix_given("x", text)

    def set_cmatrix(self, text: str) -> None:
        self._matrix_given("c", text)
        self.c_frequency_hz = self.basefreq

    def after_normamps(self) -> None:
        self.rated = True

    def _rebuild(self, size: int) -> None:
        self.constants = _from_sequence(size, self.r1, self.x1, self.r0, self.x0, self.c1, self.c0)
        self.c_frequency_hz = self.basefreq


class LineCode(_Impedances):
    kind = "LineCode"
    properties = (
        "nphases r1 x1 r0 x0 c1 c0 units rmatrix xmatrix cmatrix basefreq normamps emergamps faultrate pctperm repair "
        "kron rg xg rho neutral b1 b0 seasons ratings linetype like"
    )
    without_effect = _RELIABILITY
    readers: ClassVar[dict[str, Reader]] = {"units": metres_in, "rho": positive}
    copied = f"{_SEQUENCE_VALUES} constants c_frequency_hz basefreq rg xg rho neutral normamps rated"
    neutral = 3
    _has_matrices = False
    """Whether they were given after any `r1`, and so were meant to count."""

    def _matrix_given(self, part: str, text: str) -> None:
        super()._matrix_given(part, text)
        self._has_matrices = True

    def after_r1(self) -> None:
        self.by_sequence, self._has_matrices = True, False

    def after_c0(self) -> None:
        """Unlike the other sequence values, it does not displace the matrices."""

    def set_nphases(self, text: str) -> None:
        size, self.by_sequence = conductor_count(text), True
        if size != len(self.constants.r):
            self.neutral = size
            self._rebuild(size)

    def set_neutral(self, text: str) -> None:
        self.neutral = whole(text, 0, len(self.constants.r))

    def set_kron(self, text: str) -> None:
        if not flag(text) or self.by_sequence or not self.neutral:
            return
        kept = [k for k in range(len(self.constants.r)) if k != self.neutral - 1]
        if not kept:
            raise ScriptError("the only conductor cannot be eliminated")
        r, x, c = map(np.array, self.constants)
        z = kron_reduce(r + 1j * x, kept)
        self.constants = Constants(as_matrix(z.real), as_matrix(z.imag), as_matrix(c[np.ix_(kept, kept)]))
        self.neutral = 0

    def finish(self) -> None:
        if self.by_sequence:
            if self._has_matrices:
                self.warning(
                    'OpenDSS drops matrices that come before "nphases" or a sequence value, and so does pfcore'
                )
            self._has_matrices = False
            self._rebuild(len(self.constants.r))


class Line(Element, _Impedances):
    kind = "Line"
    properties = (
        "bus1 bus2 linecode length phases r1 x1 r0 x0 c1 c0 rmatrix xmatrix cmatrix switch rg xg rho geometry units "
        "spacing wires earthmodel cncables tscables b1 b0 seasons ratings linetype normamps emergamps faultrate "
        "pctperm repair basefreq enabled like epsrmedium heightoffset heightunit conductors"
    )
    without_effect = _RELIABILITY
    readers: ClassVar[dict[str, Reader]] = {
        "rho": positive,
        "earthmodel": earth_model,
        "epsrmedium": positive,
        "heightunit": metres_in,
    }
    copied = f"{_SEQUENCE_VALUES} constants c_frequency_hz length by_sequence c_given normamps rated"
    design, apart_from_design = "linecode geometry phases units", "bus1 bus2 length enabled"
    terminals = 2
    length = 1.0
    length_per_unit = 1.0
    """How many units of `length` make one unit of the impedances."""
    is_switch = c_given = rho_given = False
    stale = False
    """Whether the matrices are yet to be rebuilt from the sequence values, whatever has been put in them since."""
    linecode: LineCode | None = None
    code_units: float | None = None
    geometry: LineGeometry | None = None
    spacing: LineSpacing | None = None
    wires: Wires = ()
    has_empty_places = False
    epsrmedium, heightoffset = 1.0, 0.0
    heightunit: float | None = None
    earthmodel = "deri"
    earth_frequency_hz = 60.0
    original: "Line | None" = None
    """The line named by `like=`."""
    copied_constants: Constants | None = None

    def __init__(self, circuit: DssCircuit, name: str) -> None:
        super().__init__(circuit, name)
        self.earthmodel = circuit.earth_model
        self.earth_frequency_hz = self.basefreq
        if circuit.positive_sequence:
            self._rebuild(3)

    @property
    def from_cross_section(self) -> bool:
        """If so, `constants` are per metre, at the circuit's frequency."""
        return bool(self.geometry or self.spacing)

    def _rebuild(self, size: int) -> None:
        if size == 1 or self.circuit.positive_sequence:
            self.r0, self.x0, self.c0 = self.r1, self.x1, self.c1
        super()._rebuild(size)
        self.stale = False

    def _detach(self) -> None:
        self.linecode = self.geometry = self.spacing = self.units = None
        self.length_per_unit = 1.0

    def _sequence_given(self) -> None:
        self._detach()
        self.by_sequence = self.stale = True

    def after_c1(self) -> None:
        self.c_given = True
        self._sequence_given()

    after_c0 = after_c1

    def _matrix_given(self, part: str, text: str) -> None:
        if len(self.constants.r) != self.phases:
            self._rebuild(self.phases)
        super()._matrix_given(part, text)
        self.c_given |= part == "c"
        self._detach()

    def set_switch(self, text: str) -> None:
        self.is_switch = flag(text)
        if self.is_switch:
            self.r1 = self.x1 = self.r0 = self.x0 = self.c0 = 1.0
            self.c1, self.length, self.stale = 1.1, 0.001, True
            self._detach()

    def set_phases(self, text: str) -> None:
        phases = conductor_count(text)
        if self.spacing and phases <= self.spacing.nphases:
            self.phases = phases
        elif phases != self.phases:
            if self.geometry or not self.by_sequence:
                raise ScriptError(f"the line's matrices or geometry have {self.phases} phases, not {phases}")
            self.phases = phases
            self._rebuild(phases)

    def set_units(self, text: str) -> None:
        before, self.units = self.units, metres_in(text)
        if self.linecode:
            self.length_per_unit = _ratio(self.code_units, self.units)
        else:
            self.length_per_unit *= _ratio(before, self.units)

    def set_linecode(self, text: str) -> None:
        code = self.linecode = self.circuit.find(LineCode, text)
        self.geometry = self.spacing = None
        self.basefreq = self.earth_frequency_hz = code.basefreq
        self.rg, self.xg, self.rho, self.normamps, self.rated = code.rg, code.xg, code.rho, code.normamps, code.rated
        self.code_units, self.length_per_unit = code.units, _ratio(code.units, self.units)
        self.by_sequence, self.phases = code.by_sequence, len(code.constants.r)
        if code.by_sequence:
            self.r1, self.x1, self.r0, self.x0, self.c1, self.c0 = code.r1, code.x1, code.r0, code.x0, code.c1, code.c0
            self._rebuild(self.phases)
        else:
            self.constants, self.c_frequency_hz = code.constants, code.c_frequency_hz

    def after_xg(self) -> None:
        self.earth_frequency_hz = self.basefreq

    def after_rho(self) -> None:
        self.earth_frequency_hz, self.rho_given = self.basefreq, True
        if self.geometry:
            self.geometry.rho = self.rho

    def set_geometry(self, text: str) -> None:
        geometry = self.geometry = self.circuit.find(LineGeometry, text)
        if not geometry.wires:
            raise ScriptError(f"{geometry.label} has no conductors")
        self.linecode = self.spacing = None
        self.by_sequence = self.stale = False
        self.phases, self.normamps, self.rated = geometry.kept, geometry.normamps, True
        if self.rho_given:
            geometry.rho = self.rho

    def set_spacing(self, text: str) -> None:
        self.spacing = self.circuit.find(LineSpacing, text)
        self.linecode = self.geometry = None
        self.by_sequence = self.stale = False
        self.phases, self.wires = min(self.spacing.nphases, self.spacing.nconds), (None,) * self.spacing.nconds

    def set_wires(self, text: str, cls: type[WireData] = WireData) -> None:
        if self.spacing is None:
            raise ScriptError('give "spacing" first')
        self.wires = place_wires(self, self.wires, self.phases, cls, text)
        if self.wires[0]:
            self.normamps, self.rated = self.wires[0].normamps, True

    def set_conductors(self, text: str) -> None:
        if self.spacing is None:
            raise ScriptError('give "spacing" first')
        self.wires, self.has_empty_places = named_conductors(self, text, self.spacing.nconds), True
        self.phases = sum(map(bool, self.wires[: self.spacing.nphases]))
        if not self.phases:
            raise ScriptError("no phase has a conductor")
        self.normamps, self.rated = next(filter(None, self.wires)).normamps, True

    def set_cncables(self, text: str) -> None:
        self.set_wires(text, CNData)

    def set_tscables(self, text: str) -> None:
        self.set_wires(text, TSData)

    def take_after(self, other: Self) -> None:
        super().take_after(other)
        self.original = other
        if len(self.constants.r) != self.phases:
            self._rebuild(self.phases)
        self.copied_constants = self.constants

    def finish(self) -> None:
        if self.stale or self.geometry or self.spacing:
            self.circuit.unsettled[self] = None

    def kept_once_built(self) -> str:
        return "basefreq length units earthmodel rho" if self.from_cross_section else "basefreq b1 b0"

    def settle(self) -> None:
        self.unusable = ""
        if self.from_cross_section:
            self._compute_cross_section()
        elif self.stale:
            if not self.by_sequence and not self.is_switch:
                cause = "OpenDSS uses the sequence values of this line, not its matrices, and so does pfcore"
                self.circuit.log.warning(cause, self, self.place)
            if not self.c_given:
                kft_per_unit = _ratio(self.units, _KFT_M)
                self.c1, self.c0, self.c_given = self.c1 * kft_per_unit, self.c0 * kft_per_unit, True
            self._rebuild(self.phases)

    def _compute_cross_section(self) -> None:
        circuit, medium = self.circuit, Medium(self.epsrmedium, self.heightoffset * (self.heightunit or 1))
        if self.geometry:
            if self.geometry.kept != self.phases:
                raise ScriptError(f"{self.geometry.label} has changed its number of conductors since the line named it")
            used, self.constants = self.geometry.constants(self.earthmodel, medium)
        elif spacing := self.spacing:
            rho = self.rho if self.rho_given else 100.0
            used = circuit.last_earth_model if rho == 100 else self.earthmodel
            unit_m = spacing.units or 1
            places = [(x * unit_m, h * unit_m) for x, h in zip(*spacing.coordinates(), strict=True)]
            if len(places) != len(self.wires):
                raise ScriptError(f"{spacing.label} has changed its number of conductors since the line named it")
            taken = [k for k, wire in enumerate(self.wires) if wire or not self.has_empty_places]
            if sum(k < spacing.nphases for k in taken) != self.phases:
                raise ScriptError(
                    f'"phases" is {self.phases}, which is not the number of phase conductors on {spacing.label}'
                )
            distances_m = spacing.distances_m()
            self.constants = constants_of(
                tuple(self.wires[k] for k in taken),
                [places[k] for k in taken],
                self.phases,
                self.phases,
                (used, rho, circuit.frequency_hz),
                medium._replace(equivalent=distances_m and (self.phases, *distances_m)),
            )
        circuit.last_earth_model = self.earthmodel
        if used != self.earthmodel:
            cause = f"OpenDSS computes this line with the earth model {used}, not {self.earthmodel}, and so does pfcore"
            circuit.log.warning(cause, self, self.place)


def _ratio(first_m: float | None, second_m: float | None) -> float:
    """Units convert only if both are known."""
    return first_m / second_m if first_m and second_m else 1.0
