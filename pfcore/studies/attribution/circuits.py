"""The three-phase circuits among the conductors of a series element. A script gives a double circuit as one line."""

import numpy as np

from pfcore.arrays import ComplexArray
from pfcore.elements.base import PHASES, Series
from pfcore.phasors import to_sequence
from pfcore.solver.controls.sensing import node_unknowns
from pfcore.solver.steady import State

Triple = tuple[int, ...]
"""The conductors of a, b and c, by their places in the element's `nodes`."""

# Of the highest voltage on the pole. Neutrals are below this; a circuit that is built under another is not.
_MIN_LIVE_SHARE = 0.02
_MAX_OTHER_SEQUENCES = 0.5


def plain_circuit(nodes: tuple[int, ...]) -> Triple | None:
    """The one on nodes 1, 2 and 3, if they are there once each."""
    return tuple(map(nodes.index, PHASES)) if all(nodes.count(phase) == 1 for phase in PHASES) else None


def circuits_of(element: Series, state: State) -> list[Triple]:
    """Where the numbers of the nodes do not tell, three conductors in a row are a circuit if their voltages are."""
    plain = plain_circuit(element.nodes)
    found, left = [plain] if plain else [], [k for k in range(len(element.nodes)) if k not in (plain or ())]
    if len(left) < 3:
        return found
    from_bus = [name.casefold() for name in state.system.model.bus_names].index(element.from_bus.casefold())
    phase_a, *volts = state.x[node_unknowns(state.system, from_bus, (1, *element.nodes))]
    least_v = _MIN_LIVE_SHARE * max(map(abs, volts))
    while len(left) >= 3:
        three = left[:3]
        order = plain_circuit(tuple(element.nodes[k] for k in three))
        if order := order or _order(np.array([volts[k] for k in three]), phase_a, least_v):
            found.append(tuple(three[k] for k in order))
        del left[: 3 if order else 1]
    return found


def _order(volts: ComplexArray, phase_a: complex, least_v: float) -> Triple | None:
    """Phase a is the one that is nearest in angle to `phase_a`."""
    first = int((volts * np.conj(phase_a)).real.argmax())
    for order in ((first, (first + 1) % 3, (first + 2) % 3), (first, (first + 2) % 3, (first + 1) % 3)):
        zero, positive, negative = np.abs(to_sequence(volts[list(order)]))
        if positive > least_v and zero + negative < _MAX_OTHER_SEQUENCES * positive:
            return order
    return None
