"""What a caller may say about a file that is being read."""

from typing import Annotated, ClassVar

from pydantic import Field

from pfcore.record import Positive, Record


class ReadOptions(Record):
    kind: ClassVar[str] = "read"

    frequency_hz: Annotated[Positive, Field(le=1e5)] | None = None
    """For a file that states none."""
    reactive_limits: bool = True
    """False drops the machines' limits."""
