"""Where one or two transposition structures should stand on a line or a route."""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pfcore.arrays import FloatArray
from pfcore.compile.network import require_network
from pfcore.display import notebook_html
from pfcore.errors import InputError, counted, listed
from pfcore.internal import internal
from pfcore.network import Network
from pfcore.network.names import Directory
from pfcore.phase_names import ORDERS, spelt
from pfcore.powerflow import Method, ProfileSource, Progress
from pfcore.studies.planning.bounds import shares_by_bus
from pfcore.studies.planning.conditions import Conditions, Trial, before_and_after, number_problems
from pfcore.studies.planning.route import SAME_KM, Layout, Route, change_words
from pfcore.studies.planning.structure_search import Counts, Moment, StructureSearch, badness_of, worst_moments
from pfcore.studies.verdicts import LimitChoice, limits_asked, limits_for

Towers = Iterable[float] | Mapping[str, Iterable[float]]

MAX_STRUCTURES = 2
# Of a line's length. A structure nearer to a bus than this is a reconnection in disguise.
_CLEAR_OF_BUSES = 0.03
_MAX_PLACES = 1000
_MAX_ROUNDS, _MAX_PLANS = 3, 12
# In points of VUF, or in shares of a limit: plans this close are equally good, and the cheaper is taken.
_SAME = 1e-3
_ESTIMATE_IS_OFF = 0.02


class _Plan(NamedTuple):
    layout: Layout
    network: Network
    trial: Trial
    badness: float
    cost: float


