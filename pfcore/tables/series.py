"""From the rows of a file to a row for each step and a column for each series.

In the long form a row holds one time of one tag or site. With a row for each day, it holds that day's values of one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pfcore.tables.body import Body
from pfcore.tables.cells import name_in
from pfcore.tables.clock_change import NAME_THE_ZONE
from pfcore.tables.format import TableFormat
from pfcore.tables.header import folded
from pfcore.tables.layout import Layout
from pfcore.tables.numbers import number_problem
from pfcore.tables.sheet import MAX_CELLS, Problems, UnsavedFormula, check_limit, shown
from pfcore.tables.steps import clock_change_hint, label_at, repeats
from pfcore.tables.times import read_times
from pfcore.tables.units import Unit, field_with_unit, stated_unit, unit_in
from pfcore.tables.words import POWER_ENDINGS, names_a_series, names_quality, names_remarks, names_units

ABSENT = -1

# More repeats than a clock change or a slip would give.
_MANY_REPEATS = 0.2
_MAX_REPEATS_LISTED = 10


class Series(NamedTuple):
    name: str
    aliases: tuple[str, ...]
    """What else a tag map or a network may call it: its site, its header or its unit."""
    unit: Unit | None
    is_plain: bool
    """Whether the name is just a header. Such a column is converted only when it is asked for by another name."""
    column: int | None
    """Of the file; None with a row for each day."""
    label: str = ""
    """The tag or site, in the long form."""


@dataclass(frozen=True)
class Table:
    layout: Layout
    body: Body
    index: pd.Index | None
    """None if the times cannot be read; the problems then say why."""
    rows: NDArray[np.int64]
    """The file's first row for each step."""
    series: list[Series]
    cells: NDArray[np.intp] | None
    """Step by series: the cell's place in `body.values` laid flat, or `ABSENT`. None if the body is laid out so."""
    positions: NDArray[np.intp]
    """Where `cells` is None: each step's row of the body."""
    used: set[int]
    """The columns that gave the series their names."""
    stamps_note: str

    def values(self, chosen: Sequence[int]) -> NDArray[np.float64]:
        """Step by chosen series."""
        if self.cells is not None:
            cells = self.cells[:, chosen]
            return np.where(cells == ABSENT, np.nan, self.body.values.ravel()[cells])
        values = self.body.values
        values = values if list(chosen) == list(range(values.shape[1])) else values.take(chosen, axis=1)
        return values if (np.diff(self.positions) == 1).all() else values[self.positions]

    def positions_of(self, series: int) -> NDArray[np.intp]:
        """Each step's row of the body, or `ABSENT`."""
        return self.positions if self.cells is None else self.cells[:, series] // len(self.body.columns)

    def cell(self, step: int, series: int) -> tuple[int, int] | None:
        """The row of the body and the column of the file."""
        if self.cells is None:
            return int(self.positions[step]), self.body.columns[series]
        position, at = divmod(int(self.cells[step, series]), len(self.body.columns))
        return None if position == ABSENT else (position, self.body.columns[at])


def arranged(
    layout: Layout, body: Body, options: TableFormat, problems: Problems, keys: list[int] | None = None
) -> Table:
    """`keys` are the columns that name each row's series; by default they are found."""
    keys = _key_columns(layout, body) if keys is None else keys
    if keys or layout.day_columns:
        return _from_long(layout, body, options, problems, keys)
    series = [_plain_series(layout, column) for column in body.columns]
    index, note = read_times(layout, body, options, problems)
    positions = np.arange(len(body.rows))
    if isinstance(index, pd.DatetimeIndex):
        if 2 * (index[1:] < index[:-1]).sum() >= len(index):
            positions = positions[::-1]  # newest first
        # Sorted by the clock, the two passes through a repeated hour alternate.
        if index.tz is not None and index[positions].tz_localize(None).is_monotonic_increasing:
            positions = positions[index[positions].argsort(kind="stable")]
        index = index[positions]
    if index is not None:
        _report_repeats(index, body.rows[positions], problems)
    return Table(layout, body, index, body.rows[positions], series, None, positions, set(), note)


def _plain_series(layout: Layout, column: int) -> Series:
    name = layout.names[column]
    stated = stated_unit(layout.units[column]) if column in layout.units else None
    is_plain = column not in layout.units and not field_with_unit(name)
    aliases = (f"{name} {layout.units[column]}",) if column in layout.units else ()
    return Series(name, aliases, stated or unit_in(name), is_plain, column)


