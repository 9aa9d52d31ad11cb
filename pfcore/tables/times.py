"""The time of each row, from the columns that hold it."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pfcore.tables.body import Body
from pfcore.tables.cells import Kind, kind_of, name_in, number
from pfcore.tables.clock_change import zoned
from pfcore.tables.dates import DAY_US, HOUR_US, SECOND_US, Moment, day_numbers, split_moment
from pfcore.tables.format import TableFormat, advice
from pfcore.tables.layout import Layout
from pfcore.tables.numbers import number_problem
from pfcore.tables.sheet import Problems, UnsavedFormula, shown
from pfcore.tables.steps import plain_steps
from pfcore.tables.words import HOURS_IN, time_word, zone_in
from pfcore.tables.zones import SEASONAL_ABBREVIATIONS, fixed_offset, zone_named

# The years 1970 to 2099 as a spreadsheet counts days, and 2001 to 2096 as Unix counts seconds.
_SERIAL_DAYS = (25_569, 73_051)
_UNIX_SECONDS = (1e9, 4e9)
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(\d\d|\d{4}|\d{6})?")
_HHMM = re.compile(r"\s*[0-2]\d[0-5]\d\s*")
_MAX_OFFSETS = 4
_MAX_IN_A_DAY = {"hour": 24, "minute": 24 * 60}


def read_times(
    layout: Layout, body: Body, options: TableFormat, problems: Problems, series: NDArray[np.intp] | None = None
) -> pd.Index | None:
    """One label for each row, or None if `problems` says why not. Rows of one `series` are in order."""
    if not layout.times:
        return pd.RangeIndex(len(body.rows), name="step")
    try:
        return plain_steps(_Times(layout, body, options, problems, series).index())
    except _UnreadableError:
        return None


class _UnreadableError(Exception):
    pass


class _Times:
    def __init__(
        self, layout: Layout, body: Body, options: TableFormat, problems: Problems, series: NDArray[np.intp] | None
    ) -> None:
        self._names = {word: layout.names[column] for word, column in layout.times.items()}
        self._cells = {word: body.texts[column] for word, column in layout.times.items()}
        self._body = body
        self._options = options
        self._problems = problems
        self._series = series

    def index(self) -> pd.Index:
        cells = self._cells
        if "year" in cells:
            parts = zip(cells["year"], cells["month"], cells["day"], strict=True)
            return self._dated("day", ["-".join(map(str.strip, date)) for date in parts])
        if "moment" in cells:
            return self._dated("moment", cells["moment"])
        word = "date" if "date" in cells else next(iter(cells))
        if len(cells) == 1 and word in ("time", "hour") and _are_hhmm(cells[word]):
            return pd.Index(_past_midnight(_hhmm_hours(self._numbers(word)), self._series), name="hour")
        if word in ("date", "time"):
            return self._date_or_time(word)
        if word == "case" or (word == "step" and all(kind_of(cell) is Kind.TEXT for cell in cells[word])):
            return self._labels(word)
        if len(cells) == 1 and word != "clock":
            return pd.Index(self._numbers(word), name=word)
        hours = self._clock_us()[0] / HOUR_US
        if "day" in cells:
            days = self._numbers("day")
            self._refuse("day", abs(days) > 1e6, "is not a day's number")
            return pd.Index(hours + 24 * (days - days.min()), name="hour")
        return pd.Index(_past_midnight(hours, self._series), name="hour")

    def _date_or_time(self, word: str) -> pd.Index:
        """A column that has such a header, but does not begin with dates or clock times."""
        cells = self._cells[word]
        compact = [_COMPACT.fullmatch(cell.strip()) for cell in cells]
        if all(compact):
            return self._dated(word, [match.expand(r"\1-\2-\3 \4") for match in compact if match])
        if sum(kind_of(cell) is Kind.NUMBER for cell in cells[:100]) * 2 < len(cells[:100]):
            return self._dated(word, cells)
        numbers = self._numbers(word)
        could_be_days = _SERIAL_DAYS[0] <= numbers.min() and numbers.max() < _SERIAL_DAYS[1]
        if could_be_days and (word == "date" or (numbers % 1).any()):
            seconds = (numbers - _SERIAL_DAYS[0]) * 86_400
            # Five decimals of a day miss the minute by up to half a second.
            minutes = (seconds / 60).round() * 60
            seconds = minutes if (abs(seconds - minutes) < 0.9).all() else seconds.round()
            return self._dated(word, np.datetime_as_string(seconds.astype("datetime64[s]")).tolist())
        for per_second in (1, 1000):
            if _UNIX_SECONDS[0] <= numbers.min() / per_second and numbers.max() / per_second < _UNIX_SECONDS[1]:
                moments = (numbers * (1000 / per_second)).round().astype("datetime64[ms]")
                return self._dated(word, np.datetime_as_string(moments, timezone="UTC").tolist())
        return self._dated(word, cells) if word == "date" else pd.Index(numbers, name="time")

    def _dated(self, word: str, cells: Sequence[str]) -> pd.DatetimeIndex:
        moments = self._moments(word, cells, dated=True)
        clock_us, clocks = np.array([moment.clock_us or 0 for moment in moments]), moments
        if self._cells.keys() & {"clock", "hour", "minute"}:
            self._refuse(word, clock_us != 0, "has a time of day, which another column gives too", cells)
            clock_us, clocks = self._clock_us(within_day=True)
            clocks = clocks or moments
        self._check_spans("clock" if "clock" in self._cells else word, clocks)
        days = day_numbers([moment.date for moment in moments], clock_us, self._options)
        if days is None:
            cause = f"{shown(moments[0].date)} and the other dates could have the day or the month first"
            remedy = advice("date_order", '"dmy" or "mdy"' + ', or "ymd" if the year is' * (len(moments[0].date) == 8))
            self._problems.add(self._body.rows[0], f"{cause}: {remedy}", self._names[word])
            raise _UnreadableError
        order = f' in the order "{self._options.date_order}"' if self._options.date_order else " in the others' order"
        impossible = [days[moment.date] is None for moment in moments]
        self._refuse(word, impossible, f"is not a date of the calendar{order}", cells)
        wall_us = np.array([days[moment.date] for moment in moments]) * DAY_US + clock_us

        regions = [self._options.time_zone, *{clock.region for clock in clocks}]
        stated = next(filter(None, map(zone_in, self._names.values())), None)
        wanted = next((zone_named(region) for region in regions if region), None)
        # A zone in the header fixes the instants, and the option says only how they are shown. But some recorders
        # that say CET keep no summer time.
        zone = wanted if stated is None or (wanted and stated in SEASONAL_ABBREVIATIONS) else stated
        index, causes = zoned(wall_us, [clock.zone for clock in clocks], zone, self._series)
        for cause, wrong in causes.items():
            self._refuse("clock" if "clock" in self._cells else word, wrong, cause)
        return index.tz_convert(wanted) if wanted else index

    def _clock_us(self, *, within_day: bool = False) -> tuple[NDArray[np.int64], list[Moment]]:
        """The time of day, from a column of clock times or from those of hours and minutes."""
        if "clock" in self._cells:
            clocks = self._moments("clock", self._cells["clock"], dated=False)
            clock_us = np.array([clock.clock_us for clock in clocks])
            self._refuse("clock", within_day & (clock_us > DAY_US), "is not a time of day")
            if not within_day:
                self._check_spans("clock", clocks)
                changed = [clock.zone != clocks[0].zone for clock in clocks]
                self._refuse("clock", changed, "has another time zone than the first row, and so needs a date")
            return clock_us, clocks
        hours = np.zeros(len(self._body.rows))
        for word in [word for word in _MAX_IN_A_DAY if word in self._cells]:
            numbers = self._numbers(word)
            if word == "hour" and within_day and any(map(_HHMM.fullmatch, self._cells[word])):
                self._refuse(word, numbers % 100 >= 60, "is not a time of day")
                numbers = _hhmm_hours(numbers)
            elif time_word(self._names[word]) == "time" and numbers.max() <= 1 and (numbers % 1).any():
                # A spreadsheet's time of day, without its format, is a fraction of the day, here to a few decimals.
                minutes = (numbers * 1440).round()
                numbers = minutes / 60 if (abs(numbers * 1440 - minutes) < 0.08).all() else 24 * numbers
            most = _MAX_IN_A_DAY[word] if within_day else 1e8
            self._refuse(word, (numbers < 0) | (numbers > most), "is not a time of day")
            hours += numbers * HOURS_IN[word]
        return (hours * 3600).round().astype(np.int64) * SECOND_US, []

    def _check_spans(self, word: str, clocks: list[Moment]) -> None:
        """05:00-06:00 looks like a time with an offset, but the offset moves with the clock."""
        ends = {zone: fixed_offset(zone) for zone in {clock.zone for clock in clocks}}
        if len(ends) > 1 and all(zone.startswith("-") for zone in ends):
            end_us = {zone: -int(end.total_seconds()) * SECOND_US if end else 0 for zone, end in ends.items()}
            lengths_us = {(end_us[clock.zone] - (clock.clock_us or 0)) % DAY_US for clock in clocks}
            spans = len(lengths_us) == 1 or len(ends) > _MAX_OFFSETS
            self._refuse(word, [spans], "is a span of time. Give each row only its start or its end")

    def _moments(self, word: str, cells: Sequence[str], *, dated: bool) -> list[Moment]:
        known = {cell: split_moment(cell) for cell in set(cells)}
        moments = [moment if (moment := known[cell]) and bool(moment.date) == dated else None for cell in cells]
        example = "a date or time such as 2026-03-31 14:30" if dated else "a clock time such as 14:30"
        self._refuse(word, [moment is None for moment in moments], f"is not {example}", cells)
        return list(filter(None, moments))

    def _numbers(self, word: str) -> NDArray[np.float64]:
        cells = self._cells[word]
        numbers = np.array([number(cell, self._body.decimal) for cell in cells])
        self._refuse(word, np.isnan(numbers), None)
        return numbers

    def _labels(self, word: str) -> pd.Index:
        labels = [name_in(cell) for cell in self._cells[word]]
        self._refuse(word, [not label for label in labels], None)
        numbers = [number(label, ".") for label in labels]
        # Only labels that lose nothing as numbers: "007" stays text.
        exact = (label in (repr(value), f"{value:.0f}") for label, value in zip(labels, numbers, strict=True))
        if all(exact) and "nan" not in labels:
            return pd.Index(numbers, name="case")
        return pd.Index(labels, name="case")

    def _refuse(
        self, word: str, wrong: Sequence[bool] | NDArray[np.bool_], cause: str | None, cells: Sequence[str] = ()
    ) -> None:
        def problem(at: int) -> tuple[int, str]:
            cell = (cells or self._cells[word])[at]
            plain = cause and cell.strip() and not isinstance(cell, UnsavedFormula)
            text = f"{shown(cell)} {cause}" if plain else number_problem(cell, self._body.decimal)
            return self._body.rows[at], text

        if positions := np.flatnonzero(wrong).tolist():
            self._problems.add_each(positions, problem, self._names[word])
            raise _UnreadableError


def _are_hhmm(cells: Sequence[str]) -> bool:
    """Clock times without a colon: 0000, 0030, 0100. Those that merely count, 0001, 0002, are not."""
    if not all(map(_HHMM.fullmatch, cells)):
        return False
    numbers = np.array(list(map(int, cells)))
    return bool(numbers.min() < 1000 and 100 <= numbers.max() <= 2400)


def _hhmm_hours(numbers: NDArray[np.float64]) -> NDArray[np.float64]:
    return numbers // 100 + numbers % 100 / 60


def _past_midnight(hours: NDArray[np.float64], series: NDArray[np.intp] | None = None) -> NDArray[np.float64]:
    """Clock times of one day that runs through midnight: 23:00, 0:00, 1:00 are hours 23, 24, 25."""
    if series is not None:
        fullest = hours[series == np.bincount(series).argmax()]
        passes_midnight = (_past_midnight(fullest) != fullest).any()
        return hours + 24 * (passes_midnight & (hours < (fullest[0] + fullest[-1]) / 2))
    falls = np.flatnonzero(np.diff(hours) < -12)
    if len(falls) != 1 or hours[-1] > hours[0] or hours.max() > 24:
        return hours
    return hours + 24 * (np.arange(len(hours)) > falls[0])
