"""Batteries, and the control that shaves peaks with them."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from pfcore.arrays import FloatArray
from pfcore.elements.base import Element
from pfcore.elements.inverter import Curve, Inverter, curve_problem
from pfcore.elements.power import q_per_p
from pfcore.internal import internal
from pfcore.problems import inconsistent
from pfcore.record import NOT_A_FLAG, Count, Name, NonNegative, Number, Positive

Percent = Annotated[NonNegative, Field(le=100)]
Efficiency = Annotated[Positive, Field(le=100)]

_ENERGY_FIELDS = (
    *("soc_pct", "soc_min_pct", "soc_max_pct", "charge_efficiency_pct", "discharge_efficiency_pct"),
    *("efficiency_curve", "whole_steps"),
)
_LOWEST_USUAL_EFFICIENCY_PCT = 2.0


@internal("idle_draw_mw", "range_mw")
class Storage(Inverter):
    """A battery: `p_mw` is negative while it charges. With `energy_mwh`, it stops when it is full or empty.

    Example:
        Storage(name="B", bus="A", three_wire=True, rating_mva=20, p_mw=20, shape="cycle", energy_mwh=40)
    """

    kind: ClassVar[str] = "storage"

    p_max_mw: NonNegative | None = None
    """The most that it delivers."""
    p_min_mw: Annotated[Number, Field(le=0)] | None = None
    """The most that it charges at, as a negative number."""
    idle_mw: NonNegative = 0.0
    """Its standing loss. While it is idle, the network supplies this; otherwise it comes out of the energy."""
    energy_mwh: Positive | None = None
    """The energy that it holds when full. Without it, its energy is not followed."""
    soc_pct: Percent = 50.0
    """Its state of charge at the base values, and at the start of a profile."""
    soc_min_pct: Percent = 0.0
    """It does not discharge below this."""
    soc_max_pct: Percent = 100.0
    """It does not charge above this."""
    charge_efficiency_pct: Efficiency = 100.0
    """The share of the charging power that is stored."""
    discharge_efficiency_pct: Efficiency = 100.0
    """The share of the energy taken out that is delivered."""
    efficiency_curve: Curve | None = None
    """A further efficiency, of its inverter: points [DC power in pu of `rating_mva`, efficiency from 0 to 1]."""
    whole_steps: bool = False
    """In the step in which it becomes full or empty: False gives the step's mean power, True its whole power."""

    def find_problems(self) -> Iterator[str]:
        yield from super().find_problems()
        given = self.given_fields()
        for field in _ENERGY_FIELDS if self.energy_mwh is None else ():
            if field in given:
                yield inconsistent(field, f'"{field}" acts only with "energy_mwh"')
        if self.soc_min_pct > self.soc_max_pct:
            yield inconsistent(
                "soc_min_pct", f'"soc_min_pct" ({self.soc_min_pct:g}) is above "soc_max_pct" ({self.soc_max_pct:g})'
            )
        if self.efficiency_curve:
            if cause := curve_problem("efficiency_curve", self.efficiency_curve):
                yield inconsistent("efficiency_curve", f'"efficiency_curve": {cause}')
            elif not all(0 < efficiency <= 1 for _, efficiency in self.efficiency_curve):
                yield inconsistent("efficiency_curve", '"efficiency_curve": an efficiency is above 0 and at most 1')
            if self.rating_mva is None:
                yield inconsistent("efficiency_curve", '"efficiency_curve" needs "rating_mva"')

    def find_warnings(self) -> Iterator[str]:
        yield from super().find_warnings()
        for field in ("charge_efficiency_pct", "discharge_efficiency_pct"):
            if getattr(self, field) < _LOWEST_USUAL_EFFICIENCY_PCT:
                yield f'"{field}" is {getattr(self, field):g} %. Is it a fraction, where % is meant?'

    @property
    def range_mw(self) -> tuple[float, float]:
        """The least and the most active power."""
        rating = self.rating_mva or math.inf
        return (
            -rating if self.p_min_mw is None else max(self.p_min_mw, -rating),
            rating if self.p_max_mw is None else min(self.p_max_mw, rating),
        )

    @property
    def idle_draw_mw(self) -> float:
        """The standing loss, with that of the inverter on top."""
        if not (self.efficiency_curve and self.rating_mva):
            return self.idle_mw
        return self.idle_mw / float(np.interp(self.idle_mw / self.rating_mva, *np.transpose(self.efficiency_curve)))

    def base_output(self) -> tuple[Any, Any]:
        p_mw, q_mvar = self.asked_power()
        is_spent = self.soc_pct <= self.soc_min_pct if p_mw > 0 else self.soc_pct >= self.soc_max_pct
        return self.delivered_power(0.0 if self.energy_mwh and is_spent else p_mw, q_mvar, p_mw)

    def delivered_power(self, p_mw: Any, q_mvar: Any, asked_mw: Any = None) -> tuple[FloatArray, FloatArray]:
        """`asked_mw` is the power that `q_mvar` goes with, if that is not `p_mw`."""
        asked_mw = p_mw if asked_mw is None else asked_mw
        if self.p_min_mw is not None or self.p_max_mw is not None:
            p_mw = np.clip(p_mw, self.p_min_mw, self.p_max_mw)
        if self.idle_mw:
            p_mw = np.where(p_mw == 0, -self.idle_draw_mw, p_mw)
        if self.power_factor is not None and p_mw is not asked_mw:
            # Q follows P, in the ratio that was asked for: a profile may have set its own.
            ratio = np.where(asked_mw == 0, q_per_p(self.power_factor), q_mvar / np.where(asked_mw == 0, 1, asked_mw))
            q_mvar = q_mvar + ratio * (p_mw - asked_mw)
        return super().delivered_power(p_mw, q_mvar)


