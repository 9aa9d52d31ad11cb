"""Finding the table in a file: its header, and the columns that hold its times."""

import contextlib
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from pfcore.errors import InputError
from pfcore.files import AnyPath
from pfcore.tables.cells import Kind, kind_of, means_no_value, name_in
from pfcore.tables.dates import split_moment
from pfcore.tables.format import TableFormat
from pfcore.tables.sheet import MAX_CELLS, Problems, Row, Sheet, UnsavedFormula, check_limit, shown
from pfcore.tables.sheets import chosen_sheet
from pfcore.tables.words import HOURS_IN, time_word

IsData = Callable[[str], bool]

_SAMPLE_ROWS = 200
_SAMPLE_COLUMNS = 100
_TIME_SAMPLE_ROWS = 9
_UNIT = re.compile(r"[(\[].*[)\]]|units?|[km]?(w|wh|v|va|var|a)|p\.?u\.?|%|h|hh:mm(:ss)?", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    sheet: Sheet
    header_row: int
    names: list[str]
    """Of every column; empty where the header is."""
    times: dict[str, int]
    """The columns that make up the index, by their meaning: "moment", "clock", or a `time_word`."""
    counters: list[int]
    """Columns that only number the rows, beside the times."""

    @property
    def data_columns(self) -> list[int]:
        taken = {*self.times.values(), *self.counters}
        return [column for column, name in enumerate(self.names) if name and column not in taken]

    def body(self) -> Iterator[Row]:
        return itertools.dropwhile(lambda row: row[0] <= self.header_row, self.sheet.rows())


@contextlib.contextmanager
def table_in(path: AnyPath, options: TableFormat, is_data: IsData | None, problems: Problems) -> Iterator[Layout]:
    """The file's table. An `InputError` raised inside the block gets the file's name."""
    try:
        yield _layout(chosen_sheet(path, options), is_data or (lambda _: False), problems)
    except InputError as error:
        raise InputError(error.problems, error.origin or str(path)) from None


def folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _layout(sheet: Sheet, is_data: IsData, problems: Problems) -> Layout:
    sample = _sample(sheet)
    position = _header_position([cells for _, cells in sample], is_data)
    header_row, header = sample[position]
    names = [name_in(cell) for cell in header]
    check_limit((sheet.row_count - position - 1) * len(names), MAX_CELLS, "cells")
    if earlier := _earlier_table(sample[:position], names):
        problems.add(header_row, f"a second table begins here, under that of row {earlier}. Keep one table in a file")
    for last_row, reference in sheet.merged:
        if last_row >= header_row:
            problems.add(last_row, f"the cells {shown(reference)} are merged. Unmerge them and give each its value")
    if any(isinstance(cell, UnsavedFormula) for cell in header):
        problems.add(header_row, "a name is a formula without a saved value. Open the workbook and save it again")
    problems.raise_if_any()

    below = [cells for _, cells in sample[position + 1 :][:_TIME_SAMPLE_ROWS]]
    columns = [[cells[at] for cells in below if at < len(cells) and cells[at].strip()] for at in range(len(names))]
    layout = Layout(sheet, header_row, names, *_time_columns(names, columns, is_data))
    firsts: dict[str, int] = {}
    for column in layout.data_columns:
        first = firsts.setdefault(folded(names[column]), column)
        if first != column:
            problems.add(header_row, f"columns {first + 1} and {column + 1} are both named {shown(names[column])}")
    return layout


def _sample(sheet: Sheet) -> list[Row]:
    sample = list(itertools.islice(sheet.rows(), _SAMPLE_ROWS))
    if not sample:
        raise InputError("the file is empty")
    return sample


def _header_position(rows: list[list[str]], is_data: IsData) -> int:
    """Of the rows above the first that looks like the bulk of the table, the one most like a header."""
    top = [name_in(cell) for cell in rows[0]]
    if all(is_data(name) or time_word(name) for name in top) and len(top) >= len(rows[-1]) and any(map(is_data, top)):
        return 0
    left = min(next(at for at, cell in enumerate(cells) if cell.strip()) for cells in rows[len(rows) // 2 :])
    rows = [cells[: left + _SAMPLE_COLUMNS] for cells in rows]
    shapes = [tuple((at, kind_of(cell)) for at, cell in enumerate(cells) if cell.strip()) for cells in rows]
    kinds = [{kind for _, kind in shape} for shape in shapes]
    valued = [at for at, found in enumerate(kinds) if found - {Kind.TEXT}]
    if not valued:
        raise InputError(
            f"there are no rows of numbers under a header (the file begins {shown(' '.join(rows[0]))}). "
            "Cells must be separated by commas, semicolons or tabs"
        )
    usual = Counter(shapes[at] for at in valued[len(valued) // 2 :]).most_common(1)[0][0]
    number_columns = {at for at, kind in usual if kind is Kind.NUMBER}
    # Buses can have numbers for names, so under a header of those only the times mark the start.
    has_moments = any(kind is Kind.MOMENT for _, kind in usual)
    start = shapes.index(usual)
    candidates = [at for at in range(start) if Kind.TEXT in kinds[at] or (has_moments and at == start - 1)]
    candidates = [at for at in candidates if Kind.MOMENT not in kinds[at]]
    if not candidates and start == 0 and Kind.TEXT in kinds[0] and Kind.MOMENT not in kinds[0] and len(rows) > 1:
        candidates = [0]
    if not candidates:
        raise InputError("the table has no header. Put a row of column names above the numbers")

    def covers(at: int) -> bool:
        return number_columns <= {column for column, _ in shapes[at]}

    # A row of data that differs from the rest must not end up above the header, where it would pass for a title.
    first_full = next(filter(covers, candidates), start)
    for at in range(first_full + 1, start):
        if Kind.TEXT not in kinds[at] and set(shapes[at]) & set(usual) and Kind.NUMBER in kinds[at]:
            candidates = [candidate for candidate in candidates if candidate < at]
            break

    def has_names(at: int) -> bool:
        return not all(_UNIT.fullmatch(cell.strip()[:100]) or means_no_value(cell) for cell in rows[at])

    last_worded = max((at for at in candidates if kinds[at] == {Kind.TEXT} and covers(at) and has_names(at)), default=0)

    def likeness(at: int) -> tuple[int, ...]:
        names = [name_in(rows[at][column]) for column, _ in shapes[at]]
        known = sum(bool(time_word(name)) or is_data(name) for name in names if kind_of(name) is Kind.TEXT)
        # "Interval, 15" above a row of names is a detail of the export.
        if len(names) == 2 and Kind.NUMBER in kinds[at] and at < last_worded:
            known = 0
        return (
            known > 0 and 2 * len(names) >= len(usual),
            covers(at),
            known,
            has_names(at),
            Kind.NUMBER not in kinds[at],
            len(names) >= len(usual),
            at,
        )

    return max(candidates, key=likeness)


def _earlier_table(above: list[Row], names: list[str]) -> int | None:
    """The row of a header like this one, with numbers under it, among what would pass for titles. A summary may."""
    known = {folded(name) for name in names if kind_of(name) is Kind.TEXT}
    for (row, header), (_, cells) in itertools.pairwise(above):
        shared = [cell for name, cell in zip(header, cells, strict=False) if folded(name_in(name)) in known]
        if (
            len(shared) >= min(2, len(known))
            and Kind.NUMBER in map(kind_of, shared)
            and kind_of(cells[0]) is not Kind.TEXT
        ):
            return row
    return None


def _time_columns(names: list[str], columns: list[list[str]], is_data: IsData) -> tuple[dict[str, int], list[int]]:
    """Dates and clock times are known by their form; numbers by their header."""
    times: dict[str, int] = {}
    named: dict[str, int] = {}
    first = next((at for at, name in enumerate(names) if name or columns[at]), 0)
    for at, (name, cells) in enumerate(zip(names, columns, strict=True)):
        word = time_word(name)
        moments = [moment for cell in cells if (moment := split_moment(cell))] if word != "case" else []
        if moments and 2 * len(moments) >= len(cells):
            times.setdefault("moment" if moments[0].date else "clock", at)
        elif not name and at == first and len(cells) > 0 and _counts(cells):
            named["step"] = at
        elif word and at == first:
            # Of two columns with a name that data has, the first is the time.
            if not is_data(name) or folded(name) in map(folded, names[at + 1 :]):
                named[word] = at
        # A lone letter further along is more likely a bus.
        elif word and len(name) > 1 and not is_data(name):
            named.setdefault(word, at)

    if "moment" not in times and {"year", "month", "day"} <= named.keys():
        times |= {word: named[word] for word in ("year", "month", "day")}
    elif "moment" not in times and "date" in named:
        times["date"] = named["date"]
    if times.keys() & {"moment", "date", "year"}:
        dates = columns[times["moment"]] if "moment" in times else []
        if any(date and date.clock_us for date in map(split_moment, dates)):
            times.pop("clock", None)
        elif "clock" not in times:
            if "time" in named:
                named.setdefault("hour", named["time"])
            times |= {word: named[word] for word in ("hour", "minute") if word in named}
    elif "day" in named and ("clock" in times or "hour" in named):
        times |= {"day": named["day"]} | ({} if times else {"hour": named["hour"]})
    elif {"hour", "minute"} <= named.keys() and not times and len(set(columns[named["hour"]])) < len(columns[first]):
        times = {word: named[word] for word in ("hour", "minute")}
    elif not times:
        word = next((word for word in ("time", "hour", *HOURS_IN, "step", "case") if word in named), None)
        times = {word: named[word]} if word else {}
    spare = "step" in named and "step" not in times and _counts(columns[named["step"]])
    return times, [named["step"]] if spare else []


def _counts(cells: list[str]) -> bool:
    stripped = [cell.strip() for cell in cells]
    return any(stripped == [str(start + at) for at in range(len(cells))] for start in (0, 1))
