"""The options of the search, and the choice among its plans."""

import math
import numbers
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from pfcore.compile.network import require_network
from pfcore.errors import InputError, counted, did_you_mean, listed, warn
from pfcore.network import Network
from pfcore.network.names import as_names
from pfcore.powerflow import Method, ProfileSource, Progress, as_profile
from pfcore.studies.case import Case
from pfcore.studies.rephasing.candidates import options_of
from pfcore.studies.rephasing.curable import cure, is_out_of_reach
from pfcore.studies.rephasing.evaluator import INTACT, Confirmed, PlanEvaluator
from pfcore.studies.rephasing.result import Rephasing
from pfcore.studies.rephasing.selection import Best, PlanSelection
from pfcore.studies.rephasing.surrogate import Surrogate
from pfcore.studies.verdicts.named_limits import LimitChoice, limits_asked
from pfcore.studies.verdicts.places import ROUNDING
from pfcore.studies.what_ifs.contingencies import contingencies

MOVES = ("roll", "swap", "load", "lateral")
MAX_CHANGES_BY_DEFAULT, MAX_CHANGES = 20, 200
# Most limits are met by a few changes, and a search for so few is much quicker.
_DEPTHS = (2, 5)
NO_OUTAGE_NOTE = "No outage was studied. A cure that rests on cancellation can fail when the flows change."


def rephase(
    net: Network,
    *,
    max_changes: int | None = None,
    profile: ProfileSource | None = None,
    buses: Iterable[str] | None = None,
    limit_pct: float | None = None,
    limits: LimitChoice | None = None,
    candidates: Iterable[str] | None = None,
    moves: Iterable[str] = MOVES,
    transposition: bool = False,
    sections: bool = False,
    outages: Iterable[str] = (),
    cost_per_change_pct: float = 0.0,
    progress: Progress | None = None,
    tolerance_pu: float = 1e-8,
    controls: bool = True,
    method: Method = "auto",
) -> Rephasing:
    """The changes of phase that give the lowest worst VUF over `buses`: at the base values, or through `profile`.

    With `limit_pct` it is the fewest changes that meet that VUF. With `limits`, which is as for `assess`, it is the
    fewest that bring each bus within its own limits, with their windows and percentiles; a breach that no plan can end
    is named in `notes`, and the others are cured. Otherwise a change must lower the VUF by `cost_per_change_pct` points
    to be made. `max_changes` is by default 20. `candidates` are the lines, loads and laterals that may change, by
    default all. `moves` is any of "roll", "swap", "load" and "lateral"; `transposition=True` adds full transposition.
    With `sections=True` each section of a line changes by itself, and an inner one counts as two changes. The plan must
    also hold with each of `outages` out in turn.

    Returns a `Rephasing` of the network `net`: `.changes` says what to do, `.meets_limit` whether that is enough, and
    `.network` is the network afterwards. `tolerance_pu`, `controls` and `method` are as for `solve`, and `progress` as
    for `solve_profile`.

    Example: `pf.rephase(net, limit_pct=1).changes`
    """
    require_network(net)
    moves, outages = as_names(moves, "moves"), as_names(outages, "outages")
    check_search_options(max_changes, limit_pct, cost_per_change_pct, moves)
    chosen = () if limit_pct is None and limits is None else limits_asked(net, limit_pct, limits)
    steps = None if profile is None else as_profile(net, profile)
    names = None if buses is None else as_names(buses, "buses")
    case = Case.of(net, steps, names, tolerance_pu=tolerance_pu, controls=controls, method=method)
    trials = PlanEvaluator(case, names, contingencies(case, outages), chosen)
    wanted = None if candidates is None else as_names(candidates, "candidates")
    allowed = [*moves, *(["transposition"] if transposition else [])]
    selection = PlanSelection(trials, Surrogate(*options_of(trials, wanted, allowed, sections=sections), trials))
    most = MAX_CHANGES_BY_DEFAULT if max_changes is None else int(max_changes)
    # One figure for all buses asks for the lowest worst VUF, if it cannot be met.
    cures_the_rest = limits is not None or bool(chosen and outages)
    result = search(
        selection,
        most,
        is_given=max_changes is not None,
        cures_the_rest=cures_the_rest,
        cost_per_change=cost_per_change_pct / (limit_pct or 1.0),
        limit_pct=limit_pct,
        progress=progress,
    )
    for warning in result.warnings:
        warn(warning)
    return result


