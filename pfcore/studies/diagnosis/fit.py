"""Fitting one explanation to the readings, and its evidence.

In each block of time a meter should read c, or its magnitude, where

    c = u0 + G theta + e            e is the false unbalance of the meter's voltage transformers

Each unknown is z standard deviations of its prior, and W makes the residuals independent and of unit size:

    cost = |W (reading - model)|^2 + |z|^2            log evidence = -cost / 2 - log det(I + J'J) / 2

Phasors are linear in z. Magnitudes take Gauss-Newton steps from several starts, since they leave the angle open.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dposv
from scipy.sparse import csr_array

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.studies.diagnosis import causes
from pfcore.studies.diagnosis.causes import Cause
from pfcore.studies.diagnosis.effects import Effects
from pfcore.studies.diagnosis.observations import Meter
from pfcore.studies.diagnosis.phase_powers import KappaRows

Hypothesis = tuple[Cause, ...]

READING_ERROR_PCT = 0.1
"""Of a lone reading. With more of them, the residuals tell."""

_MIN_ERROR_PCT = 0.01
_FIRST_GUESS_PCT = 0.05
_MAX_CORRELATION = 0.9
_MAX_PATTERNS, _FAINTEST_PCT = 40, 0.002
_TURNS = np.exp(2j * np.pi / 3 * np.arange(3))
_FIRST_STEPS, _MAX_STEPS, _SETTLED, _HOPELESS = 3, 25, 0.02, 50.0
_SAME_MINIMUM = 4.0


class Design(NamedTuple):
    """One hypothesis, as arrays. Those of readings are block by channel: one for a magnitude, two for a phasor."""

    offset: ComplexArray
    variance: FloatArray
    """Of u within the block."""
    real: FloatArray
    """The real part of dc/dz; `imag` likewise."""
    imag: FloatArray
    kappa_matrix: FloatArray
    kappa_values: FloatArray
    scales: FloatArray
    extras: list[int]
    """The columns of theta that have a z of their own: those of a load that is named."""


class Minimum(NamedTuple):
    z: FloatArray
    cost: float
    log_evidence: float
    root: FloatArray
    """R, with R'R = I + J'J."""
    model: ComplexArray
    """c."""


@dataclass(frozen=True)
class Evidence:
    """What every fit shares."""

    effects: Effects
    blocks: IntArray
    kappas: KappaRows
    offset_sd_pct: float
    solved_changes: dict[int, ComplexArray]
    """By column of theta: u by step and bus, for the changes that have been solved in full."""
    remainder_pct: ComplexArray | float = 0.0
    """What a full power flow has added to the first-order u of the likeliest cause, mostly through its controls."""


class Fitter:
    """For the meters at these buses and with these labels."""

    def __init__(self, evidence: Evidence, meters: Sequence[Meter]) -> None:
        self.evidence, self.meters = evidence, meters
        effects, unknowns = evidence.effects, evidence.effects.unknowns
        averaged = [meter.by_block(evidence.blocks) for meter in meters]
        self._means = [mean for _, mean in averaged]
        self.meter_of = np.array(
            [k for k, meter in enumerate(meters) for _ in range(1 + (meter.line_voltages is not None))], int
        )
        self._is_magnitude = np.array([meters[k].line_voltages is None for k in self.meter_of], bool)
        self._axis = np.where(np.diff(self.meter_of, prepend=-1) == 0, 1j, 1)
        self._shape = (int(evidence.blocks.max()) + 1, len(meters))
        readings = (self._by_channel([values for values, _ in averaged]) * self._axis.conj()).real
        self.present, self.readings = ~np.isnan(readings), np.nan_to_num(readings)

        steps = np.arange(len(effects.typical_of))
        typical = csr_array((np.ones(len(steps)), (steps, effects.typical_of)), shape=(len(steps), len(effects.states)))
        at_meters = effects.at_buses([meter.bus for meter in meters])
        by_meter = [(mean @ typical) @ own for mean, own in zip(self._means, at_meters, strict=True)]
        self._effect = (
            np.array(by_meter).reshape(len(meters), self._shape[0], unknowns.count).transpose(1, 0, 2)[:, self.meter_of]
        )
        self._recorded = self._averaged(effects.recorded + evidence.remainder_pct)
        self._solved = {
            column: self._averaged(u_pct + evidence.remainder_pct) for column, u_pct in evidence.solved_changes.items()
        }

        loads = self._patterns(unknowns.of_loads, causes.KAPPA_LOOSE)
        lines = self._patterns(unknowns.of_lines, causes.GEOMETRY_LOOSE / 3)
        supplies = 2 * len(unknowns.supplies)
        self._basis = block_diag(loads, lines, np.eye(supplies + 1), np.zeros((len(unknowns.changes), 0)))
        self._counts = [loads.shape[1], lines.shape[1], supplies, 1, 2 * len(meters)]
        offsets = np.kron(np.eye(len(meters)), [1, 1j])[self.meter_of]
        common = np.concatenate(
            [self._effect @ self._basis, np.broadcast_to(offsets, (self._shape[0], *offsets.shape))], axis=2
        )
        self._real, self._imag = common.real.copy(), common.imag.copy()
        self._kappa = np.pad(evidence.kappas.matrix @ self._basis, [(0, 0), (0, 2 * len(meters))])
        self.is_linear = not self._is_magnitude.any()
        self._weigh(np.eye(len(self.meter_of)) * _FIRST_GUESS_PCT**2)

    def _by_channel(self, by_meter: list[ComplexArray]) -> ComplexArray:
        return np.array(by_meter, complex).reshape(self._shape[::-1]).T[:, self.meter_of]

    def _averaged(self, u_pct: ComplexArray) -> tuple[ComplexArray, FloatArray]:
        own = [np.nan_to_num(u_pct[:, meter.bus]) for meter in self.meters]
        mean = self._by_channel([weights @ u for weights, u in zip(self._means, own, strict=True)])
        square = self._by_channel([weights @ abs(u) ** 2 for weights, u in zip(self._means, own, strict=True)])
        return mean, np.maximum(square.real - abs(mean) ** 2, 1e-8)

    def _patterns(self, columns: slice, sd: float) -> FloatArray:
        """Orthonormal combinations of these unknowns: the few that the meters can see at all."""
        seen = self._effect[:, :, columns].reshape(self.present.size, columns.stop - columns.start)
        rows = np.vstack([seen.real, seen.imag, self.evidence.kappas.matrix[:, columns]])
        _, sizes, patterns = np.linalg.svd(rows, full_matrices=False) if rows.size else (None, np.zeros(0), rows[:0])
        return patterns[sizes * sd > _FAINTEST_PCT][: _MAX_PATTERNS + len(self.evidence.kappas.values)].T

    def _weigh(self, covariance: FloatArray) -> None:
        """W for each block, from the channels that it has."""
        self._weights = np.zeros((*self.present.shape, self.present.shape[1]))
        self.log_det_weights = 0.0
        for pattern in np.unique(self.present, axis=0) if self.present.size else ():
            blocks, own = np.flatnonzero((self.present == pattern).all(axis=1)), np.flatnonzero(pattern)
            weights = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(own, own)]))
            self._weights[np.ix_(blocks, own, own)] = weights
            self.log_det_weights += len(blocks) * float(np.log(weights.diagonal()).sum())

    def estimate_errors(self, starts: ComplexArray | None = None) -> list[Minimum]:
        """Set W from the residuals of a fit that allows anything, and give that fit.

        Residuals that persist from block to block say less. A principal component of variance s and lag-one
        correlation r counts as having the variance s (1 + r) / (1 - r).
        """
        design = self.design((causes.OTHER,))
        loose = self.minima(design, starts)
        blocks, channels = self.present.shape
        for _ in range(2 * bool(channels)):
            residuals = self.residuals(design, loose[0].model)
            residuals = residuals / np.sqrt(np.maximum(self.present.mean(axis=0), 1 / blocks))
            variances, components = np.linalg.eigh(residuals.T @ residuals / blocks)
            series = residuals @ components
            lagged = (series[1:] * series[:-1]).sum(axis=0) / np.maximum((series**2).sum(axis=0), 1e-30)
            lagged = lagged.clip(0, _MAX_CORRELATION)
            covariance = components * (variances.clip(0) * (1 + lagged) / (1 - lagged)) @ components.T
            # Few blocks underrate the smallest variances.
            floor = _MIN_ERROR_PCT**2 + (READING_ERROR_PCT / np.maximum(self.present.sum(axis=0), 1)) ** 2
            self._weigh(covariance + np.diag(floor + (residuals**2).mean(axis=0) * channels / blocks / 2))
            loose = self.minima(design, loose[0].model[None])
        return loose

    def _standard_deviations(self, hypothesis: Hypothesis) -> list[float]:
        """Of the loads, the lines, the supplies, the exponent and the meters."""
        families = {cause.family for cause in hypothesis}
        is_loose = "other" in families
        return [
            causes.KAPPA_LOOSE if is_loose else causes.KAPPA_ALL_LOADS if "loads" in families else causes.KAPPA_USUAL,
            causes.GEOMETRY_LOOSE if is_loose else causes.GEOMETRY_USUAL,
            causes.E2_UPSTREAM_PU if is_loose or "source" in families else causes.E2_USUAL_PU,
            causes.EXPONENT_USUAL,
            self.evidence.offset_sd_pct,
        ]

    def usual_errors(self, hypothesis: Hypothesis, z: FloatArray) -> FloatArray:
        """The part of z that the hypothesis does not name."""
        is_usual = np.equal(self._standard_deviations(hypothesis), self._standard_deviations((causes.NONE,)))
        return z[: sum(self._counts)][np.repeat(is_usual, self._counts)]

    def design(self, hypothesis: Hypothesis) -> Design:
        scales = np.repeat(self._standard_deviations(hypothesis), self._counts)
        (offset, variance), kappas = self._recorded, self.evidence.kappas
        values = kappas.values
        for column in changes_in(hypothesis):
            values = values - kappas.matrix[:, column]
            if column in self._solved:
                offset, variance = offset + self._solved[column][0] - self._recorded[0], self._solved[column][1]
            else:
                offset = offset + self._effect[:, :, column]
        real, imag, matrix = self._real, self._imag, self._kappa
        if extras := [cause.column + part for cause in hypothesis if cause.family == "load" for part in (0, 1)]:
            scales = np.append(scales, [np.sqrt(causes.KAPPA_ONE_LOAD**2 - causes.KAPPA_USUAL**2)] * len(extras))
            own = self._effect[:, :, extras]
            real, imag = np.concatenate([real, own.real], axis=2), np.concatenate([imag, own.imag], axis=2)
            matrix = np.hstack([matrix, kappas.matrix[:, extras]])
        return Design(offset, variance, real * scales, imag * scales, matrix * scales, values, scales, extras)

    def residuals(self, design: Design, model: ComplexArray) -> FloatArray:
        """Block by channel, in % VUF; 0 where there is no reading."""
        size = np.sqrt(model.real**2 + model.imag**2 + design.variance)
        return (self.readings - np.where(self._is_magnitude, size, (model * self._axis.conj()).real)) * self.present

    def minima(self, design: Design, starts: ComplexArray | None = None, cost_to_beat: float = np.inf) -> list[Minimum]:
        """The distinct minima, best first. A start is a guess at c, of which only the angles matter."""
        if starts is None:
            starts = np.multiply.outer(_TURNS, design.offset + 1e-3)
        early = [self.descend(design, start, steps=_FIRST_STEPS) for start in starts[: 1 if self.is_linear else None]]
        if self.is_linear:
            return early
        best = min(cost_to_beat, *(each.cost for each in early))
        found: list[Minimum] = []
        for each in sorted(early, key=lambda each: each.cost):
            if each.cost < best + _HOPELESS and not any(_coincide(each, other) for other in found):
                each = self.descend(design, each.model, each.z)
            if not any(_coincide(each, other) for other in found):
                found.append(each)
        return sorted(found, key=lambda each: each.cost)

    def descend(
        self,
        design: Design,
        model: ComplexArray,
        z: FloatArray | None = None,
        *,
        steps: int = _MAX_STEPS,
        chance: np.random.Generator | None = None,
    ) -> Minimum:
        """Gauss-Newton. With `chance`, the prior's mean and the data are first disturbed, so the result is a draw."""
        count, rows = len(design.scales), self.present.size + len(design.kappa_values)
        centre, noise = (chance.standard_normal(count), chance.standard_normal(rows)) if chance else (0.0, 0.0)
        real, imag = design.real.reshape(-1, count), design.imag.reshape(-1, count)

        def weighted(residuals: FloatArray, z: FloatArray) -> FloatArray:
            of_meters = (self._weights @ residuals[:, :, None]).ravel()
            return np.concatenate([of_meters, design.kappa_values - design.kappa_matrix @ z]) + noise

        def judged(z: FloatArray) -> tuple[float, ComplexArray]:
            model = design.offset + (real @ z + 1j * (imag @ z)).reshape(design.offset.shape)
            misfit = weighted(self.residuals(design, model), z)
            return float(misfit @ misfit + (z - centre) @ (z - centre)), model

        cost = np.inf if z is None else judged(z)[0]
        for _ in range(1 if self.is_linear else steps):
            size = np.sqrt(model.real**2 + model.imag**2 + design.variance)
            slope = np.where(self._is_magnitude, model / size, self._axis)
            at_zero = (slope.conj() * design.offset).real + self._is_magnitude * design.variance / size
            jacobian = self._weights @ (slope.real[:, :, None] * design.real + slope.imag[:, :, None] * design.imag)
            jacobian = np.vstack([jacobian.reshape(-1, count), design.kappa_matrix])
            misfit = weighted((self.readings - at_zero) * self.present, np.zeros(count))
            root, target, _ = dposv(jacobian.T @ jacobian + np.eye(count), jacobian.T @ misfit + centre)
            trial, moved = judged(target)
            for _ in range(6):
                if trial <= cost or z is None:
                    break
                trial, moved = judged(target := (target + z) / 2)
            gain = cost - trial
            if gain > 0 or z is None:
                z, cost, model = target, trial, moved
            if gain < _SETTLED:
                break
        assert z is not None
        return Minimum(z, cost, -cost / 2 - float(np.log(root.diagonal()).sum()), np.triu(root), model)

    def unpacked(
        self, hypothesis: Hypothesis, design: Design, z: FloatArray, chance: np.random.Generator | None = None
    ) -> tuple[FloatArray, ComplexArray]:
        """theta, and each meter's e. With `chance`, what the meters cannot see is drawn from its prior."""
        unknowns, values, shared = self.evidence.effects.unknowns, z * design.scales, self._basis.shape[1]
        theta = self._basis @ values[:shared]
        if chance:
            unseen = np.zeros(unknowns.count)
            for columns, sd in zip(
                (unknowns.of_loads, unknowns.of_lines), self._standard_deviations(hypothesis), strict=False
            ):
                unseen[columns] = sd * chance.standard_normal(columns.stop - columns.start)
            theta += unseen - self._basis @ (self._basis.T @ unseen)
        offsets = values[shared : shared + self._counts[-1]]
        theta[design.extras] += values[shared + len(offsets) :]
        theta[changes_in(hypothesis)] = 1
        return theta, offsets[::2] + 1j * offsets[1::2]


def changes_in(hypothesis: Hypothesis) -> list[int]:
    return [cause.column for cause in hypothesis if cause.family in ("line", "connection")]


def _coincide(one: Minimum, other: Minimum) -> bool:
    apart = other.root @ (one.z - other.z)
    return bool(apart @ apart < _SAME_MINIMUM)
