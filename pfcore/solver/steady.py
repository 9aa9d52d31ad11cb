"""One steady state.

From the inside out: Newton-Raphson with the reactive limits; its starts and methods, tried in turn; the sides of
discontinuous loads; and the rounds of the taps and capacitors.
"""

import copy
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray
from pfcore.equations.system import Equations
from pfcore.solver.complementarity import ActiveSet, limit_table
from pfcore.solver.controls import ControlSet
from pfcore.solver.discontinuous_loads import DiscontinuousLoads, Regions
from pfcore.solver.linear.factorisations import FixedPatternLU, SingularError, SuperLU
from pfcore.solver.linear.sequences import SequenceLU
from pfcore.solver.newton import Bounds, Jacobian, Outcome, newton_raphson
from pfcore.solver.reactive_limits import LimitStatus
from pfcore.solver.start import starting_point
from pfcore.solver.system import System

Method = Literal["auto", "newton"]

_MAX_SIDE_ROUNDS = 50
_MAX_CONTROL_ROUNDS = 500
_ROUGH_PU = 1e-3
# Near zero volts each step doubles a constant-power leg's voltage, which ends at twice the last step.
_CRUSHED_ERRORS = 3.0


@dataclass(frozen=True, eq=False)
class State:
    """A solution, with all that it was solved for."""

    system: System
    equations: Equations
    x: ComplexArray
    modes: LimitStatus
    positions: FloatArray
    sides: Regions
    method: Method
    iterations: int
    """Of the last run of Newton-Raphson; from `solve_snapshot`, of all its runs, those that failed too."""
    error_pu: float
    hunting: tuple[int, ...] = ()
    """The controls, by their place in `positions`, that never came to rest."""

    def leg_voltages(self) -> tuple[FloatArray, BoolArray]:
        """For each leg that takes part: its voltage over its rating, and whether that is outside its band."""
        legs, laws = self.system.devices.legs, self.system.devices.laws
        u_pu = np.abs(self.x.take(legs["from_node"]) - self.x.take(legs["to_node"])) * np.sqrt(legs["per_v2"])
        if not laws["has_band"].any():
            return u_pu, np.zeros(len(legs), bool)
        has_band, v_min, v_max = (laws[field].take(legs["law_number"]) for field in ("has_band", "v_min", "v_max"))
        return u_pu, (has_band != 0) & ((u_pu <= v_min) | (u_pu > v_max))


@dataclass
class Tally:
    """Shared by a solver and its copies."""

    iterations: int = 0


class _Attempt(NamedTuple):
    method: Method
    x: ComplexArray | None = None
    """None starts from the network without load."""
    dc_angles: bool = False
    sequences: SequenceLU | None = None
    """Serves in place of the factors in phases."""


