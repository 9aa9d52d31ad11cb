"""The report's tables: the worst few rows of each, as text."""

from typing import Any, NamedTuple

import pandas as pd

from pfcore.errors import counted
from pfcore.report.words import capital, cause_words, joined
from pfcore.results.solution import Solution
from pfcore.studies.attribution.result import largest_first
from pfcore.studies.study import Study
from pfcore.studies.verdicts import Verdict, rule_in_words
from pfcore.tables.steps import step_label
from pfcore.worst import worst_first

_MAX_ROWS = 12


class Table(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]
    is_number: list[bool]
    is_verdict: list[bool]
    note: str


def page_tables(study: Study) -> dict[str, Any]:
    """By the names that the template uses. A table that has no rows is None."""
    tables: dict[str, Any] = dict.fromkeys(("causes", "kinds", "after", "trade_off"))
    tables |= {"verdicts": [] if study.verdict is None else _verdicts(study.verdict), "buses": _buses(study)}
    columns = {"loading_pct": "Loading (%)", "vuf_pct": "VUF alone at that loading (%)", "rating_a": "Rating (A)"}
    operating = study.standalone._worst_first()
    tables["standalone"] = _table("The stand-alone test", "Line", operating, columns)
    if (attribution := study.attribution) is not None:
        bus = attribution._worst_bus
        ranking = largest_first(attribution.ranking(bus), _MAX_ROWS).rename(lambda cause: capital(cause_words(cause)))
        columns = {
            "projection_pct": "Adds (points)",
            "share_pct": "Share (%)",
            "magnitude_pct": "Size (points)",
            "angle_deg": "Angle (°)",
        }
        closure = f"The error of the integration is {attribution.closure_pct[bus]:.0e} points."
        tables["causes"] = _table(f"Causes at bus {bus}{attribution._when}", "Cause", ranking, columns, closure)
        kinds = (
            attribution.by_kind[[bus]]
            .set_axis(["added_pct"], axis=1)
            .rename(lambda kind: capital(kind.replace("_", " ")))
        )
        kinds = kinds[kinds["added_pct"].abs() >= 5e-4].sort_values("added_pct", ascending=False)
        tables["kinds"] = _table("By kind", "Kind", kinds, {"added_pct": "Adds (points)"}) if len(kinds) > 1 else None
    if (plan := study.rephasing) is not None:
        trade_off = plan.trade_off.drop_duplicates("plan")
        trade_off = trade_off.assign(proven=trade_off["proven"].map({True: "yes", False: "no"}))
        columns = {"worst_vuf_pct": "Worst VUF (%)", "worst_bus": "At bus", "proven": "Proven best", "plan": "Plan"}
        key = 'An order such as "bca" gives the phases that the conductors now on a, b and c are to carry.'
        if len(plan.vuf_pct) < len(study._highest_vuf_pct):
            key += f" The search served {counted(len(plan.vuf_pct), 'bus')}: {joined(plan.vuf_pct.index, most=5)}."
        tables["trade_off"] = _table("The best plan of each size", "Changes", trade_off, columns, key)
        if plan.changes:
            after = worst_first(study._before_and_after, "after_pct")
            tables["after"] = _table(
                "Highest VUF", "Bus", after, {"before_pct": "As built (%)", "after_pct": "After (%)"}
            )
    return tables


def _verdicts(verdict: Verdict) -> list[Table | None]:
    columns = {
        "value_pct": "Value (%)",
        "margin_pct": "Margin (points)",
        "worst_step": "Worst step",
        "hours_in_breach": "Hours in breach",
        "verdict": "Verdict",
    }
    return [
        _table(
            f"Against {limit.name}",
            "Bus",
            verdict._worst_first(limit),
            columns,
            f"{rule_in_words(limit)}. Source: {limit.source.rstrip('.') or 'not stated'}.",
        )
        for limit in verdict.limits
        if limit.name in verdict.table.index.unique("limit")
    ]


def _buses(study: Study) -> Table | None:
    result, order = study.result, worst_first(study._highest_vuf_pct).index
    if isinstance(result, Solution):
        columns = {"vuf_pct": "VUF (%)", "v1_pu": "V1 (pu)", "va_pu": "Va (pu)", "vb_pu": "Vb (pu)", "vc_pu": "Vc (pu)"}
        return _table("Voltages", "Bus", result.buses.loc[order], columns)
    columns = {
        "worst_vuf_pct": "Highest VUF (%)",
        "worst_step": "At step",
        "lowest_v1_pu": "Lowest V1 (pu)",
        "highest_v1_pu": "Highest V1 (pu)",
    }
    return _table("Voltages through the profile", "Bus", result._extremes().loc[order], columns)


def _table(title: str, first: str, frame: pd.DataFrame, columns: dict[str, str], note: str = "") -> Table | None:
    if frame.empty:
        return None
    columns = {name: heading for name, heading in columns.items() if frame[name].notna().any()}
    shown = frame[list(columns)].head(_MAX_ROWS)
    rows = [[str(label), *map(_cell, columns, values)] for label, *values in shown.itertuples()]
    rest = f" Left out: {counted(len(frame) - len(shown), 'more row')}." * (len(frame) > len(shown))
    is_number = [False, *(shown[name].dtype.kind == "f" for name in columns)]
    return Table(
        title,
        [first, *columns.values()],
        rows,
        is_number,
        [False, *(name == "verdict" for name in columns)],
        (note + rest).strip(),
    )


def _cell(column: str, value: Any) -> str:
    if pd.isna(value):
        return "-"
    if column == "worst_step" or not isinstance(value, float):
        return step_label(value)
    digits = {"rating_a": 0, "angle_deg": 0, "share_pct": 1, "loading_pct": 1, "hours_in_breach": 1}.get(column, 3)
    return f"{round(value, digits) + 0.0:,.{digits}f}"
