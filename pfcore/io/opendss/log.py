"""What was found wrong with a script, and where."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

from pfcore.errors import InputError, did_you_mean
from pfcore.io.opendss.lexer import ScriptError

Place = tuple[str, int]
"""A file's name and a line's number."""

MAX_PROBLEMS = 500
_MAX_HINTS = 20


class Labelled(Protocol):
    """An object of the script, as a message names it."""

    @property
    def label(self) -> str: ...


class UndefinedError(ScriptError):
    """A statement names an object that does not exist."""


@dataclass
class Log:
    """Problems, warnings and counts of what was skipped."""

    origin: str
    place: Place = ("", 0)
    problems: list[str] = field(default_factory=list)
    warnings: dict[str, list[str]] = field(default_factory=dict)
    _hints_given: int = 0
    lacks_file: bool = False
    skipped: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By the sort of thing, and its name."""
    culprits: set[Labelled | None] = field(default_factory=set)

    def where(self, about: Labelled | None, place: Place | None) -> str:
        file, line = place or self.place
        return f"{file}, line {line}" + (f", {about.label}" if about else "")

    def add_problem(self, cause: object, about: Labelled | None = None, place: Place | None = None) -> None:
        self.problems.append(f"{self.where(about, place)}: {cause}")
        if len(self.problems) >= MAX_PROBLEMS:
            self.stop("reading stopped here, after so many problems")

    def add_error(self, error: Exception, about: Labelled | None = None, *, field: str = "") -> None:
        self.culprits.add(about)
        # What an unread file would have defined is not a problem of its own.
        if not (self.lacks_file and isinstance(error, UndefinedError)):
            self.add_problem(f"{field}: {cause_of(error)}" if field else cause_of(error), about)

    def stop(self, cause: str) -> None:
        """Give up, at a limit."""
        raise InputError([*self.problems, f"{self.where(None, None)}: {cause}"], self.origin)

    def warning(self, cause: str, about: Labelled | None = None, place: Place | None = None) -> None:
        """Note something that OpenDSS accepts, but the writer hardly meant. Each cause gives one warning."""
        self.warnings.setdefault(cause, []).append(self.where(about, place))

    def hint(self, typed: str, known: Iterable[str]) -> str:
        self._hints_given += 1
        return did_you_mean(typed, known) if self._hints_given <= _MAX_HINTS else ""

    def check(self) -> None:
        if self.problems:
            raise InputError(dict.fromkeys(self.problems), self.origin)

    def all_warnings(self) -> list[str]:
        return [
            f"{places[0]} (and {len(places) - 1:,} more): {cause}" if len(places) > 1 else f"{places[0]}: {cause}"
            for cause, places in self.warnings.items()
        ]


def cause_of(error: Exception) -> str:
    return str(error) if isinstance(error, ScriptError) else "the values give no finite result"
