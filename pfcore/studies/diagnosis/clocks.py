"""Noticing a meter whose clock is not the profile's."""

from collections.abc import Sequence

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.studies.diagnosis.observations import Meter, Timeline
from pfcore.tables import step_hours

_HOURS_TRIED = 13
_MIN_READINGS = 24
# A shift must take this share off the residual variance, and be this far beyond chance in n log(before / after).
_CLEAR_GAIN, _BEYOND_CHANCE = 0.08, 40.0


def clock_shifts(timeline: Timeline, meters: Sequence[Meter], models: Sequence[ComplexArray]) -> FloatArray:
    """For each meter, the hours to add to its times: 0 unless its readings clearly follow the model better so.

    `models` hold u by step and bus. Readings are regressed on them, so that only their course through time counts.
    """
    shifts = np.zeros(len(meters))
    step = step_hours(timeline.steps) if timeline.steps is not None else None
    if timeline.hours is None or not step or not meters:
        return shifts
    sizes = {round(size, 6) for size in (step, step_hours(timeline.times) or step, *range(1, _HOURS_TRIED + 1))}
    tried = [0.0, *(sign * size for size in sorted(sizes) if size >= step - 1e-6 for sign in (1, -1))]
    matchings = [timeline.matching(shift) for shift in tried]
    gains, counts = np.zeros((2, len(meters), len(tried)))
    for k, meter in enumerate(meters):
        u_pct = np.column_stack([model[:, meter.bus] for model in models])
        basis = np.column_stack(
            [np.ones(len(u_pct)), abs(u_pct), *([u_pct.real, u_pct.imag] if meter.line_voltages is not None else [])]
        )
        on_time = matchings[0] @ basis
        for at, matching in enumerate(matchings[1:], 1):
            shifted = matching @ basis
            both = ~np.isnan(meter.readings + shifted.sum(axis=1) + on_time.sum(axis=1)) & (
                shifted[:, 0] * on_time[:, 0] > 0
            )
            if both.sum() >= _MIN_READINGS:
                before, after = (_variance(each[both], meter.readings[both]) for each in (on_time, shifted))
                gains[k, at], counts[k, at] = np.log(before / after), both.sum()
    scores = gains * counts
    # Most often it is the profile's clock that differs, and then from every meter's.
    common = int(scores.sum(axis=0).argmax())
    is_common = gains[:, common].mean() > _CLEAR_GAIN and scores[:, common].sum() > _BEYOND_CHANCE
    if is_common and scores[:, common].min() > -_BEYOND_CHANCE / 4:
        return shifts + tried[common]
    for k, best in enumerate(scores.argmax(axis=1)):
        if gains[k, best] > _CLEAR_GAIN and scores[k, best] > _BEYOND_CHANCE:
            shifts[k] = tried[best]
    return shifts


def _variance(basis: FloatArray, readings: ComplexArray) -> float:
    """What a straight-line fit leaves, and no less than any meter's noise."""
    residuals = readings - basis @ np.linalg.lstsq(basis, readings, rcond=1e-8)[0]
    return float(np.mean(abs(residuals) ** 2)) + 1e-4
