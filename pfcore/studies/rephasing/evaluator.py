"""Plans solved through the profile and the outages: at the critical steps while searching, and in full to confirm."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pfcore.arrays import FloatArray
from pfcore.errors import PfcoreError, listed, without_warnings
from pfcore.limits import Limit
from pfcore.model.controls import ControlBinding
from pfcore.results.solution import Solution
from pfcore.solver.steady import State
from pfcore.studies.attribution.result import counted_buses
from pfcore.studies.attribution.trunk import MAX_VUF_PCT, Trunk
from pfcore.studies.case import Case, Result, state_at, vuf_table
from pfcore.studies.rephasing.changes import Change, applied, changed_case
from pfcore.studies.screening import Critical, Standing, Yardstick, highest, is_long, release, work_of
from pfcore.studies.verdicts import Judgement, assess_case
from pfcore.studies.what_ifs.contingencies import Contingencies
from pfcore.worst import worst_position

INTACT = 0
_SAME_SHARE = 1e-6
_MAX_WORK_IF_ALL_STATES = 10_000_000


class Moment(NamedTuple):
    state: int
    """0 for the intact network, and then each outage."""
    step: int
    """Its position in the profile."""


@dataclass(eq=False)
class Trial:
    """A plan, and how it stands in each of the states that have been solved so far."""

    changes: tuple[Change, ...]
    case: Case
    standings: dict[int, Standing | None] = field(default_factory=dict)
    """None where it leaves more without a solution than the network as built does."""
    likely: set[int] | None = None
    """If not all states are worth solving: those in which the linear model has it at its worst."""


class Confirmed(NamedTuple):
    """A plan as a network of its own, solved at every step."""

    changes: tuple[Change, ...]
    vuf_pct: FloatArray
    """The worst at each bus."""
    judgement: Judgement
    standings: list[Standing]

    @property
    def worst_pct(self) -> float:
        return float(np.nanmax(self.vuf_pct))

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.judgement.warnings


class Known(NamedTuple):
    """How the network as built stands in each state, where a study has solved that already."""

    yardstick: Yardstick
    built: list[Standing]
    critical: list[Critical]
    is_screened: bool


class PlanEvaluator:
    """A plan's value is the highest share of a limit that it uses, over the buses, steps and states that count."""

    def __init__(
        self,
        case: Case,
        buses: list[str] | None = None,
        outages: Contingencies | None = None,
        limits: tuple[Limit, ...] = (),
        *,
        intact: Result | None = None,
        known: Known | None = None,
    ) -> None:
        """With `known`, plans are confirmed in the intact network alone, and the outages are left to the study."""
        self.case, self.limits, self._asked = case, limits, buses
        self.intact = intact or case.solve(warnings=True)
        self.outages = outages or {}
        self._out = [(), *self.outages.values()]
        self._is_known = known is not None
        self.is_screened = known.is_screened if known else is_long(case, len(self._out))
        self.threads: int | None = None
        # A study keeps a bus without a VUF, as not judged. `rephase` refuses one.
        with_vuf = list(known.yardstick.names[~np.isnan(known.built[INTACT].vuf_pct)]) if known and buses else buses
        self.buses, vuf_pct = counted_buses(self.intact, with_vuf)
        self.bus_names: pd.Index = vuf_pct.columns
        self.yardstick = known.yardstick if known else Yardstick(self.intact, limits, buses)
        self.columns = self.yardstick.names.get_indexer(self.bus_names)
        """Of `bus_names`, among the yardstick's."""
        self.before = self._in_full((), case, self.intact)
        self.built = known.built if known else self.before.standings
        self.critical = known.critical if known else [dict(standing.critical) for standing in self.built]
        self.allowed = np.ones((len(self.built), *self.built[INTACT].shares.shape))
        """State by limit by bus: the share that counts as 1. It is raised where a breach cannot be cured."""
        self.is_selective = self._is_known and work_of(case) * len(self._out) > _MAX_WORK_IF_ALL_STATES
        """Whether a plan is solved only in its likely states, and in those that are `watched`."""
        self.watched = {INTACT}
        self.unchanged = Trial((), case)
        self._confirmed: dict[tuple[Change, ...], Confirmed | None] = {(): self.before}
        self.warnings = tuple(self._warnings())

    @property
    def states(self) -> list[int]:
        """Those that count, the worst as built first."""
        values = [
            highest(standing.shares / allowed) for standing, allowed in zip(self.built, self.allowed, strict=True)
        ]
        return [state for state in np.argsort(np.negative(values), kind="stable").tolist() if values[state] > 0] or [0]

    @property
    def work_per_plan(self) -> int:
        cases = (self._screened(self.case, state) for state in self.states[:1])
        return work_of(next(cases)) * len(self.states)

    @cached_property
    def links_by_phase(self) -> list[ControlBinding]:
        """The network's controls, if any moves a tap or switches a capacitor of fewer than three phases; else none."""
        if not (self.case.controls and self.case.bindings):
            return []
        trunk = Trunk(self.fullest_state())
        on = trunk.state.system.topology.on
        is_by_phase = any(on[binding.control] and binding.target in trunk.banks for binding in self.case.bindings)
        return self.case.bindings if is_by_phase else []

    def fullest_state(self) -> State:
        """Without an outage: the worst of the solved steps at which most is in service."""
        if isinstance(self.intact, Solution):
            return self.intact.state
        compiled_profile = self.intact.time_series.compiled_profile
        worst_pct = np.fmax.reduce(vuf_table(self.intact)[self.bus_names].to_numpy(), axis=1)
        in_service = compiled_profile.patterns.sum(axis=1)[compiled_profile.pattern_of] * ~np.isnan(worst_pct)
        return state_at(self.intact, int(worst_position(np.where(in_service == in_service.max(), worst_pct, np.nan))))

    def solved(self, moment: Moment, trial: Trial | None = None) -> State | None:
        """Every unknown at one step, as built or with a plan."""
        case = (trial or self.unchanged).case
        try:
            if moment.state == INTACT and case is self.case:
                return state_at(self.intact, moment.step)
            return state_at(case.without(*self._out[moment.state]).at_steps([moment.step]).solve(1))
        except PfcoreError:
            return None

    def weights(self, moment: Moment) -> FloatArray:
        """Sequence by bus: what 1 % of unbalance adds to a plan's value at this moment."""
        counted = self.critical[moment.state].get(moment.step)
        share = (1.0 if counted is None else counted) / self.allowed[moment.state]
        return self.yardstick.weights(share, outage=moment.state != INTACT)[:, self.columns]

    def trial(self, changes: Iterable[Change]) -> Trial:
        changes = tuple(changes)
        return Trial(changes, changed_case(self.case, changes))

    def _states_of(self, trial: Trial) -> list[int]:
        return [state for state in self.states if trial.likely is None or state in trial.likely | self.watched]

    def value(self, trial: Trial, bound: float = np.inf) -> float:
        """Infinite if the plan loses a solution. Once it is over `bound`, the other states are not solved."""
        value = 0.0
        for state in self._states_of(trial):
            standing = self._standing(trial, state)
            value = max(value, np.inf if standing is None else highest(standing.shares / self.allowed[state]))
            if value > bound or standing is None:
                break
        return value

    def worst_moments(self, trial: Trial, each: int = 1) -> list[Moment]:
        """For each state, the worst first, the steps that set its `each` highest shares."""
        found: dict[Moment, float] = {}
        for state in self._states_of(trial):
            if (standing := self._standing(trial, state)) is None:
                continue
            values = np.nan_to_num(standing.shares / self.allowed[state]).ravel()
            order = np.argsort(-values, kind="stable")[: np.count_nonzero(values) or 1]
            steps = standing.binding.ravel()[order]
            for k in np.sort(np.unique(steps, return_index=True)[1])[:each]:
                step = int(steps[k])
                found[Moment(state, step)] = values[order[k]]
                if not self.is_screened:
                    self.critical[state].setdefault(step, standing.critical.get(step))
        return sorted(found, key=lambda moment: -found[moment])

    def _screened(self, case: Case, state: int) -> Case:
        case = case.without(*self._out[state])
        return case.at_steps(list(self.critical[state])) if self.is_screened else case

    def _standing(self, trial: Trial, state: int) -> Standing | None:
        if state not in trial.standings:
            is_outage = state != INTACT
            if trial is self.unchanged and not self.is_screened:
                standing = self.built[state]
            elif self.is_screened:
                result = self._screened(trial.case, state).try_solve(1)
                standing = self.yardstick.screened(result, dict(self.critical[state]), outage=is_outage)
            else:
                standing = self.yardstick.standing(self._screened(trial.case, state).try_solve(1), outage=is_outage)
            before = standing if trial is self.unchanged else self._standing(self.unchanged, state)
            trial.standings[state] = standing if before and standing.unknown <= before.unknown else None
        return trial.standings[state]

    def confirmed(self, changes: tuple[Change, ...]) -> Confirmed | None:
        """None if the plan leaves more without a solution than the network as built does."""
        if changes not in self._confirmed:
            self._confirmed[changes] = None
            buses = list(self.case.bus_names)
            try:
                with without_warnings():
                    net = applied(self.case.network, changes)
                    case = Case.of(net, self.case.profile, buses, **self.case.solver_options)
                intact = case.solve(self.threads, warnings=True)
            except PfcoreError:
                return None
            found = self._in_full(changes, case, intact)
            release(intact)
            if all(new.unknown <= old.unknown for new, old in zip(found.standings, self.built, strict=False)):
                self._confirmed[changes] = found
        return self._confirmed[changes]

    def _in_full(self, changes: tuple[Change, ...], case: Case, intact: Result) -> Confirmed:
        extremes = self.is_screened and not changes and not self._is_known
        standings, verdicts = [self.yardstick.standing(intact, outage=False, extremes=extremes)], {}
        for name, elements in () if self._is_known else self.outages.items():
            result = case.without(*elements).try_solve()
            standings.append(self.yardstick.standing(result, outage=True, extremes=extremes))
            verdicts[name] = assess_case(result, self.limits, intact=intact, buses=self._asked)
            release(result)
        judgement = Judgement(assess_case(intact, self.limits, buses=self._asked), verdicts, firm=bool(verdicts))
        vuf_pct = np.fmax.reduce([standing.vuf_pct for standing in standings])[self.columns]
        return Confirmed(changes, vuf_pct, judgement, standings)

    def learn(self, standings: dict[int, Standing], promised: float) -> bool:
        """Make critical the steps at which a plan, solved in full, is worse than `promised`. True if there are any."""
        is_new = False
        for state, standing in standings.items() if self.is_screened else ():
            worse = standing.binding[standing.shares / self.allowed[state] > promised + _SAME_SHARE]
            for step in set(worse.tolist()).intersection(standing.critical).difference(self.critical[state]):
                self.critical[state][step], is_new = standing.critical[step], True
                self.unchanged.standings.pop(state, None)
        return is_new

    def _warnings(self) -> Iterator[str]:
        if len(odd := self.bus_names[self.before.vuf_pct > MAX_VUF_PCT]):
            yield (
                f"the VUF as built is over {MAX_VUF_PCT:g} % at {listed(odd)}, as where a phase is lost or the "
                'phases are in reverse order. Rephasing cannot mend that: leave such buses out of "buses"'
            )
        verdicts = {"as built": self.before.judgement.intact}
        verdicts |= {f'without "{self._called(name)}"': each for name, each in self.before.judgement.outages.items()}
        for where, verdict in verdicts.items():
            if verdict.failed_steps and self.case.profile is None:
                yield f"there is no solution {where}, so no plan can be shown to hold there"
            elif verdict.failed_steps:
                steps = f"{verdict.failed_steps:,} of {self.case.steps:,} steps"
                yield f"{steps} have no solution {where}, so no plan can be shown to hold there"
            if verdict.cut_off:
                yield f"{where}, {listed(verdict.cut_off)} cannot be supplied, whatever the plan"

    def _called(self, outage: str) -> str:
        return "+".join(self.case.model.labels.reference(index) for index in self.outages[outage])
