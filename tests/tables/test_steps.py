import numpy as np
import pandas as pd
import pytest

from pfcore.tables import check_steps, duplicate_steps, step_hours


@pytest.mark.parametrize(
    ("index", "hours"),
    [
        (pd.RangeIndex(10**15), None),
        (pd.RangeIndex(10**15, name="step"), None),
        (pd.RangeIndex(0, 10**15, 15, name="Minutes"), 0.25),
        (pd.Index([0, 0.5, 1], name="hour"), 0.5),
        (pd.Index([3], name="hour"), None),
        (pd.Index([], name="hour"), None),
        (pd.Index([7, 2, 30]), None),
        (pd.Index(["peak", "night"], name="hour"), None),
        (pd.MultiIndex.from_product([["a", "b"], [0, 1]]), None),
        (pd.date_range("2026-01-01", periods=35_040, freq="15min", tz="Europe/London"), 0.25),
        (pd.date_range("2026-01-01", periods=365, freq="D", tz="Europe/London"), 24),
        (pd.date_range("2026-01-01", periods=13, freq="MS"), 730),
        (pd.period_range("2026-01-01", periods=3, freq="h"), 1),
        (pd.timedelta_range(0, periods=3, freq="30min"), 0.5),
        (pd.to_datetime(["2026-01-01 00:00:00", "2026-01-01 00:15:02", "2026-01-01 00:30:00"]), 0.25),
    ],
)
def test_sound_steps(index, hours):
    assert step_hours(index) == hours
    assert check_steps(index) == duplicate_steps(index) == []


def test_a_gap_leaves_the_usual_step():
    index = pd.date_range("2026-01-01", periods=6, freq="h").delete(2)
    assert step_hours(index) == 1
    assert duplicate_steps(index) == []
    assert check_steps(index) == [
        "row 3: there is a gap: 1 step is missing between 2026-01-01 01:00:00 and 2026-01-01 03:00:00"
    ]


def test_a_mistyped_century():
    (problem,) = check_steps(pd.to_datetime(["2026-01-01", "1700-01-02"]).as_unit("ns"))
    assert "out of order" in problem


def test_repeats_and_disorder():
    assert duplicate_steps(pd.Index(["a", "b", "a"])) == ['row 3: step "a" is repeated from row 1']
    assert check_steps(pd.Index([0, 2, 1, 2], name="hour")) == [
        "row 4: hour 2 is repeated from row 2",
        "row 3: hour 1 comes after hour 2: the rows are out of order",
    ]


@pytest.mark.parametrize("index", [pd.Index([0, np.nan], name="hour"), pd.to_datetime(["2026-01-01", None])])
def test_a_missing_label(index):
    assert check_steps(index) == ["row 2: the step has no time or label"]
