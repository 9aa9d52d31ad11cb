"""Writes a network as a workbook or a folder of CSV files."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pfcore.errors import InputError
from pfcore.files import AnyPath, write_together
from pfcore.io.toml_reader import FORMAT
from pfcore.io.toml_writer import profile_csv
from pfcore.io.workbook.book import CONTINUED
from pfcore.io.workbook.columns import Column, Holds, columns_of
from pfcore.io.workbook.headers import key_of, unit_of
from pfcore.io.workbook.layout import POLE_COLUMNS, PROFILE, SETTINGS, nested_tables, record_tables, setting_columns
from pfcore.io.workbook.values import cell_of
from pfcore.lines.poles import Pole
from pfcore.network import Network
from pfcore.record import Record
from pfcore.tables import check_steps, table_text
from pfcore.tables.xlsx import MAX_CELL_CHARACTERS, Heading, Worksheet, workbook_bytes

Cells = dict[str, Any]
"""A row's cells that are not empty, by column."""

_SPARE_NAMES = 2000
_NAMED_IN = {"conductor": "conductors", "neutral_conductor": "conductors", "earth_wire": "conductors"}
_NAMED_IN |= {"line_type": "line_types", "line": "lines", "transformer": "transformers", "capacitor": "capacitors"}
_UNITS = {"pct": "%", "deg": "degrees", "us": "microsiemens", "kv": "kV", "mw": "MW", "mvar": "Mvar", "mva": "MVA"}
_UNITS |= {"a": "A", "hz": "Hz", "ohm_m": "ohm m", "mwh": "MWh", "nf_per_km": "nF/km", "ohm_per_km": "ohm/km"}


def write_workbook(network: Network, path: Path, *, inputs: tuple[AnyPath, ...] = ()) -> None:
    """Every table has a sheet, those in use first, so that the workbook also serves as a form."""
    profile = path.with_name(f"{path.stem}.profile.csv")
    tables = _tables(network)
    ranges = {column: name_range(table, len(tables[table][1])) for column, table in _NAMED_IN.items()}
    sheets = {SETTINGS: _settings(network, profile.name)}
    for name, (columns, rows) in sorted(tables.items(), key=lambda item: not item[1][1]):
        sheets[name] = worksheet(used_first(columns, rows), rows, ranges)
    write_together(_profile_file(network, profile) | {path: workbook_bytes(sheets)}, inputs=inputs)


def write_folder(network: Network, path: Path, *, inputs: tuple[AnyPath, ...] = ()) -> None:
    """Only the tables and columns in use are written. A table left by an earlier network is emptied."""
    tables = _tables(network)
    there = {key_of(file.stem): file for file in sorted(path.glob("*.[cC][sS][vV]"))}
    in_the_way = [there[key_of(name)] for name in (*tables, PROFILE) if key_of(name) in there]
    if in_the_way and SETTINGS not in there:
        cause = f'the folder holds "{in_the_way[0].name}", which is not part of a saved network. Choose another folder'
        raise InputError(cause, str(path))
    files: dict[Path, str | bytes] = {}
    if PROFILE in there:
        files[there[PROFILE]] = ""
    profile = there.get(PROFILE, path / f"{PROFILE}.csv")
    files |= _profile_file(network, profile)
    for name, (columns, rows) in tables.items():
        if rows or key_of(name) in there:
            used = [column.name for column in columns if any(column.name in row for row in rows)] or [columns[0].name]
            files[there.get(key_of(name), path / f"{name}.csv")] = _csv(used, ([r.get(c) for c in used] for r in rows))
    settings = [row[:2] for row in _settings(network, profile.name).rows if row[1] is not None]
    files[there.get(SETTINGS, path / f"{SETTINGS}.csv")] = _csv(["setting", "value"], settings)
    write_together(files, inputs=inputs)


def name_range(table: str, count: int) -> str:
    """The first column of a sheet, with room for more names."""
    return f"{table}!$A$2:$A${count + _SPARE_NAMES}"


def cells_of(record: Record, columns: Iterable[Column]) -> Cells:
    """The fields that differ from their defaults."""
    cells: Cells = {}
    defaults: dict[tuple[str, ...], Cells] = {}
    for column in columns:
        holder: Any = record
        for step in column.path[:-1]:
            holder = getattr(holder, step, None)
        if not column.path or holder is None:
            continue
        value, field = getattr(holder, column.path[-1]), type(holder).model_fields[column.path[-1]]
        if value is not None:
            cell = getattr(value, column.part) if column.part else cell_of(value, column.holds)
            if value != field.default:
                cells[column.name] = cell
            elif holder is not record and not holder.given_fields() and not column.part:
                # An inner record with nothing but defaults must still show that it is there.
                defaults.setdefault(column.path[:-1], {column.name: cell})
    return cells | {name: cell for each in defaults.values() for name, cell in each.items()}


