import csv
import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pfcore.errors import InputError
from pfcore.tables import plain_steps, read_steps, table_text, write_table
from tests.tables.samples import EXPECTED, assert_same

FORMULAS = ["=SUM(A1)", "+1+1", "-1+1", "@A1", "\t=A1", " =A1", "a;=A1", 'a;"=A1', "a\n=A1", "\uff1dA1"]


@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_name_becomes_a_formula(name, delimiter):
    frame = pd.DataFrame({"x": [-1.5], name: [name], "y": pd.Categorical([name])}, index=pd.Index([name], name=name))
    rows = csv.reader(io.StringIO(table_text(frame).lstrip("\ufeff"), newline=""), delimiter=delimiter)
    assert [cell for row in rows for cell in row if re.match(r"\s*[=+@\uff1d-]", cell)] == ["-1.5"] * (delimiter == ",")


def test_numbers_stay_numbers():
    frame = pd.DataFrame({"a": [-1, 2], "b": [-0.1, np.nan], "c": [-3, "-x"], "d": [True, False]}, index=[-5, 6])
    assert table_text(frame) == "step,a,b,c,d\n-5,-1,-0.1,-3,True\n6,2,,'-x,False\n"


def test_complex_columns_and_several_levels():
    index = pd.MultiIndex.from_tuples([("A", 1), ("B", 2)], names=["bus", "node"])
    frame = pd.DataFrame({("v", "kv"): [1 - 2j, np.nan], ("z", ""): pd.array([3j, None], dtype=object)})
    assert table_text(frame.set_axis(index)) == "bus,node,v.kv_re,v.kv_im,z_re,z_im\nA,1,1.0,-2.0,0.0,3.0\nB,2,,,,\n"


def test_pandas_reads_the_plain_names(tmp_path):
    write_table(EXPECTED, tmp_path / "a.csv")
    assert_same(pd.read_csv(tmp_path / "a.csv", index_col="time", parse_dates=True), EXPECTED)
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_an_input_is_not_overwritten(saved):
    path = saved("kept")
    with pytest.raises(InputError, match="is an input"):
        write_table(EXPECTED, path, inputs=[path])
    assert path.read_text() == "kept"


def read_back(frame, folder):
    write_table(frame, folder / "profile.csv")
    return read_steps(folder / "profile.csv", is_data_column=set(frame.columns).__contains__)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([0, 1, 2], name="step"),
        pd.Index([0, 1 / 3, 2 / 3], name="hour"),
        pd.Index([-15, 0, 15], name="minute"),
        pd.Index([7, 2, 30], name="case"),
        pd.Index(["=peak", "007", "2026-01-01"], name="case"),
        *(
            pd.date_range("2026-10-25 00:30", periods=3, freq=step, tz=zone, name="time")
            for zone in (None, "UTC", "+05:30", "Europe/Berlin", "Europe/London", "CET", "Etc/GMT+5")
            for step in ("h", "250ms", "D")
        ),
    ],
    ids=str,
)
def test_a_profile_reads_back_equal(tmp_path, index):
    frame = pd.DataFrame({"daily": [1.234, 0.1 + 0.2, -1e-300], "hour": [3.0, 1, 2]}, index=index)
    assert_same(read_back(frame, tmp_path), frame)


@pytest.mark.parametrize(
    ("index", "name", "labels"),
    [
        (pd.RangeIndex(3), "step", [0, 1, 2]),
        (pd.Index([1.0, 2.0, 3.0], name="Hours"), "hour", [1, 2, 3]),
        (pd.Index([0.5, 1, 3], name="loading"), "case", [0.5, 1, 3]),
        (pd.Index(["a", "b", "c"]), "case", ["a", "b", "c"]),
        (pd.timedelta_range(0, periods=3, freq="30min"), "hour", [0, 0.5, 1]),
        (pd.period_range("2026-01-01", periods=3), "time", list(pd.date_range("2026-01-01", periods=3))),
    ],
)
def test_any_index_has_a_plain_form_that_reads_back(tmp_path, index, name, labels):
    frame = pd.DataFrame({"a": [1.0, 2, 3]}, index=plain_steps(index))
    assert (frame.index.name, frame.index.tolist()) == (name, labels)
    assert_same(read_back(frame, tmp_path), frame)


NAMES = st.one_of(
    st.text("ab1.,;|\"'=+-@ é%:", min_size=1, max_size=6).filter(lambda name: name == name.strip()),
    st.sampled_from(["time", "step", "hour", "on", "kW", "nan", "date", "12:00", "2026-01-01", "ID"]),
)


@pytest.mark.slow
@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    names=st.lists(NAMES, min_size=1, max_size=3, unique=True),
    values=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=3),
    dated=st.booleans(),
)
def test_any_names_and_values_read_back(tmp_path_factory, names, values, dated):
    index = EXPECTED.index[: len(values)] if dated else pd.RangeIndex(len(values), name="step")
    frame = pd.DataFrame(dict.fromkeys(names, values), index=index)
    assert_same(read_back(frame, tmp_path_factory.getbasetemp()), frame)


def test_a_table_of_plain_numbers_keeps_its_gaps_and_names():
    frame = pd.DataFrame({"nan": [np.nan, 0.1], "a,b": [np.inf, np.nan]}, pd.Index(["nan", "x"], name="bus"))
    assert table_text(frame) == 'bus,nan,"a,b"\nnan,,inf\nx,0.1,\n'
    assert table_text(pd.DataFrame({"v": [np.nan, 1.0]})) == 'v\n""\n1.0\n'


def test_numbers_and_times_are_written_exactly():
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=(50, 3)) * 10.0 ** rng.integers(-300, 300, (50, 3))
    numbers[3, 1], numbers[4] = np.nan, np.nan
    times = pd.date_range("2025-03-29", periods=50, freq="30min")
    for last in (1.0, -np.inf):
        numbers[-1, -1] = last
        rows = [line.split(",") for line in table_text(pd.DataFrame(numbers, times)).splitlines()[1:]]
        assert [row[0] for row in rows] == list(map(str, times))
        np.testing.assert_array_equal([[float(cell or "nan") for cell in row[1:]] for row in rows], numbers)
