"""What is kept of each step of a profile."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.solver.discontinuous_loads import Regions
from pfcore.solver.reactive_limits import LimitStatus
from pfcore.solver.steady import Solver, State


class SolvedBy(IntEnum):
    """The ways to solve a step, quickest first. Each hands on to the next what it cannot finish."""

    BATCH = 0
    """The chord method, many steps at once."""
    STEPWISE = 1
    """The compiled loop over steps."""
    SNAPSHOT = 2
    """As a single power flow is solved."""
    REFERENCE = 3
    """Newton-Raphson with SuperLU."""


class ControlState(NamedTuple):
    """What the steps of one batch share, and what one step hands on to the next."""

    positions: FloatArray
    sides: Regions

    @classmethod
    def at_first(cls, solver: Solver) -> "ControlState":
        return cls(solver.control_set.start, solver.jumps.inside)

    @property
    def key(self) -> bytes:
        return self.positions.tobytes() + self.sides.tobytes()


class StepResults(NamedTuple):
    """What is kept of each step, by row. `values` holds the unknowns `wanted`."""

    wanted: IntArray
    values: ComplexArray
    modes: LimitStatus
    positions: FloatArray
    sides: Regions
    hunting: BoolArray
    """The controls that never came to rest."""
    error_pu: FloatArray
    """NaN where the step has no solution."""
    lowest_pu: FloatArray
    """The lowest voltage across a load, or 1 if that is lower."""
    highest_pu: FloatArray
    outside_band: FloatArray
    """How many legs of loads are outside their voltage band."""
    solved_by: NDArray[np.int8]

    @classmethod
    def empty(cls, count: int, wanted: IntArray, solver: Solver) -> "StepResults":
        controls = len(solver.control_set.start)
        return cls(
            wanted=np.ascontiguousarray(wanted, np.int64),
            values=np.empty((count, len(wanted)), complex),
            modes=np.zeros((count, len(solver.regulating)), np.int8),
            positions=np.zeros((count, controls)),
            sides=np.zeros((count, len(solver.jumps.inside)), np.int8),
            hunting=np.zeros((count, controls), bool),
            error_pu=np.full(count, np.nan),
            lowest_pu=np.ones(count),
            highest_pu=np.ones(count),
            outside_band=np.zeros(count),
            solved_by=np.zeros(count, np.int8),
        )

    def conditions(self, row: int) -> ControlState:
        return ControlState(self.positions[row].copy(), self.sides[row].copy())

    def keep(self, row: int | IntArray, state: State | None, before: ControlState) -> None:
        """A step with no solution keeps the conditions that it started from."""
        self.hunting[row] = False
        if state is None:
            self.values[row], self.error_pu[row] = complex(np.nan, np.nan), np.nan
            self.positions[row], self.sides[row] = before
            self.lowest_pu[row], self.highest_pu[row], self.outside_band[row] = 1, 1, 0
            self.solved_by[row] = SolvedBy.REFERENCE
            return
        self.values[row], self.error_pu[row] = state.x[self.wanted], state.error_pu
        self.modes[row], self.positions[row], self.sides[row] = state.modes, state.positions, state.sides
        self.hunting[row, list(state.hunting)] = True
        u_pu, outside = state.leg_voltages()
        self.lowest_pu[row], self.highest_pu[row] = u_pu.min(initial=1), u_pu.max(initial=1)
        self.outside_band[row] = outside.sum()
        self.solved_by[row] = SolvedBy.SNAPSHOT if state.method == "auto" else SolvedBy.REFERENCE
