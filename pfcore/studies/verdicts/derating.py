"""How much of its rated load an induction motor can carry on an unbalanced supply."""

import numpy as np
import pandas as pd

from pfcore.errors import InputError
from pfcore.results.profile_solution import ProfileSolution
from pfcore.results.solution import Solution

_LVUR_PCT = (1.0, 2.0, 3.0, 4.0, 5.0)
_FACTOR = (1.0, 0.95, 0.89, 0.82, 0.76)


def motor_derating(result: Solution | ProfileSolution) -> "pd.Series | pd.DataFrame":
    """The factor on a motor's rated load at each bus, from its LVUR: a Series, or for a profile step by bus.

    It is 1 up to 1 % and falls to 0.76 at 5 %. Above that it is 0, since NEMA MG 1 advises against running.

    `result` comes from `solve` or `solve_profile`.

    Example: `pf.motor_derating(pf.solve(net))["H"]`
    """
    if not isinstance(result, Solution | ProfileSolution):
        raise InputError(f"motor_derating takes the result of solve or solve_profile, not {type(result).__name__}")
    lvur_pct = result.buses["lvur_pct"]
    factor = np.interp(lvur_pct.to_numpy(), _LVUR_PCT, _FACTOR, right=0.0)
    if isinstance(result, Solution):
        return pd.Series(factor, lvur_pct.index, name="derating")
    return pd.DataFrame(factor, lvur_pct.index, lvur_pct.columns)
