"""Towers and phasing laid over a case."""

import numpy as np
import openpyxl
import pytest

import pfcore as pf
from pfcore.io.schedule.comparison import comparison
from tests.simple import NO_WARNINGS, assert_same_voltages, problems, quietly, solve
from tests.test_workbook import workbook

# X1 of 3 m flat spacing with a GMR of 8.809 mm, at 50 Hz: 0.0628 ln(GMD / GMR).
X1_PER_KM = 0.02 * np.pi * np.log(1.5 * 2 ** (1 / 3) / 8.809e-3)
LINES = {"1-2-1": 20, "1-2-2": 20, "2-3-1": 30, "3-4-1": 5}
HEAD = ["line", "pole", "conductor", "phase_order"]
FLAT = ["flat 66 kV", "Hawk"]


def case(lengths=True, **categories):
    """As an import gives it: each line has a type of its own."""
    types, lines = [], []
    for name, km in LINES.items():
        z1 = (0.15 + 1.03j * X1_PER_KM) * (1 if lengths else km)
        charging = dict.fromkeys(["c1_nf_per_km", "c0_nf_per_km"], 9 * (1 if lengths else km))
        types.append(pf.LineType(name=name, z1_ohm_per_km=z1, z0_ohm_per_km=3.5 * z1, **charging))
        ends = dict(zip(["from_bus", "to_bus"], name.split("-"), strict=False))
        kind = categories.get("last") if name == "3-4-1" else None
        lines.append(pf.Line(name=name, **ends, line_type=name, length_km=km if lengths else 1, category=kind))
    no_lengths = pf.Assumption(topic="line_length", text="1 km", elements=[f"line.{name}" for name in LINES])
    return pf.Network(
        frequency_hz=50,
        buses=[pf.Bus(name=str(k), kv=66, label=f"Town {k}") for k in range(1, 5)],
        sources=[pf.Source(name="grid", bus="1", kv=66)],
        line_types=types,
        lines=lines,
        loads=[pf.Load(name=bus, bus=bus, connection="delta", p_mw=p) for bus, p in (("3", 14), ("4", 2))],
        assumptions=[] if lengths else [no_lengths],
    )


@pytest.fixture
def scheduled(tmp_path):
    def read(rows, net=None, **sheets):
        pf.write(net or case(), tmp_path / "case.toml")
        path = workbook(tmp_path / "towers.xlsx", network=[], lines=rows, **sheets)
        return pf.read(tmp_path / "case.toml", schedule=path)

    return read


@NO_WARNINGS
@pytest.mark.parametrize("lengths", [True, False])
def test_with_every_line_transposed_the_voltages_are_the_case_s(scheduled, lengths):
    net = scheduled([["kv", *HEAD[1:]], [66, *FLAT, "transposed"]], case(lengths))
    assert_same_voltages(solve(net), solve(case(lengths)))
    assert net["line.2-3-1"].length_km == pytest.approx(30 if lengths else 30 * 1.03, rel=1e-3)
    assert ("line_implied_length" in [each.topic for each in net.assumptions]) is not lengths


@NO_WARNINGS
def test_the_unbalance_is_the_tower_s(scheduled):
    """V2 = -Z21 I1, and |Z21| of a flat line is (2 / 3) 0.0628 ln 2 ohm/km, whatever its conductor."""
    net = scheduled([HEAD, ["3-4-1", *FLAT, "abc"]])
    solution = solve(net.updated("load.4", p_exponent=2, q_exponent=2).updated(line_capacitance=False))
    z21_ohm, load_ohm = 5 * 2 / 3 * 0.02 * np.pi * np.log(2), 66**2 / 2
    assert solution.buses["vuf_pct"]["4"] == pytest.approx(100 * z21_ohm / load_ohm, rel=0.02)
    assert "1 of 4 lines have towers: 6.67 % of the lines' reactance" in " ".join(net.notes)


@NO_WARNINGS
def test_sections_by_buses_the_other_way_round_in_the_user_s_letters(scheduled):
    head = ["From bus", "To bus", "Circuit", "Section", "Share (%)", "Tower", "Conductor", "Phasing"]
    net = scheduled([head, ["Town 3", 2, 1, 1, 40, *FLAT, "W-B-R"], [None, None, None, 2, None, *FLAT, "r w b"]])
    assert [(each.length_km, each.phase_order) for each in net["line.2-3-1"].sections] == [(18, "abc"), (12, "bca")]
    assert net.phase_names == ("R", "W", "B")


