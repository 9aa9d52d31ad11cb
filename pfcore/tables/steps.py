"""What the index of a table says about its steps."""

import datetime
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pfcore.tables.clock_change import NAME_THE_ZONE
from pfcore.tables.dates import HOUR_US
from pfcore.tables.sheet import shown
from pfcore.tables.words import HOURS_IN, time_word

# Recorders stamp a moment late; hours are rounded (0.08, 0.17, 0.25); months differ in length.
_CLOCK_TOLERANCE = 0.02
_ROUNDING_TOLERANCE = 0.15
_MONTH_HOURS = 27 * 24
_MAX_LISTED = 1000


class StepProblem(NamedTuple):
    position: int
    cause: str
    missing: int = 0
    """For a gap: how many whole steps."""


def step_hours(index: pd.Index) -> float | None:
    """The duration of one step, where the index tells it: the usual one, if there are gaps."""
    unit = 1.0 if _holds_times(index) else HOURS_IN.get(time_word(index.name) or "")
    if unit is None or len(index) < 2:
        return None
    if isinstance(index, pd.RangeIndex):
        return unit * index.step if index.step > 0 else None
    spans = _spans(index)
    if spans is None or not (spans > 0).any():
        return None
    usual = _usual(spans)
    if (spans != usual).any() and _are_usual(spans, index).all():
        usual = float(spans.mean())
    return unit * usual


def hours_of_day(index: pd.Index) -> NDArray[np.float64] | None:
    """The hour of the day at each step, from 0 to 24, where the index tells it."""
    if hasattr(index, "hour"):
        return np.asarray(index.hour + index.minute / 60 + index.second / 3600, float)
    per_hour = {"hour": 1, "minute": 60, "second": 3600, "day": 1 / 24}.get(index.name)
    if per_hour is None or index.dtype.kind not in "iuf":
        return None
    return np.asarray(np.round(index.to_numpy(float) / per_hour, 9) % 24)


def duplicate_steps(index: pd.Index) -> list[str]:
    """One line for each label that repeats."""
    return _lines(repeats(index, _row))


def check_steps(index: pd.Index) -> list[str]:
    """The index's problems: labels that are missing or repeat and, in times or step numbers, disorder and gaps."""
    if isinstance(index, pd.RangeIndex) and index.step > 0:
        return []
    missing = [] if index.nlevels > 1 else _where(index.isna())[:_MAX_LISTED]
    if missing:
        return [f"{_row(position)}: the step has no time or label" for position in missing]
    return _lines(repeats(index, _row)) + _lines(reversals(index)) + _lines(gaps(index))


