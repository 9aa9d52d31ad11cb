"""Plain text for the terminal. Nothing in it is markup, so a name is shown as it is."""

import contextlib
import errno
import io
import os
import re
import sys
import textwrap
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TextIO

from pfcore.errors import InputError

MAX_ROWS = 20

_WIDTH = 100
_QUIET_SECONDS, _LONGEST_SILENCE_SECONDS = 0.5, 2.3
_PLAIN_WORDS = {"True": "yes", "False": "no", "None": "-", "<NA>": "-", "NaT": "-"}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def tolerate_any_text() -> None:
    """A legacy Windows console cannot show every character, which must not stop the output."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def say(text: str = "") -> None:
    _print(text, sys.stdout)


def paragraph(text: str, indent: str = "") -> None:
    indents: dict[str, Any] = {"initial_indent": indent, "subsequent_indent": indent}
    say(textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False, **indents))


def section(heading: str, *paragraphs: str | list[str]) -> None:
    """A list of sentences is one paragraph. Nothing is shown if all are empty."""
    if texts := [text if isinstance(text, str) else " ".join(text) for text in paragraphs if text]:
        say()
        paragraph(heading)
        for text in texts:
            paragraph(text, "  ")


def complain(text: str) -> None:
    _print(text, sys.stderr)


def _print(text: str, stream: TextIO) -> None:
    """When a pipe's reader has seen enough, the files must still be written and the exit status be true."""
    _activity.last_output = time.monotonic()
    try:
        print(_CONTROL_CHARACTER.sub("?", text) + "\n", end="", file=stream, flush=True)
    except OSError as error:
        _abandon(stream)
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # The second is Windows's.
            raise unwritable(error) from None


def _abandon(stream: TextIO) -> None:
    """Python would otherwise try again as it exits, and report that too."""
    with contextlib.suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def unwritable(error: OSError) -> InputError:
    """The error for output that cannot be written, as on a full disk. Nothing more goes to standard output."""
    _abandon(sys.stdout)
    return InputError(f"the output cannot be written: {(error.strerror or str(error)).lower()}")


def table(title: str, frame: Any, *, most_rows: int = MAX_ROWS, digits: int = 4) -> None:
    """A DataFrame's first rows, under a title."""
    say(f"\n{title}")
    shown = frame.head(most_rows)
    columns = [(" ".join(str(name or "") for name in frame.index.names), shown.index), *shown.items()]
    cells = [[str(name), *(_cell(value, digits) for value in values)] for name, values in columns]
    is_text = [k == 0 or values.dtype.kind not in "fiu" for k, (_, values) in enumerate(columns)]
    widths = [max(map(len, column)) for column in cells]
    for row in zip(*cells, strict=True):
        say(
            "  "
            + "  ".join(
                c.ljust(w) if left else c.rjust(w) for c, w, left in zip(row, widths, is_text, strict=True)
            ).rstrip()
        )
    if len(frame) > most_rows:
        say(f"  ... and {len(frame) - most_rows} more")


def _cell(value: Any, digits: int) -> str:
    if isinstance(value, float):
        return "-" if value != value else f"{round(value, digits) + 0.0:.{digits}f}"
    if isinstance(value, tuple):
        return " ".join(map(str, value))
    return value if isinstance(value, str) else _PLAIN_WORDS.get(str(value), str(value))


@dataclass
class _Activity:
    """What the command is doing, for the thread that speaks up when nothing else has."""

    label: str = ""
    last_output: float = 0.0
    has_bar: bool = False


_activity = _Activity()


def doing(label: str) -> None:
    """Name the work that follows, in case it lasts."""
    _activity.label = label


@contextlib.contextmanager
def never_silent() -> Iterator[None]:
    """Write a line to standard error whenever a command has shown nothing for a while, as in a log or a pipe."""
    started = _activity.last_output = time.monotonic()
    doing("")
    is_over = threading.Event()

    def speak_up() -> None:
        while not is_over.wait(0.1):
            if not _activity.has_bar and time.monotonic() - _activity.last_output > _LONGEST_SILENCE_SECONDS:
                with contextlib.suppress(InputError, ValueError):
                    complain(f"[{time.monotonic() - started:.0f} s] {_activity.label or 'Working'} ...")

    speaker = threading.Thread(target=speak_up, daemon=True)
    speaker.start()
    try:
        yield
    finally:
        is_over.set()
        speaker.join()


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[..., None]]:
    """A callback that draws a bar, if the work lasts and there is a terminal to draw on. It may give a new label."""
    started = time.monotonic()
    bars: list[Any] = []
    doing(label)
    with contextlib.ExitStack() as stack:

        def show(done: int, total: int, label: str = label) -> None:
            doing(f"{label}, {100 * done // max(total, 1)} % done")
            if not bars and sys.stderr.isatty() and time.monotonic() - started > _QUIET_SECONDS:
                from rich.console import Console
                from rich.progress import Progress, TimeElapsedColumn

                columns = (*Progress.get_default_columns()[:-1], TimeElapsedColumn())
                bar = stack.enter_context(Progress(*columns, console=Console(stderr=True), transient=True))
                bars.append((bar, bar.add_task(label, total=total)))
                _activity.has_bar = True
            for bar, task in bars:
                bar.update(task, completed=done, total=total, description=label)

        try:
            yield show
        finally:
            if bars:
                _activity.has_bar, _activity.last_output = False, time.monotonic()
            doing("")
