import datetime
import io
import zipfile

import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from pfcore.tables import read_measurements, read_table, workbook_guards
from tests.tables.samples import CLEAN, EXPECTED, assert_same, problems, workbook

SHEET = "xl/worksheets/sheet1.xml"
ROWS = [["time", *EXPECTED], *([time.to_pydatetime(), a, b, bool(c)] for time, a, b, c in EXPECTED.itertuples())]
FORMULA = workbook([["hour", "a"], [0, 1], [1, "=B2*2"]])


def edited(content, old, new, part=SHEET):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED) as target:
        assert old in source.read(part)
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new) if name == part else source.read(name))
    return result.getvalue()


def with_result(value):
    content = edited(FORMULA, b"</f>", b"</f><!---->")
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        empty = archive.read(SHEET).partition(b"<!---->")[2].partition(b"</c>")[0]
    return edited(content, b"<!---->" + empty, b"<v>%d</v>" % value)


def formatted(code, *references):
    def edit(sheet):
        for reference in references:
            sheet[reference].number_format = code

    return edit


FORMS = {
    "plain": workbook(ROWS),
    "text cells": workbook([line.split(",") for line in CLEAN.splitlines()]),
    "merged title": workbook([["Winter"], [], *ROWS], lambda sheet: sheet.merge_cells("A1:D1")),
    "away from the corner": workbook([[], *([None, None, *row] for row in ROWS)]),
    "dates from 1904": workbook(ROWS, lambda sheet: setattr(sheet.parent, "epoch", CALENDAR_MAC_1904)),
    "ISO dates": workbook(ROWS, lambda sheet: setattr(sheet.parent, "iso_dates", True)),
    "notes first": workbook(ROWS, lambda sheet: sheet.parent.create_sheet("Notes", 0).append(["Draft"])),
    "per cent": workbook(ROWS, formatted("0%", "B2", "B4")),
    "units in the format": workbook(ROWS, formatted('[Red]0.0" days"', "B2")),
    "dates shown as times": workbook(ROWS, formatted("h:mm", "A2", "A3")),
    "one decimal comma": workbook(ROWS, lambda sheet: sheet.cell(2, 2, "0,5")),
    "date and time apart": workbook(
        [["date", "time", *EXPECTED], *([time.date(), time.time(), *rest] for time, *rest in ROWS[1:])]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_form(saved, form):
    assert_same(read_table(saved(FORMS[form], "table.xlsx")), EXPECTED)


def test_shared_texts_in_several_runs(saved):
    link = b'<Relationship Id="texts" Type="x/sharedStrings" Target="sharedStrings.xml"/></Relationships>'
    content = edited(workbook([["hour", 77], [0, 1]]), b"</Relationships>", link, "xl/_rels/workbook.xml.rels")
    archive = io.BytesIO(edited(content, b't="n"><v>77', b't="s"><v>1'))
    with zipfile.ZipFile(archive, "a") as book:
        runs = "<r><t>load.</t></r><r><t>H</t></r><rPh><t>sound</t></rPh>"
        book.writestr("xl/sharedStrings.xml", f"<sst><si><t/></si><si>{runs}</si></sst>")
    assert read_table(saved(archive.getvalue())).to_dict() == {"load.H": {0: 1}}


def test_clock_times_up_to_24_00_with_drift(saved):
    rows = [["time", "a"], [datetime.time(22), 1], [23 / 24 - 5e-8, 2], [1, 3]]
    frame = read_table(saved(workbook(rows, formatted("[h]:mm", "A3", "A4"))))
    assert frame["a"].to_dict() == {22: 1, 23: 2, 24: 3}


def test_a_measurement_shown_in_per_cent_is_read_as_shown(saved):
    content = workbook([["hour", 650], [0, 0.012], [1, 1.5]], formatted("0.0%", "B2"))
    assert read_measurements(saved(content))["650"].tolist() == [1.2, 1.5]


def test_a_formula_gives_its_saved_value(saved):
    assert read_table(saved(with_result(2)))["a"].tolist() == [1, 2]


@pytest.mark.parametrize("content", [FORMULA, with_result(0)], ids=["no value", "a zero awaiting calculation"])
@pytest.mark.parametrize("read", [read_table, read_measurements])
def test_a_formula_without_a_saved_value(saved, content, read):
    assert problems(saved(content), read)[0].startswith('row 3, column "a": the formula has no saved value')


def test_merged_cells(saved):
    (problem,) = problems(saved(workbook(ROWS, lambda sheet: sheet.merge_cells("B2:B3"))))
    assert 'the cells "B2:B3" are merged' in problem


def test_several_sheets(saved):
    def add_summer(sheet):
        summer = sheet.parent.create_sheet("Summer")
        summer.append(["a"])
        summer.append([7])

    path = saved(workbook(ROWS, add_summer))
    assert 'set sheet to one of "Sheet", "Summer"' in problems(path)[0]
    assert read_table(path, sheet="summer")["a"].tolist() == [7]
    assert 'Did you mean "Summer"?' in problems(path, sheet="Sumer")[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500), "damaged"),
        (FORMS["plain"][:2000], "damaged"),
        (workbook([]), "no visible sheet holds numbers"),
        (edited(FORMULA, b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet'), "damaged"),
        (edited(FORMULA, b"<sheetData>", b"<sheetData>" + b" " * 11_000_000), "unpacks to"),
        (edited(FORMULA, b'<row r="3"', b'<row r="99999999999"'), "over the limit"),
    ],
    ids=["xls", "cut short", "empty", "entities", "zip bomb", "far row"],
)
def test_refused(saved, content, cause):
    assert cause in problems(saved(content, "table.xlsx"))[0]


def test_limit_on_cells(saved, monkeypatch):
    monkeypatch.setattr(workbook_guards, "MAX_WORKBOOK_CELLS", 10)
    assert "over the limit of 10" in problems(saved(FORMS["plain"]))[0]


def test_an_error_value_is_named(saved):
    assert problems(saved(workbook([["hour", "a"], [0, 1], [1, "#REF!"]]))) == [
        'row 3, column "a": "#REF!" is not a number'
    ]


def test_an_open_document_spreadsheet(saved):
    def cell(kind, value):
        if kind == "string":
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return f'<table:table-cell office:value-type="{kind}" office:{"date-" * (kind == "date")}value="{value}"/>'

    rows = [cell("string", "time") + cell("string", "daily")]
    rows += [cell("date", time.isoformat()) + cell("float", value) for time, value in EXPECTED["daily"].items()]
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml", f'<office:spreadsheet><table:table table:name="A">{table}</table:table></office:spreadsheet>'
        )
    assert_same(read_table(saved(content.getvalue())), EXPECTED[["daily"]])
