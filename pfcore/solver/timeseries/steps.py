"""What is kept of each step of a profile."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.solver.discontinuous_loads import Regions
from pfcore.solver.reactive_limits import LimitStatus
from pfcore.solver.steady import Solver, State


class ControlState(NamedTuple):
    """What the steps of one sweep share, and what one step hands on to the next."""

    positions: FloatArray
    sides: Regions

    @classmethod
    def at_first(cls, solver: Solver) -> "ControlState":
        return cls(solver.control_set.start, solver.jumps.inside)

    @property
    def key(self) -> bytes:
        return self.positions.tobytes() + self.sides.tobytes()


@dataclass(frozen=True)
class StepResults:
    """What is kept of each step, by row. `values` holds the unknowns `wanted`."""

    wanted: IntArray
    values: ComplexArray
    modes: LimitStatus
    positions: FloatArray
    sides: Regions
    error_pu: FloatArray
    """NaN where the step has no solution."""
    extremes: FloatArray
    """The lowest and highest voltage across a branch in per unit, and how many branches are outside their band."""

    @classmethod
    def empty(cls, count: int, wanted: IntArray, solver: Solver) -> "StepResults":
        modes, positions = (
            np.zeros((count, len(solver.regulating)), np.int8),
            np.zeros((count, len(solver.control_set.start))),
        )
        return cls(
            wanted,
            np.empty((count, len(wanted)), complex),
            modes,
            positions,
            np.zeros((count, len(solver.jumps.inside)), np.int8),
            np.full(count, np.nan),
            np.ones((count, 3)),
        )

    def keep(self, row: int | IntArray, state: State | None, before: ControlState) -> None:
        """A step with no solution keeps the conditions that it started from."""
        if state is None:
            self.values[row], self.error_pu[row], self.extremes[row] = complex(np.nan, np.nan), np.nan, (1, 1, 0)
            self.positions[row], self.sides[row] = before
            return
        self.values[row], self.error_pu[row] = state.x[self.wanted], state.error_pu
        self.modes[row], self.positions[row], self.sides[row] = state.modes, state.positions, state.sides
        u_pu, outside = state.branch_voltages()
        self.extremes[row] = u_pu.min(initial=1), u_pu.max(initial=1), outside.sum()
