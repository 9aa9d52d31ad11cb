"""An open phase on the only supply of some buses, as after a blown fuse or a broken conductor.

No gradual change closes it, so it stays open along the path. The V2 that is left beyond it once every other cause has
been made symmetric is its own. In a mesh it is like any lateral, and needs nothing here.
"""

import numpy as np

from pfcore.arrays import BoolArray, IntArray
from pfcore.graphs import components
from pfcore.model.primitives import EARTH, Role
from pfcore.solver.steady import State

_MAX_OPEN_ELEMENTS = 200


def beyond_open_phases(state: State, buses: IntArray) -> dict[tuple[int, ...], BoolArray]:
    """For each element with an open phase, or several in series, which of `buses` are supplied through it alone."""
    system, model = state.system, state.system.model
    carries = np.zeros(len(model.in_service), bool)
    carries[system.port_element[(system.port_role == Role.SERIES) & (system.linear.blocks.ratio != 0)]] = True
    opened = [np.zeros(0, np.int64)]
    for blocks in model.blocks:
        if blocks.role == Role.OPEN:
            on_phase = np.isin(model.unknowns.number[blocks.from_node], (1, 2, 3))
            opened.append(blocks.element_index[on_phase])
    elements = np.intersect1d(np.concatenate(opened), np.flatnonzero(carries))[:_MAX_OPEN_ELEMENTS]
    if not len(elements):
        return {}
    is_beyond = np.array([_cut_off_without(state, element)[buses] for element in elements.tolist()])
    found: dict[tuple[int, ...], BoolArray] = {}
    for place in np.flatnonzero(is_beyond.any(axis=0)).tolist():
        own = tuple(elements[is_beyond[:, place]].tolist())
        found.setdefault(own, np.zeros(len(buses), bool))[place] = True
    return found


def _cut_off_without(state: State, element_index: int) -> BoolArray:
    """By bus. The graph joins each other series element and transformer to its buses."""
    system, model = state.system, state.system.model
    count, ports = len(model.bus_names), system.linear.blocks
    nodes = np.concatenate([ports.from_node, ports.to_node]).astype(np.int64)
    owners, roles, buses = np.tile(system.port_element, 2), np.tile(system.port_role, 2), model.unknowns.bus[nodes]
    at_bus = (nodes != EARTH) & (model.unknowns.number[nodes] > 0)
    joins = at_bus & np.isin(roles, (Role.SERIES, Role.COILS)) & (owners != element_index)
    part = components(count + len(model.in_service), buses[joins], count + owners[joins])[:count]
    return ~np.isin(part, part[buses[at_bus & np.isin(roles, (Role.SOURCE, Role.SLACK))]])
