"""Buses."""

from collections.abc import Iterable, Iterator
from typing import ClassVar

from pfcore.elements.base import Kilovolts
from pfcore.lines.arguments import MAX_USUAL_KV
from pfcore.problems import inconsistent
from pfcore.record import Name, Named, Number


class Bus(Named):
    """A place where elements meet. A bus that a line, transformer, switch or source names need not be declared."""

    kind: ClassVar[str] = "bus"

    kv: Kilovolts | None = None
    """Nominal voltage, line to line. By default it follows from connected buses, sources and transformers."""
    x: Number | None = None
    """Position on a map or diagram, in any unit."""
    y: Number | None = None
    """Position on a map or diagram, in the unit of `x`."""
    label: Name | None = None
    """A descriptive name, which reports show. It may stand for `name` in a look-up, if no other bus has it."""

    def find_problems(self) -> Iterator[str]:
        if (self.x is None) != (self.y is None):
            yield inconsistent("x", 'give both "x" and "y", or neither')

    def find_warnings(self) -> Iterable[str]:
        # Not a generator, which would cost more for each of a million buses.
        kv = self.kv
        return [f"{kv:g} kV is above any real network. Is it in volts?"] if kv and kv > MAX_USUAL_KV else ()
