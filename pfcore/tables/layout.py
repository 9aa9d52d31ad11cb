"""The second stage of reading: the table's header, and the columns that hold its times."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from pfcore.errors import InputError, listed
from pfcore.files import AnyPath
from pfcore.tables.dates import HOUR_US, split_moment
from pfcore.tables.format import TableFormat
from pfcore.tables.header import IsData, earlier_table, folded, header_in
from pfcore.tables.nem12 import is_nem12, nem12_sheet
from pfcore.tables.sheet import MAX_CELLS, Problems, Row, Sheet, UnsavedFormula, check_limit, shown
from pfcore.tables.sheets import chosen_sheet
from pfcore.tables.stamps import Stamps
from pfcore.tables.units import Unit, unit_in
from pfcore.tables.words import HOURS_IN, stamps_in, time_word

_SAMPLE_ROWS = 200
_TIME_SAMPLE_ROWS = 9
_SHORT_FOR_PERIOD = ("sp", "tp", "hh")
_DAY_NUMBER = re.compile(r"\s*[3-6]\d{4}(?:[.,]\d+)?\s*")
_ENTRY = re.compile(r"updat|creat|publi|modif|chang|export", re.IGNORECASE)
_ENDS_IN_A_TITLE = re.compile(r"(interval|period|hour)s?[ -]ending", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    sheet: Sheet
    header_row: int
    last_header_row: int
    has_header: bool
    names: list[str]
    """Of every column; empty where the header is."""
    units: dict[int, str]
    """From a row of units."""
    title_unit: Unit | None
    times: dict[str, int]
    """The columns that make up the index, by their meaning: "moment", "clock", or a `time_word`."""
    spare: list[int]
    """Columns that only number the rows or repeat their times, such as the end beside the start."""
    day_columns: dict[int, int]
    """With a row for each day: the clock time, in microseconds, that heads each column of values."""
    stamps: Stamps | None
    """What the header or the layout says of the times."""
    stamps_are_certain: bool
    """Whether the file shows both ends of a step, so that no option can change them."""
    sample: list[list[str]]
    """The first rows of values."""

    @cached_property
    def taken(self) -> set[int]:
        return {*self.times.values(), *self.spare, *self.day_columns}

    @cached_property
    def data_columns(self) -> list[int]:
        return [column for column, name in enumerate(self.names) if name and column not in self.taken]

    @property
    def hour_ending_us(self) -> int | None:
        """An hour, if the header says that a step is one."""
        return (
            HOUR_US
            if self.times.keys() & {"hour", "clock", "minute"} == {"hour"}
            and any("hourend" in re.sub(r"[\W_]", "", self.names[column].casefold()) for column in self.times.values())
            else None
        )

    @property
    def notes(self) -> list[str]:
        spare = [self.names[column] for column in self.spare if self.names[column]]
        return [f"The times need no more than one column, so {listed(spare)} is left aside."] if spare else []

    def body(self) -> Iterator[Row]:
        return itertools.dropwhile(lambda row: row[0] <= self.last_header_row, self.sheet.rows())

    def sample_of(self, column: int) -> list[str]:
        return [cells[column] for cells in self.sample if column < len(cells)]


@contextlib.contextmanager
def table_in(path: AnyPath, options: TableFormat, is_data: IsData | None, problems: Problems) -> Iterator[Layout]:
    """The file's table. An `InputError` raised inside the block gets the file's name."""
    try:
        sheet = chosen_sheet(path, options)
        first = next(sheet.rows(), None)
        if first is None:
            raise InputError("the file is empty")
        yield _layout(
            nem12_sheet(sheet, options) if is_nem12(first[1]) else sheet, is_data or (lambda _: False), problems
        )
    except InputError as error:
        error.origin = error.origin or str(path)
        error.args = (error.problems, error.origin)
        raise


def _layout(sheet: Sheet, is_data: IsData, problems: Problems) -> Layout:
    sample = list(itertools.islice(sheet.rows(), _SAMPLE_ROWS))
    header = header_in([cells for _, cells in sample], is_data)
    names, header_row = header.names, sample[header.first][0]
    last_header_row = sample[header.end - 1][0] if header.end else header_row - 1
    check_limit((sheet.row_count - header.end) * len(names), MAX_CELLS, "cells")
    if earlier := earlier_table(sample[: header.first], names):
        problems.add(header_row, f"a second table begins here, under that of row {earlier}. Keep one table in a file")
    for last_row, reference in sheet.merged:
        if last_row > last_header_row or last_row == last_header_row == header_row:
            problems.add(last_row, f"the cells {shown(reference)} are merged. Unmerge them and give each its value")
    if any(isinstance(cell, UnsavedFormula) for _, cells in sample[header.first : header.end] for cell in cells):
        problems.add(header_row, "a name is a formula without a saved value. Open the workbook and save it again")
    problems.raise_if_any()

    below = [cells for _, cells in sample[header.end :]]
    columns = [
        [cells[at] for cells in below[:_TIME_SAMPLE_ROWS] if at < len(cells) and cells[at].strip()]
        for at in range(len(names))
    ]
    times, spare = _time_columns(
        ["" if at in header.day_columns else name for at, name in enumerate(names)], columns, is_data
    )
    if header.day_columns and (
        not times.keys() & {"moment", "date", "year"} or times.keys() & {"clock", "hour", "period"}
    ):
        raise InputError(f'row {header_row}: the columns are the times of a day, so each row needs one column "date"')
    if not header.end:
        values = [at for at, name in enumerate(names) if name and at not in (*times.values(), *spare)]
        names = ["value" if values == [at] else name for at, name in enumerate(names)]
    titles = " ".join(" ".join(cells) for _, cells in sample[: header.first])
    stamps = header.stamps or _stamps(names, times, spare, titles)
    # A column of ends beside one of starts.
    both_ends = any(stamps_in(names[at]) == "end" for at in spare) and stamps is not None and stamps.mark == "start"
    layout = Layout(
        sheet=sheet,
        header_row=header_row,
        last_header_row=last_header_row,
        has_header=bool(header.end),
        names=names,
        units=header.units,
        title_unit=unit_in(titles) if header.day_columns else None,
        times=times,
        spare=spare,
        day_columns=header.day_columns,
        stamps=stamps,
        stamps_are_certain=both_ends or bool(header.day_columns),
        sample=below,
    )
    if not layout.data_columns and not layout.day_columns:
        raise InputError(f"row {header_row}: the header names no column of data, only times")
    return layout


def _stamps(names: list[str], times: dict[str, int], spare: list[int], titles: str) -> Stamps | None:
    """The column with the time of day speaks first."""
    column = next(
        (times[word] for word in ("clock", "hour", "minute", "moment", "time", "date") if word in times), None
    )
    for at in [] if column is None else [column, *times.values()]:
        if (mark := stamps_in(names[at])) and (at == column or names[at] != "SETTLEMENTDATE"):
            return Stamps(mark, f"the header is {shown(names[at])}")
    if ends := [names[at] for at in spare if stamps_in(names[at]) == "end"]:
        return Stamps("start", f"{shown(ends[0])} gives the ends")
    found = _ENDS_IN_A_TITLE.search(titles)
    return Stamps("end", f"the title says {shown(found[0])}") if found else None


def _time_columns(names: list[str], columns: list[list[str]], is_data: IsData) -> tuple[dict[str, int], list[int]]:
    """Dates and clock times are known by their form; numbers by their header."""
    by_form: dict[str, list[int]] = {"moment": [], "clock": []}
    named: dict[str, int] = {}
    in_days: dict[str, int] = {}
    first = next((at for at, name in enumerate(names) if name or columns[at]), 0)
    for at, (name, cells) in enumerate(zip(names, columns, strict=True)):
        word = time_word(name)
        moments = [moment for cell in cells if (moment := split_moment(cell))] if word != "case" else []
        if moments and 2 * len(moments) >= len(cells):
            by_form["moment" if moments[0].date else "clock"].append(at)
        elif (mark := stamps_in(name)) and not word and cells and all(map(_DAY_NUMBER.fullmatch, cells)):
            # A spreadsheet's day numbers, under "From" and "To".
            in_days.setdefault(mark, at)
        elif not name and at == first and len(cells) > 0 and _counts(cells):
            named["step"] = at
        elif word and at == first:
            # Of two columns with a name that data has, the first is the time.
            if not is_data(name) or folded(name) in map(folded, names[at + 1 :]):
                named[word] = at
        # A lone letter further along is more likely a bus.
        elif word and len(name) > 1 and not is_data(name):
            named.setdefault(word, at)

    def rank(at: int) -> tuple[bool, bool, int]:
        """Of several, one that changes from row to row, and the start before the end."""
        has_clock = any(moment and moment.clock_us for moment in map(split_moment, columns[at]))
        is_idle = not by_form["clock"] and not (has_clock and len(set(columns[at])) > 1)
        is_date_of_entry = bool(_ENTRY.search(names[at]))
        return is_date_of_entry, is_idle, {"start": 0, None: 1, "end": 2}[stamps_in(names[at])]

    times = {word: min(found, key=rank) for word, found in by_form.items() if found}
    if not times and len(in_days) == 2 and not any(is_data(names[at]) for at in in_days.values()):
        return {"date": in_days["start"]}, [in_days["end"]]
    if "moment" not in times and {"year", "month", "day"} <= named.keys():
        times |= {word: named[word] for word in ("year", "month", "day")}
    elif "moment" not in times and "date" in named:
        times["date"] = named["date"]
    if times.keys() & {"moment", "date", "year"}:
        dates = columns[times.get("moment", times.get("date", times.get("day", 0)))]
        if "moment" in times and any(date and date.clock_us for date in map(split_moment, dates)):
            times.pop("clock", None)
        elif "clock" not in times:
            if "time" in named:
                named.setdefault("hour", named["time"])
            times |= {word: named[word] for word in ("hour", "minute") if word in named}
            if len(set(dates)) < len(dates) and "hour" not in times:
                # Beside a date that repeats, even a short name or "period" divides the day.
                short = {name.casefold(): at for at, name in enumerate(names) if not is_data(name)}
                periods = [named.get("period"), *map(short.get, _SHORT_FOR_PERIOD), named.get("step")]
                word, found = ("hour", [short["he"]]) if "he" in short else ("period", periods)
                if (column := next((at for at in found if at is not None), None)) is not None:
                    times[word] = column
    elif "day" in named and ("clock" in times or "hour" in named):
        times |= {"day": named["day"]} | ({} if times else {"hour": named["hour"]})
    elif {"hour", "minute"} <= named.keys() and not times and len(set(columns[named["hour"]])) < len(columns[first]):
        times = {word: named[word] for word in ("hour", "minute")}
    elif not times:
        word = next((word for word in ("time", "hour", *HOURS_IN, "step", "case") if word in named), None)
        times = {word: named[word]} if word else {}
    spare = [at for found in by_form.values() for at in found if not is_data(names[at])]
    spare += [named["step"]] if "step" in named and _counts(columns[named["step"]]) else []
    spare += [named["period"]] if "period" in named and times.keys() & {"moment", "date", "year"} else []
    return times, sorted(set(spare) - set(times.values()))


def _counts(cells: list[str]) -> bool:
    stripped = [cell.strip() for cell in cells]
    return any(stripped == [str(start + at) for at in range(len(cells))] for start in (0, 1))
