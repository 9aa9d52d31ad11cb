"""The first screen: the verdict against each limit, the options, and the work that the best of them takes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pfcore.arrays import BoolArray
from pfcore.errors import counted
from pfcore.limits import Limit
from pfcore.report.tables import NUMBER, Cell, Table
from pfcore.report.words import band_words, cause_words, joined, measure_words, outage_words, percent, plan_words
from pfcore.studies.study import Study
from pfcore.studies.verdicts import FAIL, PASS, UNKNOWN, Judgement, Verdict

_MAX_LIMITS_COMPARED = 3
_MAX_CAUSES_NAMED = 4
_KINDS = {"rephasing": "Rephasing", "structures": "Transposition", "capacitor": "Capacitors", "statcom": "STATCOM"}


def limits_of(study: Study) -> list[Limit]:
    """Those that apply to some bus, intact or in outages."""
    verdicts = [] if study.verdict is None else [study.verdict, *study.judgement.outages.values()]
    return list({each.name: each for v in verdicts for each in v.limits if _under(v, each).any()}.values())


def verdict_table(study: Study, bus_numbers: Mapping[str, int], outage_numbers: Mapping[str, int]) -> Table | None:
    """A row for each limit."""
    if study.verdict is None or not (limits := limits_of(study)):
        return None
    outages, rows = study.judgement.outages, []
    for limit in limits:
        own = _rows(study.verdict, limit)
        row = [
            Cell(limit.name, aside=_rule_words(limit)),
            Cell(f"{limit.max_pct:g} %", NUMBER),
            *(
                [Cell("-", NUMBER), Cell("-"), Cell("-"), Cell("-")]
                if own is None
                else _intact(study, own, limit, bus_numbers)
            ),
        ]
        if outages:
            row.append(_worst_outage(study, outages, limit, outage_numbers))
        rows.append(row)
    headings = [Cell("Limit"), Cell("Allowed", NUMBER), Cell("Worst", NUMBER), Cell("At bus"), Cell("In breach")]
    headings += [Cell("Verdict"), *([Cell("Worst in an outage")] if outages else [])]
    return Table("The network as built", headings, rows, _critical_words(study))


def _rule_words(limit: Limit) -> str:
    words = "; ".join(filter(None, [measure_words(limit), band_words(limit)]))
    return "" if words in limit.name else words


def _critical_words(study: Study) -> str:
    if study.critical is None or not study.critical.in_breach:
        return ""
    shares = study.critical.table["share_pct"]
    named = [
        f"{cause_words(cause, study.network)} ({share:.0f} %)"
        for cause, share in shares[shares >= 1].head(_MAX_CAUSES_NAMED).items()
    ]
    cancelled = " Others cancel part of that." * bool(shares.head(_MAX_CAUSES_NAMED).sum() > 100)
    words = f"The largest causes, by their share of all the excess over the limits: {joined(named)}.{cancelled}"
    return words if named else ""


def options_table(study: Study) -> Table | None:
    """As built, then each option, the cheapest first."""
    if study.options.empty:
        return None
    limits = (
        [] if study.verdict is None else [each for each in limits_of(study) if _rows(study.verdict, each) is not None]
    )
    limits = sorted(limits, key=lambda each: -_share(study.verdict, each))[:_MAX_LIMITS_COMPARED]
    has_outages = study.outages is not None and not study.outages.table.empty
    headings = [Cell("Option"), Cell("Cost", NUMBER, study.cost_unit)]
    headings += [Cell(each.name, NUMBER, f"limit {each.max_pct:g} %") for each in limits] or [Cell("Worst VUF", NUMBER)]
    if limits:
        headings.append(Cell("Least margin", NUMBER, "with small errors"))
    if has_outages:
        headings.append(Cell("In outages"))
    chances_pct = study.chances["chance_pct"].dropna() if study.chances is not None else ()
    if len(chances_pct):
        headings.append(Cell("Chance to pass", NUMBER, "given the meters"))

    def figures(verdict: Verdict | None, worst_pct: float, *, with_ratio: bool) -> list[Cell]:
        if verdict is None or not limits:
            return [Cell(percent(worst_pct), NUMBER, _gain(study.highest_vuf_pct.max(), worst_pct) * with_ratio)]
        cells = [_worst_value(verdict, each) for each in limits]
        gains = (_gain(_worst_pct(study.verdict, each), _worst_pct(verdict, each)) for each in limits)
        return [cell._replace(aside=gain * with_ratio) for cell, gain in zip(cells, gains, strict=True)]

    built = [Cell("As built", link=("option", 0)), Cell("-", NUMBER)]
    built += [
        *figures(study.verdict, study.highest_vuf_pct.max(), with_ratio=False),
        *([Cell("-", NUMBER)] if limits else []),
    ]
    if study.outages is not None and has_outages:
        holds = bool(study.judgement.within_limits_in_outages)
        built.append(_in_outages(study.outages.table, holds, study.judgement, bool(limits)))
    rows = [built]
    for row, line in study.options.iterrows():
        option = study.option(row)
        size = (
            f"{line['size_mva']:.3g} {'Mvar' if option.kind == 'capacitor' else 'MVA'} at "
            if line["size_mva"] and option.kind != "mixed"
            else ""
        )
        plan = size + plan_words(option.changes, study.network)
        cells = [
            Cell(_KINDS.get(option.kind, "Mixed"), "", f"option {row}: {plan}", ("option", row + 1)),
            cost_cell(option.cost),
        ]
        cells += figures(option.verdict, line["worst_pct"], with_ratio=True)
        if limits:
            cells.append(_margin(line))
        if has_outages:
            cells.append(_in_outages(option.outages, line["holds_in_outages"], option.judgement, bool(limits)))
        rows.append(cells)
    for cells, chance_pct in zip(rows, chances_pct, strict=False):
        cells.append(Cell(f"{chance_pct:.0f} %", NUMBER))
    note = "Each figure is the worst bus's, from a full power flow. Gains and margins are in percentage points."
    marked = None if study.recommended is None else study.recommended + 1
    return Table("What can be done", headings, rows, note, marked)


def changes_table(study: Study, row: int, title: str) -> Table:
    """The work that one option takes, each piece with its own gain."""
    rows = [
        [
            Cell(change["description"]),
            cost_cell(change["cost"]),
            Cell(f"{change['gain_there_pct']:.2f}", NUMBER, f"at {change['helps_most_at']}"),
        ]
        for _, change in study.option(row).changes.iterrows()
    ]
    note = "A change's own gain is how much higher the VUF is, in percentage points, if it alone is left out."
    return Table(title, [Cell("Work"), Cell("Cost", NUMBER), Cell("Own gain", NUMBER)], rows, note)


def bus_cell(study: Study, bus: str, bus_numbers: Mapping[str, int]) -> Cell:
    """With its descriptive name. Declared buses are numbered first."""
    number, declared = bus_numbers[bus], study.network.buses
    label = declared[number].label if number < len(declared) else None
    return Cell(f"{bus} {label}" if label and label != bus else bus, link=("find", number))


def cost_cell(cost: float) -> Cell:
    return Cell("no price" if np.isnan(cost) else f"{cost:,.0f}" if cost >= 1000 else f"{cost:.3g}", NUMBER)


def _under(verdict: Verdict, limit: Limit) -> BoolArray:
    """Which of its rows are for this limit. Each of many outages is asked, so it goes by the index's codes."""
    index = verdict.table.index
    return np.array([name == limit.name for name in index.levels[0]], bool)[index.codes[0]]


