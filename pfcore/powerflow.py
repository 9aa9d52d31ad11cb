"""Checking and solving a network, once or for each step of a profile."""

import numbers
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, Literal, Union

import numpy as np

from pfcore.arrays import FloatArray, IntArray
from pfcore.compile.network import compile_network, require_network
from pfcore.errors import InputError, listed, warn
from pfcore.lazy import collector_paused
from pfcore.model.primitives import Model
from pfcore.model.topology import topology_of
from pfcore.network import Network
from pfcore.network.columns import read_profile
from pfcore.network.names import BusNumbers, as_names
from pfcore.network.network import variant_warnings
from pfcore.profile import Profile
from pfcore.solver.reactive_limits import ReactiveLimits
from pfcore.tables.format import TableFormat

if TYPE_CHECKING:
    import pandas as pd

    from pfcore.results.profile_solution import ProfileSolution
    from pfcore.results.solution import Solution
    from pfcore.solver.timeseries.run import TimeSeries

MAX_RESULT_BYTES = 32_000_000_000
_MANY_CELLS = 1_000_000

Method = Literal["auto", "newton"]
Progress = Callable[[int, int], None]
ProfileSource = Union[Profile, "pd.DataFrame", str, os.PathLike[str]]


def check(net: Network) -> tuple[str, ...]:
    """Look for problems in the network `net`, its profile and its variants, without solving.

    Raises `InputError` for what cannot be solved, and returns the warnings.

    Example: `pf.check(net)`
    """
    require_network(net)
    model = compile_network(net, profile_columns=net.profile.columns if net.profile else ())
    topology = topology_of(model, model.in_service)
    ReactiveLimits(model, topology).check_unequal_set_points(
        model.settings.value[None, model.voltage_controls.set_point]
    )
    of_profile: tuple[str, ...] = ()
    if net.profile is not None:
        from pfcore.compile.profile import compile_profile

        of_profile = compile_profile(net, model, net.profile).warnings
    return (*net.find_warnings(), *variant_warnings(net), *model.warnings, *topology.warnings, *of_profile)


@collector_paused()
def solve(net: Network, *, tolerance_pu: float = 1e-8, controls: bool = True, method: Method = "auto") -> "Solution":
    """The power flow at the network's base values. Raises `ConvergenceError` if there is none.

    It stops when no voltage changes by `tolerance_pu`. `controls=False` freezes taps and switched capacitors; machines
    and SVCs always regulate. `method="newton"` is the slower reference, on which "auto" falls back.

    Returns a `Solution` of the network `net`, with a table for its buses and for each kind of element.

    Example: `pf.solve(net).buses["vuf_pct"]`
    """
    from pfcore.results.plausibility import state_warnings
    from pfcore.results.solution import Solution
    from pfcore.solver.controls.control_set import ControlSet
    from pfcore.solver.linear.sequences import SequenceLU
    from pfcore.solver.snapshot import solve_snapshot
    from pfcore.solver.steady import Solver
    from pfcore.solver.system import System

    check_solver_options(tolerance_pu, method, None)
    model = compile_network(net, controls=controls)
    if net.storage_controls:
        from pfcore.results.dispatch import settled_base_values
        from pfcore.solver.timeseries.run import Options

        model = settled_base_values(net, model, Options(method, float(tolerance_pu)), controls=controls)
    _warn_of(model.warnings)
    system, bindings, settings = System(model), list(model.controls), model.settings.value
    _warn_of(system.topology.warnings)
    system.reactive_limits.check_unequal_set_points(settings[None, model.voltage_controls.set_point])
    solver = Solver(system, ControlSet(system, bindings), method, float(tolerance_pu))
    solver.sequences = SequenceLU.of(model.unknowns)
    state = solve_snapshot(solver, settings, solver.control_set.start, hour=0.0 if controls else None)
    found = _warn_of(state_warnings(state, bindings, tolerance_pu))
    return Solution(net, state, bindings, (*model.warnings, *system.topology.warnings, *found))


