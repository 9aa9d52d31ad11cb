"""Plans solved in full, through the profile and the outages."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pfcore.arrays import BoolArray, FloatArray
from pfcore.errors import PfcoreError, listed, without_warnings
from pfcore.model.controls import ControlBinding
from pfcore.network import Network
from pfcore.network.columns import match_columns
from pfcore.network.names import Address
from pfcore.powerflow import solve, solve_profile
from pfcore.profile import Profile
from pfcore.results.profile_solution import ProfileSolution
from pfcore.results.solution import Solution
from pfcore.solver.steady import State
from pfcore.studies.attribution.result import counted_buses
from pfcore.studies.attribution.trunk import MAX_VUF_PCT, Trunk
from pfcore.studies.rephasing.changes import Change, applied
from pfcore.worst import worst_cell, worst_position

Case = tuple[int, int]
"""An outage, where 0 is none, and the position of a step."""


class Trial(NamedTuple):
    changes: tuple[Change, ...]
    vuf_pct: FloatArray
    """The worst at each bus."""
    worst_cases: tuple[Case, ...]
    """One for each outage, the worst first."""
    warnings: tuple[str, ...]

    @property
    def worst_pct(self) -> float:
        return float(np.nanmax(self.vuf_pct))


class PlanEvaluator:
    """What has no solution as built is left out. A plan that leaves anything else without one is no plan."""

    def __init__(
        self,
        net: Network,
        profile: Profile | None,
        buses: list[str] | None,
        outages: list[Address],
        options: dict[str, Any],
    ) -> None:
        self.net, self.profile, self._options = net, profile, options
        self._names: list[str] | None = buses
        self.intact = self._solved(net, None)
        self.buses, vuf_pct = counted_buses(self.intact, buses)
        self.bus_names: pd.Index = vuf_pct.columns
        self._names = list(self.bus_names)
        self._outages: list[Address | None] = [None]
        self._built, unsolved = [self.intact], []
        for outage in outages:
            try:
                with without_warnings():
                    result = self._solved(net, outage)
            except PfcoreError:
                result = None
            if result is None or np.isnan(self._vuf_pct(result)).all():
                unsolved.append(net._at(outage)._reference)
            else:
                self._outages.append(outage)
                self._built.append(result)
        self._counts: list[BoolArray] = [~np.isnan(self._vuf_pct(result)) for result in self._built]
        self.before = self._trial((), self._built)
        self.warnings = tuple(self._warnings(unsolved))

    @property
    def steps(self) -> list[int]:
        """For each outage, and none."""
        return list(map(len, self._counts))

    @property
    def links(self) -> list[ControlBinding]:
        """The network's controls, unless they are frozen."""
        links = self.intact._links if isinstance(self.intact, Solution) else self.intact._run.links
        return links if self._options.get("controls", True) else []

    @cached_property
    def links_by_phase(self) -> list[ControlBinding]:
        """The same, if any moves a tap or switches a capacitor of fewer than three phases; else none."""
        if not (links := self.links):
            return []
        trunk = Trunk(self.fullest_state())
        on = trunk.state.system.topology.on
        return links * any(on[link.control] and link.target in trunk.banks for link in links)

    def state(self, case: Case) -> State:
        return _state_at(self._built[case[0]], case[1])

    def fullest_state(self) -> State:
        """Without an outage: the worst of the solved steps at which most is in service."""
        if isinstance(self.intact, Solution):
            return self.intact._state
        schedule, worst_pct = self.intact._run.schedule, np.fmax.reduce(self._vuf_pct(self.intact), axis=1)
        in_service = schedule.patterns.sum(axis=1)[schedule.pattern_of] * ~np.isnan(worst_pct)
        return self.state((0, int(worst_position(np.where(in_service == in_service.max(), worst_pct, np.nan)))))

    def worst_states(self, trial: Trial) -> list[State]:
        if not trial.changes:
            return list(map(self.state, trial.worst_cases))
        with without_warnings():
            changed = applied(self.net, trial.changes)
            return [_state_at(self._solved(changed, self._outages[k]), step) for k, step in trial.worst_cases]

    def tried(self, changes: Iterable[Change]) -> Trial | None:
        changes = tuple(changes)
        try:
            with without_warnings():
                changed = applied(self.net, changes)
                results = [self._solved(changed, outage) for outage in self._outages]
        except PfcoreError:
            return None
        lost = (np.isnan(self._vuf_pct(each)[counts]).any() for each, counts in zip(results, self._counts, strict=True))
        return None if any(lost) else self._trial(changes, results)

    def _trial(self, changes: tuple[Change, ...], results: list[Solution | ProfileSolution]) -> Trial:
        tables = [
            np.where(counts, self._vuf_pct(each), -1.0) for each, counts in zip(results, self._counts, strict=True)
        ]
        order = np.argsort([-table.max() for table in tables], kind="stable").tolist()
        cases = tuple((outage, worst_cell(tables[outage])[0]) for outage in order)
        return Trial(changes, np.max([table.max(axis=0) for table in tables], axis=0), cases, results[0].warnings)

    def _solved(self, net: Network, outage: Address | None) -> Solution | ProfileSolution:
        profile = self.profile
        if outage is not None:
            net = net._replaced({outage: net._at(outage).updated(in_service=False)})
            profile = profile and _keeping_out(net, profile, outage)
        if profile is None:
            return solve(net, **self._options)
        return solve_profile(net, profile, buses=self._names, **self._options)

    def _vuf_pct(self, result: Solution | ProfileSolution) -> FloatArray:
        return (result._vuf_pct if isinstance(result, Solution) else result.vuf_pct)[self.bus_names].to_numpy()

    def _warnings(self, unsolved: list[str]) -> Iterator[str]:
        if len(odd := self.bus_names[self.before.vuf_pct > MAX_VUF_PCT]):
            yield (
                f"the VUF as built is over {MAX_VUF_PCT:g} % at {listed(odd)}, as where a phase is lost or the "
                'phases are in reverse order. Rephasing cannot mend that: leave such buses out of "buses"'
            )
        if unsolved:
            yield f"the outages of {listed(unsolved)} leave no solution or no VUF, and are left out of the search"
        for outage, result in zip(self._outages, self._built, strict=True):
            if isinstance(result, ProfileSolution) and result.failed:
                where = "as built" if outage is None else f'without "{self.net._at(outage)._reference}"'
                yield f"the steps {listed(result.failed)} have no solution {where}, and are left out of the search"


def _state_at(result: Solution | ProfileSolution, step: int) -> State:
    return result._state if isinstance(result, Solution) else result._run.state(step)


def _keeping_out(net: Network, profile: Profile, element: Address) -> Profile:
    """The profile without any column that would put this element back in service."""
    frame = profile.to_frame()
    for field, position, attribute, column in match_columns(net, profile.columns).fields:
        if (field, position, attribute) == (*element, "in_service"):
            frame[frame.columns[column]] = 0.0
            return Profile._checked(frame)
    return profile
