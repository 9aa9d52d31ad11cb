"""The rows under the header: numbers where a column holds numbers, and text elsewhere."""

import io
import itertools
import math
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pfcore.tables.cells import Kind, kind_of, means_no_value
from pfcore.tables.format import TableFormat
from pfcore.tables.layout import Layout
from pfcore.tables.numbers import Numbers, decimal_mark
from pfcore.tables.sheet import Problems, Row, shown
from pfcore.tables.words import POWER_ENDINGS, names_a_series

# From this size pandas reads a CSV file. Before version 3.1 its exact conversion is slow, so from the next size on its
# quick one serves, which may be out in the 16th digit.
_MANY_CELLS, _VERY_MANY_CELLS = 20_000, 5_000_000
_PANDAS = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2]))
_LOST_READINGS = ["Bad", "BAD", "NaN", "nan", "NULL", "null", "#N/A", "1.#QNAN", "-1.#IND", "I/O Timeout", "No Data"]
_PLAIN_NUMBERS = re.compile(r"(?:-?\d++(?:[.,]\d++)?(?:\n|\Z))++")


@dataclass(frozen=True)
class Body:
    rows: NDArray[np.int64]
    """As the file numbers them."""
    columns: list[int]
    """Those that hold numbers."""
    values: NDArray[np.float64]
    """Row by column of numbers. NaN where a cell holds none."""
    unread: dict[int, dict[int, str]]
    """By column and position, the cells that are neither a number nor empty."""
    texts: dict[int, list[str]]
    """The columns of times, names and text."""
    decimal: str
    cautions: dict[int, str]
    """By column: a number that may have been misread."""


def read_body(layout: Layout, options: TableFormat, problems: Problems, *, measured: bool = False) -> Body:
    """A cell without a number is no problem yet: its column may not be needed. If `measured`, 1.4 % is 1.4."""
    named = [*layout.data_columns, *layout.day_columns]
    kinds = {column: _content(layout.sample_of(column)) for column in named}
    mark = options.decimal or decimal_mark(layout, [*(c for c in named if kinds[c] != "text"), *layout.times.values()])
    plain = [column for column in named if kinds[column] == "plain" or column in layout.day_columns]
    powers = {column for column in named if layout.names[column].casefold().endswith(POWER_ENDINGS)}
    numbers = Numbers(mark, measured, powers, mark_is_stated=options.decimal is not None)
    unnamed = [column for column, name in enumerate(layout.names) if not name and column not in layout.taken]
    labels = [column for column in layout.data_columns if names_a_series(layout.names[column])]
    later = sorted(set(named) - set(plain))
    read = _Rows(layout, plain, {*layout.times.values(), *unnamed, *labels, *later}, problems, numbers)
    if not read.add_at_once(mark, keeps_words=options.bad_data == "error" and not measured):
        for row in layout.body():
            read.add_row(row)
    if not read.rows:
        problems.add(layout.header_row, "there are no rows of numbers under this header")
        problems.raise_if_any()
    for column in unnamed if options.columns is None else ():
        at, cell = next((pair for pair in zip(read.rows, read.texts[column], strict=True) if pair[1].strip()), (0, ""))
        if cell:
            problems.add(at, f"{shown(cell)} is in column {column + 1}, which has no name")

    # The first rows do not tell what these hold, or they hold what only the slow way reads, such as "on" or "85%".
    values, columns = read.values[: len(read.rows)], plain
    if later := [column for column in later if _content(read.texts[column]) != "text"]:
        columns = sorted([*plain, *later])
        values, first = np.empty((len(values), len(columns))), values
        values[:, np.searchsorted(columns, plain)] = first
        for column in later:
            cells = read.texts[column]
            values[:, columns.index(column)] = found = numbers.of_column(cells, read.rows, column)
            read.unread[column] = {
                at: cells[at] for at in np.flatnonzero(np.isnan(found)).tolist() if cells[at].strip()
            }
    cautions = {
        column: f"row {row}, column {shown(layout.names[column])}: {numbers.caution(cell)}"
        for column, (row, cell) in numbers.in_doubt.items()
    }
    return Body(np.array(read.rows), columns, values, read.unread, read.texts, mark, cautions)


def _content(cells: Sequence[str]) -> str:
    """ "plain" numbers, "text", or "other": nothing, bad data, switches or per cent."""
    if cells and _PLAIN_NUMBERS.fullmatch("\n".join(cells)):
        return "plain"
    counts = {Kind.NUMBER: 0, Kind.TEXT: 0, Kind.MOMENT: 0}
    is_plain = True
    for cell, count in Counter(cells).items():
        if not means_no_value(cell):
            counts[kind := kind_of(cell)] += count
            is_plain &= kind is not Kind.NUMBER or cell.strip()[-1:].isdigit()
    if 4 * counts[Kind.NUMBER] < counts[Kind.TEXT] + counts[Kind.MOMENT]:
        return "text"
    return "plain" if counts[Kind.NUMBER] and is_plain else "other"


