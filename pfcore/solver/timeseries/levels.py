"""An order of elimination in which neighbouring rows do not wait for each other.

Along a feeder each row of a substitution needs the row before, so the processor idles until that is done. Rows at one
depth of the elimination tree are independent, and it works on several at once. The factors keep the same entries.
"""

import numpy as np

from pfcore.arrays import BoolArray, IntArray, spans, starts_of
from pfcore.equations.records import Index, IndexArray, Rows
from pfcore.model.primitives import EARTH
from pfcore.solver.linear.ordering import Pattern
from pfcore.solver.linear.pattern import mark_needed


def by_levels(pattern: Pattern, touched: IndexArray) -> Pattern:
    """The same pattern with the deepest rows first, both before the `core` and in it.

    The core is the least that holds the unknowns `touched` by devices, and all that they need.
    """
    in_core = np.zeros(len(pattern.order), bool)
    in_core[pattern.rank[touched]] = True
    if (key := in_core.tobytes()) not in pattern.by_levels:
        pattern.by_levels[key] = _by_levels(pattern, in_core)
    return pattern.by_levels[key]


def _by_levels(pattern: Pattern, in_core: BoolArray) -> Pattern:
    mark_needed(Rows(*pattern.upper, np.zeros((0, 2), complex)), in_core)
    part = np.where(pattern.order == EARTH, -1, in_core)
    # Rows of one length go together, so that the processor can foresee where each ends.
    rows = np.lexsort((np.diff(pattern.upper[0]), np.diff(pattern.lower[0]), -_depths(*pattern.upper), part))
    new_rank = np.empty(len(rows), Index)
    new_rank[rows] = np.arange(len(rows))

    def reordered(start: IndexArray, column: IndexArray) -> tuple[tuple[IndexArray, IndexArray], IntArray]:
        lengths = np.diff(start).astype(np.int64)[rows]
        entries = spans(start[rows].astype(np.int64), lengths)
        return (starts_of(lengths).astype(Index), new_rank[column[entries]]), entries

    jacobian_entries, entries = reordered(*pattern.jacobian_entries)
    lower_start, lower_column = reordered(*pattern.lower)[0]
    first_of_row = np.repeat(np.arange(len(rows)) * len(rows), np.diff(lower_start))
    return pattern._replace(
        order=pattern.order[rows],
        rank=new_rank[pattern.rank],
        lower=(lower_start, (np.sort(first_of_row + lower_column) - first_of_row).astype(Index)),
        upper=reordered(*pattern.upper)[0],
        jacobian_entries=jacobian_entries,
        entry_order=pattern.entry_order[entries],
        core=int((part < 1).sum()),
        by_levels={},
    )


def first_in_core(pattern: Pattern) -> IndexArray:
    """Where each row of the lower factor reaches the core."""
    start, column = pattern.lower
    before_core = np.concatenate([[0], np.cumsum(column < pattern.core)])
    return (start[:-1] + np.diff(before_core[start])).astype(Index)


def _depths(start: IndexArray, column: IndexArray) -> IntArray:
    """How far each row is from its root. Its parent is its first column in the upper factor."""
    has_parent = np.diff(start) > 0
    ancestor, depth = np.arange(len(has_parent)), has_parent.astype(np.int64)
    ancestor[has_parent] = column[start[:-1][has_parent]]
    while (further := depth[ancestor]).any():
        ancestor, depth = ancestor[ancestor], depth + further
    return depth
