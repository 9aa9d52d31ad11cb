"""Outages, one at a time, through a profile."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pfcore.arrays import BoolArray, FloatArray, IntArray
from pfcore.compile.network import require_network
from pfcore.display import notebook_html
from pfcore.errors import InputError, PfcoreError, counted, listed, warn
from pfcore.limits import Limit
from pfcore.network import Network
from pfcore.network.columns import shape_names
from pfcore.network.names import as_names
from pfcore.powerflow import Method, ProfileSource, Progress, as_profile
from pfcore.profile import Profile
from pfcore.results.profile_solution import ProfileSolution
from pfcore.solver.timeseries.run import TimeSeries
from pfcore.studies.case import Case, Result
from pfcore.studies.screening import Standing, Yardstick, abridged, release, work_of
from pfcore.studies.verdicts import Judgement, Verdict, assess_case
from pfcore.studies.verdicts.assessment import rule_notes, verdict_of
from pfcore.studies.verdicts.caveats import caveats_of
from pfcore.studies.verdicts.named_limits import LimitChoice, limits_for, limits_in
from pfcore.studies.verdicts.readings import readings_of
from pfcore.studies.verdicts.windows import Clock
from pfcore.studies.what_ifs.case_warnings import warnings_of
from pfcore.studies.what_ifs.contingencies import Contingencies, contingencies
from pfcore.studies.what_ifs.executors import Tick, executor_problems, run_tasks
from pfcore.studies.what_ifs.threads import own_threads
from pfcore.worst import worst_first, worst_label

_BASE_LABEL = "base"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Outages:
    """What happens in each outage. A line is called by its bare name, and any other element as "kind.name"."""

    table: pd.DataFrame
    """A row for each outage: the worst VUF, where and when; what is cut off; and with limits, a verdict."""
    vuf_pct: pd.DataFrame
    """The worst VUF through the profile, outage by bus. NaN where a bus is never live and solved."""
    intact_vuf_pct: pd.Series
    """The same with no outage, by bus."""
    islanded: dict[str, tuple[str, ...]]
    """For each outage that cuts any off, the buses that lose all supply at some step."""
    failed: dict[str, list[Any]]
    """For each outage that has any, the labels of the steps without a solution."""
    limits: tuple[Limit, ...]
    """The limits that the verdicts are against."""
    notes: tuple[str, ...]
    """What was left out or not judged, and where the profile is too short or too coarse for a limit."""
    warnings: tuple[str, ...]
    """What deserves a look. Each was also issued as a `PfcoreWarning`."""
    judgement: Judgement | None = None
    """The verdicts bus by bus, intact and in each outage, with the reasons for any that is not a pass."""

    def __repr__(self) -> str:
        worst = ""
        if len(vuf_pct := self.table["worst_vuf_pct"].dropna()):
            line = worst_label(vuf_pct)
            worst = f", worst VUF {vuf_pct.max():.3f} % at {self.table.loc[line, 'worst_bus']!r} without {line!r}"
        counts = f"{len(self.islanded)} cutting buses off, {len(self.failed)} with unsolved steps"
        return f"<Outages: {counted(len(self.table), 'outage')} ({counts}){worst}>"

    def _repr_html_(self) -> str:
        return notebook_html(self, worst_first(self.table, "worst_vuf_pct"), (*self.notes, *self.warnings))


def outages(
    net: Network,
    *,
    profile: ProfileSource | None = None,
    buses: Iterable[str] | None = None,
    lines: Iterable[str] | None = None,
    elements: Iterable[str] | None = None,
    transformers: bool = False,
    towers: bool = False,
    limits: LimitChoice | None = None,
    executor: Any = None,
    progress: Progress | None = None,
    tolerance_pu: float = 1e-8,
    controls: bool = True,
    method: Method = "auto",
) -> Outages:
    """Take out each line in turn, and solve `profile`, or the network's own, or its base values.

    `elements`, or `lines`, names the outages instead: any element, several joined by "+", or "corridor.NAME" for all
    the circuits on those towers. `transformers=True` adds every transformer, and `towers=True` every such corridor.
    `buses` are those whose voltages count; islands are found among all. `limits` is as for `assess`. `executor` is a
    `concurrent.futures.Executor` or a Dask client; without one, a long study uses a thread for each core. `progress` is
    called with the outages done and their total.

    Returns `Outages`, with a row for each outage of the network `net`. `tolerance_pu`, `controls` and `method` are as
    for `solve`.

    Example: `pf.outages(net, elements=["transformer.T1", "AB+AC"]).table`
    """
    require_network(net)
    if problems := list(executor_problems(executor, progress)):
        raise InputError(problems)
    chosen, steps = limits_for(net, limits), net.profile if profile is None else as_profile(net, profile)
    names = None if buses is None else as_names(buses, "buses")
    options: dict[str, Any] = {"tolerance_pu": tolerance_pu, "controls": controls, "method": method}
    case = Case.of(net, steps or base_profile(net), names, **options)
    if lines is None and elements is None:
        asked = [line.reference for line in net.lines]
    else:
        asked = [*as_names(() if lines is None else lines, "lines")]
        asked += as_names(() if elements is None else elements, "elements")
    if transformers:
        asked += [transformer.reference for transformer in net.transformers]
    named = contingencies(case, asked, towers=towers)
    intact = case.solve(warnings=True)
    assert isinstance(intact, ProfileSolution)
    for message in intact.warnings:
        warn(message)
    if len(intact.failed) == case.steps:
        intact.at(intact.failed[0])
    with own_threads(executor, None, work_of(case) * len(named)) as workers:
        work = OutageWork(case, intact, named, chosen, names, at_base=not steps)
        solved = run_tasks(work, [1] * len(work.named), workers, progress)
    found, _ = outages_of(work, dict(enumerate(solved)))
    for message in found.warnings[len(intact.warnings) :]:
        warn(message)
    return found


def base_profile(net: Network) -> Profile:
    """The base values, as one step."""
    return Profile.checked(pd.DataFrame(dict.fromkeys(shape_names(net).values(), 1.0), pd.Index([0], name="hour")))


class SolvedOutage(NamedTuple):
    verdict: Verdict
    standing: Standing | None
    vuf_pct: FloatArray
    lowest_v1_pu: float
    unserved_mw: float
    unserved_mw_steps: float
    failed: IntArray
    cause: str
    warnings: list[str]


class OutageWork:
    """A task for each outage. With a `yardstick` it also finds the critical steps, for the search for a cure."""

    def __init__(
        self,
        case: Case,
        intact: ProfileSolution,
        named: Contingencies,
        limits: tuple[Limit, ...],
        buses: list[str] | None,
        *,
        at_base: bool,
        yardstick: Yardstick | None = None,
        threads: int | None = None,
    ) -> None:
        ever_on = case.ever_on
        self.named = {name: elements for name, elements in named.items() if ever_on[list(elements)].any()}
        self.unused = [name for name in named if name not in self.named]
        if not self.named:
            raise InputError("there is no line in service to take out")
        self.case, self.intact, self.limits, self.buses, self.at_base = case, intact, limits, buses, at_base
        self._out, self._yardstick, self._threads = list(self.named.values()), yardstick, threads
        self._served = [
            _served(intact.time_series, pattern) for pattern in range(len(intact.time_series.compiled_profile.patterns))
        ]

    def run(self, task: int, threads: int | None, tick: Tick) -> SolvedOutage:
        result, nothing = None, np.full(len(self.case.buses), np.nan)
        try:
            result = self.case.without(*self._out[task]).solve(
                threads or self._threads, lambda done, total: tick(done / total)
            )
        except InputError as error:
            cause = str(error)
        verdict = abridged(self._verdict(result))
        standing = None
        if self._yardstick is not None:
            standing = self._yardstick.standing(result, outage=True, extremes=self.case.steps > 1)
        if not isinstance(result, ProfileSolution):
            return SolvedOutage(verdict, standing, nothing, np.nan, 0.0, 0.0, np.arange(self.case.steps), cause, [])
        run = result.time_series
        failed, unserved_mw = np.flatnonzero(np.isnan(run.steps.error_pu)), self._unserved_mw(run)
        found = SolvedOutage(
            verdict,
            standing,
            np.fmax.reduce(result.bus_values("vuf_pct")),
            result.lowest_v1_pu,
            unserved_mw.max(),
            unserved_mw.sum(),
            failed,
            _cause(run, failed),
            [warning for warning, steps in warnings_of(run).items() if steps.any()],
        )
        release(result)
        return found

    def _verdict(self, result: Result | None) -> Verdict:
        verdict = assess_case(result, self.limits, intact=self.intact, buses=self.buses)
        if result is None or self._yardstick or not verdict.cut_off or self.case.bus_names.isin(verdict.cut_off).any():
            return verdict
        # `outages` was asked about chosen buses alone, and these keep their supply. What is lost is still listed.
        readings = readings_of(result, self.buses, self.intact)
        return dataclasses.replace(
            verdict_of(readings, verdict.limits, data_caveats=caveats_of(self.case.network)), cut_off=verdict.cut_off
        )

    def _unserved_mw(self, run: TimeSeries) -> FloatArray:
        """At each step, the demand that has a supply only in the intact network."""
        unserved_mw = np.zeros(self.case.steps)
        for pattern, before in enumerate(self._served):
            after = _served(run, pattern)
            if before is not None and after is not None and len(lost := np.flatnonzero(before & ~after)):
                steps = np.flatnonzero(run.compiled_profile.pattern_of == pattern)
                unserved_mw[steps] = run.compiled_profile.settings(steps, lost).sum(axis=1) / 1e6
        return unserved_mw


def _served(run: TimeSeries, pattern: int) -> BoolArray | None:
    """Which inputs are the power of a consumer that has a supply."""
    try:
        connected = run.system(pattern).topology.connected
    except InputError:
        return None
    model, served = run.model, np.zeros(len(run.model.settings.value), bool)
    served[model.legs.p[connected.legs]] = True
    served[model.motors.p[connected.motors]] = True
    return served & model.labels.is_demand[model.settings.element_index]


def outages_of(work: OutageWork, solved: dict[int, SolvedOutage]) -> tuple[Outages, list[Standing]]:
    """From the results of some or all of the tasks. It issues no warnings."""
    found = {name: solved[task] for task, name in enumerate(work.named) if task in solved}
    intact, names = work.intact, pd.Index(list(found), name="line")
    labels = pd.Index([_BASE_LABEL]) if work.at_base else intact.profile.index
    verdicts = {name: each.verdict for name, each in found.items()}
    judgement = Judgement(assess_case(intact, work.limits, buses=work.buses), verdicts)
    judged = judgement.table.rename_axis("line")
    table = judged[["worst_vuf_pct", "worst_bus", "worst_step"]].copy()
    if work.at_base:
        table["worst_step"] = pd.Series([bus and _BASE_LABEL for bus, _ in _worst_places(found)], names, dtype=object)
    table["lowest_v1_pu"] = [each.lowest_v1_pu for each in found.values()]
    table["islanded_buses"] = judged["islanded_buses"]
    table["unserved_mw"] = [each.unserved_mw for each in found.values()]
    table["unserved_mwh"] = np.array([each.unserved_mw_steps for each in found.values()]) * (
        Clock(labels).step_hours or np.nan
    )
    table["failed_steps"] = judged["failed_steps"]
    notes = [f"Left out, being out of service already: {listed(work.unused)}."] if work.unused else []
    if limits := limits_in(work.limits, outage=True):
        table = table.join(judged[["verdict", "margin_pct", "share_of_limit"]])
        notes += rule_notes(limits, readings_of(intact, work.buses).places, Clock(labels))
        notes += judgement.intact.caveats
    result = Outages(
        table,
        pd.DataFrame(np.array([each.vuf_pct for each in found.values()]), names, work.case.bus_names),
        intact.vuf_pct.max().rename("vuf_pct"),
        judgement.cut_off,
        {name: labels[each.failed].tolist() for name, each in found.items() if len(each.failed)},
        limits,
        tuple(notes),
        (*intact.warnings, *_warnings(found)),
        judgement,
    )
    return result, [each.standing for each in found.values() if each.standing is not None]


def _worst_places(found: dict[str, SolvedOutage]) -> list[tuple[str | None, Any]]:
    return [each.verdict._worst_place for each in found.values()]


def _cause(run: TimeSeries, failed: IntArray) -> str:
    """Why the first of these steps has no solution."""
    try:
        if len(failed):
            run.state(int(failed[0]))
    except PfcoreError as error:
        return str(error)
    return "no solution once taps and capacitors have moved"


def _warnings(found: dict[str, SolvedOutage]) -> Iterator[str]:
    if unsolved := [line for line, each in found.items() if len(each.failed)]:
        yield (
            f"{len(unsolved)} of {counted(len(found), 'outage')} {'has' if len(unsolved) == 1 else 'have'} steps "
            f'without a solution: {listed(unsolved)}. Without "{unsolved[0]}": {found[unsolved[0]].cause}'
        )
    for warning in dict.fromkeys(warning for each in found.values() for warning in each.warnings):
        lines = [line for line, each in found.items() if warning in each.warnings]
        yield f"in {len(lines)} of {counted(len(found), 'outage')} {warning}: {listed(lines)}"
