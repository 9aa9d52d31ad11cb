"""Where the Newton-Raphson iteration starts.

The network without load gives every node its voltage level and phase shift. That is near enough on a feeder. Across a
transmission network the angles spread over a radian or more, so they are added as a DC power flow gives them:

    Y dV = conj(P / V0),        angle = Im(dV / V0),        V = V0 exp(j angle).

V0 is the solution without load, and its factors serve again. Turning V0, rather than adding dV to it, keeps the
magnitudes. The linear flow has no losses, so generation in excess of the load is shared among the loads: it would
otherwise all flow to the slack. A flat start is never used, since it can lead to another solution.

A STATCOM that balances the phases starts from the unbalance that it will meet. From none at all, its first step would
be to cancel the whole of it, with a current that may be far beyond its rating.
"""

from dataclasses import replace

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.equations.system import Equations
from pfcore.model.primitives import Quantity, Unknown
from pfcore.phasors import TO_SEQUENCE
from pfcore.solver.linear.factorisations import SingularError
from pfcore.solver.newton import Bounds, Jacobian, newton_raphson
from pfcore.solver.system import System

_HIGHEST_START_PU = 20.0
# Of the load. A larger surplus is not losses, but an export.
_MAX_LOSSES = 0.1
_DEAD_PU = 1e-3
_ROUGH_PU = 1e-2


def starting_point(system: System, equations: Equations, jacobian: Jacobian, *, dc_angles: bool) -> ComplexArray:
    """Raises `SingularError`."""
    with np.errstate(all="ignore"):
        x = system.without_load(equations, jacobian)
    if not np.isfinite(x).all():
        raise SingularError
    if (v_pu := np.abs(x) * system.step_weight).max() > _HIGHEST_START_PU:
        # A current source with nothing but loads to flow through.
        x /= np.where(v_pu > _HIGHEST_START_PU, v_pu, 1.0)
    elif dc_angles:
        x = _with_dc_angles(system, equations, jacobian, x)
    if system.has_devices:
        system.start_devices(x, equations.settings)
        jacobian.is_ready = False
    if equations.devices.statcoms["balancing_pu"].any():
        x = _before_balancing(system, equations, jacobian, x)
    return x


def _before_balancing(system: System, equations: Equations, jacobian: Jacobian, x: ComplexArray) -> ComplexArray:
    """Roughly the solution with no STATCOM balancing, or `x` if there is none."""
    statcoms = equations.devices.statcoms.copy()
    statcoms["balancing_pu"] = 0
    idle = replace(equations, devices=equations.devices._replace(statcoms=statcoms))
    outcome = newton_raphson(idle, jacobian, x, _ROUGH_PU, Bounds(system.limit_slips, system.step_weight))
    jacobian.is_ready = False
    return x if outcome.failed else outcome.x


def _with_dc_angles(system: System, equations: Equations, jacobian: Jacobian, x: ComplexArray) -> ComplexArray:
    unknowns, machines = system.model.unknowns, equations.devices.machines
    is_node = unknowns.kind == Unknown.NODE
    with np.errstate(all="ignore"):
        drawn = replace(equations, settings=_lossless_powers(system, equations)).device_residual(x)
        f = np.where(is_node, drawn, 0)
        # The start's Jacobian writes a machine's power for a terminal voltage of 1 V.
        f[machines["emf"]] = drawn[machines["emf"]] / (x[machines["from_node"]] @ TO_SEQUENCE[1])
    change = -jacobian.solve(np.where(np.isfinite(f), f, 0))
    # One angle for all the conductors at a place, in which those near earth count for little.
    weight2 = system.step_weight**2 * is_node
    turn = np.bincount(unknowns.elimination_group, (change * x.conj()).imag * weight2)
    size = np.bincount(unknowns.elimination_group, (x.real**2 + x.imag**2) * weight2)
    angle = turn / np.maximum(size, _DEAD_PU**2)
    currents = machines["current"]
    x[currents] += change[currents]
    return x * np.exp(1j * angle)[unknowns.elimination_group]


def _lossless_powers(system: System, equations: Equations) -> FloatArray:
    """The inputs with only the real powers left, and the loads raised to take up the surplus of generation."""
    inputs, devices = system.model.settings, equations.devices
    p = np.where(inputs.quantity == Quantity.P, equations.settings, 0.0)
    legs = devices.legs["p_setting"]
    loads = legs[p[legs] > 0]
    if load_w := p[loads].sum():
        surplus_w = p[devices.machines["p_setting"]].sum() - p[legs].sum()
        p[loads] *= 1 + np.clip(surplus_w / load_w, 0, _MAX_LOSSES)
    return p
