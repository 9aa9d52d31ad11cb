"""Tap regulators and switched capacitors, alone and through a profile."""

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from tests.simple import (
    NO_WARNINGS,
    assert_same_voltages,
    feeder,
    load,
    solve,
    supplied,
)

pytestmark = NO_WARNINGS
METHODS = pytest.mark.parametrize("method", ["auto", "newton"])


def regulated(*records, **fields):
    windings = [{"bus": "S", "kv": 11}, {"bus": "M", "kv": 11}]
    unit = pf.Transformer(name="T", windings=windings, vector_group="YNyn0", rating_mva=10, x_pct=0.01)
    return supplied(unit, pf.TapRegulator(name="AVR", transformer="T", **fields), *records)


def switched(bank=None, **thresholds):
    capacitor = pf.Capacitor(name="C", bus="R", q_mvar=1, steps_on=0, **(bank or {}))
    control = pf.CapacitorControl(name="relay", capacitor="C", **thresholds)
    return feeder(capacitor, control, load(0, q_mvar=1, connection="delta"), z_ohm=3j)


@METHODS
def test_a_tap_stays_where_the_last_step_left_it(method):
    profile = pd.DataFrame({"source.grid.v_pu": [1, 0.95, 0.955, 1, 0.85, 0.9]})
    day = pf.solve_profile(regulated(), profile, method=method)
    # It stops at the first tap inside 0.99 to 1.01, from whichever side it comes.
    assert day.tap_regulators["tap"]["AVR"].tolist() == [0, 7, 7, 1, 16, 16]
    assert day.tap_regulators["at_limit"]["AVR"].tolist() == [False] * 4 + [True] * 2
    np.testing.assert_allclose(day.v1_pu["M"], profile.iloc[:, 0] * day.tap_regulators["tap_pu"]["AVR"])
    assert day.at(3).tap_regulators.loc["AVR", "tap"] == 1
    assert (pf.solve_profile(regulated(), profile, controls=False).tap_regulators["tap"] == 0).all(axis=None)


@pytest.mark.parametrize("sensing", [{"compensation_ohm": 1 + 3j}, {"bus": "R"}])
@pytest.mark.parametrize("tap_winding", [1, 2])
def test_a_regulator_can_hold_the_far_end(sensing, tap_winding):
    link = pf.SeriesReactor(name="link", from_bus="M", to_bus="R", r_ohm=1, x_ohm=3)
    solution = solve(regulated(link, load(3, q_mvar=1.5), tap_winding=tap_winding, **sensing))
    assert 0.99 < solution.buses.loc["R", "v1_pu"] < 1.01
    assert solution.buses.loc["M", "v1_pu"] > 1.05


def test_hunting_is_reported():
    net = regulated(v_pu=1.0035, band_pu=0.001, tap_step_pu=0.00625)
    with pytest.warns(pf.PfcoreWarning, match='"capacitor_control.relay" kept hunting'):
        solve(switched(on_v_pu=0.98, off_v_pu=0.99))
    with pytest.warns(pf.PfcoreWarning, match="at 1 of 2 steps, from step 1.*hunting"):
        pf.solve_profile(switched(on_v_pu=0.98, off_v_pu=0.99), pd.DataFrame({"load.load": [0.1, 1]}))
    assert solve(net).tap_regulators.loc["AVR", "tap"] == 1


@pytest.mark.slow
@METHODS
@pytest.mark.parametrize("bank", [{}, {"connection": "delta"}, {"earthed": False}, {"neutral_node": 4}])
def test_a_capacitor_stays_as_it_is_between_its_thresholds(bank, method):
    profile = pd.DataFrame({"load.load": [0.8, 1.5, 0.8, 0.1, 0.8]})
    day = pf.solve_profile(switched(bank, on_v_pu=0.97, off_v_pu=1.015), profile, method=method)
    on = [0, 1, 1, 0, 0]
    assert day.capacitors["steps_on"]["C"].tolist() == on
    np.testing.assert_allclose(day.capacitors["q_mvar"]["C"], on * day.v1_pu["R"] ** 2, atol=1e-8)


def test_an_unearthed_bank_that_switches_on_stays_unearthed():
    net = switched({"earthed": False}, on_v_pu=0.99, off_v_pu=1.1).added(load(0.5, nodes=(1,), name="one"))
    assert_same_voltages(solve(net), solve(net.without("relay").updated("C", steps_on=1)))


