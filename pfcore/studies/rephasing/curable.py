"""Cure what can be cured. A breach that no plan can end must not drag the search away from those that one can.

Such a breach is set aside by raising the share that is allowed there. The intact network is settled first, so an
outage never costs it a cure.
"""

import numpy as np

from pfcore.arrays import BoolArray, FloatArray
from pfcore.powerflow import Progress
from pfcore.studies.rephasing.evaluator import INTACT
from pfcore.studies.rephasing.selection import Best, PlanSelection
from pfcore.studies.verdicts.places import ROUNDING

# The linear model is trusted to this share, before any power flow has borne it out.
_DOUBT = 1.02
_NEAR_BEST, _NO_WORSE = 1.1, 1.05
_BINDING = 0.95
_MAX_STEPS_ASIDE, _MAX_TAKEN_BACK = 30, 12


def cure(selection: PlanSelection, most: int, *, whole_table: bool, progress: Progress | None) -> list[Best]:
    """The best plan of each size. If some breaches have to be set aside, it is the best for the others."""
    trials, enough = selection.trials, -np.inf if whole_table else ROUNDING
    best: list[Best] = []
    for search, met in enumerate((_DOUBT, 1.0, 1 / _DOUBT**2)):
        if most and (search or trials.is_screened or trials.outages):
            before = trials.allowed.copy()
            _Triage(selection, most, met).settle()
            if search and np.array_equal(before, trials.allowed):
                continue
        best = selection.best_of_each_size(most, enough, progress)
        if best[-1].value <= ROUNDING or not most:
            break
    return best


def is_out_of_reach(selection: PlanSelection, most: int) -> bool:
    """Whether the linear model shows clearly that so few changes cannot meet the limits."""
    if all(standing.share <= ROUNDING for standing in selection.trials.built):
        return False
    selection.add_worst_moments()
    return bool(selection.surrogate.best(most).max() > _NEAR_BEST)


class _Triage:
    """Works on the linear model alone. Values are state by bus, and one up to `met` counts as within its limit."""

    def __init__(self, selection: PlanSelection, most: int, met: float) -> None:
        self._selection, self._trials, self._most, self._met = selection, selection.trials, most, met
        self._built: FloatArray = np.nan_to_num([standing.shares for standing in self._trials.built])
        self._hardness = self._built.max(axis=1)

    def settle(self) -> None:
        allowed = self._trials.allowed
        is_outage = np.broadcast_to((np.arange(len(allowed)) != INTACT)[:, None], self._hardness.shape)
        of_outages, allowed[INTACT + 1 :] = allowed[INTACT + 1 :].copy(), np.inf
        # A bus that passes as built must not be made to fail.
        self._settle(~is_outage & (self._hardness > 1), keeps_low=True)
        allowed[INTACT + 1 :] = of_outages
        if is_outage.any():
            self._settle(is_outage, keeps_low=False)

    def _settle(self, among: BoolArray, *, keeps_low: bool) -> None:
        surrogate, allowed = self._selection.surrogate, self._trials.allowed
        self._selection.add_worst_moments()
        if (values := surrogate.best(self._most)).max() <= self._met:
            return
        first, reached = allowed.copy(), values if keeps_low else None
        hopeless = among & (surrogate.floors(self._most) > _DOUBT)
        self._set_aside(hopeless, reached)
        for _ in range(_MAX_STEPS_ASIDE):
            self._selection.add_worst_moments()
            if (values := surrogate.best(self._most)).max() <= self._met:
                break
            open_values = np.where(among & np.isfinite(allowed).any(axis=1), values, 0)
            if not open_values.any():
                break
            binding = open_values >= _BINDING * open_values.max()
            # What is aside already gives way before anything else joins it.
            aside = binding & (allowed > 1).any(axis=1)
            hardest = binding & (self._hardness >= np.median(self._hardness[binding]))
            self._set_aside(aside if aside.any() else hardest, reached)
        self._take_back((allowed > first).any(axis=1) & ~hopeless, first)

    def _set_aside(self, where: BoolArray, reached: FloatArray | None) -> None:
        """By stages: to stay near the least that it can be; to get no worse than as built; and to count no more."""
        allowed = self._trials.allowed
        no_worse = np.where(self._built > 1, _NO_WORSE * self._built, np.inf)
        raised = np.where(allowed < no_worse, no_worse, np.inf)
        if reached is not None:
            near_best = _NEAR_BEST * np.maximum(reached[:, None, :], 1)
            raised = np.where((allowed == 1) & (near_best < no_worse), near_best, raised)
        is_passing_intact = (np.arange(len(allowed)) == INTACT)[:, None, None] & (self._built <= 1)
        np.copyto(allowed, raised, where=where[:, None, :] & ~is_passing_intact)

    def _take_back(self, aside: BoolArray, first: FloatArray) -> None:
        """Some were set aside only for the company that they kept. The easiest are tried again: an outage whole."""
        allowed = self._trials.allowed
        groups: list[tuple[int, int | slice]] = [(INTACT, bus) for bus in np.flatnonzero(aside[INTACT]).tolist()]
        groups += [(state, slice(None)) for state in np.flatnonzero(aside.any(axis=1)).tolist() if state != INTACT]
        groups.sort(key=lambda group: np.max(self._hardness[group] * aside[group]))
        for state, buses in groups[:_MAX_TAKEN_BACK]:
            raised = allowed[state].copy()
            allowed[state, :, buses] = np.where(aside[state], first[state], raised)[:, buses]
            if self._selection.surrogate.best(self._most).max() > self._met:
                allowed[state] = raised
