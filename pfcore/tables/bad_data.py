"""Bad cells and missing rows: refusing them, skipping their steps or filling them, and values that look wrong."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pfcore.errors import counted, listed, warn
from pfcore.tables.cells import flag, number
from pfcore.tables.format import TableFormat, advice
from pfcore.tables.numbers import is_misread, number_problem
from pfcore.tables.series import ABSENT, Table
from pfcore.tables.sheet import Problems, shown
from pfcore.tables.steps import clock_change_hint, gaps, label_at, step_hours, step_words
from pfcore.tables.words import POWER_ENDINGS, names_quality

LONGEST_FILL_HOURS = 3.0
MEND_BAD_DATA = "To leave such steps out or fill short gaps, " + advice("bad_data", '"skip" or "interpolate"')

_LONGEST_FILL_STEPS = 3  # where the length of a step is unknown
_MAX_GAPS_LISTED = 10
_QUALITIES = {
    **dict.fromkeys(
        ["bad", "invalid", "missing", "null", "error", "failed", "fault", "suspect", "questionable"], "bad"
    ),
    **dict.fromkeys(["filled", "estimated", "estimate", "substituted", "substitute", "interpolated"], "estimate"),
    "skipped": "skipped",
}
_SWITCH_FIELDS = ("in_service", "closed", "steps_on", "tap")
_FROZEN_STEPS, _FROZEN_HOURS = 12, 6.0
_SPIKE_RANGES = 4.0
_MIN_STEPS_JUDGED, _MAX_STEPS_SAMPLED = 24, 1000


def report_cells(
    table: Table, chosen: Sequence[int], wrong: NDArray[np.bool_], problems: Problems, *, only_misread: bool = False
) -> None:
    """`wrong` is step by chosen series. A cell with the other decimal mark, say, is never just bad data."""
    body, names = table.body, table.layout.names
    for at in np.flatnonzero(wrong.any(axis=0)).tolist():
        series, steps = chosen[at], np.flatnonzero(wrong[:, at])
        is_absent = table.positions_of(series)[steps] == ABSENT
        if is_absent.any() and not only_misread:
            first, more = steps[is_absent][0], int(is_absent.sum()) - 1
            cause = f"{shown(table.series[series].name)} has no value at {label_at(table.index, first)}"
            problems.add(table.rows[first], cause + (f", nor at {counted(more, 'later time')}" if more else ""))
            problems.advice = MEND_BAD_DATA
        cells = [cell for step in steps[~is_absent].tolist() if (cell := table.cell(step, series))]
        texts = [body.unread.get(column, {}).get(position, "") for position, column in cells]
        if len(steps) == len(wrong) and cells and not any(texts) and not only_misread:
            problems.add(table.layout.header_row, "the column is empty", names[cells[0][1]])
            continue
        misread = {text for text in set(texts) if text and (is_misread(text) or _has_no_unit(text))}
        reported = [k for k, text in enumerate(texts) if text in misread or not only_misread]
        for k in reported[: (room := problems.room)]:
            is_power = names[cells[k][1]].casefold().endswith(POWER_ENDINGS)
            cause = f"{shown(texts[k])} is not a power" if is_power and _has_no_unit(texts[k], body.decimal) else ""
            problems.add(body.rows[cells[k][0]], cause or number_problem(texts[k], body.decimal), names[cells[k][1]])
        problems.count(len(reported[room:]))
        if not only_misread and set(texts) - misread:
            problems.advice = MEND_BAD_DATA


def _has_no_unit(text: str, mark: str = ".") -> bool:
    return not math.isnan(flag(text)) or ("%" in text and not math.isnan(number(text, mark)))


def telling_flags(table: Table) -> dict[int, dict[str, str]]:
    """The columns of quality flags that say anything but "good", each with what its cells mean."""
    meanings = {
        column: {cell: _QUALITIES.get(cell.strip().casefold(), "") for cell in set(cells)}
        for column, cells in table.body.texts.items()
        if names_quality(table.layout.names[column])
    }
    return {column: by_cell for column, by_cell in meanings.items() if any(by_cell.values())}


def flagged(table: Table, chosen: Sequence[int]) -> dict[str, NDArray[np.bool_]]:
    """Step by chosen series: what columns of quality flags call "bad", an "estimate" or "skipped".

    One such column speaks for its whole row. Of several, each speaks for the values since the one before it.
    """
    layout, body = table.layout, table.body
    columns = [c for c in layout.data_columns if c in body.texts and names_quality(layout.names[c])]
    found: dict[str, NDArray[np.bool_]] = {}
    telling = telling_flags(table)
    for before, column in zip([-1, *columns], columns, strict=False):
        if not (meanings := telling.get(column)):
            continue
        by_row = np.array([*(meanings[cell] for cell in body.texts[column]), ""])  # the last serves `ABSENT`
        for meaning in set(meanings.values()) - {""}:
            mask, rows = found.setdefault(meaning, np.zeros((len(table.rows), len(chosen)), bool)), by_row == meaning
            for at, series in enumerate(chosen):
                own = table.series[series].column
                if len(columns) == 1 or own is None or before < own < column:
                    mask[:, at] |= rows[table.positions_of(series)]
    return found


def report_gaps(
    index: pd.Index, rows: NDArray[np.int64], problems: Problems, *, allowed: bool, origin: str, mended: bool = False
) -> None:
    """If `mended`, whole steps may be missing, but not an hour that the clocks may have skipped."""
    found = gaps(index)
    if mended:
        found = (
            gap for gap in found if not 0 < gap.missing <= 10 * len(index) + 1000 or _is_clock_change(index, gap[0])
        )
    first = list(islice(found, _MAX_GAPS_LISTED + 1))
    others = len(first) - 1 + sum(1 for _ in found)
    rest = f" (and {others:,} more like it)" if others else ""
    if allowed:
        if first and not problems:
            warn(f"{origin}: row {rows[first[0].position]}: {first[0].cause}{rest}. Nothing is filled in")
        return
    remedy = f". To go on with the rows as they are, {advice('allow_gaps', 'true')}"
    is_long = len(first) > _MAX_GAPS_LISTED
    for gap in first[:1] if is_long else first:
        problems.add(rows[gap.position], gap.cause + rest * is_long + clock_change_hint(index, gap.position) + remedy)
        if gap.missing and not mended:
            problems.advice = MEND_BAD_DATA


def _is_clock_change(index: pd.Index, position: int) -> bool:
    """Filling the hour that summer time skips would leave every later step an hour out."""
    if not clock_change_hint(index, position) or index[position].day_of_week != 6 or position == 0:
        return False
    return (index[position] - index[position - 1]) / pd.Timedelta(hours=1) == 1 + (step_hours(index) or 0)


def with_missing_steps(frame: pd.DataFrame) -> pd.DataFrame:
    """With a row of NaN for each step that is missing."""
    index, added = frame.index, []
    for gap in gaps(index):
        if 0 < gap.missing <= 10 * len(index) + 1000:
            before, span, count = (
                index[gap.position - 1],
                index[gap.position] - index[gap.position - 1],
                gap.missing + 1,
            )
            added += [
                before + (span * k // count if index.dtype.kind in "iu" else span * k / count) for k in range(1, count)
            ]
    return frame.reindex(index.union(pd.Index(added).astype(index.dtype)).rename(index.name)) if added else frame


def interpolated(frame: pd.DataFrame) -> pd.DataFrame:
    """Short gaps are filled along a straight line between their neighbours; a switch keeps its last state."""
    if frame.index.name == "case":
        return frame
    hours = step_hours(frame.index)
    longest = max(1, int(LONGEST_FILL_HOURS / hours + 1e-6)) if hours else _LONGEST_FILL_STEPS
    values = frame.to_numpy(copy=True)
    # A gap that the user has allowed parts the table: nothing is carried across it.
    part = np.zeros(len(frame), int)
    part[[gap.position for gap in gaps(frame.index)]] = 1
    part = part.cumsum()
    for at in np.flatnonzero(np.isnan(values).any(axis=0)):
        column = values[:, at]
        known, missing = np.flatnonzero(~np.isnan(column)), np.flatnonzero(np.isnan(column))
        missing = missing[(missing > known[0]) & (missing < known[-1])] if len(known) else known
        before, after = known[np.searchsorted(known, missing) - 1], known[np.searchsorted(known, missing)]
        short = (after - before - 1 <= longest) & (part[before] == part[after])
        is_switch = frame.columns[at].casefold().endswith(_SWITCH_FIELDS)
        if short.any():
            column[missing[short]] = (
                column[before[short]] if is_switch else np.interp(missing[short], known, column[known])
            )
    return pd.DataFrame(values, frame.index, frame.columns, copy=False)


def mending_note(filled: pd.Index, skipped: pd.Index, steps: int, options: TableFormat) -> str:
    def told(marked: pd.Index, what: str) -> list[str]:
        if not len(marked):
            return []
        verb = "is" if len(marked) == 1 else "are"
        return [f"{len(marked):,} of {counted(steps, 'step')} {verb} {what}, first at {step_words(marked, marked[0])}"]

    why = f", since only gaps of up to {LONGEST_FILL_HOURS:g} h between two values are filled"
    left_out = "left out for bad or missing data" + why * (options.bad_data == "interpolate")
    return "; ".join([*told(filled, "filled with estimates"), *told(skipped, left_out)])


def suspicions(frame: pd.DataFrame) -> Iterator[str]:
    """Frozen values and spikes. They are used as they are, since they may be true."""
    hours = step_hours(frame.index)
    if len(frame) < _MIN_STEPS_JUDGED or not hours:
        return
    values = frame.to_numpy()
    for what, found in (
        ("stays at one value as if frozen", _frozen(values, max(_FROZEN_STEPS, int(_FROZEN_HOURS / hours)))),
        ("has a spike", _spikes(values)),
    ):
        if found:
            column, (step, detail) = next(iter(found.items()))
            others = f"; so {'does' if len(found) == 2 else 'do'} {listed(frame.columns[list(found)[1:]])}"
            when = step_words(frame.index, frame.index[step])
            subject = f"{shown(frame.columns[column])} {what} ({detail} {when})"
            yield f"{subject}{others * (len(found) > 1)}. The values are used as they are"


def _frozen(values: NDArray[np.float64], shortest: int) -> dict[int, tuple[int, str]]:
    """A long run of one value, in a column that otherwise keeps changing. A floor that it often rests on is none."""
    same = values[1:] == values[:-1]
    found = {}
    for column in np.flatnonzero(np.count_nonzero(same, axis=0) >= shortest - 1).tolist():
        edges = np.flatnonzero(np.diff(same[:, column], prepend=False, append=False))
        starts, lengths = edges[::2], edges[1::2] - edges[::2] + 1
        is_long, own = lengths >= shortest, values[:, column]
        elsewhere = len(own) - lengths[is_long].sum()
        if not is_long.any() or elsewhere < 2 * shortest or (lengths[~is_long] - 1).sum() > 0.2 * elsewhere:
            continue
        for start, length in zip(starts[is_long], lengths[is_long], strict=True):
            if (
                np.nanmin(own) < own[start] < np.nanmax(own)
                and own[start] != 0
                and (own[starts] == own[start]).sum() <= 2
            ):
                found[column] = (int(start), f"{own[start]:g} for {length} steps from")
                break
    return found


def _spikes(values: NDArray[np.float64]) -> dict[int, tuple[int, str]]:
    """A few values that lie several times the column's usual range outside that range."""
    sample = values[:: len(values) // _MAX_STEPS_SAMPLED | 1]
    low, high = np.quantile(
        np.where(np.isnan(sample), np.nan_to_num(np.fmin.reduce(sample)), sample), [0.05, 0.95], axis=0
    )
    # In a column that hardly moves, a change of its own size is not yet a spike.
    reach = _SPIKE_RANGES * np.maximum(high - low, np.maximum(abs(high), abs(low)) / 4)
    stands_out = (np.fmax.reduce(values) > high + reach) | (np.fmin.reduce(values) < low - reach)
    found = {}
    for column in np.flatnonzero(stands_out & (reach > 0)).tolist():
        own = values[:, column]
        steps = np.flatnonzero((own > high[column] + reach[column]) | (own < low[column] - reach[column]))
        if len(steps) <= max(3, len(own) // 500):
            found[column] = (int(steps[0]), f"{own[steps[0]]:g}, against {low[column]:.3g} to {high[column]:.3g}, at")
    return found
