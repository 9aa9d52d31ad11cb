"""The voltage of each bus, from declared values and from the ratings of sources and transformers."""

from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, FloatArray, IntArray, starts_of
from pfcore.compile.group import Group, TransformerGroup
from pfcore.elements.base import PHASES, Series
from pfcore.elements.kinds import ELEMENT_FIELDS
from pfcore.elements.source import Source
from pfcore.elements.wiring import fits
from pfcore.errors import InputError
from pfcore.graphs import components
from pfcore.network import Network
from pfcore.network.names import BusNumbers
from pfcore.problems import missing

_MAX_WARNINGS = 5


class Levels(NamedTuple):
    bus_kv: FloatArray
    level_kv: FloatArray
    known: BoolArray
    """False where nothing gives a voltage, and the two above hold a stand-in."""
    warnings: list[str]


class Rating(NamedTuple):
    bus: int
    kv: float
    """Line to line."""


class _Supply(NamedTuple):
    element: Any
    rating: Rating
    """Its kV is NaN if it states none."""
    is_slack: bool


class _Windings(NamedTuple):
    """Those of all the transformers, end to end."""

    unit: IntArray
    bus: IntArray
    kv: FloatArray
    """Line to line."""


def voltage_levels(network: Network, buses: BusNumbers, groups: dict[str, Group[Any]]) -> Levels:
    """A zone is a set of buses that lines and switches join. It takes the rating of what supplies it."""
    count = len(buses.names)
    series = [group for field, group in groups.items() if issubclass(ELEMENT_FIELDS[field], Series)]
    # A source between the phases of two buses adds to their voltage, and says nothing of their level.
    boosters = [
        source for source in network.sources if source.return_bus and set(source.returning_nodes) <= set(PHASES)
    ]
    boosted = np.array([[buses[bus] for bus in source.bus_names()] for source in boosters], np.int64).reshape(-1, 2)
    zone = _zones(count, series, boosted, phases_only=True)
    sources = _sources([source for source in network.sources if source not in boosters] or boosters, buses)
    supplies = sources + _machines(network, buses)
    windings = _windings(groups.get("transformers"))

    declared_kv = np.full(count, np.nan)
    declared_kv[: len(network.buses)] = np.array([bus.kv for bus in network.buses], float)
    zone_kv = _first_by_zone(declared_kv, zone, count)[zone]
    level_kv = _else(_rated_kv(zone, supplies, windings), zone_kv)
    if np.isnan(level_kv).any():
        # A bus with only a neutral takes the level of its neighbours.
        wider = _zones(count, series, boosted, phases_only=False)
        highest_kv = np.full(count, np.nan)
        np.fmax.at(highest_kv, wider, level_kv)
        level_kv = _else(level_kv, highest_kv[wider])
    known = level_kv > 0
    if unrated := [supply.element for supply in supplies if supply.is_slack and not known[supply.rating.bus]]:
        raise InputError(
            each.placed_problem(missing("kv", f'nothing gives the voltage of bus "{each.bus}". Give it a "kv"'))
            for each in unrated
        )
    level_kv[~known] = level_kv[known].max() if known.any() else 1.0
    bus_kv = _else(declared_kv, _else(zone_kv, level_kv))

    ratings = [(source.element.place, source.rating) for source in sources]
    ratings += _unfit_windings(network, windings, bus_kv, zone)
    warnings = _series_warnings(series, bus_kv, zone, buses.names)[:_MAX_WARNINGS]
    warnings += _rating_warnings(ratings, bus_kv, buses.names)[:_MAX_WARNINGS]
    return Levels(bus_kv, level_kv, known, warnings)


def _else(kv: FloatArray, fallback_kv: FloatArray) -> FloatArray:
    return np.where(kv > 0, kv, fallback_kv)


def _sources(sources: list[Source], buses: BusNumbers) -> list[_Supply]:
    return [_Supply(each, Rating(buses[each.bus], each.line_kv or np.nan), is_slack=True) for each in sources]


def _machines(network: Network, buses: BusNumbers) -> list[_Supply]:
    """The slacks first."""
    machines = sorted(network.machines, key=lambda machine: machine.mode != "slack")
    return [_Supply(each, Rating(buses[each.bus], each.kv or np.nan), each.mode == "slack") for each in machines]


def _first_by_zone(kv: FloatArray, zone: IntArray, count: int) -> FloatArray:
    """For each of `count` zones, the first of these voltages that is in it and is known."""
    of_zone = np.full(count, np.nan)
    last_first = np.flatnonzero(kv > 0)[::-1]
    of_zone[zone[last_first]] = kv[last_first]
    return of_zone


