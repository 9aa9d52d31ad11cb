"""The quasi-static time series: a compiled loop over steps, with their controls and reactive limits.

Each step starts from the solution of the one before. From the outside in, the loops are over the rounds of the
controls, over the sides of discontinuous loads, and over the iterations of the chord method, x' = x - inverse(J) F(x).

F(x) = Y x + N(x), where N is the devices' part, and J = Y + D, where D is N's Jacobian at some earlier x. Since
J (x - x') = F(x), it follows that Y x' = D (x - x') - N(x). So Y x is seldom formed, and mostly updated.

The factors of J are kept for as long as they converge quickly. When a tap moves or a machine reaches a limit, only the
rows that depend on it are factorised again.
"""

import math
from typing import NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.equations.devices import add_nonlinear, device_jacobian
from pfcore.equations.kcl import f4_network
from pfcore.equations.records import Devices, Entries, Factors, FlatPrimitives, IndexArray, Records, Rows, ScaledInputs
from pfcore.equations.terminals import across
from pfcore.kernels.blocks import columns, zero_block
from pfcore.kernels.jit import inlined, kernel, shared
from pfcore.kernels.lanes import abs2, choose, get, put
from pfcore.solver.complementarity import NO_PIVOTS_YET, hold, pivot
from pfcore.solver.controls.rounds import Controls, next_positions, set_gains
from pfcore.solver.discontinuous_loads import Regions
from pfcore.solver.linear.factors import MIN_PIVOT_RATIO, factorise, minus_entry, substitute
from pfcore.solver.reactive_limits import LimitStatus
from pfcore.solver.timeseries.inputs import Table, load_voltages, side_of_band
from pfcore.solver.timeseries.steps import SolvedBy, StepResults

# A step that needs more than these is handed back.
MAX_CONTROL_ROUNDS = 100
_MAX_ITERATIONS = 30
_MAX_PIVOTS = 60
_MAX_SIDE_ROUNDS = 20
_SAFE_STEP_PU, _LONGEST_STEP_PU = 0.01, 0.5
# D is evaluated afresh when a step is more than this share of the one before, and several more are to come.
_KEPT_CONTRACTION = 0.1
# The first iteration cannot tell how fast it converges, so its error is taken as this many times its step.
_FIRST_ERROR = 10.0
_STEPWISE = int(SolvedBy.STEPWISE)

# A term of an entry of Y that depends on a control: `value` times `gain`, the product of two ports' gains.
STAMP = np.dtype(
    [("value", complex), ("gain", float), *((name, int) for name in ("entry", "port", "other_port", "rank"))]
)
# A discontinuous load's row among the legs, and its place among the sides.
JUMP = np.dtype([("leg", int), ("side", int)])
# Settings and counters that last from one call to the next.
RUN = np.dtype(
    [
        ("tolerance_pu", float),
        ("lowest_pu", float),  # A step with a load below this is handed back.
        ("max_at_rest", int),  # The loop ends when so many steps in a row have changed no position, side or limit.
        ("at_rest", int),
        ("max_updates", int),  # Y x is formed afresh after so many iterations, or when Y changes.
        ("updates_left", int),
        ("controls_act", bool),
        ("replays", bool),  # Each step takes its positions and sides from its row of the results.
        ("restarts", bool),  # The next step does so.
        ("relinearises", bool),  # D must be evaluated afresh.
        ("is_stale", bool),  # Some rows must be factorised again.
        ("starting", bool),  # Always false.
    ],
    align=True,
)


class Jacobian(NamedTuple):
    """J = Y + D, and its factors."""

    y: Rows
    uncontrolled_y: ComplexArray
    """Y's values without the stamps."""
    stamps: Records
    entries: Entries
    entry_order: IndexArray
    d: Rows
    device_rows: IntArray
    """The rows in which D has entries."""
    live: BoolArray
    order: IndexArray
    rank: IndexArray
    stale: BoolArray
    work: ComplexArray
    factors: Factors


class Vectors(NamedTuple):
    x: ComplexArray
    y_x: ComplexArray
    f: ComplexArray
    step: ComplexArray
    spread_step: ComplexArray
    """The step as `substitute` leaves it in its work space."""
    weight2: FloatArray


class Discrete(NamedTuple):
    """All that changes in jumps: the controls' positions, the limits' status and the loads' sides."""

    controls: Controls
    positions: FloatArray
    history: FloatArray
    """The positions in each round of the present step."""
    limits: Records
    status: LimitStatus
    jumps: Records
    sides: Regions
    slips: IndexArray
    peak_slips: FloatArray


