"""Judging one state of the network, intact or in one outage, against limits."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pfcore.arrays import BoolArray, FloatArray, IntArray
from pfcore.display import notebook_html
from pfcore.errors import counted, listed
from pfcore.internal import internal
from pfcore.limits import Limit
from pfcore.studies.verdicts.caveats import Caveats, caveats_of
from pfcore.studies.verdicts.named_limits import LimitChoice, limits_asked, limits_in
from pfcore.studies.verdicts.places import ROUNDING, Bands, coverage_notes
from pfcore.studies.verdicts.readings import Readings, Result, cut_off_buses, readings_of
from pfcore.studies.verdicts.windows import Clock, Windows, duration
from pfcore.worst import worst_cell, worst_first, worst_label, worst_position

PASS, FAIL, UNKNOWN = "pass", "fail", "unknown"

_INDEX_NAMES = {"vuf": "VUF", "zero_sequence": "zero-sequence unbalance", "lvur": "LVUR", "pvur": "PVUR"}
_STATES = {"intact": "in the intact network", "outages": "in outages", "both": "intact and in outages"}

# Where no limit applies, it gives the columns of a table without rows.
_ANY_LIMIT = Limit(name="none", max_pct=1)


@internal("row_shares", "worst_first")
@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """How each bus stands against each limit."""

    table: pd.DataFrame
    """A row for each limit and each three-phase bus in its band, whose `verdict` is "pass", "fail" or "unknown"."""
    limits: tuple[Limit, ...]
    """The limits that were applied."""
    notes: tuple[str, ...]
    """What was not judged, and where the result is too short or too coarse for a rule. It ends with the next two."""
    warnings: tuple[str, ...]
    """Those of the result that was judged."""
    gaps: tuple[str, ...] = ()
    """What should have been judged and could not be. Any of these bars a pass."""
    caveats: tuple[str, ...] = ()
    """What the verdict rests on: lines known only by Z1 and Z0, assumed data and interpolated steps."""
    cut_off: tuple[str, ...] = ()
    """In an outage, the buses that lose their supply."""
    failed_steps: int = 0
    """The number of steps without a solution."""
    worst_vuf_pct: float = np.nan
    """The highest VUF at any of the buses and steps, under a limit or not."""
    _worst_place: tuple[str | None, Any] = (None, None)
    """Its bus and step."""

    @property
    def outcome(self) -> str:
        """Of the whole: "fail" if any limit is broken, "pass" if all was judged and passed, and otherwise "unknown"."""
        verdicts = set(self.table["verdict"].tolist())
        if FAIL in verdicts:
            return FAIL
        return PASS if verdicts == {PASS} and not self.gaps else UNKNOWN

    @property
    def passed(self) -> bool:
        """Whether everything was judged, and all of it passed."""
        return self.outcome == PASS

    @property
    def share(self) -> float:
        """The highest value over its limit: above 1 is a breach. NaN if nothing has a value."""
        return float(np.fmax.reduce(self.row_shares, initial=np.nan))

    @property
    def row_shares(self) -> FloatArray:
        """The value over the limit, for each row of `table`."""
        return np.asarray(self.table["value_pct"].to_numpy(float) / self.table["limit_pct"].to_numpy(float))

    def worst_first(self, limit: Limit) -> pd.DataFrame:
        rows = self.table.xs(limit.name)
        rows = worst_first(rows, -rows["margin_pct"])
        return rows.sort_values("verdict", key=lambda words: words.map({FAIL: 0, UNKNOWN: 1, PASS: 2}), kind="stable")

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        verdicts, margins = self.table["verdict"], self.table["margin_pct"].dropna()
        counts = ", ".join(f"{(verdicts == word).sum()} {word}" for word in (FAIL, UNKNOWN, PASS))
        least = ""
        if len(margins):
            limit, bus = worst_label(-margins)
            least = f"; least margin {margins.min():.3f} % at {bus!r} against {limit!r}"
        notes = f"; {counted(len(self.notes), 'note')}" if self.notes else ""
        return f"<Verdict: {counts}{least}{notes}>"

    def _repr_html_(self) -> str:
        table = self.table.drop(columns="source")
        return notebook_html(self, worst_first(table, -table["margin_pct"]), (*self.notes, *self.warnings))


def verdict_at(result: Result, limits: LimitChoice | None, buses: list[str] | None) -> Verdict:
    readings = readings_of(result, buses)
    asked, data_caveats = limits_asked(result.network, None, limits), caveats_of(result.network)
    if of_outages := [limit.name for limit in asked if limit.applies_to in ("outages", "both")]:
        caveat = f"This is the intact network alone. No outage was judged against {listed(of_outages)}."
        data_caveats = data_caveats._replace(caveats=(*data_caveats.caveats, caveat))
    return verdict_of(readings, limits_in(asked, outage=False), result.warnings, data_caveats)


def assess_case(
    result: Result | None, limits: tuple[Limit, ...], *, intact: Result | None = None, buses: list[str] | None = None
) -> Verdict:
    """The verdict on the intact network, or with `intact` on an outage, where None is one without any solution.

    Without limits it is unknown, but still tells the worst VUF and what is unsolved or cut off.
    """
    if intact is None:
        assert result is not None
        chosen = limits_in(limits, outage=False)
        return verdict_of(readings_of(result, buses), chosen, result.warnings, caveats_of(result.network))
    chosen = limits_in(limits, outage=True)
    if result is None:
        like = readings_of(intact, buses)
        nothing = np.full((like.clock.count, len(like.places.names)), np.nan)
        return verdict_of(Readings(like.places, like.clock, lambda _: nothing, like.clock.count), chosen)
    readings = readings_of(result, buses, intact)
    return verdict_of(readings, chosen, result.warnings, caveats_of(intact.network), cut_off_buses(result, intact))


def verdict_of(
    readings: Readings,
    limits: tuple[Limit, ...],
    warnings: tuple[str, ...] = (),
    data_caveats: Caveats = Caveats(),  # noqa: B008
    cut_off: tuple[str, ...] = (),
) -> Verdict:
    """Every verdict is made here, on solved and on measured values alike."""
    places, clock = readings.places, readings.clock
    # An empty table would change the others' column types.
    applying = [limit for limit in limits if places.under(limit).any()]
    tables = [_judged(limit, places, clock, readings.column) for limit in applying or [_ANY_LIMIT]]
    rows = {name: np.concatenate([each[name] for each in tables]) for name in tables[0]}
    limit_of, bus_of = rows.pop("limit"), rows.pop("bus")
    unsolved = list(dict.fromkeys(bus_of[rows["steps_unknown"] > 0])) if applying else []
    rows["steps_unknown"] += len(readings.skipped)
    rows["steps_filled"] = np.full(len(bus_of), len(readings.filled))
    is_open = (rows["steps_unknown"] > 0) | np.isin(bus_of, np.array(readings.unclear, object))
    is_unknown = is_open & (rows["verdict"] == PASS)

    gaps, caveats = (*_gaps(readings, unsolved, cut_off), *data_caveats.gaps), data_caveats.caveats
    to_earth = [limit.name for limit in applying if limit.index in ("zero_sequence", "pvur")]
    if data_caveats.zero_sequence_assumed and to_earth:
        is_unknown |= np.isin(limit_of, np.array(to_earth, object))
        gaps += (f"Not judged, because the zero-sequence data were assumed: {listed(to_earth)}.",)
    rows["verdict"][is_unknown], rows["margin_pct"][is_unknown] = UNKNOWN, np.nan
    table = _table(limit_of, bus_of, rows)
    table = table if applying else table.iloc[:0].copy()
    if readings.filled:
        filled = counted(len(readings.filled), "step")
        among = ", among them a bus's worst step" if table["worst_step"].isin(readings.filled).any() else ""
        caveats = (f"The verdict takes interpolated values for bad or missing data at {filled}{among}.", *caveats)
    if readings.further_sets:
        caveats += (
            f"Three phases also stand on {listed(readings.further_sets)}. Each such bus is judged by the worst of its "
            "sets, while the other tables show nodes 1, 2 and 3 alone.",
        )
    stamps = [readings.stamps_note] if readings.stamps_note and any(each.window_minutes for each in applying) else []
    notes = (*(rule_notes(limits, places, clock) if limits else ()), *stamps, *gaps, *caveats)
    worst_pct, place = _worst(readings)
    return Verdict(table, limits, notes, warnings, gaps, caveats, cut_off, readings.failed_steps, worst_pct, place)


def _table(limit_of: np.ndarray, bus_of: np.ndarray, rows: dict[str, Any]) -> pd.DataFrame:
    codes, levels = zip(pd.factorize(limit_of), pd.factorize(bus_of), strict=True)
    index = pd.MultiIndex(
        [pd.Index(level, str) for level in levels], codes, names=["limit", "bus"], verify_integrity=False
    )
    return pd.DataFrame(rows, index, copy=False)


def _gaps(readings: Readings, unsolved: list[str], cut_off: tuple[str, ...]) -> Iterator[str]:
    if lost := set(cut_off):
        yield f"Cut off from every supply, which is never a pass: {listed(cut_off)}."
    if others := [bus for bus in unsolved if bus not in lost]:
        yield f"Dead or without a solution at some step, and so never a pass: {listed(others)}."
    if readings.failed_steps and readings.clock.count > 1:
        yield f"There is no solution at {readings.failed_steps:,} of {counted(readings.clock.count, 'step')}."
    if readings.skipped:
        yield f"Bad or missing data left {counted(len(readings.skipped), 'step')} unjudged, so no bus can pass."
    if readings.unclear:
        yield (
            f"Live phases on nodes above 3 make no three-phase set at {listed(readings.unclear)}, so they could not "
            "be judged. Give each circuit a bus of its own."
        )


def _worst(readings: Readings) -> tuple[float, tuple[str | None, Any]]:
    vuf_pct, index = readings.column("vuf_pct"), readings.clock.index
    if np.isnan(worst_pct := np.fmax.reduce(vuf_pct, axis=None, initial=np.nan)):
        return np.nan, (None, None)
    step, bus = worst_cell(vuf_pct)
    return float(worst_pct), (readings.places.names[bus], None if index is None else index[[step]].tolist()[0])


def is_broken(verdict: Verdict | None) -> bool:
    return verdict is not None and verdict.outcome == FAIL


def shares_of_limit(verdict: Verdict | None) -> pd.Series:
    """How much of each limit each bus uses up, the most first."""
    if verdict is None:
        return pd.Series(dtype=float)
    return worst_first(pd.Series(verdict.row_shares, verdict.table.index).dropna())


def ceilings_pct(limits: tuple[Limit, ...], places: Bands, outage: bool) -> FloatArray:
    """For each bus, the lowest limit on its VUF, whatever the window or percentile; infinite where there is none."""
    ceilings = np.full(len(places.names), np.inf)
    for limit in limits_in(limits, outage=outage):
        if limit.index in ("vuf", "lvur"):
            ceilings = np.where(places.under(limit), np.minimum(ceilings, limit.max_pct), ceilings)
    return ceilings


def index_values(limit: Limit, column: Callable[[str], FloatArray]) -> FloatArray:
    """What is limited, in %. `column` gives a column of `Solution.buses`, step by bus."""
    if limit.denominator == "nominal":
        return 100 * column("v2_pu" if limit.index == "vuf" else "v0_pu")
    return column(f"{limit.index}_pct")


def exceeds(values: FloatArray, limit: Limit) -> BoolArray:
    return values > limit.max_pct * ROUNDING


def _judged(limit: Limit, places: Bands, clock: Clock, column: Callable[[str], FloatArray]) -> dict[str, Any]:
    """The columns of a table that has a row for each bus in the limit's band."""
    under, windows = places.under(limit), Windows(limit, clock)
    # With what is missing at zero the statistic is the least that it can be, so a failure is certain.
    values, missing = zero_where_missing(index_values(limit, column), under)
    averages, known, count = windows.averages(values), missing < clock.count, len(missing)
    value_pct = np.where(known, windows.statistic(averages), np.nan)
    verdict = np.select([exceeds(value_pct, limit), missing > 0], [FAIL, UNKNOWN], PASS)
    steps = windows.steps_marked(exceeds(averages, limit))
    return {
        "limit": np.full(count, limit.name, object),
        "bus": places.names.to_numpy(object)[under],
        "value_pct": value_pct,
        "limit_pct": np.full(count, limit.max_pct),
        "margin_pct": np.where(verdict == UNKNOWN, np.nan, limit.max_pct - value_pct),
        "worst_step": step_labels(clock.index, windows.first_steps[worst_position(averages)], known),
        "steps_in_breach": steps,
        "hours_in_breach": steps * (clock.step_hours or np.nan),
        "steps_unknown": missing,
        "verdict": verdict.astype(object),
        "source": np.full(count, limit.source, object),
    }


