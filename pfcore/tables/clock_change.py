"""From the times on the wall to instants, through offsets and the changes of the clock."""

import datetime
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pfcore.tables.dates import HOUR_US
from pfcore.tables.format import advice
from pfcore.tables.zones import Zone, fixed_offset

NAME_THE_ZONE = advice("time_zone", 'a name such as "Europe/Berlin"')

_MICROSECOND = datetime.timedelta(microseconds=1)


def zoned(
    wall_us: NDArray[np.int64], marks: Sequence[str], zone: Zone | None, series: NDArray[np.intp] | None
) -> tuple[pd.DatetimeIndex, dict[str, NDArray[np.bool_]]]:
    """The times, and for each kind of problem the rows that have it. `marks` are the offsets written in the cells."""
    wall = _index(wall_us)
    if zone is None and not any(marks):
        return wall, {}
    codes, distinct = pd.factorize(np.array(marks, dtype=object))
    offsets = [fixed_offset(mark) for mark in distinct]
    is_fixed = np.array([offset is not None for offset in offsets])[codes]
    is_marked = (distinct != "")[codes]
    utc_us = wall_us - np.array([offset // _MICROSECOND if offset else 0 for offset in offsets])[codes]
    if zone is None:
        causes = {
            f"has a time zone that is unknown or has several meanings: {NAME_THE_ZONE}": is_marked & ~is_fixed,
            f"has no time zone, though other rows have: {NAME_THE_ZONE}": ~is_marked,
        }
        zone = datetime.timezone(offsets[0] if offsets[0] and len(set(offsets)) == 1 else datetime.timedelta(0))
        return _index(utc_us).tz_localize("UTC").tz_convert(zone), causes

    readings = [wall.tz_localize(zone, ambiguous=np.full(len(wall), dst), nonexistent="NaT") for dst in (True, False)]
    skipped = readings[0].isna() & ~is_fixed
    early_us, late_us = np.sort([reading.as_unit("us").asi8 for reading in readings], axis=0)
    second_pass = _second_pass(wall_us, (early_us != late_us) & ~is_marked, series)
    utc_us = np.where(is_fixed | skipped, utc_us, np.where(second_pass, late_us, early_us))
    foreign = np.zeros(len(wall), dtype=bool)
    for at in np.flatnonzero(is_marked & ~is_fixed & ~skipped).tolist():
        fitting = [reading[at] for reading in readings if reading[at].tzname() == marks[at]]
        foreign[at] = not fitting
        utc_us[at] = fitting[0].value // 1000 if fitting else 0
    causes = {
        f'does not exist in "{zone}", where the clocks skip it. If the recorder keeps no summer time, '
        + advice("time_zone", 'an offset such as "+01:00"'): skipped,
        f'has a time zone that "{zone}" does not use at that time': foreign,
    }
    return _index(utc_us).tz_localize("UTC").tz_convert(zone), causes


def _index(microseconds: NDArray[np.int64]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(microseconds.astype("datetime64[us]"))


def _second_pass(
    wall_us: NDArray[np.int64], repeated: NDArray[np.bool_], series: NDArray[np.intp] | None
) -> NDArray[np.bool_]:
    """The rows in a repeated hour that come after the clock has gone back."""
    second = np.zeros(len(wall_us), dtype=bool)
    positions = np.flatnonzero(repeated)
    before: dict[int, int] = {}
    counts = Counter(zip(positions * 0 if series is None else series[positions], wall_us[positions], strict=True))
    seen: set[tuple[int, int]] = set()
    for at in positions[::-1] if wall_us[0] > wall_us[-1] else positions:
        key = 0 if series is None else int(series[at])
        last = before.get(key)
        if counts[key, wall_us[at]] == 2:
            # This also serves rows that were sorted by the clock.
            second[at] = (key, wall_us[at]) in seen
            seen.add((key, wall_us[at]))
        elif last is not None and abs(wall_us[at] - wall_us[last]) < 3 * HOUR_US:
            second[at] = second[last] or wall_us[at] <= wall_us[last]
        before[key] = at
    return second
