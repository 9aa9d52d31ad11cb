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
from pfcore.model.legs import leg_behaviour
from pfcore.model.ports import Ports
from pfcore.model.primitives import EARTH, Model, PrimitiveY, Role, Unknown

# Per unit on 1 MVA. The weak one keeps a star point defined when the loads that fix it are zero.
_FIRM_PU, _WEAK_PU = 1.0, 1e-13
# On phases it must also outweigh the round-off of their currents, and still be nothing beside those loads.
_MIN_WEAK_PHASE_PU, _WEAK_SHARE = 1e-10, 1e-7
# Of the constant power that pulls on a star point: with less to earth, a second solution is within half a per unit.
_MIN_HOLDING_SHARE = 0.5


class TemporaryEarths(NamedTuple):
    """Loads and switched capacitors that fix the voltage between two nodes while they are on."""

    from_node: IntArray
    to_node: IntArray
    mva: FloatArray


def potential_references(
    model: Model,
    table: Ports,
    ports: BoolArray,
    legs: BoolArray,
    motors: BoolArray,
    wire: IntArray,
    live: BoolArray,
) -> tuple[tuple[PrimitiveY, ...], list[str], bool]:
    """Blocks that fix every mode, warnings, and whether only temporary earths tie down some phases.

    Refuses a load or current source whose current has no way back.
    The ports that a control can turn on and off fix a node only some of the time, as loads do.
    """
    steady = ports & ~table.is_switched
    nodes = np.flatnonzero(live & (model.unknowns.kind == Unknown.NODE))
    is_impedance, is_power = leg_behaviour(model)
    # With fewer ties to earth there can only be more modes, so most networks need no second look.
    weak = steady & _weak_earths(model, table, legs & is_power)
    if not (weakly_earthed := modes_of(model, nodes, wire, *structure(model, table, steady & ~weak, motors))):
        return (), [], False
    warnings = _two_solutions(model, weakly_earthed, table.by_block(weak), legs, is_power)
    firm, constraints = structure(model, table, steady, motors)
    left = of_blocks = modes_of(model, nodes, wire, firm, constraints)
    if not of_blocks:
        return (), warnings, False
    crossed = legs & crosses(model, of_blocks, model.legs.from_node, model.legs.to_node)
    held = crossed & (is_impedance | ~is_power) & (model.legs.voltage_control < 0)
    temporary = _temporary_earths(model, held, table.by_block(ports & table.is_switched))
    if len(temporary.from_node):
        left = modes_of(model, nodes, wire, [*firm, (temporary.from_node, temporary.to_node)], constraints)
    _check_stranded(model, left, table, ports & table.having(Role.INJECTION), crossed)

    references = [reference for modes in left for reference in _references_for(model, modes, _FIRM_PU)]
    unsteady = False
    if len(temporary.from_node):
        number, held_pu = model.unknowns.number, np.bincount(temporary.from_node, temporary.mva, len(live))
        for modes in of_blocks:
            holding_pu, weak_pu = held_pu[modes.nodes].sum(), _WEAK_PU
            if np.isin(number[modes.nodes], (1, 2, 3)).any() and np.isin(temporary.from_node, modes.nodes).any():
                unsteady, weak_pu = True, max(_MIN_WEAK_PHASE_PU, _WEAK_SHARE * holding_pu)
            references += _references_for(model, modes, weak_pu)
    return _as_blocks(references), warnings, unsteady


def _leg_mva(model: Model) -> FloatArray:
    legs, value = model.legs, model.settings.value
    return np.abs(value.take(legs.p) + 1j * value.take(legs.q)) / 1e6


def _port_mva(model: Model, blocks: PrimitiveY) -> FloatArray:
    """What each port draws when it alone is at the phase voltage."""
    siemens = np.abs(blocks.matrix.diagonal(axis1=1, axis2=2))
    return siemens * model.level_kv[model.unknowns.bus[blocks.from_node]] ** 2 / 3


def _weak_earths(model: Model, table: Ports, constant_power: BoolArray) -> BoolArray:
    """The ports to earth that may be too weak to hold a voltage against the legs of constant power."""
    weak, most_mva = table.having(Role.CHARGING), None
    for blocks, own in zip(model.blocks, table.by_block(weak), strict=True):
        if blocks.role in (Role.EARTHING, Role.SHUNT) and blocks.mna_ohm is None:
            most_mva = most_mva or _MIN_HOLDING_SHARE * _leg_mva(model)[constant_power].sum()
            own[:] = (blocks.to_node == EARTH) & (_port_mva(model, blocks) < most_mva)
    return weak


