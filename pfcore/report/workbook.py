"""A study's tables as one workbook."""

from collections.abc import Mapping

import pandas as pd

from pfcore.tables.xlsx import MAX_SHEET_COLUMNS, Heading, Worksheet, frame_sheet, sheet_titles, workbook_bytes

# A spreadsheet program opens more than this only slowly.
_MAX_CELLS = 1_000_000
_FIRST = ("verdict", "options", "option_changes", "critical", "outages", "vuf_pct")


def tables_workbook(files: Mapping[str, object]) -> bytes:
    """A sheet for each table among these files, after one that lists them and says which were too large."""
    frames = {name.removesuffix(".csv"): each for name, each in files.items() if isinstance(each, pd.DataFrame)}
    room, kept = _MAX_CELLS, set()
    for name in sorted(frames, key=lambda name: (frames[name].size > _MAX_CELLS / 20, name != "vuf_pct")):
        if frames[name].size <= room and frames[name].shape[1] < MAX_SHEET_COLUMNS / 2:
            room -= frames[name].size
            kept.add(name)
    rank = {name: next((k for k, first in enumerate(_FIRST) if name.startswith(first)), len(_FIRST)) for name in frames}
    names = sorted(frames, key=rank.__getitem__)
    sheets = {name: frame_sheet(frames[name]) for name in names if name in kept}
    titles = dict(zip(["contents", *sheets], sheet_titles(["contents", *sheets]), strict=True))
    rows = [(f"{name}.csv", titles.get(name, "too large: see the file"), len(frames[name])) for name in names]
    return workbook_bytes(
        {"contents": Worksheet([Heading("table"), Heading("sheet"), Heading("rows")], rows), **sheets}
    )
