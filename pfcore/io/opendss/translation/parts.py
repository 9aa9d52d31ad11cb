"""The native records made so far, and the wiring that all translations share."""

import functools
from collections import defaultdict
from collections.abc import Hashable
from typing import Any, TypeVar

from pfcore.elements.base import Element as NativeElement
from pfcore.elements.series import Switch
from pfcore.io.opendss.classes.base import DssCircuit, Element
from pfcore.io.opendss.lexer import ScriptError, shown
from pfcore.io.opendss.translation.profile import ShapeColumns
from pfcore.model.primitives import MAX_NODE_NUMBER
from pfcore.phasors import SQRT3
from pfcore.record import Record

R = TypeVar("R", bound=Record)
Nodes = tuple[int, ...]
Terminal = tuple[str, Nodes]
Pairs = tuple[tuple[int, int], ...]

PHASES = frozenset((1, 2, 3))

_MAX_NAME_CHARACTERS = 400


class Parts:
    def __init__(self, circuit: DssCircuit) -> None:
        self.circuit = circuit
        self.records: defaultdict[object, list[Any]] = defaultdict(list)
        self.columns = ShapeColumns(circuit)
        self.terminals: dict[Element, list[Terminal]] = {}
        self.bus_kv: dict[str, float] = {}
        self.native: dict[Element, NativeElement] = {}
        """What each element became, for the controls that name it."""
        self.inverter_controls: dict[Element, Any] = {}
        """The InvControl or ExpControl of each inverter that has one."""
        self.patterns: dict[Hashable, Any] = {}
        """Checked records that others differ from only in names and sizes."""
        self._places: dict[str, int] = {}
        self._names: defaultdict[type[Record], set[str]] = defaultdict(set)

    def unique(self, cls: type[Record], name: str) -> str:
        """`name`, numbered if another record of the class has it."""
        taken, candidate = self._names[cls], name
        while (folded := candidate.casefold()) in taken:
            candidate = f"{name} ({len(taken) + len(candidate) - len(name)})"
        taken.add(folded)
        return candidate

    def add(self, cls: type[R], origin: Element, **fields: Any) -> R:
        fields.setdefault("in_service", origin.enabled)
        fields["name"] = self.unique(cls, origin.name)
        return self.keep(origin, cls(**fields))

    def keep(self, origin: Element, record: R) -> R:
        self.records[type(record)].append(record)
        self.native[origin] = record  # type: ignore[assignment]
        return record

    def replace_line(self, origin: Element, record: NativeElement) -> None:
        """Once all lines have been made."""
        records = self.records[type(record)]
        if not self._places:
            self._places = {each.name: place for place, each in enumerate(records)}
        records[self._places[record.name]] = self.native[origin] = record

    def warning(self, cause: str, about: Element) -> None:
        if about.enabled:
            self.circuit.log.warning(cause, about, about.place)

    def behind_switches(self, element: Element) -> list[Terminal]:
        """Its terminals, with a switch and a bus of their own before those that have an open conductor."""
        terminals = list(self.terminals[element])
        for position, (bus, nodes) in enumerate(terminals):
            live = tuple(dict.fromkeys(node for node in nodes if node))
            opened = {node for k, node in enumerate(nodes) if (position, k) in element.opened}
            if 0 in opened:
                raise ScriptError("an open conductor to earth is not supported")
            if opened:
                inner = f"{element.kind}.{element.name}.{position + 1}".lower()
                self.bus_kv[inner], terminals[position] = self.bus_kv[bus], (inner, nodes)
                self.add(Switch, element, from_bus=bus, to_bus=inner, nodes=live, open_nodes=sorted(opened))
        return terminals


def pattern_of(cls: type[R], **fields: Any) -> R:
    """A record to make copies of. It is not given the fields that are at their defaults, so none need read them."""
    about = cls.__pydantic_fields__
    return cls(**{name: value for name, value in fields.items() if value != about[name].default})


def checked_name(name: str) -> str:
    if not name.isprintable() or not 0 < len(name) <= _MAX_NAME_CHARACTERS or name[0] == " " or name[-1] == " ":
        raise ScriptError(f"{shown(name)} is not a usable name: it is empty or too long, or has invisible characters")
    return name


def are_plain_names(names: list[str]) -> bool:
    """True only if `checked_name` takes them all. It is much quicker than asking of each."""
    text, longest = "".join(names), max(map(len, names), default=0)
    return all(names) and text.isprintable() and " " not in text and longest <= _MAX_NAME_CHARACTERS


def terminal(text: str, phases: int, conductors: int) -> Terminal:
    bus, _, listed = text.partition(".")
    return bus.lower(), listed_nodes(listed, phases, conductors)


@functools.lru_cache(maxsize=1024)
def listed_nodes(listed: str, phases: int, conductors: int) -> Nodes:
    """A conductor takes the node listed for it, else its own number if it is a phase, else earth."""
    given = listed.removesuffix(".").split(".")[:conductors] if listed else []
    for node in given:
        if not node.strip().isdecimal() or len(node) > 9 or int(node) > MAX_NODE_NUMBER:
            raise ScriptError(f"the node {shown(node)} of its bus is not a number from 0 to {MAX_NODE_NUMBER}")
    return (*map(int, given), *(k + 1 if k < phases else 0 for k in range(len(given), conductors)))


def leg_pairs(nodes: Nodes, phases: int, *, delta: bool) -> Pairs:
    """The ends of each leg of a wye, whose last conductor is its neutral, or of a delta."""
    return tuple((nodes[k], nodes[(k + 1) % len(nodes) if delta else -1]) for k in range(phases))


def wiring(pairs: Pairs) -> dict[str, Any] | None:
    """The native fields that connect these legs, or None if they form neither a wye nor a delta."""
    starts, ends = zip(*pairs, strict=True)
    if len(pairs) == 1 and starts != ends and PHASES.issuperset(pairs[0]):
        return {"nodes": pairs[0], "connection": "delta"}
    if len(set(starts)) < len(starts):
        return None
    if len(set(ends)) == 1 and ends[0] not in starts:
        return {"nodes": starts, "connection": "wye", "neutral_node": ends[0] or None}
    if starts[1:] != ends[:-1] or (len(pairs) < 3 and ends[-1] in starts):
        return None
    if ends[-1] == starts[0]:
        return {"nodes": starts, "connection": "delta"}
    return None if ends[-1] in starts else {"nodes": (*starts, ends[-1]), "connection": "open_delta"}


def rated_kv(leg_kv: float, fields: dict[str, Any]) -> float:
    """The native rating of legs wired by `fields`: line to line for a wye of several."""
    several_to_star = fields["connection"] == "wye" and len(fields["nodes"]) > 1
    return tidy(leg_kv * SQRT3) if several_to_star else leg_kv


def tidy(value: float) -> float:
    """Without the last digits' round-off, so that a saved file shows what the script said."""
    return float(f"{value:.14g}")
