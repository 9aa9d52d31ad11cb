"""Batteries through a profile, against sums done by hand."""

import numpy as np
import pandas as pd
import pytest

import pfcore as pf

pytestmark = pytest.mark.filterwarnings("ignore::pfcore.errors.PfcoreWarning")


def feeder(*batteries, **others):
    return pf.Network(
        frequency_hz=50,
        sources=[pf.Source(name="S", bus="A", kv=22)],
        series_reactors=[pf.SeriesReactor(name="AB", from_bus="A", to_bus="B", r_ohm=2.0, x_ohm=3.0)],
        loads=[pf.Load(name="L", bus="B", connection="delta", p_mw=6.0, shape="demand")],
        storage=batteries,
        **others,
    )


def battery(**fields):
    return pf.Storage(**{"name": "B", "bus": "B", "connection": "delta", "p_mw": 0, "energy_mwh": 4, **fields})


def hourly(step_h=1.0, **columns):
    table = pd.DataFrame(columns)
    return table.set_axis(pd.Index(step_h * np.arange(len(table)), name="hour"))


def of(run, column, name="B"):
    return run.storage[column][name].to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize("fields", [{}, {"three_wire": True, "rating_mva": 5}], ids=["legs", "three-wire"])
def test_energy_efficiencies_and_limits_follow_a_shape(method, fields):
    limits = {"soc_min_pct": 10, "soc_max_pct": 90, "p_min_mw": -1.5, "power_factor": 0.8}
    unit = battery(p_mw=2, shape="cycle", charge_efficiency_pct=80, discharge_efficiency_pct=50, **limits, **fields)
    run = pf.solve_profile(feeder(unit), hourly(0.5, cycle=[-1, -1, -1, -1, 0, 1, 1, 1]), method=method)
    p_mw = np.array([-1.5, -1.5, -1.0, 0, 0, 2, 1.2, 0])
    assert of(run, "p_mw") == pytest.approx(p_mw, abs=1e-6)
    assert of(run, "q_mvar") == pytest.approx(0.75 * p_mw, abs=1e-6)
    assert of(run, "soc_pct") == pytest.approx([65, 80, 90, 90, 90, 40, 10, 10], abs=1e-5)
    assert run.at(2.5).storage.loc["B", "soc_pct"] == pytest.approx(40)


def test_standing_loss_whole_steps_and_time_out_of_service():
    unit = battery(p_mw=1.4, idle_mw=0.1, whole_steps=True)
    run = pf.solve_profile(feeder(unit), hourly(**{"storage.B.in_service": [1, 0, 1, 1]}))
    assert of(run, "p_mw") == pytest.approx([1.4, 0, 1.4, -0.1], abs=1e-7)
    assert of(run, "soc_pct") == pytest.approx([12.5, 12.5, 0, 0], abs=1e-6)


def test_an_empty_battery_delivers_nothing_at_the_base_values():
    row = pf.solve(feeder(battery(p_mw=1, soc_pct=0))).storage.loc["B"]
    assert (row.p_mw, row.soc_pct) == (0, 0)


def test_the_energy_is_that_of_the_power_really_delivered():
    unit = battery(p_mw=2, energy_mwh=10, soc_pct=100, rating_mva=2, volt_watt=[[0.97, 1], [1.01, 0]])
    run = pf.solve_profile(feeder(unit), hourly(demand=np.tile([0.2, 1.0, 2.0], 4)))
    assert of(run, "p_mw")[0] < 1
    assert of(run, "p_mw").sum() == pytest.approx(10, abs=1e-4)
    assert of(run, "soc_pct") == pytest.approx(100 - 10 * of(run, "p_mw").cumsum(), abs=1e-3)


def test_steps_of_unknown_length_are_warned_of():
    run = pf.solve_profile(feeder(battery(p_mw=3)), pd.DataFrame({"demand": [1.0, 1.0]}, index=["a", "b"]))
    assert "length of a step is unknown" in " ".join(run.warnings)
    assert of(run, "p_mw") == pytest.approx([3, 3])


