"""The statistic that a limit applies to: windows, and percentiles over periods."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pfcore.arrays import BoolArray, FloatArray, IntArray
from pfcore.limits import Limit
from pfcore.tables import check_steps, step_hours

# Of a step: times are stamped a moment early or late, and hours are rounded.
_SLACK = 0.1
_ROUNDING = 1e-9


class Clock:
    """When the steps of a profile are. Without an index there is one step, at no time."""

    def __init__(self, index: pd.Index | None) -> None:
        self.index = index
        self.count = 1 if index is None else len(index)

    @cached_property
    def step_hours(self) -> float | None:
        return None if self.index is None else step_hours(self.index)

    @cached_property
    def is_uneven(self) -> bool:
        return self.index is not None and self.step_hours is not None and bool(check_steps(self.index))

    @cached_property
    def hours(self) -> FloatArray:
        """The start of each step, from a midnight. Only for steps that have a duration."""
        index = self.index
        assert index is not None
        if isinstance(index, pd.DatetimeIndex):
            first = index.min()
            return (
                ((index - first) / pd.Timedelta(hours=1)).to_numpy()
                + first.hour
                + first.minute / 60
                + first.second / 3600
            )
        return index.to_numpy(float) * (hours_in_unit(index) or 1.0)

    @cached_property
    def local_hours(self) -> FloatArray:
        """Likewise as the clock shows them, which differs once it has been put forward or back."""
        return Clock(self.index.tz_localize(None)).hours if isinstance(self.index, pd.DatetimeIndex) else self.hours


class Windows:
    """The steps of a profile, gathered in the order of time into the windows of one limit."""

    def __init__(self, limit: Limit, clock: Clock) -> None:
        self._limit, self._clock = limit, clock
        step, wanted = clock.step_hours, (limit.window_minutes or 0) / 60
        self._order: IntArray | slice = slice(None)
        if step and (np.diff(clock.hours) < 0).any():
            self._order = np.argsort(clock.hours)
        self._starts = np.arange(clock.count)
        self._hours = step
        if step and wanted > step * (1 + _SLACK):
            # An hour that the clock shows twice is two hours to short windows, and lengthens a long one.
            hours = clock.hours if wanted <= 1 else clock.local_hours
            number = np.floor((hours[self._order] + _SLACK * step) / wanted)
            self._starts, self._hours = np.flatnonzero(np.diff(number, prepend=-np.inf)), wanted
        self.sizes = np.diff(self._starts, append=clock.count)
        """The number of steps in each window."""
        self.first_steps = np.arange(clock.count)[self._order][self._starts]

    def averages(self, values: FloatArray) -> FloatArray:
        """From step by bus to window by bus, as the limit takes them."""
        is_rms = self._limit.average == "rms" and len(self._starts) < len(values)
        return np.sqrt(self.means(values**2)) if is_rms else self.means(values)

    def means(self, values: Any) -> Any:
        """Likewise the plain means, of real or complex values."""
        values = values[self._order]
        if len(self._starts) == len(values):
            return values
        return np.add.reduceat(values, self._starts) / self.sizes[:, None]

    def steps_in(self, windows: BoolArray) -> IntArray:
        """The positions of the steps in the windows that are marked."""
        return np.arange(self._clock.count)[self._order][np.repeat(windows, self.sizes)]

    def steps_marked(self, windows: BoolArray) -> IntArray:
        """For each bus, the number of steps in the windows that are marked: window by bus."""
        counts, some = np.zeros(windows.shape[1], np.int64), windows.any(axis=0)
        marked = windows[:, some]
        counts[some] = np.count_nonzero(marked, axis=0) if self.sizes.max() == 1 else self.sizes @ marked
        return counts

    def statistic(self, averages: FloatArray) -> FloatArray:
        """For each bus, the lowest limit that it would meet."""
        limit, span = self._limit, len(averages)
        if limit.period_hours and self._hours:
            span = min(span, max(1, round(limit.period_hours / self._hours)))
        excused = min(span - 1, math.floor(span * (1 - limit.percentile / 100) + _ROUNDING))
        if not excused:
            return averages.max(axis=0)
        if span == len(averages):
            return np.partition(averages, -1 - excused, axis=0)[-1 - excused]
        return np.array([_worst_period(series, span, excused) for series in averages.T])

    def shortcomings(self) -> Iterator[str]:
        """Why these steps can only screen for the limit."""
        limit, clock, step = self._limit, self._clock, self._clock.step_hours
        window = (limit.window_minutes or 0) / 60
        period = limit.period_hours if limit.percentile < 100 else None
        if not (window or period):
            return
        if step is None:
            steps = "there is one step" if clock.count == 1 else "the steps have no duration"
            yield f"the rule spans {duration(period or window)}, but {steps}"
            return
        # Without a window, the steps must resolve the time that the rule excuses.
        finest = window or (period or 0) * (1 - limit.percentile / 100)
        if step > finest * (1 + _SLACK):
            yield f"steps of {duration(step)} are too coarse for a rule that resolves {duration(finest)}"
        elif window and abs(window / step - round(window / step)) > _SLACK:
            yield f"steps of {duration(step)} do not fit its windows of {duration(window)}"
        if (clock.count + _SLACK) * step < (period or window):
            yield f"{duration(clock.count * step)} is too short for a rule that spans {duration(period or window)}"
        elif self.sizes[[0, -1]].min() < math.floor(window / step + _SLACK):
            yield "the first or last window is only partly filled"


def _worst_period(series: FloatArray, span: int, excused: int) -> float:
    """The highest value that more than `excused` of some `span` consecutive values reach, by bisection."""
    places, candidates, found = np.arange(len(series)), series, 0.0
    while len(candidates):
        middle = float(np.partition(candidates, len(candidates) // 2)[len(candidates) // 2])
        reaching = places[series[places] >= middle]
        if (reaching[excused:] - reaching[:-excused] < span).any():
            places, candidates, found = reaching, candidates[candidates > middle], middle
        else:
            candidates = candidates[candidates < middle]
    return found


def hours_in_unit(index: pd.Index) -> float | None:
    """For an index that counts hours, minutes, seconds or days."""
    return step_hours(pd.RangeIndex(2, name=index.name))


def duration(hours: float) -> str:
    unit, size = ("s", 1 / 3600) if hours < 0.0166 else ("min", 1 / 60) if hours < 0.999 else ("h", 1.0)
    return f"{hours / size:.4g} {unit}"