class Solver:
    """Solves one system for any settings. It keeps its factors between calls, so it serves one thread."""

    def __init__(
        self, system: System, control_set: ControlSet | None = None, method: Method = "auto", tolerance_pu: float = 1e-8
    ) -> None:
        self.system = system
        self.control_set = control_set or ControlSet(system, [])
        # Old factors cannot tell that a part has lost its only earth, and would leave it where it was.
        self.method: Method = "newton" if system.topology.earthed_only_by_loads else method
        self.tolerance_pu = tolerance_pu
        self.regulating: LimitStatus = np.zeros(len(system.model.voltage_controls.element_index), np.int8)
        self.jumps = DiscontinuousLoads(system)
        self.first_sides = self.jumps.inside
        """Where there is no nearby solution to take them from."""
        self.stays_near = False
        """Whether to give up when a start from a nearby solution fails, rather than try the other starts."""
        self.accepts_floor_pu = tolerance_pu
        """A round-off floor below this is not worth a second try by the reference method."""
        self.sequences: SequenceLU | None = None
        """Tried first until it fails. It pays only where nothing else will need the factors in phases."""
        self.tally = Tally()
        self.bounds = Bounds(system.limit_slips, system.step_weight)
        self._kept: FixedPatternLU | None = None
        self._limits = limit_table(system.reactive_limits)
        has_limit = np.isfinite(self._limits["lowest"]) | np.isfinite(self._limits["highest"])
        self.has_limits = bool((has_limit & self._limits["leads"]).any())

    def kept(self, equations: Equations) -> FixedPatternLU:
        if self._kept is None:
            self._kept = FixedPatternLU(self.system.pattern(equations))
        return self._kept

    def with_modes(
        self,
        settings: FloatArray,
        modes: LimitStatus,
        positions: FloatArray,
        near: State | None = None,
        *,
        limits_act: bool = False,
    ) -> State | None:
        """The solution with controls as given, or None. It starts from `near`, if there is one.

        `modes` are the limits that are held: throughout, or with `limits_act` only at first.
        """
        linear = self.control_set.linear(positions)
        sides, start, status = near.sides if near else self.first_sides, near, modes
        for _ in range(_MAX_SIDE_ROUNDS if self.jumps else 0):
            held = self.jumps.held(self.system.equations(settings, status, linear), sides)
            if (start := self._solved(held, status, positions, start, limits_act)) is None:
                break
            if np.array_equal(start.sides, sides):
                return replace(start, equations=self.system.equations(settings, start.modes, linear))
            sides, status = start.sides, start.modes
        return self._solved(self.system.equations(settings, modes, linear), modes, positions, near, limits_act)

    def solve_loosely(
        self,
        settings: FloatArray,
        modes: LimitStatus | None,
        positions: FloatArray,
        sides: Regions,
        near: State | None,
    ) -> State | None:
        """A point near the solution with each discontinuous load held on its side, and those equations.

        Without `modes` the limits act.
        """
        first = modes if modes is not None else near.modes if near else self.regulating
        equations = self.jumps.held(self.system.equations(settings, first, self.control_set.linear(positions)), sides)
        self.kept(equations)  # Made before the copy, so that the two share it.
        rough = copy.copy(self)
        rough.tolerance_pu = rough.accepts_floor_pu = max(_ROUGH_PU, self.tolerance_pu)
        return rough._solved(equations, first, positions, near, limits_act=modes is None)

    def within_limits(self, settings: FloatArray, positions: FloatArray, near: State | None = None) -> State | None:
        """The solution with each regulator inside its range or at a limit, or None."""
        first = near.modes if near else self.regulating
        state = self.with_modes(settings, first, positions, near, limits_act=True)
        if state or not self.has_limits or (near and self.stays_near):
            return state
        # The linearised limits can mislead far from the solution. A solution with them fixed is a nearer start.
        reactive_limits, follower = self.system.reactive_limits, copy.copy(self)
        follower.stays_near = True
        for modes in (self.regulating, reactive_limits.at_limit(1), reactive_limits.at_limit(-1)):
            fixed = self.with_modes(settings, modes, positions)
            if fixed and (state := follower.with_modes(settings, modes, positions, fixed, limits_act=True)):
                return state
        return None

    def with_controls(self, state: State, hour: float) -> State | None:
        """Move taps and capacitors until none wants to move. If they come round again, they are hunting."""
        history = [state.positions]
        while self.control_set.can_act:
            positions = self.control_set.next_positions(state.x, state.positions, hour)
            if np.array_equal(positions, state.positions):
                break
            repeats = [k for k, earlier in enumerate(history) if np.array_equal(earlier, positions)]
            if repeats or len(history) > _MAX_CONTROL_ROUNDS:
                cycle = np.array(history[repeats[0] if repeats else -10 :])
                return replace(state, hunting=tuple(np.flatnonzero(np.ptp(cycle, axis=0)).tolist()))
            history.append(positions)
            if (moved := self.within_limits(state.equations.settings, positions, state)) is None:
                return None
            state = moved
        return state

    def _attempts(self, equations: Equations, near: State | None) -> list[_Attempt]:
        if near and self.stays_near:
            return [_Attempt(near.method, near.x)]
        attempts = [_Attempt(self.method, near.x)] if near else []
        # Machines are the mark of a transmission network.
        dc_angles = len(self.system.devices.machines) > 0
        if self.method == "auto":
            attempts.append(_Attempt("auto", dc_angles=dc_angles))
            if self.sequences and self.sequences.suits(equations):
                attempts.insert(0, attempts[0]._replace(sequences=self.sequences))
        if dc_angles:
            attempts.append(_Attempt("newton", dc_angles=True))
        return [*attempts, _Attempt("newton")]

    def _solved(
        self, equations: Equations, modes: LimitStatus, positions: FloatArray, near: State | None, limits_act: bool
    ) -> State | None:
        for attempt in self._attempts(equations, near):
            limits = None
            if limits_act and self.has_limits:
                limits = ActiveSet(self._limits, equations, modes, self.tolerance_pu)
            own = limits.equations if limits else equations
            x, changes_pu, error_pu = outcome = self._run(own, attempt, limits)
            self.tally.iterations += len(changes_pu)
            # A floor may be our own factors' fault, so the reference has the last word.
            if not outcome.failed and (attempt.method == "newton" or error_pu < self.accepts_floor_pu):
                sides = self.jumps.sides_at(x) if self.jumps else self.jumps.inside
                status = limits.status if limits else modes
                return State(self.system, own, x, status, positions, sides, attempt.method, len(changes_pu), error_pu)
            self.sequences = None
        return None

    def _run(self, equations: Equations, attempt: _Attempt, limits: ActiveSet | None) -> Outcome:
        size, x = equations.linear.size, attempt.x
        jacobian: Jacobian = attempt.sequences or (self.kept(equations) if attempt.method == "auto" else SuperLU())
        if x is None:
            try:
                x = starting_point(self.system, equations, jacobian, dc_angles=attempt.dc_angles)
            except SingularError:
                return Outcome(np.zeros(size, complex), [], np.inf)
        if attempt.method == "newton":
            x = np.concatenate([x, equations.device_currents(x[None])[0, : len(equations.devices.legs)]])
            equations = equations.stacked()
        outcome = newton_raphson(equations, jacobian, x, self.tolerance_pu, self.bounds, limits)
        if not outcome.failed and self._converged_to_zero_voltage(equations, outcome):
            outcome = outcome._replace(error_pu=np.inf)
        if outcome.failed:
            jacobian.is_ready = False
        return outcome._replace(x=outcome.x[:size])

    def _converged_to_zero_voltage(self, equations: Equations, outcome: Outcome) -> bool:
        """Whether a vast constant power has pulled a voltage so near zero that steps are small, though wrong."""
        legs, x = equations.devices.legs, outcome.x
        start = legs["from_node"].astype(np.int64)
        near_zero = np.abs(x.take(start) - x.take(legs["to_node"])) * equations.weight.take(start)
        legs = legs[near_zero < _CRUSHED_ERRORS * outcome.error_pu]
        if not len(legs):
            return False
        laws = self.system.model.laws
        singular = np.array([law.has_constant_power and not law.is_impedance_near_zero for law in laws])
        draws = (equations.settings[legs["p_setting"]] != 0) | (equations.settings[legs["q_setting"]] != 0)
        return bool((singular[legs["law_number"]] & draws).any())
