"""Reads a schedule, and matches its rows to the lines of a case."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pfcore.elements.line import UNKNOWN_PHASING, Line
from pfcore.errors import InputError, did_you_mean, warn
from pfcore.io.schedule.case_lines import CaseLines
from pfcore.io.schedule.columns import (
    CONDUCTORS,
    DEFAULT_COLUMNS,
    DEFAULTS,
    FILLED_IN,
    KEY,
    LINE_COLUMNS,
    LINES,
    ROUTE,
    TRANSPOSED,
)
from pfcore.io.workbook.book import Book, Row
from pfcore.io.workbook.layout import POLES
from pfcore.io.workbook.records import drafts_of, in_order
from pfcore.lines.catalogue import CATALOGUE
from pfcore.lines.conductors import Conductor
from pfcore.lines.poles import Pole
from pfcore.lines.towers import TOWERS
from pfcore.phase_names import ABC, PhaseNames, parsed_order

_SAME_LEVEL = 0.02
_ORDER_WORDS = {"transposed": TRANSPOSED, "t": TRANSPOSED, "unknown": UNKNOWN_PHASING, "?": UNKNOWN_PHASING}


@dataclass
class Entry:
    """A line's rows, in the order of its sections from the line's own `from_bus`."""

    line: Line
    rows: list[Row]
    is_reversed: bool = False


@dataclass
class Schedule:
    book: Book
    entries: dict[str, Entry] = field(default_factory=dict)
    """By the line's name."""
    defaults: list[Row] = field(default_factory=list)
    records: dict[tuple[str, str], Any] = field(default_factory=dict)
    """The poles and conductors that rows may name, by kind and folded name."""
    from_catalogue: set[str] = field(default_factory=set)
    """The names of the poles among them that are only typical ones."""
    phase_names: list[PhaseNames] = field(default_factory=list)

    def default_for(self, kv: float | None) -> Row | None:
        levels = (row for row in self.defaults if kv and math.isclose(row.values["kv"], kv, rel_tol=_SAME_LEVEL))
        return min(levels, key=lambda row: abs(row.values["kv"] - kv), default=None)


def read_schedule(path: Path, case: CaseLines) -> Schedule:
    """The problems found stay in its book, so that those of building the lines can join them."""
    book = Book(path, [LINES, DEFAULTS, POLES, CONDUCTORS], sole=LINES)
    if LINES not in book.pages and DEFAULTS not in book.pages and not book.problems:
        raise InputError(f'a schedule needs a table "{LINES}". `pfcore schedule` writes one to fill in', str(path))
    schedule = Schedule(book)
    _read_records(schedule, case)
    key: dict[str, Any] = {}
    for row in book.rows(LINES, LINE_COLUMNS):
        own_key = {column.name: row.values[column.name] for column in KEY if column.name in row.values}
        # A further section may leave its line's cells empty.
        key = own_key or (key if row.values.get("section", 1) > 1 else {})
        if row.is_sound and (not FILLED_IN.isdisjoint(row.values) or "section" in row.values):
            _read_names(schedule, row)
            if key:
                _add_entry(schedule, row, key, case)
            else:
                _add_default(schedule, row)
    for row in book.rows(DEFAULTS, DEFAULT_COLUMNS):
        if row.is_sound and not FILLED_IN.isdisjoint(row.values):
            _read_names(schedule, row)
            _add_default(schedule, row)
    for entry in schedule.entries.values():
        _put_in_order(book, entry)
    levels = {id(schedule.default_for(case.kv(line))) for line in case.lines} if schedule.defaults else set()
    for row in (row for row in schedule.defaults if id(row) not in levels):
        warn(f"{path}: {row.place('kv')}: the case has no line of {row.values['kv']:g} kV, so this default is not used")
    return schedule