@pytest.mark.parametrize(
    "thresholds",
    [
        {"on_a": 70, "off_a": 10, "element": "link"},
        {"on_mvar": 1.2, "off_mvar": -0.5, "element": "link"},
        {"on_hour": 1, "off_hour": 3},
    ],
)
def test_what_else_a_capacitor_control_measures(thresholds):
    profile = pd.DataFrame({"load.load": [0.8, 1.5, 0.7, 0.95 if "on_a" in thresholds else 0.1]}).rename_axis("hour")
    if "on_a" in thresholds:
        with pytest.warns(pf.PfcoreWarning, match="hunting"):
            pf.solve_profile(switched(**{**thresholds, "off_a": 40}), profile)
    assert pf.solve_profile(switched(**thresholds), profile).capacitors["steps_on"]["C"].tolist() == [0, 1, 1, 0]


def test_hunting_through_a_long_profile_is_the_same_by_either_method():
    net, profile = switched(on_v_pu=0.98, off_v_pu=0.99), pd.DataFrame({"load.load": [0.1] * 20 + [1] * 9 + [2] * 20})
    results = []
    for method in ("auto", "newton"):
        with pytest.warns(pf.PfcoreWarning, match="at 9 of 49 steps, from step 20.*hunting"):
            results.append(pf.solve_profile(net, profile, method=method))
    np.testing.assert_allclose(results[0].voltages, results[1].voltages, rtol=2e-8)


@METHODS
def test_a_step_that_collapses_once_a_capacitor_is_off_fails_and_says_so(method):
    """Through 3 ohm, 11 kV carries 11^2 / (2 * 3) = 20.2 MW at most, and more with the capacitor."""
    capacitor = pf.Capacitor(name="C", bus="R", q_mvar=10)
    clock = pf.CapacitorControl(name="clock", capacitor="C", on_hour=0, off_hour=20)
    profile = pd.DataFrame({"load.load": np.ones(30)}).rename_axis("hour")
    with pytest.warns(pf.PfcoreWarning):
        day = pf.solve_profile(feeder(capacitor, clock, load(22), z_ohm=3j), profile, method=method)
    assert day.failed == [20, 21, 22, 23]
    np.testing.assert_allclose(day.voltages[24:], day.voltages[:6], rtol=2e-8)
    with pytest.raises(pf.ConvergenceError, match="once taps and capacitors have moved"):
        day.at(21)


@pytest.mark.parametrize(
    ("fields", "v_pu"),
    [
        ({"v_pu": 1.2, "tap_max_pu": 1.05}, 1.05),
        ({"v_pu": 0.8, "tap_min_pu": 0.95}, 0.95),
        ({"v_pu": 1.05, "max_steps_at_once": 0}, 1),
        # 157.5 A through 2 ohm is 0.0496 pu, so the first tap inside the band is the seventh.
        ({"z_compensation_ohm": 2, "max_steps_at_once": 1}, 1.04375),
    ],
)
def test_what_bounds_a_regulator(fields, v_pu):
    solution = solve(regulated(load(3, "M", p_exponent=1), **fields))
    assert solution.buses.loc["M", "v1_pu"] == pytest.approx(v_pu, abs=1e-6)


@pytest.mark.parametrize(("regulates", "v_pu"), [("load_side", 0.95), ("nothing", 1)])
def test_a_regulator_under_reverse_flow(regulates, v_pu):
    reverse = {"regulates": regulates, "threshold_mw": 0.5, "v_pu": 0.95}
    net = regulated(load(1, "M"), v_pu=1.05, reverse_flow=reverse)
    day = pf.solve_profile(net, pd.DataFrame({"load.load": [1, -0.4, -1, 1]}))
    np.testing.assert_allclose(day.v1_pu["M"], [1.05, 1.05, v_pu, 1.05], atol=0.01)


@pytest.mark.parametrize(("on_power_factor", "steps_on"), [(0.9, 1), (0.7, 0)])
def test_a_capacitor_goes_by_power_factor(on_power_factor, steps_on):
    net = switched(element="link", on_power_factor=on_power_factor, off_power_factor=-0.9)
    solution = solve(net.updated("load", p_mw=1.6, q_mvar=1.2))
    assert solution.capacitors.loc["C", "steps_on"] == steps_on
