"""`diagnose`: from readings and a profile to the explanations, the estimates and calibrated networks."""

import itertools
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import chdtri

from pfcore.arrays import BoolArray, FloatArray
from pfcore.compile.network import require_network
from pfcore.errors import InputError, counted, listed, warn
from pfcore.network import Network
from pfcore.powerflow import Method, ProfileSource, Progress, as_profile
from pfcore.problems import topic_of
from pfcore.profile import Profile
from pfcore.studies.case import Case, unbalance_phasors_pct
from pfcore.studies.diagnosis import causes
from pfcore.studies.diagnosis.clocks import clock_shifts
from pfcore.studies.diagnosis.effects import Effects
from pfcore.studies.diagnosis.estimates import Estimates
from pfcore.studies.diagnosis.fit import Evidence
from pfcore.studies.diagnosis.observations import Meter, Timeline
from pfcore.studies.diagnosis.phase_powers import kappa_rows
from pfcore.studies.diagnosis.result import SET_PROBABILITY, Diagnosis
from pfcore.studies.diagnosis.unknowns import Unknowns
from pfcore.studies.diagnosis.weighing import Draw, Fit, draws, probabilities, weighed
from pfcore.studies.meters import Measurements, Meters, meters_of
from pfcore.studies.verdicts.windows import duration
from pfcore.studies.what_ifs.matching import stamps_notes
from pfcore.tables import step_hours

_DRAWS = 100
_STAGES = 4
_MOST_REFITS, _SLIGHT_REMAINDER_PCT = 2, 0.05
_MAX_BUSES_WATCHED = 60
_MAX_SOLVED_CHANGES, _LARGE_CHANGE_PCT = 6, 0.1
_LARGEST_VT_CLASS = 6.0
# A fit is refused if the errors that it needs are this unlikely, or it leaves more than this plus a share of the level.
_IMPLAUSIBLE, _LEFT_OVER_PCT, _LEFT_OVER_SHARE = 1e-5, 0.12, 0.12


