"""Voltage and loss along a line that feeds fixed currents, from one end or both.

Between load points the current is a polynomial in distance, so every integral and every minimum here is exact.
"""

import cmath
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from scipy.interpolate import PPoly

from pfcore.arrays import FloatArray
from pfcore.errors import InputError, warn
from pfcore.lines.arguments import as_list, between, impedance, one_of, positive, raise_if_any, warn_of_kilovolts
from pfcore.lines.loadings import DistributedLoad, PointCapacitor, PointLoad
from pfcore.phasors import SQRT3

Loading = PointLoad | PointCapacitor | DistributedLoad

_TABLE_STEPS = 100
_MAX_TRUSTED_CHANGE = 0.2
# Sections' lengths, added up, may fall short of a load at the end by round-off.
_LENGTH_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class VoltageAlongLine:
    """The result of `voltage_along_line`. Voltages are on the basis of `supply_kv`; currents are those of one phase."""

    table: pd.DataFrame = field(repr=False)
    """By `distance_km`: `v_kv`, `angle_deg`, `linear_v_kv`, `drop_pct`, `current_a` and `loss_mw` up to that point."""
    supply_amps: complex
    """The current fed in at distance 0."""
    far_supply_amps: complex
    """The current fed in at the far end; 0 if that is open."""
    lowest_kv: float
    """The lowest magnitude of the voltage phasor."""
    lowest_at_km: float
    lowest_linear_kv: float
    """The lowest voltage by the hand formula, which counts only the drop in phase with the supply."""
    lowest_linear_at_km: float
    loss_mw: float
    """The loss of all phases."""


def voltage_along_line(
    z_ohm_per_km: complex,
    length_km: float,
    loads: Iterable[Loading],
    *,
    supply_kv: float,
    far_kv: float | None = None,
    far_angle_deg: float = 0.0,
    phases: Literal[1, 3] = 3,
) -> VoltageAlongLine:
    """The voltage, current and loss along a line without capacitance, of `z_ohm_per_km` and `length_km`.

    `loads` are `PointLoad`, `DistributedLoad` and `PointCapacitor` records. The start is at `supply_kv`. With `far_kv`
    the line is fed from both ends, and the far end leads by `far_angle_deg`. With three `phases`, which are balanced,
    the impedance is the positive-sequence one and voltages are line to line. With one, the impedance is that of the
    loop and voltages are across it. Returns a `VoltageAlongLine`.

    Example: `voltage_along_line(0.4 + 0.4j, 10, [PointLoad(at_km=6, s_mva=2)], supply_kv=11).lowest_kv`
    """
    loads = [loads] if isinstance(loads, Loading) else as_list("loads", loads)
    raise_if_any(
        impedance(z_ohm_per_km=z_ohm_per_km),
        positive(length_km=length_km, supply_kv=supply_kv, **({} if far_kv is None else {"far_kv": far_kv})),
        between(-360, 360, far_angle_deg=far_angle_deg),
        ['"far_angle_deg" needs "far_kv"'] if far_angle_deg and far_kv is None else [],
        one_of(Literal[1, 3], phases=phases),
    )
    raise_if_any(load_problems(loads, length_km))
    warn_of_kilovolts(supply_kv=supply_kv)
    kv_per_volt = (SQRT3 if phases == 3 else 1) / 1000
    kv_per_amp_km = complex(z_ohm_per_km) * kv_per_volt
    current, total_amps = _load_beyond(loads, length_km, 1e6 * kv_per_volt / (phases * supply_kv))
    far_amps = 0j
    if far_kv is not None:
        across_kv = supply_kv - cmath.rect(far_kv, math.radians(far_angle_deg))
        far_amps = complex(current.integrate(0, length_km) - across_kv / kv_per_amp_km) / length_km
        current.c[-1] -= far_amps
    voltage = PPoly(-kv_per_amp_km * current.antiderivative().c, current.x)
    voltage.c[-1] += supply_kv
    linear = PPoly(voltage.c.real, voltage.x)
    loss_mw = PPoly(phases * z_ohm_per_km.real / 1e6 * _squared(current).c, current.x).antiderivative()

    lowest_at_km, lowest_linear_at_km = _where_lowest(_squared(voltage)), _where_lowest(linear)
    km = _table_distances(np.append(current.x, lowest_at_km), length_km)
    changes_kv = np.abs(voltage(km) - supply_kv)
    # The drop in phase with the supply first. At a leading power factor there may be none, however large the load.
    for at_km, drop_kv in (
        (lowest_linear_at_km, supply_kv - linear(lowest_linear_at_km)),
        (km[changes_kv.argmax()], changes_kv.max()),
    ):
        if drop_kv >= supply_kv:
            raise InputError(
                f"the line cannot carry this load: the drop at {at_km:.4g} km would be "
                f"{drop_kv:.4g} kV, of a supply of {supply_kv:.4g} kV. Check the units"
            )
    if (change := changes_kv.max() / supply_kv) > _MAX_TRUSTED_CHANGE:
        warn(f"the voltage moves by {100 * change:.0f} % of the supply's: too far for loads to act as fixed currents")
    columns = {
        "v_kv": np.abs(voltage(km)),
        "angle_deg": np.angle(voltage(km), deg=True),
        "linear_v_kv": linear(km),
        "drop_pct": 100 * (1 - np.abs(voltage(km)) / supply_kv),
        "current_a": np.abs(current(km)),
        "loss_mw": loss_mw(km),
    }
    return VoltageAlongLine(
        table=pd.DataFrame(columns, index=pd.Index(km, name="distance_km")),
        supply_amps=total_amps - far_amps,
        far_supply_amps=far_amps,
        lowest_kv=float(abs(voltage(lowest_at_km))),
        lowest_at_km=lowest_at_km,
        lowest_linear_kv=float(linear(lowest_linear_at_km)),
        lowest_linear_at_km=lowest_linear_at_km,
        loss_mw=float(loss_mw(length_km)),
    )


