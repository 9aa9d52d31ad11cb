"""Records from the rows of a table, with each problem traced to its cell."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from pfcore.errors import InputError, did_you_mean
from pfcore.io.workbook.book import Book, Row
from pfcore.io.workbook.columns import Column, columns_of
from pfcore.io.workbook.layout import POLE_COLUMNS, POLES, InnerTable
from pfcore.lines.poles import Pole
from pfcore.problems import Problem
from pfcore.record import Record


@dataclass
class Draft:
    """A record's fields before they are checked, and where they come from."""

    cls: type[Record]
    row: Row
    columns: Sequence[Column]
    fields: dict[str, Any]
    inner: dict[str, list["Draft"]] = field(default_factory=dict)

    def refuse(self, book: Book, problem: Problem) -> None:
        inner = problem.places[1] if len(problem.places) > 1 else None
        for drafts in self.inner.values():
            if inner is not None and inner.position is not None and inner.kind == drafts[0].cls.kind:
                return drafts[inner.position].refuse(book, problem)
        at_fault = [column.name for column in self.columns if problem.field in column.path]
        book.refuse(self.row, str(problem), *sorted(at_fault, key=lambda name: name not in self.row.values))
        return None

    def checked(self, book: Book) -> Any:
        """The record, or None if it has problems, which the book then knows."""
        inner = {name: [each.checked(book) for each in drafts] for name, drafts in self.inner.items()}
        if not self.row.is_sound or any(each is None for records in inner.values() for each in records):
            return None
        try:
            return self.cls(**self.fields | inner)
        except InputError as error:
            for problem in error.details:
                self.refuse(book, problem)
            return None


def fields_of(book: Book, row: Row, columns: Iterable[Column]) -> dict[str, Any]:
    """The row's values, nested as the record's fields are."""
    fields: dict[str, Any] = {}
    whole = set()
    for column in sorted((each for each in columns if each.path and each.name in row.values), key=lambda c: c.part):
        *within, name = column.path
        holder, value = fields, row.values[column.name]
        for step in within:
            holder = holder.setdefault(step, {})
        if not column.part:
            holder[name] = value
            whole.add(column.path)
        elif column.path in whole:
            book.refuse(row, f'give "{name}" whole or in two parts, not both', column.name)
        else:
            holder[name] = holder.get(name, 0j) + (complex(value, 0) if column.part == "real" else complex(0, value))
    return fields


def drafts_of(book: Book, table: str, cls: type[Record]) -> list[Draft]:
    if cls is Pole:
        return _pole_drafts(book)
    columns = columns_of(cls, with_whole_complex=True)
    return [Draft(cls, row, columns, fields_of(book, row, columns)) for row in book.rows(table, columns)]


def attach(book: Book, table: str, layout: InnerTable, owners: Sequence[Draft]) -> None:
    """Give each owner the rows of an inner table that name it."""
    own = columns_of(layout.cls, with_whole_complex=True)
    by_name = {str(owner.fields.get("name")).casefold(): owner for owner in owners}
    rows = book.rows(table, [layout.owner, layout.order, *own])
    if layout.outer in book.pages and not owners and book.problems:
        return
    for name, group in grouped(book, rows, layout.owner.name).items():
        if (owner := by_name.get(name.casefold())) is None:
            hint = did_you_mean(name, (str(each.fields.get("name")) for each in owners))
            book.refuse(group[0], f'there is no {layout.owner.name} "{name}".{hint}', layout.owner.name)
        else:
            ordered = in_order(book, group, layout.order.name)
            owner.inner[layout.field] = [Draft(layout.cls, row, own, fields_of(book, row, own)) for row in ordered]


def grouped(book: Book, rows: Iterable[Row], column: str) -> dict[str, list[Row]]:
    """By the name in this column. An empty cell, as merged cells leave, means the name above."""
    groups: dict[str, list[Row]] = {}
    spelling: dict[str, str] = {}
    name = None
    for row in rows:
        if (name := row.values.get(column, name)) is None:
            book.refuse(row, f'"{column}" is missing', column)
        else:
            groups.setdefault(spelling.setdefault(name.casefold(), name), []).append(row)
    return groups


def in_order(book: Book, rows: list[Row], column: str) -> list[Row]:
    """By their numbers in this column, which count from 1; or as they stand, if none has a number."""
    numbers = [row.values.get(column) for row in rows]
    if not any(number is not None for number in numbers):
        return rows
    if set(numbers) != set(range(1, len(rows) + 1)):
        found = ", ".join("none" if number is None else f"{number:g}" for number in numbers[:20])
        book.refuse(rows[0], f'"{column}" must count from 1 to {len(rows)}, once each (it is {found})', column)
        return rows
    return sorted(rows, key=lambda row: row.values[column])


def _pole_drafts(book: Book) -> list[Draft]:
    drafts = []
    for name, rows in grouped(book, book.rows(POLES, POLE_COLUMNS), "name").items():
        fields: dict[str, Any] = {"name": name, "positions_m": [], "earth_wires": []}
        for row in rows:
            for lacking in [column for column in ("x_m", "y_m") if row.is_sound and column not in row.values]:
                book.refuse(row, f'"{lacking}" is missing', lacking)
            x_m, y_m = row.values.get("x_m"), row.values.get("y_m")
            if "earth_wire" in row.values:
                fields["earth_wires"].append({"conductor": row.values["earth_wire"], "x_m": x_m, "y_m": y_m})
            else:
                fields["positions_m"].append((x_m, y_m))
            for setting, value in fields_of(book, row, POLE_COLUMNS).items():
                if fields.setdefault(setting, value) != value:
                    book.refuse(row, f'"{setting}" differs from that in an earlier row of "{name}"', setting)
        rows[0].is_sound = all(row.is_sound for row in rows)
        drafts.append(Draft(Pole, rows[0], POLE_COLUMNS, fields))
    return drafts
