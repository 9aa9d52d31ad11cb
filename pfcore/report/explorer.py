"""What the page's diagram shows and its script needs: every bus in each case, its causes and its time series.

Figures go in as thousandths of a per cent. Budgets keep the page small, and the worst is always what is kept.
"""

import base64
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pfcore.arrays import FloatArray
from pfcore.errors import ConvergenceError, counted, without_warnings
from pfcore.limits import Limit
from pfcore.report import diagram, standing
from pfcore.report.standing import Standings, screened_standings, standings_of
from pfcore.report.summary import limits_of
from pfcore.report.words import capital, cause_words, duration_of, measure_words, outage_words, percent, plan_words
from pfcore.results.solution import Solution
from pfcore.studies.attribution.result import Attribution, attribution_of
from pfcore.studies.study import BALANCED_PCT, Study
from pfcore.studies.verdicts import FAIL, UNKNOWN, Verdict
from pfcore.studies.verdicts.judgement import Judgement
from pfcore.tables.steps import step_words

_MAX_VIEW_CELLS, _MAX_VIEWS = 200_000, 600
_MAX_SERIES_VALUES, _MAX_POINTS, _MIN_POINTS = 600_000, 730, 48
_FULL, _NO_VALUE = 65_534, 65_535
_MAX_BUSES_EXPLAINED, _MAX_EXPLAINED_CELLS, _MAX_CAUSES = 400, 750_000, 8
_STATUSES = list(standing.WORDS)


class Explorer(NamedTuple):
    diagram: diagram.Diagram
    marks: list[tuple[int, str, str]]
    """Each bus's number, status and figure as built, in the order of drawing: the worst on top."""
    statuses_used: list[str]
    data: dict[str, Any]
    bus_numbers: dict[str, int]
    outage_numbers: dict[str, int]


def explorer_of(study: Study) -> Explorer:
    net, result = study.network, study.result
    model = result.state.system.model if isinstance(result, Solution) else result.time_series.model
    buses = pd.Index(net.bus_names, name="bus")
    built = standings_of(buses, study.verdict, _at(buses, study.highest_vuf_pct), _buses_in_doubt(study))
    ranked = _worst_first(built)
    drawn = diagram.diagram_of(net, model.bus_kv, ranked if len(buses) > 300 else [*ranked, *_others(ranked, buses)])
    branches = defaultdict(list)
    for number, branch in enumerate(drawn.branches):
        branches[branch.reference].append(number)
    limits = limits_of(study)
    outages = _outages_kept(study, len(buses))
    views = dict(_views(study, buses, outages, limits))
    labels = {bus.name: bus.label for bus in net.buses if bus.label != bus.name}
    data = {
        "buses": {
            "name": list(buses),
            "label": [labels.get(name) for name in buses],
            "kv": [float(f"{kv:.4g}") for kv in np.nan_to_num(model.bus_kv)],
            **{field: [getattr(node, field) for node in drawn.nodes] for field in ("x", "y", "zoom")},
        },
        "limits": [
            {"name": each.name, "max": each.max_pct, "measure": measure_words(each), "isVuf": each.index == "vuf"}
            for each in limits
        ],
        "plans": list(_plans(study, branches)),
        "outages": [{"name": "nothing out", "branches": []}, *(_outage(study, name, branches) for name in outages)],
        "views": views,
        "series": _series(study, buses, ranked),
        **_causes(study, buses, ranked, branches),
        "firstBus": ranked[0] if ranked else None,
        "statuses": _STATUSES,
        "words": standing.WORDS,
        "marks": standing.MARKS,
        "markScale": drawn.mark_scale,
        "zoomLevels": diagram.ZOOM_LEVELS,
    }
    status, value_pct = built.status.tolist(), built.value_pct.tolist()
    marks = [
        (bus, status[bus], "" if np.isnan(value_pct[bus]) else f" {value_pct[bus]:.2f}")
        for bus in (*_others(ranked, buses), *reversed(ranked))
    ]
    used = {digit for view in views.values() for digit in set(view["status"])}
    statuses_used = [name for number, name in enumerate(_STATUSES) if str(number) in used]
    numbers = {name: number for number, name in enumerate(buses)}
    return Explorer(drawn, marks, statuses_used, data, numbers, {name: k for k, name in enumerate(outages, 1)})


def _buses_in_doubt(study: Study) -> pd.Index | None:
    """Those that some phasing of the unknown lines may take over their limits."""
    if study.phasing is None:
        return None
    table = study.phasing.vuf_pct
    return pd.Index(study.network.bus_names).difference(table.index[table["highest_pct"] <= table["limit_pct"]])


def _at(buses: pd.Index, by_bus: pd.Series) -> FloatArray:
    return by_bus.reindex(buses).to_numpy(float)


