"""Shunt capacitors and reactors."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from pfcore.arrays import FloatArray
from pfcore.elements.base import MEGA, Group, Lowering, PerBranch, as_tuple, length_faults
from pfcore.elements.power import doubt_currents
from pfcore.elements.wiring import WIRING_FIELDS, Connected, wire
from pfcore.errors import InputError
from pfcore.model.primitives import Role, Tie
from pfcore.record import Count, Impedance, Whole


class Bank(Connected):
    """Branches of fixed susceptance."""

    _delivers: ClassVar[float]

    connection: Literal["wye", "delta", "open_delta"] = "wye"
    """A delta on two nodes is one branch; an open delta lacks the last."""
    q_mvar: PerBranch
    """Rating at rated voltage, as a positive number: the total, shared equally, or a list with each branch's."""
    series_ohm: Impedance = 0j
    """An impedance in series with each branch of the whole bank: its losses, or a tuning reactor."""

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        yield from length_faults(self, self._branch_count, "q_mvar")
        if min(as_tuple(self.q_mvar), default=0) < 0:
            yield '"q_mvar" is a rating and must not be negative: a capacitor delivers it and a reactor absorbs it'

    @classmethod
    def _fractions_on(cls, group: Group[Self]) -> FloatArray:
        return np.ones(len(group))

    @classmethod
    def _lower(cls, group: Group[Self], context: Lowering) -> None:
        builder = context.builder
        wired = wire(group, *group.styles(*WIRING_FIELDS), builder)
        rated_var = MEGA * group.per_branch("q_mvar", wired.counts)
        doubt_currents(group, wired.record, rated_var / wired.rated_v, builder)
        y = 1j * cls._delivers * rated_var / wired.rated_v**2
        detuning = 1 + y * np.array(group.values("series_ohm"))[wired.record]
        if len(resonant := wired.record[np.abs(detuning) < 1e-9]):
            raise InputError(f'{group.records[resonant[0]]._place}: "series_ohm" makes it a short circuit')
        builder.add_blocks(
            Role.SHUNT,
            wired.plus[:, None],
            wired.minus[:, None],
            (y / detuning).reshape(-1, 1, 1),
            tie=np.where(y == 0, Tie.NONE, Tie.FIRM),
            owner=group.owners[wired.record, None],
            conductor=wired.position[:, None],
            gain=np.sqrt(cls._fractions_on(group))[wired.record, None],
        )


class Capacitor(Bank):
    """A shunt capacitor bank, in equal steps."""

    kind: ClassVar[str] = "capacitor"
    _delivers: ClassVar[float] = 1.0

    steps: Annotated[Count, Field(le=1000)] = 1
    """The number of steps, which together give `q_mvar`."""
    steps_on: Whole | None = None
    """How many are on, or are on at first if a control switches them. By default all."""

    @property
    def _steps_on(self) -> int:
        return self.steps if self.steps_on is None else self.steps_on

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        if self._steps_on > self.steps:
            yield f'"steps_on" ({self.steps_on}) is more than "steps" ({self.steps})'

    @classmethod
    def _fractions_on(cls, group: Group[Self]) -> FloatArray:
        return np.array([bank._steps_on / bank.steps for bank in group.records])


class Reactor(Bank):
    """A shunt reactor."""

    kind: ClassVar[str] = "reactor"
    _delivers: ClassVar[float] = -1.0
