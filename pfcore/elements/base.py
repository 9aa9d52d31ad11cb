"""What all elements share, and the group in which those of one kind are lowered."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter, eq, itemgetter
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Generic, Self, TypeVar

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator

from pfcore.arrays import FloatArray, IntArray
from pfcore.compile.builder import MOST_NODE_NUMBER, CircuitBuilder
from pfcore.lines.poles import MOST_CONDUCTORS
from pfcore.model.primitives import Quantity
from pfcore.record import NOT_A_FLAG, Name, Named, Positive, Record

if TYPE_CHECKING:
    from pfcore.elements.line_library import LineLibrary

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


def _per_branch(value: Any) -> float | tuple[float, ...]:
    try:
        if type(value) is float or isinstance(value, str) or not np.ndim(value):
            return _number(value)
        return tuple(map(_number, value))
    except ArithmeticError:
        raise ValueError("must be a finite number") from None
    except (TypeError, ValueError):
        raise ValueError("must be a number, or a list with a number for each branch") from None


Node = Annotated[int, Field(ge=0, le=MOST_NODE_NUMBER), NOT_A_FLAG]
Nodes = Annotated[tuple[Node, ...], Field(min_length=1, max_length=MOST_CONDUCTORS)]
PerBranch = Annotated[float | tuple[float, ...], PlainValidator(_per_branch), PlainSerializer(lambda value: value)]
Kilovolts = Annotated[Positive, Field(ge=1e-6, le=1e4)]

R = TypeVar("R", bound=Record)


class Group(Generic[R]):
    """The records of one kind, read a field at a time: a NumPy call for each would cost more than the whole solve."""

    def __init__(self, records: Sequence[R], owners: IntArray, bus_number: Callable[[str], int]) -> None:
        self.records = records
        self.owners = owners
        self.bus_number = bus_number
        self._fields = list(map(vars, records))
        # A field that no record was given has its default throughout, and need not be read.
        self._given: set[str] = set().union(*map(attrgetter("__pydantic_fields_set__"), records))
        self._buses: dict[str, IntArray] = {}

    def __len__(self) -> int:
        return len(self.records)

    def is_given(self, field: str) -> bool:
        """If not, every record has the default."""
        return field in self._given

    def values(self, field: str) -> list[Any]:
        if field not in self._given:
            return [self._fields[0][field]] * len(self)
        return list(map(itemgetter(field), self._fields))

    def numbers(self, field: str, default: FloatArray | float = np.nan) -> FloatArray:
        """The field as an array, with `default` in place of None."""
        values = self.values(field)
        numbers = np.array(values, float) if field in self._given else np.full(len(self), values[0], float)
        return np.where(np.isnan(numbers), default, numbers)

    def buses(self, field: str = "bus") -> IntArray:
        if field not in self._buses:
            names = map(itemgetter(field), self._fields)
            self._buses[field] = np.fromiter(map(self.bus_number, names), np.int64, len(self))
        return self._buses[field]

    def styles(self, *fields: str) -> tuple[list[R], IntArray]:
        """One record for each combination of these fields' values, and every record's combination."""
        key = itemgetter(*self._given.intersection(fields) or fields[:1])
        # Comparing is quicker than hashing, and a generated network has one style throughout.
        if all(map(eq, map(key, self._fields), itertools.repeat(key(self._fields[0])))):
            return [self.records[0]], np.zeros(len(self), np.int64)
        firsts, style_of = distinct(map(key, self._fields), len(self))
        return [self.records[first] for first in firsts], style_of

    def per_branch(self, field: str, counts: IntArray) -> FloatArray:
        """The field for each branch: one number is shared equally, and None counts as 0."""
        if field not in self._given and self._fields[0][field] is None:
            return np.zeros(counts.sum())
        values = self.values(field)
        kinds = set(map(type, values))
        if tuple not in kinds:
            return np.repeat(np.nan_to_num(np.array(values, float)) / counts, counts)
        if len(kinds) > 1:
            each = zip(values, counts.tolist(), strict=True)
            values = [value if type(value) is tuple else ((value or 0.0) / count,) * count for value, count in each]
        return np.fromiter(itertools.chain.from_iterable(values), float, int(counts.sum()))


def distinct(keys: Iterator[Any], count: int) -> tuple[list[int], IntArray]:
    """Where each distinct key first comes, and which of those every key is."""
    first_at: dict[Any, int] = {}
    positions = np.fromiter(map(first_at.setdefault, keys, itertools.count()), np.int64, count)
    firsts = list(first_at.values())
    renumbered = np.zeros(count, np.int64)
    renumbered[firsts] = np.arange(len(firsts))
    return firsts, renumbered[positions]


class Lowering:
    """What an element's `_lower` works with."""

    def __init__(self, builder: CircuitBuilder, library: "LineLibrary") -> None:
        self.builder = builder
        self.library = library


