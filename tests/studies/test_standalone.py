"""The stand-alone line test against reference values and the power flow."""

import numpy as np
import pytest

import pfcore as pf
from tests.simple import close, double_circuit, line, load, problems, solve, supplied

# VUF at 25, 50, 75 and 100 % of the rating, and V1 at 100 %.
CURVES = {
    "AB": (0.1465, 0.3082, 0.4883, 0.6907, 0.8089),
    "AD": (0.3082, 0.6562, 1.0541, 1.5155, 0.7643),
    "AF": (0.4852, 1.0419, 1.6910, 2.4609, 0.7321),
    "BE": (0.0408, 0.0826, 0.1255, 0.1695, 0.9499),
    "ED": (0.3155, 0.6587, 1.0335, 1.4448, 0.8359),
    "FC": (0.9603, 2.1334, 3.6229, 5.6184, 0.6318),
    "DG": (0.1629, 0.3386, 0.5289, 0.7360, 0.8522),
    "CG": (0.1590, 0.3402, 0.5496, 0.7962, 0.7530),
    "GH": (0.2731, 0.5714, 0.8989, 1.2602, 0.8284),
    "HI": (0.4274, 0.9014, 1.4313, 2.0292, 0.8030),
}


def test_the_66_kv_lines(net):
    test = pf.standalone(net, loading_pct=[25, 50, 75, 100])
    close(test.vuf_pct[list(CURVES)].T, [row[:4] for row in CURVES.values()])
    close(test.v1_pu.loc[100, list(CURVES)], [row[4] for row in CURVES.values()])
    close(test.operating.loc[["FC", "ED"], "loading_pct"], [25.83, 55.93], 0.005)


@pytest.mark.parametrize(
    ("name", "loading_pct", "vuf_pct", "load_mva", "wye_vuf_pct"),
    [
        ("FC", 26, 1.0026, 10.8180, 1.0461),
        ("AF", 30.5, 0.6009, 16.0899, 0.6229),
        ("AD", 39, 0.4976, 16.2620, 0.5236),
        ("ED", 56, 0.7456, 17.4602, 0.7778),
    ],
)
def test_at_the_papers_loadings(net, name, loading_pct, vuf_pct, load_mva, wye_vuf_pct):
    delta, wye = (pf.standalone(net, lines=name, loading_pct=[loading_pct], connection=c) for c in ("delta", "wye"))
    close(
        [delta.vuf_pct.iloc[0, 0], delta.load_mva.iloc[0, 0], wye.vuf_pct.iloc[0, 0]], [vuf_pct, load_mva, wye_vuf_pct]
    )


def test_the_operating_point_is_the_highest_of_a_profile(net):
    expected = pf.solve_profile(net).lines["loading_pct"].max()
    close(pf.standalone(net, profile=net.profile).operating["loading_pct"], expected, 1e-6)


@pytest.mark.parametrize("fields", [{}, {"distributed": True}, {"pole": "shielded", "phase_order": "bac"}])
def test_the_power_flow_gives_the_same(fields):
    alone = supplied(line(length_km=60, capacitance=True, **fields), kv=66)
    test = pf.standalone(alone, loading_pct=[40], power_factor=0.95)
    solution = solve(alone.added(load(0.95 * test.load_mva.iloc[0, 0], connection="delta", power_factor=0.95)))
    close(solution.loads["current_a"], 200, 1e-5)
    close(solution.buses.loc["R", ["vuf_pct", "v1_pu"]], [test.vuf_pct.iloc[0, 0], test.v1_pu.iloc[0, 0]], 1e-7)


def test_a_loading_past_collapse_is_unreachable():
    """At unity power factor a reactance passes most power when the current is V / (X sqrt 2): here 44.9 A."""
    plain = pf.LineType(name="plain", z1_ohm_per_km=1j, z0_ohm_per_km=1j)
    net = supplied(plain, line(line_type="plain", length_km=100, rating_a=100))
    v1_pu = pf.standalone(net, loading_pct=[44.5, 45.3, 80], power_factor=1).v1_pu["line"]
    close(v1_pu.iloc[0], np.sqrt(1 - (4450 * 3**0.5 / 11_000) ** 2), 1e-8)
    assert v1_pu.iloc[1:].isna().all()


def test_lines_without_three_phases_or_a_rating_are_named():
    plain = pf.LineType(name="plain", z1_ohm_per_km=1j, z0_ohm_per_km=2j)
    test = pf.standalone(supplied(plain, line(line_type="plain"), line("spur", "R", "X", nodes=[1], positions=[1])))
    assert test.skipped == {"line": "it has no rating", "spur": "it lacks three phases"}
    assert test.vuf_pct.empty


def test_problems(net):
    message = problems(pf.standalone, net, loading_pct=[-1], power_factor=0, connection="star")
    assert all(name in message for name in ("loading_pct", "power_factor", "connection"))


def test_a_second_circuit_is_not_taken_for_earth_wires():
    found = pf.standalone(double_circuit((1, 2, 3, 4, 5, 6)))
    assert found.skipped == dict.fromkeys(["first", "second"], "it has conductors for several circuits")
