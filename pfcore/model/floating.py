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
from pfcore.model.floating_modes import NEGLIGIBLE, Modes, crosses, modes_of, structure, typical
from pfcore.model.primitives import Blocks, Circuit, Role, Unknown

# Per unit on 1 MVA. The weak one keeps a star point defined when the loads that fix it are zero.
_FIRM_PU, _WEAK_PU = 1.0, 1e-13
# On phases it must also outweigh the round-off of their currents, and still be nothing beside those loads.
_LEAST_WEAK_PHASE_PU, _WEAK_SHARE = 1e-10, 1e-7


class Holders(NamedTuple):
    """Loads and switched capacitors that fix the voltage between two nodes while they are on."""

    plus: IntArray
    minus: IntArray
    mva: FloatArray


def references(
    circuit: Circuit,
    ports: Sequence[BoolArray],
    branches: BoolArray,
    motors: BoolArray,
    wire: IntArray,
    live: BoolArray,
    switched: Sequence[BoolArray],
) -> tuple[tuple[Blocks, ...], list[str], bool]:
    """Blocks that fix every mode, warnings, and whether only holders earth some phases.

    Refuses a load or current source whose current has no way back.
    `switched` marks the ports that a control can turn on and off. Like loads, they fix a node only some of the time.
    """
    steady = [taking_part & ~own for taking_part, own in zip(ports, switched, strict=True)]
    firm, constraints = structure(circuit, steady, motors)
    nodes = np.flatnonzero(live & (circuit.unknowns.kind == Unknown.NODE))
    left = of_blocks = modes_of(circuit, nodes, wire, firm, constraints)
    if not of_blocks:
        return (), [], False
    table = circuit.branches
    crossed = branches & crosses(circuit, of_blocks, table.plus, table.minus)
    is_impedance = np.array([law.is_impedance_near_zero for law in circuit.laws], bool)[table.law]
    is_power = np.array([law.has_constant_power for law in circuit.laws], bool)[table.law]
    held = crossed & (is_impedance | ~is_power) & (table.regulator < 0)
    holders = _holders(circuit, held, [taking_part & own for taking_part, own in zip(ports, switched, strict=True)])
    if len(holders.plus):
        left = modes_of(circuit, nodes, wire, [*firm, (holders.plus, holders.minus)], constraints)
    _refuse_stranded(circuit, left, ports, crossed)

    warnings = []
    if len(doubtful := np.unique(table.owner[crossed & is_power])):
        names = listed(circuit.elements[owner]._reference for owner in doubtful)
        warnings.append(
            f"only the loads themselves fix the voltage across {names}: a star point floats, a phase is missing "
            "or nothing else is earthed. At constant power that can have two solutions"
        )
    pins = [pin for modes in left for pin in _pins(circuit, modes, _FIRM_PU)]
    unsteady = False
    if len(holders.plus):
        number, held_pu = circuit.unknowns.number, np.bincount(holders.plus, holders.mva, len(live))
        for modes in of_blocks:
            holding_pu, weak_pu = held_pu[modes.nodes].sum(), _WEAK_PU
            if np.isin(number[modes.nodes], (1, 2, 3)).any() and np.isin(holders.plus, modes.nodes).any():
                unsteady, weak_pu = True, max(_LEAST_WEAK_PHASE_PU, _WEAK_SHARE * holding_pu)
            pins += _pins(circuit, modes, weak_pu)
    return _as_blocks(pins), warnings, unsteady


def _holders(circuit: Circuit, branches: BoolArray, ports: Sequence[BoolArray]) -> Holders:
    table, value = circuit.branches, circuit.settings.value
    each = [(table.plus[branches], table.minus[branches], np.hypot(value[table.p], value[table.q])[branches] / 1e6)]
    for blocks, at in zip(circuit.blocks, ports, strict=True):
        if at.any():
            siemens = np.abs(blocks.matrix.diagonal(axis1=1, axis2=2)[at])
            kv = circuit.level_kv[circuit.unknowns.bus[blocks.plus[at]]]
            each.append((blocks.plus[at], blocks.minus[at], siemens * kv**2 / 3))
    return Holders(*map(np.concatenate, zip(*each, strict=True)))


def _refuse_stranded(circuit: Circuit, modes: list[Modes], ports: Sequence[BoolArray], branches: BoolArray) -> None:
    table = circuit.branches
    at = branches & crosses(circuit, modes, table.plus, table.minus)
    stranded = list(zip(table.owner[at], table.plus[at], table.minus[at], strict=True))
    for blocks, taking_part in zip(circuit.blocks, ports, strict=True):
        if blocks.role == Role.INJECTION:
            at = taking_part & crosses(circuit, modes, blocks.plus, blocks.minus)
            stranded += zip(blocks.owner[at], blocks.plus[at], blocks.minus[at], strict=True)
    if stranded:
        sizes = np.abs(typical(circuit, modes))
        loose = {owner: plus if sizes[plus] > sizes[minus] else minus for owner, plus, minus in stranded}
        raise InputError(_no_return(circuit, owner, node) for owner, node in loose.items())


def _no_return(circuit: Circuit, owner: int, node: int) -> str:
    place, where = circuit.place(owner), circuit.node_place(node)
    if not 1 <= circuit.unknowns.number[node] <= 3:
        return (
            f"{place}: its star point, {where}, is not earthed or fixed by anything else, and at constant power "
            "that has two solutions. Earth the neutral, connect it in delta, or make it an impedance"
        )
    return (
        f"{place}: its current has no way back, since {where} is in an unearthed part of the network "
        "or on a phase that is not supplied. Connect it between phases that are, or earth that part"
    )


def _pins(circuit: Circuit, modes: Modes, per_unit: float) -> list[tuple[IntArray, ComplexArray]]:
    """Nodes of one bus, and an admittance matrix on them that resists only the modes; as many as it takes."""
    nodes, basis = modes
    bus, number = circuit.unknowns.bus[nodes], circuit.unknowns.number[nodes]
    is_phase = (number >= 1) & (number <= 3)
    pins = []
    while basis.shape[1]:
        moves = np.abs(basis).max(axis=1) > NEGLIGIBLE * np.abs(basis).max()
        chosen = moves & is_phase if (moves & is_phase).any() else moves
        at = chosen & (bus == np.bincount(bus[chosen]).argmax())
        directions, sizes, mixes = np.linalg.svd(basis[at])
        rank = int((sizes > NEGLIGIBLE * sizes[0]).sum())
        siemens = per_unit / circuit.level_kv[bus[at][0]] ** 2
        pins.append((nodes[at], siemens * directions[:, :rank] @ directions[:, :rank].conj().T))
        basis = basis @ mixes[rank:].conj().T
    return pins


def _as_blocks(pins: list[tuple[IntArray, ComplexArray]]) -> tuple[Blocks, ...]:
    of_size = defaultdict(list)
    for pin in pins:
        of_size[len(pin[0])].append(pin)
    blocks = []
    for same in of_size.values():
        plus, matrix = map(np.array, zip(*same, strict=True))
        zeros = np.zeros_like(plus)
        blocks.append(
            Blocks(Role.REFERENCE, plus, zeros, matrix, zeros[:, 0], zeros - 1, zeros, zeros, zeros, zeros + 1.0)
        )
    return tuple(blocks)
