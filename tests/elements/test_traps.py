"""Cases in which a power flow can converge to a wrong answer, or to none, without saying so."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pfcore as pf
from tests.simple import (
    ABC,
    NETWORKS,
    NO_WARNINGS,
    PHASE_V,
    assert_balanced,
    assert_same_voltages,
    feeder,
    impedance_load,
    line,
    load,
    problems,
    sequence,
    solve,
    supplied,
    volts,
)

pytestmark = NO_WARNINGS
METHODS = pytest.mark.parametrize("method", ["auto", "newton"])
SECONDARY = pf.Transformer(
    name="T", windings=[{"bus": "S", "kv": 11}, {"bus": "R", "kv": 3.3}], vector_group="Dd0", rating_mva=5, x_pct=5
)


@METHODS
@pytest.mark.parametrize("law", [{}, {"p_exponent": 2, "q_exponent": 2}, {"p_exponent": 0.5}])
def test_a_zero_load_is_not_a_short_circuit(law, method):
    solution = solve(feeder(load(0, **law)), method=method)
    assert_allclose(volts(solution, "R"), PHASE_V * ABC)
    assert solution.loads.loc["load", "current_a"] == 0


@METHODS
def test_an_island_is_named_and_the_rest_is_solved(method):
    far = line("far", "P", "Q"), load(6, "Q", name="lost"), pf.Capacitor(name="C", bus="Q", q_mvar=1)
    machine = pf.Machine(name="G", bus="P", mode="pv", p_mw=6, v_pu=1, z2_ohm=9j, z0_ohm=4j)
    with pytest.warns(pf.PfcoreWarning, match='no supply reaches buses "P", "Q".*6 MW of load is not served'):
        solution = solve(feeder(load(), *far, machine), method=method)
    assert_same_voltages(solution, solve(feeder(load())))
    assert solution.buses.loc[["P", "Q"], ["v1_pu", "vuf_pct"]].isna().all(axis=None)
    assert solution.loads.loc["lost", "p_mw"] == solution.machines.loc["G", "p_mw"] == 0


def test_a_network_needs_a_supply():
    assert "no supply" in problems(pf.solve, feeder(load(), in_service=False))


@METHODS
def test_an_unearthed_part_has_no_zero_sequence_voltage(method):
    net = feeder(load([1, 2, 0.5], connection="delta"))
    solution = solve(net.updated("grid", earthed=False), method=method)
    assert_same_voltages(solution, solve(net))
    assert_balanced(solution)


@METHODS
def test_capacitance_alone_sets_the_neutral_of_an_unearthed_part(method):
    bank = pf.Capacitor(name="C", bus="S", q_mvar=(1e-4, 1.2e-4, 0.9e-4))
    solution = solve(supplied(bank, load(1, "S", "delta"), earthed=False), method=method, tolerance_pu=1e-8)
    assert sequence(volts(solution, "S"))[0] == pytest.approx(-PHASE_V * np.dot([1, 1.2, 0.9], ABC) / 3.1)


@pytest.mark.parametrize("drawn", [load(), load(nodes=(2,)), pf.CurrentSource(name="I", bus="R", current_a=5)])
def test_a_return_through_earth_from_an_unearthed_part_is_refused(drawn):
    assert "no way back" in problems(pf.solve, feeder(drawn, earthed=False))


@pytest.mark.parametrize("star", [{"earthed": False}, {"neutral_node": 4}])
def test_constant_power_on_a_floating_star_point_is_refused(star):
    assert "two solutions" in problems(pf.solve, feeder(load(**star)))


def test_constant_power_that_leans_on_other_loads_is_doubted():
    with pytest.warns(pf.PfcoreWarning, match="can have two solutions"):
        solve(feeder(load(0.1, neutral_node=4), impedance_load(2, name="other", neutral_node=4)))


@METHODS
def test_the_only_earth_of_a_part_may_come_and_go(method):
    """Its voltage to earth is then that of the impedances while they are there, and zero when they are not."""
    main = load([1, 0.5, 0.8], connection="delta", name="main")
    net = supplied(SECONDARY, line(from_bus="R", to_bus="Q", length_km=0.1), main, impedance_load([0.01, 0.012, 0.009]))
    day = pf.solve_profile(net, pd.DataFrame({"load.load": [1, 0, 1]}), method=method)
    assert_same_voltages(day.at(0), solve(net), 1e-7)
    assert_same_voltages(day.at(1), solve(net.without("load.load")), 1e-7)
    assert day.buses["v0_pu"].loc[1, "R"] < 1e-6


@METHODS
@pytest.mark.parametrize("steps_on", [0, 1])
def test_the_only_earth_of_a_part_may_be_a_switched_capacitor(steps_on, method):
    bank = pf.Capacitor(name="C", bus="R", q_mvar=(0.1, 0.12, 0.09), steps_on=steps_on)
    net = supplied(SECONDARY, bank, load([1, 0.5, 0.8], connection="delta"))
    thresholds = {"on_v_pu": 0.5, "off_v_pu": 0.6} if steps_on else {"on_v_pu": 1.2, "off_v_pu": 1.3}
    solution = pf.solve(net.added(pf.CapacitorControl(name="relay", capacitor="C", **thresholds)), method=method)
    assert_same_voltages(solution, solve(net.updated("C", steps_on=1 - steps_on)), 1e-7)


def test_the_connection_of_a_balanced_load_matters():
    wye, delta = (solve(supplied(load(1, "S", c), negative_pu=0.01)).loads.iloc[0] for c in ("wye", "delta"))
    assert wye["i0_a"] / wye["i1_a"] == pytest.approx(0.01, rel=0.01)
    assert max(wye["current_unbalance_pct"], delta["current_unbalance_pct"]) < 0.02
    assert delta["i0_a"] == pytest.approx(0, abs=1e-9)
    assert '"connection" is missing' in problems(load, connection=None)


@pytest.mark.slow
@METHODS
@pytest.mark.parametrize("angle_deg", [60, 150, -120])
def test_the_start_follows_the_angle_of_the_supply(angle_deg, method):
    net = pf.read(NETWORKS / "study66.toml").updated("machine.A", angle_deg=angle_deg)
    assert solve(net, method=method).buses.loc["I", "v1_pu"] == pytest.approx(0.98365, abs=1e-5)


@pytest.mark.slow
@METHODS
def test_near_collapse_it_finds_the_upper_solution_and_past_it_says_how_far(method):
    most_mw = 121 / (2 * 3)
    solution = solve(feeder(load(0.999 * most_mw), z_ohm=3j), method=method)
    assert solution.buses.loc["R", "v1_pu"] == pytest.approx(np.sqrt(0.5 + 0.5 * np.sqrt(1 - 0.999**2)))
    with pytest.raises(pf.ConvergenceError, match=r'about (50|49\.9) % of the load.*"R"') as caught:
        solve(feeder(load(2 * most_mw), z_ohm=3j), method=method)
    assert (caught.value.bus, caught.value.load_fraction) == ("R", pytest.approx(0.5, rel=0.003))


def test_kilowatts_entered_as_megawatts():
    with pytest.warns(pf.PfcoreWarning, match="Is it in kW"), pytest.raises(pf.ConvergenceError, match="in kW"):
        solve(feeder(load(2000)))
    with pytest.warns(pf.PfcoreWarning) as caught:
        solve(feeder(pf.Generator(name="G", bus="R", connection="wye", p_mw=2000), z_ohm=1 + 0j))
    assert ["in kW" in str(caught[0].message), "implausible" in str(caught[1].message)] == [True, True]


def test_too_much_generation_is_a_collapse_too():
    with pytest.raises(pf.ConvergenceError, match="of the load and generation") as caught:
        solve(feeder(pf.Generator(name="G", bus="R", connection="wye", p_mw=121 / 3), z_ohm=3j))
    assert caught.value.load_fraction == pytest.approx(0.5, rel=0.003)


def test_a_failed_step_does_not_cost_the_others():
    with pytest.warns(pf.PfcoreWarning, match="1 of 3 steps has no solution"):
        day = pf.solve_profile(feeder(load()), pd.DataFrame({"load.load": [1, 90, 1]}))
    assert day.failed == [1]
    assert_allclose(day.loads["p_mw"]["load"], [1, np.nan, 1])
    with pytest.raises(pf.ConvergenceError, match="collapses"):
        day.at(1)


@pytest.mark.parametrize(
    "other",
    [
        pf.Source(name="other", bus="S", v_pu=1.01),
        pf.Earthing(name="fault", bus="S", node=1),
        pf.Switch(name="across", from_bus="S", to_bus="S", nodes=(1,), to_nodes=(2,)),
        pf.Machine(name="other", bus="S", mode="slack", v_pu=1.01, z2_ohm=1j, z0_ohm=1j),
    ],
)
def test_an_ideal_supply_that_is_opposed_or_shorted_gives_no_answer(other):
    with pytest.raises(pf.InputError, match="ideal suppl"):
        solve(feeder(load(), other))
