"""V1 and the VUF of buses. They have a kernel, since every verdict needs them at each step of each outage."""

import math

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.equations.terminals import sequence_voltages
from pfcore.kernels.jit import kernel
from pfcore.kernels.lanes import abs2

# So many voltages are taken at a time, since those that are part of a wider array must be copied.
_VALUES_PER_CHUNK = 1_000_000


def v1_pu_and_vuf_pct(
    voltages: ComplexArray, phases: IntArray, base_v: FloatArray, has_phases: BoolArray, row_of_step: IntArray
) -> tuple[FloatArray, FloatArray]:
    """|V1| / base and 100 |V2| / |V1|: two tables of step by bus, in which each bus's steps lie together.

    `voltages` is step by node, and `phases` has each bus's three columns in it. Both results are NaN at a bus where the
    step's row of `has_phases` is False. A neutral's voltage is common to the phases, and so changes neither.
    """
    v1_pu, vuf_pct = (np.empty((len(phases), len(voltages))) for _ in range(2))
    shared = [np.ascontiguousarray(each) for each in (phases, base_v**-2, has_phases, row_of_step)]
    size = 1 + _VALUES_PER_CHUNK // max(1, voltages.shape[1])
    for first in range(0, len(voltages), size):
        _squares(np.ascontiguousarray(voltages[first : first + size]), first, *shared, v1_pu, vuf_pct)
    # NumPy takes several roots at once.
    return np.sqrt(v1_pu, out=v1_pu).T, np.sqrt(vuf_pct, out=vuf_pct).T


@kernel
def _squares(
    voltages: ComplexArray,
    first: int,
    phases: IntArray,
    per_base2: FloatArray,
    has_phases: BoolArray,
    row_of_step: IntArray,
    v1_pu2: FloatArray,
    vuf_pct2: FloatArray,
) -> None:
    for step in range(first, first + len(voltages)):
        of_step, has_them = voltages[step - first], has_phases[row_of_step[step]]
        for bus in range(len(phases)):
            v1_squared = v2_squared = math.nan
            if has_them[bus]:
                v1, v2 = sequence_voltages(of_step, phases[bus])
                v1_squared, v2_squared = abs2(v1), abs2(v2)
            v1_pu2[bus, step] = v1_squared * per_base2[bus]
            vuf_pct2[bus, step] = 100.0**2 * v2_squared / v1_squared if v1_squared > 0 else math.nan