@inlined
def _linearise(devices: Devices, inputs: ScaledInputs, jacobian: Jacobian, x: ComplexArray, run: Records) -> None:
    """Evaluate D at x, in the rows that are stale."""
    entries, d = jacobian.entries, jacobian.d
    entries.count[0] = 0
    device_jacobian(devices, inputs, x, run[0].starting, entries)
    for i in range(len(x)):
        if jacobian.stale[i]:
            for k in range(d.start[i], d.start[i + 1]):
                d.value[k, 0] = entries.value[jacobian.entry_order[k], 0]
                d.value[k, 1] = entries.value[jacobian.entry_order[k], 1]


@inlined
def _largest(step: ComplexArray, weight2: FloatArray) -> float:
    """The largest change in per unit, or NaN."""
    largest = total = 0.0
    for i in range(len(step)):
        size = abs2(get(step, i)) * get(weight2, i)
        largest, total = choose(size > largest, size, largest), total + size
    # A comparison loses a NaN; the sum keeps it.
    return math.sqrt(largest) + 0.0 * total


@inlined
def _take_step(jacobian: Jacobian, vectors: Vectors) -> None:
    """x' = x - step, and Y x' = D step - N(x), where N(x) = F(x) - Y x."""
    x, y_x, d = vectors.x, vectors.y_x, jacobian.d
    for i in range(len(x)):
        put(x, i, get(x, i) - get(vectors.step, i))
        put(y_x, i, get(y_x, i) - get(vectors.f, i))
    for i in jacobian.device_rows:
        total = zero_block()
        for k in range(d.start[i], d.start[i + 1]):
            total = minus_entry(total, d, k, vectors.spread_step)
        first, second = columns(total)
        unknown = get(jacobian.order, i)
        put(y_x, unknown, get(y_x, unknown) - (first + second))


@shared
def _solve(
    blocks: FlatPrimitives,
    devices: Devices,
    inputs: ScaledInputs,
    jacobian: Jacobian,
    vectors: Vectors,
    discrete: Discrete,
    run: Records,
) -> float:
    """Solve within the reactive limits. Gives the error in per unit, or NaN."""
    x, y_x, f, step, weight2 = vectors.x, vectors.y_x, vectors.f, vectors.step, vectors.weight2
    j, now = jacobian, run[0]
    previous, iterations, pivots, progress = math.inf, 0, 0, NO_PIVOTS_YET
    has_pivoted = False
    while iterations < _MAX_ITERATIONS and pivots < _MAX_PIVOTS:
        if now.relinearises or has_pivoted:
            for i in range(len(x) if now.relinearises else 0):
                j.stale[i] = True
            _linearise(devices, inputs, j, x, run)
            now.relinearises, now.is_stale = False, True
        if now.is_stale:
            now.is_stale = False
            if not factorise(j.y, j.d, j.live, j.order, j.rank, j.stale, j.work, j.factors) > MIN_PIVOT_RATIO:
                break
        if now.updates_left <= 0:
            now.updates_left = now.max_updates
            for i in range(len(x)):
                put(y_x, i, 0j)
            f4_network(blocks, x, y_x)
        for i in range(len(x)):
            put(f, i, get(y_x, i))
        add_nonlinear(devices, inputs, x, f)
        substitute(j.factors, j.order, f, vectors.spread_step, step)

        limits = discrete.limits
        broken, progress = pivot(limits, devices.voltage_controls, discrete.status, x, step, now.tolerance_pu, progress)
        has_pivoted, change = broken > 0, _largest(step, weight2)
        if has_pivoted:
            for limit in limits:
                if limit.has_changed:
                    j.stale[j.rank[limit.output]] = True
            pivots, now.at_rest, previous = pivots + 1, 0, math.inf
            # A short step is progress whatever the limits, but a long one may come of the wrong ones.
            if not change < _SAFE_STEP_PU:
                continue
        elif change < _LONGEST_STEP_PU:
            iterations, progress = iterations + 1, NO_PIVOTS_YET
        else:
            break

        _take_step(j, vectors)
        now.updates_left -= 1
        if has_pivoted:
            continue
        # A sequence that shrinks by r each time has r / (1 - r) of its last step still to go.
        error = change * _FIRST_ERROR
        if change < previous < math.inf:
            error = change * max(1.0, change / (previous - change))
        if error < now.tolerance_pu:
            return error
        now.relinearises = change > _KEPT_CONTRACTION * previous and change > 100 * now.tolerance_pu
        previous = change
    return math.nan


@shared
def _restamp(blocks: FlatPrimitives, jacobian: Jacobian, discrete: Discrete, run: Records) -> None:
    """Make Y that of the present positions."""
    set_gains(discrete.controls, discrete.positions, blocks.ratio)
    values = jacobian.y.value
    for stamp in jacobian.stamps:
        values[stamp.entry] = jacobian.uncontrolled_y[stamp.entry]
    for stamp in jacobian.stamps:
        gain = blocks.ratio[stamp.port] * blocks.ratio[stamp.other_port]
        values[stamp.entry] += stamp.value * gain
        if gain != stamp.gain:
            stamp.gain, jacobian.stale[stamp.rank] = gain, True
    run[0].is_stale, run[0].at_rest, run[0].updates_left = True, 0, 0


