"""Laterals: the current at the tap goes from its positive-sequence part to the whole."""

from dataclasses import replace

import numpy as np

from pfcore.arrays import IntArray
from pfcore.model.primitives import PrimitiveY, Role
from pfcore.solver.sensitivity import Disturbances, drawn_currents
from pfcore.solver.steady import State
from pfcore.studies.attribution.causes import NO_CAUSE, NOT_POSITIVE, Cause, Causes, PartialModel, extra_blocks, times
from pfcore.studies.attribution.trunk import Trunk


class Laterals:
    """Each port at a tap gets a block that senses its current, and hands back what is not positive sequence."""

    def __init__(self, trunk: Trunk, causes: Causes) -> None:
        self._sensors: list[tuple[IntArray, PrimitiveY]] = []
        if not trunk.laterals:
            return
        system, unknowns = trunk.state.system, trunk.model.unknowns
        cause_of, taps = np.full(len(trunk.has_element) + 1, NO_CAUSE), []
        for lateral in trunk.laterals:
            number = causes[Cause(lateral.element_indices, lateral=lateral.name)]
            cause_of[list(lateral.element_indices)] = number
            taps += [number * len(trunk.nodes) + bus for bus in lateral.taps]
            causes.left += lateral.element_indices[: not lateral.is_dead_end]
        # A neutral that only laterals use is part of them.
        flat, is_shared = trunk.state.equations.linear.blocks, trunk.is_phase.copy()
        of_trunk = trunk.has_element[system.port_element] & (system.port_role != Role.REFERENCE)
        is_shared[flat.from_node[of_trunk]] = is_shared[flat.to_node[of_trunk]] = True
        is_shared &= unknowns.number > 0
        for blocks, gain in zip(system.blocks, np.split(flat.ratio, system.first_port[1:-1]), strict=True):
            cause, gain = cause_of[blocks.element_index], gain.reshape(blocks.from_node.shape)
            for sign, nodes in ((1, blocks.from_node), (-1, blocks.to_node)):
                row, port = np.nonzero((cause != NO_CAUSE) & is_shared[nodes])
                at_tap = np.isin(cause[row, port] * len(trunk.nodes) + unknowns.bus[nodes[row, port]], taps)
                if at_tap.any():
                    row, port = row[at_tap], port[at_tap]
                    sensor = _sensors(trunk, replace(blocks, ratio=gain), row, port, nodes[row, port], sign)
                    self._sensors.append((cause[row, port], sensor))

    def scale_asymmetry(self, draft: PartialModel, strength: float) -> None:
        draft.blocks += [replace(blocks, matrix=(strength - 1) * blocks.matrix) for _, blocks in self._sensors]

    def slopes(self, state: State, strength: float, causes: int) -> list[Disturbances]:
        terms = []
        for cause, blocks in self._sensors:
            current = times(blocks.matrix, blocks.ratio * (state.x[blocks.from_node] - state.x[blocks.to_node]))
            terms.append(
                drawn_currents(len(state.x), blocks.from_node, blocks.to_node, current, cause[:, None], causes)
            )
        return terms


def _sensors(trunk: Trunk, blocks: PrimitiveY, row: IntArray, port: IntArray, node: IntArray, sign: int) -> PrimitiveY:
    """The blocks' own ports, which carry nothing here, and three more that carry the unbalanced part of one."""
    unknowns, is_phase = trunk.model.unknowns, trunk.is_phase[node, None]
    targets = np.where(is_phase, trunk.nodes[unknowns.bus[node]], node[:, None] * [1, 0, 0])
    shares = np.where(is_phase, NOT_POSITIVE.T[(unknowns.number[node] - 1) % 3], [1, 0, 0])
    size = blocks.from_node.shape[1]
    matrix = np.zeros((len(row), size + 3, size + 3), complex)
    sensed = sign * blocks.ratio[row, port, None] * blocks.matrix[row, port]
    matrix[:, size:, :size] = shares[:, :, None] * sensed[:, None, :]
    from_node, to_node = np.hstack([blocks.from_node[row], targets]), np.hstack([blocks.to_node[row], 0 * targets])
    return extra_blocks(from_node, to_node, matrix, np.hstack([blocks.ratio[row], np.ones(targets.shape)]))
