"""VUF as a linear function of the changes, at the buses, steps and outages that turn out to matter."""

import copy

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.model.controls import ControlBinding
from pfcore.phasors import to_sequence
from pfcore.solver.sensitivity import Linearisation, added_up, phase_nodes
from pfcore.solver.steady import State
from pfcore.studies.attribution.causes import Causes
from pfcore.studies.attribution.conductors import Conductors
from pfcore.studies.attribution.homotopy import Homotopy
from pfcore.studies.attribution.trunk import Trunk
from pfcore.studies.rephasing.line_options import LineOptions
from pfcore.studies.rephasing.load_options import LoadOptions
from pfcore.studies.rephasing.search import Plan, Search, Shortlist
from pfcore.studies.rephasing.taps import with_taps_following

_MAX_BUSES_IF_ALL = 24
_MAX_BUS_ROUNDS = 40
_SAME_PCT = 1e-7


class _Case:
    """One step of one outage. With the candidate lines transposed it is linearised amid all their options."""

    def __init__(
        self,
        built: State,
        lines: LineOptions,
        loads: LoadOptions,
        count: int,
        buses: IntArray,
        links: list[ControlBinding],
        *,
        transposing: bool,
    ) -> None:
        trunk = Trunk(built)
        causes = Causes(trunk)
        conductors = Conductors(trunk, causes, only=lines.lines & transposing)
        transposed = Homotopy(built, [conductors]).solved(0.0, built) if causes else None
        state, nodes = transposed or built, phase_nodes(built.system)[buses]
        self._nodes, self._linear = nodes[nodes[:, 0] > 0], Linearisation(state)
        _, v1, v2 = to_sequence(state.x[self._nodes]).T
        self._pct_per_v = 100 / np.abs(v1)
        self._disturbances = added_up([*lines.disturbances(state, count), *loads.disturbances(state, count)])
        if links:
            self._disturbances = with_taps_following(self._disturbances, state, links, self._linear)
        self.base: ComplexArray = v2 * self._pct_per_v
        if transposed:
            self.base += self._response(added_up(conductors.slopes(state, 0.0, len(causes))).sum(axis=1))
        self.effects: dict[int, ComplexArray] = {}
        """For each bus that is watched, by its place among those that count here."""
        self.watch(list(range(len(v1))) if len(v1) <= _MAX_BUSES_IF_ALL else [int(np.abs(self.base).argmax())])

    def watch(self, places: list[int]) -> None:
        effects = self._linear.sequence_changes(self._disturbances, self._nodes[places]) * self._pct_per_v[places]
        self.effects |= dict(zip(places, effects.T, strict=True))

    def vuf_pct(self, plan: Plan) -> FloatArray:
        return np.abs(self.base + self._response(self._disturbances[:, sorted(plan)].sum(axis=1)))

    def _response(self, disturbance: ComplexArray) -> ComplexArray:
        return to_sequence(self._linear.response(disturbance)[self._nodes])[:, 2] * self._pct_per_v


class Surrogate:
    """A plan's value at some buses bounds its value at all from below, so a bus is added only when it is the worst."""

    def __init__(self, lines: LineOptions, loads: LoadOptions, buses: IntArray) -> None:
        items = [*lines.items, *loads.items]
        self.options = [option for item in items for option in item]
        self.most_changes = sum(max(map(len, item)) for item in items)
        self._item = np.repeat(np.arange(len(items)), list(map(len, items)))
        self._lines, self._loads, self._buses = lines, loads, buses
        self._cases: list[_Case] = []
        self._links: list[ControlBinding] = []
        self._is_first, self._is_free = True, np.ones(len(self.options), bool)

    def add_case(self, built: State) -> None:
        self._cases.append(
            _Case(
                built, self._lines, self._loads, len(self.options), self._buses, self._links, transposing=self._is_first
            )
        )

    def with_regulators(self, links: list[ControlBinding]) -> "Surrogate":
        """One in which these regulators hold their voltages, where in this one they hold their taps."""
        other = self.around(Plan(), [])
        other._links = links
        return other

    def around(self, plan: Plan, states: list[State]) -> "Surrogate":
        """For further changes, linearised at these solutions with the plan in place."""
        near = copy.copy(self)
        near._cases, near._is_first = [], False
        near._is_free = ~np.isin(self._item, self._item[sorted(plan)])
        for state in states:
            near.add_case(state)
        return near

    def shortlists(self, most: int, keep: int, *, exhaustive: bool) -> list[Shortlist]:
        changes, is_thorough = np.array(list(map(len, self.options))), False
        for _ in range(_MAX_BUS_ROUNDS):
            base = np.concatenate([case.base[list(case.effects)] for case in self._cases])
            effect = np.column_stack([column for case in self._cases for column in case.effects.values()])
            lists = Search(base, effect * self._is_free[:, None], self._item, changes, most).shortlists(
                keep, exhaustive=is_thorough
            )
            if self._watch_more(lists):
                is_thorough = False
            elif is_thorough == exhaustive:
                return [each._replace(is_proven=each.is_proven and self._lines.is_additive) for each in lists]
            else:
                is_thorough = True
        return [each._replace(is_proven=False) for each in lists]

    def _watch_more(self, lists: list[Shortlist]) -> bool:
        """Add the buses at which these plans are worse than the search knew. True if one of the best was."""
        misled = False
        for case in (case for case in self._cases if len(case.effects) < len(case.base)):
            worst = set()
            for shortlist in lists:
                for rank, (plan, value) in enumerate(list(shortlist.plans.items())[:3]):
                    if (vuf_pct := case.vuf_pct(plan)).max() > value + _SAME_PCT:
                        worst.add(int(vuf_pct.argmax()))
                        misled |= rank == 0
            case.watch(sorted(worst - case.effects.keys()))
        return misled