def _rows(verdict: Verdict | None, limit: Limit) -> pd.DataFrame | None:
    """By bus; None if the limit applies to none."""
    if verdict is None or not (under := _under(verdict, limit)).any():
        return None
    return verdict.table[under].droplevel("limit")


def _worst_pct(verdict: Verdict | None, limit: Limit) -> float:
    if verdict is None:
        return np.nan
    return float(np.fmax.reduce(verdict.table["value_pct"].to_numpy()[_under(verdict, limit)], initial=np.nan))


def _share(verdict: Verdict | None, limit: Limit) -> float:
    return float(np.nan_to_num(_worst_pct(verdict, limit) / limit.max_pct))


def _outcome(verdict: Verdict, rows: pd.DataFrame) -> str:
    """Under one limit. Whatever bars a pass of the whole bars it here too."""
    words = set(rows["verdict"])
    return FAIL if FAIL in words else PASS if words == {PASS} and not verdict.gaps else UNKNOWN


def _worst_value(verdict: Verdict, limit: Limit) -> Cell:
    if (rows := _rows(verdict, limit)) is None or rows["value_pct"].isna().all():
        return Cell("-", NUMBER)
    return Cell(percent(rows["value_pct"].max(), limit.max_pct), f"{NUMBER} {_outcome(verdict, rows)}")


