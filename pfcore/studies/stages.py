"""The progress of work that has stages."""

from collections.abc import Callable
from dataclasses import dataclass, field

Report = Callable[[str, float], None]
"""Told what is being done, and the share of the whole that is done."""


@dataclass(eq=False)
class Meter:
    """A `progress` function for a part of the whole. A search that starts again does not set it back."""

    report: Report
    label: str = ""
    first: float = 0.0
    last: float = 1.0
    _reached: list[float] = field(default_factory=lambda: [0.0])

    def part(self, first: float, last: float, label: str) -> "Meter":
        """From one share of this part to another. It is announced at once."""
        span = self.last - self.first
        inner = Meter(self.report, label, self.first + first * span, self.first + last * span, self._reached)
        inner(0, 1)
        return inner

    def __call__(self, done: int, total: int) -> None:
        self._reached[0] = max(self._reached[0], self.first + (self.last - self.first) * done / max(total, 1))
        self.report(self.label, self._reached[0])
