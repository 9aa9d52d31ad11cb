"""A study's answer in plain sentences, for the terminal and for the page."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pfcore.errors import counted
from pfcore.limits import Limit
from pfcore.problems import topic_of
from pfcore.report.words import (
    cause_words,
    duration_of,
    joined,
    measure_words,
    percent,
    points,
    spells_words,
)
from pfcore.results.concerns import dead_buses
from pfcore.results.profile_solution import ProfileSolution
from pfcore.studies.attribution.result import REMAINDER, Attribution
from pfcore.studies.study import BALANCED_PCT, Study
from pfcore.studies.unknown_phasing import PhasingRange
from pfcore.studies.verdicts import FAIL, PASS, UNKNOWN, Verdict, exceeds, index_values, is_broken, shares_of_limit
from pfcore.studies.verdicts.windows import Clock, Windows
from pfcore.tables.steps import step_words
from pfcore.worst import worst_label, worst_position

_MAX_NAMED = 3
_MIN_SHARE_NAMED = 0.05
_PARTIES = {
    "network": "the network's own asymmetry",
    "customers": "customers' unequal loads and generation",
    "supply": "the supply",
    REMAINDER: "what could not be traced",
}


@dataclass(frozen=True)
class Findings:
    tone: str
    headline: str
    problem: list[str]
    cause: list[str]
    cautions: list[str]


class Worst(NamedTuple):
    """The bus that uses up most of its limit, by that limit's measure; or without one, the bus with the highest VUF."""

    bus: str
    value_pct: float
    limit: Limit | None

    @property
    def value(self) -> str:
        return percent(self.value_pct, self.limit.max_pct if self.limit else None)

    @property
    def measure(self) -> str:
        return measure_words(self.limit)


def findings_of(study: Study) -> Findings:
    worst = _worst(study)
    if worst is None:
        which = " studied" if study.kept_buses is not None else ""
        headline = f"No bus{which} has three live phases, so there is no unbalance to report."
        return Findings(_intact_outcome(study), headline, [], [], list(_cautions(study)))
    return Findings(
        _tone(study),
        _headline(study, worst),
        list(_problem(study, worst)),
        [] if study.attribution is None else list(_cause(study.attribution)),
        list(_cautions(study)),
    )


def _intact_outcome(study: Study) -> str:
    """Empty without a limit."""
    return "" if study.verdict is None else study.verdict.outcome


def _tone(study: Study) -> str:
    """Outages count only where they were asked to."""
    return "" if study.verdict is None else study.judgement.outcome


def _worst(study: Study) -> Worst | None:
    verdict = study.verdict
    if verdict is not None and len(shares := shares_of_limit(verdict)):
        return _at_row(verdict, *shares.index[0])
    worst_pct = study.highest_vuf_pct
    return None if worst_pct.empty else Worst(worst_label(worst_pct), worst_pct.max(), None)


def _at_row(verdict: Verdict, limit_name: str, bus: str) -> Worst:
    limit = next(limit for limit in verdict.limits if limit.name == limit_name)
    return Worst(bus, verdict.table["value_pct"][limit_name, bus], limit)


def _breaches(verdict: Verdict) -> pd.MultiIndex:
    """Limits and buses, the worst first."""
    rows = shares_of_limit(verdict).index
    return rows[verdict.table["verdict"][rows] == FAIL]


def _broken_buses(verdict: Verdict) -> int:
    return len(_breaches(verdict).unique("bus"))


def _headline(study: Study, worst: Worst) -> str:
    verdict, tone = study.verdict, _intact_outcome(study)
    where = f"The worst {worst.measure} is {worst.value}, at bus {worst.bus}."
    if verdict is None and (dead := dead_buses(study.result)).names:
        return f"{dead} {'The rest have no unbalance.' if worst.value_pct <= BALANCED_PCT else where} No limit was set."
    if verdict is None:
        return f"{'The voltages are balanced.' if worst.value_pct <= BALANCED_PCT else where} No limit was set."
    if worst.limit is None:
        return f"No bus could be judged against a limit. {where}"
    if tone == UNKNOWN and study.phasing is not None:
        return "Compliance is not shown: the phasing of some lines is unknown, and the unbalance depends on it."
    if tone == UNKNOWN:
        return "No breach was found, but compliance is not shown: some buses or steps could not be judged."
    is_one = len((_breaches(verdict) if tone == FAIL else verdict.table.index).unique("limit")) == 1
    limit = f"the limit of {worst.limit.max_pct:g} %" if is_one else "its limits"
    if tone == PASS:
        return f"Unbalance is within {limit} at every bus judged.{_outage_words(study)}"
    breach = f"Unbalance breaks {limit} at {counted(_broken_buses(verdict), 'bus')}."
    return f"{breach}{_cure_words(study)}"


