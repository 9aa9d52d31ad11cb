"""How large each unknown is, and what a change in it counts for."""

from typing import NamedTuple

import numpy as np

from pfcore.arrays import FloatArray
from pfcore.model.primitives import Model, Unknown
from pfcore.phasors import SQRT3

# A change of 1 MVA in a machine's current, or of a regulator's output by 1 Mvar or by its range, counts as this many
# per unit of voltage.
_POWER_WEIGHT = 1e-3
# Likewise of a converter's power or current. With less, Newton-Raphson could cycle across a steep curve undamped.
_CONVERTER_WEIGHT = 0.25


class Scales(NamedTuple):
    unit: FloatArray
    """The size of each unknown that is 1 per unit, on 1 MVA."""
    weight: FloatArray
    """What a change of 1 in each counts for in the stopping rule."""
    step_weight: FloatArray
    """The same for the length of a step, which is limited. Powers may change by any amount at once."""


def scales_of(model: Model) -> Scales:
    """A machine's EMF has no weight. It follows from the current, times a Z2 that may be as large as one likes."""
    kind = model.unknowns.kind
    volts = model.level_kv[model.unknowns.bus] * (1000 / SQRT3)
    unit, step_weight = volts.copy(), 1 / volts
    others = np.flatnonzero(kind != Unknown.NODE)
    kind, volts = kind[others], volts[others]
    is_current = (kind == Unknown.MACHINE_CURRENT) | (kind == Unknown.SERIES_CURRENT)
    unit[others] = np.select([is_current, kind == Unknown.EMF], [1e6 / 3 / volts, volts], 1.0)
    step_weight[others] = np.select([kind == Unknown.SLIP, kind == Unknown.CONVERTER], [1.0, _CONVERTER_WEIGHT], 0.0)
    weight = step_weight.copy()
    powers = others[(kind == Unknown.MACHINE_CURRENT) | (kind == Unknown.OUTPUT)]
    weight[powers] = _POWER_WEIGHT / unit[powers]
    return Scales(unit, weight, step_weight)
