"""The whole study: where the limit is broken, what causes it, how outages bear on it, and what to change."""

import numbers
from collections.abc import Generator, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pfcore.compile.network import require_network
from pfcore.costs import Costs
from pfcore.display import notebook_html
from pfcore.errors import ConvergenceError, InputError, counted, listed, warn, without_warnings
from pfcore.internal import internal
from pfcore.network import Network
from pfcore.network.names import as_names
from pfcore.powerflow import Method, ProfileSource, Progress, as_profile, check_solver_options
from pfcore.profile import Profile
from pfcore.results.buses import BusNodes
from pfcore.results.profile_solution import ProfileSolution
from pfcore.results.solution import Solution
from pfcore.studies.attribution.critical import CriticalCauses, critical_causes
from pfcore.studies.attribution.result import Attribution, attribution_of
from pfcore.studies.case import Case, Result
from pfcore.studies.diagnosis.chances import CHANCES_NOTE, chances
from pfcore.studies.diagnosis.result import Diagnosis
from pfcore.studies.meters import Measurements
from pfcore.studies.options.checking import Setting
from pfcore.studies.options.margins import ERRORS_NOTE
from pfcore.studies.options.option import Option, cheapest_first, options_table, uncured_table
from pfcore.studies.options.proposals import proposals
from pfcore.studies.options.rephasing import MAX_CHANGES
from pfcore.studies.remedy import RELATIVE_WEIGHTS, cost_notes, costs_for
from pfcore.studies.rephasing.rephase import check_search_options
from pfcore.studies.rephasing.result import Rephasing
from pfcore.studies.screening import Standing, Yardstick, is_long, work_of
from pfcore.studies.stages import Meter
from pfcore.studies.standalone_lines import Standalone, standalone_of
from pfcore.studies.unknown_phasing import PhasingRange, has_unknown_phasing, phasing_range
from pfcore.studies.verdicts import (
    FAIL,
    Judgement,
    LimitChoice,
    Verdict,
    assess,
    assess_case,
    is_broken,
    limits_for,
    shares_of_limit,
)
from pfcore.studies.verdicts.named_limits import names_outages
from pfcore.studies.what_ifs.contingencies import Contingencies, contingencies, is_radial, most_loaded
from pfcore.studies.what_ifs.executors import executor_problems, run_tasks
from pfcore.studies.what_ifs.outages import Outages, OutageWork, SolvedOutage, base_profile, outages_of
from pfcore.studies.what_ifs.threads import own_threads
from pfcore.tables.steps import step_words
from pfcore.worst import worst_first

BALANCED_PCT = 1e-4
"""A VUF below this has no causes worth finding."""

_MAX_BUSES_IF_ALL, _WORST_BUSES = 60, 5
_MAX_VOLTAGES_IF_ALL = 20_000_000
_MAX_HISTORY_STEPS, _MAX_HISTORY_VALUES = 48, 150_000
# Unless outages are asked for or count in the verdict, they get about this much work. That of a long profile is done
# about once, as built; that of a short one again for each option.
_WORK_ON_LONG_OUTAGES, _WORK_ON_SHORT_OUTAGES, _MIN_OUTAGES = 500_000_000, 100_000_000, 3
_SHARE_IF_RADIAL = 0.1
_MIN_STEPS_IF_QUICK = 2000
_LEAST_SHARE_FOR_STRUCTURES_PCT = 2
_STAGES = 100


