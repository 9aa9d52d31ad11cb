"""Collects primitives, a whole kind of element at a time."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.errors import InputError
from pfcore.model.impedances import LOW_IMPEDANCE_PU, inverses, mna_matrix
from pfcore.model.labels import ElementLabels
from pfcore.model.primitives import (
    EARTH,
    MAX_NODE_NUMBER,
    DeviceColumns,
    DeviceTable,
    Injections,
    Inputs,
    LoadModel,
    Machines,
    Model,
    Motors,
    NullSpace,
    PrimitiveY,
    Quantity,
    Role,
    Unknown,
    Unknowns,
    VoltageControls,
)

Table = TypeVar("Table", Injections, Machines, Motors, VoltageControls, Inputs, Unknowns)

_NO_INTEGERS, _NO_TRIPLES = np.zeros(0, np.int64), np.zeros((0, 3), np.int64)
_NO_NUMBERS, _NO_FLAGS = np.zeros(0), np.zeros(0, bool)
# The columns that are not plain integers, as they are in a table without rows.
_OTHER_COLUMNS: dict[type, dict[str, Any]] = {
    Injections: {"rated_v": _NO_NUMBERS, "share": _NO_NUMBERS},
    Machines: {"from_node": _NO_TRIPLES, "current": _NO_TRIPLES},
    Motors: {"nodes": _NO_TRIPLES, "ohms": np.zeros((0, 5)), "at_shaft": _NO_FLAGS, "peak_slip": _NO_NUMBERS},
    VoltageControls: {
        "from_node": _NO_TRIPLES,
        "to_node": _NO_TRIPLES,
        "holds_mean": _NO_FLAGS,
        "rated_v": _NO_NUMBERS,
        "q_min_var": _NO_NUMBERS,
        "q_max_var": _NO_NUMBERS,
        "nodes": _NO_TRIPLES,
        "slope_pu_per_var": _NO_NUMBERS,
        "is_susceptance": _NO_FLAGS,
    },
    Inputs: {"value": _NO_NUMBERS},
    Unknowns: {},
}
_UNKNOWN_FIELDS = {"from_node", "to_node", "current", "emf", "nodes", "slip", "output"}


class ModelBuilder:
    """Hands out unknowns and settings, and gathers what elements make of them. Unknowns are renumbered at the end."""

    def __init__(self, bus_kv: FloatArray, level_kv: FloatArray) -> None:
        self.bus_kv = bus_kv
        self.level_kv = level_kv
        self.warnings: list[str] = []
        self._tables: dict[type, list[Any]] = defaultdict(list)
        self._rows: dict[type, int] = defaultdict(int)
        self._devices: dict[str, list[DeviceTable]] = defaultdict(list)
        self._blocks: list[PrimitiveY] = []
        self._laws: dict[LoadModel, int] = {}
        self._sites = len(bus_kv)
        self._first_of_number = np.zeros(MAX_NODE_NUMBER + 1, np.int64)
        self.add(Unknowns, 1, kind=Unknown.NODE, bus=0, number=0, elimination_group=0, other_group=0)

    def add(self, table: type[Table], count: int, **columns: ArrayLike) -> IntArray:
        """Append `count` rows to a table and return their numbers. A single value stands for a whole column."""
        first = self._rows[table]
        self._rows[table] += count
        given = table(**columns)  # type: ignore[arg-type]
        self._tables[table].append([c if isinstance(c, np.ndarray) else np.full(count, c) for c in given])
        return np.arange(first, first + count)

    def add_devices(self, name: str, element_indices: IntArray, unknowns: DeviceColumns, **others: Any) -> int:
        """Append records to the table `name` of `Model.devices`, and return the number of the first."""
        pieces = self._devices[name]
        first = sum(len(piece.element_index) for piece in pieces)
        spread = {field: _spread(values, len(element_indices)) for field, values in others.items()}
        pieces.append(DeviceTable(element_indices, unknowns, spread))
        return first

    def nodes(self, buses: IntArray, numbers: IntArray) -> IntArray:
        """The unknowns of these nodes; the two arrays are broadcast together."""
        for number in np.flatnonzero(np.bincount(numbers.ravel())):
            if number != EARTH and not self._first_of_number[number]:
                every = np.arange(len(self.bus_kv))
                self._first_of_number[number] = self.add(
                    Unknowns,
                    len(every),
                    kind=Unknown.NODE,
                    bus=every,
                    number=number,
                    elimination_group=every,
                    other_group=every,
                )[0]
        nodes = self._first_of_number.take(numbers) + buses
        return nodes if numbers.all() else nodes * (numbers != EARTH)

    def add_open(self, from_node: IntArray, to_node: IntArray, element_indices: IntArray) -> None:
        """Open connections. They carry nothing, but their nodes are listed while their owners are in service."""
        ends, nothing = (from_node.reshape(-1, 1), to_node.reshape(-1, 1)), np.zeros((from_node.size, 1, 1), complex)
        self.add_blocks(
            Role.OPEN, *ends, nothing, null_space=NullSpace.ALL, element_index=element_indices.reshape(-1, 1), ratio=0.0
        )

    def private(self, kind: Unknown, buses: IntArray, each: int = 1) -> IntArray:
        """New unknowns, `each` for every bus listed."""
        at = np.repeat(buses, each)
        return self.add(Unknowns, len(at), kind=kind, bus=at, number=0, elimination_group=at, other_group=at).reshape(
            -1, each
        )

    def joints(self, buses: IntArray, each: int) -> IntArray:
        """`each` new nodes at a new site for every bus listed, at that bus's voltage level."""
        sites = np.repeat(np.arange(self._sites, self._sites + len(buses)), each)
        self._sites += len(buses)
        return self.add(
            Unknowns,
            len(sites),
            kind=Unknown.NODE,
            bus=np.repeat(buses, each),
            number=0,
            elimination_group=sites,
            other_group=sites,
        ).reshape(-1, each)

    def settings(self, quantity: Quantity, element_indices: IntArray, values: ArrayLike) -> IntArray:
        return self.add(Inputs, len(element_indices), value=values, element_index=element_indices, quantity=quantity)

    def law(self, law: LoadModel) -> int:
        return self._laws.setdefault(law, len(self._laws))

    def add_blocks(
        self,
        role: Role,
        from_node: IntArray,
        to_node: ArrayLike,
        matrix: ComplexArray,
        *,
        null_space: ArrayLike = NullSpace.NONE,
        **labels: Any,
    ) -> None:
        """`labels` are the other fields of `PrimitiveY`; those that are k x m may be anything that broadcasts to it."""
        if not len(from_node):
            return
        per_port = {
            "to_node": to_node,
            "section_or_winding": 0,
            "conductor": np.arange(from_node.shape[1]),
            "end": 0,
            "ratio": 1.0,
        }
        per_port |= {name: labels.pop(name) for name in ("element_index", *per_port) if name in labels}
        spread = {name: _spread(value, from_node.shape) for name, value in per_port.items()}
        self._blocks.append(
            PrimitiveY(
                role, from_node, matrix=matrix, null_space=_spread(null_space, len(from_node)), **spread, **labels
            )
        )

    def add_impedances(
        self,
        role: Role,
        buses: IntArray,
        from_node: IntArray,
        to_node: IntArray,
        z_ohm: ComplexArray,
        *,
        pick: IntArray | None = None,
        times: FloatArray | None = None,
        **labels: ArrayLike,
    ) -> None:
        """Series impedances, zero too. Block i is `times[i] * z_ohm[pick[i]]`, at the level of `buses[i]`."""
        if not len(from_node):
            return
        pick = np.arange(len(from_node)) if pick is None else pick
        times = np.ones(len(from_node)) if times is None else times
        y, regular = inverses(z_ohm)
        largest = np.where(regular, np.abs(y).max(axis=(1, 2)), np.inf)
        stiff = largest[pick] * LOW_IMPEDANCE_PU * self.level_kv[buses] ** 2 > times
        if stiff.any():
            spread = {name: _spread(value, from_node.shape) for name, value in labels.items()}
            z = z_ohm[pick[stiff]] * times[stiff, None, None]
            self.add_low_impedances(
                role, buses[stiff], from_node[stiff], to_node[stiff], z, **{k: v[stiff] for k, v in spread.items()}
            )
            from_node, to_node, pick, times = from_node[~stiff], to_node[~stiff], pick[~stiff], times[~stiff]
            labels = {name: value[~stiff] for name, value in spread.items()}
        matrix = y[pick]
        matrix *= (1 / times)[:, None, None]
        self.add_blocks(role, from_node, to_node, matrix, **labels)

    def add_low_impedances(
        self,
        role: Role,
        buses: IntArray,
        from_node: IntArray,
        to_node: IntArray,
        z_ohm: ComplexArray,
        emf: tuple[ComplexArray, IntArray] | None = None,
        **labels: ArrayLike,
    ) -> None:
        """Impedances whose currents are unknowns. `emf` is k x m x d volts for each unit of k x d settings."""
        size = from_node.shape[1]
        sites = self.table(Unknowns).elimination_group
        near, far = (
            sites[np.where(from_node == EARTH, to_node, from_node)],
            sites[np.where(to_node == EARTH, from_node, to_node)],
        )
        currents = self.add(
            Unknowns,
            from_node.size,
            kind=Unknown.SERIES_CURRENT,
            bus=np.repeat(buses, size),
            number=0,
            elimination_group=near.ravel(),
            other_group=far.ravel(),
        )
        labels = {"conductor": np.arange(size), **labels}
        twice: dict[str, Any] = {name: np.tile(_spread(value, from_node.shape), 2) for name, value in labels.items()}
        if emf is not None:
            twice |= {"source_term": np.concatenate([np.zeros_like(emf[0]), -emf[0]], axis=1), "source_input": emf[1]}
        ports = (
            np.hstack([from_node, currents.reshape(from_node.shape)]),
            np.hstack([to_node, np.zeros_like(from_node)]),
        )
        self.add_blocks(role, *ports, mna_matrix(z_ohm, self.level_kv[buses]), mna_ohm=z_ohm, **twice)

    def finish(self, **fields: Any) -> Model:
        """The model, with the nodes of buses first, by bus and number. `fields` are those not gathered here."""
        unknowns = self.table(Unknowns)
        devices = self.table(Injections), self.table(Machines), self.table(Motors), self.table(VoltageControls)
        used = unknowns.number == 0
        # A voltage control only senses its nodes, which does not make them exist.
        for primitives in (*self._blocks, *(table for table in devices if not isinstance(table, VoltageControls))):
            for name in ("from_node", "to_node", "nodes"):
                used[getattr(primitives, name, _NO_INTEGERS)] = True
        others = {name: _joined(pieces) for name, pieces in self._devices.items()}
        controls = self.table(VoltageControls)
        sensed = [(controls.element_index, controls.from_node)]
        sensed += [(table.element_index, column) for table in others.values() for column in table.unknowns.values()]
        if problems := list(_missing_nodes(sensed, used, unknowns, fields["labels"], fields["bus_names"])):
            raise InputError(problems)
        firsts = self._first_of_number[self._first_of_number > 0]
        of_buses = (np.arange(len(self.bus_kv))[:, None] + firsts).ravel()
        old = np.concatenate([[EARTH], of_buses[used[of_buses]], np.flatnonzero(unknowns.number == 0)[1:]])
        new = np.zeros(len(used), np.int64)
        new[old] = np.arange(len(old))
        legs, machines, motors, voltage_controls = (_renumbered(table, new.take) for table in devices)
        return Model(
            bus_kv=self.bus_kv,
            level_kv=self.level_kv,
            unknowns=Unknowns(*(column[old] for column in unknowns)),
            blocks=tuple(
                dataclasses.replace(b, from_node=new[b.from_node], to_node=new[b.to_node]) for b in self._blocks
            ),
            laws=tuple(self._laws),
            legs=legs,
            machines=machines,
            motors=motors,
            voltage_controls=voltage_controls,
            devices={
                name: table._replace(unknowns={field: new[column] for field, column in table.unknowns.items()})
                for name, table in others.items()
            },
            settings=self.table(Inputs),
            warnings=tuple(self.warnings),
            **fields,
        )

    def table(self, table: type[Table]) -> Table:
        """All the rows so far."""
        pieces = self._tables[table]
        empties = [_OTHER_COLUMNS[table].get(field, _NO_INTEGERS) for field in table._fields]
        if not pieces:
            return table(*empties)
        columns = zip(empties, zip(*pieces, strict=True), strict=True)
        pieces[:] = [[np.concatenate(parts, dtype=empty.dtype) for empty, parts in columns]]
        return table(*pieces[0])


