"""Writing tables as an .xlsx workbook. Text is never a formula, and numbers keep every digit."""

import datetime
import io
import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pfcore.errors import InputError
from pfcore.tables.sheet import column_letters
from pfcore.tables.writing import flat_columns

MAX_CELL_CHARACTERS = 32_767
MAX_SHEET_ROWS, MAX_SHEET_COLUMNS = 1_048_576, 16_384

_MAX_TITLE_CHARACTERS = 31
_MAX_CHOICE_CHARACTERS = 255
_SPARE_ROWS = 2000
_WIDTHS = (9, 48)
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Heading(NamedTuple):
    text: str
    note: str = ""
    choices: Sequence[str] | str = ()
    """What a drop-down list offers: the words, or a range such as "buses!$A$2:$A$99". Others may still be typed."""
    is_text: bool = False
    """Whether to format the column as text, so that a spreadsheet does not make a date of "1-2"."""
    is_minor: bool = False
    """Shown in grey."""


class Worksheet(NamedTuple):
    headings: Sequence[Heading]
    rows: Sequence[Sequence[Any]]


def frame_sheet(frame: pd.DataFrame) -> Worksheet:
    """A table with the columns that its CSV file has."""
    columns = flat_columns(frame)
    rows = list(zip(*(values.tolist() for _, values in columns), strict=True))
    return Worksheet([Heading(str(name)) for name, _ in columns], rows)


def workbook_bytes(sheets: Mapping[str, Worksheet]) -> bytes:
    """The content of a workbook with these sheets, in this order."""
    from openpyxl import Workbook

    book, stream = Workbook(write_only=True), io.BytesIO()
    for title, sheet in sheets.items():
        if len(sheet.rows) >= MAX_SHEET_ROWS or len(sheet.headings) > MAX_SHEET_COLUMNS:
            size = f"{len(sheet.rows):,} rows and {len(sheet.headings):,} columns"
            raise InputError(f'the table "{title}" has {size}, more than a worksheet holds. Save it as CSV')
    for title, sheet in zip(sheet_titles(sheets), sheets.values(), strict=True):
        _fill(book.create_sheet(title), sheet)
    book.save(stream)
    return stream.getvalue()


def sheet_titles(names: Iterable[str]) -> list[str]:
    """As a spreadsheet allows them: short, without some characters, and unlike in more than letter case."""
    titles: dict[str, str] = {}
    for name in names:
        title = stem = re.sub(r"[\\/*?:\[\]'\x00-\x1f]", "_", name)[:_MAX_TITLE_CHARACTERS] or "_"
        while title.casefold() in titles:
            title = f"{stem[: _MAX_TITLE_CHARACTERS - 5]} {len(titles) + len(title) - len(stem)}"
        titles[title.casefold()] = title
    return list(titles.values())


def _fill(page: Any, sheet: Worksheet) -> None:
    from openpyxl.comments import Comment
    from openpyxl.styles import Font, PatternFill

    page.freeze_panes = "B2"
    cells = []
    for position, heading in enumerate(sheet.headings):
        letters, sample = column_letters(position), (row[position] for row in sheet.rows[:50])
        longest = max([len(heading.text), *(len(value) for value in sample if isinstance(value, str))])
        page.column_dimensions[letters].width = min(max(longest + 3, _WIDTHS[0]), _WIDTHS[1])
        if heading.is_text:
            page.column_dimensions[letters].number_format = "@"
        if heading.choices:
            _offer(page, heading.choices, f"{letters}2:{letters}{min(len(sheet.rows) + _SPARE_ROWS, MAX_SHEET_ROWS)}")
        cell = _typed(page, heading.text, "s")
        cell.font = Font(bold=not heading.is_minor, color="707070" if heading.is_minor else "000000")
        cell.fill = PatternFill("solid", fgColor="F2F2F2" if heading.is_minor else "DCE9F5")
        if heading.note:
            cell.comment = Comment(heading.note, "pfcore", height=60 + len(heading.note) // 2, width=360)
        cells.append(cell)
    page.append(cells)
    for row in sheet.rows:
        page.append([_cell(page, value, each.is_text) for value, each in zip(row, sheet.headings, strict=True)])


def _offer(page: Any, choices: Sequence[str] | str, cells: str) -> None:
    from openpyxl.worksheet.datavalidation import DataValidation

    source = choices if isinstance(choices, str) else f'"{",".join(choices)}"'
    if len(source) <= _MAX_CHOICE_CHARACTERS:
        page.data_validations.append(DataValidation(type="list", formula1=source, allow_blank=True, sqref=cells))


def _cell(page: Any, value: Any, is_text: bool) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        if not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        # The library writes 16 digits, and some numbers need 17.
        return value if float(f"{value:.16g}") == value else _typed(page, repr(value), "n")
    if value is None or value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, numbers.Real | datetime.timedelta):
        return value
    if isinstance(value, datetime.datetime) and value.tzinfo is None:
        return value
    cell = _typed(page, _NOT_IN_XML.sub("\ufffd", str(value))[:MAX_CELL_CHARACTERS], "s")
    if is_text:
        cell.number_format = "@"
    return cell


def _typed(page: Any, text: str, data_type: str) -> Any:
    """Left to itself, the library makes a formula of "=1" and an error of "#N/A"."""
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(page, text)
    cell.data_type = data_type
    return cell
