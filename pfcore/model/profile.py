"""A profile as arrays: each step's inputs, and which elements are in service."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pfcore.arrays import BoolArray, FloatArray, IntArray

NO_COLUMN = -1

_SAMPLE_STEPS = 64

_MANY_FACTORS = 1000

_GOLDEN = (1 + 5**0.5) / 2

# A short profile would not repay a sorted copy, and a wide one would take too much memory.
_MIN_STEPS_SORTED, _MAX_CELLS_SORTED = 8000, 4_000_000


@dataclass(frozen=True, eq=False)
class CompiledProfile:
    """At each step, setting i is `base[i]` times the columns `factors[factor_of[i]]` of `table`, up to the first -1."""

    table: FloatArray
    base: FloatArray
    factor_of: IntArray
    factors: IntArray
    patterns: BoolArray
    """The distinct rows of which elements are in service."""
    pattern_of: IntArray
    warnings: tuple[str, ...] = ()
    _intact: "CompiledProfile | None" = field(default=None, init=False)
    """For an outage, the profile that it was made from. That does once what all its outages need."""

    def settings(self, steps: IntArray, which: IntArray | slice = slice(None)) -> FloatArray:
        """A row for each of these steps."""
        used, place = np.unique(self.factor_of[which], return_inverse=True)
        return self.base[which] * self.factor_values(steps, self.factors[used])[:, place]

    def with_inputs(self, inputs: Sequence[tuple[IntArray, FloatArray]]) -> "CompiledProfile":
        """With each of these sets of inputs given one value at each step, whatever multiplied it before."""
        base, factor_of = self.base.copy(), self.factor_of.copy()
        factors = np.full((len(inputs), self.factors.shape[1]), NO_COLUMN)
        factors[:, 0] = self.table.shape[1] + np.arange(len(inputs))
        for number, (which, _) in enumerate(inputs, len(self.factors)):
            base[which], factor_of[which] = 1.0, number
        table = np.column_stack([self.table, *(values for _, values in inputs)])
        return replace(self, table=table, base=base, factor_of=factor_of, factors=np.vstack([self.factors, factors]))

    def with_only(self, in_service: BoolArray) -> "CompiledProfile":
        """With the other elements out at every step."""
        outage = replace(self, patterns=self.patterns & in_service)
        object.__setattr__(outage, "_intact", self._intact or self)
        return outage

    def lightest_first(self) -> "tuple[CompiledProfile, IntArray] | None":
        """The same steps in order of `demand`, and the position that each had. None where sorting would not pay.

        It pays for an outage through a long profile that switches nothing: one sorted table serves every outage.
        """
        fits = len(self.table) >= _MIN_STEPS_SORTED and self.table.size <= _MAX_CELLS_SORTED
        if self._intact is None or len(self.patterns) > 1 or not fits:
            return None
        table, positions = self._intact._sorted_table
        return replace(self, table=table), positions

    @cached_property
    def _sorted_table(self) -> tuple[FloatArray, IntArray]:
        positions = np.argsort(self._demand, kind="stable")
        return self.table.T.take(positions, axis=1).T, positions

    def typical_settings(self, steps: IntArray) -> FloatArray:
        """Near the mean of these steps' settings."""
        count = _SAMPLE_STEPS if len(self.factors) < _MANY_FACTORS else _SAMPLE_STEPS // 4
        if len(steps) > count:
            # By the golden ratio, since an even spacing could fall in step with the days.
            steps = steps[np.sort(np.arange(count) * _GOLDEN % 1 * len(steps)).astype(np.int64)]
        return self.base * self.factor_values(steps, self.factors).mean(axis=0)[self.factor_of]

    def demand(self, steps: IntArray) -> FloatArray:
        """A rough measure by which to sort steps into like and unlike."""
        return (self._intact or self)._demand[steps]

    @cached_property
    def _demand(self) -> FloatArray:
        weights = np.bincount(self.factor_of, self.base, len(self.factors)).astype(float)
        # Most factors are one column, and those need only a product of the table and a vector.
        is_plain = (self.factors[:, 0] != NO_COLUMN) & (self.factors[:, 1:] == NO_COLUMN).all(axis=1)
        by_column = np.bincount(self.factors[is_plain, 0], weights[is_plain], self.table.shape[1]).astype(float)
        demand = self.table @ by_column
        for columns, weight in zip(self.factors[~is_plain], weights[~is_plain], strict=True):
            demand += weight * self.table[:, columns[columns != NO_COLUMN]].prod(axis=1)
        return demand

    def factor_values(self, steps: IntArray, factors: IntArray) -> FloatArray:
        rows, values = self.table[steps], np.ones((len(steps), len(factors)))
        for columns in factors.T:
            if len(at := np.flatnonzero(columns != NO_COLUMN)):
                values[:, at] *= rows[:, columns[at]]
        return values
