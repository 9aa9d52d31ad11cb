"""VUF as a linear function of the changes, at the buses, steps and outages that turn out to matter."""

import contextlib
import copy
from collections.abc import Callable, Iterable

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.errors import ConvergenceError
from pfcore.model.controls import ControlBinding
from pfcore.phasors import TO_SEQUENCE
from pfcore.solver.sensitivity import Linearisation, added_up, phase_nodes
from pfcore.solver.steady import State
from pfcore.studies.attribution.causes import Causes
from pfcore.studies.attribution.conductors import Conductors
from pfcore.studies.attribution.homotopy import Homotopy
from pfcore.studies.attribution.trunk import Trunk
from pfcore.studies.rephasing.changes import Change
from pfcore.studies.rephasing.evaluator import Moment, PlanEvaluator, Trial
from pfcore.studies.rephasing.line_options import LineOptions
from pfcore.studies.rephasing.load_options import LoadOptions
from pfcore.studies.rephasing.search import Plan, Search, Shortlist
from pfcore.studies.rephasing.taps import with_taps_following

_MAX_BUSES_IF_ALL = 48
_MAX_BUS_ROUNDS = 40
_SAME_PCT = 1e-7


class _LinearMoment:
    """One step of one state. With the candidate lines transposed it is linearised amid all their options.

    Its points are the live buses, once for each sequence that a limit is on. Values are in % of V1.
    """

    def __init__(
        self,
        built: State,
        lines: LineOptions,
        loads: LoadOptions,
        count: int,
        trials: PlanEvaluator,
        bindings: list[ControlBinding],
        *,
        transposing: bool,
    ) -> None:
        trunk = Trunk(built)
        causes = Causes(trunk)
        conductors = Conductors(trunk, causes, only=lines.lines & transposing)
        transposed = Homotopy(built, [conductors]).solved(0.0, built) if causes else None
        state, nodes = transposed or built, phase_nodes(built.system)[trials.buses]
        self.buses, sequences = np.flatnonzero(nodes[:, 0] > 0), trials.yardstick.sequences
        """Those that are live, by their places among the buses that count."""
        self._nodes, self._linear = np.tile(nodes[self.buses], (len(sequences), 1)), Linearisation(state)
        pct_per_v = 100 / np.abs(state.x[self._nodes] @ TO_SEQUENCE[1])
        self._of_phases = np.repeat(TO_SEQUENCE[sequences], len(self.buses), axis=0) * pct_per_v[:, None]
        self._disturbances = added_up([*lines.disturbances(state, count), *loads.disturbances(state, count)])
        if bindings:
            self._disturbances = with_taps_following(self._disturbances, state, bindings, self._linear)
        self.base: ComplexArray = self._at_points(state.x)
        if transposed:
            as_built = added_up(conductors.slopes(state, 0.0, len(causes))).sum(axis=1)
            self.base += self._at_points(self._linear.response(as_built))
        self.weights = np.ones(len(self.base))
        """What 1 % at each point adds to a plan's value."""
        self.effects: dict[int, ComplexArray] = {}
        """For each point that is watched, what each option does there."""

    def weigh(self, weights: FloatArray) -> None:
        """`weights` is sequence by bus."""
        self.weights = weights[:, self.buses].ravel()
        if len(self.base) <= _MAX_BUSES_IF_ALL:
            self.watch(list(range(len(self.base))))
        else:
            self.watch([int(np.abs(self.base * self.weights).argmax())])

    def watch(self, points: list[int]) -> None:
        if points := [point for point in points if point not in self.effects]:
            effects = self._linear.weighted_changes(self._disturbances, self._nodes[points], self._of_phases[points])
            self.effects |= dict(zip(points, effects.T, strict=True))

    def unbalance_pct(self, plan: Plan) -> FloatArray:
        change = self._linear.response(self._disturbances[:, sorted(plan)].sum(axis=1))
        return np.abs(self.base + self._at_points(change))

    def _at_points(self, x: ComplexArray) -> ComplexArray:
        return (x[self._nodes] * self._of_phases).sum(axis=1)


