"""One power flow: Newton-Raphson from the start, and continuation if that fails."""

from pfcore.arrays import FloatArray
from pfcore.errors import ConvergenceError
from pfcore.solver.continuation import FINE, _lowest_node, by_continuation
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
    state = solver.within_limits(settings, positions, near) or by_continuation(solver, settings, positions, resolution)
    controlled = state if hour is None else solver.with_controls(state, hour)
    if controlled is None:
        bus = state.system.model.bus_name(_lowest_node(state))
        raise ConvergenceError(f'no solution once taps and capacitors have moved. The weakest bus is "{bus}"', bus)
    return controlled
