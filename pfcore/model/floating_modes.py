"""The patterns of node voltages that drive no current through any block, found from the model's structure."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, IntArray
from pfcore.graphs import components
from pfcore.model.ports import Ports
from pfcore.model.primitives import EARTH, Model, NullSpace

NEGLIGIBLE = 1e-6
_IS_LOOSE = np.array([each in (NullSpace.TURNS_RATIO, NullSpace.GENERAL) for each in NullSpace])


class Constraint(NamedTuple):
    """Blocks that allow some voltages across their ports."""

    from_node: IntArray
    to_node: IntArray
    matrix: ComplexArray
    is_core: BoolArray


class FloatingModes(NamedTuple):
    """The modes of one part: a column each, of per-unit voltages at `nodes`."""

    nodes: IntArray
    basis: ComplexArray


def structure(
    model: Model, table: Ports, ports: BoolArray, motors: BoolArray
) -> tuple[list[tuple[IntArray, IntArray]], list[Constraint]]:
    """The pairs of nodes that a mode must hold at one voltage, beyond those of one wire; and the other constraints."""
    running = model.motors.nodes[motors]
    to_earth = ports & table.conducts & table.is_at_earth
    firm = [(running[:, :2].ravel(), running[:, 1:].ravel()), (table.from_node[to_earth], table.to_node[to_earth])]
    constraints = []
    for blocks, taking_part in zip(model.blocks, table.by_block(ports), strict=True):
        if len(loose := _IS_LOOSE.take(blocks.null_space).nonzero()[0]):
            taking = taking_part[loose]
            ratio = blocks.ratio[loose] * taking
            matrix = blocks.matrix[loose] * ratio[:, None, :] * taking[:, :, None]
            constraints.append(
                Constraint(
                    blocks.from_node[loose] * taking,
                    blocks.to_node[loose] * taking,
                    matrix,
                    (blocks.null_space[loose] == NullSpace.TURNS_RATIO) & taking.all(axis=1),
                )
            )
    return firm, constraints


def modes_of(
    model: Model,
    nodes: IntArray,
    wire: IntArray,
    firm: list[tuple[IntArray, IntArray]],
    constraints: list[Constraint],
) -> list[FloatingModes]:
    group = wire
    while firm:
        first, second = (group[np.concatenate(ends)] for ends in zip(*firm, strict=True))
        apart = first != second
        group = components(len(group), first[apart], second[apart])[group]
        # If one coil of a core has no voltage, none has.
        firm = []
        for from_node, to_node, _, is_core in constraints:
            level = group[from_node] == group[to_node]
            if (at := is_core & level.any(axis=1) & ~level.all(axis=1)).any():
                firm.append((from_node[at].ravel(), to_node[at].ravel()))
    nodes = nodes[group[nodes] != EARTH]
    return _null_spaces(model, nodes, group, constraints) if len(nodes) else []


def _null_spaces(model: Model, nodes: IntArray, group: IntArray, constraints: list[Constraint]) -> list[FloatingModes]:
    """The modes of the nodes that are left, where the nodes of one group move together."""
    kv = model.level_kv[model.unknowns.bus]
    terms: list[tuple[IntArray, ComplexArray]] = []
    for from_node, to_node, matrix, _ in constraints:
        for k in np.flatnonzero((group[from_node] != group[to_node]).any(axis=1)):
            groups, place = np.unique(np.concatenate([group[from_node[k]], group[to_node[k]]]), return_inverse=True)
            both = np.hstack([matrix[k], -matrix[k]]) * np.tile(kv[np.maximum(from_node[k], to_node[k])], 2)
            size = np.abs(both).max(axis=1, keepdims=True)
            rows = (
                np.hstack([matrix[k], -matrix[k]])
                @ (place[:, None] == np.arange(len(groups)))
                * kv[groups]
                / np.where(size > 0, size, 1)
            )
            terms.append((groups[groups != EARTH], rows[:, groups != EARTH]))
    links = [
        np.concatenate([np.zeros(0, np.int64), *(groups[cut] for groups, _ in terms)])
        for cut in (slice(1, None), slice(-1))
    ]
    part = components(len(group), *links)[group]
    terms_of, nodes_of = defaultdict(list), defaultdict(list)
    for term in terms:
        terms_of[part[term[0][0]]].append(term)
    for node in nodes.tolist():
        nodes_of[part[node]].append(node)
    found = []
    for key, members in nodes_of.items():
        if key not in terms_of:
            # One group that nothing constrains, such as a star point.
            found.append(FloatingModes(np.array(members), (kv[group[members]] / kv[members]).astype(complex)[:, None]))
            continue
        groups, place = np.unique(group[members], return_inverse=True)
        gram = np.zeros((len(groups), len(groups)), complex)
        for own, rows in terms_of[key]:
            at = np.searchsorted(groups, own)
            gram[np.ix_(at, at)] += rows.conj().T @ rows
        sizes, vectors = np.linalg.eigh(gram)
        if (free := sizes < NEGLIGIBLE**2 * max(1.0, sizes[-1])).any():
            found.append(
                FloatingModes(np.array(members), vectors[:, free][place] * (kv[groups[place]] / kv[members])[:, None])
            )
    return found


def typical(model: Model, modes: list[FloatingModes]) -> ComplexArray:
    """A sum of all the modes, in kV, with weights that cannot cancel."""
    voltages, weights = np.zeros(len(model.unknowns.bus), complex), np.random.default_rng(0)
    for nodes, basis in modes:
        voltages[nodes] = basis @ np.exp(6j * weights.random(basis.shape[1]))
    voltages *= model.level_kv[model.unknowns.bus]
    return voltages


def crosses(model: Model, modes: list[FloatingModes], from_node: IntArray, to_node: IntArray) -> BoolArray:
    voltages = typical(model, modes)
    return (
        np.abs(voltages[from_node] - voltages[to_node])
        > NEGLIGIBLE * model.level_kv[model.unknowns.bus[np.maximum(from_node, to_node)]]
    )