def shaving(*names, **fields):
    return [pf.StorageControl(name="K", storage=names, element="series_reactor.AB", discharge_above_mw=5, **fields)]


def test_a_control_holds_the_flow_at_the_base_values_unless_controls_are_off():
    units = battery(rating_mva=0.2), battery(name="C", rating_mva=3), battery(name="D", rating_mva=3)
    net = feeder(*units, storage_controls=shaving("B", "C", "D", weights=[1, 1, 2]))
    solution = pf.solve(net)
    assert solution.series_reactors.loc["AB", "p_from_mw"] == pytest.approx(5, abs=1e-6)
    p_mw = solution.storage.p_mw
    assert (p_mw["B"], p_mw["D"]) == pytest.approx((0.2, 2 * p_mw["C"]))
    assert not pf.solve(net, controls=False).storage.p_mw.any()


def test_a_control_shaves_peaks_and_fills_troughs_while_the_energy_lasts():
    net = feeder(battery(rating_mva=2, energy_mwh=3), storage_controls=shaving("B", charge_below_mw=3))
    run = pf.solve_profile(net, hourly(demand=[0.4, 0.1, 0.1, 0.7, 1.0, 1.0, 1.0, 1.0]))
    flow_mw, p_mw = run.series_reactors["p_from_mw"]["AB"].to_numpy(), of(run, "p_mw")
    assert flow_mw[[0, 4, 5]] == pytest.approx([3, 5, 5], abs=1e-5)
    assert p_mw[[2, 3, 7]] == pytest.approx(0, abs=1e-9)
    assert (p_mw[:2].sum(), p_mw[4:].sum()) == pytest.approx((-1.5, 3), abs=1e-5)
    assert not run.warnings


def test_a_control_charges_by_the_clock():
    net = feeder(battery(rating_mva=2), storage_controls=shaving("B", charge_hour=2, charge_pct=40))
    run = pf.solve_profile(net, hourly(demand=[0.5] * 6))
    assert of(run, "p_mw") == pytest.approx([0, 0, -0.8, -0.8, -0.4, 0], abs=1e-7)


@pytest.mark.parametrize(
    ("batteries", "controls", "words"),
    [
        ([battery(rating_mva=1)], shaving("C"), '"C" does not exist'),
        ([battery()], shaving("B"), 'needs "rating_mva"'),
        ([battery(rating_mva=1)], shaving("B", "B"), "already under"),
        ([battery(rating_mva=1)], shaving("B", terminal=3), "only 2 terminals"),
    ],
)
def test_a_control_is_checked_against_the_network(batteries, controls, words):
    with pytest.raises(pf.InputError, match=words):
        feeder(*batteries, storage_controls=controls)


def test_a_reference_voltage_follows_the_network_step_by_step():
    unit = pf.PVSystem(name="P", bus="B", three_wire=True, p_mw=1, rating_mva=8, volt_var=[[0.99, 0.4], [1.01, -0.4]])
    profile = hourly(0.25, demand=[0.3, 1.5, 1.5, 2.0, 0.1, 0.1, 1.0, 1.0])
    run = pf.solve_profile(feeder(pv_systems=[unit.updated(v_ref_time_s=900, v_ref_range_pu=(0.98, 1.05))]), profile)
    v_ref_pu = 1.0
    for hour, demand in profile["demand"].items():
        net = feeder(pv_systems=[unit.updated(v_ref_pu=v_ref_pu)]).updated("load.L", p_mw=6 * demand)
        v_pu = pf.solve(net).buses.loc["B", "v1_pu"]
        assert run.v1_pu.loc[hour, "B"] == pytest.approx(v_pu, abs=2e-6)
        v_ref_pu = max(v_pu + (v_ref_pu - v_pu) / np.e, 0.98)
