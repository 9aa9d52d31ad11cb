"""Reading measured voltage unbalance."""

import re
from itertools import islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pfcore.errors import listed, warn
from pfcore.files import AnyPath
from pfcore.tables.body import Body, read_body
from pfcore.tables.cells import Kind, kind_of, means_no_value, name_in
from pfcore.tables.format import DateOrder, Decimal, TableFormat
from pfcore.tables.layout import Layout, folded, table_in
from pfcore.tables.numbers import number_problem
from pfcore.tables.reading import clock_change_hint, data_columns, report_gaps, report_repeats
from pfcore.tables.sheet import MAX_CELLS, Problems, UnsavedFormula, check_limit, shown
from pfcore.tables.steps import label_at
from pfcore.tables.times import read_times

_BUS = re.compile(r"(bus|busbar|node|site|station|substation|location)[ _]?(name|id)?", re.IGNORECASE)
_VUF = re.compile(r"(measured[ _]|voltage[ _])?(vuf|unbalance|value)([ _]?(pct|percent|[(\[]?%[)\]]?))?", re.IGNORECASE)
_SAMPLE_ROWS = 20
_MIN_USUAL_PCT, _MAX_USUAL_PCT = 0.05, 10.0

_Table = tuple[pd.DataFrame, NDArray[np.int64]]
"""The measurements, and the first row of the file for each of their times."""


def read_measurements(
    path: AnyPath,
    *,
    decimal: Decimal | None = None,
    date_order: DateOrder | None = None,
    time_zone: str | None = None,
    sheet: str | None = None,
    allow_gaps: bool | None = None,
) -> pd.DataFrame:
    """Read measured VUF in % from a CSV or .xlsx file, and give it by time and bus. What is missing is NaN.

    The file has a column for each bus, or columns of time, bus and value. The options are those of `read_table`, but
    gaps only give a warning unless `allow_gaps` is False.
    """
    options = TableFormat(
        decimal=decimal, date_order=date_order, time_zone=time_zone, sheet=sheet, allow_gaps=allow_gaps
    )
    problems = Problems()
    with table_in(path, options, _names_data, problems) as layout:
        columns = data_columns(layout, problems)
        bus_column = _bus_column(layout, columns)
        if bus_column is None:
            frame, rows = _wide(layout, columns, options, problems)
        else:
            frame, rows = _long(layout, bus_column, options, problems)
        report_gaps(frame.index, rows, problems, allowed=options.allow_gaps is not False, origin=str(path))
        if frame.isna().all(axis=None) and not problems:
            problems.add(layout.header_row, "there is no measurement under this header")
        problems.raise_if_any()
    _warn_of_unit(frame, str(path))
    missing = frame.isna().sum()
    if missing.any():
        buses = listed(shown(bus)[1:-1] for bus in missing.index[missing > 0])
        warn(f"{path}: {missing.sum():,} of {frame.size:,} measurements are missing, at {buses}")
    return (frame if frame.index.name == "case" else frame.sort_index()).rename_axis(columns="bus")


def _warn_of_unit(frame: pd.DataFrame, origin: str) -> None:
    if 0 < frame.max(axis=None) < _MIN_USUAL_PCT:
        warn(f"{origin}: no VUF reaches {_MIN_USUAL_PCT:g} %. Are they ratios? 1.4 % is written 1.4")
    if len(high := frame.columns[frame.median() > _MAX_USUAL_PCT]):
        warn(f"{origin}: the VUF is mostly over {_MAX_USUAL_PCT:g} % at {listed(high)}. Is it another quantity?")


def _names_data(header: str) -> bool:
    """A capital H or S is a bus, not hours or seconds."""
    return bool(_BUS.fullmatch(header) or _VUF.fullmatch(header)) or header in ("H", "S")