@internal("before_and_after", "controls_act", "highest_vuf_pct", "kept_buses", "most_changes")
@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `study` found. A part is None where there is nothing for it to say."""

    network: Network
    """The network as built."""
    result: Result
    """Its power flow: through the profile, if there is one."""
    verdict: Verdict | None
    """On the intact network, if there are any limits."""
    attribution: Attribution | None
    """At the worst step, for the buses under the limit that is nearest to being broken, or the worst few of them."""
    history: pd.DataFrame | None
    """What each cause adds at the worst of those buses, for the steps around the worst."""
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
    controls_act: bool
    most_changes: int
    kept_buses: list[str] | None
    """Those that were asked for."""
    judgement: Judgement
    """The verdicts as built, intact and in each outage. Its `passed` counts the outages only if the study is firm."""
    critical: CriticalCauses | None = None
    """The causes over all the hours in breach: for each bus in breach, and in one ranking for the network."""
    outages: Outages | None = None
    """How the network as built fares in each outage. Its warnings are the study's too if that is firm."""
    phasing: PhasingRange | None = None
    """The range of VUF that lines of unknown phasing leave open."""
    diagnosis: Diagnosis | None = None
    """What the meters say, if `measurements` were given."""
    chances: pd.DataFrame | None = None
    """As built and for each option, over networks that agree with the meters: `chance_pct` of breaking no limit, the
    worst VUF with its spread, and `harm_pct`, the chance of making things worse."""
    cost_unit: str = RELATIVE_WEIGHTS.currency
    """What the costs of the options are in."""
    notes: tuple[str, ...] = ()
    """What the search and the outages covered, and what the costs and margins rest on."""
    unfinished: tuple[str, ...] = ()
    """In the first report of the command, or after Ctrl-C: which of "causes", "outages" and "options" are missing."""
    _options: tuple[Option, ...] = ()
    _as_built: tuple[Yardstick, list[Standing]] | None = None

    @cached_property
    def options(self) -> pd.DataFrame:
        """A row for the best plan of each kind, cheapest first. It is empty if nothing is proposed.

        `passes` is for the intact network. `passes_in_outages` needs every outage to pass, which none does that cuts
        buses off or has no solution. `holds_in_outages` asks only that no limit is broken where there is a supply
        and a solution. `margin_with_errors_pct` is the margin when the data are a little off. With measurements,
        `chance_pct` is how often the plan meets the limits, given what the meters say.
        """
        table = options_table(self._options)
        return table if self.chances is None else table.assign(chance_pct=self.chances["chance_pct"].to_numpy()[1:])

    def option(self, row: int) -> Option:
        """The plan in this row of `options`, with its changes, its network and its verdicts."""
        if isinstance(row, pd.Series):
            row = row.name
        if isinstance(row, bool) or not (isinstance(row, numbers.Integral) and 0 <= row < len(self._options)):
            known = f"They are numbered 0 to {len(self._options) - 1}" if self._options else "None was proposed"
            raise InputError(f"there is no option {row!r:.60}. {known}")
        return self._options[row]

    @property
    def recommended(self) -> int | None:
        """The row of the cheapest option that passes, and in a firm study holds in the outages too; or None."""
        table = self.options
        serves = table["passes"] & (table["holds_in_outages"] | (not (self.judgement.firm and self.outages)))
        return int(serves.idxmax()) if serves.any() else None

    @cached_property
    def uncured(self) -> pd.DataFrame:
        """A row for each breach that no option ends: its `outage` ("" for none), `limit`, `bus` and best value."""
        is_searched = self.most_changes and "options" not in self.unfinished
        return uncured_table(self._options, list(self.judgement.outages), self._as_built if is_searched else None)

    @property
    def highest_vuf_pct(self) -> pd.Series:
        """As built, for each bus that counts."""
        return highest_vuf_pct(self.result, self.kept_buses)

    @property
    def before_and_after(self) -> pd.DataFrame:
        """As `Rephasing.vuf_pct`, in the intact network."""
        results = {"before_pct": self.result, "after_pct": self.result_after or self.result}
        return pd.DataFrame({name: highest_vuf_pct(result, self.kept_buses) for name, result in results.items()})

    def __repr__(self) -> str:
        parts = (self.result, self.verdict, self.attribution, self.outages, self.rephasing, *self._options)
        return "<Study:\n  " + "\n  ".join(repr(each) for each in parts if each is not None) + ">"

    def _repr_html_(self) -> str:
        shown = (each for each in (self.verdict, self.attribution, self.rephasing) if each is not None)
        options = notebook_html("Options", self.options, self.notes) if self._options else ""
        return "".join(each._repr_html_() for each in shown) + options or notebook_html(self.result)


def study(
    net: Network,
    *,
    max_changes: int | None = None,
    profile: ProfileSource | None = None,
    buses: Iterable[str] | None = None,
    limits: LimitChoice | None = None,
    firm: bool = False,
    outages: Iterable[str] | None = None,
    towers: bool = False,
    costs: Costs | Mapping[str, Any] | None = None,
    measurements: Measurements | Diagnosis | None = None,
    executor: Any = None,
    threads: int | None = None,
    progress: Progress | None = None,
    tolerance_pu: float = 1e-8,
    controls: bool = True,
    method: Method = "auto",
) -> Study:
    """Solve `profile`, or the network's own, or its base values; judge that; find the causes; and search for cures.

    `buses` are those that count, by default all, and `limits` is as for `assess`. Each line and transformer is taken
    out in turn, or each of `outages`, which are named as for the function of that name; `towers=True` adds all the
    circuits of each corridor together. With `firm=True`, or a limit that is set for outages, the plans are made to hold
    in those outages too. `max_changes` is the most changes of phasing in a plan, by default 5; with 0 no cure is
    searched for. `costs` is a `Costs` or a dict of its fields, by default the network's own, or else relative weights.
    The outages run on `executor`, as for `outages`, or else on `threads`, by default one for each core. `measurements`
    are meters' readings, or the result of `diagnose` on them: each option is then also tried on networks that agree
    with the meters.

    Returns a `Study` of the network `net`. Its `options` are the best plan of each kind, and
    `option(found.recommended).network` is the network with the cheapest one that holds. `tolerance_pu`, `controls` and
    `method` are as for `solve`, and `progress` as for `solve_profile`.

    Example: `found = pf.study(net, firm=True)`
    """
    asked = StudyRun(
        net,
        max_changes=max_changes,
        profile=profile,
        buses=buses,
        limits=limits,
        firm=firm,
        outages=outages,
        towers=towers,
        costs=costs,
        measurements=measurements,
        executor=executor,
        threads=threads,
        solver={"tolerance_pu": tolerance_pu, "controls": controls, "method": method},
    )
    if problems := list(executor_problems(None, progress)):
        raise InputError(problems)
    *_, found = asked.stages(Meter(lambda _, done: progress(int(_STAGES * done), _STAGES) if progress else None))
    return found


