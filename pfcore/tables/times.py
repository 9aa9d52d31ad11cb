"""The time of each row, from the columns that hold it."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pfcore.errors import warn
from pfcore.tables.body import Body
from pfcore.tables.cells import Kind, kind_of, name_in, number
from pfcore.tables.clock_change import zoned
from pfcore.tables.dates import DAY_US, HOUR_US, SECOND_US, Moment, day_numbers, split_moments
from pfcore.tables.format import TableFormat, advice
from pfcore.tables.layout import Layout
from pfcore.tables.numbers import number_problem
from pfcore.tables.sheet import Problems, UnsavedFormula, shown
from pfcore.tables.stamps import SET_END, Stamps, fills_whole_days_as_ends, runs_to_24, usual_step_us
from pfcore.tables.steps import plain_steps
from pfcore.tables.words import HOURS_IN, time_word, zone_in
from pfcore.tables.zones import SEASONAL_ABBREVIATIONS, Zone, fixed_offset, zone_named

# The years 1970 to 2099 as a spreadsheet counts days, and 2001 to 2096 as Unix counts seconds.
_SERIAL_DAYS = (25_569, 73_051)
_DAYS_FROM_1900_TO_1904 = 1462
_PERIODS_IN_A_DAY = (24, 48, 96, 144, 288)
_MAX_LISTED = 10
_UNIX_SECONDS = (1e9, 4e9)
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(\d\d|\d{4}|\d{6})?")
_HHMM = re.compile(r"\s*[0-2]\d[0-5]\d\s*")
_MAX_OFFSETS = 4
_MAX_IN_A_DAY = {"hour": 24, "minute": 24 * 60}


Spread = tuple[NDArray[np.intp], NDArray[np.int64]]
"""With a row for each day: each value's row of the body, and its clock time in microseconds."""


def read_times(
    layout: Layout,
    body: Body,
    options: TableFormat,
    problems: Problems,
    series: NDArray[np.intp] | None = None,
    spread: Spread | None = None,
) -> tuple[pd.Index | None, str]:
    """The start of each row's step, or None if `problems` says why not; and a note on how the times were taken.

    Rows of one `series` are in order.
    """
    if not layout.times:
        return pd.RangeIndex(len(body.rows), name="step"), ""
    times = _Times(layout, body, options, problems, series, spread)
    try:
        index = plain_steps(times.index())
    except _UnreadableError:
        return None, ""
    return index, times.stamps.note if index.name not in ("step", "case") else ""


class _UnreadableError(Exception):
    pass


