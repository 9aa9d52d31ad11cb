"""The rules of a tap regulator, and of its changeover when the power reverses."""

import math
from typing import Any

import numpy as np

from pfcore.arrays import ComplexArray
from pfcore.equations.records import FlatPrimitives
from pfcore.kernels.jit import inlined
from pfcore.model.controls import Regulates
from pfcore.solver.controls.sensing import Sensors, combined, current, magnitude, power_mva, sensed_voltage

# Moving less than all the way keeps regulators in series from overshooting together.
_SHARE_OF_STEPS = 0.7
_ROUNDING = 1e-9
_MAX_SPEED_UP = 10.0
_NOTHING, _SOURCE_SIDE = int(Regulates.NOTHING), int(Regulates.SOURCE_SIDE)


@inlined
def compensated_pu(rule: Any, settings: Any, sensors: Sensors, blocks: FlatPrimitives, x: ComplexArray) -> float:
    """The voltage that it holds: |U + Z I| - z |I|, with I into the winding and the line-drop compensation Z and z."""
    reading = 0.0, 0.0
    for k in range(rule.first_channel, rule.end_channel):
        channel = sensors.channels[k]
        u, i = sensed_voltage(channel, x), current(channel, sensors.terms, blocks, x)
        volts = magnitude(u + settings.compensation_ohm * i) - settings.z_compensation_ohm * magnitude(i)
        reading = combined(rule.phase, k - rule.first_channel, reading, volts, magnitude(u))
    return reading[0] / rule.rated_v


@inlined
def _own_pu(rule: Any, sensors: Sensors, x: ComplexArray) -> float:
    reading = 0.0, 0.0
    for k in range(rule.first_channel, rule.end_channel):
        volts = magnitude(x[sensors.channels[k].own_from] - x[sensors.channels[k].own_to])
        reading = combined(rule.phase, k - rule.first_channel, reading, volts, volts)
    return reading[0] / rule.rated_v


@inlined
def _moved(rule: Any, tap_pu: float, steps_needed: float) -> float:
    if steps_needed == 0.0:
        return tap_pu
    steps = min(max(1.0, np.floor(_SHARE_OF_STEPS * abs(steps_needed))), rule.max_steps_at_once)
    wanted = tap_pu + math.copysign(steps, steps_needed) * rule.tap_step_pu
    # A tap that starts outside its range may stay there.
    wanted = min(max(wanted, min(rule.tap_min_pu, tap_pu)), max(rule.tap_max_pu, tap_pu))
    # Rounded, so that a position is the same number by whatever moves it is reached.
    wanted = np.rint(wanted * 1e12) / 1e12
    return wanted if abs(wanted - tap_pu) > _ROUNDING else tap_pu


@inlined
def next_tap(
    rule: Any, settings: Any, sensed_pu: float, sensors: Sensors, x: ComplexArray, tap_pu: float
) -> tuple[float, float]:
    """The tap that it wants next, and its delay. `settings` is its own rule, or in reverse flow its changeover's."""
    delay_s = rule.delay_s
    if settings.regulates == _NOTHING:
        steps_needed = np.rint((1.0 - tap_pu) / rule.tap_step_pu)
    else:
        from_behind = settings.regulates == _SOURCE_SIDE
        error_pu = settings.v_pu - (sensed_pu / tap_pu if from_behind else sensed_pu)
        is_outside = abs(error_pu) > settings.band_pu / 2
        if rule.inverse_time:
            delay_s /= min(max(2 * abs(error_pu) / settings.band_pu, 1.0), _MAX_SPEED_UP)
        if rule.v_limit_pu < math.inf:
            room_pu = rule.v_limit_pu - _own_pu(rule, sensors, x)
            if room_pu < 0:
                is_outside, error_pu = True, room_pu
        steps_needed = np.rint(error_pu / rule.tap_step_pu) if is_outside else 0.0
        # More turns on the other side of the transformer lower the voltage.
        if from_behind or rule.tap_winding != rule.winding:
            steps_needed = -steps_needed
    return _moved(rule, tap_pu, steps_needed), delay_s


@inlined
def next_direction(rule: Any, sensors: Sensors, blocks: FlatPrimitives, x: ComplexArray, position: float) -> float:
    """1 if the power is reversed, and 0 if not. Within the threshold it stays as it was."""
    backward_mw = power_mva(rule, sensors, blocks, x).real
    if abs(backward_mw) > rule.threshold_mw:
        return 1.0 if backward_mw > 0 else 0.0
    return position
