"""The elements of one kind as columns, and what their stamps work with."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pfcore.arrays import BoolArray, FloatArray, IntArray, distinct_rows, starts_of
from pfcore.compile.builder import ModelBuilder
from pfcore.elements.kinds import ELEMENT_FIELDS
from pfcore.elements.line_library import LineLibrary
from pfcore.elements.transformer import Transformer
from pfcore.elements.winding import Winding
from pfcore.elements.wiring import WIRING_FIELDS
from pfcore.network import Network
from pfcore.network.names import BusNumbers
from pfcore.record import R
from pfcore.record_columns import RecordColumns


class Group(RecordColumns[R]):
    """The elements of one kind."""

    def __init__(
        self,
        records: Sequence[R],
        element_indices: IntArray,
        bus_number: Callable[[str], int],
        buses: dict[str, IntArray] | None = None,
    ) -> None:
        """`buses` holds any results of `buses` that are known already."""
        super().__init__(records)
        self.element_indices = element_indices
        self.bus_number = bus_number
        self._buses = dict(buses or {})

    def subset(self, chosen: BoolArray) -> "Group[R]":
        if chosen.all():
            return self
        return Group(list(itertools.compress(self.records, chosen)), self.element_indices[chosen], self.bus_number)

    def buses(self, field: str = "bus") -> IntArray:
        if field not in self._buses:
            self._buses[field] = np.fromiter(map(self.bus_number, self.values(field)), np.int64, len(self))
        return self._buses[field]

    def per_leg(self, field: str, counts: IntArray) -> FloatArray:
        """The field for each leg: one number is shared equally, and None counts as 0."""
        if not self.is_given(field) and getattr(self.records[0], field) is None:
            return np.zeros(counts.sum())
        values = self.values(field)
        kinds = set(map(type, values))
        if tuple not in kinds:
            return np.repeat(self.numbers(field, 0.0) / counts, counts)
        if len(kinds) > 1:
            each = zip(values, counts.tolist(), strict=True)
            values = [value if type(value) is tuple else ((value or 0.0) / count,) * count for value, count in each]
        return np.fromiter(itertools.chain.from_iterable(values), float, int(counts.sum()))


class TransformerGroup(Group[Transformer]):
    """With their windings, end to end. Those of one layout differ only in their buses, ratings, taps and shifts."""

    def __init__(
        self,
        records: Sequence[Transformer],
        element_indices: IntArray,
        bus_number: Callable[[str], int],
        buses: dict[str, IntArray] | None = None,
    ) -> None:
        super().__init__(records, element_indices, bus_number)
        each = self.values("windings")
        self.counts = np.fromiter(map(len, each), np.int64, len(each))
        self.first_winding = starts_of(self.counts)[:-1]
        self.unit_of = np.repeat(np.arange(len(each)), self.counts)
        """For each winding, its transformer. `position` is its place among that one's windings."""
        self.position = np.arange(len(self.unit_of)) - self.first_winding[self.unit_of]
        self.windings: Group[Winding] = Group(
            list(itertools.chain.from_iterable(each)), element_indices[self.unit_of], bus_number, buses
        )
        layouts = np.full((len(each), 1 + self.counts.max()), -1)
        layouts[:, -1] = self.unique_by("vector_group")[1]
        layouts[self.unit_of, self.position] = self.windings.unique_by(*WIRING_FIELDS, "coils", "clock")[1]
        self.layout_of = distinct_rows(layouts)[1]
        self.layouts = [records[k].wired_windings for k in np.unique(self.layout_of, return_index=True)[1]]
        """The windings of one transformer of each layout, with what its vector group says of them."""
        self.styles = list(itertools.chain.from_iterable(self.layouts))
        first_style = starts_of(np.array(list(map(len, self.layouts))))
        self.style_of = first_style[self.layout_of[self.unit_of]] + self.position
        """For each winding, the one of `styles` that is wired as it is."""


def element_groups(network: Network, buses: BusNumbers) -> dict[str, Group[Any]]:
    """By the network's field, for each kind that it has."""
    groups: dict[str, Group[Any]] = {}
    count = 0
    for field, kind in ELEMENT_FIELDS.items():
        if records := getattr(network, field):
            family = TransformerGroup if issubclass(kind, Transformer) else Group
            indices = np.arange(count, count + len(records))
            groups[field] = family(records, indices, buses.__getitem__, buses.columns.get(field))
            count += len(records)
    return groups


class StampContext:
    """What a stamp works with."""

    def __init__(self, builder: ModelBuilder, library: LineLibrary, banks_in_profile: Sequence[int] = ()) -> None:
        self.builder = builder
        self.library = library
        self.banks_in_profile = banks_in_profile
        """The indices of the capacitors and reactors whose size a profile sets."""
