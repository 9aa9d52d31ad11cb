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
from pfcore.equations.records import Index, Rows
from pfcore.equations.system import Equations, Ybus
from pfcore.model.primitives import EARTH, Unknown, Unknowns
from pfcore.phasors import POSITIVE
from pfcore.solver.linear import sequence_kernels as kernels
from pfcore.solver.linear.factorisations import FixedPatternLU, scattered
from pfcore.solver.linear.ordering import pattern_for

# With fewer, setting up the three networks takes longer than they save.
MIN_UNKNOWNS = 3000
_ROUND_OFF = 1e-12
_ZERO, _POSITIVE, _NEGATIVE = range(3)


class SequenceLU:
    """The factors of the three networks, which share one pattern."""

    may_be_kept: ClassVar[bool] = True
    is_exact: ClassVar[bool] = False

    def __init__(self, unknowns: Unknowns, phase: IntArray) -> None:
        self.is_ready = False
        first = np.flatnonzero(phase == 0)
        is_triple = np.diff(first, append=len(phase)) == 3
        self._sets = kernels.Sets(first, is_triple, np.cumsum(phase == 0, dtype=Index) - Index(1), phase)
        self._unknowns = Unknowns(*(column.take(first) for column in unknowns))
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
            phases = self._sets.first + np.arange(3)[:, None] * self._sets.is_triple
            x = scattered(np.arange(equations.linear.size)) * equations.unit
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
        """It is by phase and set, and a single unknown stands for all three phases."""
        turned = by_phase[[1, 2, 0]]
        turned[:, ~self._sets.is_triple] *= POSITIVE[1]
        return turned

    def factorise(
        self, equations: Equations, x: ComplexArray, *, starting: bool = False, changed: IntArray | None = None
    ) -> None:
        """As `FixedPatternLU.factorise`."""
        self.is_ready, sets = False, self._sets
        entries, live = equations.jacobian_entries(x, starting=starting), equations.live.take(sets.first)
        if equations.linear is not self._factorised:
            self._factorised, changed = None, None
            self._y = self._sequence_networks(equations.linear)
            if not self._networks:
                at = map(sets.of_unknown.take, (entries.row, entries.column, equations.devices.source_terms["row"]))
                pattern = pattern_for(self._y[_POSITIVE], *at, unknowns=self._unknowns)
                self._networks = [FixedPatternLU(pattern) for _ in self._y]
            for sequence in (_ZERO, _NEGATIVE):
                self._networks[sequence].factorise_sum(self._y[sequence], None, live & sets.is_triple)
            self._factorised = equations.linear
        kernels.to_positive_sequence(entries, sets)
        changed = None if changed is None else sets.of_unknown[changed].astype(np.int64)
        self._networks[_POSITIVE].factorise_sum(self._y[_POSITIVE], entries.value, live, changed)
        self.is_ready = True

    def _sequence_networks(self, linear: Ybus) -> list[Rows]:
        y, count = linear.rows(self._sets.phase == 0), len(self._sets.first)
        start, column, values = (
            np.empty(count + 1, Index),
            np.empty_like(y.column),
            np.empty((3, len(y.column)), complex),
        )
        kernels.sequence_networks(y, self._sets, np.full(count, -1, np.int64), start, column, values)
        return [Rows(start, column[: start[-1]], of_sequence[: start[-1]]) for of_sequence in values]

    def solve(self, f: ComplexArray) -> ComplexArray:
        x, order = np.empty_like(f), self._networks[_POSITIVE].pattern.order
        factors, work = (network.factors for network in self._networks), np.empty((3, len(order)), complex)
        kernels.substitute(*factors, order, self._sets, f, *work, x)
        return x
