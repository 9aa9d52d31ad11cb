"""What both kernels of a time series share: the profile's cells, and the check of the loads' voltages."""

from typing import Any, NamedTuple

import numpy as np

from pfcore.arrays import FloatArray, IntArray
from pfcore.equations.records import Records
from pfcore.equations.terminals import across
from pfcore.kernels.jit import inlined
from pfcore.kernels.lanes import abs2, choose, get
from pfcore.model.profile import CompiledProfile


class Table(NamedTuple):
    """A profile's cells as one array. Factor f is the product of the columns `columns[f]`, up to the first -1."""

    cells: FloatArray
    row_stride: int
    column_stride: int
    columns: IntArray


def as_table(compiled_profile: CompiledProfile) -> Table:
    table = compiled_profile.table if compiled_profile.table.flags.forc else np.asfortranarray(compiled_profile.table)
    row_stride, column_stride = (1, len(table)) if table.flags.f_contiguous else (table.shape[1], 1)
    return Table(table.ravel("K"), row_stride, column_stride, compiled_profile.factors)


@inlined
def side_of_band(law: Any, u2: Any) -> Any:
    """For a squared per-unit voltage: -1 below the band, 0 inside and 1 above."""
    return choose(u2 > law.v_max * law.v_max, 1.0, choose(u2 > law.v_min * law.v_min, 0.0, -1.0))


@inlined
def load_voltages(legs: Records, laws: Records, x: Any) -> Any:
    """The legs' lowest and highest squared per-unit voltage, and how many are outside their band.

    Last comes a number that is above 0 if any has left the side of its band that it is held on.
    """
    outside = crossed = abs2(get(x, 0))  # Earth gives a zero of the right type, for one step or for lanes.
    lowest = highest = outside + 1.0
    for leg in legs:
        u2, used = abs2(across(x, leg.from_node, leg.to_node)) * leg.per_v2, laws[leg.law_number]
        lowest, highest = choose(u2 > lowest, lowest, u2), choose(u2 > highest, u2, highest)
        if used.has_band:
            side = side_of_band(laws[used.own_number], u2)
            outside += side * side
            if used.is_held:
                crossed += (side - used.side) * (side - used.side)
    return lowest, highest, outside, crossed
