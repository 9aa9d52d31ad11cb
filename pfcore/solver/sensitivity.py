"""How a solved state answers small disturbances, by its real Jacobian.

A disturbance is a change of the residual F at fixed x. Those of many cases make a sparse matrix, unknown by case.
Loads of constant power answer to a phasor's conjugate too, so a response is linear over real numbers only.
"""

import functools
import operator
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.errors import ConvergenceError
from pfcore.model.primitives import EARTH
from pfcore.phasors import TO_SEQUENCE
from pfcore.solver.linear.factorisations import SingularError, SuperLU
from pfcore.solver.steady import State
from pfcore.solver.system import System

Disturbances = Any
"""A scipy.sparse array of complex numbers, unknown by case."""


def phase_nodes(system: System) -> IntArray:
    """Bus by phase: the unknowns of nodes 1, 2 and 3. A bus that lacks one, or is dead, has a row of zeros."""
    unknowns = system.model.unknowns
    at = np.flatnonzero(system.live & (unknowns.number >= 1) & (unknowns.number <= 3))
    nodes = np.zeros((len(system.model.bus_names), 3), np.int64)
    nodes[unknowns.bus[at], unknowns.number[at] - 1] = at
    return nodes * nodes.all(axis=1, keepdims=True)


def drawn_currents(
    size: int, from_node: IntArray, to_node: IntArray, current_a: ComplexArray, case: IntArray, cases: int
) -> Disturbances:
    """Currents that leave `from_node` and enter `to_node`. The four arrays are broadcast together; repeats add up."""
    from_node, to_node, current_a, case = (
        array.ravel() for array in np.broadcast_arrays(from_node, to_node, current_a, case)
    )
    rows, values = np.concatenate([from_node, to_node]), np.concatenate([current_a, -current_a])
    kept = (rows != EARTH) & (values != 0)
    return coo_array((values[kept], (rows[kept], np.tile(case, 2)[kept])), (size, cases), complex).tocsc()


def added_up(terms: list[Disturbances]) -> Disturbances:
    return functools.reduce(operator.add, terms).tocsc()


def series_emfs(
    system: System, which: int, rows: IntArray, drop_v: ComplexArray, case: IntArray, cases: int
) -> Disturbances:
    """Further voltage drops, such as dZ I, in the blocks `rows` of the series impedances `system.blocks[which]`.

    `drop_v` is row by conductor, and `case` has an item for each row. A row may be named many times.
    """
    blocks = system.blocks[which]
    if blocks.stiff_ohm is None:
        current_a = -(blocks.matrix[rows] @ drop_v[..., None])[..., 0]
    else:
        current_a = np.hstack([np.zeros_like(drop_v), -drop_v])
    return drawn_currents(
        len(system.live), blocks.from_node[rows], blocks.to_node[rows], current_a, case[:, None], cases
    )


class Linearisation:
    """The factorised Jacobian at a solution. Taps and limit modes stay as they are there."""

    def __init__(self, state: State) -> None:
        self._size = len(state.x)
        self._factors = SuperLU()
        try:
            self._factors.factorise(state.equations, state.x)
        except SingularError:
            raise ConvergenceError("the solution is at the point of collapse, so it has no sensitivities") from None

    def response(self, disturbance: ComplexArray) -> ComplexArray:
        """The change of every unknown for one dense disturbance."""
        return self._factors.solve(-disturbance)

    def sequence_changes(self, disturbances: Disturbances, nodes: IntArray, sequence: int = 2) -> ComplexArray:
        """Case by bus: the change in volts of V2, or of another sequence. `nodes` holds rows of `phase_nodes`.

        It takes one solve for each case, or two adjoint solves for each bus, whichever are fewer.
        """
        disturbances, weights = disturbances.tocsc(), TO_SEQUENCE[sequence]
        changes = np.zeros((disturbances.shape[1], len(nodes)), complex)
        if len(changes) <= 2 * len(nodes):
            for case in np.flatnonzero(np.diff(disturbances.indptr)):
                dense, own = np.zeros(self._size, complex), slice(*disturbances.indptr[case : case + 2])
                np.add.at(dense, disturbances.indices[own], disturbances.data[own])
                changes[case] = self.response(dense)[nodes] @ weights
            return changes
        for column, phases in enumerate(nodes):
            for part in (1, 1j):
                gradient = np.zeros(self._size, complex)
                gradient[phases] = part * weights.conj()
                changes[:, column] += part * self.real_changes(disturbances, gradient)
        return changes

    def real_changes(self, disturbances: Disturbances, gradient: ComplexArray) -> FloatArray:
        """For each case, the change of the real part of vdot(gradient, x), by one adjoint solve."""
        return -(disturbances.T @ self._factors.solve_transposed(gradient).conj()).real