def _outage_words(study: Study) -> str:
    """For a network that passes when intact."""
    verdicts = study.judgement.outages
    if broken := sum(verdict.outcome == FAIL for verdict in verdicts.values()):
        return f" It breaks a limit in {broken:,} of {counted(len(verdicts), 'outage')}.{_cure_words(study)}"
    if open_cases := sum(not verdict.passed for verdict in verdicts.values()):
        some = f"{open_cases:,} of {len(verdicts):,}"
        return f" No outage was found to break one, but {some} cut load off or could not be judged."
    return f" It stays so in the {counted(len(verdicts), 'outage')} studied." if verdicts else ""


def _cure_words(study: Study) -> str:
    options = study.options
    if "options" in study.unfinished or (options.empty and not study.most_changes):
        return ""
    cured = options[options["buses_in_breach"] == 0]
    holding = cured.index[cured["holds_in_outages"]]
    if not is_broken(study.verdict):
        return f" The cheapest cure for that is {_plan_words(study, holding[0])}." if len(holding) else ""
    if cured.empty:
        least = options["buses_in_breach"].min()
        return (
            " No cure was found."
            if options.empty
            else f" No option cures it all: the best leaves {counted(least, 'bus')} in breach."
        )
    first = cured.index[0]
    doubt = "" if cured["passes"][first] else ", as far as it could be judged,"
    scope = " for the intact network" if study.judgement.firm and first not in holding else ""
    words = f" The cheapest cure{scope}{doubt} is {_plan_words(study, first)}"
    if "chance_pct" in options and np.isfinite(chance_pct := options["chance_pct"][first]):
        words += f", whose chance to pass, given the meters, is {chance_pct:.0f} %"
    if study.outages is None or study.outages.table.empty:
        return f"{words}."
    if holding.empty:
        return f"{words}; no option holds in every outage."
    rest = "" if options["passes_in_outages"][holding[0]] else " Some outages cut load off or could not be judged."
    if holding[0] == first:
        return f"{words}, and with it no outage was found to break a limit.{rest}"
    return f"{words}; to keep within the limits in outages too takes {_plan_words(study, holding[0])}.{rest}"


def _plan_words(study: Study, row: int) -> str:
    kind, count, size_mva = study.options.loc[row, ["kind", "changes", "size_mva"]]
    words = {
        "rephasing": f"{counted(count, 'change')} of phasing",
        "structures": "transposition",
        "capacitor": f"{size_mva:.3g} Mvar of capacitors between phases",
        "statcom": f"{size_mva:.3g} MVA of STATCOM",
    }
    return f"{words.get(kind, f'a mix of {count} changes')} (option {row})"


def _has_several_limits(study: Study) -> bool:
    return study.verdict is not None and len(study.verdict.table.index.unique("limit")) > 1


def _problem(study: Study, worst: Worst) -> Iterator[str]:
    result, verdict = study.result, study.verdict
    if verdict is not None and is_broken(verdict):
        breaches = _breaches(verdict)
        for name in breaches.unique("limit")[:_MAX_NAMED]:
            buses = breaches[breaches.get_level_values("limit") == name].get_level_values("bus")
            yield _breach(study, _at_row(verdict, name, buses[0]))
            if len(buses) > 1:
                others = [f"{bus} ({_at_row(verdict, name, bus).value})" for bus in buses[1 : 1 + _MAX_NAMED]]
                yield f"Also in breach: {joined([*others, *buses[1 + _MAX_NAMED :]], most=_MAX_NAMED)}."
        return
    worst_pct = study.highest_vuf_pct
    if not worst_pct.max() > BALANCED_PCT or (verdict is None and not isinstance(result, ProfileSolution)):
        return
    bus, when = worst_label(worst_pct), ""
    if isinstance(result, ProfileSolution):
        when = f", at {step_words(result.profile.index, worst_label(result.vuf_pct[bus]))}"
    yield f"VUF is highest at bus {bus}: {percent(worst_pct[bus])}{when}."
    if worst.limit is not None and (worst.bus != bus or worst.measure != "VUF"):
        limit = f"its limit of {worst.limit.max_pct:g} %"
        yield f"Bus {worst.bus} is nearest to {limit}: {worst.measure} is {worst.value}."