@internal("route", "search")
class Transposition:
    """A plan of structures and reconnections, and the best plan for each other count of them."""

    def __init__(
        self,
        route: Route,
        search: StructureSearch,
        plans: Mapping[Counts, _Plan],
        chosen: Counts,
        warnings: tuple[str, ...],
    ) -> None:
        self.route, self.search, self._plans, self._chosen = route, search, plans, chosen
        plan = plans[chosen]
        built = plan.trial.conditions.built
        self.network = plan.network
        """The network with the plan. A structure divides a section in two."""
        self.before_pct = built.worst_pct
        """The worst VUF as built, over the buses, steps and outages."""
        self.after_pct = plan.trial.worst_pct
        """The same with the plan, from full power flows."""
        self.vuf_pct = before_and_after(built, plan.trial)
        """The same for each bus."""
        self.judgement = plan.trial.judgement
        """The verdicts on the plan, intact and in each outage."""
        self.meets_limit = self.judgement.passed if plan.trial.conditions.limits else None
        """Whether every limit was judged and is met, at every step and in every outage; None without a limit."""
        self.cost = plan.cost
        """Of its structures and its reconnections."""
        self.notes = tuple(_notes(route, search, plans, plan))
        """What the search covered, and what the plan leaves in breach."""
        self.warnings = warnings
        """What deserves a look. Each was also issued as a `PfcoreWarning`."""

    @cached_property
    def structures(self) -> pd.DataFrame:
        """A row for each: its `line`, its `km` from that line's `from_bus`, and its `change` along the route."""
        layout, rows = self._plans[self._chosen].layout, []
        for km, before, after in zip(layout.km, layout.orders, layout.orders[1:], strict=False):
            k, km_from_bus = self.route.place(km)
            orders = ORDERS[before], ORDERS[after]
            rows.append(
                (
                    self.route.lines[k].name,
                    km_from_bus,
                    change_words(before, after, self.network.phase_names),
                    km,
                    *orders,
                )
            )
        columns = ["line", "km", "change", "route_km", "order_before", "order_after"]
        return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="structure"), columns)

    @cached_property
    def reconnected(self) -> pd.DataFrame:
        """A row for each end or tee to reconnect: the conductors now on a, b and c go to the phases of `order`."""
        found = self.route.reconnected(self._plans[self._chosen].layout)
        return pd.DataFrame({"order": [ORDERS[k] for _, k in found]}, pd.Index([bus for bus, _ in found], name="bus"))

    @property
    def works(self) -> tuple[str, ...]:
        """The structures and the reconnections in sentences, in order along the route."""
        route, names, works = self.route, self.network.phase_names, []
        for row in self.structures.itertuples():
            start = route.lines[route.place(row.route_km)[0]].from_bus
            where = f"on line {row.line}, {row.km:g} km from {start}"
            works.append((row.route_km, f"Build a structure {where}. Going towards {route.buses[-1]}, {row.change}."))
        for bus, km in zip(route.buses, route.bus_km.tolist(), strict=True):
            if order := self._plans[self._chosen].layout.order_at(km):
                pairs = (pair for pair in zip("abc", ORDERS[order], strict=True) if pair[0] != pair[1])
                moves = ", ".join(f"from {spelt(old, names)} to {spelt(new, names)}" for old, new in pairs)
                works.append((km, f"At bus {bus}, move the route's conductors {moves}."))
        return tuple(words for _, words in sorted(works))

    @cached_property
    def trade_off(self) -> pd.DataFrame:
        """A row for each count of structures and of buses reconnected, with its best plan, solved in full."""
        rows = [
            {
                "cost": plan.cost,
                "worst_vuf_pct": plan.trial.worst_pct,
                "share_of_limit": np.fmax(plan.trial.judgement.share, plan.trial.judgement.share_in_outages),
                "buses_in_breach": _buses_in_breach(plan.trial),
                "verdict": plan.trial.judgement.outcome if plan.trial.conditions.limits else None,
                "route_km": ", ".join(f"{km:g}" for km in plan.layout.km),
                "orders": ", ".join(ORDERS[order] for order in plan.layout.orders),
            }
            for plan in self._plans.values()
        ]
        return pd.DataFrame(rows, pd.MultiIndex.from_tuples(list(self._plans), names=["structures", "reconnected"]))

    @cached_property
    def by_position(self) -> pd.DataFrame:
        """The worst VUF against the km along the route, as the linear model estimates it.

        `one_structure_pct` is for a single structure with the orders that suit it best. `structure_1_pct` and
        `structure_2_pct` are for this plan, with that structure moved and the other left where it is.
        """
        search, layout = self.search, self._plans[self._chosen].layout
        table = pd.DataFrame(index=pd.Index(search.places_km, name="route_km"))
        if search.is_empty or not len(table):
            return table
        table["one_structure_pct"] = search.one_structure_pct()
        for moved in range(len(layout.km)):
            places = np.tile(np.searchsorted(search.places_km, layout.km), (len(table), 1))
            places[:, moved] = np.arange(len(table))
            in_order = (np.diff(places) > 0).all(axis=1)
            table[f"structure_{moved + 1}_pct"] = np.where(in_order, search.worst_pct(layout.orders, places), np.nan)
        return table

    def plan(self, structures: int, reconnected: int) -> "Transposition":
        """The plan in this row of `trade_off`."""
        if (structures, reconnected) not in self._plans:
            rows = ", ".join(map(str, self._plans))
            raise InputError(f"there is no plan for ({structures!r}, {reconnected!r}). The rows are {rows}")
        return Transposition(self.route, self.search, self._plans, (structures, reconnected), self.warnings)

    def __repr__(self) -> str:
        places = " and ".join(f"km {row.km:g} of {row.line!r}" for row in self.structures.itertuples())
        work = counted(len(self.structures), "structure") + (f" at {places}" if places else "")
        course = f"worst VUF {self.before_pct:.3f} % to {self.after_pct:.3f} %"
        return f"<Transposition: {work}, {counted(len(self.reconnected), 'bus')} reconnected; {course}>"

    def _repr_html_(self) -> str:
        return notebook_html(self, self.trade_off, (*self.notes, *self.warnings))


