"""A field's value as a cell, and back."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

from pfcore.errors import InputError, did_you_mean
from pfcore.io.workbook.columns import Holds
from pfcore.io.workbook.headers import Match, conversion, key_of
from pfcore.record import Record
from pfcore.tables.cells import flag, name_in, number
from pfcore.tables.numbers import number_problem
from pfcore.tables.sheet import StoredNumber, UnsavedFormula, shown

_DASHES = ("-", "\u2013", "\u2014")
_FLAGS = {"1": True, "y": True, "0": False, "n": False}
_SPREADSHEET_ERROR = re.compile(r"#(REF!|VALUE!|DIV/0!|NAME\?|N/A|NUM!|NULL!|SPILL!)")
_XML_ESCAPE = re.compile(r"_x[0-9A-Fa-f]{4}_")
_WITH_UNIT = re.compile(r"(.{0,40}\d) ?([^\W\d][^\d]{0,15})")
_MAX_DEPTH = 20


def cell_of(value: Any, holds: Holds) -> Any:
    """A number, a flag or text. Lists and tables are written as JSON: [1, 2, 3]."""
    if isinstance(value, str) and holds is not Holds.ANYTHING:
        return _json(value) if _needs_quotes(value) else value
    if isinstance(value, complex):
        return f"{value.real!r}{'-' if value.imag < 0 else '+'}{abs(value.imag)!r}j"
    return value if isinstance(value, int | float) and holds is not Holds.ANYTHING else _json(value)


def text_in(cell: str) -> str:
    """Text that a cell cannot hold as it is, such as one that ends in a space, is in quotation marks."""
    text = name_in(cell)
    if text.startswith('"') and isinstance(quoted := _parsed(text), str) and _needs_quotes(quoted):
        return quoted
    return text


def _needs_quotes(text: str) -> bool:
    is_odd = not text or not text.isprintable() or _XML_ESCAPE.search(text) or _SPREADSHEET_ERROR.fullmatch(text)
    return bool(is_odd) or text in _DASHES or text_in(text) != text


def _json(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False, default=_plain).replace("'", "\\u0027")
    text = _XML_ESCAPE.sub(lambda match: "\\u005f" + match[0][1:], text)
    return text if text.isprintable() else "".join(c if c.isprintable() else json.dumps(c)[1:-1] for c in text)


def _plain(value: Any) -> Any:
    if isinstance(value, complex):
        return value.real, value.imag
    return value.given_fields() if isinstance(value, Record) else dict(value)


def _parsed(text: str) -> Any:
    """None if it is not JSON."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


