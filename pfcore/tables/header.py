"""Finding the header among a file's first rows: titles may stand above it, and a second row or units below."""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from pfcore.errors import InputError
from pfcore.tables.cells import Kind, kind_of, means_no_value, name_in
from pfcore.tables.dates import DAY_US, split_moment
from pfcore.tables.sheet import Row, shown
from pfcore.tables.stamps import Stamps
from pfcore.tables.units import is_unit
from pfcore.tables.words import time_word

IsData = Callable[[str], bool]

_SAMPLE_COLUMNS = 100
_NUMBERED_PERIOD = re.compile(r"(?:he|hr?|hour|hh|p|sp|tp|period|interval)?[ _]?(\d{1,3})", re.IGNORECASE)
_PERIODS_IN_A_DAY = (24, 48, 96, 288)
_MIN_CLOCKS_IN_A_DAY = 4


class Header(NamedTuple):
    first: int
    """Its first row's position among the rows; with `end`, 0 if there is no header."""
    end: int
    """The position of the first row of values."""
    names: list[str]
    units: dict[int, str]
    day_columns: dict[int, int]
    """With a row for each day: the clock time, in microseconds, that heads each column of values."""
    stamps: Stamps | None = None


def folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def header_in(rows: list[list[str]], is_data: IsData) -> Header:
    for row, (cells, following) in enumerate(itertools.pairwise(rows)):
        is_dated = any(moment and moment.date for moment in map(split_moment, cells[:3]))
        if not is_dated and (day_columns := _day_columns(cells, following, is_data)):
            clocks_us = list(day_columns.values())
            stamps = Stamps("end", "each day's columns run up to 24:00")
            if clocks_us[0] == 0:
                stamps = Stamps("start", "each day's first column begins at midnight")
            return Header(row, row + 1, [name_in(cell) for cell in cells], {}, day_columns, stamps)
    at = _header_position(rows, is_data)
    if at is None:
        return Header(
            0, 0, [f"column {column + 1}" if cell.strip() else "" for column, cell in enumerate(rows[0])], {}, {}
        )
    width = max(map(len, rows[max(at - 1, 0) : at + 3]))
    lines = [[name_in(cell) for cell in cells] + [""] * (width - len(cells)) for cells in rows[max(at - 1, 0) : at + 4]]
    above, own, below = lines[0] if at else [], lines[bool(at)], lines[bool(at) + 1 :]
    wordy = list(itertools.takewhile(_holds_only_words, below[:-1]))
    values = below[len(wordy)] if below else []
    columns = [column for column, cell in enumerate(values) if kind_of(cell) is Kind.NUMBER]
    is_dated = Kind.MOMENT in map(kind_of, values)

    def tells_apart(names: list[str]) -> bool:
        return len({folded(names[column]) for column in columns} - {""}) == len(columns)

    first, end, units = at, at + 1, {}
    if at and not tells_apart(own) and _holds_only_words(above) and tells_apart(both := _joined(above, own, columns)):
        units = {column: own[column] for column in columns if is_unit(own[column])}
        first, own = at - 1, both
    for line in wordy:
        are_units = any(map(is_unit, line)) and all(
            is_unit(line[column]) or line[column] in ("", "-") for column in columns
        )
        if not tells_apart(own) and tells_apart(both := _joined(own, line, columns)) and (is_dated or are_units):
            own = both
        elif not (are_units or (is_dated and not any(map(str.__eq__, filter(None, own), line)))):
            break
        elif not are_units or not all(own[column] for column, cell in enumerate(values) if cell):
            own = [name or cell for name, cell in zip(own, line, strict=True)]
        units |= {
            column: cell
            for column, cell in enumerate(line)
            if are_units and cell and own[column] and not time_word(own[column])
        }
        if are_units:
            own = [
                f"{name} ({cell.strip('()[]')})" if time_word(name) == "time" and cell else name
                for name, cell in zip(own, line, strict=True)
            ]
        end += 1
    while len(own) > len(rows[at]) and not own[-1]:
        own.pop()
    return Header(first, end, own, units, {})


def _holds_only_words(cells: list[str]) -> bool:
    return all(kind_of(cell) in (Kind.TEXT, Kind.EMPTY) for cell in cells)


def _joined(upper: list[str], lower: list[str], columns: list[int]) -> list[str]:
    """A name in the upper row also stands over the columns of values to its right, as when cells are merged."""
    names, carried, of_values = [], "", set(columns)
    for column, (top, bottom) in enumerate(zip(upper, lower, strict=True)):
        if column not in of_values or time_word(bottom) or time_word(top):
            names.append(top if time_word(top) or not bottom else bottom)
        else:
            carried = top or carried
            names.append(f"{carried} {bottom}".strip() if top or bottom else "")
    return names


def _day_columns(cells: list[str], below: list[str], is_data: IsData) -> dict[int, int]:
    """Headers that divide a day evenly, as clock times or as numbered periods beside a date."""
    clocks = {
        column: moment.clock_us
        for column, cell in enumerate(cells[: 2 * 1440])
        if (":" in cell or cell[-1:] in "mM")
        and (moment := split_moment(cell))
        and not moment.date
        and moment.clock_us is not None
    }
    if len(clocks) >= _MIN_CLOCKS_IN_A_DAY:
        step_us, written = DAY_US // len(clocks), list(clocks.values())
        if written[0] in (0, step_us) and all(
            (us - written[0] - k * step_us) % DAY_US == 0 for k, us in enumerate(written)
        ):
            return {column: written[0] + k * step_us for k, column in enumerate(clocks)}
    numbered = {
        column: int(match[1])
        for column, cell in enumerate(cells[: 2 * 288])
        if (match := _NUMBERED_PERIOD.fullmatch(cell.strip())) and not is_data(cell.strip())
    }
    if len(numbered) not in _PERIODS_IN_A_DAY or list(numbered.values()) != list(range(1, len(numbered) + 1)):
        return {}
    moments = [moment for cell in below if (moment := split_moment(cell))]
    words = {time_word(name_in(cell)) for cell in cells}
    if (
        not moments
        or any(moment.clock_us is not None for moment in moments)
        or words & {"hour", "time", "period", "step"}
    ):
        return {}
    return {column: (period - 1) * DAY_US // len(numbered) for column, period in numbered.items()}


def _header_position(rows: list[list[str]], is_data: IsData) -> int | None:
    """Of the rows above the first that looks like the bulk of the table, the one most like a header.

    None for dated rows that have no header.
    """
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
    if not candidates and Kind.MOMENT in kinds[0] and Kind.NUMBER in kinds[0]:
        return None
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
        return not all(is_unit(cell) or means_no_value(cell) for cell in rows[at])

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


def earlier_table(above: list[Row], names: list[str]) -> int | None:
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
