"""The power that a line can carry, against its length."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.errors import InputError, warn
from pfcore.lines.arguments import (
    between,
    finite_array,
    not_negative,
    one_of,
    positive,
    raise_if_any,
    unit_current,
    warn_of_kilovolts,
)
from pfcore.lines.constants import LineConstants
from pfcore.lines.two_ports import TwoPortModel
from pfcore.phasors import POSITIVE, SQRT3

_MAX_UNREMARKED_OVERLOAD = 1.02
_MIN_USUAL_DROP_PCT = 0.2


def transfer_capacity(
    line: LineConstants,
    lengths_km: ArrayLike,
    *,
    rated_kv: float,
    drop_pct: float,
    power_factor: float,
    supply_kv: float | None = None,
    rating_a: float | None = None,
    model: TwoPortModel = "exact",
) -> pd.DataFrame:
    """The most power that may enter a three-phase line at each length, with balanced voltage and current at the supply.

    `line` comes from `line_constants`, and `lengths_km` are the lengths to try. The far end may be `drop_pct` of
    `rated_kv` below `supply_kv`, which defaults to `rated_kv`. `power_factor` is that at the supply, negative if
    leading. `rating_a` defaults to that of the weakest conductor. `model` is as for `two_port`.

    Returns a table by `length_km`: `thermal_mva`; the drop limit as `linear_mva` (the hand formula), `transposed_mva`
    and `worst_phase_mva`; `worst_phase`; the smaller limit as `transposed_capacity_mva` and, for the line as built,
    `capacity_mva`; and `limited_by`, "thermal" or "drop".

    Example: `transfer_capacity(line, range(1, 51), rated_kv=35, drop_pct=8, power_factor=0.95)`
    """
    lengths = finite_array("lengths_km", lengths_km, float).ravel()
    given = {name: value for name, value in (("supply_kv", supply_kv), ("rating_a", rating_a)) if value is not None}
    raise_if_any(
        _line_problems(line),
        positive(rated_kv=rated_kv, drop_pct=drop_pct, **given),
        not_negative(lengths_km=float(lengths.min())),
        between(-1, 1, power_factor=power_factor),
        one_of(TwoPortModel, model=model),
    )
    warn_of_kilovolts(rated_kv=rated_kv, supply_kv=supply_kv)
    if drop_pct < _MIN_USUAL_DROP_PCT:
        warn(f'"drop_pct" is only {drop_pct:g} %. Is it a ratio? 5 % is written 5')
    supply_kv, rating_a = supply_kv or rated_kv, rating_a or float(np.fmin.reduce(line.rating_a))
    drop_kv = drop_pct / 100 * rated_kv
    if drop_kv >= supply_kv:
        raise InputError(f"a drop of {drop_pct:g} % of {rated_kv:g} kV leaves nothing of the supply's {supply_kv:g} kV")

    volts = 1000 * supply_kv / SQRT3 * POSITIVE
    amps_per_mva = 1000 / (SQRT3 * supply_kv) * unit_current(power_factor) * POSITIVE
    lowest_volts = 1000 * (supply_kv - drop_kv) / SQRT3
    far_volts, far_amps = _far_end(line, lengths, model, volts, amps_per_mva)
    by_phase_mva = _mva_at(lowest_volts, far_volts)
    transposed_mva = _mva_at(lowest_volts, _far_end(line.transposed(), lengths, model, volts, amps_per_mva)[0])[:, 0]
    worst_mva, thermal_mva = by_phase_mva.min(axis=1), SQRT3 * supply_kv * rating_a / 1000
    drop_ohm = lengths * (line.z012_ohm_per_km[1, 1] * unit_current(power_factor)).real
    capacity_mva, transposed_capacity_mva = (
        np.fmin(np.where(np.isinf(mva), np.nan, mva), thermal_mva) for mva in (worst_mva, transposed_mva)
    )
    # Rounded, so that phases that are equal but for round-off give the first of them.
    worst = np.array(["a", "b", "c"])[by_phase_mva.astype(np.float32).argmin(axis=1)]
    table = pd.DataFrame(
        {
            "thermal_mva": thermal_mva,
            "linear_mva": np.divide(
                drop_kv * supply_kv, drop_ohm, out=np.full(len(lengths), np.inf), where=drop_ohm > 0
            ),
            "transposed_mva": transposed_mva,
            "worst_phase_mva": worst_mva,
            "worst_phase": np.where(np.isinf(worst_mva), "", worst),
            "transposed_capacity_mva": transposed_capacity_mva,
            "capacity_mva": capacity_mva,
            "limited_by": np.select([thermal_mva < worst_mva, np.isfinite(worst_mva)], ["thermal", "drop"], ""),
        },
        index=pd.Index(lengths, name="length_km"),
    )
    far_a = np.abs(far_amps[:, 0] + capacity_mva[:, None] * far_amps[:, 1]).max(axis=1)
    _warn_of_blind_spots(lengths, np.isinf(worst_mva) & (lengths > 0), far_a > _MAX_UNREMARKED_OVERLOAD * rating_a)
    return table


def _line_problems(line: LineConstants) -> list[str]:
    if not isinstance(line, LineConstants):
        return [f'"line" must be LineConstants, from line_constants or LineType.constants (it is {line!r:.60})']
    if len(line.rating_a) != 3:
        return [f"transfer capacity needs three conductors, not {len(line.rating_a)}. Pick them with reordered()"]
    return []


def _far_end(
    line: LineConstants, lengths_km: FloatArray, model: TwoPortModel, volts: ComplexArray, amps_per_mva: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """Voltages and currents by length; then at no load and for each further MVA; then by phase."""
    none = np.zeros(3)
    ends = [
        line.two_port(km, model=model).ends(sending_volts=[volts, none], sending_amps=[none, amps_per_mva]).receiving
        for km in lengths_km
    ]
    return np.array([end.volts for end in ends]), np.array([end.amps for end in ends])


def _mva_at(lowest_volts: float, far_volts: ComplexArray) -> FloatArray:
    """The least S >= 0 at which |v + S w| is down to `lowest_volts`: a root of a quadratic, or infinity."""
    v, w = far_volts[:, 0], far_volts[:, 1]
    margin, fall = np.abs(v) ** 2 - lowest_volts**2, -(v * w.conj()).real
    discriminant = fall**2 - np.abs(w) ** 2 * margin
    reached = (fall > 0) & (discriminant >= 0)
    mva = np.divide(margin, fall + np.sqrt(np.abs(discriminant)), out=np.full(v.shape, np.inf), where=reached)
    return np.where(margin > 0, mva, 0.0)


def _warn_of_blind_spots(lengths_km: FloatArray, never_low: ArrayLike, overloaded: ArrayLike) -> None:
    if np.any(never_low):
        warn(
            "at this power factor, held at the supply end, no load brings the far end down to the drop limit. "
            "Voltage rise and stability, which this method does not check, may limit the line first"
        )
    if np.any(overloaded):
        warn(
            f"at a length of {lengths_km[np.asarray(overloaded)].min():.4g} km the charging current takes the far end "
            "over its rating at the capacity given: the thermal limit is that of the supply end"
        )
