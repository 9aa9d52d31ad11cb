"""Plans that build something: transposition structures, capacitors or STATCOMs, alone or after a rephasing."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from pfcore.costs import Costs
from pfcore.errors import InputError, counted, without_warnings
from pfcore.network import Network
from pfcore.phase_names import spelt
from pfcore.powerflow import Progress
from pfcore.studies.options.checking import Setting
from pfcore.studies.planning.compensation import compensate
from pfcore.studies.planning.route import Layout, Route
from pfcore.studies.planning.transposition import Transposition, transpose
from pfcore.studies.remedy import RELATIVE_WEIGHTS, Measure, Remedy, cost_of, price, with_remedy
from pfcore.studies.screening import work_of
from pfcore.studies.stages import Meter
from pfcore.studies.verdicts import Judgement

Device = Literal["capacitor", "statcom"]

# For the first line to get structures, the second and the third.
_LINES_TRIED, _LINES_TRIED_IF_LARGE, _MAX_LINES_LOOKED_AT = (3, 2, 2), (3, 1, 1), 8
_MAX_WORK_IF_SMALL, _MAX_UNKNOWNS_FOR_SEVERAL_LINES = 2_000_000, 5000
_AS_GOOD = 1.02
# Of a line's length, between two structures.
_LEAST_SHARE_BETWEEN = 0.005
# Sites that have less than this share of the whole rating are not tried alone.
_LEAST_SHARE_KEPT = 0.4
_MAX_OUTAGES_IF_ALL, _MAX_OUTAGES_SERVED, _NEAR_LIMIT = 32, 5, 0.8
_STEPS_OF_AN_OUTAGE = 3
# A further line or site is used only if it takes this share off the excess over the limits.
_WORTH_MORE_WORK = 0.1
_FEW_SITES, _MAX_SITES_IF_LONG = (1, 2, 4), 10


class Proposal(NamedTuple):
    remedy: Remedy
    intact_excess: float
    outage_excess: float
    """As `excess_of`, by the search's own power flows."""
    notes: tuple[str, ...] = ()

    @property
    def excess(self) -> float:
        return self.intact_excess + self.outage_excess


def excess_of(judgement: Judgement) -> tuple[float, float]:
    """The sum over the buses of the shares by which they break their limits: intact, and on average in an outage."""
    verdicts = judgement.intact, *judgement.outages.values()
    sums = [float(np.fmax(verdict.row_shares - 1, 0).sum()) for verdict in verdicts]
    return sums[0], float(np.mean(sums[1:])) if len(sums) > 1 else 0.0


@dataclass(eq=False)
class Brief:
    """What one search is asked to meet. Of a long profile it sees the critical steps alone."""

    setting: Setting
    states: list[int]
    """The outages to serve."""
    aim: float = 1.0
    """The share of each limit to keep within."""
    sites: list[str] | None = None
    """Where a device may stand, if not anywhere."""
    steps: list[int] = field(default_factory=list)
    """Those at which an earlier plan broke a limit in an outage."""

    @classmethod
    def of(cls, setting: Setting) -> "Brief":
        states = list(range(1, len(setting.built))) if setting.judgement.firm else []
        if setting.is_screened or len(states) > _MAX_OUTAGES_IF_ALL:
            states.sort(key=lambda state: -setting.built[state].share)
            states = [state for state in states if setting.built[state].share > _NEAR_LIMIT]
            # The very worst may be past curing, so the lesser ones need a voice too.
            count = min(len(states), _MAX_OUTAGES_SERVED)
            states = [states[round((len(states) - 1) * (k / max(count - 1, 1)) ** 2)] for k in range(count)]
            states = list(dict.fromkeys(states))
        if not setting.is_screened:
            return cls(setting, states)
        # A device does most for its own bus. Each limit in each state has its turn to name its worst.
        shares = np.nan_to_num(np.vstack([setting.built[state].shares for state in (0, *states)]))
        order = np.argsort(-shares, axis=1, kind="stable")
        in_turn = order.T[np.take_along_axis(shares, order, axis=1).T > 1].tolist()
        sites = setting.yardstick.names[list(dict.fromkeys(in_turn))[:_MAX_SITES_IF_LONG]]
        return cls(setting, states, sites=list(sites))

    def arguments(self) -> dict[str, Any]:
        """For `compensate` and `transpose`. A window or percentile needs every step."""
        setting, names = self.setting, ["", *self.setting.outages]
        profile, changes = setting.case.profile, dict[str, Any]()
        if setting.is_screened and setting.yardstick.is_of_peaks:
            steps = sorted({*setting.critical[0], *(step for state in self.states for step in self._steps_of(state))})
            profile, changes = setting.case.at_steps(steps).profile, {"window_minutes": None}
        return {
            "profile": profile,
            "limits": [limit.updated(max_pct=self.aim * limit.max_pct, **changes) for limit in setting.limits],
            "buses": setting.buses and list(setting.yardstick.names[~np.isnan(setting.built[0].vuf_pct)]),
            "outages": [names[state] for state in self.states],
            **setting.case.solver_options,
        }

    def _steps_of(self, state: int) -> list[int]:
        """Of an outage's critical steps: those that bind it most as built, and those that a plan has shown."""
        return [*self.setting.built[state].binding_steps(_STEPS_OF_AN_OUTAGE), *self.steps]

    def network(self, first: Remedy) -> Network:
        """Without a profile of its own, which would only be checked again with each change."""
        return with_remedy(self.setting.bare_network, first)


