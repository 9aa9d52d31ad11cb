"""Where structures should stand on a route, on the linear model.

For each section and order, g is the change of u for each km that has that order, and C is its running integral along
the route. Structures at x1 and x2, between the orders o1, o2 and o3, then give

    u = u0 + C_o1(x1) + C_o2(x2) - C_o2(x1) + C_o3(L) - C_o3(x2)
"""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.elements.base import PHASES
from pfcore.phase_names import ORDERS
from pfcore.solver.parameters import PhaseOrder
from pfcore.studies.planning.bounds import Bounds, bounds_of, shares_by_bus
from pfcore.studies.planning.conditions import INTACT, Conditions, Trial
from pfcore.studies.planning.route import Layout, Route

Counts = tuple[int, int]
"""Of structures, and of buses reconnected."""
Moment = tuple[int, int]
"""A state and a step."""
Start = tuple[float, tuple[int, ...], IntArray]
"""A badness, with its orders and the places of its structures."""

_FIRST_PLACES = 28
_ORDERS_REFINED = 4
_REACH = 3
_TIE, _HIGHEST = 2e-7, np.finfo(float).max
_MAX_STEPS_INTACT, _MAX_STEPS_IN_OUTAGE, _MAX_OUTAGES, _MAX_BUSES = 10, 2, 6, 40


def badness(shares: FloatArray, weights: FloatArray, has_limits: bool) -> FloatArray:
    """What the search lowers, from the share of its limit that each bus uses in each state, on the last axis.

    While limits are broken it is 1 plus the weighted root sum of squares of the excesses, so that a breach which the
    route cannot reach does not hide one that it can cure. Otherwise it is the highest share.
    """
    highest = shares.max(axis=-1, initial=0)
    if not has_limits:
        return highest
    return np.where(highest > 1, 1 + np.sqrt(np.maximum(shares - 1, 0) ** 2 @ weights), highest)


def state_weights(conditions: Conditions, states: IntArray) -> FloatArray:
    """The intact network counts as much as all outages together."""
    return np.where(states == INTACT, 1.0, 1 / max(1, len(conditions.outages)))


def badness_of(trial: Trial) -> float:
    conditions = trial.conditions
    if not trial.keeps_solutions(conditions.states):
        return np.inf
    shares = shares_by_bus(trial, conditions.states)
    weights = np.repeat(state_weights(conditions, np.array(conditions.states)), shares.shape[1])
    return float(badness(shares.ravel(), weights, bool(conditions.limits)))


