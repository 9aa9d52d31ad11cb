"""Each risk that the fast path takes, and its guard."""

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from pfcore.kernels.lanes import LANES
from pfcore.solver.timeseries.chord_batch import ChordBatch
from tests import simple

pytestmark = [pytest.mark.filterwarnings("ignore::pfcore.errors.PfcoreWarning"), pytest.mark.usefixtures("way")]
# The most that 11 kV delivers through 2 ohm.
MAX_MW = 11**2 / 4 / 2.0


def resistive(*shares_of_most):
    """A feeder, a profile, and its voltages in closed form, which are NaN past collapse."""
    shares = np.array(shares_of_most)
    with np.errstate(invalid="ignore"):
        v_pu = (1 + np.sqrt(1 - shares)) / 2
    return simple.feeder(simple.load(MAX_MW), z_ohm=2 + 0j), pd.DataFrame({"load.load": shares}), v_pu


@pytest.mark.parametrize("detuning", [0, 1e-15, 1e-12, 1e-9, 1e-6])
def test_a_series_resonance_makes_a_zero_pivot(detuning):
    """The two reactances cancel, so the load sees the 2 ohm alone."""
    net = simple.feeder(
        pf.SeriesReactor(name="coil", from_bus="R", to_bus="M", x_ohm=40),
        pf.SeriesCapacitor(name="bank", from_bus="M", to_bus="L", x_ohm=40 * (1 + detuning)),
        simple.load(MAX_MW, bus="L"),
        z_ohm=2 + 0j,
    )
    shares = np.linspace(0.1, 0.5, 20)
    expected = (1 + np.sqrt(1 - shares)) / 2
    assert pf.solve(net.updated("load.load", p_mw=MAX_MW / 2)).buses.loc["L", "v1_pu"] == pytest.approx(
        expected[-1], abs=1e-8
    )
    result = pf.solve_profile(net, pd.DataFrame({"load.load": shares}))
    np.testing.assert_allclose(result.v1_pu["L"], expected, rtol=0, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize("ohm", [1e-5, 1e-7, 1e-9, 1e-11, 1e-14])
def test_a_hundred_near_zero_impedances(method, ohm):
    links = []
    for k in range(100):
        links += [
            pf.SeriesReactor(name=f"wire{k}", from_bus=f"B{k}" if k else "S", to_bus=f"J{k}", r_ohm=0.02, x_ohm=0),
            pf.SeriesReactor(name=f"joint{k}", from_bus=f"J{k}", to_bus=f"B{k + 1}", r_ohm=ohm, x_ohm=0),
        ]
    shares = np.linspace(0.05, 0.5, 8)
    net = simple.supplied(*links, simple.load(11**2 / 4 / (2 + 100 * ohm), bus="B100"))
    result = pf.solve_profile(net, pd.DataFrame({"load.load": shares}), method=method)
    np.testing.assert_allclose(result.v1_pu["B100"], (1 + np.sqrt(1 - shares)) / 2, rtol=0, atol=1e-8)
    currents = result.at(7).series_reactors["current_a"]
    np.testing.assert_allclose(currents, currents.iloc[0], rtol=1e-6)


@pytest.mark.slow
def test_steps_near_collapse_converge_slowly_and_are_still_right():
    net, profile, expected = resistive(*np.random.default_rng(0).permutation(1 - np.geomspace(1e-4, 0.99, 200)))
    np.testing.assert_allclose(pf.solve_profile(net, profile).v1_pu["R"], expected, rtol=0, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "newton"])
def test_a_step_that_fails_is_listed_is_nan_and_spoils_no_other(method):
    shares = np.linspace(0.1, 0.6, 3 * LANES + 5)
    shares[[0, 7, 7 + LANES, -1]] = 1.01, 3, 1e30, 1e300
    net, profile, expected = resistive(*shares)
    with pytest.warns(pf.PfcoreWarning, match="no solution"):
        result = pf.solve_profile(net, profile, method=method)
    assert result.failed == [0, 7, 7 + LANES, len(shares) - 1]
    assert np.isnan(result.voltages[result.failed]).all()
    assert result.loss_mw.isna().tolist() == np.isnan(expected).tolist()
    np.testing.assert_allclose(result.v1_pu["R"], expected, rtol=0, atol=1e-8)
    with pytest.raises(pf.ConvergenceError, match=r"33\.\d % of the load"):
        result.at(7)


