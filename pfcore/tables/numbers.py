"""Cells as numbers, with the decimal mark that the whole file shows."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pfcore.errors import InputError
from pfcore.tables.cells import flag, number
from pfcore.tables.format import advice
from pfcore.tables.layout import Layout
from pfcore.tables.sheet import UnsavedFormula, shown

_MARK_NAMES = {".": "point", ",": "comma"}


def number_problem(cell: str, mark: str) -> str:
    """Why the cell is not a number."""
    other = "," if mark == "." else "."
    if isinstance(cell, UnsavedFormula):
        return "the formula has no saved value. Open the workbook in a spreadsheet program and save it again"
    if not cell.strip():
        return "the cell is empty"
    if not math.isnan(number(cell, other)):
        return f"{shown(cell)} has a decimal {_MARK_NAMES[other]}, but the file is read with {_MARK_NAMES[mark]}s"
    if "\n" in cell.strip():
        return f"{shown(cell)} runs over several lines. Is a quotation mark not closed?"
    return f"{shown(cell)} is not a {'finite ' if 'inf' in cell.casefold() else ''}number"


def decimal_mark(layout: Layout, columns: Sequence[int]) -> str:
    """The first cell that can be read in only one way settles it. Those that disagree are reported later."""
    if not layout.sheet.has_commas and layout.sheet.point_is_decimal:
        return "."
    warning = None
    for row, cells in layout.body():
        present = [column for column in columns if column < len(cells)]
        for column in [column for column in present if "." in cells[column] or "," in cells[column]]:
            cell = cells[column]
            with_point, with_comma = number(cell, "."), number(cell, ",")
            if math.isnan(with_point) != math.isnan(with_comma):
                return "," if math.isnan(with_point) else "."
            if (
                warning is None
                and abs(with_point - with_comma) > 0
                and ("," in cell or not layout.sheet.point_is_decimal)
            ):
                low, high = sorted([with_point, with_comma], key=abs)
                warning = f"row {row}, column {shown(layout.names[column])}: {shown(cell)} could be {low:g} or {high:g}"
    if warning:
        raise InputError(f"""{warning}, and no other cell shows the decimal mark: {advice("decimal", '"." or ","')}""")
    return "."


def is_misread(cell: str) -> bool:
    """For a cell that gave no number: whether it holds one all the same, so that to skip it would lose data."""
    has_number = any(not math.isnan(number(cell, mark)) for mark in ".,")
    return has_number or isinstance(cell, UnsavedFormula) or "\n" in cell.strip()


class Numbers:
    """Two ways to the same values: a quick one for plain cells, and one for any cell."""

    def __init__(self, mark: str, measured: bool, powers: set[int], *, mark_is_stated: bool) -> None:
        self.in_doubt: dict[int, tuple[int, str]] = {}
        """By column: the row and text of a cell such as 1,234 among decimal points, perhaps 1,000 times too large."""
        self.row = 0
        """The row that is being read."""
        self._mark = mark
        self._separator = "," if mark == "." else "."
        self._measured = measured
        self._powers = powers
        self._mark_is_stated = mark_is_stated
        self._number = functools.lru_cache(maxsize=4096, typed=True)(
            lambda cell: number(cell, mark, in_percent=measured)
        )

    def of_cells(self, cells: list[str], columns: Sequence[int]) -> list[float]:
        joined = "\0".join(cells)
        # `float` also takes 1_000, nan and inf.
        if self._separator in joined or "_" in joined or not joined.isascii():
            return list(map(self.value, cells, columns))
        values: list[float] = []
        plain = map(float, joined.replace(",", ".").split("\0") if self._mark == "," and cells else cells)
        while len(values) < len(cells):
            try:
                values.extend(plain)  # which keeps what came before a cell that fails, and then goes on after it
            except ValueError:
                values.append(self.value(cells[len(values)], columns[len(values)]))
        return (
            values if math.isfinite(sum(values)) else [value if math.isfinite(value) else math.nan for value in values]
        )

    def of_column(self, cells: Sequence[str], rows: Sequence[int], column: int) -> NDArray[np.float64]:
        values = np.empty(len(cells))
        for at, cell in enumerate(cells):
            self.row = rows[at]
            values[at] = self.value(cell, column)
        return values

    def value(self, cell: str, column: int) -> float:
        value = self._number(cell)
        if column in self._powers:
            value = math.nan if "%" in cell else value
        elif math.isnan(value) and not self._measured:
            return flag(cell)
        if (
            self._separator in cell
            and not self._mark_is_stated
            and abs(value - number(cell, self._separator, in_percent=self._measured)) > 0
        ):
            self.in_doubt.setdefault(column, (self.row, cell))
        return value

    def caution(self, cell: str) -> str:
        return (
            f"{shown(cell)} is read as {self._number(cell):g}, because other cells have a decimal "
            f"{_MARK_NAMES[self._mark]}. To confirm, {advice('decimal', shown(self._mark))}"
        )
