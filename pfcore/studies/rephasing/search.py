"""The best plans of each size on a linear surrogate: sums of effects, judged by their largest magnitude."""

import itertools
from typing import NamedTuple

import numpy as np

from pfcore.arrays import ComplexArray, IntArray, starts_of
from pfcore.studies.rephasing.branch_and_bound import Options, Stack, branch_and_bound

Plan = frozenset[int]
"""The numbers of its options."""

# Counts rather than times, so that the answer does not depend on the machine. The first takes about a second.
_TRIALS, _TRIALS_OF_A_REPAIR = 300_000_000, 2_000_000
_MAX_ITEMS = 5000
_BEAM, _REPAIRED, _MAX_REPAIR_ROUNDS, _MAX_CHANGES_REPAIRED_IN_PAIRS = 20, 3, 20, 8
# A plan this little worse on the surrogate than one with fewer changes may still be better in a full solve.
_MARGIN_SHARE, _MARGIN_PCT = 1.02, 0.005
_NEGLIGIBLE_PCT = 1e-9


class Shortlist(NamedTuple):
    plans: dict[Plan, float]
    """With their values, best first. Those that cannot beat a plan of fewer changes are left out."""
    is_proven: bool


class Search:
    """`base` has an item for each point, and `effect` a row for each option. A plan takes one option an item."""

    def __init__(self, base: ComplexArray, effect: ComplexArray, item: IntArray, changes: IntArray, most: int) -> None:
        self._base, self._most = base, most
        sizes = np.zeros((item.max(initial=-1) + 1, len(base)))
        np.maximum.at(sizes, item, np.abs(effect))
        # With the strongest first, the bound on what the rest can do falls soonest.
        ranked = np.argsort(-sizes.max(axis=1), kind="stable")[: (sizes.max(axis=1) > _NEGLIGIBLE_PCT).sum()]
        self._has_all, ranked = len(ranked) <= _MAX_ITEMS, ranked[:_MAX_ITEMS]
        rank = np.full(len(sizes), len(ranked))
        rank[ranked] = np.arange(len(ranked))
        self._numbers = np.argsort(rank[item], kind="stable")[: (rank[item] < len(ranked)).sum()]
        reach = np.zeros((len(ranked) + 1, most + 1, len(base)))
        for k in reversed(range(len(ranked))):
            reach[k, 1:] = np.maximum(reach[k + 1, 1:], sizes[ranked[k]] + reach[k + 1, :-1])
        own = rank[item[self._numbers]]
        next_item_at = starts_of(np.bincount(own))[own + 1]
        effect = np.ascontiguousarray(effect[self._numbers])
        self._options = Options(effect, own, changes[self._numbers], next_item_at, reach)

    def shortlists(self, keep: int, *, exhaustive: bool) -> list[Shortlist]:
        """For 1, 2, 3 ... changes. The local search gives the exhaustive one its first bound, and stands in for it."""
        best, lists = float(np.abs(self._base).max()), []
        beams: list[dict[Plan, float]] = [{Plan(): best}]
        for size in range(1, self._most + 1):
            found, useful = self._locally(beams), _MARGIN_SHARE * best + _MARGIN_PCT
            if exhaustive:
                bound = min(useful, [*found.values(), *[np.inf] * keep][keep - 1])
                more, exhaustive = self._completions(Plan(), size, bound, keep, _TRIALS)
                found = _lowest(found | more, _BEAM)
            beams.append(found)
            best = min([best, *found.values()])
            plans = {Plan(self._numbers[list(plan)].tolist()): value for plan, value in found.items() if value < useful}
            lists.append(Shortlist(_lowest(plans, keep), exhaustive and self._has_all))
        return lists

    def _locally(self, beams: list[dict[Plan, float]]) -> dict[Plan, float]:
        """Add to the best smaller plans; then replace one or two changes at a time, while that helps."""
        size, found = len(beams), dict[Plan, float]()

        def add_to(plan: Plan) -> None:
            nonlocal found
            missing = size - int(self._options.changes[list(plan)].sum())
            bound = [*found.values(), *[np.inf] * _BEAM][_BEAM - 1]
            found = _lowest(found | self._completions(plan, missing, bound, _BEAM, _TRIALS_OF_A_REPAIR)[0], _BEAM)

        for plan in itertools.chain(*beams[: -1 - self._options.changes.max(initial=1) : -1]):
            add_to(plan)
        repaired: set[Plan] = set()
        for _ in range(_MAX_REPAIR_ROUNDS):
            if not (fresh := [plan for plan in list(found)[:_REPAIRED] if plan not in repaired]):
                break
            repaired.add(fresh[0])
            for count in (1, 2)[: 1 + (size <= _MAX_CHANGES_REPAIRED_IN_PAIRS)]:
                for removed in itertools.combinations(sorted(fresh[0]), count):
                    add_to(fresh[0].difference(removed))
        return found

    def _completions(
        self, plan: Plan, changes: int, bound: float, keep: int, trials: int
    ) -> tuple[dict[Plan, float], bool]:
        """The best plans under `bound` that add exactly so many changes to `plan`, and whether all were tried."""
        options, fixed = self._options, sorted(plan)
        stack = Stack(np.empty((changes + 1, len(self._base)), complex), *np.zeros((2, changes + 1), np.int64))
        stack.sums[0], stack.left[0] = self._base + options.effect[fixed].sum(axis=0), changes
        is_free = np.ones(len(options.reach), bool)
        is_free[options.item[fixed]] = False
        values, plans = np.full(keep, bound), np.full((keep, changes), -1)
        finished = branch_and_bound(options, is_free[options.item], stack, trials, values, plans)
        each = zip(plans.tolist(), values.tolist(), strict=True)
        return {plan.union(added) - {-1}: value for added, value in each if added[0] >= 0}, finished


def _lowest(plans: dict[Plan, float], count: int) -> dict[Plan, float]:
    """Plans that tie, but for round-off, come in a fixed order."""
    return dict(sorted(plans.items(), key=lambda item: (round(item[1], 10), sorted(item[0])))[:count])
