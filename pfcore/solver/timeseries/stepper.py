"""Solves steps that have one set of elements in service, and start from the same conditions."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, IntArray, distinct_rows
from pfcore.errors import ConvergenceError
from pfcore.model.profile import CompiledProfile
from pfcore.solver.continuation import COARSE
from pfcore.solver.linear.factorisations import SingularError, SuperLU
from pfcore.solver.reactive_limits import LimitStatus
from pfcore.solver.snapshot import solve_snapshot
from pfcore.solver.steady import Solver, State
from pfcore.solver.timeseries.steps import ControlState, StepResults
from pfcore.solver.timeseries.threads import touching

if TYPE_CHECKING:
    from pfcore.solver.timeseries.chord_batch import ChordBatch, LinearisationPoint

Advance = Callable[[int], None]
"""Told how many more steps are done. That is negative when some are taken back."""

# Fewer steps than this are solved one by one, which costs less than preparing an anchor.
MIN_SWEPT = 4
_MIN_SPLIT = 32
_SAGGED = 0.7
_MAX_REGROUPINGS = 12
# Taps come back to the same positions day after day.
_MAX_ANCHORS, _ANCHOR_BYTES = 4096, 100_000_000


class Stepper:
    """Steps with the same limit modes are swept together; whatever a sweep cannot finish is solved alone."""

    def __init__(self, solver: Solver, schedule: CompiledProfile, wanted: IntArray, threads: int = 1) -> None:
        """`wanted` are the unknowns of any `StepResults` that it fills."""
        self.solver = solver
        self.probed = np.concatenate(
            [solver.system.regulation.output, solver.system.devices.motors["slip"], solver.control_set.unknowns]
        )
        self._schedule, self._wanted, self._threads = schedule, wanted, threads
        self._near: State | None = None
        self._lowest_unloaded_pu: float | None = None
        self._can_batch = solver.method == "auto"
        self._sweep: ChordBatch | None = None
        self._anchors: dict[bytes, LinearisationPoint] = {}
        """The one used last comes last."""

    def prepare(self, steps: IntArray, conditions: ControlState, empty: StepResults) -> None:
        """Make the first anchor, which one thread must do alone, before anything has been put in `empty`."""
        modes = self.solver.regulating
        with touching(empty.values, self._threads):
            if len(steps) >= MIN_SWEPT and (anchor := self._new_anchor(steps, modes, conditions)):
                self._anchors[conditions.key + modes.tobytes()] = anchor

    def solve(
        self,
        steps: IntArray,
        rows: IntArray,
        into: StepResults,
        conditions: ControlState,
        advance: Advance,
        modes: LimitStatus | None = None,
    ) -> None:
        """Put each step in its row of `into`. All start from the same conditions, and controls do not act."""
        is_swept, _ = self.sweep(steps, rows, into, conditions, advance, modes)
        for k in np.flatnonzero(~is_swept):
            into.keep(rows[k], self.alone(steps[k], conditions, None), conditions)
            advance(1)

    def sweep(
        self,
        steps: IntArray,
        rows: IntArray,
        into: StepResults,
        conditions: ControlState,
        advance: Advance,
        modes: LimitStatus | None = None,
    ) -> tuple[BoolArray, ComplexArray]:
        """Which steps sweeps could solve without a change of side, and their `probed`. `modes` is the first to try."""
        solver, regulation = self.solver, self.solver.system.regulation
        is_swept, probes = np.zeros(len(steps), bool), np.full((len(steps), len(self.probed)), complex(np.nan))
        waiting = [(np.arange(len(steps)), solver.regulating if modes is None else modes, 0, False)]
        while waiting:
            group, modes, regroupings, is_retry = waiting.pop()
            key = conditions.key + modes.tobytes()
            is_reused = key in self._anchors and not is_retry
            if regroupings > _MAX_REGROUPINGS or (len(group) < MIN_SWEPT and not is_reused):
                continue
            anchor = self._anchors.pop(key) if is_reused else self._new_anchor(steps[group], modes, conditions)
            if anchor is None or self._sweep is None or self._near is None:
                waiting += [(part, modes, regroupings + 1, True) for part in self._halves(steps, group)]
                continue
            self._anchors[key] = anchor
            outputs = [(rows[group], into.values), (group, probes)]
            findings = self._sweep.run(anchor, steps[group], outputs, self._threads, advance)
            converged = findings[:, 3] < solver.tolerance_pu
            slips = probes[group, len(modes) : len(modes) + len(solver.system.peak_slips)]
            good = converged & (np.abs(slips) < solver.system.peak_slips).all(axis=1)
            # A step that has left its side, or has sagged, would do so about any base.
            unfit = (findings[:, 3] == np.inf) | (
                converged & self._is_low_voltage_solution(np.sqrt(findings[:, 0]), self._near)
            )
            failed, good = group[~good & ~unfit], good & ~unfit
            if len(failed):
                parts = self._halves(steps, failed) or [failed] * (is_reused or len(failed) < len(group))
                waiting += [(part, modes, regroupings + 1, True) for part in parts]
            if len(modes):
                wanted = regulation.next_modes(modes, probes[group[good], : len(modes)], solver.tolerance_pu)
                moving = (wanted != modes).any(axis=1)
                choices, choice_of = distinct_rows(wanted[moving])
                moved = np.flatnonzero(good)[moving]
                waiting += [(group[moved[choice_of == k]], c, regroupings + 1, False) for k, c in enumerate(choices)]
                good[moved] = False
            advance(int(good.sum() - converged.sum()))
            group, findings = group[good], findings[good]
            at, is_swept[group] = rows[group], True
            into.modes[at], into.error_pu[at] = modes, findings[:, 3]
            into.positions[at], into.sides[at] = conditions
            into.extremes[at, :2], into.extremes[at, 2] = np.sqrt(findings[:, :2]), findings[:, 2]
        return is_swept, probes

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
        if sound := not self._is_low_voltage_solution(state.branch_voltages()[0].min(initial=1), state):
            self._near = state
        return sound

    def _is_low_voltage_solution(self, lowest_pu: Any, sample: State) -> Any:
        """So low a voltage may be one of several solutions. Only the one from the default start counts."""
        if self._lowest_unloaded_pu is None and np.any(lowest_pu < _SAGGED):
            # A wrong rating or an open phase makes a voltage low at any load.
            with contextlib.suppress(SingularError):
                x = self.solver.system.without_load(sample.equations, SuperLU())
                self._lowest_unloaded_pu = float(replace(sample, x=x).branch_voltages()[0].min(initial=1))
        return lowest_pu < _SAGGED * (1.0 if self._lowest_unloaded_pu is None else self._lowest_unloaded_pu)

    def _new_anchor(self, steps: IntArray, modes: LimitStatus, conditions: ControlState) -> "LinearisationPoint | None":
        if not self._can_batch:
            return None
        from pfcore.solver.timeseries.chord_batch import ChordBatch  # Its kernel takes the longest to load.

        solver = self.solver
        base = solver.roughly(self._schedule.typical_settings(steps), modes, *conditions, self._near)
        if base is None or not self._start_from(base):
            return None
        if self._sweep is None:
            self._sweep = ChordBatch(solver.system.pattern(base.equations), self._schedule, (self._wanted, self.probed))
        try:
            anchor = self._sweep.anchor(base, solver.tolerance_pu)
        except SingularError:
            self._can_batch = False
            return None
        if len(self._anchors) > min(_MAX_ANCHORS, _ANCHOR_BYTES // anchor.size_bytes):
            del self._anchors[next(iter(self._anchors))]
        return anchor

    def _halves(self, steps: IntArray, group: IntArray) -> list[IntArray]:
        """The lighter and the heavier steps, which may do better about their own bases; nothing if they are few."""
        if len(group) < _MIN_SPLIT or not self._can_batch:
            return []
        by_demand = group[np.argsort(self._schedule.demand(steps[group]))]
        return [np.sort(half) for half in np.array_split(by_demand, 2)]
