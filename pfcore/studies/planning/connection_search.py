"""The largest new connection of one kind at one bus.

With g = du per MVA, p = Re(u0 conj(g)) and the limit L, a bus reaches its limit at a step when the size is

    s = (sqrt(p^2 + |g|^2 (L^2 - |u0|^2)) - p) / |g|^2

The least s over the buses, steps and outages is the first guess, which full power flows then correct.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.elements.generator import Generator
from pfcore.elements.load import Load
from pfcore.errors import without_warnings
from pfcore.network import Network
from pfcore.solver.parameters import Demand
from pfcore.studies.case import Case, Result
from pfcore.studies.planning.bounds import Circles, Response, circles_of
from pfcore.studies.planning.conditions import INTACT, Conditions, Trial, free_name
from pfcore.studies.planning.edge import edge_of_limit
from pfcore.studies.verdicts import FAIL, Verdict, assess_case, shares_of_limit
from pfcore.worst import worst_cell

LIMIT, VOLTAGE, NO_SOLUTION, ALREADY_OVER, NOTHING = "limit", "voltage", "no solution", "already over", "nothing"

# A state or a step is solved in the search if the first guess lets it take at most this much more than the least.
_NEAR = 1.25
_MAX_WINDOWS_SOLVED = 12
# Taps depend on the steps before, so each window that is solved comes with these.
_WINDOWS_BEFORE = 7
_FIRST_SHARE_OF_FAULT_LEVEL = 0.02
_SIZES_BETWEEN = 6
_SOLVE_WHOLE_ABOVE = 0.95


class Connection(NamedTuple):
    """A constant power at one bus."""

    name: str
    bus: int
    pairs: tuple[tuple[int, int], ...]
    mva: complex
    """What it consumes for each MVA of its size."""

    @property
    def parameter(self) -> Demand:
        return Demand(self.bus, self.pairs, self.mva)

    @property
    def is_to_earth(self) -> bool:
        return self.pairs[0][1] == 0

    def added_to(self, conditions: Conditions, size_mva: float) -> Network:
        bus, s_mva = conditions.case.model.bus_names[self.bus], size_mva * self.mva
        kind, s_mva = (Load, s_mva) if self.mva.real > 0 else (Generator, -s_mva)
        nodes = tuple(dict.fromkeys(node for pair in self.pairs for node in pair if node))
        wiring: dict[str, Any] = {"nodes": nodes, "connection": "wye" if self.is_to_earth else "delta"}
        name = free_name(conditions.net, f"new connection {bus}")
        with without_warnings():
            return conditions.net.added(kind(name=name, bus=bus, p_mw=s_mva.real, q_mvar=s_mva.imag, **wiring))


class Room(NamedTuple):
    mva: float
    binds: str
    limit: str | None = None
    binding_bus: str | None = None
    step: Any = None
    outage: str | None = None
    worst_vuf_pct: float = math.nan
    lowest_v1_pu: float = math.nan
    highest_v1_pu: float = math.nan
    loading_pct: float = math.nan
    window_from_mva: float = math.nan
    window_to_mva: float = math.nan


class _VoltageUse(NamedTuple):
    """Where V1 comes nearest to its bounds. The share is 1 at a bound, and changes by 1 for each 0.1 pu."""

    share: float = 0.0
    bus: str | None = None
    step: Any = None


class _Solved(NamedTuple):
    case: Case
    result: Result | None
    verdict: Verdict | None
    """None if a step has no solution."""
    voltage: _VoltageUse = _VoltageUse()

    @property
    def share(self) -> float:
        return math.inf if self.verdict is None else max(float(np.nan_to_num(self.verdict.share)), self.voltage.share)


class SharedByConnections:
    """What the searches for all connections share: the limits as circles, and each connection's g.

    Unless `every_step`, a search solves only the tightest steps. Unless `quick`, it then confirms its size at all.
    """

    def __init__(
        self,
        conditions: Conditions,
        connections: Sequence[Connection],
        v1_range_pu: tuple[float, float],
        *,
        every_step: bool,
        quick: bool,
    ) -> None:
        self.conditions, self.connections, self.every_step = conditions, connections, every_step
        self.v1_range_pu, self.quick = v1_range_pu, quick
        self.response = Response(conditions.built, [each.parameter for each in connections])

    @cached_property
    def circles(self) -> list[list[Circles]]:
        return [list(circles_of(self.conditions.built, state)) for state in self.conditions.states]

    @cached_property
    def fault_levels_mva(self) -> dict[int, float]:
        """As the negative sequence sees them, by bus. Infinite at an ideal source."""
        buses = sorted({each.bus for each in self.connections})
        step = int(self.conditions.built.flow(INTACT).unsolved.argmin())
        own = np.zeros(len(buses))
        if linear := self.conditions.built.linearisation(INTACT, step):
            own = np.nan_to_num(np.abs(linear.unbalance_pct([Demand(bus) for bus in buses], buses).diagonal()))
        return {bus: 100 / g if g > 1e-9 else math.inf for bus, g in zip(buses, own.tolist(), strict=True)}


class ConnectionSearch:
    def __init__(self, shared: SharedByConnections, which: int) -> None:
        self._shared, self._which, self._conditions = shared, which, shared.conditions
        self._connection = shared.connections[which]
        self._tolerance = 1e-3 if self._conditions.case.controls and self._conditions.case.bindings else 5e-5
        self._solved: dict[tuple[float, int], _Solved] = {}
        self._trials: dict[float, Trial] = {}
        self._steps: dict[int, IntArray] = {}
        """By state, the steps to solve, where not all are."""

    def room(self) -> Room:
        conditions, built = self._conditions, self._conditions.built
        for state in conditions.states:
            if (unsolved := built.flow(state).unsolved).any():
                step = conditions.step_label(int(unsolved.argmax()))
                return Room(0.0, NO_SOLUTION, step=step, outage=conditions.outage_name(state))
        verdicts = [built.flow(state).verdict for state in conditions.states]
        if broken := [state for state, verdict in enumerate(verdicts) if verdict.outcome == FAIL]:
            state = INTACT if INTACT in broken else max(broken, key=lambda state: verdicts[state].share)
            return Room(0.0, ALREADY_OVER, *self._binding(state, verdicts[state]), built.worst_pct, **self._window())
        for state in conditions.states:
            flow = built.flow(state)
            use = self._voltage_use(np.array([flow.lowest_v1_pu, flow.highest_v1_pu]))
            if use.share > 1:
                return Room(0.0, VOLTAGE, binding_bus=use.bus, outage=conditions.outage_name(state))
        fault_level_mva = self._shared.fault_levels_mva[self._connection.bus]
        if math.isinf(fault_level_mva):
            return Room(math.inf, NOTHING)
        guesses, slopes = np.array([self._guess(state) for state in conditions.states]).T
        guess, slope = guesses.min(), slopes[guesses.argmin()]
        if len(self._connection.pairs) > 1 or math.isinf(guess):
            # Balanced plant acts through the lines' asymmetry and V1, far from linearly, so it is stepped up.
            guess, slope = min(guess / 2, _FIRST_SHARE_OF_FAULT_LEVEL * fault_level_mva), 0.0
        states = [state for state in conditions.states if state == INTACT or guesses[state] <= _NEAR * guesses.min()]
        good, bad = self._edge(max(guess, 1e-9 * fault_level_mva), slope, states, 0.0, None, 2 * fault_level_mva)
        if bad is None and good >= 2 * fault_level_mva:
            return Room(math.inf, NOTHING)
        if good > _NEAR * guess > 0 and conditions.case.controls and conditions.case.bindings:
            # Regulators on single phases can bring a larger load back within a limit that a smaller one breaks.
            passing = 0.0
            for size in np.geomspace(guess, good, _SIZES_BETWEEN + 2)[:-1].tolist():
                if max(self._solve(size, state).share for state in states) > 1:
                    good, bad = self._edge(size, 0.0, states, passing, size, size)
                    break
                passing = size
        if good and self._steps and not self._shared.quick:
            good, bad = self._confirmed(good, bad, slope)
        return self._room_at(good, bad)

    def _confirmed(self, good: float, bad: float | None, slope: float) -> tuple[float, float | None]:
        """Solve every step of the states that are near their limits, since taps depend on all the steps before."""
        near = [k for k in self._conditions.states if k == INTACT or self._solve(good, k).share > _SOLVE_WHOLE_ABOVE]
        for state in near:
            self._steps.pop(state)
            self._solved.pop((good, state), None)
        if max(self._solve(good, state).share for state in near) <= 1:
            return good, bad
        self._solved = {key: each for key, each in self._solved.items() if key[0] == good}
        return self._edge(good, slope, near, 0.0, good, good)

    def _edge(
        self, guess: float, slope: float, states: list[int], good: float, bad: float | None, largest: float
    ) -> tuple[float, float | None]:
        """The states that seemed far from their limits are solved once, at the size found, and join if they fail."""

        def share_at(size: float) -> float:
            return max(self._solve(size, state).share for state in states)

        while True:
            found, bad = edge_of_limit(share_at, guess, slope, self._tolerance, good=good, bad=bad, largest=largest)
            if not found:
                return 0.0, bad
            if not (broken := [state for state in self._conditions.states if self._solve(found, state).share > 1]):
                return found, bad
            states, guess, bad = [*states, *broken], found, found
            good = 0.0 if found == good else good

    def _g(self, state: int, circles: Circles) -> ComplexArray:
        return self._shared.response.du_pct(state, circles.windows.first_steps[:, None], circles.buses, self._which)

    def _roots(self, state: int, circles: Circles) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The sizes between which each window is within its limit, and the square root in the formula."""
        g = self._g(state, circles)
        p, g_squared = (circles.centre * g.conj()).real, np.abs(g) ** 2
        inside = circles.radius**2 - np.abs(circles.centre) ** 2
        with np.errstate(all="ignore"):
            root = np.sqrt(p**2 + g_squared * inside)
            low, high = (-root - p) / g_squared, (root - p) / g_squared
        never: BoolArray = np.isnan(circles.centre) | ((g_squared < 1e-24) & (inside >= 0))
        return np.where(never, -np.inf, low), np.where(never, np.inf, np.nan_to_num(high, posinf=0)), root

    def _guess(self, state: int) -> tuple[float, float]:
        """The size by the formula, and there the slope of the share of the limit. It also picks the steps to solve."""
        guess, slope, steps = math.inf, 0.0, [np.zeros(0, np.int64)]
        for circles in self._shared.circles[state]:
            _, sizes, root = self._roots(state, circles)
            sizes = np.maximum(sizes, 1e-12)
            with np.errstate(divide="ignore"):
                by_bus = 1 / circles.windows.statistic(1 / sizes)
            if by_bus.min() < guess:
                bus = by_bus.argmin()
                guess, window = by_bus[bus], np.abs(sizes[:, bus] - by_bus[bus]).argmin()
                slope = float(np.nan_to_num(root[window, bus] / circles.ceiling[window, bus] ** 2))
            if not self._shared.every_step:
                steps.append(self._steps_near(state, circles, sizes.min(axis=1)))
        if not self._shared.every_step:
            self._steps[state] = np.unique(np.concatenate(steps))
        return guess, slope

    def _steps_near(self, state: int, circles: Circles, sizes: FloatArray) -> IntArray:
        """The windows that the formula finds tightest, and those of the highest VUF and the extremes of V1."""
        chosen = np.zeros(len(sizes), bool)
        chosen[np.argsort(sizes, kind="stable")[:_MAX_WINDOWS_SOLVED]] = True
        chosen &= sizes <= _NEAR * sizes.min()
        flow, firsts = self._conditions.built.flow(state), circles.windows.first_steps
        own = np.flatnonzero(self._conditions.case.buses == self._connection.bus)
        extremes = [flow.extreme_steps[0, np.nan_to_num(flow.lowest_v1_pu, nan=np.inf).argmin()]]
        chosen[[np.abs(firsts - step).argmin() for step in (*extremes, *flow.extreme_steps[:, own].ravel())]] = True
        chosen[np.nan_to_num(np.abs(circles.centre) / circles.ceiling).max(axis=1).argmax()] = True
        for _ in range(_WINDOWS_BEFORE):
            chosen[:-1] |= chosen[1:].copy()
        return circles.windows.steps_in(chosen)

    def _trial(self, size_mva: float) -> Trial:
        if size_mva not in self._trials:
            self._trials[size_mva] = self._conditions.trial(self._connection.added_to(self._conditions, size_mva))
        return self._trials[size_mva]

    def _solve(self, size_mva: float, state: int) -> _Solved:
        if (size_mva, state) not in self._solved:
            conditions = self._conditions
            if self._connection.is_to_earth:
                # A path to earth changes which nodes float, which only a network compiled anew finds out.
                case = self._trial(size_mva).case_of(state)
            else:
                case = conditions.built.case_of(state).changed((self._connection.parameter, size_mva))
            if len(self._steps.get(state, ())):
                case = case.at_steps(self._steps[state])
            result, verdict, voltage = case.try_solve(), None, _VoltageUse()
            if result is not None and not getattr(result, "failed", None):
                limits = conditions.limits_of(state)
                verdict = assess_case(result, limits, buses=conditions.buses)
                if self._shared.v1_range_pu != (0, math.inf):
                    v1_pu = np.atleast_2d(result.buses["v1_pu"][case.bus_names].to_numpy())
                    voltage = self._voltage_use(v1_pu, None if case.profile is None else case.profile.index)
            # Only the latest power flows are kept, since each may hold a year of voltages.
            self._solved = {key: each._replace(result=None) for key, each in self._solved.items()}
            self._solved[size_mva, state] = _Solved(case, result, verdict, voltage)
        return self._solved[size_mva, state]

    def _voltage_use(self, v1_pu: FloatArray, labels: Any = None) -> _VoltageUse:
        lowest, highest = self._shared.v1_range_pu
        shares = np.nan_to_num(1 + 10 * np.maximum(lowest - v1_pu, v1_pu - highest))
        step, bus = worst_cell(shares)
        label = None if labels is None else labels[[step]].tolist()[0]
        return _VoltageUse(float(shares.max()), self._conditions.places.names[bus], label)

    def _binding(self, state: int, verdict: Verdict) -> tuple[str | None, str | None, Any, str | None]:
        if not len(shares := shares_of_limit(verdict)):
            return None, None, None, None
        limit, bus = shares.index[0]
        return limit, bus, verdict.table.loc[(limit, bus), "worst_step"], self._conditions.outage_name(state)

    def _room_at(self, good: float, bad: float | None) -> Room:
        conditions = self._conditions
        at_edge = good and max(self._solve(good, state).share for state in conditions.states) >= 1 - self._tolerance
        size = good if at_edge or bad is None else bad
        solved = {state: each for (own, state), each in self._solved.items() if own == size}
        state = max(solved, key=lambda state: solved[state].share)
        if (verdict := solved[state].verdict) is None:
            failed = getattr(solved[state].case.try_solve(), "failed", [None])
            room = Room(good, NO_SOLUTION, step=failed[0], outage=conditions.outage_name(state))
        elif (voltage := solved[state].voltage).share >= solved[state].share:
            room = Room(good, VOLTAGE, None, voltage.bus, voltage.step, conditions.outage_name(state))
        else:
            room = Room(good, LIMIT, *self._binding(state, verdict))
        if not good:
            return room
        verdicts = [self._solve(good, each).verdict for each in conditions.states]
        worst_pct = np.nanmax([each.worst_vuf_pct for each in verdicts if each is not None])
        return room._replace(worst_vuf_pct=float(worst_pct), **self._voltage_and_loading(good, state, room.step))

    def _voltage_and_loading(self, size_mva: float, state: int, step: Any) -> dict[str, Any]:
        """In the state that binds: V1 over its steps, and the loading at the step that binds and at those of V1."""
        solved = self._solve(size_mva, state)
        result: Any = solved.result or solved.case.solve()
        v1_pu = np.atleast_2d(result.buses["v1_pu"].to_numpy())
        # The flows of elements need the connection as an element.
        case = self._trial(size_mva).case_of(state)
        if case.profile is not None:
            rows = [int(extreme(v1_pu)) // v1_pu.shape[1] for extreme in (np.nanargmin, np.nanargmax)]
            labels = [*result.profile.index[rows], *([step] if step is not None else [])]
            case = case.at_steps(np.flatnonzero(case.profile.index.isin(labels)))
        again: Any = case.try_solve()
        snapshots = [again] if again is not None else []
        if case.profile is not None and again is not None:
            snapshots = [again.at_position(k) for k in np.flatnonzero(again.error_pu.notna())]
        net = self._conditions.net
        fields = [field for field in ("lines", "transformers") if getattr(net, field)]
        loadings = [getattr(each, field)["loading_pct"].max() for each in snapshots for field in fields]
        return {
            "lowest_v1_pu": float(np.nanmin(v1_pu)),
            "highest_v1_pu": float(np.nanmax(v1_pu)),
            "loading_pct": float(np.fmax.reduce(loadings, initial=np.nan)),
        }

    def _window(self) -> dict[str, Any]:
        """A load on the right phases can cancel a breach: the sizes between which every limit is then met."""
        conditions, low, high = self._conditions, 0.0, math.inf
        for state in conditions.states:
            for circles in self._shared.circles[state]:
                lows, highs, _ = self._roots(state, circles)
                low = max(low, np.nan_to_num(lows[circles.counts], nan=np.inf).max(initial=0))
                high = min(high, highs[circles.counts].min(initial=np.inf))
                if low >= high:
                    return {}
        if len(self._connection.pairs) > 1 or math.isinf(high):
            return {}
        states, middle = list(conditions.states), (low + high) / 2
        for state in states if self._shared.quick else ():
            self._guess(state)
        if max(self._solve(middle, state).share for state in states) > 1:
            return {}
        start, _ = self._edge(low, 0.0, states, middle, 0.0, math.inf)
        end, _ = self._edge(high, 0.0, states, middle, None, 4 * high)
        return {"window_from_mva": start, "window_to_mva": end}
