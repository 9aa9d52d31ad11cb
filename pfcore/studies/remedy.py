"""Which plan a study proposes: the fewest changes that end a breach, or else those that are worthwhile."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pfcore.network import Network
from pfcore.results.profile_solution import ProfileSolution
from pfcore.results.solution import Solution
from pfcore.studies.rephasing.result import Rephasing
from pfcore.studies.rephasing.selection import STEPS_PER_SET_UP
from pfcore.studies.verdicts import Verdict, is_broken, shares_of_limit

# Where no limit asks for a change, one is proposed only if it takes this share off the worst VUF.
_WORTHWHILE_SHARE = 0.1
_MAX_CHANGES, _FIRST_CHANGES_IF_LARGE = 5, 2
# Each size of plan costs some full solves.
_MAX_VALUES_IF_SMALL = 2_000_000

Result = Solution | ProfileSolution
Judge = Callable[[Network], tuple[Result, Verdict | None]]


def bus_groups(worst_pct: pd.Series, verdict: Verdict | None) -> list[pd.Index]:
    """The buses under the limit that is most used up, those under each other that is broken, and all under any."""
    shares, buses = shares_of_limit(verdict), worst_pct.index
    if shares.empty:
        return [buses]
    limits = shares[shares >= min(1, shares.max())].index.unique("limit")
    under = [shares.xs(limit).index for limit in limits] + [shares.index.unique("bus")]
    groups = [buses[buses.isin(each)] for each in under]
    return list({tuple(group): group for group in groups}.values())


def search_depths(max_changes: int | None, unknowns: int, steps: int) -> list[int]:
    """The most changes in each search, until one ends the breach."""
    if max_changes is not None:
        return [max_changes]
    is_large = unknowns * (steps + STEPS_PER_SET_UP) > _MAX_VALUES_IF_SMALL
    return [_FIRST_CHANGES_IF_LARGE] * is_large + [_MAX_CHANGES]


class Remedy(NamedTuple):
    plan: Rephasing
    result: Result | None = None
    verdict: Verdict | None = None


def cure(groups: list[pd.Index], most: int, searched: Callable[[pd.Index, int], Rephasing], judged: Judge) -> Remedy:
    """The fewest changes that pass, or else those that come nearest. A search serves one group, so each gets one."""
    tried: list[Remedy] = []
    found = None
    for buses in groups:
        best = searched(buses, most)
        values = best.trade_off["worst_vuf_pct"].to_numpy()
        for size in np.flatnonzero(np.diff(values) < 0).tolist():
            plan = best.plan(size + 1)
            tried.append(Remedy(plan, *judged(plan.network)))
            if not is_broken(tried[-1].verdict):
                found, most = tried[-1], len(plan.changes) - 1
                break
        if not most:
            break
    return found or min(tried, key=lambda each: shares_of_limit(each.verdict).max(), default=Remedy(best.plan(0)))


def improvement(best: Rephasing, judged: Judge) -> Remedy:
    """The changes that are worthwhile where no limit asks for any. They must not break one."""
    values = best.trade_off["worst_vuf_pct"].to_numpy()
    if size := int((values + _WORTHWHILE_SHARE * values[0] * np.arange(len(values))).argmin()):
        plan = best.plan(size)
        if not is_broken((remedy := Remedy(plan, *judged(plan.network))).verdict):
            return remedy
    return Remedy(best.plan(0))
