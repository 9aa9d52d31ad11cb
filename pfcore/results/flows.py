"""The voltage across and the current through every primitive, for one or many steps."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.equations.system import Equations
from pfcore.model.controls import ControlBinding
from pfcore.model.primitives import Role, Unknown
from pfcore.network import Network
from pfcore.results.ratings import Ratings
from pfcore.solver.reactive_limits import LimitStatus
from pfcore.solver.system import System

if TYPE_CHECKING:
    from pfcore.solver.timeseries.run import TimeSeries

_FEW_STEPS = 32

Columns = dict[str, np.ndarray]
"""A table's columns, each with a row for each step and an item for each element or bus."""


class Paths(NamedTuple):
    """Every port and leg that carries a real current, from `from_node` to `to_node`."""

    element_index: IntArray
    from_node: IntArray
    to_node: IntArray
    current: ComplexArray


class NodeCurrents(NamedTuple):
    """The current into each element at each of its nodes of a bus, in the order of elements and then nodes."""

    element_index: IntArray
    node: IntArray
    current: ComplexArray


def summed(values: np.ndarray, into: IntArray, count: int) -> np.ndarray:
    """Add up the columns of `values` into `count` columns."""
    if len(values) > _FEW_STEPS:
        from scipy.sparse import csr_array

        return (csr_array((np.ones(len(into)), (into, np.arange(len(into)))), (count, len(into))) @ values.T).T
    places = (np.arange(len(values))[:, None] * count + into).ravel()
    total = np.bincount(places, values.real.ravel(), len(values) * count)
    if values.dtype.kind == "c":
        total = total + 1j * np.bincount(places, values.imag.ravel(), len(values) * count)
    return total.reshape(len(values), count)


def highest(values: FloatArray, into: IntArray, count: int) -> FloatArray:
    """Likewise the highest, leaving out NaN; NaN where there is none."""
    result, order = np.full((len(values), count), np.nan), np.argsort(into, kind="stable")
    if len(into):
        present, starts = np.unique(into[order], return_index=True)
        result[:, present] = np.fmax.reduceat(values[:, order], starts, axis=1)
    return result


class Flows:
    """`x`, `settings` and `modes` have a row for each step. The steps have the same elements in service.

    Where their taps differ, each control has a position for each step, and `gain` has a row for each.
    """

    def __init__(
        self,
        network: Network,
        system: System,
        equations: Equations,
        x: ComplexArray,
        settings: FloatArray,
        modes: LimitStatus,
        controls: list[tuple[ControlBinding, Any]],
        ratings: Ratings | None = None,
        gain: FloatArray | None = None,
    ) -> None:
        self._gain = equations.linear.blocks.ratio if gain is None else gain
        self.ratings = ratings or Ratings(network)
        self.network, self.system, self.model, self.equations = network, system, system.model, equations
        self.x, self.settings, self.modes, self.controls = x, settings, modes, controls

    def element_indices(self, kind: str) -> slice:
        indices = self.model.labels.ranges[kind]
        return slice(indices.start, indices.stop)

    @cached_property
    def port_currents(self) -> ComplexArray:
        system, flat = self.system, self.equations.linear.blocks
        currents = (self.x[:, flat.from_node] - self.x[:, flat.to_node]) * self._gain
        for blocks, first, last in zip(system.blocks, system.first_port, system.first_port[1:], strict=False):
            voltages = currents[:, first:last].reshape(len(self.x), *blocks.from_node.shape).transpose(1, 2, 0)
            currents[:, first:last] = (blocks.matrix @ voltages).transpose(2, 0, 1).reshape(len(self.x), -1)
        source_terms = system.source_terms
        np.add.at(
            currents.T, source_terms["row"], (source_terms["coefficient"] * self.settings[:, source_terms["setting"]]).T
        )
        return currents * self._gain

    @cached_property
    def paths(self) -> Paths:
        system, model, flat = self.system, self.model, self.equations.linear.blocks
        real = (model.unknowns.kind[flat.from_node] == Unknown.NODE) & (system.port_role != Role.REFERENCE)
        legs, motors = system.topology.connected.legs, system.topology.connected.motors
        motor_nodes = model.motors.nodes[motors].ravel()
        return Paths(
            np.concatenate(
                [
                    system.port_element[real],
                    model.legs.element_index[legs],
                    np.repeat(model.motors.element_index[motors], 3),
                ]
            ),
            np.concatenate([flat.from_node[real], model.legs.from_node[legs], motor_nodes]),
            np.concatenate([flat.to_node[real], model.legs.to_node[legs], 0 * motor_nodes]),
            np.hstack([self.port_currents[:, real], self.equations.device_currents(self.x, self.settings)]),
        )

    @cached_property
    def consumed_va(self) -> ComplexArray:
        """By element."""
        element_index, from_node, to_node, current = self.paths
        return summed(
            (self.x[:, from_node] - self.x[:, to_node]) * current.conj(), element_index, len(self.model.labels)
        )

    @cached_property
    def node_currents(self) -> NodeCurrents:
        element_index, from_node, to_node, current = self.paths
        nodes, size = np.concatenate([from_node, to_node]), self.x.shape[1]
        of_bus = self.model.unknowns.number[nodes] > 0
        keys, into = np.unique((np.tile(element_index, 2) * size + nodes)[of_bus], return_inverse=True)
        return NodeCurrents(
            keys // size, keys % size, summed(np.hstack([current, -current])[:, of_bus], into, len(keys))
        )


def replayed_flows(network: Network, run: "TimeSeries") -> Iterator[tuple[IntArray, Flows]]:
    """The solved steps of a run in chunks, each with its flows."""
    ratings = Ratings(network)
    for steps, solver, solved in run.replay():
        # In Fortran order, since every formula gathers whole columns.
        x, settings = np.asfortranarray(solved.values), run.compiled_profile.settings(steps)
        equations = solver.system.equations(settings[0])
        controls = list(zip(run.bindings, solved.positions.T, strict=True))
        gain = np.asfortranarray(solver.control_set.gains(solved.positions)) if run.bindings else None
        rows = x, settings, solved.modes
        yield steps, Flows(network, solver.system, equations, *rows, controls, ratings, gain)
