"""Solves many steps, `LANES` at a time, with one factorised Jacobian.

With N the devices' part of F, D its slopes at a base point x0 near the solutions, and J = Y + D, an iteration is
x = x0 - inverse(J) (N(x) - D x + offset), where the offset is J x0. There is no product with Y, and the factors'
rounding errors scale with x - x0 rather than with x.

Everything here is in the order of elimination. Unknowns that no device touches come first and need no iteration: the
`core` begins after them, and only those that are wanted are found, once, at the end.
"""

import math
from typing import NamedTuple

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.equations.devices import add_devices
from pfcore.equations.records import Devices, Factors, IndexArray, Rows, ScaledInputs
from pfcore.equations.terminals import across
from pfcore.kernels.jit import inlined, kernel
from pfcore.kernels.lanes import LANES, abs2, choose, get, put
from pfcore.solver.linear.factors import over_pivot, subtract_row_product

_MAX_ITERATIONS = 40
# Of the change two iterations before. A step that converges more slowly is left to Newton's method.
_SLOWEST = 0.25
_COLUMNS_AT_ONCE = 32


class PointSolution(NamedTuple):
    core: int
    factors: Factors
    lower_first: IndexArray
    """Where each row of the lower factor reaches the core."""
    jacobian_entries: Rows
    x: ComplexArray
    offset: ComplexArray
    level: ComplexArray
    """x0 + upper x0, with which back-substitution yields x itself."""
    weight2: FloatArray
    tolerance: float


class Table(NamedTuple):
    """A profile's cells as one array. Factor f is the product of the columns `columns[f]`, up to the first -1."""

    cells: FloatArray
    row_stride: int
    column_stride: int
    columns: IntArray


class Output(NamedTuple):
    """Step k puts the unknowns `wanted` into row `rows[k]` of `values`."""

    wanted: IndexArray
    rows: IntArray
    values: ComplexArray


class Workspace(NamedTuple):
    x: FloatArray
    f: FloatArray
    history: FloatArray
    """Rows of lanes: the latest change, the two before it, and the estimated error or NaN."""


@inlined
def _gather(table: Table, steps: IntArray, first: int, factors: FloatArray) -> None:
    count = min(LANES, len(steps) - first)
    adjacent = table.row_stride == 1 and count == LANES
    for lane in range(1, count):
        adjacent = adjacent and steps[first + lane] == steps[first] + lane
    for factor in range(len(table.columns)):
        put(factors, factor, 1.0)
        for column in table.columns[factor]:
            if column < 0:
                break
            top = column * table.column_stride
            if adjacent:
                top += steps[first]
                for lane in range(LANES):
                    factors[factor, lane] *= get(table.cells, top + lane)
            else:
                for lane in range(LANES):
                    step = steps[first + min(lane, count - 1)]
                    factors[factor, lane] *= get(table.cells, top + step * table.row_stride)


@inlined
def _iterate(base: PointSolution, devices: Devices, settings: ScaledInputs, work: Workspace) -> None:
    x, f, lower, upper, jacobian_entries = work.x, work.f, base.factors.lower, base.factors.upper, base.jacobian_entries
    add_devices(devices, settings, x, f)
    for i in range(base.core, len(x)):
        total = subtract_row_product(
            get(f, i) + get(base.offset, i),
            jacobian_entries,
            jacobian_entries.start[i],
            jacobian_entries.start[i + 1],
            x,
        )
        put(
            f,
            i,
            over_pivot(base.factors, i, subtract_row_product(total, lower, base.lower_first[i], lower.start[i + 1], f)),
        )
    put(work.history, 0, 0.0)
    largest = total_change = get(work.history, 0)
    for i in range(len(x) - 1, base.core - 1, -1):
        value = subtract_row_product(get(base.level, i) - get(f, i), upper, upper.start[i], upper.start[i + 1], x)
        change = abs2(value - get(x, i)) * get(base.weight2, i)
        largest = choose(change > largest, change, largest)
        total_change += change
        put(x, i, value)
        put(f, i, 0.0)
    # A comparison loses a NaN; the sum keeps it.
    put(work.history, 0, largest + 0.0 * total_change)


