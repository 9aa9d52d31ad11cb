"""The limits as circles in the plane of u = 100 V2 / V1, which is where a linear search can use them.

Take a window of steps whose phasors have the mean c and the variance v. If a plan adds du at each of them, the
window's r.m.s. VUF becomes sqrt(|c + du|^2 + v). A limit L therefore holds while |c + du| <= sqrt(L^2 - v).
A limit on another kind of average, on LVUR or on V2 over the nominal voltage is scaled to the VUF as things stand.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.limits import Limit
from pfcore.solver.parameters import Parameter
from pfcore.studies.planning.conditions import Trial
from pfcore.studies.verdicts.windows import Windows

# Without a limit a search lowers the worst VUF, which is its share of this.
_ANY_LIMIT = Limit(name="VUF", max_pct=1)
_DIRECTIONS = np.exp(2j * np.pi * np.arange(16) / 16)
_MAX_WINDOWS_IF_ALL = 48
_MAX_PATTERNS = 6


class Circles(NamedTuple):
    """Those of one limit in one state. Tables are window by bus, and `centre` is NaN where nothing is known."""

    limit: Limit
    windows: Windows
    buses: IntArray
    """Positions among the judged buses."""
    centre: ComplexArray
    variance: FloatArray
    ceiling: FloatArray
    """The limit, as an r.m.s. VUF in %."""
    counts: BoolArray
    """False for a window that is unknown, or is among the highest, which a percentile excuses."""

    @property
    def radius(self) -> FloatArray:
        return np.sqrt(np.maximum(self.ceiling**2 - self.variance, 0))


def circles_of(trial: Trial, state: int) -> Iterator[Circles]:
    """Limits on zero-sequence or phase voltages have none: they are left to the verdict."""
    conditions, flow = trial.conditions, trial.flow(state)
    for limit in conditions.limits_of(state) or (_ANY_LIMIT,):
        buses = np.flatnonzero(conditions.places.under(limit))
        if limit.index not in ("vuf", "lvur") or not len(buses):
            continue
        windows, u_pct = Windows(limit, conditions.clock), flow.u_pct[:, buses].astype(complex)
        centre, square = windows.means(u_pct), windows.means(np.abs(u_pct) ** 2)
        own = flow.values_pct.get(limit.name)
        value = np.nan_to_num(windows.averages(np.abs(u_pct) if own is None else own[:, buses]))
        ceiling = limit.max_pct * np.divide(np.sqrt(square), value, out=np.ones_like(value), where=value > 1e-6)
        counts = ~np.isnan(centre) & (value <= windows.statistic(value))
        yield Circles(limit, windows, buses, centre, np.maximum(square - np.abs(centre) ** 2, 0), ceiling, counts)


class Bounds(NamedTuple):
    """The circles that can bind, in flat arrays."""

    state: IntArray
    step: IntArray
    """The first of its window."""
    bus: IntArray
    """A position among the judged buses."""
    centre: ComplexArray
    variance: FloatArray
    ceiling: FloatArray

    @classmethod
    def joined(cls, parts: Iterable["Bounds"]) -> Self:
        whole = np.zeros(0, np.int64)
        nothing = (whole, whole, whole, np.zeros(0, complex), np.zeros(0), np.zeros(0))
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def where(self, kept: BoolArray | IntArray) -> Self:
        columns: list[Any] = [column[kept] for column in self]
        return type(self)(*columns)

    def shares(self, du_pct: ComplexArray | complex = 0j) -> FloatArray:
        """Value over limit, once `du_pct` is added. Its last axis is the bound."""
        moved = self.centre + du_pct
        # In place, since a search asks this of many layouts at once.
        squares = np.square(moved.real)
        squares += np.square(moved.imag)
        squares += self.variance
        return np.divide(np.sqrt(squares, out=squares), self.ceiling, out=squares)

    def radius(self, share: FloatArray | float = 1.0) -> FloatArray:
        """Within which this share of the limit is kept."""
        return np.sqrt(np.maximum((share * self.ceiling) ** 2 - self.variance, 0))


def bounds_of(trial: Trial, state: int, steps: BoolArray | None = None) -> Bounds:
    """Of a long profile, only each bus's worst window and the outermost in each direction, among `steps`.

    A fixed device shifts all of a bus's phasors alike, so the one that ends up farthest out is on their outline.
    """
    parts = []
    for circles in circles_of(trial, state):
        first_steps, counts = circles.windows.first_steps, circles.counts
        if steps is not None:
            counts = counts & steps[first_steps, None]
        if counts.any(axis=1).sum() > _MAX_WINDOWS_IF_ALL:
            centre, radius = np.nan_to_num(circles.centre), np.where(counts, circles.radius, np.inf)
            outermost = np.zeros_like(counts)
            for reach in (np.abs(centre), *(centre.real * d.real + centre.imag * d.imag for d in _DIRECTIONS)):
                outermost[(reach - radius).argmax(axis=0), np.arange(counts.shape[1])] = True
            counts = counts & outermost
        window, bus = np.nonzero(counts)
        tables = circles.centre[counts], circles.variance[counts], circles.ceiling[counts]
        parts.append(Bounds(np.full(len(bus), state), first_steps[window], circles.buses[bus], *tables))
    return Bounds.joined(parts)


class Response:
    """du/dp at the judged buses, for parameters that act alike at every step, as a shunt or a new load does.

    Such a response follows the network's impedances, so one step serves for all that have the same elements in service.
    """

    def __init__(self, trial: Trial, parameters: Sequence[Parameter]) -> None:
        self._trial, self._parameters = trial, parameters
        self._known: dict[int, tuple[IntArray, ComplexArray, FloatArray]] = {}

    def du_pct(self, state: int, steps: IntArray, buses: IntArray, which: int | slice = slice(None)) -> ComplexArray:
        """`steps` and `buses` are broadcast together, and the last axis is the parameter. Zero at a dead bus."""
        row_of_step, du_pct, _ = self._of_state(state)
        return du_pct[..., which][row_of_step[steps], buses]

    def dv1_pu(self, state: int) -> FloatArray:
        """Bus by parameter, at the worst step."""
        return self._of_state(state)[2]

    def at_bounds(self, bounds: Bounds) -> ComplexArray:
        """Bound by parameter."""
        du_pct = np.zeros((len(bounds.bus), len(self._parameters)), complex)
        for state in np.unique(bounds.state).tolist():
            own = bounds.state == state
            du_pct[own] = self.du_pct(state, bounds.step[own], bounds.bus[own])
        return du_pct

    def _of_state(self, state: int) -> tuple[IntArray, ComplexArray, FloatArray]:
        if state not in self._known:
            conditions, buses = self._trial.conditions, self._trial.case.buses
            worst_pct = np.nan_to_num(np.fmax.reduce(np.abs(self._trial.flow(state).u_pct), axis=1), nan=-1)
            by_worst = np.argsort(-worst_pct, kind="stable")
            firsts = np.sort(np.unique(conditions.pattern_of[by_worst], return_index=True)[1])[:_MAX_PATTERNS]
            row_of_step, tables = np.zeros(len(worst_pct), np.int64), list[ComplexArray]()
            dv1_pu = np.zeros((len(buses), len(self._parameters)))
            for step in by_worst[firsts].tolist():
                if (linear := self._trial.linearisation(state, step)) is not None:
                    if not tables:
                        dv1_pu = np.nan_to_num(linear.v1_pu(self._parameters, buses).T)
                    row_of_step[conditions.pattern_of == conditions.pattern_of[step]] = len(tables)
                    tables.append(np.nan_to_num(linear.unbalance_pct(self._parameters, buses).T))
            self._known[state] = row_of_step, np.array(tables or [np.zeros(dv1_pu.shape, complex)]), dv1_pu
        return self._known[state]


def shares_by_bus(trial: Trial, states: Iterable[int]) -> FloatArray:
    """State by judged bus: the highest value over its limit, or the highest VUF where there are no limits at all."""
    conditions = trial.conditions
    rows = []
    for flow in map(trial.flow, states):
        if conditions.limits:
            row = np.zeros(len(conditions.places.names))
            buses = conditions.places.names.get_indexer(flow.verdict.table.index.get_level_values("bus"))
            np.fmax.at(row, buses, flow.verdict.row_shares)
        else:
            row = np.nan_to_num(np.fmax.reduce(np.abs(flow.u_pct))).astype(float)
        rows.append(row)
    return np.array(rows)