def load_problems(loads: Sequence[Loading], length_km: float) -> Iterator[str]:
    """Which loads are not on the line."""
    for number, load in enumerate(loads, 1):
        if not isinstance(load, Loading):
            yield f"load {number} must be a PointLoad, a PointCapacitor or a DistributedLoad (it is {load!r:.60})"
            continue
        start, end = load._span_km(length_km) if isinstance(load, DistributedLoad) else (0.0, load.at_km)
        if start >= length_km or end > length_km * (1 + _LENGTH_ROUNDING):
            yield f"the {load.kind} at {max(start, end):g} km is beyond the line's end at {length_km:g} km"


def _load_beyond(loads: Sequence[Loading], length_km: float, amps_per_mva: float) -> tuple[PPoly, complex]:
    """The load beyond each distance, and the whole load."""
    points = [(load.at_km, load._amps(amps_per_mva)) for load in loads if not isinstance(load, DistributedLoad)]
    spreads = [load._density(length_km, amps_per_mva) for load in loads if isinstance(load, DistributedLoad)]
    marks = np.concatenate([[0, length_km], [km for km, _ in points], *(km for km, _ in spreads)])
    edges = np.unique(np.minimum(marks, length_km))
    starts = edges[:-1]
    density = np.zeros((2, len(starts)), complex)
    for km, a_per_km in spreads:
        covered = (km[0] <= starts) & (starts < km[-1])
        before = np.searchsorted(km, starts[covered], side="right") - 1
        slope = np.diff(a_per_km)[before] / np.diff(km)[before]
        density[:, covered] += [slope, a_per_km[before] + slope * (starts[covered] - km[before])]
    passed = PPoly(density, edges).antiderivative()
    total_amps = complex(passed(length_km)) + sum(amps for _, amps in points)
    for at_km, amps in points:
        passed.c[-1, starts >= at_km] += amps
    passed.c[-1] -= total_amps
    return PPoly(-passed.c, edges), total_amps


def _squared(phasor: PPoly) -> PPoly:
    """The square of its magnitude."""
    terms = len(phasor.c)
    product = np.zeros((2 * terms - 1, phasor.c.shape[1]))
    for k, row in enumerate(phasor.c):
        product[k : k + terms] += (row.conj() * phasor.c).real
    return PPoly(product, phasor.x)


def _where_lowest(curve: PPoly) -> float:
    turning_km = curve.derivative().roots(discontinuity=False, extrapolate=False)
    km = np.union1d(curve.x, turning_km[np.isfinite(turning_km)])
    values = curve(km)
    # Where the curve is flat beyond the last load, round-off must not choose the place.
    return float(km[np.argmax(values <= values.min() + 1e-14 * np.abs(values).max())])


def _table_distances(wanted_km: FloatArray, length_km: float) -> FloatArray:
    """The places wanted, and those of the even steps that are not the same but for round-off."""
    steps_km = np.arange(_TABLE_STEPS + 1) * length_km / _TABLE_STEPS
    is_new = np.abs(steps_km[:, None] - wanted_km).min(axis=1) > _LENGTH_ROUNDING * length_km
    return np.union1d(wanted_km, steps_km[is_new])
