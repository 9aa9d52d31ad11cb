"""The layouts of the data that kernels take. Index fields hold unknowns unless their names say otherwise."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pfcore.arrays import ComplexArray, FloatArray, IntArray

Index = np.uint32
IndexArray = NDArray[np.uint32]
Records = NDArray[Any]


def _layout(indices: str, numbers: str, *others: tuple[Any, ...]) -> np.dtype[Any]:
    fields = [(name, np.float64) for name in numbers.split()] + [(name, Index) for name in indices.split()]
    return np.dtype([*fields, *others], align=True)


# A branch senses the voltage from `from_node` to `to_node`. Its current is added to equation `leaves`
# and taken from `enters`.
BRANCH = _layout("from_node to_node leaves enters law_number p_setting q_setting regulator_number", "per_v2 share")
# A law that `is_held` carries one `side` of the law `own_number` on past the edges of its band.
LAW = _layout(
    "is_constant_power has_exponent has_band own_number is_held",
    "p_exponent q_exponent p_impedance p_current p_power q_impedance q_current q_power "
    "v_min v_max v_low below p_at_min q_at_min p_at_max q_at_max cutoff side",
)
MACHINE = _layout(
    "to_node emf p_setting q_setting regulator_number", "", ("from_node", Index, 3), ("current", Index, 3)
)
MOTOR = _layout("slip p_setting at_shaft", "rs xs rr xr xm", ("nodes", Index, 3))
# Delivers `offset_var + span_var * output.real`. Where an output is shared, the one that `leads` writes its equation.
REGULATOR = _layout(
    "output v_setting holds_mean leads is_held",
    "per_v offset_var span_var held_at",
    ("from_node", Index, 3),
    ("to_node", Index, 3),
)
DRIVE = _layout("row setting", "", ("coefficient", np.complex128))

NO_REGULATOR = np.iinfo(Index).max
UNKNOWN_FIELDS = ("from_node", "to_node", "leaves", "enters", "emf", "current", "slip", "nodes", "output", "row")


class Devices(NamedTuple):
    """Everything in the equations but the constant matrix."""

    branches: Records
    laws: Records
    machines: Records
    motors: Records
    regulators: Records
    drives: Records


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
    gain: FloatArray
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


def records(layout: np.dtype[Any], count: int, **fields: Any) -> Records:
    table = np.zeros(count, layout)
    for name, values in fields.items():
        table[name] = values
    return table
