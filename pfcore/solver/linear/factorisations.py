"""The two ways to factorise the Jacobian: with pivoting by SuperLU, and on a fixed pattern by our own kernels."""

from typing import Any, ClassVar

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, IntArray
from pfcore.equations.records import Factors, Rows
from pfcore.equations.system import Equations
from pfcore.solver.linear import factors as kernels
from pfcore.solver.linear.ordering import Pattern

_SCATTERED = np.exp(1j * np.arange(251) ** 2.0)


def scattered(unknowns: IntArray) -> ComplexArray:
    """A phasor of size 1 for each, at angles that follow no pattern of the network's."""
    return _SCATTERED[unknowns % len(_SCATTERED)]


class SingularError(Exception):
    """The factors cannot be had, or cannot be trusted."""


def real_jacobian(equations: Equations, x: ComplexArray, *, starting: bool = False) -> Any:
    """The sparse real Jacobian, with each unknown's real and imaginary part side by side. A dead one has a unit row."""
    from scipy.sparse import coo_matrix

    y, jacobian_entries, dead = (
        equations.linear.matrix,
        equations.jacobian_entries(x, starting=starting),
        np.flatnonzero(~equations.live),
    )
    rows = np.concatenate([np.repeat(np.arange(len(x)), np.diff(y.start)), dead, jacobian_entries.row])
    columns = np.concatenate([y.column, dead, jacobian_entries.column])
    plain = np.concatenate([y.value, np.ones(len(dead))])
    values = np.concatenate([np.column_stack([plain, 1j * plain]), jacobian_entries.value]).view(float).ravel()
    places = (2 * rows[:, None] + [0, 1, 0, 1]).ravel(), (2 * columns[:, None] + [0, 0, 1, 1]).ravel()
    return coo_matrix((values, places), shape=(2 * len(x),) * 2).tocsr()


class SuperLU:
    """The reference: a fresh factorisation by `scipy.sparse.linalg.splu` in every iteration."""

    may_be_kept: ClassVar[bool] = False
    is_exact: ClassVar[bool] = True
    is_ready = False

    def factorise(
        self, equations: Equations, x: ComplexArray, *, starting: bool = False, changed: IntArray | None = None
    ) -> None:
        from scipy.sparse.linalg import splu

        matrix = real_jacobian(equations, x, starting=starting)
        if not np.isfinite(matrix.data).all() or not np.diff(matrix.indptr).all():
            raise SingularError
        self._column_scale = np.repeat(equations.unit, 2)
        matrix.data *= self._column_scale[matrix.indices]
        largest = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
        self._row_scale = 1 / np.where(largest > 0, largest, 1.0)
        matrix.data *= np.repeat(self._row_scale, np.diff(matrix.indptr))
        try:
            self._factors = splu(matrix.tocsc(), relax=1, panel_size=1)
        except RuntimeError:
            raise SingularError from None

    def solve(self, f: ComplexArray) -> ComplexArray:
        return (self._factors.solve(f.view(float) * self._row_scale) * self._column_scale).view(complex)

    def solve_transposed(self, gradient: ComplexArray) -> ComplexArray:
        """The w for which real(vdot(w, f)) is real(vdot(gradient, solve(f))), whatever f is. Or one for each row."""
        solved = self._factors.solve((gradient.view(float) * self._column_scale).T, "T").T
        return np.ascontiguousarray(solved * self._row_scale).view(complex)


class FixedPatternLU:
    """Factors on a fixed pattern, which may serve for many iterations and steps."""

    may_be_kept: ClassVar[bool] = True
    is_exact: ClassVar[bool] = True

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern
        self.is_ready = False
        lower, upper = (Rows(*shape, np.empty((len(shape[1]), 2), complex)) for shape in (pattern.lower, pattern.upper))
        self.factors = Factors(lower, upper, np.empty((len(pattern.order), 2), complex))

    def factorise(
        self, equations: Equations, x: ComplexArray, *, starting: bool = False, changed: IntArray | None = None
    ) -> None:
        """`changed` says that only the equations of these unknowns differ from those factorised last."""
        entries = equations.jacobian_entries(x, starting=starting).value
        self.factorise_sum(equations.linear.matrix, entries, equations.live, changed)

    def factorise_sum(
        self, y: Rows, entries: ComplexArray | None, live: BoolArray, changed: IntArray | None = None
    ) -> None:
        """Y plus the devices' `entries`, if any, which are in the order that the pattern was made for."""
        pattern, work = self.pattern, np.zeros((len(live), 2), complex)
        stale = np.full(len(live), changed is None)
        if changed is not None:
            stale[pattern.rank[changed]] = True
        start, column = pattern.jacobian_entries
        if entries is None:
            self.jacobian_entries = Rows(np.zeros_like(start), column[:0], work[:0])
        else:
            self.jacobian_entries = Rows(start, column, entries.take(pattern.entry_order, axis=0))
        ratio = kernels.factorise(
            y, self.jacobian_entries, live, pattern.order, pattern.rank, stale, work, self.factors
        )
        self.is_ready = ratio > kernels.MIN_PIVOT_RATIO
        if not self.is_ready:
            raise SingularError

    def solve(self, f: ComplexArray) -> ComplexArray:
        x = np.empty_like(f)
        kernels.substitute(self.factors, self.pattern.order, f, np.empty_like(f), x)
        return x

    def is_accurate(self, equations: Equations, x: ComplexArray, tolerance: float) -> bool:
        """Whether a trial solve has a relative error within the tolerance, as one step of refinement measures it."""
        pattern = self.pattern
        loaded = np.concatenate([equations.devices.legs[end] for end in ("from_node", "to_node")])
        trial = np.zeros(len(x), complex)
        trial[loaded] = scattered(loaded) / equations.unit[loaded]
        trial = (trial + 1e-6 * equations.device_residual(x)) * equations.live
        solved = self.solve(trial)
        left = (trial - equations.linear.times(solved))[pattern.order]
        kernels.subtract_product(self.jacobian_entries, solved[pattern.order], left)
        return equations.change_pu(self.solve(left[pattern.rank])) <= tolerance * equations.change_pu(solved)
