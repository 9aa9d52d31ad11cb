"""What all elements share."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator

from pfcore.internal import internal
from pfcore.lines.poles import MAX_CONDUCTORS
from pfcore.model.primitives import MAX_NODE_NUMBER, Quantity
from pfcore.problems import inconsistent
from pfcore.record import NOT_A_FLAG, Name, Named, Positive, Record

PHASES = (1, 2, 3)
MEGA = 1e6


def _number(value: Any) -> float:
    if type(value) is not float:
        if isinstance(value, bool | np.bool_ | complex | np.complexfloating):
            raise TypeError
        value = float(value)
    if not math.isfinite(value):
        raise ArithmeticError
    return value


def _per_leg(value: Any) -> float | tuple[float, ...]:
    try:
        if type(value) is float or isinstance(value, str) or not np.ndim(value):
            return _number(value)
        return tuple(map(_number, value))
    except ArithmeticError:
        raise ValueError("must be a finite number") from None
    except (TypeError, ValueError):
        raise ValueError("must be a number, or a list with a number for each leg") from None


Node = Annotated[int, Field(ge=0, le=MAX_NODE_NUMBER), NOT_A_FLAG]
Nodes = Annotated[tuple[Node, ...], Field(min_length=1, max_length=MAX_CONDUCTORS)]
PerLeg = Annotated[float | tuple[float, ...], PlainValidator(_per_leg), PlainSerializer(lambda value: value)]
Kilovolts = Annotated[Positive, Field(ge=1e-6, le=1e4)]


@internal("bus_names", "makes_buses", "profile_fields", "reference", "sensed_buses", "terminals", "unit_settings")
class Element(Named):
    """A part of a network."""

    makes_buses: ClassVar[bool] = False
    """Whether naming a bus is enough for it to exist. It is not for a load, whose mistyped bus must not pass."""
    profile_fields: ClassVar[tuple[str, ...]] = ("in_service",)

    in_service: bool = True
    """False is the same as deleting the element."""

    @property
    def reference(self) -> str:
        return f"{self.kind}.{self.name}"

    def bus_names(self) -> tuple[str, ...]:
        return ()

    def sensed_buses(self) -> tuple[str, ...]:
        """Buses whose voltage it goes by, without being connected to them."""
        return ()

    def terminals(self) -> list[tuple[str, tuple[int, ...]]]:
        """The bus and the nodes of each end or winding."""
        return []

    def unit_settings(self, field: str) -> list[tuple[Quantity, float]]:
        """The element's settings that follow one of `profile_fields`, and their value when it is 1."""
        return []


class Shunt(Element):
    """An element at one bus."""

    bus: Name
    """The bus that it is connected to."""
    nodes: Nodes = PHASES
    """The nodes that it is connected to: 1, 2, 3 are phases a, b, c, and 4 and up are neutrals."""

    def bus_names(self) -> tuple[str, ...]:
        return (self.bus,)

    def terminals(self) -> list[tuple[str, tuple[int, ...]]]:
        return [(self.bus, self.nodes)]


@internal("far_nodes")
class Series(Element):
    """An element between two buses."""

    makes_buses: ClassVar[bool] = True

    from_bus: Name
    """The bus at its start."""
    to_bus: Name
    """The bus at its end."""
    nodes: Nodes = PHASES
    """The node of each conductor: 1, 2, 3 are phases a, b, c; 4 and up are neutrals; 0 is earth."""
    to_nodes: Nodes | None = None
    """The conductors' nodes at `to_bus`, where they differ from `nodes`."""

    def bus_names(self) -> tuple[str, ...]:
        return (self.from_bus, self.to_bus)

    def terminals(self) -> list[tuple[str, tuple[int, ...]]]:
        return [(self.from_bus, self.nodes), (self.to_bus, self.far_nodes)]

    @property
    def far_nodes(self) -> tuple[int, ...]:
        return self.to_nodes or self.nodes

    def find_problems(self) -> Iterator[str]:
        if len(self.far_nodes) != len(self.nodes):
            yield inconsistent(
                "to_nodes", f'"to_nodes" has {len(self.far_nodes)} items, but "nodes" has {len(self.nodes)}'
            )
        elif self.far_nodes == self.nodes:
            if self.from_bus.casefold() == self.to_bus.casefold():
                yield inconsistent("to_bus", f'both of its ends are on the same nodes of bus "{self.from_bus}"')
            if self.to_nodes is None:
                yield from repeated_nodes([node for node in self.nodes if node])


def repeated_nodes(nodes: Sequence[int]) -> Iterator[str]:
    if len(set(nodes)) < len(nodes):
        yield inconsistent("nodes", f'"nodes" names a node twice ({list(nodes)})')


def length_problems(record: Record, count: int, *fields: str) -> Iterator[str]:
    """A problem for each of these fields that is a list of the wrong length."""
    for field in fields:
        value = getattr(record, field)
        if type(value) is tuple and len(value) != count:
            yield inconsistent(field, f'"{field}" must be one number or a list of {count} (it has {len(value)} items)')


def as_tuple(value: float | tuple[float, ...]) -> tuple[float, ...]:
    return value if isinstance(value, tuple) else (value,)
