"""The sections for studies that were run beside the main one."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes

from pfcore.phase_names import spelt
from pfcore.report.diagnosis_figures import plot_diagnosis
from pfcore.report.planning_figures import plot_headroom
from pfcore.report.tables import NUMBER, Cell, Table, table_of
from pfcore.report.words import capital
from pfcore.studies.diagnosis.result import Diagnosis
from pfcore.studies.planning.headroom import Headroom
from pfcore.studies.study import Study

_MAX_HEADROOM_ROWS, _MAX_EXPLANATIONS = 30, 10


class Section(NamedTuple):
    id: str
    heading: str
    sentences: Sequence[str]
    tables: Sequence[Table | None]
    draw: Callable[..., Axes]
    """Takes `ax=`."""
    notes: Sequence[str]


def diagnosis_section(diagnosis: Diagnosis, bus_numbers: Mapping[str, int]) -> Section:
    def name(bus: str) -> Cell:
        return Cell(bus, link=("find", bus_numbers[bus]) if bus in bus_numbers else None)

    likely = diagnosis.hypotheses[diagnosis.hypotheses["in_set"]]
    rows = [
        [Cell(capital(each.description)), Cell(f"{100 * min(each.probability, 0.99):.0f} %", NUMBER), Cell(each.check)]
        for each in likely.iloc[:_MAX_EXPLANATIONS].itertuples()
    ]
    headings = [Cell("Explanation"), Cell("Probability", NUMBER), Cell("To check on site")]
    more = f"{len(likely) - len(rows):,} more are needed to reach 90 %." if len(likely) > len(rows) else ""
    columns = {"modelled_peak_pct": "Modelled", "peak_pct": "Estimated", "peak_low_pct": "From", "peak_high_pct": "To"}
    buses = diagnosis.buses.sort_values("peak_pct", ascending=False)
    tables = [
        Table("The likely explanations", headings, rows, more),
        table_of(
            "Peak VUF (%), given the meters", "Bus", buses, columns, "A spread, not a bound.", name, _MAX_EXPLANATIONS
        ),
    ]
    notes = (*diagnosis.notes, *(f"Warning: {each}" for each in diagnosis.warnings))
    draw = partial(plot_diagnosis, diagnosis)
    return Section("meters", "What the meters say", diagnosis.summary, tables * diagnosis.fits, draw, notes)


def headroom_section(study: Study, headroom: Headroom, bus_numbers: Mapping[str, int]) -> Section:
    def name(bus: str) -> Cell:
        return Cell(bus, link=("find", bus_numbers[bus]) if bus in bus_numbers else None)

    def connection(word: str) -> str:
        return spelt(word, study.network.phase_names) if set(word) <= set("abc") else word.replace("_", " ")

    details = headroom.details
    least = details.loc[details["mva"].fillna(0).groupby(level="bus", sort=False).idxmin()].droplevel("connection")
    sizes = {f"{each}_mva": f"{connection(each)} (MVA)" for each in details.index.unique("connection")}
    binding = {"binds": "The least is bound by", "binding_bus": "At bus", "outage": "With this out"}
    rows = headroom.table[list(sizes)].join(least[list(binding)].replace("", None))
    network = headroom.shared.conditions.net
    options = [row for row in study.options.index if study.option(row).network == network]
    which = f"It is for the network with option {options[0]}." if options else ""
    sentence = f"The most that one new connection may take at each bus before a limit is broken. {which}".strip()
    table = table_of("Headroom", "Bus", rows, sizes | binding, "", name, _MAX_HEADROOM_ROWS)
    notes = (*headroom.notes, *(f"Warning: {each}" for each in headroom.warnings))
    return Section("headroom", "Room for new connections", [sentence], [table], partial(plot_headroom, headroom), notes)
