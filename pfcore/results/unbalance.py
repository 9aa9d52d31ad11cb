"""The VUF of buses. It has a kernel, since every verdict needs it at each step of each outage."""

import math
from typing import NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.equations.terminals import sequence_voltages
from pfcore.kernels.jit import kernel
from pfcore.kernels.lanes import abs2, choose

# So many voltages are taken at a time, since those that are part of a wider array must be copied.
_VALUES_PER_CHUNK = 1_000_000


class Unbalance(NamedTuple):
    vuf_pct: FloatArray
    """100 |V2| / |V1|, step by bus. Each bus's steps lie together, since statistics are taken along them."""
    lowest_v1_v: FloatArray
    """By bus. NaN for one that never has three live phases."""


def unbalance_of(voltages: ComplexArray, phases: IntArray, has_phases: BoolArray, row_of_step: IntArray) -> Unbalance:
    """`voltages` is step by node, and `phases` has each bus's three columns in it.

    The VUF is NaN at a bus where the step's row of `has_phases` is False. A neutral's voltage is common to the phases,
    and so changes neither V1 nor V2.
    """
    vuf_pct2, lowest_v1_squared = np.empty((len(phases), len(voltages))), np.full(len(phases), np.inf)
    shared = [np.ascontiguousarray(each) for each in (phases, has_phases, row_of_step)]
    size = 1 + _VALUES_PER_CHUNK // max(1, voltages.shape[1])
    for first in range(0, len(voltages), size):
        _squares(np.ascontiguousarray(voltages[first : first + size]), first, *shared, vuf_pct2, lowest_v1_squared)
    # NumPy takes several roots at once.
    np.sqrt(vuf_pct2, out=vuf_pct2)
    return Unbalance(vuf_pct2.T, np.sqrt(np.where(lowest_v1_squared < np.inf, lowest_v1_squared, np.nan)))


@kernel
def _squares(
    voltages: ComplexArray,
    first: int,
    phases: IntArray,
    has_phases: BoolArray,
    row_of_step: IntArray,
    vuf_pct2: FloatArray,
    lowest_v1_squared: FloatArray,
) -> None:
    for step in range(first, first + len(voltages)):
        of_step, has_them = voltages[step - first], has_phases[row_of_step[step]]
        for bus in range(len(phases)):
            v1_squared = v2_squared = math.nan
            if has_them[bus]:
                v1, v2 = sequence_voltages(of_step, phases[bus])
                v1_squared, v2_squared = abs2(v1), abs2(v2)
            vuf_pct2[bus, step] = 100.0**2 * v2_squared / v1_squared if v1_squared > 0 else math.nan
            lowest = lowest_v1_squared[bus]
            lowest_v1_squared[bus] = choose(lowest > v1_squared, v1_squared, lowest)