def _report_repeats(index: pd.Index, rows: NDArray[np.int64], problems: Problems) -> None:
    found = list(islice(repeats(index, lambda at: f"row {rows[at]}"), _MAX_REPEATS_LISTED + 1))
    hints = [clock_change_hint(index, position) for position, *_ in found]
    if len(found) <= 1 or (len(found) <= _MAX_REPEATS_LISTED and not all(hints)):
        for (position, cause, _), hint in zip(found, hints, strict=True):
            problems.add(rows[position], cause + hint)
        return
    count = int(index.duplicated().sum())
    question = f". If the clocks changed then, {NAME_THE_ZONE}"
    if not all(hints) or count > _MANY_REPEATS * len(index) > _MAX_REPEATS_LISTED * 3:
        question = '. If the rows belong to several tags or sites, name the column that tells them apart "tag"'
    problems.add(rows[found[0].position], f"{found[0].cause}, and so are {count - 1:,} more times{question}")


def _key_columns(layout: Layout, body: Body) -> list[int]:
    """Those whose header says so, and as many more as it takes to tell apart the rows that have the same time."""
    if not layout.times or "case" in layout.times:
        return []
    times = _codes([body.texts[column] for column in layout.times.values()])
    is_long = bool(layout.day_columns) or _repeats(times) > _MANY_REPEATS * len(times)
    names = {column: layout.names[column] for column in layout.data_columns if column in body.texts}
    # Where each time stands once, a column of numbers is data, whatever its name.
    texts = [column for column in names if is_long or column not in body.columns]
    texts = [column for column in texts if not (names_quality(names[column]) or names_remarks(names[column]))]
    keys = [column for column in texts if names_a_series(names[column]) and any(map(str.strip, body.texts[column]))]
    others = [column for column in texts if column not in keys and column not in body.columns]
    codes = _codes([times, *(body.texts[column] for column in keys)])
    while is_long and others and (left := _repeats(codes)):
        trials = {column: _codes([codes, body.texts[column]]) for column in others}
        # Of two that serve, the one with fewer names: a row's own id or time of entry would serve too.
        best = min(others, key=lambda c: (len(set(body.texts[c])) > len(codes) / 2 > 2, _repeats(trials[c])))
        if _repeats(trials[best]) > 0.9 * left or (keys and left < 0.05 * len(codes)):
            break
        keys, codes = sorted([*keys, best]), trials[best]
        others.remove(best)
    return keys


def _codes(columns: Sequence[Sequence[str] | NDArray[np.intp]]) -> NDArray[np.intp]:
    """A number for each distinct row, counted in the order of first appearance."""
    codes = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        own, distinct = pd.factorize(column if isinstance(column, np.ndarray) else np.array(column, dtype=object))
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes


def _repeats(codes: NDArray[np.intp]) -> int:
    return len(codes) - 1 - int(codes.max())


