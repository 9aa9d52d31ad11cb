"""Networks as workbooks and as folders of CSV files."""

import random
import warnings
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import pfcore as pf
from tests.simple import NETWORKS, NO_WARNINGS, assert_same_voltages, problems, quietly, study66

FORMAT_1 = Path(__file__).parent / "format1"
SAVED = [*sorted(FORMAT_1.glob("*.toml")), *sorted(NETWORKS.glob("*.toml"))]

SOURCES = [["Name", "Bus", "kV"], ["grid", "S", 66]]
TYPES = [["name", "R1 (Ω/km)", "X1 [ohm/km]", "Z0 (ohm/km)"], ["dog", 0.2, "0,4", "0.4 + j1.5"]]
LINES = [["name", "from_bus", "to_bus", "length_km", "line_type"], ["SR", "S", "R", 10, "dog"]]
EXPECTED = pf.Network(
    frequency_hz=50,
    sources=[pf.Source(name="grid", bus="S", kv=66)],
    line_types=[pf.LineType(name="dog", z1_ohm_per_km=0.2 + 0.4j, z0_ohm_per_km=0.4 + 1.5j)],
    lines=[pf.Line(name="SR", from_bus="S", to_bus="R", length_km=10, line_type="dog")],
)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in ({"network": [["frequency_hz", 50]]} | sheets).items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


def small(tmp_path, **sheets):
    return workbook(tmp_path / "grid.xlsx", **{"sources": SOURCES, "line_types": TYPES, "lines": LINES} | sheets)


@pytest.mark.slow
@pytest.mark.parametrize("target", ["grid.xlsx", "folder"])
@pytest.mark.parametrize("file", SAVED, ids=lambda file: f"{file.parent.name}-{file.stem}")
def test_it_reads_back_equal(file, target, tmp_path):
    net = quietly(pf.read, file)
    pf.write(net, tmp_path / target)
    assert quietly(pf.read, tmp_path / target) == net


@pytest.mark.slow
@pytest.mark.parametrize("target", ["grid.xlsx", "folder"])
def test_text_stays_text_and_numbers_keep_their_digits(target, tmp_path):
    names = ["=1+1", "'=x", "#N/A", "-", "007", "1-2", "true", '"q"', "_x000D_", "线路;a,b", "@SUM(A1)", "1e3", "A"]
    loads = [pf.Load(name=n, bus="R", connection="wye", p_mw=0.1 + 0.2, q_mvar=(-1e-300, 0, 1 / 3)) for n in names]
    many = pf.Assumption(topic="t", text="x", elements=[f"load.{k} = long name" for k in range(4000)])
    net = EXPECTED.added(*loads).updated(name=" padded\n\x01", notes=["=cmd()", "", "two\nlines"], assumptions=[many])
    pf.write(net, tmp_path / target)
    assert pf.read(tmp_path / target) == net
    if target.endswith("xlsx"):
        cells = (cell for page in openpyxl.load_workbook(tmp_path / target) for row in page for cell in row)
        assert {cell.data_type for cell in cells} <= {"s", "n", "b", "inlineStr"}
    else:
        assert not any(n[0] in "=@" for n in pd.read_csv(tmp_path / target / "loads.csv", dtype=str)["name"].dropna())


@pytest.mark.slow
def test_it_has_notes_units_and_choices(tmp_path):
    pf.write(study66(), tmp_path / "grid.xlsx")
    page = openpyxl.load_workbook(tmp_path / "grid.xlsx")["loads"]
    headers = {cell.value: cell for cell in page[1]}
    assert "Unit: MW" in headers["p_mw"].comment.text
    lists = {str(each.sqref).partition("2:")[0]: each.formula1 for each in page.data_validations.dataValidation}
    assert lists[headers["connection"].column_letter] == '"wye,delta,open_delta"'


@NO_WARNINGS
def test_a_workbook_as_people_keep_it(tmp_path):
    lines = [
        ["Lines of the northern area"],
        [],
        [None, "NAME", "From", "To Bus", "Length", "Line type", "Notes", "In service"],
        [None, None, None, None, "m"],
        [],
        [None, " SR ", "S", "R", "10 000", "dog", "rebuilt", "Yes"],
    ]
    path = workbook(
        tmp_path / "grid.xlsx",
        network=[["Settings"], ["Frequency (Hz)", "50"]],
        **{"Source": SOURCES, "Line Types": TYPES, "LINES": lines, "Read me": [["text"]]},
    )
    assert pf.read(path) == EXPECTED


def test_units_are_converted(tmp_path):
    loads = [
        ["name", "bus", "connection", "P (kW)", "q_kvar", "nodes"],
        ["L", "R", "Delta", "1500;300;0", "0.07 Mvar", "abc"],
    ]
    lines = [["name", "from", "to", "length (mi)", "line_type"], ["SR", "S", "R", 10, "dog"]]
    net = pf.read(small(tmp_path, loads=loads, lines=lines))
    assert (net["L"].p_mw, net["L"].q_mvar, net["SR"].length_km) == ((1.5, 0.3, 0), 0.07, 16.09344)


