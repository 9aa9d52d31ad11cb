"""The best plan of each size: proposed by the surrogate, and decided by full solves."""

from pfcore.powerflow import Progress
from pfcore.studies.rephasing.evaluator import Case, PlanEvaluator, Trial
from pfcore.studies.rephasing.search import Plan, Shortlist
from pfcore.studies.rephasing.surrogate import Surrogate

_MIN_SHORTLIST, _LONGEST_SHORTLIST = 3, 20
# A shortlist is as long as this many solved values allow. Setting a network up costs as much as some hundred steps.
_VALUES_PER_SHORTLIST, STEPS_PER_SET_UP = 12_000_000, 300
# Controls are followed from step to step, which costs as much as this many values however small the network is.
_VALUES_PER_CONTROLLED_STEP = 100
_MAX_ROUNDS = 20
_MIN_GAIN_PCT = 1e-5
# The surrogate has misled if a plan is worse than it promised by this share of the VUF as built.
_MISLEADING_SHARE = 0.03


class PlanSelection:
    """Regulators of single phases change the unbalance as they move. A change may or may not take them out of their
    bands, so a second surrogate, in which they follow it, also proposes plans. Neither can then prove one best.
    """

    def __init__(self, trials: PlanEvaluator, surrogate: Surrogate) -> None:
        self._trials, self._surrogates = trials, [surrogate]
        if trials.links_by_phase:
            self._surrogates.append(surrogate.with_regulators(trials.links_by_phase))
        self._tried: dict[Plan, Trial | None] = {Plan(): trials.before}
        self._additions: dict[Plan, list[Plan]] = {}
        unknowns = len(trials.state(trials.before.worst_cases[0]).x)
        per_step = unknowns + _VALUES_PER_CONTROLLED_STEP * bool(trials.links)
        per_plan = sum(unknowns * STEPS_PER_SET_UP + per_step * steps for steps in trials.steps)
        affordable = _VALUES_PER_SHORTLIST // per_plan
        self._keep = max(_MIN_SHORTLIST, min(_LONGEST_SHORTLIST, affordable // len(self._surrogates)))
        self.misled_pct = 0.0
        """The most that the surrogate was out, where that mattered."""

    def best_of_each_size(self, most: int, progress: Progress | None) -> list[tuple[Trial, bool]]:
        """For at most 0, 1, 2 ... changes, with whether it is proven best."""
        plans, proofs, is_regulated = [Plan()], [True], len(self._surrogates) > 1
        for lists in zip(*(self._shortlists(each, most) for each in self._surrogates if most), strict=True):
            entrants = [plan for each in lists for plan in each.plans]
            is_proven = proofs[-1] and lists[0].is_proven and not is_regulated
            if lists[0].plans and (error_pct := self._error_pct(lists[0])) > _MISLEADING_SHARE * self._value(Plan()):
                self.misled_pct, is_proven = max(self.misled_pct, min(error_pct, self._value(Plan()))), False
            if self.misled_pct or is_regulated:
                entrants += self._with_one_more(plans[-1])
            winner = min(entrants, key=lambda plan: round(self._value(plan), 6), default=plans[-1])
            plans.append(winner if self._value(winner) < self._value(plans[-1]) - _MIN_GAIN_PCT else plans[-1])
            proofs.append(is_proven)
            if progress:
                progress(len(plans) - 1, most)
        return [(trial, proof) for plan, proof in zip(plans, proofs, strict=True) if (trial := self._tried[plan])]

    def _shortlists(self, surrogate: Surrogate, most: int) -> list[Shortlist]:
        """A step or outage joins the surrogate when a leading plan is at its worst there."""
        cases, wanted = set[Case](), set(self._trials.before.worst_cases)
        is_thorough = len(wanted) == sum(self._trials.steps)
        for _ in range(_MAX_ROUNDS):
            for case in sorted(wanted):
                surrogate.add_case(self._trials.state(case))
            cases |= wanted
            lists = surrogate.shortlists(most, self._keep, exhaustive=is_thorough and len(self._surrogates) == 1)
            leaders = [self._trial(plan) for each in lists for plan in list(each.plans)[:1]]
            wanted = {trial.worst_cases[0] for trial in leaders if trial} - cases
            if not wanted and (is_thorough or len(self._surrogates) > 1):
                return lists
            is_thorough = not wanted
        return [each._replace(is_proven=False) for each in lists]

    def _with_one_more(self, plan: Plan) -> list[Plan]:
        if plan not in self._additions and (trial := self._tried[plan]):
            states = self._trials.worst_states(trial)
            lists = (each.around(plan, states).shortlists(1, self._keep, exhaustive=False) for each in self._surrogates)
            self._additions[plan] = [plan | more for (shortlist,) in lists for more in shortlist.plans]
        return self._additions[plan]

    def _error_pct(self, shortlist: Shortlist) -> float:
        plan, promised_pct = next(iter(shortlist.plans.items()))
        return self._value(plan) - promised_pct

    def _value(self, plan: Plan) -> float:
        trial = self._trial(plan)
        return trial.worst_pct if trial else float("inf")

    def _trial(self, plan: Plan) -> Trial | None:
        if plan not in self._tried:
            options = self._surrogates[0].options
            self._tried[plan] = self._trials.tried(change for option in sorted(plan) for change in options[option])
        return self._tried[plan]
