"""The elements of one kind as columns, and what their stamps work with."""

import itertools
from collections.abc import Callable, Sequence
from operator import attrgetter, eq, itemgetter
from typing import Any, Generic, TypeVar

import numpy as np

from pfcore.arrays import BoolArray, FloatArray, IntArray, distinct
from pfcore.compile.builder import ModelBuilder
from pfcore.elements.line_library import LineLibrary
from pfcore.record import Record

R = TypeVar("R", bound=Record)


class Group(Generic[R]):
    """The records of one kind, read a field at a time: a NumPy call for each would cost more than the whole solve."""

    def __init__(
        self,
        records: Sequence[R],
        element_indices: IntArray,
        bus_number: Callable[[str], int],
        buses: dict[str, IntArray] | None = None,
    ) -> None:
        """`buses` holds any results of `buses` that are known already."""
        self.records = records
        self.element_indices = element_indices
        self.bus_number = bus_number
        self._fields = list(map(vars, records))
        # A field that no record was given has its default throughout, and need not be read.
        self._given: set[str] = set().union(*map(attrgetter("__pydantic_fields_set__"), records))
        self._buses = dict(buses or {})

    def __len__(self) -> int:
        return len(self.records)

    def subset(self, chosen: BoolArray) -> "Group[R]":
        if chosen.all():
            return self
        return Group(list(itertools.compress(self.records, chosen)), self.element_indices[chosen], self.bus_number)

    def is_given(self, field: str) -> bool:
        """If not, every record has the default."""
        return field in self._given

    def values(self, field: str) -> list[Any]:
        if field not in self._given:
            return [self._fields[0][field]] * len(self)
        return list(map(itemgetter(field), self._fields))

    def numbers(self, field: str, default: FloatArray | float = np.nan) -> FloatArray:
        """The field as an array, with `default` in place of None."""
        values = self.values(field)
        numbers = np.array(values, float) if field in self._given else np.full(len(self), values[0], float)
        return np.where(np.isnan(numbers), default, numbers)

    def buses(self, field: str = "bus") -> IntArray:
        if field not in self._buses:
            names = map(itemgetter(field), self._fields)
            self._buses[field] = np.fromiter(map(self.bus_number, names), np.int64, len(self))
        return self._buses[field]

    def unique_by(self, *fields: str) -> tuple[list[R], IntArray]:
        """One record for each combination of these fields' values, and every record's combination."""
        key = itemgetter(*self._given.intersection(fields) or fields[:1])
        # Comparing is quicker than hashing, and a generated network has one style throughout.
        if all(map(eq, map(key, self._fields), itertools.repeat(key(self._fields[0])))):
            return [self.records[0]], np.zeros(len(self), np.int64)
        firsts, style_of = distinct(map(key, self._fields), len(self))
        return [self.records[first] for first in firsts], style_of

    def per_leg(self, field: str, counts: IntArray) -> FloatArray:
        """The field for each leg: one number is shared equally, and None counts as 0."""
        if field not in self._given and self._fields[0][field] is None:
            return np.zeros(counts.sum())
        values = self.values(field)
        kinds = set(map(type, values))
        if tuple not in kinds:
            return np.repeat(np.nan_to_num(np.array(values, float)) / counts, counts)
        if len(kinds) > 1:
            each = zip(values, counts.tolist(), strict=True)
            values = [value if type(value) is tuple else ((value or 0.0) / count,) * count for value, count in each]
        return np.fromiter(itertools.chain.from_iterable(values), float, int(counts.sum()))


class StampContext:
    """What a stamp works with."""

    def __init__(self, builder: ModelBuilder, library: LineLibrary, banks_in_profile: Sequence[int] = ()) -> None:
        self.builder = builder
        self.library = library
        self.banks_in_profile = banks_in_profile
        """The indices of the capacitors and reactors whose size a profile sets."""
