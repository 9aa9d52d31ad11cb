"""The progress of work that has stages."""

from collections.abc import Callable, Iterator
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

    def part(self, first: float, last: float, label: str = "") -> "Meter":
        """From one share of this part to another, by default under the same label. It is announced at once."""
        span, label = self.last - self.first, label or self.label
        inner = Meter(self.report, label, self.first + first * span, self.first + last * span, self._reached)
        inner(0, 1)
        return inner

    def attempts(self, most: int) -> Iterator["Meter"]:
        """A part for each. Later attempts are less likely to be needed, so each has half the share of the last."""
        whole = 1 - 0.5**most
        return (self.part((1 - 0.5**k) / whole, (1 - 0.5 ** (k + 1)) / whole) for k in range(most))

    def __call__(self, done: int, total: int) -> None:
        self._reached[0] = max(self._reached[0], self.first + (self.last - self.first) * done / max(total, 1))
        self.report(self.label, self._reached[0])
