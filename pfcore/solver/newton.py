"""The Newton-Raphson method for the power flow, F(x) = 0.

x holds complex unknowns: node voltages, and the devices' own. F = Y x + N(x) has an equation for each: Kirchhoff's
current law at a node, and the devices' laws (see `pfcore.equations`). N holds conjugates and magnitudes, so it has no
complex derivative, and J = dF/dx is taken by real and imaginary parts, as a matrix of real 2 x 2 blocks.

To first order F(x - step) = F(x) - J step. Setting that to zero gives the iteration

    step = inverse(J) F(x),        x' = x - damping * step.

Reactive limits. The linear equation for the step is solved together with the limits' conditions, as
`pfcore.solver.complementarity` explains.

Kept factors (the chord method). An old J gives a step that is nearly as good. It serves for as long as each step is
a small share of the one before. The factors of the sequence networks are never quite J's, and are given up if even
fresh ones do not halve a small step.

Damping. No voltage moves by more than half a per unit. A long step must pass Deuflhard's natural monotonicity test,

    |inverse(J) F(x')| < (1 - damping / 4) |step|,

or it is halved. Unlike a test of |F|, this does not depend on how the equations are scaled.

Stopping. |step| is the largest change of a voltage, in per unit. If steps shrink by r each time, r / (1 - r) of the
last is still to go. It stops when that, and the step itself, are below the tolerance.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.equations.system import Equations
from pfcore.solver.complementarity import ActiveSet
from pfcore.solver.linear.factorisations import FixedPatternLU, SingularError, SuperLU
from pfcore.solver.linear.sequences import SequenceLU

Jacobian = FixedPatternLU | SequenceLU | SuperLU

_MAX_ITERATIONS = 60
_LONGEST_STEP_PU = 0.5
# A step under this is taken whole.
_SAFE_STEP_PU = 0.02
_MIN_DAMPING = 1 / 200
# Old factors are kept while each step is at most this share of the one before.
_KEPT_CONTRACTION = 0.2
_MAX_ROUND_OFF_PU = 1e-4
_MAX_STALLS = 3
# Far from the solution the linearised limits may have no solution, and the iteration goes on regardless.
_MAX_UNSETTLED = 4


class Outcome(NamedTuple):
    x: ComplexArray
    changes_pu: list[float]
    """The largest voltage change of each iteration."""
    error_pu: float
    """Infinite if it failed; above the tolerance if round-off allows no better."""

    @property
    def failed(self) -> bool:
        return self.error_pu == math.inf


class Bounds(NamedTuple):
    """What keeps an iteration near the solution that is wanted."""

    confine: Callable[[ComplexArray], None]
    """Moves a trial point, in place, back to where the solution must lie."""
    step_weight: FloatArray
    """What a change of 1 in each of the first unknowns counts for in the length of a step."""


def newton_raphson(
    equations: Equations,
    jacobian: Jacobian,
    x: ComplexArray,
    tolerance_pu: float,
    bounds: Bounds,
    limits: ActiveSet | None = None,
) -> Outcome:
    """With `limits`, regulators reach and leave their limits, which changes `equations` in place."""
    changes: list[float] = []
    previous, stalls, unsettled = math.inf, 0, 0
    with np.errstate(all="ignore"):
        f, step = equations.residual(x), None
        for _ in range(_MAX_ITERATIONS):
            is_fresh, is_settled, change = True, True, math.inf
            if jacobian.may_be_kept and jacobian.is_ready and not stalls:
                step = jacobian.solve(f) if step is None else step
                change = equations.change_pu(step)
                is_fresh = not change < _KEPT_CONTRACTION * min(previous, 1.0)
            try:
                if is_fresh or step is None:
                    jacobian.factorise(equations, x)
                    step = jacobian.solve(f)
                if limits and limits.exchange(x, step):
                    step, is_settled = _step_within_limits(equations, jacobian, x, limits, is_fresh)
                    is_fresh, previous = True, math.inf
            except SingularError:
                break
            change = equations.change_pu(step) if is_fresh else change
            changes.append(change)
            if not is_settled:
                unsettled += 1
            if not math.isfinite(change) or unsettled > _MAX_UNSETTLED:
                break

            error = change * max(1.0, change / (previous - change)) if change < previous else change
            # With a fresh Jacobian a small step should at least halve. If it does not, round-off is the limit.
            if is_fresh and 0.5 * previous < change < _MAX_ROUND_OFF_PU:
                stalls += 1
            if is_settled and error < tolerance_pu:
                return Outcome(x - step, changes, error)
            if is_fresh and not jacobian.is_exact and 0.5 * previous < change < _SAFE_STEP_PU:
                break
            if is_settled and stalls > _MAX_STALLS and not _is_still_converging(changes):
                return Outcome(x - step, changes, max(changes[-_MAX_STALLS:]))
            if (moved := _damped(equations, jacobian, x, step, change, bounds, is_fresh)) is None:
                break
            x, f, step = moved
            previous = change
    return Outcome(x, changes, math.inf)


def _step_within_limits(
    equations: Equations, jacobian: Jacobian, x: ComplexArray, limits: ActiveSet, is_fresh: bool
) -> tuple[ComplexArray, bool]:
    """Go on pivoting after a first exchange. Gives the step, and whether every regulator then meets its condition."""
    y_x = equations.linear.times(x)
    while True:
        jacobian.factorise(equations, x, changed=limits.exchanged if is_fresh else None)
        step, is_fresh = jacobian.solve(y_x + equations.device_residual(x)), True
        if limits.is_stuck:
            limits.begin_again()
            return step, False
        if not limits.exchange(x, step):
            return step, True


def _damped(
    equations: Equations,
    jacobian: Jacobian,
    x: ComplexArray,
    step: ComplexArray,
    change: float,
    bounds: Bounds,
    is_fresh: bool,
) -> tuple[ComplexArray, ComplexArray, ComplexArray | None] | None:
    """The next x, F there, and the step from there if the test has found it. None if no damping is enough."""
    damping = 1.0
    if change > _LONGEST_STEP_PU:
        length = (np.abs(step[: len(bounds.step_weight)]) * bounds.step_weight).max()
        damping = min(1.0, _LONGEST_STEP_PU / length)
    while damping >= _MIN_DAMPING:
        trial = x - step if damping == 1 else x - damping * step
        bounds.confine(trial)
        f = equations.residual(trial)
        if change <= _SAFE_STEP_PU or not is_fresh:
            return trial, f, None
        after = jacobian.solve(f)
        if equations.change_pu(after) < (1 - damping / 4) * change or damping * change < _SAFE_STEP_PU / 4:
            return trial, f, after
        damping /= 2
    return None


def _is_still_converging(changes: list[float]) -> bool:
    """Near the point of collapse the method converges slowly but steadily, which is not round-off."""
    recent = changes[-_MAX_STALLS - 2 :]
    return all(later < 0.9 * earlier for earlier, later in itertools.pairwise(recent))
