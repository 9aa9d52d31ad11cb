"""Outages, Monte Carlo and measurements, against separate power flows and closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pfcore as pf
from tests.simple import NETWORKS, close, feeder, line, load, problems, quietly


@pytest.mark.slow
def test_each_outage_equals_the_network_without_that_line(net):
    found = quietly(pf.outages, net)
    for each in net.lines:
        alone = quietly(pf.solve_profile, net.without(each.name))
        close(found.vuf_pct.loc[each.name], alone.vuf_pct.max(), 1e-5)
        assert found.failed.get(each.name, []) == alone.failed
    assert found.islanded == {"GH": ("H", "I"), "HI": ("I",)}
    close(found.table.loc["GH", ["unserved_mw", "unserved_mwh"]].astype(float), [8.1, 8.1 * 18.59], 1e-9)
    assert "pass" not in found.table.loc[[*found.failed, *found.islanded], "verdict"].tolist()


def test_outages_at_the_base_values_with_taps_acting():
    net = pf.read(NETWORKS / "feeder.toml").updated(profile=None)
    found = quietly(pf.outages, net)
    for each in net.lines:
        alone = quietly(pf.solve, net.without(f"line.{each.name}"))
        close(found.vuf_pct.loc[each.name], alone.buses["vuf_pct"][found.vuf_pct.columns], 1e-5)


def test_an_outage_that_cuts_off_a_lateral_is_no_pass():
    net = feeder(line("spur", "R", "X", nodes=[1], positions=[1]), load(0.1, "X", nodes=[1]))
    assert pf.outages(net, limits=2).table["verdict"].tolist() == ["unknown"]
    assert pf.outages(net, limits=2, buses=["R"]).table["verdict"].tolist() == ["pass"]


@pytest.mark.parametrize("name", ["study66", "feeder"])
def test_each_sample_is_a_power_flow(name):
    found = quietly(pf.monte_carlo, pf.read(NETWORKS / f"{name}.toml"), samples=12, seed=1)
    for sample in (0, 11):
        close(found.vuf_pct.loc[sample], quietly(pf.solve, found.network(sample)).buses["vuf_pct"], 1e-5)


def test_a_seed_fixes_the_samples_however_many_follow(net):
    few, many, other = (pf.monte_carlo(net, samples=n, seed=seed).vuf_pct for n, seed in ((20, 5), (700, 5), (20, 6)))
    close(few, many.iloc[:20], 1e-5)
    assert np.abs(few - other).max(axis=None) > 0.1


def test_random_shares_give_a_rayleigh_distribution():
    """Three shares with the deviation s give I2 / I1 of scale s / sqrt 6, and VUF is that times Z S / V^2."""
    scale_pct = 100 * 0.05 / math.sqrt(6) * abs(1 + 3j) * 0.1 / 11**2
    net = feeder(load(0.1, connection="delta"))
    found = pf.monte_carlo(net, samples=8000, seed=2, load_level=1, limits=1.5 * scale_pct, buses=["R"])
    expected = stats.rayleigh(scale=scale_pct).ppf([0.5, 0.95])
    np.testing.assert_allclose(found.table.loc["R", ["p50_pct", "p95_pct"]], expected, rtol=0.03)
    low, high = found.breaches.iloc[0][["chance_low_pct", "chance_high_pct"]]
    assert low - 1 < 100 * math.exp(-(1.5**2) / 2) < high + 1 < low + 4


def test_a_sample_without_a_solution_is_a_breach():
    with pytest.warns(pf.PfcoreWarning):
        found = pf.monte_carlo(feeder(load(5)), samples=30, seed=0, load_level=(1, 5), share_sd_pct=0, limits=2)
    assert 0 < len(found.failed) < 30
    close(found.chance_pct, 100 * len(found.failed) / 30, 1e-9)


def test_measurements_from_a_file(net, tmp_path):
    (tmp_path / "measured.csv").write_text("hour;h;I\n17;1,5;\n18;2,0;1,3018\n")
    found = quietly(pf.compare_measurements, pf.solve_profile(net), tmp_path / "measured.csv")
    close(found.table["predicted_pct"], [1.1220, 1.1956, 1.3018])
    close(found.table["unexplained_pct"], [0.3780, 0.8044, 0])
    close(found.buses.loc["H", "unexplained_pct"], 0.5912)


def test_dated_measurements_meet_the_hours_of_a_day(net):
    measured = pd.DataFrame({"H": [2.0, 1.0]}, pd.to_datetime(["2026-02-03 18:56", "2026-02-04 03:00"]))
    close(pf.compare_measurements(pf.solve_profile(net), measured).table["predicted_pct"], [1.1956, 0.4156])


def test_a_series_by_the_hour_is_of_one_bus(net):
    measured = pd.Series([1.5, 2.0], pd.Index([17, 18], name="hour"), name="H")
    close(pf.compare_measurements(pf.solve_profile(net), measured).table["predicted_pct"], [1.1220, 1.1956])


def test_the_papers_measurements_beside_the_peak(net):
    found = pf.compare_measurements(pf.solve(net), pd.Series({"H": 2.0, "G": 1.8, "D": 1.2, "F": 1.0}))
    close(found.buses["unexplained_pct"], [0.8044, 0.8971, 0.6949, 0.5924])


def test_problems(net):
    assert 'Did you mean "H"' in problems(pf.compare_measurements, pf.solve(net), pd.Series({"h2": 1.0}))
    assert "not a VUF" in problems(pf.compare_measurements, pf.solve(net), pd.Series({"H": -1.0}))
    assert "executor" in problems(pf.outages, net, executor="tcp://host")
    assert "samples" in problems(pf.monte_carlo, net, samples=0, seed=1)
    assert 'Did you mean "FC"' in problems(pf.outages, net, lines=["FCC"])
