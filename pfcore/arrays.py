"""Array type names, and index arithmetic for ragged arrays."""

import numpy as np
from numpy.typing import NDArray

BoolArray = NDArray[np.bool_]
IntArray = NDArray[np.int64]
FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]


def starts_of(counts: IntArray) -> IntArray:
    """Where each run begins when runs of these lengths are laid end to end; the last item is the total."""
    starts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def spans(starts: IntArray, counts: IntArray) -> IntArray:
    """The ranges `start .. start + count`, end to end."""
    offsets = starts_of(counts)
    return np.repeat(starts - offsets[:-1], counts) + np.arange(offsets[-1])
