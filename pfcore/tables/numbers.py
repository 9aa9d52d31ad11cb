"""Cells as numbers, with the decimal mark that the whole file shows."""

import contextlib
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pfcore.errors import InputError, warn
from pfcore.tables.cells import flag, means_no_value, number
from pfcore.tables.format import advice
from pfcore.tables.layout import Layout
from pfcore.tables.sheet import Problems, UnsavedFormula, shown
from pfcore.tables.words import POWER_ENDINGS

_MARK_NAMES = {".": "point", ",": "comma"}
_SWAPPED_MARKS = str.maketrans(".,", ",.")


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


class Numbers:
    def __init__(self, mark: str, measured: bool, problems: Problems, *, mark_is_stated: bool) -> None:
        self._mark = mark
        self.measured = measured
        self._problems = problems
        self._separator = "," if mark == "." else "."
        self._warn_of_thousands = not mark_is_stated
        self._value = functools.lru_cache(maxsize=4096, typed=True)(self._uncached_value)
        self._quick_value = functools.lru_cache(maxsize=4096)(self._uncached_quick_value)
        # The columns that have shown cells beyond NumPy, such as "true" or "85%".
        self._irregular: set[int] = set()

    def read_lines(
        self, lines: list[str], delimiter: str, columns: Sequence[int], empty: Sequence[int]
    ) -> NDArray[np.float64] | None:
        """`columns` of whole lines at once, if there is nothing to say about them and the `empty` columns are so."""
        if self._mark == ",":
            lines = [line.translate(_SWAPPED_MARKS) for line in lines]
            delimiter = delimiter.translate(_SWAPPED_MARKS)
        converters: dict[Any, Any] = dict.fromkeys(self._irregular, self._quick_value)
        converters |= dict.fromkeys(empty, lambda cell: math.inf if cell.strip() else 0.0)
        try:
            values = np.loadtxt(
                lines, delimiter=delimiter, usecols=[*columns, *empty], converters=converters, comments=None, ndmin=2
            )
        except ValueError:
            return None
        sound = not np.isinf(values).any() if self.measured else np.isfinite(values).all()
        return values[:, : len(columns)] if sound else None

    def read(self, cells: Sequence[str], rows: Sequence[int], column: int, name: str) -> NDArray[np.float64]:
        """Part of one column, with its problems reported."""
        joined = "\0".join(cells)
        # `float` also takes 1_000, nan and inf.
        if self._separator not in joined and "_" not in joined:
            plain = cells if self._mark == "." else joined.replace(",", ".").split("\0")
            with contextlib.suppress(ValueError):
                values = np.fromiter(map(float, plain), float, len(cells))
                if np.isfinite(values).all():
                    return values
        values = np.fromiter(map(self._value, cells), float, len(cells))
        if name.casefold().endswith(POWER_ENDINGS) and not self.measured:
            unitless = [at for at, cell in enumerate(cells) if "%" in cell or not math.isnan(flag(cell))]
            self._problems.add_each(unitless, lambda at: (rows[at], f"{shown(cells[at])} is not a power"), name)
        else:
            self._irregular.add(column)
        bad = np.flatnonzero(np.isnan(values)).tolist()
        if self.measured:
            bad = [at for at in bad if not means_no_value(cells[at])]
        self._problems.add_each(bad, lambda at: (rows[at], number_problem(cells[at], self._mark)), name)
        if self._warn_of_thousands and self._separator in joined and not self._problems:
            self._mention_thousands(cells, rows, name)
        return values

    def _uncached_value(self, cell: str) -> float:
        value = number(cell, self._mark, in_percent=self.measured)
        return flag(cell) if math.isnan(value) and not self.measured else value

    def _uncached_quick_value(self, swapped: str) -> float:
        """For `read_lines`. Infinity leaves the block to `read`."""
        cell = swapped.translate(_SWAPPED_MARKS) if self._mark == "," else swapped
        if self.measured and means_no_value(cell):
            return math.nan
        value = self._uncached_value(cell)
        return math.inf if math.isnan(value) or (self._warn_of_thousands and self._separator in cell) else value

    def _mention_thousands(self, cells: Sequence[str], rows: Sequence[int], name: str) -> None:
        """A cell pasted from elsewhere would be a thousand times too large."""
        for row, cell in zip(rows, cells, strict=True):
            if self._separator in cell and abs(number(cell, self._mark) - number(cell, self._separator)) > 0:
                self._warn_of_thousands = False
                warn(
                    f"row {row}, column {shown(name)}: {shown(cell)} is read as {self._value(cell):g}, because "
                    f"other cells have a decimal {_MARK_NAMES[self._mark]}. "
                    f"To confirm, {advice('decimal', shown(self._mark))}"
                )
                return
