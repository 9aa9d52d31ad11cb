"""Batteries through a profile: each step's power, within what their energy allows and as their controls ask.

For a power P delivered over h hours, with D the same on the DC side of the inverter:

    E <- E - h (D + idle) / discharge efficiency      if D + idle > 0
    E <- E - h (D + idle) * charge efficiency         otherwise
    D = P / eta(D) while it discharges, and P eta(D) while it charges

At P = 0 it is idle: the network supplies the standing loss, and E stays. Powers are in MW and energies in MWh.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, FloatArray
from pfcore.kernels.jit import kernel, shared

NO_FLEET = -1
BATTERY = np.dtype(
    [
        *((name, float) for name in ("p_min", "p_max", "idle", "idle_draw", "rating", "weight")),
        *((name, float) for name in ("energy", "capacity", "energy_min", "energy_max")),
        *((name, float) for name in ("charge_efficiency", "discharge_efficiency")),
        *((name, np.int64) for name in ("fleet", "curve_first", "curve_end", "whole_steps")),
        # What the kernel works with.
        *((name, float) for name in ("low", "high", "p")),
        ("is_on_timed_charge", np.int64),
    ]
)
"""One whose energy is not followed has infinite bounds on it. `idle_draw` is `idle` at the AC terminals."""
FLEET = np.dtype(
    [*((name, float) for name in ("above", "below", "charge_share", "resume_share")), ("is_resting", np.int64)]
)
"""The batteries of one control."""

_CURVE_ITERATIONS = 20
_BISECTIONS = 60
# Of the capacity: round-off must not leave a full battery with room, or an empty one with charge.
_AT_BOUND = 1e-12


class Steps(NamedTuple):
    """Each has a row for each step, and a column for each battery or each fleet."""

    asked: FloatArray
    is_on: BoolArray
    delivered_share: FloatArray
    """What a battery delivers over what it is set to, which its curves and its voltage can make differ."""
    starts_charge: BoolArray
    flow_at_zero: FloatArray
    """The measured power is `flow_at_zero - flow_slope * (the fleet's power)`. NaN where it is unknown."""
    flow_slope: FloatArray


@shared
def _inverter_efficiency(battery: Any, curves: FloatArray, dc: float) -> float:
    if battery.curve_first == battery.curve_end:
        return 1.0
    x, efficiency = abs(dc) / battery.rating, curves[battery.curve_first, 1]
    for k in range(battery.curve_first, battery.curve_end - 1):
        along = min(max((x - curves[k, 0]) / (curves[k + 1, 0] - curves[k, 0]), 0.0), 1.0)
        efficiency += along * (curves[k + 1, 1] - curves[k, 1])
    return float(efficiency)


@shared
def _set_range(battery: Any, curves: FloatArray, step_h: float, delivered_share: float) -> None:
    """`low` and `high`: the powers that it can be set to in this step."""
    margin = _AT_BOUND * battery.capacity
    stored, room = battery.energy - battery.energy_min, battery.energy_max - battery.energy
    battery.high = battery.p_max if stored > margin else 0.0
    battery.low = battery.p_min if room > margin else 0.0
    if battery.whole_steps or step_h == 0.0 or delivered_share <= 0.0 or stored == math.inf:
        return
    dc = max(stored * battery.discharge_efficiency / step_h - battery.idle, 0.0)
    battery.high = min(battery.high, dc * _inverter_efficiency(battery, curves, dc) / delivered_share)
    dc = max(room, 0.0) / battery.charge_efficiency / step_h + battery.idle
    battery.low = max(battery.low, -dc / _inverter_efficiency(battery, curves, dc) / delivered_share)


@shared
def _use_energy(battery: Any, curves: FloatArray, step_h: float, delivered: float) -> None:
    dc = delivered
    for _ in range(_CURVE_ITERATIONS):
        efficiency = _inverter_efficiency(battery, curves, dc)
        dc = delivered / efficiency if delivered > 0.0 else delivered * efficiency
    taken = (dc + battery.idle) * step_h
    if taken > 0.0:
        least = min(battery.energy, battery.energy_min)
        battery.energy = max(battery.energy - taken / battery.discharge_efficiency, least)
    else:
        most = max(battery.energy, battery.energy_max)
        battery.energy = min(battery.energy - taken * battery.charge_efficiency, most)


@shared
def _moved(battery: Any, effort: float) -> float:
    """Its power at the terminals, once it has taken its share of `effort`."""
    p = battery.p if battery.p != 0.0 else -battery.idle_draw
    high = battery.high if battery.high > 0.0 else -battery.idle_draw
    low = battery.low if battery.low < 0.0 else -battery.idle_draw
    return float(min(max(p + effort * battery.weight, low), high))


@shared
def _fleet_power(batteries: Any, fleet: int, effort: float) -> float:
    total = 0.0
    for battery in batteries:
        if battery.fleet == fleet:
            total += _moved(battery, effort)
    return total


@shared
def _move_fleet(batteries: Any, fleet: int, wanted: float, direction: float) -> None:
    """Bring the fleet's power up (`direction` 1) or down (-1) to `wanted`, or as near as it can come."""
    enough = 0.0
    for battery in batteries:
        if battery.fleet == fleet:
            enough = max(enough, (battery.p_max - battery.p_min + battery.idle_draw) / battery.weight)
    too_little = 0.0
    for _ in range(_BISECTIONS):
        effort = 0.5 * (too_little + enough)
        if direction * (_fleet_power(batteries, fleet, direction * effort) - wanted) < 0.0:
            too_little = effort
        else:
            enough = effort
    for battery in batteries:
        if battery.fleet == fleet:
            p = _moved(battery, direction * enough)
            battery.p = 0.0 if -battery.idle_draw <= p <= 0.0 else p


