"""Which column a header means, whatever its letter case and however it gives its unit."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from pfcore.errors import InputError
from pfcore.io.workbook.columns import Column, Holds

_LENGTHS = {"km": "1000", "m": "1", "cm": "0.01", "mm": "0.001", "mi": "1609.344", "mile": "1609.344"}
_LENGTHS |= {"miles": "1609.344", "kft": "304.8", "ft": "0.3048", "feet": "0.3048", "in": "0.0254", "inch": "0.0254"}
_MULTIPLES = {
    "length": _LENGTHS,
    "active power": {"mw": "1e6", "kw": "1e3", "w": "1"},
    "reactive power": {"mvar": "1e6", "kvar": "1e3", "var": "1"},
    "apparent power": {"mva": "1e6", "kva": "1e3", "va": "1"},
    "energy": {"mwh": "1e6", "kwh": "1e3"},
    "voltage": {"kv": "1e3", "v": "1"},
    "current": {"ka": "1e3", "a": "1", "amps": "1"},
    "impedance": {"ohm": "1"},
    "capacitance": {"nf": "1", "uf": "1e3", "pf": "1e-3"},
    **{unit: {unit: "1"} for unit in ("pu", "pct", "deg", "rad", "hz", "us", "s", "ppm", "ohm_m")},
}
_UNITS = {unit: (quantity, Decimal(size)) for quantity, sizes in _MULTIPLES.items() for unit, size in sizes.items()}
_UNITS |= {
    f"{unit}_per_{length}": (f"{quantity} per length", size / Decimal(metres))
    for unit, (quantity, size) in _UNITS.items()
    for length, metres in _LENGTHS.items()
    if quantity in ("impedance", "capacitance")
}
_SPELLINGS = {"ω": " ohm ", "ohms": "ohm", "/": " per ", "%": " pct ", "μ": "u", "°": " deg ", "p.u.": "pu"}
_SPELLINGS |= {"percent": "pct", "per unit": "pu", "degrees": "deg", "mvars": "mvar"}
_SYNONYMS = {"from": "frombus", "to": "tobus", "tower": "pole", "pf": "powerfactor", "ckt": "circuit"}
_SYNONYMS |= {"phasing": "phaseorder", "voltage": "kv", "voltagekv": "kv"}
_REMARKS = re.compile(r"(notes?|comments?|remarks?|description|desc|memo|source)\d*")
_BRACKETS = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]\s*", re.DOTALL)
_NEAR = 0.8


class Match(NamedTuple):
    column: Column
    scale: Decimal = Decimal(1)
    """From the header's unit to the column's."""


def words_of(text: str) -> list[str]:
    """In lower case, with the symbols of units spelt out."""
    text = unicodedata.normalize("NFKC", text[:200]).casefold()
    for typed, meant in _SPELLINGS.items():
        text = text.replace(typed, meant)
    return re.findall(r"[^\W_]+", text)


def key_of(text: str) -> str:
    """What is left of a name without its letter case, spaces and punctuation."""
    return "".join(words_of(text))


def is_unit(text: str) -> bool:
    return "_".join(words_of(text)) in _UNITS


def is_remark(header: str) -> bool:
    return bool(_REMARKS.fullmatch(key_of(header)))


def unit_of(column: Column) -> str:
    return _split_unit(words_of(column.name))[1] if column.holds not in (Holds.TEXT, Holds.FLAG) else ""


def conversion(unit: str, column: Column) -> Decimal | None:
    """From this unit to the column's; None if they are not of one quantity."""
    typed, own = _UNITS.get("_".join(words_of(unit))), _UNITS.get(unit_of(column))
    return typed[1] / own[1] if typed and own and typed[0] == own[0] else None


def _split_unit(words: list[str]) -> tuple[str, str]:
    """The key of a name without its unit, and that unit."""
    for count in (3, 2, 1):
        if len(words) >= count and (unit := "_".join(words[-count:])) in _UNITS:
            return "".join(words[:-count]), unit
    return "".join(words), ""


class Headers:
    """The columns that one table may have."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self._by_key = {key_of(column.name): column for column in columns}
        self._by_stem: dict[str, list[Column]] = {}
        for column in filter(unit_of, columns):
            self._by_stem.setdefault(_split_unit(words_of(column.name))[0], []).append(column)

    def match(self, header: str) -> Match | None:
        """None for a header that is unlike any column. One that is nearly right is an error."""
        if column := self._named(key_of(header)):
            return Match(column)
        bracketed = _BRACKETS.fullmatch(header)
        if bracketed and (column := self._named(key_of(bracketed[1]))):
            return self._with_aside(column, "_".join(words_of(bracketed[2])))
        stem, unit = _split_unit(words_of(header))
        candidates = self._by_stem.get("" if stem == "voltage" else stem, []) if stem else []
        for column in candidates:
            if scale := conversion(unit, column):
                return Match(column, scale)
        if bracketed and not unit:
            candidates = self._by_stem.get(key_of(bracketed[1]), [])
        if candidates:
            cause = "has a unit that does not fit" if unit or bracketed else "needs its unit"
            raise InputError(f'{cause}. Did you mean "{candidates[0].name}"?')
        if not is_remark(header) and (near := difflib.get_close_matches(key_of(header), self._by_key, 1, _NEAR)):
            raise InputError(f'is not a column of this table. Did you mean "{self._by_key[near[0]].name}"?')
        return None

    def _named(self, key: str) -> Column | None:
        return self._by_key.get(key) or self._by_key.get(_SYNONYMS.get(key, ""))

    def _with_aside(self, column: Column, aside: str) -> Match:
        """Brackets after a whole name hold its unit again, or a remark."""
        own = unit_of(column)
        if not own or aside not in _UNITS or _UNITS[aside] == _UNITS[own]:
            return Match(column)
        if column.name == own and (scale := conversion(aside, column)):
            return Match(column, scale)
        raise InputError(f'gives two units, "{own}" and "{aside}"')
