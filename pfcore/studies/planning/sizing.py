"""The smallest compensators on the linear model: minimise the sum of the sizes, subject to |u0 + G x| <= limit."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pfcore.arrays import BoolArray, FloatArray
from pfcore.studies.planning.bounds import Bounds
from pfcore.studies.planning.conditions import INTACT
from pfcore.studies.planning.cones import ConeProgram, Tangents

NEGLIGIBLE_MVA = 1e-6

_TOLERANCE = 1e-4
# A site is dropped if the others can do its work for this much more in all.
_WORTH_A_SITE, _WORTH_A_SITE_IF_RELAXED = 0.005, 0.05
# Where the limit is out of reach, a further Mvar is bought only if it does this share of what the first one did.
_MIN_EFFECT = 0.02
_MAX_SITES_TO_CHOOSE_FROM = 10
_STARTING_SIDES = np.exp(2j * np.pi * np.arange(16) / 16)


class Sized(NamedTuple):
    x: FloatArray
    sizes_mva: FloatArray
    """By site."""
    excess: FloatArray
    """For each bound, the share by which its bus is left over the limit in that state. Zero where it is cured."""
    cost: float
    """What the program minimised."""


@dataclass(frozen=True)
class Sizing:
    """One kind of device, as real variables x. The matrices are sparse, with a column for each variable."""

    bounds: Bounds
    du_pct: Any
    """G, with a row for each bound."""
    size_mva: Any
    """With a row for each site."""
    most_mva: FloatArray
    lowest: FloatArray
    margin: float
    """The share of the limit to keep clear of."""
    max_sites: int | None = None
    currents: tuple[Any, Any] | None = None
    """A STATCOM's currents, and the ratings that their magnitudes may not exceed."""
    rows: tuple[tuple[Any, FloatArray], ...] = ()
    """Further linear constraints."""
    binding: list[Tangents] = field(default_factory=list)
    """From the last program that was solved. A tangent holds at any sites, so the next one starts with them."""

    def smallest(self, highest: FloatArray) -> Sized:
        """At as few sites as cost next to nothing more. If no x meets every limit, it comes as near as is worth it."""
        sites = self._short_list(highest)
        best = self._solved(highest, sites, relaxed=False)
        relaxed = best is None
        if (best := best or self._solved(highest, sites, relaxed=True)) is None:
            return Sized(np.zeros(len(highest)), 0 * self.most_mva, np.maximum(self.bounds.shares() - 1, 0), np.inf)
        highest_cost = (1 + (_WORTH_A_SITE_IF_RELAXED if relaxed else _WORTH_A_SITE)) * best.cost
        while (sites := best.sizes_mva > NEGLIGIBLE_MVA).sum() > 1:
            sites[np.where(sites, best.sizes_mva, np.inf).argmin()] = False
            fewer = self._solved(highest, sites, relaxed=relaxed, highest_cost=highest_cost)
            if fewer is None or (fewer.excess[best.excess <= 0] > 0).any():
                break
            best = fewer
        return best

    def _short_list(self, highest: FloatArray) -> BoolArray:
        """Choosing a few of many sites is slow, so the choice is among those that a free one uses and the weakest."""
        every = np.ones(len(self.most_mva), bool)
        if self.max_sites is None or len(every) <= _MAX_SITES_TO_CHOOSE_FROM:
            return every
        free = replace(self, max_sites=None)
        found = free._solved(highest, every, relaxed=False) or free._solved(highest, every, relaxed=True)
        if found is None:
            return every
        used_first = np.lexsort((self.most_mva, -found.sizes_mva))
        count = max(_MAX_SITES_TO_CHOOSE_FROM, self.max_sites, (found.sizes_mva > NEGLIGIBLE_MVA).sum())
        return np.isin(np.arange(len(every)), used_first[:count])

    def _solved(
        self, highest: FloatArray, sites: BoolArray, *, relaxed: bool, highest_cost: float = np.inf
    ) -> Sized | None:
        """After x come each bus's excess in each state, each state's worst excess, and a flag for each site."""
        bounds, count = self.bounds, len(highest)
        groups, group_of = np.unique(np.column_stack([bounds.state, bounds.bus]), axis=0, return_inverse=True)
        states, state_of = np.unique(groups[:, 0], return_inverse=True)
        first_worst = count + len(groups)
        first_flag = first_worst + len(states)
        total = first_flag + len(sites)

        def widened(matrix: Any) -> Any:
            return sparse.hstack([matrix, sparse.csr_array((matrix.shape[0], total - count))], format="csr")

        def picking(columns: Any, weights: Any = 1.0) -> Any:
            rows = np.arange(len(columns))
            return sparse.csr_array((weights * np.ones(len(rows)), (rows, columns)), (len(rows), total))

        cost, most = np.zeros(total), np.concatenate([highest, np.zeros(first_flag - count), sites.astype(float)])
        cost[:count] = self.size_mva.sum(axis=0)
        if relaxed:
            as_built = np.zeros(len(groups))
            np.maximum.at(as_built, group_of.ravel(), bounds.shares() - 1 + 2 * self.margin)
            # The intact network counts as much as all outages together, and none of its buses may get worse.
            weights = np.where(states == INTACT, 1.0, 1 / max(1, len(states) - 1))
            in_breach = np.maximum(np.bincount(state_of, as_built > 0), 1)
            cost[:count] *= _MIN_EFFECT * self._best_effect()
            cost[count:first_flag] = [*(weights / in_breach)[state_of], *weights]
            most[count:first_flag] = [
                *np.where(groups[:, 0] == INTACT, as_built, np.inf),
                *np.full(len(states), np.inf),
            ]
        flags = first_flag + np.arange(len(sites))
        rows = [
            (widened(self.size_mva) - picking(flags, self.most_mva), np.zeros(len(sites))),
            (picking(count + np.arange(len(groups))) - picking(first_worst + state_of), np.zeros(len(groups))),
            *((widened(matrix), values) for matrix, values in self.rows),
        ]
        whole = None
        if self.max_sites is not None and self.max_sites < sites.sum():
            whole = np.arange(total) >= first_flag
            rows.append((sparse.csr_array(whole[None].astype(float)), np.array([float(self.max_sites)])))
        nothing = sparse.csr_array((0, count))
        currents, ratings = self.currents or (nothing, nothing)
        zeros = np.zeros(currents.shape[0])
        program = ConeProgram(
            cost,
            np.concatenate([self.lowest, np.zeros(total - count)]),
            most,
            np.concatenate([bounds.centre, zeros]),
            widened(sparse.vstack([self.du_pct, currents])),
            np.concatenate([bounds.radius(1 - self.margin), zeros]),
            sparse.vstack([picking(count + group_of.ravel(), bounds.ceiling), widened(ratings)], format="csr"),
            _TOLERANCE * np.concatenate([bounds.ceiling, zeros + self.most_mva.min()]),
            whole,
            rows,
        )
        for side in _STARTING_SIDES[: len(zeros) and None : 4 if self.binding else 1]:
            program.add_tangents(len(bounds.bus) + np.arange(len(zeros)), np.full(len(zeros), side))
        for tangents in self.binding:
            program.add_tangents(*tangents)
            program.is_warm = True
        if (x := program.solve(highest_cost)) is None:
            return None
        self.binding[:] = [program.binding(x)]
        x[np.abs(x) < 1e-9] = 0
        return Sized(x[:count], self.size_mva @ x[:count], x[count + group_of.ravel()], float(cost @ x))

    def _best_effect(self) -> float:
        """The most that one Mvar takes off the share of the limit, at any bus in breach."""
        in_breach = np.flatnonzero(self.bounds.shares() > 1 - self.margin)
        effects = np.abs(sparse.csr_array(self.du_pct)[in_breach].toarray()) / self.bounds.ceiling[in_breach, None]
        return max(float(effects.max(initial=0)), 1e-6)
