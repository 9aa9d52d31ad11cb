"""The distributed-parameter line."""

import math

import numpy as np

from pfcore.arrays import ComplexArray
from pfcore.errors import InputError

_SERIES_TERMS = 9
# Of Z Y, the square of the electrical length in radians: five wavelengths, or 30,000 km of overhead line at 50 Hz.
_LARGEST_NORM = 1000.0


def equivalent_pi(z_ohm: ComplexArray, y_siemens: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """The series impedance and total shunt admittance of the pi that acts, at its ends, as the distributed line does.

    With G^2 = Z Y, they are sinh(G) G^-1 Z and 2 Y G^-1 tanh(G / 2). `z_ohm` and `y_siemens` are the whole line's Z and
    Y, or stacks of them of shape (..., n, n). Either may be singular. Returns the two in the same shape.

    Example: `equivalent_pi(300 * line.z_ohm_per_km, 300 * line.y_siemens_per_km)`
    """
    z, y = np.array(z_ohm, complex, ndmin=2), np.array(y_siemens, complex, ndmin=2)
    sinh_ratio, cosh_ratio = _hyperbolic_ratios(z @ y)
    return sinh_ratio @ z, 2 * y @ np.linalg.solve(sinh_ratio, cosh_ratio)


def _hyperbolic_ratios(square: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """sinh(g) / g and (cosh(g) - 1) / g^2 from g^2.

    Both are power series in g^2, so no eigenvectors are needed, which the equal modes of a transposed line would spoil.
    """
    norm = float(np.abs(square).sum(axis=-1).max(initial=0))
    if not norm <= _LARGEST_NORM:
        raise InputError("the line is several wavelengths long. Check the units of its length and its constants")
    halvings = math.ceil(math.log(max(norm, 1), 4))
    square = square / 4**halvings
    identity = np.eye(square.shape[-1])
    sinh_ratio = cosh_ratio = np.zeros_like(square)
    for n in reversed(range(_SERIES_TERMS)):
        sinh_ratio = identity / math.factorial(2 * n + 1) + square @ sinh_ratio
        cosh_ratio = identity / math.factorial(2 * n + 2) + square @ cosh_ratio
    for _ in range(halvings):
        sinh_ratio, cosh_ratio = sinh_ratio @ (identity + square @ cosh_ratio), sinh_ratio @ sinh_ratio / 2
        square = 4 * square
    return sinh_ratio, cosh_ratio