@inlined
def _judge(history: FloatArray, tolerance: float) -> bool:
    """Update each lane's error, and say whether any needs another iteration."""
    unfinished = False
    for lane in range(LANES):
        change, before = math.sqrt(history[0, lane]), history[1, lane]
        error = change * max(1.0, change / (before - change)) if change < before else change * 1e3
        if error < tolerance:
            history[3, lane] = error
        elif history[3, lane] < tolerance and change < tolerance:
            pass
        elif change < _SLOWEST * history[2, lane] and history[3, lane] == history[3, lane]:
            history[3, lane], unfinished = error, True
        else:
            history[3, lane] = math.nan
        history[1, lane], history[2, lane] = change, before
    return unfinished


@inlined
def _watch(devices: Devices, work: Workspace) -> None:
    """Put in `history` the branches' lowest and highest squared per-unit voltage, and how many are out of band.

    The error becomes infinite where a branch has left the side that it is held on.
    """
    put(work.history, 0, 1.0)
    lowest = highest = get(work.history, 0)
    outside = crossed = 0.0 * lowest
    for branch in devices.branches:
        u2, used = (
            abs2(across(work.x, branch.from_node, branch.to_node)) * branch.per_v2,
            devices.laws[branch.law_number],
        )
        lowest, highest = choose(u2 > lowest, lowest, u2), choose(u2 > highest, u2, highest)
        if used.has_band:
            law = devices.laws[used.own_number]
            side = choose(u2 > law.v_max * law.v_max, 1.0, choose(u2 > law.v_min * law.v_min, 0.0, -1.0))
            outside += side * side
            if used.is_held:
                crossed += (side - used.side) * (side - used.side)
    put(work.history, 0, lowest)
    put(work.history, 1, highest)
    put(work.history, 2, outside)
    put(work.history, 3, get(work.history, 3) + choose(crossed > 0.0, math.inf, 0.0))


@inlined
def _deliver(x: FloatArray, first: int, output: Output) -> None:
    for left in range(0, len(output.wanted), _COLUMNS_AT_ONCE):
        for lane in range(min(LANES, len(output.rows) - first)):
            row = output.values[output.rows[first + lane]]
            for k in range(left, min(left + _COLUMNS_AT_ONCE, len(output.wanted))):
                put(row, k, complex(x[output.wanted[k], 0, lane], x[output.wanted[k], 1, lane]))


@kernel
def solve_steps(
    base: PointSolution,
    devices: Devices,
    settings: ScaledInputs,
    table: Table,
    steps: IntArray,
    passive: IndexArray,
    outputs: tuple[Output, Output],
    findings: FloatArray,
    work: Workspace,
) -> None:
    """`passive` lists, last first, the unknowns before the core that the outputs need.

    Each step's row of `findings` is what `_watch` finds, then its error: NaN if it did not converge.
    """
    upper = base.factors.upper
    put(work.x, 0, 0.0)
    for first in range(0, len(steps), LANES):
        _gather(table, steps, first, settings.factors)
        for i in range(base.core, len(work.x)):
            put(work.x, i, get(base.x, i))
            put(work.f, i, 0.0)
        for row in range(1, 4):
            put(work.history, row, math.inf)
        for _ in range(_MAX_ITERATIONS):
            _iterate(base, devices, settings, work)
            if not _judge(work.history, base.tolerance):
                break
        for i in passive:
            put(work.x, i, base.level[i])
            put(work.x, i, subtract_row_product(get(work.x, i), upper, upper.start[i], upper.start[i + 1], work.x))
        for output in outputs:
            _deliver(work.x, first, output)
        _watch(devices, work)
        for lane in range(min(LANES, len(steps) - first)):
            for row in range(4):
                findings[first + lane, row] = work.history[row, lane]