def _rated_kv(zone: IntArray, supplies: list[_Supply], windings: _Windings) -> FloatArray:
    """For each bus, the rating of what supplies its zone, or else of any winding or machine in it."""
    reached = _spread(zone, [supply.rating for supply in supplies if supply.is_slack], windings)
    zones = np.concatenate([list(reached), zone[windings.bus], zone[[supply.rating.bus for supply in supplies]]])
    kv = np.concatenate([list(reached.values()), windings.kv, [supply.rating.kv for supply in supplies]])
    return _first_by_zone(kv, zones.astype(np.int64), len(zone))[zone]


def _unfit_windings(
    network: Network, windings: _Windings, bus_kv: FloatArray, zone: IntArray
) -> Iterator[tuple[str, Rating]]:
    """All those of each transformer of which one does not fit its bus."""
    for unit in np.unique(windings.unit[~fits(windings.kv / bus_kv[windings.bus])]):
        own = slice(*np.searchsorted(windings.unit, [unit, unit + 1]))
        # Within one zone it is a booster, whose series coil is rated for the difference of two voltages.
        if np.ptp(zone[windings.bus[own]]):
            for k, rating in enumerate(map(Rating, windings.bus[own], windings.kv[own]), 1):
                yield f"{network.transformers[unit].place}, winding {k}", rating


def _rating_warnings(ratings: list[tuple[str, Rating]], bus_kv: FloatArray, names: list[str]) -> list[str]:
    return [
        f"{place}: its rating means {kv:.4g} kV line to line, "
        f'which does not fit bus "{names[bus]}" ({bus_kv[bus]:.4g} kV)'
        for place, (bus, kv) in ratings
        if kv > 0 and not fits(kv / bus_kv[bus])
    ]


def _zones(count: int, series: list[Group[Any]], more_pairs: IntArray, *, phases_only: bool) -> IntArray:
    starts, ends = [more_pairs[:, 0]], [more_pairs[:, 1]]
    for group in series:
        joins: Any = slice(None)
        given = filter(group.is_given, ("nodes", "to_nodes") if phases_only else ())
        if not all(set(nodes or PHASES) & set(PHASES) for field in given for nodes in set(group.values(field))):
            joins = [
                any(a in PHASES and b in PHASES for a, b in zip(e.nodes, e.far_nodes, strict=True))
                for e in group.records
            ]
        starts.append(group.buses("from_bus")[joins])
        ends.append(group.buses("to_bus")[joins])
    return components(count, np.concatenate(starts), np.concatenate(ends))


def _windings(units: Group[Any] | None) -> _Windings:
    if not isinstance(units, TransformerGroup):
        return _Windings(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
    factors = np.array([style.wiring.volts_per_kv / 1000 * style.line_over_coil for style in units.styles])
    # Most ratings are line to line already, and should come through without round-off.
    kv = units.windings.numbers("kv") * np.where(np.abs(factors - 1) < 1e-9, 1.0, factors)[units.style_of]
    return _Windings(units.unit_of, units.windings.buses(), kv)


def _spread(zone: IntArray, supplies: list[Rating], windings: _Windings) -> dict[int, float]:
    """Outward from the supplies, give each zone the rating of the first winding that reaches it."""
    reached: dict[int, float] = {}
    for bus, kv in sorted(supplies, key=lambda rating: not rating.kv > 0):
        reached.setdefault(int(zone[bus]), kv)
    zones, kvs = zone[windings.bus].tolist(), windings.kv.tolist()
    first = starts_of(np.bincount(windings.unit)).tolist()
    units_at = defaultdict(list)
    for here, unit in zip(zones, windings.unit.tolist(), strict=True):
        units_at[here].append(unit)
    waiting, crossed = deque(reached), set()
    while waiting:
        for unit in units_at[waiting.popleft()]:
            if unit not in crossed:
                crossed.add(unit)
                for k in range(first[unit], first[unit + 1]):
                    if zones[k] not in reached:
                        reached[zones[k]] = kvs[k]
                        waiting.append(zones[k])
    return reached


def _series_warnings(series: list[Group[Any]], bus_kv: FloatArray, zone: IntArray, names: list[str]) -> list[str]:
    warnings = []
    for group in series:
        start, end = group.buses("from_bus"), group.buses("to_bus")
        for k in np.flatnonzero(~fits(bus_kv[start] / bus_kv[end]) & (zone[start] == zone[end]))[:_MAX_WARNINGS]:
            ends = " to ".join(f'bus "{names[bus]}" ({bus_kv[bus]:.4g} kV)' for bus in (start[k], end[k]))
            warnings.append(f"{group.records[k].place}: it joins two voltage levels, {ends}. Is a transformer missing?")
    return warnings
