"""What deserves a warning in the solutions of a profile."""

import contextlib
from typing import Any

import numpy as np

from pfcore.arrays import BoolArray, FloatArray
from pfcore.errors import PfcoreError, counted, listed
from pfcore.results import plausibility
from pfcore.solver.timeseries.run import TimeSeries
from pfcore.tables.steps import step_words
from pfcore.worst import worst_position

_MAX_TOPOLOGY_WARNINGS = 10


def implausibility(run: TimeSeries) -> FloatArray:
    """For each step, by how much a voltage is outside the plausible range, in per unit; 0 or less if none is."""
    low_pu, high_pu = plausibility.PLAUSIBLE_PU
    excess = np.maximum(low_pu - run.steps.lowest_pu, run.steps.highest_pu - high_pu)
    return np.where(run.steps.error_pu >= 0, excess, 0.0)


def run_warnings(run: TimeSeries, labels: Any) -> list[str]:
    def during(steps: BoolArray) -> str:
        count = int(steps.sum())
        return f"at {count} of {counted(len(steps), 'step')}, from {step_words(labels, labels[steps.argmax()])}"

    patterns_of: dict[str, list[int]] = {}
    for pattern, messages in run.warnings.items():
        for message in messages:
            patterns_of.setdefault(message, []).append(pattern)
    warnings = []
    for message, patterns in list(patterns_of.items())[:_MAX_TOPOLOGY_WARNINGS]:
        steps = np.isin(run.compiled_profile.pattern_of, patterns)
        warnings.append(message if steps.all() else f"{during(steps)}: {message}")
    if len(patterns_of) > _MAX_TOPOLOGY_WARNINGS:
        warnings.append(f"other steps have {counted(len(patterns_of) - _MAX_TOPOLOGY_WARNINGS, 'more such warning')}")

    error_pu, outside = run.steps.error_pu, run.steps.outside_band
    solved = error_pu >= 0
    if not solved.all():
        failed = labels[~solved]
        lack = "has no solution, and is" if len(failed) == 1 else "have no solution, and are"
        warnings.append(f"{len(failed)} of {counted(len(solved), 'step')} {lack} NaN: {listed(failed)}")
    if solved.any():
        first = int(solved.argmax())
        warnings += plausibility.reversed_phases(run.model, run.steps.wanted, run.steps.values[first])
        warnings += plausibility.unbalance_on_other_nodes(run.model, run.steps.wanted, run.steps.values)
    excess = implausibility(run)
    for measure, describe in ((excess, plausibility.implausible_voltage), (outside, plausibility.bands_left)):
        if (steps := solved & (measure > 0)).any():
            worst = int(worst_position(np.where(steps, measure, np.nan)))
            with contextlib.suppress(PfcoreError):
                when = f"{during(steps)}; at {step_words(labels, labels[worst])}"
                warnings += [f"{when} {message}" for message in describe(run.state(worst))]
    if (steps := error_pu >= run.options.tolerance_pu).any():
        warnings.append(
            f"{during(steps)}: {plausibility.round_off(float(np.nanmax(error_pu)), run.options.tolerance_pu)}"
        )
    if controls := run.hunting():
        steps = np.asarray(run.steps.hunting.any(axis=1))
        warnings.append(f"{during(steps)}: {plausibility.hunting(run.model, run.bindings, controls)}")
    return warnings
