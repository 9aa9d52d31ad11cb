"""Verdicts on a source whose unbalance is known at every step."""

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from tests.simple import close, feeder, load, problems, quietly, supplied


def run(vuf_pct, minutes=10, start="2026-01-05", kv=11):
    """An ideal source with 1 % of negative sequence has a VUF of 1 / v_pu."""
    index = pd.date_range(start, periods=len(vuf_pct), freq=f"{minutes}min")
    profile = pd.DataFrame({"source.grid.v_pu": 1 / np.array(vuf_pct, float)}, index)
    return quietly(pf.solve_profile, supplied(negative_pu=0.01, kv=kv), profile)


def row(result, limit):
    return pf.assess(result, limit).table.iloc[0]


def test_the_66_kv_day(net):
    verdict = pf.assess(pf.solve_profile(net))
    table = verdict.table.xs("1 % VUF")
    assert table.loc[table["verdict"] == "fail", "hours_in_breach"].to_dict() == {"C": 3, "H": 5, "I": 8}
    close(table.loc["I", "margin_pct"], -0.3018)
    assert table.loc["I", "worst_step"] == 18
    assert not verdict
    australia = pf.assess(pf.solve_profile(net), "australia-2004")
    assert australia.table.query("verdict == 'fail'").index.tolist() == [("Australia 2004, 10 to 100 kV", "I")]
    assert "too coarse" in australia.notes[0]


@pytest.mark.parametrize(("over", "verdict"), [(50, "pass"), (51, "fail")])
def test_en_50160_excuses_five_per_cent_of_a_week(over, verdict):
    found = pf.assess(run([3] * over + [1] * (1008 - over)), "EN 50160")
    assert found.table["verdict"].tolist() == [verdict]
    assert found.notes == ()
    close(found.table["hours_in_breach"], over / 6, 1e-9)


def test_any_week_counts_wherever_it_starts():
    values = np.ones(2016)
    values[980:1040] = 3
    assert row(run(values), "en-50160")["verdict"] == "fail"


@pytest.mark.parametrize(("average", "expected"), [("mean", 2), ("rms", (14 / 3) ** 0.5)])
def test_windows_follow_the_clock(average, expected):
    limit = pf.Limit(name="own", max_pct=2.5, window_minutes=30, average=average)
    found = row(run([0.5, 1, 2, 3, 0.5, 0.5], start="2026-01-05 00:20"), limit)
    close(found["value_pct"], expected, 1e-7)
    assert found["worst_step"] == pd.Timestamp("2026-01-05 00:30")


@pytest.mark.parametrize("day", ["2026-03-29", "2026-10-25"])
@pytest.mark.parametrize("minutes", [30, 60, 120, 720])
def test_windows_follow_the_clock_when_it_changes(day, minutes):
    index = pd.date_range(day, f"{day} 23:50", freq="10min", tz="Europe/Berlin")
    is_high = (index.hour * 60 + index.minute) // minutes == 720 // minutes
    profile = pd.DataFrame({"source.grid.v_pu": np.where(is_high, 0.5, 1)}, index)
    result = quietly(pf.solve_profile, supplied(negative_pu=0.01), profile)
    found = row(result, pf.Limit(name="own", max_pct=1.9, window_minutes=minutes))
    close([found["value_pct"], found["hours_in_breach"]], [2, minutes / 60], 1e-7)


def test_a_window_that_is_partly_filled_is_said():
    limit = pf.Limit(name="own", max_pct=1.5, window_minutes=30)
    assert "partly filled" in pf.assess(run([2, 1, 1, 1], start="2026-01-05 00:20"), limit).notes[0]
    assert pf.assess(run([1] * 6), limit).notes == ()


@pytest.mark.parametrize("seed", range(8))
def test_the_percentile_of_the_worst_period_by_brute_force(seed):
    values = np.random.default_rng(seed).uniform(0.5, 2, 90)
    expected = max(np.sort(values[first : first + 24])[-7] for first in range(67))
    close(row(run(values), pf.Limit(name="own", max_pct=1, percentile=75, period_hours=4))["value_pct"], expected, 1e-7)


def test_a_short_profile_is_only_a_screening():
    (note,) = pf.assess(run([1] * 24, minutes=60), "en-50160").notes
    assert all(part in note for part in ("screening", "too coarse", "too short"))


def test_the_denominator_can_be_the_nominal_voltage():
    close(row(run([2, 2]), pf.Limit(name="own", max_pct=1.5, denominator="nominal"))["value_pct"], 1, 1e-7)


@pytest.mark.parametrize(("kv", "limit_pct"), [(10, 2), (11, 1.3), (100, 0.5)])
def test_voltage_bands(kv, limit_pct):
    assert pf.assess(run([1] * 3, kv=kv), "australia-2004").table["limit_pct"].tolist() == [limit_pct]


def test_a_failed_step_or_a_dead_bus_is_never_a_pass():
    net = feeder(load())
    for column, values in (("load.load", [1, 500, 1]), ("series_reactor.link.in_service", [1, 0, 1])):
        verdict = pf.assess(quietly(pf.solve_profile, net, pd.DataFrame({column: values})), 2)
        assert verdict.table.xs("R", level="bus")["verdict"].tolist() == ["unknown"]
        assert not verdict.passed


def test_a_limit_that_judges_nothing_does_not_pass():
    assert not pf.assess(run([1, 1]), pf.Limit(name="high", max_pct=2, above_kv=100))


def test_motor_derating():
    """With V2 in phase with V1, LVUR is V2 / V1 to first order."""
    factors = pf.motor_derating(run([0.5, 2, 3, 6]))["S"]
    close(factors, [1, 0.95, 0.89, 0], 2e-3)


def test_problems():
    assert "No figure is safe" in problems(pf.assess, run([1]))
    assert 'Did you mean "en-50160"' in problems(pf.assess, run([1]), "en-5016")
    assert "result of solve" in problems(pf.assess, supplied())
