"""The free format of RAW and SEQ files: fields between commas or blanks, in sections that end with a 0."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from pfcore.errors import InputError
from pfcore.io.case.fields import Fields

MAX_LINE_CHARACTERS = 10_000

# A quotation mark closes a name only before a separator, so that 'O'Hare' is one.
_FIELD = re.compile(r"""(?:'(.{0,100}?)'(?=[\s,/]|$)|"([^"]*)"|([^\s,/]+))\s*,?|,|(/.*)""")


class Record(Fields):
    """Its fields have the names that RAWX gives them."""

    __slots__ = ()

    def bus(self, name: str) -> str:
        """A minus sign only marks the metered end."""
        return str(abs(self.whole(name)))

    def id(self, name: str) -> str:
        return self.text(name, "1").upper()

    def _respelt(self, value: Any) -> float:
        try:
            return float(str(value).upper().replace("D", "E"))
        except ValueError:
            return super()._respelt(value)


def split(line: str) -> list[str]:
    """A slash outside quotes starts a comment. Two commas in a row leave a field empty."""
    return [single or double or bare for single, double, bare, comment in _FIELD.findall(line) if not comment]


class Lines:
    """A file's lines, taken one after another."""

    def __init__(self, text: str, origin: str, label: str = "") -> None:
        self._lines = text.split("\n")
        self._label = label
        self.origin = origin
        self.number = 0
        self.has_quit = False
        """Whether the Q that ends a file has been read."""
        if max(map(len, self._lines)) > MAX_LINE_CHARACTERS:
            self.number = next(k for k, line in enumerate(self._lines, 1) if len(line) > MAX_LINE_CHARACTERS)
            raise self.error(f"it is over the limit of {MAX_LINE_CHARACTERS:,} characters")

    @property
    def place(self) -> str:
        return f"{self._label}line {self.number}"

    @property
    def last_text(self) -> str:
        return self._lines[self.number - 1]

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}", self.origin)

    def title(self) -> str:
        """The next line as it is, even if it is empty."""
        self.number = min(self.number + 1, len(self._lines))
        return self.last_text.strip()

    def take(self) -> list[str] | None:
        """The fields of the next line that has any; None at the end."""
        while not self.has_quit and self.number < len(self._lines):
            self.number += 1
            if not (line := self.last_text.lstrip()).startswith("@!") and (cells := split(line)):
                self.has_quit = cells in (["Q"], ["q"])
                return None if self.has_quit else cells
        return None

    def peek(self) -> list[str] | None:
        before = self.number, self.has_quit
        cells = self.take()
        self.number, self.has_quit = before
        return cells

    def more(self, section: str) -> list[str]:
        """A line that must be there."""
        if (cells := self.take()) is None:
            raise self.error(f"the file ends inside the {section} data. Is it cut short?")
        return cells

    def section(self, name: str) -> Iterator[list[str]]:
        """The first line of each record, up to the 0 that ends the section."""
        cells = self.take()
        while cells is not None and cells[0] != "0":
            yield cells
            if (cells := self.take()) is None and not self.has_quit:
                raise self.error(f"the file ends inside the {name} data. Is it cut short?")

    def record(self, names: Sequence[str], cells: list[str]) -> Record:
        return Record(self.place, dict(zip(names, cells, strict=False)))

    def skip_settings(self) -> None:
        """From revision 34 on, a section of solver settings may come first. Its records begin with a word."""
        first = self.peek()
        if first and (first[0][:1].isalpha() or first[0] == "0"):
            for _ in self.section("system-wide"):
                pass
