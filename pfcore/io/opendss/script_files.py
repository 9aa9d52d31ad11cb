"""The files that a script names: other scripts, columns of numbers and coordinates."""

import os
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path

import numpy as np

from pfcore.arrays import FloatArray
from pfcore.errors import InputError
from pfcore.files import decoded, read_bytes
from pfcore.io.opendss.lexer import ScriptError, items, shown, words
from pfcore.io.opendss.values import flag, number, whole

_FILE_ARRAY = re.compile(r"(file|sngfile|dblfile)\s*=", re.IGNORECASE)
_DECIMAL_COMMAS = re.compile(r"(?:\s*+-?[01](?:,\d++)?+(?!\S))++\s*+")
_BYTES_PER_STRAY_ZERO = 20
_BINARY_TYPES = {"sngfile": "<f4", "dblfile": "<f8"}


class ScriptFiles:
    """Finds files as Windows does, whatever the system: by either slash and in any letter case."""

    def __init__(self, folder: Path, warning: Callable[[str], None]) -> None:
        self.folder = folder
        self._warning = warning
        self._home = folder.absolute().drive.casefold()
        self._listings: dict[Path, dict[str, str]] = {}
        self._last_table: tuple[Path, list[list[str]]] | None = None

    def find(self, name: str, suffix: str = "") -> Path:
        """The file or folder called `name`, or `name` + `suffix`, as seen from the current folder."""
        slashed = name.replace("\\", "/")
        drive = Path(slashed).drive
        if len(drive) > 2 and drive.casefold() != self._home:
            raise ScriptError(f"{shown(name)} is on another computer. Copy it to the script's folder")
        for candidate in dict.fromkeys([slashed, slashed + suffix]):
            if (path := self._existing(Path(candidate))) and not (suffix and path.is_dir()):
                return path
        raise ScriptError(f"{shown(name)} does not exist")

    def _existing(self, relative: Path) -> Path | None:
        path = self.folder
        try:
            for part in relative.parts:
                if not (path / part).exists():
                    if path not in self._listings:
                        self._listings[path] = {_folded(entry): entry for entry in sorted(os.listdir(path))}  # noqa: PTH208
                    part = self._listings[path][_folded(part)]
                path = path / part
        except (OSError, ValueError, KeyError):
            return None
        return path

    def text(self, path: Path) -> str:
        try:
            return script_text(path)
        except InputError as error:
            raise ScriptError(f"{shown(path.name)}: {error.problems[0]}") from None

    def rows(self, name: str) -> list[list[str]]:
        """The values on each line, up to the last that has any."""
        path = self.find(name)
        # Shapes often take their columns from one wide table.
        if self._last_table is None or self._last_table[0] != path:
            text = self.text(path)
            lines = text.split("\n")
            if any(mark in text for mark in ('"', "'", "!", "//", "(", ",,")):
                split = [[value for _, value in items(line)] for line in lines]
            else:
                split = [line.replace(",", " ").split() for line in lines]
            while split and not any(split[-1]):
                split.pop()
            if "," in text and _DECIMAL_COMMAS.fullmatch(text):
                self._warning(
                    f"{shown(name)} seems to have decimal commas, which OpenDSS and pfcore take as separators"
                )
            self._last_table = path, split
        return self._last_table[1]

    def column(self, name: str, column: int, most: int, *, header: bool = False) -> FloatArray:
        """Up to `most` numbers from a column of a text file, counted from 0."""
        rows = self.rows(name)[header : most + header]
        if not all(map(any, rows)):
            line = list(map(any, rows)).index(False) + header + 1
            self._warning(f"line {line} of {shown(name)} is empty, which OpenDSS reads as zero, and so does pfcore")
            rows = [row if any(row) else ["0"] * (column + 1) for row in rows]
        cells = [row[column] if column < len(row) else "" for row in rows]
        if not rows and most:
            self._warning(f"{shown(name)} holds no values")
        if rows and any(";" in cell for cell in rows[0]):
            raise ScriptError(f"{shown(name)} has semicolons. Save it with commas between columns, and decimal points")
        try:
            return _numbers(cells)
        except ScriptError as error:
            raise ScriptError(f"{shown(name)}, column {column + 1}: {error}") from None

    def binary(self, name: str, kind: str, most: int) -> FloatArray:
        """Up to `most` numbers from a `sngfile` or a `dblfile`."""
        dtype = np.dtype(_BINARY_TYPES[kind])
        try:
            content = read_bytes(self.find(name))
        except InputError as error:
            raise ScriptError(f"{shown(name)}: {error.problems[0]}") from None
        values = np.frombuffer(content, dtype, min(most, len(content) // dtype.itemsize))
        if not np.isfinite(values).all():
            raise ScriptError(f"{shown(name)} holds values that are not numbers")
        return values.astype(float)

    def array(self, text: str, most: int) -> FloatArray:
        """Up to `most` numbers, listed or in the file that `file=`, `sngfile=` or `dblfile=` names."""
        if not _FILE_ARRAY.match(text):
            return _numbers(self._words(text, most))
        (kind, name), *options = items(text)
        if kind.lower() != "file":
            return self.binary(name, kind.lower(), most)
        column, header = 1, False
        for option, value in options:
            if option and "column".startswith(option.lower()):
                column = whole(value, 1)
            elif option and "header".startswith(option.lower()):
                header = flag(value)
            else:
                raise ScriptError(f'{shown(option or value)} is not "column=" or "header="')
        return self.column(name, column - 1, most, header=header)

    def numbers(self, text: str, most: int) -> tuple[float, ...]:
        """As `array`, for a few values."""
        return tuple(self.array(text, most).tolist()) if "=" in text else tuple(map(number, self._words(text, most)))

    def _words(self, text: str, most: int) -> list[str]:
        found = words(text)[:most]
        if all(found):
            return found
        self._warning("two commas in a row leave an empty item, which OpenDSS reads as zero, and so does pfcore")
        return [word or "0" for word in found]


def script_text(path: Path) -> str:
    """As `read_text`, but without the stray zero bytes that some exporters leave. UTF-16 has far more of them."""
    content = read_bytes(path)
    if 0 in content and _BYTES_PER_STRAY_ZERO * content.count(0) < len(content):
        content = content.replace(b"\0", b"")
    return decoded(content, str(path))


def is_file_array(text: str) -> bool:
    return bool(_FILE_ARRAY.match(text))


def _numbers(cells: list[str]) -> FloatArray:
    try:
        values = np.array(cells, float)
        if (np.abs(values) < 1e100).all():
            return values
    except ValueError:
        pass
    for position, cell in enumerate(cells, 1):
        try:
            number(cell)
        except ScriptError as error:
            raise ScriptError(f"value {position}: {error}") from None
    return np.array([number(cell) for cell in cells])


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
