"""The options that settle what a table file leaves ambiguous."""

from collections.abc import Iterator
from typing import ClassVar, Literal

from pfcore.errors import did_you_mean
from pfcore.record import Record
from pfcore.tables.sheet import shown
from pfcore.tables.zones import zone_named, zone_names

Decimal = Literal[".", ","]
DateOrder = Literal["dmy", "mdy", "ymd"]
StampsAt = Literal["start", "end"]
BadData = Literal["error", "skip", "interpolate"]


class TableFormat(Record):
    """How to read a table file. Each option is needed only where the file itself does not tell."""

    kind: ClassVar[str] = "table format"

    columns: str | dict[str, str] | tuple[tuple[str, str, float], ...] | None = None
    """A tag map: the name of a file with the columns "tag", "column" and optionally "scale", or tag = column pairs."""
    stamps: StampsAt | None = None
    """Whether the times mark the "start" or the "end" of each step. By default the file tells, else they are starts."""
    bad_data: BadData = "error"
    """What bad cells and missing rows lead to: "error", "skip" or "interpolate"."""
    decimal: Decimal | None = None
    """The decimal mark, "." or ","."""
    date_order: DateOrder | None = None
    """The order of day, month and year in dates like 03/04/2026: "dmy", "mdy" or "ymd"."""
    time_zone: str | None = None
    """The zone of the file's times, such as "Europe/Berlin", "UTC" or "+10:00"."""
    sheet: str | None = None
    """The name of the sheet to read from a workbook that has several."""
    allow_gaps: bool | None = None
    """True accepts missing or uneven times, with a warning; nothing is filled in."""
    encoding: str | None = None
    """The code page of a text file that is not Unicode, such as "cp1250". By default "cp1252"."""

    def find_problems(self) -> Iterator[str]:
        if self.time_zone is not None and zone_named(self.time_zone) is None:
            hint = did_you_mean(self.time_zone, zone_names().values())
            yield f'time_zone {shown(self.time_zone)} is neither a known name nor an offset like "+10:00".{hint}'
        try:
            b"a".decode(self.encoding or "ascii", "ignore")
        except (LookupError, ValueError):
            yield f'encoding {shown(self.encoding or "")} is not the name of a code page, such as "cp1250"'


def advice(option: str, values: str) -> str:
    """Words that fit Python, a network file and the command line alike."""
    return f"set {option} to {values} (--{option.replace('_', '-')} on the command line)"
