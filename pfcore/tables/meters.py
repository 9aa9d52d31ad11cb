"""What a meter's columns mean, and the unbalance that three line voltages show."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pfcore.errors import InputError, listed, warn

LINE_VOLTAGES = ("vab", "vbc", "vca")
PHASE_POWERS = ("pa", "pb", "pc", "qa", "qb", "qc")

_A = np.exp(2j * np.pi / 3)
_QUANTITY = (
    r"(?:[vu]_?(?P<pair>ab|bc|ca|12|23|31)|(?P<power>[pq])_?(?P<phase>[abc]))"
    r"(?:[ _][(\[]?(?:k?v|pu|[km]?w|[km]?var)[)\]]?)?"
)
_ALONE = re.compile(_QUANTITY, re.IGNORECASE)
_AFTER_A_PLACE = re.compile(rf"(?P<place>.*\S)[. _]{_QUANTITY}", re.IGNORECASE)
_PAIRS = {"12": "ab", "23": "bc", "31": "ca"}


class MeterColumn(NamedTuple):
    place: str
    """A bus or, for powers, a load."""
    quantity: str
    """One of `LINE_VOLTAGES` or `PHASE_POWERS`; empty for VUF."""


def meter_column(name: object) -> MeterColumn:
    """ "H.vab" and "H Vab (kV)" are line voltages of H. A power needs the point: "Mount Pa" is a bus."""
    match = _AFTER_A_PLACE.fullmatch(text := str(name)[:1000])
    if not match or (text[match.end("place")] != "." and (match["power"] or match["pair"].isdigit())):
        return MeterColumn(text, "")
    return MeterColumn(match["place"], _quantity(match))


def quantity_in(header: str) -> str | None:
    """For a header such as "Vab (kV)", beside a column of buses."""
    match = _ALONE.fullmatch(header[:100])
    return _quantity(match) if match else None


def _quantity(match: re.Match[str]) -> str:
    pair = match["pair"]
    return (f"v{_PAIRS.get(pair, pair)}" if pair else match["power"] + match["phase"]).casefold()


def meters_with(quantities: tuple[str, ...], names: Iterable[object]) -> dict[str, list[object]]:
    """For each place that has any of these quantities, its columns in their order, with None for one that it lacks."""
    found: dict[str, dict[str, object]] = defaultdict(dict)
    spellings: dict[str, str] = {}
    for name in names:
        place, quantity = meter_column(name)
        if quantity in quantities:
            found[spellings.setdefault(place.casefold(), place)][quantity] = name
    return {place: list(map(columns.get, quantities)) for place, columns in found.items()}


def check_meters(names: Iterable[object], origin: str) -> None:
    problems = [
        f'"{place}" also needs {listed(f"{place}.{q}" for q, name in zip(group, columns, strict=True) if name is None)}'
        for group in (LINE_VOLTAGES, PHASE_POWERS)
        for place, columns in meters_with(group, names).items()
        if None in columns
    ]
    if problems:
        raise InputError(problems, origin)


def unbalance_phasor_pct(line_voltages: NDArray[np.float64]) -> NDArray[np.complex128]:
    """u = 100 V2 / V1, from rows of the magnitudes Vab, Vbc and Vca. Exact, for the phase rotation abc.

        w = -(a^2 Vab^2 + Vbc^2 + a Vca^2) / (Vab^2 + Vbc^2 + Vca^2)        u = 200 w / (1 + sqrt(1 - 4 |w|^2))

    NaN where the three cannot close a triangle, or are all zero.
    """
    with np.errstate(all="ignore"):
        squares = (line_voltages / line_voltages.max(axis=-1, keepdims=True)) ** 2
        w = -(squares @ np.array([_A**2, 1, _A])) / squares.sum(axis=-1)
        return np.where((line_voltages >= 0).all(axis=-1), 200 * w / (1 + np.sqrt(1 - 4 * abs(w) ** 2)), np.nan)


def with_vuf(frame: pd.DataFrame, origin: str) -> pd.DataFrame:
    """With the VUF of each bus that has line voltages, wherever the meter's own figure is missing."""
    own = {str(name).casefold(): name for name in frame.columns}
    for bus, columns in meters_with(LINE_VOLTAGES, frame.columns).items():
        voltages = frame[columns].to_numpy(float)
        vuf_pct = pd.Series(abs(unbalance_phasor_pct(voltages)), frame.index)
        if count := int((vuf_pct.isna() & ~np.isnan(voltages).any(axis=1)).sum()):
            warn(f'{origin}: at {count:,} of the times, the line voltages of "{bus}" are zero or fit no triangle')
        name = own.get(bus.casefold(), bus)
        frame = frame.copy(deep=False)
        frame[name] = frame[name].fillna(vuf_pct) if name in frame else vuf_pct
    return frame
