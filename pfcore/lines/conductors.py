"""Bare conductors and screened single-core cables."""

import math
from collections.abc import Iterator
from typing import Annotated, ClassVar

from pydantic import Field

from pfcore.problems import inconsistent
from pfcore.record import Count, Named, NonNegative, Positive, Record

# The bounds only keep the arithmetic finite; `find_warnings` judges what is likely.
Millimetres = Annotated[Positive, Field(ge=1e-12, le=1e6)]
Resistance = Annotated[NonNegative, Field(le=1e15)]

_SOLID_GMR_RATIO = math.exp(-0.25)
# Single-layer ACSR, whose steel core is magnetised, goes down to 0.25.
_MIN_USUAL_GMR_RATIO = 0.2
_USUAL_RADIUS_MM = (0.5, 50.0)
# Resistance times the whole round area, in ohm mm2/km: 17 for solid copper, up to 300 for stranded steel.
_USUAL_RESISTIVITY = (12.0, 500.0)
_USUAL_AMPS_PER_MM2 = (0.1, 30.0)


class _Core(Named):
    r_ohm_per_km: Resistance
    """AC resistance at the working temperature."""
    gmr_mm: Millimetres
    """Geometric mean radius: 0.7788 of the radius for a solid round wire."""
    radius_mm: Millimetres
    """Outside radius of the metal: half its diameter."""
    rating_a: Positive | None = None
    """Continuous current rating."""

    def find_problems(self) -> Iterator[str]:
        if self.gmr_mm > self.radius_mm:
            yield inconsistent(
                "gmr_mm",
                f"gmr_mm ({self.gmr_mm:g}) cannot exceed radius_mm ({self.radius_mm:g}). Are both in millimetres?",
            )

    def find_warnings(self) -> Iterator[str]:
        if self.gmr_mm < _MIN_USUAL_GMR_RATIO * self.radius_mm:
            yield (
                f"gmr_mm ({self.gmr_mm:g}) is usually 0.7 to 0.8 of radius_mm ({self.radius_mm:g}). "
                "Is it in millimetres?"
            )
        if not _USUAL_RADIUS_MM[0] <= self.radius_mm <= _USUAL_RADIUS_MM[1]:
            yield f"radius_mm ({self.radius_mm:g}) is unusual for a conductor. Is it in millimetres?"
            return
        area_mm2 = math.pi * self.radius_mm**2
        if self.r_ohm_per_km and not _USUAL_RESISTIVITY[0] <= self.r_ohm_per_km * area_mm2 <= _USUAL_RESISTIVITY[1]:
            yield (
                f"r_ohm_per_km ({self.r_ohm_per_km:g}) fits no usual metal at radius_mm = {self.radius_mm:g}. "
                "Is it per kilometre?"
            )
        if self.rating_a and not _USUAL_AMPS_PER_MM2[0] <= self.rating_a / area_mm2 <= _USUAL_AMPS_PER_MM2[1]:
            yield f"rating_a ({self.rating_a:g}) is unusual at radius_mm = {self.radius_mm:g}. Is it in amperes?"


class Conductor(_Core):
    """A bare wire: a phase conductor, a neutral or an earth wire."""

    kind: ClassVar[str] = "conductor"


class ConcentricNeutral(Record):
    """A cable's screen of round wires."""

    kind: ClassVar[str] = "concentric neutral"

    diameter_mm: Millimetres
    """Diameter over the strands."""
    strands: Annotated[Count, Field(le=1000)]
    """Number of strands."""
    strand_diameter_mm: Millimetres
    """Diameter of one strand."""
    strand_r_ohm_per_km: Resistance
    """Resistance of one strand."""
    strand_gmr_mm: Millimetres | None = None
    """Geometric mean radius of one strand; that of a solid round wire unless given."""

    def find_problems(self) -> Iterator[str]:
        if self.strand_gmr_mm and self.strand_gmr_mm > self.strand_diameter_mm / 2:
            yield inconsistent(
                "strand_gmr_mm", f"strand_gmr_mm ({self.strand_gmr_mm:g}) cannot exceed half of strand_diameter_mm"
            )
        # A tenth is allowed for the rounding of a data sheet.
        if self.strands * self.strand_diameter_mm > 1.1 * 2 * math.pi * self._mean_radius_mm:
            yield inconsistent(
                "strands", f"{self.strands} strands of {self.strand_diameter_mm:g} mm do not fit within diameter_mm"
            )

    @property
    def _mean_radius_mm(self) -> float:
        return (self.diameter_mm - self.strand_diameter_mm) / 2

    @property
    def _inner_diameter_mm(self) -> float:
        return self.diameter_mm - 2 * self.strand_diameter_mm

    @property
    def _r_ohm_per_km(self) -> float:
        return self.strand_r_ohm_per_km / self.strands

    @property
    def _gmr_mm(self) -> float:
        strand_gmr_mm = self.strand_gmr_mm or _SOLID_GMR_RATIO * self.strand_diameter_mm / 2
        return ring_mean_radius(strand_gmr_mm, self.strands, self._mean_radius_mm)


