"""A tag map: which of a file's columns become which columns of the profile."""

import math
import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from pfcore.errors import InputError
from pfcore.tables.cells import name_in, number
from pfcore.tables.sheet import shown
from pfcore.tables.sheets import read_sheets

_HEADER = ("tag", "column", "scale")
_FORM = 'a tag map has the columns "tag", "column" and, if needed, "scale"'


class Tag(NamedTuple):
    tag: str
    column: str
    scale: float


def tag_map(columns: Any) -> tuple[Tag, ...]:
    """From a dict, a DataFrame or a file. A tag whose column is empty is left out."""
    if isinstance(columns, str | os.PathLike):
        return _from_file(columns)
    if isinstance(columns, pd.DataFrame):
        table = columns.reset_index() if columns.index.name == "tag" else columns
        rows = [
            [str(name) for name in table.columns],
            *table.astype(object).where(table.notna(), "").to_numpy().tolist(),
        ]
        return _from_rows([(at, [str(cell) for cell in row]) for at, row in enumerate(rows)], "columns")
    if isinstance(columns, Mapping | pd.Series):
        columns = [(tag, *to) if isinstance(to, tuple | list) else (tag, to) for tag, to in columns.items()]
    if not isinstance(columns, list | tuple) or not all(isinstance(row, list | tuple) for row in columns):
        raise InputError(f'"columns" must be a dict of tag and column, a DataFrame or a file: {_FORM}')
    cells = ([("" if cell is None else str(cell)) for cell in row] for row in columns)
    return _from_rows(list(enumerate([list(_HEADER), *cells])), "columns")


def _from_file(path: str | os.PathLike[str]) -> tuple[Tag, ...]:
    for sheet in read_sheets(path).values():
        rows = list(sheet.rows())
        for at, (_, cells) in enumerate(rows[:100]):
            if {"tag", "column"} <= {name_in(cell).casefold() for cell in cells}:
                return _from_rows(rows[at:], str(path))
    raise InputError(_FORM, str(path))


def _from_rows(rows: list[tuple[int, list[str]]], origin: str) -> tuple[Tag, ...]:
    header = [name_in(cell).casefold() for cell in rows[0][1]]
    if "tag" not in header or "column" not in header:
        raise InputError(_FORM, origin)
    # A misspelt "scale" would change every value without a word.
    problems = [f"{shown(name)} is not known: {_FORM}" for name in header if name not in (*_HEADER, "", "note")]
    tags = []
    for row, cells in rows[1:]:
        tag, column, scale = (_cell(cells, header, name) for name in _HEADER)
        readings = {value for mark in ".," if not math.isnan(value := number(scale or "1", mark))}
        if len(readings) > 1 and "," not in scale:
            readings = {number(scale, ".")}
        if any(cell.strip() for cell in cells[len(header) :]):
            problems.append(f"row {row}: there are more cells than names in the header")
        elif column and not tag:
            problems.append(f"row {row}: the column {shown(column)} has no tag")
        elif column and len(readings) != 1:
            problems.append(f"row {row}: the scale {shown(scale)} is not a number, or could be two. Write it as 0.001")
        elif column:
            tags.append(Tag(tag, column, readings.pop()))
    if problems or not tags:
        raise InputError(problems or "the tag map gives no tag a column", origin)
    return tuple(dict.fromkeys(tags))


def _cell(cells: Iterable[str], header: list[str], name: str) -> str:
    return name_in(dict(zip(header, cells, strict=False)).get(name, ""))
