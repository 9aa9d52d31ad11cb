"""Tables as the page shows them: a few rows of text."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from pfcore.errors import counted
from pfcore.tables.steps import step_label

MAX_ROWS = 12
NUMBER = "number"

_DIGITS = {"rating_a": 0, "angle_deg": 0, "share_pct": 1, "loading_pct": 1, "hours_in_breach": 1, "unserved_mw": 1}


class Cell(NamedTuple):
    text: str
    look: str = ""
    """Its CSS classes: "number", and a verdict such as "fail"."""
    aside: str = ""
    """Shown small, after it."""
    link: tuple[str, int] | None = None
    """What it chooses in the diagram: "find", "option" or "outage", and the number of that."""


class Table(NamedTuple):
    title: str
    headings: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    marked: int | None = None
    """The row that is to stand out."""


def table_of(
    title: str,
    first: str,
    frame: pd.DataFrame,
    columns: Mapping[str, str],
    note: str = "",
    label: Callable[[Any], Cell] = lambda name: Cell(str(name)),
    most_rows: int = MAX_ROWS,
) -> Table | None:
    """The frame's first rows, under these headings. A column without values is left out, and so is an empty table."""
    if frame.empty:
        return None
    columns = {name: heading for name, heading in columns.items() if name in frame and frame[name].notna().any()}
    shown = frame[list(columns)].head(most_rows)
    looks = [NUMBER if shown[name].dtype.kind in "fi" and name != "worst_step" else "" for name in columns]
    rows = [[label(name), *map(_cell, columns, values, looks)] for name, *values in shown.itertuples()]
    if len(frame) > len(shown):
        note += f" Left out: {counted(len(frame) - len(shown), 'more row')}."
    return Table(title, [Cell(first), *map(Cell, columns.values(), looks)], rows, note.strip())


def _cell(column: str, value: Any, look: str) -> Cell:
    if pd.isna(value):
        return Cell("-", look)
    if column == "verdict":
        return Cell(value, value)
    if column == "worst_step" or not isinstance(value, float):
        return Cell(step_label(value), look)
    digits = _DIGITS.get(column, 2 if column.endswith("_mva") else 3)
    return Cell(f"{round(value, digits) + 0.0:,.{digits}f}", look)