def transpose(
    net: Network,
    route: str | Iterable[str],
    *,
    max_structures: int = 2,
    towers_km: Towers | None = None,
    profile: ProfileSource | None = None,
    limit_pct: float | None = None,
    limits: LimitChoice | None = None,
    cheapest: bool = False,
    structure_cost: float = 3.0,
    reconnection_cost: float = 1.0,
    buses: Iterable[str] | None = None,
    outages: Iterable[str] = (),
    firm: bool = False,
    progress: Progress | None = None,
    tolerance_pu: float = 1e-8,
    controls: bool = True,
    method: Method = "auto",
) -> Transposition:
    """The best places for up to two structures on `route`: a line's name, or a list of lines that follow each other.

    `towers_km` are the only places allowed: km along the route, or for each line's name the km from its `from_bus`. The
    plan is judged at `buses` through `profile`, or the network's own, or at its base values, and in each of `outages`;
    `firm=True` adds the outage of each line and transformer. `limits` is as for `assess`.

    The result is the plan that keeps furthest within the limits, or without any has the lowest VUF. With `limit_pct` or
    `cheapest=True` it is the cheapest that breaks no limit. The default costs, of a structure and of reconnecting one
    bus, are relative weights and not prices.

    `max_structures` is 1 or 2, and `structure_cost` and `reconnection_cost` are those weights. Returns a
    `Transposition` for the network `net`. `tolerance_pu`, `controls` and `method` are as for `solve`, and `progress` as
    for `solve_profile`.

    Example: `pf.transpose(net, ["AF", "FC"], max_structures=1).structures`.
    """
    require_network(net)
    problems = list(number_problems(structure_cost=structure_cost or None, reconnection_cost=reconnection_cost or None))
    if isinstance(max_structures, bool) or max_structures not in range(MAX_STRUCTURES + 1):
        problems.append(f'"max_structures" must be 0, 1 or 2 (it is {max_structures!r:.60})')
    if problems:
        raise InputError(problems)
    cheapest = cheapest or limit_pct is not None
    chosen = limits_asked(net, limit_pct, limits) if cheapest else limits_for(net, limits)
    way = Route(net, route)
    places_km = _free_places(way) if towers_km is None else _towers(way, towers_km)
    solver = {"tolerance_pu": tolerance_pu, "controls": controls, "method": method}
    conditions = Conditions(net, chosen, profile, buses, outages, firm, progress, solver)
    first = conditions.case.model.first_index["line"]
    if unused := [net.lines[k].name for k in way.positions if not conditions.case.ever_on[first + k]]:
        raise InputError(f"the route has lines that are never in service: {listed(unused)}")
    conditions.stages.expect(3 * (int(max_structures) + 1) * len(conditions.states))
    search = StructureSearch(conditions, way, places_km)
    plans = _confirmed(conditions, way, search, int(max_structures), (structure_cost or 0, reconnection_cost or 0))
    least = min(plan.badness for plan in plans.values())
    good_enough = 1.0 if cheapest and least <= 1 else min(least + _SAME, 1.0 if chosen and least <= 1 else math.inf)
    fitting = (counts for counts, plan in plans.items() if plan.badness <= good_enough)
    best = min(fitting, key=lambda counts: (plans[counts].cost, plans[counts].badness))
    result = Transposition(way, search, plans, best, conditions.warnings(plans[best].trial))
    conditions.stages.finish()
    return result


def _confirmed(
    conditions: Conditions, route: Route, search: StructureSearch, max_structures: int, costs: tuple[float, float]
) -> dict[Counts, _Plan]:
    """Where a full power flow finds a plan worse than the model did, its worst steps join the model."""
    plans = {(0, 0): _Plan(Layout((), (0,)), route.net, conditions.built, badness_of(conditions.built), 0.0)}
    tried = {plans[0, 0].layout}
    for _ in range(0 if search.is_empty else _MAX_ROUNDS):
        moments: list[Moment] = []
        for counts, layout in _worth_solving(search, search.best_layouts(max_structures)).items():
            if layout in tried:
                continue
            tried.add(layout)
            net = route.network_with(layout)
            trial = conditions.trial(net)
            plan = _Plan(layout, net, trial, badness_of(trial), float(np.dot(counts, costs)))
            if plan.badness < (plans[counts].badness if counts in plans else math.inf):
                plans[counts] = plan
            if math.inf > plan.badness > search.estimate(layout) + _ESTIMATE_IS_OFF:
                worst_state = int(shares_by_bus(trial, conditions.states).max(axis=1).argmax())
                moments += worst_moments(trial, {0, worst_state}, 1)
        if not search.watch(moments):
            break
    return dict(sorted(plans.items()))


def _worth_solving(search: StructureSearch, layouts: dict[Counts, Layout]) -> dict[Counts, Layout]:
    """A route with many tees has many pairs of counts. Then only those are kept that beat every plan of less work."""
    if len(layouts) <= _MAX_PLANS:
        return layouts
    values = {counts: search.estimate(layout) for counts, layout in layouts.items()}

    def gain(counts: Counts) -> float:
        less_work = (own for own in values if own != counts and own[0] <= counts[0] and own[1] <= counts[1])
        return min((values[own] for own in less_work), default=math.inf) - values[counts]

    best = {min((own for own in values if own[0] == count), key=values.__getitem__) for count, _ in values}
    kept = [counts for counts in sorted(values, key=gain, reverse=True) if gain(counts) > _SAME][:_MAX_PLANS]
    return {counts: layout for counts, layout in layouts.items() if counts in kept or counts in best}


