"""The rows under the header: numbers where a column holds numbers, and text elsewhere."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pfcore.tables.cells import Kind, kind_of, means_no_value
from pfcore.tables.format import TableFormat
from pfcore.tables.layout import Layout
from pfcore.tables.numbers import Numbers, decimal_mark
from pfcore.tables.sheet import Line, Problems, Row, shown, split
from pfcore.tables.words import POWER_ENDINGS, names_a_series

# Cells live as strings for one block only.
_BLOCK_CELLS = 30_000
_MIN_BLOCK_ROWS = 32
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
    blocks = _Blocks(layout, plain, {*layout.times.values(), *unnamed, *labels, *later}, problems, numbers)
    every_line: Iterator[Line] = (layout.sheet.lines or layout.sheet.rows)()
    lines = itertools.dropwhile(lambda line: line[0] <= layout.last_header_row, every_line)
    while block := list(itertools.islice(lines, max(_MIN_BLOCK_ROWS, _BLOCK_CELLS // len(layout.names)))):
        blocks.add(block)
    if not blocks.rows:
        problems.add(layout.header_row, "there are no rows of numbers under this header")
        problems.raise_if_any()
    for column in unnamed if options.columns is None else ():
        row, cell = next(
            (pair for pair in zip(blocks.rows, blocks.texts[column], strict=True) if pair[1].strip()), (0, "")
        )
        if cell:
            problems.add(row, f"{shown(cell)} is in column {column + 1}, which has no name")

    # The first rows do not tell what these hold, or they hold what only the slow way reads, such as "on" or "85%".
    values, columns = blocks.values[: len(blocks.rows)], plain
    if later := [column for column in later if _content(blocks.texts[column]) != "text"]:
        columns = sorted([*plain, *later])
        values, first = np.empty((len(values), len(columns))), values
        values[:, np.searchsorted(columns, plain)] = first
        for column in later:
            cells = blocks.texts[column]
            values[:, columns.index(column)] = found = numbers.of_column(cells, blocks.rows, column)
            blocks.unread[column] = {
                at: cells[at] for at in np.flatnonzero(np.isnan(found)).tolist() if cells[at].strip()
            }
    cautions = {
        column: f"row {row}, column {shown(layout.names[column])}: {numbers.caution(cell)}"
        for column, (row, cell) in numbers.in_doubt.items()
    }
    return Body(np.array(blocks.rows), columns, values, blocks.unread, blocks.texts, mark, cautions)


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


class _Blocks:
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

    def add(self, block: list[Line]) -> None:
        if not self._add_quickly(block):
            for line in block:
                self._add_row(split(line, self._layout.sheet.delimiter))

    def _add_quickly(self, block: list[Line]) -> bool:
        """For a block of lines that have no quotation marks, and a plain number wherever one belongs."""
        delimiter, width = self._layout.sheet.delimiter, len(self._layout.names)
        lines = [line for _, line in block if isinstance(line, str) and line.count(delimiter) == width - 1]
        if len(lines) < len(block) or not self._columns:
            return False
        values = self._numbers.of_lines(lines, delimiter, self._columns)
        if values is None:
            return False
        if self.texts:
            splits = max(self.texts) + 1
            cells = [line.split(delimiter, splits) for line in lines]
            for column, text in self.texts.items():
                text += [row[column] for row in cells]
        self.values[len(self.rows) : len(self.rows) + len(block)] = values
        self.rows += [row for row, _ in block]
        return True

    def _add_row(self, row: Row) -> None:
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