class StorageControl(Element):
    """Shaves peaks: its batteries hold the active power through one element within a range, while their energy lasts.

    Inside the range each battery follows its own `p_mw` and shape.

    Example:
        StorageControl(name="peak", storage=["B"], element="transformer.T1", discharge_above_mw=45, charge_below_mw=25)
    """

    kind: ClassVar[str] = "storage_control"

    storage: Annotated[tuple[Name, ...], Field(min_length=1)]
    """The batteries' names."""
    element: Name
    """The line, transformer or switch whose power it measures, such as "line.AB"."""
    terminal: Count = 1
    """The end or winding, from 1, at which it measures the power that flows into the element."""
    phase: Annotated[Literal["total", "max", "min", 1, 2, 3], NOT_A_FLAG] = "total"
    """The total; or the power of the most loaded, the least loaded or one phase, times the number of phases."""
    discharge_above_mw: Number
    """The batteries discharge to hold the power down to this."""
    charge_below_mw: Number | None = None
    """They charge to bring it up to this."""
    charge_hour: Annotated[NonNegative, Field(lt=24)] | None = None
    """At this hour of the day they start to charge, until they are full or needed."""
    charge_pct: Percent = 20.0
    """The power of that charge, as a share of the most that each can take."""
    resume_soc_pct: Percent = 0.0
    """Once they have run empty, they discharge again only when each is back at this state of charge."""
    weights: tuple[Positive, ...] | None = None
    """Each battery's share of the effort. By default they are equal. What one cannot give falls to the others."""

    def find_problems(self) -> Iterator[str]:
        if self.weights is not None and len(self.weights) != len(self.storage):
            yield inconsistent(
                "weights", f'"weights" has {len(self.weights)} items, but "storage" has {len(self.storage)}'
            )
        if self.charge_below_mw is not None and self.charge_below_mw > self.discharge_above_mw:
            yield inconsistent(
                "charge_below_mw",
                f'"charge_below_mw" ({self.charge_below_mw:g}) is above '
                f'"discharge_above_mw" ({self.discharge_above_mw:g})',
            )
        if self.charge_hour is None and "charge_pct" in self.given_fields():
            yield inconsistent("charge_pct", '"charge_pct" acts only with "charge_hour"')
