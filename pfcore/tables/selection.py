"""Which of a table's series are kept, under what names, and in what units."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pfcore.errors import InputError, listed, warn
from pfcore.tables.format import advice
from pfcore.tables.header import folded
from pfcore.tables.series import Series, Table
from pfcore.tables.sheet import Problems, shown
from pfcore.tables.steps import step_hours
from pfcore.tables.tag_map import Tag
from pfcore.tables.units import name_in_mw
from pfcore.tables.words import names_a_series, names_quality, names_remarks

MAP_THE_TAGS = (
    advice("columns", "a tag map") + '. "pfcore check NETWORK --profile FILE --out DIR" proposes one from the names'
)

_FEW_SLIPS = 3
_MIN_REGISTER_STEPS = 12


@dataclass(frozen=True)
class Needs:
    """What a network takes from a table."""

    is_data: Callable[[str], bool]
    """Whether a name is one of its shapes, or begins with a kind of element."""
    near_misses: Callable[[Sequence[str], Sequence[str]], Collection[str]]
    """Those of the other names that look meant for it, beside the names that it takes."""
    shapes: Sequence[str]


class Choice(NamedTuple):
    series: int
    name: str
    converted: bool
    scale: float = 1.0


def every_series(table: Table) -> list[Choice]:
    """But for empty columns of remarks, flags and names."""
    return [
        Choice(at, each.name if each.is_plain else name_in_mw(each.name), not each.is_plain)
        for at, each in enumerate(table.series)
        if not (_is_comment(table, each) and np.isnan(table.values([at])).all())
    ]


def _is_comment(table: Table, series: Series) -> bool:
    header = "" if series.column is None else table.layout.names[series.column]
    return names_remarks(header) or names_quality(header) or names_a_series(header)


def mapped_series(table: Table, tags: Sequence[Tag], problems: Problems) -> dict[Tag, Choice]:
    """For the tags that this table has."""
    by_name, by_alias = _lookups(table.series)
    chosen: dict[Tag, Choice] = {}
    for tag in tags:
        found = by_name.get(_plain(tag.tag)) or by_alias.get(_plain(tag.tag), [])
        if len(found) > 1:
            names = listed(table.series[at].name for at in found)
            problems.add(table.layout.header_row, f"the tag {shown(tag.tag)} could be any of {names}")
        elif found:
            chosen[tag] = Choice(found[0], tag.column, True, tag.scale)
    return chosen


def needed_series(table: Table, needs: Needs) -> list[Choice]:
    """Those that the network takes, and near misses, which it will refuse by name."""
    chosen = {
        at: Choice(at, each.name, not each.is_plain) for at, each in enumerate(table.series) if needs.is_data(each.name)
    }
    chosen |= {
        at: Choice(at, name, True)
        for at, each in enumerate(table.series)
        if (name := name_in_mw(each.name)) != each.name and needs.is_data(name)
        if (at not in chosen or not each.is_plain) and folded(name) not in {folded(c.name) for c in chosen.values()}
        if folded(each.name) not in map(folded, needs.shapes)
    }
    by_alias, taken = _lookups(table.series)[1], {folded(choice.name) for choice in chosen.values()}
    for shape in needs.shapes:
        found = [at for at in by_alias.get(_plain(shape), []) if at not in chosen]
        if not table.layout.has_header and len(table.series) == len(needs.shapes) == 1:
            found = [0]
        if len(found) == 1 and folded(shape) not in taken:
            chosen[found[0]] = Choice(found[0], shape, True)
    others = {each.name: at for at, each in enumerate(table.series) if at not in chosen}
    near = needs.near_misses(list(others), [choice.name for choice in chosen.values()]) if others else ()
    # A file of the utility's own tags gets one message, not one for each.
    for name in near if chosen or len(near) <= _FEW_SLIPS else ():
        chosen[others[name]] = Choice(others[name], name, False)
    return [chosen[at] for at in sorted(chosen)]


def _lookups(series: Sequence[Series]) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
    by_name, by_alias = defaultdict(list), defaultdict(list)
    for at, each in enumerate(series):
        by_name[_plain(each.name)].append(at)
        for alias in {_plain(alias) for alias in (name_in_mw(each.name), *each.aliases)}:
            by_alias[alias].append(at)
    return by_name, by_alias


def _plain(name: str) -> str:
    return " ".join(folded(name).split())


def left_aside(table: Table, choices: Sequence[Choice]) -> list[str]:
    """The names of the series and columns that are not used. The columns that NEM12 is given have no row."""
    layout, kept = table.layout, {choice.series for choice in choices}
    of_series = {each.column for each in table.series}
    columns = [c for c in layout.data_columns if c not in of_series and c not in table.used and layout.header_row]
    names = [each.name for at, each in enumerate(table.series) if at not in kept]
    return [*names, *(layout.names[column] for column in columns)]


def in_mw(table: Table, choices: Sequence[Choice], values: NDArray[np.float64], notes: list[str]) -> None:
    """Convert and scale `values`, step by choice, in place."""
    conversions: dict[str, list[str]] = defaultdict(list)
    for at, choice in enumerate(choices):
        series = table.series[choice.series]
        unit, divisor, scale = series.unit if choice.converted else None, 1.0, choice.scale
        if unit and (unit.factor != 1 or unit.is_energy):
            hours = step_hours(table.index) if unit.is_energy else 1.0
            if hours is None:
                raise InputError(f"{shown(series.name)} is in {unit.written}, so the table needs times to give power")
            divisor = hours / unit.factor
            written = f"{unit.written} in each step" if unit.is_energy else unit.written
            conversions[f"{written} to {unit.power}"].append(series.name)
            if np.isclose(abs(scale) * divisor, 1):
                scale = np.sign(scale)  # the scale is this very conversion
            elif 0 < abs(scale) < 0.01:
                warn(f"{shown(series.name)} is converted from {unit.written}, then scaled by {scale:g}. Is that meant?")
            if unit.is_energy and _only_rises(values[:, at]):
                warn(f"{shown(series.name)} only rises, like a register, but is read as each step's energy")
        field = choice.name.casefold().rpartition(".")[2]
        if unit and {"mw": "MW", "mvar": "Mvar"}.get(field.partition("_")[2], unit.power) != unit.power:
            warn(f"{shown(series.name)} is in {unit.written}, but is used as {shown(choice.name)}")
        if divisor != 1 or scale != 1:
            values[:, at] = values[:, at] / divisor * scale
        if field == "in_service" and unit and unit.power == "MW" and choice.name != series.name:
            values[:, at] = abs(np.sign(values[:, at]))
            notes.append(f"{shown(choice.name)} is true wherever {shown(series.name)} is not zero.")
    notes += [f"Converted from {how}: {listed(names)}." for how, names in conversions.items()]


def _only_rises(values: NDArray[np.float64]) -> bool:
    known = values[~np.isnan(values)]
    return len(known) >= _MIN_REGISTER_STEPS and bool((np.diff(known) >= 0).all()) and len(set(known)) > len(known) / 2
