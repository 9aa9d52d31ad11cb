"""A network and its profile, compiled once, for a study to change and solve many times."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray, distinct_rows
from pfcore.compile.network import compile_network
from pfcore.elements.kinds import ELEMENT_FIELDS
from pfcore.errors import InputError, PfcoreError
from pfcore.model.changes import with_phases_moved
from pfcore.model.controls import ControlBinding
from pfcore.model.primitives import Model
from pfcore.model.profile import NO_COLUMN, CompiledProfile
from pfcore.network import Network
from pfcore.network.names import Directory
from pfcore.powerflow import Method, Progress, bus_numbers, check_solver_options, hours_of_day, wanted_nodes
from pfcore.profile import Profile
from pfcore.results.buses import BusNodes, BusVoltages
from pfcore.results.dispatch import settled_base_values, settled_profile
from pfcore.results.plausibility import state_warnings
from pfcore.results.profile_solution import ProfileSolution
from pfcore.results.run_warnings import run_warnings
from pfcore.results.solution import Solution
from pfcore.solver.controls.control_set import ControlSet
from pfcore.solver.parameters import InputParameter, Parameter, Tap
from pfcore.solver.shared_systems import SharedSystems
from pfcore.solver.snapshot import solve_snapshot
from pfcore.solver.steady import Solver, State
from pfcore.solver.system import System
from pfcore.solver.timeseries.run import Options, TimeSeries

Result = Solution | ProfileSolution


class SharingTimeSeries(TimeSeries):
    """One of many runs of a model, or of its changes, which set up each system once between them."""

    def __init__(
        self,
        model: Model,
        bindings: list[ControlBinding],
        compiled_profile: CompiledProfile,
        options: Options,
        shared: SharedSystems,
    ) -> None:
        super().__init__(model, bindings, compiled_profile, options)
        self._shared = shared
        self._latest: tuple[int, System] | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**super().__getstate__(), "_latest": None}

    def system(self, pattern: int) -> System:
        latest = self._latest  # Another thread may replace it.
        if latest is None or latest[0] != pattern:
            latest = self._latest = pattern, self._shared.system(self.model, self.compiled_profile.patterns[pattern])
        return latest[1]


@dataclass(frozen=True, eq=False)
class Case:
    """Each change gives a new case. None rebuilds or checks a `Network`, and `network` stays the one as built."""

    network: Network
    profile: Profile | None
    """None for the base values."""
    model: Model
    bindings: list[ControlBinding]
    compiled_profile: CompiledProfile | None
    on: BoolArray
    """Which elements are in service at the base values."""
    buses: IntArray
    """Those whose voltages are kept through a profile."""
    options: Options
    controls: bool
    systems: SharedSystems

    @classmethod
    def of(
        cls,
        net: Network,
        profile: Profile | None = None,
        buses: Iterable[str] | None = None,
        *,
        tolerance_pu: float = 1e-8,
        controls: bool = True,
        method: Method = "auto",
    ) -> "Case":
        check_solver_options(tolerance_pu, method, None)
        model = compile_network(net, controls=controls, profile_columns=profile.columns if profile else ())
        kept = np.arange(len(model.bus_names)) if buses is None else bus_numbers(net, buses)
        bindings, options, compiled_profile = list(model.controls), Options(method, float(tolerance_pu)), None
        # Batteries are dispatched for the network as built, and keep that dispatch through a study's changes.
        if profile is None:
            model = settled_base_values(net, model, options, controls=controls)
        else:
            compiled_profile = settled_profile(
                net, model, profile, options, hours_of_day(net, profile) if controls else None
            )
        systems = SharedSystems(
            model, model.in_service[None] if compiled_profile is None else compiled_profile.patterns
        )
        return cls(net, profile, model, bindings, compiled_profile, model.in_service, kept, options, controls, systems)

    @property
    def steps(self) -> int:
        return 1 if self.profile is None else len(self.profile)

    @cached_property
    def bus_names(self) -> pd.Index:
        return pd.Index([self.model.bus_names[bus] for bus in self.buses], name="bus")

    @property
    def ever_on(self) -> BoolArray:
        """Which elements are in service at some step."""
        return self.on if self.compiled_profile is None else np.asarray(self.compiled_profile.patterns.any(axis=0))

    @property
    def solver_options(self) -> dict[str, Any]:
        """As `solve` takes them."""
        return {"tolerance_pu": self.options.tolerance_pu, "controls": self.controls, "method": self.options.method}

    @cached_property
    def _directory(self) -> Directory:
        return Directory(self.network)

    def element(self, name: str, kind: str | None = None) -> int:
        """The index in the model of the element with this name."""
        field, position = self._directory.find(name, kind)
        if field not in ELEMENT_FIELDS:
            raise InputError(f'"{name}" is not an element of the network')
        return self.model.first_index[ELEMENT_FIELDS[field].kind] + position

    def bus(self, name: str) -> int:
        return int(bus_numbers(self.network, [name])[0])

    def changed(self, *changes: tuple[Parameter, float]) -> "Case":
        """With each parameter moved by its amount, at every step."""
        model, compiled_profile, bindings = self.model, self.compiled_profile, self.bindings
        for parameter, amount in changes:
            if compiled_profile is not None and isinstance(parameter, InputParameter):
                compiled_profile = replace(
                    compiled_profile, base=compiled_profile.base * (1 + amount * parameter.weights(model))
                )
            if isinstance(parameter, Tap):
                bindings = self._with_start_moved(bindings, parameter, amount)
            model = parameter.changed(model, amount)
            if compiled_profile is not None and len(model.settings.value) > len(compiled_profile.base):
                compiled_profile = _with_constant_inputs(
                    compiled_profile, model.settings.value[len(compiled_profile.base) :]
                )
        return replace(self, model=model, compiled_profile=compiled_profile, bindings=bindings)

    def _with_start_moved(self, bindings: list[ControlBinding], tap: Tap, by_pu: float) -> list[ControlBinding]:
        """A regulator starts from the tap that its winding has."""
        bindings = list(bindings)
        for k, regulator in enumerate(self.network.tap_regulators):
            if bindings[k].target == tap.element and (regulator.tap_winding or regulator.winding) - 1 == tap.winding:
                bindings[k] = bindings[k]._replace(start=bindings[k].start + by_pu)
        return bindings

    def reconnected(self, element_indices: Sequence[int], bus: int, turns: int) -> "Case":
        """With these elements moved on by `turns` phases at this bus. That alters the pattern, so none is shared."""
        model = with_phases_moved(self.model, element_indices, bus, turns)
        return replace(self, model=model, systems=SharedSystems(model, self.systems.intact))

    def without(self, *element_indices: int) -> "Case":
        """With these elements out of service at every step, whatever the profile says."""
        stays = np.ones(len(self.on), bool)
        stays[list(element_indices)] = False
        compiled_profile = self.compiled_profile and self.compiled_profile.with_only(stays)
        return replace(self, on=self.on & stays, compiled_profile=compiled_profile)

    def at_steps(self, positions: Sequence[int] | IntArray) -> "Case":
        """For these steps alone, in the order of the profile. Controls carry their state from each to the next."""
        if self.profile is None or self.compiled_profile is None:
            return self
        rows = np.unique(positions)
        used, pattern_of = distinct_rows(self.compiled_profile.pattern_of[rows, None])
        patterns = self.compiled_profile.patterns[used[:, 0]]
        compiled_profile = replace(
            self.compiled_profile, table=self.compiled_profile.table[rows], patterns=patterns, pattern_of=pattern_of
        )
        return replace(self, profile=self.profile.at_rows(rows), compiled_profile=compiled_profile)

    def frozen(self) -> "Case":
        """With taps and switched capacitors held where they start."""
        return replace(self, controls=False)

    def solve(self, threads: int | None = None, progress: Progress | None = None, *, warnings: bool = False) -> Result:
        """The full power flow. It issues no warnings; with `warnings=True` the result lists them."""
        model = self.model
        if self.profile is None or self.compiled_profile is None:
            system = self.systems.system(model, self.on)
            system.reactive_limits.check_unequal_set_points(
                model.settings.value[None, model.voltage_controls.set_point]
            )
            solver = Solver(system, ControlSet(system, self.bindings), self.options.method, self.options.tolerance_pu)
            hour = 0.0 if self.controls else None
            state = solve_snapshot(solver, model.settings.value, solver.control_set.start, hour=hour)
            found: tuple[str, ...] = ()
            if warnings:
                own = state_warnings(state, self.bindings, self.options.tolerance_pu)
                found = (*model.warnings, *system.topology.warnings, *own)
            return Solution(self.network, state, self.bindings, found)
        run = SharingTimeSeries(
            model, self.bindings, self.compiled_profile, replace(self.options, threads=threads), self.systems
        )
        hours = hours_of_day(self.network, self.profile) if self.controls else None
        run.solve(wanted_nodes(run, self.buses, True), hours, progress)
        found = (
            (*model.warnings, *self.compiled_profile.warnings, *run_warnings(run, self.profile.index))
            if warnings
            else ()
        )
        return ProfileSolution(self.network, self.profile, run, self.buses, found)

    def try_solve(self, threads: int | None = None, progress: Progress | None = None) -> Result | None:
        """None where `solve` would raise: there is no supply, or no solution at the base values."""
        try:
            return self.solve(threads, progress)
        except PfcoreError:
            return None


def _with_constant_inputs(compiled_profile: CompiledProfile, values: FloatArray) -> CompiledProfile:
    unity = np.full((1, compiled_profile.factors.shape[1]), NO_COLUMN)
    return replace(
        compiled_profile,
        base=np.concatenate([compiled_profile.base, values]),
        factor_of=np.concatenate([compiled_profile.factor_of, np.full(len(values), len(compiled_profile.factors))]),
        factors=np.vstack([compiled_profile.factors, unity]),
    )


def state_at(result: Result, position: int = 0) -> State:
    """Every unknown of one step, with the controls where they came to rest. Raises if the step has no solution."""
    return result.state if isinstance(result, Solution) else result.time_series.state(position)


def vuf_table(result: Result) -> pd.DataFrame:
    """Step by bus; one row for the base values."""
    return result.vuf_by_step if isinstance(result, Solution) else result.vuf_pct


def unbalance_phasors_pct(result: Result, buses: list[str] | None = None) -> ComplexArray:
    """u = 100 V2 / V1, step by bus: at `buses`, or those of `vuf_table`. NaN where one is dead or unsolved."""
    if isinstance(result, Solution):
        system = result.state.system
        model, nodes, kept = system.model, result.listed_nodes, np.arange(len(system.model.bus_names))
        voltages, live, pattern_of = result.state.x[None, nodes], system.live[None, nodes], np.zeros(1, np.int64)
    else:
        run = result.time_series
        model, nodes, kept = run.model, run.steps.wanted, result.kept_buses
        voltages, live, pattern_of = result.voltages, np.array(run.live), run.compiled_profile.pattern_of
    kept = kept if buses is None else bus_numbers(result.network, buses)
    return BusVoltages(BusNodes(model, nodes, kept), voltages, live, pattern_of).unbalance_phasors_pct
