"""The best plan of each kind, one after another."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from pfcore.costs import Costs
from pfcore.errors import ConvergenceError, InputError
from pfcore.studies.options import rephasing
from pfcore.studies.options.checking import Checked, Setting
from pfcore.studies.options.equipment import (
    Brief,
    Device,
    Proposal,
    Search,
    at_fewer_sites,
    at_sites,
    devices,
    excess_of,
    structures,
)
from pfcore.studies.options.option import Option
from pfcore.studies.remedy import Remedy, cost_of, rephasing_remedy
from pfcore.studies.rephasing.rephase import NO_OUTAGE_NOTE
from pfcore.studies.rephasing.result import Rephasing
from pfcore.studies.screening import release, work_of
from pfcore.studies.stages import Meter
from pfcore.studies.verdicts import FAIL, Judgement
from pfcore.studies.verdicts.places import ROUNDING
from pfcore.studies.what_ifs.threads import side_by_side, threads_for

FAR_INSIDE_SHARE = 0.75
# Without a limit, no lower VUF is worth any work.
_NEGLIGIBLE_PCT = 0.1
_MAX_ATTEMPTS, _MORE_OUTAGES, _CLEARANCE = 4, 4, 1.002
# A plan is offered only if it leaves less than this share of the excess over the limits.
_HELPFUL = 0.95


class Found(NamedTuple):
    """What one search gave: any of these."""

    option: Option | None = None
    rephasing: Rephasing | None = None
    checked: Checked | None = None
    note: str = ""
    warning: str = ""


def proposals(
    setting: Setting, costs: Costs, max_changes: int | None, lines: list[str], meter: Meter
) -> Iterator[Found]:
    """`lines` are the critical ones, the worst first."""
    judgement = setting.judgement
    share = np.fmax(judgement.share, judgement.share_in_outages if judgement.firm else np.nan)
    if max_changes == 0:
        yield Found(rephasing=rephasing.no_change(setting, "No change was allowed."))
    elif judgement.outcome == FAIL:
        yield from _cures(setting, costs, max_changes, lines, meter)
    elif share <= FAR_INSIDE_SHARE:
        why = f"Nothing is proposed, since no bus that was judged is above {100 * FAR_INSIDE_SHARE:g} % of its limit."
        yield Found(rephasing=rephasing.no_change(setting, why), note=why)
    elif np.isnan(share) and judgement.worst_pct < _NEGLIGIBLE_PCT:
        why = f"Nothing is proposed, since the VUF is under {_NEGLIGIBLE_PCT:g} % everywhere."
        yield Found(rephasing=rephasing.no_change(setting, why), note=why)
    else:
        found = rephasing.improvement(setting, max_changes, meter.part(0, 0.6, "Searching for changes of phasing"))
        plan = Checked(setting, rephasing_remedy(found.changes, costs)) if found.changes else None
        yield _of_rephasing(found, plan, meter.part(0.6, 1, "Checking the changes in the outages"))


def _of_rephasing(found: Rephasing, plan: Checked | None, meter: Meter) -> Found:
    if plan is None:
        return Found(rephasing=found)
    notes = tuple(note for note in found.notes if not (plan.setting.outages and note == NO_OUTAGE_NOTE))
    return Found(_option(plan, notes, meter), found, plan)


def _option(plan: Checked, notes: tuple[str, ...], meter: Meter) -> Option:
    plan.solve_outages(meter.part(0, 0.7))
    return Option(plan, notes, meter.part(0.7, 1))


def _cures(setting: Setting, costs: Costs, max_changes: int | None, lines: list[str], meter: Meter) -> Iterator[Found]:
    """A search that fails leaves the others to go on."""
    found = None
    try:
        found, plan = rephasing.cure(
            setting, max_changes, costs, meter.part(0, 0.2, "Searching for changes of phasing")
        )
        yield _of_rephasing(found, plan, meter.part(0.2, 0.3, "Checking the changes in the outages"))
        if plan is None:
            yield Found(note="No change of phasing was found that helps.")
    except (ConvergenceError, InputError) as error:
        yield Found(warning=f"the search for changes of phasing stopped: {error}")
    searches: dict[str, Callable[[Setting, Meter], Found]] = {
        "structures": partial(_checked, partial(structures, lines=lines, costs=costs)),
        "capacitors": partial(_checked, partial(devices, device="capacitor", costs=costs)),
        "STATCOMs": partial(_checked, partial(devices, device="statcom", costs=costs)),
    }
    if found is not None and (firsts := _first_parts(setting, found, costs)):
        searches["rephasing and devices together"] = partial(_mixed, firsts, costs)
    # No search learns from another, so it makes no difference which runs first.
    jobs = {f"Planning with {what}": partial(_tried, what, each, setting.copy()) for what, each in searches.items()}
    # Each search of a firm study holds many outages in memory, and shares those among the threads.
    threads = 1 if setting.judgement.firm else threads_for(work_of(setting.case) * len(setting.built), setting.threads)
    yield from side_by_side(jobs, meter.part(0.3, 1), threads)


def _tried(what: str, search: Callable[[Setting, Meter], Found], setting: Setting, meter: Meter) -> Found:
    try:
        result = search(setting, meter)
    except (ConvergenceError, InputError) as error:
        return Found(warning=f"the search for a plan with {what} stopped: {error}")
    return result if result.option else Found(note=f"No plan with {what} was found that helps.")


def _checked(search: Search, setting: Setting, meter: Meter, first: Proposal | None = None) -> Found:
    """Where the full power flows show a breach that the search did not see, it is told, and searches again."""
    brief, plan = Brief.of(setting), None
    for attempt in meter.part(0, 0.6).attempts(_MAX_ATTEMPTS):
        proposal, first = first or search(brief, attempt.part(0, 0.6)), None
        if not proposal.remedy or not _helps(setting, proposal):
            break
        if plan is not None:
            if proposal.intact_excess and plan.standings[0].share <= ROUNDING:
                break  # Serving more outages must not cost the intact network its cure.
            release(plan.result)
        plan, notes = Checked(setting, proposal.remedy), proposal.notes
        brief.sites = [each.bus for each in proposal.remedy if each.size_mva] if brief.sites else None
        broken = [0] if plan.standings[0].share > ROUNDING and not proposal.intact_excess else []
        if not broken and setting.judgement.firm and not proposal.excess:
            plan.solve_outages(attempt.part(0.6, 1))
            broken = [state for state in plan.verdicts if plan.standings[state].share > ROUNDING]
        if not broken:
            break
        unserved = [state for state in broken if state and state not in brief.states]
        brief.states += sorted(unserved, key=lambda state: -plan.standings[state].share)[:_MORE_OUTAGES]
        worst = (plan.standings[state] for state in broken if state)
        steps = {int(each.binding.flat[np.nan_to_num(each.shares).argmax()]) for each in worst}.difference(brief.steps)
        brief.steps += steps
        is_told = (plan.learn(broken) or bool(steps)) and setting.is_screened and setting.yardstick.is_of_peaks
        if not (is_told or unserved):
            brief.aim /= _CLEARANCE * max(plan.standings[state].share for state in broken)
    if plan is None:
        return Found()
    option = _option(plan, notes, meter.part(0.6, 1))
    release(plan.result)
    return Found(option)


def _helps(setting: Setting, proposal: Proposal) -> bool:
    """Whether it takes a fair part off the breaches of the intact network, or if there are none, off the others."""
    if intact_excess := excess_of(Judgement(setting.judgement.intact))[0]:
        return proposal.intact_excess < _HELPFUL * intact_excess
    names = ["", *setting.outages]
    served = {names[state]: setting.judgement.outages[names[state]] for state in Brief.of(setting).states}
    return proposal.excess < _HELPFUL * excess_of(Judgement(setting.judgement.intact, served))[1]


def _first_parts(setting: Setting, found: Rephasing, costs: Costs) -> list[Remedy]:
    """The rephasings that leave something for a device to do: the two smallest, and the largest."""
    plans = list(dict.fromkeys(found.plan(size).changes for size in range(1, len(found.changes) + 1)))
    if found.meets_limit and not setting.judgement.firm:
        plans = [plan for plan in plans if plan != found.changes]
    return [rephasing_remedy(plan, costs) for plan in dict.fromkeys([*plans[:2], *plans[-1:]]) if plan]


def _cost_at_one_site(proposal: Proposal, of_site: float | None) -> float:
    """Were all its devices to stand together. A plan without devices, or without a price, comes last."""
    sites = sum(bool(each.size_mva) for each in proposal.remedy)
    cost = cost_of(proposal.remedy) - (sites - 1) * (of_site or 0)
    return cost if sites and np.isfinite(cost) else np.inf


def _mixed(firsts: list[Remedy], costs: Costs, setting: Setting, meter: Meter) -> Found:
    """The cheapest that ends every breach, or else the one that comes nearest."""
    brief, tried = Brief.of(setting), list[tuple[Proposal, Device, Remedy]]()
    least_costs: dict[Device, float | None] = {"capacitor": costs.capacitor, "statcom": costs.statcom}
    for device, least_cost in least_costs.items():
        curing = list[tuple[Proposal, Remedy]]()
        for done, first in enumerate(reversed(firsts), len(tried) + 1):
            cures = [each for each, _, _ in tried if not each.excess] + [each for each, _ in curing]
            to_beat = min((cost_of(each.remedy) for each in cures if each.remedy), default=np.inf)
            if cost_of(first) + (least_cost or 0) >= to_beat:
                continue
            proposal = at_sites(brief, device, costs, first, brief.sites)
            meter(done, 5 * len(firsts))
            if proposal.excess:  # With less rephasing it would fall shorter still.
                tried.append((proposal, device, first))
                break
            curing.append((proposal, first))
        if setting.is_screened:
            curing = sorted(curing, key=lambda each: _cost_at_one_site(each[0], least_cost))[:1]
        tried += [(at_fewer_sites(each, brief, device, costs, first), device, first) for each, first in curing]
    if not (tried := [each for each in tried if each[0].remedy]):
        return Found()
    least = min(proposal.excess for proposal, *_ in tried)
    # Fewer sites come no nearer, so of the plans that leave a breach only the nearest are worth trying at fewer.
    near = [
        (at_fewer_sites(proposal, brief, device, costs, first) if proposal.excess else proposal, device, first)
        for proposal, device, first in tried
        if proposal.excess <= least / _HELPFUL
    ]
    proposal, device, first = min(
        near, key=lambda each: (np.nan_to_num(cost_of(each[0].remedy), nan=np.inf), each[0].excess)
    )
    return _checked(partial(devices, device=device, costs=costs, first=first), setting, meter.part(0.4, 1), proposal)
