"""Limits on voltage unbalance."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from pfcore.problems import inconsistent
from pfcore.record import Named, NonNegative, Positive


class Limit(Named):
    """The most that a statistic of an unbalance index may be, at the buses of a band of nominal voltage."""

    kind: ClassVar[str] = "limit"

    max_pct: Positive
    """The limit."""
    index: Literal["vuf", "zero_sequence", "lvur", "pvur"] = "vuf"
    """What is limited."""
    denominator: Literal["v1", "nominal"] = "v1"
    """Whether a sequence voltage is a percentage of the positive-sequence or of the nominal voltage."""
    window_minutes: Positive | None = None
    """Values are first averaged over windows of this length, set by the clock. By default each step stands alone."""
    average: Literal["rms", "mean"] = "rms"
    """How they are averaged."""
    percentile: Annotated[Positive, Field(le=100)] = 100.0
    """The share of the windows, in per cent, that must be within the limit."""
    period_hours: Positive | None = None
    """The percentile must hold in every period of this length, wherever it starts. By default the whole profile."""
    above_kv: NonNegative = 0.0
    """It applies to buses whose nominal voltage is above this."""
    up_to_kv: Positive | None = None
    """It applies to buses whose nominal voltage is at most this."""
    applies_to: Literal["intact", "outages", "both"] | None = None
    """The state of the network in which it must hold. By default both, but an outage then decides a study's verdict
    only if a firm plan is asked for."""
    source: str = ""
    """The document that sets it, which is shown with every verdict."""

    def find_problems(self) -> Iterator[str]:
        if self.up_to_kv is not None and self.up_to_kv <= self.above_kv:
            yield inconsistent("up_to_kv", '"up_to_kv" must be greater than "above_kv"')
        if self.denominator == "nominal" and self.index in ("lvur", "pvur"):
            yield inconsistent(
                "denominator", f'"{self.index}" is a deviation from the mean, so it has no "denominator"'
            )
