"""What a solve would have warned of, without the particulars, so that a study can count the cases that have it."""

from pfcore.arrays import BoolArray
from pfcore.results.plausibility import PLAUSIBLE_PU
from pfcore.solver.timeseries.run import TimeSeries


def warnings_of(run: TimeSeries) -> dict[str, BoolArray]:
    """The solved steps to which each warning applies."""
    error_pu, outside, (least, most) = run.steps.error_pu, run.steps.outside_band, PLAUSIBLE_PU
    lowest, highest = run.steps.lowest_pu, run.steps.highest_pu
    warnings = {
        f"a voltage is outside {least:g} to {most:g} pu": (lowest < least) | (highest > most),
        "loads or generators leave their voltage band, which can hide a broken limit": outside > 0,
        "taps or capacitors keep hunting": run.steps.hunting.any(axis=1),
        "round-off keeps the voltages less certain than the tolerance": error_pu >= run.options.tolerance_pu,
    }
    return {warning: steps & (error_pu >= 0) for warning, steps in warnings.items()}
