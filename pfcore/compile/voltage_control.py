"""The voltage controls of machines, SVCs and generators."""

from typing import Any

import numpy as np

from pfcore.arrays import IntArray, starts_of
from pfcore.compile.builder import ModelBuilder
from pfcore.compile.group import Group
from pfcore.compile.wiring import Wired
from pfcore.elements.base import MEGA
from pfcore.model.primitives import Quantity, Unknown, VoltageControls
from pfcore.phasors import SQRT3


def add_voltage_controls(
    group: Group[Any], wired: Wired, at: IntArray, builder: ModelBuilder, *, holds_mean: bool
) -> IntArray:
    """Make the elements `at` hold the voltage of their branches. Returns each element's regulator, or -1."""
    regulators = np.full(len(group), -1)
    if len(at):
        first = starts_of(wired.counts)[at]
        present = np.arange(3) < wired.counts[at, None]
        branch = first[:, None] + np.arange(3) * present
        to_node, rated_v = wired.to_node[branch] * present, wired.rated_v[first]
        if not holds_mean:
            # The positive-sequence voltage is that of the three nodes, however the branches are connected.
            to_node, rated_v = 0 * to_node, rated_v / np.where(to_node[:, 0] == to_node[:, 1], 1.0, SQRT3)
        regulators[at] = builder.add(
            VoltageControls,
            len(at),
            group.element_indices[at],
            wired.from_node[branch] * present,
            to_node,
            holds_mean,
            rated_v,
            builder.settings(Quantity.SET_POINT, group.element_indices[at], group.numbers("v_pu")[at]),
            MEGA * group.numbers("q_min_mvar", -np.inf)[at],
            MEGA * group.numbers("q_max_mvar", np.inf)[at],
            builder.private(Unknown.OUTPUT, group.buses()[at])[:, 0],
        )
    return regulators
