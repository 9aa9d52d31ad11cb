"""How a solved state answers small changes, by its real Jacobian J.

    forward    dx/dp = -inv(J) dF/dp                       one solve for each parameter
    adjoint    d(g . x)/dp = -w . dF/dp,  J^T w = g        one solve for each real output

A disturbance is a change of the residual F at fixed x. Those of many cases make a sparse matrix, unknown by case.
Loads of constant power answer to a phasor's conjugate too, so a response is linear over real numbers only.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csc_array, issparse

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.errors import ConvergenceError
from pfcore.model.primitives import EARTH
from pfcore.phasors import SQRT3, TO_SEQUENCE
from pfcore.solver.linear.factorisations import SingularError, SuperLU
from pfcore.solver.parameters import Parameter
from pfcore.solver.steady import State
from pfcore.solver.system import System

Disturbances = Any
"""A scipy.sparse array of complex numbers, unknown by case."""

# Adjoints are solved together, up to so many values of them.
_VALUES_AT_ONCE = 50_000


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
    return coo_array((values[kept], (rows[kept], np.tile(case, 2)[kept])), (size, cases), complex)


def added_up(terms: list[Disturbances]) -> Disturbances:
    """End to end and compressed once, which is quicker than one sum after another."""
    parts = [term.tocoo() for term in terms]
    values, rows, cases = (np.concatenate([getattr(part, name) for part in parts]) for name in ("data", "row", "col"))
    return csc_array((values, (rows, cases)), parts[0].shape, complex)


def series_emfs(
    system: System, which: int, rows: IntArray, drop_v: ComplexArray, case: IntArray, cases: int
) -> Disturbances:
    """Further voltage drops, such as dZ I, in the blocks `rows` of the series impedances `system.blocks[which]`.

    `drop_v` is row by conductor, and `case` has an item for each row. A row may be named many times.
    """
    blocks = system.blocks[which]
    if blocks.mna_ohm is None:
        current_a = -(blocks.matrix[rows] @ drop_v[..., None])[..., 0]
    else:
        current_a = np.hstack([np.zeros_like(drop_v), -drop_v])
    return drawn_currents(
        len(system.live), blocks.from_node[rows], blocks.to_node[rows], current_a, case[:, None], cases
    )


def disturbances_of(state: State, parameters: Sequence[Parameter] | Disturbances) -> Disturbances:
    """dF/dp, with a case for each parameter. Disturbances that are known already may stand for the parameters."""
    if issparse(parameters):
        return parameters
    columns = [parameter.dF_dp(state) for parameter in parameters]
    rows = np.concatenate([np.zeros(0, np.int64), *(column.rows for column in columns)])
    values = np.concatenate([np.zeros(0, complex), *(column.values for column in columns)])
    case = np.repeat(np.arange(len(columns)), [len(column.rows) for column in columns])
    kept = state.system.in_equations[rows]
    return coo_array((values[kept], (rows[kept], case[kept])), (len(state.x), len(columns)), complex).tocsc()


class Linearisation:
    """The factorised Jacobian at a solution. Taps and limit modes stay as they are there."""

    def __init__(self, state: State) -> None:
        self.state = state
        self._size = len(state.x)
        self._factors = SuperLU()
        try:
            self._factors.factorise(state.equations, state.x)
        except SingularError:
            raise ConvergenceError("the solution is at the point of collapse, so it has no sensitivities") from None

    def forward(self, parameter: Parameter) -> ComplexArray:
        """dx/dp, for every unknown."""
        return self.response(disturbances_of(self.state, [parameter]).toarray()[:, 0])

    def adjoint(self, gradient: ComplexArray, parameters: Sequence[Parameter]) -> FloatArray:
        """For each parameter, the derivative of the real part of vdot(gradient, x)."""
        return self.real_changes(disturbances_of(self.state, parameters), gradient)

    def unbalance_pct(self, parameters: Sequence[Parameter], buses: IntArray | Sequence[int]) -> ComplexArray:
        """Parameter by bus: du/dp = 100 (dV2 - V2 dV1 / V1) / V1, where u = 100 V2 / V1. NaN at a dead bus."""
        nodes, v1, v2 = self._sequence_voltages(buses)
        weights = 100 * (TO_SEQUENCE[2] - np.outer(v2 / v1, TO_SEQUENCE[1])) / v1[:, None]
        return self._at_live_buses(parameters, nodes, weights)

    def v1_pu(self, parameters: Sequence[Parameter], buses: IntArray | Sequence[int]) -> FloatArray:
        """Parameter by bus: the derivative of the magnitude of V1. NaN at a dead bus."""
        nodes, v1, _ = self._sequence_voltages(buses)
        base_v = self.state.system.model.bus_kv[np.asarray(buses, np.int64)] * 1000 / SQRT3
        return self._at_live_buses(parameters, nodes, np.outer(v1.conj() / np.abs(v1) / base_v, TO_SEQUENCE[1])).real

    def _sequence_voltages(self, buses: IntArray | Sequence[int]) -> tuple[IntArray, ComplexArray, ComplexArray]:
        """The buses' phases, V1 and V2. A dead bus gets a V1 of 1, to divide by."""
        nodes = phase_nodes(self.state.system)[np.asarray(buses, np.int64)]
        v1, v2 = TO_SEQUENCE[1:] @ self.state.x[nodes].T
        return nodes, np.where(v1 == 0, 1, v1), v2

    def _at_live_buses(self, parameters: Sequence[Parameter], nodes: IntArray, weights: ComplexArray) -> ComplexArray:
        live = nodes[:, 0] != EARTH
        disturbances = disturbances_of(self.state, parameters)
        changes = np.full((disturbances.shape[1], len(nodes)), complex(np.nan, np.nan))
        changes[:, live] = self.weighted_changes(disturbances, nodes[live], weights[live])
        return changes

    def response(self, disturbance: ComplexArray) -> ComplexArray:
        """The change of every unknown for one dense disturbance."""
        return self._factors.solve(-disturbance)

    def sequence_changes(self, disturbances: Disturbances, nodes: IntArray, sequence: int = 2) -> ComplexArray:
        """Case by bus: the change in volts of V2, or of another sequence. `nodes` holds rows of `phase_nodes`."""
        return self.weighted_changes(disturbances, nodes, np.broadcast_to(TO_SEQUENCE[sequence], nodes.shape))

    def weighted_changes(self, disturbances: Disturbances, nodes: IntArray, weights: ComplexArray) -> ComplexArray:
        """Case by row of `nodes`: the change of the sum of its voltages times their `weights`.

        It takes one solve for each case, or two adjoint solves for each row, whichever are fewer.
        """
        disturbances = disturbances.tocsc()
        changes = np.zeros((disturbances.shape[1], len(nodes)), complex)
        if len(changes) <= 2 * len(nodes):
            for case in np.flatnonzero(np.diff(disturbances.indptr)):
                dense, own = np.zeros(self._size, complex), slice(*disturbances.indptr[case : case + 2])
                np.add.at(dense, disturbances.indices[own], disturbances.data[own])
                changes[case] = (self.response(dense)[nodes] * weights).sum(axis=1)
            return changes
        by_case, count = disturbances.T, 1 + _VALUES_AT_ONCE // self._size
        for columns in (slice(first, first + count) for first in range(0, len(nodes), count)):
            gradients = np.zeros((len(nodes[columns]), self._size), complex)
            np.put_along_axis(gradients, nodes[columns], weights[columns].conj(), axis=1)
            for part in (1, 1j):
                changes[:, columns] -= part * (by_case @ self._factors.solve_transposed(part * gradients).conj().T).real
        return changes

    def real_changes(self, disturbances: Disturbances, gradient: ComplexArray) -> FloatArray:
        """For each case, the change of the real part of vdot(gradient, x), by one adjoint solve."""
        return -(disturbances.T @ self._factors.solve_transposed(gradient).conj()).real