def _parsed(layout: Layout, text_columns: set[int], mark: str, lost_readings: list[str]) -> pd.DataFrame | None:
    """A row for each line under the header. None unless the file is large and each line fits the header."""
    sheet, width = layout.sheet, len(layout.names)
    cells = sheet.row_count * width
    if not sheet.text or cells < _MANY_CELLS or sheet.delimiter in (mark, " ") or not sheet.delimiter.isascii():
        return None
    ends_open = any(len(row) > width for row in layout.sample)  # with a separator after the last cell
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        try:
            frame = pd.read_csv(
                io.BytesIO(sheet.text.encode()),
                sep=sheet.delimiter,
                decimal=mark,
                header=None,
                skiprows=layout.last_header_row,
                names=range(width + ends_open),
                dtype=dict.fromkeys(text_columns, object),
                na_values={
                    column: [""] if column in text_columns else ["", *lost_readings] for column in range(width + 1)
                },
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                **({} if _PANDAS >= (3, 1) or cells >= _VERY_MANY_CELLS else {"float_precision": "round_trip"}),
            )
        except (ValueError, OverflowError):
            return None
    # pandas takes the first cells for an index if the first row is too long.
    fits = max(map(len, layout.sample), default=0) <= width + 1 and not (ends_open and frame[width].notna().any())
    return frame if fits and len(frame) == sheet.row_count - layout.last_header_row else None


class _Rows:
    def __init__(
        self, layout: Layout, columns: list[int], text_columns: set[int], problems: Problems, numbers: Numbers
    ) -> None:
        self.rows: list[int] = []
        self.values = np.empty((layout.sheet.row_count, len(columns)))
        self.texts: dict[int, list[str]] = {column: [] for column in text_columns}
        self.unread: dict[int, dict[int, str]] = defaultdict(dict)
        self._layout = layout
        self._columns = columns
        self._problems = problems
        self._numbers = numbers

    def add_at_once(self, mark: str, *, keeps_words: bool) -> bool:
        """Read a large CSV file with pandas. False, with nothing done, if a row is out of the ordinary."""
        frame = _parsed(self._layout, set(self.texts), mark, [] if keeps_words else _LOST_READINGS)
        if frame is None:
            return False
        rows = np.arange(len(frame)) + self._layout.last_header_row + 1
        values = np.empty((len(self._columns), len(frame))).T
        texts = {column: frame[column].fillna("").tolist() for column in self.texts}
        words: dict[int, dict[int, str]] = {}
        for at, column in enumerate(self._columns):
            cells = frame[column].to_numpy()
            if cells.dtype.kind in "iuf" and not np.isinf(cells).any():
                values[:, at] = cells
                continue
            is_float = np.array([type(cell) is float and not math.isinf(cell) for cell in cells.tolist()], bool)
            values[is_float, at] = cells[is_float]
            others = np.flatnonzero(~is_float)
            written = list(map(str, cells[others]))
            values[others, at] = found = self._numbers.of_column(written, rows[others].tolist(), column)
            words[column] = {int(others[k]): written[k] for k in np.flatnonzero(np.isnan(found)) if written[k].strip()}
        kept = np.ones(len(frame), bool)
        for position in np.flatnonzero(np.isnan(values).all(axis=1)).tolist():
            cells = [""] * len(self._layout.names)
            for column in (*words, *texts):
                cells[column] = texts[column][position] if column in texts else words[column].get(position, "")
            kept[position] = any(map(str.strip, cells))
            if (kept[position] and self._holds_only_words(cells)) or not (
                kept[position] or keeps_words or self._layout.times
            ):
                return False
        places = np.cumsum(kept) - 1
        self.rows, self.values = rows[kept].tolist(), values if kept.all() else values[kept]
        self.texts = {column: list(itertools.compress(cells, kept.tolist())) for column, cells in texts.items()}
        self.unread |= {
            column: {int(places[at]): word for at, word in found.items()} for column, found in words.items()
        }
        return True

    def add_row(self, row: Row) -> None:
        number, cells = row[0], self._fitted(row)
        position, self._numbers.row = len(self.rows), number
        self.values[position] = self._numbers.of_cells([cells[column] for column in self._columns], self._columns)
        missing = np.flatnonzero(np.isnan(self.values[position])).tolist()
        if len(missing) == len(self._columns) and self._holds_only_words(cells):
            words = shown(" ".join(cells))
            self._problems.add(number, f"{words} holds no number. Remove rows of notes, and repeated headers")
            return
        for column in (self._columns[at] for at in missing):
            if cells[column].strip():
                self.unread[column][position] = cells[column]
        for column, text in self.texts.items():
            text.append(cells[column])
        self.rows.append(number)

    def _fitted(self, row: Row) -> list[str]:
        """The cells, as many as the header has."""
        number, cells = row
        width = len(self._layout.names)
        if extra := next(filter(str.strip, cells[width:]), None):
            self._problems.add(
                number,
                f"there are more cells than names in the header, from {shown(extra)} on. "
                "Is a name missing, or does a number or a name hold the separator?",
            )
        return cells if len(cells) == width else (cells + [""] * width)[:width]

    def _holds_only_words(self, cells: list[str]) -> bool:
        """Such a row gets one message, not one for each cell."""
        if len(cells) == 1 or "case" in self._layout.times or not self._columns:
            return False
        is_bad_data = all(means_no_value(cells[column]) for column in self._columns)
        has_time = any(cells[column].strip() for column in self._layout.times.values())
        if is_bad_data and (has_time or not self._layout.times):
            return False
        return all(kind_of(cell) in (Kind.TEXT, Kind.EMPTY) for cell in cells)
