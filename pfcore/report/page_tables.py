"""The tables of the page's later sections: the worst few rows of each."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pfcore.report.summary import bus_cell, changes_table
from pfcore.report.tables import MAX_ROWS, Cell, Table, table_of
from pfcore.report.words import capital, cause_words, outage_words
from pfcore.results.solution import Solution
from pfcore.studies.attribution.result import largest_first
from pfcore.studies.study import Study
from pfcore.studies.verdicts import Verdict, rule_in_words
from pfcore.worst import worst_first

_MAX_BUSES_EXPLAINED, _MAX_CAUSES_NAMED = 20, 3
_Label = Callable[[Any], Cell]


def page_tables(study: Study, bus_numbers: Mapping[str, int], outage_numbers: Mapping[str, int]) -> dict[str, Any]:
    """By the names that the template uses. A table that has no rows is None."""

    def bus(name: str) -> Cell:
        return bus_cell(study, name, bus_numbers)

    def outage(name: str) -> Cell:
        link = ("outage", outage_numbers[name]) if name in outage_numbers else None
        return Cell(capital(outage_words(name, study.network)) if name else "Nothing", link=link)

    alone = {"loading_pct": "Loading (%)", "vuf_pct": "VUF alone at that loading (%)", "rating_a": "Rating (A)"}
    return {
        "verdicts": [] if study.verdict is None else _verdicts(study.verdict, bus),
        "buses": _buses(study, bus),
        "phasing": _phasing(study, bus),
        "critical": _critical(study, bus),
        "causes": _causes(study),
        "standalone": table_of("The stand-alone test", "Line", study.standalone.worst_first(), alone),
        "outages": _outages(study, outage),
        "changes": [
            changes_table(study, row, f"The work of option {row}")
            for row in study.options.index
            if row != study.recommended
        ],
        "uncured": _uncured(study, outage),
    }


def _cause(study: Study) -> _Label:
    return lambda name: Cell(capital(cause_words(name, study.network)))


def _verdicts(verdict: Verdict, bus: _Label) -> list[Table | None]:
    columns = {
        "value_pct": "Value (%)",
        "margin_pct": "Margin (percentage points)",
        "worst_step": "Worst step",
        "hours_in_breach": "Hours in breach",
        "verdict": "Verdict",
    }
    return [
        table_of(
            f"Against {limit.name}",
            "Bus",
            verdict.worst_first(limit),
            columns,
            f"{rule_in_words(limit)}. Source: {limit.source.rstrip('.') or 'not stated'}.",
            bus,
        )
        for limit in verdict.limits
        if limit.name in verdict.table.index.unique("limit")
    ]


def _buses(study: Study, bus: _Label) -> Table | None:
    result, order = study.result, worst_first(study.highest_vuf_pct).index
    if isinstance(result, Solution):
        a, b, c = study.network.phase_names
        columns = {"vuf_pct": "VUF (%)", "v1_pu": "V1 (pu)"}
        columns |= {"va_pu": f"Phase {a} (pu)", "vb_pu": f"Phase {b} (pu)", "vc_pu": f"Phase {c} (pu)"}
        return table_of("Voltages", "Bus", result.buses.loc[order], columns, label=bus)
    columns = {
        "worst_vuf_pct": "Highest VUF (%)",
        "worst_step": "At step",
        "lowest_v1_pu": "Lowest V1 (pu)",
        "highest_v1_pu": "Highest V1 (pu)",
    }
    return table_of("Voltages through the profile", "Bus", result.extremes().loc[order], columns, label=bus)


def _phasing(study: Study, bus: _Label) -> list[Table | None]:
    if (found := study.phasing) is None:
        return []
    ends = {"lowest_pct": "At best (%)", "transposed_pct": "If transposed (%)", "highest_pct": "At worst (%)"}
    survey = {"narrows_pct": "Narrows the range by (percentage points)", "bus": "At bus"}
    title = "The VUF that unknown phasing leaves open"
    return [
        table_of(title, "Bus", found.vuf_pct, ends | {"limit_pct": "Limit (%)"}, " ".join(found.notes), bus),
        table_of("The lines to survey first", "Line", found.lines, survey),
    ]


def _critical(study: Study, bus: _Label) -> list[Table | None]:
    if (critical := study.critical) is None or not critical.in_breach:
        return []
    columns = {"share_pct": "Share of the excess (%)", "worst_bus": "Counts most at", "mean_pct": "Adds there"}
    ranking = critical.table[critical.table["share_pct"].abs() >= 0.5]
    causes, added = critical.mean_pct.index.tolist(), critical.mean_pct.to_numpy().T
    leaders = {
        name: ", ".join(
            f"{cause_words(causes[k], study.network)} {values[k]:+.2f}"
            for k in np.argsort(-values, kind="stable")[:_MAX_CAUSES_NAMED]
        )
        for name, values in zip(critical.mean_pct.columns, added, strict=True)
    }
    by_bus = critical.buses.assign(causes=pd.Series(leaders))
    each = {"hours_in_breach": "Hours in breach", "mean_vuf_pct": "Mean VUF then (%)", "causes": "Largest causes"}
    return [
        table_of(
            "The critical causes, over all buses and hours in breach", "Cause", ranking, columns, label=_cause(study)
        ),
        table_of("Each bus in breach", "Bus", by_bus, each, " ".join(critical.notes), bus, _MAX_BUSES_EXPLAINED),
    ]


def _causes(study: Study) -> Table | None:
    if (attribution := study.attribution) is None:
        return None
    bus = attribution.worst_bus
    columns = {"projection_pct": "Adds", "share_pct": "Share (%)", "magnitude_pct": "Size", "angle_deg": "Angle (°)"}
    ranking = largest_first(attribution.ranking(bus), MAX_ROWS)
    note = "What each adds, and its size, are in percentage points."
    return table_of(f"Causes at bus {bus}{attribution.when_words}", "Cause", ranking, columns, note, _cause(study))


def _outages(study: Study, outage: _Label) -> Table | None:
    if study.outages is None:
        return None
    table = study.outages.table
    table = table.sort_values([c for c in ("share_of_limit", "worst_vuf_pct") if c in table], ascending=False)
    columns = {"worst_vuf_pct": "Highest VUF (%)", "worst_bus": "At bus", "lowest_v1_pu": "Lowest V1 (pu)"}
    columns |= {"unserved_mw": "Load cut off (MW)", "verdict": "Verdict"}
    return table_of("The worst outages, as built", "Out", table, columns, label=outage)


def _uncured(study: Study, outage: _Label) -> Table | None:
    if study.options.empty:
        return None
    rows = study.uncured.assign(share=study.uncured["best_pct"] / study.uncured["limit_pct"])
    count = rows.groupby("outage")["bus"].nunique().rename("buses")
    worst = rows.sort_values("share", ascending=False).drop_duplicates("outage").set_index("outage").join(count)
    columns = {"buses": "Buses left in breach", "bus": "The worst", "limit_pct": "Limit (%)"}
    columns |= {"as_built_pct": "As built (%)", "best_pct": "Best of any option (%)"}
    return table_of("What no option cures", "Out", worst, columns, label=outage)