def _read_records(schedule: Schedule, case: CaseLines) -> None:
    """The schedule's own come before the case's, and those before the catalogue's."""
    net, book = case.net, schedule.book
    of_case = _by_key([*net.poles, *net.conductors, *net.cables])
    own: dict[tuple[str, str], Any] = {}
    for draft in (*drafts_of(book, CONDUCTORS, Conductor), *drafts_of(book, POLES, Pole)):
        record, key = draft.checked(book), (draft.cls.kind, str(draft.fields.get("name")).casefold())
        if key in own:
            book.refuse(draft.row, f'the name "{draft.fields.get("name")}" is used twice', "name")
        elif record is not None and of_case.get(key, record) != record:
            book.refuse(draft.row, f'the case has another {key[0]} named "{record.name}". Rename this one', "name")
        own[key] = record
    schedule.records = _by_key([*TOWERS.values(), *CATALOGUE.values()]) | of_case | own
    schedule.from_catalogue = {name for name in TOWERS if schedule.records["pole", name.casefold()] is TOWERS[name]}


def _by_key(records: Iterable[Any]) -> dict[tuple[str, str], Any]:
    return {("pole" if isinstance(each, Pole) else "conductor", each.name.casefold()): each for each in records}


def _read_names(schedule: Schedule, row: Row) -> None:
    """Check the row's pole and conductor, and put its phase order into a, b and c."""
    for kind in ("pole", "conductor"):
        if (name := row.values.get(kind)) is None:
            continue
        if (kind, name.casefold()) not in schedule.records:
            known = (record.name for (of, _), record in schedule.records.items() if record and of == kind)
            cause = f'{kind} "{name}" is neither in the table "{kind}s" nor in the catalogue.'
            schedule.book.refuse(row, cause + did_you_mean(name, known), kind)
        elif (record := schedule.records[kind, name.casefold()]) is None:
            row.is_sound = False  # Its own row has the message.
        else:
            row.values[kind] = record.name
    if (text := row.values.get("phase_order")) is None:
        return
    if text.casefold() in _ORDER_WORDS:
        row.values["phase_order"] = _ORDER_WORDS[text.casefold()]
    elif parsed := parsed_order(text):
        row.values["phase_order"] = parsed[0]
        schedule.phase_names += [parsed[1]] if parsed[1] != ABC else []
    else:
        cause = f'"{text}" is no phase order. Give one such as abc, R-W-B or L1-L2-L3, or transposed, or unknown'
        schedule.book.refuse(row, cause, "phase_order")


def _add_default(schedule: Schedule, row: Row) -> None:
    if "kv" not in row.values:
        schedule.book.refuse(row, 'give the "line", or its buses, or only a "kv" for a default', "line", "kv")
    elif route := [name for name in ("section", *(column.name for column in ROUTE)) if name in row.values]:
        schedule.book.refuse(row, f'a default for a voltage level cannot give "{route[0]}"', route[0])
    elif (other := schedule.default_for(row.values["kv"])) and other.values["kv"] == row.values["kv"]:
        schedule.book.refuse(row, f"{other.place()} is already the default for this voltage", "kv")
    else:
        schedule.defaults.append(row)


def _add_entry(schedule: Schedule, row: Row, key: Mapping[str, Any], case: CaseLines) -> None:
    try:
        line, is_reversed = case.find(key)
    except InputError as error:
        schedule.book.refuse(row, error.details[0].cause, str(error.details[0].field), *key)
        return
    entry = schedule.entries.setdefault(line.name, Entry(line, [], is_reversed))
    entry.rows.append(row)
    if is_reversed != entry.is_reversed:
        schedule.book.refuse(row, f"{entry.rows[0].place()} gives this line's buses the other way round", "from_bus")
    if (kv := case.kv(line)) is None:
        if "pole" in row.values:
            schedule.book.refuse(row, "the case gives no voltage for this line, so its ohms are not known", "pole")
    elif not math.isclose(row.values.get("kv", kv), kv, rel_tol=0.1):
        schedule.book.refuse(row, f'line "{line.name}" is of {kv:g} kV in the case', "kv")


def _put_in_order(book: Book, entry: Entry) -> None:
    first, *others = entry.rows
    if others and all("section" in row.values for row in others) and "section" not in first.values:
        first.values["section"] = 1
    if others and "section" not in first.values:
        cause = f'{first.place()} is for line "{entry.line.name}" too. If they are its sections, number them'
        book.refuse(others[0], cause, "section")
        return
    entry.rows = in_order(book, entry.rows, "section")
    if entry.is_reversed:
        entry.rows.reverse()
