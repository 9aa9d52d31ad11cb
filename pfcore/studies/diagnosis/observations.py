"""The readings as the fit takes them: matched to the profile's steps, split for a test, and averaged over blocks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.studies.meters import has_times
from pfcore.studies.verdicts.windows import Clock, hours_in_unit
from pfcore.studies.what_ifs.matching import NO_STEP, matching_steps
from pfcore.tables import step_hours
from pfcore.tables.meters import unbalance_phasor_pct

Averaging = Any
"""A scipy.sparse array whose rows add up to 1, or are empty."""

BLOCK_HOURS = 4.0

_MIN_BLOCKS, _MAX_DAYS = 24, 14
_MIN_TO_HOLD_OUT = 8
_PAIRS = ("ab", "bc", "ca")


class Timeline:
    """The times of the readings. `steps` is the profile's index, or None for the base values."""

    def __init__(self, times: pd.Index, steps: pd.Index | None, hold_out: float) -> None:
        self.times, self.steps = times, steps
        self.hours: FloatArray | None = Clock(times).hours if has_times(times) and len(times) > 1 else None
        self.notes = matching_steps(times, steps)[1] if steps is not None else []
        self._hold_out = hold_out

    def matching(self, shift_hours: float = 0.0) -> Averaging:
        """Time by step. A reading that lasts for several steps takes the mean of them."""
        count = len(self.times)
        if self.steps is None:
            return csr_array(np.ones((count, 1)))
        own, step = step_hours(self.times), step_hours(self.steps)
        parts = max(1, min(round(own / step), 24 * 60)) if own and step else 1
        found = np.array(
            [matching_steps(self._later(shift_hours + k * (step or 0)), self.steps)[0] for k in range(parts)]
        )
        rows = np.flatnonzero((found != NO_STEP).all(axis=0))
        entries = np.full(parts * len(rows), 1 / parts), (np.tile(rows, parts), found[:, rows].ravel())
        return csr_array(entries, shape=(count, len(self.steps)))

    def _later(self, hours: float) -> pd.Index:
        if not hours:
            return self.times
        if isinstance(self.times, pd.DatetimeIndex):
            return self.times + pd.Timedelta(hours=hours)
        return self.times + hours / (hours_in_unit(self.times) or 1.0)

    def held_out(self, used: BoolArray) -> BoolArray:
        """The last of the times that are `used`: whole days, if there are enough."""
        held = np.zeros(len(used), bool)
        if used.sum() < _MIN_TO_HOLD_OUT or not self._hold_out:
            return held
        place = np.arange(len(used), dtype=float) if self.hours is None else self.hours
        days = np.floor(place / 24 + 1e-9)
        if self.hours is not None and len(np.unique(days[used])) * self._hold_out >= 1:
            place = days
        distinct = np.unique(place[used])
        count = min(max(1, round(len(distinct) * self._hold_out)), len(distinct) - 1)
        return used & (place >= distinct[-count]) if count else held

    def blocks(self, fitted: BoolArray) -> IntArray:
        """Each fitted time's block, in order; -1 for the others. In a long record, neighbouring days share blocks."""
        if self.hours is None:
            number = np.cumsum(fitted) // max(1, int(fitted.sum()) // (_MAX_DAYS * 6))
        else:
            span = np.ptp(self.hours[fitted]) if fitted.any() else 0.0
            shortest = max(step_hours(self.times) or 0, (self.steps is not None and step_hours(self.steps)) or 0, 1e-3)
            length = max(min(BLOCK_HOURS, span / _MIN_BLOCKS), shortest)
            day, hour = np.divmod(self.hours + 1e-6, 24)
            days = np.unique(day[fitted])
            group = np.searchsorted(days, day) // max(1, -(-len(days) // _MAX_DAYS))
            number = group * 1e6 + hour // length
        blocks = np.full(len(fitted), -1)
        blocks[fitted] = np.unique(number[fitted], return_inverse=True)[1]
        return blocks


@dataclass(frozen=True, eq=False)
class Meter:
    name: str
    """The bus that the table gives for it."""
    bus: int
    """The bus at which it is taken to be."""
    vuf_pct: FloatArray
    """By time; NaN where it has no reading that can be used."""
    line_voltages: FloatArray | None
    matching: Averaging
    """Time by step."""
    order: str = "abc"
    """The phases that its inputs a, b and c are taken to be on."""

    @cached_property
    def readings(self) -> ComplexArray:
        """The phasor u if it has line voltages, and otherwise its magnitude."""
        if self.line_voltages is None:
            return self.vuf_pct.astype(complex)
        inputs = [{self.order["abc".index(phase)] for phase in pair} for pair in _PAIRS]
        u_pct = unbalance_phasor_pct(self.line_voltages[:, [inputs.index(set(pair)) for pair in _PAIRS]])
        return np.where(np.isnan(self.vuf_pct), np.nan, u_pct)

    def only_where(self, is_known: BoolArray) -> "Meter":
        """Without the readings that fall in no step, or in one for which the model has no value at its bus."""
        usable = self.matching @ is_known.astype(float) > 1 - 1e-9
        return replace(self, vuf_pct=np.where(usable, self.vuf_pct, np.nan))

    def by_block(self, blocks: IntArray) -> tuple[ComplexArray, Averaging]:
        """Each block's reading, which is NaN if it has too few; and block by step, the weights that give the model's.

        Phasors are averaged. Magnitudes take their r.m.s., which the model can give from its mean and variance.
        """
        times = np.flatnonzero((blocks >= 0) & ~np.isnan(self.readings))
        counts = np.bincount(blocks[times], minlength=blocks.max() + 1)
        times = times[counts[blocks[times]] >= (np.median(counts[counts > 0]) / 4 if len(times) else 0)]
        mean = csr_array((1 / counts[blocks[times]], (blocks[times], times)), shape=(len(counts), len(blocks)))
        known = np.nan_to_num(self.readings)
        values = np.sqrt(mean @ abs(known) ** 2) + 0j if self.line_voltages is None else mean @ known
        return np.where(mean.sum(axis=1) > 0, values, np.nan), mean @ self.matching
