"""Drawing and solving the samples of a Monte Carlo study."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pfcore.arrays import BoolArray, FloatArray, IntArray
from pfcore.elements.base import MEGA
from pfcore.limits import Limit
from pfcore.model.primitives import Model
from pfcore.model.profile import CompiledProfile
from pfcore.network import Network
from pfcore.results.buses import BusVoltages
from pfcore.results.solution import Solution
from pfcore.solver.shared_systems import SharedSystems
from pfcore.solver.timeseries.run import Options, TimeSeries
from pfcore.solver.timeseries.stepper import Stepper
from pfcore.solver.timeseries.steps import ControlState, StepResults
from pfcore.studies.case import SharingTimeSeries
from pfcore.studies.verdicts import Places, exceeds, index_values
from pfcore.studies.what_ifs.case_warnings import warnings_of
from pfcore.studies.what_ifs.executors import Tick

# A block is a task, so its size must follow from the network alone. Controls make a sample many times dearer.
_UNKNOWNS_PER_BLOCK = 500_000
_SMALLEST_BLOCK, _LARGEST_BLOCK, _BLOCK_WITH_CONTROLS = 32, 2048, 64
_NO_COLUMN = -1


class Sampler:
    """Sample k has the k-th stretch of one stream of random numbers, so it is the same in a study of any size."""

    def __init__(self, model: Model, seed: int, load_level: tuple[float, float], share_sd_pct: float) -> None:
        self.model, self._seed, self._load_level = model, seed, load_level
        self._log_sd = np.sqrt(np.log1p((share_sd_pct / 100) ** 2))
        is_load = np.array([element.kind == "load" for element in model.elements])
        legs = np.flatnonzero(is_load[model.legs.element_index])
        legs = legs[np.argsort(model.legs.element_index[legs], kind="stable")]
        self._p, self._q = model.legs.p[legs], model.legs.q[legs]
        _, self._starts, self._counts = np.unique(model.legs.element_index[legs], return_index=True, return_counts=True)
        self._weights = np.abs(model.settings.value[self._p])
        self._totals = np.add.reduceat(self._weights, self._starts)
        self._keeps_total = np.add.reduceat(np.sign(self._weights), self._starts) > 1

    def table(self, first: int, count: int) -> FloatArray:
        """A row for each sample: its load level, and then the whole factor on each leg of each load."""
        stream = np.random.PCG64(self._seed)
        stream.advance(first * (1 + len(self._p)))
        uniform = np.random.Generator(stream).random((count, 1 + len(self._p)))
        low, high = self._load_level
        level = low + (high - low) * uniform[:, :1]
        normal = ndtri(np.maximum(uniform[:, 1:], 1e-17))
        factors = np.exp(self._log_sd * normal - self._log_sd**2 / 2)
        drawn = np.add.reduceat(factors * self._weights, self._starts, axis=1)
        back = np.divide(self._totals, drawn, out=np.ones_like(drawn), where=self._keeps_total)
        return np.hstack([level, level * factors * np.repeat(back, self._counts, axis=1)])

    def compiled_profile(self, first: int, count: int) -> CompiledProfile:
        model, table = self.model, self.table(first, count)
        # Factor 0 is 1, and factor k + 1 is column k.
        factors = np.full((1 + table.shape[1], 4), _NO_COLUMN)
        factors[1:, 0] = np.arange(table.shape[1])
        factor_of = np.zeros(len(model.settings.value), np.int64)
        factor_of[model.motors.p] = 1
        factor_of[self._p] = factor_of[self._q] = 2 + np.arange(len(self._p))
        one_pattern = model.in_service[None], np.zeros(count, np.int64)
        return CompiledProfile(table, model.settings.value, factor_of, factors, *one_pattern)

    def network(self, net: Network, sample: int) -> Network:
        settings = self.compiled_profile(sample, 1).settings(np.zeros(1, np.int64))[0] / MEGA
        p_mw, q_mvar = (np.split(settings[which], self._starts[1:]) for which in (self._p, self._q))
        loads = [load.updated(p_mw=p, q_mvar=q) for load, p, q in zip(net.loads, p_mw, q_mvar, strict=False)]
        motors = [motor.updated(p_mw=p) for motor, p in zip(net.motors, settings[self.model.motors.p], strict=True)]
        return net.updated(loads=loads, motors=motors)


class Block(NamedTuple):
    """Arrays have a row for each sample. `breaches` and `unknown` count the samples, limit by bus."""

    level: FloatArray
    vuf_pct: FloatArray
    solved: BoolArray
    within_limits: BoolArray
    breaches: IntArray
    unknown: IntArray
    warnings: dict[str, BoolArray]


class SampleWork:
    def __init__(
        self,
        base: Solution,
        sampler: Sampler,
        samples: int,
        buses: IntArray,
        limits: tuple[Limit, ...],
        options: Options,
        controls: bool,
    ) -> None:
        model = sampler.model
        self._sampler, self._bindings, self._limits, self._options = sampler, base.bindings, limits, options
        self._systems = SharedSystems(model, model.in_service[None])
        self._controls = controls and len(base.bindings) > 0
        self._has_memory = self._controls or len(base.state.sides) > 0
        self._wanted = base.listed_nodes[np.isin(model.unknowns.bus[base.listed_nodes], buses)]
        self.places = Places(model, self._wanted, buses)
        most = _BLOCK_WITH_CONTROLS if self._has_memory or options.method != "auto" else _LARGEST_BLOCK
        self._size = int(np.clip(_UNKNOWNS_PER_BLOCK // len(model.unknowns.kind), _SMALLEST_BLOCK, most))
        self.sizes = [min(self._size, samples - first) for first in range(0, samples, self._size)]

    def run(self, task: int, threads: int | None, tick: Tick) -> Block:
        compiled_profile = self._sampler.compiled_profile(task * self._size, self.sizes[task])
        options = dataclasses.replace(self._options, threads=threads)
        run = SharingTimeSeries(self._sampler.model, self._bindings, compiled_profile, options, self._systems)
        if self._has_memory:
            self._solve_one_by_one(run, tick)
        else:
            run.solve(self._wanted, None, lambda done, total: tick(done / total))
        column = BusVoltages(self.places.nodes, run.steps.values, run.system(0).live[self._wanted]).column
        solved = run.steps.error_pu >= 0
        within = solved.copy()
        breaches, unknown = np.zeros((2, len(self._limits), len(self.places.names)), np.int64)
        for k, limit in enumerate(self._limits):
            values = index_values(limit, column)
            broken, missing = exceeds(values, limit), np.isnan(values)
            breaches[k], unknown[k] = broken.sum(axis=0), missing.sum(axis=0)
            within &= ~(broken | missing)[:, self.places.under(limit)].any(axis=1)
        level = compiled_profile.table[:, 0].copy()
        return Block(level, column("vuf_pct"), solved, within, breaches, unknown, warnings_of(run))

    def _solve_one_by_one(self, run: TimeSeries, tick: Tick) -> None:
        """Samples are not a sequence: in each, the controls start where the network has them."""
        solver, count = run.solver(0), len(run.compiled_profile.table)
        stepper, start = Stepper(solver, run.compiled_profile, self._wanted), ControlState.at_first(solver)
        run.steps = StepResults.empty(count, self._wanted, solver)
        run.steps.positions[:], done = start.positions, 0

        def advance(more: int) -> None:
            nonlocal done
            done += more
            tick(done / count)

        stepper.solve_each(np.arange(count), run.steps, np.zeros(count) if self._controls else None, advance)
