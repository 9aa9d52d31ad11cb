"""Steps that hand their taps, capacitors and sides on to the next.

They are swept ahead with all that held. What follows the first change is discarded, and swept again.
"""

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.solver.timeseries.stepper import MIN_SWEPT, Advance, Stepper
from pfcore.solver.timeseries.steps import ControlState, StepResults

_FIRST_LOOK_AHEAD, _LONGEST_LOOK_AHEAD = 16, 2048
_MAX_SWEPT_MOVES = 32
# On a larger network, a sweep for each move of the controls costs more than solving that step alone.
_MAX_UNKNOWNS_FOR_SWEPT_MOVES = 2000


class SequentialRun:
    def __init__(self, stepper: Stepper, into: StepResults, hours: FloatArray | None, advance: Advance) -> None:
        """Controls act unless `hours`, each step's hour of the day, is None."""
        self._stepper, self._into, self._advance = stepper, into, advance
        self._hours = hours if stepper.solver.control_set.can_act else None
        size = stepper.solver.system.linear.size
        self._most_swept_moves = _MAX_SWEPT_MOVES if size <= _MAX_UNKNOWNS_FOR_SWEPT_MOVES else 0
        self._column_of = np.zeros(size, np.int64)
        self._column_of[stepper.probed] = np.arange(len(stepper.probed))
        self.hunting: dict[int, tuple[int, ...]] = {}

    def solve(self, steps: IntArray, conditions: ControlState) -> ControlState:
        """Gives the conditions after the last step."""
        ahead = _FIRST_LOOK_AHEAD
        tried: list[ControlState] = []
        """Those from which the controls have already moved on, at the first of `steps`."""
        while len(steps):
            window, held = steps[:ahead], conditions
            is_swept, probes = self._stepper.sweep(window, window, self._into, held, lambda _: self._advance(0))
            wanted = self._next_positions(window, is_swept, probes, held)
            done, ahead = len(window), min(max(2 * int(is_swept.sum()), _FIRST_LOOK_AHEAD), _LONGEST_LOOK_AHEAD)
            for k in np.flatnonzero(~is_swept | (wanted != held.positions).any(axis=1)).tolist():
                tried = [*tried, held] if k == 0 else [held]
                moved = held._replace(positions=wanted[k])
                if is_swept[k] and len(tried) <= self._most_swept_moves and moved.key not in (c.key for c in tried):
                    done, conditions, ahead = k, moved, _FIRST_LOOK_AHEAD
                    break
                # Hunting, a change of side and a failure are left to the one-step solver, from the step's start.
                conditions, tried = self._alone(int(window[k]), tried[0]), []
                if conditions.key != held.key:
                    # One change is often followed by another, so a new anchor waits for a few quiet steps.
                    done, ahead = k + 1, MIN_SWEPT - 1
                    break
            else:
                tried = []
            self._advance(done)
            steps = steps[done:]
        return conditions

    def _next_positions(
        self, window: IntArray, is_swept: BoolArray, probes: ComplexArray, held: ControlState
    ) -> FloatArray:
        wanted = np.tile(held.positions, (len(window), 1))
        if self._hours is not None and is_swept.any():
            probes, control_set = probes[is_swept], self._stepper.solver.control_set
            wanted[is_swept] = control_set.next_positions(
                lambda unknowns: probes[:, self._column_of[unknowns]], held.positions, self._hours[window[is_swept]]
            )
        return wanted

    def _alone(self, step: int, before: ControlState) -> ControlState:
        state = self._stepper.alone(step, before, None if self._hours is None else float(self._hours[step]))
        self._into.keep(step, state, before)
        self._advance(0)
        if state is None:
            return before
        if state.hunting:
            self.hunting[step] = state.hunting
        return ControlState(state.positions, state.sides)
