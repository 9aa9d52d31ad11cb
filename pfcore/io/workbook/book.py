"""The tables of a workbook or of a folder of CSV files, as rows of values that know their cells."""

import difflib
import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pfcore.errors import InputError, counted, listed, warn
from pfcore.io.workbook.columns import Column, Holds
from pfcore.io.workbook.headers import Headers, Match, is_remark, is_unit, key_of
from pfcore.io.workbook.values import CellReader
from pfcore.tables.sheet import Sheet, column_letters, shown
from pfcore.tables.sheets import read_sheets

CONTINUED = " (continued)"
"""Ends the header of a column that holds the rest of texts too long for one cell."""
MAX_TABLE_ROWS = 1_048_576

_MAX_ROWS_ABOVE_HEADER = 30
_MAX_PROBLEMS = 1000
_NEAR = 0.8
_SHEETS_OF_PROSE = {"about", "readme", "help", "cover", "contents", "instructions", "catalogue", "results"}
_SYNONYMS = {"towers": "poles", "settings": "network", "busbars": "buses", "pv": "pvsystems"}
_NUMERIC = (Holds.NUMBER, Holds.NUMBER_OR_LIST)


class Page(NamedTuple):
    """A sheet or a CSV file."""

    sheet: Sheet
    place: str
    path: Path
    title: str | None
    """None for a CSV file."""


@dataclass
class Row:
    """The cells of a row that are not empty, by the names of their columns."""

    page: Page
    number: int
    values: dict[str, Any] = field(default_factory=dict)
    cells: dict[str, str] = field(default_factory=dict)
    """Where each column of the table has its cell, such as "C7"."""
    is_sound: bool = True

    def place(self, *columns: str) -> str:
        """Of the first of these columns that the table has, or else of the row."""
        cell = next((self.cells[name] for name in columns if name in self.cells), None)
        return f"{self.page.place}, {f'cell {cell}' if cell else f'row {self.number}'}"


