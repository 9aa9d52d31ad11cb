"""The rows under the header, as numbers."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pfcore.tables.cells import Kind, kind_of, means_no_value
from pfcore.tables.format import TableFormat
from pfcore.tables.layout import Layout
from pfcore.tables.numbers import Numbers, decimal_mark, number_problem
from pfcore.tables.sheet import Line, Problems, Row, shown, split

# Cells live as strings for one block only.
_BLOCK_CELLS = 100_000
_MIN_BLOCK_ROWS = 32


@dataclass(frozen=True)
class Body:
    rows: NDArray[np.int64]
    values: NDArray[np.float64]
    """Row by column of numbers."""
    texts: dict[int, list[str]]
    """The other columns that were asked for."""
    decimal: str


def read_body(
    layout: Layout,
    columns: Sequence[int],
    options: TableFormat,
    problems: Problems,
    *,
    text_columns: Sequence[int] = (),
    measured: bool = False,
) -> Body:
    """Read `columns` as numbers. If `measured`, they are in per cent and may be missing."""
    mark = options.decimal or decimal_mark(layout, [*columns, *layout.times.values()])
    numbers = Numbers(mark, measured, problems, mark_is_stated=options.decimal is not None)
    blocks = _Blocks(layout, columns, text_columns, problems, numbers)
    every_line: Iterator[Line] = (layout.sheet.lines or layout.sheet.rows)()
    lines = itertools.dropwhile(lambda line: line[0] <= layout.header_row, every_line)
    while block := list(itertools.islice(lines, max(_MIN_BLOCK_ROWS, _BLOCK_CELLS // len(layout.names)))):
        blocks.add(block)
    if not blocks.rows:
        problems.add(layout.header_row, "there are no rows of numbers under this header")
        problems.raise_if_any()
    for column in () if measured else sorted(blocks.unfilled):
        problems.add(layout.header_row, "the column is empty", layout.names[column])
    return Body(np.array(blocks.rows), blocks.values[: len(blocks.rows)], blocks.texts, mark)


class _Blocks:
    def __init__(
        self, layout: Layout, columns: Sequence[int], text_columns: Sequence[int], problems: Problems, numbers: Numbers
    ) -> None:
        self.rows: list[int] = []
        self.values = np.empty((layout.sheet.row_count, len(columns)))
        self.texts: dict[int, list[str]] = {column: [] for column in (*layout.times.values(), *text_columns)}
        # A column without any value gets one message, so its empty cells wait until it shows one.
        self.unfilled = set(columns)
        self._refused: set[int] = set()
        self._unnamed = sorted(set(range(len(layout.names))) - {*columns, *self.texts, *layout.counters})
        self._layout = layout
        self._columns = columns
        self._problems = problems
        self._numbers = numbers

    def add(self, block: list[Line]) -> None:
        if not self._add_quickly(block):
            rows = (split(line, self._layout.sheet.delimiter) for line in block)
            if fitted := [
                row for row in rows if _fit(row, self._layout, self._columns, self._problems, self._numbers.measured)
            ]:
                self._add_by_column(fitted)

    def _add_quickly(self, block: list[Line]) -> bool:
        """For a faultless block of plain lines. The first block always goes by column, and shows what each holds."""
        delimiter, width = self._layout.sheet.delimiter, len(self._layout.names)
        lines = [line for _, line in block if isinstance(line, str) and line.count(delimiter) == width - 1]
        if not self.rows or len(lines) < len(block) or self._refused or (self.unfilled and not self._numbers.measured):
            return False
        values = self._numbers.read_lines(lines, delimiter, self._columns, self._unnamed)
        if values is None:
            return False
        for column, text in self.texts.items():
            text += [line.split(delimiter, column + 1)[column] for line in lines]
        self.values[len(self.rows) : len(self.rows) + len(block)] = values
        self.rows += [row for row, _ in block]
        return True

    def _add_by_column(self, block: list[Row]) -> None:
        rows = [row for row, _ in block]
        cells = list(zip(*(cells for _, cells in block), strict=True))
        for column, text in self.texts.items():
            text += cells[column]
        for column in self._unnamed:
            row, cell = next((pair for pair in zip(rows, cells[column], strict=True) if pair[1].strip()), (0, ""))
            if cell and column not in self._refused:
                self._problems.add(row, f"{shown(cell)} is in column {column + 1}, which has no name")
                self._refused.add(column)
        values = self.values[len(self.rows) : len(self.rows) + len(block)]
        for at, column in enumerate(self._columns):
            if column in self.unfilled and any(map(str.strip, cells[column])):
                self._begin(column, cells[column])
            if column in self._refused or (column in self.unfilled and not self._numbers.measured):
                values[:, at] = np.nan
            else:
                values[:, at] = self._numbers.read(cells[column], rows, column, self._layout.names[column])
        self.rows += rows

    def _begin(self, column: int, cells: Sequence[str]) -> None:
        """The column shows its first values."""
        name = self._layout.names[column]
        self.unfilled.remove(column)
        if not self.rows and (content := _other_content(cells)):
            self._problems.add(self._layout.header_row, f"the column holds {content}, not numbers. Remove it", name)
            self._refused.add(column)
        elif not self._numbers.measured:
            self._problems.add_each(self.rows, lambda row: (row, number_problem("", ".")), name)


def _fit(row: Row, layout: Layout, columns: Sequence[int], problems: Problems, measured: bool) -> bool:
    """Give the row the header's width. False for a row of words, which gets one message instead of one a cell."""
    row_number, cells = row
    width = len(layout.names)
    if len(cells) != width:
        if extra := next(filter(str.strip, cells[width:]), None):
            problems.add(
                row_number,
                f"there are more cells than names in the header, from {shown(extra)} on. "
                "Is a name missing, or does a number or a name hold the separator?",
            )
        cells[width:] = []
        cells += [""] * (width - len(cells))
    if cells[columns[0]][:1].isdigit() or width == 1:
        return True
    if measured and all(means_no_value(cells[column]) for column in columns):
        return True
    if all(kind_of(cell) in (Kind.TEXT, Kind.EMPTY) for cell in cells) and "case" not in layout.times:
        words = shown(" ".join(cells))
        problems.add(row_number, f"{words} holds no number. Remove rows of units or notes, and repeated headers")
        return False
    return True


def _other_content(cells: Sequence[str]) -> str | None:
    """What a column holds whose first block has no number at all."""
    if any(kind_of(cell) is Kind.NUMBER or (cell.strip() and means_no_value(cell)) for cell in cells):
        return None
    first = next(filter(str.strip, cells))
    return "times" if kind_of(first) is Kind.MOMENT else f"text such as {shown(first)}"