def test_sections_windings_and_poles_have_their_own_sheets(tmp_path):
    net = pf.read(
        small(
            tmp_path,
            conductors=[["name", "r_ohm_per_km", "gmr_mm", "radius_mm"], ["w", 0.2, 6, 8]],
            towers=[["name", "x_m", "y_m", "earth_wire"], ["T", -1, 9], [None, 0, 9], [None, 0, 12, "w"], ["t", 1, 9]],
            lines=[["name", "from_bus", "to_bus"], ["SR", "S", "R"]],
            sections=[
                ["line", "section", "length_km", "tower", "conductor", "phase_order"],
                ["SR", 2, 4, "T", "w", "W-B-R"],
                [None, 1, 6, "T", "w", "L1 L3 L2"],
            ],
        )
    )
    assert [(each.length_km, each.phase_order) for each in net["SR"].sections] == [(6, "acb"), (4, "bca")]
    assert (net["pole.T"].positions_m, len(net["pole.T"].earth_wires)) == (((-1, 9), (0, 9), (1, 9)), 1)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ([LINES[0], ["SR", "S", "R", "ten", "dog"]], 'sheet "lines", cell D2: "length_km": "ten" is not a number'),
        ([LINES[0], ["SR", "S", "R", -1, "dog"]], 'sheet "lines", cell D2: line "SR"'),
        ([LINES[0], ["SR", "S", "R", "1,234", "dog"]], 'cell D2: "length_km": "1,234" could be 1234 or 1.234'),
        ([LINES[0], ["SR", "S", "R", "=B1", "dog"]], 'cell D2: "length_km": the formula has no saved value'),
        ([LINES[0], ["SR", "S", "#REF!", 1, "dog"]], "cell C2"),
        ([LINES[0], [], ["SR", "S", "R", 1, "dgo"]], 'sheet "lines", cell E3: line "SR"'),
        ([["name", "from_bus", "to_bus", "length", "line_type"], LINES[1]], 'cell D1: "length" needs its unit'),
        ([["name", "from_bus", "to_bus", "length_km (m)", "line_type"], LINES[1]], "gives two units"),
        ([["name", "from_bus", "to_bus", "length (kV)", "line_type"], LINES[1]], "does not fit"),
        ([[*LINES[0], "transpsed"], [*LINES[1], True]], 'Did you mean "transposed"'),
        ([[*LINES[0], "Length (m)"], [*LINES[1], 5]], "is already at D1"),
        ([["x", "y"], [1, 2]], "no row of headers"),
    ],
)
def test_errors_name_the_sheet_and_cell(lines, expected, tmp_path):
    assert expected in problems(pf.read, small(tmp_path, lines=lines))


def test_what_is_not_read_is_named(tmp_path):
    assert 'Did you mean "loads"' in problems(pf.read, small(tmp_path, laods=[["name"], ["L"]]))
    with pytest.warns(pf.PfcoreWarning) as caught:
        pf.read(small(tmp_path, budget=[["x"]], lines=[[*LINES[0], "Owner"], [*LINES[1], "us"]]))
    assert ["Owner" in str(caught[0].message), "budget" in str(caught[1].message)] == [True, True]


def test_the_frequency_is_never_guessed_and_a_profile_may_be_a_sheet(tmp_path):
    loads = [["name", "bus", "connection", "p_mw"], ["L", "R", "wye", 1]]
    path = small(tmp_path, network=[], loads=loads, profile=[["hour", "load.L"], [0, 0.5], [1, 0.7]])
    assert "frequency is missing" in problems(pf.read, path)
    assert pf.read(path, frequency_hz=60).profile.to_frame()["load.L"].tolist() == [0.5, 0.7]


def test_a_folder_holds_one_network_and_no_other_files_are_replaced(tmp_path):
    pf.write(study66(), tmp_path / "saved")
    pf.write(EXPECTED, tmp_path / "saved")
    assert pf.read(tmp_path / "saved") == EXPECTED
    (tmp_path / "loads.csv").write_text("my own")
    assert "loads.csv" in problems(pf.write, EXPECTED, tmp_path)
    assert (tmp_path / "loads.csv").read_text() == "my own"


@pytest.mark.slow
def test_damaged_tables_give_a_network_or_an_input_error(tmp_path):
    rng = random.Random(1)
    odd = ["", "-", "[", "[[1]]", "{}", '{"a": 1}', "1e999", "nan", "1;2", "x", "0", "[null]", "j"]
    pf.write(quietly(pf.read, FORMAT_1 / "mixed1.toml").updated(profile=None), tmp_path)
    texts = {file: file.read_text("utf-8") for file in sorted(tmp_path.iterdir())}
    refused = 0
    for _ in range(60):
        file = rng.choice(list(texts))
        rows = [line.split(",") for line in texts[file].splitlines()]
        for row in rng.choices(rows, k=2):
            row[rng.randrange(len(row))] = rng.choice(odd)
        file.write_text("\n".join(map(",".join, rows)), "utf-8")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pf.PfcoreWarning)
            try:
                pf.read(tmp_path)
            except pf.InputError:
                refused += 1
        file.write_text(texts[file], "utf-8")
    assert refused > 20


@NO_WARNINGS
def test_files_saved_by_release_1_1_still_open():
    saved = FORMAT_1 / "since_1.1"
    western = pf.read(saved / "western.toml")
    assert pf.read(saved / "western.xlsx") == pf.read(saved / "western") == western
    assert (len(western.tractions), len(western.statcoms), western.costs.rephasing) == (1, 1, 40)
    scheduled = pf.read(saved / "district.toml", schedule=saved / "district.schedule.xlsx")
    assert_same_voltages(pf.solve(scheduled), pf.solve(pf.read(saved / "district.scheduled.toml")))
