"""The cells of a file before they have a meaning, the limits on their number, and the problems found in them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from pfcore.errors import InputError, counted

MAX_ROWS = 10_000_000
MAX_COLUMNS = 200_000
MAX_CELLS = 200_000_000

_MAX_PROBLEMS = 1000
_MAX_SHOWN_CHARACTERS = 60

Row = tuple[int, list[str]]
"""The number that a spreadsheet shows beside a row, and its cells."""


class StoredNumber(str):
    """A cell that a workbook holds as a number: it has a decimal point, whatever the text cells have."""

    __slots__ = ()


class UnsavedFormula(str):
    """A formula whose result is not in the workbook."""

    __slots__ = ()


@dataclass(frozen=True)
class Sheet:
    rows: Callable[[], Iterator[Row]]
    """Goes through the rows that are not empty, from the top at each call."""
    row_count: int
    """No fewer than `rows` gives."""
    point_is_decimal: bool = False
    """Whether 1.234 is a little over one, unless other cells show a decimal comma."""
    has_commas: bool = True
    """False if no cell can hold a comma."""
    delimiter: str = ""
    text: str = ""
    """A CSV file's whole content, for reading a large one at once."""
    merged: Sequence[tuple[int, str]] = ()
    """The last row and the reference of each range of merged cells."""
    hidden: bool = False
    from_1904: bool = False
    """Whether the workbook counts its days from 1904, not 1900."""


class AdvisedError(InputError):
    """Its message ends with `advice`, which bears on many of the problems."""

    advice = ""

    def __str__(self) -> str:
        return super().__str__() + (f"\n  {self.advice}" if self.advice else "")


class Problems:
    """Collects what is wrong with a file, to report it all at once in the order of the rows."""

    def __init__(self) -> None:
        self._found: list[tuple[int, str]] = []
        self._unlisted = 0
        self.advice = ""

    def __bool__(self) -> bool:
        return bool(self._found)

    @property
    def room(self) -> int:
        return _MAX_PROBLEMS - len(self._found)

    def add(self, row: int, cause: str, column: str | None = None) -> None:
        if self.room:
            place = f"row {row}, column {shown(column)}" if column else f"row {row}"
            self._found.append((row, f"{place}: {cause}"))
        else:
            self._unlisted += 1

    def add_each(self, items: Sequence[int], problem: Callable[[int], tuple[int, str]], column: str) -> None:
        """`problem` gives an item's row and cause. It is called only while there is room, and the rest are counted."""
        listed = items[: self.room]
        for item in listed:
            self.add(*problem(item), column)
        self.count(len(items) - len(listed))

    def count(self, unlisted: int) -> None:
        self._unlisted += unlisted

    def raise_if_any(self) -> None:
        if self._found:
            lines = [line for _, line in sorted(self._found, key=lambda problem: problem[0])]
            error = AdvisedError(lines + ([f"and {counted(self._unlisted, 'more problem')}"] if self._unlisted else []))
            error.advice = self.advice
            raise error


def check_limit(count: int, most: int, things: str) -> None:
    if count > most:
        raise InputError(f"the table has {count:,} {things}, over the limit of {most:,}")


def column_letters(position: int) -> str:
    """Such as "A" for 0 and "AA" for 26."""
    letters = ""
    while position >= 0:
        position, letter = divmod(position, 26)
        letters, position = chr(ord("A") + letter) + letters, position - 1
    return letters


def shown(cell: str) -> str:
    """A cell in quotes, short and harmless to a terminal."""
    text = cell.strip()
    start = "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text[:_MAX_SHOWN_CHARACTERS])
    return f'"{start}..."' if len(text) > _MAX_SHOWN_CHARACTERS else f'"{start}"'
