import numpy as np
import pandas as pd
import pytest

from pfcore.errors import PfcoreWarning
from pfcore.tables import read_measurements
from tests.tables.samples import assert_same, problems

EXPECTED = pd.DataFrame(
    [[0.5, 1.25], [0.75, 1.5]],
    index=pd.date_range("2026-03-13", periods=2, freq="h", name="time"),
    columns=pd.Index(["H", "650"], name="bus"),
)
T0, T1 = "2026-03-13 00:00", "2026-03-13 01:00"
LONG = f"time,bus,vuf_pct\n{T0},H,0.5\n{T0},650,1.25\n{T1},H,0.75\n{T1},650,1.5\n"


@pytest.mark.parametrize(
    "text",
    [
        f"time,H,650\n{T0},0.5,1.25\n{T1},0.75,1.5\n",
        f"Recorder export\nTime;H;650\n{T1};0,75 %;1,5 %\n{T0};0,5 %;1,25 %\n",
        LONG,
        f"Node;VUF (%);Timestamp\nH;0,75;{T1}\n h ;0,5;{T0}\n650;1,25;{T0}\n650;1,5;{T1}\n",
    ],
)
def test_wide_and_long(saved, text):
    assert_same(read_measurements(saved(text)), EXPECTED)


def test_buses_with_numbers_for_names_beside_unnamed_times(saved):
    assert list(read_measurements(saved(f",632,650\n{T0},0.5,1\n{T1},0.5,1\n"))) == ["632", "650"]


def test_a_bus_may_be_called_substation(saved):
    assert read_measurements(saved("hour,Substation,A\n0,0.5,1\n")).to_dict() == {"Substation": {0: 0.5}, "A": {0: 1}}


def test_a_column_of_names_is_the_bus_under_any_header(saved):
    assert read_measurements(saved("hour,meter,reading\n0,A,1\n0,B,2\n")).to_dict() == {"A": {0: 1}, "B": {0: 2}}


@pytest.mark.parametrize(
    "text", [LONG.replace("0.75", ""), LONG.replace("0.75", "#N/A"), LONG.replace(f"{T1},H,0.75\n", "")]
)
def test_a_missing_measurement_is_counted(saved, text):
    with pytest.warns(PfcoreWarning, match='1 of 4 measurements are missing, at "H"'):
        assert_same(read_measurements(saved(text)), EXPECTED.replace(0.75, np.nan))


def test_a_whole_row_can_be_missing(saved):
    with pytest.warns(PfcoreWarning, match="2 of 4"):
        assert len(read_measurements(saved("A,B\n1,2\nn/a,n/a\n"))) == 2


def test_a_gap_is_a_warning_unless_refused(saved):
    path = saved("hour,A\n0,1\n1,1\n4,1\n")
    with pytest.warns(PfcoreWarning, match="2 steps are missing"):
        assert read_measurements(path).index.tolist() == [0, 1, 4]
    assert "gap" in problems(path, read_measurements, allow_gaps=False)[0]


def test_other_columns_are_mentioned(saved):
    with pytest.warns(PfcoreWarning, match='not used: "quality"'):
        assert read_measurements(saved("hour,bus,vuf,quality\n0,A,1,good\n")).to_dict() == {"A": {0: 1}}


@pytest.mark.parametrize("by_bus", [False, True])
@pytest.mark.parametrize("order", [1, -1])
def test_each_bus_passes_through_the_repeated_hour(saved, by_bus, order):
    times = pd.date_range("2026-10-25 01:00", periods=8, freq="30min", tz="Europe/Berlin")
    rows = [(bus, f"{time:%Y-%m-%d %H:%M},{bus},{at}") for at, time in enumerate(times) for bus in "AB"][::order]
    lines = [line for _, line in (sorted(rows, key=lambda row: row[0]) if by_bus else rows)]
    frame = read_measurements(saved("\n".join(["time,bus,vuf", *lines])), time_zone="Europe/Berlin")
    assert frame.index.equals(times)
    assert frame["A"].tolist() == frame["B"].tolist() == list(range(8))


@pytest.mark.parametrize(
    ("text", "start"),
    [
        (LONG + f"{T0},h,2\n", 'row 6: bus "H" at 2026-03-13 00:00:00 is repeated from row 2'),
        (LONG.replace("0.75", "-9999"), 'row 4, column "vuf_pct": a VUF of -9999 %'),
        (LONG.replace("0.75", "yes"), 'row 4, column "vuf_pct": "yes" is not a number'),
        (LONG.replace("H,0.75", ",0.75"), 'row 4, column "bus": the cell is empty'),
        ("hour,bus,low,high\n0,A,1,2\n", 'row 1: it is not clear which of "low", "high"'),
        ("hour,A\n0,1\n0,2\n", "row 3: hour 0 is repeated from row 2"),
        ("hour,A\n0,\n1,\n", "row 1: there is no measurement"),
    ],
)
def test_problem(saved, text, start):
    (problem,) = problems(saved(text), read_measurements)
    assert problem.startswith(start)


def test_long_clock_times_run_through_midnight(saved):
    found = read_measurements(saved("time,bus,vuf\n23:00,H,1\n0:00,H,2\n23:00,F,3\n0:00,F,4\n"))
    assert found.to_dict() == {"H": {23: 1, 24: 2}, "F": {23: 3, 24: 4}}


@pytest.mark.parametrize(("value", "message"), [(0.012, "ratios"), (66, "another quantity")])
def test_values_that_are_hardly_a_vuf_in_per_cent(saved, value, message):
    with pytest.warns(PfcoreWarning, match=message):
        read_measurements(saved(f"time,bus,reading\n{T0},H,{value}\n"))
