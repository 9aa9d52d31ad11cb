"""Judging a result against limits."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from pfcore.arrays import BoolArray, FloatArray, IntArray
from pfcore.display import notebook_html
from pfcore.errors import InputError, counted, listed
from pfcore.limits import Limit
from pfcore.model.primitives import Model
from pfcore.network import Network
from pfcore.powerflow import bus_numbers
from pfcore.results.buses import BusNodes
from pfcore.results.profile_solution import ProfileSolution
from pfcore.results.solution import Solution
from pfcore.studies.verdicts.named_limits import LIMITS, LimitChoice, chosen_limits
from pfcore.studies.verdicts.windows import Clock, Windows, duration
from pfcore.worst import worst_first, worst_label, worst_position

PASS, FAIL, UNKNOWN = "pass", "fail", "unknown"

_INDEX_NAMES = {"vuf": "VUF", "zero_sequence": "zero-sequence unbalance", "lvur": "LVUR", "pvur": "PVUR"}
# Averaging a value that is exactly at the limit can leave it a few bits above, and so can deriving a nominal voltage.
_ROUNDING = 1 + 1e-12


class Verdict:
    """How each bus stands against each limit."""

    def __init__(
        self, table: pd.DataFrame, limits: tuple[Limit, ...], notes: tuple[str, ...], warnings: tuple[str, ...]
    ) -> None:
        self.table = table
        """A row for each limit and each three-phase bus in its band, whose `verdict` is "pass", "fail" or "unknown"."""
        self.limits = limits
        """The limits that were applied."""
        self.notes = notes
        """What was not judged, and where the result is too short or too coarse for a rule."""
        self.warnings = warnings
        """Those of the result that was judged."""

    @property
    def passed(self) -> bool:
        """Whether something was judged, and all of it passed."""
        return len(self.table) > 0 and bool((self.table["verdict"] == PASS).all())

    def _worst_first(self, limit: Limit) -> pd.DataFrame:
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


def assess(result: Solution | ProfileSolution, limits: LimitChoice | None = None) -> Verdict:
    """Judge each three-phase bus against `limits`, or against the network's own.

    `limits` is a `Limit`, the name of one of `LIMITS`, a VUF in %, or a list of these. A bus that is dead or unsolved
    at any step never passes.
    """
    return verdict_at(result, limits, None)


def verdict_at(result: Solution | ProfileSolution, limits: LimitChoice | None, buses: list[str] | None) -> Verdict:
    """`buses` narrows a `Solution`, as it has narrowed a `ProfileSolution` already."""
    if isinstance(result, Solution):
        model = result._state.system.model
        kept = np.arange(len(model.bus_names)) if buses is None else bus_numbers(result.network, buses)
        places = Places(model, result._nodes, kept)
        clock, column = Clock(None), lambda name: result.buses[name].to_numpy()[None, kept]
    elif isinstance(result, ProfileSolution):
        places = Places(result._run.model, result._run.steps.wanted, result._buses)
        clock, column = Clock(result.profile.index), lambda name: result.buses[name].to_numpy()
    else:
        raise InputError(f"assess takes the result of solve or solve_profile, not {type(result).__name__}")
    chosen = limits_for(result.network, limits)
    if not chosen:
        raise InputError(
            "no limit is given, and the network has none of its own. No figure is safe everywhere: "
            f"give a VUF in %, a Limit, or one of {listed(LIMITS, most=len(LIMITS))}"
        )
    # An empty table would change the others' column types.
    applying = [limit for limit in chosen if places.under(limit).any()] or chosen[:1]
    table = pd.concat({limit.name: judged(limit, places, clock, column) for limit in applying}, names=["limit"])
    return Verdict(table, chosen, (*rule_notes(chosen, places, clock), *_unknown_notes(table)), result.warnings)


def is_broken(verdict: Verdict | None) -> bool:
    return verdict is not None and bool((verdict.table["verdict"] == FAIL).any())


def shares_of_limit(verdict: Verdict | None) -> pd.Series:
    """How much of each limit each bus uses up, the most first."""
    if verdict is None:
        return pd.Series(dtype=float)
    return worst_first((verdict.table["value_pct"] / verdict.table["limit_pct"]).dropna())


def limits_for(net: Network, limits: LimitChoice | None) -> tuple[Limit, ...]:
    return net.limits if limits is None else chosen_limits(limits)


class Places:
    """The buses of a result, and which of them a limit can apply to."""

    def __init__(self, model: Model, nodes: IntArray, buses: IntArray) -> None:
        self.nodes = BusNodes(model, nodes, buses)
        self.names = pd.Index([model.bus_names[bus] for bus in buses], name="bus")
        self.three_phase: BoolArray = self.nodes.column[:, :3].min(axis=1) >= 0

    def under(self, limit: Limit) -> BoolArray:
        """A bus without a nominal voltage is in every band."""
        kv = self.nodes.kv / _ROUNDING
        return self.three_phase & ~((kv <= limit.above_kv) | (kv > (limit.up_to_kv or np.inf)))


def index_values(limit: Limit, column: Callable[[str], FloatArray]) -> FloatArray:
    """What is limited, in %. `column` gives a column of `Solution.buses`, step by bus."""
    if limit.denominator == "nominal":
        return 100 * column("v2_pu" if limit.index == "vuf" else "v0_pu")
    return column(f"{limit.index}_pct")


def exceeds(values: FloatArray, limit: Limit) -> BoolArray:
    return values > limit.max_pct * _ROUNDING


def judged(limit: Limit, places: Places, clock: Clock, column: Callable[[str], FloatArray]) -> pd.DataFrame:
    """A row for each bus in the limit's band."""
    under, windows = places.under(limit), Windows(limit, clock)
    values = index_values(limit, column)[:, under]
    missing = np.isnan(values)
    # With what is missing at zero the statistic is the least that it can be, so a failure is certain.
    averages = windows.averages(np.where(missing, 0.0, values))
    known = missing.sum(axis=0) < clock.count
    value_pct = np.where(known, windows.statistic(averages), np.nan)
    verdict = np.select([exceeds(value_pct, limit), missing.any(axis=0)], [FAIL, UNKNOWN], PASS)
    steps = windows.sizes @ exceeds(averages, limit)
    worst = windows.first_steps[worst_position(averages)]
    columns: dict[str, Any] = {
        "value_pct": value_pct,
        "limit_pct": limit.max_pct,
        "margin_pct": np.where(verdict == UNKNOWN, np.nan, limit.max_pct - value_pct),
        "worst_step": step_labels(clock.index, worst, known),
        "steps_in_breach": steps,
        "hours_in_breach": steps * (clock.step_hours or np.nan),
        "steps_unknown": missing.sum(axis=0),
        "verdict": verdict.tolist(),
        "source": limit.source,
    }
    return pd.DataFrame(columns, places.names[under])