def _gain(before_pct: float, after_pct: float) -> str:
    change = round(after_pct - before_pct, 2)
    return (
        ""
        if np.isnan(change)
        else f"{abs(change):.2f} {'higher' if change > 0 else 'lower'}"
        if change
        else "no change"
    )


def _margin(option: Any) -> Cell:
    value = option["margin_with_errors_pct"]
    if np.isnan(value) or not option["margin_pct"] >= 0:
        return Cell("-", NUMBER)
    return Cell(f"{value:.2f}", NUMBER, "may not hold" if value < 0 else "")


def _intact(study: Study, rows: pd.DataFrame, limit: Limit, bus_numbers: Mapping[str, int]) -> Iterator[Cell]:
    assert study.verdict is not None
    value, outcome = _worst_value(study.verdict, limit), _outcome(study.verdict, rows)
    yield value._replace(look=f"{NUMBER} figure")
    bus = rows["value_pct"].fillna(-1).idxmax()
    yield bus_cell(study, bus, bus_numbers)
    broken = rows[rows["verdict"] == FAIL]
    hours = broken["hours_in_breach"].max()
    lasting = f"for up to {hours:,.0f} h" if hours >= 10 else f"for up to {hours:.2g} h" if hours > 0 else ""
    yield Cell(f"{len(broken):,} of {counted(len(rows), 'bus')}", aside=lasting)
    yield Cell("not shown" if outcome == UNKNOWN else outcome, outcome)


def _worst_outage(study: Study, outages: Mapping[str, Verdict], limit: Limit, numbers: Mapping[str, int]) -> Cell:
    values = pd.Series({name: _worst_pct(verdict, limit) for name, verdict in outages.items()}).dropna()
    if values.empty:
        return Cell("-")
    name = values.idxmax()
    link = ("outage", numbers[name]) if name in numbers else None
    look = FAIL if _worst_value(outages[name], limit).look.endswith(FAIL) else ""
    return Cell(percent(values[name], limit.max_pct), look, f"{outage_words(name, study.network)} out", link)


def _in_outages(table: pd.DataFrame, holds: bool, judgement: Judgement, has_limits: bool) -> Cell:
    """To hold is not to pass: an outage that cuts load off, or has no solution, never does."""
    if not has_limits or "verdict" not in table:
        return Cell(f"up to {percent(table['worst_vuf_pct'].max())}")
    if broken := int((table["verdict"] == FAIL).sum()):
        return Cell(f"breaks in {broken:,} of {len(table):,}", FAIL, f"up to {percent(table['worst_vuf_pct'].max())}")
    if not holds:
        return Cell("not shown", UNKNOWN)
    open_cases = int((table["verdict"] != PASS).sum())
    if not open_cases:
        return Cell(f"holds in all {len(table):,}", PASS)
    cutting = len(judgement.cut_off)
    why = ([f"{cutting:,} cut load off"] if cutting else []) + (
        [f"{open_cases - cutting:,} not judged"] if open_cases > cutting else []
    )
    return Cell("no limit broken", UNKNOWN if open_cases > cutting else PASS, ", ".join(why))
