"""Array type names, and index arithmetic for ragged arrays."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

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


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, IntArray]:
    """As `np.unique` by rows with its inverse, but many times quicker."""
    if not rows.size:
        return rows[:1], np.zeros(len(rows), np.int64)
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    is_first = np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)])
    which = np.empty(len(rows), np.int64)
    which[order] = np.cumsum(is_first) - 1
    return ordered[is_first], which


def distinct(keys: Iterator[Any], count: int) -> tuple[list[int], IntArray]:
    """Where each distinct key first comes, and which of those every key is."""
    first_at: dict[Any, int] = {}
    positions = np.fromiter(map(first_at.setdefault, keys, itertools.count()), np.int64, count)
    firsts = list(first_at.values())
    renumbered = np.zeros(count, np.int64)
    renumbered[firsts] = np.arange(len(firsts))
    return firsts, renumbered[positions]


def by_size(sizes: IntArray) -> Iterator[tuple[int, IntArray]]:
    """Each size that occurs, and where."""
    for size in np.flatnonzero(np.bincount(sizes)):
        yield int(size), np.flatnonzero(sizes == size)


def padded(rows: Sequence[Any], dtype: type = np.int64) -> Any:
    """Rows of unequal length as one array, filled out with zeros."""
    width = max(map(len, rows), default=0)
    return np.array([(*row, *(0,) * (width - len(row))) for row in rows], dtype).reshape(len(rows), width)
