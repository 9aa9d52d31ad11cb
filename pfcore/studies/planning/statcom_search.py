"""The smallest STATCOMs.

The linear program sets each device's I2 freely at each of the worst moments, as a control that saw every bus would.
A moment is a step in one state. The real device sees only its own bus, so it is given the angle at which it draws the
program's current at the moment that sizes it. The ratings are then scaled until the full power flows just pass. If
that is not enough, the program is run again on what is still in breach, and adds to the devices.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pfcore.arrays import FloatArray, IntArray
from pfcore.elements.statcom import Statcom
from pfcore.phasors import TO_SEQUENCE
from pfcore.solver.parameters import NegativeSequenceCurrent
from pfcore.solver.sensitivity import phase_nodes
from pfcore.studies.planning.bounds import Bounds, Response, bounds_of, shares_by_bus
from pfcore.studies.planning.compensators import NEAR_LIMIT, CompensatorSearch, Plan, columns_of, rounded
from pfcore.studies.planning.conditions import INTACT, Trial
from pfcore.studies.planning.edge import edge_of_limit
from pfcore.studies.planning.sizing import NEGLIGIBLE_MVA, Sized, Sizing

_MAX_MOMENTS_INTACT, _MAX_MOMENTS_IN_OUTAGES = 12, 8
# How far the ratings may be scaled up in each round.
_LARGEST_FACTORS = (1.1, 1.1, 1.3, 2.5)
# A STATCOM whose current is further than this from the angle of the network's impedance cannot lower its own V2.
_MAX_ANGLE_OFF_DEG = 85.0


class _Setting(NamedTuple):
    rating_mva: float
    angle_deg: float


class _Program:
    """For what one trial leaves in breach. Its variables are each site's rating, and then its I2 at each moment."""

    def __init__(self, trial: Trial, states: Iterable[int], buses: IntArray) -> None:
        self._trial, self._buses, self._response = trial, buses, Response(trial, _currents_at(buses))
        bounds = Bounds.joined(bounds_of(trial, state) for state in states)
        bounds = bounds.where(bounds.shares() > 1)
        bounds = bounds.where(np.argsort(-bounds.shares(), kind="stable"))
        # Each bus's worst step comes before any bus's second worst.
        firsts = np.sort(np.unique(np.column_stack([bounds.state, bounds.bus]), axis=0, return_index=True)[1])
        order = [*firsts, *range(len(bounds.bus))]
        moments = list(dict.fromkeys(zip(bounds.state[order].tolist(), bounds.step[order].tolist(), strict=True)))
        intact, in_outages = ([each for each in moments if (each[0] == INTACT) == own] for own in (True, False))
        kept, steps = (
            {*intact[:_MAX_MOMENTS_INTACT], *in_outages[:_MAX_MOMENTS_IN_OUTAGES]},
            np.arange(trial.case.steps),
        )
        self.moments = [bounds_of(trial, state, steps == step) for state, step in moments if (state, step) in kept]

    def sized(self, sites: IntArray, most_mva: FloatArray, margin: float, max_sites: int | None) -> Sized:
        count, moments = len(sites), self.moments
        du_pct = sparse.block_diag([self._response.at_bounds(each)[:, columns_of(sites, 2)] for each in moments])
        currents = sparse.kron(sparse.eye_array(count * len(moments)), np.array([[1, 1j]]))
        size_mva = sparse.eye_array(count, count + currents.shape[1], format="csr")

        def after_ratings(matrix: Any) -> Any:
            return sparse.hstack([sparse.csr_array((matrix.shape[0], count)), matrix], format="csr")

        sizing = Sizing(
            Bounds.joined(moments),
            after_ratings(du_pct),
            size_mva,
            most_mva,
            np.concatenate([np.zeros(count), np.full(currents.shape[1], -np.inf)]),
            margin,
            max_sites,
            (after_ratings(currents), sparse.vstack([size_mva] * len(moments))),
        )
        return sizing.smallest(np.full(size_mva.shape[1], np.inf))

    def settings(self, sites: IntArray, sized: Sized) -> dict[int, _Setting]:
        """By site."""
        used = np.flatnonzero(sized.sizes_mva > NEGLIGIBLE_MVA)
        currents = sized.x[len(sites) :].reshape(len(self.moments), len(sites), 2)[:, used]
        angles_deg = (self._angle_deg(self._buses[sites[used]], currents, k) for k in range(len(used)))
        return dict(zip(sites[used].tolist(), map(_Setting, sized.sizes_mva[used].tolist(), angles_deg), strict=True))

    def _angle_deg(self, buses: IntArray, currents: FloatArray, k: int) -> float:
        """By how much the current that device k draws lags its V2. `currents` is moment by device by its two parts."""
        drawn = currents[:, k] @ np.array([1, 1j])
        moment = int((np.abs(drawn) >= 0.98 * np.abs(drawn).max()).argmax())
        bounds = self.moments[moment]
        linear = self._trial.linearisation(int(bounds.state[0]), int(bounds.step[0]))
        if linear is None or not (nodes := phase_nodes(linear.state.system)[buses[k]]).all():
            return 90.0
        v1, v2 = TO_SEQUENCE[1:] @ linear.state.x[nodes]
        du_pct = linear.unbalance_pct(_currents_at(buses), [buses[k]])[:, 0]
        impedance, left_pct = -du_pct[2 * k], 100 * v2 / v1 + du_pct @ currents[moment].ravel()
        off_deg = np.angle(left_pct * np.conj(drawn[moment] * impedance), deg=True)
        # Where next to nothing is left of V2, its angle means nothing.
        is_clear = abs(left_pct) > 0.05 * abs(100 * v2 / v1) and abs(off_deg) < _MAX_ANGLE_OFF_DEG
        return round(float(np.clip(np.angle(impedance, deg=True) + (off_deg if is_clear else 0), 0, 135)), 1)


