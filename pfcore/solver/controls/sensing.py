"""What a control measures: the voltage and the current of each conductor that it watches."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pfcore.arrays import ComplexArray, IntArray
from pfcore.equations.records import FlatPrimitives, Records
from pfcore.kernels.jit import inlined, shared
from pfcore.kernels.lanes import abs2, sqrt
from pfcore.model.controls import Phases
from pfcore.model.primitives import EARTH

if TYPE_CHECKING:
    from pfcore.solver.system import System

# One conductor. The control senses the voltage from `sensed_from` to `sensed_to`. The element's own coil or terminal
# lies from `own_from` to `own_to`, and the current into it at `own_from` is the sum of the terms in the given range.
CHANNEL = np.dtype(
    [(name, np.uint32) for name in ("sensed_from", "sensed_to", "own_from", "own_to", "first_term", "end_term")]
)
# The current of one port of a primitive block, with the sign by which it enters the element.
TERM = np.dtype([("sign", float), ("block", np.uint32), ("port", np.uint32)])

_MEAN, _MAX = int(Phases.MEAN), int(Phases.MAX)


class Sensors(NamedTuple):
    channels: Records
    terms: Records


def node_unknowns(system: "System", bus: int, numbers: Iterable[int]) -> IntArray:
    """The unknowns of a bus's nodes; earth for one that it lacks."""
    unknowns = system.model.unknowns
    here = np.flatnonzero((unknowns.bus == bus) & (unknowns.number > 0))
    by_number = dict(zip(unknowns.number[here].tolist(), here.tolist(), strict=True))
    return np.array([by_number.get(int(number), EARTH) for number in numbers])


@inlined
def magnitude(z: complex) -> Any:
    return sqrt(abs2(z))


@inlined
def sensed_voltage(channel: Any, x: ComplexArray) -> Any:
    return x[channel.sensed_from] - x[channel.sensed_to]


@shared
def current(channel: Any, terms: Records, blocks: FlatPrimitives, x: ComplexArray) -> complex:
    """In amperes, into the element."""
    total = 0j
    for k in range(channel.first_term, channel.end_term):
        term = terms[k]
        first, end = blocks.start[term.block], blocks.start[term.block + 1]
        row = blocks.entry[term.block] + (term.port - first) * (end - first) - first
        for other in range(first, end):
            ratio = term.sign * blocks.ratio[term.port] * blocks.ratio[other]
            total += blocks.matrix[row + other] * (x[blocks.from_node[other]] - x[blocks.to_node[other]]) * ratio
    return total


@inlined
def power_mva(rule: Any, sensors: Sensors, blocks: FlatPrimitives, x: ComplexArray) -> complex:
    """Into the element, over all the control's conductors."""
    total = 0j
    for k in range(rule.first_channel, rule.end_channel):
        channel = sensors.channels[k]
        total += x[channel.own_from] * current(channel, sensors.terms, blocks, x).conjugate()
    return total * 1e-6


@inlined
def combined(phase: int, conductor: int, so_far: tuple[float, float], value: float, key: float) -> tuple[float, float]:
    """Take one more conductor, counted from 0, into a reading. `so_far` is the reading and the key that chose it.

    The reading is the `value` of one conductor, that of the one with the highest or lowest `key`, or their mean.
    """
    reading, chosen_key = so_far
    if conductor == 0 or conductor == phase:
        return value, key
    if phase == _MEAN:
        return reading + (value - reading) / (conductor + 1), key
    if phase < 0 and (key > chosen_key if phase == _MAX else key < chosen_key):
        return value, key
    return so_far
