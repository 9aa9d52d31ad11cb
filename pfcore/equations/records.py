"""The forms of the data that kernels take."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pfcore.arrays import ComplexArray, FloatArray, IntArray

Index = np.uint32
IndexArray = NDArray[np.uint32]
Records = NDArray[Any]


NO_VOLTAGE_CONTROL = NO_INVERTER = np.iinfo(Index).max
FLAG = (False, True)
BY_REAL, BY_IMAGINARY = 0, 1
"""The two columns of a 2 x 2 real block: the response to a unit real part, and to a unit imaginary part."""


@dataclass(frozen=True)
class Layout:
    """The fields of one device's record, by what they are. The test of the Jacobian varies every one of them."""

    unknowns: Mapping[str, int] = field(default_factory=dict)
    """Numbers of unknowns, with how many each field holds."""
    inputs: tuple[str, ...] = ()
    """Numbers of inputs, which a profile can change."""
    rows: Mapping[str, str] = field(default_factory=dict)
    """Numbers of rows, with the table of `Devices` that they are in."""
    spans: Mapping[str, str] = field(default_factory=dict)
    """Runs of rows, likewise. A span "s" is the fields `s_first` and `s_end`, which is one past its last row."""
    parameters: tuple[str, ...] = ()
    """Real constants."""
    phasors: tuple[str, ...] = ()
    """Complex constants."""
    modes: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """Fields that choose between equations, with all their values."""
    shortcuts: Mapping[str, Callable[[Records], Any]] = field(default_factory=dict)
    """Flags that only save work, with how each follows from the other fields."""

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        fields: list[tuple[Any, ...]] = [(name, np.complex128) for name in self.phasors]
        fields += [(name, np.float64) for name in self.parameters]
        fields += [(name, Index) if count == 1 else (name, Index, count) for name, count in self.unknowns.items()]
        fields += [(name, Index) for name in (*self.inputs, *self.rows, *self.modes, *self.shortcuts)]
        fields += [(f"{name}_{end}", Index) for name in self.spans for end in ("first", "end")]
        return np.dtype(fields, align=True)

    def table(self, count: int, **columns: Any) -> Records:
        """`count` records. A field that is not given is zero."""
        table = np.zeros(count, self.dtype)
        for name, values in columns.items():
            table[name] = values
        for name, derive in self.shortcuts.items():
            table[name] = derive(table)
        return table


class Devices(NamedTuple):
    """Everything in the equations but the constant matrix. `devices.DEVICES` has the layout of each table."""

    legs: Records
    laws: Records
    machines: Records
    motors: Records
    voltage_controls: Records
    source_terms: Records
    inverters: Records
    sensors: Records
    segments: Records
    statcoms: Records
    bulk_loads: Records


class ScaledInputs(NamedTuple):
    """Setting i is `base[i] * factors[factor_of[i]]`. The factors are numbers or lanes."""

    base: FloatArray
    factor_of: IndexArray
    factors: FloatArray


class FlatPrimitives(NamedTuple):
    """Linear blocks, end to end. Block b has the ports from `start[b]`, and its matrix by rows from `entry[b]`."""

    start: IntArray
    entry: IntArray
    from_node: IndexArray
    to_node: IndexArray
    ratio: FloatArray
    matrix: ComplexArray


class Rows(NamedTuple):
    """A sparse matrix by rows. Values are complex[entries], or 2 x 2 real blocks.

    Blocks are complex[entries, 2]: the response to a unit real part, and to a unit imaginary part.
    """

    start: IndexArray
    column: IndexArray
    value: ComplexArray


class Entries(NamedTuple):
    """2 x 2 blocks in any order; those at one place add up. `count[0]` are filled."""

    row: IndexArray
    column: IndexArray
    value: ComplexArray
    count: IntArray  # type: ignore[assignment]


class Factors(NamedTuple):
    """The matrix is (pivots + lower) (1 + upper), in the order of elimination."""

    lower: Rows
    upper: Rows
    inverse_pivot: ComplexArray
