"""Series impedance of parallel wires with earth return, after Carson."""

import math
from typing import Literal

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray

EarthModel = Literal["modified_carson", "full_carson"]

_MU0 = 4e-7 * math.pi
_LN2_LESS_GAMMA = math.log(2) - np.euler_gamma
_SERIES_TERMS = 48
_LARGEST_SERIES_K = 10.0


def modified_carson(distance_m: FloatArray, frequency_hz: float, resistivity_ohm_m: float) -> ComplexArray:
    """Ohm/km without the wires' own resistance. The diagonal of `distance_m` holds the GMRs."""
    return_depth_m = 658.376 * math.sqrt(resistivity_ohm_m / frequency_hz)
    omega = 2 * math.pi * frequency_hz
    return math.pi**2 * 1e-4 * frequency_hz + 2e-4j * omega * np.log(return_depth_m / distance_m)


def full_carson(
    distance_m: FloatArray, to_image_m: ComplexArray, frequency_hz: float, resistivity_ohm_m: float
) -> ComplexArray:
    """As `modified_carson`. `to_image_m` is the sum of two wires' heights plus j times their horizontal distance."""
    omega = 2 * math.pi * frequency_hz
    image_m = np.abs(to_image_m)
    k = image_m * math.sqrt(omega * _MU0 / resistivity_ohm_m)
    return 2e-4j * omega * np.log(image_m / distance_m) + 4e-4 * omega * carson_integral(k, np.angle(to_image_m))


def carson_integral(k: FloatArray, theta: FloatArray) -> ComplexArray:
    """Carson's P + jQ."""
    near = _series(np.minimum(k, _LARGEST_SERIES_K), theta)
    return np.where(k <= _LARGEST_SERIES_K, near, _asymptote(np.maximum(k, _LARGEST_SERIES_K), theta))


def _series(k: FloatArray, theta: FloatArray) -> ComplexArray:
    total = math.pi / 8 + 0.5j * (0.5 + _LN2_LESS_GAMMA - np.log(k))
    b_odd, b_even, c = math.sqrt(2) / 6, 1 / 16, 1.25 + _LN2_LESS_GAMMA
    for n in range(1, _SERIES_TERMS + 1):
        sign = (-1) ** ((n - 1) // 4)
        t = k**n * np.cos(n * theta)
        if n % 2:
            total += sign * b_odd * t * (-1 + 1j if n % 4 == 1 else 1 + 1j)
            b_odd /= (n + 2) * (n + 4)
        else:
            g = (c - np.log(k)) * t + theta * k**n * np.sin(n * theta)
            total += sign * b_even * (g - 0.25j * math.pi * t) * (1 if n % 4 == 2 else -1j)
            b_even /= (n + 2) * (n + 4)
            c += 1 / (n + 2) + 1 / (n + 4)
    return total


def _asymptote(k: FloatArray, theta: FloatArray) -> ComplexArray:
    e1, e2, e3, e5, e7 = (np.cos(n * theta) * k**-n for n in (1, 2, 3, 5, 7))
    p = e1 - math.sqrt(2) * e2 + e3 + 3 * e5 - 45 * e7
    q = e1 - e3 + 3 * e5 + 45 * e7
    return np.asarray(p + 1j * q, complex) / math.sqrt(2)
