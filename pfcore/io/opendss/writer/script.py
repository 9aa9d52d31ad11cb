"""A script being written: its statements, names that are safe in it, and what the user must be told."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from pfcore.compile.network import compile_network
from pfcore.elements.wiring import STAR, Wiring
from pfcore.errors import ConvergenceError, listed, without_warnings
from pfcore.network import Network
from pfcore.network.names import BusNumbers
from pfcore.powerflow import solve
from pfcore.results.solution import Solution

AT_SOLVED_POINT = "are written as their equivalents at the solved point, and hold for that point only"

_UNSAFE = re.compile(r"[^A-Za-z0-9_-]")
# OpenDSS has no zero impedance. This one costs about 1e-8 pu, whether by its drop or by round-off.
_TINY_OHM_PER_KV = 1e-8
_WEAK_EARTH_PU = 1e-9

Pair = tuple[int, int]


class Script:
    def __init__(self, net: Network) -> None:
        self.net = net
        self.circuit = compile_network(net, controls=False, profile_columns=net.profile.columns if net.profile else ())
        self.statements: list[str] = []
        self.problems: list[str] = []
        self.objects: dict[str, list[str]] = defaultdict(list)
        """For each element's reference, the objects that it has become, as "Class.name"."""
        self.needs_solution = False
        self._remarks: dict[str, list[str]] = defaultdict(list)
        self._numbers = BusNumbers(net)
        self._taken: dict[str, set[str]] = defaultdict(set, loadshape={"none", "default"})
        names = self._numbers.names
        # Those that can keep their names go first.
        self._buses = {
            name: self.name("bus", name) for name in sorted(names, key=lambda name: bool(_UNSAFE.search(name)))
        }
        self._top_node = np.full(len(names), 3)
        np.maximum.at(self._top_node, self.circuit.unknowns.bus, self.circuit.unknowns.number)
        for name in (name for name in names if self._buses[name] != name):
            self.remark("Buses whose names OpenDSS cannot take are renamed", f"{name} as {self._buses[name]}")

    @property
    def solution(self) -> Solution:
        self.needs_solution = True
        return self._solution

    @cached_property
    def _solution(self) -> Solution:
        try:
            with without_warnings():
                return solve(self.net, tolerance_pu=1e-10)
        except ConvergenceError as error:
            why = f"OpenDSS lacks some of these elements, and their equivalents need a solution. There is {error}"
            raise ConvergenceError(why, error.bus, error.load_fraction) from None

    def name(self, group: str, wanted: str) -> str:
        """Unique in its group, and unable to end a value or begin a statement."""
        stem = name = _UNSAFE.sub("_", wanted)
        taken = self._taken[group.lower()]
        while name.lower() in taken:
            name = f"{stem}_{len(taken) + (name != stem) * len(name)}"
        taken.add(name.lower())
        return name

    def bus(self, name: str, nodes: Iterable[int] = ()) -> str:
        return ".".join([self._buses[self._numbers.names[self._numbers[name]]], *map(str, nodes)])

    def kv(self, bus: str) -> float:
        return float(self.circuit.bus_kv[self._numbers[bus]])

    def tiny_ohm(self, bus: str) -> float:
        return _TINY_OHM_PER_KV * self.kv(bus)

    def element_index(self, element: Any) -> int:
        return self._element_indices[element.reference]

    @cached_property
    def _element_indices(self) -> dict[str, int]:
        return {element.reference: element_index for element_index, element in enumerate(self.circuit.elements)}

    def new(self, kind: str, element: Any, suffix: object = "", /, **properties: Any) -> str:
        """Add an object for the element, or with just a name, and return its own. `pct_x` stands for "%x"."""
        name = self.name(kind, f"{getattr(element, 'name', element)}{suffix and f'_{suffix}'}")
        properties["enabled"] = None if getattr(element, "in_service", True) else False
        self.add(f"New {kind}.{name}", **properties)
        if suffix not in ("earth", "star") and not isinstance(element, str):
            self.objects[element.reference].append(f"{kind}.{name}")
        return name

    def add(self, start: str, **properties: Any) -> None:
        given = (f"{key.replace('pct_', '%')}={_text(value)}" for key, value in properties.items() if value is not None)
        self.statements.append(" ".join([start, *given]))

    def impedance(self, element: Any, suffix: object, start: str, end: str, z_ohm: complex, phases: int = 1) -> None:
        self.new("Reactor", element, suffix, phases=phases, bus1=start, bus2=end, r=z_ohm.real, x=z_ohm.imag)

    def admittances(self, element: Any, bus: str, nodes: list[int], y_siemens: Any) -> None:
        """Any symmetric matrix from these nodes of `bus`, a name in the script, to earth."""
        least = 1e-12 * np.abs(y_siemens).max()
        for row, node in enumerate(nodes):
            for other, y in [(0, y_siemens[row].sum()), *zip(nodes[:row], -y_siemens[row], strict=False)]:
                if abs(y) > least and node != other:
                    self.impedance(element, "earth", f"{bus}.{node}", f"{bus}.{other}", 1 / y)

    def spare_node(self, element: Any, bus: str, *, is_earthed: bool = False) -> int:
        """OpenDSS has no nodes inside an element. A weak earth keeps one that floats defined."""
        self._top_node[self._numbers[bus]] += 1
        node = int(self._top_node[self._numbers[bus]])
        if not is_earthed:
            self.impedance(
                element.name, "star", self.bus(bus, [node]), self.bus(bus, [0]), self.kv(bus) ** 2 / _WEAK_EARTH_PU
            )
        return node

    def pairs(self, element: Any, bus: str, wiring: Wiring) -> list[Pair]:
        """The nodes of each leg, once its star point has a node and its earthing."""
        star = wiring.star
        if star == STAR:
            star = self.spare_node(element, bus, is_earthed=wiring.earthing_ohm is not None)
        if wiring.earthing_ohm is not None and star:
            z_ohm = wiring.earthing_ohm or self.tiny_ohm(bus)
            self.impedance(element, "star", self.bus(bus, [star]), self.bus(bus, [0]), z_ohm)
        return [(start, star if end == STAR else end) for start, end in wiring.pairs]

    def remark(self, sentence: str, subject: Any) -> None:
        self._remarks[sentence].append(getattr(subject, "reference", subject))

    def remarks(self, most: int) -> list[str]:
        return [f"{sentence}: {listed(dict.fromkeys(names), most)}" for sentence, names in self._remarks.items()]


def comment(text: str) -> str:
    """One line of ASCII, whatever the text holds."""
    return "! " + " ".join(text.split()).encode("unicode_escape").decode().replace("\\\\", "\\")


def triangle(matrix: Any) -> str:
    return "[" + " | ".join(" ".join(map(_text, row[: k + 1])) for k, row in enumerate(matrix)) + "]"


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, complex):
        return _text([value.real, value.imag])
    if isinstance(value, Iterable):
        return f"[{' '.join(map(_text, value))}]"
    return f"{value + 0:.15g}"
