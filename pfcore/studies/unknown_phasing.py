"""The range of VUF that lines of unknown phasing leave open, and which of them to survey first.

Such lines are solved as transposed, which gives u0 = 100 V2 / V1. To first order each stretch of towers g then adds
a phasor that depends on its own phase orders o alone:

    u = u0 + sum over g of d(g, o)

The highest |u| follows from a sweep of directions: along any one, each stretch takes the order that reaches furthest.
The lowest is found by coordinate descent. Both sets of orders are then solved in full, and those values are reported.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.display import notebook_html
from pfcore.elements.corridor import CorridorCircuit, corridors
from pfcore.elements.line import Line
from pfcore.errors import ConvergenceError, counted
from pfcore.model import changes
from pfcore.model.changes import Stretch
from pfcore.network import Network
from pfcore.phase_names import ORDERS
from pfcore.profile import Profile
from pfcore.solver.parameters import TRANSPOSED, LineParameter, reordered
from pfcore.solver.sensitivity import Linearisation
from pfcore.studies.case import Case, state_at, unbalance_phasors_pct, vuf_table

_DIRECTIONS = np.exp(-2j * np.pi * np.arange(72) / 72)
_MAX_BUSES, _MAX_BUSES_RANKED = 30, 5
_MAX_STEPS, _MAX_CIRCUITS_TOGETHER, _MAX_DESCENTS_RANKED = 8, 3, 15
_STARTS, _TRIAL_PHASINGS = 4, 2


@dataclass(frozen=True, eq=False, repr=False)
class PhasingRange:
    """What is left open by the lines whose `phase_order` is "unknown"."""

    vuf_pct: pd.DataFrame
    """By bus, the most exposed first: its highest VUF with the best orders found (`lowest_pct`), with those lines
    transposed (`transposed_pct`) and with the worst orders (`highest_pct`); and its `limit_pct`."""
    lines: pd.DataFrame
    """By line, in the order in which to survey them: by how much that is expected to narrow the range
    (`narrows_pct`, in percentage points) at the `bus` where it helps most."""
    notes: tuple[str, ...]
    """How the range was found."""

    def __repr__(self) -> str:
        if self.vuf_pct.empty:
            return "<PhasingRange: no bus has a VUF>"
        bus, first = self.vuf_pct.index[0], self.vuf_pct.iloc[0]
        span = f"{first['lowest_pct']:.2f} % to {first['highest_pct']:.2f} % at bus {bus}"
        return f"<PhasingRange: {counted(len(self.lines), 'line')} of unknown phasing, {span}>"

    def _repr_html_(self) -> str:
        return notebook_html(self, notes=list(self.notes))


class _Circuit(NamedTuple):
    line: str
    element: int
    section: int
    conductors: tuple[int, ...]
    """Those that carry a, b and c."""


@dataclass(frozen=True, eq=False)
class _Orders(LineParameter):
    """At 1, the circuits on one stretch of towers have these orders. Their coupling depends on all of them at once."""

    circuits: tuple[_Circuit, ...]
    orders: tuple[str, ...]
    in_abc: Mapping[tuple[int, int], Sequence[Stretch]]
    """For each block and row, each circuit's stretch with every order "abc"."""
    element: int
    section: int | None

    def matrix_change(self, stretch: Stretch) -> ComplexArray:
        own = self.in_abc[stretch.block_index, stretch.row]
        wanted = averaged = own[0].matrix
        for circuit, order, each in zip(self.circuits, self.orders, own, strict=True):
            places = [each.conductors[conductor] for conductor in circuit.conductors]
            wanted, averaged = reordered(wanted, places, order), reordered(averaged, places, TRANSPOSED)
        return averaged - stretch.matrix if TRANSPOSED in self.orders else wanted - averaged


def has_unknown_phasing(net: Network) -> bool:
    return any(line.in_service and section.is_unknown for line in net.lines for section in line.all_sections)


def phasing_range(
    net: Network, profile: Profile | None, buses: Sequence[str] | None, limit_pct: pd.Series, **solver: object
) -> PhasingRange:
    """`limit_pct` is by bus, and `solver` holds the options of `solve`."""
    in_abc = Case.of(_with_abc(net), profile, buses, **solver)  # type: ignore[arg-type]
    choices = [_choices(in_abc, circuits) for circuits in _groups(net, in_abc)]
    whole = in_abc.changed(*((_transposing(each[0]), 1.0) for each in choices))
    transposed_pct = vuf_table(whole.solve())
    exposure, steps = _exposed(whole, choices, transposed_pct, limit_pct)
    case, names = whole.at_steps(steps), exposure.index[:_MAX_BUSES]
    u0, d = _linear_model(case, choices, names)
    rng = np.random.default_rng(0)
    wanted = {tuple(_highest(u0[:, bus], d[..., bus])[1]) for bus in range(len(names))}
    wanted |= {tuple(_lowest(u0[:, bus], d[..., bus], rng)[1]) for bus in range(len(names))}
    solved = pd.DataFrame([_highest_pct(case, choices, picks)[names] for picks in sorted(wanted)], columns=names)
    table = pd.DataFrame(
        {
            "lowest_pct": solved.min(),
            "transposed_pct": transposed_pct.max()[names],
            "highest_pct": solved.max(),
            "limit_pct": limit_pct.reindex(names).replace(np.inf, np.nan),
        }
    ).rename_axis("bus")
    order = np.argsort(-(table["highest_pct"] / _scale_pct(limit_pct, names)).to_numpy(), kind="stable")
    lines = _ranking(choices, u0, d, {bus: names[bus] for bus in order[:_MAX_BUSES_RANKED]}, rng)
    notes = ["Each end of a range comes from a full power flow, with the orders that suit that bus."]
    if profile is not None:
        notes.append(f"It is for the {counted(len(steps), 'step')} at which phasing matters most.")
    if len(exposure) > len(names):
        notes.append(f"Only the {len(names)} most exposed buses are given.")
    if unsolved := int(solved.isna().all(axis=1).sum()):
        notes.append(f"With {unsolved} of the sets of orders tried there is no solution, so the range may be wider.")
    return PhasingRange(table.iloc[order], lines, tuple(notes))


