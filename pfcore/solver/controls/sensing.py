"""What a control measures. Every method takes the solutions of many steps at once."""

from collections.abc import Callable

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.model.primitives import EARTH
from pfcore.solver.system import System

Reader = Callable[[IntArray], ComplexArray]
"""Gives the values of these unknowns, with a row for each step."""


def node_unknowns(system: System, bus: int, numbers: IntArray | tuple[int, ...]) -> IntArray:
    """The unknowns of a bus's nodes; earth for one that it lacks."""
    unknowns = system.model.unknowns
    here = np.flatnonzero((unknowns.bus == bus) & (unknowns.number > 0))
    by_number = dict(zip(unknowns.number[here].tolist(), here.tolist(), strict=True))
    return np.array([by_number.get(int(number), EARTH) for number in numbers])


class CurrentSensor:
    """The currents into one linear element at some of its nodes."""

    def __init__(self, system: System, element_index: int, nodes: IntArray) -> None:
        flat = system.linear.blocks
        blocks = np.unique(
            np.searchsorted(flat.start, np.flatnonzero(system.port_element == element_index), "right") - 1
        )
        self._ports = np.concatenate([np.arange(flat.start[block], flat.start[block + 1]) for block in blocks])
        self._plus, self._minus = (ends[self._ports].astype(np.int64) for ends in (flat.from_node, flat.to_node))
        self._matrix, first = np.zeros((len(self._ports),) * 2, complex), 0
        for block in blocks:
            size = flat.start[block + 1] - flat.start[block]
            self._matrix[first : first + size, first : first + size] = flat.matrix[
                flat.entry[block] : flat.entry[block + 1]
            ].reshape(size, size)
            first += size
        own = (system.port_element[self._ports] == element_index)[:, None] & (nodes != EARTH)
        self._to_nodes = own * ((self._plus[:, None] == nodes) * 1.0 - (self._minus[:, None] == nodes))
        self.unknowns = np.concatenate([self._plus, self._minus])

    def currents(self, read: Reader, gain: FloatArray) -> ComplexArray:
        own = gain[self._ports]
        return ((read(self._plus) - read(self._minus)) * own) @ self._matrix.T * own @ self._to_nodes


def of_phase(phase: int | str, values: FloatArray, by: FloatArray | None = None) -> FloatArray:
    """One of the columns: by its number from 1, the one where `by` is highest or lowest, or their mean."""
    if isinstance(phase, int):
        return values[:, phase - 1]
    if phase == "mean":
        return values.mean(axis=1)
    by = values if by is None else by
    return values[np.arange(len(values)), by.argmax(axis=1) if phase == "max" else by.argmin(axis=1)]
