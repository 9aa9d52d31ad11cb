"""The voltage controls of machines, SVCs and generators."""

from typing import Any

import numpy as np

from pfcore.arrays import IntArray, starts_of
from pfcore.compile.builder import CircuitBuilder
from pfcore.compile.group import Group
from pfcore.compile.wiring import Wired
from pfcore.elements.base import MEGA
from pfcore.model.primitives import Quantity, Regulators, Unknown
from pfcore.phasors import SQRT3


def add_regulators(
    group: Group[Any], wired: Wired, at: IntArray, builder: CircuitBuilder, *, holds_mean: bool
) -> IntArray:
    """Make the elements `at` hold the voltage of their branches. Returns each element's regulator, or -1."""
    regulators = np.full(len(group), -1)
    if len(at):
        first = starts_of(wired.counts)[at]
        present = np.arange(3) < wired.counts[at, None]
        branch = first[:, None] + np.arange(3) * present
        minus, rated_v = wired.minus[branch] * present, wired.rated_v[first]
        if not holds_mean:
            # The positive-sequence voltage is that of the three nodes, however the branches are connected.
            minus, rated_v = 0 * minus, rated_v / np.where(minus[:, 0] == minus[:, 1], 1.0, SQRT3)
        regulators[at] = builder.add(
            Regulators,
            len(at),
            group.owners[at],
            wired.plus[branch] * present,
            minus,
            holds_mean,
            rated_v,
            builder.settings(Quantity.SET_POINT, group.owners[at], group.numbers("v_pu")[at]),
            MEGA * group.numbers("q_min_mvar", -np.inf)[at],
            MEGA * group.numbers("q_max_mvar", np.inf)[at],
            builder.private(Unknown.OUTPUT, group.buses()[at])[:, 0],
        )
    return regulators
