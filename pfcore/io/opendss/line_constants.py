"""Impedance and capacitance from a line's cross-section, by OpenDSS's formulas and with its rounded constants."""

import functools
import math
from typing import NamedTuple

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.io.opendss.lexer import ScriptError
from pfcore.io.opendss.values import Matrix

_MU0 = 12.56637e-7
_EPSILON0 = 8.854e-12
_LARGEST_BESSEL_ARGUMENT = 35


class Constants(NamedTuple):
    """Per unit of length: ohms, and nanofarads."""

    r: Matrix
    x: Matrix
    c: Matrix


class Core(NamedTuple):
    x_m: float
    h_m: float
    ac_ohm_per_m: float
    dc_ohm_per_m: float
    gmr_m: float
    radius_m: float


class Screen(NamedTuple):
    """A concentric neutral, or a tape if it has no strands, and the insulation under it."""

    ohm_per_m: float
    gmr_m: float
    radius_m: float
    strands: int | None
    permittivity: float
    insulation_ratio: float
    """Its outer radius over its inner one, or what stands for that in the capacitance."""


class Medium(NamedTuple):
    """What EPRI's engine lets a line say of its surroundings, and a spacing of its shape."""

    permittivity: float = 1.0
    height_offset_m: float = 0.0
    equivalent: tuple[int, float, float] | None = None
    """In place of the cores' x: the number of phases, their distance from each other, and that from a neutral."""


def as_matrix(array: FloatArray) -> Matrix:
    return tuple(map(tuple, array.tolist()))


def kron_reduce(z: ComplexArray, kept: list[int]) -> ComplexArray:
    """Kron's elimination of the other conductors."""
    rest = [k for k in range(len(z)) if k not in kept]
    try:
        return z[np.ix_(kept, kept)] - z[np.ix_(kept, rest)] @ np.linalg.solve(
            z[np.ix_(rest, rest)], z[np.ix_(rest, kept)]
        )
    except np.linalg.LinAlgError:
        raise ScriptError("a conductor without impedance cannot be eliminated") from None


@functools.lru_cache(maxsize=1024)
def constants_per_metre(
    cores: tuple[Core, ...],
    screens: tuple[Screen, ...],
    kept: int,
    model: str,
    resistivity_ohm_m: float,
    frequency_hz: float,
    medium: Medium,
) -> Constants:
    """The first `kept` cores, with the others and the screens earthed. The screens belong to the first cores."""
    count = len(cores)
    cores = tuple(core._replace(h_m=core.h_m + medium.height_offset_m) for core in cores)
    centres = np.array([complex(core.x_m, core.h_m) for core in cores + cores[: len(screens)]])
    distance = np.abs(centres[:, None] - centres)
    heights = np.abs(centres.imag)[:, None] + np.abs(centres.imag)
    to_image = to_own_image = heights + 1j * (centres.real[:, None] - centres.real)
    if medium.equivalent:
        phases, between_phases_m, to_neutral_m = medium.equivalent
        core_of = np.arange(len(centres)) % count
        is_phase = core_of < phases
        distance = np.where(is_phase[:, None] == is_phase, between_phases_m, to_neutral_m) * (
            core_of[:, None] != core_of
        )
        to_image, to_own_image = heights + 1j * distance, heights + 0j
    _check_clearances(cores, screens, distance[:count, :count])

    c = np.zeros((count, count))
    if not screens:
        own = distance + np.diag([core.radius_m for core in cores])
        c = medium.permittivity * np.linalg.inv(np.log(np.abs(to_own_image) / own))
    for k, screen in enumerate(screens):
        c[k, k] = screen.permittivity / math.log(screen.insulation_ratio)
        to_cores = distance[count + k, :count]
        others = np.arange(count) != k
        if screen.strands:
            to_cores[others] *= (1 - (screen.radius_m / to_cores[others]) ** screen.strands) ** (1 / screen.strands)
        to_cores[k] = screen.radius_m
        distance[:count, count + k] = to_cores
    np.fill_diagonal(distance, [core.gmr_m for core in cores] + [screen.gmr_m for screen in screens])

    resistance = [_skin_resistance(core, frequency_hz) if model == "deri" else core.ac_ohm_per_m for core in cores]
    z = np.diag(resistance + [screen.ohm_per_m for screen in screens]) - 1j * frequency_hz * _MU0 * np.log(distance)
    z = kron_reduce(z + _earth_return(model, to_image, resistivity_ohm_m, frequency_hz), list(range(kept)))
    return Constants(as_matrix(z.real), as_matrix(z.imag), as_matrix(2e9 * math.pi * _EPSILON0 * c[:kept, :kept]))


def _check_clearances(cores: tuple[Core, ...], screens: tuple[Screen, ...], distance: FloatArray) -> None:
    """Screens may overlap each other, as in converted data, but no core may lie within another's screen."""
    radii = [screen.radius_m for screen in screens] + [core.radius_m for core in cores[len(screens) :]]
    for i, core in enumerate(cores):
        if not screens and core.h_m <= 0:
            raise ScriptError(f"bare conductor {i + 1} must be above the ground")
        for j in range(i):
            if distance[i, j] < max(radii[i] + cores[j].radius_m, core.radius_m + radii[j]):
                raise ScriptError(f"conductors {j + 1} and {i + 1} overlap. Check their places, sizes and units")


def _skin_resistance(core: Core, frequency_hz: float) -> float:
    """That of a solid round wire."""
    if not core.dc_ohm_per_m:
        return 0.0
    alpha = (1 + 1j) * math.sqrt(frequency_hz * _MU0 / core.dc_ohm_per_m)
    i0_over_i1 = 1 + 0j
    if abs(alpha) <= _LARGEST_BESSEL_ARGUMENT:
        # The recurrence of the Bessel functions, run downward as a continued fraction.
        for order in range(20 + 2 * int(abs(alpha)), 0, -1):
            i0_over_i1 = 2 * order / alpha + 1 / i0_over_i1
    return ((1 + 1j) * i0_over_i1).real * math.sqrt(core.dc_ohm_per_m * frequency_hz * _MU0) / 2


def _earth_return(model: str, to_image: ComplexArray, resistivity_ohm_m: float, frequency_hz: float) -> ComplexArray:
    scale = frequency_hz * _MU0
    if model == "carson":
        depth_m = 658.5 * math.sqrt(resistivity_ohm_m / frequency_hz)
        return np.full(to_image.shape, scale * complex(math.pi / 4, math.log(depth_m)))
    if model == "deri":
        depth = np.sqrt(resistivity_ohm_m / (2j * math.pi * scale))
        return 1j * scale * np.log(np.sqrt((to_image.real + 2 * depth) ** 2 + to_image.imag**2))
    theta = np.abs(np.angle(to_image))
    per_metre = 2.8099e-3 * math.sqrt(frequency_hz / resistivity_ohm_m)
    k = per_metre * np.abs(to_image)
    b, log_term = 1 / (3 * math.sqrt(2)), 1.3659315 - np.log(k)
    t1, t2, t3, t4 = (k**n * np.cos(n * theta) for n in (1, 2, 3, 4))
    s2, s4 = (k**n * theta * np.sin(n * theta) for n in (2, 4))
    p = math.pi / 8 - b * t1 + (log_term * t2 + s2) / 16 + b * t3 / 15 - math.pi * t4 / 1536
    q = math.log(1.85138 / per_metre) / 2 + b * t1 - math.pi * t2 / 64 + b * t3 / 15
    return 2 * scale * (p + 1j * (q - ((log_term + 5 / 12) * t4 + s4) / 384))
