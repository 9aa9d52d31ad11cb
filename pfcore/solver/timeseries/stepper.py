"""Chooses how to solve the steps that have one set of elements in service.

There are three ways, and each hands on to the next what it cannot finish:

1. A batch (`chord_batch`) solves many steps at once, if they share their taps and the machines that are at a limit.
2. The compiled loop (`stepwise`) takes one step after another, with controls and limits acting.
3. A snapshot (`snapshot`) has damping, other starts and continuation, and so has the last word.
"""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray, distinct_rows
from pfcore.errors import ConvergenceError
from pfcore.model.profile import CompiledProfile
from pfcore.solver.continuation import COARSE
from pfcore.solver.linear.factorisations import SingularError, SuperLU
from pfcore.solver.reactive_limits import LimitStatus
from pfcore.solver.snapshot import solve_snapshot
from pfcore.solver.steady import Solver, State
from pfcore.solver.timeseries.steps import ControlState, SolvedBy, StepResults
from pfcore.solver.timeseries.threads import touching

if TYPE_CHECKING:
    from pfcore.solver.timeseries.chord_batch import ChordBatch, LinearisationPoint
    from pfcore.solver.timeseries.chord_kernels import StepStatus
    from pfcore.solver.timeseries.stepwise import Stepwise

Advance = Callable[[int], None]
"""Told how many more steps are done."""

# A batch repays its preparation from this many steps, and from this many more unknowns times steps.
_MIN_BATCH_STEPS, _MIN_BATCH_VALUES = 24, 20_000
_MIN_STEPWISE = 3
_MANY_LIMITS, _SAMPLE_STEPS = 50, 32
# Unknowns times steps in one call of the compiled loop: some 50 ms, so that Ctrl-C and progress are prompt.
_VALUES_PER_CALL = 200_000
_MAX_LOOK_AHEAD = 4096
_NEVER = 2**62
_SAGGED = 0.7
_MAX_REGROUPINGS = 12
# More would cost as much to prepare as they save.
_BANDS = 3
_MAX_POINTS, _POINT_BYTES = 256, 100_000_000


