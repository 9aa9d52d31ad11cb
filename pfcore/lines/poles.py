"""Where the conductors of a line lie in its cross-section."""

import itertools
import math
from collections.abc import Iterator
from typing import Annotated, ClassVar

from pydantic import Field

from pfcore.internal import internal
from pfcore.problems import inconsistent
from pfcore.record import Count, Name, Named, Number, Record

MAX_CONDUCTORS = 100
_FARTHEST_M = 10_000.0

Coordinate = Annotated[Number, Field(ge=-_FARTHEST_M, le=_FARTHEST_M)]


class EarthWire(Record):
    """A wire that is earthed all along the line: a shield wire or a multi-earthed neutral."""

    kind: ClassVar[str] = "earth wire"

    conductor: Name
    """The name of its conductor."""
    x_m: Coordinate
    """Horizontal position."""
    y_m: Coordinate
    """Mean height above ground; negative for a wire buried beside cables."""


@internal("bundle_radius_m")
class Pole(Named):
    """The cross-section of a line: a pole, a tower or a cable trench."""

    kind: ClassVar[str] = "pole"

    positions_m: Annotated[tuple[tuple[Coordinate, Coordinate], ...], Field(max_length=MAX_CONDUCTORS)]
    """(x, y) of each conductor or bundle. y is the mean height above ground, sag allowed for; negative if buried."""
    earth_wires: Annotated[tuple[EarthWire, ...], Field(max_length=MAX_CONDUCTORS)] = ()
    """Wires earthed all along the line, which are eliminated from its matrices."""
    bundle_size: Annotated[Count, Field(le=24)] = 1
    """Conductors at each position, at the corners of a regular polygon."""
    bundle_spacing_m: Annotated[Coordinate, Field(gt=0)] | None = None
    """Distance between neighbouring conductors of a bundle."""

    @property
    def bundle_radius_m(self) -> float:
        if self.bundle_size == 1 or self.bundle_spacing_m is None:
            return 0.0
        return self.bundle_spacing_m / (2 * math.sin(math.pi / self.bundle_size))

    def _places(self) -> list[tuple[str, tuple[float, float], float]]:
        """Each position and earth wire: its name in messages, its centre and the radius of its bundle."""
        return [(f"position {k}", xy, self.bundle_radius_m) for k, xy in enumerate(self.positions_m, 1)] + [
            (f"earth wire {k}", (wire.x_m, wire.y_m), 0.0) for k, wire in enumerate(self.earth_wires, 1)
        ]

    def find_problems(self) -> Iterator[str]:
        if not self.positions_m:
            yield inconsistent("positions_m", '"positions_m" must hold at least one (x, y) pair')
        if self.bundle_size > 1 and self.bundle_spacing_m is None:
            yield inconsistent("bundle_spacing_m", f'a bundle of {self.bundle_size} needs "bundle_spacing_m"')
        if self.bundle_size == 1 and self.bundle_spacing_m is not None:
            yield inconsistent("bundle_spacing_m", '"bundle_spacing_m" needs a "bundle_size" of 2 or more')
        for (one, here, radius), (other, there, other_radius) in itertools.combinations(self._places(), 2):
            if here == there:
                yield inconsistent("positions_m", f"{one} and {other} are both at ({here[0]:g}, {here[1]:g})")
            elif math.dist(here, there) <= radius + other_radius:
                yield inconsistent(
                    "positions_m", f"{one} and {other} overlap, with bundle_spacing_m = {self.bundle_spacing_m:g}"
                )

    def find_warnings(self) -> Iterator[str]:
        xs, ys = zip(*(centre for _, centre, _ in self._places()), strict=True)
        if max(ys) > 150 or min(ys) < -50 or max(xs) - min(xs) > 200:
            yield "the positions are unusually far apart, or far from the ground. Are they in metres?"
        if self.bundle_spacing_m and self.bundle_spacing_m > 1.5:
            yield f"bundle_spacing_m ({self.bundle_spacing_m:g}) is usually 0.3 to 0.6. Is it in metres?"