def _breach(study: Study, worst: Worst) -> str:
    result, limit = study.result, worst.limit
    assert limit is not None
    sentence = f"At bus {worst.bus}, {worst.measure} reaches {worst.value}"
    several = _has_several_limits(study)
    if not isinstance(result, ProfileSolution):
        return sentence + (f", against a limit of {limit.max_pct:g} %" if several else "") + "."
    index, clock = result.profile.index, Clock(result.profile.index)
    values = index_values(limit, lambda column: result.buses[column][worst.bus].to_numpy())
    windows = Windows(limit, clock)
    averages = windows.averages(np.nan_to_num(values)[:, None])[:, 0]
    over = np.repeat(exceeds(averages, limit), windows.sizes)
    if limit.percentile == 100:
        sentence += f" at {step_words(index, index[windows.first_steps[worst_position(averages)]])}"
    lasting = duration_of(index, int(over.sum())) or counted(int(over.sum()), "step")
    spells = spells_words(index.sort_values() if clock.step_hours else index, over)
    which = f" of {limit.max_pct:g} %" if several else ""
    return f"{sentence}. It is over the limit{which} for {lasting}: {spells}."


def _leaders(attribution: Attribution) -> pd.Series:
    """What the largest causes add at the worst bus."""
    added = attribution.ranking(attribution.worst_bus)["projection_pct"]
    return added[(added >= _MIN_SHARE_NAMED * added.max()) & (added.index != REMAINDER)].head(_MAX_NAMED)


def _cause(attribution: Attribution) -> Iterator[str]:
    bus, leaders = attribution.worst_bus, _leaders(attribution)
    added, vuf_pct = attribution.ranking(bus)["projection_pct"], attribution.vuf_pct[bus]
    net = attribution.network
    if leaders.empty:
        yield f"The {percent(vuf_pct)} VUF at bus {bus} could not be traced to any element."
        return
    named = joined(
        f"{cause_words(cause, net)} ({percent(value).removesuffix(' %')})" for cause, value in leaders.items()
    )
    noun = "causes" if len(leaders) > 1 else "cause"
    yield f"The largest {noun} of the {percent(vuf_pct)} VUF at bus {bus}, in percentage points: {named}."
    if (cancelled := leaders.sum() - vuf_pct) > _MIN_SHARE_NAMED * vuf_pct:
        yield f"The others together cancel {points(cancelled)} of that, led by {cause_words(added.idxmin(), net)}."
    parts = attribution.by_party[bus]
    parts = parts[parts.abs() >= 0.005 * vuf_pct].sort_values(ascending=False)
    if len(parts) == 1:
        yield f"All of it is due to {_PARTIES[parts.index[0]]}."
    else:
        each = (
            f"{points(abs(part))} {'come from' if part > 0 else 'are cancelled by'} {_PARTIES[party]}"
            for party, part in parts.items()
        )
        yield f"In all, {joined(each)}."


def phasing_words(found: PhasingRange) -> Iterator[str]:
    yield f"The phasing of {counted(len(found.lines), 'line')} is unknown."
    if len(found.vuf_pct):
        bus, worst = found.vuf_pct.index[0], found.vuf_pct.iloc[0]
        limit = f", against a limit of {worst['limit_pct']:g} %" if np.isfinite(worst["limit_pct"]) else ""
        span = f"from {percent(worst['lowest_pct'])} to {percent(worst['highest_pct'])}"
        yield f"The VUF at bus {bus} may then be anything {span}{limit}."
        yield f"Survey first: {joined(found.lines.index[:_MAX_NAMED])}."


def _cautions(study: Study) -> Iterator[str]:
    result = study.result
    if study.unfinished:
        yield f"This study is not finished. Still to come: {joined(study.unfinished)}."
    if study.kept_buses is not None:
        yield f"Only {counted(len(study.kept_buses), 'bus')} studied: {joined(study.kept_buses, most=10)}."
        if len(study.options):
            yield "An option may raise the unbalance at others."
    if isinstance(result, ProfileSolution) and result.failed:
        during = spells_words(result.profile.index, result.error_pu.isna().to_numpy())
        yield f"There is no solution at {counted(len(result.failed), 'step')}: {during}."
    if study.verdict is not None:
        yield from (note for note in study.verdict.notes if topic_of(note) != "too_few_phases")
    if study.phasing is not None:
        yield from phasing_words(study.phasing)
    if len(study.options) and study.outages is None:
        yield "No outage was studied. A cure can stop helping when the flows change."
