"""A PSS/E case's rows by the file's own keys, through which a SEQ file finds them."""

from dataclasses import dataclass, field
from typing import Any

from pfcore.errors import InputError
from pfcore.io.case.tables import BranchRow, BusRow, Case, LoadRow, MachineRow, ShuntRow, TransformerRow
from pfcore.io.psse.records import Record

Key = tuple[str, ...]
"""Bus numbers, then an id."""


@dataclass
class Index:
    case: Case
    base_mva: float
    revision: int
    bus_types: dict[str, int] = field(default_factory=dict)
    loads: dict[Key, LoadRow] = field(default_factory=dict)
    shunts: dict[Key, ShuntRow] = field(default_factory=dict)
    """Their keys begin with their section."""
    machines: dict[Key, MachineRow] = field(default_factory=dict)
    machine_base_ohm: dict[Key, float] = field(default_factory=dict)
    branches: dict[Key, BranchRow | TransformerRow] = field(default_factory=dict)
    transformers: dict[Key, TransformerRow] = field(default_factory=dict)
    winding_base_mva: dict[Key, float] = field(default_factory=dict)
    _loads_by_bus: dict[str, list[LoadRow]] = field(default_factory=dict)

    def bus(self, record: Record, name: str) -> BusRow:
        """The bus in this field, or the part of it that a substation's switches leave the element on."""
        return self.case.bus(record.values.get(f"{name} part") or record.bus(name))

    def loads_at(self, bus: str) -> list[LoadRow]:
        """Once all loads have been entered."""
        if not self._loads_by_bus:
            for key, load in self.loads.items():
                self._loads_by_bus.setdefault(key[0], []).append(load)
        return self._loads_by_bus.get(bus, [])

    def enter(self, table: dict[Key, Any], key: Key, row: Any) -> None:
        if key in table:
            raise InputError(f'"{row.name}" has the buses and the id of the record at {table[key].place}')
        table[key] = row

    def add_shunt(self, section: str, key: Key, shunt: ShuntRow) -> None:
        self.shunts[section, *key] = shunt
        self.case.shunts.append(shunt)
