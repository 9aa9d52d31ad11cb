"""A network in the making: its records as plain fields, each with its place in the file."""

import re
from collections import defaultdict
from typing import Any

from pfcore.errors import InputError
from pfcore.io.case.shortcuts import line_or_row, transformer_or_row, type_or_row
from pfcore.io.case.tables import Case
from pfcore.network import Network
from pfcore.network.assumption import Assumption
from pfcore.network.names import RECORD_FIELDS
from pfcore.problems import Problem

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_MAX_NAME = 200


def tidy(text: str) -> str:
    """A file's text as a name or a label."""
    return (text if text.isprintable() else _UNPRINTABLE.sub(" ", text))[:_MAX_NAME].strip()


class Draft:
    def __init__(self, case: Case, frequency_hz: float) -> None:
        self.case = case
        self.frequency_hz = frequency_hz
        self._records: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._places: dict[str, dict[str, str]] = defaultdict(dict)
        self._repeats: dict[str, int] = defaultdict(lambda: 1)
        self._open_ends: dict[str, float] = {}
        self._dead = {bus.name for bus in case.buses.values() if not bus.in_service}

    def is_on(self, in_service: bool, *buses: str) -> bool:
        """An element at a bus that is out of service is out too."""
        return in_service and self._dead.isdisjoint(buses)

    def kv(self, bus: str) -> float:
        """Of a bus of the file, or of one that was added for an open end."""
        return self.case.buses[bus].kv if bus in self.case.buses else self._open_ends[bus]

    def add_open_end(self, name: str, place: str, kv: float) -> str:
        """A bus for a terminal that is not connected. Returns its name."""
        name = self.add("buses", place, {"name": name, "kv": kv})
        self._open_ends[name] = kv
        return name

    def add(self, field: str, place: str, record: dict[str, Any]) -> str:
        """Add a record to this field of the network. Returns its name, which gets a number if it is taken."""
        places = self._places[field]
        name = wanted = record["name"]
        if len(name) > _MAX_NAME or not name.isprintable() or name != name.strip():
            name = wanted = tidy(name)
        while (folded := name.casefold()) in places:
            self._repeats[wanted] += 1
            name = f"{wanted} ({self._repeats[wanted]})"
        record["name"], places[folded] = name, place
        self._records[field].append(record)
        return name

    def network(self) -> Network:
        case = self.case
        case.check()
        assumptions = [
            Assumption(**what._asdict(), count=len(elements), elements=tuple(filter(None, elements)))
            for what, elements in sorted(case.assumed.items(), key=lambda each: not each[0].moves_vuf)
        ]
        notes = [*case.notes, *map(str, assumptions)]
        fields = {"name": tidy(case.name), "frequency_hz": self.frequency_hz, "notes": notes}
        records: dict[str, list[Any]] = dict(self._records)
        for field, made in (("lines", line_or_row), ("line_types", type_or_row), ("transformers", transformer_or_row)):
            records[field] = list(map(made, self._records[field]))
        try:
            return Network.validated({**fields, **records, "assumptions": assumptions})
        except InputError as error:
            raise InputError(map(self._placed, error.details), case.origin) from None

    def _placed(self, problem: Problem) -> str:
        kind, _, name = (problem.element or "").partition(".")
        place = self._places[RECORD_FIELDS.get(kind, "")].get(name.casefold())
        return f"{place}: {problem}" if place else problem
