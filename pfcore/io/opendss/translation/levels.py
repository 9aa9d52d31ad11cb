"""Each bus's nominal voltage.

OpenDSS solves without load and takes the nearest of the script's bases. The turns ratios give the same choice without
a solve, and a sensible one where the script has no base or a bus's first node is a neutral.
"""

import itertools
from collections import defaultdict
from operator import itemgetter

from pfcore.io.opendss.classes.base import Element, leg_kv
from pfcore.io.opendss.classes.sources import Vsource
from pfcore.io.opendss.classes.transformers import Transformer
from pfcore.io.opendss.translation.parts import PHASES, Parts, Terminal, tidy
from pfcore.phasors import SQRT3

_MAX_OFF_BASE = 0.2
_KV_RANGE = (1e-5, 9e3)
_NODES = itemgetter(1)

Level = tuple[float, float]
"""Line-to-line kV: by ratings alone, and with the source's setting and the taps."""
Link = tuple[str, Level | None]
"""A neighbouring bus, and its level over this one's if a transformer lies between."""


def bus_voltages(parts: Parts) -> dict[str, float]:
    """In the order in which the script first names the buses."""
    links: defaultdict[str, list[Link]] = defaultdict(list)
    seeds: list[tuple[str, Level]] = []
    spare_seeds: list[tuple[str, Level]] = []
    neutral_links: list[tuple[str, str]] = []
    designs: dict[object, tuple[Level, list[tuple[int, Level, Level]]]] = {}
    for element, terminals in parts.terminals.items():
        if len(terminals) == 1:
            continue
        first, nodes = terminals[0]
        if isinstance(element, Transformer):
            key = (element.phases, element.kvs, element.taps, element.deltas, *map(_NODES, terminals))
            level, ratios = designs.get(key) or designs.setdefault(key, _winding_levels(element, terminals))
            spare_seeds.append((first, level))
            bus = None
            for winding, ratio, inverse in ratios:
                # The second half of a centre-tapped winding adds nothing.
                if terminals[winding][0] != bus:
                    links[first].append((bus := terminals[winding][0], ratio))
                    links[bus].append((first, inverse))
        elif len(terminals) == 2 and (second := terminals[1][0]) != first:
            if PHASES.isdisjoint(nodes) or PHASES.isdisjoint(terminals[1][1]):
                neutral_links += (first, second), (second, first)
            else:
                links[first].append((second, None))
                links[second].append((first, None))
        if type(element) is Vsource:
            across = element.phases > 1 or (terminals[1][0] == first and terminals[1][1][0] in PHASES)
            kv = element.basekv * (1 if across else SQRT3)
            is_in_series = terminals[1][0] != first and not PHASES.isdisjoint(terminals[1][1])
            (seeds if element.enabled and not is_in_series else spare_seeds).append(
                (first, (kv, kv * (element.pu or 1)))
            )

    found: dict[str, Level] = {}
    for bus, level in seeds + spare_seeds:
        if bus not in found:
            _spread(bus, level, links, found)
    for known, other in neutral_links:
        if known in found:
            _spread(other, found[known], links, found)
    for element, terminals in parts.terminals.items() if len(found) < len(parts.bus_kv) else ():
        if terminals[0][0] not in found:
            _spread(terminals[0][0], _own_level(element, terminals[0]), links, found)

    spare = next(iter(found.values()), (1.0, 1.0))
    levels = list(map(found.get, parts.bus_kv, itertools.repeat(spare)))
    chosen = {level: _base(level, parts.circuit.applied_bases_kv) for level in set(levels)}
    bus_kv = dict(zip(parts.bus_kv, map(chosen.__getitem__, levels), strict=True))
    return bus_kv | {bus: kv for bus, kv in parts.circuit.bus_kv.items() if bus in bus_kv}


def _winding_levels(unit: Transformer, terminals: list[Terminal]) -> tuple[Level, list[tuple[int, Level, Level]]]:
    """That of the first winding; and for each other winding, its level over that, and the inverse."""
    levels = []
    for kv, tap, delta, (_, nodes) in zip(unit.kvs, unit.taps, unit.deltas, terminals, strict=True):
        coil = nodes[0], nodes[1 if delta else -1]
        line_kv = leg_kv(kv, unit.phases, delta=delta) * (1 if PHASES.issuperset(coil) else SQRT3)
        levels.append((line_kv, line_kv * tap))
    (rated, tapped), *others = levels
    return levels[0], [(k, (r / rated, t / tapped), (rated / r, tapped / t)) for k, (r, t) in enumerate(others, 1)]


def _own_level(element: Element, terminal: Terminal) -> Level:
    """For a bus that no source or transformer reaches."""
    kv = getattr(element, "kv", 12.47) * (1 if len(PHASES.intersection(terminal[1])) > 1 else SQRT3)
    return kv, kv


def _spread(start: str, level: Level, links: defaultdict[str, list[Link]], found: dict[str, Level]) -> None:
    if start in found:
        return
    found[start] = level
    queue = [start]
    for bus in queue:
        level = found[bus]
        for other, ratio in links[bus]:
            if other not in found:
                found[other] = (level[0] * ratio[0], level[1] * ratio[1]) if ratio else level
                queue.append(other)


def _base(level: Level, bases_kv: tuple[float, ...]) -> float:
    rated, tapped = level
    nearest = min(bases_kv, key=lambda base: abs(1 - tapped / base), default=rated)
    kv = nearest if abs(1 - rated / nearest if nearest else 1) <= _MAX_OFF_BASE else rated
    return tidy(min(max(_KV_RANGE[0], kv), _KV_RANGE[1]))
