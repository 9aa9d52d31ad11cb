"""How each bus stands against its own limit, in any state of the network."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pfcore.arrays import BoolArray, FloatArray
from pfcore.studies.verdicts import FAIL, PASS, UNKNOWN, Verdict

NEAR, SCREENED, NO_LIMIT, NO_VUF, CUT_OFF = "near", "screened", "free", "none", "cut"
NEAR_SHARE = 0.9

WORDS = {
    FAIL: "over its limit",
    NEAR: "within a tenth of its limit",
    PASS: "inside its limit",
    SCREENED: "inside its limit at the steps solved",
    UNKNOWN: "could not be judged",
    NO_LIMIT: "no limit applies",
    CUT_OFF: "cut off",
    NO_VUF: "no VUF: not three live phases, or not studied",
}
MARKS = {
    FAIL: "M0-10L10 7H-10Z",
    NEAR: "M0-8L8 0L0 8L-8 0Z",
    PASS: "M-5.5 0a5.5 5.5 0 1 0 11 0a5.5 5.5 0 1 0-11 0",
    SCREENED: "M0-6L6 0L0 6L-6 0Z",
    UNKNOWN: "M-6-6H6V6H-6Z",
    NO_LIMIT: "M-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0",
    CUT_OFF: "M-6-6L6 6M-6 6L6-6",
    NO_VUF: "M-2-2H2V2H-2Z",
}
"""SVG paths. The shapes differ, so that colour is not needed."""


class Standings(NamedTuple):
    """Arrays by bus. The figures are those under the limit that the bus is worst in, or else its highest VUF."""

    status: np.ndarray
    value_pct: FloatArray
    limit: np.ndarray
    """Its name, or None."""
    limit_pct: FloatArray

    @property
    def share(self) -> FloatArray:
        return self.value_pct / self.limit_pct

    @property
    def has_limit(self) -> BoolArray:
        return ~np.isnan(self.limit_pct)


def standings_of(
    buses: pd.Index, verdict: Verdict | None, vuf_pct: FloatArray, in_doubt: pd.Index | None = None
) -> Standings:
    """`vuf_pct` is the highest at each of the buses. Those `in_doubt` never show as passing."""
    value_pct = vuf_pct.copy()
    status = np.where(np.isnan(value_pct), NO_VUF, NO_LIMIT).astype(object)
    limit, limit_pct = np.full(len(buses), None), np.full(len(buses), np.nan)
    if verdict is not None:
        rows, outcome = verdict.table, verdict.table["verdict"].to_numpy(object)
        values, limits = rows["value_pct"].to_numpy(float), rows["limit_pct"].to_numpy(float)
        # Where a bus has several rows the last is kept, so the worst goes last.
        order = np.lexsort([np.nan_to_num(verdict.row_shares), outcome == UNKNOWN, outcome == FAIL])
        (limit_names, bus_names), (limit_of, bus_of) = rows.index.levels, rows.index.codes
        at = buses.get_indexer(bus_names)[bus_of[order]]
        value_pct[at], limit_pct[at], status[at] = values[order], limits[order], outcome[order]
        limit[at] = limit_names.to_numpy(object)[limit_of[order]]
        passing = status == PASS
        status[passing & (value_pct >= NEAR_SHARE * limit_pct)] = NEAR
        if in_doubt is not None:
            status[passing & buses.isin(in_doubt)] = UNKNOWN
        if verdict.cut_off:
            status[buses.isin(verdict.cut_off)] = CUT_OFF
    return Standings(status, value_pct, limit, limit_pct)


def screened_standings(like: Standings, vuf_pct: FloatArray) -> Standings:
    """For a case that was solved at its critical steps alone, under the limits of `like`."""
    share, status = vuf_pct / like.limit_pct, like.status.copy()
    status[like.has_limit & (status != CUT_OFF)] = UNKNOWN
    status[share <= 1], status[share > 1] = SCREENED, FAIL
    return like._replace(status=status, value_pct=vuf_pct)
