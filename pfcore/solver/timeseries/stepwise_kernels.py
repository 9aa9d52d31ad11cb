"""The quasi-static time series: a compiled loop over steps, with their controls and reactive limits.

Each step starts from the solution of the one before. From the outside in, the loops are over the rounds of the
controls, over the sides of discontinuous loads, and over the iterations of the chord method, which are in
`chord_step`. As there, the unknowns are numbered in the order of elimination.

The factors of J are kept for some dozens of iterations, if they converge quickly. When a tap moves or a machine reaches
a limit, only the rows that depend on it are factorised again.
"""

import math
from typing import NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, FloatArray, IntArray
from pfcore.equations.kcl import f4_network
from pfcore.equations.records import Devices, FlatPrimitives, IndexArray, Records, ScaledInputs
from pfcore.equations.terminals import across
from pfcore.kernels.jit import inlined, kernel, shared
from pfcore.kernels.lanes import abs2, get, put
from pfcore.solver.complementarity import NO_PIVOTS_YET, hold, pivot
from pfcore.solver.controls.rounds import Controls, next_positions, set_gains
from pfcore.solver.discontinuous_loads import Regions
from pfcore.solver.linear.factors import MIN_PIVOT_RATIO, factorise
from pfcore.solver.reactive_limits import LimitStatus
from pfcore.solver.timeseries.chord_step import Jacobian, Vectors, catch_up, find_step, linearise, take_step
from pfcore.solver.timeseries.inputs import Table, fetch_ahead, load_voltages, side_of_band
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
    [("value", complex), ("gain", float), *((name, int) for name in ("entry", "port", "other_port", "row", "column"))]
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
        ("max_updates", int),  # Y x is formed afresh after so many iterations.
        ("updates_left", int),
        ("max_age", int),  # D is evaluated afresh for the next step once it has served so many iterations.
        ("age", int),
        ("controls_act", bool),
        ("replays", bool),  # Each step takes its positions and sides from its row of the results.
        ("restarts", bool),  # The next step does so.
        ("relinearises", bool),  # D must be evaluated afresh.
        ("is_stale", bool),  # Some rows must be factorised again.
        ("is_new_y_x", bool),  # Y x has been formed or changed since the last iteration.
    ],
    align=True,
)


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
    x, y_x, step = vectors.x, vectors.y_x, vectors.step
    j, now = jacobian, run[0]
    previous, iterations, pivots, progress = math.inf, 0, 0, NO_PIVOTS_YET
    has_pivoted = False
    while iterations < _MAX_ITERATIONS and pivots < _MAX_PIVOTS:
        if now.relinearises or has_pivoted:
            linearise(devices, inputs, j, x, now.relinearises)
            now.age = 0 if now.relinearises else now.age
            now.relinearises, now.is_stale = False, True
        if now.is_stale:
            now.is_stale = False
            if not factorise(j.y, j.d, j.live, j.order, j.rank, j.stale, j.work, j.factors) > MIN_PIVOT_RATIO:
                break
        if now.updates_left <= 0:
            now.updates_left, now.is_new_y_x = now.max_updates, True
            catch_up(j, vectors)
            for i in range(len(x)):
                put(y_x, i, 0j)
            f4_network(blocks, x, y_x)
        change = find_step(devices, inputs, j, vectors, now.is_new_y_x)

        limits = discrete.limits
        broken, progress = pivot(limits, devices.voltage_controls, discrete.status, x, step, now.tolerance_pu, progress)
        has_pivoted = broken > 0
        if has_pivoted:
            for limit in limits:
                if limit.has_changed:
                    j.stale[limit.output] = True
            pivots, now.at_rest, previous = pivots + 1, 0, math.inf
            # A short step is progress whatever the limits, but a long one may come of the wrong ones.
            if not change < _SAFE_STEP_PU:
                continue
        elif change < _LONGEST_STEP_PU:
            iterations, progress = iterations + 1, NO_PIVOTS_YET
        else:
            break

        take_step(j, vectors, now.is_new_y_x)
        now.updates_left, now.age, now.is_new_y_x = now.updates_left - 1, now.age + 1, False
        if has_pivoted:
            continue
        # A sequence that shrinks by r each time has r / (1 - r) of its last step still to go.
        error = change * _FIRST_ERROR
        if change < previous < math.inf:
            error = change * max(1.0, change / (previous - change))
        if error < now.tolerance_pu:
            catch_up(j, vectors)
            return error
        now.relinearises = change > _KEPT_CONTRACTION * previous and change > 100 * now.tolerance_pu
        previous = change
    return math.nan


@shared
def _restamp(blocks: FlatPrimitives, jacobian: Jacobian, vectors: Vectors, discrete: Discrete, run: Records) -> None:
    """Make Y and Y x those of the present positions."""
    set_gains(discrete.controls, discrete.positions, blocks.ratio)
    values = jacobian.y.value
    for stamp in jacobian.stamps:
        values[stamp.entry] = jacobian.uncontrolled_y[stamp.entry]
    for stamp in jacobian.stamps:
        gain = blocks.ratio[stamp.port] * blocks.ratio[stamp.other_port]
        values[stamp.entry] += stamp.value * gain
        if gain != stamp.gain:
            vectors.y_x[stamp.row] += stamp.value * (gain - stamp.gain) * vectors.x[stamp.column]
            stamp.gain, jacobian.stale[stamp.row] = gain, True
    run[0].is_stale, run[0].is_new_y_x, run[0].at_rest = True, True, 0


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
            fetch_ahead(table, factor, steps[done], 1)
            product = 1.0
            for column in table.columns[factor]:
                if column >= 0:
                    product *= get(table.cells, column * table.column_stride + steps[done] * table.row_stride)
            put(inputs.factors, factor, product)
        if now.replays or now.restarts:
            if _copy(into.positions[row], positions) or now.restarts:
                _restamp(blocks, jacobian, vectors, discrete, run)
            for k in range(len(discrete.sides)):
                discrete.sides[k] = into.sides[row, k]
            _hold_sides(legs, laws, discrete)
            hold(discrete.limits, devices.voltage_controls, discrete.status)
            now.restarts = False
        for k in range(len(positions)):
            history[0, k], into.hunting[row, k] = positions[k], False

        now.relinearises = now.relinearises or now.age > now.max_age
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
            _restamp(blocks, jacobian, vectors, discrete, run)

        for k in range(len(into.wanted)):
            into.values[row, k] = x[jacobian.rank[into.wanted[k]]]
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