def zero_where_missing(values: FloatArray, buses: BoolArray) -> tuple[FloatArray, IntArray]:
    """A table of step by bus, for these buses and with 0 for NaN; and how many each of them lacks."""
    values = values if buses.all() else values[:, buses]
    missing = np.zeros(values.shape[1], np.int64)
    if len(lacking := np.flatnonzero(np.isnan(values.max(axis=0, initial=0)))):
        is_missing, values = np.isnan(values[:, lacking]), values.copy("K")
        values[:, lacking], missing[lacking] = np.where(is_missing, 0.0, values[:, lacking]), is_missing.sum(axis=0)
    return values, missing


def step_labels(index: pd.Index | None, positions: IntArray, known: BoolArray) -> np.ndarray:
    """As objects, so that whole numbers stay whole beside None."""
    labels = np.full(len(positions), None)
    if index is not None:
        labels[known] = index[positions[known]].to_numpy(object)
    return labels


def rule_notes(limits: tuple[Limit, ...], places: Bands, clock: Clock) -> Iterator[str]:
    for limit in limits:
        if places.under(limit).any() and (reasons := list(Windows(limit, clock).shortcomings())):
            yield f'Against "{limit.name}" this is a screening, not a test of compliance: {"; ".join(reasons)}.'
    if clock.is_uneven:
        usual = duration(clock.step_hours or 0)
        yield f"The steps are uneven or have gaps. Each counts as {usual}, and a period runs on across a gap."
    yield from coverage_notes(limits, places)


def rule_in_words(limit: Limit) -> str:
    """Such as "VUF at most 2 %, as 10 min r.m.s. values, for 95 % of any 168 h"."""
    basis = "" if limit.denominator == "v1" else " of nominal"
    parts = [f"{_INDEX_NAMES[limit.index]} at most {limit.max_pct:g} %{basis}"]
    if limit.window_minutes:
        parts.append(
            f"as {duration(limit.window_minutes / 60)} {'r.m.s.' if limit.average == 'rms' else 'mean'} values"
        )
    if limit.percentile < 100:
        period = f"any {duration(limit.period_hours)}" if limit.period_hours else "the time"
        parts.append(f"for {limit.percentile:.4g} % of {period}")
    if limit.above_kv:
        parts.append(f"above {limit.above_kv:g} kV")
    if limit.up_to_kv:
        parts.append(f"up to {limit.up_to_kv:g} kV")
    if limit.applies_to:
        parts.append(_STATES[limit.applies_to])
    return ", ".join(parts)
