"""The nodes that ideal switches make one, and the supplies that fix their voltages."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, IntArray
from pfcore.graphs import components
from pfcore.model.primitives import Model, Role, Unknown
from pfcore.phasors import POSITIVE

# Per unit on 1 MVA. Around a loop of less, the current is set by round-off and not by the network.
_NO_IMPEDANCE_PU = 1e-13


class Supply(NamedTuple):
    """One phase of a slack machine, or of a source with no positive-sequence impedance."""

    element_index: int
    from_node: int
    to_node: int
    is_ideal: bool
    """Whether it has no impedance in the other sequences either."""


def supernodes(model: Model, ports: Sequence[BoolArray], below_pu: float) -> tuple[IntArray, list[Supply]]:
    """For each unknown, the lowest that is joined to it by an impedance below this; and the supplies as stiff."""
    kind, none = model.unknowns.kind, np.zeros(0, np.int64)
    ends, supplies = [(none, none)], []
    for blocks, taking_part in zip(model.blocks, ports, strict=True):
        if blocks.role != Role.SLACK and blocks.mna_ohm is None:
            continue
        at, ideal = taking_part & (kind[blocks.from_node] == Unknown.NODE), np.zeros(len(blocks.from_node), bool)
        if (z_ohm := blocks.mna_ohm) is not None:
            least_ohm = below_pu * model.level_kv[model.unknowns.bus[blocks.from_node[:, -1]]] ** 2
            stiff = ideal = np.abs(z_ohm).max(axis=(1, 2)) < least_ohm
            if blocks.role == Role.SOURCE and z_ohm.shape[1] == 3:
                stiff = np.abs(z_ohm @ POSITIVE).max(axis=1) < least_ohm
            at &= stiff[:, None]
        if blocks.role in (Role.SOURCE, Role.SLACK):
            columns = blocks.element_index[at], blocks.from_node[at], blocks.to_node[at], ideal[at.nonzero()[0]]
            supplies += [Supply(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
        else:
            ends.append((blocks.from_node[at], blocks.to_node[at]))
    first, second = map(np.concatenate, zip(*ends, strict=True))
    return components(len(kind), first, second) if len(first) else np.arange(len(kind)), supplies


def conflicts(model: Model, ports: Sequence[BoolArray]) -> Iterator[str]:
    """Supplies whose current nothing limits."""
    supernode, supplies = supernodes(model, ports, _NO_IMPEDANCE_PU)
    fixer: dict[int, Supply] = {}
    for supply in supplies:
        place, node = model.place(supply.element_index), int(supernode[supply.from_node])
        other = fixer.setdefault(node, supply)
        if supply.is_ideal and (
            node == supernode[supply.to_node] or (other != supply and other.element_index == supply.element_index)
        ):
            yield f"{place}: it is an ideal supply, and a switch or an earthing shorts it. Give it an impedance"
        elif other.element_index != supply.element_index:
            yield (
                f"{model.place(other.element_index)} and {place} are ideal supplies with no impedance between them, "
                "so nothing says how they share the load. Give a source an impedance, or a machine another mode"
            )
