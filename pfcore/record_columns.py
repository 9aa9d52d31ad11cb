"""Many records of one class, read a field at a time."""

import itertools
from collections.abc import Sequence
from operator import attrgetter, itemgetter
from typing import Any, Generic

import numpy as np

from pfcore.arrays import FloatArray, IntArray, distinct
from pfcore.record import R, Record


class RecordColumns(Generic[R]):
    """A step of Python or a NumPy call for each record would cost more than the whole solve."""

    def __init__(self, records: Sequence[R]) -> None:
        self.records = records
        self._fields = list(map(vars, records))
        # A field that no record was given has its default throughout, and need not be read.
        runs = itertools.groupby(map(attrgetter("__pydantic_fields_set__"), records))
        self._given: set[str] = set().union(*map(itemgetter(0), runs))

    def __len__(self) -> int:
        return len(self.records)

    def is_given(self, field: str) -> bool:
        """If not, every record has the default."""
        return field in self._given

    def values(self, field: str) -> list[Any]:
        if field not in self._given:
            return [self._fields[0][field]] * len(self)
        return list(map(itemgetter(field), self._fields))

    def numbers(self, field: str, default: FloatArray | float = np.nan) -> FloatArray:
        """The field as an array, with `default` in place of None."""
        if field in self._given:
            numbers = np.fromiter(map(itemgetter(field), self._fields), float, len(self))
        else:
            numbers = np.full(len(self), self._fields[0][field], float)
        return np.where(np.isnan(numbers), default, numbers)

    def unique_by(self, *fields: str) -> tuple[list[R], IntArray]:
        """One record for each combination of these fields' values, and every record's combination."""
        # Comparing is quicker than hashing, and most fields have one value throughout.
        columns = map(self._keys, self._given.intersection(fields))
        varying = [column for column in columns if column[-1] != column[0] or column.count(column[0]) < len(self)]
        if not varying:
            return [self.records[0]], np.zeros(len(self), np.int64)
        firsts, style_of = distinct(zip(*varying, strict=True), len(self))
        return [self.records[first] for first in firsts], style_of

    def _keys(self, field: str) -> list[Any]:
        """Its values. Records compare slowly, so each that is held many times is compared once, and given a number."""
        values = self.values(field)
        if not isinstance(values[0], Record):
            return values
        ids, numbers = list(map(id, values)), dict[Any, int]()
        each = dict(zip(ids, values, strict=True))
        return list(map({key: numbers.setdefault(value, len(numbers)) for key, value in each.items()}.__getitem__, ids))
