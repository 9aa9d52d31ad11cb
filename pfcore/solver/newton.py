"""Newton's method with step control, stopped on the change of the voltages."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pfcore.arrays import ComplexArray
from pfcore.equations.system import Equations
from pfcore.solver.linear.factorisations import FixedPatternLU, SingularError, SuperLU

_MAX_ITERATIONS = 60
_LONGEST_STEP_PU = 0.5
# A step under this is taken whole. A longer one must leave a shorter step behind it, or it is halved.
_SAFE_STEP_PU = 0.02
_MIN_DAMPING = 1 / 200
# Old factors are kept while each step is at most this share of the one before.
_KEPT_CONTRACTION = 0.2
_HIGHEST_FLOOR_PU = 1e-4
_STALLS_AT_FLOOR = 3


class Outcome(NamedTuple):
    x: ComplexArray
    changes_pu: list[float]
    """The largest voltage change of each iteration."""
    error_pu: float
    """Infinite if it failed; above the tolerance if round-off allows no better."""

    @property
    def failed(self) -> bool:
        return self.error_pu == math.inf


def iterate(
    equations: Equations,
    jacobian: FixedPatternLU | SuperLU,
    x: ComplexArray,
    tolerance_pu: float,
    confine: Callable[[ComplexArray], None],
) -> Outcome:
    """`confine` moves a trial point, in place, back to where the solution must lie."""
    changes: list[float] = []
    previous, stalls = math.inf, 0
    with np.errstate(all="ignore"):
        f = equations.residual(x)
        step = None
        for _ in range(_MAX_ITERATIONS):
            fresh = True
            if jacobian.may_be_kept and jacobian.is_ready and not stalls:
                step = jacobian.solve(f) if step is None else step
                change = equations.change_pu(step)
                fresh = not change < _KEPT_CONTRACTION * min(previous, 1.0)
            if fresh or step is None:
                try:
                    jacobian.factorise(equations, x)
                except SingularError:
                    break
                step = jacobian.solve(f)
                change = equations.change_pu(step)
            if not math.isfinite(change):
                break
            changes.append(change)
            # A sequence that shrinks by r each time has r / (1 - r) of its last step still to go.
            error = change * max(1.0, change / (previous - change)) if change < previous else change
            stalls += 0.5 * previous < change < _HIGHEST_FLOOR_PU and fresh
            if error < tolerance_pu or stalls > _STALLS_AT_FLOOR + (_MAX_ITERATIONS if _is_falling(changes) else 0):
                return Outcome(x - step, changes, error if error < tolerance_pu else max(changes[-_STALLS_AT_FLOOR:]))
            damping = min(1.0, _LONGEST_STEP_PU / change)
            while True:
                trial = x - step if damping == 1 else x - damping * step
                confine(trial)
                f = equations.residual(trial)
                after = jacobian.solve(f) if change > _SAFE_STEP_PU and fresh else None
                if (
                    after is None
                    or equations.change_pu(after) < (1 - damping / 4) * change
                    or damping * change < _SAFE_STEP_PU / 4
                ):
                    break
                damping /= 2
            if damping < _MIN_DAMPING:
                break
            x, step, previous = trial, after, change
    return Outcome(x, changes, math.inf)


def _is_falling(changes: list[float]) -> bool:
    """Near the point of collapse Newton's method converges slowly but steadily, which is not a floor."""
    recent = changes[-_STALLS_AT_FLOOR - 2 :]
    return all(later < 0.9 * earlier for earlier, later in itertools.pairwise(recent))
