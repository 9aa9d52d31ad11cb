"""The records of a RAW or RAWX file, by section. Both get the names that RAWX gives its tables and fields."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from pfcore.errors import InputError, warn
from pfcore.io.case.json_file import parsed_json
from pfcore.io.psse.records import Lines, Record

REVISIONS = range(30, 36)

Sections = dict[str, list[Record]]

_REVISION_IN_COMMENT = re.compile(r"/.*?(?:PSS\S{0,5}E[- ]?|rawd)(\d\d)", re.IGNORECASE)
_LATER = "area twotermdc vscdc impcor ntermdc msline zone iatrans owner facts swshunt gne indmach"
_TITLES = {"acline": "branch", "fixshunt": "fixed shunt", "swshunt": "switched shunt", "sysswd": "switching device"}


def _order(revision: int) -> list[str]:
    if revision == 30:
        later = _LATER.replace(" swshunt", "").replace("vscdc", "vscdc swshunt")
        return f"bus load generator acline transformer {later}".split()
    switches, substations = ("sysswd", "sub") if revision >= 34 else ("", "")
    return f"bus load fixshunt generator acline {switches} transformer {_LATER} {substations}".split()


def _layouts(revision: int) -> dict[str, list[str]]:
    """The fields of each line of a record, as far as the last that is needed. A dash is one that is not."""

    def since(first: int, fields: str, before: str = "") -> str:
        return fields if revision >= first else before

    ratings = " -" * (11 if revision >= 34 else 2)
    winding = f"windv# nomv# ang# wdg#rate1{ratings} cod# - {since(35, '-')} - - - - - tab#"
    converter = f"ip# nb# anmx# anmn# rc# xc# ebas# tr# tap# - - - - {since(35, '-')} - - - xcap#"
    layouts = {
        "bus": f"ibus name baskv ide {since(31, '- - - vm va', 'gl bl - - vm va')}",
        "load": f"ibus loadid stat - - pl ql ip iq yp yq {since(34, '- - - dgenp dgenq dgenm')}",
        "fixshunt": "ibus shntid stat gl bl",
        "generator": f"ibus machid pg qg qt qb vs ireg {since(35, '-')} mbase zr zx rt xt gtap stat - pt - "
        f"{since(35, '-')} - - - - - - - - wmod wpf",
        "acline": f"ibus jbus ckt rpu xpu bpu {since(34, 'name')} rate1{ratings} gi bi gj bj stat {since(31, '-')} len",
        "sysswd": f"ibus jbus ckt xpu rate1{ratings} stat - - - name",
        "transformer": "ibus jbus kbus ckt cw cz cm mag1 mag2 - name stat - - - - - - - - vecgrp zcod",
        "impedances": "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1",
        **{f"winding{k}": winding.replace("#", k) for k in "123"},
        "twotermdc": "name mdc rdc setvl vschd - rcomp",
        **{f"converter_{end}": converter.replace("#", end) for end in "ri"},
        "vscdc": "name mdc",
        "ntermdc": "name nconv ndcbs ndcln mdc",
        "facts": "name ibus jbus mode",
        "swshunt": f"ibus {since(35, 'shntid')} modsw {since(32, '- stat')} - - - {since(35, '-')} - - binit",
        "indmach": "ibus imid stat",
        "subnode": "inode - ibus stat",
        "subswd": "inode jnode - - - stat",
    }
    return defaultdict(list, {section: fields.split() for section, fields in layouts.items()})


def raw_sections(text: str, origin: str) -> Sections:
    lines = Lines(text, origin)
    sections: Sections = defaultdict(list)
    head = _head(lines)
    sections["caseid"].append(head)
    revision = head.values["rev"]
    layouts, order = _layouts(revision), _order(revision)
    if revision >= 34:
        lines.skip_settings()
    for position, section in enumerate(order):
        title = _TITLES.get(section, section)
        if not lines.has_quit and lines.peek() is None and lines.take() is None and not lines.has_quit:
            if position <= order.index("transformer"):
                raise lines.error(f"the file ends before its {title} data. Is it cut short?")
            if position <= order.index("swshunt"):
                warn(f"{origin}: the file ends before its switched shunts, and without a Q. Is it cut short?")
            break
        for cells in lines.section(title):
            try:
                for table, record in _records(section, cells, lines, layouts, revision):
                    sections[table].append(record)
            except InputError as error:
                raise error if error.origin else lines.error(error.problems[0]) from None
    if (rest := lines.take()) and rest[0] != "0":
        raise lines.error(f"there is a record after the last section. Is the file of revision {revision}?")
    return sections


def _head(lines: Lines) -> Record:
    head = lines.record(["ic", "sbase", "rev", "-", "nxfrat", "basfrq"], lines.more("heading"))
    in_comment = _REVISION_IN_COMMENT.search(lines.last_text)
    try:
        head.number("ic")
        revision = head.whole("rev", 0) or (int(in_comment[1]) if in_comment else 0)
    except InputError:
        raise lines.error("this is not the heading of a RAW file, such as: 0, 100.0, 33") from None
    if revision and revision not in REVISIONS:
        raise lines.error(f"revision {revision} cannot be read. Save the case in one of revisions 30 to 35, or as RAWX")
    head.values["title1"] = lines.title()
    lines.title()
    # Only up to revision 30 has a bus record eleven fields.
    head.values["rev"] = revision or (30 if len(lines.peek() or ()) == 11 else 33)
    return head


def _records(
    section: str, cells: list[str], lines: Lines, layouts: dict[str, list[str]], revision: int
) -> Iterator[tuple[str, Record]]:
    """What starts with this line: a record, with any further lines of it, or several."""
    record = lines.record(layouts[section], cells)

    def extend(*parts: list[str]) -> None:
        for fields in parts:
            record.values.update(zip(fields, lines.more(section), strict=False))

    if section == "transformer":
        windings = "123" if record.whole("kbus", 0) else "12"
        extend(layouts["impedances"], *(layouts[f"winding{k}"] for k in windings))
    elif section == "twotermdc":
        extend(layouts["converter_r"], layouts["converter_i"])
    elif section == "vscdc":
        extend(["ibus1", "type1"], ["ibus2", "type2"])
    elif section == "ntermdc":
        for _ in range(record.whole("nconv")):
            yield "ntermdcconv", lines.record(["name", "ib"], [cells[0], *lines.more(section)])
        for _ in range(record.whole("ndcbs") + record.whole("ndcln")):
            lines.more(section)
    elif section == "impcor":
        yield from _correction_points(cells, lines, revision)
        return
    elif section == "gne":
        record = _gne(cells, lines)
    elif section == "sub":
        yield from _substation(cells[0], lines, layouts)
    yield section, record


def _correction_points(cells: list[str], lines: Lines, revision: int) -> Iterator[tuple[str, Record]]:
    """From revision 34 on the factors are complex, and go on over further lines up to a point of zeros."""
    width, values = (3 if revision >= 34 else 2), cells[1:]
    while True:
        points = [values[k : k + width] for k in range(0, len(values), width)]
        for point in points:
            record = lines.record(["itable", "tap", "refact", "imfact"], [cells[0], *point])
            if not record.pair("refact", "imfact"):
                return
            yield "impcor", record
        if width == 2 or len(points) < 6:
            return
        values = lines.more("impedance correction")


def _gne(cells: list[str], lines: Lines) -> Record:
    count = lines.record(["name", "model", "nterm"], cells).whole("nterm", 1, among=range(1, 10))
    record = lines.record(["name", "-", "-", *(f"bus{k + 1}" for k in range(count)), "reals", "ints", "texts"], cells)
    record.values["stat"] = lines.more("GNE")[0]
    for _ in range(sum(-(-record.whole(field, 0) // 10) for field in ("reals", "ints", "texts"))):
        lines.more("GNE")
    return record


def _substation(number: str, lines: Lines, layouts: dict[str, list[str]]) -> Iterator[tuple[str, Record]]:
    for table in ("subnode", "subswd"):
        for cells in lines.section("substation"):
            yield table, lines.record(["isub", *layouts[table]], [number, *cells])
    for cells in lines.section("substation"):
        far_ends = ["jbus", "kbus"][: max(len(cells) - 4, 0)]
        yield "subterm", lines.record(["isub", "ibus", "inode", "type", *far_ends, "eqid"], [number, *cells])


def rawx_sections(text: str, origin: str) -> Sections:
    tables = parsed_json(text, origin).get("network")
    if not isinstance(tables, dict) or "caseid" not in tables:
        raise InputError('this is no RAWX file: it has no "network" with a "caseid"', origin)
    sections: Sections = defaultdict(list)
    for name, table in tables.items():
        fields, rows = (table.get(key) if isinstance(table, dict) else None for key in ("fields", "data"))
        if not isinstance(fields, list) or not isinstance(rows, list):
            raise InputError(f'table "{name:.40}" must have the lists "fields" and "data"', origin)
        names: list[Any] = [str(field).lower() for field in fields]
        for number, row in enumerate(rows if all(isinstance(row, list) for row in rows) else [rows], 1):
            sections[name].append(Record(f'table "{name:.40}", row {number}', dict(zip(names, row, strict=False))))
    if not sections["caseid"]:
        raise InputError('table "caseid" is empty', origin)
    return sections
