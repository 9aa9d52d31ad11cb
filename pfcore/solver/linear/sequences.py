"""The Jacobian of a symmetrical network, factorised as three sequence networks.

Where Y is the same seen from each phase, symmetrical components split it exactly into Y0, Y1 and Y2. Each has a third
of the unknowns and a ninth of the entries, and costs a twenty-seventh as much to factorise. The devices' derivatives go
into the positive-sequence network alone:

    J0 = Y0,        J1 = Y1 + t1 (J - Y) p1,        J2 = Y2.

In a balanced state the steps are then Newton's own. In an unbalanced one the sequences act on each other through the
residual only, which is always the whole F(x) in phases. So the answer is the same, and at worst it comes more slowly.
"""

from typing import ClassVar, Self

import numpy as np

from pfcore.arrays import ComplexArray, IntArray
from pfcore.equations.records import Entries, Index, Rows
from pfcore.equations.system import Equations, Ybus
from pfcore.model.primitives import EARTH, Unknown, Unknowns
from pfcore.phasors import FROM_SEQUENCE, POSITIVE, TO_SEQUENCE
from pfcore.solver.linear.factorisations import FixedPatternLU, scattered
from pfcore.solver.linear.ordering import pattern_for

# With fewer, setting up the three networks takes longer than they save.
MIN_UNKNOWNS = 3000
_ROUND_OFF = 1e-12
_ZERO, _POSITIVE, _NEGATIVE = range(3)


