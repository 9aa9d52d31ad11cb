"""Named sets of changes that a network carries with it."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from pfcore.problems import Problem
from pfcore.record import Named, Record


class FrozenTable(Mapping[str, Any]):
    """A mapping that cannot change, holding only what a network file can."""

    def __init__(self, table: Mapping[Any, Any]) -> None:
        self._table = {str(key): _frozen(value) for key, value in table.items()}

    def __getitem__(self, key: str) -> Any:
        return self._table[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._table)

    def __len__(self) -> int:
        return len(self._table)

    def __hash__(self) -> int:
        return hash(frozenset(self._table.items()))

    def __repr__(self) -> str:
        return repr(self._table)


def _frozen(value: Any) -> Any:
    if isinstance(value, Record | Mapping):
        return FrozenTable(value.given_fields() if isinstance(value, Record) else value)
    if isinstance(value, np.ndarray | np.generic):
        return _frozen(value.tolist())
    if isinstance(value, complex):
        return value.real, value.imag
    if value is None:
        raise ValueError("cannot hold None, which a network file has no way to write")
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def _thawed(value: Any) -> Any:
    if isinstance(value, FrozenTable):
        return {key: _thawed(item) for key, item in value.items()}
    return list(map(_thawed, value)) if isinstance(value, tuple) else value


def _as_changes(changes: Any) -> FrozenTable:
    if not isinstance(changes, Mapping) or not all(isinstance(fields, Mapping) for fields in changes.values()):
        raise ValueError('must map each element, such as "load.H", to a table of its new fields')
    return FrozenTable(changes)


class Variant(Named):
    """Changes that `Network.variant` or `--variant` applies."""

    kind: ClassVar[str] = "variant"

    description: str = ""
    """What it stands for."""
    changes: Annotated[Mapping[str, Mapping[str, Any]], PlainValidator(_as_changes), PlainSerializer(_thawed)]
    """The new fields of each element, such as {"load.H": {"p_mw": 7}}. The key "network" sets the network's own."""

    def _brought(self, problem: Problem) -> Problem:
        """A problem that its changes bring, as one of its own."""
        return self.placed_problem(Problem(str(problem), "changes", problem.code, reference=problem.reference))
