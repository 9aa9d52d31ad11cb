"""The best plan of each size: proposed by the linear model, compared by power flows, and confirmed at every step."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pfcore.powerflow import Progress
from pfcore.studies.rephasing.evaluator import Confirmed, PlanEvaluator, Trial
from pfcore.studies.rephasing.search import Plan, Shortlist
from pfcore.studies.rephasing.surrogate import Surrogate
from pfcore.studies.screening import highest

_MIN_SHORTLIST, _LONGEST_SHORTLIST = 3, 20
# A shortlist is as long as this much work allows.
_WORK_PER_SHORTLIST = 20_000_000
_MAX_ROUNDS, _MAX_CONFIRMING_ROUNDS = 20, 3
_MAX_FIRST_MOMENTS, _FIRST_MOMENTS_OF_A_STATE = 16, 6
_LIKELY_STATES, _MAX_ROUNDS_IF_SELECTIVE = 3, 3
_MIN_GAIN = 1e-5
# The linear model has misled if a plan is worse than it promised by this share of the value as built.
_MISLEADING_SHARE = 0.03
# Taps that come to the critical steps by another way move a value by about this much, which teaches nothing.
_SCREENING_NOISE = 1.01


class Best(NamedTuple):
    plan: Confirmed
    value: float
    """The highest share of what is allowed, over all the states that count."""
    is_proven: bool


class PlanSelection:
    """Regulators of single phases change the unbalance as they move. A change may or may not take them out of their
    bands, so a second surrogate, in which they follow it, also proposes plans. Neither can then prove one best.
    """

    def __init__(self, trials: PlanEvaluator, surrogate: Surrogate) -> None:
        self.trials, self.surrogate, self._surrogates = trials, surrogate, [surrogate]
        if trials.links_by_phase:
            self._surrogates.append(surrogate.with_regulators(trials.links_by_phase))
        self._tried: dict[Plan, Trial] = {Plan(): trials.unchanged}
        self._additions: dict[Plan, list[Plan]] = {}
        self._ranked: set[Plan] = set()
        """The plans whose likely states are known for what is now allowed."""
        self.misled = 0.0
        """The most that the linear model was out, where that mattered."""

    def add_worst_moments(self) -> None:
        """Those as built, which is where a search starts."""
        trials = self.trials
        moments = trials.worst_moments(trials.unchanged, _FIRST_MOMENTS_OF_A_STATE)[:_MAX_FIRST_MOMENTS]
        for surrogate in self._surrogates:
            surrogate.add([*moments, *trials.worst_moments(trials.unchanged)])

    def forget_screening(self) -> None:
        """After the critical steps have changed."""
        self._tried, self._ranked = {Plan(): self.trials.unchanged}, set()

    def best_of_each_size(self, most: int, enough: float = -np.inf, progress: Progress | None = None) -> list[Best]:
        """For at most 0, 1, 2 ... changes. It stops at the first size whose value is `enough`."""
        self._ranked.clear()
        as_built = self._confirmed(Plan(), True) or Best(self.trials.before, np.inf, True)
        if as_built.value <= enough or not most:
            return [as_built]
        winners = self._winners(most)
        for _ in range(_MAX_CONFIRMING_ROUNDS if self.trials.is_screened else 0):
            # Only the plan that would be chosen is solved in full, until it shows no step that the search has missed.
            seen = []
            for winner in winners:
                seen.append(winner)
                if self._value(winner[0]) <= enough:
                    break
            found, promised = self._confirmed(*seen[-1]), self._value(seen[-1][0]) * _SCREENING_NOISE
            if found is None or not self.trials.learn(dict(enumerate(found.plan.standings)), promised):
                winners = itertools.chain(seen, winners)
                break
            self.forget_screening()
            winners = self._winners(most)
        best = [as_built]
        for plan, is_proven in winners:
            found = self._confirmed(plan, is_proven)
            is_better = found is not None and found.value < best[-1].value
            best.append(found if found is not None and is_better else best[-1]._replace(is_proven=is_proven))
            if progress:
                progress(len(best) - 1, most)
            if best[-1].value <= enough:
                break
        return best

    def _confirmed(self, plan: Plan, is_proven: bool) -> Best | None:
        trial = self._trial(plan)
        if (confirmed := self.trials.confirmed(trial.changes)) is None:
            return None
        # States that are not confirmed here keep their screened value.
        standings = {**trial.standings, **dict(enumerate(confirmed.standings))} if self._value(plan) < np.inf else {}
        if not plan:
            standings = dict(enumerate(self.trials.built))
        values = [highest(each.shares / self.trials.allowed[state]) for state, each in standings.items() if each]
        return Best(confirmed, max(values, default=np.inf), is_proven)

    def _winners(self, most: int) -> Iterator[tuple[Plan, bool]]:
        """The best plan of each size from 1, with whether every other was ruled out."""
        best, is_regulated = Plan(), len(self._surrogates) > 1
        # Which steps a window or a percentile excuses depends on the plan, which the linear model cannot follow.
        is_proven = not is_regulated and self.trials.yardstick.is_of_peaks
        affordable = _WORK_PER_SHORTLIST // self.trials.work_per_plan // len(self._surrogates) if most else 0
        keep = max(_MIN_SHORTLIST, min(_LONGEST_SHORTLIST, affordable))
        for lists in zip(*(self._shortlists(each, most, keep) for each in self._surrogates if most), strict=True):
            candidates = [plan for each in lists for plan in each.plans]
            is_proven = is_proven and lists[0].is_proven
            if lists[0].plans and (error := self._error(lists[0])) > _MISLEADING_SHARE * self._value(Plan()):
                self.misled, is_proven = max(self.misled, min(error, self._value(Plan()))), False
            if self.misled or is_regulated:
                candidates += self._with_one_more(best, keep)
            to_beat, chosen_plan = self._value(best) - _MIN_GAIN, best
            for plan in candidates:
                if (value := round(self._value(plan, to_beat), 6)) < to_beat:
                    to_beat, chosen_plan = value, plan
            best = chosen_plan
            yield best, is_proven

    def _shortlists(self, surrogate: Surrogate, most: int, keep: int) -> list[Shortlist]:
        """A step or outage joins the linear model when a leading plan is at its worst there."""
        self.add_worst_moments()
        is_alone = len(self._surrogates) == 1
        is_thorough = self.trials.case.steps == 1
        for _ in range(_MAX_ROUNDS_IF_SELECTIVE if self.trials.is_selective else _MAX_ROUNDS):
            lists = surrogate.shortlists(most, keep, exhaustive=is_thorough and is_alone)
            leaders = [self._trial(plan) for each in lists for plan in list(each.plans)[:1]]
            has_grown = surrogate.add(moment for each in leaders for moment in self.trials.worst_moments(each)[:1])
            if not has_grown and (is_thorough or not is_alone):
                return lists
            is_thorough = not has_grown
        return [each._replace(is_proven=False) for each in lists]

    def _with_one_more(self, plan: Plan, keep: int) -> list[Plan]:
        if plan not in self._additions:
            trial, self._additions[plan] = self._trial(plan), []
            for surrogate in self._surrogates:
                near = surrogate.around(plan, trial)
                near.add(self.trials.worst_moments(trial)[:_MAX_FIRST_MOMENTS])
                self._additions[plan] += [plan | more for more in near.shortlists(1, keep, exhaustive=False)[0].plans]
        return self._additions[plan]

    def _error(self, shortlist: Shortlist) -> float:
        plan, promised = next(iter(shortlist.plans.items()))
        return self._value(plan) - promised

    def _value(self, plan: Plan, bound: float = np.inf) -> float:
        return self.trials.value(self._trial(plan), bound)

    def _trial(self, plan: Plan) -> Trial:
        if plan not in self._tried:
            options = self.surrogate.options
            self._tried[plan] = self.trials.trial(change for option in sorted(plan) for change in options[option])
        trial = self._tried[plan]
        if plan and self.trials.is_selective and plan not in self._ranked:
            self._ranked.add(plan)
            trial.likely = set(np.argsort(-self.surrogate.values(plan).max(axis=1))[:_LIKELY_STATES].tolist())
        return trial
