"""Shunt capacitors and reactors."""

import numpy as np

from pfcore.compile.group import Group, StampContext
from pfcore.compile.injections import warn_of_currents
from pfcore.compile.wiring import wire
from pfcore.elements.banks import Bank
from pfcore.elements.base import MEGA
from pfcore.elements.wiring import WIRING_FIELDS
from pfcore.errors import InputError
from pfcore.model.primitives import NullSpace, Role


def stamp_banks(group: Group[Bank], context: StampContext) -> None:
    kind = type(group.records[0])
    builder = context.builder
    wired = wire(group, *group.styles(*WIRING_FIELDS), builder)
    rated_var = MEGA * group.per_branch("q_mvar", wired.counts)
    warn_of_currents(group, wired.record, rated_var / wired.rated_v, builder)
    y = 1j * kind._delivers * rated_var / wired.rated_v**2
    detuning = 1 + y * np.array(group.values("series_ohm"))[wired.record]
    if len(resonant := wired.record[np.abs(detuning) < 1e-9]):
        raise InputError(f'{group.records[resonant[0]]._place}: "series_ohm" makes it a short circuit')
    builder.add_blocks(
        Role.SHUNT,
        wired.from_node[:, None],
        wired.to_node[:, None],
        (y / detuning).reshape(-1, 1, 1),
        tie=np.where(y == 0, NullSpace.ALL, NullSpace.NONE),
        element_index=group.element_indices[wired.record, None],
        conductor=wired.position[:, None],
        gain=np.sqrt([bank._fraction_on for bank in group.records])[wired.record, None],
    )
