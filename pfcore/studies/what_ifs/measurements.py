"""Predicted against measured voltage unbalance."""

import dataclasses
import os
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pfcore.arrays import FloatArray
from pfcore.display import notebook_html
from pfcore.errors import InputError, counted, listed, warn
from pfcore.powerflow import bus_numbers
from pfcore.results.profile_solution import ProfileSolution
from pfcore.results.solution import Solution
from pfcore.studies.what_ifs.matching import NO_STEP, has_times, matching_steps
from pfcore.tables import duplicate_steps, plain_steps, read_measurements
from pfcore.worst import worst_label


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """How much of the measured VUF the model explains."""

    table: pd.DataFrame
    """A row for each bus and time that has a measurement: measured, predicted, and the first less the second."""
    buses: pd.DataFrame
    """For each bus, over the measurements that have a prediction: means, errors, and the share that is explained."""
    notes: tuple[str, ...]
    """How times were matched."""
    warnings: tuple[str, ...]
    """What deserves a look. Each was also issued as a `PfcoreWarning`."""

    def __repr__(self) -> str:
        unexplained = self.buses["unexplained_pct"].dropna()
        bus = worst_label(unexplained.abs())
        return (
            f"<Comparison: {counted(len(self.table), 'measurement')} at {counted(len(self.buses), 'bus')}, "
            f"most unexplained at {bus!r}: {unexplained[bus]:+.3f} % on average>"
        )

    def _repr_html_(self) -> str:
        return notebook_html(self, self.buses, (*self.notes, *self.warnings))


def compare_measurements(
    result: Solution | ProfileSolution, measurements: "pd.DataFrame | pd.Series | str | os.PathLike[str]"
) -> Comparison:
    """Set measured VUF, in %, beside a result's. Each measurement is compared with the step in which it falls.

    `measurements` is a CSV or .xlsx file, a DataFrame of time by bus, or a Series by bus for one moment.
    """
    if not isinstance(result, Solution | ProfileSolution):
        raise InputError(
            f"compare_measurements takes the result of solve or solve_profile, not {type(result).__name__}"
        )
    measured = _as_frame(measurements)
    measured.columns = buses = _bus_names(result, measured.columns)
    if isinstance(result, Solution):
        by_step, steps = result.buses["vuf_pct"][buses].to_numpy()[None], np.zeros(len(measured), np.int64)
        notes = ["All the measurements are compared with one solution."] * (len(measured) > 1)
    else:
        by_step = result.vuf_pct[buses].to_numpy()
        steps, notes = matching_steps(measured.index, result.profile.index)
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
    return Comparison(table, summary, tuple(notes), (*result.warnings, *omissions))


def _as_frame(measurements: object) -> pd.DataFrame:
    if isinstance(measurements, str | os.PathLike):
        return read_measurements(measurements)
    if isinstance(measurements, pd.Series):
        if has_times(measurements.index):
            measurements = measurements.to_frame()
        else:
            measurements = measurements.to_frame().T.reset_index(drop=True)
    if not isinstance(measurements, pd.DataFrame):
        raise InputError(f"measurements must be a file, a DataFrame or a Series, not {type(measurements).__name__}")
    index = plain_steps(measurements.index)
    problems, values = duplicate_steps(index), np.full(measurements.shape, np.nan)
    for k, (bus, cells) in enumerate(measurements.items()):
        numbers = pd.to_numeric(cells.astype(str) if cells.dtype.kind in "bcmM" else cells, errors="coerce")
        values[:, k] = numbers.to_numpy(float, na_value=np.nan)
        wrong = cells.notna().to_numpy() & ~((values[:, k] >= 0) & (values[:, k] <= 100))
        if wrong.any():
            row = int(wrong.argmax())
            problems.append(f'column "{bus}", row {row + 1}: {str(cells.iloc[row])!r:.40} is not a VUF from 0 to 100 %')
    if problems:
        raise InputError(problems, "measurements")
    return pd.DataFrame(values, index, measurements.columns)


def _bus_names(result: Solution | ProfileSolution, typed: pd.Index) -> pd.Index:
    """As the network spells them."""
    try:
        numbers, names = bus_numbers(result.network, typed), result.network.bus_names
    except InputError as error:
        raise InputError(error.problems, "measurements") from None
    if len(numbers) < len(typed):
        folded = pd.Index([str(name).casefold() for name in typed])
        raise InputError(f"there is more than one column for {listed(typed[folded.duplicated()])}", "measurements")
    buses = pd.Index([names[number] for number in numbers], name="bus")
    if isinstance(result, ProfileSolution) and len(absent := buses.difference(result.vuf_pct.columns)):
        raise InputError(f'the result does not keep the measured buses {listed(absent)}. Add them to "buses"')
    return buses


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
    mean = measured.mean()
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
        },
        measured.columns,
    )
