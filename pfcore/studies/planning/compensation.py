"""The smallest capacitors between phases, or STATCOMs, that bring every bus within its limit."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from pfcore.arrays import IntArray
from pfcore.compile.network import require_network
from pfcore.display import notebook_html
from pfcore.elements.statcom import Statcom
from pfcore.errors import InputError, counted, did_you_mean, listed, warn
from pfcore.internal import internal
from pfcore.network import Network
from pfcore.powerflow import Method, ProfileSource, Progress
from pfcore.solver.parameters import Shunt
from pfcore.studies.planning.bounds import shares_by_bus
from pfcore.studies.planning.capacitor_search import CapacitorSearch, SwitchedCapacitorSearch
from pfcore.studies.planning.compensators import PAIRS, CompensatorSearch, Plan, rating_of, worst_step
from pfcore.studies.planning.conditions import INTACT, Conditions, Stages, before_and_after, number_problems
from pfcore.studies.planning.statcom_search import StatcomSearch
from pfcore.studies.verdicts import LimitChoice, limits_asked
from pfcore.tables.steps import step_words

Device = Literal["capacitor", "switched_capacitor", "statcom"]

_SEARCHES: dict[str, type[CompensatorSearch]] = {
    "capacitor": CapacitorSearch,
    "switched_capacitor": SwitchedCapacitorSearch,
    "statcom": StatcomSearch,
}
_MAX_SITES_SEARCHED, _MAX_BUSES_SERVED = 30, 10
_MAX_SITES_CONFIRMED, _MAX_SITES_CONFIRMED_IF_LONG, _MANY_SOLVES = 10, 3, 5000
_RUNS_PER_PLAN = 3


@internal("each_site", "plan", "search")
class Compensation:
    """Devices that lower the unbalance. Every VUF and every verdict here comes from full power flows."""

    def __init__(
        self, search: CompensatorSearch, plan: Plan, notes: tuple[str, ...], warnings: tuple[str, ...]
    ) -> None:
        self.search, self.plan, built = search, plan, search.conditions.built
        self.devices = plan.devices
        """The `Capacitor` or `Statcom` elements to add. It is empty if none is needed, or none helps."""
        self.size_mva = plan.size_mva
        """Their total rating. Unless `meets_limit`, it buys `after_pct` and not the limit."""
        self.network = plan.network
        """The network with the devices. For switched capacitors its profile is the one studied, with their schedule."""
        self.judgement = plan.trial.judgement
        """The verdicts on that network, intact and in each outage."""
        self.meets_limit = self.judgement.passed
        """Whether every limit was judged and is met, at every step and in every outage."""
        self.before_pct = built.worst_pct
        """The worst VUF as built, over the buses, steps and outages."""
        self.after_pct = plan.trial.worst_pct
        """The same with the devices."""
        self.vuf_pct = before_and_after(built, plan.trial)
        """The same for each bus."""
        self.notes = notes
        """What was checked, what was not, and why the limit is not met if it is not."""
        self.warnings = warnings
        """What deserves a look. Each was also issued as a `PfcoreWarning`."""

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each device: its `bus`, its `phases` and its `size_mva`."""
        rows = [(device.bus, _phases(device), rating_of(device)) for device in self.devices]
        names = pd.Index([device.name for device in self.devices], name="device")
        return pd.DataFrame(rows, names, ["bus", "phases", "size_mva"])

    @cached_property
    def by_site(self) -> pd.DataFrame:
        """A row for each site that serves alone, smallest first, and one without a size for each that cannot.

        It is worked out when first asked for, and takes some power flows for each of the best ten sites; of a long
        profile, for the best three. Other sites that could serve are left out.
        """
        return self.each_site(None)

    def each_site(self, progress: Progress | None) -> pd.DataFrame:
        search, conditions = self.search, self.search.conditions
        names = [conditions.case.model.bus_names[site] for site in search.sites]
        rows: dict[str, tuple[float, str, float, bool]] = {}
        if _is_in_breach(search):
            estimates = np.array([np.inf if excess else mva for excess, mva in map(search.estimate, range(len(names)))])
            is_long = conditions.case.steps * len(conditions.states) > _MANY_SOLVES
            best = np.argsort(estimates, kind="stable")[
                : _MAX_SITES_CONFIRMED_IF_LONG if is_long else _MAX_SITES_CONFIRMED
            ]
            best = best[np.isfinite(estimates[best])]
            conditions.stages = Stages(progress)
            conditions.stages.expect(len(best) * (_RUNS_PER_PLAN + len(conditions.outages)))
            for site in best.tolist():
                is_known = {device.bus for device in self.devices} == {names[site]}
                plan = self.plan if is_known else search.plan(np.array([site]))
                size_mva = plan.size_mva if search.ends_breach(plan) else np.nan
                phases = " + ".join(map(_phases, plan.devices))
                rows[names[site]] = size_mva, phases, plan.trial.worst_pct, plan.trial.judgement.passed
            rows |= {names[site]: (np.nan, "", np.nan, False) for site in np.flatnonzero(np.isinf(estimates))}
            conditions.stages.finish()
        columns = ["size_mva", "phases", "after_pct", "meets_limit"]
        table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="site"), columns)
        return table.sort_values("size_mva", kind="stable")

    def __repr__(self) -> str:
        devices = ", ".join(f"{rating_of(each):.4g} MVA at {each.bus!r} on {_phases(each)}" for each in self.devices)
        outcome = "meets the limit" if self.meets_limit else "does not meet the limit"
        course = f"worst VUF {self.before_pct:.3f} % to {self.after_pct:.3f} %"
        return f"<Compensation: {devices or 'no device'}; {course}; {outcome}>"

    def _repr_html_(self) -> str:
        return notebook_html(self, self.table, (*self.notes, *self.warnings))


