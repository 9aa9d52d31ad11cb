"""The parts of an .xlsx file, and the choice of its sheet."""

import io
import posixpath
import zipfile
import zlib
from collections.abc import Callable
from xml.parsers import expat

from pfcore.errors import InputError, did_you_mean
from pfcore.tables.cells import Kind, kind_of
from pfcore.tables.format import advice
from pfcore.tables.sheet import Sheet, shown
from pfcore.tables.worksheet import Attributes, SheetReader, TextReader, style_of

MAX_UNPACKED_BYTES = 2_000_000_000
MAX_PACKING_RATIO = 200

_HARMLESS_BYTES = 10_000_000
_CHUNK_BYTES = 1 << 20
_DAMAGE = (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, OSError, RuntimeError, ArithmeticError)
_SAVE_AGAIN = "Save it as .xlsx or CSV"


def workbook_sheet(content: bytes, name: str | None) -> Sheet:
    """The sheet of that name, or else the only one that holds numbers."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return _Workbook(archive, len(content)).sheet(name)
    except InputError:
        raise
    except (*_DAMAGE, LookupError, ValueError):
        raise InputError(f"the file is damaged, or is not an .xlsx workbook. {_SAVE_AGAIN}") from None


class _Workbook:
    def __init__(self, archive: zipfile.ZipFile, packed_bytes: int) -> None:
        self._archive = archive
        self._packed_bytes = packed_bytes
        self._unpacked_bytes = 0
        main = next((part for kind, part in self._links("").values() if kind == "officeDocument"), "")
        if not main.endswith(".xml"):
            raise InputError(f"the file is not an .xlsx workbook. {_SAVE_AGAIN}")
        links = self._links(main)
        parts = dict(links.values())
        settings = self._elements(main, "sheet", "workbookPr", "calcPr")
        self._sheets: dict[str, str] = {}
        self._hidden: set[str] = set()
        for sheet in settings["sheet"]:
            kind, part = links[sheet["id"]]
            if kind == "worksheet":
                self._sheets[sheet["name"]] = part
            if sheet.get("state", "visible") != "visible":
                self._hidden.add(sheet["name"])
        self._from_1904 = any(item.get("date1904") in ("1", "true") for item in settings["workbookPr"])
        self._uncalculated = any(item.get("fullCalcOnLoad") in ("1", "true") for item in settings["calcPr"])
        self._styles = self._read_styles(parts["styles"]) if "styles" in parts else []
        self._texts = TextReader()
        if "sharedStrings" in parts:
            self._parse(parts["sharedStrings"], self._texts.start, self._texts.end, self._texts.characters)

    def sheet(self, name: str | None) -> Sheet:
        choices = ", ".join(map(shown, list(self._sheets)[:20]))
        if name is not None:
            for known in self._sheets:
                if known.strip().casefold() == name.strip().casefold():
                    return self._read_sheet(known)
            raise InputError(f"there is no sheet {shown(name)}, only {choices}.{did_you_mean(name, self._sheets)}")
        visible = [known for known in self._sheets if known not in self._hidden]
        sheets = filter(_holds_numbers, map(self._read_sheet, visible))
        first, second = next(sheets, None), next(sheets, None)
        if first is None:
            raise InputError(f"no visible sheet holds numbers (the sheets are {choices})")
        if second is not None:
            raise InputError(f"several sheets hold numbers: {advice('sheet', f'one of {choices}')}")
        return first

    def _read_sheet(self, name: str) -> Sheet:
        reader = SheetReader(self._texts.texts, self._styles, self._from_1904, self._uncalculated)
        self._parse(self._sheets[name], reader.start, reader.end, reader.characters)
        return Sheet(rows=reader.rows.__iter__, row_count=len(reader.rows), merged=reader.merged)

    def _read_styles(self, part: str) -> list[str]:
        from openpyxl.styles.numbers import BUILTIN_FORMATS

        found = self._elements(part, "numFmt", "xf", within=("numFmts", "cellXfs"))
        # The numbers that East Asian editions keep for their own dates.
        codes = dict.fromkeys([*range(27, 37), *range(50, 59)], "yyyy-mm-dd") | BUILTIN_FORMATS
        codes |= {int(item["numFmtId"]): item["formatCode"] for item in found["numFmt"]}
        styles = {key: style_of(code) for key, code in codes.items()}
        return [styles.get(int(item.get("numFmtId", 0)), "") for item in found["xf"]]

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the path of each part that `part` refers to."""
        folder, file = posixpath.split(part)
        links = self._elements(posixpath.join(folder, "_rels", f"{file}.rels"), "Relationship")["Relationship"]
        return {
            link["Id"]: (
                link["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join(folder, link["Target"])).lstrip("/"),
            )
            for link in links
        }

    def _elements(self, part: str, *tags: str, within: tuple[str, ...] = ()) -> dict[str, list[Attributes]]:
        found: dict[str, list[Attributes]] = {tag: [] for tag in tags}
        parents = [""]

        def start(tag: str, attributes: Attributes) -> None:
            tag = tag.rpartition(":")[2]
            if tag in found and (not within or parents[-1] in within):
                found[tag].append({key.rpartition(":")[2]: value for key, value in attributes.items()})
            parents.append(tag)

        self._parse(part, start, lambda _: parents.pop(), None)
        return found

    def _parse(
        self,
        part: str,
        start: Callable[[str, Attributes], None],
        end: Callable[[str], object],
        characters: Callable[[str], None] | None,
    ) -> None:
        entry = self._archive.getinfo(part)
        # zipfile stops at the size that an entry declares, for the two methods that workbooks use.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise zipfile.BadZipFile
        self._unpacked_bytes += entry.file_size
        most = min(MAX_UNPACKED_BYTES, max(_HARMLESS_BYTES, MAX_PACKING_RATIO * self._packed_bytes))
        if self._unpacked_bytes > most:
            raise InputError(
                f"the workbook unpacks to {self._unpacked_bytes:,} bytes or more, "
                f"over the limit of {most:,} for a file of its size. Save it as CSV"
            )
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, characters
        parser.StartDoctypeDeclHandler = _check_doctype
        with self._archive.open(entry) as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                parser.Parse(chunk)
        parser.Parse(b"", True)


def _check_doctype(*_: object) -> None:
    """No workbook has one, and its entities can expand without end."""
    raise expat.ExpatError


def _holds_numbers(sheet: Sheet) -> bool:
    return any(kind_of(cell) is Kind.NUMBER for _, cells in sheet.rows() for cell in cells)
