"""Railway substations. Each arm is a node of the element's own, with a load to earth, behind a transformer.

With the supply's line voltages and the arm's voltage U in per unit, and z the leakage impedance, an arm draws

    I = (E - U) / z        E = Vab, or Vbc; or for Scott's teaser (Vab + Vac) / sqrt(3)
"""

import numpy as np

from pfcore.arrays import spans
from pfcore.compile.group import Group, StampContext
from pfcore.compile.injections import add_injections, stated_powers
from pfcore.compile.wiring import Wired, warn_of_ratings
from pfcore.elements.base import MEGA
from pfcore.elements.traction import Traction
from pfcore.model.primitives import EARTH, LoadModel, NullSpace, Role, Unknown
from pfcore.phasors import SQRT3

SUPPLY, ARM = 0, 1
"""The `part` of a port."""
HALVES_OVER_LEAKAGE = 0.1
"""The impedance between the halves of Scott's main winding, through which the teaser's current returns."""

# For each arm, the pairs of the element's phases whose voltages add up to its EMF.
_PAIRS = {
    "single_phase": ([(0, 1)], [(0, 1)]),
    "v_v": ([(0, 1)], [(1, 2)]),
    "scott": ([(1, 2)], [(0, 1), (0, 2)]),
}


def stamp_tractions(group: Group[Traction], context: StampContext) -> None:
    builder = context.builder
    counts = np.array([traction.leg_count for traction in group.records])
    record, position = np.repeat(np.arange(len(group)), counts), spans(np.zeros_like(counts), counts)
    buses = group.buses()[record]
    line_v = 1000 * group.numbers("kv", builder.bus_kv[group.buses()])[record]
    warn_of_ratings(group, record, line_v / (1000 * builder.bus_kv[buses]), builder)
    # The arm's own voltage changes nothing in per unit, so it is that of the bus's other nodes.
    arms = Wired(
        counts, record, position, builder.private(Unknown.NODE, buses)[:, 0], np.full_like(buses, EARTH), line_v / SQRT3
    )
    for arm, (k, number) in enumerate(zip(record.tolist(), position.tolist(), strict=True)):
        traction = group.records[k]
        pairs = np.array(traction.nodes)[np.array(_PAIRS[traction.connection][number])]
        is_teaser = len(pairs) == 2
        # The halves carry the teaser's current in parallel, at 1 / sqrt(3) of its voltage: a twelfth, in per unit.
        z_pu = traction.leakage_pu * (1 + HALVES_OVER_LEAKAGE / 12 if is_teaser else 1)
        per_volt = np.array([1 / SQRT3, 1 / SQRT3] if is_teaser else [1.0]) / line_v[arm]
        per_volt = np.append(per_volt, -1 / arms.rated_v[arm])
        starts, ends = builder.nodes(buses[arm], pairs.T)
        builder.add_blocks(
            Role.COILS,
            np.append(starts, arms.from_node[arm])[None],
            np.append(ends, EARTH)[None],
            (traction.rated_va / z_pu * np.outer(per_volt, per_volt))[None],
            null_space=NullSpace.GENERAL if is_teaser else NullSpace.TURNS_RATIO,
            element_index=group.element_indices[k],
            section_or_winding=np.array([SUPPLY] * len(pairs) + [ARM]),
            conductor=number,
        )
    p_mw, q_mvar = stated_powers(group, arms)
    constant_power, no_regulator = np.full(len(group), builder.law(LoadModel())), np.full(len(group), -1)
    add_injections(group, arms, constant_power, (MEGA * p_mw, MEGA * q_mvar), no_regulator, builder)
