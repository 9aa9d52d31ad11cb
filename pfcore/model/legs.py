"""How each load leg behaves near zero volts, which decides whether it can fix a node that nothing else does."""

from typing import NamedTuple

import numpy as np

from pfcore.arrays import BoolArray
from pfcore.model.primitives import Model


class LegBehaviour(NamedTuple):
    """Each array has an item for each leg."""

    is_impedance: BoolArray
    """It has a current at any voltage, however low."""
    is_power: BoolArray
    """Some of its current rises as its voltage falls."""


def leg_behaviour(model: Model) -> LegBehaviour:
    """The law of a power that is zero does not count: a resistor is an impedance whatever the law of its Q."""
    legs, laws, value = model.legs, model.laws, model.settings.value
    has_p = value[legs.p] != 0
    has_q = (value[legs.q] != 0) | (legs.voltage_control >= 0)
    # A leg without any power waits for a profile, which may give it either.
    counts_p, counts_q = has_p | ~has_q, has_q | ~has_p

    def by_leg(of_laws: list[bool]) -> BoolArray:
        return np.array(of_laws, bool)[legs.law]

    p_is_impedance = by_leg([law.p_impedance == 1 for law in laws]) | ~counts_p
    q_is_impedance = by_leg([law.q_impedance == 1 for law in laws]) | ~counts_q
    has_band = by_leg([law.v_min > 0 or law.v_low > 0 for law in laws])
    p_is_power = by_leg([law.p_power != 0 and law.p_exponent < 1 for law in laws]) & counts_p
    q_is_power = by_leg([law.q_power != 0 and law.q_exponent < 1 for law in laws]) & counts_q
    return LegBehaviour(has_band | (p_is_impedance & q_is_impedance), p_is_power | q_is_power)