@inlined
def _hold_sides(legs: Records, laws: Records, discrete: Discrete) -> None:
    """The laws are in four equal parts: as they are, then held below, inside and above their bands."""
    for jump in discrete.jumps:
        leg = legs[jump.leg]
        leg.law_number = laws[leg.law_number].own_number + (2 + discrete.sides[jump.side]) * (len(laws) // 4)


@inlined
def _copy(source: FloatArray, target: FloatArray) -> bool:
    """Says whether they differed."""
    differed = False
    for k in range(len(source)):
        if target[k] != source[k]:
            target[k], differed = source[k], True
    return differed


@inlined
def _is_hunting(history: FloatArray, latest: int, hunting: BoolArray) -> bool:
    """Whether the `latest` round repeats an earlier one. If so, mark the controls that have moved since then."""
    for earlier in range(latest):
        repeats = True
        for k in range(len(hunting)):
            repeats = repeats and history[earlier, k] == history[latest, k]
        if repeats:
            for later in range(earlier, latest):
                for k in range(len(hunting)):
                    hunting[k] = hunting[k] or history[later, k] != history[latest, k]
            return True
    return False


@kernel
def solve_in_order(
    blocks: FlatPrimitives,
    devices: Devices,
    inputs: ScaledInputs,
    jacobian: Jacobian,
    vectors: Vectors,
    discrete: Discrete,
    run: Records,
    table: Table,
    steps: IntArray,
    hours: FloatArray,
    rows: IntArray,
    into: StepResults,
) -> int:
    """Put each step into its row of the results, and give how many are done. `hours` goes with `steps`.

    It ends early when the controls have come to a long rest, or at a step that it cannot solve.
    """
    now, x, positions, history = run[0], vectors.x, discrete.positions, discrete.history
    legs, laws = devices.legs, devices.laws
    for done in range(len(steps)):
        row = rows[done]
        for factor in range(len(table.columns)):
            product = 1.0
            for column in table.columns[factor]:
                if column >= 0:
                    product *= get(table.cells, column * table.column_stride + steps[done] * table.row_stride)
            put(inputs.factors, factor, product)
        if now.replays or now.restarts:
            if _copy(into.positions[row], positions) or now.restarts:
                _restamp(blocks, jacobian, discrete, run)
            for k in range(len(discrete.sides)):
                discrete.sides[k] = into.sides[row, k]
            _hold_sides(legs, laws, discrete)
            hold(discrete.limits, devices.voltage_controls, discrete.status)
            now.restarts = False
        for k in range(len(positions)):
            history[0, k], into.hunting[row, k] = positions[k], False

        control_round = side_round = 0
        while True:
            error_pu = _solve(blocks, devices, inputs, jacobian, vectors, discrete, run)
            lowest, highest, outside, crossed = load_voltages(legs, laws, x)
            if not (error_pu >= 0 and math.sqrt(lowest) >= now.lowest_pu):
                return done
            for k in range(len(discrete.slips)):
                if not abs(x[discrete.slips[k]].real) < discrete.peak_slips[k]:
                    return done
            if crossed > 0:
                side_round, now.at_rest = side_round + 1, 0
                if side_round > _MAX_SIDE_ROUNDS:
                    return done
                for jump in discrete.jumps:
                    leg = legs[jump.leg]
                    u2 = abs2(across(x, leg.from_node, leg.to_node)) * leg.per_v2
                    discrete.sides[jump.side] = int(side_of_band(laws[laws[leg.law_number].own_number], u2))
                _hold_sides(legs, laws, discrete)
                continue
            control_round, side_round = control_round + 1, 0
            if control_round > MAX_CONTROL_ROUNDS:
                return done
            wanted = history[control_round]
            if not now.controls_act or not next_positions(discrete.controls, blocks, x, hours[done], positions, wanted):
                break
            if _is_hunting(history, control_round, into.hunting[row]):
                now.at_rest = 0
                break
            _copy(wanted, positions)
            _restamp(blocks, jacobian, discrete, run)

        for k in range(len(into.wanted)):
            into.values[row, k] = get(x, into.wanted[k])
        _copy(positions, into.positions[row])
        for k in range(len(discrete.status)):
            into.modes[row, k] = discrete.status[k]
        for k in range(len(discrete.sides)):
            into.sides[row, k] = discrete.sides[k]
        into.error_pu[row], into.solved_by[row] = error_pu, _STEPWISE
        into.lowest_pu[row], into.highest_pu[row] = math.sqrt(lowest), math.sqrt(highest)
        into.outside_band[row] = outside
        now.at_rest += 1
        if now.at_rest >= now.max_at_rest:
            return done + 1
    return len(steps)
