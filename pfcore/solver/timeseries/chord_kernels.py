"""Solves a batch of steps by the chord method, `LANES` at a time: one factorised Jacobian serves them all.

With N the devices' part of F, D its Jacobian at a point x0 near the solutions, and J = Y + D, an iteration is
x = x0 - inverse(J) (N(x) - D x + offset), where the offset is J x0. There is no product with Y, and the factors'
rounding errors scale with x - x0 rather than with x.

Everything here is in the order of elimination. Unknowns that no device touches come first and need no iteration: the
`core` begins after them, and only those that are wanted are found, once, at the end.

Where loads at constant power are the only devices, the first iterations are made in single precision, which is nearly
twice as quick. That gives only a start: the last iteration, and the test of the tolerance, are in double precision.
"""

import math
from typing import NamedTuple

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.equations.devices import add_devices
from pfcore.equations.kcl import f4_draw
from pfcore.equations.records import Devices, Factors, IndexArray, Records, Rows, ScaledInputs
from pfcore.equations.terminals import across, setting
from pfcore.kernels.jit import inlined, kernel
from pfcore.kernels.lanes import LANES, abs2, all_of, choose, get, get_lanes, join, put, sqrt
from pfcore.solver.linear.factors import over_pivot, subtract_row_product
from pfcore.solver.timeseries.inputs import Table, fetch_ahead, load_voltages

_MAX_ITERATIONS = 40
# Of the change two iterations before. A step that converges more slowly is left to Newton-Raphson.
_SLOWEST = 0.25
_COLUMNS_AT_ONCE = 64
# A rough start has missed if it leaves more iterations than this. After so many misses in a row it is given up.
_AFTER_ROUGH_START, _MAX_MISSES = 3, 2
# Below this, a change that no longer shrinks is taken for the rounding of single precision.
_ROUNDING_PU = 1e-5
# The rows of a workspace's history: the latest squared change, the two changes before it, the estimated error or NaN,
# and the results of `load_voltages`.
HISTORY_ROWS = 8
_CHANGE2, _LAST_CHANGE, _EARLIER_CHANGE, _ERROR, _LOWEST, _HIGHEST, _OUTSIDE, _CROSSED = range(HISTORY_ROWS)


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


class Output(NamedTuple):
    """Step k puts the unknowns `wanted` into row `rows[k]` of `values`."""

    wanted: IndexArray
    rows: IntArray
    values: ComplexArray


class Workspace(NamedTuple):
    x: FloatArray
    flat_x: FloatArray
    """The same memory."""
    f: FloatArray
    """The offset, between iterations."""
    history: FloatArray


class Rough(NamedTuple):
    """The same point in single precision, with x - x0 as the unknowns."""

    base: PointSolution
    leg_voltages: ComplexArray
    """At x0. There are none if single precision does not serve the network."""
    shares: FloatArray
    """The sum of these times the legs' P is 1 at x0. It is the level of the demand."""
    by_level: ComplexArray
    """How x changes with that level."""


class RoughWorkspace(NamedTuple):
    """To spare the cache, this lies in the memory of the `Workspace`, with its `x` at the start of that `f`."""

    work: Workspace
    conj_powers: FloatArray
    """P - j Q of each leg."""


class StepStatus(NamedTuple):
    """How each step has ended. The fields are as in `StepResults`."""

    error_pu: FloatArray
    lowest_pu: FloatArray
    highest_pu: FloatArray
    outside_band: FloatArray
    has_crossed: BoolArray
    """Whether a discontinuous load has left the side that it is held on."""