Search = Callable[[Brief, Meter], Proposal]


def devices(brief: Brief, meter: Meter, device: Device, costs: Costs, first: Remedy = ()) -> Proposal:
    """The smallest of these devices, for the network with `first` done."""
    best = at_sites(brief, device, costs, first, brief.sites, meter.part(0, 0.7))
    return at_fewer_sites(best, brief, device, costs, first)


def at_fewer_sites(best: Proposal, brief: Brief, device: Device, costs: Costs, first: Remedy) -> Proposal:
    """The least total rating is often spread over many sites. Each has its price, so the largest are tried alone."""
    by_size = [each.bus for each in sorted(best.remedy[len(first) :], key=lambda each: -each.size_mva)]
    sizes = sorted((each.size_mva for each in best.remedy[len(first) :]), reverse=True)
    counts, chosen = [count for count in _FEW_SITES if count < len(by_size)], best
    # Where all the sites together leave a breach, few seldom do as well, so the most are tried first.
    for count in reversed(counts) if best.excess else counts:
        if not best.excess and sum(sizes[:count]) < _LEAST_SHARE_KEPT * sum(sizes) and count < _FEW_SITES[-1]:
            continue
        fewer = at_sites(brief, device, costs, first, by_size[:count])
        if fewer.intact_excess and not best.intact_excess:  # The intact network comes first.
            if best.excess:
                break
            continue
        is_as_good = fewer.excess <= best.excess * (1 + _WORTH_MORE_WORK)
        is_taken = is_as_good or (best.excess and count == _FEW_SITES[-1])
        if fewer.remedy and is_taken and not cost_of(fewer.remedy) > cost_of(best.remedy):
            chosen = fewer
            if not best.excess:
                break
        if best.excess and not is_as_good:
            break
    return chosen


def at_sites(
    brief: Brief, device: Device, costs: Costs, first: Remedy, sites: list[str] | None, progress: Progress | None = None
) -> Proposal:
    """The least total rating, at any number of these."""
    with without_warnings():
        found = compensate(brief.network(first), device=device, sites=sites, progress=progress, **brief.arguments())
    of_site, of_size = (
        (costs.statcom, costs.statcom_per_mva) if device == "statcom" else (costs.capacitor, costs.capacitor_per_mvar)
    )
    measures, names = [], found.network.phase_names
    for bus, rows in found.table.groupby("bus", sort=False):
        own, size_mva = tuple(each for each in found.devices if each.bus == bus), float(rows["size_mva"].sum())
        if device == "statcom":
            short = f"STATCOM {size_mva:.3g} MVA at {bus}"
            words = f"At bus {bus}, connect a STATCOM of {size_mva:.3g} MVA that balances the phases."
        else:
            banks = list(zip(rows["size_mva"], rows["phases"], strict=True))
            short = f"capacitor {' + '.join(f'{q_mvar:.3g} Mvar {pair}' for q_mvar, pair in banks)} at {bus}"
            each = (f"{q:.3g} Mvar between phases {spelt(a, names)} and {spelt(b, names)}" for q, (a, b) in banks)
            words = f"At bus {bus}, connect a fixed capacitor of {', and one of '.join(each)}."
        cost, element = price((of_site, 1), (of_size, size_mva)), "+".join(each.reference for each in own)
        measures.append(Measure(device, short, words, element, str(bus), cost, partial(_with_added, own), size_mva))
    notes = ("Harmonic resonance is not checked.",)
    return Proposal((*first, *measures) if measures else (), *excess_of(found.judgement), notes)


