"""Reading a table of values against time. Each stage has its module:

cells    sheets.py     a file's cells, as text
layout   layout.py     the header, the units and the columns that hold times
times    series.py     a row for each step (times.py), and a column for each series
values   selection.py  the series that are wanted, in MW; then bad_data.py
"""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

import numpy as np
import pandas as pd

from pfcore.errors import InputError, did_you_mean, listed, warn
from pfcore.files import AnyPath
from pfcore.problems import about
from pfcore.tables import bad_data, selection
from pfcore.tables.body import read_body
from pfcore.tables.cells import Kind, kind_of
from pfcore.tables.format import BadData, DateOrder, Decimal, StampsAt, TableFormat, advice
from pfcore.tables.header import IsData, folded
from pfcore.tables.history import History
from pfcore.tables.layout import table_in
from pfcore.tables.selection import Choice, Needs
from pfcore.tables.series import Table, arranged
from pfcore.tables.sheet import Problems, shown
from pfcore.tables.steps import check_steps, label_at, reversals, step_hours
from pfcore.tables.tag_map import Tag, tag_map

TagMap: TypeAlias = Mapping[str, str] | pd.DataFrame | AnyPath
Paths = AnyPath | Sequence[AnyPath]


def read_table(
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
    """Read values against time from a CSV, NEM12, .xlsx, .xls or .ods file, or join a list of such files.

    The result has a row for each step, indexed by the step's start. Its `attrs` hold `notes` on what was done, and the
    steps that were `filled` or `skipped`, which a verdict reports.

    `columns` is a tag map: a dict from the file's headers to the result's columns, or a table or file with the columns
    `tag`, `column` and optionally `scale`. Only mapped columns are kept, and kW, kvar and kWh become MW and Mvar.
    `stamps` says whether the file's times are the "start" or the "end" of each step; by default the file tells, else
    they are starts. `bad_data` is "error", "skip" to leave out steps with bad or missing values, or "interpolate" to
    fill gaps of up to three hours. The other options are needed only where an `InputError` asks for one.

    `path` is the file or the list. `decimal` is "." or ","; `date_order` is "dmy", "mdy" or "ymd"; `time_zone` is a
    name such as "Europe/Berlin"; `sheet` picks one of a workbook; `allow_gaps=True` accepts unevenly spaced steps; and
    `encoding` is that of a text file.

    Example: `read_table("scada.csv", columns={"ALP MW": "load.ALP.p_mw"}, stamps="end", bad_data="skip")`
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
    return read_steps(path, options)


@dataclass(frozen=True)
class Part:
    """What one file gives."""

    origin: str
    frame: pd.DataFrame
    """NaN where a value is bad or missing."""
    marks: dict[str, pd.Index]
    """The steps that the file itself calls an "estimate" or "skipped"."""
    tags: set[Tag]
    names: list[str]
    """Of all its series."""
    stamps_note: str
    notes: list[str]


def read_steps(
    path: Paths, options: TableFormat | None = None, *, is_data_column: IsData | None = None, needs: Needs | None = None
) -> pd.DataFrame:
    """`read_table` for a caller that knows which headers name data, or what a network `needs`."""
    options = options or TableFormat()
    is_data = needs.is_data if needs else is_data_column
    parts = read_parts(path, options, lambda file, tags: _part(file, options, tags, is_data, needs))
    origin = ", ".join(part.origin for part in parts)
    frame = joined(parts, origin)
    estimates, left_out = (frame.index.isin(_marked(parts, mark)) for mark in ("estimate", "skipped"))
    marked = frame.index[estimates], frame.index[left_out]
    if options.bad_data == "error" and len(parts) > 1:
        _check_join(frame[~left_out], options, origin)
    if options.bad_data != "error" and not options.allow_gaps:
        frame = bad_data.with_missing_steps(frame)
    steps, is_bad = frame.index, np.isnan(frame.to_numpy()).any(axis=1)
    if options.bad_data == "interpolate" and is_bad.any():
        frame = bad_data.interpolated(frame)
    skipped = (np.isnan(frame.to_numpy()).any(axis=1) if is_bad.any() else is_bad) | steps.isin(marked[1])
    filled = (is_bad | steps.isin(marked[0])) & ~skipped
    if skipped.all():
        empty = frame.columns[frame.isna().all()]
        raise InputError(
            "no step has all its values" + (f": there are none in {listed(empty)}" if len(empty) else ""), origin
        )
    frame = frame[~skipped] if skipped.any() else frame
    notes = [note for part in parts for note in part.notes]
    for message in filter(None, [bad_data.mending_note(steps[filled], steps[skipped], len(steps), options)]):
        warn(f"{origin}: {message}")
        notes.append(f"{message}.")
    for message in bad_data.suspicions(frame):
        warn(f"{origin}: {message}")
    stamps_note = " ".join(dict.fromkeys(part.stamps_note for part in parts)).strip()
    return History(steps[filled], steps[skipped], stamps_note, tuple(notes)).attach(frame)


def raw_series(paths: Sequence[AnyPath], options: TableFormat) -> pd.DataFrame:
    """The files' series under their own names, whatever is wrong with their cells. The rows have no meaning."""
    frames = []
    for path in paths:
        problems = Problems()
        with table_in(path, options, None, problems) as layout:
            table = arranged(layout, read_body(layout, options, problems), options, problems)
        frame = pd.DataFrame(table.values(range(len(table.series))), columns=[each.name for each in table.series])
        frames.append(frame.loc[:, ~frame.columns.duplicated()])
    return pd.concat(frames)


def read_parts(path: Paths, options: TableFormat, read: Callable[[AnyPath, Sequence[Tag]], Part]) -> list[Part]:
    """Each file, with the tag map, all of whose tags must be in one file or another."""
    paths = list(path) if isinstance(path, list | tuple) else [path]
    if not paths:
        raise InputError("the list of files is empty")
    tags = () if options.columns is None else tag_map(options.columns)
    parts = [read(each, tags) for each in paths]  # type: ignore[arg-type]
    names = [name for part in parts for name in part.names]
    if absent := [tag.tag for tag in tags if not any(tag in part.tags for part in parts)]:
        causes = [f"there is no column for the tag {shown(tag)}.{did_you_mean(tag, names)}" for tag in absent[:50]]
        raise InputError(dict.fromkeys(causes), ", ".join(part.origin for part in parts))
    return parts


def knowing_tags(is_data: IsData | None, tags: Sequence[Tag]) -> IsData | None:
    known = {folded(tag.tag) for tag in tags}
    return (lambda header: folded(header) in known) if tags else is_data


def _part(
    path: AnyPath, options: TableFormat, tags: Sequence[Tag], is_data: IsData | None, needs: Needs | None
) -> Part:
    problems, origin = Problems(), os.fspath(path) if isinstance(path, os.PathLike) else str(path)
    is_data = knowing_tags(is_data, tags)
    with table_in(path, options, is_data, problems) as layout:
        table = arranged(layout, read_body(layout, options, problems), options, problems)
        by_tag = selection.mapped_series(table, tags, problems)
        choices = list(by_tag.values()) if tags else selection.needed_series(table, needs) if needs else None
        choices = selection.every_series(table) if choices is None else choices
        check_choices(table, choices, is_data, problems, is_mapped=bool(tags))
        chosen = [choice.series for choice in choices]
        values, flags = table.values(chosen), bad_data.flagged(table, chosen)
        is_mended, missing = options.bad_data != "error", np.isnan(values)
        bad_data.report_cells(
            table, chosen, missing & ~flags.get("skipped", np.False_), problems, only_misread=is_mended
        )
        if table.index is not None:
            for position, cause, _ in islice(reversals(table.index), problems.room):
                problems.add(table.rows[position], cause)
            allowed = bool(options.allow_gaps)
            bad_data.report_gaps(
                table.index, table.rows, problems, allowed=allowed, origin=origin, mended=is_mended and not allowed
            )
        problems.raise_if_any()
        notes = list(layout.notes)
        selection.in_mw(table, choices, values, notes)
    if "bad" in flags and is_mended:
        values[flags["bad"]] = np.nan
    elif "bad" in flags and (steps := flags["bad"].any(axis=1)).any():
        count = f"{steps.sum():,} of the steps, from row {table.rows[steps][0]}"
        warn(f"{origin}: a quality flag marks as bad {count}. Their values are used. {bad_data.MEND_BAD_DATA}")
    mention(table, choices, origin, notes, is_mapped=bool(tags))
    frame = pd.DataFrame(values, index=table.index, columns=[choice.name for choice in choices], copy=False)
    marks = {mark: frame.index[steps.any(axis=1)] for mark, steps in flags.items()}
    return Part(origin, frame, marks, set(by_tag), [each.name for each in table.series], table.stamps_note, notes)


def check_choices(
    table: Table, choices: Sequence[Choice], is_data: IsData | None, problems: Problems, *, is_mapped: bool
) -> None:
    layout, body = table.layout, table.body
    texts = [column for column in layout.data_columns if column not in body.columns and column not in table.used]
    for column in texts:
        if (is_data and is_data(layout.names[column])) or not table.series:
            cell = next(filter(str.strip, body.texts[column]))
            content = "times" if kind_of(cell) is Kind.MOMENT else f"text such as {shown(cell)}"
            problems.add(layout.header_row, f"the column holds {content}, not numbers", layout.names[column])
    if not choices and not problems:
        names = listed((each.name for each in table.series), 8)
        cause = f"the tag map names none of the columns {names}"
        if not is_mapped:
            cause = f"none of {names} is a shape or a column of the network: {selection.MAP_THE_TAGS}"
        problems.add(layout.header_row, cause if is_data and table.series else "the header names no column of data")
    if not choices:
        problems.raise_if_any()
    firsts: dict[str, Choice] = {}
    for choice in choices:
        first = firsts.setdefault(folded(choice.name), choice)
        if first is not choice:
            one, other = table.series[first.series], table.series[choice.series]
            cause = f"{shown(one.name)} and {shown(other.name)} would both become {shown(choice.name)}"
            if folded(one.name) == folded(other.name) and one.column is not None and other.column is not None:
                cause = f"columns {one.column + 1} and {other.column + 1} are both named {shown(other.name)}"
            problems.add(layout.header_row, cause)


def mention(table: Table, choices: Sequence[Choice], origin: str, notes: list[str], *, is_mapped: bool) -> None:
    """What the reader should know of a file that could be read."""
    layout, body = table.layout, table.body
    # Flags that mark some steps have been heeded, or mentioned.
    heeded = {layout.names[column] for column in bad_data.telling_flags(table)}
    if aside := [name for name in selection.left_aside(table, choices) if name not in heeded]:
        note = f"Left aside: {listed(aside, 20)}."
        notes.append(note if is_mapped else about("also_a_warning", note))
        if not is_mapped:
            warn(f"{origin}: these columns are not used: {listed(aside, 20)}")
    used = {table.series[choice.series].column for choice in choices} | set(layout.day_columns)
    for caution in islice((caution for column, caution in body.cautions.items() if column in used), 1):
        warn(f"{origin}: {caution}")
    spacing = np.diff(body.rows)
    if not layout.times and len(spacing) and spacing.max() > body.rows[0] - layout.last_header_row:
        warn(
            f"{origin}: row {body.rows[spacing.argmax()] + 1} is empty and is not counted as a step. "
            "With a column of times or step numbers, a missing step could not pass unseen"
        )


def _marked(parts: Sequence[Part], mark: str) -> list[object]:
    return [label for part in parts for label in part.marks.get(mark, ())]


def joined(parts: Sequence[Part], origin: str) -> pd.DataFrame:
    """Files may differ in their columns, their times or both. Where they overlap they must agree."""
    frame = parts[0].frame
    for part in parts[1:]:
        other, zones = part.frame, [getattr(each.index, "tz", None) for each in (frame, part.frame)]
        if other.index.name != frame.index.name or other.index.dtype.kind == "M" != frame.index.dtype.kind:
            raise InputError(
                f'{part.origin} goes by "{other.index.name}", and the others by "{frame.index.name}"', origin
            )
        if zones.count(None) == 1:
            raise InputError(f"only some files have a time zone: {advice('time_zone', 'that of the others')}", origin)
        hours = step_hours(frame.index), step_hours(other.index)
        if hours[0] and hours[1] and not np.isclose(hours[0], hours[1], rtol=0.02):
            lengths = f"{60 * hours[1]:g} minutes, and the others {60 * hours[0]:g}"
            raise InputError(f"{part.origin} has steps of {lengths}. Files that are joined need the same step", origin)
        spelled = {folded(name): name for name in frame.columns}
        other = other.rename(columns=lambda name: spelled.get(folded(name), name))  # noqa: B023
        names = list(dict.fromkeys([*frame.columns, *other.columns]))
        frame, other = frame.align(other.tz_convert(zones[0]) if zones[0] else other)
        for step, column in np.argwhere((abs(frame - other) > 1e-9 * abs(frame)).to_numpy())[:1]:
            values = f"{frame.iat[step, column]:g} and {other.iat[step, column]:g}"
            where = f"{shown(frame.columns[column])} at {label_at(frame.index, step)}"
            raise InputError(f"the files disagree on {where}: {values}", origin)
        frame = frame.fillna(other)[names]
    return frame


def _check_join(frame: pd.DataFrame, options: TableFormat, origin: str) -> None:
    missing = frame.isna()
    causes = [
        f"{shown(name)} has no value at {missing[name].sum():,} of the steps, from {missing[name].idxmax()}"
        for name in frame.columns[missing.any()][:10]
    ]
    causes += [] if options.allow_gaps else [cause.partition(": ")[2] for cause in check_steps(frame.index)[:1]]
    if causes:
        raise InputError([*causes[:-1], f"{causes[-1]}. {bad_data.MEND_BAD_DATA}"], origin)