class TapeShield(Record):
    """A cable's screen of metal tape, or a sheath, taken as a tube."""

    kind: ClassVar[str] = "tape shield"

    diameter_mm: Millimetres
    """Diameter over the tape."""
    thickness_mm: Millimetres
    """Thickness of the tape."""
    resistivity_ohm_m: Annotated[Positive, Field(le=1)] = 2.3715e-8
    """Resistivity of the tape; the default is the customary figure for copper tape at 50 degrees C."""

    @property
    def _mean_radius_mm(self) -> float:
        return (self.diameter_mm - self.thickness_mm) / 2

    @property
    def _inner_diameter_mm(self) -> float:
        return self.diameter_mm - 2 * self.thickness_mm

    @property
    def _r_ohm_per_km(self) -> float:
        return 1e9 * self.resistivity_ohm_m / (math.pi * self.diameter_mm * self.thickness_mm)

    @property
    def _gmr_mm(self) -> float:
        return self._mean_radius_mm


class Cable(_Core):
    """A single-core cable whose screen is earthed at both ends. The first four figures describe the core."""

    kind: ClassVar[str] = "cable"

    concentric_neutral: ConcentricNeutral | None = None
    """The screen, if it is of wires. Give this or `tape_shield`."""
    tape_shield: TapeShield | None = None
    """The screen, if it is of tape."""
    relative_permittivity: Annotated[Positive, Field(ge=1, le=1e6)] = 2.3
    """Of the insulation; the default is that of XLPE."""
    insulation_diameter_mm: Millimetres | None = None
    """Diameter over the insulation. Without it, the insulation fills the space from the core to the screen."""
    insulation_thickness_mm: Millimetres | None = None
    """Thickness of the insulation between its semiconducting layers. It goes with `insulation_diameter_mm`."""

    @property
    def _screen(self) -> ConcentricNeutral | TapeShield:
        screen = self.concentric_neutral or self.tape_shield
        assert screen is not None
        return screen

    def find_problems(self) -> Iterator[str]:
        yield from super().find_problems()
        if (self.concentric_neutral is None) == (self.tape_shield is None):
            yield inconsistent("concentric_neutral", 'give either "concentric_neutral" or "tape_shield"')
            return
        inside_mm = self._screen._inner_diameter_mm
        if inside_mm <= 2 * self.radius_mm:
            yield inconsistent(
                "radius_mm", f"the screen's inside diameter ({inside_mm:g} mm) leaves no room round the core"
            )
        diameter_mm, thickness_mm = self.insulation_diameter_mm, self.insulation_thickness_mm
        if diameter_mm and thickness_mm:
            # A twentieth is allowed for the rounding of a data sheet.
            if diameter_mm > 1.05 * inside_mm:
                yield inconsistent(
                    "insulation_diameter_mm",
                    f"insulation_diameter_mm ({diameter_mm:g}) exceeds the screen's inside diameter ({inside_mm:g})",
                )
            if diameter_mm / 2 - thickness_mm < 0.95 * self.radius_mm:
                yield inconsistent(
                    "insulation_thickness_mm", f"insulation_thickness_mm ({thickness_mm:g}) leaves no room for the core"
                )
        elif diameter_mm or thickness_mm:
            yield inconsistent(
                "insulation_diameter_mm", 'give both "insulation_diameter_mm" and "insulation_thickness_mm", or neither'
            )

    def find_warnings(self) -> Iterator[str]:
        yield from super().find_warnings()
        if self.relative_permittivity > 10:
            yield f"relative_permittivity ({self.relative_permittivity:g}) is usually 2 to 8"
        if self._screen.diameter_mm > 200:
            yield f"the screen's diameter_mm ({self._screen.diameter_mm:g}) is unusual. Is it in millimetres?"
        if self._screen._r_ohm_per_km > 50 or 0 < self._screen._r_ohm_per_km < 0.01:
            yield f"the screen comes to {self._screen._r_ohm_per_km:.3g} ohm/km, which is unusual. Check its units"


def ring_mean_radius(own_radius: float, count: int, ring_radius: float) -> float:
    """The radius, or GMR, of the one wire that stands for `count` equal wires spaced evenly round a ring."""
    return (count * own_radius) ** (1 / count) * ring_radius ** (1 - 1 / count)