class StatcomSearch(CompensatorSearch):
    @cached_property
    def _program(self) -> _Program:
        return _Program(self.conditions.built, self.conditions.states, self.sites)

    def _first_sizing(self, sites: IntArray) -> Sized:
        return self._program.sized(sites, self.most_mva[sites], self._margin, self.max_sites)

    def plan(self, sites: IntArray) -> Plan:
        conditions, sized = self.conditions, self._first_sizing(sites)
        settings, as_built = self._program.settings(sites, sized), shares_by_bus(conditions.built, conditions.states)
        # What the program could not cure must not drive the size.
        bounds, counts = Bounds.joined(self._program.moments), np.ones(as_built.shape)
        if is_out_of_reach := sized.excess.any():
            counts[bounds.state[sized.excess > 0], bounds.bus[sized.excess > 0]] = 0
            counts[~np.isin(conditions.states, bounds.state)] = 0
        states = {INTACT, *np.flatnonzero(as_built.max(axis=1) > NEAR_LIMIT).tolist()}
        tried: list[Plan] = []
        for largest in _LARGEST_FACTORS[-1:] if is_out_of_reach or len(sites) == 1 else _LARGEST_FACTORS:
            plans, good = self._scaled(settings, counts, states, largest)
            if good is not None:
                return self._nearest([plans[good]], states)
            tried += plans.values()
            if largest == _LARGEST_FACTORS[-1] or not plans[1.0].trial.keeps_solutions(states):
                break
            settings = self._added_to(settings, sites, _Program(plans[1.0].trial, sorted(states), self.sites))
        return self._nearest(tried, states)

    def _added_to(self, settings: dict[int, _Setting], sites: IntArray, program: _Program) -> dict[int, _Setting]:
        if not program.moments:
            return settings
        spare = None if self.max_sites is None else self.max_sites - len(settings)
        if spare == 0:
            sites, spare = np.array(list(settings)), None
        installed = np.array([settings[site].rating_mva if site in settings else 0 for site in sites.tolist()])
        sized = program.sized(sites, np.maximum(self.most_mva[sites] - installed, NEGLIGIBLE_MVA), self._margin, spare)
        more = program.settings(sites, sized)
        for site in more.keys() & settings.keys():
            more[site] = _Setting(settings[site].rating_mva + more[site].rating_mva, settings[site].angle_deg)
        return settings | more

    def _scaled(
        self, settings: dict[int, _Setting], counts: FloatArray, states: set[int], largest: float
    ) -> tuple[dict[float, Plan], float | None]:
        """The plans tried, by the factor on all ratings, and the least factor that passes where `counts` is 1.

        An outage that fails only at the end joins `states`.
        """
        conditions, plans = self.conditions, dict[float, Plan]()

        def share_at(factor: float) -> float:
            if factor not in plans:
                plans[factor] = self._with(self._device(site, factor, each) for site, each in settings.items())
            if not plans[factor].trial.keeps_solutions(states):
                return np.inf
            return float((shares_by_bus(plans[factor].trial, sorted(states)) * counts[sorted(states)]).max())

        room = min((self.most_mva[site] / each.rating_mva for site, each in settings.items()), default=1.0)
        largest = float(np.clip(room, 1, largest))
        slope = 1 - float((shares_by_bus(conditions.built, conditions.states) * counts).max())
        share_at(1.0)
        while settings and slope < 0:
            good, _ = edge_of_limit(share_at, 1.0, slope, 2 * self._margin, bad=0.0, largest=largest)
            if good is None:
                break
            shares = (shares_by_bus(plans[good].trial, conditions.states) * counts).max(axis=1)
            if shares.max() <= 1:
                return plans, good
            states.update(np.flatnonzero(shares > 1).tolist())
        return plans, None

    def _device(self, site: int, factor: float, setting: _Setting) -> Statcom:
        name, bus = self._name(site)
        rating_mva = rounded(factor * setting.rating_mva)
        return Statcom(name=name, bus=bus, rating_mva=rating_mva, balancing_angle_deg=setting.angle_deg)


def _currents_at(buses: IntArray) -> list[NegativeSequenceCurrent]:
    return [NegativeSequenceCurrent(int(bus), part) for bus in buses for part in (1, 1j)]