@NO_WARNINGS
def test_phasing_that_is_not_given_is_unknown_and_defaults_spare_cables(scheduled):
    rows = [HEAD, ["1-2-1", None, None, "cab"], ["2-3-1"]]
    net = scheduled(rows, case(last="cable"), defaults=[["kv", *HEAD[1:3]], [66, *FLAT]])
    assert [line.phase_order for line in net.lines] == ["cab", "unknown", "unknown", None]
    assert net["line.3-4-1"].pole is None
    assert not pf.assess(quietly(pf.solve, net), [pf.Limit(name="loose", max_pct=50)]).passed


def test_a_double_circuit_on_the_user_s_own_tower(scheduled):
    poles = [["name", "x_m", "y_m"], *(["D", x, y] for x in (-1, 1) for y in (13, 11.5, 10))]
    conductors = [["name", "r_ohm_per_km", "gmr_mm", "radius_mm"], ["mine", 0.15, 8.5, 10.5]]
    rows = [[*HEAD, "corridor", "positions"], ["1-2-1", "D", "mine", "abc", "c", "1 2 3"]]
    rows += [["2-1-2", "D", "mine", "cba", "c", "4,5,6"]]
    net = scheduled(rows, case(lengths=False), poles=poles, conductors=conductors)
    assert net.lines[0].length_km == net.lines[1].length_km == pytest.approx(20.4, abs=0.3)
    assert solve(net).buses["v1_pu"].tolist() == pytest.approx(solve(case()).buses["v1_pu"].tolist(), abs=1e-3)


def test_x1_is_checked_against_the_tower(scheduled):
    head = [*HEAD, "length_km", "impedance"]
    with pytest.warns(pf.PfcoreWarning, match="implies 30.9 km"):
        net = scheduled([head, ["2-3-1", *FLAT, "abc", 26]])
    assert comparison(net)["x1_off_pct"]["2-3-1"] == pytest.approx(100 * (30.9 / 26 - 1), abs=0.05)
    message = problems(scheduled, [head, ["2-3-1", *FLAT, "abc", 18.6]])
    assert "cell E2" in message
    assert "miles" in message
    assert quietly(scheduled, [head, ["2-3-1", *FLAT, "abc", 18.6, "geometry"]])["line.2-3-1"].z1_ohm is None


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([HEAD, ["9-9-1", *FLAT]], 'cell A2: the case has no line "9-9-1"'),
        ([["from_bus", "to_bus", "pole"], [1, 2, FLAT[0]]], "several lines fit"),
        ([HEAD, ["2-3-1", "flat 66", "Hawk"]], 'cell B2: pole "flat 66" is neither'),
        ([HEAD, ["2-3-1", *FLAT, "R-W-Y"]], "cell D2"),
        ([HEAD, ["2-3-1", None, None, "abc"]], 'needs a "pole"'),
        ([HEAD, ["2-3-1", *FLAT], ["2-3-1", *FLAT]], "number them"),
        ([[*HEAD, "section"], ["2-3-1", *FLAT, "abc", 1], ["2-3-1", *FLAT, "abc", 2]], "give each section"),
        ([[*HEAD, "corridor"], ["1-2-1", "double 66 kV", "Hawk", "abc", "c"]], '"positions"'),
    ],
)
def test_errors_name_the_cell(scheduled, rows, expected):
    assert expected in problems(scheduled, rows)


def test_the_form_is_ordered_and_is_never_written_over_once_filled_in(tmp_path):
    path = tmp_path / "towers.xlsx"
    pf.write(case(), tmp_path / "case.toml")
    pf.write_schedule(case(), path)
    pf.write_schedule(case(), path)
    with pytest.warns(pf.PfcoreWarning, match="nothing is filled in"):
        assert pf.read(tmp_path / "case.toml", schedule=path) == case()
    book = openpyxl.load_workbook(path)
    assert [cell.value for cell in book["lines"]["A"]] == ["line", "2-3-1", "1-2-1", "1-2-2", "3-4-1"]
    for column, value in zip("BCD", [*FLAT, "abc"], strict=True):
        book["defaults"][f"{column}2"] = value
    book.save(path)
    assert all(line.pole for line in pf.read(tmp_path / "case.toml", schedule=path).lines)
    assert "not a blank schedule" in problems(pf.write_schedule, case(), path)


@NO_WARNINGS
@pytest.mark.parametrize("name", pf.lines.TOWERS)
def test_each_tower_of_the_catalogue_has_a_usual_reactance(name):
    tower, wires = pf.lines.TOWERS[name], pf.lines.CATALOGUE
    constants = pf.lines.line_constants(tower, wires["Drake"], frequency_hz=50, earth_wire_conductors=wires)
    assert 0.22 < constants.z012_ohm_per_km[1, 1].imag < 0.43
