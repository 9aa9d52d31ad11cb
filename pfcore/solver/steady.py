"""One steady state: Newton's method inside the loop over reactive limits, inside the loop over controls."""

import copy
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray
from pfcore.equations.system import Equations
from pfcore.errors import ConvergenceError, listed
from pfcore.solver.controls import ControlSet
from pfcore.solver.discontinuous_loads import DiscontinuousLoads, Regions
from pfcore.solver.linear.factorisations import FixedPatternLU, SingularError, SuperLU
from pfcore.solver.newton import Outcome, iterate
from pfcore.solver.reactive_limits import LimitStatus
from pfcore.solver.system import System

Method = Literal["auto", "newton"]

_MAX_SIDE_ROUNDS = 50
_MAX_LIMIT_ROUNDS = 100
_MAX_CONTROL_ROUNDS = 500
_HIGHEST_START_PU = 20.0
_ROUGH_PU = 1e-3
# Near zero volts each step doubles a constant-power branch's voltage, which ends at twice the last step.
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
    error_pu: float
    hunting: tuple[int, ...] = ()
    """The controls, by their place in `positions`, that never came to rest."""

    def branch_voltages(self) -> tuple[FloatArray, BoolArray]:
        """For each branch that takes part: its voltage over its rating, and whether that is outside its band."""
        branches, laws = self.system.devices.branches, self.system.devices.laws
        u_pu = np.abs(self.x[branches["from_node"]] - self.x[branches["to_node"]]) * np.sqrt(branches["per_v2"])
        has_band, v_min, v_max = (laws[field][branches["law_number"]] for field in ("has_band", "v_min", "v_max"))
        return u_pu, (has_band != 0) & ((u_pu <= v_min) | (u_pu > v_max))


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
        self.regulating: LimitStatus = np.zeros(len(system.model.regulators.element_index), np.int8)
        self.jumps = DiscontinuousLoads(system)
        self.first_sides = self.jumps.inside
        """Where there is no nearby solution to take them from."""
        self.stays_near = False
        """Whether to give up when a start from a nearby solution fails, rather than try the other starts."""
        self.accepts_floor_pu = tolerance_pu
        """A round-off floor below this is not worth a second try by the reference method."""
        self._kept: FixedPatternLU | None = None

    def kept(self, equations: Equations) -> FixedPatternLU:
        if self._kept is None:
            self._kept = FixedPatternLU(self.system.pattern(equations))
        return self._kept

    def with_modes(
        self, settings: FloatArray, modes: LimitStatus, positions: FloatArray, near: State | None = None
    ) -> State | None:
        """The solution with limits and controls as given, or None. It starts from `near`, or else without load."""
        equations = self.system.equations(settings, modes, self.control_set.linear(positions))
        sides, start, iterations = near.sides if near else self.first_sides, near, 0
        for _ in range(_MAX_SIDE_ROUNDS if self.jumps else 0):
            if (start := self._solved(self.jumps.held(equations, sides), modes, positions, start)) is None:
                break
            iterations += start.iterations
            if np.array_equal(start.sides, sides):
                return replace(start, equations=equations, iterations=iterations)
            sides = start.sides
        return self._solved(equations, modes, positions, near)

    def roughly(
        self, settings: FloatArray, modes: LimitStatus, positions: FloatArray, sides: Regions, near: State | None
    ) -> State | None:
        """A point near the solution with each jumping branch held on its side, and those equations."""
        equations = self.jumps.held(self.system.equations(settings, modes, self.control_set.linear(positions)), sides)
        self.kept(equations)  # Made before the copy, so that the two share it.
        rough = copy.copy(self)
        rough.tolerance_pu = rough.accepts_floor_pu = max(_ROUGH_PU, self.tolerance_pu)
        return rough._solved(equations, modes, positions, near)

    def _solved(
        self, equations: Equations, modes: LimitStatus, positions: FloatArray, near: State | None
    ) -> State | None:
        iterations = 0
        attempts: list[tuple[Method, ComplexArray | None]] = [(self.method, near.x)] if near else []
        attempts += [(self.method, None)] + [("newton", None)] * (self.method == "auto")
        if near and self.stays_near:
            attempts = [(near.method, near.x)]
        for method, start in attempts:
            x, changes_pu, error_pu = outcome = self._attempt(equations, method, start)
            iterations += len(changes_pu)
            # A floor may be our own factors' fault, so the reference has the last word.
            if not outcome.failed and (method == "newton" or error_pu < self.accepts_floor_pu):
                sides = self.jumps.sides_at(x) if self.jumps else self.jumps.inside
                return State(self.system, equations, x, modes, positions, sides, method, iterations, error_pu)
        return None

    def within_limits(self, settings: FloatArray, positions: FloatArray, near: State | None = None) -> State | None:
        """The solution with each regulator inside its range or at a limit, or None."""
        regulation = self.system.regulation
        first = near.modes if near else self.regulating
        # A set point may be out of reach although there is a solution at a limit.
        for modes in {
            m.tobytes(): m for m in (first, self.regulating, regulation.at_limit(1), regulation.at_limit(-1))
        }.values():
            if state := self._settle_limits(settings, modes, positions, near):
                return state
        return None

    def with_controls(self, state: State, hour: float) -> State | None:
        """Move taps and capacitors until none wants to move. If they come round again, they are hunting."""
        history, iterations = [state.positions], state.iterations
        while self.control_set.can_act:
            positions = self.control_set.next_positions(state.x, state.positions, hour)
            if np.array_equal(positions, state.positions):
                break
            repeats = [k for k, earlier in enumerate(history) if np.array_equal(earlier, positions)]
            if repeats or len(history) > _MAX_CONTROL_ROUNDS:
                cycle = np.array(history[repeats[0] if repeats else -10 :])
                return replace(
                    state, iterations=iterations, hunting=tuple(np.flatnonzero(np.ptp(cycle, axis=0)).tolist())
                )
            history.append(positions)
            if (moved := self.within_limits(state.equations.settings, positions, state)) is None:
                return None
            state, iterations = moved, iterations + moved.iterations
        return replace(state, iterations=iterations)

    def _settle_limits(
        self, settings: FloatArray, modes: LimitStatus, positions: FloatArray, near: State | None
    ) -> State | None:
        regulation, seen, iterations = self.system.regulation, set(), 0
        for _ in range(_MAX_LIMIT_ROUNDS):
            near = self.with_modes(settings, modes, positions, near)
            if near is None:
                return None
            iterations += near.iterations
            wanted = regulation.next_modes(modes, near.x[regulation.output], self.tolerance_pu)
            changing = wanted != modes
            if not changing.any():
                return replace(near, iterations=iterations)
            seen.add(modes.tobytes())
            if wanted.tobytes() in seen:
                # Changing all at once has come round again: try one group at a time.
                singles = [
                    np.where(regulation.leader == k, wanted, modes) for k in np.unique(regulation.leader[changing])
                ]
                untried = [single for single in singles if single.tobytes() not in seen]
                if not untried:
                    break
                wanted = untried[0]
            modes = wanted
        model = self.system.model
        names = listed(
            model.elements[element_index]._reference for element_index in model.regulators.element_index[changing]
        )
        raise ConvergenceError(
            f"no solution: {names} keep reaching and leaving a reactive limit, as happens past voltage collapse",
            model.bus_name(model.regulators.output[changing][0]),
        )

    def _attempt(self, equations: Equations, method: Method, x: ComplexArray | None) -> Outcome:
        system, size = self.system, equations.linear.size
        jacobian = self.kept(equations) if method == "auto" else SuperLU()
        if x is None:
            try:
                x = system.without_load(equations, jacobian)
            except SingularError:
                return Outcome(np.zeros(size, complex), [], np.inf)
            if (v_pu := np.abs(x) * equations.weight).max() > _HIGHEST_START_PU:
                # A current source with nothing but loads to flow through.
                x /= np.where(v_pu > _HIGHEST_START_PU, v_pu, 1.0)
            if system.has_devices:
                system.start_devices(x, equations.settings)
                jacobian.is_ready = False
        if method == "newton":
            x = np.concatenate([x, equations.device_currents(x[None])[0, : len(equations.devices.branches)]])
            equations = equations.stacked()
        outcome = iterate(equations, jacobian, x, self.tolerance_pu, system.limit_slips)
        if not outcome.failed and self._converged_to_zero_voltage(equations, outcome):
            outcome = outcome._replace(error_pu=np.inf)
        if outcome.failed:
            jacobian.is_ready = False
        return outcome._replace(x=outcome.x[:size])

    def _converged_to_zero_voltage(self, equations: Equations, outcome: Outcome) -> bool:
        """Whether a vast constant power has pulled a voltage so near zero that steps are small, though wrong."""
        branches, x = equations.devices.branches, outcome.x
        near_zero = np.abs(x[branches["from_node"]] - x[branches["to_node"]]) * equations.weight[branches["from_node"]]
        branches = branches[near_zero < _CRUSHED_ERRORS * outcome.error_pu]
        if not len(branches):
            return False
        laws = self.system.model.laws
        singular = np.array([law.has_constant_power and not law.is_impedance_near_zero for law in laws])
        draws = (equations.settings[branches["p_setting"]] != 0) | (equations.settings[branches["q_setting"]] != 0)
        return bool((singular[branches["law_number"]] & draws).any())
