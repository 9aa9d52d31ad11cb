"""The units that headers state, and how their values become MW and Mvar."""

import re
from typing import NamedTuple

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_POWERS = {"w": "MW", "var": "Mvar", "va": "MVA"}
_UNIT = r"(?P<prefix>[kmg]?)(?P<power>w|var|va)(?P<hours>h?)"
_ALONE = re.compile(rf"[(\[]?\s*{_UNIT}\s*[)\]]?", re.IGNORECASE)
# Without a prefix, a W in a name is more likely "west", unless it stands in brackets.
_IN_A_NAME = re.compile(rf"(?:(?<=[(\[])|(?<![^\W_])(?=[kmg])){_UNIT}(?![^\W_])", re.IGNORECASE)
_OTHER_UNITS = re.compile(r"[(\[].*[)\]]|units?|k?[va]|p\.?u\.?|%|h|hz|min|hh:mm(:ss)?", re.IGNORECASE)
_FIELD_AND_UNIT = re.compile(r"(.*\.\w+_(?:mw|mvar))\s*[(\[].*[)\]]", re.IGNORECASE)


class Unit(NamedTuple):
    written: str
    power: str
    """ "MW", "Mvar" or "MVA"."""
    factor: float
    """To that power, or to that power for an hour."""
    is_energy: bool


def stated_unit(cell: str) -> Unit | None:
    """From a cell that holds only a unit."""
    return _unit(_ALONE.fullmatch(cell.strip()[:100])) or unit_in(cell)


def unit_in(name: str) -> Unit | None:
    """The last unit in a name such as "ALP kW", "Import (kWh)" or "KWH/hh"."""
    return _unit(_last(name))


def is_unit(cell: str) -> bool:
    text = cell.strip()[:100]
    return bool(_ALONE.fullmatch(text) or _OTHER_UNITS.fullmatch(text))


def name_in_mw(name: str) -> str:
    """The name once its values are converted: "ALP kW" is "ALP MW", and "load.H.p_mw (kW)" is "load.H.p_mw"."""
    if field := field_with_unit(name):
        return field
    found = _last(name)
    if not found or not (unit := _unit(found)) or (unit.factor == 1 and not unit.is_energy):
        return name
    return unit.power if found.start() == 0 else name[: found.start()] + unit.power + name[found.end() :]


def field_with_unit(name: str) -> str | None:
    match = _FIELD_AND_UNIT.fullmatch(name[:1000])
    return match[1] if match and _last(name[match.end(1) :]) else None


def _last(name: str) -> re.Match[str] | None:
    return next(reversed(list(_IN_A_NAME.finditer(name[:1000]))), None)


def _unit(match: re.Match[str] | None) -> Unit | None:
    if not match:
        return None
    prefix, power, hours = match.groups()
    return Unit(prefix + power + hours, _POWERS[power.casefold()], _PREFIXES[prefix.casefold()], bool(hours))
