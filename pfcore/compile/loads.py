"""Loads: their legs, and the negative-sequence admittance of those that have one."""

import numpy as np

from pfcore.compile.builder import ModelBuilder
from pfcore.compile.group import Group, StampContext
from pfcore.compile.injections import stamp_injections
from pfcore.elements.base import MEGA
from pfcore.elements.load import Y2_FIELDS, Load
from pfcore.model.primitives import EARTH, Injections, Role, Unknown
from pfcore.phasors import NEGATIVE, SQRT3, from_sequence_values

# The ports of its block: the voltages ab, bc and ca, then I2.
_DELTA, _I2 = slice(0, 3), 3


def stamp_loads(group: Group[Load], context: StampContext) -> None:
    stamp_injections(group, context)  # type: ignore[arg-type]
    if any(map(group.is_given, Y2_FIELDS)) and (chosen := np.array([load.has_y2 for load in group.records])).any():
        _add_admittances(group.subset(chosen), context.builder)


def _add_admittances(group: Group[Load], builder: ModelBuilder) -> None:
    loads, buses, count = group.records, group.buses(), len(group)
    legs = builder.table(Injections)
    own = np.flatnonzero(np.isin(legs.element_index, group.element_indices)).reshape(count, 3)
    # Sequences are those of phases a, b and c, in whatever order the load lists them.
    nodes = builder.nodes(buses[:, None], np.sort([load.nodes for load in loads]))
    line_v = 1000 * group.numbers("kv", builder.bus_kv[buses])
    rating_va = MEGA * np.array([abs(load.total_mva) or 1.0 for load in loads])
    rated_a = rating_va / (SQRT3 * line_v)
    y_per_va, fixed_va, replaced = map(np.array, zip(*(load.y2_terms for load in loads), strict=True))
    p_slope, q_slope = np.array([load.voltage_exponents for load in loads]).T

    # The currents go round a delta, Iab = (Ia - Ib) / 3, whose legs have a third of the admittance to neutral.
    matrix = np.zeros((count, 4, 4), complex)
    matrix[:, _DELTA, _I2] = rated_a[:, None] * (NEGATIVE - np.roll(NEGATIVE, -1)) / 3
    matrix[:, _DELTA, _DELTA] = (fixed_va / line_v**2 / 3)[:, None, None] * from_sequence_values(0, 0, 1)
    matrix[:, _I2, _I2] = 1
    current = builder.private(Unknown.CONVERTER, buses)
    from_node, to_node = (
        np.hstack([nodes, current]),
        np.hstack([np.roll(nodes, -1, axis=1), np.full_like(current, EARTH)]),
    )
    builder.add_blocks(Role.CONVERTER, from_node, to_node, matrix, element_index=group.element_indices[:, None])
    builder.add_devices(
        "bulk_loads",
        group.element_indices,
        {"current": current[:, 0], "nodes": nodes},
        **{
            f"{part}{k + 1}_setting": column[own[:, k]]
            for part, column in (("p", legs.p), ("q", legs.q))
            for k in range(3)
        },
        y_per_va=y_per_va,
        wp=replaced * p_slope / 2,
        wq=replaced * q_slope / 2,
        scale=1 / (line_v**2 * rated_a),
    )
