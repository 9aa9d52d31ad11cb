"""One round of all the controls: each proposes a move, and those with the shortest delay make it."""

import math
from typing import NamedTuple

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.equations.records import FlatPrimitives, Records
from pfcore.kernels.jit import inlined, kernel
from pfcore.model.controls import NO_CONTROL, ControlKind, Rule
from pfcore.solver.controls.capacitors import next_steps_on
from pfcore.solver.controls.sensing import Sensors
from pfcore.solver.controls.taps import compensated_pu, next_direction, next_tap

# A rule, the range of its sensor's channels, and the first of the controls that switch the same bank.
# The last three fields are work space.
RULE = np.dtype(
    [
        *Rule.__annotations__.items(),
        *[("acts", bool), ("start", float), ("first_channel", int), ("end_channel", int), ("bank", int)],
        *[("sensed_pu", float), ("waits_s", float), ("bank_steps", float)],
    ],
    align=True,
)
# A port whose gain a control sets.
PORT = np.dtype([("start_gain", float), ("port", np.uint32), ("control", np.uint32)])

_TAP, _CAPACITOR = int(ControlKind.TAP), int(ControlKind.CAPACITOR)


class Controls(NamedTuple):
    rules: Records
    sensors: Sensors
    ports: Records


@inlined
def set_gains(controls: Controls, positions: FloatArray, ratio: FloatArray) -> None:
    """A coil's voltage is referred through its tap. A bank's admittance goes as the square of its gain."""
    for port in controls.ports:
        rule, position = controls.rules[port.control], positions[port.control]
        if position == rule.start:
            ratio[port.port] = port.start_gain
        else:
            ratio[port.port] = 1 / position if rule.kind == _TAP else math.sqrt(position / rule.steps)


@kernel
def next_positions(
    controls: Controls, blocks: FlatPrimitives, x: ComplexArray, hour: float, positions: FloatArray, wanted: FloatArray
) -> bool:
    """Fill `wanted` with the positions after this round, and say whether any control moves."""
    rules, sensors, shortest_s = controls.rules, controls.sensors, math.inf
    for k in range(len(rules)):
        rule, position, delay_s = rules[k], positions[k], math.inf
        if rule.acts and rule.kind == _TAP:
            is_reversed = rule.changeover != NO_CONTROL and positions[rule.changeover] != 0
            settings = rules[rule.changeover if is_reversed else k]
            rule.sensed_pu = compensated_pu(rule, settings, sensors, blocks, x)
            position, delay_s = next_tap(rule, settings, rule.sensed_pu, sensors, x, position)
        elif rule.acts and rule.kind == _CAPACITOR:
            position, delay_s = next_steps_on(rule, sensors, blocks, x, position, hour)
        elif rule.acts:
            position, delay_s = next_direction(rule, sensors, blocks, x, position), rule.delay_s
        wanted[k], rule.waits_s, rule.bank_steps = position, delay_s, 0.0
        if position != positions[k]:
            shortest_s = min(shortest_s, delay_s)
    if shortest_s == math.inf:
        return False
    for k in range(len(rules)):
        if rules[k].waits_s != shortest_s:
            wanted[k] = positions[k]
        rules[rules[k].bank].bank_steps += wanted[k] - positions[k]
    moves = False
    for k in range(len(rules)):
        if rules[k].kind == _CAPACITOR:
            # A bank moves one step at a time, the way that most of its controls want.
            wanted[k] = positions[k] + min(max(rules[rules[k].bank].bank_steps, -1.0), 1.0)
        if wanted[k] != positions[k]:
            moves = True
    return moves


@kernel
def first_move(
    controls: Controls,
    blocks: FlatPrimitives,
    unknowns: IntArray,
    values: ComplexArray,
    hours: FloatArray,
    positions: FloatArray,
    x: ComplexArray,
    wanted: FloatArray,
) -> int:
    """The first step at which a control moves, or else their number. Each step's row of `values` gives `unknowns`."""
    for step in range(len(values)):
        for k in range(len(unknowns)):
            x[unknowns[k]] = values[step, k]
        if next_positions(controls, blocks, x, hours[step], positions, wanted):
            return step
    return len(values)


@kernel
def gains_by_step(controls: Controls, positions: FloatArray, gains: FloatArray) -> None:
    for step in range(len(positions)):
        set_gains(controls, positions[step], gains[step])
