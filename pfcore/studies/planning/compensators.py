"""The searches for capacitors and for STATCOMs: a linear program proposes, and full power flows correct it."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.elements.banks import Capacitor
from pfcore.elements.statcom import Statcom
from pfcore.errors import without_warnings
from pfcore.network import Network
from pfcore.phasors import TO_SEQUENCE
from pfcore.profile import Profile
from pfcore.solver.parameters import NegativeSequenceCurrent, Shunt
from pfcore.solver.sensitivity import phase_nodes
from pfcore.studies.planning.bounds import Bounds, Response, bounds_of, circles_of, shares_by_bus
from pfcore.studies.planning.conditions import INTACT, Conditions, Trial, free_name
from pfcore.studies.planning.edge import edge_of_limit
from pfcore.studies.planning.sizing import NEGLIGIBLE_MVA, Sized, Sizing

PAIRS = {"ab": (1, 2), "bc": (2, 3), "ca": (3, 1)}

# Of its site's short-circuit power. A larger bank moves V1 by more than one switching may, and leaves the linear range.
_LARGEST_SHARE_OF_FAULT_LEVEL = 0.05
_MAX_ROUNDS, _MAX_SITES_TRIED, _MAX_STEPS_RELINEARISED = 7, 3, 6
_SETTLED = 0.005
_NEAR_LIMIT = 0.9
# How far a bus that is already at its highest voltage may rise.
_V1_ALLOWANCE_PU = 0.01
_MAX_MOMENTS_INTACT, _MAX_MOMENTS_IN_OUTAGES = 8, 8
_LARGEST_FACTOR = 2.5
# A STATCOM whose current is further than this from the angle of the network's impedance cannot lower its own V2.
_MAX_ANGLE_OFF_DEG = 85.0


class Plan(NamedTuple):
    devices: tuple[Capacitor | Statcom, ...]
    network: Network
    trial: Trial
    on_steps: BoolArray | None = None
    """For switched capacitors."""

    @property
    def size_mva(self) -> float:
        return sum(map(rating_of, self.devices), 0.0)


def rating_of(device: Capacitor | Statcom) -> float:
    return device.rating_mva if isinstance(device, Statcom) else float(np.sum(device.q_mvar))


class CompensatorSearch:
    """What the two searches share. `sites` are bus numbers, and a plan takes positions among them."""

    def __init__(
        self, conditions: Conditions, sites: IntArray, max_sites: int | None, max_mva: float | None, max_v1_pu: float
    ) -> None:
        self.conditions, self.sites, self.max_sites = conditions, sites, max_sites
        self._max_mva, self._max_v1_pu = max_mva, max_v1_pu
        self._estimates: dict[int, tuple[float, float]] = {}
        self.no_plan = Plan((), conditions.net, conditions.built)
        # A tap that moves one step earlier changes the VUF by more than the finer margin.
        self._margin = 2e-3 if conditions.case.controls and conditions.case.links else 4e-4

    def best_plan(self) -> Plan:
        """The smallest that ends every breach, or else the one that comes nearest."""
        if self.max_sites != 1:
            return self.plan(np.arange(len(self.sites)))
        plans = []
        ranked = sorted(range(len(self.sites)), key=self.estimate)
        for site in ranked[: 1 if self.estimate(ranked[0])[0] else _MAX_SITES_TRIED]:
            plans.append(self.plan(np.array([site])))
            if self.ends_breach(plans[-1]):
                break
        return self._nearest(plans, self.conditions.states)

    def plan(self, sites: IntArray) -> Plan:
        """The same at these sites."""
        raise NotImplementedError

    def ends_breach(self, plan: Plan) -> bool:
        return bool(shares_by_bus(plan.trial, self.conditions.states).max() <= 1)

    def estimate(self, site: int) -> tuple[float, float]:
        """For one site alone, on the linear model: the excess over the limits that it leaves, and its size."""
        if site not in self._estimates:
            sized = self._first_sizing(np.array([site]))
            self._estimates[site] = float((sized.excess**2).sum()), float(sized.sizes_mva.sum())
        return self._estimates[site]

    def _first_sizing(self, sites: IntArray) -> Sized:
        raise NotImplementedError

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds.joined(bounds_of(self.conditions.built, state) for state in self.conditions.states)

    @cached_property
    def most_mva(self) -> FloatArray:
        """For each site. A load of S between two phases gives a VUF of about S over the short-circuit power."""
        if self._max_mva is not None:
            return np.full(len(self.sites), float(self._max_mva))
        own = np.zeros(len(self.sites))
        if linear := self.conditions.built.linearisation(INTACT, worst_step(self.conditions)):
            own = np.abs(linear.unbalance_pct([Shunt(int(site)) for site in self.sites], self.sites).diagonal())
        share = max(_LARGEST_SHARE_OF_FAULT_LEVEL, 1.5 * self.conditions.built.judgement.worst_pct / 100)
        # At an ideal source a device does nothing.
        return np.divide(100 * share, own, out=np.full(len(own), 1.0), where=own > 1e-9)

    def _name(self, site: int, suffix: str = "") -> tuple[str, str]:
        """Of a device, and of its bus."""
        bus = self.conditions.case.model.bus_names[self.sites[site]]
        return free_name(self.conditions.net, f"balancer {bus}{suffix}"), bus

    def _with(self, devices: Iterable[Capacitor | Statcom], on_steps: BoolArray | None = None) -> Plan:
        if not (devices := tuple(devices)):
            return self.no_plan
        conditions, profile = self.conditions, None
        with without_warnings():
            net = conditions.net.added(*devices)
            if on_steps is not None and conditions.profile is not None:
                frame = conditions.profile.to_frame()
                for device in devices:
                    frame[f"{device._reference}.in_service"] = on_steps.astype(float)
                profile = Profile._checked(frame)
                net = net.updated(profile=profile)
        return Plan(devices, net, conditions.trial(net, profile), on_steps)

    def _nearest(self, plans: Iterable[Plan], states: Iterable[int]) -> Plan:
        """The smallest of the plans that leave about the least excess over the limits. None may lose a solution."""
        states = sorted(states)
        weights = np.array([1.0 if state == INTACT else 1 / max(1, len(states) - 1) for state in states])
        usable = [self.no_plan, *(plan for plan in plans if plan.trial.keeps_solutions(states))]
        excess = [weights @ (np.maximum(shares_by_bus(plan.trial, states) - 1, 0) ** 2).sum(axis=1) for plan in usable]
        near = (plan for plan, own in zip(usable, excess, strict=True) if own <= min(excess) * (1 + _SETTLED))
        return min(near, key=lambda plan: plan.size_mva)


def worst_step(conditions: Conditions) -> int:
    """In the intact network as built."""
    return int(np.nan_to_num(np.abs(conditions.built.flow(INTACT).u_pct)).max(axis=1).argmax())


class CapacitorSearch(CompensatorSearch):
    """The variables are the Mvar on ab, bc and ca at each site."""

    is_switched = False

    @cached_property
    def _shunts(self) -> list[Shunt]:
        return [Shunt(int(site), pair) for site in self.sites for pair in PAIRS.values()]

    @cached_property
    def _response(self) -> Response:
        return Response(self.conditions, self._shunts)

    @cached_property
    def _first_du_pct(self) -> ComplexArray:
        return self._response.at_bounds(self._start[1])

    def plan(self, sites: IntArray) -> Plan:
        conditions, columns = self.conditions, _columns(sites, len(PAIRS))
        on_steps, bounds = self._start
        du_pct = self._first_du_pct[:, columns]
        margin, plans, states, x = self._margin, list[Plan](), {INTACT}, np.zeros(len(columns))
        for round_ in range(_MAX_ROUNDS):
            sized = self._sized(bounds, du_pct, sites, margin)
            if plans and np.abs(sized.x - x).sum() <= _SETTLED * x.sum() and sized.excess.any():
                break
            x = sized.x
            predicted = bounds.shares(du_pct @ x)
            states |= set(bounds.state[predicted > _NEAR_LIMIT].tolist())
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
        return self._sized(self._start[1], self._first_du_pct[:, _columns(sites, len(PAIRS))], sites, self._margin)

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
        columns = _columns(sites, len(PAIRS))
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
            # What all three branches have in common is a balanced bank, which only moves V1.
            if not len(full := np.flatnonzero(q_mvar.min(axis=1) > NEGLIGIBLE_MVA)):
                return sized
            highest[full, q_mvar[full].argmin(axis=1)] = 0

    def _devices(self, sites: IntArray, x: FloatArray) -> Iterable[Capacitor]:
        for site, row in zip(sites.tolist(), x.reshape(len(sites), -1).tolist(), strict=True):
            for (phases, nodes), q_mvar in zip(PAIRS.items(), row, strict=True):
                if q_mvar > NEGLIGIBLE_MVA:
                    name, bus = self._name(site, f" {phases}")
                    yield Capacitor(name=name, bus=bus, connection="delta", nodes=nodes, q_mvar=_rounded(q_mvar))


class SwitchedCapacitorSearch(CapacitorSearch):
    is_switched = True


class StatcomSearch(CompensatorSearch):
    """The variables are each site's rating, and the two parts of its I2 at each of the worst moments.

    A moment is a step in one state. The program sets each current freely, as a control that saw every bus would. The
    device sees only its own bus, so it is given the angle at which it draws the program's current at the moment
    that sizes it, and the ratings are then scaled until the full power flows just pass.
    """

    @cached_property
    def _response(self) -> Response:
        return Response(self.conditions, _currents_at(self.sites))

    @cached_property
    def _moments(self) -> list[Bounds]:
        """Worst first. In a state, each bus's worst step comes before any bus's second worst."""
        bounds = self.bounds.where(self.bounds.shares() > 1)
        bounds = bounds.where(np.argsort(-bounds.shares(), kind="stable"))
        firsts = np.sort(np.unique(np.column_stack([bounds.state, bounds.bus]), axis=0, return_index=True)[1])
        order = [*firsts, *range(len(bounds.bus))]
        moments = list(dict.fromkeys(zip(bounds.state[order].tolist(), bounds.step[order].tolist(), strict=True)))
        intact, in_outages = ([each for each in moments if (each[0] == INTACT) == own] for own in (True, False))
        kept = {*intact[:_MAX_MOMENTS_INTACT], *in_outages[:_MAX_MOMENTS_IN_OUTAGES]}
        steps, built = np.arange(self.conditions.case.steps), self.conditions.built
        return [bounds_of(built, state, steps == step) for state, step in moments if (state, step) in kept]

    def _first_sizing(self, sites: IntArray) -> Sized:
        count, moments = len(sites), self._moments
        du_pct = sparse.block_diag([self._response.at_bounds(each)[:, _columns(sites, 2)] for each in moments])
        parts = sparse.kron(sparse.eye_array(count * len(moments)), np.array([[1, 1j]]))
        size_mva = sparse.eye_array(count, count + parts.shape[1], format="csr")

        def after_ratings(matrix: object, rows: int) -> object:
            return sparse.hstack([sparse.csr_array((rows, count)), matrix], format="csr")

        sizing = Sizing(
            Bounds.joined(moments),
            after_ratings(du_pct, du_pct.shape[0]),
            size_mva,
            self.most_mva[sites],
            np.concatenate([np.zeros(count), np.full(parts.shape[1], -np.inf)]),
            self._margin,
            self.max_sites,
            (after_ratings(parts, parts.shape[0]), sparse.vstack([size_mva] * len(moments))),
        )
        return sizing.smallest(np.full(size_mva.shape[1], np.inf))

    def plan(self, sites: IntArray) -> Plan:
        conditions, sized = self.conditions, self._first_sizing(sites)
        used = np.flatnonzero(sized.sizes_mva > NEGLIGIBLE_MVA)
        currents = sized.x[len(sites) :].reshape(len(self._moments), len(sites), 2)[:, used]
        angles_deg = [self._angle_deg(sites[used], currents, k) for k in range(len(used))]
        # What the program could not cure must not drive the size.
        bounds, counts = Bounds.joined(self._moments), np.ones((len(conditions.states), len(conditions.places.names)))
        counts[bounds.state[sized.excess > 0], bounds.bus[sized.excess > 0]] = 0
        as_built = shares_by_bus(conditions.built, conditions.states)
        if sized.excess.any():
            counts[~np.isin(conditions.states, bounds.state)] = 0
        states = [INTACT, *(state for state in conditions.states[1:] if as_built[state].max() > _NEAR_LIMIT)]
        plans: dict[float, Plan] = {}

        def share_at(factor: float) -> float:
            if factor not in plans:
                ratings = factor * sized.sizes_mva[used]
                plans[factor] = self._with(map(self._device, sites[used].tolist(), ratings.tolist(), angles_deg))
            trial = plans[factor].trial
            is_solved = trial.keeps_solutions(states)
            return float((shares_by_bus(trial, states) * counts[states]).max()) if is_solved else np.inf

        largest = float(np.clip((self.most_mva[sites] / np.maximum(sized.sizes_mva, 1e-9)).min(), 1, _LARGEST_FACTOR))
        slope = 1 - float((as_built * counts).max())
        share_at(1.0)
        while len(used) and slope < 0:
            good, _ = edge_of_limit(share_at, 1.0, slope, 2 * self._margin, bad=0.0, largest=largest)
            if good is None:
                break
            shares = (shares_by_bus(plans[good].trial, conditions.states) * counts).max(axis=1)
            if shares.max() <= 1:
                return self._nearest([plans[good]], states)
            states = sorted({*states, *np.flatnonzero(shares > 1).tolist()})
        return self._nearest(plans.values(), states)

    def _angle_deg(self, sites: IntArray, currents: FloatArray, k: int) -> float:
        """By how much the current that site k draws lags its V2. `currents` is moment by site by real and imaginary."""
        drawn = currents[:, k] @ np.array([1, 1j])
        moment = int((np.abs(drawn) >= 0.98 * np.abs(drawn).max()).argmax())
        bounds, bus = self._moments[moment], self.sites[sites[k]]
        linear = self.conditions.built.linearisation(int(bounds.state[0]), int(bounds.step[0]))
        if linear is None or not (nodes := phase_nodes(linear.state.system)[bus]).all():
            return 90.0
        v1, v2 = TO_SEQUENCE[1:] @ linear.state.x[nodes]
        du_pct = linear.unbalance_pct(_currents_at(self.sites[sites]), [bus])[:, 0]
        impedance, left_pct = -du_pct[2 * k], 100 * v2 / v1 + du_pct @ currents[moment].ravel()
        off_deg = np.angle(left_pct / drawn[moment] / impedance, deg=True)
        # Where next to nothing is left of V2, its angle means nothing.
        is_clear = abs(left_pct) > 0.05 * abs(100 * v2 / v1) and abs(off_deg) < _MAX_ANGLE_OFF_DEG
        return round(float(np.clip(np.angle(impedance, deg=True) + (off_deg if is_clear else 0), 0, 135)), 1)

    def _device(self, site: int, rating_mva: float, angle_deg: float) -> Statcom:
        name, bus = self._name(site)
        return Statcom(name=name, bus=bus, rating_mva=_rounded(rating_mva), balancing_angle_deg=angle_deg)


def _currents_at(buses: IntArray) -> list[NegativeSequenceCurrent]:
    return [NegativeSequenceCurrent(int(bus), part) for bus in buses for part in (1, 1j)]


def _columns(sites: IntArray, each: int) -> IntArray:
    """Of the parameters of these sites, where each site has so many."""
    return (each * sites[:, None] + np.arange(each)).ravel()


def _rounded(mva: float) -> float:
    return float(f"{mva:.5g}")
