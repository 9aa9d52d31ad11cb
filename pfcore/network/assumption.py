"""What an import had to assume, because the file does not say."""

from collections.abc import Iterable
from typing import Any, ClassVar, Protocol

from pfcore.errors import listed
from pfcore.record import Count, Record


class Assumption(Record):
    """Data that a file lacked, and what an import put in its place. Delete it once you have given the real data."""

    kind: ClassVar[str] = "assumption"

    topic: str
    """A fixed word for programs, such as "machine_z2", "line_z0" or "line_length"."""
    text: str
    """What was assumed, as a sentence without its full stop."""
    count: Count = 1
    """How many times."""
    elements: tuple[str, ...] = ()
    """The elements or buses concerned, each as "kind.name"."""
    moves_vuf: bool = False
    """Whether the VUF depends on it, so that a verdict rests on it."""
    zero_sequence: bool = False
    """Whether it is zero-sequence data, on which zero-sequence and phase-to-earth voltages rest."""

    def __str__(self) -> str:
        times = "once" if self.count == 1 else f"{self.count:,} times"
        names = (reference.partition(".")[2] for reference in self.elements)
        where = f" ({listed(names, most=3)})" if self.elements else ""
        return f"Assumed {times}{where}: {self.text}." + (" This moves the VUF." if self.moves_vuf else "")


# A network's notes are plain text, in a file too, so only their first word can mark those on what a reader skipped.
_SKIPPED = "Skipped "


def skip_note(what: str) -> str:
    """The note that a reader skipped something."""
    return _SKIPPED + what


def is_skip_note(note: str) -> bool:
    return note.startswith(_SKIPPED)


class _WithAssumptions(Protocol):
    """A network, which cannot be imported here because it holds assumptions."""

    @property
    def assumptions(self) -> tuple[Assumption, ...]: ...
    @property
    def notes(self) -> tuple[str, ...]: ...


def assumed_names(network: _WithAssumptions, topic: str) -> set[str]:
    """The names, without their kind, of the elements for which this was assumed."""
    about = (each for each in network.assumptions if each.topic == topic)
    return {reference.partition(".")[2] for each in about for reference in each.elements}


def withdrawn(network: _WithAssumptions, topic: str, references: Iterable[str]) -> dict[str, Any]:
    """The network's `assumptions` and `notes`, once real data have replaced this assumption for these elements."""
    known = {reference.casefold() for reference in references}
    kept, reworded = [], dict[str, str | None]()
    for each in network.assumptions:
        rest = tuple(reference for reference in each.elements if reference.casefold() not in known)
        if each.topic != topic or rest == each.elements:
            kept.append(each)
        elif rest:
            kept.append(each.updated(elements=rest, count=len(rest)))
            reworded[str(each)] = str(kept[-1])
        else:
            reworded[str(each)] = None
    notes = (reworded.get(note, note) for note in network.notes)
    return {"assumptions": tuple(kept), "notes": tuple(note for note in notes if note is not None)}
