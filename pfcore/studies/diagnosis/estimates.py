"""What the draws say of every bus, and which further measurement would narrow it most."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.studies.diagnosis.fit import Evidence, changes_in
from pfcore.studies.diagnosis.observations import Meter
from pfcore.studies.diagnosis.phase_powers import KAPPA_ERROR
from pfcore.studies.diagnosis.weighing import Draw

_SPREAD_PERCENTILES = (5, 95)
_NEW_CHANNEL_ERROR_PCT = 0.03
_MAX_SUGGESTIONS = 10


class Estimates:
    """The full power flow of the most likely network, plus each draw's first-order difference from it."""

    def __init__(self, evidence: Evidence, best: Draw, draws: Sequence[Draw], meters: Sequence[Meter]) -> None:
        self._evidence, self._draws, self._meters = evidence, draws, meters
        effects = evidence.effects
        anchor = effects.unknowns.expressible(best.theta)
        *changes, of_anchor = effects.of(
            np.array([self._linear_part(draw.theta) for draw in (*draws, best._replace(theta=anchor))])
        )
        solved = effects.solved(best.theta)
        self.is_confirmed = solved is not None
        first_order = self._base(best) + of_anchor[effects.typical_of]
        self.remainder_pct: ComplexArray = np.zeros_like(first_order) if solved is None else solved - first_order

        total, squares = np.zeros((2, *effects.recorded.shape))
        self.mean_phasor_pct: ComplexArray = np.zeros_like(effects.recorded)
        self.at_meters_pct = np.zeros((len(meters), len(effects.recorded)))
        """Meter by step: the VUF that it should read, with its own error."""
        self.is_live = ~np.isnan(effects.recorded).all(axis=0)
        means, peaks, phasors = [], [], []
        for draw, change in zip(draws, changes, strict=True):
            u_pct = self._base(draw) + change[effects.typical_of] + self.remainder_pct
            vuf_pct = abs(u_pct)
            total += vuf_pct
            squares += vuf_pct**2
            self.mean_phasor_pct += u_pct / len(draws)
            buses = [meter.bus for meter in draw.fit.fitter.meters]
            self.at_meters_pct += abs(u_pct[:, buses] + draw.offsets_pct).T / len(draws)
            means.append(np.nanmean(vuf_pct[:, self.is_live], axis=0))
            peaks.append(np.nanmax(vuf_pct[:, self.is_live], axis=0))
            phasors.append(np.nanmean(u_pct[:, self.is_live], axis=0))
        self.vuf_pct: FloatArray = total / len(draws)
        self.spread_pct: FloatArray = np.sqrt((squares / len(draws) - self.vuf_pct**2).clip(0))
        self._means, self._peaks, self._phasors = np.array(means), np.array(peaks), np.array(phasors)

    def _linear_part(self, theta: FloatArray) -> FloatArray:
        theta = theta.copy()
        theta[list(self._evidence.solved_changes)] = 0
        return theta

    def _base(self, draw: Draw) -> ComplexArray:
        """The recorded network's u, with those of the draw's changes that have been solved in full."""
        recorded, solved = self._evidence.effects.recorded, self._evidence.solved_changes
        return sum((solved[at] - recorded for at in changes_in(draw.fit.hypothesis) if at in solved), recorded)

    def by_bus(self) -> pd.DataFrame:
        effects = self._evidence.effects
        names, recorded = effects.case.bus_names[self.is_live], abs(effects.recorded[:, self.is_live])
        columns = {
            "metered": names.isin([meter.name for meter in self._meters]),
            "modelled_pct": np.nanmean(recorded, axis=0),
        }
        columns |= dict(zip(("estimated_pct", "low_pct", "high_pct"), _with_spread(self._means), strict=True))
        columns["modelled_peak_pct"] = np.nanmax(recorded, axis=0)
        columns |= dict(zip(("peak_pct", "peak_low_pct", "peak_high_pct"), _with_spread(self._peaks), strict=True))
        return pd.DataFrame(columns, names)

    def next_measurements(self) -> pd.DataFrame:
        """By the share of the draws' variance that each would explain, trace(Cxy inv(Cyy + R) Cyx) / trace(Cxx).

        That is taken for the explanation and for the buses' VUF, and the two count equally.
        """
        names = pd.get_dummies([draw.fit.name for draw in self._draws]).to_numpy(float)
        data_caveats = [each - each.mean(axis=0) for each in (names, self._means)]
        rows = {}
        for name, values, error in self._candidates():
            seen = np.column_stack([values.real, values.imag])
            seen = seen - seen.mean(axis=0)
            gain = np.linalg.inv(seen.T @ seen + len(seen) * error**2 * np.eye(2))
            rows[name] = [np.trace(gain @ (c := seen.T @ x) @ c.T) / max((x**2).sum(), 1e-12) for x in data_caveats]
        table = pd.DataFrame.from_dict(rows, "index", float, ["share_of_doubt_on_cause", "share_of_doubt_on_vuf"])
        order = np.argsort(-table.sum(axis=1).to_numpy(), kind="stable")
        return table.iloc[order[:_MAX_SUGGESTIONS]].rename_axis("measurement")

    def _candidates(self) -> Iterator[tuple[str, ComplexArray, float]]:
        """What each would read in every draw, and its error."""
        evidence, effects = self._evidence, self._evidence.effects
        meters = {meter.name: (k, meter) for k, meter in enumerate(self._meters)}
        for bus, values in zip(effects.case.bus_names[self.is_live], self._phasors.T, strict=True):
            if bus not in meters:
                error = float(np.hypot(evidence.offset_sd_pct, _NEW_CHANNEL_ERROR_PCT))
                yield f"the three line voltages at bus {bus}", values, error
            elif meters[bus][1].line_voltages is None:
                offsets = np.array([draw.offsets_pct[meters[bus][0]] for draw in self._draws])
                yield f"the three line voltages from the meter at {bus}", values + offsets, _NEW_CHANNEL_ERROR_PCT
        thetas = np.array([draw.theta for draw in self._draws])
        for at, (_, load) in enumerate(effects.unknowns.loads):
            if load.reference not in evidence.kappas.references:
                yield (
                    f"P and Q for each phase of load {load.name}",
                    thetas[:, 2 * at : 2 * at + 2] @ [1, 1j],
                    KAPPA_ERROR,
                )


def _with_spread(by_draw: FloatArray) -> list[FloatArray]:
    return [by_draw.mean(axis=0), *np.percentile(by_draw, _SPREAD_PERCENTILES, axis=0)]