def _worst_first(table: Standings) -> list[int]:
    """The numbers of the buses that have a value or a limit."""
    order = np.lexsort([-table.value_pct, -table.share, table.status != FAIL])
    return list(order[table.status[order] != standing.NO_VUF].tolist())


def _others(ranked: list[int], buses: pd.Index) -> list[int]:
    return np.setdiff1d(np.arange(len(buses)), ranked).tolist()


def _thousandths(values: Iterable[float]) -> list[float | None]:
    return [_rounded(1000 * value) if math.isfinite(value) else None for value in map(float, values)]


def _rounded(thousandths: float) -> float:
    """The page also shows hundredths. One that ends in 5 leans to its true side, so that they agree with the tables."""
    whole = round(thousandths)
    return whole + (0.1 if thousandths >= whole else -0.1) if whole % 10 == 5 else whole


def _outages_kept(study: Study, bus_count: int) -> list[str]:
    if study.outages is None:
        return []
    table = study.outages.table
    order = table.sort_values([c for c in ("share_of_limit", "worst_vuf_pct") if c in table], ascending=False).index
    views = min(_MAX_VIEWS, _MAX_VIEW_CELLS // max(1, bus_count))
    return list(order[: max(1, views // (1 + len(study.options)) - 1)])


def _plans(study: Study, branches: dict[str, list[int]]) -> Iterator[dict[str, Any]]:
    yield {"name": "As built", "branches": []}
    for row in study.options.index:
        option = study.option(row)
        name, elements = (
            f"Option {row} ({option.kind}): {plan_words(option.changes, study.network)}",
            option.changes["element"].dropna(),
        )
        yield {"name": name, "branches": [number for each in elements for number in branches.get(each, ())]}


def _outage(study: Study, name: str, branches: dict[str, list[int]]) -> dict[str, Any]:
    kind, _, corridor = name.partition(".")
    on_towers = (
        line.reference
        for line in study.network.lines
        if kind == "corridor"
        and any(str(each.corridor).casefold() == corridor.casefold() for each in line.all_sections)
    )
    references = (f"line.{name}",) if f"line.{name}" in branches else (name, *on_towers)
    numbers = [number for reference in references for number in branches.get(reference, ())]
    return {"name": f"{outage_words(name, study.network)} out", "branches": numbers}


def _views(study: Study, buses: pd.Index, outages: list[str], limits: list[Limit]) -> Iterator[tuple[str, Any]]:
    """By "plan:outage", where 0 is the network as built, and nothing out."""
    numbers, in_doubt = {limit.name: number for number, limit in enumerate(limits)}, _buses_in_doubt(study)

    def view(table: Standings, words: str) -> dict[str, Any]:
        return {
            "value": _thousandths(table.value_pct),
            "limit": [numbers.get(name, -1) for name in table.limit],
            "status": "".join(str(_STATUSES.index(status)) for status in table.status),
            "words": words,
        }

    cases: list[tuple[Judgement, Verdict | None, pd.Series, pd.DataFrame | None]] = [
        (
            study.judgement,
            study.verdict,
            study.highest_vuf_pct,
            None if study.outages is None else study.outages.vuf_pct,
        )
    ]
    options = (study.option(row) for row in study.options.index)
    cases += [(each.judgement, each.verdict, each.vuf_pct, each.outage_vuf_pct) for each in options]
    as_built: dict[str, Standings] = {}
    for plan, (judgement, verdict, vuf_pct, by_outage) in enumerate(cases):
        intact = standings_of(buses, verdict, _at(buses, vuf_pct), in_doubt)
        yield f"{plan}:0", view(intact, _in_words(buses, intact, verdict))
        if by_outage is None or not outages:
            continue
        rows_pct = by_outage.loc[outages].reindex(columns=buses).to_numpy(float)
        for number, (name, row_pct) in enumerate(zip(outages, rows_pct, strict=True), 1):
            if (verdict := judgement.outages.get(name)) is not None:
                table = standings_of(buses, verdict, row_pct, in_doubt)
                words = _in_words(buses, table, verdict)
            else:
                table = screened_standings(as_built.get(name, intact), row_pct)
                words = f"{_in_words(buses, table, None)} Only its critical steps were solved."
            as_built.setdefault(name, table)
            yield f"{plan}:{number}", view(table, words)


def _in_words(buses: pd.Index, table: Standings, verdict: Verdict | None) -> str:
    counts, parts = Counter(table.status), []
    if table.has_limit.any():
        parts.append(f"{counted(counts[FAIL], 'bus')} in breach" if FAIL in counts else "no breach found")
    parts += [f"{counts[each]:,} {standing.WORDS[each]}" for each in (standing.CUT_OFF, UNKNOWN) if each in counts]
    if verdict is not None and verdict.failed_steps:
        parts.append(f"no solution at {counted(verdict.failed_steps, 'step')}")
    has_share = not np.isnan(table.share).all()
    if has_share or not np.isnan(table.value_pct).all():
        bus = np.nanargmax(table.share if has_share else table.value_pct)
        against = f" against {table.limit_pct[bus]:g} %" if has_share else ""
        parts.append(f"the worst is {buses[bus]}, at {percent(table.value_pct[bus])}{against}")
    return capital("; ".join(parts)) + ("." if parts else "")


def _series(study: Study, buses: pd.Index, ranked: list[int]) -> dict[str, Any] | None:
    """Each stretch of steps gives its highest VUF, as 16 bits of the bus's own peak."""
    if isinstance(result := study.result, Solution) or not ranked:
        return None
    index = result.profile.index
    points = int(np.clip(_MAX_SERIES_VALUES // len(ranked), _MIN_POINTS, _MAX_POINTS))
    stretch = -(-len(index) // points)
    starts = np.arange(0, len(index), stretch)
    kept = [bus for bus in ranked if buses[bus] in result.vuf_pct][: _MAX_SERIES_VALUES // len(starts)]
    values = np.fmax.reduceat(result.vuf_pct[buses[kept]].to_numpy(), starts, axis=0).T
    peaks = np.fmax.reduce(values, axis=1, initial=1e-9)
    packed = np.nan_to_num(np.round(_FULL * values / peaks[:, None]), nan=_NO_VALUE).astype("<u2")
    each = duration_of(index, stretch) or f"{stretch} steps"
    return {
        "title": "VUF as built, in %" + (f": the highest in each {each}" if stretch > 1 else ""),
        "steps": [step_words(index, index[start]) for start in starts],
        "values": {bus: base64.b64encode(row.tobytes()).decode() for bus, row in zip(kept, packed, strict=True)},
        "peaks": {bus: float(f"{peak:.5g}") for bus, peak in zip(kept, peaks, strict=True)},
        "full": _FULL,
    }


def _causes(study: Study, buses: pd.Index, ranked: list[int], branches: dict[str, list[int]]) -> dict[str, Any]:
    """A bus in breach has its mean over all its hours in breach. Others have those of one step."""
    found: dict[str, tuple[str, pd.Series]] = {}
    attribution = _attribution(study, buses[ranked])
    if attribution is not None and study.attribution is not None:
        when = study.attribution.when_words.strip(", ") or "the base values"
        added = attribution.projections
        found |= {bus: (f"at {when}", added[bus]) for bus in added if attribution.vuf_pct[bus] > BALANCED_PCT}
    if (critical := study.critical) is not None and critical.in_breach and not isinstance(study.result, Solution):
        for bus, steps in critical.buses["steps_in_breach"].items():
            lasting = duration_of(study.result.profile.index, steps) or counted(steps, "step")
            found[bus] = f"the mean over its {lasting} in breach", critical.mean_pct[bus]
    numbers: dict[str, int] = {}
    causes = {}
    for bus, (when, added_pct) in found.items():
        added = added_pct.dropna()
        names, values = added.index.tolist(), added.to_numpy()
        largest = [k for k in np.argsort(-np.abs(values), kind="stable")[:_MAX_CAUSES] if abs(values[k]) >= 5e-4]
        pairs = [(names[k], values[k]) for k in sorted(largest, key=lambda k: -values[k])]
        if abs(rest := values.sum() - values[largest].sum()) >= 5e-4:
            pairs.append(("all others", rest))
        rows = [[numbers.setdefault(cause, len(numbers)), round(1000 * value)] for cause, value in pairs]
        causes[buses.get_loc(bus)] = {"when": when, "rows": rows}

    def drawn(cause: str) -> list[int]:
        is_known = attribution is not None and cause in attribution.contributions.index[:-1]
        elements = attribution.elements(cause) if attribution is not None and is_known else [cause]
        return [number for element in elements for number in branches.get(element, ())]

    names = [capital(cause_words(cause, study.network)) for cause in numbers]
    return {"causes": causes, "causeNames": names, "causeBranches": list(map(drawn, numbers))}


def _attribution(study: Study, ranked: pd.Index) -> Attribution | None:
    """The study's own, or one for more buses, as far as that stays quick."""
    own = study.attribution
    most = min(_MAX_BUSES_EXPLAINED, _MAX_EXPLAINED_CELLS // len(study.network.bus_names))
    wanted = ranked[ranked.isin(study.highest_vuf_pct.index)][:most]
    if own is None or wanted.isin(own.vuf_pct.index).all():
        return own
    result = study.result
    solution = result if isinstance(result, Solution) else result.at_position(own.step_position)
    try:
        with without_warnings():
            live = wanted[solution.buses["vuf_pct"][wanted].notna().to_numpy()]
            return attribution_of(solution, buses=live) if len(live) else own
    except ConvergenceError:
        return own
