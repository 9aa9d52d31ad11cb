"""The voltage of each bus, from declared values and from the ratings of sources and transformers."""

import itertools
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, FloatArray, IntArray
from pfcore.compile.group import Group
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
    windings = _winding_ratings(network, buses)

    declared_kv = np.full(count, np.nan)
    declared_kv[: len(network.buses)] = np.array([bus.kv for bus in network.buses], float)
    zone_kv = _first_in_zone(declared_kv, zone)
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


def _first_in_zone(declared_kv: FloatArray, zone: IntArray) -> FloatArray:
    """For each bus, the voltage of the first bus in its zone that declares one."""
    of_zone = np.full(len(zone), np.nan)
    last_first = np.flatnonzero(declared_kv > 0)[::-1]
    of_zone[zone[last_first]] = declared_kv[last_first]
    return of_zone[zone]


def _rated_kv(zone: IntArray, supplies: list[_Supply], windings: list[list[Rating]]) -> FloatArray:
    """For each bus, the rating of what supplies its zone, or else of any winding or machine in it."""
    of_zone = np.full(len(zone), np.nan)
    _spread(of_zone, zone.tolist(), [supply.rating for supply in supplies if supply.is_slack], windings)
    for bus, kv in itertools.chain(*windings, (supply.rating for supply in supplies)):
        if np.isnan(of_zone[zone[bus]]):
            of_zone[zone[bus]] = kv
    return of_zone[zone]


def _unfit_windings(
    network: Network, windings: list[list[Rating]], bus_kv: FloatArray, zone: IntArray
) -> Iterator[tuple[str, Rating]]:
    """All those of each transformer of which one does not fit its bus."""
    for transformer, ratings in zip(network.transformers, windings, strict=True):
        # Within one zone it is a booster, whose series coil is rated for the difference of two voltages.
        if not all(fits(kv / bus_kv[bus]) for bus, kv in ratings) and len({zone[bus] for bus, _ in ratings}) > 1:
            yield from ((f"{transformer.place}, winding {k}", rating) for k, rating in enumerate(ratings, 1))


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
        if phases_only and not all(
            set(nodes or PHASES) & set(PHASES) for f in ("nodes", "to_nodes") for nodes in set(group.values(f))
        ):
            joins = [
                any(a in PHASES and b in PHASES for a, b in zip(e.nodes, e.far_nodes, strict=True))
                for e in group.records
            ]
        starts.append(group.buses("from_bus")[joins])
        ends.append(group.buses("to_bus")[joins])
    return components(count, np.concatenate(starts), np.concatenate(ends))


def _winding_ratings(network: Network, buses: BusNumbers) -> list[list[Rating]]:
    known: dict[Any, float] = {}
    ratings = []
    for transformer in network.transformers:
        each = []
        for winding in transformer.windings:
            key = (winding.kv, winding.nodes, winding.connection, winding.neutral_node, winding.coils)
            each.append(Rating(buses[winding.bus], known.get(key) or known.setdefault(key, winding.line_kv)))
        ratings.append(each)
    return ratings


def _spread(rated: FloatArray, zone: list[int], supplies: list[Rating], windings: list[list[Rating]]) -> None:
    """Outward from the supplies, give each zone the rating of the first winding that reaches it."""
    at_zone = defaultdict(list)
    for each in windings:
        for bus, _ in each:
            at_zone[zone[bus]].append(each)
    waiting, reached = deque(sorted(supplies, key=lambda rating: not rating.kv > 0)), set()
    while waiting:
        bus, kv = waiting.popleft()
        if zone[bus] not in reached:
            reached.add(zone[bus])
            rated[zone[bus]] = kv
            waiting.extend(rating for each in at_zone[zone[bus]] for rating in each)


def _series_warnings(series: list[Group[Any]], bus_kv: FloatArray, zone: IntArray, names: list[str]) -> list[str]:
    warnings = []
    for group in series:
        start, end = group.buses("from_bus"), group.buses("to_bus")
        for k in np.flatnonzero(~fits(bus_kv[start] / bus_kv[end]) & (zone[start] == zone[end]))[:_MAX_WARNINGS]:
            ends = " to ".join(f'bus "{names[bus]}" ({bus_kv[bus]:.4g} kV)' for bus in (start[k], end[k]))
            warnings.append(f"{group.records[k].place}: it joins two voltage levels, {ends}. Is a transformer missing?")
    return warnings
