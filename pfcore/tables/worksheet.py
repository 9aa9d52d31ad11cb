"""The cells of one sheet of a workbook. openpyxl's reader cannot stream and still see formulas and merged cells."""

import datetime
import functools
import re
from collections.abc import Sequence
from decimal import Decimal

from pfcore.tables.sheet import MAX_ROWS, Row, StoredNumber, UnsavedFormula, check_limit

MAX_WORKBOOK_CELLS = 50_000_000

Attributes = dict[str, str]

# A smaller number shown as a date is a duration; a larger one shown as a clock time is a date.
_FIRST_DATE_SERIAL = 3653
_LAST_DATE_SERIAL = 2_900_000
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]|general')


def style_of(code: str) -> str:
    """What a number format shows: "percent", "date", "time", "exact time", or "" for a plain number."""
    code = _LITERAL.sub("", code[:255].casefold()).partition(";")[0]
    if re.search("[hs]", code):
        return "exact time" if "s.0" in code else "time"
    return "date" if re.search("[dmy]", code) else "percent" if "%" in code else ""


class TextReader:
    """Gathers the table of texts that the cells of a workbook share."""

    def __init__(self) -> None:
        self.texts: list[str] = []
        self._pieces: list[str] = []
        self._wanted = False
        self._phonetic = False

    def start(self, tag: str, attributes: Attributes) -> None:
        tag = tag.rpartition(":")[2]
        self._wanted = tag == "t" and not self._phonetic
        self._phonetic = self._phonetic or tag == "rPh"

    def characters(self, text: str) -> None:
        if self._wanted:
            self._pieces.append(text)

    def end(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        self._wanted = False
        if tag == "rPh":
            self._phonetic = False
        elif tag in ("si", "is"):
            self.texts.append("".join(self._pieces).replace("_x000D_", ""))
            self._pieces.clear()


class SheetReader:
    """Gathers rows of cells as a CSV file would hold them."""

    def __init__(self, texts: Sequence[str], styles: Sequence[str], from_1904: bool, uncalculated: bool) -> None:
        self.rows: list[Row] = []
        self.merged: list[tuple[int, str]] = []
        self._texts = texts
        self._styles = {str(position): style for position, style in enumerate(styles) if style}
        self._epoch = datetime.datetime(1904, 1, 1) if from_1904 else datetime.datetime(1899, 12, 30)
        self._uncalculated = uncalculated
        self._inline = TextReader()
        self._cell_count = self._row = self._column = 0
        self._cells: list[str] = []
        self._attributes: Attributes = {}
        self._value: list[str] = []
        self._in_value = self._is_formula = False

    def start(self, tag: str, attributes: Attributes) -> None:
        if ":" in tag:
            tag = tag.rpartition(":")[2]
        if tag == "c":
            self._attributes, self._value, self._is_formula = attributes, [], False
        elif tag == "v":
            self._in_value = True
        elif tag == "f":
            self._is_formula = True
        elif tag == "row":
            self._row, self._column, self._cells = int(attributes.get("r", self._row + 1)), 0, []
            check_limit(self._row, MAX_ROWS, "rows")
        elif tag == "mergeCell":
            self.merged.append((int(re.split("[A-Z]", attributes["ref"])[-1]), attributes["ref"]))
        else:
            self._inline.start(tag, attributes)

    def characters(self, text: str) -> None:
        if self._in_value:
            self._value.append(text)
        else:
            self._inline.characters(text)

    def end(self, tag: str) -> None:
        if ":" in tag:
            tag = tag.rpartition(":")[2]
        if tag == "v":
            self._in_value = False
        elif tag == "c":
            self._add_cell()
        elif tag != "row":
            self._inline.end(tag)
        elif any(map(str.strip, self._cells)):
            if self.rows and self._row <= self.rows[-1][0]:
                raise ValueError("rows out of order")
            self.rows.append((self._row, self._cells))

    def _add_cell(self) -> None:
        reference = self._attributes.get("r")
        self._column = _column_number(reference.rstrip("0123456789")) if reference else self._column + 1
        if cell := self._cell():
            added = self._column - len(self._cells)
            if added < 1:
                raise ValueError("cells out of order")
            self._cell_count += added
            check_limit(self._cell_count, MAX_WORKBOOK_CELLS, "cells or more")
            if added > 1:
                self._cells += [""] * (added - 1)
            self._cells.append(cell)

    def _cell(self) -> str:
        kind, value = self._attributes.get("t", "n"), "".join(self._value)
        if self._inline.texts:
            return self._inline.texts.pop()
        # Libraries that cannot calculate leave no result, or a zero and a request to calculate on opening.
        if self._is_formula and ((not value and kind != "str") or (self._uncalculated and value == "0")):
            return UnsavedFormula("=")
        if kind != "n" or not value:
            if kind == "s" and value:
                return self._texts[int(value)]
            return {"0": "false", "1": "true"}.get(value, value) if kind == "b" else value
        style = self._styles.get(self._attributes.get("s", "0"))
        if style == "percent":
            return StoredNumber(f"{Decimal(value).scaleb(2)}%")
        if style and 0 <= float(value) < _LAST_DATE_SERIAL:
            return self._moment(float(value), style)
        return StoredNumber(value)

    def _moment(self, days: float, style: str) -> str:
        # Times filled down a column drift by milliseconds, which the format does not show.
        milliseconds = round(days * 86_400_000) if style == "exact time" else round(days * 86_400) * 1000
        if days >= _FIRST_DATE_SERIAL:
            moment = self._epoch + datetime.timedelta(milliseconds=milliseconds)
            return moment.isoformat(" ").removesuffix(" 00:00:00" if style == "date" else "")
        minutes, rest = divmod(milliseconds, 60_000)
        return f"{minutes // 60:02}:{minutes % 60:02}:{rest / 1000:06.3f}".removesuffix(".000")


@functools.lru_cache(maxsize=20_000)
def _column_number(letters: str) -> int:
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError("not a column")
    return functools.reduce(lambda number, letter: 26 * number + ord(letter) - ord("A") + 1, letters, 0)
