"""Continuation, for when Newton-Raphson fails from its start: raise the load to the solution, or say why not."""

import copy
import math
from dataclasses import replace

import numpy as np

from pfcore.arrays import BoolArray, FloatArray
from pfcore.errors import ConvergenceError
from pfcore.model.primitives import Below, Quantity, Unknown
from pfcore.solver.linear.factorisations import SingularError, SuperLU
from pfcore.solver.newton import newton_raphson
from pfcore.solver.steady import Solver, State

_FIRST_FRACTIONS = (0.5, 0.1, 1e-2, 1e-4, 1e-7)
_NEAR_STALL = 0.6
_SUSPECT_FRACTION = 0.05
# Per unit of voltage for each unit of relative rise in load. At a working load the slope is the voltage drop.
_STEEP_PU = 0.5
_NUDGE, _SOON = 1e-6, 0.01
_ANY_VOLTAGE_PU = 1e9
_ROUGH_PU = 1e-5
_MAX_CHORD_STEPS, _CHORD_DAMPING = 500, 0.8
FINE, COARSE = 1.002, 1.1
"""The ratio to which the largest fraction that has a solution is found."""


def by_continuation(solver: Solver, settings: FloatArray, positions: FloatArray, resolution: float) -> State:
    model, solver = solver.system.model, copy.copy(solver)
    solver.stays_near = True
    power = model.settings.quantity <= Quantity.Q
    consumes = model.labels.is_demand[model.settings.element_index]

    def at(fraction: float, scaled: BoolArray, near: State | None) -> State | None:
        return solver.within_limits(np.where(scaled, fraction * settings, settings), positions, near)

    choices = [(power & consumes, "load")]
    if settings[power & ~consumes].any():
        choices.append((power, "load and generation"))
    stops = []
    for scaled, what in choices:
        good = next(((fraction, state) for fraction in _FIRST_FRACTIONS if (state := at(fraction, scaled, None))), None)
        if good is None:
            continue
        (low, state), high, before = good, 1.0, None
        while high > low * resolution:
            middle = math.sqrt(low * high)
            if solved := at(middle, scaled, state):
                low, before, state = middle, state, solved
            else:
                high = middle
        if high == 1 and (solved := at(1.0, scaled, state)):
            return solved
        if solved := _below_the_bands(solver, settings, state):
            return solved
        has_collapsed = _is_at_collapse(state, scaled)
        stops.append(_no_solution(state, before or at(0.9 * low, scaled, state) or state, low, what, has_collapsed))
        if has_collapsed:
            break
    if stops:
        raise stops[-1]
    raise ConvergenceError(
        "no solution, even with almost no load. Look for a short circuit, a resonance, "
        "or a voltage set point that cannot be reached"
    )


def _below_the_bands(solver: Solver, settings: FloatArray, lighter: State) -> State | None:
    """Loads with a voltage band turn into impedances, so they have a solution on the far side of a collapse."""
    equations = replace(lighter.equations, settings=settings)
    laws = equations.devices.laws.copy()
    if not (banded := (laws["v_min"] > 0) | (laws["v_low"] > 0)).any():
        return None
    # Each becomes the impedance that it is at its lower edge, or else its rated impedance.
    at_edge = banded & (laws["v_low"] == 0) & (laws["below"] == Below.IMPEDANCE)
    for field in ("p_at_min", "q_at_min"):
        laws[field][at_edge] *= (_ANY_VOLTAGE_PU / laws["v_min"][at_edge]) ** 2
    laws["v_min"][at_edge] = laws["v_low"][banded & ~at_edge] = _ANY_VOLTAGE_PU
    impedances, jacobian = replace(equations, devices=equations.devices._replace(laws=laws)), SuperLU()
    start = newton_raphson(impedances, jacobian, lighter.x, _ROUGH_PU, solver.bounds)
    if start.failed:
        return None
    # Steps with the impedances' Jacobian cross the bands' kinks, at which Newton's own would go to and fro.
    x = start.x
    with np.errstate(all="ignore"):
        for _ in range(_MAX_CHORD_STEPS):
            step = jacobian.solve(equations.residual(x))
            x = x - _CHORD_DAMPING * step
            if not equations.change_pu(step) > _ROUGH_PU:
                break
    return solver.within_limits(settings, lighter.positions, replace(lighter, x=x, method="newton"))


def _is_at_collapse(state: State, scaled: BoolArray) -> bool:
    """Whether the solution ends here: at a saddle-node bifurcation, or at one that a reactive limit brings about.

    With p the scaled inputs, J dx = -dF/dp dp gives the tangent of the curve of voltage against load. It is vertical
    at the nose. At a limit-induced bifurcation it need not be, but a regulator is then about to reach its limit.
    """
    equations, jacobian, reactive_limits = state.equations, SuperLU(), state.system.reactive_limits
    try:
        jacobian.factorise(equations, state.x)
    except SingularError:
        return True
    raised = replace(equations, settings=np.where(scaled, 1 + _NUDGE, 1.0) * equations.settings)
    tangent = jacobian.solve(equations.device_residual(state.x) - raised.device_residual(state.x)) / _NUDGE
    if (np.abs(tangent) * state.system.step_weight).max() > _STEEP_PU:
        return True
    soon = (state.x + _SOON * tangent)[reactive_limits.output]
    return bool((reactive_limits.next_modes(state.modes, soon, 0.0) != state.modes).any())


def _no_solution(state: State, before: State, fraction: float, what: str, has_collapsed: bool) -> ConvergenceError:
    system, model = state.system, state.system.model
    slips = np.abs(state.x[system.devices.motors["slip"]]) / system.peak_slips
    is_phase = (model.unknowns.kind == Unknown.NODE) & (model.unknowns.number >= 1) & (model.unknowns.number <= 3)
    # The weakest bus is the one whose voltage moves most for the last rise in load.
    node = int((np.abs(state.x - before.x) * state.equations.weight * is_phase).argmax()) or lowest_node(state)
    if len(slips) and slips.max() > _NEAR_STALL:
        element_index = model.motors.element_index[system.topology.connected.motors][slips.argmax()]
        node = int(system.devices.motors["nodes"][slips.argmax(), 0])
        opening = f"no solution: {model.place(element_index)} stalls"
    elif has_collapsed:
        opening = "no solution: the voltage collapses"
    else:
        opening = "no solution was found, although the voltages show no sign of collapse"
    bus = model.bus_name(node)
    message = (
        f"{opening}. A solution exists up to about {100 * fraction:.3g} % of the {what}, where the weakest "
        f'bus, "{bus}", is at {abs(state.x[node]) * state.equations.weight[node]:.2f} pu.'
    )
    if fraction < _SUSPECT_FRACTION:
        message += " Are powers in kW where MW are meant?"
    return ConvergenceError(message, bus, fraction)


def lowest_node(state: State) -> int:
    number = state.system.model.unknowns.number
    nodes = np.flatnonzero(state.system.live & (number >= 1) & (number <= 3))
    return int(nodes[(np.abs(state.x[nodes]) * state.equations.weight[nodes]).argmin()]) if len(nodes) else 0
