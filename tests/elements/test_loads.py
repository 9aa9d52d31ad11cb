"""Loads, banks and motors against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pfcore as pf
from tests.simple import (
    ABC,
    MOTOR,
    NO_WARNINGS,
    PHASE_V,
    across,
    amperes,
    feeder,
    impedance_load,
    load,
    sequence,
    solve,
    supplied,
    volts,
)

pytestmark = NO_WARNINGS


def power(net, field="loads"):
    return complex(*getattr(solve(net), field).iloc[0][["p_mw", "q_mvar"]])


def motor(bus="S", **fields):
    return pf.Motor(name="M", bus=bus, **{"p_mw": 0.8, "rating_mva": 1, **MOTOR, **fields})


@pytest.mark.parametrize("connection", ["wye", "delta", "open_delta"])
@pytest.mark.parametrize(
    ("law", "p", "q"),
    [
        ({}, 1, 1),
        ({"p_exponent": 1, "q_exponent": 2}, 0.9, 0.81),
        ({"p_exponent": 0.7, "q_exponent": -1.5}, 0.9**0.7, 0.9**-1.5),
        ({"p_zip": (0.3, 0.2, 0.5), "q_exponent": 3}, 0.243 + 0.18 + 0.5, 0.729),
        ({"band": {"v_min_pu": 0.85, "v_max_pu": 1.1}}, 1, 1),
        ({"kv": 9.9, "p_exponent": 2, "q_exponent": 2}, 1, 1),
    ],
)
def test_laws_at_nine_tenths_of_the_voltage(connection, law, p, q):
    assert power(supplied(load(2, "S", connection, q_mvar=1, **law), v_pu=0.9)) == pytest.approx(complex(2 * p, q))


@pytest.mark.parametrize(
    ("band", "fraction"),
    [
        ({"v_min_pu": 0.95}, (0.9 / 0.95) ** 2),
        ({"v_max_pu": 0.85}, (0.9 / 0.85) ** 2),
        ({"v_min_pu": 0.95, "below": "taper", "v_low_pu": 0.5}, 0.9 * np.interp(0.9, [0.5, 0.95], [0.5, 1 / 0.95])),
        ({"v_min_pu": 0.95, "v_low_pu": 0.92}, 0.81),
    ],
)
def test_leaving_the_band_is_reported(band, fraction):
    with pytest.warns(pf.PfcoreWarning, match="left the voltage band"):
        row = solve(supplied(load(1, "S", band=band), v_pu=0.9)).loads.loc["load"]
    assert (row["p_mw"], row["outside_band"]) == (pytest.approx(fraction), True)


def test_constant_power_at_the_end_of_an_impedance():
    s, z = 6 + 2j, (1 + 3j) / 121
    half = 0.5 - (z * s.conjugate()).real
    expected = np.sqrt(half + np.sqrt(half**2 - abs(z * s) ** 2))
    assert solve(feeder(load(6, q_mvar=2))).buses.loc["R", "v1_pu"] == pytest.approx(expected, rel=1e-9)


def test_a_list_gives_each_leg_and_a_negative_power_factor_leads():
    solution = solve(supplied(load([0.1, 0.2, 0.4], "S", "delta", nodes=(2, 3, 1), power_factor=-0.8)))
    legs = np.conj(np.array([0.4, 0.1, 0.2]) * (1 - 0.75j) * 1e6 / across(PHASE_V * ABC))
    assert_allclose(amperes(solution, "load.load", "S"), legs - np.roll(legs, 1))


def test_a_floating_star_of_impedances_follows_millman():
    p_mw = np.array([1, 1.2, 0.9])
    solution = solve(supplied(impedance_load(p_mw, "S", earthed=False)))
    assert_allclose(amperes(solution, "load.load", "S"), p_mw * 1e6 / PHASE_V * (ABC - p_mw @ ABC / p_mw.sum()))


@pytest.mark.parametrize("kind", [pf.Capacitor, pf.Reactor])
@pytest.mark.parametrize("wiring", [{}, {"connection": "delta"}, {"earthed": False}])
@pytest.mark.parametrize(("v_pu", "each_mvar"), [(1, 1), (0.9, 0.81)])
def test_a_three_mvar_bank_gives_one_a_phase(kind, wiring, v_pu, each_mvar):
    currents = solve(supplied(kind(name="bank", bus="S", q_mvar=3, **wiring), v_pu=v_pu)).currents
    consumed = currents[currents["element"] != "source.grid"]["q_mvar"]
    assert_allclose(consumed, [each_mvar if kind is pf.Reactor else -each_mvar] * 3)


def test_steps_and_a_tuning_reactor():
    bank = pf.Capacitor(name="bank", bus="S", q_mvar=3, steps=4, steps_on=3, series_ohm=0.07j * 121 / 3)
    assert power(supplied(bank), "capacitors") == pytest.approx(0.75 * 3j / 0.93)


@pytest.mark.parametrize("method", ["auto", "newton"])
def test_a_motor_on_an_unbalanced_supply(method):
    solution = solve(supplied(motor(), negative_pu=0.02), method=method)
    row = solution.motors.loc["M"]
    found = [row["slip"], row["p_mw"], row["q_mvar"], row["current_unbalance_pct"] / 100]
    assert_allclose(found, [0.017794, 0.8, 0.451418, 0.109561], atol=1e-6)
    z_pu = sequence(volts(solution, "S"))[1:] / sequence(amperes(solution, "motor.M", "S"))[1:] / 121
    assert_allclose(z_pu, [0.950316 + 0.534075j, 0.029449 + 0.196805j], atol=1e-6)


@pytest.mark.parametrize("p_mw", [0.7, 0, -0.7])
def test_shaft_power_is_what_the_copper_leaves(p_mw):
    solution = solve(supplied(motor(p_mw=p_mw, power_at="shaft"), negative_pu=0.02))
    v, stator = sequence(volts(solution, "S"))[1:] / PHASE_V, sequence(amperes(solution, "motor.M", "S"))[1:]
    stator *= 3 * PHASE_V / 1e6
    rotor = stator - (v - (0.02 + 0.1j) * stator) / 3j
    copper_mw = 0.02 * (np.abs(stator) ** 2 + np.abs(rotor) ** 2).sum()
    assert solution.motors.loc["M", "p_mw"] - copper_mw == pytest.approx(p_mw, abs=1e-8)


@pytest.mark.parametrize("p_mw", [2.0, 2.3, 2.405])
def test_a_heavily_loaded_motor_keeps_to_the_lower_slip(p_mw):
    row = solve(supplied(motor(p_mw=p_mw))).motors.loc["M"]
    assert row["p_mw"] == pytest.approx(p_mw)
    assert 0 < row["slip"] < 0.114


def test_an_overloaded_motor_stalls():
    slips = np.linspace(0.05, 0.2, 1000)
    most_mw = (1 / (0.02 + 0.1j + 1 / (slips / (0.02 + 0.1j * slips) + 1 / 3j))).real.max()
    with pytest.raises(pf.ConvergenceError, match='motor "M" stalls') as caught:
        solve(supplied(motor(p_mw=2.9)))
    assert 2.9 * caught.value.load_fraction == pytest.approx(most_mw, rel=0.005)


def test_q_has_its_own_law_and_shape():
    net = supplied(load(2, "S", q_mvar=1, q_zip=[0.5, 0.3, 0.2], shape="p", q_shape="q"), v_pu=0.9)
    found = pf.solve_profile(net, pd.DataFrame({"p": [0.5], "q": [3.0]})).loads
    assert found["p_mw"].loc[0, "load"] == pytest.approx(1)
    assert found["q_mvar"].loc[0, "load"] == pytest.approx(3 * (0.5 * 0.81 + 0.3 * 0.9 + 0.2))
