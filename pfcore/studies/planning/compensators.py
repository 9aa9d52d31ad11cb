"""What the searches for compensators share. A linear program proposes, and full power flows correct it."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, FloatArray, IntArray
from pfcore.elements.banks import Capacitor
from pfcore.elements.statcom import Statcom
from pfcore.errors import without_warnings
from pfcore.network import Network
from pfcore.profile import Profile
from pfcore.solver.parameters import Shunt
from pfcore.studies.planning.bounds import Bounds, bounds_of, shares_by_bus
from pfcore.studies.planning.conditions import INTACT, Conditions, Trial, free_name
from pfcore.studies.planning.sizing import Sized

PAIRS = {"ab": (1, 2), "bc": (2, 3), "ca": (3, 1)}

# Of its site's short-circuit power. A larger bank moves V1 by more than one switching may, and leaves the linear range.
_LARGEST_SHARE_OF_FAULT_LEVEL = 0.05
_MAX_SITES_TRIED = 3
_SETTLED = 0.005
NEAR_LIMIT = 0.9
"""An outage that uses more than this share of a limit is solved in each round, and the others only at the end."""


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
        self._margin = 2e-3 if conditions.case.controls and conditions.case.bindings else 4e-4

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
                    frame[f"{device.reference}.in_service"] = on_steps.astype(float)
                profile = Profile.checked(frame)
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


def columns_of(sites: IntArray, each: int) -> IntArray:
    """Of the parameters of these sites, where each site has so many."""
    return (each * sites[:, None] + np.arange(each)).ravel()


def rounded(mva: float) -> float:
    return float(f"{mva:.5g}")