def search(
    selection: PlanSelection,
    most: int,
    *,
    is_given: bool,
    cures_the_rest: bool,
    cost_per_change: float = 0.0,
    limit_pct: float | None = None,
    progress: Progress | None = None,
) -> Rephasing:
    """It stops at the first plan that meets the limits, unless `most` `is_given` and each size is cheap to confirm."""
    trials, possible = selection.trials, selection.surrogate.most_changes
    most, whole_table = min(most, possible), is_given and not trials.is_screened
    if not trials.limits:
        best = selection.best_of_each_size(most, progress=progress)
    else:
        for depth in [most] if whole_table else [*(depth for depth in _DEPTHS if depth < most), most]:
            if cures_the_rest and depth == most:
                best = cure(selection, depth, whole_table=whole_table, progress=progress)
            elif cures_the_rest and is_out_of_reach(selection, depth):
                continue
            else:
                best = selection.best_of_each_size(depth, -np.inf if whole_table else ROUNDING, progress)
            if best[-1].value <= ROUNDING:
                break

    values = np.array([each.value for each in best])
    is_met = bool(trials.limits) and values[-1] <= ROUNDING
    is_whole = is_met or is_given or most == possible
    if is_met:
        size = int((values <= ROUNDING).argmax())
        proven = best[size].is_proven
    else:
        size = int((values + cost_per_change * np.arange(len(values))).argmin())
        proven = best[-1].is_proven and is_whole
    notes = tuple(notes_on(selection, best, size, is_whole, most))
    shown = best if is_given else best[: 1 + int(values.argmin())]
    return Rephasing(trials.case.network, trials.bus_names, shown, size, proven, limit_pct, notes, trials.warnings)


def check_search_options(max_changes: Any, limit_pct: Any = None, cost_pct: Any = 0, moves: Iterable[str] = ()) -> None:
    if problems := list(_problems(max_changes, limit_pct, cost_pct, moves)):
        raise InputError(problems)


def _problems(max_changes: Any, limit_pct: Any, cost_pct: Any, moves: Iterable[str]) -> Iterator[str]:
    def is_number(value: Any) -> bool:
        return isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 <= value < math.inf  # type: ignore[operator]

    if max_changes is not None and not (is_number(max_changes) and max_changes in range(MAX_CHANGES + 1)):
        yield f'"max_changes" must be a whole number from 0 to {MAX_CHANGES} (it is {max_changes!r:.60})'
    if limit_pct is not None and not (is_number(limit_pct) and limit_pct):
        yield f'"limit_pct" must be a VUF in %, above 0 (it is {limit_pct!r:.60})'
    if not is_number(cost_pct):
        yield f'"cost_per_change_pct" must be a number of points of VUF, 0 or more (it is {cost_pct!r:.60})'
    for move in (move for move in moves if move not in MOVES):
        hint = " Transposition has an option of its own." if move.startswith("transpos") else did_you_mean(move, MOVES)
        yield f'"moves" can hold {listed(MOVES)}, not "{move}".{hint}'


def notes_on(selection: PlanSelection, best: list[Best], size: int, is_whole: bool, most: int) -> Iterator[str]:
    trials = selection.trials
    if not selection.surrogate.options:
        yield "Nothing can be changed: no candidate is an untransposed three-phase line, or a load or lateral to move."
        return
    proven = sum(each.is_proven for each in best) - 1
    if proven < len(best) - 1:
        if trials.links_by_phase:
            why = "controls act on single phases, which the search follows only roughly"
        elif not trials.yardstick.is_of_peaks:
            why = "the steps that a window or percentile excuses differ from plan to plan"
        elif selection.misled:
            why = "the network is too far from linear for the search to rule the others out"
        else:
            why = "there are too many to try them all"
        plans = f"plans of {proven + 1} or more changes" if proven else "plans"
        yield f"The {plans} are the best found, and better ones may exist: {why}."
    if not is_whole:
        yield f"Plans of more than {most} changes were not searched."
    yield from _set_aside(trials, best[size].plan, most)
    if not trials.outages:
        yield NO_OUTAGE_NOTE


def _set_aside(trials: PlanEvaluator, plan: Confirmed, most: int) -> Iterator[str]:
    """The breaches that the search gave up, and that the plan does leave."""
    aside = trials.allowed > 1
    for state, standing in enumerate(plan.standings):
        aside[state] &= standing.shares > ROUNDING
    none = f"No plan of up to {counted(most, 'change')} was found that also ends the breach"
    if len(buses := trials.yardstick.names[aside[INTACT].any(axis=0)]):
        yield f"{none} at {listed(buses)}, so this one serves the other buses."
    if names := [name for name, own in zip(trials.outages, aside[INTACT + 1 :], strict=True) if own.any()]:
        yield f"{none} in the outage of {listed(names)}, so this one serves the intact network and the other outages."
