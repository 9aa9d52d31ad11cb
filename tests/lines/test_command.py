"""`pfcore line`, and the file that describes one line."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from pfcore.cli import main
from tests.lines.cases import K1, assert_near, kersting_pole

ROOT = Path(__file__).parents[2]
SAMPLE, STUDY = ROOT / "examples" / "line_35kv.toml", ROOT / "networks" / "study66.toml"


@pytest.fixture
def run(capsys):
    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main(["line", *map(str, arguments)])
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return re.sub(r"\s+", " ", printed.out + printed.err)

    return run


@pytest.fixture
def edited(tmp_path):
    def edited(*changes, encoding="utf-8"):
        text = SAMPLE.read_text("utf-8")
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "line.toml").write_text(text, encoding)
        return tmp_path / "line.toml"

    return edited


def network_file(folder, pole=None, **line):
    pole = pole or kersting_pole("K1")
    built = {"name": "L", "from_bus": "s", "to_bus": "r", "length_km": 3, "conductor": "K1", "pole": pole.name}
    source = pf.Source(name="s", bus="s", kv=11)
    net = pf.Network(frequency_hz=50, conductors=[K1], poles=[pole], sources=[source], lines=[{**built, **line}])
    pf.write(net, folder / "net.toml")
    return folder / "net.toml"


def row(text, label):
    """The numbers that follow a label in the printed tables."""
    return [float(cell) for cell in re.search(rf"{label}((?: -?[\d.]+)+)", text)[1].split()]


@pytest.mark.slow
def test_the_sample_gives_the_published_values(run, tmp_path):
    printed = run(SAMPLE, "--out", tmp_path)
    assert "4.6235+7.6570j" in printed
    capacity = pd.read_csv(tmp_path / "capacity.csv", index_col="length_km")
    assert_near(capacity.loc[[10, 20, 50], "worst_phase_mva"], [19.327, 9.640, 3.791], 1e-3)
    far = pd.read_csv(tmp_path / "far_end.csv", index_col="model").loc["exact"]
    assert_near([*(3**0.5 * far.iloc[:3]), far["vuf_pct"]], [35.0653, 35.1274, 35.0428, 0.1000], 1e-4)
    supply_mva = 6 * np.exp(1j * np.arccos(0.95)) + 4 * np.exp(1j * np.arccos(0.9)) - 2j
    along = pd.read_csv(tmp_path / "along.csv")
    assert along["current_a"][0] == pytest.approx(1000 * abs(supply_mva) / (3**0.5 * 36.5))
    assert {file.stem for file in tmp_path.glob("*.png")} == {"pole", "capacity", "voltage", "loss"}


def test_options_override_the_file(run):
    printed = run(SAMPLE, "--s-mva", 5, "--far-kv", 36.5, "--rating-a", 100)
    assert row(printed, "limited_by")[1] == pytest.approx(3**0.5 * 3.65, abs=1e-3)
    assert_near(3**0.5 * np.array(row(printed, "exact")[:3]), [35.7798, 35.8107, 35.7684], 2e-4)
    assert "from the far end" in printed


@pytest.mark.slow
def test_a_line_of_several_sections_agrees_with_the_power_flow(run):
    printed = run(STUDY, "fc", "--s-mva", 10, "--power-factor", 1)
    net = pf.read(STUDY)
    line = net["line.FC"]
    alone = pf.Network(
        frequency_hz=50,
        line_capacitance=False,
        conductors=net.conductors,
        poles=net.poles,
        lines=[line],
        sources=[pf.Source(name="s", bus=line.from_bus, kv=66)],
        current_sources=[pf.CurrentSource(name="load", bus=line.to_bus, current_a=-10_000 / (3**0.5 * 66))],
    )
    far = pf.solve(alone, method="newton").buses.loc[line.to_bus]
    assert_near(row(printed, "exact")[:4], [*(66 / 3**0.5 * far[["va_pu", "vb_pu", "vc_pu"]]), far["vuf_pct"]], 1e-4)
    assert "capacitance is left out" in printed


@pytest.mark.slow
def test_a_neutral_of_its_own_acts_as_an_earth_wire_wherever_it_is_listed(run, tmp_path):
    earthed = kersting_pole("K1")
    wire = earthed.earth_wires[0]
    a, b, c = earthed.positions_m
    four = earthed.updated(positions_m=[c, (wire.x_m, wire.y_m), a, b], earth_wires=[])
    expected, printed = run(network_file(tmp_path)), run(network_file(tmp_path, four, nodes=[3, 4, 1, 2]))
    assert printed.partition("Sequence impedance")[2] == expected.partition("Sequence impedance")[2] != ""


def test_a_one_phase_line_is_studied_to_earth(run, tmp_path):
    pole = pf.Pole(name="single", positions_m=[(0, 9)])
    printed = run(network_file(tmp_path, pole, nodes=[2], capacitance=False), "--s-mva", 0.2, "--power-factor", 1)
    volts = 11 / 3**0.5
    drop_kv = 3 * (0.204348 + 0.740234j) * 0.2 / volts
    assert row(printed, "exact")[0] == pytest.approx(abs(volts - drop_kv), abs=1e-4)
    assert row(printed, "lowest voltage is")[0] == pytest.approx(abs(volts - drop_kv / 2), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "note"),
    [
        ({"nodes": [1, 3], "positions": [1, 3]}, "Give --s-mva"),
        ({"length_km": 0}, "need a line with a length"),
        ({"nodes": [4], "positions": [1]}, "carries a, b or c"),
        ({"open_to": [1]}, "studied as closed"),
    ],
)
def test_what_is_left_out_is_said(run, tmp_path, line, note):
    assert note in run(network_file(tmp_path, **line))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "messages"),
    [
        ([("70/12", "70-12")], ['Did you mean "ACSR 70/12"']),
        (
            [("length_km", "lenght_km"), ("drop_pct", "drop"), ("format = 1", "")],
            ['"length_km"?', '"drop"', "format = 1"],
        ),
        ([("[[poles]]", "[[loads]]")], ['unknown field "loads"']),
        ([("[line]", "[[line]]")], ["one [line] table"]),
        ([("at_km = 4", "at_km = 4000")], ["beyond the line's end"]),
        ([("s_mva = 4,", "s_mva = 4000,")], ["cannot carry this load"]),
        ([("s_mva = 10", "s_mva = 10000")], ["cannot carry 10000 MVA"]),
        ([("s_mva = 10", "s_mva = 900"), ("power_factor = 0.9", "power_factor = -0.3")], ["cannot carry 900 MVA"]),
        ([("supply_kv = 36.5", "supply_kv = 21")], ["line to line"]),
    ],
)
def test_problems_are_named_and_no_result_is_printed(run, edited, changes, messages):
    printed = run(edited(*changes), status=2)
    assert [message for message in messages if message not in printed] == []
    assert "Impedance" not in printed


def test_a_conductor_of_the_files_own_replaces_the_catalogues_and_is_doubted(run, edited):
    own = '[[conductors]]\nname = "acsr 70/12"\nr_ohm_per_km = 0.5\ngmr_mm = 0.47\nradius_mm = 5.85\n[line]'
    printed = run(edited(("[line]", own), encoding="utf-16"))
    assert "positive -0.0023+0.0060j 0.5000+" in printed
    assert 'warning: conductor "acsr 70/12": gmr_mm' in printed


@pytest.mark.slow
def test_a_line_type_without_a_rating_or_a_voltage(run, tmp_path):
    kind = pf.LineType(name="t", z1_ohm_per_km=0.2 + 0.4j, z0_ohm_per_km=0.5 + 1.3j)
    line = pf.Line(name="L", from_bus="s", to_bus="r", length_km=5, line_type="t")
    pf.write(pf.Network(frequency_hz=50, buses=[{"name": "s"}], line_types=[kind], lines=[line]), tmp_path / "n.toml")
    assert "Give --rated-kv" in run(tmp_path / "n.toml")
    printed = run(tmp_path / "n.toml", "--rated-kv", 20, "--power-factor", 1)
    assert " 5 - 20.000 " in printed
    assert "The line has no rating" in printed


def test_a_network_needs_the_name_of_a_line(run):
    assert 'name one of the network\'s lines: "AB"' in run(STUDY, status=2)
    assert 'line "FCC" does not exist. Did you mean "FC"' in run(STUDY, "FCC", status=2)