class Surrogate:
    """A plan's value at some buses bounds its value at all from below, so a bus is added only when it is the worst."""

    def __init__(self, lines: LineOptions, loads: LoadOptions, trials: PlanEvaluator) -> None:
        items = [*lines.items, *loads.items]
        self.options = [option for item in items for option in item]
        self.most_changes = sum(max(map(count_of, item)) for item in items)
        self._counts = np.array(list(map(count_of, self.options)), np.int64)
        self._item = np.repeat(np.arange(len(items)), list(map(len, items)))
        self._lines, self._loads, self._trials = lines, loads, trials
        self._moments: dict[Moment, _LinearMoment | None] = {}
        self._bindings: list[ControlBinding] = []
        self._about: Trial | None = None
        self._is_free = np.ones(len(self.options), bool)

    def add(self, moments: Iterable[Moment]) -> bool:
        """True if any of them is new. One that has no solution, or no sensitivities, stays out."""
        new = [moment for moment in dict.fromkeys(moments) if moment not in self._moments]
        for moment in new:
            self._moments[moment] = None
            if state := self._trials.solved(moment, self._about):
                parts = self._lines, self._loads, len(self.options), self._trials, self._bindings
                with contextlib.suppress(ConvergenceError):
                    self._moments[moment] = _LinearMoment(state, *parts, transposing=self._about is None)
        return bool(new)

    def with_regulators(self, bindings: list[ControlBinding]) -> "Surrogate":
        """One in which these regulators hold their voltages, where in this one they hold their taps."""
        other = self.around(Plan(), self._trials.unchanged)
        other._bindings = bindings
        return other

    def around(self, plan: Plan, trial: Trial) -> "Surrogate":
        """For further changes, linearised with the plan in place. It has no moments yet."""
        near = copy.copy(self)
        near._moments, near._about = {}, trial
        near._is_free = ~np.isin(self._item, self._item[sorted(plan)])
        return near

    def _weighed(self) -> dict[Moment, _LinearMoment]:
        """The moments that count, with their present weights."""
        counting = {}
        for moment, linear in self._moments.items():
            if linear is not None and (weights := self._trials.weights(moment))[:, linear.buses].any():
                linear.weigh(weights)
                counting[moment] = linear
        return counting

    def shortlists(self, most: int, keep: int, *, exhaustive: bool) -> list[Shortlist]:
        moments, is_thorough = list(self._weighed().values()), False
        if not moments:
            return [Shortlist({}, False)] * most
        for _ in range(_MAX_BUS_ROUNDS):
            watched = [(each, point) for each in moments for point in each.effects if each.weights[point]]
            base = np.array([each.base[point] * each.weights[point] for each, point in watched])
            effect = np.column_stack([each.effects[point] * each.weights[point] for each, point in watched])
            search = Search(base, effect * self._is_free[:, None], self._item, self._counts, most)
            lists = search.shortlists(keep, exhaustive=is_thorough)
            if _watch_more(moments, lists):
                is_thorough = False
            elif is_thorough == exhaustive:
                return [each._replace(is_proven=each.is_proven and self._lines.is_additive) for each in lists]
            else:
                is_thorough = True
        return [each._replace(is_proven=False) for each in lists]

    def best(self, most: int) -> FloatArray:
        """State by bus: the values that the best plan of a quick search promises."""
        found = {
            plan: value for each in self.shortlists(most, 1, exhaustive=False) for plan, value in each.plans.items()
        }
        return self.values(min(found, key=found.__getitem__, default=Plan()))

    def values(self, plan: Plan) -> FloatArray:
        """State by bus."""
        return self._by_state_and_bus(lambda linear: linear.unbalance_pct(plan))

    def floors(self, most: int) -> FloatArray:
        """State by bus: a value that no plan can get under, even if it served that bus and one step alone."""

        def floor_pct(linear: _LinearMoment) -> FloatArray:
            least = np.zeros(len(linear.base))
            for point, effects in linear.effects.items():
                falls = np.zeros(self._item.max(initial=-1) + 1)
                np.maximum.at(falls, self._item, -(effects * np.exp(-1j * np.angle(linear.base[point]))).real)
                least[point] = abs(linear.base[point]) - np.sort(falls)[::-1][:most].sum()
            return least

        return self._by_state_and_bus(floor_pct)

    def _by_state_and_bus(self, unbalance_pct: Callable[[_LinearMoment], FloatArray]) -> FloatArray:
        trials = self._trials
        values = np.zeros((len(trials.built), len(trials.yardstick.names)))
        for moment, linear in self._weighed().items():
            at_buses = (unbalance_pct(linear) * linear.weights).reshape(-1, len(linear.buses)).max(axis=0)
            np.maximum.at(values[moment.state], trials.columns[linear.buses], at_buses)
        return values


def count_of(changes: Iterable[Change]) -> int:
    return sum(change._count for change in changes)


def _watch_more(moments: list[_LinearMoment], lists: list[Shortlist]) -> bool:
    """Add the buses at which these plans are worse than the search knew. True if one of the best was."""
    misled = False
    for linear in (each for each in moments if len(each.effects) < len(each.base)):
        worst = set()
        for shortlist in lists:
            for rank, (plan, value) in enumerate(list(shortlist.plans.items())[:3]):
                if (values := linear.unbalance_pct(plan) * linear.weights).max() > value + _SAME_PCT:
                    worst.add(int(values.argmax()))
                    misled |= rank == 0
        linear.watch(sorted(worst))
    return misled
