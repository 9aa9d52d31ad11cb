"""A load's negative-sequence admittance. Behind a source Z, V2 = E2 / (1 + Z y2)."""

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from tests.simple import (
    NO_WARNINGS,
    assert_balanced,
    assert_same_voltages,
    close,
    feeder,
    impedance_load,
    line,
    load,
    problems,
    quietly,
    sequence,
    solve,
    supplied,
    volts,
)

pytestmark = NO_WARNINGS

Z_PU, E2_PU, MOTOR_Z2_PU = (1 + 3j) / 121, 1e-4, 0.05 + 0.16j
"""The feeder's impedance is on 1 MVA."""


def v2_pu(*records, method="auto"):
    solution = solve(feeder(*records, negative_pu=E2_PU), method=method)
    assert_balanced(solution)
    return sequence(volts(solution, "R"))[2] / (11_000 / 3**0.5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize(
    ("element", "y2_mva"),
    [
        (load(4, connection="delta", q_mvar=3, y2_pu=0.5 - 2j), 2.5 - 10j),
        (load(4, connection="delta", nodes=[1, 3, 2], power_factor=0.8, motor_share=0.3), 1.5 / MOTOR_Z2_PU),
        (load(4, connection="delta", motor_share=1, motor_z2_pu=0.2j), -20j),
        (load(4, connection="delta", y2_mva=2 + 9j), 2 - 9j),
        (load(0, connection="delta", y2_mva=2 + 9j), 2 - 9j),
        (impedance_load(4, q_mvar=3, y2_pu=-2j), -10j),
        (impedance_load(4, q_mvar=3, y2_pu=0), 0),
        (impedance_load(4, q_mvar=3, motor_share=0.4, kv=10), (0.6 * (4 - 3j) + 2 / MOTOR_Z2_PU) * 1.21),
    ],
)
def test_it_absorbs_a_background_unbalance(element, y2_mva, method):
    assert v2_pu(element, method=method) == pytest.approx(E2_PU / (1 + Z_PU * y2_mva), rel=2e-5)


def test_it_leaves_a_balanced_network_alone():
    assert_same_voltages(*(solve(feeder(load(3, motor_share=share))) for share in (0.5, 0)))


def test_it_equals_a_machine_of_that_admittance():
    def network(*records):
        return supplied(line(), load(0.4, nodes=[1, 2], connection="delta", name="furnace"), *records)

    ours = solve(network(load(2, connection="delta", y2_pu=-3j)))
    machine = pf.Machine(name="m", bus="R", mode="pq", p_mw=0, z2_ohm=121j / 6, earthed=False)
    close(ours.buses["vuf_pct"], solve(network(load(2, connection="delta"), machine)).buses["vuf_pct"], 1e-3)


@pytest.mark.slow
def test_it_follows_the_load_through_a_profile():
    def network(size=1.0, **fields):
        return feeder(load(3 * size, connection="delta", q_mvar=size, motor_share=0.6, **fields), negative_pu=0.02)

    sizes = np.linspace(0, 1.4, 35)
    steps = pd.DataFrame({"load.load": sizes, "load.load.in_service": [1] * 34 + [0]})
    lanes, newton = (pf.solve_profile(network(), steps, method=method) for method in ("auto", "newton"))
    close(lanes.vuf_pct, newton.vuf_pct, 1e-6)
    assert_same_voltages(lanes.at(9), solve(network(sizes[9])), 1e-7)
    close(lanes.vuf_pct["R"].iloc[[0, -1]], 2, 1e-6)
    idle = feeder(load(0, y2_mva=9j), negative_pu=0.02)
    off, on = pf.solve_profile(idle, pd.DataFrame({"load.load.in_service": [0, 1]})).vuf_pct["R"]
    assert on < 1.7 < off == pytest.approx(2)


@pytest.mark.slow
def test_it_is_no_cause_and_the_causes_still_add_up():
    found = pf.attribute(supplied(line(), load([0.9, 0.6, 0.5], connection="delta", motor_share=0.5)))
    assert abs(found.contributions["R"].sum()) == pytest.approx(found.vuf_pct["R"])
    assert abs(found.contributions.loc["remainder", "R"]) < 1e-4
    even = pf.attribute(supplied(line(), load(2, connection="delta", motor_share=0.5)))
    assert set(even.contributions.index) == {"line.line", "remainder"}


@pytest.mark.slow
@pytest.mark.parametrize("group", ["Dyn1", "YNd1"])
def test_files_give_the_same_voltages(group, tmp_path):
    from tests.opendss import engine

    unit = pf.Transformer(
        name="T", windings=[{"bus": "S", "kv": 11}, {"bus": "R", "kv": 3.3}], vector_group=group, rating_mva=5, x_pct=7
    )
    net = supplied(unit, load([1.2, 0.9, 0.8], connection="delta", p_exponent=1, motor_share=0.4), negative_pu=0.01)
    pf.write(net, tmp_path / "net.toml")
    assert pf.read(tmp_path / "net.toml") == net
    quietly(pf.write, net, tmp_path / "net.dss")
    table = engine.voltages(engine.run(tmp_path / "net.dss")).query("bus == 'r' and node <= 3").sort_values("node")
    np.testing.assert_allclose(table["v_re"] + 1j * table["v_im"], volts(solve(net), "R"), rtol=1e-6)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"motor_share": 30}, "less than or equal to 1"),
        ({"motor_share": 0.3, "y2_pu": 0}, "not both"),
        ({"motor_share": 0.3, "nodes": [1]}, "three"),
        ({"motor_z2_pu": 0.2j}, "acts only with"),
    ],
)
def test_what_makes_no_sense_is_refused(fields, words):
    assert words in problems(load, **fields)


def test_a_capacitive_admittance_is_doubted():
    with pytest.warns(pf.PfcoreWarning, match="Motors are inductive"):
        feeder(load(y2_pu=2j))
