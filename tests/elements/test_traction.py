"""Traction supplies against the hand rule, and against the same substation built of single-phase transformers."""

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from tests.simple import NO_WARNINGS, A, assert_same_voltages, close, line, problems, quietly, solve, supplied, volts

pytestmark = NO_WARNINGS

CONNECTIONS = ("single_phase", "v_v", "scott")


def railway(connection, p_mw=(10, 5), **fields):
    return pf.Traction(**{"name": "rail", "bus": "S", "connection": connection, "p_mw": p_mw, **fields})


def grid(*records):
    return supplied(*records, kv=66, short_circuit_mva=500)


def built_of_units(connection, p_mw):
    def unit(name, coils, kv, x_pct=10):
        windings = [*({"bus": "S", "kv": kv, "coils": [coil]} for coil in coils), {"bus": name, "kv": 25, "nodes": [1]}]
        return pf.Transformer(name=name, windings=windings, rating_mva=20, x_pct=x_pct)

    units = {
        "single_phase": [unit("one", [(1, 2)], 66), unit("two", [(1, 2)], 66)],
        "v_v": [unit("one", [(1, 2)], 66), unit("two", [(2, 3)], 66)],
        "scott": [unit("one", [(2, 5), (5, 3)], 33, [1, 10.25, 10.25]), unit("two", [(1, 5)], 33 * 3**0.5)],
    }[connection]
    return *units, *(
        pf.Load(name=arm, bus=arm, nodes=[1], p_mw=mw) for arm, mw in zip(("one", "two"), p_mw, strict=True)
    )


@pytest.mark.slow
@pytest.mark.parametrize("connection", CONNECTIONS)
@pytest.mark.parametrize("p_mw", [(10, 0), (10, 5), (10, 10), (10, -10)])
def test_it_is_its_transformers_and_loads(connection, p_mw):
    by_hand = quietly(solve, quietly(grid, *built_of_units(connection, p_mw)))
    for method in ("auto", "newton"):
        solution = solve(grid(railway(connection, p_mw, rating_mva=20)), method=method)
        close(volts(solution, "S"), volts(by_hand, "S"), 1e-4)
    row = solution.tractions.loc["rail"]
    assert row["p_mw"] == pytest.approx(sum(p_mw), abs=1e-7)
    assert row["loading_pct"] == pytest.approx(max(by_hand.loads["current_a"]) * 25 / 200)
    assert row["v_min_pu"] == pytest.approx(by_hand.loads["v_min_pu"].min())


@pytest.mark.parametrize(("connection", "second_arm"), [("single_phase", 1), ("v_v", A), ("scott", -1)])
@pytest.mark.parametrize("phases", ["abc", "cab", "bac"])
def test_the_hand_rule_for_a_light_load(connection, second_arm, phases):
    solution = solve(grid(railway(connection, (0.1, 0.04), phases=phases, power_factor=0.9)))
    assert solution.buses["vuf_pct"].item() == pytest.approx(100 * abs(0.1 + second_arm * 0.04) / 0.9 / 500, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("connection", CONNECTIONS)
def test_a_profile_in_both_methods(connection):
    net = grid(railway(connection, rating_mva=20, power_factor=0.95, shape="trains"))
    steps = pd.DataFrame({"trains": np.linspace(-0.5, 1.2, 20), "traction.rail.in_service": [1] * 19 + [0]})
    lanes, newton = (pf.solve_profile(net, steps, method=method) for method in ("auto", "newton"))
    close(lanes.vuf_pct, newton.vuf_pct, 1e-6)
    close(lanes.tractions["p_mw"]["rail"], 15 * steps.prod(axis=1), 1e-5)
    assert_same_voltages(
        lanes.at(0), solve(grid(railway(connection, (-5, -2.5), rating_mva=20, power_factor=0.95))), 1e-7
    )


@pytest.mark.parametrize("connection", CONNECTIONS)
def test_it_is_one_cause_by_its_own_name(connection):
    net = grid(line(transposed=True), railway(connection, rating_mva=20, bus="R"))
    attribution = pf.attribute(net)
    assert abs(attribution.contributions.loc["traction.rail", "R"]) == pytest.approx(attribution.vuf_pct["R"], rel=1e-3)
    assert set(attribution.contributions.index) <= {"traction.rail", "remainder"}


def test_rephasing_can_move_a_single_phase_supply():
    net = grid(railway("single_phase", 5), pf.Load(name="furnace", bus="S", nodes=[1, 2], connection="delta", p_mw=4))
    plan = quietly(pf.rephase, net, moves=["load"], limit_pct=1.2)
    assert solve(plan.network).buses["vuf_pct"].item() == pytest.approx(100 * abs(5 + 4 * A) / 500, rel=0.02)
    assert railway("single_phase", 5).updated(nodes=(3, 1)).phases == "ca"


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["toml", "dss"])
@pytest.mark.parametrize("connection", CONNECTIONS)
@pytest.mark.parametrize("unit", [{}, {"rating_mva": 20, "r_pct": 1}])
def test_files_give_the_same_voltages(connection, unit, suffix, tmp_path):
    net, path = grid(railway(connection, phases="bca", q_mvar=2, **unit)), tmp_path / f"net.{suffix}"
    quietly(pf.write, net, path)
    if suffix == "toml":
        assert pf.read(path) == net
        return
    from tests.opendss import engine

    table = engine.voltages(engine.run(path)).query("bus == 's' and node <= 3").sort_values("node")
    np.testing.assert_allclose(table["v_re"] + 1j * table["v_im"], volts(solve(net), "S"), rtol=1e-6)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"connection": "scott", "phases": "ab"}, "needs three"),
        ({"connection": "v_v", "p_mw": [1]}, "a list of 2"),
        ({"connection": "single_phase", "p_mw": [1, 2, 3]}, "one or two arms"),
        ({"connection": "v_v", "x_pct": 8}, '"rating_mva"'),
        ({"connection": "v_v", "q_mvar": 1, "power_factor": 0.9}, "not both"),
    ],
)
def test_what_makes_no_sense_is_refused(fields, words):
    assert words in problems(railway, **fields)