class CellReader:
    """Reads the cells of one file. A cell such as "1,234" is read as the file's other cells show."""

    def __init__(self, cells: Iterable[str]) -> None:
        """`cells` are those of the columns of numbers."""
        self._marks: set[str] = set()
        for cell in cells:
            if not isinstance(cell, StoredNumber) and ("," in cell or "." in cell):
                readable = [mark for mark in ".," if not math.isnan(number(cell, mark))]
                self._marks.update(readable if len(readable) == 1 else ())

    def value(self, cell: str, match: Match) -> Any:
        """None for an empty cell. The `InputError` does not say where the cell is."""
        column, text = match.column, cell.strip()
        if isinstance(cell, UnsavedFormula):
            raise InputError(number_problem(cell, "."))
        if not text or (text in _DASHES and column.is_optional):
            return None
        if _SPREADSHEET_ERROR.fullmatch(text):
            raise InputError(f"it holds the error {text}")
        match column.holds:
            case Holds.TEXT:
                return text_in(text)
            case Holds.FLAG:
                return _flag(text)
            case Holds.NUMBER:
                return self._number(cell, match)
            case Holds.NUMBER_OR_LIST if _is_one_number(cell):
                return self._number(cell, match)
            case Holds.NUMBER_OR_LIST | Holds.LIST:
                return self._list(name_in(text), match)
            case Holds.COMPLEX:
                return self._complex(name_in(text), match)
            case Holds.CHOICE:
                return self._choice(cell, match)
            case Holds.TEXTS if not text.startswith("["):
                return [name_in(part) for part in re.split("[,;]", text)]
        if (parsed := _parsed(name_in(text))) is None and text.startswith(("[", "{")):
            raise InputError(f"{shown(text)} is not valid JSON")
        return text_in(text) if parsed is None else parsed

    def _number(self, cell: str, match: Match) -> float | int:
        # A CSV file guards text that begins with a sign.
        cell = cell if isinstance(cell, StoredNumber) else cell.strip().removeprefix("'")
        if (with_unit := _WITH_UNIT.fullmatch(cell)) and (scale := conversion(with_unit[2], match.column)):
            cell, match = with_unit[1], match._replace(scale=scale)
        in_percent = match.column.name.endswith("pct")
        if cell.endswith("%") and not in_percent and not match.column.name.endswith(("pu", "factor", "share")):
            raise InputError(f"{shown(cell)} is a percentage, and this column is not in per cent")
        with_point, with_comma = (number(cell, mark, in_percent=in_percent) for mark in ".,")
        if math.isnan(with_point) and math.isnan(with_comma):
            raise InputError(number_problem(cell, "."))
        value = with_comma if math.isnan(with_point) else with_point
        if abs(with_point - with_comma) > 0:
            if "," in cell and self._marks == {","}:
                value = with_comma
            elif "," in cell or "," in self._marks:
                raise InputError(f"{shown(cell)} could be {with_point:g} or {with_comma:g}. Type it as a number")
        return _scaled(value, match.scale)

    def _list(self, text: str, match: Match) -> list[Any]:
        if isinstance(parsed := _parsed(text), list):
            return _each_scaled(parsed, match.scale, _MAX_DEPTH)
        text = text.strip("[]() ")
        if len(rows := re.split(r"[|\n]", text)) > 1:
            return [self._list(row.strip(), match) for row in rows]
        # With semicolons or spaces between the items, a comma can be a decimal mark.
        between = ";" if ";" in text else r",?\s+" if re.search(r"\s", text) else ","
        items = [item for item in re.split(between, text) if item.strip()]
        if match.column.name.endswith("nodes") and re.fullmatch("[abcn]+", letters := "".join(items).casefold()):
            return ["abcn".index(letter) + 1 for letter in letters]
        return [self._number(item, match) for item in items]

    def _complex(self, text: str, match: Match) -> complex:
        """Such as 1.2+3.4j, 1.2 + j3.4, 1.2+3.4i or [1.2, 3.4]."""
        plain = re.sub(r"[ij]([\d.,]+(?:e[+-]?\d+)?)$", r"\1j", text.casefold().replace(" ", "")).replace("i", "j")
        try:
            value = complex(*parts) if isinstance(parts := _parsed(text), list) else complex(plain.replace(",", "."))
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{shown(text)} is not a complex number, such as 1.2+3.4j") from None
        return value * float(match.scale)

    def _choice(self, cell: str, match: Match) -> Any:
        choices: Mapping[str, Any] = {key_of(str(choice)): choice for choice in match.column.choices}
        if cell.strip() in match.column.choices:
            return cell.strip()
        if not math.isnan(number(cell, ".")):
            return self._number(cell, match)
        if (key := key_of(cell)) not in choices:
            names = list(map(str, match.column.choices))
            raise InputError(f"{shown(cell)} is none of {', '.join(names)}.{did_you_mean(cell, names)}")
        return choices[key]


def _is_one_number(cell: str) -> bool:
    text = with_unit[1] if (with_unit := _WITH_UNIT.fullmatch(cell.strip())) else name_in(cell)
    return any(not math.isnan(number(text, mark)) for mark in ".,")


def _flag(text: str) -> bool:
    if (known := _FLAGS.get(text.casefold().removesuffix(".0"))) is not None:
        return known
    if math.isnan(flag(text)):
        raise InputError(f"{shown(text)} is neither true nor false")
    return bool(flag(text))


def _scaled(value: float, scale: Decimal) -> float | int:
    """In decimal, so that 1500 kW is exactly 1.5 MW. A whole number can serve as a count or a node."""
    value = value if scale == 1 else float(Decimal(repr(value)) * scale)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _each_scaled(value: Any, scale: Decimal, depth: int) -> Any:
    if isinstance(value, list) and depth:
        return [_each_scaled(item, scale, depth - 1) for item in value]
    if scale == 1 or type(value) not in (int, float) or not abs(value) < 1e300:
        return value
    return _scaled(float(value), scale)
