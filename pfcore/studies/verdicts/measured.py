"""Judging meters' readings against the limits."""

from dataclasses import replace

import numpy as np

from pfcore.arrays import FloatArray
from pfcore.compile.network import compile_network
from pfcore.errors import InputError, counted, listed
from pfcore.limits import Limit
from pfcore.network import Network
from pfcore.studies.meters import Measurements, Meters, meters_of
from pfcore.studies.verdicts.assessment import Verdict, verdict_of
from pfcore.studies.verdicts.named_limits import LimitChoice, chosen_limits, limits_asked, limits_in
from pfcore.studies.verdicts.places import Bands
from pfcore.studies.verdicts.readings import Readings
from pfcore.studies.verdicts.windows import Clock
from pfcore.tables.bad_data import with_missing_steps

# Line voltages are taken to be in the one of these units that brings them near the nominal voltage.
_NEAR_NOMINAL = (0.7, 1.3)


def assess_meters(measurements: Measurements, limits: LimitChoice | None, net: Network | None) -> Verdict:
    """A missing reading, or a missing row, is unknown: it can leave a fail standing, but never allows a pass."""
    meters = meters_of(measurements, net)
    chosen = limits_in(_limits(limits, net), outage=False)
    buses = meters.vuf_pct.columns
    if not len(buses):
        raise InputError("there is no VUF and no line voltage to judge", "measurements")
    index = meters.vuf_pct.index
    frame = meters.vuf_pct if index.name == "case" else with_missing_steps(meters.vuf_pct.sort_index())
    rows, kv = frame.index.get_indexer(index), np.full(len(buses), np.nan)
    if net is not None:
        model = compile_network(net)
        kv = model.bus_kv[[model.bus_names.index(bus) for bus in buses]]

    def column(name: str) -> FloatArray:
        if name == "vuf_pct":
            return frame.to_numpy()
        values = np.full(frame.shape, np.nan)
        for at, bus in enumerate(buses):
            if bus in meters.line_voltages:
                values[rows, at] = _from_line_voltages(name, meters, bus, kv[at])
        return values

    history = meters.history
    readings = Readings(
        Bands(buses, kv),
        Clock(frame.index if len(frame) > 1 else None),
        column,
        skipped=(*history.skipped.difference(frame.index),),
        filled=(*history.filled,),
        stamps_note=history.stamps_note,
    )
    verdict = verdict_of(readings, chosen)
    # The judge's own words are for a power flow, in which a value is missing because a bus is dead or unsolved.
    unknown = verdict.table.loc[verdict.table["steps_unknown"] > 0, "steps_unknown"]
    gaps = tuple(
        f'Against "{limit}", {_lacking(counts.max(), len(frame))} at {listed(counts.index.unique("bus"))}, '
        "so there can be no pass there."
        for limit, counts in unknown.groupby(level="limit", sort=False)
    )
    others = f" Only the {counted(len(buses), 'metered bus')} of {len(net.bus_names):,} are judged." if net else ""
    caveats = (*verdict.caveats, f"Readings are taken as they are, with the meters' own errors.{others}")
    notes = [note for note in verdict.notes if note not in (*verdict.gaps, *verdict.caveats)]
    return replace(verdict, notes=(*notes, *gaps, *caveats), gaps=gaps, caveats=caveats)


def _lacking(count: int, steps: int) -> str:
    if count >= steps:
        return "the meters do not give what it limits"
    return f"up to {count:,} of {counted(steps, 'reading')} are missing"


def _limits(limits: LimitChoice | None, net: Network | None) -> tuple[Limit, ...]:
    if net is not None:
        return limits_asked(net, None, limits)
    if limits is None or not (chosen := chosen_limits(limits)):
        raise InputError("give a limit, or the network whose own limits apply")
    if len({(limit.above_kv, limit.up_to_kv) for limit in chosen}) > 1:
        raise InputError("these limits depend on each bus's nominal voltage, so the network must be given too")
    return chosen


def _from_line_voltages(name: str, meters: Meters, bus: str, kv: float) -> FloatArray:
    """NaN for what they cannot show, such as the zero sequence."""
    voltages = meters.line_voltages[bus]
    mean = np.where((voltages > 0).any(axis=1), voltages.mean(axis=1), np.nan)
    if name == "lvur_pct":
        return 100 * abs(voltages - mean[:, None]).max(axis=1) / mean
    if name == "v2_pu" and not np.isnan(mean).all():
        ratio = abs(meters.phasor_pct(bus)) / 100
        # The mean square of the line voltages is V1^2 + V2^2.
        v2 = ratio * np.sqrt((voltages**2).mean(axis=1) / (1 + ratio**2))
        for nominal in (kv, 1000 * kv, 1.0):
            if _NEAR_NOMINAL[0] < np.nanmedian(mean) / nominal < _NEAR_NOMINAL[1]:
                return v2 / nominal
    return np.full(len(voltages), np.nan)
