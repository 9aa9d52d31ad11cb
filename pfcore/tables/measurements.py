"""Reading what meters have recorded: VUF, three line voltages, or P and Q for each phase."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pfcore.errors import listed, warn
from pfcore.files import AnyPath
from pfcore.tables import bad_data, selection
from pfcore.tables.bad_data import suspicions
from pfcore.tables.body import Body, read_body
from pfcore.tables.cells import means_no_value
from pfcore.tables.format import BadData, DateOrder, Decimal, StampsAt, TableFormat, advice
from pfcore.tables.history import History
from pfcore.tables.layout import Layout, table_in
from pfcore.tables.meters import LINE_VOLTAGES, check_meters, meter_column, quantity_in, with_vuf
from pfcore.tables.reading import Part, Paths, TagMap, check_choices, joined, knowing_tags, mention, read_parts
from pfcore.tables.selection import Choice
from pfcore.tables.series import Table, arranged
from pfcore.tables.sheet import Problems, shown
from pfcore.tables.tag_map import Tag, tag_map
from pfcore.tables.words import names_quality, names_remarks

_BUS = re.compile(r"(bus|busbar|node|site|station|substation|location)[ _]?(name|id)?", re.IGNORECASE)
_VUF = re.compile(r"(measured[ _]|voltage[ _])?(vuf|unbalance|value)([ _]?(pct|percent|[(\[]?%[)\]]?))?", re.IGNORECASE)
_MIN_USUAL_PCT, _MAX_USUAL_PCT = 0.05, 10.0


def read_measurements(
    path: Paths,
    *,
    columns: TagMap | None = None,
    stamps: StampsAt | None = None,
    bad_data: BadData = "error",
    decimal: Decimal | None = None,
    date_order: DateOrder | None = None,
    time_zone: str | None = None,
    sheet: str | None = None,
    allow_gaps: bool | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read meters' readings from a table file, or a list of them, and give them by time. What is missing is NaN.

    A column `H` is that bus's VUF in %. `H.vab`, `H.vbc` and `H.vca` are its line voltages in any one unit, from which
    `H` is added. `D.pa`, `D.pb`, `D.pc`, `D.qa`, `D.qb` and `D.qc` are the P and Q of each phase of load D. The file
    may also have columns of time, bus and value. The options are those of `read_table`, but gaps only give a warning
    unless `allow_gaps` is False, and no reading is ever filled in: with `bad_data`, a bad one is missing.

    Returns a DataFrame. `path`, `columns`, `stamps`, `decimal`, `date_order`, `time_zone`, `sheet` and `encoding` are
    as for `read_table`.

    Example: `read_measurements("meters.csv", stamps="end")["H"].max()`
    """
    options = TableFormat(
        columns=None if columns is None else tag_map(columns),
        stamps=stamps,
        bad_data=bad_data,
        decimal=decimal,
        date_order=date_order,
        time_zone=time_zone,
        sheet=sheet,
        allow_gaps=allow_gaps,
        encoding=encoding,
    )
    parts = read_parts(path, options, lambda file, tags: _part(file, options, tags))
    origin = ", ".join(part.origin for part in parts)
    frame = joined(parts, origin)
    missing = frame.isna().sum()
    if missing.any():
        names = listed(shown(name)[1:-1] for name in missing.index[missing > 0])
        warn(f"{origin}: {missing.sum():,} of {frame.size:,} measurements are missing, at {names}")
    check_meters(frame.columns, origin)
    frame = with_vuf(frame if frame.index.name == "case" else frame.sort_index(), origin).rename_axis(columns="bus")
    vuf_pct = frame[[name for name in frame.columns if not meter_column(name).quantity]]
    for message in (*_unit_slips(vuf_pct), *suspicions(vuf_pct)):
        warn(f"{origin}: {message}")
    estimates = frame.index[frame.index.isin([step for part in parts for step in part.marks.get("estimate", ())])]
    stamps_note = " ".join(dict.fromkeys(part.stamps_note for part in parts)).strip()
    return History(estimates, estimates[:0], stamps_note, tuple(note for part in parts for note in part.notes)).attach(
        frame
    )


def _part(path: AnyPath, options: TableFormat, tags: Sequence[Tag]) -> Part:
    problems, is_mended = Problems(), options.bad_data != "error"
    with table_in(path, options, knowing_tags(_names_data, tags), problems) as layout:
        body = read_body(layout, options, problems, measured=True)
        bus_column = None if tags else _bus_column(layout, body)
        table = arranged(layout, body, options, problems, None if bus_column is None else [bus_column])
        by_tag = selection.mapped_series(table, tags, problems)
        choices = list(by_tag.values()) if tags else _readings(table, problems)
        check_choices(table, choices, knowing_tags(None, tags), problems, is_mapped=bool(tags))
        chosen = [choice.series for choice in choices]
        values = table.values(chosen) * [choice.scale for choice in choices]
        bad_data.report_cells(table, chosen, _unreadable(table, chosen, values), problems, only_misread=is_mended)
        _check_range(table, choices, values, None if is_mended else problems)
        if table.index is not None:
            allowed = options.allow_gaps is not False
            bad_data.report_gaps(table.index, table.rows, problems, allowed=allowed, origin=str(path))
        flags = bad_data.flagged(table, chosen)
        values[flags.get("bad", np.False_)] = np.nan
        if np.isnan(values).all() and not problems:
            problems.add(layout.header_row, "there is no measurement under this header")
        problems.raise_if_any()
    notes = list(layout.notes)
    mention(table, choices, str(path), notes, is_mapped=bool(tags))
    names = [_spelled(choice.name) for choice in choices]
    frame = pd.DataFrame(values, index=table.index, columns=names)
    marks = {mark: frame.index[steps.any(axis=1)] for mark, steps in flags.items()}
    return Part(str(path), frame, marks, set(by_tag), [each.name for each in table.series], table.stamps_note, notes)