class _Times:
    def __init__(
        self,
        layout: Layout,
        body: Body,
        options: TableFormat,
        problems: Problems,
        series: NDArray[np.intp] | None,
        spread: Spread | None,
    ) -> None:
        self._layout = layout
        self._spread = spread
        self.stamps = layout.stamps or Stamps("start")
        if options.stamps and not layout.stamps_are_certain:
            self.stamps = Stamps(options.stamps, "the option stamps says so")
        self._names = {word: layout.names[column] for word, column in layout.times.items()}
        self._cells = {word: body.texts[column] for word, column in layout.times.items()}
        self._body = body
        self._options = options
        self._problems = problems
        self._series = series

    def index(self) -> pd.Index:
        index = self._as_written()
        if isinstance(index, pd.DatetimeIndex) or index.name in ("step", "case"):
            return index
        # Hours or minutes without a date.
        stamps_us = (index.to_numpy(float).clip(-1e8, 1e8) * HOUR_US).round().astype(np.int64)
        step_us = usual_step_us(stamps_us) or self._layout.hour_ending_us
        if "clock" in self._cells and not self.stamps.reason and runs_to_24(stamps_us, step_us):
            self.stamps = Stamps("end", "they run up to 24:00")
        if self.stamps.mark == "start":
            return index
        return pd.Index((stamps_us - self._step_for_ends(step_us)) / HOUR_US, name=index.name)

    def _step_for_ends(self, step_us: int | None) -> int:
        if step_us is None:
            cause = "the time marks the end of a step, but one time does not tell how long a step is"
            self._problems.add(self._body.rows[0], f"{cause}. Give its start, and {advice('stamps', shown('start'))}")
            raise _UnreadableError
        return step_us

    def _as_written(self) -> pd.Index:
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
        shift = _DAYS_FROM_1900_TO_1904 * self._layout.sheet.from_1904
        could_be_days = _SERIAL_DAYS[0] <= numbers.min() + shift and numbers.max() + shift < _SERIAL_DAYS[1]
        if could_be_days and (word == "date" or (numbers % 1).any()):
            seconds = (numbers + shift - _SERIAL_DAYS[0]) * 86_400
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
        clocks = self._without_ends(clocks)
        dates, elapsed_us = [moment.date for moment in moments], None
        if "period" in self._cells:
            clock_us = elapsed_us = self._periods_us()
        if self._spread:
            whole_day_us = np.unique(self._spread[1])
            distinct = list(dict.fromkeys(dates))
            days = day_numbers(
                np.repeat(distinct, len(whole_day_us)).tolist(), np.tile(whole_day_us, len(distinct)), self._options
            )
        else:
            days = day_numbers(dates, clock_us, self._options)
        if days is None:
            cause = f"{shown(moments[0].date)} and the other dates could have the day or the month first"
            remedy = advice(
                "date_order", '"dmy" or "mdy"' + (', or "ymd" if the year is' if len(moments[0].date) == 8 else "")
            )
            self._problems.add(self._body.rows[0], f"{cause}: {remedy}", self._names[word])
            raise _UnreadableError
        order = f' in the order "{self._options.date_order}"' if self._options.date_order else " in the others' order"
        impossible = [days[moment.date] is None for moment in moments]
        self._refuse(word, impossible, f"is not a date of the calendar{order}", cells)
        midnight_us = np.array([days[date] for date in dates]) * DAY_US
        if clock_us.max() > DAY_US and elapsed_us is None:
            # A column of times that was filled down a spreadsheet counts on past midnight, and shows only the clock.
            within_us = clock_us - (midnight_us - midnight_us[0]) - clock_us[0] // DAY_US * DAY_US
            self._refuse(
                "clock", (clock_us > DAY_US) & ((within_us < 0) | (within_us > DAY_US)), "is not a time of day"
            )
            clock_us = np.where(clock_us >= DAY_US, within_us.clip(0, DAY_US), clock_us)
        marks = [clock.zone for clock in clocks]
        zone, wanted = self._zones({clock.region for clock in clocks})
        if elapsed_us is not None:
            # Periods count on through a clock change, so that a day can have 46 or 50 half-hours.
            index, causes = zoned(midnight_us, marks, zone, self._series)
            index += pd.to_timedelta(elapsed_us, unit="us")
        else:
            if self._spread:
                rows, clock_us = self._spread
                midnight_us, marks = midnight_us[rows], [marks[row] for row in rows] if any(marks) else [""] * len(rows)
            index, causes = self._starts(midnight_us, clock_us, marks, zone)
        for cause, wrong in causes.items():
            if self._spread and wrong.any():
                wrong, cause = (
                    np.isin(np.arange(len(dates)), self._spread[0][wrong]),
                    f"has a value at a time that {cause}",
                )
            self._refuse("clock" if "clock" in self._cells else word, wrong, cause)
        return index.tz_convert(wanted) if wanted else index

    def _zones(self, regions: set[str]) -> tuple[Zone | None, Zone | None]:
        """The zone in which the times are written, and that in which they are to be shown."""
        stated = next(filter(None, map(zone_in, self._names.values())), None)
        wanted = next((zone_named(region) for region in (self._options.time_zone, *regions) if region), None)
        if stated in SEASONAL_ABBREVIATIONS and wanted:
            # Some recorders and countries that say CET keep no summer time. The option can settle that.
            winter = pd.Timestamp("2020-01-15", tz=wanted)
            is_offset = (self._options.time_zone or "").strip()[:1] in ("+", "-")
            if winter.tzname() == stated or (is_offset and winter.utcoffset() == fixed_offset(str(stated))):
                return wanted, wanted
        return stated or wanted, wanted

    def _starts(
        self, midnight_us: NDArray[np.int64], clock_us: NDArray[np.int64], marks: list[str], zone: Zone | None
    ) -> tuple[pd.DatetimeIndex, dict[str, NDArray[np.bool_]]]:
        """An end is written by the clock of its own instant, or by that of its step. They differ at a clock change."""
        wall_us = midnight_us + clock_us
        series = self._series[self._spread[0]] if self._spread and self._series is not None else self._series
        step_us = self._layout.hour_ending_us or usual_step_us(wall_us)
        if not self.stamps.reason and runs_to_24(clock_us, step_us):
            self.stamps = Stamps("end", "each day runs up to 24:00")
        index, causes = zoned(wall_us, marks, zone, series)
        if isinstance(zone, str) and step_us and (self.stamps.mark == "end" or not self.stamps.reason):
            flaws = _flaws(index, causes, step_us)
            if flaws and _flaws(*(by_step := zoned(wall_us - step_us, marks, zone, series)), step_us) < flaws:
                if self.stamps.mark == "end":
                    return by_step
                # One stray row must not move every step.
                if not _flaws(*by_step, step_us) and len({time.utcoffset() for time in by_step[0]}) > 1:
                    self.stamps = Stamps("end", "only so do they fit the change of the clocks")
                    return by_step
        if self.stamps.mark == "end":
            return index - pd.Timedelta(microseconds=self._step_for_ends(step_us)), causes
        if not self.stamps.reason and fills_whole_days_as_ends(wall_us, step_us):
            warn(
                "the table's times begin one step after midnight and end at midnight, so they may mark the end of each "
                f'step. They are taken as starts: {SET_END}, or to "start" to confirm'
            )
        return index, causes

    def _periods_us(self) -> NDArray[np.int64]:
        """From midnight to the start of each numbered period. A day's last number tells how long one is."""
        periods = self._numbers("period")
        self._refuse("period", (periods % 1 != 0) | (periods < 0) | (periods > 1500), "is not the number of a period")
        periods = periods + (periods.min() == 0)
        last = periods.max()
        per_day = next((count for count in _PERIODS_IN_A_DAY if abs(last - count) in (0, count / 24)), None)
        if per_day is None:
            cause = (
                f"the periods go up to {last:g}, which does not tell how long one is. Give a whole day, or clock times"
            )
            self._problems.add(self._body.rows[0], cause, self._names["period"])
            raise _UnreadableError
        self.stamps = Stamps("start", f"the first period begins at midnight and a day has {per_day} periods")
        return ((periods - 1) * (DAY_US // per_day)).astype(np.int64)

    def _clock_us(self, *, within_day: bool = False) -> tuple[NDArray[np.int64], list[Moment]]:
        """The time of day, from a column of clock times or from those of hours and minutes."""
        if "clock" in self._cells:
            clocks = self._moments("clock", self._cells["clock"], dated=False)
            clock_us = np.array([clock.clock_us for clock in clocks])
            if not within_day:
                clocks = self._without_ends(clocks)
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

    def _without_ends(self, clocks: list[Moment]) -> list[Moment]:
        """05:00-06:00 looks like a time with an offset, but the offset moves with the clock."""
        ends = {zone: fixed_offset(zone) for zone in {clock.zone for clock in clocks}}
        if len(ends) > 1 and all(zone.startswith("-") or not zone for zone in ends):
            end_us = {zone: -int(end.total_seconds()) * SECOND_US if end else 0 for zone, end in ends.items()}
            lengths_us = {(end_us[clock.zone] - (clock.clock_us or 0)) % DAY_US for clock in clocks}
            if len(lengths_us) == 1 or len(ends) > _MAX_OFFSETS:
                clocks = [clock._replace(zone="", starts_span=True) for clock in clocks]
        if clocks[0].starts_span:
            self.stamps = Stamps("start", "each row gives a span of time")
        return clocks

    def _moments(self, word: str, cells: Sequence[str], *, dated: bool) -> list[Moment]:
        moments = [moment if moment and bool(moment.date) == dated else None for moment in split_moments(cells)]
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
            if len(positions) > _MAX_LISTED:
                row, text = problem(positions[0])
                self._problems.add(row, f"{text} (and {len(positions) - 1:,} more rows like it)", self._names[word])
            else:
                self._problems.add_each(positions, problem, self._names[word])
            raise _UnreadableError


def _flaws(index: pd.DatetimeIndex, causes: dict[str, NDArray[np.bool_]], step_us: int) -> int:
    """How badly the instants fit: times that do not exist, and steps of another length near a change of the clocks."""
    instants = index.unique().sort_values()
    offsets_us = instants.tz_localize(None).as_unit("us").asi8 - (utc_us := instants.as_unit("us").asi8)
    uneven_us = utc_us[1:][abs(np.diff(utc_us) - step_us) > step_us / 2]
    near = sum(int((abs(uneven_us - change) <= 3 * HOUR_US).sum()) for change in utc_us[1:][np.diff(offsets_us) != 0])
    return (near if step_us <= HOUR_US else 0) + sum(int(wrong.sum()) for wrong in causes.values())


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
