"""The errors and warnings that pfcore gives, and help with wording them."""

import contextlib
import contextvars
import difflib
import itertools
import sys
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pfcore.problems import Problem, as_problem

_MAX_PROBLEMS_SHOWN = 50
_MAX_NAMES_COMPARED = 5000
_PACKAGE_FOLDER = str(Path(__file__).parent)
_is_quiet = contextvars.ContextVar("is_quiet", default=False)


class PfcoreError(Exception):
    """The base of every error that pfcore raises."""


class InputError(PfcoreError, ValueError):
    """The input is wrong. Every problem is given at once."""

    def __init__(self, problems: str | Iterable[str], origin: str | None = None) -> None:
        self.details: tuple[Problem, ...] = tuple(
            map(as_problem, [problems] if isinstance(problems, str) else problems)
        )
        """Each problem for programs, with `.element` ("line.AB" or None), `.field`, `.code` and `.cause`."""
        self.problems: tuple[str, ...] = tuple(map(str, self.details))
        """Each problem in words, with its place."""
        self.origin = origin
        """The file, if the input came from one."""
        super().__init__(self.problems, origin)

    def __str__(self) -> str:
        prefix = f"{self.origin}: " if self.origin else ""
        if len(self.problems) == 1:
            return prefix + self.problems[0]
        lines = [f"{prefix}{len(self.problems)} problems", *self.problems[:_MAX_PROBLEMS_SHOWN]]
        if len(self.problems) > _MAX_PROBLEMS_SHOWN:
            lines.append(f"... and {len(self.problems) - _MAX_PROBLEMS_SHOWN} more")
        return "\n  ".join(lines)


class ConvergenceError(PfcoreError):
    """There is no solution. `bus` is the weakest bus; `load_fraction` is the share of the load that has one."""

    def __init__(self, message: str, bus: str | None = None, load_fraction: float | None = None) -> None:
        super().__init__(message)
        self.bus = bus
        self.load_fraction = load_fraction

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.bus, self.load_fraction)


class PfcoreWarning(UserWarning):
    """The result stands, but something about it or its input deserves a look."""


@contextlib.contextmanager
def without_warnings() -> Iterator[None]:
    """For trials whose results the user never sees. Unlike `warnings.catch_warnings` it leaves other threads alone."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def warn(message: str) -> None:
    """Issue a `PfcoreWarning` that points at the caller's line, not at one of ours."""
    if _is_quiet.get():
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PfcoreWarning, stacklevel=level)


def did_you_mean(typed: str, known: Iterable[str]) -> str:
    """Return ' Did you mean "x"?' for the known name nearest to `typed`, or '' if none is near."""
    by_folded = {name.casefold(): name for name in itertools.islice(known, _MAX_NAMES_COMPARED)}
    nearest = difflib.get_close_matches(typed.casefold()[:100], by_folded, n=1)
    if not nearest:
        return ""
    both = {typed.casefold(), nearest[0]}
    hint = f' Did you mean "{by_folded[nearest[0]]}"?'
    if len({unicodedata.normalize("NFKC", name) for name in both}) < len(both):
        hint += " It looks the same, but its accents or spaces are encoded otherwise."
    return hint


def unknown_reference(kind: str, name: str, known: Iterable[str] = (), field: str | None = None) -> Problem:
    """The problem that nothing of this kind has this name, with the nearest of the `known` names as a hint."""
    cause = f'{kind} "{name}" does not exist.{did_you_mean(name, known)}'
    return Problem(cause, field, "unknown_reference", reference=name)


def counted(count: int, noun: str) -> str:
    """Such as "1 step" or "2 buses"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun.endswith("s") else "s")


def listed(names: Iterable[object], most: int = 5, *, count: int | None = None) -> str:
    """Quote the first few names and count the rest: '"a", "b" and 7 more'. With their `count`, the rest go unread."""
    quoted = [f'"{name}"' for name in itertools.islice(names, None if count is None else most)]
    count = count or len(quoted)
    rest = f" and {count - most} more" if count > most else ""
    return ", ".join(quoted[:most]) + rest
