"""Choosing the worst step or bus. Of those that tie but for round-off it is the first, so that all tables agree."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pfcore.arrays import FloatArray

if TYPE_CHECKING:
    import pandas as pd

# In points of VUF, this is what the solver's default tolerance of 1e-8 pu leaves uncertain.
_TIE = 1e-6


def worst_position(values: Any) -> Any:
    """Of the highest value, or of each column's. NaN is lowest."""
    values = np.asarray(values, float)
    return (values >= np.fmax.reduce(values) - _TIE).argmax(axis=0)


def worst_label(values: "pd.Series") -> Any:
    return values.index[worst_position(values)]


def worst_cell(table: FloatArray) -> tuple[int, int]:
    """In a table of step by bus: the worst bus's worst step, and that bus."""
    bus = int(worst_position(np.fmax.reduce(table)))
    return int(worst_position(table[:, bus])), bus


def worst_first(rows: Any, by: Any = None) -> Any:
    """A Series in falling order, or a DataFrame in that of a column or of other values. NaN comes last."""
    keys = -np.asarray(rows if by is None else rows[by] if isinstance(by, str) else by, float)
    order, start = np.argsort(keys, kind="stable"), 0
    ends = np.searchsorted(keys[order], keys[order] + _TIE, side="right").tolist()
    while start < len(order):
        order[start : ends[start]].sort()
        start = ends[start]
    return rows.iloc[order]