def _from_long(layout: Layout, body: Body, options: TableFormat, problems: Problems, keys: list[int]) -> Table:
    unit_column = next((c for c in layout.data_columns if c in body.texts and names_units(layout.names[c])), None)
    naming = [*keys, *([] if unit_column is None or unit_column in keys else [unit_column])]
    labels = {column: _labels(layout, body, column, problems, needed=column in keys) for column in naming}
    codes = _codes([np.zeros(len(body.rows), np.intp), *labels.values()])
    firsts = np.unique(codes, return_index=True)[1].tolist()
    parts = [[labels[column][at] for column in keys if column != unit_column] for at in firsts]
    units = [labels[unit_column][at] if unit_column is not None else "" for at in firsts]
    width = len(body.columns)
    if layout.day_columns:
        # An empty cell is no reading: a day may have been cut short, or have lost an hour to the clocks.
        places = np.searchsorted(body.columns, list(layout.day_columns))
        present = ~np.isnan(body.values[:, places])
        for at, column in enumerate(layout.day_columns):
            present[list(body.unread.get(column, ())), at] = True
        if layout.header_row:
            # Then empty cells at either end show as a gap too. NEM12's rows, which have no header, leave none out.
            present[0, 0] = present[-1, -1] = True
        position, of_day = np.nonzero(present)
        if np.isnan(body.values[:, places]).all():
            problems.add(layout.header_row, "there are no numbers under this header")
            problems.raise_if_any()
        spread = position, np.array(list(layout.day_columns.values()))[of_day]
        cells, value_columns = (position * width + places[of_day])[:, None], [None]
    else:
        position, spread = np.arange(len(body.rows)), None
        places = np.array([at for at, column in enumerate(body.columns) if column not in naming], np.intp)
        cells, value_columns = position[:, None] * width + places, [body.columns[at] for at in places]
    series = _named_series(layout, parts, units, value_columns)
    index, note = read_times(layout, body, options, problems, codes, spread)
    if index is None:
        problems.raise_if_any()
    if index is None or not layout.times:
        index = pd.Index(np.zeros_like(codes), name="step")
    step, steps = index.factorize(sort=index.name != "case")
    check_limit(len(steps) * len(series), MAX_CELLS, "cells when set out by time and series")
    of_series, rows = codes[position], body.rows[position]
    _, first, inverse = np.unique(step * len(firsts) + of_series, return_index=True, return_inverse=True)
    if len(again := np.flatnonzero(first[inverse] != np.arange(len(step)))):
        at = again[0]
        kind = layout.names[keys[0]].casefold() if len(keys) == 1 else "the series"
        subject = f"{kind} {shown(' '.join(parts[of_series[at]]))} at " if keys else ""
        more = f", and so are {len(again) - 1:,} more times" if len(again) > 1 else ""
        cause = f"{subject}{label_at(index, at)} is repeated from row {rows[first[inverse[at]]]}{more}"
        problems.add(rows[at], cause + clock_change_hint(index, at))
    laid_out = np.full((len(steps), len(firsts), len(value_columns)), ABSENT, np.intp)
    laid_out[step, of_series] = cells
    step_rows = rows[np.unique(step, return_index=True)[1]]
    by_step = laid_out.reshape(len(steps), -1)
    table = Table(layout, body, steps.rename(index.name), step_rows, series, by_step, position, set(naming), note)
    return _without_empty_series(table) if len(value_columns) > 1 and len(firsts) > 1 else table


def _labels(layout: Layout, body: Body, column: int, problems: Problems, *, needed: bool) -> list[str]:
    """Each row's name, as it is first spelled."""
    cells, spellings = body.texts[column], dict[str, str]()
    names = {cell: spellings.setdefault(folded(name := name_in(cell)), name) for cell in dict.fromkeys(cells)}
    wrong = {cell for cell in names if not cell.strip() or "\n" in cell.strip() or isinstance(cell, UnsavedFormula)}
    if needed and wrong:
        positions = [at for at, cell in enumerate(cells) if cell in wrong]
        problems.add_each(
            positions[:_MAX_REPEATS_LISTED],
            lambda at: (body.rows[at], number_problem(cells[at], body.decimal)),
            layout.names[column],
        )
        problems.raise_if_any()
    return [names[cell] for cell in cells]


def _named_series(
    layout: Layout, parts: list[list[str]], units: list[str], value_columns: Sequence[int | None]
) -> list[Series]:
    """A lone column is named after its tag or site; one of several after both, unless there is only one site."""
    labels = [" ".join(words) for words in parts]
    shared = pd.Index(labels).duplicated(keep=False)
    series = []
    for words, label, unit, is_shared in zip(parts, labels, units, shared, strict=True):
        label = f"{label} {unit}".strip() if is_shared else label
        for column in value_columns:
            header = "" if column is None else layout.names[column]
            stated = unit or (layout.units.get(column, "") if column is not None else "")
            full = f"{label} {header}".strip()
            if len(value_columns) == 1 and not (len(labels) == 1 and header.casefold().endswith(POWER_ENDINGS)):
                name = label or header or unit or "value"
            else:
                name = full if len(labels) > 1 else header
            found = (
                stated_unit(stated) or unit_in(header) or unit_in(label) or (layout.title_unit if not stated else None)
            )
            aliases = (full, label, *words, header, stated, f"{label} {stated}".strip(), found.power if found else "")
            series.append(Series(name, tuple(filter(None, aliases)), found, False, column, label))
    return series


def _without_empty_series(table: Table) -> Table:
    """Not every site has every quantity."""
    assert table.cells is not None
    kept = np.flatnonzero(~np.isnan(table.values(range(len(table.series)))).all(axis=0))
    return replace(table, series=[table.series[at] for at in kept], cells=table.cells[:, kept])
