"""One iteration of the chord method for one step of a profile: x' = x - inverse(J) F(x).

F(x) = Y x + N(x), where N is the devices' part, and J = Y + D, where D is N's Jacobian at some earlier x. Since
J (x - x') = F(x), it follows that Y x' = D (x - x') - N(x). So Y x is seldom formed, and mostly updated.

The unknowns are numbered in the order of elimination. Those before the `core` are passive: no device touches them, so
after one step their equations hold, and Y x is zero there. They are left alone until `catch_up` is called.
"""

import math
from typing import NamedTuple

from pfcore.arrays import BoolArray, ComplexArray, FloatArray
from pfcore.equations.devices import add_nonlinear, device_jacobian
from pfcore.equations.records import Devices, Entries, Factors, IndexArray, Records, Rows, ScaledInputs
from pfcore.kernels.jit import inlined, shared
from pfcore.kernels.lanes import abs2, choose, put
from pfcore.solver.linear.factors import backward_row, forward_row, minus_row


class Jacobian(NamedTuple):
    """J = Y + D, and its factors. Only `y` and `live` are in the unknowns' own order."""

    y: Rows
    uncontrolled_y: ComplexArray
    """Y's values without the stamps."""
    stamps: Records
    entries: Entries
    entry_order: IndexArray
    regulators: Devices
    """The voltage controls alone, whose `entries` begin at `first_of_regulators`."""
    first_of_regulators: int
    d: Rows
    device_rows: IndexArray
    """Outside these, N and D are zero."""
    live: BoolArray
    order: IndexArray
    rank: IndexArray
    core: int
    first_in_core: IndexArray
    """Of the entries in each row of the lower factor."""
    stale: BoolArray
    """The rows that must be factorised again."""
    work: ComplexArray
    factors: Factors


class Vectors(NamedTuple):
    x: ComplexArray
    x_caught_up: ComplexArray
    """The core as it was when the passive unknowns last agreed with it."""
    y_x: ComplexArray
    n: ComplexArray
    step: ComplexArray
    """Before the core: what the forward substitution has left for `catch_up`."""
    weight2: FloatArray


@inlined
def linearise(devices: Devices, inputs: ScaledInputs, jacobian: Jacobian, x: ComplexArray, wholly: bool) -> None:
    """Evaluate D at x: wholly, or in the regulators' rows that are stale."""
    entries, d = jacobian.entries, jacobian.d
    entries.count[0] = 0 if wholly else jacobian.first_of_regulators
    device_jacobian(devices if wholly else jacobian.regulators, inputs, x, False, entries)
    for i in jacobian.device_rows:
        if wholly or jacobian.stale[i]:
            jacobian.stale[i] = True
            for k in range(d.start[i], d.start[i + 1]):
                d.value[k, 0] = entries.value[jacobian.entry_order[k], 0]
                d.value[k, 1] = entries.value[jacobian.entry_order[k], 1]


@shared
def find_step(devices: Devices, inputs: ScaledInputs, jacobian: Jacobian, vectors: Vectors, is_new_y_x: bool) -> float:
    """Find the core's `step`, and give its largest change in per unit, or NaN.

    `is_new_y_x` says that Y x has been formed or changed since the last step was taken.
    """
    factors, y_x, n, step = jacobian.factors, vectors.y_x, vectors.n, vectors.step
    for i in jacobian.device_rows:
        put(n, i, 0j)
    add_nonlinear(devices, inputs, vectors.x, n)
    first_entry = factors.lower.start if is_new_y_x else jacobian.first_in_core
    for i in range(1 if is_new_y_x else jacobian.core, len(n)):
        forward_row(factors, i, first_entry[i], y_x[i] + n[i], step)
    largest = total = 0.0
    for i in range(len(n) - 1, jacobian.core - 1, -1):
        size = abs2(backward_row(factors.upper, i, step)) * vectors.weight2[i]
        largest, total = choose(size > largest, size, largest), total + size
    # A comparison loses a NaN; the sum keeps it.
    return math.sqrt(largest) + 0.0 * total


@shared
def take_step(jacobian: Jacobian, vectors: Vectors, is_new_y_x: bool) -> None:
    """x' = x - step, and Y x' = D step - N(x)."""
    x, y_x, d = vectors.x, vectors.y_x, jacobian.d
    for i in range(jacobian.core, len(x)):
        put(x, i, x[i] - vectors.step[i])
    for i in range(len(x) if is_new_y_x else 0):
        put(y_x, i, 0j)
    for i in jacobian.device_rows:
        put(y_x, i, -minus_row(vectors.n[i], d, d.start[i], d.start[i + 1], 1, vectors.step))


@shared
def catch_up(jacobian: Jacobian, vectors: Vectors) -> None:
    """Give the passive unknowns their part of the steps taken, by finishing the back-substitution of their sum."""
    x, step = vectors.x, vectors.step
    for i in range(jacobian.core, len(x)):
        put(step, i, vectors.x_caught_up[i] - x[i])
        put(vectors.x_caught_up, i, x[i])
    for i in range(jacobian.core - 1, 0, -1):
        put(x, i, x[i] - backward_row(jacobian.factors.upper, i, step))
    for i in range(jacobian.core):
        put(step, i, 0j)
