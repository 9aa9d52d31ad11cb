"""The voltage controls of machines, SVCs, STATCOMs and generators."""

from typing import Any

import numpy as np

from pfcore.arrays import FloatArray, IntArray, starts_of
from pfcore.compile.builder import ModelBuilder
from pfcore.compile.group import Group
from pfcore.compile.wiring import Wired
from pfcore.elements.base import MEGA, PHASES
from pfcore.elements.regulation import Regulating
from pfcore.model.primitives import Quantity, Unknown, Unknowns, VoltageControls
from pfcore.phasors import SQRT3


def add_voltage_controls(
    group: Group[Any],
    wired: Wired,
    at: IntArray,
    builder: ModelBuilder,
    *,
    holds_mean: bool,
    is_susceptance: bool = False,
    most_mvar: FloatArray | float = np.inf,
) -> IntArray:
    """Make the elements `at` hold a voltage. Returns each element's control, or -1.

    `most_mvar` is the size of a reactive limit that is not given.
    """
    controls = np.full(len(group), -1)
    if not len(at):
        return controls
    first = starts_of(wired.counts)[at]
    present = np.arange(3) < wired.counts[at, None]
    leg = first[:, None] + np.arange(3) * present
    nodes, to_node, rated_v = wired.from_node[leg] * present, wired.to_node[leg] * present, wired.rated_v[first]
    if not holds_mean:
        # The positive-sequence voltage is that of the three nodes, however the legs are connected.
        is_wye = to_node[:, 0] == to_node[:, 1]
        to_node, rated_v = np.zeros_like(to_node), np.where(is_wye, rated_v, rated_v / SQRT3)

    buses = group.buses()[at]
    sensed_buses, from_node, slope_pu_per_var = buses.copy(), nodes.copy(), np.zeros(len(at))
    if isinstance(group.records[0], Regulating):
        slope_pu_per_var = group.numbers("slope_pct_per_mvar")[at] / (100 * MEGA)
        named = group.values("regulated_bus")
        remote = np.flatnonzero([named[k] is not None for k in at])
        sensed_buses[remote] = [group.bus_number(named[k]) for k in at[remote]]
        from_node[remote] = builder.nodes(sensed_buses[remote, None], np.array(PHASES))
        rated_v[remote] = builder.bus_kv[sensed_buses[remote]] * 1000 / SQRT3
    controls[at] = builder.add(
        VoltageControls,
        len(at),
        element_index=group.element_indices[at],
        from_node=from_node,
        to_node=to_node,
        holds_mean=holds_mean,
        rated_v=rated_v,
        set_point=builder.settings(Quantity.SET_POINT, group.element_indices[at], group.numbers("v_pu")[at]),
        q_min_var=MEGA * group.numbers("q_min_mvar", -most_mvar)[at],
        q_max_var=MEGA * group.numbers("q_max_mvar", most_mvar)[at],
        output=builder.add(
            Unknowns,
            len(at),
            kind=Unknown.OUTPUT,
            bus=buses,
            number=0,
            elimination_group=buses,
            other_group=sensed_buses,
        ),
        nodes=nodes,
        slope_pu_per_var=slope_pu_per_var,
        is_susceptance=is_susceptance,
    )
    return controls
