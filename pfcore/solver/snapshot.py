"""One power flow: Newton-Raphson from the start, and continuation if that fails."""

from dataclasses import replace

from pfcore.arrays import FloatArray
from pfcore.errors import ConvergenceError
from pfcore.solver.continuation import FINE, by_continuation, lowest_node
from pfcore.solver.steady import Solver, State


def solve_snapshot(
    solver: Solver,
    settings: FloatArray,
    positions: FloatArray,
    *,
    hour: float | None,
    near: State | None = None,
    resolution: float = FINE,
) -> State:
    """The steady state, with controls acting unless `hour` is None. Raises `ConvergenceError`."""
    before = solver.tally.iterations
    state = solver.within_limits(settings, positions, near) or by_continuation(solver, settings, positions, resolution)
    controlled = state if hour is None else solver.with_controls(state, hour)
    if controlled is None:
        bus = state.system.model.bus_name(lowest_node(state))
        raise ConvergenceError(f'no solution once taps and capacitors have moved. The weakest bus is "{bus}"', bus)
    return replace(controlled, iterations=solver.tally.iterations - before)