class StudyRun:
    """A study that has been checked and compiled. `stages` gives it as it grows, the last time whole."""

    def __init__(
        self,
        net: Network,
        *,
        max_changes: int | None,
        profile: ProfileSource | None,
        buses: Iterable[str] | None,
        limits: LimitChoice | None,
        firm: bool,
        outages: Iterable[str] | None,
        towers: bool,
        costs: Costs | Mapping[str, Any] | None,
        executor: Any,
        threads: int | None,
        solver: dict[str, Any],
        measurements: Measurements | Diagnosis | None = None,
    ) -> None:
        require_network(net)
        check_search_options(max_changes)
        check_solver_options(solver["tolerance_pu"], solver["method"], threads)
        flags = {"firm": firm, "towers": towers}
        wrong = [name for name, flag in flags.items() if not isinstance(flag, bool | np.bool_)]
        problems = [f'"{name}" must be True or False (it is {flags[name]!r:.60})' for name in wrong]
        if problems := [*problems, *executor_problems(executor, None)]:
            raise InputError(problems)
        self._limits, self._costs = limits_for(net, limits), costs_for(net, costs)
        self._max_changes, self._executor, self._threads = max_changes, executor, threads
        names = None if buses is None else as_names(buses, "buses")
        if names is not None and not len(names):
            raise InputError('"buses" is empty')
        case = Case.of(net, net.profile if profile is None else as_profile(net, profile), names, **solver)
        self._asked = self._kept = None if names is None else list(case.bus_names)
        if names is None and case.steps * len(case.model.unknowns.kind) > _MAX_VOLTAGES_IF_ALL:
            places = BusNodes(case.model, np.flatnonzero(case.model.unknowns.number), case.buses)
            if len(three_phase := np.flatnonzero(places.column[:, :3].min(axis=1) >= 0)):
                case = replace(case, buses=three_phase)
                self._kept = list(case.bus_names)
        self._case, self._outages = case, contingencies(case, outages, towers=bool(towers))
        self._firm = bool(firm) or names_outages(self._limits)
        if firm and not self._limits:
            raise InputError('"firm" needs a limit that the plans must hold to, and the network has none of its own')
        if firm and outages is not None and not self._outages:
            raise InputError('"firm" needs outages that the plans must hold in, and none is to be studied')
        self._measurements = measurements
        self._outages_in_hand: tuple[OutageWork, dict[int, SolvedOutage]] | None = None
        if isinstance(measurements, Diagnosis) and measurements._recorded != net:
            raise InputError('"measurements" is the diagnosis of another network')
        affordable = _affordable_outages(case, len(self._outages))
        self._most_outages = len(self._outages) if self._firm or outages is not None else affordable
        self.work = work_of(case) * (1 + min(len(self._outages), self._most_outages))
        """Roughly, that of the power flows as built."""

    def outages_so_far(self) -> Outages | None:
        """Those that were solved, if the study was stopped among them. No verdict of the study rests on them."""
        if self._outages_in_hand is None or not self._outages_in_hand[1]:
            return None
        return outages_of(*self._outages_in_hand)[0]

    def stages(self, meter: Meter) -> Generator[Study, None, None]:
        """Each of its warnings is issued when it first appears."""
        issued: set[str] = set()
        for found in self._stages(meter):
            for warning in found.warnings:
                if warning not in issued:
                    issued.add(warning)
                    warn(warning)
            yield found

    def _stages(self, meter: Meter) -> Iterator[Study]:
        case = self._case
        result = case.solve(self._threads, meter.part(0, 0.04, "Solving"), warnings=True)
        verdict = assess_case(result, self._limits, buses=self._kept)
        diagnosis, of_meters = self._diagnosis(verdict)
        found = Study(
            network=case.network,
            result=result,
            verdict=verdict if self._limits else None,
            attribution=None,
            history=None,
            standalone=standalone_of(result, lines=()),
            rephasing=None,
            result_after=None,
            verdict_after=None,
            warnings=(*result.warnings, *_why_steps_failed(result), *of_meters),
            diagnosis=diagnosis,
            controls_act=case.controls,
            most_changes=MAX_CHANGES if self._max_changes is None else self._max_changes,
            kept_buses=self._asked,
            judgement=Judgement(verdict, firm=self._firm),
            cost_unit=self._costs.currency,
            unfinished=("causes", "outages", "options"),
        )
        yield found
        with without_warnings():
            found = self._with_causes(found, meter.part(0.04, 0.15, "Tracing the causes"))
        yield found
        yardstick = Yardstick(result, self._limits, self._kept)
        with own_threads(self._executor, self._threads, self.work) as executor:
            found, setting = self._with_outages(
                found, yardstick, executor, meter.part(0.15, 0.5, "Solving the outages")
            )
            yield found
            if found.attribution is not None or found.judgement.outcome == FAIL:
                for grown in self._with_options(found, setting, meter.part(0.5, 1, "Searching for cures")):
                    yield (found := grown)
        if diagnosis is not None and diagnosis.fits:
            plans, trying = (
                [option.apply for option in found._options],
                meter.part(0.99, 1, "Trying the meters' networks"),
            )
            table = chances(diagnosis, case, plans, self._limits, self._kept, trying)
            found = replace(found, chances=table, notes=(*found.notes, CHANCES_NOTE))
        meter(1, 1)
        yield replace(found, unfinished=())

    def _diagnosis(self, verdict: Verdict) -> tuple[Diagnosis | None, list[str]]:
        """With its warnings, and one if the meters break a limit where the model does not."""
        case, found = self._case, self._measurements
        if found is None:
            return None, []
        if not isinstance(found, Diagnosis):
            from pfcore.studies.diagnosis.diagnose import diagnose  # Slow to import.

            net = case.network if case.profile is not None else case.network.updated(profile=None)
            with without_warnings():
                found = diagnose(net, found, profile=case.profile, **case.solver_options)
        warnings = list(found.warnings)
        if self._limits and len(found.readings):
            measured = assess(found.readings["measured_pct"].unstack(0), self._limits, network=case.network).table
            missed = measured.index[measured["verdict"] == FAIL].difference(
                verdict.table.index[verdict.table["verdict"] == FAIL]
            )
            if len(missed):
                warnings.append(f"the meters at {listed(missed.unique('bus'))} break a limit that the model does not")
        return found, warnings

    def _with_causes(self, found: Study, meter: Meter) -> Study:
        result, verdict, case = found.result, found.verdict, self._case
        worst_pct = highest_vuf_pct(result, self._kept)
        worst_pct = worst_pct[_under_tightest_limit(worst_pct.index, verdict)]
        parts: dict[str, Any] = {"standalone": standalone_of(result)}
        warnings = list[str]()
        try:
            if worst_pct.max() > BALANCED_PCT:
                attribution = parts["attribution"] = attribution_of(result, buses=_explained(worst_pct, verdict))
                warnings += attribution.warnings
                unknowns = len(case.model.unknowns.kind)
                parts["history"] = _history(attribution, case.profile, unknowns, meter.part(0.1, 0.5))
                parts["critical"] = critical_causes(result, verdict, self._kept, meter.part(0.5, 1))
        except ConvergenceError as error:
            warnings.append(f"the search for the causes stopped: {error}")
        try:
            if has_unknown_phasing(case.network):
                limit_pct = verdict.table["limit_pct"].groupby("bus").min() if verdict is not None else pd.Series()
                parts["phasing"] = phasing_range(
                    case.network, case.profile, self._kept, limit_pct, **case.solver_options
                )
        except ConvergenceError as error:
            warnings.append(f"the range under unknown phasing was not found: {error}")
        return replace(_warned(found, warnings), **parts, unfinished=("outages", "options"))

    def _with_outages(self, found: Study, yardstick: Yardstick, executor: Any, meter: Meter) -> tuple[Study, Setting]:
        case, result, named, notes = self._case, found.result, self._outages, list[str]()
        if len(named) > self._most_outages:
            named = most_loaded(result, named, self._most_outages)
            notes.append(
                f"Of {counted(len(self._outages), 'outage')}, only the {len(named):,} of the most heavily loaded lines "
                "and transformers were studied, so no plan is said to hold in outages. A firm study takes them all."
            )
        named = {name: elements for name, elements in named.items() if case.ever_on[list(elements)].any()}
        built = [yardstick.standing(result, outage=False, extremes=is_long(case, 1 + len(named)))]
        judgement = found.judgement
        if named:
            work, solved = self._outages_in_hand = self._outage_work(result, named, yardstick), {}
            run_tasks(work, [1] * len(work.named), executor, meter, solved)
            outages, standings = outages_of(work, solved)
            self._outages_in_hand = None
            assert outages.judgement is not None
            judgement, built = (
                Judgement(judgement.intact, outages.judgement.outages, firm=self._firm),
                built + standings,
            )
            found = replace(_warned(found, outages.warnings if self._firm else ()), outages=outages)
        has_all = len(self._outages) <= self._most_outages
        setting = Setting(
            case, result, self._limits, self._kept, yardstick, judgement, built, named, has_all, executor, self._threads
        )
        as_built = (yardstick, built) if self._limits else None
        found = replace(found, judgement=judgement, notes=tuple(notes), unfinished=("options",), _as_built=as_built)
        return found, setting

    def _outage_work(self, result: Result, named: Contingencies, yardstick: Yardstick) -> OutageWork:
        case, at_base = self._case, self._case.profile is None
        if at_base:
            with without_warnings():
                case = Case.of(case.network, base_profile(case.network), self._kept, **case.solver_options)
            result = case.solve()
        assert isinstance(result, ProfileSolution)
        options: dict[str, Any] = {"at_base": at_base, "yardstick": yardstick, "threads": self._threads}
        return OutageWork(case, result, named, self._limits, self._kept, **options)

    def _with_options(self, found: Study, setting: Setting, meter: Meter) -> Iterator[Study]:
        shares = pd.Series(dtype=float) if found.critical is None else found.critical.lines["share_pct"]
        lines = [cause.partition(".")[2] for cause in shares.index[shares >= _LEAST_SHARE_FOR_STRUCTURES_PCT]]
        for each in proposals(setting, self._costs, self._max_changes, lines, meter):
            notes = [*found.notes, each.note]
            found = _warned(found, [each.warning, *(each.rephasing.warnings if each.rephasing else ())])
            if each.rephasing is not None:
                found = replace(found, rephasing=each.rephasing)
            if each.checked is not None:
                after = each.checked.verdict if self._limits else None
                found = replace(found, result_after=each.checked.result, verdict_after=after)
            if each.option is not None:
                found = replace(found, _options=cheapest_first([*found._options, each.option]))
                notes += [
                    *cost_notes(self._costs, each.option.kind, each.option.cost),
                    ERRORS_NOTE * bool(self._limits),
                ]
            yield (found := replace(found, notes=tuple(dict.fromkeys(filter(None, notes)))))


