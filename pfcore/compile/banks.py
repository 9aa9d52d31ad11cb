"""Shunt capacitors and reactors: admittances, or legs of constant impedance if a profile sets their size."""

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.compile.group import Group, StampContext
from pfcore.compile.injections import CONSTANT_IMPEDANCE, add_injections, warn_of_currents
from pfcore.compile.wiring import wire
from pfcore.elements.banks import Bank
from pfcore.elements.base import MEGA
from pfcore.elements.wiring import WIRING_FIELDS
from pfcore.errors import InputError
from pfcore.model.primitives import NullSpace, Role


def stamp_banks(group: Group[Bank], context: StampContext) -> None:
    follows = np.isin(group.element_indices, context.banks_in_profile)
    for chosen, stamp in ((~follows, _stamp_admittances), (follows, _stamp_legs)):
        if chosen.any():
            stamp(group.subset(chosen), context)


def _stamp_admittances(group: Group[Bank], context: StampContext) -> None:
    kind = type(group.records[0])
    builder = context.builder
    wired = wire(group, *group.unique_by(*WIRING_FIELDS), builder)
    rated_var = MEGA * group.per_leg("q_mvar", wired.counts)
    warn_of_currents(group, wired.record, rated_var / wired.rated_v, builder)
    y = 1j * kind.susceptance_sign * rated_var / wired.rated_v**2
    detuning = 1 + y * np.array(group.values("series_ohm"))[wired.record]
    if len(resonant := wired.record[np.abs(detuning) < 1e-9]):
        raise InputError(f'{group.records[resonant[0]].place}: "series_ohm" makes it a short circuit')
    builder.add_blocks(
        Role.SHUNT,
        wired.from_node[:, None],
        wired.to_node[:, None],
        (y / detuning).reshape(-1, 1, 1),
        null_space=np.where(y == 0, NullSpace.ALL, NullSpace.NONE),
        element_index=group.element_indices[wired.record, None],
        conductor=wired.position[:, None],
        ratio=np.sqrt([bank.fraction_on for bank in group.records])[wired.record, None],
    )


def _stamp_legs(group: Group[Bank], context: StampContext) -> None:
    builder = context.builder
    wired = wire(group, *group.unique_by(*WIRING_FIELDS), builder)
    va = np.concatenate(
        [
            np.sum(bank.q_mvar) * bank.fraction_on * va_per_mvar(bank, wired.rated_v[wired.record == k])
            for k, bank in enumerate(group.records)
        ]
    )
    laws, no_regulator = np.full(len(group), builder.law(CONSTANT_IMPEDANCE)), np.full(len(group), -1)
    add_injections(group, wired, laws, (va.real, va.imag), no_regulator, builder)


def va_per_mvar(bank: Bank, rated_v: FloatArray) -> ComplexArray:
    """What each leg consumes at rated voltage, for each Mvar of the bank's rating that is on."""
    mvar = (
        np.array(bank.q_mvar) if isinstance(bank.q_mvar, tuple) else np.full(len(rated_v), bank.q_mvar / len(rated_v))
    )
    shares = mvar / mvar.sum() if mvar.any() else np.full(len(mvar), 1 / len(mvar))
    detuning = 1 + 1j * bank.susceptance_sign * MEGA * mvar / rated_v**2 * bank.series_ohm
    return np.conj(1j * bank.susceptance_sign * MEGA * shares / detuning)
