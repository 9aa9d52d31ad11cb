"""What machines, SVCs, STATCOMs and generators that hold a voltage share."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from pfcore.internal import internal
from pfcore.problems import inconsistent
from pfcore.record import Name, NonNegative, Positive, Record

SetPoint = Annotated[Positive, Field(le=10)]


@internal("sensed_buses")
class Regulating(Record):
    """The fields that say where and how firmly a positive-sequence voltage is held."""

    regulated_bus: Name | None = None
    """The bus whose voltage it holds, if not its own. `v_pu` is then in per unit of that bus's voltage."""
    slope_pct_per_mvar: NonNegative = 0.0
    """The held voltage falls by this % for each Mvar delivered. A 3 % slope on 50 Mvar is 0.06."""

    def sensed_buses(self) -> tuple[str, ...]:
        return () if self.regulated_bus is None else (self.regulated_bus,)


def range_problems(q_min_mvar: float | None, q_max_mvar: float | None) -> Iterator[str]:
    if q_min_mvar is not None and q_max_mvar is not None and q_min_mvar > q_max_mvar:
        yield inconsistent("q_min_mvar", f'"q_min_mvar" ({q_min_mvar:g}) is above "q_max_mvar" ({q_max_mvar:g})')
