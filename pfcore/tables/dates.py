"""Dates and clock times as people write them."""

import datetime
import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pfcore.errors import warn
from pfcore.tables.format import TableFormat

SECOND_US = 1_000_000
HOUR_US = 3600 * SECOND_US
DAY_US = 24 * HOUR_US

Days = dict[str, int | None]

_LONGEST_MOMENT = 100
_YEARS = range(1700, 2200)  # within what pandas holds in nanoseconds
_EPOCH_DAY = datetime.date(1970, 1, 1).toordinal()
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: at + 1 for at, name in enumerate(_MONTH_NAMES.split()) for length in (3, 4, 9)}
_MONTH = "(?:" + "|".join(_MONTHS) + ")"
_DATE = rf"""
    \d{{4}}[-/.]\ ?\d\d?[-/.]\ ?\d\d? | \d\d?[-/.]\ ?\d\d?[-/.]\ ?(?:\d{{4}}|\d\d) | \d{{8}}(?=[T\ ]\d)
    | \d\d?(?:st|nd|rd|th|\.)?[-/\ ]?{_MONTH}[.,]?[-/\ ]?(?:\d{{4}}|\d\d) | \d{{4}}[-/\ ]{_MONTH}[-/\ ]\d\d?
    | {_MONTH}\.?[-/\ ]\d\d?(?:st|nd|rd|th)?,?[-/\ ](?:\d{{4}}|\d\d)
"""
_COMMON_DATE = re.compile(r"(\d{4}-\d\d-\d\d|\d\d[./]\d\d[./]\d{4})[ T]", re.ASCII)
_SPAN_DASH = re.compile(r"(?<=[\w)])(?: ?[-\u2013/] ?| to )(?=\d)")
_ZONE_IN_BRACKETS = re.compile(r" ?\(([A-Z]{3,4})\)")
_SHORT_DATE = re.compile(r"\d\d[-/.]\d\d[-/.]\d\d")
_MOMENT = re.compile(
    rf"""
    (?:(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\ )?(?P<date>{_DATE})(?:\Z|[T_:]|[,:]?\ (?:-\ )?))?
    (?:
        (?P<hour>\d{{1,5}}?)
        (?:(?P<mark>[:h.]?)(?P<minute>\d\d)(?:(?P=mark)(?P<second>\d\d)(?:[.,](?P<fraction>\d{{1,9}}))?)?)?
        (?:\ ?(?P<half>[ap])\.?\ ?m\.?)?
        (?:\ ?(?P<zone>(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?|Z|[A-Z]{{2,4}}T|UTC|MES?Z))?
        (?:\[(?P<region>[\w/+-]+)\])?
    )?
    """,
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)


class Moment(NamedTuple):
    date: str
    """As written; empty for a bare clock time."""
    clock_us: int | None
    zone: str
    """An offset or an abbreviation, or empty."""
    region: str
    """The zone's name where it follows in square brackets, or empty."""
    starts_span: bool = False
    """Whether the cell goes on to give an end, as in "14:00 - 14:30"."""


def split_moment(cell: str) -> Moment | None:
    """The parts of a date, a clock time or both, or of the start of a span; None for anything else."""
    if (moment := _split(cell)) or len(cell) > 2 * _LONGEST_MOMENT:
        return moment
    for dash in _SPAN_DASH.finditer(cell):
        start, end = (
            _split(_ZONE_IN_BRACKETS.sub(r" \1", part)) for part in (cell[: dash.start()], cell[dash.end() :])
        )
        if start and end and start.clock_us is not None and end.clock_us is not None:
            return start._replace(starts_span=True)
    return None


def split_moments(cells: Sequence[str]) -> list[Moment | None]:
    """`split_moment` of each. A long file has few distinct dates and few distinct times of day."""
    are_common = {start: bool(_COMMON_DATE.fullmatch(start)) for start in {cell[:11] for cell in cells}}
    clocks = {rest: _split("2000-01-01" + rest) for rest in {cell[10:] for cell in cells if are_common[cell[:11]]}}
    one_by_one = functools.cache(split_moment)
    return [
        Moment(cell[:10], *clock[1:]) if are_common[cell[:11]] and (clock := clocks[cell[10:]]) else one_by_one(cell)
        for cell in cells
    ]