def _with_added(elements: tuple[Any, ...], net: Network) -> Network:
    return net.added(*elements)


def structures(brief: Brief, progress: Progress, lines: list[str], costs: Costs) -> Proposal:
    """On the critical line where they help most; then, while a breach is left, on the next."""
    best, left = Proposal((), np.inf, 0.0), lines[:_MAX_LINES_LOOKED_AT]
    is_large = work_of(brief.setting.case) > _MAX_WORK_IF_SMALL
    if brief.setting.is_screened:
        # Structures cure no outage that is far over its limit, and each plan tried is solved in each outage served.
        brief = replace(brief, states=brief.states[-2:])
    counts: tuple[int, ...] = _LINES_TRIED_IF_LARGE if is_large else _LINES_TRIED
    if len(brief.setting.case.model.unknowns.kind) > _MAX_UNKNOWNS_FOR_SEVERAL_LINES:
        counts = (1,)
    for done, count in enumerate(counts):
        net = brief.network(best.remedy)
        each = ((name, _on_line(brief, net, name, costs)) for name in left)
        found = dict(itertools.islice(((name, proposal) for name, proposal in each if proposal is not None), count))
        progress(done + 1, len(counts))
        if not found:
            break
        # Round-off must not choose between the two circuits of one route.
        name = min(found, key=lambda each: (round(found[each].excess, 4), np.nan_to_num(found[each].remedy[0].cost)))
        if found[name].excess > (1 - _WORTH_MORE_WORK) * best.excess:
            break
        best = found[name]._replace(remedy=(*best.remedy, *found[name].remedy))
        left.remove(name)
        if not best.excess:
            break
    return best


def _on_line(brief: Brief, net: Network, line: str, costs: Costs) -> Proposal | None:
    """The cheapest plan with a structure that ends every breach, or else the one that comes nearest."""
    weights = costs if costs.structures is not None and costs.rephasing is not None else RELATIVE_WEIGHTS
    prices: dict[str, Any] = {"structure_cost": weights.structures, "reconnection_cost": (weights.rephasing or 0) / 2}
    try:
        with without_warnings():
            found = transpose(net, line, cheapest=True, **prices, **brief.arguments())
    except InputError:  # It has no order of phases to change.
        return None
    plans = [found.plan(*counts) for counts in found.trade_off.index if counts[0]]
    plans = [plan for plan in plans if not _undoes_itself(plan)]
    excess = [sum(excess_of(plan.judgement)) for plan in plans]
    near = [plan for plan, own in zip(plans, excess, strict=True) if own <= _AS_GOOD * min(excess)]
    if not near:
        return None
    plan = min(near, key=lambda each: each.cost)
    return Proposal((_structures_measure(plan, line, costs),), *excess_of(plan.judgement))


def _undoes_itself(plan: Transposition) -> bool:
    """Whether a second structure puts the phases back straight after the first, so that neither does anything."""
    layout = plan._plans[plan._chosen].layout
    is_short = len(layout.km) == 2 and layout.km[1] - layout.km[0] < _LEAST_SHARE_BETWEEN * plan.route.length_km
    return is_short and layout.orders[0] == layout.orders[2]


def _structures_measure(plan: Transposition, line: str, costs: Costs) -> Measure:
    count, ends = len(plan.structures), len(plan.reconnected)
    cost = price((costs.structures, count)) + (price((costs.rephasing, ends / 2)) if ends else 0)
    places = " and ".join(f"{km:g}" for km in plan.structures["km"])
    short = f"{counted(count, 'structure')} on line.{line} at km {places}"
    work = partial(_with_layout, line, plan._plans[plan._chosen].layout)
    return Measure("structures", short, " ".join(plan.works), f"line.{line}", "", cost, work)


def _with_layout(line: str, layout: Layout, net: Network) -> Network:
    return Route(net, line).network_with(layout)
