"""Typical towers and poles, for a first study without drawings. Shape matters far more than spacing.

Positions run from left to right, or from the top down, and on a double circuit 1 to 3 are the left circuit's.
The manual gives the source of each.
"""

from collections.abc import Mapping
from types import MappingProxyType

from pfcore.lines.poles import EarthWire, Pole

_M_PER_FOOT = 0.3048
_Points = list[tuple[float, float]]


def _tower(name: str, positions_m: _Points, earth_wires_m: _Points, bundle_spacing_m: float | None = None) -> Pole:
    """Not every source names its earth wire, which hardly moves the VUF, so all have the same."""
    wires = tuple(EarthWire(conductor="ACSR 2/0", x_m=x_m, y_m=y_m) for x_m, y_m in earth_wires_m)
    bundle = {"bundle_size": 2, "bundle_spacing_m": bundle_spacing_m} if bundle_spacing_m else {}
    return Pole(name=name, positions_m=tuple(positions_m), earth_wires=wires, **bundle)  # type: ignore[arg-type]


def _from_feet(*points: tuple[float, float]) -> _Points:
    return [(round(x * _M_PER_FOOT, 4), round(y * _M_PER_FOOT, 4)) for x, y in points]


def _both_sides(*left: tuple[float, float]) -> _Points:
    return [*left, *((-x, y) for x, y in left)]


_TOWERS = (
    _tower("offset MV", _from_feet((-4, 28), (-1, 28), (3, 28)), []),
    _tower("triangle 35 kV", [(-1.6, 15), (1.25, 17.8), (1.6, 15)], []),
    _tower("flat 66 kV", [(-1.5, 11), (0, 11), (1.5, 11)], []),
    _tower("triangle 66 kV", [(-1.2, 11), (0, 12.3), (1.2, 11)], []),
    _tower("vertical 66 kV", [(0.8, 13.2), (0.8, 11.6), (0.8, 10)], []),
    _tower("double 66 kV", _both_sides((-1, 13.4), (-1, 11.7), (-1, 10)), []),
    _tower("flat 132 kV", _from_feet((-8, 40), (0, 40), (8, 40)), _from_feet((-6, 44), (6, 44))),
    _tower("flat twin 132 kV", _from_feet((-8, 40), (0, 40), (8, 40)), _from_feet((-6, 44), (6, 44)), 0.4572),
    _tower("staggered 132 kV", [(-3.8, 24.5), (4, 21.5), (-5, 18.5)], [(0, 28.4)]),
    _tower("double 132 kV", _both_sides((-3.15, 21.4), (-3.15, 17.74), (-3.15, 14.08)), _both_sides((-1.225, 23.23))),
    _tower("flat 220 kV", [(-7.5, 16), (0, 16), (7.5, 16)], _both_sides((-4.5, 21))),
    _tower("double 220 kV", _both_sides((-4.5, 30), (-5, 24.5), (-4.5, 19)), [(0, 35)]),
    _tower("Danube twin 400 kV", _both_sides((-10.75, 34.7), (-7.75, 23.7), (-14.25, 23.7)), [(0, 50.2)], 0.4),
)

TOWERS: Mapping[str, Pole] = MappingProxyType({tower.name: tower for tower in _TOWERS})
