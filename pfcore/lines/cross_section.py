"""The wires of a line laid out on its pole, and their impedance and capacitance."""

import itertools
import math
import typing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.errors import InputError, counted, did_you_mean
from pfcore.lines.arguments import as_list, one_of, positive, raise_if_any, serial_numbers
from pfcore.lines.conductors import Cable, Conductor, ring_mean_radius
from pfcore.lines.earth import EarthModel, full_carson, modified_carson
from pfcore.lines.poles import Pole
from pfcore.record import issue_warnings

_TWO_PI_EPS0_F_PER_KM = 2 * math.pi * 8.8541878128e-9


@dataclass(frozen=True)
class Wire:
    """A conductor, a bundle or a cable in its place."""

    label: str
    conductor: Conductor | Cable
    x_m: float
    y_m: float
    earthed: bool = False
    count: int = 1
    bundle_radius_m: float = 0.0

    @property
    def outer_radius_m(self) -> float:
        if isinstance(self.conductor, Cable):
            return self.conductor._screen.diameter_mm / 2000
        return self.bundle_radius_m + self.conductor.radius_mm / 1000

    def equivalent_m(self, own_mm: float) -> float:
        """The whole bundle's GMR or radius, from that of one conductor."""
        return ring_mean_radius(own_mm / 1000, self.count, self.bundle_radius_m)


def place_wires(
    pole: Pole,
    conductors: Conductor | Cable | Sequence[Conductor | Cable],
    earth_wire_conductors: Mapping[str, Conductor],
    positions: Sequence[int] | None,
) -> list[Wire]:
    """The wires in use, then the earth wires."""
    if not isinstance(pole, Pole):
        raise InputError(f'"pole" must be a Pole (it is {pole!r:.60})')
    if not isinstance(earth_wire_conductors, Mapping):
        raise InputError('"earth_wire_conductors" must be a dictionary of conductors by name')
    used: list[int] = as_list("positions", range(1, len(pole.positions_m) + 1) if positions is None else positions)
    each = list(conductors) if isinstance(conductors, list | tuple) else [conductors] * len(used)
    by_name = {name.casefold(): conductor for name, conductor in earth_wire_conductors.items()}
    problems = list(serial_numbers(len(pole.positions_m), positions=used))
    if len(each) != len(used):
        problems.append(f"{counted(len(each), 'conductor')} given for {counted(len(used), 'position')}")
    if not all(isinstance(conductor, Conductor | Cable) for conductor in each):
        problems.append(f'"conductors" must be a Conductor, a Cable or a list of them (it is {conductors!r:.60})')
    for number, wire in enumerate(pole.earth_wires, 1):
        if wire.conductor.casefold() not in by_name:
            hint = did_you_mean(wire.conductor, earth_wire_conductors)
            problems.append(f'earth wire {number}: conductor "{wire.conductor}" is not in earth_wire_conductors.{hint}')
        elif not isinstance(by_name[wire.conductor.casefold()], Conductor):
            problems.append(f'earth wire {number}: "{wire.conductor}" must be a Conductor, which is bare')
    raise_if_any(f"{pole.place}: {problem}" for problem in problems)
    wires = [
        Wire(f"position {k}", conductor, *pole.positions_m[k - 1], False, pole.bundle_size, pole.bundle_radius_m)
        for k, conductor in zip(used, typing.cast("list[Conductor | Cable]", each), strict=True)
    ] + [
        Wire(f"earth wire {number}", by_name[wire.conductor.casefold()], wire.x_m, wire.y_m, earthed=True)
        for number, wire in enumerate(pole.earth_wires, 1)
    ]
    raise_if_any(f"{pole.place}: {problem}" for problem in _layout_problems(wires))
    issue_warnings(pole, *{id(wire.conductor): wire.conductor for wire in wires}.values())
    return wires


def _layout_problems(wires: Sequence[Wire]) -> Iterator[str]:
    """Why these wires cannot lie where they do."""
    has_cables = any(isinstance(wire.conductor, Cable) for wire in wires)
    for wire in wires:
        what = f"{wire.label}: {wire.conductor.place}"
        if isinstance(wire.conductor, Cable):
            if wire.count > 1:
                yield f"{what} cannot be bundled. Give each cable a position of its own"
        elif wire.y_m <= wire.outer_radius_m and not (wire.earthed and has_cables):
            yield f"{what} is bare, and at or below ground (y = {wire.y_m:g} m)"
        elif wire.count > 1 and wire.bundle_radius_m * math.sin(math.pi / wire.count) < wire.conductor.radius_mm / 1000:
            yield f"{what} is thicker than the spacing of its bundle"
    for one, other in itertools.combinations(wires, 2):
        apart_m = math.hypot(one.x_m - other.x_m, one.y_m - other.y_m)
        needed_m = one.outer_radius_m + other.outer_radius_m
        # Cables may touch, and the coordinates of a trefoil are rounded.
        may_touch = isinstance(one.conductor, Cable) or isinstance(other.conductor, Cable)
        if apart_m <= needed_m * (0.98 if may_touch else 1):
            yield f"{one.label} and {other.label} overlap: they are {apart_m:.4g} m apart and need {needed_m:.4g} m"


