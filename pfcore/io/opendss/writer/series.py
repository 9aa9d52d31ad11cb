"""Lines, switches and other series elements."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pfcore.arrays import ComplexArray
from pfcore.elements.corridor import CorridorCircuit, corridors, is_opposite
from pfcore.elements.line import Line
from pfcore.elements.series import Earthing, Impedance, Switch, Uncoupled
from pfcore.io.opendss.writer.script import AT_SOLVED_POINT, Script, triangle
from pfcore.io.opendss.writer.supplies import add_currents
from pfcore.lines.long_line import equivalent_pi
from pfcore.model.primitives import Role

_MIN_PU = 1e-8
_End = tuple[str, Sequence[int]]
"""A bus, by its name in the script, and nodes."""


class Lines:
    """Each section becomes a line with a code of matrices. Coupled circuits become one line of many conductors."""

    def __init__(self, script: Script) -> None:
        self._script, self._library = script, script.net.line_library()
        self._codes: dict[bytes, str] = {}
        self._ends: dict[str, list[_End]] = {}

    def add_all(self, is_live: Sequence[bool]) -> None:
        lines = self._script.net.lines
        coupled = [each for each in corridors((k, line) for k, line in enumerate(lines) if is_live[k]) if len(each) > 1]
        shared = {(circuit.line_position, circuit.section_position) for each in coupled for circuit in each}
        for position, line in enumerate(lines):
            self._ends[line.name] = self._ends_of(line, any(k == position for k, _ in shared))
            for part, section in enumerate(line.all_sections):
                if (position, part) not in shared:
                    self._add([CorridorCircuit(line, section, position, part)], *self._ends[line.name][part : part + 2])
        for circuits in coupled:
            self._add(circuits, *(self._gathered(circuits, end) for end in (0, 1)))
        for line in lines:
            self._operate(line)

    def _ends_of(self, line: Line, is_coupled: bool) -> list[_End]:
        """A coupled line that is or will be open anywhere gets a switch at each end."""
        script, joints = self._script, range(1, len(line.all_sections))
        inner = line.nodes if len({0, *line.nodes}) > len(line.nodes) else range(1, len(line.nodes) + 1)
        ends: list[_End] = [(script.name("bus", f"{line.name}_{joint}"), inner) for joint in joints]
        outer: list[_End] = [(script.bus(line.from_bus), line.nodes), (script.bus(line.to_bus), line.far_nodes)]
        if is_coupled and (line.open_from or line.open_to or line.pending_switching):
            for end, label in enumerate(("start", "end")):
                inside = script.name("bus", f"{line.name}_{label}"), inner
                _add_link(line, label, inside if end else outer[end], outer[end] if end else inside, script)
                outer[end] = inside
        return [outer[0], *ends, outer[1]]

    def _gathered(self, circuits: list[CorridorCircuit], end: int) -> _End:
        """One end of a corridor. A line of OpenDSS has one bus there, so circuits from several are linked to it."""
        script = self._script
        ends = [
            self._ends[c.line.name][c.section_position + (end ^ bool(is_opposite(c, circuits[0])))] for c in circuits
        ]
        if len({bus for bus, _ in ends}) == 1:
            return ends[0][0], [node for _, nodes in ends for node in nodes]
        bus, numbers = script.name("bus", f"{circuits[0].section.corridor}_{end + 1}"), itertools.count(1)
        for circuit, own in zip(circuits, ends, strict=True):
            _add_link(circuit.line.name, "link", own, (bus, list(itertools.islice(numbers, len(own[1])))), script)
        return bus, range(1, next(numbers))

    def _add(self, circuits: list[CorridorCircuit], start: _End, end: _End) -> None:
        script, (line, section, _, part) = self._script, circuits[0]
        constants = self._library.constants([(each.line, each.section) for each in circuits])
        z, y = constants.z_ohm_per_km, constants.y_siemens_per_km * self._library.has_capacitance(line)
        length_km, tiny_ohm = section.length_km or 0.0, script.tiny_ohm(line.from_bus)
        subject: Any = line if len(circuits) == 1 else section.corridor
        suffix = part + 1 if line.sections and len(circuits) == 1 else ""
        if not length_km * np.abs(z).max():
            _add_link(subject, suffix, start, end, script, tiny_ohm)
            return
        if line.distributed:
            z, y = (matrix / length_km for matrix in equivalent_pi(z * length_km, y * length_km))
        if np.linalg.matrix_rank(z) < len(z):
            z = z + np.eye(len(z)) * tiny_ohm / length_km
        rating_a = line.rating_a or np.fmin.reduce(constants.rating_a)
        code = self._line_code(section.line_type or f"{section.conductor}_{section.pole}", z, y)
        ends = {"bus1": _terminal(start), "bus2": _terminal(end), "phases": len(z), "linecode": code}
        rating = {"normamps": rating_a} if rating_a > 0 else {}
        script.new("Line", subject, suffix, **ends, length=length_km, units="km", **rating)
        for bus, nodes in (
            (start, end) if np.abs(y.real).max() * length_km * script.kv(line.from_bus) ** 2 > _MIN_PU else ()
        ):
            script.admittances(subject, bus, list(nodes), y.real * length_km / 2 + 0j)
        if len(circuits) > 1:
            for each in circuits:
                script.remark("Coupled circuits are written as one line, named after their corridor", each.line)

    def _line_code(self, name: str, z: ComplexArray, y: ComplexArray) -> str:
        if (key := z.tobytes() + y.tobytes()) not in self._codes:
            nanofarads = y.imag * 1e9 / (2 * math.pi * self._script.net.frequency_hz)
            matrices = {"rmatrix": triangle(z.real), "xmatrix": triangle(z.imag), "cmatrix": triangle(nanofarads)}
            self._codes[key] = self._script.new("LineCode", name, nphases=len(z), units="km", **matrices)
        return self._codes[key]

    def _operate(self, line: Line) -> None:
        script = self._script
        if not (line.open_from or line.open_to or line.pending_switching):
            return
        objects = script.objects[line.reference]
        has_switches = self._ends[line.name][0][0] != script.bus(line.from_bus)
        outer = objects[:2] if has_switches else [objects[0], objects[-1]]
        for end, (nodes, opened) in enumerate(((line.nodes, line.open_from), (line.far_nodes, line.open_to))):
            _open(outer[end], end + 1, [node in opened for node in nodes], script)
        if line.pending_switching:
            action, side = line.pending_switching.split("_")
            place = {"switchedobj": outer[side == "to"], "switchedterm": 1 + (side == "to")}
            is_open = set(line.open_from if side == "from" else line.open_to) >= set(
                line.nodes if side == "from" else line.far_nodes
            )
            script.new("SwtControl", line.name, **place, state="open" if is_open else None, action=action)


def _terminal(end: _End) -> str:
    return ".".join([end[0], *map(str, end[1])])


def _add_link(element: Any, suffix: object, start: _End, end: _End, script: Script, tiny_ohm: float = 1e-7) -> str:
    ends = {"bus1": _terminal(start), "bus2": _terminal(end), "phases": len(start[1]), "switch": True}
    constants = {"r1": tiny_ohm, "x1": 0, "r0": tiny_ohm, "x0": 0, "c1": 0, "c0": 0, "length": 1}
    return script.new("Line", element, suffix, **ends, **constants, normamps=getattr(element, "rating_a", None))


def _open(line: str, terminal: int, opened: list[bool], script: Script) -> None:
    for conductor in np.flatnonzero(opened):
        script.add(f"Open {line}", term=terminal, cond=conductor + 1)


def add_uncoupled(element: Uncoupled, script: Script) -> None:
    start, end = (script.bus(element.from_bus), element.nodes), (script.bus(element.to_bus), element.far_nodes)
    ohms, tiny_ohm = element.conductor_ohms(), script.tiny_ohm(element.from_bus)
    if isinstance(element, Switch):
        name = _add_link(element, "", start, end, script, tiny_ohm)
        _open(f"Line.{name}", 1, [z_ohm is None for z_ohm in ohms], script)
    elif len(set(ohms)) == 1:
        script.impedance(element, "", _terminal(start), _terminal(end), ohms[0] or tiny_ohm, len(ohms))
    else:
        for k, z_ohm in enumerate(ohms):
            script.impedance(element, k + 1, f"{start[0]}.{start[1][k]}", f"{end[0]}.{end[1][k]}", z_ohm or tiny_ohm)


def add_impedance(element: Impedance, script: Script) -> None:
    """OpenDSS takes a symmetric matrix. Currents across it make up for the rest."""
    ends = (element.from_bus, element.nodes), (element.to_bus, element.far_nodes)
    z_ohm, size = (element.z_matrix_ohm + element.z_matrix_ohm.T) / 2, len(element.nodes)
    rest_ohm = element.z_matrix_ohm - z_ohm
    z_ohm += np.eye(size) * script.tiny_ohm(element.from_bus) * (np.linalg.matrix_rank(z_ohm) < size)
    matrices = {"rmatrix": triangle(z_ohm.real), "xmatrix": triangle(z_ohm.imag)}
    script.new("Reactor", element, phases=size, bus1=script.bus(*ends[0]), bus2=script.bus(*ends[1]), **matrices)
    if np.abs(rest_ohm).max() > 1e-12 * np.abs(z_ohm).max() and element.in_service:
        flows, system = script.solution.flows, script.solution.state.system
        ports = (system.port_element == script.element_index(element)) & (system.port_role == Role.SERIES)
        current_a = flows.port_currents[0, ports][:size]
        add_currents(element, ends, np.linalg.solve(z_ohm, rest_ohm @ current_a), script, {})
        script.remark(f"Matrices that are not symmetric {AT_SOLVED_POINT}", element)


def add_earthing(earthing: Earthing, script: Script) -> None:
    ends = script.bus(earthing.bus, [earthing.node]), script.bus(earthing.bus, [0])
    script.impedance(earthing, "", *ends, earthing.z_ohm or script.tiny_ohm(earthing.bus))