def step_labels(index: pd.Index | None, positions: IntArray, known: BoolArray) -> np.ndarray:
    """As objects, so that whole numbers stay whole beside None."""
    labels = np.full(len(positions), None)
    if index is not None:
        labels[known] = index[positions[known]].to_numpy(object)
    return labels


def rule_notes(limits: tuple[Limit, ...], places: Places, clock: Clock) -> Iterator[str]:
    for limit in limits:
        if places.under(limit).any() and (reasons := list(Windows(limit, clock).shortcomings())):
            yield f'Against "{limit.name}" this is a screening, not a test of compliance: {"; ".join(reasons)}.'
    if clock.is_uneven:
        usual = duration(clock.step_hours or 0)
        yield f"The steps are uneven or have gaps. Each counts as {usual}, and a period runs on across a gap."
    yield from coverage_notes(limits, places)


def coverage_notes(limits: tuple[Limit, ...], places: Places) -> Iterator[str]:
    """The other bands of a document that does apply need no note."""
    sources = {limit.source for limit in limits if limit.source and places.under(limit).any()}
    for limit in limits:
        if limit.source not in sources and not places.under(limit).any():
            yield f'"{limit.name}" applies to none of the buses.'
    covered = np.any([places.under(limit) for limit in limits], axis=0)
    if (outside := places.three_phase & ~covered).any():
        yield f"Not judged, being in the voltage band of no limit: {listed(places.names[outside])}."
    if not places.three_phase.all():
        yield f"Not judged, for lack of three phases: {listed(places.names[~places.three_phase])}."


def _unknown_notes(table: pd.DataFrame) -> Iterator[str]:
    if len(buses := table.index[table["steps_unknown"] > 0].unique("bus")):
        yield f"Dead or without a solution at some step, and so never a pass: {listed(buses)}."


def rule_in_words(limit: Limit) -> str:
    """Such as "VUF at most 2 %, as 10 min r.m.s. values, for 95 % of any 168 h"."""
    parts = [f"{_INDEX_NAMES[limit.index]} at most {limit.max_pct:g} %{' of nominal' * (limit.denominator != 'v1')}"]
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
    return ", ".join(parts)
