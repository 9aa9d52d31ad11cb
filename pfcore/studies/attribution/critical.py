"""The causes of unbalance over all the hours in breach: for each bus, and in one ranking for the network."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pfcore.arrays import BoolArray, FloatArray, IntArray
from pfcore.display import notebook_html
from pfcore.errors import ConvergenceError, InputError, counted, listed
from pfcore.limits import Limit
from pfcore.powerflow import Progress, bus_numbers
from pfcore.results.profile_solution import ProfileSolution
from pfcore.studies.attribution.result import REMAINDER, Attribution
from pfcore.studies.case import Result, state_at, unbalance_phasors_pct, vuf_table
from pfcore.studies.verdicts import FAIL, Verdict, exceeds, index_values, shares_of_limit
from pfcore.studies.verdicts.readings import readings_of
from pfcore.studies.verdicts.windows import Windows
from pfcore.worst import worst_first, worst_position

_MAX_BUSES = 60
_MAX_STEPS_TRACED, _MIN_STEPS_TRACED, _UNKNOWNS_TRACED = 48, 6, 150_000
_HIGHEST_SHARE_OF_STEPS = 0.05
_MAX_FEATURES, _GROUPING_ROUNDS = 60, 12
_NEGLIGIBLE_PCT = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class CriticalCauses:
    """What each cause adds to the VUF of each bus in breach, on average over that bus's own steps in breach."""

    mean_pct: pd.DataFrame
    """Cause by bus, the worst bus first. A column sums to the bus's mean VUF in breach; a negative value lowers it."""
    buses: pd.DataFrame
    """A row for each bus: its limit, how long it is in breach, its mean VUF then, and its leading cause."""
    table: pd.DataFrame
    """One ranking for the network: each cause's share of all the excess over the limits, over all buses and steps."""
    in_breach: bool
    """False if no limit on the VUF is broken. It is then for the worst bus, at its highest 5 % of steps."""
    notes: tuple[str, ...]
    """Which steps and buses it covers."""

    @property
    def lines(self) -> pd.DataFrame:
        """The rows of `table` that are lines."""
        return self.table[self.table["kind"] == "line"]

    def ranking(self, bus: str) -> pd.DataFrame:
        """The causes at one bus, the largest first."""
        name = next((each for each in self.mean_pct.columns if each.casefold() == str(bus).casefold()), None)
        if name is None:
            raise InputError(f'there is no ranking for bus "{bus}". There is one for {listed(self.mean_pct.columns)}')
        mean_pct = self.mean_pct[name]
        columns = {"kind": self.table["kind"], "mean_pct": mean_pct, "share_pct": 100 * mean_pct / mean_pct.sum()}
        return worst_first(pd.DataFrame(columns, mean_pct.index), "mean_pct")

    def __repr__(self) -> str:
        leaders = ", ".join(f"{cause} {share:.0f} %" for cause, share in self.table["share_pct"].head(3).items())
        return f"<CriticalCauses: {counted(len(self.buses), 'bus')}; {leaders}>"

    def _repr_html_(self) -> str:
        return notebook_html(self, self.table, self.notes)


class _Breach(NamedTuple):
    limit: Limit | None
    steps: BoolArray
    excess: FloatArray
    """At each step, the share by which the limit is exceeded."""


