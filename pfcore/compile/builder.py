"""Collects primitives, a whole kind of element at a time."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.model.impedances import STIFF_PU, inverses, stiff_matrix
from pfcore.model.primitives import (
    EARTH,
    MOST_NODE_NUMBER,
    Blocks,
    Branches,
    Circuit,
    Law,
    Machines,
    Motors,
    Quantity,
    Regulators,
    Role,
    Settings,
    Tie,
    Unknown,
    Unknowns,
)

Table = TypeVar("Table", Branches, Machines, Motors, Regulators, Settings, Unknowns)

_NO_INTEGERS, _NO_TRIPLES = np.zeros(0, np.int64), np.zeros((0, 3), np.int64)
_NO_NUMBERS, _NO_FLAGS = np.zeros(0), np.zeros(0, bool)
_EMPTY: dict[type, tuple[Any, ...]] = {
    Branches: (*[_NO_INTEGERS] * 3, _NO_NUMBERS, *[_NO_INTEGERS] * 4, _NO_NUMBERS),
    Machines: (_NO_INTEGERS, _NO_TRIPLES, _NO_INTEGERS, _NO_TRIPLES, *[_NO_INTEGERS] * 4),
    Motors: (_NO_INTEGERS, _NO_TRIPLES, _NO_INTEGERS, np.zeros((0, 5)), _NO_FLAGS, _NO_INTEGERS, _NO_NUMBERS),
    Regulators: (
        _NO_INTEGERS,
        *[_NO_TRIPLES] * 2,
        _NO_FLAGS,
        _NO_NUMBERS,
        _NO_INTEGERS,
        *[_NO_NUMBERS] * 2,
        _NO_INTEGERS,
    ),
    Settings: (_NO_NUMBERS, _NO_INTEGERS, _NO_INTEGERS),
    Unknowns: (_NO_INTEGERS,) * 5,
}
_UNKNOWN_FIELDS = {"plus", "minus", "current", "emf", "nodes", "slip", "output"}


class CircuitBuilder:
    """Hands out unknowns and settings, and gathers what elements make of them. Unknowns are renumbered at the end."""

    def __init__(self, bus_kv: FloatArray, level_kv: FloatArray) -> None:
        self.bus_kv = bus_kv
        self.level_kv = level_kv
        self.doubts: list[str] = []
        self._tables: dict[type, list[Any]] = defaultdict(list)
        self._rows: dict[type, int] = defaultdict(int)
        self._blocks: list[Blocks] = []
        self._laws: dict[Law, int] = {}
        self._sites = len(bus_kv)
        self._first_of_number = np.zeros(MOST_NODE_NUMBER + 1, np.int64)
        self.add(Unknowns, 1, Unknown.NODE, 0, 0, 0, 0)

    def add(self, table: type[Table], count: int, *columns: ArrayLike) -> IntArray:
        """Append `count` rows to a table and return their numbers. A single value stands for a whole column."""
        first = self._rows[table]
        self._rows[table] += count
        self._tables[table].append([c if isinstance(c, np.ndarray) else np.full(count, c) for c in columns])
        return np.arange(first, first + count)

    def nodes(self, buses: IntArray, numbers: IntArray) -> IntArray:
        """The unknowns of these nodes; the two arrays are broadcast together."""
        for number in np.flatnonzero(np.bincount(numbers.ravel())):
            if number != EARTH and not self._first_of_number[number]:
                every = np.arange(len(self.bus_kv))
                self._first_of_number[number] = self.add(
                    Unknowns, len(every), Unknown.NODE, every, number, every, every
                )[0]
        return np.where(numbers == EARTH, EARTH, self._first_of_number[numbers] + buses)

    def add_open(self, plus: IntArray, minus: IntArray, owners: IntArray) -> None:
        """Open connections. They carry nothing, but their nodes are listed while their owners are in service."""
        ends, nothing = (plus.reshape(-1, 1), minus.reshape(-1, 1)), np.zeros((plus.size, 1, 1), complex)
        self.add_blocks(Role.OPEN, *ends, nothing, tie=Tie.NONE, owner=owners.reshape(-1, 1), gain=0.0)

    def private(self, kind: Unknown, buses: IntArray, each: int = 1) -> IntArray:
        """New unknowns, `each` for every bus listed."""
        at = np.repeat(buses, each)
        return self.add(Unknowns, len(at), kind, at, 0, at, at).reshape(-1, each)

    def joints(self, buses: IntArray, each: int) -> IntArray:
        """`each` new nodes at a new site for every bus listed, at that bus's voltage level."""
        sites = np.repeat(np.arange(self._sites, self._sites + len(buses)), each)
        self._sites += len(buses)
        return self.add(Unknowns, len(sites), Unknown.NODE, np.repeat(buses, each), 0, sites, sites).reshape(-1, each)

    def settings(self, quantity: Quantity, owners: IntArray, values: ArrayLike) -> IntArray:
        return self.add(Settings, len(owners), values, owners, quantity)

    def law(self, law: Law) -> int:
        return self._laws.setdefault(law, len(self._laws))

    def add_blocks(
        self,
        role: Role,
        plus: IntArray,
        minus: ArrayLike,
        matrix: ComplexArray,
        *,
        tie: ArrayLike = Tie.FIRM,
        **labels: Any,
    ) -> None:
        """`labels` are the other fields of `Blocks`; those that are k x m may be anything that broadcasts to it."""
        if not len(plus):
            return
        per_port = {"minus": minus, "part": 0, "conductor": np.arange(plus.shape[1]), "end": 0, "gain": 1.0}
        per_port |= {name: labels.pop(name) for name in ("owner", *per_port) if name in labels}
        spread = {name: _spread(value, plus.shape) for name, value in per_port.items()}
        self._blocks.append(Blocks(role, plus, matrix=matrix, tie=_spread(tie, len(plus)), **spread, **labels))

    def add_impedances(
        self,
        role: Role,
        buses: IntArray,
        plus: IntArray,
        minus: IntArray,
        z_ohm: ComplexArray,
        *,
        pick: IntArray | None = None,
        times: FloatArray | None = None,
        **labels: ArrayLike,
    ) -> None:
        """Series impedances, zero too. Block i is `times[i] * z_ohm[pick[i]]`, at the level of `buses[i]`."""
        if not len(plus):
            return
        pick = np.arange(len(plus)) if pick is None else pick
        times = np.ones(len(plus)) if times is None else times
        y, regular = inverses(z_ohm)
        largest = np.where(regular, np.abs(y).max(axis=(1, 2)), np.inf)
        stiff = largest[pick] * STIFF_PU * self.level_kv[buses] ** 2 > times
        if stiff.any():
            spread = {name: _spread(value, plus.shape) for name, value in labels.items()}
            z = z_ohm[pick[stiff]] * times[stiff, None, None]
            self.add_stiff(role, buses[stiff], plus[stiff], minus[stiff], z, **{k: v[stiff] for k, v in spread.items()})
            plus, minus, pick, times = plus[~stiff], minus[~stiff], pick[~stiff], times[~stiff]
            labels = {name: value[~stiff] for name, value in spread.items()}
        matrix = y[pick]
        matrix *= (1 / times)[:, None, None]
        self.add_blocks(role, plus, minus, matrix, **labels)

    def add_stiff(
        self,
        role: Role,
        buses: IntArray,
        plus: IntArray,
        minus: IntArray,
        z_ohm: ComplexArray,
        emf: tuple[ComplexArray, IntArray] | None = None,
        **labels: ArrayLike,
    ) -> None:
        """Impedances whose currents are unknowns. `emf` is k x m x d volts for each unit of k x d settings."""
        size = plus.shape[1]
        sites = self._whole(Unknowns).site
        near, far = sites[np.where(plus == EARTH, minus, plus)], sites[np.where(minus == EARTH, plus, minus)]
        currents = self.add(
            Unknowns, plus.size, Unknown.SERIES_CURRENT, np.repeat(buses, size), 0, near.ravel(), far.ravel()
        )
        labels = {"conductor": np.arange(size), **labels}
        twice: dict[str, Any] = {name: np.tile(_spread(value, plus.shape), 2) for name, value in labels.items()}
        if emf is not None:
            twice |= {"drive": np.concatenate([np.zeros_like(emf[0]), -emf[0]], axis=1), "drive_setting": emf[1]}
        ports = np.hstack([plus, currents.reshape(plus.shape)]), np.hstack([minus, np.zeros_like(plus)])
        self.add_blocks(role, *ports, stiff_matrix(z_ohm, self.level_kv[buses]), stiff_ohm=z_ohm, **twice)

    def finish(self, **fields: Any) -> Circuit:
        """The circuit, with the nodes of buses first, by bus and number. `fields` are those not gathered here."""
        unknowns = self._whole(Unknowns)
        devices = self._whole(Branches), self._whole(Machines), self._whole(Motors), self._whole(Regulators)
        used = unknowns.number == 0
        for primitives in (*self._blocks, *devices):
            for name in ("plus", "minus", "nodes"):
                used[getattr(primitives, name, _NO_INTEGERS)] = True
        firsts = self._first_of_number[self._first_of_number > 0]
        of_buses = (np.arange(len(self.bus_kv))[:, None] + firsts).ravel()
        old = np.concatenate([[EARTH], of_buses[used[of_buses]], np.flatnonzero(unknowns.number == 0)[1:]])
        new = np.zeros(len(used), np.int64)
        new[old] = np.arange(len(old))
        branches, machines, motors, regulators = (_renumbered(table, new.take) for table in devices)
        return Circuit(
            bus_kv=self.bus_kv,
            level_kv=self.level_kv,
            unknowns=Unknowns(*(column[old] for column in unknowns)),
            blocks=tuple(dataclasses.replace(b, plus=new[b.plus], minus=new[b.minus]) for b in self._blocks),
            laws=tuple(self._laws),
            branches=branches,
            machines=machines,
            motors=motors,
            regulators=regulators,
            settings=self._whole(Settings),
            doubts=tuple(self.doubts),
            **fields,
        )

    def _whole(self, table: type[Table]) -> Table:
        pieces = self._tables[table]
        if not pieces:
            return table(*_EMPTY[table])
        columns = zip(_EMPTY[table], zip(*pieces, strict=True), strict=True)
        pieces[:] = [[np.concatenate(parts, dtype=empty.dtype) for empty, parts in columns]]
        return table(*pieces[0])


def _spread(value: ArrayLike, shape: int | tuple[int, ...]) -> Any:
    return np.broadcast_to(value, shape)


def _renumbered(table: Any, new: Callable[[IntArray], IntArray]) -> Any:
    return table._replace(**{name: new(getattr(table, name)) for name in _UNKNOWN_FIELDS & set(table._fields)})
