"""What machines, SVCs and generators that hold a voltage share."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from pfcore.record import Positive

SetPoint = Annotated[Positive, Field(le=10)]


def range_problems(q_min_mvar: float | None, q_max_mvar: float | None) -> Iterator[str]:
    if q_min_mvar is not None and q_max_mvar is not None and q_min_mvar > q_max_mvar:
        yield f'"q_min_mvar" ({q_min_mvar:g}) is above "q_max_mvar" ({q_max_mvar:g})'