def _affordable_outages(case: Case, count: int) -> int:
    most = (_WORK_ON_LONG_OUTAGES if is_long(case) else _WORK_ON_SHORT_OUTAGES) / work_of(case)
    if count > _SHARE_IF_RADIAL * most and is_radial(case.network):
        most *= _SHARE_IF_RADIAL
    return max(_MIN_OUTAGES, int(most))


def _warned(found: Study, warnings: Iterable[str]) -> Study:
    return replace(found, warnings=tuple(dict.fromkeys(filter(None, (*found.warnings, *warnings)))))


def _under_tightest_limit(buses: pd.Index, verdict: Verdict | None) -> pd.Index:
    """Those of the buses that are under the limit that is most used up."""
    shares = shares_of_limit(verdict)
    return buses if shares.empty else buses[buses.isin(shares.xs(shares.index[0][0]).index)]


def highest_vuf_pct(result: Result, buses: list[str] | None) -> pd.Series:
    """For each of these buses, or of all, that ever has a VUF."""
    worst_pct = (result.buses["vuf_pct"] if isinstance(result, Solution) else result.vuf_pct.max()).dropna()
    return worst_pct if buses is None else worst_pct[worst_pct.index.isin(buses)]


def _why_steps_failed(result: Result) -> Iterator[str]:
    """For the first of them. If all failed there is nothing to study, and the reason is raised."""
    if isinstance(result, ProfileSolution) and result.failed:
        try:
            result.at_position(int(result.error_pu.isna().argmax()))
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
    first = min(max(0, attribution.step_position - count // 2), len(steps) - count)
    return attribution._history(
        attribution.worst_bus, range(first, first + count), progress, quick=len(steps) >= _MIN_STEPS_IF_QUICK
    )