class Book:
    """Collects the problems of all its tables, so that they are reported together."""

    def __init__(self, path: Path, tables: Collection[str], *, sole: str | None = None) -> None:
        """`sole` is the table that a lone sheet or CSV file holds, whatever its name."""
        self.path = path
        self.problems: list[str] = []
        self.pages: dict[str, Page] = {}
        by_key = {key_of(name): name for name in tables}
        strange = []
        filled = {title: page for title, page in _pages(path).items() if next(page.sheet.rows(), None)}
        for title, page in filled.items():
            key = _SYNONYMS.get(key_of(title), key_of(title))
            name = next((by_key[each] for each in (key, f"{key}s", f"{key}es") if each in by_key), None)
            if name is None and len(filled) == 1:
                name = sole
            if name in self.pages:
                self.problems.append(f'{page.place}: {self.pages[name].place} is already the table "{name}"')
            elif name is not None:
                self.pages[name] = page
            elif key not in _SHEETS_OF_PROSE and not is_remark(title):
                near = difflib.get_close_matches(key, by_key, 1, _NEAR)
                if near and abs(len(key) - len(near[0])) <= 2:
                    self.problems.append(f'{page.place}: there is no such table. Did you mean "{by_key[near[0]]}"?')
                else:
                    strange.append(title)
        self.unread = strange
        """The sheets that are no table's."""

    def refuse(self, row: Row, cause: str, *columns: str) -> None:
        row.is_sound = False
        if len(self.problems) < _MAX_PROBLEMS:
            self.problems.append(f"{row.place(*columns)}: {cause}")

    def finish(self) -> None:
        """Raise the problems, if there are any, and say what was not read."""
        if self.problems:
            raise InputError(dict.fromkeys(self.problems), str(self.path))
        if self.unread:
            warn(f"{self.path}: not read, since no table has such a name: {listed(self.unread)}")
            self.unread = []

    def rows(self, table: str, columns: Sequence[Column]) -> list[Row]:
        """The rows under the header, which may have a title above it and units below it."""
        if (page := self.pages.get(table)) is None:
            return []
        if page.sheet.row_count > MAX_TABLE_ROWS:
            raise InputError(f"{page.place}: it has over {MAX_TABLE_ROWS:,} rows, the limit", str(self.path))
        lines, headers = list(page.sheet.rows()), Headers(columns)
        if (top := _header_position(lines, headers)) is None:
            known = listed(column.name for column in columns)
            self.problems.append(f"{page.place}: no row of headers was found. The columns are {known}")
            return []
        (number, titles), body = lines[top], lines[top + 1 :]
        if body and _is_units(body[0][1], titles, headers):
            units = body.pop(0)[1]
            titles = [_with_unit(*pair) for pair in itertools.zip_longest(titles, units, fillvalue="")]
        body = [(at, _joined(cells, titles)) for at, cells in body if cells != titles]
        count = len(self.problems)
        matches = dict(self._matches(page, number, titles, headers, body))
        if len(self.problems) > count:
            return []
        numeric = [at for at, match in matches.items() if match.column.holds in _NUMERIC]
        reader = CellReader(cells[at] for _, cells in body for at in numeric if at < len(cells))
        rows = (self._row(Row(page, at), cells, matches, reader) for at, cells in body)
        return [row for row in rows if row.values or not row.is_sound]

    def settings(self, table: str, columns: Sequence[Column], repeated: Collection[str]) -> Row | None:
        """A table of one record: a row for each field, its name and then its value. Or else as any other table."""
        if (page := self.pages.get(table)) is None:
            return None
        headers, lines = Headers(columns), list(page.sheet.rows())
        if any(_count_known(cells, headers) > 1 and not _is_pair(cells, lines, headers) for _, cells in lines[:3]):
            rows = self.rows(table, columns)
            for extra in rows[1:]:
                self.refuse(extra, "this table takes one row of values")
            row = rows[0] if rows else Row(page, 1)
            row.values.update({name: [row.values[name]] for name in repeated if name in row.values})
            return row
        row, reader = Row(page, 1), CellReader(cell for _, cells in lines for cell in cells)
        headed: list[int] = []
        for number, cells in lines:
            keys = list(map(key_of, cells[:_MAX_ROWS_ABOVE_HEADER]))
            first = next((at for at, cell in enumerate(cells) if cell.strip()), 0)
            name_at, value_at = headed or (first, first + 1)
            if not headed and "value" in keys:
                headed = [keys.index("setting") if "setting" in keys else first, keys.index("value")]
            elif max(name_at, value_at) < len(cells):
                cell = f"{column_letters(value_at)}{number}"
                self._setting(row, cell, cells[name_at], cells[value_at], headers, reader, repeated)
        return row

    def _setting(
        self, row: Row, cell: str, name: str, text: str, headers: Headers, reader: CellReader, repeated: Collection[str]
    ) -> None:
        try:
            if (match := headers.match(name)) is None:
                if text.strip() and not is_remark(name):
                    warn(f"{self.path}: {row.page.place}, cell {cell}: {shown(name)} is no setting, and is left aside")
            elif (value := reader.value(text, match)) is not None:
                if match.column.name in repeated:
                    value = [*row.values.get(match.column.name, ()), value]
                elif match.column.name in row.values:
                    raise InputError("it is given twice")
                row.values[match.column.name], row.cells[match.column.name] = value, cell
        except InputError as error:
            row.is_sound = False
            self.problems.append(f"{row.page.place}, cell {cell}: {shown(name)}: {error.problems[0]}")

    def _matches(
        self, page: Page, number: int, titles: list[str], headers: Headers, body: list[tuple[int, list[str]]]
    ) -> Iterator[tuple[int, Match]]:
        used = {at for _, cells in body for at, cell in enumerate(cells) if cell.strip()}
        first_at: dict[str, str] = {}
        unread = []
        for at in sorted(used | set(range(len(titles)))):
            title, cell = titles[at] if at < len(titles) else "", f"{column_letters(at)}{number}"
            try:
                match = headers.match(title) if title.strip() and not title.endswith(CONTINUED) else None
            except InputError as error:
                if at in used:
                    self.problems.append(f"{page.place}, cell {cell}: {shown(title)} {error.problems[0]}")
                continue
            if match is None:
                if at in used and not is_remark(title) and not title.endswith(CONTINUED):
                    unread.append(title.strip() or f"column {column_letters(at)}")
            elif first_at.setdefault(match.column.name, cell) != cell:
                twice = f'the column "{match.column.name}" is already at {first_at[match.column.name]}'
                self.problems.append(f"{page.place}, cell {cell}: {twice}")
            else:
                yield at, match
        if unread:
            warn(f"{self.path}: {page.place}: {counted(len(unread), 'column')} left aside: {listed(unread, most=10)}")

    def _row(self, row: Row, cells: list[str], matches: dict[int, Match], reader: CellReader) -> Row:
        for at, match in matches.items():
            name = match.column.name
            row.cells[name] = f"{column_letters(at)}{row.number}"
            try:
                if at < len(cells) and (value := reader.value(cells[at], match)) is not None:
                    row.values[name] = value
            except InputError as error:
                self.refuse(row, f'"{name}": {error.problems[0]}', name)
        return row


