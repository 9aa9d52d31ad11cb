"""Wye and delta connections: which nodes each leg of a load, bank or winding lies between."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple

from pfcore.elements.base import Kilovolts, Node, Shunt, repeated_nodes
from pfcore.internal import internal
from pfcore.model.primitives import EARTH
from pfcore.phasors import SQRT3
from pfcore.problems import inconsistent, missing
from pfcore.record import Impedance, Record

NEUTRAL = 4
STAR = -1
"""In place of a node's number: a star point inside the element."""

_FITTING_RATIOS = (0.75, 1.34)


class Wiring(NamedTuple):
    pairs: tuple[tuple[int, int], ...]
    volts_per_kv: float
    """A leg's rated volts for each kV of the element's rating."""
    star: int = EARTH
    earthing_ohm: complex | None = None


@functools.lru_cache(maxsize=1024)
def _wiring(
    nodes: tuple[int, ...], connection: str | None, earthed: bool, star: int | None, earthing_ohm: complex | None
) -> Wiring:
    """A large network asks for the same few thousands of times."""
    if connection in ("delta", "open_delta"):
        closed = connection == "delta" and len(nodes) > 2
        return Wiring(tuple(itertools.pairwise((*nodes, nodes[0]) if closed else nodes)), 1000.0)
    if star is None:
        star = EARTH if earthed and not earthing_ohm else STAR
    volts_per_kv = 1000 / SQRT3 if len(nodes) > 1 else 1000.0
    return Wiring(tuple((node, star) for node in nodes), volts_per_kv, star, earthing_ohm)


class StarPoint(Record):
    """The fields that say how the star point of a wye is connected."""

    earthed: bool = True
    """False leaves the star point of a wye floating."""
    neutral_node: Node | None = None
    """The node of the bus that the star point is connected to, in place of earth."""
    earthing_ohm: Impedance | None = None
    """An impedance from the star point to earth."""

    def _wired(self, nodes: tuple[int, ...], connection: str | None) -> Wiring:
        return _wiring(nodes, connection, self.earthed, self.neutral_node, self.earthing_ohm)

    def _wiring_problems(self, nodes: tuple[int, ...], connection: str | None) -> Iterator[str]:
        yield from repeated_nodes(nodes)
        if connection in ("delta", "open_delta"):
            if len(nodes) < 2:
                yield inconsistent("nodes", f'a {connection} connection needs two or more "nodes"')
            if self.neutral_node is not None or self.earthing_ohm is not None:
                yield inconsistent(
                    "neutral_node",
                    f'a {connection} connection has no star point, so it takes no "neutral_node" or "earthing_ohm"',
                )
            return
        if (EARTH if self.neutral_node is None else self.neutral_node) in nodes:
            yield inconsistent("neutral_node", f"node {self.neutral_node or EARTH} is at both ends of a leg")
        if not self.earthed and (self.earthing_ohm is not None or self.neutral_node == EARTH):
            yield inconsistent(
                "earthed", '"earthed" is false, but "earthing_ohm" or "neutral_node" earths the star point'
            )
        if not self.earthed and self.neutral_node is None and len(nodes) == 1:
            yield inconsistent(
                "neutral_node", 'one leg with a floating star point has no return path. Give "neutral_node"'
            )


@internal("leg_count", "wiring")
class Connected(StarPoint, Shunt):
    """An element made of legs between the nodes of one bus."""

    connection: Literal["wye", "delta", "open_delta"] | None = None
    """It must be stated for more than one node. A delta on two nodes is one leg; an open delta lacks the last."""
    kv: Kilovolts | None = None
    """Rated voltage: line to line, or across the leg if there is only one. By default its bus's."""

    @property
    def wiring(self) -> Wiring:
        return self._wired(self.nodes, self.connection)

    @property
    def _states_connection(self) -> bool:
        return self.connection is not None

    @property
    def leg_count(self) -> int:
        closed = self.connection == "delta" and len(self.nodes) > 2
        return len(self.nodes) - (self.connection in ("delta", "open_delta") and not closed)

    def find_problems(self) -> Iterator[str]:
        if not self._states_connection and len(self.nodes) > 1:
            yield missing(
                "connection", 'field "connection" is missing: say "wye" or "delta", since it changes the unbalance'
            )
        yield from self._wiring_problems(self.nodes, self.connection)

    def find_warnings(self) -> Iterable[str]:
        # Not a generator, which would cost more for each of a million loads.
        nodes = self.nodes
        if NEUTRAL in nodes and max(nodes) == NEUTRAL and len(nodes) > (1 if self.connection == "wye" else 2):
            return ['"nodes" holds the neutral, 4, as if it were a phase. A star point goes there by "neutral_node"']
        return ()


WIRING_FIELDS = ("nodes", "connection", "earthed", "neutral_node", "earthing_ohm")


def fits(ratio: Any) -> Any:
    """Whether two voltages in this ratio are of one level."""
    return (ratio >= _FITTING_RATIOS[0]) & (ratio <= _FITTING_RATIOS[1])
