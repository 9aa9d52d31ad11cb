"""How near each bus is to each of its limits, and the few steps of a profile that decide it.

A search compares plans by these figures, often at the critical steps alone. It never passes one: that takes a
`Verdict` on every step.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, FloatArray, IntArray
from pfcore.limits import Limit
from pfcore.results.profile_solution import ProfileSolution
from pfcore.studies.case import Case, Result, unbalance_phasors_pct
from pfcore.studies.verdicts.assessment import UNKNOWN, Verdict, index_values, zero_where_missing
from pfcore.studies.verdicts.named_limits import limits_in
from pfcore.studies.verdicts.readings import readings_of
from pfcore.studies.verdicts.windows import Windows

# Without a limit, a bus's share of this one is its VUF in %.
_PLAIN_VUF = Limit(name="VUF", max_pct=1)
_MAX_BINDING_STEPS, _MAX_LEADING_BUSES = 40, 2
# A change adds a phasor to the unbalance, and its new peak is near a step that was extreme in that direction.
_ANGLES = 2 * np.pi * np.arange(8) / 8
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_SEQUENCES = {"vuf": (2,), "lvur": (2,), "zero_sequence": (0,), "pvur": (0, 2)}

# Work is counted in solved unknowns. Setting a system up costs as much as some hundred steps.
_STEPS_PER_SET_UP, _CONTROLLED_STEP, _OVERHEAD = 600, 3, 100_000
_MIN_STEPS_SCREENED, _MAX_WORK_UNSCREENED = 200, 600_000
_MAX_ROWS_KEPT = 300

Critical = dict[int, FloatArray | None]
"""For each critical step, limit by bus, how much of its value counts: under 1 where a window or percentile excuses
some of it. None stands for all of it."""


def work_of(case: Case) -> int:
    """A rough measure of one power flow through the profile: some five million to the second."""
    per_step = _CONTROLLED_STEP if case.controls and case.bindings else 1
    return _OVERHEAD + len(case.model.unknowns.kind) * per_step * (_STEPS_PER_SET_UP + case.steps)


def is_long(case: Case, states: int = 1) -> bool:
    """Whether a search should compare plans at the critical steps alone."""
    return case.steps >= _MIN_STEPS_SCREENED and work_of(case) * states > _MAX_WORK_UNSCREENED


class Standing(NamedTuple):
    """One state of a network, intact or in an outage. Arrays of two dimensions are limit by bus."""

    vuf_pct: FloatArray
    """The highest at each bus."""
    shares: FloatArray
    """The limited statistic over the limit. NaN where the limit does not apply, or the bus is never live."""
    binding: IntArray
    """The position in the profile of the step that sets each share."""
    unknown: int
    """The number of steps times buses that have no VUF."""
    critical: Critical

    @property
    def share(self) -> float:
        return highest(self.shares)

    def binding_steps(self, count: int) -> list[int]:
        """The steps that set the highest shares, worst first: at most `count` different ones."""
        order = np.argsort(-np.nan_to_num(self.shares), axis=None, kind="stable")
        return list(dict.fromkeys(self.binding.ravel()[order].tolist()))[:count]


def highest(values: FloatArray) -> float:
    """Zero if there is none."""
    return float(np.fmax.reduce(values, axis=None, initial=0.0))


class Yardstick:
    """The limits of a search at its buses, each with its window and percentile. Without limits it is the plain VUF."""

    def __init__(self, intact: Result, limits: tuple[Limit, ...], buses: list[str] | None) -> None:
        readings = readings_of(intact, buses)
        self.buses, self.names = buses, readings.places.names
        self.limits = tuple(limit for limit in limits if readings.places.under(limit).any()) or (_PLAIN_VUF,)
        self._under = np.array([readings.places.under(limit) for limit in self.limits])
        self._windows = [Windows(limit, readings.clock) for limit in self.limits]
        self._applying = {
            outage: [limit is _PLAIN_VUF or limit in limits_in(limits, outage=outage) for limit in self.limits]
            for outage in (False, True)
        }
        self.is_of_peaks = all(
            limit.percentile == 100 and windows.sizes.max() == 1
            for limit, windows in zip(self.limits, self._windows, strict=True)
        )
        """Whether every step must be within the limits by itself."""
        self.sequences = sorted({sequence for limit in self.limits for sequence in _SEQUENCES[limit.index]})
        """Those of the voltages that the limits are on."""

    def limits_pct(self, *, outage: bool) -> FloatArray:
        """Limit by bus; NaN where one does not apply."""
        applies: BoolArray = self._under & np.array(self._applying[outage])[:, None]
        return np.where(applies, np.array([limit.max_pct for limit in self.limits])[:, None], np.nan)

    def weights(self, counted: FloatArray, *, outage: bool) -> FloatArray:
        """Sequence by bus: the share of a limit that 1 % uses up, where `counted` of it counts, limit by bus."""
        each = np.nan_to_num(counted / self.limits_pct(outage=outage))
        is_on = np.array(
            [[sequence in _SEQUENCES[limit.index] for limit in self.limits] for sequence in self.sequences]
        )
        return (is_on[:, :, None] * each).max(axis=1)

    def unsolved(self) -> Standing:
        """Of a state that has no solution at all."""
        nothing = np.full(self._under.shape, np.nan)
        return Standing(nothing[0], nothing, np.zeros(nothing.shape, np.int64), np.iinfo(np.int64).max, {})

    def standing(self, result: Result | None, *, outage: bool, extremes: bool = False) -> Standing:
        """From every step. With `extremes` the critical steps include those at which a change may make a new peak."""
        if result is None:
            return self.unsolved()
        column, limits_pct = readings_of(result, self.buses).column, self.limits_pct(outage=outage)
        shares, binding = np.full(limits_pct.shape, np.nan), np.zeros(limits_pct.shape, np.int64)
        for k, (limit, windows) in enumerate(zip(self.limits, self._windows, strict=True)):
            if (under := ~np.isnan(limits_pct[k])).any():
                statistic, binding[k, under] = _statistic(index_values(limit, column), under, limit, windows)
                shares[k, under] = statistic / limit.max_pct
        order = np.argsort(-np.nan_to_num(shares), axis=1, kind="stable")
        steps, leaders = set[int](), set[int]()
        for k, buses in enumerate(order):
            buses = buses[~np.isnan(shares[k, buses])]
            # Buses that peak at the same step mostly move together, so one stands for all of them.
            firsts = buses[np.sort(np.unique(binding[k, buses], return_index=True)[1])]
            steps.update(binding[k, firsts[:_MAX_BINDING_STEPS]].tolist())
            leaders.update(firsts[:_MAX_LEADING_BUSES].tolist())
        if extremes and isinstance(result, ProfileSolution):
            steps |= _extreme_steps(result, list(self.names[sorted(leaders)]))
        vuf_pct = column("vuf_pct")
        critical = {step: self._counted(column, step, shares * limits_pct) for step in sorted(steps)}
        return Standing(np.fmax.reduce(vuf_pct), shares, binding, int(np.count_nonzero(np.isnan(vuf_pct))), critical)

    def _counted(self, column: Callable[[str], FloatArray], step: int, statistic: FloatArray) -> FloatArray | None:
        if self.is_of_peaks:
            return None
        values = np.array([index_values(limit, lambda name: column(name)[step]) for limit in self.limits])
        return np.divide(statistic, values, out=np.ones_like(values), where=values > statistic)

    def screened(self, result: Result | None, critical: Critical, *, outage: bool) -> Standing:
        """An estimate, from a power flow of the `critical` steps alone."""
        if result is None:
            return self.unsolved()
        column, steps = readings_of(result, self.buses).column, np.array(sorted(critical))
        used = np.stack([index_values(limit, column) for limit in self.limits], axis=1) / self.limits_pct(outage=outage)
        for row, step in enumerate(steps.tolist()):
            if (counted := critical[step]) is not None:
                used[row] *= counted
        vuf_pct, binding = column("vuf_pct"), steps[np.nan_to_num(used).argmax(axis=0)]
        return Standing(np.fmax.reduce(vuf_pct), np.fmax.reduce(used), binding, int(np.isnan(vuf_pct).sum()), critical)


def _statistic(values: FloatArray, under: BoolArray, limit: Limit, windows: Windows) -> tuple[FloatArray, IntArray]:
    """For each bus `under` it: what the limit applies to, and the step nearest to that in the window that sets it."""
    values, missing = zero_where_missing(values, under)
    averages = windows.averages(values)
    statistic = windows.statistic(averages)
    window = averages.argmax(axis=0) if limit.percentile == 100 else np.abs(averages - statistic).argmin(axis=0)
    steps = windows.first_steps[window]
    if (longest := int(windows.sizes.max())) > 1:
        offsets = np.minimum(np.arange(longest)[:, None], windows.sizes[window] - 1)
        within, buses = np.minimum(steps + offsets, len(values) - 1), np.arange(values.shape[1])
        above = np.where(values[within, buses] >= statistic, values[within, buses], np.inf)
        steps = within[above.argmin(axis=0), buses]
    return np.where(missing == len(values), np.nan, statistic), steps


def _extreme_steps(result: ProfileSolution, buses: list[str]) -> set[int]:
    """The corners of these buses' clouds of unbalance, and the lightest and heaviest step of each switching state."""
    phasors = unbalance_phasors_pct(result, buses).T
    parts = np.stack([phasors.real, phasors.imag], axis=1)
    parts[np.isnan(parts)] = 0
    steps = set((_DIRECTIONS @ parts).argmax(axis=2).ravel().tolist())
    run = result.time_series
    solved = np.flatnonzero(run.steps.error_pu >= 0)
    if len(solved):
        demand, pattern_of = run.compiled_profile.demand(solved), run.compiled_profile.pattern_of[solved]
        for pattern in np.flatnonzero(np.bincount(pattern_of))[:_MAX_BINDING_STEPS]:
            own = np.flatnonzero(pattern_of == pattern)
            steps.update(solved[own[[demand[own].argmin(), demand[own].argmax()]]].tolist())
    return {step for step in steps if run.steps.error_pu[step] >= 0}


def release(result: Result | None) -> None:
    """Free a result's arrays now. Its tables refer back to it, so they would otherwise wait for the collector."""
    if result is not None:
        vars(result).clear()


def abridged(verdict: Verdict) -> Verdict:
    """With the same outcome, but only the worst rows of a long table, since each of many outages has one."""
    if len(table := verdict.table) <= _MAX_ROWS_KEPT:
        return verdict
    worst = np.argsort(-np.nan_to_num(verdict.row_shares), kind="stable")[:_MAX_ROWS_KEPT]
    unknown = np.flatnonzero(table["verdict"] == UNKNOWN)[:1]
    return replace(verdict, table=table.iloc[np.union1d(worst, unknown)].copy())
