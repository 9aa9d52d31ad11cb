"""Sets up the compiled loop over steps, and keeps its state from one call to the next."""

from dataclasses import replace

import numpy as np

from pfcore.arrays import FloatArray, IntArray, spans
from pfcore.equations.devices import touched_unknowns
from pfcore.equations.records import Devices, Index, Records, Rows, ScaledInputs
from pfcore.equations.system import Ybus, sorted_by
from pfcore.model.primitives import EARTH
from pfcore.model.profile import CompiledProfile
from pfcore.solver.complementarity import limit_table
from pfcore.solver.linear.factorisations import FixedPatternLU
from pfcore.solver.steady import Solver, State
from pfcore.solver.timeseries import stepwise_kernels as kernels
from pfcore.solver.timeseries.chord_step import Jacobian, Vectors
from pfcore.solver.timeseries.inputs import OrderedInputs
from pfcore.solver.timeseries.levels import by_levels, first_in_core
from pfcore.solver.timeseries.steps import StepResults

_MAX_UPDATES = 40
# Factors that merely grow old are renewed after so many times their own cost in iterations.
_WORK_PER_FACTORISATION = 12


class Stepwise:
    """Solves steps one after another, each from the last. It serves one thread."""

    def __init__(self, solver: Solver, compiled_profile: CompiledProfile, start: State) -> None:
        """`start` need only be near a solution. Raises `SingularError` if its Jacobian cannot be factorised."""
        system, control_set, size = solver.system, solver.control_set, len(start.x)
        touched = touched_unknowns(start.equations.devices)
        pattern = by_levels(system.pattern(start.equations), touched)
        lu, rank = FixedPatternLU(pattern), pattern.rank
        lu.factorise(start.equations, start.x)
        self._run = np.zeros(1, kernels.RUN)
        self._run["tolerance_pu"] = solver.tolerance_pu
        lengths = np.diff(pattern.upper[0]).astype(float)
        # A factorisation costs about as many iterations as a typical row has entries.
        self._run["max_age"] = _WORK_PER_FACTORISATION * (1 + lengths @ lengths / (1 + lengths.sum()))
        # Updates of Y x take on the factors' errors.
        is_accurate = lu.is_accurate(start.equations, start.x, solver.tolerance_pu)
        self._run["max_updates"] = _MAX_UPDATES if is_accurate else 1

        # The kernel changes these in place, and numbers the unknowns in the order of elimination.
        blocks = system.linear.blocks
        self._blocks = blocks._replace(
            from_node=rank[blocks.from_node], to_node=rank[blocks.to_node], ratio=blocks.ratio.copy()
        )
        held = solver.jumps.held(system.equations(start.equations.settings), start.sides)
        inputs = OrderedInputs(compiled_profile, held.devices.legs, rank)
        self._devices, self._table = inputs.arranged(held.devices), inputs.table
        self._inputs = ScaledInputs(inputs.base, inputs.factor_of, np.ones(len(inputs.table.columns)))

        self._jacobian = _jacobian(lu, start, self._devices, self._inputs, control_set.tables.ports["port"])
        weight2 = start.equations.weight[pattern.order] ** 2
        self._vectors = Vectors._make([*np.zeros((5, size), complex), weight2])
        limits = limit_table(system.reactive_limits)
        limits["output"] = rank[limits["output"]]
        leg, side = solver.jumps.places()
        jumps = np.empty(len(leg), kernels.JUMP)
        jumps["leg"], jumps["side"] = np.argsort(inputs.leg_order)[leg], side
        self._discrete = kernels.Discrete(
            controls=control_set.renumbered(rank),
            positions=control_set.start.copy(),
            history=np.empty((kernels.MAX_CONTROL_ROUNDS + 1, len(control_set.start))),
            limits=limits,
            status=start.modes.copy(),
            jumps=jumps,
            sides=solver.jumps.inside.copy(),
            slips=rank[system.devices.motors["slip"]],
            peak_slips=system.peak_slips,
        )
        self.start_from(start)

    def start_from(self, state: State) -> None:
        """Forget what a step that failed has left behind."""
        self._vectors.x[:] = self._vectors.x_caught_up[:] = state.x[self._jacobian.order]
        self._discrete.status[:] = state.modes
        self._jacobian.work[:], self._vectors.step[:], self._jacobian.stale[:] = 0, 0, True
        self._run["relinearises"], self._run["updates_left"] = True, 0
        self.restart()

    def restart(self) -> None:
        """The next step takes its positions and sides from its row of the results, and not from the step before."""
        self._run["restarts"] = True

    @property
    def is_resting(self) -> bool:
        """Whether the last call ended because nothing had moved for `max_at_rest` steps."""
        return bool(self._run["at_rest"][0] >= self._run["max_at_rest"][0])

    def solve(
        self,
        steps: IntArray,
        rows: IntArray,
        into: StepResults,
        hours: FloatArray | None,
        *,
        lowest_pu: float,
        max_at_rest: int,
        replays: bool,
    ) -> int:
        """How many of the steps it has solved. Controls act unless `hours`, each one's hour of the day, is None."""
        run = self._run
        run["lowest_pu"], run["max_at_rest"], run["replays"] = lowest_pu, max_at_rest, replays
        run["controls_act"] = hours is not None
        state = self._blocks, self._devices, self._inputs, self._jacobian, self._vectors, self._discrete, run
        hours = np.zeros(len(steps)) if hours is None else hours
        return int(kernels.solve_in_order(*state, self._table, steps, hours, rows, into))


