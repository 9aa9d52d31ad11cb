"""Finding a network's buses, elements and other records by name."""

import itertools
from collections.abc import Iterable, Sequence
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from pfcore.elements.base import Series, Shunt
from pfcore.elements.bus import Bus
from pfcore.elements.kinds import ELEMENT_FIELDS, FIELD_OF_KIND
from pfcore.elements.transformer import Transformer
from pfcore.errors import InputError, listed, unknown_reference
from pfcore.network.fields import NetworkFields
from pfcore.problems import Problem

DATA_FIELDS = {
    "bus": "buses",
    "conductor": "conductors",
    "cable": "cables",
    "pole": "poles",
    "line_type": "line_types",
    "limit": "limits",
    "variant": "variants",
}
RECORD_FIELDS = {**DATA_FIELDS, **FIELD_OF_KIND}

_name_of = attrgetter("name")


class Address(NamedTuple):
    field: str
    position: int


def as_names(names: object, argument: str) -> list[str]:
    """One name may stand for a list of one."""
    if not isinstance(names, Iterable):
        raise InputError(f'"{argument}" must be a list of names (it is {names!r:.60})')
    return [names] if isinstance(names, str) else list(map(str, names))


def bus_mentions(network: NetworkFields) -> tuple[list[str], dict[str, dict[str, slice]]]:
    """The names of the declared buses, then those that elements make, as often as typed; and where some fields' are."""
    typed = list(map(_name_of, network.buses))
    places: dict[str, dict[str, slice]] = {}
    for field, kind in ELEMENT_FIELDS.items():
        if not kind.makes_buses or not (records := getattr(network, field)):
            continue
        first = len(typed)
        if issubclass(kind, Transformer):
            typed += map(attrgetter("bus"), itertools.chain.from_iterable(map(attrgetter("windings"), records)))
            places[field] = {"bus": slice(first, len(typed))}
        elif issubclass(kind, Series) or kind.bus_names is Shunt.bus_names:
            ends = ("from_bus", "to_bus") if issubclass(kind, Series) else ("bus",)
            typed += [""] * (len(ends) * len(records))
            places[field] = {end: slice(first + k, len(typed), len(ends)) for k, end in enumerate(ends)}
            for end, place in places[field].items():
                typed[place] = map(attrgetter(end), records)
        else:
            typed += itertools.chain.from_iterable(map(kind.bus_names, records))
    return typed, places


class BusNumbers(dict[str, int]):
    """Each bus's number by its name in any letter case: declared buses first, then others as they are named.

    A bus's label finds it too, unless that is a bus's name.
    """

    def __init__(self, network: NetworkFields) -> None:
        self._declared = network.buses
        typed, places = bus_mentions(network)
        # A name that is new gets the count of those before it.
        numbers = np.fromiter(map(self.setdefault, typed, map(len, itertools.repeat(self))), np.int64, len(typed))
        self.names = list(self)
        self.columns = {field: {end: numbers[at] for end, at in ends.items()} for field, ends in places.items()}
        """By kind and field, such as "lines" and "to_bus": each element's or winding's bus, if it came at no cost."""
        if not _is_of_one_case(self.names) and len(self._by_folded) < len(self.names):
            first_spelling = {name.casefold(): name for name in reversed(self.names)}
            self.names, self.columns = [first_spelling[name] for name in self._by_folded], {}
            self.clear()
            self.update(zip(self.names, itertools.count()))

    @cached_property
    def _by_folded(self) -> dict[str, int]:
        return dict(zip(dict.fromkeys(map(str.casefold, self.names)), itertools.count()))

    def __missing__(self, name: str) -> int:
        number = self._by_folded.get(str(name).casefold())
        if number is None and (number := _labelled(self._declared, str(name))) is None:
            known = [*self.names, *(bus.label for bus in self._declared if bus.label)]
            raise InputError(unknown_reference("bus", str(name), known))
        return number


def _labelled(buses: Sequence[Bus], label: str) -> int | None:
    """The position of the one bus with this label."""
    folded = label.casefold()
    having = [position for position, bus in enumerate(buses) if bus.label and bus.label.casefold() == folded]
    if len(having) > 1:
        raise InputError(f'"{label}" is the label of several buses: say {listed(buses[k].name for k in having)}')
    return having[0] if having else None


def _is_of_one_case(names: list[str]) -> bool:
    """A quick proof that no two of these differ in letter case alone."""
    text = "".join(names)
    return text == text.casefold() or (text.isascii() and text == text.upper())


class Directory:
    """Looks records up by "kind.name", or by a bare name that only one element has."""

    def __init__(self, network: NetworkFields) -> None:
        self._network = network
        self._positions: dict[str, dict[str, int]] = {}

    def positions(self, field: str) -> dict[str, int]:
        """By folded name."""
        if field not in self._positions:
            names = list(map(_name_of, getattr(self._network, field)))
            is_folded = (text := "".join(names)) == text.casefold()
            self._positions[field] = dict(zip(names if is_folded else map(str.casefold, names), itertools.count()))
        return self._positions[field]

    def references(self, kinds: dict[str, str] = FIELD_OF_KIND) -> list[str]:
        return [f"{kind}.{record.name}" for kind, field in kinds.items() for record in getattr(self._network, field)]

    def find_elements(self, references: Iterable[str], only: str | None = None) -> list[Address]:
        """Once each, with all problems at once."""
        found: dict[Address, None] = {}
        problems: list[str] = []
        for reference in references:
            try:
                found[address := self.find(reference, only)] = None
            except InputError as error:
                problems += error.details
            else:
                if address.field not in ELEMENT_FIELDS:
                    problems.append(f'"{reference}" is not an element')
        if problems:
            raise InputError(problems)
        return list(found)

    def find(self, reference: str, only: str | None = None) -> Address:
        """`only` is the one kind that will do."""
        if not isinstance(reference, str):
            raise InputError(f'an element is named by text, such as "line.AB" (it is {reference!r:.60})')
        folded = reference.casefold()
        kind, _, name = folded.partition(".")
        if kind in RECORD_FIELDS and only in (None, kind) and name in self.positions(RECORD_FIELDS[kind]):
            return Address(RECORD_FIELDS[kind], self.positions(RECORD_FIELDS[kind])[name])
        for kinds in ([only],) if only else (FIELD_OF_KIND, DATA_FIELDS):
            having = [kind for kind in kinds if folded in self.positions(RECORD_FIELDS[kind])]
            if len(having) > 1:
                cause = f'"{reference}" is ambiguous: say {listed(f"{kind}.{reference}" for kind in having)}'
                raise InputError(Problem(cause, code="ambiguous", reference=reference))
            if having:
                return Address(RECORD_FIELDS[having[0]], self.positions(RECORD_FIELDS[having[0]])[folded])
        if only in (None, "bus"):
            position = _labelled(self._network.buses, name if kind == "bus" and name else reference)
            if position is not None:
                return Address("buses", position)
        known = self.references({only: RECORD_FIELDS[only]} if only else RECORD_FIELDS)
        hints = known if "." in reference else (full.partition(".")[2] for full in known)
        raise InputError(unknown_reference(only or "element", reference, hints))
