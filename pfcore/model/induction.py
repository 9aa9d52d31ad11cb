"""Conductors that no supply reaches, but in which a live circuit on the same towers induces a current.

A circuit that is earthed for work, or a neutral that is given as a line of its own, is a shorted turn beside the live
conductors, and changes their impedances. It takes part in the equations, though its buses still count as dead and
nothing on them runs. A circuit that floats carries no current, and is left out.
"""

import functools
from collections.abc import Sequence

import numpy as np

from pfcore.arrays import BoolArray, IntArray
from pfcore.graphs import components
from pfcore.model.primitives import EARTH, Model, PrimitiveY, Role, Unknown

_PASSIVE = (Role.SERIES, Role.CHARGING, Role.COILS, Role.SHUNT, Role.EARTHING)


def anchors_of(blocks: PrimitiveY) -> IntArray:
    """For each port, an unknown that stands for all the ports of its block that belong to the same element."""
    ends = np.maximum(blocks.from_node, blocks.to_node)
    if ends.shape[1] == 1:
        return ends
    if not _is_shared(blocks).any():
        return functools.reduce(np.maximum, ends.T).repeat(ends.shape[1]).reshape(ends.shape)
    is_same_element = blocks.element_index[:, :, None] == blocks.element_index[:, None, :]
    return np.where(is_same_element, ends[:, None, :], EARTH).max(axis=2)


def with_induced(
    model: Model, closed: Sequence[BoolArray], supplied: tuple[BoolArray, ...], wire: IntArray
) -> tuple[BoolArray, ...]:
    """The ports that take part: those `supplied`, and those others of the `closed` that carry induced current."""
    corridors = [k for k, blocks in enumerate(model.blocks) if blocks.role == Role.SERIES and _is_shared(blocks).any()]
    if not any(_beside_live(closed[k], supplied[k]).any() for k in corridors):
        return supplied
    anchors = [anchors_of(blocks) for blocks in model.blocks]
    idle = [
        shut & ~fed & _is_passive(model, blocks)
        for blocks, shut, fed in zip(model.blocks, closed, supplied, strict=True)
    ]
    part = _parts(model, idle, anchors, wire)
    can_carry = _can_carry_current(model, idle, wire, part)
    ports = supplied
    is_induced = np.zeros(len(part), bool)
    # An induced current induces others in turn, in the next corridor.
    while True:
        beside = np.concatenate([part[anchors[k][_beside_live(idle[k], ports[k])]] for k in corridors])
        if not len(reached := beside[can_carry[beside] & ~is_induced[beside]]):
            return ports
        is_induced[reached] = True
        ports = tuple(fed | (own & is_induced[part[at]]) for fed, own, at in zip(supplied, idle, anchors, strict=True))


def _is_shared(blocks: PrimitiveY) -> BoolArray:
    """Which blocks have ports of several elements, as a corridor has."""
    # An index that was broadcast along the ports is one element's.
    if blocks.element_index.strides[1] == 0:
        return np.zeros(len(blocks.element_index), bool)
    return np.asarray((blocks.element_index != blocks.element_index[:, :1]).any(axis=1))


def _beside_live(candidates: BoolArray, live: BoolArray) -> BoolArray:
    return candidates & ~live & live.any(axis=1, keepdims=True)


def _is_passive(model: Model, blocks: PrimitiveY) -> BoolArray:
    """A column with an item for each block."""
    is_plain = np.isin(model.unknowns.kind[blocks.from_node], (Unknown.NODE, Unknown.SERIES_CURRENT))
    return np.asarray(is_plain.all(axis=1, keepdims=True) & (blocks.role in _PASSIVE))


def _parts(model: Model, ports: Sequence[BoolArray], anchors: Sequence[IntArray], wire: IntArray) -> IntArray:
    """For each unknown, the lowest of those that these ports join it to, other than through earth."""
    first, second = [], []
    for blocks, at, anchor in zip(model.blocks, ports, anchors, strict=True):
        first += [blocks.from_node[at], blocks.to_node[at]]
        second += [anchor[at], anchor[at]]
    start, end = wire[np.concatenate(first)], wire[np.concatenate(second)]
    joins = (start != EARTH) & (end != EARTH)
    return components(len(wire), start[joins], end[joins])[wire]


def _can_carry_current(model: Model, ports: Sequence[BoolArray], wire: IntArray, part: IntArray) -> BoolArray:
    """By part: whether it is earthed other than by its capacitance, or holds a loop of conductors."""
    is_node = model.unknowns.kind == Unknown.NODE
    can_carry, conductors = np.zeros(len(part), bool), np.zeros(len(part), np.int64)
    for blocks, at in zip(model.blocks, ports, strict=True):
        if blocks.role == Role.CHARGING:
            continue
        at = at & is_node[blocks.from_node] & (blocks.ratio != 0)
        start, end = blocks.from_node[at], blocks.to_node[at]
        to_earth = (start == EARTH) | (end == EARTH)
        can_carry[part[np.maximum(start, end)[to_earth]]] = True
        if blocks.role == Role.SERIES:
            conductors += np.bincount(wire[start[~to_earth]], minlength=len(wire))
    # A wire without a loop has one conductor fewer than it has nodes.
    nodes = np.bincount(wire[is_node], minlength=len(wire))
    can_carry[part[(conductors > 0) & (conductors >= nodes)]] = True
    return can_carry
