"""One plan of a study, and the table that sets all of them side by side."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pfcore.display import notebook_html
from pfcore.errors import counted
from pfcore.network import Network
from pfcore.powerflow import Progress
from pfcore.studies.options.checking import Checked
from pfcore.studies.options.margins import gains, margins_pct
from pfcore.studies.remedy import cost_of, kind_of, with_remedy
from pfcore.studies.screening import Standing, Yardstick, highest
from pfcore.studies.verdicts import FAIL, Judgement, Verdict
from pfcore.studies.verdicts.places import ROUNDING
from pfcore.worst import worst_position

_COLUMNS = {
    "kind": str,
    "plan": str,
    "cost": float,
    "worst_pct": float,
    "worst_in_outage_pct": float,
    "passes": bool,
    "passes_in_outages": bool,
    "holds_in_outages": bool,
    "share_of_limit": float,
    "share_in_outages": float,
    "buses_in_breach": int,
    "outages_in_breach": int,
    "margin_pct": float,
    "margin_with_errors_pct": float,
    "changes": int,
    "size_mva": float,
}
_UNCURED = ["outage", "limit", "bus", "limit_pct", "as_built_pct", "best_pct"]


class Option:
    """A plan, with what full power flows of the changed network show."""

    def __init__(self, plan: Checked, notes: tuple[str, ...], progress: Progress) -> None:
        setting, names = plan.setting, plan.setting.yardstick.names
        self._remedy, self._standings, self._has_limits = plan.remedy, plan.standings, bool(setting.limits)
        self.kind: str = kind_of(plan.remedy)
        """One of "rephasing", "structures", "capacitor", "statcom" and "mixed"."""
        self.cost = cost_of(plan.remedy)
        """In the study's `cost_unit`. NaN if some of its work has no price."""
        self.network: Network = plan.network
        """The network with the plan."""
        self.verdict: Verdict = plan.verdict
        """On the intact network, bus by bus."""
        self.judgement: Judgement = plan.judgement
        """That, and the verdicts on the outages that were solved at all steps."""
        self.changes: pd.DataFrame = gains(plan)
        """A row for each piece of work: its cost, and how much higher the VUF is if it alone is left out."""
        self.vuf_pct = pd.Series(plan.standings[0].vuf_pct, names, name="vuf_pct")
        """The highest at each bus of the intact network."""
        outages = pd.Index(list(setting.outages), name="outage")
        in_outages = [plan.standings[state] for state in range(1, len(outages) + 1)]
        self.outage_vuf_pct = pd.DataFrame([each.vuf_pct for each in in_outages], outages, names, dtype=float)
        """The same in each outage, over the steps that were solved."""
        rows = [self._outage_row(each, plan.verdicts.get(k), names) for k, each in enumerate(in_outages, 1)]
        self.outages = pd.DataFrame(
            rows, outages, ["verdict", "worst_vuf_pct", "worst_bus", "share_of_limit", "solved"]
        )
        """A row for each outage. Once one breaks a limit, lesser ones may be `solved` at critical steps alone."""
        self.notes = notes
        """What was checked, and what was not."""
        built = setting.judgement.warnings
        self.warnings = tuple(f"with this plan, {each}" for each in plan.verdict.warnings if each not in built)
        """What deserves a look in the changed network, and did not as built."""
        self._holds = plan.holds_in_outages
        self._passes_in_outages = bool(plan.judgement.passes_in_outages) and self._holds
        self._margins_pct = margins_pct(plan, progress)

    def _outage_row(self, standing: Standing, verdict: Verdict | None, names: pd.Index) -> tuple[Any, ...]:
        has_vuf, is_peak = (
            not np.isnan(standing.vuf_pct).all(),
            not any(each is not None for each in standing.critical.values()),
        )
        is_broken = self._has_limits and is_peak and standing.share > ROUNDING
        return (
            verdict.outcome if verdict is not None else FAIL if is_broken else "unknown",
            highest(standing.vuf_pct) if has_vuf else np.nan,
            names[worst_position(standing.vuf_pct)] if has_vuf else None,
            standing.share if has_vuf and self._has_limits else np.nan,
            "critical steps" if verdict is None else "all steps",
        )

    def apply(self, net: Network) -> Network:
        """The same work done on another network that has these elements, such as a variant or a draw of `diagnose`."""
        return with_remedy(net, self._remedy)

    @cached_property
    def _row(self) -> dict[str, Any]:
        judgement, table = self.judgement, self.verdict.table
        values = (
            self.kind,
            ", ".join(measure.short for measure in self._remedy),
            self.cost,
            judgement.worst_pct,
            judgement.worst_in_outage_pct,
            judgement.passes,
            self._passes_in_outages,
            self._holds,
            judgement.share,
            judgement.share_in_outages,
            len(table.index[table["verdict"] == FAIL].unique("bus")),
            int((self.outages["verdict"] == FAIL).sum()),
            *self._margins_pct,
            len(self._remedy),
            sum(measure.size_mva for measure in self._remedy),
        )
        return dict(zip(_COLUMNS, values, strict=True))

    def __repr__(self) -> str:
        worst = f"worst VUF {self.judgement.worst_pct:.3f} %"
        return f"<Option: {self.kind}, {counted(len(self._remedy), 'change')}, cost {self.cost:.4g}, {worst}>"

    def _repr_html_(self) -> str:
        return notebook_html(self, self.changes, (*self.notes, *self.warnings))


def cheapest_first(options: Sequence[Option]) -> tuple[Option, ...]:
    """Those without a cost come last."""
    return tuple(sorted(options, key=lambda each: (np.nan_to_num(each.cost, nan=np.inf), each.judgement.worst_pct)))


def options_table(options: Sequence[Option]) -> pd.DataFrame:
    table = pd.DataFrame([option._row for option in options], columns=list(_COLUMNS)).astype(_COLUMNS)
    return table.rename_axis("option")


def uncured_table(
    options: Sequence[Option], outages: Sequence[str], as_built: tuple[Yardstick, list[Standing]] | None
) -> pd.DataFrame:
    """The breaches as built that every option leaves, intact and in each outage."""
    if as_built is None:
        return pd.DataFrame(columns=_UNCURED)
    (yardstick, built), rows = as_built, []
    for state, (name, standing) in enumerate(zip(["", *outages], built, strict=False)):
        best = np.fmin.reduce([standing.shares, *(option._standings[state].shares for option in options)])
        limits_pct = yardstick.limits_pct(outage=state > 0)
        for limit, bus in np.argwhere((standing.shares > ROUNDING) & (best > ROUNDING)):
            figures = limits_pct[limit, bus] * np.array([1, standing.shares[limit, bus], best[limit, bus]])
            rows.append((name, yardstick.limits[limit].name, yardstick.names[bus], *figures))
    return pd.DataFrame(rows, columns=_UNCURED)
