"""Reading a table with one row per step."""

from collections.abc import Callable
from itertools import islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pfcore.errors import warn
from pfcore.files import AnyPath
from pfcore.tables.body import read_body
from pfcore.tables.clock_change import NAME_THE_ZONE
from pfcore.tables.format import DateOrder, Decimal, TableFormat, advice
from pfcore.tables.layout import Layout, table_in
from pfcore.tables.sheet import Problems
from pfcore.tables.steps import gaps, repeats, reversals
from pfcore.tables.times import read_times


def read_table(
    path: AnyPath,
    *,
    decimal: Decimal | None = None,
    date_order: DateOrder | None = None,
    time_zone: str | None = None,
    sheet: str | None = None,
    allow_gaps: bool | None = None,
) -> pd.DataFrame:
    """Read a CSV or .xlsx file with one row per step, as numbers indexed by time.

    The options are needed only where an `InputError` asks for one.
    """
    options = TableFormat(
        decimal=decimal, date_order=date_order, time_zone=time_zone, sheet=sheet, allow_gaps=allow_gaps
    )
    return read_steps(path, options)


def read_steps(
    path: AnyPath, options: TableFormat | None = None, *, is_data_column: Callable[[str], bool] | None = None
) -> pd.DataFrame:
    """`read_table` for a caller that knows which headers name data."""
    options = options or TableFormat()
    problems = Problems()
    with table_in(path, options, is_data_column, problems) as layout:
        columns = data_columns(layout, problems)
        body = read_body(layout, columns, options, problems)
        index = read_times(layout, body, options, problems)
        rows, values = body.rows, body.values
        if isinstance(index, pd.DatetimeIndex) and 2 * (index[1:] < index[:-1]).sum() >= len(index):
            index, rows, values = index[::-1], rows[::-1], values[::-1].copy()  # newest first
        if index is not None:
            report_repeats(index, rows, problems)
            for position, cause in islice(reversals(index), problems.room):
                problems.add(rows[position], cause)
            report_gaps(index, rows, problems, allowed=bool(options.allow_gaps), origin=str(path))
        problems.raise_if_any()
    spacing = np.diff(rows)
    if not layout.times and len(spacing) and spacing.max() > rows[0] - layout.header_row:
        warn(
            f"{path}: row {rows[spacing.argmax()] + 1} is empty and is not counted as a step. "
            "With a column of times or step numbers, a missing step could not pass unseen"
        )
    return pd.DataFrame(values, index=index, columns=[layout.names[column] for column in columns], copy=False)


def data_columns(layout: Layout, problems: Problems) -> list[int]:
    if not layout.data_columns:
        problems.add(layout.header_row, "the header names no column of data, only times")
        problems.raise_if_any()
    return layout.data_columns


def report_repeats(index: pd.Index, rows: NDArray[np.int64], problems: Problems) -> None:
    for position, cause in islice(repeats(index, lambda at: f"row {rows[at]}"), problems.room):
        problems.add(rows[position], cause + clock_change_hint(index, position))


def report_gaps(index: pd.Index, rows: NDArray[np.int64], problems: Problems, *, allowed: bool, origin: str) -> None:
    found = gaps(index)
    if not allowed:
        for position, cause in islice(found, problems.room):
            remedy = f". To go on with the rows as they are, {advice('allow_gaps', 'true')}"
            problems.add(rows[position], cause + clock_change_hint(index, position) + remedy)
    elif not problems and (first := next(found, None)):
        others = sum(1 for _ in found)
        rest = f" (and {others:,} more like it)" if others else ""
        warn(f"{origin}: row {rows[first.position]}: {first.cause}{rest}. Nothing is filled in")


def clock_change_hint(index: pd.Index, position: int) -> str:
    """Clocks change around midnight or in the small hours, in spring and autumn."""
    if isinstance(index, pd.DatetimeIndex) and index.tz is None:
        time = index[position]
        if (time.hour <= 4 or time.hour == 23) and time.month in (2, 3, 4, 9, 10, 11):
            return f". If the clocks changed then, {NAME_THE_ZONE}"
    return ""
