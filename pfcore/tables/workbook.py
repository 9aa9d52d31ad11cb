"""The cells of an .xlsx, .xls or .ods workbook, as a CSV file would hold them. python-calamine reads them."""

import contextlib
import datetime
import io
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import partial
from typing import Any

from pfcore.errors import InputError
from pfcore.tables.sheet import Row, Sheet, StoredNumber, column_letters
from pfcore.tables.workbook_guards import DAMAGE, PERCENT, Guards, Marks

SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06", b"\xd0\xcf\x11\xe0")

# A smaller day number that is shown as a date or a time is a duration, or a clock time filled down past midnight.
_FIRST_DATE_SERIAL = 3653
_SAVE_AGAIN = "Save it as .xlsx or CSV"


def workbook_sheets(content: bytes) -> dict[str, tuple[bool, Callable[[], Sheet]]]:
    """For each worksheet's name: whether it is hidden, and a function that reads it."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with _refusing_damage():
        guards = Guards(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return {
        each.name: (each.visible != SheetVisibleEnum.Visible, partial(_sheet, book, guards, each.name))
        for each in book.sheets_metadata
        if each.typ == SheetTypeEnum.WorkSheet
    }


@contextlib.contextmanager
def _refusing_damage() -> Iterator[None]:
    from python_calamine import CalamineError, PasswordError

    try:
        yield
    except InputError:
        raise
    except PasswordError:
        raise InputError(f"the workbook has a password. {_SAVE_AGAIN} without one") from None
    except BaseException as error:
        # A panic in the library's Rust code is not an `Exception`, and its class cannot be imported.
        if not isinstance(error, (CalamineError, *DAMAGE)) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"the file is damaged, or is not a workbook. {_SAVE_AGAIN}") from None


def _sheet(book: Any, guards: Guards, name: str) -> Sheet:
    with _refusing_damage():
        marks = guards.marks(name)
        found = book.get_sheet_by_name(name)
        top, left = found.start or (0, 0)
        grid = {
            top + at + 1: [""] * left + values for at, values in enumerate(found.to_python()) if set(values) != {""}
        }
        rows = _rows(grid, marks, guards.from_1904)
        merged = [
            (end[0] + 1, f"{_reference(*start)}:{_reference(*end)}") for start, end in found.merged_cell_ranges or ()
        ]
    return Sheet(rows=rows.__iter__, row_count=len(rows), merged=merged, from_1904=guards.from_1904)


def _rows(grid: dict[int, list[Any]], marks: Marks, from_1904: bool) -> list[Row]:
    rows = {
        row: [
            value if type(value) is str else _text(value, from_1904, (row, at) in marks.exact_times)
            for at, value in enumerate(values)
        ]
        for row, values in grid.items()
    }
    for (row, column), mark in marks.cells.items():
        cells = rows.setdefault(row, [])
        cells += [""] * (column + 1 - len(cells))
        if mark is not PERCENT:
            cells[column] = mark
        elif isinstance(cells[column], StoredNumber):
            cells[column] = StoredNumber(f"{Decimal(cells[column]).scaleb(2):f}%")
    for cells in rows.values():
        while cells and not cells[-1]:
            cells.pop()
    return [(row, cells) for row, cells in sorted(rows.items()) if any(map(str.strip, cells))]


def _text(value: Any, from_1904: bool, exact: bool) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return StoredNumber(repr(value).removesuffix(".0"))
    epoch = datetime.datetime(1904, 1, 1) if from_1904 else datetime.datetime(1899, 12, 30)
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(epoch, value) - epoch
    elif not isinstance(value, datetime.timedelta):
        whole_day = not isinstance(value, datetime.datetime)
        moment = datetime.datetime.combine(value, datetime.time()) if whole_day else value
        if not 0 <= (moment - epoch).days < _FIRST_DATE_SERIAL:
            return value.isoformat() if whole_day else (epoch + _rounded(moment - epoch, exact)).isoformat(" ")
        # Excel counts a 29 February 1900, so the days before it are numbered from 31 December.
        value = moment - epoch - datetime.timedelta(days=moment < datetime.datetime(1900, 3, 1))
    minutes, seconds = divmod(_rounded(value, exact).total_seconds(), 60)
    return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")


def _rounded(span: datetime.timedelta, exact: bool) -> datetime.timedelta:
    """Times filled down a column drift by milliseconds, which only an `exact` format shows."""
    return datetime.timedelta(seconds=round(span.total_seconds(), 3 if exact else 0))


def _reference(row: int, column: int) -> str:
    """Such as "B3", from positions that count from 0."""
    return f"{column_letters(column)}{row + 1}"
