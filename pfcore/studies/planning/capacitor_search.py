"""The smallest capacitors between phases."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy import sparse

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.elements.banks import Capacitor
from pfcore.solver.parameters import Shunt
from pfcore.studies.planning.bounds import Bounds, Response, bounds_of, circles_of
from pfcore.studies.planning.compensators import NEAR_LIMIT, PAIRS, CompensatorSearch, Plan, columns_of, rounded
from pfcore.studies.planning.conditions import INTACT, Trial
from pfcore.studies.planning.sizing import NEGLIGIBLE_MVA, Sized, Sizing

_MAX_ROUNDS, _MAX_STEPS_RELINEARISED = 7, 6
_SETTLED = 0.005
# How far a bus that is already at its highest voltage may rise.
_V1_ALLOWANCE_PU = 0.01


class CapacitorSearch(CompensatorSearch):
    """The variables are the Mvar on ab, bc and ca at each site."""

    is_switched = False

    @cached_property
    def _shunts(self) -> list[Shunt]:
        return [Shunt(int(site), pair) for site in self.sites for pair in PAIRS.values()]

    @cached_property
    def _response(self) -> Response:
        return Response(self.conditions.built, self._shunts)

    @cached_property
    def _first_du_pct(self) -> ComplexArray:
        return self._response.at_bounds(self._start[1])

    def plan(self, sites: IntArray) -> Plan:
        conditions, columns = self.conditions, columns_of(sites, len(PAIRS))
        on_steps, bounds = self._start
        du_pct = self._first_du_pct[:, columns]
        margin, plans, states, x = self._margin, list[Plan](), {INTACT}, np.zeros(len(columns))
        for round_ in range(_MAX_ROUNDS):
            sized = self._sized(bounds, du_pct, sites, margin)
            if plans and np.abs(sized.x - x).sum() <= _SETTLED * x.sum() and sized.excess.any():
                break
            x = sized.x
            predicted = bounds.shares(du_pct @ x)
            states |= set(bounds.state[predicted > NEAR_LIMIT].tolist())
            plans.append(self._with(self._devices(sites, x), on_steps))
            trial = plans[-1].trial
            if not (plans[-1].devices and trial.keeps_solutions(states)):
                break
            share = max(bounds_of(trial, state).shares().max(initial=0) for state in states)
            if 1 - 3 * margin <= share <= 1:
                # Only now are the outages solved that seemed far from their limits.
                others = (state for state in conditions.states if bounds_of(trial, state).shares().max(initial=0) > 1)
                if not (broken := set(others)):
                    break
                states |= broken
            if round_ >= 2 and share > 1 and not sized.excess.any():
                margin *= 2
            if on_steps is not None:
                on_steps = on_steps | self._steps_in_breach(trial, states)
            # The difference between the full power flow and the linear model goes into u0.
            solved = Bounds.joined(bounds_of(trial, state, on_steps) for state in sorted(states))
            own, kept = self._du_pct_with(trial, solved, columns), ~np.isin(bounds.state, list(states))
            bounds = Bounds.joined([bounds.where(kept), solved._replace(centre=solved.centre - own @ x)])
            du_pct = np.vstack([du_pct[kept], own])
        return self._nearest(plans, states)

    def _du_pct_with(self, trial: Trial, bounds: Bounds, columns: IntArray) -> ComplexArray:
        """G, taken anew with the plan in place at the steps that are nearest to their limits."""
        du_pct, order = self._response.at_bounds(bounds)[:, columns], np.argsort(-bounds.shares(), kind="stable")
        moments = dict.fromkeys(zip(bounds.state[order].tolist(), bounds.step[order].tolist(), strict=True))
        shunts = [self._shunts[column] for column in columns]
        for state, step in list(moments)[:_MAX_STEPS_RELINEARISED]:
            if (linear := trial.linearisation(state, step)) is not None:
                own = (bounds.state == state) & (bounds.step == step)
                du_pct[own] = np.nan_to_num(linear.unbalance_pct(shunts, trial.case.buses[bounds.bus[own]]).T)
        return du_pct

    def _first_sizing(self, sites: IntArray) -> Sized:
        return self._sized(self._start[1], self._first_du_pct[:, columns_of(sites, len(PAIRS))], sites, self._margin)

    @cached_property
    def _start(self) -> tuple[BoolArray | None, Bounds]:
        """A switched bank must be on where a limit is broken, and need not be elsewhere."""
        built, states = self.conditions.built, self.conditions.states
        if not self.is_switched or self.conditions.profile is None:
            return None, self.bounds
        on_steps = self._steps_in_breach(built, states)
        return on_steps, Bounds.joined(bounds_of(built, state, on_steps) for state in states)

    def _steps_in_breach(self, trial: Trial, states: Iterable[int]) -> BoolArray:
        steps = np.zeros(self.conditions.case.steps, bool)
        for circles in (each for state in states for each in circles_of(trial, state)):
            is_over = np.abs(circles.centre) ** 2 + circles.variance > circles.ceiling**2
            steps[circles.windows.steps_in(is_over.any(axis=1))] = True
        return steps

    def _sized(self, bounds: Bounds, du_pct: ComplexArray, sites: IntArray, margin: float) -> Sized:
        columns = columns_of(sites, len(PAIRS))
        highest_pu = np.nan_to_num(self.conditions.built.flow(INTACT).highest_v1_pu)
        room_pu = np.maximum(self._max_v1_pu - highest_pu, _V1_ALLOWANCE_PU)
        sizing = Sizing(
            bounds,
            sparse.csr_array(du_pct),
            sparse.csr_array(np.repeat(np.eye(len(sites)), len(PAIRS), axis=1)),
            self.most_mva[sites],
            np.zeros(len(columns)),
            margin,
            self.max_sites,
            rows=((sparse.csr_array(self._response.dv1_pu(INTACT)[:, columns]), room_pu),),
        )
        highest = np.full((len(sites), len(PAIRS)), np.inf)
        while True:
            sized = sizing.smallest(highest.ravel())
            q_mvar = sized.x.reshape(highest.shape)
            # What all three legs have in common is a balanced bank, which only moves V1.
            if not len(full := np.flatnonzero(q_mvar.min(axis=1) > NEGLIGIBLE_MVA)):
                return sized
            highest[full, q_mvar[full].argmin(axis=1)] = 0

    def _devices(self, sites: IntArray, x: FloatArray) -> Iterable[Capacitor]:
        for site, row in zip(sites.tolist(), x.reshape(len(sites), -1).tolist(), strict=True):
            for (phases, nodes), q_mvar in zip(PAIRS.items(), row, strict=True):
                if q_mvar > NEGLIGIBLE_MVA:
                    name, bus = self._name(site, f" {phases}")
                    yield Capacitor(name=name, bus=bus, connection="delta", nodes=nodes, q_mvar=rounded(q_mvar))


class SwitchedCapacitorSearch(CapacitorSearch):
    is_switched = True
