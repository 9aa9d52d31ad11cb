"""The cells of a CSV file, whatever separates them."""

import csv
import itertools
import re
from collections.abc import Iterator

from pfcore.errors import InputError
from pfcore.tables.cells import Kind, kind_of
from pfcore.tables.sheet import MAX_COLUMNS, MAX_ROWS, Row, Sheet, check_limit

# The comma comes last: a column of 0,5 and 1,25 under one name is one column.
_DELIMITERS = "\t;|,"
_SEPARATOR_LINE = re.compile(r'"?sep=([^\w\n"])"?[,;\t ]*(?=\n|\Z)', re.IGNORECASE)
_LINE = re.compile(r"(\S.{0,5000}).*")
_QUOTED = re.compile(r'"[^"]*"?')
_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 20


def delimited_sheet(text: str, decimal: str | None) -> Sheet:
    row_count = text.count("\n") + (not text.endswith("\n"))
    check_limit(row_count, MAX_ROWS, "rows")
    stated = _SEPARATOR_LINE.match(text)
    start = stated.end() if stated else 0
    delimiter = stated[1] if stated else _delimiter(text, decimal)
    return Sheet(
        rows=lambda: _rows(text, start, delimiter),
        text=text,
        delimiter=delimiter,
        row_count=row_count,
        point_is_decimal=delimiter == "," or delimiter not in text,
        has_commas="," in text and (delimiter != "," or '"' in text),
    )


def _delimiter(text: str, decimal: str | None) -> str:
    lines = itertools.islice(_LINE.finditer(text), _SAMPLE_ROWS)
    sample = [_QUOTED.sub("x", line[1]) for line in lines]
    # Stated decimal commas outweigh a comma in the header, though not in the rows below.
    return min(_DELIMITERS, key=lambda tried: _misfit(sample, tried) + (1.5 if tried == decimal else 0))


def _misfit(lines: list[str], delimiter: str) -> int:
    """Counts the lines in which this delimiter leaves another inside a cell. The lower ones are less often titles."""
    others = _DELIMITERS.replace(delimiter, "")
    misfit = 0
    for position, line in enumerate(lines):
        cells = line.split(delimiter)[:_SAMPLE_CELLS]
        if any(kind_of(cell) is Kind.TEXT for cell in cells if any(other in cell.strip() for other in others)):
            misfit += 10 if position and 2 * position >= len(lines) - 1 else 1
    return misfit


def _rows(text: str, start: int, delimiter: str) -> Iterator[Row]:
    lines = _lines(text, start, delimiter)
    filled = re.compile(rf"[^\s{re.escape(delimiter)}]").search
    for row, line in enumerate(lines, 1):
        if '"' in line:
            # A quoted cell can hold line ends, so the reader may take further lines.
            reader = csv.reader(itertools.chain([line], lines), delimiter=delimiter, skipinitialspace=delimiter != " ")
            try:
                cells = next(reader)
            except csv.Error:
                raise InputError(f"row {row}: a cell is far too long. Is a quotation mark not closed?") from None
            if any(map(str.strip, cells)):
                yield row, cells
        elif filled(line):
            yield row, line.removesuffix("\n").split(delimiter)


def _lines(text: str, start: int, delimiter: str) -> Iterator[str]:
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        if end - start >= MAX_COLUMNS:
            check_limit(text.count(delimiter, start, end) + 1, MAX_COLUMNS, "columns")
        yield text[start:end]
        start = end
