"""Linear programs with bounds on the magnitudes of phasors, by HiGHS.

A bound |z| <= r holds if Re(z conj(d)) <= r for every direction d. So solve, add that tangent at d = z / |z| for
each bound that is broken, and repeat. A fixed polygon would oversize the answer: by 8 % with 16 sides.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray

_MAX_PROGRAMS = 60
_MAX_NEW_TANGENTS = 300


@dataclass
class ConeProgram:
    """Minimise cost @ x for real x within its bounds, subject to |centre + a @ x| <= radius + b @ x and to `rows`."""

    cost: FloatArray
    lowest: FloatArray
    highest: FloatArray
    centre: ComplexArray
    a: Any
    """A sparse matrix, as is `b`."""
    radius: FloatArray
    b: Any
    tolerance: FloatArray
    """By how much each bound may be broken."""
    whole: BoolArray | None = None
    """Which of x are whole numbers."""
    rows: list[tuple[Any, FloatArray]] = field(default_factory=list)
    """Each is a sparse matrix, and the most that its product with x may be."""

    def add_tangents(self, which: IntArray, directions: ComplexArray) -> None:
        turned = sparse.diags_array(directions.conj()) @ self.a[which]
        most = self.radius[which] - (directions.conj() * self.centre[which]).real
        self.rows.append((turned.real - self.b[which], most))

    def solve(self) -> FloatArray | None:
        """None if there is no such x."""
        x = np.clip(0.0, self.lowest, self.highest)
        for program in range(_MAX_PROGRAMS):
            z = self.centre + self.a @ x
            excess = (np.abs(z) - self.radius - self.b @ x) / self.tolerance
            broken = np.flatnonzero(excess > 1)
            if program and not len(broken):
                break
            broken = broken[np.argsort(-excess[broken], kind="stable")[:_MAX_NEW_TANGENTS]]
            self.add_tangents(broken, np.exp(1j * np.angle(z[broken])))
            matrices, most = zip(*self.rows, strict=True)
            constraints = LinearConstraint(sparse.vstack(matrices).tocsc(), ub=np.concatenate(most))
            bounds = Bounds(self.lowest, self.highest)
            found = milp(self.cost, integrality=self.whole, bounds=bounds, constraints=constraints)
            if found.x is None:
                return None
            x = found.x
        return x