def _spread(value: ArrayLike, shape: int | tuple[int, ...]) -> Any:
    return np.broadcast_to(value, shape)


def _joined(pieces: list[DeviceTable]) -> DeviceTable:
    def columns(parts: list[DeviceColumns]) -> DeviceColumns:
        return {field: np.concatenate([part[field] for part in parts]) for field in parts[0]}

    return DeviceTable(
        np.concatenate([piece.element_index for piece in pieces]),
        columns([piece.unknowns for piece in pieces]),
        columns([piece.others for piece in pieces]),
    )


def _missing_nodes(
    sensed: list[tuple[IntArray, IntArray]],
    used: BoolArray,
    unknowns: Unknowns,
    labels: ElementLabels,
    bus_names: list[str],
) -> Iterator[str]:
    """A node that nothing is connected to would read as dead. `sensed` pairs elements with rows of nodes."""
    for element_indices, nodes in sensed:
        for place in np.argwhere(~used[nodes]):
            element, node = element_indices[place[0]], nodes[tuple(place)]
            yield (
                f'{labels.kind(element)} "{labels.names[element]}": bus "{bus_names[unknowns.bus[node]]}" '
                f"has no node {unknowns.number[node]} for it to sense"
            )


def _renumbered(table: Any, new: Callable[[IntArray], IntArray]) -> Any:
    return table._replace(**{name: new(getattr(table, name)) for name in _UNKNOWN_FIELDS & set(table._fields)})
