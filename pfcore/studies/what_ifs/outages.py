"""Every single line outage, through a profile."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pfcore.arrays import BoolArray, FloatArray, IntArray
from pfcore.compile.network import require_network
from pfcore.display import notebook_html
from pfcore.errors import InputError, PfcoreError, counted, listed, warn
from pfcore.limits import Limit
from pfcore.model.primitives import Model
from pfcore.model.topology import Topology
from pfcore.network import Network
from pfcore.network.columns import shape_names
from pfcore.network.names import Directory, as_names
from pfcore.powerflow import Method, ProfileSource, _hours, solve_profile
from pfcore.profile import Profile
from pfcore.results.profile_solution import ProfileSolution
from pfcore.solver.timeseries.run import Progress, TimeSeries
from pfcore.studies.verdicts.assessment import FAIL, PASS, UNKNOWN, Places, judged, limits_for, rule_notes
from pfcore.studies.verdicts.named_limits import LimitChoice
from pfcore.studies.verdicts.windows import Clock
from pfcore.studies.what_ifs.case_warnings import warnings_of
from pfcore.studies.what_ifs.executors import Tick, executor_problems, run_tasks
from pfcore.worst import worst_cell, worst_first, worst_label

_BASE_LABEL = "base"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Outages:
    """What happens when each line is out, one at a time."""

    table: pd.DataFrame
    """A row for each line: the worst VUF, where and when; what is cut off; and with limits, a verdict."""
    vuf_pct: pd.DataFrame
    """The worst VUF through the profile, line by bus. NaN where a bus is never live and solved."""
    intact_vuf_pct: pd.Series
    """The same with no outage, by bus."""
    islanded: dict[str, tuple[str, ...]]
    """For each line that cuts any off, the buses that lose all supply at some step."""
    failed: dict[str, list[Any]]
    """For each line that has any, the labels of the steps without a solution."""
    limits: tuple[Limit, ...]
    """The limits that the verdicts are against."""
    notes: tuple[str, ...]
    """What was left out or not judged, and where the profile is too short or too coarse for a limit."""
    warnings: tuple[str, ...]
    """What deserves a look. Each was also issued as a `PfcoreWarning`."""

    def __repr__(self) -> str:
        worst = ""
        if len(vuf_pct := self.table["worst_vuf_pct"].dropna()):
            line = worst_label(vuf_pct)
            worst = f", worst VUF {vuf_pct.max():.3f} % at {self.table.loc[line, 'worst_bus']!r} without {line!r}"
        counts = f"{len(self.islanded)} cutting buses off, {len(self.failed)} with unsolved steps"
        return f"<Outages: {counted(len(self.table), 'line')} ({counts}){worst}>"

    def _repr_html_(self) -> str:
        return notebook_html(self, worst_first(self.table, "worst_vuf_pct"), (*self.notes, *self.warnings))


def outages(
    net: Network,
    *,
    profile: ProfileSource | None = None,
    buses: Iterable[str] | None = None,
    lines: Iterable[str] | None = None,
    limits: LimitChoice | None = None,
    executor: Any = None,
    progress: Progress | None = None,
    tolerance_pu: float = 1e-8,
    controls: bool = True,
    method: Method = "auto",
) -> Outages:
    """Take out each of `lines` in turn, by default all, and solve `profile`, or the network's own, or its base values.

    `buses` are those whose voltages count; islands are found among all. `limits` is as for `assess`. `executor` is a
    `concurrent.futures.Executor` or a Dask client. `progress` is called with the lines done and their total.
    """
    require_network(net)
    if problems := list(executor_problems(executor, progress)):
        raise InputError(problems)
    positions, chosen = _line_positions(net, lines), limits_for(net, limits)
    at_base = profile is None and net.profile is None
    options: dict[str, Any] = {"tolerance_pu": tolerance_pu, "controls": controls, "method": method}
    intact = solve_profile(net, _base_profile(net) if at_base else profile, buses=buses, **options)
    labels = pd.Index([_BASE_LABEL]) if at_base else intact.profile.index
    if len(intact.failed) == len(labels):
        intact.at(intact.failed[0])

    first = intact._run.model.first_index["line"]
    is_used = intact._run.schedule.patterns.max(axis=0)
    element_indices = [first + position for position in positions if is_used[first + position]]
    unused = [net.lines[position].name for position in positions if not is_used[first + position]]
    if not element_indices:
        raise InputError("there is no line in service to take out")
    work = _OutageWork(intact, element_indices, labels, chosen, controls)
    names = pd.Index([net.lines[element_index - first].name for element_index in element_indices], name="line")
    found = dict(zip(names, run_tasks(work, [1] * len(element_indices), executor, progress), strict=True))

    warnings = tuple(_warnings(found))
    for message in warnings:
        warn(message)
    notes = [f"Left out, being out of service already: {listed(unused)}."] if unused else []
    table = pd.DataFrame([each.row for each in found.values()], names)
    table["worst_step"] = pd.Series([each.row["worst_step"] for each in found.values()], names, dtype=object)
    return Outages(
        table,
        pd.DataFrame(np.array([each.vuf_pct for each in found.values()]), names, work.places.names),
        intact.vuf_pct.max().rename("vuf_pct"),
        {line: each.islanded for line, each in found.items() if each.islanded},
        {line: labels[each.failed].tolist() for line, each in found.items() if len(each.failed)},
        chosen,
        (*notes, *(rule_notes(chosen, work.places, work.clock) if chosen else ())),
        (*intact.warnings, *warnings),
    )


def _line_positions(net: Network, lines: Iterable[str] | None) -> list[int]:
    if lines is None:
        return list(range(len(net.lines)))
    return [address.position for address in Directory(net).find_elements(as_names(lines, "lines"), "line")]


def _base_profile(net: Network) -> Profile:
    return Profile._checked(pd.DataFrame(dict.fromkeys(shape_names(net).values(), 1.0), pd.Index([0], name="hour")))


class _Outage(NamedTuple):
    row: dict[str, Any]
    vuf_pct: FloatArray
    islanded: tuple[str, ...]
    failed: IntArray
    cause: str
    warnings: list[str]


class _OutageWork:
    """An outage is the intact network's schedule with one element off in every pattern."""

    def __init__(
        self,
        intact: ProfileSolution,
        element_indices: list[int],
        labels: pd.Index,
        limits: tuple[Limit, ...],
        controls: bool,
    ) -> None:
        run = intact._run
        self._net, self._profile, self._buses, self._wanted = (
            intact.network,
            intact.profile,
            intact._buses,
            run.steps.wanted,
        )
        self._circuit, self._links, self._schedule, self._options = run.model, run.links, run.schedule, run.options
        self._element_indices, self._limits, self._labels = element_indices, limits, labels
        self._hours = _hours(intact.network, intact.profile) if controls else None
        self._consumes = run.model.labels.is_demand
        self._supplied = [self._supply(run, pattern) for pattern in range(len(run.schedule.patterns))]
        self.places, self.clock = Places(run.model, self._wanted, self._buses), Clock(labels)

    def run(self, task: int, threads: int | None, tick: Tick) -> _Outage:
        patterns = self._schedule.patterns.copy()
        patterns[:, self._element_indices[task]] = False
        schedule = dataclasses.replace(self._schedule, patterns=patterns)
        run = TimeSeries(self._circuit, self._links, schedule, dataclasses.replace(self._options, threads=threads))
        islanded, unserved_mw = self._cut_off(run)
        column: Callable[[str], FloatArray]
        try:
            run.listed_nodes()
        except InputError as error:
            nothing = np.full((self.clock.count, len(self._buses)), np.nan)
            column, failed, cause, warnings = (lambda _: nothing), np.arange(len(nothing)), str(error), []
        else:
            run.solve(self._wanted, self._hours, lambda done, total: tick(done / total))
            tables = ProfileSolution(self._net, self._profile, run, self._buses, ()).buses
            column, failed = (lambda name: tables[name].to_numpy()), np.flatnonzero(np.isnan(run.steps.error_pu))
            cause = _cause(run, failed)
            warnings = [warning for warning, steps in warnings_of(run).items() if steps.any()]
        vuf_pct = column("vuf_pct")
        row = {
            **self._worst(vuf_pct),
            "lowest_v1_pu": np.fmin.reduce(column("v1_pu"), axis=None, initial=np.nan),
            "islanded_buses": len(islanded),
            "unserved_mw": unserved_mw.max(),
            "unserved_mwh": unserved_mw.sum() * (self.clock.step_hours or np.nan),
            "failed_steps": len(failed),
        }
        if self._limits:
            rows = pd.concat([judged(limit, self.places, self.clock, column) for limit in self._limits])
            verdicts = set(rows["verdict"]) or {UNKNOWN}
            if self.places.names.isin(islanded).any():
                # A lateral has no verdict of its own.
                verdicts.add(UNKNOWN)
            row["verdict"] = next(word for word in (FAIL, UNKNOWN, PASS) if word in verdicts)
            row["margin_pct"] = np.nan if row["verdict"] == UNKNOWN else rows["margin_pct"].min()
        return _Outage(row, np.fmax.reduce(vuf_pct), islanded, failed, cause, warnings)

    def _worst(self, vuf_pct: FloatArray) -> dict[str, Any]:
        if np.isnan(vuf_pct).all():
            return {"worst_vuf_pct": np.nan, "worst_bus": None, "worst_step": None}
        step, bus = worst_cell(vuf_pct)
        label = self._labels[[step]].tolist()[0]
        return {"worst_vuf_pct": np.nanmax(vuf_pct), "worst_bus": self.places.names[bus], "worst_step": label}

    def _cut_off(self, run: TimeSeries) -> tuple[tuple[str, ...], FloatArray]:
        """The buses, and the MW at each step, that have a supply only with the line in."""
        islanded, unserved_mw = np.zeros(len(self._circuit.bus_names), bool), np.zeros(self.clock.count)
        for pattern, before in enumerate(self._supplied):
            after = self._supply(run, pattern)
            if before is not None and after is not None:
                islanded |= before[0] & ~after[0]
                if len(lost := np.flatnonzero(before[1] & ~after[1])):
                    steps = np.flatnonzero(run.schedule.pattern_of == pattern)
                    unserved_mw[steps] = run.schedule.settings(steps, lost).sum(axis=1) / 1e6
        return tuple(self._circuit.bus_names[bus] for bus in np.flatnonzero(islanded)), unserved_mw

    def _supply(self, run: TimeSeries, pattern: int) -> tuple[BoolArray, BoolArray] | None:
        """Which buses are live, and which settings are the power of a consumer that is served."""
        try:
            topology = run.system(pattern).topology
        except InputError:
            return None
        model, served = self._circuit, np.zeros(len(self._circuit.settings.value), bool)
        served[model.branches.p[topology.connected.branches]] = True
        served[model.motors.p[topology.connected.motors]] = True
        return _live_buses(model, topology), served & self._consumes[model.settings.element_index]


def _live_buses(model: Model, topology: Topology) -> BoolArray:
    live = topology.live & topology.listed
    return np.bincount(model.unknowns.bus[live], minlength=len(model.bus_names)) > 0


def _cause(run: TimeSeries, failed: IntArray) -> str:
    """Why the first of these steps has no solution."""
    try:
        if len(failed):
            run.state(int(failed[0]))
    except PfcoreError as error:
        return str(error)
    return "no solution once taps and capacitors have moved"


def _warnings(found: dict[str, _Outage]) -> Iterator[str]:
    if unsolved := [line for line, each in found.items() if len(each.failed)]:
        yield (
            f"{len(unsolved)} of {counted(len(found), 'outage')} {'has' if len(unsolved) == 1 else 'have'} steps "
            f'without a solution: {listed(unsolved)}. Without "{unsolved[0]}": {found[unsolved[0]].cause}'
        )
    for warning in dict.fromkeys(warning for each in found.values() for warning in each.warnings):
        lines = [line for line, each in found.items() if warning in each.warnings]
        yield f"in {len(lines)} of {counted(len(found), 'outage')} {warning}: {listed(lines)}"