class SequenceLU:
    """A set is the three phases of a voltage or current, or a single unknown of the positive sequence, such as an EMF.

    The sequence networks have an unknown for each set.
    """

    may_be_kept: ClassVar[bool] = True
    is_exact: ClassVar[bool] = False

    def __init__(self, unknowns: Unknowns, phase: IntArray) -> None:
        self.is_ready = False
        self._is_first, self._phase = phase == 0, phase
        self._firsts = np.flatnonzero(self._is_first)
        self._set_of = np.cumsum(self._is_first, dtype=Index) - 1
        self._place = phase * len(self._firsts) + self._set_of
        """Of each unknown, in a flat array by phase and set."""
        self._is_triple = np.diff(self._firsts, append=len(phase)) == 3
        self._singles = np.flatnonzero(~self._is_triple)
        self._phases = self._firsts + np.arange(3)[:, None] * self._is_triple
        """The unknowns, by phase and set. A single one stands for all three."""
        self._sets = Unknowns(*(column[self._firsts] for column in unknowns))
        self._networks: list[FixedPatternLU] = []
        self._factorised: Ybus | None = None
        self._symmetrical: Ybus | None = None

    @classmethod
    def of(cls, unknowns: Unknowns) -> Self | None:
        """None unless the network is large, and all its nodes and currents come in threes."""
        if len(unknowns.kind) < MIN_UNKNOWNS:
            return None
        is_single = (unknowns.kind == Unknown.EMF) | (unknowns.kind == Unknown.OUTPUT)
        is_single[EARTH] = True
        in_threes = np.flatnonzero(~is_single)
        if len(in_threes) % 3 or (unknowns.kind == Unknown.CONVERTER).any() or (unknowns.kind == Unknown.SLIP).any():
            return None
        phase = np.zeros(len(is_single), np.int64)
        phase[in_threes[1::3]], phase[in_threes[2::3]] = 1, 2
        for column in (unknowns.kind, unknowns.elimination_group, unknowns.other_group):
            if ((column[1:] != column[:-1]) & (phase[1:] > 0)).any():
                return None
        return cls(unknowns, phase)

    def suits(self, equations: Equations) -> bool:
        """Whether Y is symmetrical: turning the phases of any x by one then turns those of Y x.

        Nearly would not do. With one pole of a switch open, the steps could be tiny while far from the answer.
        """
        if equations.linear is not self._symmetrical:
            x, phases = scattered(np.arange(len(self._phase))) * equations.unit, self._phases
            x[EARTH] = 0
            turned = np.empty_like(x)
            turned[phases] = self._turned(x.take(phases))
            product, of_turned = (equations.linear.times(each).take(phases) for each in (x, turned))
            is_same = np.abs(of_turned - self._turned(product)) <= _ROUND_OFF * np.abs(product).sum(axis=0)
            live = equations.live.take(phases)
            if not is_same[:, EARTH + 1 :].all() or (live != live[0]).any():
                return False
            self._symmetrical = equations.linear
        return True

    def _turned(self, by_phase: ComplexArray) -> ComplexArray:
        turned = by_phase[[1, 2, 0]]
        turned[:, self._singles] *= POSITIVE[1]
        return turned

    def factorise(
        self, equations: Equations, x: ComplexArray, *, starting: bool = False, changed: IntArray | None = None
    ) -> None:
        """As `FixedPatternLU.factorise`."""
        self.is_ready = False
        entries, live = equations.jacobian_entries(x, starting=starting), equations.live[self._firsts]
        if equations.linear is not self._factorised:
            self._factorised, changed = None, None
            self._y = self._sequence_networks(equations.linear)
            if not self._networks:
                sets = (
                    self._set_of.take(at) for at in (entries.row, entries.column, equations.devices.source_terms["row"])
                )
                pattern = pattern_for(self._y[_POSITIVE], *sets, unknowns=self._sets)
                self._networks = [FixedPatternLU(pattern) for _ in self._y]
                t1 = np.where(self._is_triple[self._set_of], TO_SEQUENCE[_POSITIVE].take(self._phase), 1.0)
                self._t1, self._p1 = t1.take(entries.row), POSITIVE.take(self._phase.take(entries.column))
            for sequence in (_ZERO, _NEGATIVE):
                self._networks[sequence].factorise_sum(self._y[sequence], None, live & self._is_triple)
            self._factorised = equations.linear
        changed = None if changed is None else self._set_of[changed].astype(np.int64)
        self._networks[_POSITIVE].factorise_sum(self._y[_POSITIVE], self._in_positive_sequence(entries), live, changed)
        self.is_ready = True

    def _sequence_networks(self, linear: Ybus) -> list[Rows]:
        """By symmetry the rows of phase a are enough: Ys = Yaa + Yab ps[b] + Yac ps[c]."""
        from scipy.sparse import csr_matrix

        y, count = linear.rows(self._is_first), len(self._firsts)
        start = np.append(y.start[self._firsts], y.start[-1]).astype(np.int32)
        columns = (3 * self._set_of + self._phase).astype(np.int32).take(y.column)
        by_set = csr_matrix((y.value, columns, start), (count, 3 * count)).tobsr((1, 3))
        start, column = by_set.indptr.astype(Index), by_set.indices.astype(Index)
        values = FROM_SEQUENCE.T @ by_set.data[:, 0].T
        with_single = np.flatnonzero(~(np.repeat(self._is_triple, np.diff(start)) & self._is_triple.take(column)))
        values[_ZERO, with_single] = values[_NEGATIVE, with_single] = 0
        return [Rows(start, column, of_sequence) for of_sequence in values]

    def _in_positive_sequence(self, entries: Entries) -> ComplexArray:
        """t1 (J - Y) p1, entry by entry. The real and the imaginary part of V1 each move both parts of a phase."""
        (by_real, by_imaginary), cos, sin = entries.value.T, self._p1.real, self._p1.imag
        values = np.empty_like(entries.value)
        values[:, 0] = self._t1 * (by_real * cos + by_imaginary * sin)
        values[:, 1] = self._t1 * (by_imaginary * cos - by_real * sin)
        return values

    def solve(self, f: ComplexArray) -> ComplexArray:
        by_phase = f.take(self._phases)
        by_sequence = TO_SEQUENCE @ by_phase
        by_sequence[:, self._singles] = 0
        by_sequence[_POSITIVE, self._singles] = by_phase[0, self._singles]
        for network, part in zip(self._networks, by_sequence, strict=True):
            part[:] = network.solve(part)
        return (FROM_SEQUENCE @ by_sequence).take(self._place)