def critical_causes(
    result: Result, verdict: Verdict | None, buses: list[str] | None, progress: Progress | None = None
) -> CriticalCauses:
    """Steps that are alike form a group. One of each is traced, and the others take its shares of their own VUF."""
    in_breach = dict(_breaches(result, verdict, buses))
    breaches = dict(list(in_breach.items())[:_MAX_BUSES]) or _highest_steps(result, buses)
    names = list(breaches)
    counts = np.column_stack([breach.steps for breach in breaches.values()])
    steps = np.flatnonzero(counts.any(axis=1))
    counts, vuf_pct = counts[steps], np.nan_to_num(vuf_table(result)[names].to_numpy()[steps])
    excess = np.column_stack([breach.excess[steps] for breach in breaches.values()]) * counts
    most = int(np.clip(_UNKNOWNS_TRACED // len(state_at(result, steps[0]).x), _MIN_STEPS_TRACED, _MAX_STEPS_TRACED))
    most, group_of = most if in_breach else _MIN_STEPS_TRACED, np.arange(len(steps))
    traced = (
        group_of if len(steps) <= most else _representatives(_features(result, names, steps, counts), most, group_of)
    )

    shares, own_pct = [], vuf_pct * counts
    for of_step in _shares(result, steps[traced].tolist(), names, quick=len(traced) < len(steps)):
        shares.append(of_step)
        if progress:
            progress(len(shares), len(traced))
    stacked, group_at = pd.concat(shares), np.repeat(np.arange(len(shares)), list(map(len, shares)))
    in_group = (group_of == np.arange(len(shares))[:, None]).astype(float)
    summed_pct, summed_excess = (
        (stacked * (in_group @ each)[group_at]).groupby(level=0).sum() for each in (own_pct, excess)
    )
    mean_pct = (summed_pct / counts.sum(axis=0)).rename_axis(index="cause", columns="bus")
    mean_pct = mean_pct[(mean_pct.index != REMAINDER) | (mean_pct.abs().max(axis=1) > _NEGLIGIBLE_PCT)]
    leaders = mean_pct.idxmax()
    table = pd.DataFrame(
        {
            "kind": [cause.partition(".")[0] for cause in mean_pct.index],
            "share_pct": 100 * summed_excess.sum(axis=1) / excess.sum(),
            "buses_led": leaders.value_counts().reindex(mean_pct.index, fill_value=0),
            "worst_bus": mean_pct.idxmax(axis=1),
            "mean_pct": mean_pct.max(axis=1),
        },
        mean_pct.index,
    )
    table = worst_first(table, "share_pct")
    by_bus = pd.DataFrame(
        {
            "limit": [breach.limit and breach.limit.name for breach in breaches.values()],
            "limit_pct": [breach.limit.max_pct if breach.limit else np.nan for breach in breaches.values()],
            "steps_in_breach": counts.sum(axis=0) * bool(in_breach),
            "hours_in_breach": counts.sum(axis=0) * bool(in_breach) * (readings_of(result).clock.step_hours or np.nan),
            "mean_vuf_pct": mean_pct.sum(),
            "leading_cause": leaders,
        },
        mean_pct.columns,
    )
    notes = tuple(_notes(len(in_breach), names, len(steps), len(traced)))
    return CriticalCauses(mean_pct.loc[table.index], by_bus, table, bool(in_breach), notes)


def _breaches(result: Result, verdict: Verdict | None, buses: list[str] | None) -> Iterator[tuple[str, _Breach]]:
    """The worst bus first, under the limit that it breaks most. Only V2 is traced, so only limits on that count."""
    if verdict is None:
        return
    readings, seen = readings_of(result, buses), set()
    limits = {limit.name: limit for limit in verdict.limits if limit.index != "zero_sequence"}
    windows = {name: Windows(limit, readings.clock) for name, limit in limits.items()}
    failing = set(verdict.table.index[verdict.table["verdict"] == FAIL])
    for name, bus in shares_of_limit(verdict).index:
        if name in limits and bus not in seen and (name, bus) in failing:
            seen.add(bus)
            column = readings.places.names.get_loc(bus)
            values = index_values(limits[name], lambda each: readings.column(each)[:, [column]])  # noqa: B023
            averages = windows[name].averages(np.nan_to_num(values))[:, 0]
            of_step = np.empty(len(values))
            of_step[windows[name]._order] = np.repeat(averages, windows[name].sizes)
            steps = exceeds(of_step, limits[name]) & ~np.isnan(vuf_table(result)[bus].to_numpy())
            if steps.any():
                yield bus, _Breach(limits[name], steps, of_step / limits[name].max_pct - 1)


def _highest_steps(result: Result, buses: list[str] | None) -> dict[str, _Breach]:
    vuf_pct = vuf_table(result)
    vuf_pct = vuf_pct if buses is None else vuf_pct[buses]
    bus = worst_first(vuf_pct.max()).index[0]
    values = vuf_pct[bus].to_numpy()
    return {bus: _Breach(None, values >= np.nanquantile(values, 1 - _HIGHEST_SHARE_OF_STEPS), np.nan_to_num(values))}


def _shares(result: Result, steps: list[int], names: list[str], *, quick: bool) -> Iterator[pd.DataFrame]:
    """For each step, cause by bus. Each column sums to 1, and what cannot be traced is the remainder's."""
    buses, found = bus_numbers(result.network, names), None
    for step in steps:
        solution = result.at_position(step) if isinstance(result, ProfileSolution) else result
        try:
            found = Attribution(solution, buses, False, quick=quick, earlier=found)
            causes, shares = found.projections.index, np.zeros((len(found.projections), len(names)))
            with np.errstate(invalid="ignore"):
                own = found.projections.to_numpy() / found.vuf_pct.to_numpy()
            shares[:, list(map(names.index, found.vuf_pct.index.tolist()))] = np.where(np.isnan(own), 0.0, own)
        except ConvergenceError:
            causes, shares = pd.Index([REMAINDER]), np.zeros((1, len(names)))
        shares[-1] += 1 - shares.sum(axis=0)
        yield pd.DataFrame(shares, causes, names)


def _features(result: Result, names: list[str], steps: IntArray, counts: BoolArray) -> FloatArray:
    """What makes steps alike, in three parts of equal weight: the unbalance, the inputs and the buses in breach."""
    assert isinstance(result, ProfileSolution)
    phasors = np.nan_to_num(unbalance_phasors_pct(result, names)[steps])
    table = result.time_series.compiled_profile.table
    inputs = table[steps][:, :: 1 + table.shape[1] // _MAX_FEATURES]
    parts = []
    for part in (np.hstack([phasors.real, phasors.imag]), inputs, counts.astype(float)):
        spread = part.std(axis=0)
        varying = spread > 1e-9 * np.abs(part).max(axis=0, initial=0)
        parts.append((part - part.mean(axis=0))[:, varying] / spread[varying] / np.sqrt(max(1, varying.sum())))
    return np.hstack(parts)


def _representatives(features: FloatArray, most: int, group_of: IntArray) -> IntArray:
    """k-means, started from the farthest points. Fills `group_of`, and gives the row nearest to each group's mean."""
    squares = (features**2).sum(axis=1)

    def squared_distances(centres: FloatArray) -> FloatArray:
        return squares[:, None] - features @ (2 * centres.T) + (centres**2).sum(axis=1)

    rows = [int(squares.argmin())]
    nearest = squared_distances(features[rows])[:, 0]
    while len(rows) < most and nearest.max() > 1e-9:
        rows.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, squared_distances(features[rows[-1:]])[:, 0])
    centres = features[rows]
    for _ in range(_GROUPING_ROUNDS):
        groups, group_of[:] = np.unique(squared_distances(centres).argmin(axis=1), return_inverse=True)
        centres = np.array([features[group_of == group].mean(axis=0) for group in range(len(groups))])
    is_member = group_of[:, None] == np.arange(len(centres))
    # Both steps of a pair are as near to their mean, and round-off must not choose between them.
    return worst_position(np.where(is_member, -squared_distances(centres), -np.inf))


def _notes(in_breach: int, names: list[str], steps: int, traced: int) -> Iterator[str]:
    if not in_breach:
        when = f", at its highest {counted(steps, 'step')}" if steps > 1 else ""
        yield f'No limit on the VUF is broken, so the ranking is for the worst bus, "{names[0]}"{when}.'
    elif in_breach > len(names):
        yield f"Of the {in_breach:,} buses in breach, the worst {len(names)} are ranked."
    if traced < steps:
        yield (
            f"The {steps:,} steps were sorted into {traced} groups of like loading. The causes were traced at one step "
            "of each, and its shares were applied to the VUF of the others."
        )
