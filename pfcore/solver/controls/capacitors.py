"""The rule of a capacitor control."""

import math
from typing import Any

from pfcore.arrays import ComplexArray
from pfcore.equations.records import FlatPrimitives
from pfcore.kernels.jit import inlined
from pfcore.model.controls import Measured
from pfcore.solver.controls.sensing import Sensors, combined, current, magnitude, power_mva, sensed_voltage

_VOLTAGE, _CURRENT, _TIME = int(Measured.VOLTAGE), int(Measured.CURRENT), int(Measured.TIME)
_REACTIVE_POWER = int(Measured.REACTIVE_POWER)


@inlined
def next_steps_on(
    rule: Any, sensors: Sensors, blocks: FlatPrimitives, x: ComplexArray, steps_on: float, hour: float
) -> tuple[float, float]:
    """The number of steps that it wants on next, and its delay."""
    voltage = amperes = (0.0, 0.0)
    for k in range(rule.first_channel, rule.end_channel):
        channel, conductor = sensors.channels[k], k - rule.first_channel
        size = magnitude(sensed_voltage(channel, x))
        voltage = combined(rule.v_phase, conductor, voltage, size, size)
        if rule.measured == _CURRENT:
            size = magnitude(current(channel, sensors.terms, blocks, x))
            amperes = combined(rule.phase, conductor, amperes, size, size)
    v_pu = voltage[0] / rule.rated_v

    if rule.measured == _VOLTAGE:
        on, off = v_pu < rule.on, v_pu > rule.off
    elif rule.measured == _CURRENT:
        on, off = amperes[0] > rule.on, amperes[0] < rule.off
    elif rule.measured == _TIME:
        on = rule.on <= hour < rule.off if rule.on <= rule.off else not rule.off <= hour < rule.on
        off = not on
    else:
        mva = power_mva(rule, sensors, blocks, x)
        if rule.measured == _REACTIVE_POWER:
            on, off = mva.imag > rule.on, mva.imag < rule.off
        else:
            lag = math.atan2(mva.imag, abs(mva.real))
            least_mvar = rule.bank_mvar * (0.5 / rule.steps if steps_on else rule.least_q_pct / 100)
            on, off = lag > rule.on and mva.imag > least_mvar, lag < rule.off

    # The voltage limits override what is measured.
    if v_pu > rule.v_max_pu:
        on, off = False, True
    if v_pu < rule.v_min_pu:
        if steps_on == 0:
            on = True
        elif steps_on == 1 and not v_pu > rule.v_max_pu:
            off = False
    if off and steps_on > 0:
        return steps_on - 1, rule.off_delay_s
    if on and steps_on < rule.steps:
        return steps_on + 1, rule.delay_s
    return steps_on, rule.delay_s
