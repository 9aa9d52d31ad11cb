"""Layouts in which utilities, markets and meters publish. Every file holds the same invented wave, 2 + sin(k / 7.3)."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pfcore as pf

FILES = Path(__file__).with_name("published")
BERLIN = {"time_zone": "Europe/Berlin"}
WAVE = (2 + np.sin(np.arange(288) / 7.3)).round(3)
KWH_TO_MW = 2 / 1000

pytestmark = pytest.mark.filterwarnings("ignore:.*these columns are not used")


@pytest.fixture(autouse=True)
def _spare_columns_are_expected():
    warnings.filterwarnings("ignore", ".*these columns are not used")


def half_hours(count, start="2025-07-14", zone=None):
    return pd.date_range(start, periods=count, freq="30min", tz=zone)


PLAIN = ("spare_column", "start_and_end", "colon_after_date", "settlement_period")
DAYS = WAVE.reshape(6, 48)
SAMPLES = {
    **{name: ({}, half_hours(96), {"MW": WAVE[:96]}) for name in PLAIN},
    "no_header": ({}, half_hours(96), {"value": WAVE[:96]}),
    "site_and_kw": ({}, half_hours(96, zone="UTC"), {"MW": WAVE[:96], "Mvar": 0.3 * WAVE[:96]}),
    "time_range": ({}, half_hours(96, zone="CET"), {"MW": WAVE[:96]}),
    "day_per_row": ({}, half_hours(144), {"Gum Hill 33_11kV": WAVE[:144]}),
    "day_per_row_by_customer": ({}, half_hours(144), {"7 GC": DAYS[::2].ravel(), "7 GG": DAYS[1::2].ravel()}),
    "nem12": ({}, half_hours(144), {"9990000001 E1": KWH_TO_MW * WAVE[:144]}),
    "long_form": ({}, half_hours(48), {"HOME01": KWH_TO_MW * DAYS[0], "HOME02": KWH_TO_MW * DAYS[1]}),
    "autumn_interval_end": (BERLIN, half_hours(96, "2025-10-25", "Europe/Berlin"), {"MW": WAVE[:96]}),
    "autumn_sorted": (BERLIN, half_hours(96, "2025-10-25", "Europe/Berlin"), {"MW": WAVE[:96]}),
    "spring_interval_end": (BERLIN, half_hours(96, "2025-03-29", "Europe/Berlin"), {"MW": WAVE[:96]}),
    "hour_ending": ({}, pd.date_range("2025-07-14", periods=24, freq="h"), {"MW": [1, 3] * 12}),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_times_and_values(name):
    options, index, columns = SAMPLES[name]
    frame = pf.read_table(FILES / f"{name}.csv", **options)
    assert list(frame.index) == list(index)
    for column, values in columns.items():
        assert frame[column].to_numpy() == pytest.approx(values, rel=2e-3 if column == "Mvar" else 1e-9)


@pytest.mark.parametrize("name", [*PLAIN, "no_header", "site_and_kw", "time_range", "day_per_row"])
def test_a_lone_series_finds_the_shape_of_the_network(name):
    profile = pf.read(FILES / "net.toml").updated(profile=FILES / f"{name}.csv").profile
    assert profile.columns == ("MW",)
    assert profile.to_frame()["MW"].iloc[:96].tolist() == pytest.approx(WAVE[:96])


def test_interval_ends_turn_a_pass_into_the_fail_that_it_is():
    net = pf.read(FILES / "net.toml")

    def verdict(**options):
        return pf.assess(pf.solve_profile(net, pf.read_table(FILES / "interval_end.csv", **options)), "australia-2004")

    right, as_starts = verdict(), verdict(stamps="start")
    worst = right.table.loc[right.table["margin_pct"].idxmin()]
    assert (right.outcome, worst["worst_step"]) == ("fail", pd.Timestamp("2025-07-14 18:00"))
    assert worst["value_pct"] == pytest.approx(1.438, abs=5e-4)
    assert any('the end of each step, since the header is "IntervalEnd"' in note for note in right.notes)
    assert as_starts.outcome == "pass"


@pytest.mark.parametrize(("how", "steps", "outcome"), [("skip", 95, "unknown"), ("interpolate", 96, "pass")])
def test_a_blank_cell_is_never_passed_quietly(how, steps, outcome):
    with pytest.warns(pf.PfcoreWarning, match="1 of 96 steps is (left out|filled).* 2025-07-14 20:00"):
        frame = pf.read_table(FILES / "blank_cell.csv", bad_data=how)
    verdict = pf.assess(pf.solve_profile(pf.read(FILES / "net.toml"), frame), 5.0)
    assert (len(frame), verdict.outcome) == (steps, outcome)
    assert any("1 step" in sentence for sentence in (*verdict.gaps, *verdict.caveats))
