"""The rephasing that a study proposes: the fewest changes that end a breach, or else those that are worthwhile."""

import numpy as np

from pfcore.costs import Costs
from pfcore.powerflow import Progress
from pfcore.studies.options.checking import Checked, Setting
from pfcore.studies.remedy import rephasing_remedy
from pfcore.studies.rephasing.candidates import options_of
from pfcore.studies.rephasing.evaluator import Known, PlanEvaluator
from pfcore.studies.rephasing.rephase import MOVES, notes_on, search
from pfcore.studies.rephasing.result import Rephasing
from pfcore.studies.rephasing.selection import Best, PlanSelection
from pfcore.studies.rephasing.surrogate import Surrogate
from pfcore.studies.screening import work_of
from pfcore.studies.stages import Meter

MAX_CHANGES = 5
_MAX_CHANGES_UNASKED_IF_LARGE, _MAX_WORK_IF_SMALL = 2, 2_000_000
# Where no limit asks for a change, one is proposed only if it takes this share off the worst bus.
_WORTHWHILE_SHARE = 0.1
# Where a breach cannot be ended, each change must take this share off it.
_MIN_GAIN_SHARE = 0.02
_MAX_SEARCHES = 3
# Of the value as built: how much better than the linear model promises a plan may turn out.
_DOUBT_SHARE = 0.03
_MAX_OPTIONS_IF_EVERY_SIZE = 100


def _evaluator(setting: Setting, *, firm: bool) -> PlanEvaluator:
    states = None if firm else 1
    known = Known(setting.yardstick, setting.built[:states], setting.critical[:states], setting.is_screened)
    outages = setting.outages if firm else None
    trials = PlanEvaluator(setting.case, setting.buses, outages, setting.limits, intact=setting.result, known=known)
    trials.threads = setting.threads
    return trials


def _selection(trials: PlanEvaluator) -> PlanSelection:
    return PlanSelection(trials, Surrogate(*options_of(trials, None, MOVES, sections=False), trials))


def no_change(setting: Setting, why: str) -> Rephasing:
    """Where the question is answered without a search."""
    trials = _evaluator(setting, firm=False)
    best = [Best(trials.before, setting.built[0].share, True)]
    return Rephasing(setting.case.network, trials.bus_names, best, 0, True, None, (why,), ())


def improvement(setting: Setting, max_changes: int | None, progress: Progress) -> Rephasing:
    """The changes that are worthwhile where no limit asks for any."""
    is_large = work_of(setting.case) > _MAX_WORK_IF_SMALL
    most = max_changes if max_changes is not None else _MAX_CHANGES_UNASKED_IF_LARGE if is_large else MAX_CHANGES
    selection = _selection(trials := _evaluator(setting, firm=setting.judgement.firm))
    most, as_built = min(most, selection.surrogate.most_changes), max(standing.share for standing in trials.built)
    if is_large and most:
        selection.add_worst_moments()
        if selection.surrogate.best(most).max() > (1 - _WORTHWHILE_SHARE / 2) * as_built:
            return no_change(setting, "No change of phasing would take as much as a tenth off the unbalance.")
    if max_changes is None and most and len(selection.surrogate.options) > _MAX_OPTIONS_IF_EVERY_SIZE:
        most = _worthwhile_size(selection, most, as_built)
    best = selection.best_of_each_size(most, progress=progress)
    size = int(np.argmin([each.value + _WORTHWHILE_SHARE * as_built * count for count, each in enumerate(best)]))
    notes = tuple(notes_on(selection, best, size, True, most))
    return Rephasing(setting.case.network, trials.bus_names, best, size, best[size].is_proven, None, notes, ())


def _worthwhile_size(selection: PlanSelection, most: int, as_built: float) -> int:
    """The largest that may be, by a quick search of the linear model, which flatters large plans most."""
    selection.add_worst_moments()
    lists = selection.surrogate.shortlists(most, 1, exhaustive=False)
    promised = np.array([as_built, *(min(each.plans.values(), default=np.inf) for each in lists)])
    promised += _WORTHWHILE_SHARE * as_built * np.arange(len(promised))
    return max(1, int(np.flatnonzero(promised <= promised.min() + _DOUBT_SHARE * as_built)[-1]))


def cure(setting: Setting, max_changes: int | None, costs: Costs, meter: Meter) -> tuple[Rephasing, Checked | None]:
    """If an outage, solved in full, is worse than its critical steps showed, the search goes again with that step."""
    firm, most = setting.judgement.firm, MAX_CHANGES if max_changes is None else max_changes
    selection = _selection(trials := _evaluator(setting, firm=firm))
    for attempt in meter.attempts(_MAX_SEARCHES if firm else 1):
        is_cheap = work_of(setting.case) <= _MAX_WORK_IF_SMALL or max_changes is not None
        found = search(
            selection,
            most,
            is_given=is_cheap,
            cures_the_rest=True,
            cost_per_change=_MIN_GAIN_SHARE,
            progress=attempt.part(0, 0.6 if firm else 1),
        )
        if not found.changes:
            return found, None
        plan = Checked(setting, rephasing_remedy(found.changes, costs))
        if not (firm and (setting.is_screened or trials.is_selective)):
            break
        plan.solve_outages(attempt.part(0.6, 1))
        broken = [state for state in plan.verdicts if plan.standings[state].share > 1]
        missed = [state for state in broken if (trials.allowed[state] == 1).all()]
        if not plan.learn(missed) and trials.watched.issuperset(missed):
            break
        trials.watched.update(missed)
        trials.unchanged.standings.clear()
        selection.forget_screening()
    return found, plan
