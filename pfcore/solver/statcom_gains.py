"""The gain with which each STATCOM's equation converges best (see `equations.statcom`)."""

import numpy as np

from pfcore.arrays import FloatArray
from pfcore.equations.system import Equations
from pfcore.phasors import TO_SEQUENCE
from pfcore.solver.linear.factorisations import SingularError, SuperLU

_MIN_GAIN, _MAX_GAIN = 1e-3, 1e5


def statcom_gains(equations: Equations) -> FloatArray:
    """One over the V2 that all STATCOMs at rated current could make at each, in the network without load.

    Counting all of them keeps neighbours from overshooting together.
    """
    statcoms, size, factors = equations.devices.statcoms, equations.linear.size, SuperLU()
    try:
        factors.factorise(equations, np.zeros(size, complex), starting=True)
    except SingularError:
        return np.ones(len(statcoms))
    v2_pu = np.zeros(len(statcoms))
    for row in statcoms["negative"]:
        rated_current = np.zeros(size, complex)
        rated_current[row] = 1
        v2_pu += np.abs(
            factors.solve(rated_current)[statcoms["balanced_nodes"]] @ TO_SEQUENCE[2] * statcoms["turn_per_v"]
        )
    return 1 / np.clip(v2_pu, 1 / _MAX_GAIN, 1 / _MIN_GAIN)
