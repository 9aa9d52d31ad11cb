"""The probability of each explanation, and draws from them all."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.studies.diagnosis import causes
from pfcore.studies.diagnosis.causes import Cause
from pfcore.studies.diagnosis.fit import Evidence, Fitter, Hypothesis, Minimum
from pfcore.studies.diagnosis.observations import Meter
from pfcore.studies.rephasing.changes import ROLLS, SWAPS

_LEADING_CAUSES, _PAIRS_FOR_EACH = 3, 4
_MAX_METER_FAULTS, _FAINT_LOG_ODDS = 3, -5.0
_OTHER_BUSES_TRIED, _MAX_SWAPS = 2, 15
_DRAW_STEPS = 8


@dataclass(frozen=True, eq=False)
class Fit:
    hypothesis: Hypothesis
    fitter: Fitter
    minima: list[Minimum]
    log_weight: float
    """Its prior times its evidence."""

    @property
    def name(self) -> str:
        return " + ".join(cause.name for cause in self.hypothesis)

    def best(self) -> "Draw":
        design = self.fitter.design(self.hypothesis)
        return Draw(self, *self.fitter.unpacked(self.hypothesis, design, self.minima[0].z))


class Draw(NamedTuple):
    fit: Fit
    theta: FloatArray
    offsets_pct: ComplexArray
    """The false unbalance of each meter."""


def weighed(
    evidence: Evidence,
    meters: Sequence[Meter],
    singles: list[Cause],
    other_buses: list[int],
    step_done: Callable[[], None],
) -> list[Fit]:
    """Most likely first. `other_buses` are those at which a meter might really be."""
    fitter = Fitter(evidence, meters)
    loose = fitter.estimate_errors()
    fits = _fits(fitter, singles, ())
    step_done()
    faults = sorted(_meter_faults(fitter, loose[0], other_buses), key=lambda fault: -fault[0])
    for log_odds, cause, faulty in faults[:_MAX_METER_FAULTS]:
        if log_odds > max(faults[0][0], 0) + _FAINT_LOG_ODDS:
            fits += _fits(faulty, singles, (cause,))
    return sorted(fits, key=lambda fit: -fit.log_weight)


def probabilities(fits: Sequence[Fit]) -> FloatArray:
    weights = np.array([fit.log_weight for fit in fits])
    return np.exp(weights - logsumexp(weights))


def draws(fits: Sequence[Fit], count: int, seed: int) -> list[Draw]:
    """Each minimum is drawn in proportion to its weight, and fitted again to disturbed data."""
    chance = np.random.default_rng(seed)
    choices = [(fit, minimum) for fit in fits for minimum in fit.minima]
    shares = [np.array([minimum.log_evidence for minimum in fit.minima]) for fit in fits]
    weights = np.concatenate(
        [p * np.exp(own - logsumexp(own)) for p, own in zip(probabilities(fits), shares, strict=True)]
    )
    # Evenly spaced, so that a few draws already show each explanation in its share.
    picked = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(count) + chance.random()) / count)
    found = []
    for fit, minimum in (choices[min(at, len(choices) - 1)] for at in chance.permutation(picked)):
        design = fit.fitter.design(fit.hypothesis)
        z = fit.fitter.descend(design, minimum.model, minimum.z, steps=_DRAW_STEPS, chance=chance).z
        found.append(Draw(fit, *fit.fitter.unpacked(fit.hypothesis, design, z, chance)))
    return found


def _fits(fitter: Fitter, singles: list[Cause], fault: Hypothesis) -> list[Fit]:
    """Each cause alone and with the source; then the likeliest partners of the leading causes."""
    fits: dict[frozenset[Cause], Fit] = {}
    least_cost = np.inf

    def add(hypothesis: Hypothesis, prior: float, start: ComplexArray | None = None) -> None:
        nonlocal least_cost
        design = fitter.design(hypothesis)
        starts = None if start is None else np.array([start, design.offset + 1e-3])
        minima = fitter.minima(design, starts, least_cost)
        if causes.OTHER not in hypothesis:
            least_cost = min(least_cost, minima[0].cost)
        log_prior = np.log(prior * (fault[0].prior if fault else 1))
        log_evidence = np.logaddexp.reduce([each.log_evidence for each in minima]) + fitter.log_det_weights
        named = fault if fault and hypothesis[0].family == "none" else (*hypothesis, *fault)
        fits[frozenset(hypothesis)] = Fit(named, fitter, minima, float(log_prior + log_evidence))

    real = [cause for cause in singles if cause.family not in ("none", "other")]
    for cause in singles:
        add((cause,), cause.prior)
    for source, cause in itertools.product([cause for cause in real if cause.family == "source"], real):
        if cause is not source:
            add((cause, source), causes.WITH_SOURCE * cause.prior)
    leading = sorted(real, key=lambda cause: -fits[frozenset([cause])].log_weight)
    for first in [cause for cause in leading if cause.family != "source"][:_LEADING_CAUSES]:
        start = fits[frozenset([first])].minima[0].model
        partners = [cause for cause in real if frozenset([first, cause]) not in fits and _go_together(first, cause)]
        scores = [
            fitter.descend(fitter.design((first, cause)), start, steps=1).log_evidence + np.log(cause.prior)
            for cause in partners
        ]
        for second in (partners[at] for at in np.argsort(scores)[::-1][:_PAIRS_FOR_EACH]):
            pair = sorted([first, second], key=lambda cause: -cause.column)
            add(tuple(pair), causes.OTHER_PAIRS * first.prior * second.prior, start)
    return list(fits.values())


def _go_together(one: Cause, other: Cause) -> bool:
    return one.element != other.element and {one.family, other.family} != {"load", "loads"}


def _meter_faults(fitter: Fitter, loose: Minimum, other_buses: list[int]) -> Iterator[tuple[float, Cause, Fitter]]:
    """Each with its log odds against sound meters, by the fit that allows anything. Each has its own W."""
    sound = loose.log_evidence + fitter.log_det_weights
    for cause, changed in _meter_changes(fitter, other_buses):
        faulty = Fitter(fitter.evidence, [changed.get(k, meter) for k, meter in enumerate(fitter.meters)])
        found = faulty.estimate_errors()[0]
        yield found.log_evidence + faulty.log_det_weights - sound + np.log(cause.prior), cause, faulty


def _meter_changes(fitter: Fitter, other_buses: list[int]) -> Iterator[tuple[Cause, dict[int, Meter]]]:
    meters, case = fitter.meters, fitter.evidence.effects.case
    for k, meter in enumerate(meters):
        for order in (*ROLLS, *SWAPS) if meter.line_voltages is not None else ():
            yield causes.mislabelled(meter.name, order, case.network.phase_names), {k: replace(meter, order=order)}
    if len(meters) < 2:
        return
    prior = causes.METER_ODDS / (len(other_buses) + len(meters))
    for (j, one), (k, other) in itertools.islice(itertools.combinations(enumerate(meters), 2), _MAX_SWAPS):
        swapped = {j: replace(one, bus=other.bus), k: replace(other, bus=one.bus)}
        yield causes.misplaced(one.name, other.name, prior, swapped=True), swapped
    for k, meter in enumerate(meters):
        for bus in _closer_buses(fitter, k, other_buses):
            yield (
                causes.misplaced(meter.name, case.model.bus_names[bus], prior, swapped=False),
                {k: replace(meter, bus=bus)},
            )


def _closer_buses(fitter: Fitter, k: int, other_buses: list[int]) -> list[int]:
    """The buses that fit meter `k` better than its own, in a fit to the other meters."""
    effects, meter = fitter.evidence.effects, fitter.meters[k]
    rest = Fitter(fitter.evidence, [each for each in fitter.meters if each is not meter])
    design = rest.design((causes.OTHER,))
    theta = rest.unpacked((causes.OTHER,), design, rest.minima(design)[0].z)[0]
    buses = [meter.bus, *other_buses]
    u_pct = np.nan_to_num(effects.recorded[:, buses]) + (effects.at_buses(buses) @ theta).T[effects.typical_of]
    readings, mean = meter.by_block(fitter.evidence.blocks)
    model = np.sqrt(mean @ abs(u_pct) ** 2) if meter.line_voltages is None else mean @ u_pct
    misfit = np.nansum(abs(model - readings[:, None]) ** 2, axis=0)
    return [buses[at] for at in np.argsort(misfit)[:_OTHER_BUSES_TRIED] if misfit[at] < misfit[0] / 2]