def diagnose(
    net: Network,
    measurements: Measurements,
    *,
    profile: ProfileSource | None = None,
    vt_class: float = 0.5,
    hold_out: float = 0.25,
    seed: int = 0,
    progress: Progress | None = None,
    tolerance_pu: float = 1e-8,
    controls: bool = True,
    method: Method = "auto",
) -> Diagnosis:
    """Weigh the explanations of why the meters read otherwise than the model, and calibrate the network to them.

    `measurements` is a file or a DataFrame by time, as `read_measurements` gives: VUF, line voltages, and P and Q for
    each phase, in any mixture and with gaps. A Series by bus is one moment, at the network's base values. `profile` is
    the load while the meters ran; by default the network's own. `vt_class` is the accuracy class of the voltage
    transformers, such as 0.2 or 0.5. The last `hold_out` of the days is kept from the fit, to test it. `seed` fixes the
    draws.

    Returns a `Diagnosis` of the network `net`. `tolerance_pu`, `controls` and `method` are as for `solve`, and
    `progress` as for `solve_profile`.

    Example: `pf.diagnose(net, "meters.csv", profile=year).summary`
    """
    require_network(net)
    _check_arguments(vt_class, hold_out, seed)
    table = meters_of(measurements, net)
    steps = _profile_for(net, profile, table.vuf_pct.index)
    case = Case.of(net, steps, tolerance_pu=tolerance_pu, controls=controls, method=method)
    result = case.solve(warnings=True)
    done = itertools.count(1)

    def stage_done() -> None:
        if progress:
            progress(min(next(done), _STAGES - 1), _STAGES)

    timeline = Timeline(table.vuf_pct.index, None if steps is None else steps.index, hold_out)
    matching, is_known = timeline.matching(), ~np.isnan(unbalance_phasors_pct(result))
    as_read = [_meter(table, bus, case.bus(bus), matching) for bus in table.vuf_pct.columns]
    meters, omissions = _usable(as_read, is_known, has_powers=bool(table.phase_powers))
    has_reading = ~np.isnan([meter.vuf_pct for meter in meters]).all(axis=0) if meters else matching.sum(axis=1) > 0
    held_out = timeline.held_out(np.asarray(has_reading))
    if any(np.isnan(meter.vuf_pct[~held_out]).all() for meter in meters) or not meters:
        held_out[:] = False
    fitted = has_reading & ~held_out
    if not fitted.any():
        raise InputError("none of the readings falls in a step of the profile", "measurements")
    metered_steps = np.unique(matching[np.flatnonzero(fitted)].indices)
    effects = Effects(case, result, metered_steps)
    stage_done()

    watched = _watched_buses(effects, meters)
    reach_pct = abs(effects.at_buses(watched)).max(axis=(0, 1))
    singles, left_out = causes.single_causes(effects.unknowns, reach_pct)
    kappas = kappa_rows(effects, table.phase_powers, ~held_out)
    if not meters and not kappas.references:
        raise InputError("there is no reading that can be used", "measurements")
    offset_sd_pct = causes.vt_offset_pct(vt_class)
    evidence = Evidence(
        effects, timeline.blocks(fitted), kappas, offset_sd_pct, _solved_changes(effects, singles, reach_pct)
    )
    others = [bus for bus in watched if bus not in {meter.bus for meter in meters}]

    def inferred(evidence: Evidence, meters: Sequence[Meter]) -> _Inference:
        fits = weighed(evidence, meters, singles, others, stage_done)
        best = next(fit for fit in fits if causes.OTHER not in fit.hypothesis).best()
        return _Inference(fits, best, Estimates(evidence, best, draws(fits, _DRAWS, seed), meters))

    found = inferred(evidence, meters)
    shifts = clock_shifts(timeline, found.fits[0].fitter.meters, [effects.recorded, found.estimates.mean_phasor_pct])
    if shifts.any():
        moved = (replace(meter, matching=timeline.matching(shift)) for meter, shift in zip(meters, shifts, strict=True))
        meters = [meter.only_where(is_known[:, meter.bus]) for meter in moved]
        found = inferred(evidence, meters)
    # The sensitivities hold the taps still, but regulators of single phases answer an unbalance.
    for _ in range(_MOST_REFITS if controls and (net.tap_regulators or net.capacitor_controls) else 0):
        remainder_pct = np.nan_to_num(found.estimates.remainder_pct)
        unseen_pct = (remainder_pct - evidence.remainder_pct)[
            np.ix_(metered_steps, np.array([meter.bus for meter in meters], int))
        ]
        if abs(unseen_pct.mean(axis=0)).max(initial=0) < _SLIGHT_REMAINDER_PCT:
            break
        found = inferred(evidence := replace(evidence, remainder_pct=remainder_pct), meters)

    hypotheses = _hypotheses(found.fits)
    misfits = list(_misfits(found))
    warnings = [*omissions, *_clock_warnings(timeline, meters, shifts), *_meter_warnings(found.fits), *misfits]
    if not found.estimates.is_confirmed:
        warnings.append("the most likely network has no solution at some step, so the estimates are only first-order")
    for message in (*result.warnings, *warnings):
        warn(message)
    notes = [
        *_assumptions(case, vt_class),
        *left_out,
        *(note for note in timeline.notes if topic_of(note) == "time_of_day"),
    ]
    notes += stamps_notes(table.history.stamps_note, steps.stamps_note) if steps is not None else []
    readings = _readings(timeline, meters, effects, found.estimates, held_out)
    index = pd.RangeIndex(1, name="step") if steps is None else steps.index
    if progress:
        progress(_STAGES, _STAGES)
    return Diagnosis(
        hypotheses=hypotheses,
        families=_families(found.fits),
        fits=not misfits,
        vuf_pct=pd.DataFrame(found.estimates.vuf_pct, index, case.bus_names),
        spread_pct=pd.DataFrame(found.estimates.spread_pct, index, case.bus_names),
        buses=found.estimates.by_bus(),
        readings=readings,
        held_out=_held_out_errors(readings),
        next_measurements=found.estimates.next_measurements(),
        network=effects.unknowns.network(found.best.theta),
        notes=(*notes, *_use_of_readings(meters, fitted, held_out, steps)),
        warnings=(*result.warnings, *warnings),
        _recorded=net,
        _draw=partial(_drawn_networks, effects.unknowns, found.fits, seed),
    )


