"""Capacitors, reactors and transformers: the three units of a bank go from their mean to their own size and tap.

A bank that lacks a unit has one of no size.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.model.primitives import PrimitiveY, Role
from pfcore.solver.sensitivity import Disturbances, drawn_currents
from pfcore.solver.steady import State
from pfcore.studies.attribution.causes import ROUND_OFF, Causes, PartialModel, extra_blocks, times
from pfcore.studies.attribution.trunk import Trunk

_ROLES = (Role.SHUNT, Role.COILS, Role.EARTHING, Role.CHARGING)


class _Unit(NamedTuple):
    which: int
    row: int
    matrix: ComplexArray
    ratio: FloatArray


class _Sets(NamedTuple):
    """k sets of three units, with m ports each."""

    cause: IntArray
    from_node: IntArray
    """k x 3 x m."""
    to_node: IntArray
    matrix: ComplexArray
    ratio: FloatArray

    def at(self, strength: float) -> tuple[ComplexArray, FloatArray]:
        matrix, gain = (each.mean(axis=1, keepdims=True) for each in (self.matrix, self.ratio))
        return matrix + strength * (self.matrix - matrix), gain + strength * (self.ratio - gain)


class Banks:
    def __init__(self, trunk: Trunk, blocks: list[PrimitiveY], causes: Causes) -> None:
        self._replaced: dict[int, list[int]] = defaultdict(list)
        of_size = defaultdict(list)
        for (element_indices, _, ports, _), units in _sets_of_units(trunk, blocks).items():
            ends = [np.array(ports)]
            ends += [trunk.next_phase[ends[0]], trunk.next_phase[trunk.next_phase[ends[0]]]]
            any_unit = next(iter(units.values()))
            absent = _Unit(0, 0, 0 * any_unit.matrix, np.mean([unit.ratio for unit in units.values()], axis=0))
            _, _, matrix, gain = map(np.array, zip(*(units.get(turn, absent) for turn in range(3)), strict=True))
            if all(np.abs(each - each[0]).max() <= ROUND_OFF * np.abs(each).max() for each in (matrix, gain)):
                continue
            if len(units) < 3 and not trunk.can_turn(*ends[0].T).all():
                causes.left += element_indices
                continue
            for unit in units.values():
                self._replaced[unit.which].append(unit.row)
            of_size[len(ports)].append(
                (causes.of(element_indices[0]), *np.moveaxis(np.array(ends), 2, 0), matrix, gain)
            )
        self._sets = [_Sets(*map(np.array, zip(*each, strict=True))) for each in of_size.values()]

    def scale_asymmetry(self, draft: PartialModel, strength: float) -> None:
        for which, rows in self._replaced.items():
            gain = draft.blocks[which].ratio.copy()
            gain[rows] = 0
            draft.blocks[which] = replace(draft.blocks[which], ratio=gain)
        for sets in self._sets:
            matrix, gain = sets.at(strength)
            from_node, to_node = np.concatenate(sets.from_node), np.concatenate(sets.to_node)
            draft.blocks.append(extra_blocks(from_node, to_node, np.concatenate(matrix), np.concatenate(gain)))

    def slopes(self, state: State, strength: float, causes: int) -> list[Disturbances]:
        terms = []
        for sets in self._sets:
            (matrix, gain), (mean_matrix, mean_gain) = sets.at(strength), sets.at(0.0)
            across, gain_slope = state.x[sets.from_node] - state.x[sets.to_node], sets.ratio - mean_gain
            current = gain_slope * times(matrix, gain * across) + gain * times(matrix, gain_slope * across)
            current += gain * times(sets.matrix - mean_matrix, gain * across)
            terms.append(
                drawn_currents(len(state.x), sets.from_node, sets.to_node, current, sets.cause[:, None, None], causes)
            )
        return terms


_Ports = tuple[tuple[int, int], ...]


def _sets_of_units(
    trunk: Trunk, built: list[PrimitiveY]
) -> dict[tuple[tuple[int, ...], Role, _Ports, int], dict[int, _Unit]]:
    """Units that differ only in their phases, by how far they are turned from the ports in the key."""
    sets: dict[tuple[tuple[int, ...], Role, _Ports, int], dict[int, _Unit]] = defaultdict(dict)
    seen: Counter[object] = Counter()
    for which, blocks, row in _single_units(trunk, built):
        element_index = int(blocks.element_index[row, 0])
        order = np.argsort(
            trunk.model.unknowns.bus[np.maximum(blocks.from_node[row], blocks.to_node[row])], kind="stable"
        )
        ends, forms = np.column_stack([blocks.from_node[row], blocks.to_node[row]])[order], []
        for turn in (0, 2, 1):
            # Reversing every port of a block changes nothing.
            forms += [(tuple(map(tuple, each.tolist())), turn) for each in (ends, ends[:, ::-1])]
            ends = trunk.next_phase[ends]
        if {*forms[0][0]} != {*forms[2][0]}:
            ports, turn = min(forms)
            key = trunk.banks.get(element_index, (element_index,)), blocks.role, ports
            unit = _Unit(which, row, blocks.matrix[row][np.ix_(order, order)], blocks.ratio[row][order])
            sets[*key, seen[key, turn]][turn] = unit
            seen[key, turn] += 1
    return sets


def _single_units(trunk: Trunk, built: list[PrimitiveY]) -> Iterator[tuple[int, PrimitiveY, int]]:
    for which, (blocks, live) in enumerate(zip(built, trunk.state.system.topology.connected.ports, strict=True)):
        if blocks.role in _ROLES and blocks.mna_ohm is None and (blocks.role != Role.CHARGING or live.shape[1] == 1):
            on_phase = (trunk.is_phase[blocks.from_node] | trunk.is_phase[blocks.to_node]).any(axis=1)
            for row in np.flatnonzero(
                on_phase & live.all(axis=1) & trunk.has_element[blocks.element_index[:, 0]]
            ).tolist():
                yield which, blocks, row