def _buses_in_breach(trial: Trial) -> int | None:
    conditions = trial.conditions
    return int((shares_by_bus(trial, conditions.states) > 1).any(axis=0).sum()) if conditions.limits else None


def _free_places(route: Route) -> FloatArray:
    """Every 100 m or so, in round figures."""
    size = 10 ** math.floor(math.log10(route.length_km / _MAX_PLACES))
    step_km = next(size * factor for factor in (1, 2, 5, 10) if route.length_km / (size * factor) <= _MAX_PLACES)
    km = np.round(step_km * np.arange(1, math.ceil(route.length_km / step_km)), 9)
    km = km[km < route.length_km - SAME_KM]
    after = np.searchsorted(route.bus_km, km)
    start, end = route.bus_km[after - 1], route.bus_km[after]
    return _on_changeable(route, km[np.minimum(km - start, end - km) >= _CLEAR_OF_BUSES * (end - start)])


def _on_changeable(route: Route, km: FloatArray) -> FloatArray:
    inside = [(km >= each.start_km) & (km <= each.end_km) for each in route.stretches if each.has_order]
    return km[np.any(inside, axis=0)]


def _towers(route: Route, towers_km: Any) -> FloatArray:
    def checked(values: Any, length_km: float, where: str) -> FloatArray:
        items = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        is_km = (
            isinstance(km, numbers.Real) and not isinstance(km, bool) and 0 <= float(km) <= length_km for km in items
        )
        if wrong := [km for km, is_right in zip(items, is_km, strict=True) if not is_right]:
            raise InputError(
                f'"towers_km" must be numbers from 0 to {length_km:g}, the length of {where}: {listed(wrong)}'
            )
        return np.array(items, float)

    parts = [np.zeros(0)]
    if not isinstance(towers_km, Mapping):
        parts.append(checked(towers_km, route.length_km + SAME_KM, "the route"))
    for name, values in towers_km.items() if isinstance(towers_km, Mapping) else ():
        if (position := Directory(route.net).find(name, "line").position) not in route.positions:
            raise InputError(f'"towers_km" names line "{name}", which is not in the route')
        k = route.positions.index(position)
        parts.append(route.km_along(k, checked(values, route.lines[k].whole_length_km + SAME_KM, route.lines[k].place)))
    km: FloatArray = np.unique(np.round(np.concatenate(parts), 9))
    km = _on_changeable(route, km[np.abs(km[:, None] - route.bus_km).min(axis=1) > SAME_KM])
    if not len(km):
        raise InputError('"towers_km" holds no place between the buses at which the phases have an order to change')
    return km


def _notes(route: Route, search: StructureSearch, plans: Mapping[Counts, _Plan], plan: _Plan) -> Iterator[str]:
    conditions, judgement = plan.trial.conditions, plan.trial.judgement
    yield (
        f'The route runs {route.length_km:g} km from "{route.buses[0]}" to "{route.buses[-1]}". An order such as '
        '"bca" gives the phases that the conductors now on a, b and c come to carry. An end or tee is reconnected '
        'wherever the order there is not "abc", so that every bus keeps its phases.'
    )
    if conditions.limits and plan.badness > 1:
        if min(each.badness for each in plans.values()) > 1:
            yield "No plan on this route alone meets every limit. The search lowers the excess over all of them."
        yield from (reason for reason in judgement.reasons if reason not in judgement.notes)
    if plan.layout.km:
        without = min((each for counts, each in plans.items() if not counts[0]), key=lambda each: each.badness)
        if without.badness - plan.badness < 10 * _SAME:
            yield (f"Structures gain next to nothing: without any, the worst VUF is {without.trial.worst_pct:.3f} %.")
    gaps_km = np.abs(np.array(plan.layout.km)[:, None] - route.bus_km).min(axis=1)
    lengths_km = np.array([route.lines[route.place(km)[0]].whole_length_km for km in plan.layout.km])
    if (gaps_km < 2 * _CLEAR_OF_BUSES * lengths_km).any():
        yield "A structure so near a bus does much the same as a reconnection there."
    if dropped := [each.name for each in route.net.variants if each not in plan.network.variants]:
        yield f"The plan's network lacks the variants that rebuild a line which it divides: {listed(dropped)}."
    if not all(stretch.has_order for stretch in route.stretches):
        yield "Sections that are transposed or of unknown phasing take no structure, and are left as they are."
    if not conditions.outages:
        yield "No outage was studied. A cure that rests on cancellation can fail when the flows change."
    yield from conditions.notes(plan.trial)
