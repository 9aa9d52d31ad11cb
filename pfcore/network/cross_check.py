"""The problems between a network's sound records, which the problems of the other records would hide."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import ValidationError

from pfcore.elements.bus import Bus
from pfcore.errors import InputError
from pfcore.network.checks import network_problems
from pfcore.network.fields import NetworkFields
from pfcore.network.names import RECORD_FIELDS
from pfcore.problems import Problem, as_problem
from pfcore.profile import Profile
from pfcore.record import record_class_in


def cross_check_valid_records(network_class: type[NetworkFields], fields: dict[str, Any]) -> list[Problem]:
    sound: dict[str, Any] = {"frequency_hz": 50.0}
    unsound = []
    for field in fields.keys() & RECORD_FIELDS.values():
        kind: Any = record_class_in(network_class.model_fields[field].annotation)
        records = []
        for item in fields[field] if isinstance(fields[field], list | tuple) else ():
            try:
                records.append(kind.model_validate(item))
            except ValidationError:
                unsound.append(item)
        sound[field] = tuple(records)
    if not unsound and (table := fields.get("profile")) is not None:
        with contextlib.suppress(InputError):
            sound["profile"] = table if isinstance(table, Profile) else Profile(table)
    # The ends of unsound lines still serve as hints.
    declared = {bus.name.casefold() for bus in sound.get("buses", ())}
    ends = {name.casefold(): name for name in _names_in(unsound, ("from_bus", "to_bus"))}
    stand_ins = (Bus.model_construct(name=name) for folded, name in ends.items() if folded not in declared)
    sound["buses"] = (*sound.get("buses", ()), *stand_ins)
    # A reference to something that an unsound record names is no further problem.
    named = {text.casefold() for text in _names_in(unsound, ("name", "bus"))}
    problems = map(as_problem, network_problems(network_class.model_construct(**sound)))
    return [problem for problem in problems if not _refers_to(problem, named)]


def _refers_to(problem: Problem, names: set[str]) -> bool:
    """Whether the problem is that one of these folded names, with or without its kind, is unknown."""
    if problem.code != "unknown_reference":
        return False
    reference = str(problem.reference).casefold()
    return reference in names or reference.partition(".")[2] in names


def _names_in(value: Any, wanted: tuple[str, ...], field: str = "") -> Iterator[str]:
    """The values of these fields, at any depth of raw records."""
    if isinstance(value, Mapping):
        for key, inner in value.items():
            yield from _names_in(inner, wanted, key)
    elif isinstance(value, list | tuple):
        for inner in value:
            yield from _names_in(inner, wanted, field)
    elif field in wanted:
        yield str(value)