def pole_rows(poles: Iterable[Pole]) -> Iterator[Cells]:
    for pole in poles:
        name, bundle = cell_of(pole.name, Holds.TEXT), cells_of(pole, POLE_COLUMNS)
        yield from ({"name": name, "x_m": x_m, "y_m": y_m, **bundle} for x_m, y_m in pole.positions_m)
        for wire in pole.earth_wires:
            yield {"name": name, "x_m": wire.x_m, "y_m": wire.y_m, "earth_wire": cell_of(wire.conductor, Holds.TEXT)}


def used_first(columns: Sequence[Column], rows: Sequence[Cells]) -> list[Column]:
    used = set().union(*rows)
    return sorted(columns, key=lambda column: column.name not in used and column is not columns[0])


def worksheet(columns: Sequence[Column], rows: Sequence[Cells], ranges: Mapping[str, Any]) -> Worksheet:
    """`ranges` gives the choices of some columns, or the cells that hold them."""
    headings: list[Heading] = []
    by_column: list[list[Any]] = []
    for column in columns:
        cells = [row.get(column.name) for row in rows]
        choices = ["true", "false"] if column.holds is Holds.FLAG else list(map(str, column.choices))
        is_text = column.holds in (Holds.TEXT, Holds.LIST, Holds.COMPLEX)
        is_minor = bool(rows) and all(cell is None for cell in cells)
        offered = ranges.get(column.name, choices)
        headings.append(Heading(column.name, _note(column), offered, is_text, is_minor))
        longest = max((len(cell) for cell in cells if isinstance(cell, str)), default=0)
        if longest <= MAX_CELL_CHARACTERS:
            by_column.append(cells)
            continue
        for start in range(0, longest, MAX_CELL_CHARACTERS):
            if start:
                headings.append(Heading(column.name + CONTINUED, is_text=True))
            by_column.append([_piece(cell, start) for cell in cells])
    return Worksheet(headings, list(zip(*by_column, strict=True)))


def _piece(cell: Any, start: int) -> Any:
    if isinstance(cell, str):
        return cell[start : start + MAX_CELL_CHARACTERS] or None
    return None if start else cell


def _note(column: Column) -> str:
    unit = unit_of(column)
    return column.explanation() + (f" Unit: {_UNITS.get(unit, unit)}." if unit else "")


def _tables(network: Network) -> dict[str, tuple[list[Column], list[Cells]]]:
    tables = {}
    for name, cls in record_tables().items():
        records, columns = getattr(network, name), columns_of(cls)
        if cls is Pole:
            tables[name] = POLE_COLUMNS, list(pole_rows(records))
            continue
        tables[name] = columns, [cells_of(record, columns) for record in records]
        for field, inner in nested_tables().items():
            if inner.outer == name:
                own = columns_of(inner.cls)
                rows = [
                    {inner.owner.name: cell_of(record.name, Holds.TEXT), inner.order.name: k, **cells_of(each, own)}
                    for record in records
                    for k, each in enumerate(getattr(record, inner.field), 1)
                ]
                tables[field] = [inner.owner, inner.order, *own], rows
    return tables


def _settings(network: Network, profile_name: str) -> Worksheet:
    columns = setting_columns()
    cells = cells_of(network, (column for column in columns if column.name not in ("notes", PROFILE)))
    cells["format"] = FORMAT
    if network.profile is not None:
        cells[PROFILE] = cell_of(profile_name, Holds.TEXT)
    rows: list[tuple[Any, ...]] = [
        (each.name, cells.get(each.name), _note(each)) for each in columns if each.name != "notes"
    ]
    if network.profile is not None and check_steps(network.profile.index):
        rows.append((f"{PROFILE}.allow_gaps", True, "Whether its times may be uneven."))
    rows += [("notes", cell_of(note, Holds.TEXT), None) for note in network.notes]
    if any(isinstance(value, str) and len(value) > MAX_CELL_CHARACTERS for _, value, _ in rows):
        raise InputError(f"a note or the name has more than the {MAX_CELL_CHARACTERS:,} characters that a cell holds")
    return Worksheet([Heading("setting"), Heading("value"), Heading("meaning", is_minor=True)], rows)


def _profile_file(network: Network, path: Path) -> dict[Path, str | bytes]:
    return {} if network.profile is None else {path: profile_csv(network.profile)}


def _csv(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    return table_text(pd.DataFrame(list(rows), columns=names, dtype=object))
