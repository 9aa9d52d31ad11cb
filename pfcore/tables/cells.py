"""What one cell holds: a number, a time or text."""

import enum
import functools
import math
import re
import unicodedata

from pfcore.tables.dates import split_moment
from pfcore.tables.sheet import StoredNumber, UnsavedFormula

_SHORT_NUMBER, _LONGEST_NUMBER = 20, 400
_FLAGS = {
    **dict.fromkeys(["true", "yes", "on", "wahr", "vrai", "verdadero"], 1.0),
    **dict.fromkeys(["false", "no", "off", "falsch", "faux", "falso"], 0.0),
}
# What recorders, historians and spreadsheets write in place of a reading.
_NO_VALUE = re.compile(
    r"|-{1,3}|\?+|\*+|n/?a|-?nan|null|none|#[\w/]+[!?]?|-?1[.,]#(qnan|snan|ind|inf)0*"
    r"|bad( input| data| value| quality)?|no (good )?data|no sample|i/o timeout|comm fail|(scan|calc) (off|failed)"
    r"|not connect(ed)?|shutdown|pt created|intf shut|(over|under) ?range|invalid|missing|error|failed"
)
_PLAIN_NUMBER = re.compile(r"-?\d{1,30}(?:[.,]\d{1,30})?", re.ASCII)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u200b": None, "\ufeff": None})
_INVISIBLE_ENDS = re.compile(r"\A[\u200b\ufeff]+|[\u200b\ufeff]\Z")
_NUMBERS = {
    mark: re.compile(
        rf"([+-]?)(\d+|[1-9]\d{{0,2}}([{other} '])\d{{3}}(?:\3\d{{3}})*|(?=[{mark}]\d))"
        rf"(?:[{mark}](\d{digits}))?(?:[eE]([+-]?\d{{1,4}}))?( ?%)?",
        re.ASCII,
    )
    for mark, other, digits in ((".", ",", "*"), (",", ".", "+"))
}
# A spreadsheet set up for semicolons starts a new cell at each one, so what follows them is guarded too.
_FORMULA_START = r"(?=['\" ]{0,99}[=+\-@\uff1d\uff0b\uff0d\uff20])"
_UNGUARDED = re.compile(rf"(\A|[;\t\r\n]){_FORMULA_START}|\A(?=\s)")
_GUARDED = re.compile(rf"(\A|[;\t\r\n])'{_FORMULA_START}")


class Kind(enum.Enum):
    EMPTY = enum.auto()
    NUMBER = enum.auto()
    MOMENT = enum.auto()
    TEXT = enum.auto()


@functools.lru_cache(maxsize=1024, typed=True)
def _kind_of_short(cell: str) -> Kind:
    if any(not math.isnan(number(cell, mark)) for mark in ".,") or not math.isnan(flag(cell)):
        return Kind.NUMBER
    return Kind.MOMENT if split_moment(cell) else Kind.TEXT


def kind_of(cell: str) -> Kind:
    if isinstance(cell, UnsavedFormula):
        return Kind.NUMBER
    if not cell.strip():
        return Kind.EMPTY
    if _PLAIN_NUMBER.fullmatch(cell):
        return Kind.NUMBER
    return Kind.TEXT if len(cell) > _LONGEST_NUMBER else _kind_of_short(cell)


def number(cell: str, mark: str, *, in_percent: bool = False) -> float:
    """The cell's value with this decimal mark, or NaN. "85%" is 0.85, or 85 in a table that is in per cent."""
    if len(cell) > _LONGEST_NUMBER:
        return math.nan
    if cell.isascii() and cell.isdigit() and len(cell) < _SHORT_NUMBER:
        return float(cell)  # A short cut for a column of step numbers, which is read cell by cell.
    text = cell
    if not text.isascii():
        # Not NFKC throughout, which would turn ten squared into 102.
        plain = (c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text)
        text = "".join(plain).translate(_TYPOGRAPHY)
    match = _NUMBERS["." if isinstance(cell, StoredNumber) else mark].fullmatch(text.strip())
    if not match:
        return math.nan
    sign, whole, separator, fraction, exponent, percent = match.groups()
    power = int(exponent or 0) - (2 if percent and not in_percent else 0)
    value = float(f"{sign}{whole.replace(separator or ' ', '')}.{fraction or 0}e{power}")
    return value if math.isfinite(value) else math.nan


def flag(cell: str) -> float:
    return _FLAGS.get(cell.strip().casefold(), math.nan)


def means_no_value(cell: str) -> bool:
    return bool(_NO_VALUE.fullmatch(cell.strip()[:100].casefold()))


def guarded(text: str) -> str:
    """Text with an apostrophe wherever a spreadsheet would start a formula."""
    return _UNGUARDED.sub(lambda match: match[0] + "'", text)


def name_in(cell: str) -> str:
    """A header or label without its padding, its line breaks, or the apostrophes that `guarded` adds."""
    text = _GUARDED.sub(r"\1", _INVISIBLE_ENDS.sub("", cell.strip()).strip())
    return " ".join(line.strip() for line in text.split("\n"))