def _bus_column(layout: Layout, columns: list[int]) -> int | None:
    """Known by its header or, beside one other column, by holding names. A bus can be called "Substation" too."""
    sample = [cells for _, cells in islice(layout.body(), _SAMPLE_ROWS)]
    has_vuf = any(map(_VUF.fullmatch, layout.names))
    for column in columns if len(columns) > 1 else ():
        cells = [cells[column].strip() for cells in sample if column < len(cells) and not means_no_value(cells[column])]
        if _BUS.fullmatch(layout.names[column]):
            is_bus = has_vuf or bool(cells and all(cell.isdigit() or kind_of(cell) is Kind.TEXT for cell in cells))
        else:
            holds_names = len(columns) == 2 and {kind_of(cell) for cell in cells} == {Kind.TEXT}
            is_bus = holds_names and (has_vuf or len(set(cells)) > 1)
        if is_bus:
            return column
    return None


def _wide(layout: Layout, columns: list[int], options: TableFormat, problems: Problems) -> _Table:
    body = read_body(layout, columns, options, problems, measured=True)
    names = [layout.names[column] for column in columns]
    _check_range(body, names, problems)
    index = read_times(layout, body, options, problems)
    if index is None:
        problems.raise_if_any()
    report_repeats(index, body.rows, problems)
    return pd.DataFrame(body.values, index=index, columns=names), body.rows


def _long(layout: Layout, bus_column: int, options: TableFormat, problems: Problems) -> _Table:
    others = [column for column in layout.data_columns if column != bus_column]
    wanted = others if len(others) == 1 else [column for column in others if _VUF.fullmatch(layout.names[column])]
    if len(wanted) != 1:
        choices = ", ".join(shown(layout.names[column]) for column in others[:10])
        problems.add(layout.header_row, f'it is not clear which of {choices} holds the VUF. Name that one "vuf_pct"')
        problems.raise_if_any()
    unused = [column for column in others if column not in wanted]
    body = read_body(layout, wanted, options, problems, text_columns=[bus_column, *unused], measured=True)
    _check_range(body, [layout.names[wanted[0]]], problems)
    for column, cells in body.texts.items():
        for row, cell in zip(body.rows, cells, strict=True) if column in (bus_column, *unused) else ():
            no_bus = column == bus_column and (not cell.strip() or isinstance(cell, UnsavedFormula))
            if no_bus or "\n" in cell.strip():
                problems.add(row, number_problem(cell, body.decimal), layout.names[column])

    spellings: dict[str, str] = {}
    names = {cell: name_in(cell) for cell in dict.fromkeys(body.texts[bus_column])}
    names = {cell: spellings.setdefault(folded(name), name) for cell, name in names.items()}
    bus_codes, buses = pd.Index([names[cell] for cell in body.texts[bus_column]]).factorize()
    index = pd.Index(np.zeros_like(bus_codes), name="step")
    if layout.times:
        index = read_times(layout, body, options, problems, bus_codes)
    if index is None:
        problems.raise_if_any()
    time_codes, times = index.factorize()
    check_limit(len(times) * len(buses), MAX_CELLS, "cells when set out by time and bus")
    _, firsts, inverse = np.unique(time_codes * len(buses) + bus_codes, return_index=True, return_inverse=True)
    for at in np.flatnonzero(firsts[inverse] != np.arange(len(index)))[: problems.room]:
        repeated = f"bus {shown(buses[bus_codes[at]])} at {label_at(index, at)} is repeated"
        problems.add(
            body.rows[at], f"{repeated} from row {body.rows[firsts[inverse[at]]]}{clock_change_hint(index, at)}"
        )
    if unused and not problems:
        warn(f"these columns of the measurements are not used: {', '.join(shown(layout.names[c]) for c in unused)}")
    values = np.full((len(times), len(buses)), np.nan)
    values[time_codes, bus_codes] = body.values[:, 0]
    rows = body.rows[np.unique(time_codes, return_index=True)[1]]
    return pd.DataFrame(values, index=times.rename(index.name), columns=buses), rows


def _check_range(body: Body, names: list[str], problems: Problems) -> None:
    """Recorders mark a lost reading with values like -1 and 9999."""
    for at, column in np.argwhere((body.values < 0) | (body.values > 100))[: problems.room]:
        cause = f"a VUF of {body.values[at, column]:g} % is not between 0 and 100. Leave a missing measurement empty"
        problems.add(body.rows[at], cause, names[column])
