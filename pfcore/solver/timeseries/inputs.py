"""What both kernels of a time series share: the profile's cells, and the check of the loads' voltages."""

from typing import Any, NamedTuple

import numpy as np

from pfcore.arrays import FloatArray, IntArray
from pfcore.equations.devices import renumbered
from pfcore.equations.records import Devices, Index, IndexArray, Records
from pfcore.equations.terminals import across
from pfcore.kernels.jit import inlined
from pfcore.kernels.lanes import abs2, choose, get, prefetch
from pfcore.model.profile import CompiledProfile

_FACTORS_AHEAD = 96


class Table(NamedTuple):
    """A profile's cells as one array. Factor f is the product of the columns `columns[f]`, up to the first -1."""

    cells: FloatArray
    row_stride: int
    column_stride: int
    columns: IntArray


class OrderedInputs:
    """A profile's inputs, numbered so that the legs go through memory from end to end in the order of their rows."""

    def __init__(self, compiled_profile: CompiledProfile, legs: Records, rank: IndexArray) -> None:
        self._rank = rank
        self.leg_order = np.argsort(rank[legs["leaves"]], kind="stable")
        # Each leg gets copies of its two inputs, after all the others.
        of_legs = np.column_stack([legs[field][self.leg_order] for field in ("p_setting", "q_setting")]).ravel()
        inputs = np.concatenate([np.arange(len(compiled_profile.base)), of_legs])
        self.base, factor_of = compiled_profile.base[inputs], compiled_profile.factor_of[inputs]
        last_use = np.zeros(len(compiled_profile.factors), np.int64)
        last_use[factor_of] = np.arange(len(inputs))
        factors = np.argsort(last_use, kind="stable")
        self.factor_of = np.argsort(factors).astype(Index)[factor_of]
        self.table = _as_table(compiled_profile.table, compiled_profile.factors[factors])

    def arranged(self, devices: Devices) -> Devices:
        """A copy that uses these inputs, and numbers the unknowns in the order of elimination."""
        devices = renumbered(devices._replace(legs=devices.legs.take(self.leg_order)), self._rank)
        first = np.arange(len(self.base) - 2 * len(devices.legs), len(self.base), 2)
        devices.legs["p_setting"], devices.legs["q_setting"] = first, first + 1
        return devices


def _as_table(table: FloatArray, columns: IntArray) -> Table:
    table = table if table.flags.forc else np.asfortranarray(table)
    row_stride, column_stride = (1, len(table)) if table.flags.f_contiguous else (table.shape[1], 1)
    return Table(table.ravel("K"), row_stride, column_stride, columns)


@inlined
def fetch_ahead(table: Table, factor: int, step: int, steps_at_once: int) -> None:
    """Ask for a cell that will soon be needed. The columns lie too far apart for the processor to foresee them.

    After the last factor come the first ones again, at the next steps.
    """
    later = factor + min(_FACTORS_AHEAD, len(table.columns))
    if later >= len(table.columns):
        later, step = later - len(table.columns), step + steps_at_once
    prefetch(table.cells, table.columns[later, 0] * table.column_stride + step * table.row_stride)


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
