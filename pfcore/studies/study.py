"""The whole study: where the limit is broken, what causes it, and what to change."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pfcore.compile.network import compile_network
from pfcore.display import notebook_html
from pfcore.errors import ConvergenceError, InputError, warn, without_warnings
from pfcore.network import Network
from pfcore.powerflow import Method, ProfileSource, Progress, as_profile, bus_numbers, solve, solve_profile
from pfcore.profile import Profile
from pfcore.results.buses import BusNodes
from pfcore.results.profile_solution import ProfileSolution
from pfcore.results.solution import Solution
from pfcore.studies.attribution.result import Attribution, attribution_of
from pfcore.studies.remedy import Result, bus_groups, cure, improvement, search_depths
from pfcore.studies.rephasing.rephase import check_search_options, rephase
from pfcore.studies.rephasing.result import Rephasing
from pfcore.studies.standalone_lines import Standalone, standalone_of
from pfcore.studies.verdicts import FAIL, LimitChoice, Verdict, is_broken, limits_for
from pfcore.studies.verdicts.assessment import verdict_at
from pfcore.tables.steps import step_words
from pfcore.worst import worst_first

BALANCED_PCT = 1e-4
"""A VUF below this has no causes worth finding."""

_MAX_BUSES_IF_ALL, _WORST_BUSES = 60, 5
_MAX_VOLTAGES_IF_ALL = 20_000_000
_MAX_HISTORY_STEPS, _MAX_HISTORY_VALUES = 48, 150_000
_STAGES = 100


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `study` found. A part is None where there is nothing for it to say."""

    network: Network
    """The network as built."""
    result: Result
    """Its power flow: through the profile, if there is one."""
    verdict: Verdict | None
    """Against the limits, if there are any."""
    attribution: Attribution | None
    """At the worst step, for the buses under the limit that is nearest to being broken, or the worst few of them."""
    history: pd.DataFrame | None
    """Each cause's projection at the worst of those buses, for the steps around the worst."""
    standalone: Standalone
    """The stand-alone test of the lines."""
    rephasing: Rephasing | None
    """The fewest changes that pass; the best found, if none do; or those that are worthwhile, if none are needed."""
    result_after: Result | None
    """The power flow with those changes."""
    verdict_after: Verdict | None
    """Its verdict."""
    warnings: tuple[str, ...]
    """What deserves a look. Each was also issued as a `PfcoreWarning`."""
    _controls: bool
    _max_changes: int
    _buses: list[str] | None
    """Those that were asked for."""

    @property
    def _highest_vuf_pct(self) -> pd.Series:
        """As built, for each bus that counts."""
        return highest_vuf_pct(self.result, self._buses)

    @property
    def _before_and_after(self) -> pd.DataFrame:
        """As `Rephasing.vuf_pct`, but for every bus that counts: the search may have served only some."""
        results = {"before_pct": self.result, "after_pct": self.result_after or self.result}
        return pd.DataFrame({name: highest_vuf_pct(result, self._buses) for name, result in results.items()})

    def __repr__(self) -> str:
        parts = (each for each in (self.result, self.verdict, self.attribution, self.rephasing) if each is not None)
        return "<Study:\n  " + "\n  ".join(map(repr, parts)) + ">"

    def _repr_html_(self) -> str:
        shown = (each for each in (self.verdict, self.attribution, self.rephasing) if each is not None)
        return "".join(each._repr_html_() for each in shown) or notebook_html(self.result)


