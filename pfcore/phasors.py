"""Symmetrical components and unbalance indices. The last axis of a phasor array holds phases a, b, c."""

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray

SQRT3 = 3**0.5
_A = complex(-0.5, SQRT3 / 2)
POSITIVE = np.array([1, _A.conjugate(), _A])
NEGATIVE = POSITIVE.conj()
FROM_SEQUENCE = np.column_stack([np.ones(3), POSITIVE, NEGATIVE])
TO_SEQUENCE = FROM_SEQUENCE.conj().T / 3


def to_sequence(phasors: ComplexArray) -> ComplexArray:
    """The zero-, positive- and negative-sequence components."""
    return phasors @ TO_SEQUENCE.T


def from_sequence_values(zero: complex, positive: complex, negative: complex) -> ComplexArray:
    """The 3 x 3 phase matrix with these sequence impedances, or admittances."""
    return FROM_SEQUENCE @ np.diag([zero, positive, negative]) @ TO_SEQUENCE


def line_to_line(phasors: ComplexArray) -> ComplexArray:
    """Vab, Vbc, Vca."""
    return phasors - np.roll(phasors, -1, axis=-1)


def percent_of(part: FloatArray, whole: FloatArray) -> FloatArray:
    """100 part / whole, and NaN where the whole is zero."""
    return 100 * part / np.where(whole > 0, whole, np.nan)


def unbalance_pct(phasors: ComplexArray) -> FloatArray:
    """Negative over positive sequence: the VUF of voltages."""
    magnitudes = np.abs(to_sequence(phasors))
    return percent_of(magnitudes[..., 2], magnitudes[..., 1])


def deviation_pct(phasors: ComplexArray) -> FloatArray:
    """The largest deviation of a magnitude from the mean: PVUR of phase voltages, LVUR of line voltages."""
    magnitudes = np.abs(phasors)
    mean = magnitudes.mean(axis=-1)
    return percent_of(np.abs(magnitudes - mean[..., None]).max(axis=-1), mean)
