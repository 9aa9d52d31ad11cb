"""Time zones by name, abbreviation or offset."""

import datetime
import functools
import re

Zone = str | datetime.timezone
"""What pandas takes as `tz`: a name of the IANA database, or a fixed offset."""

SEASONAL_ABBREVIATIONS = ("CET", "EET", "WET")
"""These also name zones that keep summer time."""

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d\d?)(?::?([0-5]\d))?", re.ASCII)
# CST, IST, BST and their like mean different things in different countries, and need the zone's name.
_ABBREVIATION_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "JST": 9, "SAST": 2},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}


def fixed_offset(text: str) -> datetime.timedelta | None:
    """How far "+10:00", "UTC-5" or "CEST" is ahead of UTC."""
    text = text.strip().upper()
    if text in _ABBREVIATION_HOURS:
        return datetime.timedelta(hours=_ABBREVIATION_HOURS[text])
    match = _OFFSET.fullmatch(text)
    if not match or int(match[2]) > 23:
        return None
    return datetime.timedelta(hours=int(match[2]), minutes=int(match[3] or 0)) * int(match[1] + "1")


def zone_named(text: str) -> Zone | None:
    """The zone of this name in any letter case, or None."""
    text = text.strip()
    offset = fixed_offset(text)
    if offset is not None and text.upper() not in SEASONAL_ABBREVIATIONS:
        return datetime.timezone(offset)
    return zone_names().get(text.casefold())


@functools.cache
def zone_names() -> dict[str, str]:
    import zoneinfo

    return {name.casefold(): name for name in zoneinfo.available_timezones() - {"localtime", "Factory"}}
