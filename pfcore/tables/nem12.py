"""NEM12, the Australian market's file of interval meter data, set out as a table with a row for each channel and day.

A 200 record names a channel, its unit and its interval. Each 300 record under it is a day: the date, a value for each
interval, and a quality flag. Where that flag is V, 400 records give the flags of ranges of intervals.
"""

import math
from dataclasses import dataclass

from pfcore.errors import InputError
from pfcore.tables.cells import number
from pfcore.tables.format import TableFormat
from pfcore.tables.sheet import Row, Sheet, StoredNumber, shown
from pfcore.tables.units import stated_unit
from pfcore.tables.zones import zone_named

_DAY_MINUTES = 1440
_NULL, _ESTIMATES = "N", ("E", "S", "F")


@dataclass
class _Day:
    row: int
    labels: list[str]
    """The meter point, the channel, the unit and the date."""
    minutes: int
    values: list[str]
    flags: list[str]


def is_nem12(first: list[str]) -> bool:
    cells = [cell.strip().upper() for cell in first]
    # Retailers' copies often leave the first record out.
    return cells[:2] == ["100", "NEM12"] or (cells[0] == "200" and len(cells) > 8 and bool(stated_unit(cells[7])))


def nem12_sheet(sheet: Sheet, options: TableFormat) -> Sheet:
    """Channels with shorter intervals are brought to the longest. Estimates go in a row of their own, marked so."""
    days = _days(sheet)
    if not days:
        raise InputError("the NEM12 file has no 300 record, so no values")
    minutes = math.lcm(*{day.minutes for day in days})
    # The market keeps no summer time, so a zone that does only says how the times are shown.
    date = "date (+10:00)" if isinstance(zone_named(options.time_zone or "UTC"), str) else "date"
    ends = [f"{end // 60:02}:{end % 60:02}" for end in range(minutes, _DAY_MINUTES + 1, minutes)]
    rows: list[Row] = [(0, ["NMI", "channel", "unit", date, "quality", *ends])]
    for day in days:
        values, estimated = _at_interval(day, minutes)
        for kind in sorted(set(estimated)):
            cells = [value if is_estimate == kind else "" for value, is_estimate in zip(values, estimated, strict=True)]
            rows.append((day.row, [*day.labels, "estimated" if kind else "actual", *cells]))
    return Sheet(rows=rows.__iter__, row_count=len(rows), point_is_decimal=True, has_commas=False)


def _days(sheet: Sheet) -> list[_Day]:
    days: list[_Day] = []
    channel: list[str] = []
    for row, padded in sheet.rows():
        cells = [cell.strip() for cell in padded] + [""] * 9
        if cells[0] == "200":
            channel = cells
            if not (cells[8].isdecimal() and len(cells[8]) < 5 and int(cells[8]) and _DAY_MINUTES % int(cells[8]) == 0):
                raise InputError(f"row {row}: {shown(cells[8])} is not an interval in minutes that divides a day")
        elif cells[0] == "300" and channel:
            count = _DAY_MINUTES // int(channel[8])
            if len(cells) < count + 3 or not cells[count + 2][:1].isalpha():
                raise InputError(f"row {row}: a day of {channel[8]}-minute intervals needs {count} values, then a flag")
            labels = [channel[1], channel[4], channel[7], f"{cells[1][:4]}-{cells[1][4:6]}-{cells[1][6:]}"]
            days.append(_Day(row, labels, int(channel[8]), cells[2 : count + 2], [cells[count + 2][0].upper()] * count))
        elif cells[0] == "400" and days and all(cell.isdecimal() and len(cell) < 5 for cell in cells[1:3]):
            for interval in range(max(int(cells[1]), 1) - 1, min(int(cells[2]), len(days[-1].flags))):
                days[-1].flags[interval] = cells[3][:1].upper()
        elif cells[0] not in ("100", "500", "900"):
            raise InputError(f"row {row}: {shown(','.join(padded))} is not a record that NEM12 allows here")
    return days


def _at_interval(day: _Day, minutes: int) -> tuple[list[str], list[bool]]:
    """The values, and whether each is an estimate. Energies add up; other quantities are averaged."""
    values = [
        "null" if flag == _NULL or not value else value for value, flag in zip(day.values, day.flags, strict=True)
    ]
    count = minutes // day.minutes
    starts = range(0, len(values), count)
    if count > 1:
        unit = stated_unit(day.labels[2])
        divisor = 1 if unit and unit.is_energy else count
        totals = [math.fsum(number(value, ".") for value in values[at : at + count]) / divisor for at in starts]
        values = ["null" if math.isnan(total) else StoredNumber(total) for total in totals]
    return values, [any(flag in _ESTIMATES for flag in day.flags[at : at + count]) for at in starts]
