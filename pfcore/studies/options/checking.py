"""How a changed network fares, intact and in each outage.

Of a long profile, each outage is first solved at its critical steps. That only chooses which to solve in full, and in
what order: a plan is said to hold only once every step of every outage has been solved.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pfcore.errors import without_warnings
from pfcore.limits import Limit
from pfcore.network import Network
from pfcore.powerflow import Progress
from pfcore.studies.case import Case, Result
from pfcore.studies.remedy import Remedy, with_remedy
from pfcore.studies.screening import Critical, Standing, Yardstick, abridged, highest, is_long, release
from pfcore.studies.stages import Meter
from pfcore.studies.verdicts import FAIL, Judgement, Verdict, assess_case
from pfcore.studies.what_ifs.contingencies import Contingencies
from pfcore.studies.what_ifs.executors import Tick, run_tasks

# An outage is solved in full if its critical steps come within this share of the highest that has been confirmed.
_NEAR_WORST = 0.97
_NEAR_LIMIT = 0.95
_BATCH = 2


@dataclass(eq=False)
class Setting:
    """The network as built, and what every plan for it is judged by. State 0 is the intact network."""

    case: Case
    result: Result
    limits: tuple[Limit, ...]
    buses: list[str] | None
    yardstick: Yardstick
    judgement: Judgement
    built: list[Standing]
    outages: Contingencies
    has_all_outages: bool
    executor: Any
    threads: int | None
    critical: list[Critical] = field(init=False)
    """By state. It grows as plans turn out to be worse at other steps."""

    def __post_init__(self) -> None:
        self.critical = [dict(standing.critical) for standing in self.built]

    def copy(self) -> "Setting":
        """With the critical steps known so far, to which it adds only its own."""
        own = replace(self)
        own.critical = [dict(each) for each in self.critical]
        return own

    @property
    def is_screened(self) -> bool:
        return is_long(self.case, len(self.built))

    @cached_property
    def bare_network(self) -> Network:
        with without_warnings():
            return self.case.network.updated(profile=None)

    def case_of(self, net: Network, steps: list[int] | None = None) -> Case:
        """Of a changed network, through these steps or all."""
        profile = self.case.profile if steps is None else self.case.at_steps(steps).profile
        with without_warnings():
            return Case.of(net, profile, list(self.case.bus_names), **self.case.solver_options)

    def out_in(self, case: Case, state: int) -> list[int]:
        """The elements that are out in this state. A plan that adds some has renumbered the others."""
        elements = [(), *self.outages.values()][state]
        return [case.element(self.case.model.labels.reference(index)) for index in elements]


@dataclass(frozen=True, eq=False)
class _OutageTasks:
    """Each solves one outage: at the steps given, or else in full and with a verdict."""

    case: Case
    intact: Result | None
    yardstick: Yardstick
    limits: tuple[Limit, ...]
    threads: int | None
    tasks: list[tuple[list[int], Critical | None]]

    def run(self, task: int, threads: int | None, tick: Tick) -> tuple[Standing, Verdict | None]:
        elements, critical = self.tasks[task]
        case = self.case.without(*elements)
        if critical is not None:
            return self.yardstick.screened(case.at_steps(list(critical)).try_solve(1), critical, outage=True), None
        result = case.try_solve(threads or self.threads, lambda done, total: tick(done / total))
        verdict = assess_case(result, self.limits, intact=self.intact, buses=self.yardstick.buses)
        standing = self.yardstick.standing(result, outage=True)
        release(result)
        return standing, abridged(verdict)


class Checked:
    """A remedy as a network of its own. The intact network is solved at once, and the outages on request."""

    def __init__(self, setting: Setting, remedy: Remedy, progress: Progress | None = None) -> None:
        self.setting, self.remedy = setting, remedy
        self.network = with_remedy(setting.case.network, remedy)
        self.case = setting.case_of(self.network)
        self.result = self.case.solve(setting.threads, progress, warnings=True)
        self.verdict = assess_case(self.result, setting.limits, buses=setting.buses)
        self.standings = {0: setting.yardstick.standing(self.result, outage=False, extremes=setting.is_screened)}
        """By state: from every step where there is a verdict, and otherwise from the critical steps."""
        self.verdicts: dict[int, Verdict] = {}
        """For the outages that were solved in full."""

    @cached_property
    def judgement(self) -> Judgement:
        """Only after `solve_outages`. Any outage that it lacks is beside one that fails."""
        names = ["", *self.setting.outages]
        verdicts = {names[state]: self.verdicts[state] for state in sorted(self.verdicts)}
        return Judgement(self.verdict, verdicts, firm=self.setting.judgement.firm)

    @property
    def holds_in_outages(self) -> bool:
        """Whether no outage breaks a limit, or has more steps without a solution than it has as built."""
        built = list(self.setting.judgement.outages.values())
        return (
            self.setting.has_all_outages
            and bool(self.judgement.within_limits_in_outages)
            # Something must have been judged.
            and any(verdict.table["value_pct"].notna().any() for verdict in self.verdicts.values())
            and all(each.failed_steps <= built[state - 1].failed_steps for state, each in self.verdicts.items())
        )

    def _screen_outages(self, progress: Progress) -> None:
        setting = self.setting
        if states := [state for state in range(1, len(setting.built)) if state not in self.standings]:
            binding = set(self.standings[0].binding.ravel().tolist())
            own = {step: counted for step, counted in self.standings[0].critical.items() if step in binding}
            self._solve(
                states, [own | setting.critical[state] if setting.is_screened else None for state in states], progress
            )

    def solve_outages(self, meter: Meter) -> None:
        """In full: those that may be the worst, and all of them unless one is found to break a limit."""
        self._screen_outages(meter.part(0, 0.2))
        in_full, count = meter.part(0.2, 1), len(self.setting.outages)
        for states in self._next_batches():
            done = len(self.verdicts)
            self._solve(states, [None] * len(states), in_full.part(done / count, (done + len(states)) / count))

    def _next_batches(self) -> Iterator[list[int]]:
        while left := [state for state in self.standings if state and state not in self.verdicts]:
            known = [self.standings[state] for state in self.verdicts]
            is_broken = any(verdict.outcome == FAIL for verdict in self.verdicts.values())
            worst_pct = max((highest(standing.vuf_pct) for standing in known), default=0.0)
            worst_share = max((standing.share for standing in known), default=0.0)
            by_vuf = sorted(left, key=lambda state: -highest(self.standings[state].vuf_pct))
            by_share = sorted(left, key=lambda state: -self.standings[state].share)
            rivals = [state for state in by_vuf if highest(self.standings[state].vuf_pct) > _NEAR_WORST * worst_pct]
            rivals += [state for state in by_share if self.standings[state].share > _NEAR_WORST * worst_share]
            if rivals:
                yield list(dict.fromkeys(rivals))[: _BATCH if known else 1]
            elif is_broken or not self.setting.limits or not self.setting.has_all_outages:
                return
            else:
                near = [state for state in by_share if self.standings[state].share > _NEAR_LIMIT]
                yield near[:_BATCH] or left

    def _solve(self, states: list[int], steps: list[Critical | None], progress: Progress | None) -> None:
        setting = self.setting
        tasks = [(setting.out_in(self.case, state), own) for state, own in zip(states, steps, strict=True)]
        is_full = steps[0] is None
        intact = self.result if is_full else None
        work = _OutageTasks(self.case, intact, setting.yardstick, setting.limits, setting.threads, tasks)
        # A few steps take less time to solve than to send to a worker.
        executor = setting.executor if is_full and len(tasks) > 1 else None
        for state, (standing, verdict) in zip(
            states, run_tasks(work, [1] * len(tasks), executor, progress), strict=True
        ):
            self.standings[state] = standing
            if verdict is not None:
                self.verdicts[state] = verdict

    def learn(self, states: list[int]) -> bool:
        """Make critical the steps at which it breaks a limit in these states. True if any is new."""
        is_new = False
        for state in states:
            standing, critical = self.standings[state], self.setting.critical[state]
            breaking = set(standing.binding[np.nan_to_num(standing.shares) > 1].tolist())
            for step in breaking.intersection(standing.critical).difference(critical):
                critical[step], is_new = standing.critical[step], True
        return is_new