def _split(cell: str) -> Moment | None:
    match = _MOMENT.fullmatch(" ".join(cell.split())) if len(cell) <= _LONGEST_MOMENT else None
    if not match:
        return None
    date, hour, mark, minute, second, fraction, half, zone, region = match.groups("")
    if not hour:
        return Moment(date, None, "", "") if date else None
    hours, minutes, seconds = int(hour), int(minute or 0), int(second or 0)
    # After a date, 06.5 or 06.25 may be a fraction of an hour; 06.15.00 and 0615 are clock times.
    if (mark == "." and not second) or not (date or half or mark in (":", "h", "H")) or minutes > 59 or seconds > 59:
        return None
    if half:
        if hours > 12 or (hours == 0 and half in "pP"):
            return None
        hours = hours % 12 + (12 if half in "pP" else 0)
    clock_us = ((hours * 60 + minutes) * 60 + seconds) * SECOND_US + int(fraction[:6].ljust(6, "0"))
    return None if date and clock_us > DAY_US else Moment(date, clock_us, zone.upper(), region)


def day_number(date: str, order: str) -> int | None:
    """Days since 1970, or None if there is no such date. `order` matters only where the writing leaves it open."""
    numbers = re.findall(r"\d+", date)
    month_name = re.search(_MONTH + "(?![a-z])", date.casefold())
    if len(numbers) == 1:
        year, month, day = date[:4], date[4:6], date[6:]
    elif month_name:
        year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) == 2)
        year, day = numbers if year_first else reversed(numbers)
        month = str(_MONTHS[month_name[0]])
    else:
        parts = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
        year, month, day = parts["y"], parts["m"], parts["d"]
    full_year = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 70 else 1900)
    try:
        days = datetime.date(full_year, int(month), int(day)).toordinal() - _EPOCH_DAY
    except ValueError:
        return None
    return days if full_year in _YEARS else None


def day_numbers(row_dates: Sequence[str], clock_us: NDArray[np.int64], options: TableFormat) -> Days | None:
    """`day_number` of each distinct date, in the one order that suits them all; None if two orders do."""
    dates = dict.fromkeys(row_dates)
    if options.date_order:
        return {date: day_number(date, options.date_order) for date in dates}
    readings = [{date: day_number(date, order) for date in dates} for order in ("dmy", "mdy")]
    day_first, month_first = readings
    if _may_be_year_first(list(dates)):
        return None
    failures = [list(reading.values()).count(None) for reading in readings]
    if failures[0] != failures[1] or failures[0]:
        return readings[failures.index(min(failures))]
    # Dates written with points have the day first everywhere.
    if day_first == month_first or all("." in date for date in dates if day_first[date] != month_first[date]):
        return day_first
    unbroken = [reading for reading in readings if _runs_on([reading[date] or 0 for date in row_dates], clock_us)]
    if len(unbroken) != 1 or options.allow_gaps:
        return None
    if all(datetime.date.fromordinal(_EPOCH_DAY + (day or 0)).month == 1 for day in unbroken[0].values()):
        warn(
            f'the dates from "{next(iter(dates))}" on are read as days of January. '
            "If they are the first days of several months, set date_order and allow_gaps"
        )
    return unbroken[0]


def _may_be_year_first(dates: list[str]) -> bool:
    """26-03-13 and 26-03-14 are more likely two days than one day in two years."""
    if len(dates) < 2 or not all(map(_SHORT_DATE.fullmatch, dates)):
        return False
    days = [day_number(date, "ymd") for date in dates]
    return None not in days and len({date[:2] for date in dates}) == 1 and len({date[-2:] for date in dates}) > 1


def _runs_on(days: list[int], clock_us: NDArray[np.int64]) -> bool:
    """Whether the days follow each other, and the times pass a midnight in one of their usual steps."""
    times_us = np.unique(np.array(days) * DAY_US + clock_us)
    spans_us, day_changes = np.diff(times_us), np.diff(times_us // DAY_US)
    if day_changes.max(initial=0) != 1 or day_changes.all():
        return False
    return bool(spans_us[day_changes == 1].min() <= 1.5 * np.median(spans_us[day_changes == 0]))