def _with_abc(net: Network) -> Network:
    def known(line: Line) -> Line:
        return line.with_sections(None, lambda section: {"phase_order": "abc"} if section.is_unknown else {})

    lines = (known(line) if any(each.is_unknown for each in line.all_sections) else line for line in net.lines)
    return net.model_copy(update={"lines": tuple(lines)})


def _groups(net: Network, case: Case) -> Iterator[tuple[_Circuit, ...]]:
    """The unknown circuits of each stretch of towers."""
    alone = (
        [CorridorCircuit(line, section, k, part)]
        for k, line in enumerate(net.lines)
        for part, section in enumerate(line.all_sections)
        if section.corridor is None
    )
    for circuits in itertools.chain(alone, corridors(enumerate(net.lines))):
        unknown = [
            _Circuit(line.name, case.element(line.name, "line"), part, tuple(map(line.nodes.index, (1, 2, 3))))
            for line, section, _, part in circuits
            if section.is_unknown and line.in_service
        ]
        for first in range(0, len(unknown), _MAX_CIRCUITS_TOGETHER):
            yield tuple(unknown[first : first + _MAX_CIRCUITS_TOGETHER])


def _choices(in_abc: Case, circuits: tuple[_Circuit, ...]) -> list[_Orders]:
    stretches: dict[tuple[int, int], list[Stretch]] = {}
    for circuit in circuits:
        for stretch in changes.stretches(in_abc.model, circuit.element, circuit.section):
            stretches.setdefault((stretch.block_index, stretch.row), []).append(stretch)
    every = itertools.product(ORDERS, repeat=len(circuits))
    return [_Orders(circuits, orders, stretches, circuits[0].element, circuits[0].section) for orders in every]


def _transposing(like: _Orders) -> _Orders:
    return _Orders(like.circuits, (TRANSPOSED,) * len(like.circuits), like.in_abc, like.element, like.section)


def _vuf_pct(case: Case, choices: list[list[_Orders]], picks: Sequence[int]) -> pd.DataFrame | None:
    result = case.changed(*((each[pick], 1.0) for each, pick in zip(choices, picks, strict=True))).try_solve()
    return None if result is None else vuf_table(result)


def _highest_pct(case: Case, choices: list[list[_Orders]], picks: Sequence[int]) -> pd.Series:
    table = _vuf_pct(case, choices, picks)
    return pd.Series(np.nan, case.bus_names) if table is None else table.max()


def _scale_pct(limit_pct: pd.Series, buses: pd.Index) -> pd.Series:
    """What a bus's VUF is measured against. One without a limit counts only if none has one."""
    limits = limit_pct.reindex(buses).fillna(np.inf)
    return limits.clip(upper=1e6) if np.isfinite(limits).any() else pd.Series(1.0, buses)


def _exposed(
    case: Case, choices: list[list[_Orders]], transposed_pct: pd.DataFrame, limit_pct: pd.Series
) -> tuple[pd.Series, IntArray]:
    """The buses by how near their limits some phasing may bring them, and the steps at which that is worst."""
    rng, tables = np.random.default_rng(0), [transposed_pct]
    for _ in range(_TRIAL_PHASINGS if case.steps > _MAX_STEPS else 0):
        if (table := _vuf_pct(case, choices, [int(rng.integers(len(each))) for each in choices])) is not None:
            tables.append(table)
    live = transposed_pct.columns[transposed_pct.notna().any()].intersection(case.bus_names, sort=False)
    scale = _scale_pct(limit_pct, live).to_numpy()
    shares = np.nan_to_num(np.max([table[live].to_numpy() for table in tables], axis=0) / scale, nan=-1.0)
    peaks = shares.argmax(axis=0)[np.argsort(-shares.max(axis=0))] if len(live) else np.zeros(1, np.int64)
    steps = pd.unique(peaks)[:_MAX_STEPS] if case.steps > _MAX_STEPS else np.flatnonzero((shares >= 0).any(axis=1))
    u0, d = _linear_model(case.at_steps(peaks[:1]), choices, live)
    reach_pct = np.abs(u0[0]) + np.abs(d[0]).max(axis=1).sum(axis=0)
    return pd.Series(reach_pct / scale, live).sort_values(ascending=False, kind="stable"), np.sort(steps)


