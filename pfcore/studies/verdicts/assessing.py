"""`assess`, which judges a solution or meters' readings."""

import os
from collections.abc import Sequence

import pandas as pd

from pfcore.errors import InputError
from pfcore.network import Network
from pfcore.studies.meters import Measurements
from pfcore.studies.verdicts.assessment import Verdict, verdict_at
from pfcore.studies.verdicts.measured import assess_meters
from pfcore.studies.verdicts.named_limits import LimitChoice
from pfcore.studies.verdicts.readings import Result


def assess(
    result: Result | Measurements, limits: LimitChoice | None = None, *, network: Network | None = None
) -> Verdict:
    """Judge each three-phase bus against `limits`, or against the network's own.

    `result` comes from `solve` or `solve_profile`, or is meters' readings: a file or a table, as `read_measurements`
    gives. For those, `network` supplies the limits and each bus's nominal voltage. `limits` is a `Limit`, the name of
    one of `LIMITS`, a VUF in %, or a list of these. A bus that is dead, unsolved, skipped or unread at any step never
    passes. Limits that apply only to outages are left aside. Returns a `Verdict`, which is true only for a pass.

    Example: `assess("meters.csv", "en-50160").table`
    """
    if isinstance(result, pd.DataFrame | pd.Series | str | os.PathLike | Sequence):
        return assess_meters(result, limits, network)
    if network is not None:
        raise InputError('"network" is for judging measurements. A result knows its own')
    return verdict_at(result, limits, None)
