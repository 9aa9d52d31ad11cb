"""Which step of a profile each measurement falls in."""

import numpy as np
import pandas as pd

from pfcore.arrays import FloatArray, IntArray
from pfcore.errors import InputError
from pfcore.problems import about
from pfcore.studies.meters import has_times
from pfcore.studies.verdicts.windows import duration, hours_in_unit
from pfcore.tables import step_hours
from pfcore.tables.format import advice

NO_STEP = -1
# Of the shorter step: recorders stamp a moment early, and hours are rounded.
_SLACK, _MAX_SLACK_HOURS = 0.1, 0.01
_HOUR = pd.Timedelta(hours=1)


def matching_steps(measured: pd.Index, steps: pd.Index) -> tuple[IntArray, list[str]]:
    """The position of each measurement's step, or `NO_STEP`, and notes on how they were matched."""
    if not (has_times(measured) and has_times(steps)):
        if isinstance(measured, pd.DatetimeIndex) or isinstance(steps, pd.DatetimeIndex):
            raise _mismatch(measured, steps)
        both_numbers = measured.dtype.kind in "iuf" and steps.dtype.kind in "iuf"
        found = steps.get_indexer(measured) if both_numbers else steps.astype(str).get_indexer(measured.astype(str))
        unlike = [f'The measurements\' "{measured.name}" is taken for the profile\'s "{steps.name}".']
        return found, unlike * (measured.name != steps.name)
    step, own_step = step_hours(steps) or 0.0, step_hours(measured)
    slack = min(_SLACK * min(step, own_step or 1 / 60), _MAX_SLACK_HOURS) + 1e-9
    at, starts, notes = _on_one_axis(measured, steps, step, slack)
    order = np.argsort(starts)
    before = np.searchsorted(starts[order], at + slack, side="right") - 1
    inside = (before >= 0) & (at - starts[order][before] < max(step - slack, slack))
    if own_step and step and abs(own_step / step - 1) > _SLACK:
        notes.append(
            f"Measurements are {duration(own_step)} apart, and steps {duration(step)}. "
            "Each measurement is compared with the step in which its time falls."
        )
    return np.where(inside, order[before], NO_STEP), notes


def stamps_notes(of_meters: str, of_profile: str) -> list[str]:
    """Which step a reading falls in depends on whether each file's times are starts or ends."""
    return [f"{name}: {note}" for name, note in (("Measurements", of_meters), ("Profile", of_profile)) if note]


def _on_one_axis(
    measured: pd.Index, steps: pd.Index, step: float, slack: float
) -> tuple[FloatArray, FloatArray, list[str]]:
    """In hours. A profile of one day stands for any day, where only one of the two has dates."""
    dated = [isinstance(index, pd.DatetimeIndex) for index in (measured, steps)]
    if all(dated):
        if (measured.tz is None) != (steps.tz is None):
            has, lacks = ("profile", "measurements") if measured.tz is None else ("measurements", "profile")
            raise InputError(
                f"the times of the {has} have a time zone, and those of the {lacks} do not. "
                f"For the {lacks}, {advice('time_zone', 'a name such as Europe/Berlin')}"
            )
        return ((measured - steps[0]) / _HOUR).to_numpy(), ((steps - steps[0]) / _HOUR).to_numpy(), []
    at, starts = _clock_hours(measured), _clock_hours(steps)
    if not any(dated):
        return at, starts, []
    if np.ptp(starts) + step > 24 + slack:
        raise _mismatch(measured, steps)
    first = starts.min() - slack
    note = about("time_of_day", "Measurements are matched to the profile by their time of day.")
    return first + (at - first) % 24, starts, [note]


def _clock_hours(index: pd.Index) -> FloatArray:
    """Dates are counted by the local clock, from their first midnight."""
    if isinstance(index, pd.DatetimeIndex):
        local = index.tz_localize(None)
        return ((local - local.min().normalize()) / _HOUR).to_numpy()
    return index.to_numpy(float) * (hours_in_unit(index) or 1.0)


def _mismatch(measured: pd.Index, steps: pd.Index) -> InputError:
    def kind(index: pd.Index) -> str:
        return "by date and time" if isinstance(index, pd.DatetimeIndex) else f'by "{index.name}"'

    return InputError(
        f"the measurements go {kind(measured)}, and the profile {kind(steps)}, so they cannot be matched. "
        "Give both dates, or use a profile of one day by the hour"
    )