def _linear_model(case: Case, choices: list[list[_Orders]], names: pd.Index) -> tuple[ComplexArray, ComplexArray]:
    """u0 as step by bus, and d as step by stretch by orders by bus. A stretch with fewer choices repeats them."""
    result, width = case.solve(), max(map(len, choices))
    parameters = [each for group in choices for each in group]
    starts = np.cumsum([0, *map(len, choices)])[:-1]
    rows = np.array([start + np.arange(width) % len(group) for start, group in zip(starts, choices, strict=True)])
    phasors = unbalance_phasors_pct(result)[:, vuf_table(result).columns.get_indexer(names)]
    buses, u0, d = [case.bus(name) for name in names], [], []
    for step in range(case.steps):
        try:
            linear = Linearisation(state_at(result, step))
        except ConvergenceError:
            continue
        u0.append(phasors[step])
        d.append(linear.unbalance_pct(parameters, buses)[rows])
    if not u0:
        raise ConvergenceError("no step has a solution about which to vary the phasing")
    return np.nan_to_num(np.array(u0)), np.nan_to_num(np.array(d))


def _highest(u0: ComplexArray, d: ComplexArray) -> tuple[float, IntArray]:
    """For one bus: the highest |u| at any step, and each stretch's choice. `d` is step by stretch by orders."""
    along = (d[..., None] * _DIRECTIONS).real
    reach = (u0[:, None] * _DIRECTIONS).real + along.max(axis=2).sum(axis=1)
    step, direction = np.unravel_index(reach.argmax(), reach.shape)
    return float(reach[step, direction]), along[step, :, :, direction].argmax(axis=1)


def _lowest(u0: ComplexArray, d: ComplexArray, rng: np.random.Generator) -> tuple[float, IntArray]:
    """Likewise, the lowest that the highest |u| of the steps can be made."""
    stretches, best = np.arange(d.shape[1]), (np.inf, np.zeros(d.shape[1], np.int64))
    for _ in range(_STARTS):
        picks, value = rng.integers(d.shape[2], size=len(stretches)), np.inf
        while True:
            now = d[:, stretches, picks]
            others = (u0 + now.sum(axis=1))[:, None] - now
            trials = np.abs(others[..., None] + d).max(axis=0)
            stretch, pick = np.unravel_index(trials.argmin(), trials.shape)
            if trials[stretch, pick] >= value - 1e-6:
                break
            picks[stretch], value = pick, trials[stretch, pick]
        best = min(best, (float(value), picks), key=lambda each: each[0])
    return best


def _narrowing_pct(u0: ComplexArray, d: ComplexArray, rng: np.random.Generator) -> FloatArray:
    """For one bus and each stretch: the width of the range, less its mean width once that stretch is known."""
    along = (d[..., None] * _DIRECTIONS).real
    furthest = along.max(axis=2)
    reach = (u0[:, None] * _DIRECTIONS).real + furthest.sum(axis=1)
    known = (reach[:, None, None] - furthest[:, :, None] + along).max(axis=(0, 3))
    narrowing = reach.max() - known.mean(axis=1)
    if d.shape[1] == 1:
        return np.array([reach.max() - np.abs(u0[:, None] + d[:, 0]).max(axis=0).min()])
    lowest = _lowest(u0, d, rng)[0]
    for stretch in np.argsort(-narrowing)[:_MAX_DESCENTS_RANKED]:
        rest, some = np.delete(d, stretch, axis=1), np.unique(d[:, stretch], axis=1).T
        some = some[rng.permutation(len(some))[: len(ORDERS)]]
        narrowing[stretch] += max(0.0, float(np.mean([_lowest(u0 + own, rest, rng)[0] for own in some])) - lowest)
    return narrowing


def _ranking(
    choices: list[list[_Orders]], u0: ComplexArray, d: ComplexArray, buses: Mapping[int, str], rng: np.random.Generator
) -> pd.DataFrame:
    """A survey of a stretch of towers tells the phasing of every circuit on it."""
    by_stretch = pd.DataFrame({name: _narrowing_pct(u0[:, bus], d[..., bus], rng) for bus, name in buses.items()})
    pairs = [(circuit.line, k) for k, group in enumerate(choices) for circuit in group[0].circuits]
    lines = pd.Index([line for line, _ in pairs], name="line")
    if by_stretch.empty:
        return pd.DataFrame({"narrows_pct": 0.0, "bus": None}, lines.unique())
    by_line = by_stretch.iloc[[k for _, k in pairs]].set_axis(lines).groupby(level="line", sort=False).sum()
    table = pd.DataFrame({"narrows_pct": by_line.max(axis=1), "bus": by_line.idxmax(axis=1)})
    return table.sort_values("narrows_pct", ascending=False, kind="stable")