class Stepper:
    def __init__(self, solver: Solver, compiled_profile: CompiledProfile, wanted: IntArray, threads: int = 1) -> None:
        """`wanted` are the unknowns of any `StepResults` that it fills."""
        self.solver = solver
        system = solver.system
        parts = system.reactive_limits.output, system.devices.motors["slip"], solver.control_set.unknowns
        self._probed = np.concatenate(parts)
        self._outputs = slice(len(parts[0]))
        self._slips = slice(self._outputs.stop, self._outputs.stop + len(parts[1]))
        self._sensed = slice(self._slips.stop, None)
        self._schedule, self._wanted, self._threads = compiled_profile, wanted, threads
        self._min_batch = _MIN_BATCH_STEPS + _MIN_BATCH_VALUES // system.linear.size
        self._near: State | None = None
        self._lowest_unloaded_pu: float | None = None
        self._can_batch = self._can_step = solver.method == "auto"
        self._batch: ChordBatch | None = None
        self._stepwise: Stepwise | None = None
        self._points: dict[bytes, LinearisationPoint] = {}
        """The one used last comes last."""

    def prepare(self, steps: IntArray, conditions: ControlState, empty: StepResults) -> None:
        """Make the first batch's factors, which one thread must do alone, before anything has been put in `empty`."""
        with touching(empty.values, self._threads):
            self._likeliest_modes(steps, conditions)

    def solve(
        self, steps: IntArray, rows: IntArray, into: StepResults, conditions: ControlState, advance: Advance
    ) -> None:
        """Put each step in its row of `into`. The steps do not depend on each other, and controls do not act."""
        left = np.arange(len(steps))
        if self._batches_would_serve(steps, rows, into, conditions):
            left = left[~self._in_batches(steps, rows, into, conditions, advance)[0]]
        if self.solver.has_limits and len(left) > _MIN_BATCH_STEPS:
            # Each starts from the one before, so like steps go together: fewer limits then change between them.
            left = left[np.argsort(self._schedule.demand(steps[left]), kind="stable")]
        self._one_by_one(steps[left], rows[left], into, conditions, None, advance)

    def solve_in_bands(self, rows: IntArray, into: StepResults, advance: Advance) -> None:
        """As `solve`, for all of a profile that is in order of demand.

        Each band of demand has its own linearisation point. Its steps are nearer to that, and need fewer iterations.
        """
        bands, conditions = np.array_split(np.arange(len(rows)), _BANDS), ControlState.at_first(self.solver)
        self.prepare(bands[0], conditions, into)
        for band in bands:
            self.solve(band, rows[band], into, conditions, advance)
            self._points.clear()

    def _batches_would_serve(
        self, steps: IntArray, rows: IntArray, into: StepResults, conditions: ControlState
    ) -> bool:
        """Among very many machines with limits, no two steps may have the same ones at a limit. A sample tells."""
        if len(self.solver.regulating) < _MANY_LIMITS or len(steps) < 4 * _SAMPLE_STEPS or not self.solver.has_limits:
            return True
        modes = self._likeliest_modes(steps, conditions)
        sample = np.random.default_rng(0).choice(len(steps), _SAMPLE_STEPS, replace=False)
        return bool(self._in_batches(steps[sample], rows[sample], into, conditions, None, modes)[0].any())

    def replay(self, steps: IntArray, into: StepResults) -> None:
        """Solve steps again with the positions and sides that their rows of `into` hold."""
        rows = np.arange(len(steps))
        if len(into.sides[0]) or (into.positions != into.positions[0]).any():
            self._one_by_one(steps, rows, into, into.conditions(0), None, lambda _: None, replays=True)
        else:
            self.solve(steps, rows, into, into.conditions(0), lambda _: None)

    def solve_each(self, steps: IntArray, into: StepResults, hours: FloatArray | None, advance: Advance) -> None:
        """Steps that are no sequence: in each, the controls act from the positions that its row of `into` holds."""
        self._one_by_one(steps, steps, into, into.conditions(steps[0]), hours, advance, replays=True)

    def solve_in_order(
        self, steps: IntArray, into: StepResults, conditions: ControlState, hours: FloatArray | None, advance: Advance
    ) -> ControlState:
        """The quasi-static time series: each step hands its positions and sides on. Gives those of the last.

        Controls act unless `hours`, the hour of the day at every step of the profile, is None. While they rest, steps
        are solved ahead in batches, and what follows the first move is discarded.
        """
        hours = hours if self.solver.control_set.can_act else None
        rest = 2 * self._min_batch if self._can_batch else _NEVER
        while len(steps):
            done = self._one_by_one(steps, steps, into, conditions, hours, advance, max_at_rest=rest)
            last, steps, ahead = steps[done - 1], steps[done:], 2 * rest
            conditions = into.conditions(last)
            while len(window := steps[:ahead]):
                is_solved, probes = self._in_batches(window, window, into, conditions, None, into.modes[last])
                done = len(window) if is_solved.all() else int(is_solved.argmin())
                if hours is not None:
                    sensed = probes[:done, self._sensed]
                    done = self.solver.control_set.steps_at_rest(sensed, conditions.positions, hours[window])
                advance(done)
                steps, ahead = steps[done:], min(2 * ahead, max(ahead, _MAX_LOOK_AHEAD))
                if done < len(window):
                    break
        return conditions

    def _one_by_one(
        self,
        steps: IntArray,
        rows: IntArray,
        into: StepResults,
        conditions: ControlState,
        hours: FloatArray | None,
        advance: Advance,
        *,
        max_at_rest: int = _NEVER,
        replays: bool = False,
    ) -> int:
        """How many steps are done: all, unless nothing has moved for `max_at_rest` of them."""
        done, per_call = 0, 1 + _VALUES_PER_CALL // self.solver.system.linear.size
        if self._stepwise:
            self._stepwise.restart()
        while done < len(steps):
            if replays:
                conditions = into.conditions(rows[done])
            into.positions[rows[done]], into.sides[rows[done]] = conditions
            if stepwise := self._ready_stepwise(steps[done:], conditions):
                chunk = slice(done, done + per_call)
                count = stepwise.solve(
                    steps[chunk],
                    rows[chunk],
                    into,
                    None if hours is None else hours[steps[chunk]],
                    lowest_pu=self._sagged_pu,
                    max_at_rest=max_at_rest,
                    replays=replays,
                )
                done += count
                advance(count)
                if count and stepwise.is_resting:
                    break
                if count:
                    conditions = into.conditions(rows[done - 1])
                if count == len(steps[chunk]):
                    continue
                if replays:
                    conditions = into.conditions(rows[done])
            state = self.alone(steps[done], conditions, None if hours is None else float(hours[steps[done]]))
            into.keep(rows[done], state, conditions)
            conditions, done = into.conditions(rows[done]), done + 1
            advance(1)
            if stepwise and self._near:
                stepwise.start_from(self._near)
        return done

    def _ready_stepwise(self, steps: IntArray, conditions: ControlState) -> "Stepwise | None":
        # Controls are followed through short runs of steps between switchings, and this stepper will serve others.
        expected = len(self._schedule.pattern_of) if self.solver.control_set.can_act else len(steps)
        if self._stepwise is None and self._can_step and expected >= _MIN_STEPWISE:
            from pfcore.solver.timeseries.stepwise import Stepwise  # Loading a kernel takes time.

            if self._near is None:
                settings = self._schedule.settings(steps[:1])[0]
                if start := self.solver.solve_loosely(settings, None, *conditions, None):
                    self._start_from(start)
            try:
                self._stepwise = Stepwise(self.solver, self._schedule, self._near) if self._near else None
            except SingularError:
                self._can_step = False
        return self._stepwise

    def _in_batches(
        self,
        steps: IntArray,
        rows: IntArray,
        into: StepResults,
        conditions: ControlState,
        advance: Advance | None,
        modes: LimitStatus | None = None,
    ) -> tuple[BoolArray, ComplexArray]:
        """Which steps batches solve without a change of side, and their `_probed`. `modes` is the first to try."""
        solver, reactive_limits = self.solver, self.solver.system.reactive_limits
        is_solved, probes = np.zeros(len(steps), bool), np.empty((len(steps), len(self._probed)), complex)
        modes = self._likeliest_modes(steps, conditions) if modes is None else modes
        waiting = [(np.arange(len(steps)), modes, 0, False)]
        while waiting:
            group, modes, regroupings, is_retry = waiting.pop()
            key = conditions.key + modes.tobytes()
            is_reused = key in self._points and not is_retry
            if regroupings > _MAX_REGROUPINGS or len(group) < (_MIN_BATCH_STEPS if is_reused else self._min_batch):
                continue
            point = self._points.pop(key) if is_reused else self._new_point(steps[group], modes, conditions)
            if point is None or self._batch is None or self._near is None:
                waiting += [(part, modes, regroupings + 1, True) for part in self._halves(steps, group)]
                continue
            self._points[key] = point
            outputs, good = [(rows[group], into.values), (group, probes)], np.empty(len(group), bool)
            judge = partial(self._judge, group, modes, probes, good, advance)
            status = self._batch.run(point, steps[group], outputs, self._threads, judge)
            converged = status.error_pu < solver.tolerance_pu
            # A step that has left its side, or has sagged, would do so about any linearisation point.
            unfit = converged & (status.has_crossed | self._is_low_voltage_solution(status.lowest_pu, self._near))
            if len(failed := group[~converged]):
                parts = self._halves(steps, failed) or ([failed] if is_reused or converged.any() else [])
                waiting += [(part, modes, regroupings + 1, True) for part in parts]
            if len(moved := group[converged & ~good & ~unfit]) >= _MIN_BATCH_STEPS:
                wanted = reactive_limits.next_modes(modes, probes[moved, self._outputs], solver.tolerance_pu)
                choices, choice_of = distinct_rows(wanted)
                for k in np.flatnonzero(np.bincount(choice_of) >= _MIN_BATCH_STEPS):
                    if (choices[k] != modes).any():
                        waiting.append((moved[choice_of == k], choices[k], regroupings + 1, False))
            good &= ~unfit
            at = rows[group[good]]
            is_solved[group[good]] = True
            into.modes[at], into.hunting[at], into.solved_by[at] = modes, False, SolvedBy.BATCH
            into.positions[at], into.sides[at] = conditions
            for field in ("error_pu", "lowest_pu", "highest_pu", "outside_band"):
                getattr(into, field)[at] = getattr(status, field)[good]
        return is_solved, probes

    def _likeliest_modes(self, steps: IntArray, conditions: ControlState) -> LimitStatus:
        """The limits that are reached at a typical step. The first call also makes a batch's factors for them."""
        if not self._points and len(steps) >= self._min_batch:
            point = self._new_point(steps, None, conditions)
            if point and self._near:
                self._points[conditions.key + self._near.modes.tobytes()] = point
        return self._near.modes if self._near else self.solver.regulating

    def _judge(
        self,
        group: IntArray,
        modes: LimitStatus,
        probes: ComplexArray,
        good: BoolArray,
        advance: Advance | None,
        chunk: slice,
        status: "StepStatus",
    ) -> None:
        """Mark as `good` the steps of a chunk that have converged, with motors running and the right limits held."""
        solver, system = self.solver, self.solver.system
        stands = (status.error_pu < solver.tolerance_pu) & ~status.has_crossed
        if len(system.peak_slips):
            stands &= (np.abs(probes[group[chunk], self._slips]) < system.peak_slips).all(axis=1)
        if len(modes):
            wanted = system.reactive_limits.next_modes(modes, probes[group[chunk], self._outputs], solver.tolerance_pu)
            stands &= (wanted == modes).all(axis=1)
        good[chunk] = stands
        if advance:
            advance(int(stands.sum()))

    def alone(self, step: int, conditions: ControlState, hour: float | None) -> State | None:
        """One step, with controls acting unless `hour` is None."""
        settings = self._schedule.settings(np.array([step]))[0]
        positions, self.solver.first_sides = conditions
        for near in [replace(self._near, sides=conditions.sides), None] if self._near else [None]:
            try:
                state = solve_snapshot(self.solver, settings, positions, hour=hour, near=near, resolution=COARSE)
            except ConvergenceError:
                return None
            if self._start_from(state):
                break
        return state

    def _start_from(self, state: State) -> bool:
        """Take it as the next start, unless it has sagged."""
        if sound := not self._is_low_voltage_solution(state.leg_voltages()[0].min(initial=1), state):
            self._near = state
        return sound

    @property
    def _sagged_pu(self) -> float:
        return _SAGGED * (1.0 if self._lowest_unloaded_pu is None else self._lowest_unloaded_pu)

    def _is_low_voltage_solution(self, lowest_pu: Any, sample: State) -> Any:
        """So low a voltage may be one of several solutions. Only the one from the default start counts."""
        if self._lowest_unloaded_pu is None and np.any(lowest_pu < _SAGGED):
            # A wrong rating or an open phase makes a voltage low at any load.
            with contextlib.suppress(SingularError):
                x = self.solver.system.without_load(sample.equations, SuperLU())
                self._lowest_unloaded_pu = float(replace(sample, x=x).leg_voltages()[0].min(initial=1))
        return lowest_pu < self._sagged_pu

    def _new_point(
        self, steps: IntArray, modes: LimitStatus | None, conditions: ControlState
    ) -> "LinearisationPoint | None":
        if not self._can_batch:
            return None
        from pfcore.solver.timeseries.chord_batch import ChordBatch  # Its kernel takes the longest to load.

        solver = self.solver
        base = solver.solve_loosely(self._schedule.typical_settings(steps), modes, *conditions, self._near)
        if base is None or not self._start_from(base):
            return None
        if self._batch is None:
            self._batch = ChordBatch(base, self._schedule, (self._wanted, self._probed))
        try:
            point = self._batch.linearised(base, solver.tolerance_pu)
        except SingularError:
            self._can_batch = False
            return None
        if len(self._points) > min(_MAX_POINTS, _POINT_BYTES // point.size_bytes):
            del self._points[next(iter(self._points))]
        return point

    def _halves(self, steps: IntArray, group: IntArray) -> list[IntArray]:
        """The lighter and the heavier steps, which may do better about their own points; nothing if they are few."""
        if len(group) < 2 * self._min_batch or not self._can_batch:
            return []
        by_demand = group[np.argsort(self._schedule.demand(steps[group]))]
        return [np.sort(half) for half in np.array_split(by_demand, 2)]