@inlined
def _gather(table: Table, steps: IntArray, first: int, factors: FloatArray) -> None:
    count = min(LANES, len(steps) - first)
    adjacent = table.row_stride == 1 and count == LANES
    for lane in range(1, count):
        adjacent = adjacent and steps[first + lane] == steps[first] + lane
    for factor in range(len(table.columns)):
        for lane in (0, count // 2, count - 1):
            fetch_ahead(table, factor, steps[first + lane], LANES)
        put(factors, factor, 1.0)
        for column in table.columns[factor]:
            if column < 0:
                break
            top = column * table.column_stride
            if adjacent:
                put(factors, factor, get(factors, factor) * get_lanes(table.cells, top + steps[first]))
            else:
                for lane in range(LANES):
                    step = steps[first + min(lane, count - 1)]
                    factors[factor, lane] *= get(table.cells, top + step * table.row_stride)


@inlined
def _substitute(base: PointSolution, work: Workspace) -> None:
    """One iteration, once the devices have been added to `f`."""
    x, f, d = work.x, work.f, base.jacobian_entries
    lower, upper, inverse_pivot = base.factors.lower, base.factors.upper, base.factors.inverse_pivot
    for i in range(base.core, len(x)):
        total = subtract_row_product(get(f, i), d, d.start[i], d.start[i + 1], 1, x)
        total = subtract_row_product(total, lower, base.lower_first[i], lower.start[i + 1], 1, f)
        put(f, i, over_pivot(inverse_pivot, i, total))
    largest = get(x, 0).real  # Earth gives a zero of the right precision.
    for i in range(len(x) - 1, base.core - 1, -1):
        # Backwards, so that the unknown which was found last is needed last.
        value = subtract_row_product(
            base.level[i] - get(f, i), upper, upper.start[i + 1] - 1, upper.start[i] - 1, -1, x
        )
        change = abs2(value - get(x, i)) * base.weight2[i]
        # A comparison loses a NaN; the product keeps it.
        largest = choose(change > largest, change, largest) + 0.0 * change
        put(x, i, value)
        put(f, i, base.offset[i])
    put(work.history, _CHANGE2, largest)


@inlined
def _judge(history: FloatArray, tolerance: float) -> bool:
    """Update each lane's error, and say whether any needs another iteration."""
    change, before, earlier = sqrt(get(history, _CHANGE2)), get(history, _LAST_CHANGE), get(history, _EARLIER_CHANGE)
    # A sequence that shrinks by r each time has r / (1 - r) of its last step still to go.
    to_go, so_far = change / (before - change), get(history, _ERROR)
    error = change * choose(before > change, choose(to_go > 1.0, to_go, 1.0), 1e3)
    # A lane that is too slow has failed for good, unless it has converged, now or before.
    verdict = choose(_SLOWEST * earlier > change, choose(so_far <= math.inf, error, math.nan), math.nan)
    verdict = choose(tolerance > so_far, choose(tolerance > change, so_far, verdict), verdict)
    verdict = choose(tolerance > error, error, verdict)
    put(history, _ERROR, verdict)
    put(history, _LAST_CHANGE, change)
    put(history, _EARLIER_CHANGE, before)
    return not all_of(choose(tolerance <= verdict, 1.0, 0.0) <= 0.0)


@inlined
def _report(devices: Devices, work: Workspace, first: int, status: StepStatus) -> None:
    lowest, highest, outside, crossed = load_voltages(devices.legs, devices.laws, work.x)
    history = work.history
    put(history, _LOWEST, sqrt(lowest))
    put(history, _HIGHEST, sqrt(highest))
    put(history, _OUTSIDE, outside)
    put(history, _CROSSED, crossed)
    for lane in range(min(LANES, len(status.error_pu) - first)):
        step = first + lane
        status.error_pu[step], status.has_crossed[step] = history[_ERROR, lane], history[_CROSSED, lane] > 0
        status.lowest_pu[step], status.highest_pu[step] = history[_LOWEST, lane], history[_HIGHEST, lane]
        status.outside_band[step] = history[_OUTSIDE, lane]


@inlined
def _deliver(flat_x: FloatArray, first: int, output: Output) -> None:
    for left in range(0, len(output.wanted), _COLUMNS_AT_ONCE):
        for lane in range(min(LANES, len(output.rows) - first)):
            row = output.values[output.rows[first + lane]]
            for k in range(left, min(left + _COLUMNS_AT_ONCE, len(output.wanted))):
                real_part = 2 * LANES * get(output.wanted, k) + lane
                put(row, k, join(get(flat_x, real_part), get(flat_x, real_part + LANES)))


@inlined
def _largest_change(history: FloatArray) -> float:
    """Of all the lanes."""
    largest = total = 0.0
    for lane in range(LANES):
        change2 = history[_CHANGE2, lane]
        largest, total = choose(change2 > largest, change2, largest), total + change2
    return math.sqrt(largest) + 0.0 * total  # The sum keeps a NaN.


@inlined
def _solve_roughly(rough: Rough, legs: Records, settings: ScaledInputs, space: RoughWorkspace) -> bool:
    """With every leg at constant power. Says whether all the lanes have converged."""
    base, work = rough.base, space.work
    put(work.x, 0, 0.0)
    rise = get(work.x, 0).real - 1.0
    for k, leg in enumerate(legs):
        put(space.conj_powers, k, join(setting(settings, leg.p_setting), -setting(settings, leg.q_setting)))
        rise += get(space.conj_powers, k).real * rough.shares[k]
    for i in range(base.core, len(work.x)):
        put(work.x, i, rise * rough.by_level[i])
        put(work.f, i, base.offset[i])
    before = math.inf
    for iteration in range(_MAX_ITERATIONS):
        for k, leg in enumerate(legs):
            u = across(work.x, leg.from_node, leg.to_node) + rough.leg_voltages[k]
            f4_draw(work.f, leg.leaves, leg.enters, get(space.conj_powers, k) * (u * (1.0 / abs2(u))))
        _substitute(base, work)
        change = _largest_change(work.history)
        # It is the next change, the first in double precision, that must be within the tolerance.
        if change * (change / before if iteration else 1.0) < base.tolerance:
            return True
        if not change < math.sqrt(_SLOWEST) * before:
            return change < _ROUNDING_PU
        before = change
    return False


@inlined
def _iterate(base: PointSolution, devices: Devices, settings: ScaledInputs, work: Workspace) -> int:
    """From the `x` that is there. Gives the number of iterations."""
    for row in range(_LAST_CHANGE, _ERROR + 1):
        put(work.history, row, math.inf)
    for iteration in range(_MAX_ITERATIONS):
        add_devices(devices, settings, work.x, work.f)
        _substitute(base, work)
        if not _judge(work.history, base.tolerance):
            return iteration + 1
    return _MAX_ITERATIONS


@kernel
def solve_steps(
    base: PointSolution,
    devices: Devices,
    rough: Rough,
    settings: ScaledInputs,
    work: Workspace,
    rough_space: RoughWorkspace,
    table: Table,
    steps: IntArray,
    passive: IndexArray,
    outputs: tuple[Output, Output],
    status: StepStatus,
) -> None:
    """`passive` lists, last first, the unknowns before the core that the outputs need."""
    upper, misses = base.factors.upper, 0 if len(rough.leg_voltages) else _MAX_MISSES
    for first in range(0, len(steps), LANES):
        _gather(table, steps, first, settings.factors)
        is_near = misses < _MAX_MISSES and _solve_roughly(rough, devices.legs, settings, rough_space)
        put(work.x, 0, 0.0)
        # From the end, so that `f` overwrites only what has been read.
        for i in range(len(work.x) - 1, base.core - 1, -1):
            put(work.x, i, base.x[i])
            if is_near:
                put(work.x, i, get(work.x, i) + get(rough_space.work.x, i))
            put(work.f, i, base.offset[i])
        iterations = _iterate(base, devices, settings, work)
        misses = 0 if is_near and iterations <= _AFTER_ROUGH_START else misses + 1
        for i in passive:
            put(work.x, i, base.level[i])
            first_entry, end_entry = get(upper.start, i), get(upper.start, i + 1)
            put(work.x, i, subtract_row_product(get(work.x, i), upper, first_entry, end_entry, 1, work.x))
        for output in outputs:
            _deliver(work.flat_x, first, output)
        _report(devices, work, first, status)
