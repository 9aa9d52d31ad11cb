"""Writing a table as CSV or Parquet."""

import codecs
import numbers
import re
from collections.abc import Hashable, Iterable

import numpy as np
import orjson
import pandas as pd

from pfcore.files import AnyPath, encoded, write_bytes
from pfcore.tables.cells import guarded
from pfcore.tables.history import history_of
from pfcore.tables.zones import zone_named

_BLOCK_CELLS, _MIN_BLOCK_ROWS = 50_000, 1000
# Excel takes a file that begins with a bare ID for another format.
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n]|\AID')


def table_text(frame: pd.DataFrame) -> str:
    """The content of the file that `write_table` saves."""
    return table_csv(frame).decode()


def table_csv(frame: pd.DataFrame) -> bytes:
    """The same as UTF-8. It is made as bytes, since each copy of a year's numbers takes as long as wording them."""
    frame = _with_marks(frame)
    columns = _index_columns(frame)
    # A table of plain numbers is written by rows: it may have thousands of columns, and a Series for each is slow.
    by_rows = set(frame.dtypes) == {np.dtype(float)}
    columns += [] if by_rows else [(_flat(name), data) for name, data in frame.items()]
    columns = [part for column in columns for part in _real_parts(*column)]
    names = [name for name, _ in columns] + (list(map(_flat, frame.columns)) if by_rows else [])
    lines = [encoded(",".join(map(_cell, names)))]
    block_rows = max(_MIN_BLOCK_ROWS, _BLOCK_CELLS // max(1, len(names)))
    for rows in (slice(start, start + block_rows) for start in range(0, len(frame), block_rows)):
        cells = [_cells(values.iloc[rows]) for _, values in columns]
        if by_rows:
            cells.append(_number_rows(frame.iloc[rows].to_numpy()))
        lines += [b",".join(row) or b'""' for row in zip(*cells, strict=True)]
    content = b"\n".join([*lines, b""])
    # Without the mark Excel garbles accents; with it, some scripts misread the first name.
    return content if content.isascii() else codecs.BOM_UTF8 + content


def table_parquet(frame: pd.DataFrame) -> bytes:
    """The same columns as `table_text` gives, with their types kept. It needs pyarrow."""
    names, columns = zip(*flat_columns(_with_marks(frame)), strict=True)
    flat = pd.DataFrame(dict(zip(_distinct(list(map(str, names))), (each.array for each in columns), strict=True)))
    return flat.to_parquet(index=False, engine="pyarrow", use_dictionary=False)


def _distinct(names: list[str]) -> list[str]:
    """Parquet allows no name twice, and a bus may be called "time". The later one gains an underscore."""
    found: dict[str, None] = {}
    for name in names:
        unused = name
        while unused in found:
            unused += "_"
        found[unused] = None
    return list(found)


def flat_columns(frame: pd.DataFrame) -> list[tuple[Hashable, pd.Series]]:
    """The header and values of each column of the file: the index first, and complex numbers in two parts."""
    columns = [*_index_columns(frame), *((_flat(name), data) for name, data in frame.items())]
    return [part for column in columns for part in _real_parts(*column)]


def write_table(frame: pd.DataFrame, path: AnyPath, *, inputs: Iterable[AnyPath] = ()) -> None:
    """Save a table as CSV, in one step and never over one of `inputs`. No text in it can act as a formula.

    `frame` is a DataFrame or a Series, and `path` is the file.

    Example: `pf.write_table(pf.solve(net).buses, "buses.csv")`
    """
    write_bytes(path, table_csv(frame), inputs=inputs)


def _with_marks(frame: pd.DataFrame) -> pd.DataFrame:
    """Steps that were filled or skipped stay marked, in a column that `read_table` knows."""
    history = history_of(frame)
    if not len(history.filled) and not len(history.skipped):
        return frame
    steps = frame.index.append(history.skipped)
    steps = steps if steps.name == "case" else steps.sort_values()
    marks = np.select([steps.isin(history.filled), steps.isin(history.skipped)], ["filled", "skipped"], "")
    return frame.reindex(steps).assign(quality=marks)


def _index_columns(frame: pd.DataFrame) -> list[tuple[Hashable, pd.Series]]:
    """The levels of the index, unless it is only pandas's own numbering."""
    index = frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    if index.names == [None] and index.equals(pd.RangeIndex(len(index))) and len(frame.columns):
        levels = []
    headers = [_index_header(level, at if len(levels) > 1 else None) for at, level in enumerate(levels)]
    return list(zip(headers, map(pd.Series, levels), strict=True))


def _index_header(level: pd.Index, position: int | None) -> Hashable:
    if isinstance(level, pd.DatetimeIndex):
        name = "time" if level.name is None else level.name
        # The cells keep their offsets, which any program reads; only the zone's name tells when the clocks change.
        zone = zone_named(str(level.tz)) if level.tz else None
        return f"{name} [{zone}]" if isinstance(zone, str) else name
    if level.name is not None:
        return _flat(level.name)
    if position is not None:
        return f"level_{position}"
    return "time" if isinstance(level, pd.TimedeltaIndex) else "step" if level.dtype.kind in "iuf" else "name"


def _flat(name: Hashable) -> Hashable:
    return ".".join(str(part) for part in name if part != "") if isinstance(name, tuple) else name


def _real_parts(name: Hashable, values: pd.Series) -> list[tuple[Hashable, pd.Series]]:
    if values.dtype == object and any(isinstance(value, complex | np.complexfloating) for value in values):
        present = values.dropna()
        if all(isinstance(value, numbers.Number) for value in present):
            values = values.where(values.notna(), np.nan).astype(complex)
    if values.dtype.kind != "c":
        return [(name, values)]
    array = values.to_numpy()
    array = np.where(np.isnan(array), complex(np.nan, np.nan), array)
    return [(f"{name}_re", pd.Series(array.real)), (f"{name}_im", pd.Series(array.imag))]


def _number_rows(numbers: np.ndarray) -> list[bytes]:
    """Each number has the fewest digits that give it back exactly, as from `repr`, which takes 15 times as long."""
    if np.isinf(numbers).any():
        return [",".join(map(repr, row)).replace("nan", "").encode() for row in numbers.tolist()]
    content = orjson.dumps(np.ascontiguousarray(numbers, float), option=orjson.OPT_SERIALIZE_NUMPY)[2:-2]
    return (content.replace(b"null", b"") if np.isnan(numbers).any() else content).split(b"],[")


def _cells(values: pd.Series) -> list[bytes]:
    kind = values.dtype.kind if isinstance(values.dtype, np.dtype) else ""
    if kind == "f":
        return _number_rows(values.to_numpy()[None])[0].split(b",")
    if kind in ("b", "i", "u"):
        return [str(value).encode() for value in values.tolist()]
    if (
        kind == "M"
        and values.dt.year.between(1000, 9999).all()
        and ((seconds := values.to_numpy().astype("M8[s]")) == values.to_numpy()).all()
    ):
        return orjson.dumps(seconds, option=orjson.OPT_SERIALIZE_NUMPY)[2:-2].replace(b"T", b" ").split(b'","')
    if values.dtype.kind == "M" and not values.hasnans:
        return [str(time).encode() for time in values.dt.to_pydatetime()]
    cells = values.tolist()
    # A long table names the same few buses and causes in row after row.
    known = {text: encoded(_cell(text)) for text in {cell for cell in cells if type(cell) is str}}
    return [known[cell] if type(cell) is str else encoded(_cell(cell)) for cell in cells]


def _cell(value: object) -> str:
    if not isinstance(value, str):
        if pd.isna(value) is True:
            return ""
        if isinstance(value, numbers.Real):
            return str(value)
        if isinstance(value, pd.Timedelta) and value >= pd.Timedelta(0):
            days, hours, minutes, seconds, *_ = value.components
            fraction = f".{value.microseconds:06}" if value.microseconds else ""
            return f"{24 * days + hours:02}:{minutes:02}:{seconds:02}{fraction}"
    text = guarded(str(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