@shared
def _control(batteries: Any, fleet: Any, number: int, flow_at_zero: float, slope: float, starts_charge: bool) -> None:
    is_empty = is_recovered = True
    for battery in batteries:
        if battery.fleet == number:
            is_empty = is_empty and battery.high == 0.0
            is_recovered = is_recovered and battery.energy >= (fleet.resume_share - _AT_BOUND) * battery.capacity
    is_over = flow_at_zero - slope * _fleet_power(batteries, number, 0.0) > fleet.above
    fleet.is_resting = (fleet.is_resting and not is_recovered) or (is_over and is_empty)
    shaves = is_over and not fleet.is_resting
    for battery in batteries:
        if battery.fleet == number:
            battery.is_on_timed_charge = (
                (battery.is_on_timed_charge or starts_charge) and battery.low < 0 and not shaves
            )
            if battery.is_on_timed_charge:
                battery.p = max(fleet.charge_share * battery.p_min, battery.low)
    if shaves:
        _move_fleet(batteries, number, (flow_at_zero - fleet.above) / slope, 1.0)
    elif flow_at_zero - slope * _fleet_power(batteries, number, 0.0) < fleet.below:
        _move_fleet(batteries, number, (flow_at_zero - fleet.below) / slope, -1.0)


@kernel
def dispatch_batteries(
    batteries: Any, fleets: Any, curves: FloatArray, step_h: float, steps: Steps, p: FloatArray, energy: FloatArray
) -> None:
    """Fill `p`, and `energy` at the end of each step. `batteries` and `fleets` hold the state, and are changed."""
    for step in range(len(p)):
        for k, battery in enumerate(batteries):
            _set_range(battery, curves, step_h, steps.delivered_share[step, k])
            if not steps.is_on[step, k]:
                battery.low = battery.high = 0.0
            battery.p = min(max(steps.asked[step, k], battery.low), battery.high)
        for number, fleet in enumerate(fleets):
            flow_at_zero, slope = steps.flow_at_zero[step, number], steps.flow_slope[step, number]
            _control(batteries, fleet, number, flow_at_zero, slope, steps.starts_charge[step, number])
        for k, battery in enumerate(batteries):
            if battery.p != 0.0 and steps.delivered_share[step, k] > 0.0:
                _use_energy(battery, curves, step_h, battery.p * steps.delivered_share[step, k])
            p[step, k], energy[step, k] = battery.p, battery.energy
