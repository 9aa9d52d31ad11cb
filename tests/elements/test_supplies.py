"""Sources, machines, SVCs, generators and inverters against closed forms."""

import cmath
import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pfcore as pf
from tests.simple import (
    ABC,
    NO_WARNINGS,
    PHASE_V,
    across,
    amperes,
    assert_balanced,
    feeder,
    impedance_load,
    load,
    problems,
    quietly,
    sequence,
    solve,
    supplied,
    volts,
)

pytestmark = NO_WARNINGS

ONE_PHASE = pf.CurrentSource(name="I", bus="S", nodes=(1,), current_a=-90)
UNBALANCED = {"negative_pu": 0.02, "negative_angle_deg": 40}


def machine(name="G", bus="R", **fields):
    return pf.Machine(name=name, bus=bus, **{"mode": "pv", "z2_ohm": 1 + 20j, "z0_ohm": 0.5 + 8j, **fields})


def q_to_hold(v_pu, x_ohm=3):
    """Mvar at the end of a lossless link that carries no active power."""
    return 121 * v_pu * (v_pu - 1) / x_ohm


def test_a_source_has_three_sequence_impedances():
    fields = {"z0_ohm": 1 + 5j, "z1_ohm": 0.2 + 2j, "z2_ohm": 0.3 + 1j, "v_pu": 1.03, "angle_deg": 20, **UNBALANCED}
    emf = PHASE_V * np.array([0, cmath.rect(1.03, math.radians(20)), cmath.rect(0.02, math.radians(40))])
    found = sequence(volts(solve(supplied(ONE_PHASE, **fields)), "S"))
    assert_allclose(found, emf - 30 * np.array([1 + 5j, 0.2 + 2j, 0.3 + 1j]))


def test_a_source_gives_its_fault_level():
    problems = [pf.Earthing(name=f"fault {node}", bus="S", node=node) for node in (1, 2, 3)]
    solution = quietly(solve, supplied(*problems, short_circuit_mva=250, x_over_r=4))
    expected = 250e6 / 3 / PHASE_V * cmath.rect(1, -math.atan(4)) * ABC
    assert_allclose(-amperes(solution, "source.grid", "S"), expected)


def test_a_one_phase_source_is_rated_across_its_phase():
    solution = solve(supplied(impedance_load(0.01, "S", nodes=(1,)), nodes=(1,), kv=0.23, z1_ohm=0.1))
    assert volts(solution, "S", (1,)) == pytest.approx(230 * 5.29 / 5.39)


def test_a_current_source_alone_drives_an_impedance():
    records = (
        pf.Bus(name="far", kv=11),
        impedance_load(1.21, "far"),
        pf.CurrentSource(name="I", bus="far", current_a=60),
    )
    assert_allclose(volts(solve(supplied(*records)), "far"), 6000 * ABC)


@pytest.mark.parametrize("earthing_ohm", [None, 4])
def test_a_slack_machine_fixes_only_the_positive_sequence(earthing_ohm):
    slack = machine("G", "S", mode="slack", kv=11, v_pu=1.02, angle_deg=-10, earthing_ohm=earthing_ohm, **UNBALANCED)
    solution = solve(pf.Network(frequency_hz=50, buses=[{"name": "S"}], machines=[slack], current_sources=[ONE_PHASE]))
    v0 = -30 * (0.5 + 8j + 3 * (earthing_ohm or 0))
    v2 = cmath.rect(0.02 * PHASE_V, math.radians(40)) - 30 * (1 + 20j)
    assert_allclose(sequence(volts(solution, "S")), [v0, cmath.rect(1.02 * PHASE_V, math.radians(-10)), v2])


@pytest.mark.slow
@pytest.mark.parametrize("mode", [{"v_pu": 1.01}, {"mode": "pq", "q_mvar": -0.5}])
@pytest.mark.parametrize(
    ("wiring", "y0"),
    [
        ({}, 1 / (0.5 + 8j)),
        ({"earthing_ohm": 4}, 1 / (12.5 + 8j)),
        ({"earthing_ohm": 4, "neutral_node": 4}, 1 / (12.5 + 8j)),
        ({"earthed": False}, 0),
        ({"connection": "delta"}, 0),
    ],
)
def test_a_machine_holds_its_totals_and_absorbs_unbalance(mode, wiring, y0):
    solution = solve(feeder(machine(p_mw=2, **mode, **wiring), load(1.5, nodes=(2,))))
    v, i = volts(solution, "R", (1, 2, 3)), amperes(solution, "machine.G", "R")
    assert_allclose(sequence(i)[[0, 2]], sequence(v)[[0, 2]] * [y0, 1 / (1 + 20j)], atol=1e-7)
    star = volts(solution, "R", (wiring.get("neutral_node", 0),))
    delivered = -((v - star) * i.conj()).sum() / 1e6
    held = abs(sequence(v)[1]) / PHASE_V if "v_pu" in mode else delivered.imag
    assert_allclose([delivered.real, held], [2, mode.get("v_pu", -0.5)])
    assert_balanced(solution)


