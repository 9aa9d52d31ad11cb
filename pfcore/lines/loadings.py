"""The loads along one line, as fixed currents."""

import itertools
from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.lines.arguments import unit_current
from pfcore.problems import inconsistent
from pfcore.record import NonNegative, Number, Record

PowerFactor = Annotated[Number, Field(ge=-1, le=1)]
Size = Annotated[Number, Field(ge=-1e9, le=1e9)]

_END_DENSITIES = {"uniform": (1.0, 1.0), "rising": (0.0, 2.0), "falling": (2.0, 0.0)}


def _one_given(record: Record, *fields: str) -> Iterator[str]:
    if sum(getattr(record, field) is not None for field in fields) != 1:
        yield "give exactly one of " + ", ".join(f'"{field}"' for field in fields)


class _Load(Record):
    current_a: Size | None = None
    """The current in each phase; negative for generation."""
    s_mva: Size | None = None
    """Or the total apparent power, which becomes a fixed current at the supply's voltage."""
    power_factor: PowerFactor = 1.0
    """Against the supply's voltage: positive if lagging, negative if leading."""

    def _amps(self, amps_per_mva: float) -> complex:
        return (self.current_a or amps_per_mva * (self.s_mva or 0)) * unit_current(self.power_factor)


class PointLoad(_Load):
    """A load at one place."""

    kind: ClassVar[str] = "point load"

    at_km: NonNegative
    """Distance from the supply."""

    def find_problems(self) -> Iterator[str]:
        return _one_given(self, "current_a", "s_mva")


class PointCapacitor(Record):
    """A shunt capacitor at one place."""

    kind: ClassVar[str] = "point capacitor"

    at_km: NonNegative
    """Distance from the supply."""
    current_a: Size | None = None
    """The current in each phase; negative for a reactor."""
    q_mvar: Size | None = None
    """Or the total reactive power, which becomes a fixed current at the supply's voltage."""

    def find_problems(self) -> Iterator[str]:
        return _one_given(self, "current_a", "q_mvar")

    def _amps(self, amps_per_mva: float) -> complex:
        return 1j * (self.current_a or amps_per_mva * (self.q_mvar or 0))


class DistributedLoad(_Load):
    """A load spread along the line: a total with a shape, or a table of its density."""

    kind: ClassVar[str] = "distributed load"

    shape: Literal["uniform", "rising", "falling"] = "uniform"
    """How the total is spread: evenly, or with a density that rises linearly from zero or falls linearly to zero."""
    from_km: NonNegative = 0.0
    """Where the load begins."""
    to_km: NonNegative | None = None
    """Where it ends; by default at the end of the line."""
    density_a_per_km: Annotated[tuple[tuple[NonNegative, Size], ...], Field(max_length=100_000)] | None = None
    """In place of a total and a shape: (km, A/km) pairs, joined by straight lines. A repeated distance makes a step."""

    def find_problems(self) -> Iterator[str]:
        yield from _one_given(self, "current_a", "s_mva", "density_a_per_km")
        if self.to_km is not None and self.to_km <= self.from_km:
            yield inconsistent("to_km", f"to_km ({self.to_km:g}) must exceed from_km ({self.from_km:g})")
        if self.density_a_per_km is not None:
            distances = [km for km, _ in self.density_a_per_km]
            if len(set(distances)) < 2 or any(far < near for near, far in itertools.pairwise(distances)):
                yield inconsistent(
                    "density_a_per_km", '"density_a_per_km" needs two or more distances, in rising order'
                )
            if self.given_fields().keys() & {"shape", "from_km", "to_km"}:
                yield inconsistent(
                    "shape", '"shape", "from_km" and "to_km" go with a total, not with "density_a_per_km"'
                )

    def _span_km(self, length_km: float) -> tuple[float, float]:
        if self.density_a_per_km:
            return self.density_a_per_km[0][0], self.density_a_per_km[-1][0]
        return self.from_km, self.to_km or length_km

    def _density(self, length_km: float, amps_per_mva: float) -> tuple[FloatArray, ComplexArray]:
        """Distances, and the complex A/km at each."""
        if self.density_a_per_km:
            km, density = np.array(self.density_a_per_km).T
            return km, density * unit_current(self.power_factor)
        start, end = self._span_km(length_km)
        return np.array([start, end]), np.array(_END_DENSITIES[self.shape]) * self._amps(amps_per_mva) / (end - start)
