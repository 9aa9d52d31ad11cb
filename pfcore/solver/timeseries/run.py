"""A whole profile: steps grouped by what is in service, or taken in order where controls carry their state along."""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pfcore.arrays import BoolArray, FloatArray, IntArray
from pfcore.errors import InputError
from pfcore.model.controls import ControlBinding
from pfcore.model.primitives import Model
from pfcore.model.profile import CompiledProfile
from pfcore.solver.controls.control_set import ControlSet
from pfcore.solver.snapshot import solve_snapshot
from pfcore.solver.steady import Method, Solver, State
from pfcore.solver.system import System
from pfcore.solver.timeseries.stepper import Advance, Stepper
from pfcore.solver.timeseries.steps import ControlState, StepResults
from pfcore.solver.timeseries.threads import usable_cores

Progress = Callable[[int, int], None]

_MAX_SYSTEMS_KEPT = 8
_VALUES_PER_CHUNK = 200_000


@dataclass(frozen=True)
class Options:
    method: Method = "auto"
    tolerance_pu: float = 1e-8
    threads: int | None = None


class TimeSeries:
    """After `solve`, `steps` holds the results, and any step can be solved again in full from its stored state."""

    def __init__(
        self, model: Model, bindings: list[ControlBinding], compiled_profile: CompiledProfile, options: Options
    ) -> None:
        self.model, self.compiled_profile, self.bindings, self.options = model, compiled_profile, bindings, options
        self.warnings: dict[int, tuple[str, ...]] = {}
        """By pattern of elements in service."""
        self._systems: OrderedDict[int, System] = OrderedDict()
        self._of_pattern = _grouped(compiled_profile.pattern_of, len(compiled_profile.patterns))
        self._hours: FloatArray | None = None
        self._whole: StepResults | None = None
        self.steps: StepResults
        self._supplied = np.ones(len(compiled_profile.patterns), bool)
        self.live: list[BoolArray] = []
        """By pattern: which of the nodes that are kept have a supply."""

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_systems": OrderedDict(), "_whole": None}

    def listed_nodes(self) -> BoolArray:
        """The nodes that an element in service uses at any step. Refuses a set of elements that cannot be solved."""
        listed, problems = np.zeros(len(self.model.unknowns.kind), bool), []
        for pattern, steps in enumerate(self._of_pattern):
            try:
                system = self.system(pattern)
                table = self.model.voltage_controls
                if (system.reactive_limits.leader != np.arange(len(table.element_index))).any():
                    system.reactive_limits.check_unequal_set_points(
                        self.compiled_profile.settings(steps, table.set_point)
                    )
            except InputError as error:
                self._supplied[pattern] = False
                self.warnings[pattern] = error.problems
                problems.append(error)
                continue
            listed |= system.topology.listed
            self.warnings[pattern] = system.topology.warnings
        if not self._supplied.any():
            raise problems[0]
        return listed

    def solve(
        self, wanted: IntArray, hours: FloatArray | None, progress: Progress | None, *, for_replay: bool = False
    ) -> None:
        """Controls act unless `hours`, each step's hour of the day, is None.

        `for_replay` keeps the other unknowns too, where they are few and would be slow to find again.
        """
        size = len(self.model.unknowns.kind)
        if not (for_replay and hours is not None and self.bindings and size <= 2 * len(wanted)):
            self._solve(wanted, hours, progress)
            return
        every = np.concatenate([wanted, np.setdiff1d(np.arange(size), wanted)])
        self._solve(every, hours, progress)
        self._whole = self.steps
        self.steps = self._whole._replace(wanted=every[: len(wanted)], values=self._whole.values[:, : len(wanted)])
        self.live = [live[: len(wanted)] for live in self.live]

    def _solve(self, wanted: IntArray, hours: FloatArray | None, progress: Progress | None) -> None:
        count = len(self.compiled_profile.pattern_of)
        done = 0

        def advance(more: int) -> None:
            nonlocal done
            done += more
            if progress:
                progress(min(done, count - 1), count)

        first = self.solver(int(self._supplied.argmax()))
        self.steps, self._hours = StepResults.empty(count, wanted, first), hours
        in_order = (hours is not None and len(self.bindings) > 0) or len(first.jumps.inside) > 0
        # Machines that reach their limits regroup the steps by themselves.
        if not (in_order or first.has_limits) and (by_demand := self.compiled_profile.lightest_first()):
            profile, rows = by_demand
            self.live = [first.system.live[wanted]]
            self._stepper(first, wanted, profile).solve_in_bands(rows, self.steps, advance)
        else:
            self._solve_by_pattern(first, advance, in_order=in_order)
        if progress:
            progress(count, count)

    def _solve_by_pattern(self, first: Solver, advance: Advance, *, in_order: bool) -> None:
        """`first` is the solver of the first pattern that has a supply."""
        wanted, pattern_of = self.steps.wanted, self.compiled_profile.pattern_of
        count, conditions = len(pattern_of), ControlState.at_first(first)
        steppers = {int(self._supplied.argmax()): self._stepper(first, wanted)}
        self.live = [np.zeros(len(wanted), bool)] * len(self._of_pattern)
        for steps in (
            np.split(np.arange(count), np.flatnonzero(np.diff(pattern_of)) + 1) if in_order else self._of_pattern
        ):
            pattern = int(pattern_of[steps[0]])
            if not self._supplied[pattern]:
                self.steps.keep(steps, None, conditions)
                advance(len(steps))
                continue
            # In order, the same few patterns come back day after day.
            stepper = steppers.pop(pattern) if pattern in steppers else self._stepper(self.solver(pattern), wanted)
            steppers[pattern] = stepper
            if len(steppers) > (_MAX_SYSTEMS_KEPT if in_order else 1):
                del steppers[next(iter(steppers))]
            self.live[pattern] = stepper.solver.system.live[wanted]
            if in_order:
                conditions = stepper.solve_in_order(steps, self.steps, conditions, self._hours, advance)
            else:
                if len(steps) == count:
                    stepper.prepare(steps, conditions, self.steps)
                stepper.solve(steps, steps, self.steps, conditions, advance)

    def system(self, pattern: int) -> System:
        system = self._systems.pop(pattern, None) or System(self.model, self.compiled_profile.patterns[pattern])
        self._systems[pattern] = system
        if len(self._systems) > _MAX_SYSTEMS_KEPT:
            self._systems.popitem(last=False)
        return system

    def solver(self, pattern: int) -> Solver:
        system = self.system(pattern)
        return Solver(system, ControlSet(system, self.bindings), self.options.method, self.options.tolerance_pu)

    def state(self, step: int) -> State:
        """Raises the error that says why, if the step has no solution."""
        solver, positions = self.solver(int(self.compiled_profile.pattern_of[step])), self.steps.positions[step]
        settings, solver.first_sides = self.compiled_profile.settings(np.array([step]))[0], self.steps.sides[step]
        solver.system.reactive_limits.check_unequal_set_points(settings[None, self.model.voltage_controls.set_point])
        if self.steps.error_pu[step] >= 0:
            state = solver.with_modes(settings, self.steps.modes[step], positions)
            return state or solve_snapshot(solver, settings, positions, hour=None)
        return solve_snapshot(
            solver, settings, positions, hour=None if self._hours is None else float(self._hours[step])
        )

    def hunting(self, steps: int | slice = slice(None)) -> tuple[int, ...]:
        """The controls that never came to rest at some of these steps."""
        return tuple(np.flatnonzero(np.atleast_2d(self.steps.hunting[steps]).any(axis=0)).tolist())

    def replay(self) -> Iterator[tuple[IntArray, Solver, StepResults]]:
        """Every unknown of every solved step, in chunks that have the same elements in service."""
        kept, every = self.steps, np.arange(len(self.model.unknowns.kind))
        for pattern, steps in enumerate(self._of_pattern):
            if not len(solved := steps[kept.error_pu[steps] >= 0]):
                continue
            stepper = self._stepper(self.solver(pattern), every)
            for chunk in np.array_split(solved, min(len(solved), 1 + len(solved) * len(every) // _VALUES_PER_CHUNK)):
                into = StepResults.empty(len(chunk), every, stepper.solver)
                into.positions[:], into.sides[:] = kept.positions[chunk], kept.sides[chunk]
                if self._whole:
                    into.values[:, self._whole.wanted], into.modes[:] = self._whole.values[chunk], kept.modes[chunk]
                else:
                    stepper.replay(chunk, into)
                yield chunk, stepper.solver, into

    def _stepper(self, solver: Solver, wanted: IntArray, profile: CompiledProfile | None = None) -> Stepper:
        return Stepper(solver, profile or self.compiled_profile, wanted, self.options.threads or usable_cores())


def _grouped(keys: IntArray, count: int) -> list[IntArray]:
    """The places of each of the keys 0 to `count` - 1."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.cumsum(np.bincount(keys, minlength=count))[:-1]) if len(keys) else []
