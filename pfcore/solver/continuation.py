"""When Newton's method fails from its start: reach the solution by raising the load, or say why there is none."""

import copy
import math
from dataclasses import replace

import numpy as np

from pfcore.arrays import BoolArray, FloatArray
from pfcore.errors import ConvergenceError
from pfcore.model.primitives import Below, Quantity, Unknown
from pfcore.solver.linear.factorisations import SuperLU
from pfcore.solver.newton import iterate
from pfcore.solver.steady import Solver, State

_FIRST_FRACTIONS = (0.5, 0.1, 1e-2, 1e-4, 1e-7)
_NEAR_STALL = 0.6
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
        try:
            return solver.within_limits(np.where(scaled, fraction * settings, settings), positions, near)
        except ConvergenceError:
            return None

    choices = [(power & consumes, "load"), (power, "load and generation")]
    for scaled, what in choices[: 1 + bool(settings[power & ~consumes].any())]:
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
        raise _collapse(state, before or at(0.9 * low, scaled, state) or state, low, what)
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
    start = iterate(impedances, jacobian, lighter.x, _ROUGH_PU, solver.system.limit_slips)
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
    try:
        return solver.within_limits(settings, lighter.positions, replace(lighter, x=x, method="newton"))
    except ConvergenceError:
        return None


def _collapse(state: State, before: State, fraction: float, what: str) -> ConvergenceError:
    system, model = state.system, state.system.model
    slips = np.abs(state.x[system.devices.motors["slip"]]) / system.peak_slips
    is_phase = (model.unknowns.kind == Unknown.NODE) & (model.unknowns.number >= 1) & (model.unknowns.number <= 3)
    # The weakest bus is the one whose voltage moves most for the last rise in load.
    node = int((np.abs(state.x - before.x) * state.equations.weight * is_phase).argmax()) or _lowest_node(state)
    cause = "the voltage collapses"
    if len(slips) and slips.max() > _NEAR_STALL:
        element_index = model.motors.element_index[system.topology.connected.motors][slips.argmax()]
        cause, node = f"{model.place(element_index)} stalls", int(system.devices.motors["nodes"][slips.argmax(), 0])
    bus = model.bus_name(node)
    message = (
        f"no solution: {cause}. A solution exists up to about {100 * fraction:.3g} % of the {what}, where the weakest "
        f'bus, "{bus}", is at {abs(state.x[node]) * state.equations.weight[node]:.2f} pu.'
    )
    return ConvergenceError(message + " Are powers in kW where MW are meant?" * (fraction < 0.05), bus, fraction)


def _lowest_node(state: State) -> int:
    number = state.system.model.unknowns.number
    nodes = np.flatnonzero(state.system.live & (number >= 1) & (number <= 3))
    return int(nodes[(np.abs(state.x[nodes]) * state.equations.weight[nodes]).argmin()]) if len(nodes) else 0