def _jacobian(
    lu: FixedPatternLU, start: State, devices: Devices, inputs: ScaledInputs, controlled_ports: IntArray
) -> Jacobian:
    """`devices` are those that the kernel will use."""
    pattern = lu.pattern
    # Only the entries' places matter here, and the order in which these devices give them.
    placed = replace(start.equations, devices=devices, settings=inputs.base)
    entries = placed.jacobian_entries(np.zeros_like(start.x), starting=True)
    row_start, entry_order = sorted_by(entries.row, len(start.x))
    uncontrolled, stamps = _stamps(start.system.linear, controlled_ports, pattern.rank)
    no_devices = Devices._make(table[:0] for table in devices)
    of_regulators = np.flatnonzero(np.isin(entries.row, devices.voltage_controls["output"]))
    return Jacobian(
        y=uncontrolled._replace(value=uncontrolled.value.copy()),
        uncontrolled_y=uncontrolled.value,
        stamps=stamps,
        entries=entries,
        entry_order=entry_order,
        regulators=no_devices._replace(voltage_controls=devices.voltage_controls),
        first_of_regulators=int(of_regulators.min(initial=len(entries.row))),
        d=Rows(row_start, entries.column[entry_order], np.empty_like(entries.value)),
        device_rows=np.flatnonzero(np.bincount(touched_unknowns(devices))).astype(Index),
        live=start.equations.live,
        order=pattern.order,
        rank=pattern.rank,
        core=pattern.core,
        first_in_core=first_in_core(pattern),
        stale=np.zeros(len(start.x), bool),
        work=np.zeros((len(start.x), 2), complex),
        factors=lu.factors,
    )


def _stamps(linear: Ybus, controlled_ports: IntArray, rank: np.ndarray) -> tuple[Rows, Records]:
    """Y without the blocks that have a controlled port, and what those blocks add to its entries."""
    if not len(controlled_ports):
        return linear.matrix, np.zeros(0, kernels.STAMP)
    flat, ratio = linear.blocks, linear.blocks.ratio.copy()
    blocks = np.unique(np.searchsorted(flat.start, controlled_ports, "right") - 1)
    first, size = flat.start[blocks], np.diff(flat.start)[blocks]
    ports, size_at = spans(first, size), np.repeat(size, size)
    ratio[ports] = 0
    # Each entry of these blocks, with the ports of its row and its column.
    entry, port = spans(flat.entry[blocks], size**2), np.repeat(ports, size_at)
    other_port = spans(np.repeat(first, size), size_at)
    # The pattern of Y does not depend on the gains.
    y = linear.with_ratio(ratio).matrix
    keys = np.repeat(np.arange(linear.size), np.diff(y.start)) * linear.size + y.column
    by_key = np.argsort(keys, kind="stable")
    ends, tables = ((flat.from_node, 1), (flat.to_node, -1)), []
    for row_end, row_sign in ends:
        for column_end, column_sign in ends:
            row, column = row_end[port].astype(np.int64), column_end[other_port]
            used = (row != EARTH) & (column != EARTH) & (flat.matrix[entry] != 0)
            table = np.empty(used.sum(), kernels.STAMP)
            table["value"] = row_sign * column_sign * flat.matrix[entry[used]]
            table["entry"] = by_key[np.searchsorted(keys, (row * linear.size + column)[used], sorter=by_key)]
            table["gain"] = np.nan  # Unlike any gain, so that the first counts as a change.
            table["port"], table["other_port"] = port[used], other_port[used]
            table["row"], table["column"] = rank[row[used]], rank[column[used]]
            tables.append(table)
    return y, np.concatenate(tables)