def study(
    net: Network,
    *,
    max_changes: int | None = None,
    profile: ProfileSource | None = None,
    buses: Iterable[str] | None = None,
    limits: LimitChoice | None = None,
    progress: Progress | None = None,
    tolerance_pu: float = 1e-8,
    controls: bool = True,
    method: Method = "auto",
) -> Study:
    """Solve `profile`, or the network's own, or its base values; judge that; find the causes; and search for a cure.

    `max_changes` is by default 5; a large study then goes past 2 only to end a breach. `buses` are those that count,
    by default all. `limits` is as for `assess`. The other options are those of `solve`.
    """
    model, chosen = compile_network(net), limits_for(net, limits)
    check_search_options(max_changes)
    unknowns = len(model.unknowns.kind)
    steps = net.profile if profile is None else as_profile(net, profile)
    asked = kept = None if buses is None else [model.bus_names[bus] for bus in bus_numbers(net, buses)]
    if asked == []:
        raise InputError('"buses" is empty')
    if kept is None and steps and len(steps) * unknowns > _MAX_VOLTAGES_IF_ALL:
        places = BusNodes(model, np.flatnonzero(model.unknowns.number), np.arange(len(model.bus_names)))
        kept = [model.bus_names[bus] for bus in np.flatnonzero(places.column[:, :3].min(axis=1) >= 0)] or None
    options: dict[str, Any] = {"tolerance_pu": tolerance_pu, "controls": controls, "method": method}

    def stage(first: int, last: int) -> Progress | None:
        return progress and (lambda done, total: progress(first + (last - first) * done // total, _STAGES))

    def judged(network: Network, shown: Progress | None = None) -> tuple[Result, Verdict | None]:
        result = (
            solve_profile(network, steps, buses=kept, progress=shown, **options) if steps else solve(network, **options)
        )
        return result, verdict_at(result, chosen, kept) if chosen else None

    def searched(buses: pd.Index, most: int) -> Rephasing:
        return rephase(net, max_changes=most, profile=steps, buses=buses, progress=stage(30, 95), **options)

    result, verdict = judged(net, stage(0, 20))
    warnings = list(_why_steps_failed(result))
    worst_pct = highest_vuf_pct(result, kept)
    groups, depths = bus_groups(worst_pct, verdict), search_depths(max_changes, unknowns, len(steps or ()))
    attribution = history = rephasing = result_after = verdict_after = None
    with without_warnings():
        if worst_pct[groups[0]].max() > BALANCED_PCT:
            try:
                attribution = attribution_of(result, buses=_explained(worst_pct[groups[0]], verdict))
                history = _history(attribution, steps, unknowns, stage(20, 30))
                for most in depths:
                    rephasing, result_after, verdict_after = (
                        cure(groups, most, searched, judged)
                        if is_broken(verdict)
                        else improvement(searched(groups[0], most), judged)
                    )
                    if not is_broken(verdict_after if result_after else verdict):
                        break
            except ConvergenceError as error:
                warnings.append(f"the search for {'a remedy' if attribution else 'the causes'} stopped: {error}")
        standalone = standalone_of(result)
    found = (*warnings, *(each for part in (attribution, rephasing) if part for each in part.warnings))
    warnings = [warning for warning in dict.fromkeys(found) if warning not in result.warnings]
    for warning in warnings:
        warn(warning)
    if progress:
        progress(_STAGES, _STAGES)
    parts = attribution, history, standalone, rephasing, result_after, verdict_after
    return Study(net, result, verdict, *parts, (*result.warnings, *warnings), controls, depths[-1], asked)


def highest_vuf_pct(result: Result, buses: list[str] | None) -> pd.Series:
    """For each of these buses, or of all, that ever has a VUF."""
    worst_pct = (result.buses["vuf_pct"] if isinstance(result, Solution) else result.vuf_pct.max()).dropna()
    return worst_pct if buses is None else worst_pct[worst_pct.index.isin(buses)]


def _why_steps_failed(result: Result) -> Iterator[str]:
    """For the first of them. If all failed there is nothing to study, and the reason is raised."""
    if isinstance(result, ProfileSolution) and result.failed:
        try:
            result._at(int(result.error_pu.isna().argmax()))
        except ConvergenceError as error:
            if len(result.failed) == len(result.profile):
                raise
            yield f"at {step_words(result.profile.index, result.failed[0])}, {error}"


def _explained(worst_pct: pd.Series, verdict: Verdict | None) -> pd.Index:
    """The worst of these must be one that fails: under a percentile, a bus that passes can have a higher peak."""
    if verdict is not None and is_broken(verdict):
        failing = verdict.table.index[verdict.table["verdict"] == FAIL].unique("bus")
        worst_pct = worst_pct[~(worst_pct > worst_pct[worst_pct.index.isin(failing)].max())]
    return worst_pct.index if len(worst_pct) <= _MAX_BUSES_IF_ALL else worst_first(worst_pct).index[:_WORST_BUSES]


def _history(
    attribution: Attribution, steps: Profile | None, unknowns: int, progress: Progress | None
) -> pd.DataFrame | None:
    count = min(len(steps or ()), _MAX_HISTORY_STEPS, _MAX_HISTORY_VALUES // unknowns)
    if steps is None or count < 3:
        return None
    first = min(max(0, attribution._position - count // 2), len(steps) - count)
    return attribution._history(attribution._worst_bus, range(first, first + count), progress)
