"""The voltage of each bus, from declared values and from the ratings of sources and transformers."""

from collections import defaultdict, deque
from typing import Any, NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, FloatArray, IntArray
from pfcore.compile.group import Group
from pfcore.elements.base import PHASES, Series
from pfcore.elements.kinds import ELEMENT_FIELDS
from pfcore.elements.wiring import fits
from pfcore.errors import InputError
from pfcore.graphs import components
from pfcore.network import Network
from pfcore.network.names import BusNumbers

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


def voltage_levels(network: Network, buses: BusNumbers, groups: dict[str, Group[Any]]) -> Levels:
    """A zone is a set of buses that lines and switches join. It takes the rating of what supplies it."""
    count = len(buses.names)
    series = [group for field, group in groups.items() if issubclass(ELEMENT_FIELDS[field], Series)]
    # A source between the phases of two buses adds to their voltage, and says nothing of their level.
    boosters = [source for source in network.sources if source.return_bus and set(source._returns) <= set(PHASES)]
    boosted = np.array([[buses[bus] for bus in source._bus_names()] for source in boosters], np.int64).reshape(-1, 2)
    zone = _zones(count, series, boosted, phases_only=True)
    sources = [source for source in network.sources if source not in boosters] or boosters
    declared = np.full(count, np.nan)
    declared[: len(network.buses)] = np.array([bus.kv for bus in network.buses], float)
    of_zone = np.full(count, np.nan)
    stated = np.flatnonzero(declared > 0)[::-1]
    of_zone[zone[stated]] = declared[stated]

    supplies: list[Any] = [*sources, *sorted(network.machines, key=lambda machine: machine.mode != "slack")]
    ratings = [
        (supply, Rating(buses[supply.bus], getattr(supply, "_line_kv", supply.kv) or np.nan)) for supply in supplies
    ]
    windings = _winding_ratings(network, buses)
    rated = np.full(count, np.nan)
    leading = [rating for supply, rating in ratings if getattr(supply, "mode", "slack") == "slack"]
    _spread(rated, zone.tolist(), leading, windings)
    for bus, kv in (*(rating for each in windings for rating in each), *(rating for _, rating in ratings)):
        if not rated[zone[bus]] > 0:
            rated[zone[bus]] = kv

    level_kv = np.where(rated > 0, rated, of_zone)[zone]
    bus_kv = np.where(declared > 0, declared, np.where(of_zone[zone] > 0, of_zone[zone], level_kv))
    if not (level_kv > 0).all():
        # A bus with only a neutral takes the level of its neighbours.
        wider, highest = _zones(count, series, boosted, phases_only=False), np.full(count, np.nan)
        np.fmax.at(highest, wider, level_kv)
        level_kv = np.where(level_kv > 0, level_kv, highest[wider])
        bus_kv = np.where(bus_kv > 0, bus_kv, level_kv)
    known = level_kv > 0
    if unrated := [
        supply for supply, rating in ratings if not known[rating.bus] and getattr(supply, "mode", "slack") == "slack"
    ]:
        raise InputError(
            f'{supply._place}: nothing gives the voltage of bus "{supply.bus}". Give it a "kv"' for supply in unrated
        )
    stand_in = level_kv[known].max() if known.any() else 1.0
    bus_kv, level_kv = np.where(known, bus_kv, stand_in), np.where(known, level_kv, stand_in)

    warnings = _series_warnings(series, bus_kv, zone, buses.names)[:_MAX_WARNINGS]
    claims = [(source._place, rating) for source, rating in ratings[: len(sources)]]
    for transformer, each in zip(network.transformers, windings, strict=True):
        # The series coil of an autotransformer is rated for the difference of two voltages.
        if not all(fits(kv / bus_kv[bus]) for bus, kv in each) and len({zone[bus] for bus, _ in each}) > 1:
            claims += [(f"{transformer._place}, winding {number}", rating) for number, rating in enumerate(each, 1)]
    warnings += [
        f"{place}: its rating means {kv:.4g} kV line to line, "
        f'which does not fit bus "{buses.names[bus]}" ({bus_kv[bus]:.4g} kV)'
        for place, (bus, kv) in claims
        if kv > 0 and not fits(kv / bus_kv[bus])
    ][:_MAX_WARNINGS]
    return Levels(bus_kv, level_kv, known, warnings)


def _zones(count: int, series: list[Group[Any]], more_pairs: IntArray, *, phases_only: bool) -> IntArray:
    starts, ends = [more_pairs[:, 0]], [more_pairs[:, 1]]
    for group in series:
        joins: Any = slice(None)
        if phases_only and not all(
            set(nodes or PHASES) & set(PHASES) for f in ("nodes", "to_nodes") for nodes in set(group.values(f))
        ):
            joins = [
                any(a in PHASES and b in PHASES for a, b in zip(e.nodes, e._far_nodes, strict=True))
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
            each.append(Rating(buses[winding.bus], known.get(key) or known.setdefault(key, winding._line_kv)))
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
            warnings.append(
                f"{group.records[k]._place}: it joins two voltage levels, {ends}. Is a transformer missing?"
            )
    return warnings