def plain_steps(index: pd.Index) -> pd.Index:
    """The index as `read_steps` gives it. Under this index a table that is saved reads back equal."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        # The unit that this version of pandas gives to the times that users type.
        return index.as_unit("us").as_unit(pd.to_datetime(["2000-01-01"]).unit).rename("time")
    if isinstance(index, pd.TimedeltaIndex):
        index = (index / pd.Timedelta(hours=1)).rename("hour")
    if index.dtype.kind not in "iuf":
        return pd.Index([str(label) for label in index], name="case")
    name = time_word(index.name)
    if name not in (*HOURS_IN, "time", "step", "case"):
        name = "case" if check_steps(index.rename("step")) else "step"
    if index.dtype.kind == "f" and ((index == index.to_numpy().round()) & (abs(index) < 2**53)).all():
        index = index.astype(np.int64)
    return index.rename(name)


def repeats(index: pd.Index, place: Callable[[int], str]) -> Iterator[StepProblem]:
    if index.is_unique:
        return
    codes = index.factorize(use_na_sentinel=False)[0]
    firsts = np.unique(codes, return_index=True)[1][codes]
    for position in _where(firsts != np.arange(len(index))):
        yield StepProblem(position, f"{label_at(index, position)} is repeated from {place(firsts[position])}")


def reversals(index: pd.Index) -> Iterator[StepProblem]:
    spans = _spans(index)
    if spans is not None and len(spans):
        for position in _where(np.r_[False, spans < 0] & ~index.duplicated()):
            labels = f"{label_at(index, position)} comes after {label_at(index, position - 1)}"
            yield StepProblem(position, f"{labels}: the rows are out of order")


def gaps(index: pd.Index) -> Iterator[StepProblem]:
    """Where the distinct steps, put in order, are not evenly spaced."""
    if _spans(index) is None:
        return
    positions = np.flatnonzero(~index.duplicated())
    positions = positions[index[positions].argsort()]
    ordered = index[positions]
    spans = _spans(ordered)
    if spans is None or not (spans > 0).any():
        return
    even = _are_usual(spans, index)
    if getattr(index, "tz", None) is not None:
        # A day across a clock change has 23 or 25 hours.
        clock_spans = _spans(ordered.tz_localize(None))
        even |= (clock_spans == _usual(spans)) & (_usual(spans) > 1)
    usual = _usual(spans)
    for at in _where(~even):
        between = f"between {label_at(ordered, at)} and {label_at(ordered, at + 1)}"
        steps = min(spans[at] / usual, 1e15)
        if steps > 1.5 and abs(steps - round(steps)) < _ROUNDING_TOLERANCE:
            missing = "1 step is" if round(steps) == 2 else f"{round(steps) - 1:,} steps are"
            yield StepProblem(positions[at + 1], f"there is a gap: {missing} missing {between}", round(steps) - 1)
        else:
            yield StepProblem(positions[at + 1], f"the steps are uneven: the one {between} is {steps:.3g} of the usual")


def label_at(index: pd.Index, position: int) -> str:
    label = index[position]
    if isinstance(label, datetime.datetime | datetime.timedelta):
        return str(label)
    return f"{time_word(index.name) or 'step'} {shown(label) if isinstance(label, str) else label}"


def clock_change_hint(index: pd.Index, position: int) -> str:
    """Clocks change around midnight or in the small hours, in spring and autumn."""
    if isinstance(index, pd.DatetimeIndex) and index.tz is None:
        time = index[position]
        if (time.hour <= 4 or time.hour == 23) and time.month in (2, 3, 4, 9, 10, 11):
            return f". If the clocks changed then, {NAME_THE_ZONE}"
    return ""


def _holds_times(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex)


def _spans(index: pd.Index) -> NDArray[np.float64] | None:
    """From each step to the next, in hours or the index's own unit. None for labels, which have no order."""
    if _holds_times(index):
        times = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        # In nanoseconds, the span to a mistyped century would overflow.
        return np.where(times.isna()[1:] | times.isna()[:-1], np.nan, np.diff(times.as_unit("us").asi8) / HOUR_US)
    if index.dtype.kind in "iuf" and time_word(index.name) not in (None, "case"):
        with np.errstate(all="ignore"):
            spans = np.diff(index.to_numpy(dtype=float, na_value=np.nan))
        return np.clip(spans, -1e100, 1e100)
    return None


def _usual(spans: NDArray[np.float64]) -> float:
    return float(np.quantile(spans[spans > 0], 0.5, method="lower"))


def _are_usual(spans: NDArray[np.float64], index: pd.Index) -> NDArray[np.bool_]:
    usual = _usual(spans)
    exact = usual < _MONTH_HOURS if _holds_times(index) else index.dtype.kind != "f"
    return abs(spans - usual) <= usual * (_CLOCK_TOLERANCE if exact else _ROUNDING_TOLERANCE)


def _where(mask: NDArray[np.bool_]) -> list[int]:
    return np.flatnonzero(mask).tolist()


def _row(position: int) -> str:
    return f"row {position + 1}"


def _lines(problems: Iterator[StepProblem]) -> list[str]:
    return [f"{_row(position)}: {cause}" for position, cause, _ in islice(problems, _MAX_LISTED)]


def step_label(step: object) -> str:
    if isinstance(step, pd.Timestamp):
        return step.strftime("%Y-%m-%d %H:%M" + (":%S" if step.second else "") + (" %Z" if step.tz else ""))
    return f"{step:.8g}" if isinstance(step, float) else str(step)


def step_words(index: pd.Index, step: object) -> str:
    """Such as "hour 18"."""
    return step_label(step) if isinstance(step, pd.Timestamp) else f"{index.name} {step_label(step)}"