def earth_problems(frequency_hz: float, resistivity_ohm_m: float, earth_model: EarthModel) -> Iterator[str]:
    """What is wrong with the settings for `series_impedance`."""
    yield from positive(frequency_hz=frequency_hz, earth_resistivity_ohm_m=resistivity_ohm_m)
    yield from one_of(EarthModel, earth_model=earth_model)


def series_impedance(
    wires: Sequence[Wire], frequency_hz: float, resistivity_ohm_m: float, earth_model: EarthModel
) -> ComplexArray:
    """Ohm/km between the wires and, after them, the screens of those that are cables."""
    cables = [(k, wire.conductor._screen) for k, wire in enumerate(wires) if isinstance(wire.conductor, Cable)]
    centres = [*wires, *(wires[k] for k, _ in cables)]
    distance_m = _distances_m(centres)
    for row, (core, screen) in enumerate(cables, len(wires)):
        distance_m[row, core] = distance_m[core, row] = screen._mean_radius_mm / 1000
    gmr_m = [wire.equivalent_m(wire.conductor.gmr_mm) for wire in wires] + [s._gmr_mm / 1000 for _, s in cables]
    np.fill_diagonal(distance_m, gmr_m)
    r = np.diag([wire.conductor.r_ohm_per_km / wire.count for wire in wires] + [s._r_ohm_per_km for _, s in cables])
    if earth_model == "full_carson":
        return r + full_carson(distance_m, _to_images_m(centres), frequency_hz, resistivity_ohm_m)
    return r + modified_carson(distance_m, frequency_hz, resistivity_ohm_m)


def kron_reduce(z: ComplexArray, keep: int) -> tuple[ComplexArray, ComplexArray]:
    """Kron's reduction of the wires after the first `keep`, which have no drop; and their currents per kept ampere."""
    kept, earthed = slice(keep), slice(keep, None)
    transfer = -np.linalg.solve(z[earthed, earthed], z[earthed, kept]).astype(complex)
    return z[kept, kept] + z[kept, earthed] @ transfer, transfer


def capacitance(wires: Sequence[Wire]) -> FloatArray:
    """Farad/km between the wires. A cable's field stays within its screen; a buried earth wire has none."""
    c = np.zeros((len(wires), len(wires)))
    aloft = [k for k, wire in enumerate(wires) if wire.y_m > wire.outer_radius_m]
    if aloft:
        in_air = [wires[k] for k in aloft]
        distance_m = _distances_m(in_air)
        radii_m = [
            wire.outer_radius_m if isinstance(wire.conductor, Cable) else wire.equivalent_m(wire.conductor.radius_mm)
            for wire in in_air
        ]
        np.fill_diagonal(distance_m, radii_m)
        c[np.ix_(aloft, aloft)] = np.linalg.inv(np.log(np.abs(_to_images_m(in_air)) / distance_m))
    for k, wire in enumerate(wires):
        if isinstance(wire.conductor, Cable):
            c[k, :] = c[:, k] = 0
            c[k, k] = wire.conductor.relative_permittivity / _insulation_log_ratio(wire.conductor)
    return _TWO_PI_EPS0_F_PER_KM * c


def _insulation_log_ratio(cable: Cable) -> float:
    if cable.insulation_diameter_mm and cable.insulation_thickness_mm:
        return -math.log1p(-2 * cable.insulation_thickness_mm / cable.insulation_diameter_mm)
    screen_mm = cable._screen._mean_radius_mm
    log_ratio = math.log(screen_mm / cable.radius_mm)
    if neutral := cable.concentric_neutral:
        log_ratio -= math.log(neutral.strands * neutral.strand_diameter_mm / 2 / screen_mm) / neutral.strands
    return log_ratio


def _distances_m(wires: Sequence[Wire]) -> FloatArray:
    points = np.array([complex(wire.x_m, wire.y_m) for wire in wires])
    return np.abs(points[:, None] - points)


def _to_images_m(wires: Sequence[Wire]) -> ComplexArray:
    # A buried wire counts as being as far above ground: beside a return path hundreds of metres deep it is the same.
    height = np.array([max(abs(wire.y_m), wire.outer_radius_m) for wire in wires])
    x = np.array([wire.x_m for wire in wires])
    return height[:, None] + height + 1j * np.abs(x[:, None] - x)
