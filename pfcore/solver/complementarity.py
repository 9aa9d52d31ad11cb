"""Reactive limits as a complementarity problem, solved by block principal pivoting.

With q a regulator's output and e its voltage less its set point, a solution has for each regulator

    lowest <= q <= highest and e = 0,   or   q = highest and e <= 0,   or   q = lowest and e >= 0.

Switching between PV and PQ around whole power flows can go round in circles, and the power flows on the way may have
no solution. So the problem is solved for the linearised equations, inside each Newton-Raphson iteration (the
Josephy-Newton method). Given which regulators are held, a linear solve gives every q and e; those that break their
condition are then exchanged between held and free.

All are exchanged at once for as long as that keeps lowering their number (Judice and Pires). When it has failed to
do so a few times, only the first is (Murty's least-index rule), until their number is lower than it has ever been.
Murty's rule never returns to a set if de/dq is a P-matrix, as it is where more output raises the voltage, and the
record can fall only so many times. So the pivoting ends.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pfcore.arrays import ComplexArray, IntArray
from pfcore.equations.records import Records
from pfcore.equations.system import Equations
from pfcore.kernels.jit import inlined, kernel
from pfcore.solver.reactive_limits import LimitStatus, ReactiveLimits

# `pivot` writes the last two fields.
LIMIT = np.dtype(
    [
        *[("lowest", float), ("highest", float), ("output", int), ("leader", int), ("leads", bool)],
        *[("wanted", np.int8), ("has_changed", bool)],
    ],
    align=True,
)
_BLOCK_TRIES = 3
_MAX_SINGLE_PIVOTS = 100
NO_PIVOTS_YET = (np.iinfo(np.int64).max, _BLOCK_TRIES)
"""The fewest regulators that have broken their condition so far, and how many more block exchanges may be tried."""


def limit_table(limits: ReactiveLimits) -> Records:
    table = np.zeros(len(limits.output), LIMIT)
    for field in ("lowest", "highest", "output", "leader", "leads"):
        table[field] = getattr(limits, field)
    return table


class ActiveSet:
    """Which regulators are held at a limit, as one run of Newton-Raphson changes that."""

    def __init__(self, table: Records, equations: Equations, status: LimitStatus, margin_pu: float) -> None:
        """`equations` must be those for `status`. A voltage must cross its set point by `margin_pu` to count."""
        self._table, self._margin_pu = table, margin_pu
        self._regulators = equations.devices.voltage_controls.copy()
        self.equations = replace(equations, devices=equations.devices._replace(voltage_controls=self._regulators))
        """They follow `status`."""
        self.status = status.copy()
        self.begin_again()

    def begin_again(self) -> None:
        """For a new linearisation."""
        self._progress: tuple[int, int] = NO_PIVOTS_YET
        self._visited: set[bytes] = set()
        self.is_stuck = False
        """Whether de/dq has proved to be no P-matrix, as past the point of collapse."""

    def exchange(self, x: ComplexArray, step: ComplexArray) -> bool:
        """Make one pivot, or say that none is needed at `x - step`."""
        fewest = self._progress[0]
        broken, self._progress = pivot(
            self._table, self._regulators, self.status, x, step, self._margin_pu, self._progress
        )
        if not broken:
            self.begin_again()
        elif broken < fewest:
            self._visited.clear()
        elif self._progress[1] < 0:
            key = self.status.tobytes()
            self.is_stuck = key in self._visited or len(self._visited) > _MAX_SINGLE_PIVOTS + 4 * len(self.status)
            self._visited.add(key)
        return bool(broken)

    @property
    def exchanged(self) -> IntArray:
        """The unknowns whose equations the last pivot has changed."""
        return self._table["output"][self._table["has_changed"]]


@inlined
def _wanted_status(limit: Any, status: int, output: complex, margin_pu: float) -> int:
    if status == 0:
        if output.real > limit.highest:
            return 1
        return -1 if output.real < limit.lowest else 0
    has_crossed = status * output.imag > margin_pu
    return 0 if has_crossed and limit.lowest < limit.highest else status


@kernel
def pivot(
    limits: Records,
    voltage_controls: Records,
    status: LimitStatus,
    x: ComplexArray,
    step: ComplexArray,
    margin_pu: float,
    progress: tuple[int, int],
) -> tuple[int, tuple[int, int]]:
    """Exchange regulators that break their condition at `x - step`, in `status` and in the records `voltage_controls`.

    Gives how many break it, and the `progress` to pass next time.
    """
    broken, first = 0, -1
    for k in range(len(limits) - 1, -1, -1):
        limit = limits[k]
        limit.wanted = status[k]
        if limit.leads:
            limit.wanted = _wanted_status(limit, status[k], x[limit.output] - step[limit.output], margin_pu)
            if limit.wanted != status[k]:
                broken, first = broken + 1, k
    if broken == 0:
        return 0, progress
    fewest, tries = progress
    if broken < fewest:
        fewest, tries = broken, _BLOCK_TRIES
    else:
        tries -= 1
    for k in range(len(limits)):
        limit, wanted = limits[k], limits[limits[k].leader].wanted
        limit.has_changed = wanted != status[k] and (tries >= 0 or limit.leader == first)
        if limit.has_changed:
            status[k] = wanted
    hold(limits, voltage_controls, status)
    return broken, (fewest, tries)


@inlined
def hold(limits: Records, voltage_controls: Records, status: LimitStatus) -> None:
    """Make the regulators' equations those of their status."""
    for k in range(len(limits)):
        voltage_controls[k].is_held = status[k] != 0
        if status[k] != 0:
            voltage_controls[k].held_at = limits[k].highest if status[k] > 0 else limits[k].lowest
