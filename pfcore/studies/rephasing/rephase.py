"""The options of the search, and the choice among its plans."""

import math
import numbers
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from pfcore.compile.network import require_network
from pfcore.errors import InputError, did_you_mean, listed, warn
from pfcore.network import Network
from pfcore.network.names import Directory, as_names
from pfcore.powerflow import Method, ProfileSource, Progress, as_profile
from pfcore.studies.rephasing.candidates import options_of
from pfcore.studies.rephasing.evaluator import PlanEvaluator, Trial
from pfcore.studies.rephasing.result import Rephasing
from pfcore.studies.rephasing.selection import PlanSelection
from pfcore.studies.rephasing.surrogate import Surrogate

MOVES = ("roll", "swap", "load", "lateral")
MAX_CHANGES_BY_DEFAULT, MAX_CHANGES = 20, 200


def rephase(
    net: Network,
    *,
    max_changes: int | None = None,
    profile: ProfileSource | None = None,
    buses: Iterable[str] | None = None,
    limit_pct: float | None = None,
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

    With `limit_pct` it is the fewest changes that meet that VUF. Otherwise a change must lower the VUF by
    `cost_per_change_pct` points to be made. `max_changes` is by default 20. `candidates` are the lines, loads and
    laterals that may change, by default all. `moves` is any of "roll", "swap", "load" and "lateral";
    `transposition=True` adds full transposition. With `sections=True` each section of a line changes by itself.
    The plan must also hold with each element of `outages` out in turn. The other options are those of `solve`.
    """
    require_network(net)
    moves, outages = as_names(moves, "moves"), as_names(outages, "outages")
    check_search_options(max_changes, limit_pct, cost_per_change_pct, moves)
    options: dict[str, Any] = {"tolerance_pu": tolerance_pu, "controls": controls, "method": method}
    steps = None if profile is None else as_profile(net, profile)
    names = None if buses is None else as_names(buses, "buses")
    trials = PlanEvaluator(net, steps, names, Directory(net).find_elements(outages), options)
    chosen = None if candidates is None else as_names(candidates, "candidates")
    allowed = [*moves, *["transposition"] * bool(transposition)]
    surrogate = Surrogate(*options_of(trials, chosen, allowed, sections=sections), trials.buses)
    most = min(MAX_CHANGES_BY_DEFAULT if max_changes is None else int(max_changes), surrogate.most_changes)
    contest = PlanSelection(trials, surrogate)
    best = contest.best_of_each_size(most, progress)

    values = np.array([trial.worst_pct for trial, _ in best])
    is_whole = max_changes is not None or most == surrogate.most_changes
    if limit_pct is not None and values[-1] <= limit_pct:
        size = int((values <= limit_pct).argmax())
        proven = best[size][1]
    else:
        size = int((values + cost_per_change_pct * np.arange(len(values))).argmin())
        proven = best[-1][1] and is_whole
    notes = tuple(_notes(trials, surrogate, best, is_whole, contest.misled_pct))
    shown = best if max_changes is not None else best[: 1 + int(values.argmin())]
    result = Rephasing(net, trials.bus_names, shown, size, proven, limit_pct, notes, trials.warnings)
    for warning in result.warnings[len(trials.before.warnings) :]:
        warn(warning)
    return result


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


def _notes(
    trials: PlanEvaluator, surrogate: Surrogate, best: list[tuple[Trial, bool]], is_whole: bool, misled_pct: float
) -> Iterator[str]:
    if not surrogate.options:
        yield "Nothing can be changed: no candidate is an untransposed three-phase line, or a load or lateral to move."
        return
    proven = sum(is_proven for _, is_proven in best) - 1
    if proven < len(best) - 1:
        why = f"The linear surrogate is out by up to {misled_pct:.2f} points"
        why = why if misled_pct else "There are too many to try them all"
        why = (
            "Controls act on single phases, which a linear surrogate follows only roughly"
            if trials.links_by_phase
            else why
        )
        plans = f"Plans of {proven + 1} or more changes" if proven else "The plans"
        yield f"{plans} are not proven best. {why}, so they come from a local search."
    if not is_whole:
        yield f"Plans of more than {MAX_CHANGES_BY_DEFAULT} changes were not searched."
    if len(trials.steps) == 1:
        yield "No outage was studied. A cure that rests on cancellation can fail when the flows change."
