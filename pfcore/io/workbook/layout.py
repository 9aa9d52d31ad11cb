"""The tables of a network and their columns."""

import functools
from collections import Counter
from typing import NamedTuple

from pfcore.io.workbook.columns import Column, Holds, columns_of, inner_tables
from pfcore.lines.poles import Pole
from pfcore.network import Network
from pfcore.record import Record

SETTINGS, PROFILE, POLES = "network", "profile", "poles"

POLE_COLUMNS = [
    Column("name", note="The tower or pole. It has a row for each position, in order, and for each earth wire."),
    Column("x_m", Holds.NUMBER, note="Horizontal position."),
    Column("y_m", Holds.NUMBER, note="Mean height above ground, sag allowed for; negative if buried."),
    Column("earth_wire", note="The name of a conductor, if this row is an earth wire."),
    *(column for column in columns_of(Pole) if column.name not in ("name", "positions_m")),
]


class InnerTable(NamedTuple):
    """A list of records within each record of another table, as a line has sections."""

    outer: str
    field: str
    """The outer record's field that holds the list."""
    cls: type[Record]
    owner: Column
    """Names the record that a row belongs to."""
    order: Column


@functools.cache
def record_tables() -> dict[str, type[Record]]:
    """By the network's field."""
    return inner_tables(Network)


@functools.cache
def nested_tables() -> dict[str, InnerTable]:
    """By the outer record's field, with its kind in front if several have it. A pole's earth wires are in its table."""
    tables = [
        InnerTable(
            outer,
            field,
            cls,
            Column(owner.kind, note=f"The name of the {owner.kind}. If empty, that of the row above."),
            Column(cls.kind, Holds.NUMBER, note="Its place in order, from 1. If empty, that of the rows."),
        )
        for outer, owner in record_tables().items()
        for field, cls in inner_tables(owner).items()
        if owner is not Pole
    ]
    uses = Counter(table.field for table in tables)
    return {table.field if uses[table.field] == 1 else f"{table.owner.name}_{table.field}": table for table in tables}


def setting_columns(*, with_whole_complex: bool = False) -> list[Column]:
    """The network's own fields. Each note has a row."""
    own = columns_of(Network, with_whole_complex=with_whole_complex)
    as_text = [column._replace(holds=Holds.TEXT) if column.name in ("notes", PROFILE) else column for column in own]
    return [Column("format", Holds.NUMBER, note="The version of this layout."), *as_text]
