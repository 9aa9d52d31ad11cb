"""The voltages of buses, and their unbalance."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.model.neutrals import NO_NEUTRAL, neutral_unknowns
from pfcore.model.primitives import Model
from pfcore.phasors import SQRT3, TO_SEQUENCE, deviation_pct, line_to_line, percent_of
from pfcore.results.unbalance import Unbalance, unbalance_of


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
    """`voltages` has a row for each step and a column for each node.

    `live` says which nodes have a supply: one row for all steps, a row for each, or the rows `row_of_step`.
    """

    def __init__(
        self, nodes: BusNodes, voltages: ComplexArray, live: BoolArray, row_of_step: IntArray | None = None
    ) -> None:
        self._base_v, live = nodes.kv * 1000 / SQRT3, np.atleast_2d(live)
        if not voltages.shape[1]:
            voltages, live = np.zeros((len(voltages), 1), complex), np.zeros((len(live), 1), bool)
        self._nodes, self._voltages, self._live, self._column = nodes, voltages, live, nodes.column
        self._present_by_row = (nodes.column >= 0) & live.take(nodes.column, axis=-1)
        self._row_of_step = np.arange(len(voltages)) % len(live) if row_of_step is None else row_of_step

    def at_steps(self, rows: slice) -> "BusVoltages":
        """With only their own rows of `live`, since a profile may have thousands of switching states."""
        live = self._live if len(self._live) == 1 else self._live[self._row_of_step[rows]]
        return BusVoltages(self._nodes, self._voltages[rows], live)

    @cached_property
    def _present(self) -> BoolArray:
        """Bus by phase and neutral, for each step unless all are alike."""
        rows = self._present_by_row
        return rows[0] if len(rows) == 1 else rows[self._row_of_step]

    @cached_property
    def _phases(self) -> ComplexArray:
        phases, present = self._voltages.take(self._column[:, :3], axis=1), self._present
        if not present[..., :3].all():
            phases[..., ~present[..., :3]] = np.nan
        if present[..., 3].any():
            # What customers on four wires get is the voltage to the neutral.
            phases -= np.where(present[..., 3], self._neutral, 0)[..., None]
        return phases

    @cached_property
    def _neutral(self) -> ComplexArray:
        return np.where(self._present[..., 3], self._voltages[:, self._column[:, 3]], np.nan)

    def _sequence(self, sequence: int) -> ComplexArray:
        # One product with a matrix is several times quicker than a stack of them.
        return (self._phases.reshape(-1, 3) @ TO_SEQUENCE[sequence]).reshape(self._phases.shape[:-1])

    @cached_property
    def _unbalance(self) -> Unbalance:
        has_phases = np.asarray(self._present_by_row[..., :3].all(axis=-1))
        return unbalance_of(self._voltages, self._column[:, :3], has_phases, self._row_of_step)

    @property
    def lowest_v1_pu(self) -> FloatArray:
        """By bus. It is found with the VUF, at no further cost."""
        return self._unbalance.lowest_v1_v / self._base_v

    @property
    def unbalance_phasors_pct(self) -> ComplexArray:
        """u = 100 V2 / V1. NaN where a bus lacks three live phases."""
        v1, v2 = self._sequence(1), self._sequence(2)
        with np.errstate(all="ignore"):
            return np.divide(100 * v2, v1, out=np.full(v1.shape, complex(np.nan, np.nan)), where=v1 != 0)

    def _size(self, sequence: int) -> FloatArray:
        return np.abs(self._sequence(sequence))

    def column(self, name: str) -> FloatArray:
        return BUS_COLUMNS[name](self)


BUS_COLUMNS: dict[str, Callable[[BusVoltages], FloatArray]] = {
    "v1_pu": lambda v: v._size(1) / v._base_v,
    "angle_deg": lambda v: np.angle(v._sequence(1), deg=True),
    "vuf_pct": lambda v: v._unbalance.vuf_pct,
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