class Element(Named):
    """A part of a network."""

    _makes_buses: ClassVar[bool] = False
    """Whether naming a bus is enough for it to exist. It is not for a load, whose mistyped bus must not pass."""
    _profile_fields: ClassVar[tuple[str, ...]] = ("in_service",)

    in_service: bool = True
    """False is the same as deleting the element."""

    @property
    def _reference(self) -> str:
        return f"{self.kind}.{self.name}"

    def _bus_names(self) -> tuple[str, ...]:
        return ()

    def _terminals(self) -> list[tuple[str, tuple[int, ...]]]:
        """The bus and the nodes of each end or winding."""
        return []

    def _unit_settings(self, field: str) -> list[tuple[Quantity, float]]:
        """The element's settings that follow one of `_profile_fields`, and their value when it is 1."""
        return []

    @classmethod
    def _lower(cls, group: Group[Self], context: Lowering) -> None:
        """Add the primitives of all elements of this kind."""


class Shunt(Element):
    """An element at one bus."""

    bus: Name
    """The bus that it is connected to."""
    nodes: Nodes = PHASES
    """The nodes that it is connected to: 1, 2, 3 are phases a, b, c, and 4 and up are neutrals."""

    def _bus_names(self) -> tuple[str, ...]:
        return (self.bus,)

    def _terminals(self) -> list[tuple[str, tuple[int, ...]]]:
        return [(self.bus, self.nodes)]


class Series(Element):
    """An element between two buses."""

    _makes_buses: ClassVar[bool] = True

    from_bus: Name
    """The bus at its start."""
    to_bus: Name
    """The bus at its end."""
    nodes: Nodes = PHASES
    """The node of each conductor: 1, 2, 3 are phases a, b, c; 4 and up are neutrals; 0 is earth."""
    to_nodes: Nodes | None = None
    """The conductors' nodes at `to_bus`, where they differ from `nodes`."""

    def _bus_names(self) -> tuple[str, ...]:
        return (self.from_bus, self.to_bus)

    def _terminals(self) -> list[tuple[str, tuple[int, ...]]]:
        return [(self.from_bus, self.nodes), (self.to_bus, self._far_nodes)]

    @property
    def _far_nodes(self) -> tuple[int, ...]:
        return self.to_nodes or self.nodes

    def _faults(self) -> Iterator[str]:
        if len(self._far_nodes) != len(self.nodes):
            yield f'"to_nodes" has {len(self._far_nodes)} items, but "nodes" has {len(self.nodes)}'
        elif self._far_nodes == self.nodes:
            if self.from_bus.casefold() == self.to_bus.casefold():
                yield f'both of its ends are on the same nodes of bus "{self.from_bus}"'
            if self.to_nodes is None:
                yield from repeated_nodes([node for node in self.nodes if node])


def repeated_nodes(nodes: Sequence[int]) -> Iterator[str]:
    if len(set(nodes)) < len(nodes):
        yield f'"nodes" names a node twice ({list(nodes)})'


def length_faults(record: Record, count: int, *fields: str) -> Iterator[str]:
    """A fault for each of these fields that is a list of the wrong length."""
    for field in fields:
        value = getattr(record, field)
        if type(value) is tuple and len(value) != count:
            yield f'"{field}" must be one number or a list of {count} (it has {len(value)} items)'


def as_tuple(value: float | tuple[float, ...]) -> tuple[float, ...]:
    return value if isinstance(value, tuple) else (value,)


def by_size(sizes: IntArray) -> Iterator[tuple[int, IntArray]]:
    """Each size that occurs, and where."""
    for size in np.flatnonzero(np.bincount(sizes)):
        yield int(size), np.flatnonzero(sizes == size)


def padded(rows: Sequence[Any], dtype: type = np.int64) -> Any:
    """Rows of unequal length as one array, filled out with zeros."""
    width = max(map(len, rows), default=0)
    return np.array([(*row, *(0,) * (width - len(row))) for row in rows], dtype).reshape(len(rows), width)
