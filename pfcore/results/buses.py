"""The voltages of buses, and their unbalance."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.model.neutrals import NO_NEUTRAL, neutral_unknowns
from pfcore.model.primitives import Model
from pfcore.phasors import SQRT3, TO_SEQUENCE, deviation_pct, line_to_line, percent_of


class BusNodes:
    """Where phases a, b, c and the neutral of some buses are, among some nodes. `column` is -1 for one that is not."""

    def __init__(self, model: Model, nodes: IntArray, buses: IntArray) -> None:
        row_of = np.full(len(model.bus_names), -1)
        row_of[buses] = np.arange(len(buses))
        row, number = row_of[model.unknowns.bus[nodes]], model.unknowns.number[nodes]
        at = np.flatnonzero((row >= 0) & (number <= 3))
        self.column = np.full((len(buses), 4), -1)
        self.column[row[at], number[at] - 1] = at
        if number.max(initial=0) > 3:
            neutrals = neutral_unknowns(model)
            at = np.flatnonzero((row >= 0) & np.isin(nodes, neutrals[neutrals != NO_NEUTRAL]))
            self.column[row[at], 3] = at
        self.kv = np.where(model.has_kv, model.bus_kv, np.nan)[buses]


class BusVoltages:
    """`voltages` has a row for each step and a column for each node; `live` may be one row for all."""

    def __init__(self, nodes: BusNodes, voltages: ComplexArray, live: BoolArray) -> None:
        self._base_v = nodes.kv * 1000 / SQRT3
        if not voltages.shape[1]:
            voltages, live = np.zeros((len(voltages), 1), complex), np.zeros(1, bool)
        self._voltages, self._column = voltages, nodes.column
        self._present = present = (nodes.column >= 0) & live.take(nodes.column, axis=-1)
        if np.array_equal(nodes.column[:, :3].ravel(), np.arange(voltages.shape[1])) and present[..., :3].all():
            # Every node is a phase of a bus, and they are in order, so nothing need be copied.
            self._phases = voltages.reshape(len(voltages), -1, 3)
            return
        self._phases = voltages.take(nodes.column[:, :3], axis=1)
        if not present[..., :3].all():
            self._phases[..., ~present[..., :3]] = np.nan
        if present[..., 3].any():
            # What customers on four wires get is the voltage to the neutral.
            self._phases -= np.where(present[..., 3], self._neutral, 0)[..., None]

    @cached_property
    def _neutral(self) -> ComplexArray:
        return np.where(self._present[..., 3], self._voltages[:, self._column[:, 3]], np.nan)

    def _sequences(self, which: slice) -> ComplexArray:
        # One product of two matrices is several times quicker than a stack of them.
        weights = TO_SEQUENCE[which]
        return (weights @ self._phases.reshape(-1, 3).T).reshape(len(weights), *self._phases.shape[:-1])

    @cached_property
    def _v1_and_v2(self) -> FloatArray:
        return np.abs(self._sequences(slice(1, 3)))

    def _size(self, sequence: int) -> FloatArray:
        return self._v1_and_v2[sequence - 1] if sequence else np.abs(self._sequences(slice(1))[0])

    def column(self, name: str) -> FloatArray:
        return BUS_COLUMNS[name](self)


BUS_COLUMNS: dict[str, Callable[[BusVoltages], FloatArray]] = {
    "v1_pu": lambda v: v._size(1) / v._base_v,
    "angle_deg": lambda v: np.angle(v._sequences(slice(1, 2))[0], deg=True),
    "vuf_pct": lambda v: percent_of(v._size(2), v._size(1)),
    "zero_sequence_pct": lambda v: percent_of(v._size(0), v._size(1)),
    "lvur_pct": lambda v: deviation_pct(line_to_line(v._phases)),
    "pvur_pct": lambda v: deviation_pct(v._phases),
    "va_pu": lambda v: np.abs(v._phases[..., 0]) / v._base_v,
    "vb_pu": lambda v: np.abs(v._phases[..., 1]) / v._base_v,
    "vc_pu": lambda v: np.abs(v._phases[..., 2]) / v._base_v,
    "v2_pu": lambda v: v._size(2) / v._base_v,
    "v0_pu": lambda v: v._size(0) / v._base_v,
    "neutral_v": lambda v: np.abs(v._neutral),
}
