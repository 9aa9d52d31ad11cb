"""Switches and lumped impedances."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from pfcore.arrays import ComplexArray
from pfcore.elements.base import Element, Node, PerLeg, Series, as_tuple, length_problems
from pfcore.internal import internal
from pfcore.lines.line_types import SquareMatrix
from pfcore.problems import inconsistent
from pfcore.record import Impedance as PassiveOhms
from pfcore.record import Name, Positive


@internal("conductor_ohms")
class Uncoupled(Series):
    """Conductors that do not affect one another."""

    rating_a: Positive | None = None
    """Continuous current rating."""

    def conductor_ohms(self) -> list[complex | None]:
        """The impedance of each conductor, or None where it is open."""
        raise NotImplementedError

    def _each(self, value: float | tuple[float, ...]) -> tuple[float, ...]:
        return value if isinstance(value, tuple) else (value,) * len(self.nodes)


class Switch(Uncoupled):
    """An ideal switch, with no impedance."""

    kind: ClassVar[str] = "switch"

    closed: bool = True
    """False opens every pole."""
    open_nodes: tuple[Node, ...] = ()
    """Those of `nodes` whose poles are open, as after a blown fuse."""

    def find_problems(self) -> Iterator[str]:
        yield from super().find_problems()
        if strange := [node for node in self.open_nodes if node not in self.nodes]:
            yield inconsistent("open_nodes", f'"open_nodes" names {strange}, but "nodes" is {list(self.nodes)}')

    def conductor_ohms(self) -> list[complex | None]:
        return [0j if self.closed and node not in self.open_nodes else None for node in self.nodes]


class Lumped(Uncoupled):
    """A resistance and a reactance in each conductor."""

    _inductive: ClassVar[float]

    x_ohm: PerLeg
    """Reactance, as a positive number: one for every conductor, or a list with each one's."""
    r_ohm: PerLeg = 0.0
    """Resistance, likewise."""

    def find_problems(self) -> Iterator[str]:
        yield from super().find_problems()
        yield from length_problems(self, len(self.nodes), "x_ohm", "r_ohm")
        for field in ("x_ohm", "r_ohm"):
            if min(as_tuple(getattr(self, field)), default=0) < 0:
                yield inconsistent(field, f'"{field}" must not be negative')

    def conductor_ohms(self) -> list[complex | None]:
        each = zip(self._each(self.r_ohm), self._each(self.x_ohm), strict=True)
        return [complex(r, self._inductive * x) for r, x in each]


class SeriesCapacitor(Lumped):
    """A capacitor in each conductor."""

    kind: ClassVar[str] = "series_capacitor"
    _inductive: ClassVar[float] = -1.0


class SeriesReactor(Lumped):
    """A reactor in each conductor."""

    kind: ClassVar[str] = "series_reactor"
    _inductive: ClassVar[float] = 1.0


@internal("z_matrix_ohm")
class Impedance(Series):
    """Any impedance matrix between two sets of nodes, such as a network equivalent. It need not be symmetric."""

    kind: ClassVar[str] = "impedance"

    r_ohm: SquareMatrix
    """Resistance matrix, whole or as its lower triangle."""
    x_ohm: SquareMatrix
    """Reactance matrix."""
    rating_a: Positive | None = None
    """Continuous current rating."""
    allow_non_passive: bool = False
    """Accept a matrix that can deliver power."""

    @property
    def z_matrix_ohm(self) -> ComplexArray:
        return np.array(self.r_ohm) + 1j * np.array(self.x_ohm)

    def find_problems(self) -> Iterator[str]:
        yield from super().find_problems()
        if not len(self.r_ohm) == len(self.x_ohm) == len(self.nodes):
            yield inconsistent(
                "r_ohm", f'"r_ohm" and "x_ohm" must have a row for each of the {len(self.nodes)} "nodes"'
            )
        elif not self.allow_non_passive:
            z = self.z_matrix_ohm / 2
            if np.linalg.eigvalsh(z + z.conj().T)[0] < -1e-6 * np.abs(z).max():
                yield inconsistent(
                    "allow_non_passive", "the matrix is not passive. If that is meant, set allow_non_passive"
                )


class Earthing(Element):
    """An impedance from one node to earth: a neutral's electrode, or a fault."""

    kind: ClassVar[str] = "earthing"

    bus: Name
    """The bus."""
    node: Node = 4
    """The node that it earths."""
    z_ohm: PassiveOhms = 0j
    """Zero earths the node solidly."""

    def bus_names(self) -> tuple[str, ...]:
        return (self.bus,)

    def find_problems(self) -> Iterator[str]:
        if self.node == 0:
            yield inconsistent("node", "node 0 is the earth itself")