def worst_moments(trial: Trial, states: Iterable[int], most_steps: int) -> Iterator[Moment]:
    """In each state the worst steps of the worst buses, and then the steps whose unbalance is least like theirs."""
    for state in states:
        bounds = bounds_of(trial, state)
        bounds = bounds.where(np.argsort(-bounds.shares(), kind="stable"))
        firsts = np.sort(np.unique(bounds.bus, return_index=True)[1])
        steps = list(dict.fromkeys(bounds.step[firsts].tolist()))[: (most_steps + 1) // 2]
        u_pct, others = np.nan_to_num(trial.flow(state).u_pct), np.unique(bounds.step)
        while steps and len(steps) < min(most_steps, len(others)):
            distances = np.abs(u_pct[others, None] - u_pct[steps]).sum(axis=2).min(axis=1)
            steps.append(int(others[distances.argmax()]))
        yield from ((state, step) for step in steps)


class StructureSearch:
    """`places_km` are where a structure may stand, in order along the route."""

    def __init__(self, conditions: Conditions, route: Route, places_km: FloatArray) -> None:
        self.conditions, self._route, self.places_km = conditions, route, places_km
        first = conditions.case.model.first_index["line"]
        self._changeable = np.array([stretch.has_order for stretch in route.stretches])
        self._parameters = [
            PhaseOrder(
                first + each.line, order, each.section, tuple(map(route.net.lines[each.line].nodes.index, PHASES))
            )
            for each in route.stretches
            if each.has_order
            for order in ORDERS[1:]
        ]
        self._moments: dict[Moment, tuple[Bounds, ComplexArray]] = {}
        built = conditions.built
        shares = shares_by_bus(built, conditions.states)
        own = conditions.places.names.str.casefold().isin([bus.casefold() for bus in route.buses])
        self._buses = np.union1d(np.argsort(-shares.max(axis=0), kind="stable")[:_MAX_BUSES], np.flatnonzero(own))
        outages = 1 + np.argsort(-shares[1:].max(axis=1), kind="stable")[:_MAX_OUTAGES]
        self.watch(worst_moments(built, [INTACT], _MAX_STEPS_INTACT))
        self.watch(worst_moments(built, outages.tolist(), _MAX_STEPS_IN_OUTAGE))

    def watch(self, moments: Iterable[Moment]) -> bool:
        """Take these moments into the model. Returns whether any was new."""
        conditions, count = self.conditions, len(self._moments)
        for state, step in moments:
            if (state, step) not in self._moments and (
                linear := conditions.built.linearisation(state, step)
            ) is not None:
                bounds = bounds_of(conditions.built, state, np.arange(conditions.case.steps) == step)
                bounds = bounds.where(np.isin(bounds.bus, self._buses))
                du_pct = np.zeros((len(self._changeable), len(ORDERS), len(bounds.bus)), complex)
                found = np.nan_to_num(linear.unbalance_pct(self._parameters, conditions.case.buses[bounds.bus]))
                du_pct[self._changeable, 1:] = found.reshape(self._changeable.sum(), len(ORDERS) - 1, len(bounds.bus))
                self._moments[state, step] = bounds, du_pct
        if len(self._moments) > count:
            self._integrate()
        return len(self._moments) > count

    @property
    def is_empty(self) -> bool:
        return not any(len(bounds.bus) for bounds, _ in self._moments.values())

    def _integrate(self) -> None:
        bounds = Bounds.joined(bounds for bounds, _ in self._moments.values())
        order = np.lexsort((bounds.bus, bounds.state))
        self._bounds = bounds.where(order)
        du_pct = np.concatenate([du_pct for _, du_pct in self._moments.values()], axis=2)[..., order]
        starts, ends = np.array([(each.start_km, each.end_km) for each in self._route.stretches]).T
        passed = np.clip((self.places_km[:, None] - starts) / (ends - starts), 0, 1)
        self._integral = np.einsum("ps,sob->opb", passed, du_pct, optimize=True)
        """C: order by place by bound."""
        self._whole = du_pct.sum(axis=0)
        groups = np.column_stack([self._bounds.state, self._bounds.bus])
        self._firsts = np.sort(np.unique(groups, axis=0, return_index=True)[1])
        self._weights = state_weights(self.conditions, self._bounds.state[self._firsts])
        # For each bus in each state, the bound that is nearest to its limit as built.
        group_of = np.searchsorted(self._firsts, np.arange(len(groups)), side="right")
        self._leading = np.lexsort((-self._bounds.shares(), group_of))[self._firsts]

    def _du_pct(self, orders: tuple[int, ...], places: IntArray) -> ComplexArray:
        """`places` has a row for each layout, and a column for each structure."""
        du_pct = np.tile(self._whole[orders[-1]], (len(places), 1))
        for (before, after), place in zip(itertools.pairwise(orders), places.T, strict=True):
            du_pct += self._integral[before, place] - self._integral[after, place]
        return du_pct

    def _least_badness(self, sequences: list[tuple[int, ...]], places: IntArray) -> FloatArray:
        """Sequence by row of `places`, from the leading bounds alone. The others can only raise it."""
        bounds, whole = self._bounds.where(self._leading), self._whole[:, self._leading]
        leading = self._integral[..., self._leading]
        at_structures = [leading[:, place] for place in places.T]
        least = np.empty((len(sequences), len(places)))
        for k, orders in enumerate(sequences):
            du_pct = whole[orders[-1:], :]
            for (before, after), integral in zip(itertools.pairwise(orders), at_structures, strict=True):
                du_pct = du_pct + (integral[before] - integral[after])
            least[k] = badness(bounds.shares(du_pct), self._weights, bool(self.conditions.limits))
        return least

    def _badness(self, orders: tuple[int, ...], places: IntArray) -> FloatArray:
        shares = np.maximum.reduceat(self._bounds.shares(self._du_pct(orders, places)), self._firsts, axis=1)
        return badness(shares, self._weights, bool(self.conditions.limits))

    def worst_pct(self, orders: tuple[int, ...], places: IntArray) -> FloatArray:
        return (self._bounds.shares(self._du_pct(orders, places)) * self._bounds.ceiling).max(axis=1)

    def estimate(self, layout: Layout) -> float:
        return float(self._badness(layout.orders, np.searchsorted(self.places_km, layout.km)[None])[0])

    def _reconnections(self, orders: IntArray | tuple[int, ...], places: IntArray) -> IntArray:
        """For each row of `places`; and of `orders`, if that has rows."""
        passed = (self.places_km[places][:, :, None] < self._route.bus_km).sum(axis=1)
        return (np.array(orders) != 0)[..., passed].sum(axis=-1)

    def best_layouts(self, max_structures: int) -> dict[Counts, Layout]:
        """For each pair of counts. Every order is tried on a coarse grid, and the best few are then moved finely."""
        count = len(self.places_km)
        stride = max(1, -(-count // _FIRST_PLACES))
        coarse = np.arange(stride // 2, count, stride)
        # Each line of the route needs a place, since the count of buses reconnected depends on it.
        line_of = np.searchsorted(self._route.bus_km, self.places_km)
        middles = [np.flatnonzero(line_of == line) for line in np.setdiff1d(line_of, line_of[coarse])]
        coarse = np.union1d(coarse, np.array([own[len(own) // 2] for own in middles], np.int64))
        layouts = {}
        for structures in range(min(max_structures, len(coarse)) + 1):
            places = np.array(list(itertools.combinations(coarse.tolist(), structures)), np.int64)
            sequences = _sequences(structures)
            least = self._least_badness(sequences, places)
            buses = self._reconnections(np.array(sequences), places)
            for number in np.unique(buses).tolist():
                few = self._best_starts(sequences, places, np.where(buses == number, least, np.inf))
                _, orders, best = min((self._refined(*start, number, stride) for start in few), key=_by_value)
                layouts[structures, number] = Layout(tuple(self.places_km[best].tolist()), orders)
        return layouts

    def _best_starts(self, sequences: list[tuple[int, ...]], places: IntArray, least: FloatArray) -> list[Start]:
        """The best few sequences of orders, each at its best places. `least` is a floor: sequence by row of places."""
        few: list[Start] = []
        for k in np.argsort(least.min(axis=1), kind="stable").tolist():
            to_beat = few[-1][0] + _TIE if len(few) == _ORDERS_REFINED else _HIGHEST
            if not len(rows := np.flatnonzero(least[k] <= to_beat)):
                break
            # The likeliest places give a value that rules out most of the others.
            likeliest = self._badness(sequences[k], places[[least[k].argmin()]])[0]
            rows = rows[least[k, rows] <= likeliest + _TIE]
            values = self._badness(sequences[k], places[rows])
            start = values.min(), sequences[k], places[rows[values.argmin()]]
            few = sorted([*few, start], key=_by_value)[:_ORDERS_REFINED]
        return few

    def _refined(self, value: float, orders: tuple[int, ...], best: IntArray, buses: int, stride: int) -> Start:
        offsets = np.array(list(itertools.product(range(-_REACH, _REACH + 1), repeat=len(best))), np.int64)
        while len(best) and stride > 1:
            stride = -(-stride // _REACH)
            while True:
                places = np.clip(best + stride * offsets, 0, len(self.places_km) - 1)
                places = places[(np.diff(places) > 0).all(axis=1) & (self._reconnections(orders, places) == buses)]
                values = self._badness(orders, places)
                if values.min() >= value - 1e-12:
                    break
                value, best = values.min(), places[values.argmin()]
        return value, orders, best

    def one_structure_pct(self) -> FloatArray:
        """At each place, the worst VUF with one structure there and the orders that suit it best."""
        places = np.arange(len(self.places_km))[:, None]
        best = np.argmin([self._badness(orders, places) for orders in _sequences(1)], axis=0)
        return np.array([self.worst_pct(orders, places) for orders in _sequences(1)])[best, places[:, 0]]


def _by_value(start: Start) -> tuple[float, tuple[int, ...]]:
    """On a symmetric pole several orders do the same. The rolls, which come first, are then the usual choice."""
    return round(start[0], 7), start[1]


def _sequences(structures: int) -> list[tuple[int, ...]]:
    """Every way to give an order to each part of the route, so that each structure changes something."""
    every = itertools.product(range(len(ORDERS)), repeat=structures + 1)
    return [orders for orders in every if all(one != other for one, other in itertools.pairwise(orders))]