def solve_profile(
    net: Network,
    profile: ProfileSource | None = None,
    *,
    buses: Iterable[str] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    tolerance_pu: float = 1e-8,
    controls: bool = True,
    method: Method = "auto",
) -> "ProfileSolution":
    """The power flow for each step of `profile`, or of the network's own. A step that fails is listed and is NaN.

    `buses` keeps only those buses' voltages. `threads` is by default the number of cores. `progress` is called now and
    then with the number of steps done and the total.

    Returns a `ProfileSolution` of the network `net`, whose tables have a row for each step. `tolerance_pu`, `controls`
    and `method` are as for `solve`.

    Example: `pf.solve_profile(net, "year.csv", buses=["H"]).vuf_pct.max()`
    """
    with collector_paused():
        from pfcore.results.dispatch import settled_profile
        from pfcore.results.profile_solution import ProfileSolution
        from pfcore.results.run_warnings import run_warnings
        from pfcore.solver.timeseries.run import Options, TimeSeries

    check_solver_options(tolerance_pu, method, threads)
    model, steps = _circuit_and_steps(net, profile, controls, threads)
    options, hours = Options(method, float(tolerance_pu), threads), hours_of_day(net, steps) if controls else None
    compiled_profile = settled_profile(net, model, steps, options, hours)
    early = _warn_of([*model.warnings, *compiled_profile.warnings])
    run = TimeSeries(model, list(model.controls), compiled_profile, options)
    kept = np.arange(len(model.bus_names)) if buses is None else bus_numbers(net, buses)
    run.solve(wanted_nodes(run, kept, buses is not None), hours, progress, for_replay=buses is None)
    return ProfileSolution(net, steps, run, kept, (*early, *_warn_of(run_warnings(run, steps.index))))


def _circuit_and_steps(net: Network, profile: Any, controls: bool, threads: int | None) -> tuple[Model, Profile]:
    require_network(net)
    if profile is None and net.profile is None:
        raise InputError("the network has no profile of its own, so one must be given")
    if threads == 1 or getattr(profile, "size", 0) < _MANY_CELLS or not hasattr(profile, "columns"):
        steps = as_profile(net, net.profile if profile is None else profile)
        return compile_network(net, controls=controls, profile_columns=steps.columns), steps
    # NumPy checks the cells without the GIL. Warnings must come from the caller's thread.
    with ThreadPoolExecutor(1) as pool:
        checking = pool.submit(Profile.checked, profile)
        model = compile_network(net, controls=controls, profile_columns=profile.columns)
        steps = checking.result()
    steps.warn_of_steps(profile.index)
    return model, steps


def as_profile(net: Network, profile: Any, options: TableFormat | None = None) -> Profile:
    """A file's columns are told from its times and titles by what they match in the network."""
    paths = profile if isinstance(profile, list | tuple) and profile else [profile]
    if all(isinstance(path, str | os.PathLike) for path in paths):
        return read_profile(profile, options, vars(net))
    return profile if isinstance(profile, Profile) else Profile(profile)


def bus_numbers(net: Network, buses: Iterable[str]) -> IntArray:
    """The numbers of these buses, once each. One name may stand for a list of one."""
    known = BusNumbers(net)
    found: dict[int, None] = {}
    problems: list[str] = []
    for bus in as_names(buses, "buses"):
        try:
            found[known[bus]] = None
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(problems)
    return np.array(list(found), np.int64)


def wanted_nodes(run: "TimeSeries", buses: IntArray, in_their_order: bool) -> IntArray:
    nodes = np.flatnonzero(run.listed_nodes())
    if in_their_order:
        place = np.full(len(run.model.bus_names), -1)
        place[buses] = np.arange(len(buses))
        of_node = place[run.model.unknowns.bus[nodes]]
        nodes = nodes[of_node >= 0][np.argsort(of_node[of_node >= 0], kind="stable")]
    size = 16 * len(nodes) * len(run.compiled_profile.pattern_of)
    if size > MAX_RESULT_BYTES:
        raise InputError(f'the voltages would take {size / 1e9:.0f} GB. Choose the buses to keep with "buses"')
    return nodes


def hours_of_day(net: Network, profile: Profile) -> FloatArray:
    """The hour of the day at each step, where a control needs it."""
    timed = [control.name for control in net.capacitor_controls if control.on_hour is not None and control.in_service]
    if not timed:
        return np.zeros(len(profile))
    from pfcore.tables.steps import hours_of_day

    if (hours := hours_of_day(profile.index)) is None:
        raise InputError(
            f"the capacitor controls {listed(timed)} go by the clock, "
            'so the profile needs times, or an index named "hour"'
        )
    return hours


def check_solver_options(tolerance_pu: object, method: object, threads: object) -> None:
    problems = []
    if not (isinstance(tolerance_pu, numbers.Real) and 0 < float(tolerance_pu) < 1):
        problems.append(f'"tolerance_pu" must be a number between 0 and 1 (it is {tolerance_pu!r})')
    if method not in ("auto", "newton"):
        problems.append(f'"method" must be "auto" or "newton" (it is {method!r})')
    if threads is not None and not (isinstance(threads, numbers.Integral) and int(threads) >= 1):
        problems.append(f'"threads" must be a whole number, 1 or more (it is {threads!r})')
    if problems:
        raise InputError(problems)


def _warn_of(warnings: Iterable[str]) -> tuple[str, ...]:
    warnings = tuple(warnings)
    for message in warnings:
        warn(message)
    return warnings