@pytest.mark.parametrize("method", ["auto", "newton"])
def test_a_machine_at_its_limit_is_flagged_and_regulates_again(method):
    limited = machine(p_mw=0, v_pu=1, q_min_mvar=-5, q_max_mvar=5)
    net = feeder(limited, load(0, q_mvar=[0.2, 0.3, 0.5], connection="delta"), z_ohm=0.3j)
    day = pf.solve_profile(net, pd.DataFrame({"load.load": [2, 8, 2, -8, 2]}), method=method)
    assert day.machines["at_limit"]["G"].tolist() == [False, True, False, True, False]
    assert_allclose(day.machines["q_mvar"]["G"][[1, 3]], [5, -5])
    assert_allclose(day.v1_pu["R"][[0, 2, 4]], 1)
    assert day.v1_pu["R"][1] < 0.995 < 1.005 < day.v1_pu["R"][3]


@pytest.mark.parametrize("connection", ["wye", "delta"])
def test_an_svc_is_a_susceptance_that_stops_at_its_limit(connection):
    net = feeder(pf.SVC(name="V", bus="R", connection=connection, v_pu=1.02, q_min_mvar=-1, q_max_mvar=1), z_ohm=3j)
    row = solve(net).svcs.loc["V"]
    assert_allclose([row["q_mvar"], row["q_rated_mvar"]], [q_to_hold(1.02), q_to_hold(1.02) / 1.02**2])
    limited = solve(net.updated("V", v_pu=1.05))
    assert limited.svcs.loc["V", "at_limit"]
    assert limited.buses.loc["R", "v1_pu"] == pytest.approx(1 / (1 - 3 / 121))


def test_regulators_on_one_bus_sit_at_one_fraction_of_their_ranges():
    first = machine(p_mw=0, v_pu=1.02, q_min_mvar=-1, q_max_mvar=3)
    second = machine("H", "Q", p_mw=0, v_pu=1.02, q_min_mvar=0, q_max_mvar=1)
    net = feeder(first, second, pf.Switch(name="coupler", from_bus="R", to_bus="Q"), z_ohm=3j)
    fraction = (q_to_hold(1.02) + 1) / 5
    assert_allclose(solve(net).machines["q_mvar"], [4 * fraction - 1, fraction])
    assert "need the same v_pu" in problems(pf.solve, net.updated("H", v_pu=1.03))
    assert 'that source "grid" fixes' in problems(pf.solve, net.updated("H", bus="S"))


@pytest.mark.slow
@pytest.mark.parametrize("connection", ["wye", "delta"])
def test_a_generator_holds_its_mean_voltage_with_equal_legs(connection):
    generator = pf.Generator(name="G", bus="R", connection=connection, p_mw=1.5, v_pu=1.02, q_min_mvar=-9, q_max_mvar=9)
    net = feeder(generator, load(1, nodes=(1,)))
    solution = solve(net)
    v = volts(solution, "R") if connection == "wye" else across(volts(solution, "R"))
    assert np.abs(v).mean() == pytest.approx(1.02 * (PHASE_V if connection == "wye" else 11_000))
    each = np.conj(complex(1.5, solution.generators.loc["G", "q_mvar"]) * 1e6 / 3 / v)
    assert_allclose(-amperes(solution, "generator.G", "R"), each if connection == "wye" else each - np.roll(each, 1))
    limited = solve(net.updated("G", q_max_mvar=0.1)).generators.loc["G"]
    assert (limited["q_mvar"], limited["at_limit"]) == (pytest.approx(0.1), True)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"q_mvar": 0.6}, [0, 0.5 + 0.3j, 0.8 + 0.6j, 1j]),
        ({"q_mvar": 0.6, "priority": "p"}, [0, 0.5 + 0.3j, 1, 1]),
        ({"power_factor": -0.8, "priority": "power_factor"}, [0, 0.5 - 0.375j, 0.8 - 0.6j, 0.8 - 0.6j]),
        ({"power_factor": 0.8, "p_max_mw": 0.6, "cut_in_mw": 0.55}, [0, 0, 0.6 + 0.45j, 0.6 + 0.45j]),
    ],
)
def test_an_inverter_keeps_within_its_limits_at_each_step(fields, expected):
    net = feeder(pf.PVSystem(name="roof", bus="R", connection="wye", p_mw=1, rating_mva=1, shape="sun", **fields))
    tables = pf.solve_profile(net, pd.DataFrame({"sun": [0, 0.5, 1, 2]})).pv_systems
    assert_allclose(tables["p_mw"]["roof"] + 1j * tables["q_mvar"]["roof"], expected, atol=1e-7)
    assert complex(*solve(net).pv_systems.loc["roof", ["p_mw", "q_mvar"]]) == pytest.approx(expected[2])


def test_storage_charges_and_discharges_within_its_rating():
    net = feeder(pf.Storage(name="B", bus="R", connection="delta", p_mw=3, q_mvar=0.6, rating_mva=1))
    profile = pd.DataFrame({"storage.B.p_mw": [-2, -0.5, 0.3, 2], "storage.B.in_service": [1, 1, 0, 1]})
    tables = pf.solve_profile(net, profile).storage
    assert_allclose(tables["p_mw"]["B"] + 1j * tables["q_mvar"]["B"], [-0.8 + 0.6j, -0.5 + 0.6j, 0, 0.8 + 0.6j])
