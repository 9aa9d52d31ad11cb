"""Parts of a circuit that have no path to earth, and so no defined voltage to it.

A mode is a pattern of node voltages that drives no current through any block. Each makes the Jacobian singular, and an
LU factorisation need not notice. So modes are found from the structure, and each is given a reference that carries no
current: the mean voltage of one bus is set to zero.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.errors import InputError, listed
from pfcore.model.floating_modes import NEGLIGIBLE, FloatingModes, crosses, modes_of, structure, typical
from pfcore.model.primitives import Model, PrimitiveY, Role, Unknown

# Per unit on 1 MVA. The weak one keeps a star point defined when the loads that fix it are zero.
_FIRM_PU, _WEAK_PU = 1.0, 1e-13
# On phases it must also outweigh the round-off of their currents, and still be nothing beside those loads.
_MIN_WEAK_PHASE_PU, _WEAK_SHARE = 1e-10, 1e-7


class TemporaryEarths(NamedTuple):
    """Loads and switched capacitors that fix the voltage between two nodes while they are on."""

    from_node: IntArray
    to_node: IntArray
    mva: FloatArray


def references(
    model: Model,
    ports: Sequence[BoolArray],
    branches: BoolArray,
    motors: BoolArray,
    wire: IntArray,
    live: BoolArray,
    switched: Sequence[BoolArray],
) -> tuple[tuple[PrimitiveY, ...], list[str], bool]:
    """Blocks that fix every mode, warnings, and whether only holders earth some phases.

    Refuses a load or current source whose current has no way back.
    `switched` marks the ports that a control can turn on and off. Like loads, they fix a node only some of the time.
    """
    steady = [taking_part & ~own for taking_part, own in zip(ports, switched, strict=True)]
    firm, constraints = structure(model, steady, motors)
    nodes = np.flatnonzero(live & (model.unknowns.kind == Unknown.NODE))
    left = of_blocks = modes_of(model, nodes, wire, firm, constraints)
    if not of_blocks:
        return (), [], False
    table = model.branches
    crossed = branches & crosses(model, of_blocks, table.from_node, table.to_node)
    is_impedance = np.array([law.is_impedance_near_zero for law in model.laws], bool)[table.law]
    is_power = np.array([law.has_constant_power for law in model.laws], bool)[table.law]
    held = crossed & (is_impedance | ~is_power) & (table.regulator < 0)
    holders = _holders(model, held, [taking_part & own for taking_part, own in zip(ports, switched, strict=True)])
    if len(holders.from_node):
        left = modes_of(model, nodes, wire, [*firm, (holders.from_node, holders.to_node)], constraints)
    _check_stranded(model, left, ports, crossed)

    warnings = []
    if len(doubtful := np.unique(table.element_index[crossed & is_power])):
        names = listed(model.elements[element_index]._reference for element_index in doubtful)
        warnings.append(
            f"only the loads themselves fix the voltage across {names}: a star point floats, a phase is missing "
            "or nothing else is earthed. At constant power that can have two solutions"
        )
    pins = [pin for modes in left for pin in _pins(model, modes, _FIRM_PU)]
    unsteady = False
    if len(holders.from_node):
        number, held_pu = model.unknowns.number, np.bincount(holders.from_node, holders.mva, len(live))
        for modes in of_blocks:
            holding_pu, weak_pu = held_pu[modes.nodes].sum(), _WEAK_PU
            if np.isin(number[modes.nodes], (1, 2, 3)).any() and np.isin(holders.from_node, modes.nodes).any():
                unsteady, weak_pu = True, max(_MIN_WEAK_PHASE_PU, _WEAK_SHARE * holding_pu)
            pins += _pins(model, modes, weak_pu)
    return _as_blocks(pins), warnings, unsteady


def _holders(model: Model, branches: BoolArray, ports: Sequence[BoolArray]) -> TemporaryEarths:
    table, value = model.branches, model.settings.value
    each = [
        (table.from_node[branches], table.to_node[branches], np.hypot(value[table.p], value[table.q])[branches] / 1e6)
    ]
    for blocks, at in zip(model.blocks, ports, strict=True):
        if at.any():
            siemens = np.abs(blocks.matrix.diagonal(axis1=1, axis2=2)[at])
            kv = model.level_kv[model.unknowns.bus[blocks.from_node[at]]]
            each.append((blocks.from_node[at], blocks.to_node[at], siemens * kv**2 / 3))
    return TemporaryEarths(*map(np.concatenate, zip(*each, strict=True)))


def _check_stranded(model: Model, modes: list[FloatingModes], ports: Sequence[BoolArray], branches: BoolArray) -> None:
    table = model.branches
    at = branches & crosses(model, modes, table.from_node, table.to_node)
    stranded = list(zip(table.element_index[at], table.from_node[at], table.to_node[at], strict=True))
    for blocks, taking_part in zip(model.blocks, ports, strict=True):
        if blocks.role == Role.INJECTION:
            at = taking_part & crosses(model, modes, blocks.from_node, blocks.to_node)
            stranded += zip(blocks.element_index[at], blocks.from_node[at], blocks.to_node[at], strict=True)
    if stranded:
        sizes = np.abs(typical(model, modes))
        loose = {
            element_index: from_node if sizes[from_node] > sizes[to_node] else to_node
            for element_index, from_node, to_node in stranded
        }
        raise InputError(_no_return(model, element_index, node) for element_index, node in loose.items())


def _no_return(model: Model, element_index: int, node: int) -> str:
    place, where = model.place(element_index), model.node_place(node)
    if not 1 <= model.unknowns.number[node] <= 3:
        return (
            f"{place}: its star point, {where}, is not earthed or fixed by anything else, and at constant power "
            "that has two solutions. Earth the neutral, connect it in delta, or make it an impedance"
        )
    return (
        f"{place}: its current has no way back, since {where} is in an unearthed part of the network "
        "or on a phase that is not supplied. Connect it between phases that are, or earth that part"
    )


def _pins(model: Model, modes: FloatingModes, per_unit: float) -> list[tuple[IntArray, ComplexArray]]:
    """Nodes of one bus, and an admittance matrix on them that resists only the modes; as many as it takes."""
    nodes, basis = modes
    bus, number = model.unknowns.bus[nodes], model.unknowns.number[nodes]
    is_phase = (number >= 1) & (number <= 3)
    pins = []
    while basis.shape[1]:
        moves = np.abs(basis).max(axis=1) > NEGLIGIBLE * np.abs(basis).max()
        chosen = moves & is_phase if (moves & is_phase).any() else moves
        at = chosen & (bus == np.bincount(bus[chosen]).argmax())
        directions, sizes, mixes = np.linalg.svd(basis[at])
        rank = int((sizes > NEGLIGIBLE * sizes[0]).sum())
        siemens = per_unit / model.level_kv[bus[at][0]] ** 2
        pins.append((nodes[at], siemens * directions[:, :rank] @ directions[:, :rank].conj().T))
        basis = basis @ mixes[rank:].conj().T
    return pins


def _as_blocks(pins: list[tuple[IntArray, ComplexArray]]) -> tuple[PrimitiveY, ...]:
    of_size = defaultdict(list)
    for pin in pins:
        of_size[len(pin[0])].append(pin)
    blocks = []
    for same in of_size.values():
        from_node, matrix = map(np.array, zip(*same, strict=True))
        zeros = np.zeros_like(from_node)
        blocks.append(
            PrimitiveY(
                Role.REFERENCE, from_node, zeros, matrix, zeros[:, 0], zeros - 1, zeros, zeros, zeros, zeros + 1.0
            )
        )
    return tuple(blocks)
