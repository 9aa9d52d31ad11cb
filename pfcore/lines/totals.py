"""Makes a line built from towers keep the sequence values that a planning case gives it.

With Zg and Cg the tower's matrices, Z1g and B1g their positive-sequence terms, and I the identity:

    Z = Zg + (Z1 - Z1g) I
    Z += (Z0 - Z0 of that) / 3, in every entry of the circuit's own block
    C = Cg B1 / B1g

Only the diagonal of the sequence matrix of Z changes, as it would with another conductor. The coupling Z21, which
causes the unbalance, stays the tower's. Scaling Zg by Z1 / Z1g would turn Z21, and is wrong.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pfcore.arrays import ComplexArray
from pfcore.errors import InputError
from pfcore.lines.constants import LineConstants

_ROUNDING = 1e-9


class Correction(NamedTuple):
    """What one three-phase circuit needs in one section."""

    self_ohm_per_km: complex
    """Added to the diagonal."""
    common_ohm_per_km: complex
    """Added to every entry."""
    b1_siemens_per_km: float | None
    """The charging that it must have."""


def positive_sequence(matrix: ComplexArray) -> complex:
    """Of a 3 x 3 phase matrix: the mean self term less the mean mutual term, whatever the phase order."""
    return complex((3 * np.trace(matrix) - matrix.sum()) / 6)


def zero_sequence(matrix: ComplexArray) -> complex:
    """Of a 3 x 3 phase matrix: the mean self term and twice the mean mutual term."""
    return complex(matrix.sum() / 3)


def correction_for(
    section: LineConstants,
    sections: Sequence[tuple[LineConstants, float]],
    *,
    z1_ohm: complex | None,
    z0_ohm: complex | None,
    b1_us: float | None,
) -> Correction:
    """One section's part of the correction of a line. `sections` has the constants and kilometres of them all."""
    length_km = sum(km for _, km in sections)
    z_ohm = np.sum([each.z_ohm_per_km * km for each, km in sections], axis=0)
    self_ohm = 0j if z1_ohm is None else z1_ohm - positive_sequence(z_ohm)
    common_ohm = 0j if z0_ohm is None else (z0_ohm - zero_sequence(z_ohm) - self_ohm) / 3
    b1_siemens_per_km = None
    if b1_us is not None:
        own_siemens = sum(positive_sequence(each.y_siemens_per_km).imag * km for each, km in sections)
        if b1_us and not own_siemens:
            raise InputError('"b1_us" scales the line\'s capacitance, and its line type has none')
        scale = b1_us * 1e-6 / own_siemens if b1_us else 0.0
        b1_siemens_per_km = scale * positive_sequence(section.y_siemens_per_km).imag
    return Correction(self_ohm / length_km, common_ohm / length_km, b1_siemens_per_km)


def corrected(constants: LineConstants, corrections: Mapping[int, Correction]) -> LineConstants:
    """The constants of one or more circuits on a tower. Each correction is keyed by its circuit's first row."""
    z, y = constants.z_ohm_per_km.copy(), constants.y_siemens_per_km
    scale = np.ones(len(z))
    for first, correction in corrections.items():
        own = slice(first, first + 3)
        z[own, own] += correction.self_ohm_per_km * np.eye(3) + correction.common_ohm_per_km
        if correction.b1_siemens_per_km is not None and (b1 := positive_sequence(y[own, own]).imag):
            # The square root, on rows and on columns, keeps the matrix of two circuits symmetric.
            scale[own] = np.sqrt(correction.b1_siemens_per_km / b1)
    if np.isfinite(z).all() and np.linalg.eigvalsh(z.real)[0] < -_passive_within(constants):
        raise InputError(
            'with its "z1_ohm" and "z0_ohm" the line is not passive: their resistance is too small for this '
            "construction and length"
        )
    return replace(constants, z_ohm_per_km=z, y_siemens_per_km=y * np.outer(scale, scale))


def _passive_within(constants: LineConstants) -> float:
    """In ohm/km. Earth wires make the phases' resistances unequal, and cases often round R1 to zero.

    With R1 = 0 that inequality alone is left, and is slightly active for some currents. That much is let through.
    """
    r = constants.z_ohm_per_km.real
    balanced = constants.transposed().z_ohm_per_km.real
    return float(np.linalg.norm(r - balanced, 2) + _ROUNDING * np.abs(r).max())