def _pages(path: Path) -> dict[str, Page]:
    if not path.is_dir():
        is_text = path.suffix.casefold() == ".csv"
        return {
            title: Page(sheet, path.name if is_text else f"sheet {shown(title)}", path, None if is_text else title)
            for title, sheet in read_sheets(path).items()
        }
    files = sorted(file for file in path.iterdir() if file.suffix.casefold() == ".csv" and file.name[0] not in ".~")
    return {file.stem: Page(sheet, file.name, file, None) for file in files for sheet in read_sheets(file).values()}


def _count_known(cells: Sequence[str], headers: Headers) -> int:
    """How many different columns these cells name, or nearly name."""
    found = set()
    for cell in filter(str.strip, cells[:500]):
        try:
            if match := headers.match(cell):
                found.add(match.column.name)
        except InputError:
            found.add(cell)
    return len(found)


def _header_position(lines: Sequence[tuple[int, list[str]]], headers: Headers) -> int | None:
    """The first of the top rows that names the most columns."""
    counts = [_count_known(cells, headers) for _, cells in lines[:_MAX_ROWS_ABOVE_HEADER]]
    return counts.index(max(counts)) if any(counts) else None


def _is_pair(cells: Sequence[str], lines: Sequence[tuple[int, list[str]]], headers: Headers) -> bool:
    """Whether a row that names two settings may be one setting and its value, as the rows around it are."""
    firsts = [next(filter(str.strip, each), "") for _, each in lines]
    return len(list(filter(str.strip, cells))) <= 3 and _count_known(firsts, headers) > 1


def _is_units(cells: Sequence[str], titles: Sequence[str], headers: Headers) -> bool:
    """Whether the row under the header holds units alone. A row whose only cell is the name "A" does not."""
    filled = [at for at, cell in enumerate(cells) if cell.strip(" -()[]")]
    if not all(at < len(titles) and is_unit(cells[at]) for at in filled):
        return False
    for at in filled:
        try:
            if (match := headers.match(titles[at])) and match.column.holds is Holds.TEXT:
                return False
        except InputError:
            continue
    return True


def _with_unit(title: str, unit: str) -> str:
    return f"{title} ({bare})" if (bare := unit.strip(" -()[]")) and not title.rstrip().endswith((")", "]")) else title


def _joined(cells: list[str], titles: Sequence[str]) -> list[str]:
    """The cells, with each continued text put together in its first column."""
    for at in range(min(len(cells), len(titles)) - 1, 0, -1):
        if cells[at] and titles[at].endswith(CONTINUED):
            cells = [*cells[: at - 1], cells[at - 1] + cells[at], "", *cells[at + 1 :]]
    return cells
