"""Sources, machines and current sources: their phasors go from the positive-sequence part to the whole."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from pfcore.model.primitives import EARTH, Role
from pfcore.solver.sensitivity import Disturbances, drawn_currents
from pfcore.solver.steady import State
from pfcore.studies.attribution.causes import NOT_POSITIVE, ROUND_OFF, Cause, Causes, PartialModel, extra_blocks
from pfcore.studies.attribution.trunk import Trunk

# For each phase: the unknown whose equation it drives, and by how much.
_Drives = dict[int, tuple[int, complex]]


class Supplies:
    def __init__(self, trunk: Trunk, causes: Causes) -> None:
        terms: list[tuple[int, int, complex]] = []
        for element_indices, source_terms in _phasor_sets(trunk):
            if len(source_terms) < 3:
                causes.left += element_indices
                continue
            rows, phasors = map(np.array, zip(*(source_terms[phase] for phase in (1, 2, 3)), strict=True))
            if np.abs(unbalanced := NOT_POSITIVE @ phasors).max() > ROUND_OFF * np.abs(phasors).max():
                terms += zip([causes[Cause(element_indices)]] * 3, rows, unbalanced, strict=True)
        self._cause, self._rows = np.array([term[:2] for term in terms], np.int64).reshape(-1, 2).T
        self._unbalanced = np.array([term[2] for term in terms], complex)

    def scale_asymmetry(self, draft: PartialModel, strength: float) -> None:
        if len(rows := self._rows[:, None]):
            blocks = extra_blocks(rows, 0 * rows, np.zeros((len(rows), 1, 1), complex), np.ones(rows.shape))
            setting = np.full_like(rows, len(draft.settings))
            draft.blocks.append(replace(blocks, source_term=self._unbalanced.reshape(-1, 1, 1), source_input=setting))
            draft.settings = np.append(draft.settings, strength - 1)

    def slopes(self, state: State, strength: float, causes: int) -> list[Disturbances]:
        return [drawn_currents(len(state.x), self._rows, 0 * self._rows, self._unbalanced, self._cause, causes)]


def _phasor_sets(trunk: Trunk) -> list[tuple[tuple[int, ...], _Drives]]:
    """Each three-phase supply; and the one-phase voltage sources of each bus, which act as one."""
    sets: list[tuple[tuple[int, ...], _Drives]] = []
    singles: dict[int, list[tuple[int, _Drives]]] = defaultdict(list)
    unknowns, settings = trunk.model.unknowns, trunk.state.equations.settings
    for blocks in trunk.state.system.blocks:
        if blocks.source_term is None or blocks.source_input is None:
            continue
        driven = (blocks.source_term * settings[blocks.source_input][:, None]).sum(axis=2)
        for element_index, from_node, to_node, phasors in zip(
            blocks.element_index[:, 0].tolist(), blocks.from_node, blocks.to_node, driven, strict=True
        ):
            if blocks.role == Role.INJECTION:
                for bus in np.unique(unknowns.bus[[node for node in (*from_node, *to_node) if trunk.is_phase[node]]]):
                    drawn = (((from_node == node) * 1 - (to_node == node)) @ phasors for node in trunk.nodes[bus])
                    sets.append(((element_index,), dict(enumerate(zip(trunk.nodes[bus], drawn, strict=True), 1))))
                continue
            size = len(from_node) // 2
            source_terms = {
                int(unknowns.number[from_node[k]]): (from_node[size + k], phasors[size + k])
                for k in range(size)
                if from_node[k] != EARTH and trunk.is_phase[from_node[k]]
            }
            if len(source_terms) == 1:
                singles[int(unknowns.bus[from_node[0]])].append((element_index, source_terms))
            elif source_terms:
                sets.append(((element_index,), source_terms))
    for units in singles.values():
        joined = {phase: source_term for _, source_terms in units for phase, source_term in source_terms.items()}
        sets.append((tuple(element_index for element_index, _ in units), joined if len(units) == 3 else {}))
    return sets