def _spelled(name: str) -> str:
    place, quantity = meter_column(name)
    return f"{place}.{quantity}" if quantity else name


def _unit_slips(vuf_pct: pd.DataFrame) -> Iterator[str]:
    if vuf_pct.size and 0 < vuf_pct.max(axis=None) < _MIN_USUAL_PCT:
        yield f"no VUF reaches {_MIN_USUAL_PCT:g} %. Are they ratios? 1.4 % is written 1.4"
    if len(high := [bus for bus, values in vuf_pct.items() if values.count() and values.median() > _MAX_USUAL_PCT]):
        yield f"the VUF is mostly over {_MAX_USUAL_PCT:g} % at {listed(high)}. Is it another quantity?"


def _names_data(header: str) -> bool:
    """A capital H or S is a bus, not hours or seconds."""
    return bool(_BUS.fullmatch(header) or _VUF.fullmatch(header)) or header in ("H", "S")


def _bus_column(layout: Layout, body: Body) -> int | None:
    """Known by its header or, beside one other column, by holding names. A bus can be called "Substation" too."""
    columns = layout.data_columns
    has_values = any(_VUF.fullmatch(name) or quantity_in(name) for name in layout.names)
    for column in [column for column in columns if column in body.texts] if len(columns) > 1 else ():
        cells = {cell.strip() for cell in body.texts[column] if not means_no_value(cell)}
        is_text, name = column not in body.columns, layout.names[column]
        if _BUS.fullmatch(name):
            is_bus = has_values or is_text or (bool(cells) and all(map(str.isdigit, cells)))
        else:
            is_bus = len(columns) == 2 and is_text and (has_values or len(cells) > 1)
        if is_bus and not (names_quality(name) or names_remarks(name)):
            return column
    return None


def _readings(table: Table, problems: Problems) -> list[Choice]:
    """In the long form, a lone column of values is the VUF, and among several the headers tell."""
    if not table.used:
        return [choice._replace(name=table.series[choice.series].name) for choice in selection.every_series(table)]
    headers = {each.column: "" if each.column is None else table.layout.names[each.column] for each in table.series}
    quantities = {column: quantity for column, header in headers.items() if (quantity := quantity_in(header))}
    others = [column for column in headers if column not in quantities]
    vufs = others if len(headers) == 1 else [column for column in others if _VUF.fullmatch(headers[column])]
    if len(vufs) > 1 or not (vufs or quantities):
        choices = listed((headers[column] for column in others), 10)
        problems.add(
            table.layout.header_row, f'it is not clear which of {choices} holds the VUF. Name that one "vuf_pct"'
        )
        problems.raise_if_any()
    return [
        Choice(at, each.label if each.column in vufs else f"{each.label}.{quantities[each.column]}", False)
        for at, each in enumerate(table.series)
        if each.column in vufs or each.column in quantities
    ]


def _unreadable(table: Table, chosen: Sequence[int], values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """The cells that hold neither a number nor a usual word for a lost reading."""
    wrong = np.zeros(values.shape, bool)
    if any(not means_no_value(text) for texts in table.body.unread.values() for text in set(texts.values())):
        for step, at in np.argwhere(np.isnan(values)).tolist():
            if cell := table.cell(step, chosen[at]):
                wrong[step, at] = not means_no_value(table.body.unread.get(cell[1], {}).get(cell[0], ""))
    return wrong


def _check_range(
    table: Table, choices: Sequence[Choice], values: NDArray[np.float64], problems: Problems | None
) -> None:
    """Recorders mark a lost reading with values like -1 and 9999. Without `problems`, those become missing."""
    quantities = np.array([meter_column(choice.name).quantity for choice in choices])
    wrong = ((quantities == "") & ((values < 0) | (values > 100))) | (np.isin(quantities, LINE_VOLTAGES) & (values < 0))
    for step, at in np.argwhere(wrong)[: problems.room if problems is not None else 0].tolist():
        if problems is not None and (cell := table.cell(step, choices[at].series)):
            cause = f"a VUF of {values[step, at]:g} % is not between 0 and 100"
            if quantities[at]:
                cause = f"a voltage of {values[step, at]:g} is negative"
            problems.add(
                table.body.rows[cell[0]], f"{cause}. Leave a missing measurement empty", table.layout.names[cell[1]]
            )
            problems.advice = f"To take such readings as missing, {advice('bad_data', shown('skip'))}"
    values[wrong] = np.nan