def _two_solutions(
    model: Model, modes: list[FloatingModes], weak: Sequence[BoolArray], legs_on: BoolArray, is_power: BoolArray
) -> list[str]:
    """A warning for the legs of constant power that little but themselves hold against a mode.

    With admittance Y0 to earth and power S, both per unit, a star point has further solutions at about Y0 / S from the
    proper one. So an anti-float reactor, or the capacitance of a short line, leaves the answer as open as none at all.
    """
    legs = model.legs
    crossing = legs_on & crosses(model, modes, legs.from_node, legs.to_node)
    if not (crossing & is_power).any():
        return []
    shift_kv = typical(model, modes)
    part = np.zeros(len(shift_kv), np.int64)
    for number, (nodes, _) in enumerate(modes, 1):
        part[nodes] = number
    part_of_leg = np.maximum(part[legs.from_node], part[legs.to_node])
    across_pu = (
        np.abs(shift_kv[legs.from_node] - shift_kv[legs.to_node]) / model.level_kv[model.unknowns.bus[legs.from_node]]
    )

    def by_part(chosen: BoolArray) -> FloatArray:
        return np.bincount(part_of_leg[chosen], (_leg_mva(model) * across_pu**2)[chosen], len(modes) + 1).astype(float)

    holding_mva, is_tied = by_part(crossing & ~is_power), np.zeros(len(modes) + 1, bool)
    for blocks, at in zip(model.blocks, weak, strict=True):
        if at.any():
            kv = shift_kv[blocks.from_node] * at
            drawn_mva = np.abs(kv.conj() * np.einsum("kij,kj->ki", blocks.matrix, kv)) / 3
            holding_mva += np.bincount(part[blocks.from_node[at]], drawn_mva[at], len(modes) + 1)
            is_tied[part[blocks.from_node[at]]] = True
    is_open = ~is_tied | (holding_mva < _MIN_HOLDING_SHARE * by_part(crossing & is_power))
    if not len(doubtful := np.unique(legs.element_index[crossing & is_power & is_open[part_of_leg]])):
        return []
    return [
        f"only the loads themselves fix the voltage across {listed(map(model.labels.reference, doubtful))}: "
        "a star point floats, a phase is missing, or little else is earthed. "
        "At constant power that can have two solutions"
    ]


def _temporary_earths(model: Model, legs: BoolArray, ports: Sequence[BoolArray]) -> TemporaryEarths:
    each = [(model.legs.from_node[legs], model.legs.to_node[legs], _leg_mva(model)[legs])]
    for blocks, at in zip(model.blocks, ports, strict=True):
        if at.any():
            each.append((blocks.from_node[at], blocks.to_node[at], _port_mva(model, blocks)[at]))
    return TemporaryEarths(*map(np.concatenate, zip(*each, strict=True)))


def _check_stranded(
    model: Model, modes: list[FloatingModes], table: Ports, injections: BoolArray, legs: BoolArray
) -> None:
    stranded: list[tuple[int, int, int]] = []
    for each, chosen in ((model.legs, legs), (table, injections)):
        if chosen.any():
            at = chosen & crosses(model, modes, each.from_node, each.to_node)
            stranded += zip(each.element_index[at], each.from_node[at], each.to_node[at], strict=True)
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


def _references_for(model: Model, modes: FloatingModes, per_unit: float) -> list[tuple[IntArray, ComplexArray]]:
    """Nodes of one bus, and an admittance matrix on them that resists only the modes; as many as it takes."""
    nodes, basis = modes
    bus, number = model.unknowns.bus[nodes], model.unknowns.number[nodes]
    is_phase = (number >= 1) & (number <= 3)
    references = []
    while basis.shape[1]:
        moves = np.abs(basis).max(axis=1) > NEGLIGIBLE * np.abs(basis).max()
        chosen = moves & is_phase if (moves & is_phase).any() else moves
        at = chosen & (bus == np.bincount(bus[chosen]).argmax())
        directions, sizes, mixes = np.linalg.svd(basis[at])
        rank = int((sizes > NEGLIGIBLE * sizes[0]).sum())
        siemens = per_unit / model.level_kv[bus[at][0]] ** 2
        references.append((nodes[at], siemens * directions[:, :rank] @ directions[:, :rank].conj().T))
        basis = basis @ mixes[rank:].conj().T
    return references


def _as_blocks(references: list[tuple[IntArray, ComplexArray]]) -> tuple[PrimitiveY, ...]:
    of_size = defaultdict(list)
    for reference in references:
        of_size[len(reference[0])].append(reference)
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
