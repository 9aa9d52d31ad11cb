"""What a header says of its column: that it holds times, steps or powers."""

import re
import unicodedata

from pfcore.tables.zones import Zone, zone_named

HOURS_IN = {"second": 1 / 3600, "minute": 1 / 60, "hour": 1.0, "day": 24.0}
POWER_ENDINGS = (
    *(f".{name}_mw" for name in ("p", "total", "pa", "pb", "pc", "pab", "pbc", "pca", "p1", "p2")),
    *(f".{name}_mvar" for name in ("q", "total", "qa", "qb", "qc", "qab", "qbc", "qca", "q1", "q2")),
)
"""Under such a header, "50%" or "on" is no value."""

_LONGEST_HEADER = 80
_SPELLINGS = {
    "time": "time times t datetime timestamp timeofday clock localtime snapshot zeit uhrzeit zeitstempel temps tiempo",
    "date": "date dates datum fecha settlementdate tradingdate deliverydate",
    "year": "year",
    "month": "month",
    "day": "day days",
    "hour": "hour hours h hr hrs hourending hourbeginning hourend hourstart hourstarting "
    "hourofday hourofyear stunde heure hora",
    "minute": "minute minutes min mins",
    "second": "second seconds sec secs s",
    "step": "step steps timestep stepno stepnumber interval period index schritt",
    "period": "settlementperiod tradingperiod tradinginterval periodid halfhour",
    "case": "case scenario",
}
_MEANINGS = {spelling: meaning for meaning, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_JOINED_STAMP = re.compile(r"(?:interval|period|hour|time|date|datetime)?(\w*?)(?:time|date|datetime|interval|period)?")
_STAMPS = {
    **dict.fromkeys(["start", "starting", "begin", "beginning", "from", "von", "beginn", "hb"], "start"),
    **dict.fromkeys(["end", "ending", "ended", "to", "until", "bis", "ende", "fin", "he"], "end"),
}
_SERIES = re.compile(
    r"(?:(?:zone|metering|measuring) ?)?(?:tag|point|pi ?point|site|(?:sub)?station|location|feeder|bus(?:bar)?"
    r"|node|meter|customer|household|home|house|channel|series|signal|variable|measurand|quantity|asset|device"
    r"|nmi|mpan|icp|duid|lcl)"
    r" ?(?:name|id|no|number|code)?|name|id"
)
_QUALITY = re.compile(r"(?:.* )?(?:quality|status|flags?|validity|qc)(?: code| flag)?")
_REMARKS = re.compile(r"(?:remarks?|comments?|notes?|description|annotations?|bemerkung(?:en)?)")
_UNITS = re.compile(r"units?|uom|unit of measure(?:ment)?|eng ?units|einheit")


def time_word(header: object) -> str | None:
    """What a header such as "Hours", "time_min" or "Time (h)" means, as a key of `_SPELLINGS`."""
    if not isinstance(header, str) or len(header) > _LONGEST_HEADER:
        return None
    header = unicodedata.normalize("NFKC", header).casefold()
    # A point joins the parts of a name such as "time.h"; it never separates words.
    words = re.findall(r"(?:[^\W_]|\.(?=\w))+", _BRACKETED.sub(" ", header))
    units = [unit.strip() for unit in _BRACKETED.findall(header)]
    meaning = _MEANINGS.get("".join(words))
    if meaning is None and len(words) == 2 and _MEANINGS.get(words[0]) == "time":
        meaning, units = "time", words[1:]
        if _MEANINGS.get(units[0]) not in HOURS_IN and units != ["utc"]:
            return None
    unit = _MEANINGS.get(units[0]) if units else None
    return unit if meaning == "time" and unit in HOURS_IN else meaning


def stamps_in(header: str) -> str | None:
    """ "start" or "end", for a header such as "From", "IntervalEnd" or "Hour Ending"."""
    words = [word.casefold() for word in _WORD.findall(header[:_LONGEST_HEADER])]
    cores = (match[1] for word in words if (match := _JOINED_STAMP.fullmatch(word)))
    found = {_STAMPS[core] for core in cores if core in _STAMPS}
    # The Australian market's name for the end of an interval.
    return found.pop() if len(found) == 1 else "end" if header == "SETTLEMENTDATE" else None


def names_a_series(header: str) -> bool:
    """Whether the column says whose values a row holds, as "Tag", "Site name" or "Customer" do."""
    return bool(_SERIES.fullmatch(_spaced(header)))


def names_quality(header: str) -> bool:
    return bool(_QUALITY.fullmatch(_spaced(header)))


def names_remarks(header: str) -> bool:
    return bool(_REMARKS.fullmatch(_spaced(header)))


def names_units(header: str) -> bool:
    return bool(_UNITS.fullmatch(_spaced(header)))


def _spaced(header: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", header[:_LONGEST_HEADER].casefold()))


def zone_in(header: str) -> Zone | None:
    """The zone in a header such as "time [Europe/Berlin]", "Time AEST" or "timestamp_utc"."""
    header = header[:_LONGEST_HEADER]
    names = [*_BRACKETED.findall(header), *re.findall(r"(?i)(?<![a-z])(?:utc|gmt)(?: ?[+-][\d:]+)?(?![a-z])", header)]
    names += re.findall(r"(?<![A-Za-z])[A-Z]{3,4}\Z", header)
    names += re.findall(r"\b([CEW]ET)/[CEW]EST\b", header)
    return next(filter(None, map(zone_named, names)), None)
