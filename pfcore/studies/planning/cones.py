"""Linear programs with bounds on the magnitudes of phasors, by HiGHS.

A bound |z| <= r holds if Re(z conj(d)) <= r for every direction d. So solve, add that tangent at d = z / |z| for
each bound that is broken, and repeat. A fixed polygon would oversize the answer: by 8 % with 16 sides.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray

_MAX_PROGRAMS = 60
# Most broken bounds are mended along with the worst, so the first programs get few tangents, and later ones more.
_NEW_TANGENTS, _MAX_NEW_TANGENTS = 20, 300
# In tolerances: a tangent with less room than this is likely to bind in a program much like this one.
_NEARLY_BINDING = 200

Tangents = tuple[IntArray, ComplexArray]
"""For each, its bound and its direction."""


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
    tangents: list[Tangents] = field(default_factory=list)
    """Those that are among the rows."""
    is_warm: bool = False
    """Whether it has been given the tangents of a like program, which serve better than those at x = 0."""

    def add_tangents(self, which: IntArray, directions: ComplexArray) -> None:
        self.tangents.append((which, directions))
        turned = sparse.diags_array(directions.conj()) @ self.a[which]
        most = self.radius[which] - (directions.conj() * self.centre[which]).real
        self.rows.append((turned.real - self.b[which], most))

    def binding(self, x: FloatArray) -> Tangents:
        """The tangents that x is on or near."""
        which, directions = map(np.concatenate, zip(*self.tangents, strict=True))
        room = (self.radius + self.b @ x)[which] - ((self.centre + self.a @ x)[which] * directions.conj()).real
        is_near = room < _NEARLY_BINDING * self.tolerance[which]
        return which[is_near], directions[is_near]

    def solve(self, highest_cost: float = np.inf) -> FloatArray | None:
        """None if there is no such x, or none at up to this cost."""
        from scipy.optimize import Bounds, LinearConstraint, milp  # Slow to import, and most studies need no cure.

        x = np.clip(0.0, self.lowest, self.highest)
        for program in range(_MAX_PROGRAMS):
            z = self.centre + self.a @ x
            excess = (np.abs(z) - self.radius - self.b @ x) / self.tolerance
            broken = np.flatnonzero(excess > 1)
            if program and not len(broken):
                break
            if program or not self.is_warm:
                count = min(_NEW_TANGENTS * (program + 1), _MAX_NEW_TANGENTS)
                broken = broken[np.argsort(-excess[broken], kind="stable")[:count]]
                self.add_tangents(broken, np.exp(1j * np.angle(z[broken])))
            matrices, most = zip(*self.rows, strict=True)
            constraints = LinearConstraint(sparse.vstack(matrices).tocsc(), ub=np.concatenate(most))
            bounds = Bounds(self.lowest, self.highest)
            options = {"presolve": self.whole is not None}
            found = milp(self.cost, integrality=self.whole, bounds=bounds, constraints=constraints, options=options)
            # More tangents can only raise the cost.
            if found.x is None or found.fun > highest_cost:
                return None
            x = found.x
        return x
