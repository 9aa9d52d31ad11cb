"""What a plan must hold in: the limits, the steps and the outages. And a plan's full power flows in all of them."""

import contextlib
import itertools
import math
import numbers
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.elements.kinds import ELEMENT_FIELDS
from pfcore.errors import InputError, PfcoreError, listed, warn
from pfcore.limits import Limit
from pfcore.network import Network
from pfcore.network.names import as_names
from pfcore.powerflow import ProfileSource, Progress, as_profile, bus_numbers
from pfcore.profile import Profile
from pfcore.results.solution import Solution
from pfcore.solver.sensitivity import Linearisation, phase_nodes
from pfcore.studies.case import Case, Result, state_at, unbalance_phasors_pct
from pfcore.studies.verdicts import Judgement, Places, Verdict, assess_case, index_values, limits_in
from pfcore.studies.verdicts.windows import Clock
from pfcore.studies.what_ifs.contingencies import contingencies

INTACT = 0
"""The number of the state with nothing out. The outages follow it."""

_PROGRESS_TOTAL = 1000


class Stages:
    """Progress through work whose length is not known beforehand. It never goes back."""

    def __init__(self, progress: Progress | None) -> None:
        if progress is not None and not callable(progress):
            raise InputError(f'"progress" must be a function of the number done and the total (it is {progress!r:.60})')
        self._progress, self._done, self._expected, self._shown = progress, 0, 1, 0

    def expect(self, runs: int) -> None:
        """About this many more runs of the profile are to come."""
        self._expected = self._done + runs

    def run(self) -> Progress | None:
        """The callback for one more run."""
        first = self._done
        self._done += 1
        self._expected = max(self._expected, self._done + 1)
        self._show(first)
        return self._progress and (lambda done, total: self._show(first + done / total))

    def _show(self, runs: float) -> None:
        self._shown = max(self._shown, int(_PROGRESS_TOTAL * runs / self._expected))
        if self._progress:
            self._progress(self._shown, _PROGRESS_TOTAL)

    def finish(self) -> None:
        if self._progress:
            self._progress(_PROGRESS_TOTAL, _PROGRESS_TOTAL)


class Conditions:
    """The options that the planning studies share. `firm` adds the outage of each line and transformer."""

    def __init__(
        self,
        net: Network,
        limits: tuple[Limit, ...],
        profile: ProfileSource | None,
        buses: Iterable[str] | None,
        outages: Iterable[str],
        firm: bool,
        progress: Progress | None,
        solver: dict[str, Any],
    ) -> None:
        self.net, self.limits, self.stages = net, limits, Stages(progress)
        self.profile = net.profile if profile is None else as_profile(net, profile)
        self.case = Case.of(net, self.profile, buses, **solver)
        if not len(self.case.buses):
            raise InputError("the list of buses to judge is empty")
        self.buses = None if buses is None else list(self.case.bus_names)
        named = contingencies(self.case, as_names(outages, "outages"))
        self.outages = list({**(contingencies(self.case) if firm else {}), **named})
        self.states = range(1 + len(self.outages))
        self.clock = Clock(None if self.profile is None else self.profile.index)
        model = self.case.model
        self.places = Places(model, np.flatnonzero(model.unknowns.number > 0), self.case.buses)
        self.built = Trial(self, self.case)

    def trial(self, net: Network, profile: Profile | None = None) -> "Trial":
        """For the network with a plan. `profile` takes the place of the one studied."""
        return Trial(self, Case.of(net, profile or self.profile, self.buses, **self.case.solver_options))

    def three_phase_buses(self, names: Iterable[str] | None, option: str) -> IntArray:
        """The numbers of these buses, or of all that have three live phases at some step."""
        live = np.zeros(len(self.case.model.bus_names), bool)
        for on in [self.case.on] if self.case.compiled_profile is None else self.case.compiled_profile.patterns:
            with contextlib.suppress(InputError):
                live |= phase_nodes(self.case.systems.system(self.case.model, on)).all(axis=1)
        if names is None:
            return np.flatnonzero(live)
        buses = bus_numbers(self.net, as_names(names, option))
        if lacking := [self.case.model.bus_names[bus] for bus in buses if not live[bus]]:
            raise InputError(f'"{option}" takes buses with three live phases, which these lack: {listed(lacking)}')
        if not len(buses):
            raise InputError(f'"{option}" is empty')
        return buses

    def limits_of(self, state: int) -> tuple[Limit, ...]:
        return limits_in(self.limits, outage=state != INTACT)

    def outage_name(self, state: int) -> str | None:
        return None if state == INTACT else self.outages[state - 1]

    def step_label(self, position: int) -> Any:
        return None if self.profile is None else self.profile.index[[position]].tolist()[0]

    @cached_property
    def pattern_of(self) -> IntArray:
        """For each step, the number of its set of elements in service."""
        return np.zeros(1, np.int64) if self.case.compiled_profile is None else self.case.compiled_profile.pattern_of

    def notes(self, plan: "Trial | None" = None) -> tuple[str, ...]:
        """Those of the verdict on the plan, or on the network as built."""
        narrowed = (
            f"Only these buses were judged, and others may be in breach or get worse: {listed(self.buses or ())}."
        )
        return (*([narrowed] if self.buses is not None else []), *(plan or self.built).judgement.notes)

    def warnings(self, plan: "Trial | None" = None) -> tuple[str, ...]:
        """Those of the power flows as built and with the plan, and what could not be judged. They are issued too."""
        before = self.built.intact.warnings
        after = (f"with the plan, {each}" for each in (plan or self.built).intact.warnings if each not in before)
        found = (*before, *after, *self._unjudged())
        for message in found:
            warn(message)
        return found

    def _unjudged(self) -> Iterator[str]:
        verdicts = self.built.judgement.outages
        if unsolved := [f"{name} ({each.failed_steps:,})" for name, each in verdicts.items() if each.failed_steps]:
            yield f"as built, these outages have steps without a solution, which is never a pass: {listed(unsolved)}"
        if cutting := [name for name, verdict in verdicts.items() if verdict.cut_off]:
            yield f"these outages cut buses off whatever the plan, which is never a pass: {listed(cutting)}"


