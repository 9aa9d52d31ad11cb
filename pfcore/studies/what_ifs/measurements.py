"""Predicted against measured voltage unbalance."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pfcore.arrays import FloatArray
from pfcore.display import notebook_html
from pfcore.errors import InputError, counted, listed, warn
from pfcore.results.profile_solution import ProfileSolution
from pfcore.results.solution import Solution
from pfcore.studies.meters import Measurements, meters_of
from pfcore.studies.what_ifs.matching import NO_STEP, matching_steps, stamps_notes
from pfcore.worst import worst_label

_POOR_CORRELATION = 0.3


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """How much of the measured VUF the model explains."""

    table: pd.DataFrame
    """A row for each bus and time that has a measurement: measured, predicted, and the first less the second."""
    buses: pd.DataFrame
    """For each bus, over the measurements that have a prediction: means, errors, and how well the model fits.

    Go by `explained_variation`, 1 - mean((measured - predicted)^2) / variance(measured). It is 1 only if they agree at
    every time, 0 if the model does no better than the meter's own mean, and negative if worse. `correlation` ignores a
    constant gap. `explained_share` is only the ratio of the means.
    """
    notes: tuple[str, ...]
    """How times were matched."""
    warnings: tuple[str, ...]
    """What deserves a look. Each was also issued as a `PfcoreWarning`."""

    def __repr__(self) -> str:
        rms = self.buses["unexplained_rms_pct"].dropna()
        worst = self.buses.loc[bus := worst_label(rms)]
        variation = worst["explained_variation"]
        fit = "" if np.isnan(variation) else f"explained variation {variation:.2f}, "
        return (
            f"<Comparison: {counted(len(self.table), 'measurement')} at {counted(len(self.buses), 'bus')}, "
            f"most unexplained at {bus!r}: {fit}{rms[bus]:.3f} % r.m.s., {worst['unexplained_pct']:+.3f} % on average>"
        )

    def _repr_html_(self) -> str:
        return notebook_html(
            self, self.buses[list(dict.fromkeys(["explained_variation", *self.buses]))], (*self.notes, *self.warnings)
        )


def compare_measurements(result: Solution | ProfileSolution, measurements: Measurements) -> Comparison:
    """Set measured VUF, in %, beside a result's. Each measurement is compared with the step in which it falls.

    `measurements` is a file or a DataFrame as `read_measurements` gives, or a Series by bus for one moment.

    `result` comes from `solve` or `solve_profile`. Returns a `Comparison`.

    Example: `pf.compare_measurements(pf.solve_profile(net), "meters.csv").buses`
    """
    if not isinstance(result, Solution | ProfileSolution):
        raise InputError(
            f"compare_measurements takes the result of solve or solve_profile, not {type(result).__name__}"
        )
    meters = meters_of(measurements, result.network)
    measured, buses = meters.vuf_pct, meters.vuf_pct.columns
    if isinstance(result, ProfileSolution) and len(absent := buses.difference(result.vuf_pct.columns)):
        raise InputError(f'the result does not keep the measured buses {listed(absent)}. Add them to "buses"')
    if isinstance(result, Solution):
        by_step, steps = result.buses["vuf_pct"][buses].to_numpy()[None], np.zeros(len(measured), np.int64)
        notes = ["All the measurements are compared with one solution."] if len(measured) > 1 else []
    else:
        by_step = result.vuf_pct[buses].to_numpy()
        steps, notes = matching_steps(measured.index, result.profile.index)
        notes += stamps_notes(meters.history.stamps_note, result.profile.stamps_note)
    predicted = np.where((steps == NO_STEP)[:, None], np.nan, by_step[steps])
    values = measured.to_numpy()
    compared = ~np.isnan(values - predicted)
    omissions = list(_omissions(measured, compared, steps == NO_STEP))
    if not compared.any():
        raise InputError(["nothing can be compared", *omissions])
    for omission in omissions:
        warn(omission)
    bus, time = np.nonzero(~np.isnan(values.T))
    table = pd.DataFrame(
        {
            "measured_pct": values[time, bus],
            "predicted_pct": predicted[time, bus],
            "unexplained_pct": (values - predicted)[time, bus],
        },
        pd.MultiIndex.from_arrays([buses[bus], measured.index[time]]),
    )
    summary = _by_bus(measured.where(compared), np.where(compared, predicted, np.nan))
    if len(contrary := summary.index[(summary["correlation"] < _POOR_CORRELATION) & (summary["measurements"] >= 8)]):
        notes.insert(
            0,
            f"At {listed(contrary)} the model does not follow the readings through time, whatever their means. "
            "Check the clocks, the profile, and which meter is at which bus.",
        )
    return Comparison(table, summary, tuple(notes), (*result.warnings, *omissions))


def _omissions(measured: pd.DataFrame, compared: np.ndarray, outside: np.ndarray) -> Iterator[str]:
    present = measured.notna().to_numpy()

    def of_all(count: int, singular: str, plural: str) -> str:
        return f"{count} of {counted(present.sum(), 'measurement')} {singular if count == 1 else plural}"

    if (late := present & outside[:, None]).any():
        first = measured.index[late.any(axis=1)][0]
        yield f"{of_all(late.sum(), 'falls', 'fall')} in no step of the profile, from {first}"
    if (idle := present & ~compared & ~late).any():
        yield (
            f"{of_all(idle.sum(), 'has', 'have')} no prediction, since the step has no solution or the "
            f"bus lacks three live phases: {listed(measured.columns[idle.any(axis=0)])}"
        )


def _by_bus(measured: pd.DataFrame, predicted_pct: FloatArray) -> pd.DataFrame:
    predicted = pd.DataFrame(predicted_pct, measured.index, measured.columns)
    unexplained = measured - predicted
    worst = {bus: worst_label(values.abs()) if values.count() else None for bus, values in unexplained.items()}
    mean, variance = measured.mean(), measured.var(ddof=0)
    # A constant's variance is only rounding.
    variance, of_model = (each.where(each > 1e-20) for each in (variance, predicted.var(ddof=0)))
    return pd.DataFrame(
        {
            "measurements": measured.count(),
            "measured_pct": mean,
            "predicted_pct": predicted.mean(),
            "unexplained_pct": unexplained.mean(),
            "unexplained_rms_pct": (unexplained**2).mean() ** 0.5,
            "worst_unexplained_pct": [np.nan if at is None else unexplained.loc[at, bus] for bus, at in worst.items()],
            "worst_time": pd.Series(worst, dtype=object),
            "explained_share": predicted.mean() / mean.where(mean > 0),
            "explained_variation": 1 - (unexplained**2).mean() / variance,
            "correlation": ((measured - mean) * (predicted - predicted.mean())).mean() / (variance * of_model) ** 0.5,
        },
        measured.columns,
    )
