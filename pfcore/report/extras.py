"""The sections for studies that were run beside the main one."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes

from pfcore.phase_names import spelt
from pfcore.report.planning_figures import plot_headroom
from pfcore.report.tables import Cell, Table, table_of
from pfcore.studies.planning.headroom import Headroom
from pfcore.studies.study import Study

_MAX_HEADROOM_ROWS = 30


class Section(NamedTuple):
    id: str
    heading: str
    sentences: Sequence[str]
    tables: Sequence[Table | None]
    draw: Callable[..., Axes]
    """Takes `ax=`."""
    notes: Sequence[str]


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
    network = headroom._shared.conditions.net
    options = [row for row in study.options.index if study.option(row).network == network]
    which = f"It is for the network with option {options[0]}." if options else ""
    sentence = f"The most that one new connection may take at each bus before a limit is broken. {which}".strip()
    table = table_of("Headroom", "Bus", rows, sizes | binding, "", name, _MAX_HEADROOM_ROWS)
    notes = (*headroom.notes, *(f"Warning: {each}" for each in headroom.warnings))
    return Section("headroom", "Room for new connections", [sentence], [table], partial(plot_headroom, headroom), notes)
