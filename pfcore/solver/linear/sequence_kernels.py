"""Between phases and the sequence networks. Only a large symmetrical network needs these compiled."""

from typing import NamedTuple

from pfcore.arrays import BoolArray, ComplexArray, IntArray
from pfcore.equations.records import Entries, Factors, IndexArray, Rows
from pfcore.equations.terminals import POSITIVE
from pfcore.kernels.jit import kernel
from pfcore.kernels.lanes import conj
from pfcore.solver.linear.factors import backward_row, forward_row


class Sets(NamedTuple):
    """A set is the three phases of a voltage or current, or a single unknown of the positive sequence, such as an EMF.

    The sequence networks have an unknown for each.
    """

    first: IntArray
    """Each one's unknown of phase a, which those of b and c follow."""
    is_triple: BoolArray
    of_unknown: IndexArray
    phase: IntArray
    """Of each unknown, from 0."""


@kernel
def sequence_networks(
    y: Rows, sets: Sets, slot: IntArray, start: IndexArray, column: IndexArray, value: ComplexArray
) -> None:
    """Fill the rows of Y0, Y1 and Y2, whose `value` is complex[3, entries]. `slot` is work space, filled with -1.

    By symmetry the rows of phase a are enough: Ys = Yaa + Yab ps[b] + Yac ps[c].
    """
    count = 0
    for row in range(len(sets.first)):
        start[row] = row_start = count
        for k in range(y.start[sets.first[row]], y.start[sets.first[row] + 1]):
            other, p1 = sets.of_unknown[y.column[k]], POSITIVE[sets.phase[y.column[k]]]
            if slot[other] < row_start:
                slot[other], column[count] = count, other
                value[0, count] = value[1, count] = value[2, count] = 0j
                count += 1
            value[1, slot[other]] += y.value[k] * p1
            if sets.is_triple[row] and sets.is_triple[other]:
                value[0, slot[other]] += y.value[k]
                value[2, slot[other]] += y.value[k] * conj(p1)
    start[len(sets.first)] = count


@kernel
def to_positive_sequence(entries: Entries, sets: Sets) -> None:
    """Make each entry's value t1 (J - Y) p1. The real and the imaginary part of V1 each move both parts of a phase."""
    for k in range(len(entries.row)):
        row, p1 = entries.row[k], POSITIVE[sets.phase[entries.column[k]]]
        t1 = conj(POSITIVE[sets.phase[row]]) * (1 / 3 if sets.is_triple[sets.of_unknown[row]] else 1.0)
        by_real, by_imaginary = t1 * entries.value[k, 0], t1 * entries.value[k, 1]
        entries.value[k, 0] = by_real * p1.real + by_imaginary * p1.imag
        entries.value[k, 1] = by_imaginary * p1.real - by_real * p1.imag


@kernel
def substitute(
    zero: Factors,
    positive: Factors,
    negative: Factors,
    order: IndexArray,
    sets: Sets,
    f: ComplexArray,
    work0: ComplexArray,
    work1: ComplexArray,
    work2: ComplexArray,
    x: ComplexArray,
) -> None:
    """As `factors.substitute`, through all three networks at once. `f` and `x` are in phases."""
    lag, lead = POSITIVE[1], POSITIVE[2]
    for i in range(len(order)):
        at, first = sets.first[order[i]], positive.lower.start[i]
        f0, f1, f2 = 0j, f[at], 0j
        if sets.is_triple[order[i]]:
            a, b, c = f[at] * (1 / 3), f[at + 1] * (1 / 3), f[at + 2] * (1 / 3)
            f0, f1, f2 = a + b + c, a + b * lead + c * lag, a + b * lag + c * lead
        forward_row(zero, i, first, f0, work0)
        forward_row(positive, i, first, f1, work1)
        forward_row(negative, i, first, f2, work2)
    for i in range(len(order) - 1, -1, -1):
        at, x1 = sets.first[order[i]], backward_row(positive.upper, i, work1)
        x0, x2 = backward_row(zero.upper, i, work0), backward_row(negative.upper, i, work2)
        x[at] = x0 + x1 + x2
        if sets.is_triple[order[i]]:
            x[at + 1], x[at + 2] = x0 + x1 * lag + x2 * lead, x0 + x1 * lead + x2 * lag