@dataclass(frozen=True, eq=False)
class Flow:
    """What is kept of the power flows of one state. Tables are step by judged bus, with NaN for what is not known."""

    verdict: Verdict
    u_pct: ComplexArray
    """100 V2 / V1, in single precision: a year in forty outages would otherwise fill the memory."""
    values_pct: dict[str, FloatArray]
    """By the name of each limit that is not on the plain VUF, what it limits."""
    lowest_v1_pu: FloatArray
    highest_v1_pu: FloatArray
    extreme_steps: IntArray
    """The steps of those two, in two rows."""
    unsolved: BoolArray


class Trial:
    """One network's power flows. Each state is solved when it is first asked for."""

    def __init__(self, conditions: Conditions, case: Case) -> None:
        self.conditions, self.case = conditions, case
        self._flows: dict[int, Flow] = {}

    @cached_property
    def intact(self) -> Result:
        """Raises the error that says why, if no step has a solution."""
        result = self.case.solve(progress=self.conditions.stages.run(), warnings=True)
        if not isinstance(result, Solution) and len(result.failed) == self.case.steps:
            state_at(result, 0)
        return result

    @cached_property
    def _outages(self) -> list[tuple[int, ...]]:
        return list(contingencies(self.case, self.conditions.outages).values())

    def case_of(self, state: int) -> Case:
        return self.case if state == INTACT else self.case.without(*self._outages[state - 1])

    def flow(self, state: int) -> Flow:
        if state not in self._flows:
            self._flows[state] = self._solved(state)
        return self._flows[state]

    def _solved(self, state: int) -> Flow:
        conditions, intact = self.conditions, self.intact
        result = intact if state == INTACT else self.case_of(state).try_solve(progress=conditions.stages.run())
        verdict = assess_case(
            result, conditions.limits, intact=None if state == INTACT else intact, buses=conditions.buses
        )
        shape = self.case.steps, len(self.case.buses)
        columns = self.case.buses if isinstance(result, Solution) else slice(None)

        def column(name: str) -> FloatArray:
            if result is None:
                return np.full(shape, np.nan)
            return np.atleast_2d(result.buses[name].to_numpy())[:, columns]

        u_pct = np.full(shape, np.nan) if result is None else unbalance_phasors_pct(result)[:, columns]
        others = (each for each in conditions.limits_of(state) if (each.index, each.denominator) != ("vuf", "v1"))
        v1_pu = column("v1_pu")
        extremes = [np.nan_to_num(v1_pu, nan=np.inf).argmin(axis=0), np.nan_to_num(v1_pu).argmax(axis=0)]
        unsolved = np.full(shape[0], result is None)
        if result is not None and not isinstance(result, Solution):
            unsolved = result.error_pu.isna().to_numpy()
        values_pct = {limit.name: index_values(limit, column) for limit in others}
        lowest, highest = np.fmin.reduce(v1_pu), np.fmax.reduce(v1_pu)
        return Flow(verdict, u_pct.astype(np.complex64), values_pct, lowest, highest, np.array(extremes), unsolved)

    def linearisation(self, state: int, step: int) -> Linearisation | None:
        """None if that step has no solution."""
        try:
            if state == INTACT:
                return Linearisation(state_at(self.intact, step))
            return Linearisation(state_at(self.case_of(state).at_steps([step]).solve()))
        except PfcoreError:
            return None

    def keeps_solutions(self, states: Iterable[int]) -> bool:
        """Whether every step of these states that has a solution as built still has one."""
        try:
            built = self.conditions.built
            return not any((self.flow(state).unsolved & ~built.flow(state).unsolved).any() for state in states)
        except PfcoreError:
            return False

    @cached_property
    def judgement(self) -> Judgement:
        """On every state. Outages that were asked for always count."""
        intact, *outages = (self.flow(state).verdict for state in self.conditions.states)
        return Judgement(intact, dict(zip(self.conditions.outages, outages, strict=True)), firm=bool(outages))

    @property
    def worst_pct(self) -> float:
        """The highest VUF, intact or in any outage."""
        return float(np.fmax(self.judgement.worst_pct, self.judgement.worst_in_outage_pct))

    @property
    def highest_vuf_pct(self) -> pd.Series:
        """The same for each bus."""
        highest = [np.fmax.reduce(np.abs(self.flow(state).u_pct)) for state in self.conditions.states]
        return pd.Series(np.fmax.reduce(highest), self.case.bus_names, float)


def before_and_after(built: Trial, plan: Trial) -> pd.DataFrame:
    table = pd.DataFrame({"before_pct": built.highest_vuf_pct, "after_pct": plan.highest_vuf_pct})
    return table.dropna(how="all")


def number_problems(**values: object) -> Iterator[str]:
    """For each option that is given and is not a number above 0."""
    for name, value in values.items():
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if value is not None and not (is_number and 0 < float(value) < math.inf):  # type: ignore[arg-type]
            yield f'"{name}" must be a number above 0 (it is {value!r:.60})'


def free_name(net: Network, wanted: str) -> str:
    """This name, or with a number after it, so that no element has it yet."""
    taken = {element.name.casefold() for field in ELEMENT_FIELDS for element in getattr(net, field)}
    names = itertools.chain([wanted], (f"{wanted} {number}" for number in itertools.count(2)))
    return next(name for name in names if name.casefold() not in taken)