def compensate(
    net: Network,
    *,
    limit_pct: float | None = None,
    limits: LimitChoice | None = None,
    device: Device = "capacitor",
    sites: Iterable[str] | None = None,
    max_sites: int | None = None,
    max_mva: float | None = None,
    max_v1_pu: float = 1.1,
    profile: ProfileSource | None = None,
    buses: Iterable[str] | None = None,
    outages: Iterable[str] = (),
    firm: bool = False,
    progress: Progress | None = None,
    tolerance_pu: float = 1e-8,
    controls: bool = True,
    method: Method = "auto",
) -> Compensation:
    """The smallest devices that meet the limits through `profile`, or the network's own, or at its base values.

    The limit is a VUF of `limit_pct`, or `limits` as for `assess`, or the network's own; `buses` are those judged.
    `device` is "capacitor" (fixed, between phases), "switched_capacitor" or "statcom". It may stand at any of `sites`,
    by default any three-phase bus, and at no more than `max_sites` of them. A site takes at most `max_mva`, by default
    5 % of its short-circuit power, and capacitors may not raise V1 above `max_v1_pu`. The plan must also hold in each
    of `outages`; `firm=True` adds that of each line and transformer.

    If the limits are out of reach, the result has the devices that come nearest, and `meets_limit` is false.

    Returns a `Compensation` for the network `net`. `tolerance_pu`, `controls` and `method` are as for `solve`, and
    `progress` as for `solve_profile`.

    Example: `pf.compensate(net, limit_pct=1.0, device="statcom", sites=["H", "I"]).size_mva`.
    """
    require_network(net)
    problems = list(number_problems(max_sites=max_sites, max_mva=max_mva, max_v1_pu=max_v1_pu))
    if not problems and max_sites is not None and max_sites != int(max_sites):
        problems.append(f'"max_sites" must be a whole number (it is {max_sites!r})')
    if not isinstance(device, str) or device not in _SEARCHES:
        hint = did_you_mean(str(device), _SEARCHES)
        problems.append(f'"device" must be one of {listed(_SEARCHES)} (it is {device!r:.60}).{hint}')
    if problems:
        raise InputError(problems)
    solver = {"tolerance_pu": tolerance_pu, "controls": controls, "method": method}
    chosen = limits_asked(net, limit_pct, limits)
    conditions = Conditions(net, chosen, profile, buses, outages, firm, progress, solver)
    conditions.stages.expect(_RUNS_PER_PLAN + 2 * len(conditions.states))
    candidates = conditions.three_phase_buses(sites, "sites")
    search = _SEARCHES[device](conditions, _most_effective(conditions, candidates), max_sites, max_mva, max_v1_pu)
    plan = search.best_plan() if _is_in_breach(search) else search.no_plan
    notes = list(_notes(search, plan))
    if len(search.sites) < len(candidates):
        notes.append(f"Of {len(candidates):,} sites, the {len(search.sites)} with the most effect were searched.")
    warnings = (*conditions.warnings(plan.trial), *_voltage_warnings(conditions, plan, max_v1_pu))
    result = Compensation(search, plan, (*notes, *conditions.notes(plan.trial)), warnings)
    conditions.stages.finish()
    return result


def _is_in_breach(search: CompensatorSearch) -> bool:
    return bool((search.bounds.shares() > 1).any())


def _phases(device: object) -> str:
    nodes = getattr(device, "nodes", ())
    return next((phases for phases, pair in PAIRS.items() if pair == nodes), "abc")