@dataclass(frozen=True)
class _Inference:
    fits: list[Fit]
    best: Draw
    estimates: Estimates


def _drawn_networks(
    unknowns: Unknowns, fits: list[Fit], seed: int, count: int, profile: Profile | None
) -> list[Network]:
    return [unknowns.network(draw.theta, profile) for draw in draws(fits, count, seed)]


def _check_arguments(vt_class: object, hold_out: object, seed: object) -> None:
    problems = []
    if not (isinstance(vt_class, numbers.Real) and 0 <= float(vt_class) <= _LARGEST_VT_CLASS):
        problems.append(f'"vt_class" must be an accuracy class from 0 to 6, such as 0.5 (it is {vt_class!r:.40})')
    if not (isinstance(hold_out, numbers.Real) and 0 <= float(hold_out) < 1):
        problems.append(f'"hold_out" must be a share, at least 0 and less than 1 (it is {hold_out!r:.40})')
    if not (isinstance(seed, numbers.Integral) and int(seed) >= 0):
        problems.append(f'"seed" must be a whole number, 0 or more (it is {seed!r:.40})')
    if problems:
        raise InputError(problems)


def _profile_for(net: Network, profile: ProfileSource | None, times: pd.Index) -> Profile | None:
    """One moment without a time is for the base values."""
    if profile is not None:
        return as_profile(net, profile)
    return None if len(times) == 1 and times.name == "step" else net.profile


def _meter(table: Meters, name: str, bus: int, matching: object) -> Meter:
    """Line voltages say more than the VUF, so they are used if they cover at least half of its readings."""
    vuf_pct, voltages = table.vuf_pct[name].to_numpy(), table.line_voltages.get(name)
    if voltages is not None:
        own = abs(table.phasor_pct(name)).astype(np.float64)
        if 2 * (~np.isnan(own)).sum() >= (~np.isnan(vuf_pct)).sum():
            return Meter(name, bus, own, voltages, matching)
    return Meter(name, bus, vuf_pct, None, matching)


def _usable(as_read: list[Meter], is_known: BoolArray, *, has_powers: bool) -> tuple[list[Meter], list[str]]:
    meters = [meter.only_where(is_known[:, meter.bus]) for meter in as_read]
    had, kept = ([int((~np.isnan(meter.vuf_pct)).sum()) for meter in each] for each in (as_read, meters))
    why = "fall in no step of the profile, or in one at which the bus has no solution or lacks three live phases"
    if not sum(kept) and not has_powers:
        raise InputError(f"the readings {why}" if sum(had) else "there is no reading", "measurements")
    omissions = []
    if sum(kept) < sum(had):
        names = listed(meter.name for meter, before, after in zip(meters, had, kept, strict=True) if after < before)
        omissions.append(
            f"{sum(had) - sum(kept):,} of {counted(sum(had), 'reading')} are not used, at {names}: they {why}"
        )
    if empty := [meter.name for meter, count in zip(meters, had, strict=True) if not count]:
        omissions.append(f"there is no reading at {listed(empty)}")
    return [meter for meter, count in zip(meters, kept, strict=True) if count], omissions


