"""Shunt capacitors and reactors."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from pfcore.elements.base import PerLeg, as_tuple, length_problems
from pfcore.elements.wiring import Connected
from pfcore.internal import internal
from pfcore.problems import inconsistent
from pfcore.record import Count, Impedance, Whole


@internal("fraction_on", "susceptance_sign")
class Bank(Connected):
    """Legs of fixed susceptance."""

    susceptance_sign: ClassVar[float]

    connection: Literal["wye", "delta", "open_delta"] = "wye"
    """A delta on two nodes is one leg; an open delta lacks the last."""
    q_mvar: PerLeg
    """Rating at rated voltage, as a positive number: the total, shared equally, or a list with each leg's."""
    series_ohm: Impedance = 0j
    """An impedance in series with each leg of the whole bank: its losses, or a tuning reactor."""

    def find_problems(self) -> Iterator[str]:
        yield from super().find_problems()
        yield from length_problems(self, self.leg_count, "q_mvar")
        if min(as_tuple(self.q_mvar), default=0) < 0:
            yield inconsistent(
                "q_mvar",
                '"q_mvar" is a rating and must not be negative: a capacitor delivers it and a reactor absorbs it',
            )

    @property
    def fraction_on(self) -> float:
        return 1.0


@internal("steps_at_start")
class Capacitor(Bank):
    """A shunt capacitor bank, in equal steps."""

    kind: ClassVar[str] = "capacitor"
    susceptance_sign: ClassVar[float] = 1.0
    profile_fields: ClassVar[tuple[str, ...]] = ("steps_on", "q_mvar", "in_service")

    steps: Annotated[Count, Field(le=1000)] = 1
    """The number of steps, which together give `q_mvar`."""
    steps_on: Whole | None = None
    """How many are on, or are on at first if a control switches them. By default all."""

    @property
    def steps_at_start(self) -> int:
        return self.steps if self.steps_on is None else self.steps_on

    def find_problems(self) -> Iterator[str]:
        yield from super().find_problems()
        if self.steps_at_start > self.steps:
            yield inconsistent("steps_on", f'"steps_on" ({self.steps_on}) is more than "steps" ({self.steps})')

    @property
    def fraction_on(self) -> float:
        return self.steps_at_start / self.steps


class Reactor(Bank):
    """A shunt reactor."""

    kind: ClassVar[str] = "reactor"
    susceptance_sign: ClassVar[float] = -1.0
    profile_fields: ClassVar[tuple[str, ...]] = ("q_mvar", "in_service")
