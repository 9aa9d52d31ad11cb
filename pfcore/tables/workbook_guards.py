"""What python-calamine does not tell of a workbook.

It gives an error such as #REF! and a formula without a saved value as empty cells, and 1.4 % as 0.014. It does not say
from which year days are counted. And it sets aside memory for the whole rectangle round a sheet's cells, however few
they are, which can end the process. Only .xlsx files are searched cell by cell.
"""

import functools
import io
import posixpath
import re
import zipfile
import zlib
from dataclasses import dataclass, field
from xml.etree import ElementTree

from pfcore.errors import InputError, warn
from pfcore.tables.sheet import MAX_ROWS, UnsavedFormula, check_limit

MAX_UNPACKED_BYTES = 2_000_000_000
MAX_PACKING_RATIO = 200
MAX_WORKBOOK_CELLS = 50_000_000

DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, ElementTree.ParseError),
    *(EOFError, OSError, RuntimeError, ArithmeticError, LookupError, ValueError),
)
PERCENT = "percent"

_HARMLESS_BYTES = 10_000_000
# A row's tag, or a cell's tag with its formula and value.
_ROW_OR_CELL = re.compile(
    rb"<(?:\w+:)?(?:row\b([^<>]*)>|c\b([^<>]*)>\s*"
    rb"(<(?:\w+:)?f\b[^<>]*>(?:[^<]*</(?:\w+:)?f>)?)?\s*(?:<(?:\w+:)?v\b[^<>]*>([^<]*))?)"
)
_POSITION = re.compile(rb"""\br\s*=\s*["']([A-Za-z]*)(\d*)""")
_STYLE = re.compile(rb"""\bs\s*=\s*["'](\d+)""")
_TYPE = re.compile(rb"""\bt\s*=\s*["'](\w+)""")
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]')
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%", "47": "mm:ss.0"}
# The first record of an .xls file, and later the one that holds the year from which days count.
_XLS_DATE_MODE = re.compile(rb"\x09\x08\x10\x00\x00\x06\x05\x00.{0,4000}?\x22\x00\x02\x00([\x00\x01])\x00", re.DOTALL)


@dataclass(frozen=True)
class Marks:
    """By row, from 1, and column, from 0."""

    cells: dict[tuple[int, int], str] = field(default_factory=dict)
    """`PERCENT`, an error's text, or an `UnsavedFormula`."""
    exact_times: set[tuple[int, int]] = field(default_factory=set)
    """Cells that show fractions of a second."""