def _watched_buses(effects: Effects, meters: Sequence[Meter]) -> list[int]:
    """The metered buses, and every other live one or, in a large network, an even sample of them."""
    live = np.flatnonzero(~np.isnan(effects.recorded).all(axis=0))
    if effects.recorded.shape[1] <= _MAX_BUSES_WATCHED:
        effects.at_buses(list(range(effects.recorded.shape[1])))
    sample = live[:: -(-len(live) // _MAX_BUSES_WATCHED)]
    return list(dict.fromkeys([*(meter.bus for meter in meters), *sample.tolist()]))


def _solved_changes(effects: Effects, singles: list[causes.Cause], reach_pct: FloatArray) -> dict[int, np.ndarray]:
    """A large one-phase load swings from step to step, so its other connections are solved in full."""
    columns = [
        cause.column
        for cause in singles
        if cause.family == "connection" and reach_pct[cause.column] > _LARGE_CHANGE_PCT
    ]
    largest = sorted(columns, key=lambda column: -reach_pct[column])[:_MAX_SOLVED_CHANGES]
    solved = {column: effects.solved(np.eye(1, effects.unknowns.count, column)[0]) for column in largest}
    return {column: u_pct for column, u_pct in solved.items() if u_pct is not None}


def _hypotheses(fits: list[Fit]) -> pd.DataFrame:
    probability = probabilities(fits)
    columns = {
        "probability": probability,
        "in_set": np.cumsum(probability) - probability < SET_PROBABILITY,
        "description": [", and ".join(cause.description for cause in fit.hypothesis) for fit in fits],
        "check": [" ".join(cause.check for cause in fit.hypothesis) for fit in fits],
    }
    return pd.DataFrame(columns, pd.Index([fit.name for fit in fits], name="hypothesis"))


def _families(fits: list[Fit]) -> pd.Series:
    found: dict[str, float] = {}
    for fit, probability in zip(fits, probabilities(fits), strict=True):
        for family in dict.fromkeys(cause.family for cause in fit.hypothesis):
            found[family] = found.get(family, 0.0) + probability
    return pd.Series(found, name="probability").rename_axis("family").sort_values(ascending=False)


def _misfits(found: _Inference) -> Iterator[str]:
    """Three ways in which the best of the listed explanations can fail."""
    fit, start = found.best.fit, "no explanation fits"
    fitter, minimum = fit.fitter, fit.minima[0]
    residuals = fitter.residuals(fitter.design(fit.hypothesis), minimum.model)
    counts = np.maximum(fitter.present.sum(axis=0), 1)
    left, level = (np.sqrt((each**2).sum(axis=0) / counts) for each in (residuals, abs(minimum.model) * fitter.present))
    is_poor = left > _LEFT_OVER_PCT * (1 + 2 / counts) + _LEFT_OVER_SHARE * level
    # The cause that is named may be of any size.
    usual = fitter.usual_errors(fit.hypothesis, minimum.z)
    if is_poor.any():
        names = listed(dict.fromkeys(fitter.meters[k].name for k in fitter.meter_of[is_poor]))
        yield f"{start}: the best is out by up to {left[is_poor].max():.2f} % VUF at {names}. {causes.OTHER.check}"
    elif _families(found.fits)["other"] > 0.5:
        yield f"{start} as well as a mixture of many errors does. {causes.OTHER.check}"
    elif usual @ usual > chdtri(max(1.0, _seen_unknowns(minimum.root)) + 2, _IMPLAUSIBLE):
        yield (
            f'{start} with errors of the usual size: the best, "{fit.name}", needs far larger ones. '
            f"{causes.OTHER.check}"
        )


def _seen_unknowns(root: FloatArray) -> float:
    """How many of the unknowns the readings fix: the trace of I - inv(I + J'J)."""
    return float(len(root) - (np.linalg.inv(root) ** 2).sum())


def _meter_warnings(fits: list[Fit]) -> Iterator[str]:
    chances: dict[causes.Cause, float] = {}
    for fit, probability in zip(fits, probabilities(fits), strict=True):
        if (last := fit.hypothesis[-1]).family == "meter":
            chances[last] = chances.get(last, 0.0) + probability
    if sum(chances.values()) > 0.5:
        cause = max(chances, key=lambda each: chances[each])
        yield f"a meter seems to be wrongly wired or at the wrong bus: most likely {cause.description}. {cause.check}"


def _clock_warnings(timeline: Timeline, meters: Sequence[Meter], shifts: FloatArray) -> Iterator[str]:
    for shift in np.unique(shifts[shifts != 0]):
        names = listed(meter.name for meter, own in zip(meters, shifts, strict=True) if own == shift)
        is_one_step = any(np.isclose(abs(shift), step_hours(index) or 0) for index in (timeline.times, timeline.steps))
        causes_of = "time zones and summer time" + (
            ", and whether each file's times are starts or ends" if is_one_step else ""
        )
        yield (
            f"the clock of {names} seems to be {duration(abs(shift))} {'behind' if shift > 0 else 'ahead of'} the "
            f"profile's, and the readings were moved by that for the fit. Check {causes_of}"
        )


def _readings(
    timeline: Timeline, meters: Sequence[Meter], effects: Effects, estimates: Estimates, held_out: BoolArray
) -> pd.DataFrame:
    tables = {
        meter.name: pd.DataFrame(
            {
                "measured_pct": meter.vuf_pct,
                "modelled_pct": meter.matching @ abs(effects.recorded[:, meter.bus]),
                "calibrated_pct": meter.matching @ calibrated_pct,
                "held_out": held_out,
            },
            timeline.times,
        ).dropna(subset="measured_pct")
        for meter, calibrated_pct in zip(meters, estimates.at_meters_pct, strict=True)
    }
    if tables:
        return pd.concat(tables, names=["bus"])
    index = pd.MultiIndex.from_arrays([[], []], names=["bus", timeline.times.name])
    return pd.DataFrame(
        dict.fromkeys(("measured_pct", "modelled_pct", "calibrated_pct"), 0.0) | {"held_out": False}, index
    )


def _held_out_errors(readings: pd.DataFrame) -> pd.DataFrame:
    unseen = readings[readings["held_out"]]
    errors = unseen[["modelled_pct", "calibrated_pct"]].sub(unseen["measured_pct"], axis=0)
    by_meter = (errors**2).groupby(level="bus", sort=False)
    return (by_meter.mean() ** 0.5).set_axis(["before_pct", "after_pct"], axis=1).assign(readings=by_meter.size())


def _assumptions(case: Case, vt_class: float) -> Iterator[str]:
    yield (
        f"Assumed: voltage transformers of class {vt_class:g}, whose errors alone show about "
        f"{1.25 * causes.vt_offset_pct(vt_class):.2f} % VUF; each load's I2/I1 within about "
        f"{100 * causes.KAPPA_USUAL:g} %, and each line's effect within {100 * causes.GEOMETRY_USUAL:g} %, unless an "
        "explanation names it; and causes that stay the same throughout."
    )
    yield (
        "Taken as recorded: the switching state, each load's wye or delta, and the impedances of machines and "
        "transformers. An error there, or any cause that is not on the list, is blamed on one that is."
    )
    if any(section.is_averaged for line in case.network.lines for section in line.all_sections):
        yield "Lines that are taken as transposed have no phasing to test. Their unbalance is put down to other causes."


def _use_of_readings(
    meters: Sequence[Meter], fitted: BoolArray, held_out: BoolArray, steps: Profile | None
) -> Iterator[str]:
    held = f"The last {held_out.sum():,} are held out." if held_out.any() else "None is held out."
    yield f"The fit takes the readings of {counted(int(fitted.sum()), 'time')}. {held}"
    if steps is None:
        yield "There is no profile, so every reading is compared with the network's base values."
    elif len(steps.filled):
        yield f"The profile has {counted(len(steps.filled), 'step')} with interpolated values."
    if alone := [meter.name for meter in meters if meter.line_voltages is None]:
        yield f"VUF alone, as at {listed(alone)}, leaves the angle of the unbalance open. Three line voltages give it."
