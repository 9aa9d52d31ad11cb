"""The first stage of reading: the cells of a CSV file or a workbook, as text with their positions."""

import codecs
import re
from dataclasses import replace
from pathlib import Path

from pfcore.errors import InputError, did_you_mean, warn
from pfcore.files import AnyPath, decoded, read_bytes
from pfcore.tables.cells import Kind, kind_of
from pfcore.tables.delimited import delimited_sheet
from pfcore.tables.format import TableFormat, advice
from pfcore.tables.sheet import Sheet, shown
from pfcore.tables.workbook import SIGNATURES, workbook_sheets

# Letters that Western and Central European Windows write alike, and signs. Any other may be a misreading, as is a run.
_IN_DOUBT = re.compile(
    r"[^\x00-\x7f\xa0\xa7\xb0\xb1\xb2\xb5\u2013-\u201e€ÁÂÄÇÉËÍÎÓÔÖÚÜßáâäçéëíîóôöúü]|[^\x00-\x7f\s]{3}"
)


def read_sheets(path: AnyPath, *, decimal: str | None = None) -> dict[str, Sheet]:
    """Every sheet of an .xlsx, .xls or .ods workbook by name, or a CSV file's one under the file's stem.

    `sheet.rows()` gives `(row, cells)` for each row that is not empty. Rows count from 1, as a spreadsheet shows them,
    and `cells[0]` is column A. Each cell is text, which `cells.number` turns into a number.
    """
    content = read_bytes(path)
    try:
        if not content.startswith(SIGNATURES):
            return {Path(path).stem: delimited_sheet(decoded(content, str(path)), decimal)}
        return {name: replace(read(), hidden=hidden) for name, (hidden, read) in workbook_sheets(content).items()}
    except InputError as error:
        raise InputError(error.problems, str(path)) from None


def chosen_sheet(path: AnyPath, options: TableFormat) -> Sheet:
    """The sheet that the options name, or else the only visible one that holds numbers."""
    content, name = read_bytes(path), options.sheet
    if not content.startswith(SIGNATURES):
        if name is not None:
            raise InputError(f"sheet {shown(name)} was asked for, but this is a text file, which has no sheets")
        return delimited_sheet(_text(content, str(path), options.encoding), options.decimal)
    sheets = workbook_sheets(content)
    choices = ", ".join(map(shown, list(sheets)[:20]))
    if name is not None:
        for known, (_, read) in sheets.items():
            if known.strip().casefold() == name.strip().casefold():
                return read()
        raise InputError(f"there is no sheet {shown(name)}, only {choices}.{did_you_mean(name, sheets)}")
    with_numbers = filter(_holds_numbers, (read() for hidden, read in sheets.values() if not hidden))
    first, second = next(with_numbers, None), next(with_numbers, None)
    if first is None:
        raise InputError(f"no visible sheet holds numbers (the sheets are {choices})")
    if second is not None:
        raise InputError(f"several sheets hold numbers: {advice('sheet', f'one of {choices}')}")
    return first


def _text(content: bytes, origin: str, encoding: str | None) -> str:
    """`encoding` serves a file that is not Unicode."""
    text = decoded(content, origin)
    if content.isascii() or b"\0" in content[:4096] or content.startswith(codecs.BOM_UTF8) or _is_utf8(content):
        return text
    if encoding:
        try:
            return decoded(content.decode(encoding).encode(), origin)
        except UnicodeError:
            raise InputError(f"the file is neither Unicode nor in the encoding {shown(encoding)}") from None
    if found := _IN_DOUBT.search(text):
        before, after = re.split(r"[,;|\t\n]", text[max(0, found.start() - 30) : found.start()]), text[found.start() :]
        name = before[-1] + re.split(r"[,;|\t\n]", after[:30])[0]
        pages = advice("encoding", 'its code page, such as "cp1250" or "cp1251"')
        warn(
            f'{origin}: the file is not Unicode, so it is read as Western European ("cp1252"). '
            f"If {shown(name)} is garbled, {pages}"
        )
    return text


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True


def _holds_numbers(sheet: Sheet) -> bool:
    return any(kind_of(cell) is Kind.NUMBER for _, cells in sheet.rows() for cell in cells)