class Guards:
    def __init__(self, content: bytes) -> None:
        self.from_1904 = False
        self._parts: dict[str, str] = {}
        if not content.startswith(b"PK"):
            mode = _XLS_DATE_MODE.search(content)
            self.from_1904 = bool(mode and mode[1] == b"\x01")
            return
        self._archive = zipfile.ZipFile(io.BytesIO(content))
        _check_unpacked_size(self._archive, len(content))
        if "content.xml" in self._archive.namelist():
            self._look_at_ods(self._read("content.xml"))
            return
        main = next(
            part for kind, part in [*self._links("").values(), ("officeDocument", "")] if kind == "officeDocument"
        )
        if not main.endswith(".xml"):
            raise InputError("the file is not an .xlsx, .xls or .ods workbook. Save it as one of these, or as CSV")
        links, book = self._links(main), self._tree(main)
        for sheet in book.iterfind(".//{*}sheet"):
            self._parts[sheet.attrib["name"]] = links[{k.rpartition("}")[2]: v for k, v in sheet.items()}["id"]][1]
        self.from_1904 = any(each.get("date1904") in ("1", "true") for each in book.iterfind("{*}workbookPr"))
        self._uncalculated = any(each.get("fullCalcOnLoad") in ("1", "true") for each in book.iterfind("{*}calcPr"))
        styles = dict(links.values()).get("styles")
        self._formats = _number_formats(self._tree(styles)) if styles else {}

    def marks(self, sheet: str) -> Marks:
        """Call it before the library reads the sheet, since it also checks the sheet's extent."""
        marks, row, column, height, width = Marks(), 0, -1, 0, 0
        for found in _ROW_OR_CELL.finditer(self._read(self._parts[sheet]) if self._parts else b""):
            of_row, of_cell, formula, value = found.groups()
            place = _POSITION.search(of_cell if of_row is None else of_row)
            if of_row is not None:
                row, column = int(place[2]) if place else row + 1, -1
                check_limit(row, MAX_ROWS, "rows")
                continue
            row, column = (int(place[2]), _column_number(place[1])) if place else (row, column + 1)
            if of_cell.endswith(b"/"):
                continue
            height, width = max(height, row), max(width, column + 1)
            kind = stated[1] if (stated := _TYPE.search(of_cell)) else b"n"
            shown_as = self._formats.get(style[1], "") if self._formats and (style := _STYLE.search(of_cell)) else ""
            # Libraries that cannot calculate leave no result, or a zero and a request to calculate on opening.
            if formula and ((not value and kind in (b"n", b"e")) or (self._uncalculated and value == b"0")):
                marks.cells[row, column] = UnsavedFormula("=")
            elif kind == b"e":
                marks.cells[row, column] = (value or b"#N/A").decode()
            elif "s.0" in shown_as:
                marks.exact_times.add((row, column))
            elif "%" in shown_as:
                marks.cells[row, column] = PERCENT
        check_limit(height * width, MAX_WORKBOOK_CELLS, "cells, up to its last row and column")
        return marks

    def _look_at_ods(self, content: bytes) -> None:
        self.from_1904 = re.search(rb'null-date [^<>]*date-value="1904', content) is not None
        if b'value-type="error"' in content:
            warn("the workbook has cells with errors such as #REF!, which are read as empty. In .xlsx they are named")

    def _read(self, part: str) -> bytes:
        content = self._archive.read(part)
        # No workbook has one, and its entities can expand without end.
        if b"<!DOCTYPE" in content:
            raise zipfile.BadZipFile
        return content

    def _tree(self, part: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._read(part))

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the path of each part that `part` refers to."""
        folder, file = posixpath.split(part)
        return {
            link.attrib["Id"]: (
                link.attrib["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
            )
            for link in self._tree(posixpath.join(folder, "_rels", f"{file}.rels"))
        }


def _check_unpacked_size(archive: zipfile.ZipFile, packed_bytes: int) -> None:
    unpacked = sum(entry.file_size for entry in archive.infolist())
    most = min(MAX_UNPACKED_BYTES, max(_HARMLESS_BYTES, MAX_PACKING_RATIO * packed_bytes))
    if unpacked > most:
        raise InputError(
            f"the workbook unpacks to {unpacked:,} bytes, over the limit of {most:,} for a file of its size. "
            "Save it as CSV"
        )
    # The library does not stop at the size that an entry declares. zipfile does, and then finds the checksum wrong.
    usual = all(entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in archive.infolist())
    if not usual or archive.testzip():
        raise zipfile.BadZipFile


def _number_formats(styles: ElementTree.Element) -> dict[bytes, str]:
    """By style number, the formats that show per cent or fractions of a second, without their literal text."""
    own = {each.get("numFmtId", ""): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/{*}numFmt")}
    codes = [
        (_BUILT_IN_FORMATS | own).get(each.get("numFmtId", ""), "") for each in styles.iterfind("{*}cellXfs/{*}xf")
    ]
    codes = [_LITERAL.sub("", code[:255].casefold()).partition(";")[0] for code in codes]
    return {b"%d" % at: code for at, code in enumerate(codes) if "%" in code or "s.0" in code}


@functools.lru_cache(maxsize=20_000)
def _column_number(letters: bytes) -> int:
    """A is 0."""
    if not 1 <= len(letters) <= 3:
        raise ValueError("not a column")
    return functools.reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters.upper(), 0) - 1
