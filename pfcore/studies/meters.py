"""Meters' readings as studies use them: by bus or load, from a file or a table."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.errors import InputError, listed
from pfcore.network import Network
from pfcore.powerflow import bus_numbers
from pfcore.tables import duplicate_steps, plain_steps, read_measurements
from pfcore.tables.history import History, history_of
from pfcore.tables.meters import (
    LINE_VOLTAGES,
    PHASE_POWERS,
    check_meters,
    meter_column,
    meters_with,
    unbalance_phasor_pct,
    with_vuf,
)
from pfcore.tables.words import HOURS_IN, time_word

Measurements: TypeAlias = pd.DataFrame | pd.Series | str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

_ORIGIN = "measurements"


@dataclass(frozen=True, eq=False)
class Meters:
    vuf_pct: pd.DataFrame
    """Time by bus, as read or as the line voltages give it. NaN where there is no reading."""
    line_voltages: dict[str, FloatArray]
    """By bus: time by Vab, Vbc and Vca."""
    phase_powers: dict[str, ComplexArray]
    """By the name in the table: time by P + jQ of phases a, b and c."""
    history: History

    def phasor_pct(self, bus: str) -> ComplexArray:
        return unbalance_phasor_pct(self.line_voltages[bus])


def meters_of(measurements: Any, net: Network | None) -> Meters:
    """With a network, buses are checked and spelled as it spells them."""
    frame = _as_frame(measurements)
    typed = [name for name in frame.columns if not meter_column(name).quantity]
    buses = _bus_names(net, typed)
    spelled = {str(name).casefold(): bus for name, bus in zip(typed, buses, strict=True)}
    powers = {name: frame[columns].to_numpy() for name, columns in meters_with(PHASE_POWERS, frame.columns).items()}
    return Meters(
        frame[typed].set_axis(buses, axis=1),
        {
            spelled[bus.casefold()]: frame[each].to_numpy()
            for bus, each in meters_with(LINE_VOLTAGES, frame.columns).items()
        },
        {name: values[:, :3] + 1j * values[:, 3:] for name, values in powers.items()},
        history_of(frame),
    )


def has_times(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex) or (time_word(index.name) in HOURS_IN and index.dtype.kind in "iuf")


def _as_frame(measurements: Any) -> pd.DataFrame:
    if isinstance(measurements, str | os.PathLike | list | tuple):
        return read_measurements(measurements)
    if isinstance(measurements, pd.Series):
        is_by_time = has_times(measurements.index)
        measurements = measurements.to_frame() if is_by_time else measurements.to_frame().T.reset_index(drop=True)
    if not isinstance(measurements, pd.DataFrame):
        raise InputError(f"measurements must be a file, a DataFrame or a Series, not {type(measurements).__name__}")
    if not measurements.size:
        raise InputError("the table is empty", _ORIGIN)
    index = plain_steps(measurements.index)
    problems, values = duplicate_steps(index), np.full(measurements.shape, np.nan)
    if index.hasnans:
        problems.append(f"row {index.isna().argmax() + 1} has no time or label")
    for k, (name, cells) in enumerate(measurements.items()):
        numbers = pd.to_numeric(cells.astype(str) if cells.dtype.kind in "bcmM" else cells, errors="coerce")
        values[:, k] = column = numbers.to_numpy(float, na_value=np.nan)
        quantity = meter_column(name).quantity
        sound, what = np.isfinite(column), "a power"
        if quantity in LINE_VOLTAGES:
            sound, what = sound & (column >= 0), "the magnitude of a voltage"
        elif not quantity:
            sound, what = (column >= 0) & (column <= 100), "a VUF from 0 to 100 %"
        if (wrong := cells.notna().to_numpy() & ~sound).any():
            row = int(wrong.argmax())
            problems.append(f'column "{name}", row {row + 1}: {str(cells.iloc[row])!r:.40} is not {what}')
    keys = pd.Index([".".join(meter_column(name)).casefold() for name in measurements.columns])
    if keys.has_duplicates:
        problems.append(f"there is more than one column for {listed(measurements.columns[keys.duplicated()])}")
    if problems:
        raise InputError(problems, _ORIGIN)
    check_meters(measurements.columns, _ORIGIN)
    frame = with_vuf(pd.DataFrame(values, index, measurements.columns), _ORIGIN)
    frame.attrs = measurements.attrs
    return frame


def _bus_names(net: Network | None, typed: list[Any]) -> pd.Index:
    if net is None:
        return pd.Index(list(map(str, typed)), name="bus")
    try:
        numbers, names = bus_numbers(net, typed), net.bus_names
    except InputError as error:
        raise InputError(error.problems, _ORIGIN) from None
    if len(numbers) < len(typed):
        raise InputError("a bus has one column under its name and another under its label", _ORIGIN)
    return pd.Index([names[number] for number in numbers], name="bus")
