"""The verdict on a network or a plan as a whole: every limit, at every step, intact and in each outage."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from pfcore.display import notebook_html
from pfcore.errors import listed
from pfcore.limits import Limit
from pfcore.studies.verdicts.assessment import FAIL, PASS, UNKNOWN, Verdict, assess_case, shares_of_limit
from pfcore.studies.verdicts.named_limits import names_outages
from pfcore.studies.verdicts.readings import Result
from pfcore.worst import worst_first

_COLUMNS = (
    "verdict",
    "margin_pct",
    "share_of_limit",
    "worst_vuf_pct",
    "worst_bus",
    "worst_step",
    "failed_steps",
    "islanded_buses",
)


class Judgement:
    """The verdicts on one network, intact and in each outage. A pass means that everything was judged."""

    def __init__(self, intact: Verdict, outages: Mapping[str, Verdict] | None = None, *, firm: bool = False) -> None:
        self.intact = intact
        """The verdict with nothing out."""
        self.outages: dict[str, Verdict] = dict(outages or {})
        """The verdict in each outage."""
        limits = (limit for verdict in (intact, *self.outages.values()) for limit in verdict.limits)
        self.firm = firm or names_outages(limits)
        """Whether the outages count towards `passed`: they do if that was asked for, or a limit is set for them."""

    @property
    def passes(self) -> bool:
        """Whether the intact network passes."""
        return self.intact.passed

    @property
    def passes_in_outages(self) -> bool | None:
        """Whether every outage passes; None if none was studied. One that is unsolved or cuts buses off does not."""
        return all(verdict.passed for verdict in self.outages.values()) if self.outages else None

    @property
    def within_limits_in_outages(self) -> bool | None:
        """Whether no limit is broken in any outage, where there is a supply and a solution. This is not a pass."""
        return all(verdict.outcome != FAIL for verdict in self.outages.values()) if self.outages else None

    @property
    def outcome(self) -> str:
        """Of all that counts: "fail" if any limit is broken, "pass" if all passes, and otherwise "unknown"."""
        outcomes = {verdict.outcome for verdict in self._counting().values()}
        return next(word for word in (FAIL, UNKNOWN, PASS) if word in outcomes)

    @property
    def passed(self) -> bool:
        """Whether all that counts was judged, and passed."""
        return self.outcome == PASS

    @property
    def worst_pct(self) -> float:
        """The highest VUF in the intact network."""
        return self.intact.worst_vuf_pct

    @property
    def worst_in_outage_pct(self) -> float:
        """The highest VUF in any outage; NaN without one."""
        return _highest(verdict.worst_vuf_pct for verdict in self.outages.values())

    @property
    def share(self) -> float:
        """The highest value over its limit in the intact network: above 1 is a breach."""
        return self.intact.share

    @property
    def share_in_outages(self) -> float:
        """The same in any outage; NaN without one."""
        return _highest(verdict.share for verdict in self.outages.values())

    @property
    def cut_off(self) -> dict[str, tuple[str, ...]]:
        """For each outage that cuts any off, the buses that lose their supply."""
        return {name: verdict.cut_off for name, verdict in self.outages.items() if verdict.cut_off}

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each outage: its verdict, its worst VUF, and what is unsolved or cut off."""
        rows = [
            (
                verdict.outcome,
                np.nan if verdict.outcome == UNKNOWN else verdict.table["margin_pct"].min(),
                verdict.share,
                verdict.worst_vuf_pct,
                *verdict._worst_place,
                verdict.failed_steps,
                len(verdict.cut_off),
            )
            for verdict in self.outages.values()
        ]
        names = pd.Index(list(self.outages), name="outage")
        table = pd.DataFrame(rows, names, list(_COLUMNS))
        table["worst_step"] = pd.Series([each._worst_place[1] for each in self.outages.values()], names, dtype=object)
        return table

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why the intact network or an outage does not pass, in sentences."""
        return (*_intact_reasons(self.intact), *_outage_reasons(self.outages))

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes of the intact verdict, and why any outage does not pass."""
        unstudied = self.firm and not self.outages
        return (
            *self.intact.notes,
            *(["No outage was studied, so this is a verdict on the intact network alone."] if unstudied else []),
            *_outage_reasons(self.outages),
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of the intact network's power flow."""
        return self.intact.warnings

    def _counting(self) -> dict[str | None, Verdict]:
        counting: dict[str | None, Verdict] = {None: self.intact}
        counting.update(self.outages.items() if self.firm else ())
        return counting

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        counts = self.table["verdict"].value_counts()
        outages = ", ".join(f"{counts[word]} {word}" for word in (FAIL, UNKNOWN, PASS) if word in counts)
        of_outages = f"; outages {outages}" if outages else ""
        return f"<Judgement: {self.outcome}; intact {self.intact.outcome}{of_outages}>"

    def _repr_html_(self) -> str:
        return notebook_html(self, worst_first(self.table, "share_of_limit"), self.notes)


def judge(
    intact: Result,
    limits: tuple[Limit, ...],
    outages: Mapping[str, Result | None] | Iterable[tuple[str, Result | None]] = (),
    *,
    buses: list[str] | None = None,
    firm: bool = False,
) -> Judgement:
    """Judge a network's power flows. An outage without a solution is given as None.

    The results of the outages are not kept, so they may come one at a time.
    """
    cases = outages.items() if isinstance(outages, Mapping) else outages
    verdicts = {name: assess_case(result, limits, intact=intact, buses=buses) for name, result in cases}
    return Judgement(assess_case(intact, limits, buses=buses), verdicts, firm=firm)


def _highest(values: Iterable[float]) -> float:
    return float(np.fmax.reduce(list(values), initial=np.nan))


def _breach(verdict: Verdict) -> str:
    limit, bus = shares_of_limit(verdict).index[0]
    row = verdict.table.loc[limit, bus]
    return f'bus "{bus}" is at {row["value_pct"]:.3f} % against a limit of {row["limit_pct"]:g} %'


def _intact_reasons(verdict: Verdict) -> Iterator[str]:
    if verdict.outcome == FAIL:
        yield f"In the intact network {_breach(verdict)}."
    if not len(verdict.table):
        yield "No limit applies to any of the buses, so nothing was judged."
    yield from verdict.gaps


def _outage_reasons(outages: Mapping[str, Verdict]) -> Iterator[str]:
    if broken := sorted((name for name in outages if outages[name].outcome == FAIL), key=lambda k: -outages[k].share):
        yield (
            f"A limit is broken in the outage of {listed(broken)}. "
            f'Without "{broken[0]}", {_breach(outages[broken[0]])}.'
        )
    if unsolved := [name for name, verdict in outages.items() if verdict.failed_steps]:
        yield f"There is no solution at some or all steps in the outage of {listed(unsolved)}, which is never a pass."
    if cutting := [name for name, verdict in outages.items() if verdict.cut_off]:
        yield (
            f"Buses are cut off in the outage of {listed(cutting)}, whatever is done about the unbalance, which is "
            f'never a pass. Without "{cutting[0]}" they are {listed(outages[cutting[0]].cut_off)}.'
        )
    explained = {*broken, *unsolved, *cutting}
    if others := [name for name, verdict in outages.items() if not verdict.passed and name not in explained]:
        why = (*outages[others[0]].gaps, "No limit applies to any of the buses.")[0]
        yield f"Not everything could be judged in the outage of {listed(others)}. {why}"
