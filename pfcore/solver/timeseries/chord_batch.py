"""Many steps about one linearisation point, through the lanes kernel and on several threads."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.equations.records import Devices, Factors, Index, IndexArray, Records, Rows, ScaledInputs
from pfcore.kernels.lanes import LANES
from pfcore.model.profile import NO_COLUMN, CompiledProfile
from pfcore.solver.linear import factors as factor_kernels
from pfcore.solver.linear.factorisations import FixedPatternLU, SingularError
from pfcore.solver.linear.pattern import mark_needed
from pfcore.solver.steady import State
from pfcore.solver.timeseries import chord_kernels as stepping
from pfcore.solver.timeseries.inputs import OrderedInputs
from pfcore.solver.timeseries.levels import first_in_core
from pfcore.solver.timeseries.threads import share_out

# Work is counted in matrix entries and outputs. A chunk takes some 30 ms, so that Ctrl-C and progress are prompt.
_WORK_PER_CHUNK = 2e7
_MIN_WORK_FOR_A_THREAD = 1e6
_CACHE_LINE = 64
# Single precision leaves about this error for each per unit of voltage drop.
_ROUNDING_PER_DROP = 1e-7

_Workspaces = tuple[ScaledInputs, stepping.Workspace, stepping.RoughWorkspace]


class LinearisationPoint(NamedTuple):
    """A base point with its factors, which serves any steps that share its taps, limit modes and sides."""

    base: stepping.PointSolution
    devices: Devices
    rough: stepping.Rough

    @property
    def size_bytes(self) -> int:
        base = self.base
        matrices = (
            base.factors.lower.value,
            base.factors.upper.value,
            base.factors.inverse_pivot,
            base.jacobian_entries.value,
        )
        size = sum(array.nbytes for array in (*matrices, base.x, base.offset, base.level, base.weight2, *self.devices))
        return size + size // 2 if len(self.rough.leg_voltages) else size


class ChordBatch:
    """Solves a batch of steps by the chord method, and gives two sets of unknowns at each: the `wanted`."""

    def __init__(self, state: State, compiled_profile: CompiledProfile, wanted: tuple[IntArray, IntArray]) -> None:
        """`state` is any of the system's."""
        self._pattern = pattern = state.system.pattern(state.equations)
        self._inputs = OrderedInputs(compiled_profile, state.equations.devices.legs, pattern.rank)
        self._lower_first = first_in_core(pattern)
        self._wanted = [pattern.rank[unknowns] for unknowns in wanted]
        upper = Rows(*pattern.upper, np.zeros((0, 2), complex))
        self._passive = _passive_rows(upper, pattern.core, np.concatenate(self._wanted))
        self._work = 2 * int(upper.start[-1] - upper.start[pattern.core]) + 4 * (len(pattern.order) - pattern.core)
        self._work += len(self._passive) + len(wanted[0])
        self._starts_roughly = _only_constant_powers_vary(state.equations.devices, compiled_profile)
        self._idle: list[_Workspaces] = []

    def linearised(self, state: State, tolerance_pu: float) -> LinearisationPoint:
        """`state` need only be near a solution. Raises `SingularError` if its factors are not accurate enough."""
        equations, pattern, jacobian = state.equations, self._pattern, FixedPatternLU(self._pattern)
        jacobian.factorise(equations, state.x)
        # The kernel never forms a residual, so it would not notice poor factors.
        if not jacobian.is_accurate(equations, state.x, tolerance_pu):
            raise SingularError
        # The kernel skips the equations before the core. They are linear, so one exact step satisfies them.
        stepped = state.x - jacobian.solve(equations.residual(state.x))
        x = stepped[pattern.order]
        y_x = equations.linear.times(stepped)
        offset, level = -y_x[pattern.order], -x
        factor_kernels.subtract_product(jacobian.jacobian_entries, x, offset)
        factor_kernels.subtract_product(jacobian.factors.upper, x, level)
        factors, weight2 = jacobian.factors, equations.weight[pattern.order] ** 2
        base = stepping.PointSolution(
            core=pattern.core,
            factors=factors,
            lower_first=self._lower_first,
            jacobian_entries=jacobian.jacobian_entries,
            x=x,
            offset=-offset,
            level=-level,
            weight2=weight2,
            tolerance=tolerance_pu,
        )
        devices = self._inputs.arranged(equations.devices)
        return LinearisationPoint(base, devices, self._rough(base, devices.legs, state, jacobian, y_x))

    def _rough(
        self, base: stepping.PointSolution, legs: Records, state: State, jacobian: FixedPatternLU, y_x: ComplexArray
    ) -> stepping.Rough:
        """The arrays are empty if they would not be used."""
        equations, order, kept = state.equations, self._pattern.order, slice(None if self._starts_roughly else 0)
        # F(x0) is zero, so the legs draw minus this.
        linear_part = y_x + equations.constant()
        p = equations.settings[equations.devices.legs["p_setting"][self._inputs.leg_order[kept]]]

        def single(values: ComplexArray) -> ComplexArray:
            with np.errstate(all="ignore"):
                return values[kept].astype(np.complex64)

        lower, upper, entries = (
            rows._replace(value=single(rows.value))
            for rows in (base.factors.lower, base.factors.upper, base.jacobian_entries)
        )
        zeros, legs = np.zeros_like(single(base.x)), legs[kept]
        by_level = single(jacobian.solve(linear_part)[order]) if self._starts_roughly else zeros
        # Where its rounding exceeds the tolerance, single precision may stop sooner: two iterations follow anyway.
        rounding_pu = _ROUNDING_PER_DROP * float(np.abs(by_level * equations.weight[order[kept]]).max(initial=0))
        rough = base._replace(
            factors=Factors(lower, upper, single(base.factors.inverse_pivot)),
            jacobian_entries=entries,
            x=zeros,
            offset=single(linear_part[order]),
            level=zeros,
            weight2=base.weight2[kept].astype(np.float32),
            tolerance=base.tolerance if rounding_pu < base.tolerance else 10 * rounding_pu,
        )
        return stepping.Rough(
            base=rough,
            leg_voltages=single(base.x[legs["from_node"]] - base.x[legs["to_node"]]),
            shares=(p / (p @ p or 1.0)).astype(np.float32),
            by_level=by_level,
        )

    def run(
        self,
        point: LinearisationPoint,
        steps: IntArray,
        outputs: list[tuple[IntArray, ComplexArray]],
        threads: int,
        report: Callable[[slice, stepping.StepStatus], None],
    ) -> stepping.StepStatus:
        """The output for each set of unknowns is each step's row, and the array.

        `report` gets each chunk of the steps with its status as it is done, on the calling thread.
        """
        status = stepping.StepStatus._make([*np.empty((4, len(steps))), np.empty(len(steps), bool)])
        worth_it = min(int(self._work * len(steps) / _MIN_WORK_FOR_A_THREAD), len(steps) // LANES)
        threads = max(1, min(threads, worth_it))

        def solve(chunk: slice) -> tuple[slice, stepping.StepStatus]:
            spaces = self._workspaces(len(point.rough.leg_voltages))
            parts = tuple(
                stepping.Output(ranks, rows[chunk], values)
                for ranks, (rows, values) in zip(self._wanted, outputs, strict=True)
            )
            own = stepping.StepStatus._make(column[chunk] for column in status)
            stepping.solve_steps(*point, *spaces, self._inputs.table, steps[chunk], self._passive, parts, own)
            self._idle.append(spaces)
            return chunk, own

        chunks = _chunks(len(steps), _WORK_PER_CHUNK / self._work, threads)
        share_out(solve, chunks, threads, lambda done: report(*done))
        return status

    def _workspaces(self, rough_legs: int) -> _Workspaces:
        try:
            return self._idle.pop()
        except IndexError:
            size, inputs = len(self._pattern.order), self._inputs
            settings = ScaledInputs(inputs.base, inputs.factor_of, _aligned(len(inputs.table.columns), LANES))
            rows = _aligned(size + max(size, (rough_legs + 1) // 2), 2, LANES)
            f, x = rows[:size], rows[size : 2 * size]
            halves: FloatArray = rows.view(np.float32).reshape(-1, 2, LANES)  # type: ignore[assignment]
            rough = stepping.RoughWorkspace(_workspace(halves[:size], halves[size : 2 * size]), halves[2 * size :])
            return settings, _workspace(x, f), rough


def _workspace(x: FloatArray, f: FloatArray) -> stepping.Workspace:
    return stepping.Workspace(x, x.reshape(-1), f, _aligned(stepping.HISTORY_ROWS, LANES))


def _only_constant_powers_vary(devices: Devices, compiled_profile: CompiledProfile) -> bool:
    """Whether all that is not linear is legs at constant power, and the profile leaves the sources alone."""
    others = [table for name, table in devices._asdict().items() if name not in ("legs", "laws", "source_terms")]
    of_sources = compiled_profile.factors[compiled_profile.factor_of[devices.source_terms["setting"]]]
    is_constant_power = devices.laws["is_constant_power"][devices.legs["law_number"]]
    return bool(is_constant_power.all() and (of_sources == NO_COLUMN).all()) and not any(map(len, others))


def _chunks(count: int, most: float, threads: int) -> Iterator[slice]:
    """They shrink toward the end, so that the threads finish together."""
    first = 0
    while first < count:
        size = LANES * math.ceil(min(most, (count - first) / (2 * threads - 1)) / LANES)
        yield slice(first, first + size)
        first += size


def _passive_rows(upper: Rows, core: int, wanted: IndexArray) -> IndexArray:
    needed = np.zeros(len(upper.start) - 1, bool)
    needed[wanted] = True
    mark_needed(upper, needed)
    return (np.flatnonzero(needed[1:core])[::-1] + 1).astype(Index)


def _aligned(*shape: int) -> FloatArray:
    count = math.prod(shape)
    room = np.empty(count + _CACHE_LINE // 8)
    first = -room.ctypes.data % _CACHE_LINE // 8
    return room[first : first + count].reshape(shape)