def _most_effective(conditions: Conditions, sites: IntArray) -> IntArray:
    """Of many sites, those where one Mvar does most for the buses in breach. Each such bus has its turn to choose."""
    if len(sites) <= _MAX_SITES_SEARCHED:
        return sites
    shares = shares_by_bus(conditions.built, conditions.states).max(axis=0)
    order = np.argsort(-shares, kind="stable")[: max(1, (shares > 1).sum())]
    served = conditions.case.buses[order[:: 1 + len(order) // _MAX_BUSES_SERVED]]
    if (linear := conditions.built.linearisation(INTACT, worst_step(conditions))) is None:
        return sites[:_MAX_SITES_SEARCHED]
    effects = np.nan_to_num(np.abs(linear.unbalance_pct([Shunt(int(site)) for site in sites], served)))
    in_turn = np.argsort(-effects, axis=0, kind="stable").ravel().tolist()
    return sites[np.sort(list(dict.fromkeys(in_turn))[:_MAX_SITES_SEARCHED])]


def _notes(search: CompensatorSearch, plan: Plan) -> Iterator[str]:
    conditions, judgement = search.conditions, plan.trial.judgement
    shares = shares_by_bus(plan.trial, conditions.states)
    if shares.max() > 1 and not _is_in_breach(search):
        yield "No device was sought: the search lowers V2 on nodes 1, 2 and 3, and the breach is in something else."
        yield from (reason for reason in judgement.reasons if reason not in judgement.notes)
    elif shares.max() > 1:
        over = conditions.places.names[np.argsort(-shares.max(axis=0), kind="stable")[: (shares > 1).any(axis=0).sum()]]
        yield (
            f"The limit is not reachable with such devices at these sites. The best that a full power flow confirmed "
            f"is a worst VUF of {plan.trial.worst_pct:.3f} %, which leaves these buses in breach: {listed(over)}."
        )
        yield from (reason for reason in judgement.reasons if reason not in judgement.notes)
    elif not plan.devices:
        yield "No limit is broken as built, so no device is needed."
    if not plan.devices:
        return
    if isinstance(plan.devices[0], Statcom):
        yield (
            "Each STATCOM acts on the negative-sequence voltage of its own bus, with its current at the angle "
            '"balancing_angle_deg", and does not regulate V1. At another angle it needs a higher rating.'
        )
    else:
        yield from _capacitor_notes(conditions, plan)
    yield "Harmonic resonance is not checked."
    if not conditions.outages:
        yield "No outage was studied. A device that is right for the intact network can be wrong when the flows change."


def _capacitor_notes(conditions: Conditions, plan: Plan) -> Iterator[str]:
    before, after = conditions.built.flow(INTACT), plan.trial.flow(INTACT)
    yield (
        f"The highest V1 goes from {np.nanmax(before.highest_v1_pu):.3f} to {np.nanmax(after.highest_v1_pu):.3f} pu "
        "in the intact network."
    )
    if plan.on_steps is not None:
        yield (
            f"The capacitors are on together, at the {int(plan.on_steps.sum()):,} of "
            f"{counted(len(plan.on_steps), 'step')} at which a limit would be broken. That schedule is in the saved "
            "network's profile; a real bank needs a control that follows it."
        )
    elif conditions.profile is None or conditions.case.compiled_profile is None or conditions.case.steps < 2:
        yield "Only one loading was studied. A fixed capacitor causes unbalance at light load: give a profile."
    else:
        worst_before, worst_after = (np.fmax.reduce(np.abs(flow.u_pct), axis=1) for flow in (before, after))
        demand = conditions.case.compiled_profile.demand(np.arange(conditions.case.steps))
        step = int(np.where(np.isnan(worst_after), np.inf, demand).argmin())
        when = step_words(conditions.profile.index, conditions.profile.index[step])
        yield (
            f"At the lightest load, {when}, the worst VUF goes from {worst_before[step]:.3f} % "
            f"to {worst_after[step]:.3f} %."
        )


def _voltage_warnings(conditions: Conditions, plan: Plan, max_v1_pu: float) -> Iterator[str]:
    for state in conditions.states:
        before, after = (trial.flow(state).highest_v1_pu for trial in (conditions.built, plan.trial))
        if (raised := (after > max_v1_pu) & (after > before + 1e-3)).any():
            where = "" if state == INTACT else f' without "{conditions.outage_name(state)}"'
            message = (
                f"with the plan, V1 reaches {after[raised].max():.3f} pu{where}, above {max_v1_pu:g} pu, "
                f"at {listed(conditions.places.names[raised])}"
            )
            warn(message)
            yield message
            return