@pytest.mark.slow
def test_every_step_may_fail():
    net, profile, _ = resistive(*np.linspace(2, 3, 40))
    result = pf.solve_profile(net, profile)
    assert result.failed == list(range(40))
    assert result.vuf_pct.isna().all(axis=None)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_nan_in_one_lane_never_counts_as_converged(bad):
    """Profiles refuse NaN, so it is put into the kernel's table directly."""
    net, profile, expected = resistive(*np.linspace(0.2, 0.3, 2 * LANES))
    run = pf.solve_profile(net, profile).time_series
    table, steps = run.compiled_profile.table.copy(), np.arange(len(profile))
    table[3] = bad
    state = run.state(LANES)
    schedule = type(run.compiled_profile)(**{**vars(run.compiled_profile), "table": table})
    values, wanted = np.empty_like(run.steps.values), run.steps.wanted
    outputs = [(steps, values), (steps, np.empty((len(steps), 0), complex))]
    batch = ChordBatch(state, schedule, (wanted, wanted[:0]))
    errors = batch.run(batch.linearised(state, 1e-8), steps, outputs, 1, lambda *_: None).error_pu
    assert np.flatnonzero(~(errors < 1e-8)).tolist() == [3]
    np.testing.assert_allclose(np.abs(values[steps != 3, -1]) / simple.PHASE_V, expected[steps != 3], atol=1e-8)


def test_a_tolerance_below_round_off_gives_the_answer_and_a_warning():
    with pytest.warns(pf.PfcoreWarning, match="round"):
        solution = pf.solve(pf.read(simple.NETWORKS / "study66.toml"), tolerance_pu=1e-20)
    assert 1e-20 < solution.error_pu < 1e-10
    assert solution.buses.loc["I", "vuf_pct"] == pytest.approx(1.3018, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize(("times_the_most", "tolerance_pu"), [(1e15, 1e-8), (1e30, 1e-8), (1e9, 1e-2)])
def test_a_vast_load_does_not_converge_at_zero_volts(method, times_the_most, tolerance_pu):
    net = simple.feeder(simple.load(times_the_most * MAX_MW), z_ohm=2 + 0j)
    with pytest.raises(pf.ConvergenceError):
        pf.solve(net, method=method, tolerance_pu=tolerance_pu)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize("times_the_most", [1.5, 3, 6, 40, 1000])
@pytest.mark.parametrize("below", ["impedance", "taper"])
def test_a_load_with_a_band_has_a_solution_past_collapse(method, times_the_most, below):
    band = pf.VoltageBand(v_min_pu=0.8, v_low_pu=0.5 * (below == "taper"), below=below)
    net = simple.feeder(simple.load(times_the_most * MAX_MW, band=band), z_ohm=2 + 0j)
    # In per unit of the load's rating the link is r, and v + r i = 1.
    r = times_the_most / 4
    slope = (1 / 0.8 - 0.5) / (0.8 - 0.5)
    tapered = 1 / (1 + r) if r >= 1 else (1 - r * 0.5 * (1 - slope)) / (1 + r * slope)
    expected = tapered if below == "taper" else 1 / (1 + r / 0.8**2)
    with pytest.warns(pf.PfcoreWarning, match="band"):
        assert pf.solve(net, method=method).buses.loc["R", "v1_pu"] == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize("repeats", [1, 20])
def test_a_collapse_does_not_leave_later_steps_on_the_low_solution(method, repeats):
    """Below 0.3 pu the load is an impedance, which gives a second solution from 84 % of the most upward."""
    net, profile, high_pu = resistive(*np.repeat([1.5, 1.2, 1.1, 0.9, 0.85, 0.5], repeats))
    net = net.updated("load.load", band=pf.VoltageBand(v_min_pu=0.3))
    low_pu = 0.09 / (0.09 + profile["load.load"] / 4)
    result = pf.solve_profile(net, profile, method=method)
    np.testing.assert_allclose(result.v1_pu["R"], np.where(np.isnan(high_pu), low_pu, high_pu), rtol=0, atol=1e-8)


def test_a_load_with_too_high_a_rating_is_still_solved_by_the_kernels(way):
    net, profile, expected = resistive(*np.linspace(0.1, 0.5, 50))
    result = pf.solve_profile(net.updated("load.load", kv=19), profile)
    np.testing.assert_allclose(result.v1_pu["R"], expected, rtol=0, atol=1e-8)
    assert (result.time_series.steps.solved_by == way).all()
