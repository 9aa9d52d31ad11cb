"""Transformers against sequence networks, ideal-transformer relations and the IEEE 4-node feeder."""

import cmath
import math
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pfcore as pf
from tests.simple import (
    ABC,
    NO_WARNINGS,
    ROOT3,
    A,
    across,
    amperes,
    assert_balanced,
    from_sequence,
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

Z_PU = 0.01 + 0.06j
SIDES = ("Y", "YN", "D", "Z", "ZN")
GROUPS = [
    f"{high}{low.lower()}{clock}"
    for high in SIDES
    for low in SIDES
    for clock in range((high[0] == "Y") != (low[0] == "Y"), 12, 2)
]


def transformer(group=None, high=None, low=None, **fields):
    windings = [{"bus": "S", "kv": 11, **(high or {})}, {"bus": "R", "kv": 0.4, **(low or {})}]
    fields = {"rating_mva": 1, "r_pct": 1, "x_pct": 6, **fields}
    return pf.Transformer(name="T", windings=windings, vector_group=group, **fields)


def zero_sequence_pu(high, low):
    """Seen from the low side, with an ideal supply; None where there is no path."""
    if low == "zn":
        return 0.1 * Z_PU
    return Z_PU if low == "yn" and high in ("YN", "D") else None


@pytest.mark.slow
@pytest.mark.parametrize("group", GROUPS)
def test_every_group_with_one_phase_loaded(group):
    high, low, clock = re.fullmatch(r"([A-Z]+)([a-z]+)(\d+)", group).groups()
    z0 = zero_sequence_pu(high, low)
    # 0.1 MW on a to earth, or on a to b, is a resistance of 10/3 or 10 pu.
    loaded = impedance_load(0.1, nodes=(1,)) if z0 else impedance_load(0.1, connection="delta", nodes=(1, 2))
    solution = pf.solve(supplied(transformer(group), loaded))
    emf = cmath.rect(1, math.radians(-30 * int(clock)))
    if z0:
        current = np.array([1, 0, 0]) * emf / (10 / 3 + (2 * Z_PU + z0) / 3)
    else:
        current = np.array([1, -1, 0]) * emf * (1 - A**2) / (10 + 2 * Z_PU)
    i0, i1, i2 = sequence(current)
    expected = from_sequence(-(z0 or 0) * i0, emf - Z_PU * i1, -Z_PU * i2)
    assert_allclose(volts(solution, "R") / (400 / ROOT3), expected, atol=1e-8)
    drawn = sequence(amperes(solution, "transformer.T", "S")) / (1000 / 11 / ROOT3)
    assert_allclose(drawn[1:], [i1 / emf, i2 * emf], atol=1e-8)
    assert_allclose(abs(drawn[0]), abs(i0) * (high + low == "YNyn"), atol=1e-8)
    assert_balanced(solution)


@pytest.mark.parametrize("group", ["Yyn0", "Zyn1", "ZNyn1", "Dy1", "Dd0", "YNd1", "YNy0", "Dz0"])
def test_a_load_to_earth_is_refused_where_the_group_gives_it_no_way_back(group):
    assert "no way back" in problems(pf.solve, supplied(transformer(group), load(0.1, nodes=(1,))))


MILE_KM = 1.609344
FOUR_WIRE = [
    [0.4576 + 1.078j],
    [0.1559 + 0.5017j, 0.4666 + 1.0482j],
    [0.1535 + 0.3849j, 0.158 + 0.4236j, 0.4615 + 1.0651j],
]
THREE_WIRE = [
    [0.4013 + 1.4133j],
    [0.0953 + 0.8515j, 0.4013 + 1.4133j],
    [0.0953 + 0.7266j, 0.0953 + 0.7802j, 0.4013 + 1.4133j],
]


@pytest.mark.parametrize(
    ("group", "sizes_v", "angles_deg"),
    [
        ("YNyn0", (2175, 1930, 1833), (-4.1, -126.8, 102.8)),
        ("Dyn1", (2157, 1936, 1849), (-34.2, -157.0, 73.4)),
        ("YNd1", (3425, 3646, 3298), (-5.8, -130.3, 108.6)),
        ("Dd0", (3431, 3647, 3294), (24.3, -100.4, 138.6)),
        ("open", (3307, 3907, 3073), (-1.5, -131.9, 103.1)),
    ],
)
def test_ieee_four_node_feeder(group, sizes_v, angles_deg):
    """Node 4 of the unbalanced step-down cases, as W. H. Kersting gives them for the IEEE PES radial test feeders."""
    wye = "yn" in group
    windings = [{"bus": "2", "kv": 12.47}, {"bus": "3", "kv": 4.16}]
    bank, p_mw = {"vector_group": group, "rating_mva": 6}, np.array([1.275, 1.8, 2.375])
    if group == "open":
        windings = [windings[0] | {"connection": "wye", "nodes": (1, 2)}, windings[1] | {"connection": "open_delta"}]
        bank, p_mw = {"rating_mva": 4}, p_mw * 2 / 3
    records = [pf.Transformer(name="T", windings=windings, r_pct=1, x_pct=6, **bank)]
    for start, end, feet, four in (("S", "2", 2000, group[0] != "D"), ("3", "4", 2500, wye)):
        rows = [np.array(row) / MILE_KM for row in (FOUR_WIRE if four else THREE_WIRE)]
        matrices = {"r_ohm_per_km": [row.real for row in rows], "x_ohm_per_km": [row.imag for row in rows]}
        records += [pf.LineType(name=end, **matrices), line(end, start, end, line_type=end, length_km=feet * 0.3048e-3)]
    records.append(load(p_mw, "4", "wye" if wye else "delta", q_mvar=p_mw * np.tan(np.arccos([0.85, 0.9, 0.95]))))
    found = volts(pf.solve(supplied(*records, kv=12.47)), "4")
    found = found if wye else across(found)
    assert_allclose(np.abs(found), sizes_v, atol=1)
    assert_allclose(np.angle(found, deg=True), angles_deg, atol=0.06)


def test_delta_secondary_with_a_delta_load():
    p_mw = np.array([0.3, 0.1, 0.2])
    solution = solve(supplied(transformer("Dd0"), impedance_load(p_mw, connection="delta")))
    incidence = np.eye(3) - np.roll(np.eye(3), 1, axis=1)
    v = np.linalg.solve(np.eye(3) + Z_PU * incidence.T @ np.diag(p_mw) @ incidence, ABC)
    assert_allclose(across(volts(solution, "R")), across(v) * 400 / ROOT3, rtol=1e-9)
    _, v1, v2 = np.abs(sequence(v))
    assert solution.buses.loc["R", "vuf_pct"] == pytest.approx(100 * v2 / v1)


def test_three_windings_follow_their_star_equivalent():
    z12, z13, z23 = 0.006 + 0.08j, 0.007 + 0.12j, 0.008 + 0.03j
    windings = [{"bus": "S", "kv": 11}, {"bus": "M", "kv": 3.3, "rating_mva": 0.5}, {"bus": "L", "kv": 0.4}]
    three = pf.Transformer(
        name="T", windings=windings, vector_group="YNyn0d11", rating_mva=1, r_pct=(0.6, 0.7, 0.8), x_pct=(8, 12, 3)
    )
    solution = solve(supplied(three, impedance_load(0.5, "M"), impedance_load(0.25, "L", "delta", "other")))
    z1, z2, z3 = (z12 + z13 - z23) / 2, (z12 + z23 - z13) / 2, (z13 + z23 - z12) / 2
    star = 1 / (1 + z1 / (z2 + 2) + z1 / (z3 + 4))
    assert_allclose(volts(solution, "M"), star * 2 / (z2 + 2) * 3300 / ROOT3 * ABC)
    assert_allclose(volts(solution, "L"), star * 4 / (z3 + 4) * 400 / ROOT3 * ABC * cmath.rect(1, math.pi / 6))
    assert solution.transformers.loc["T", "loading_pct"] == pytest.approx(100 * abs(star / (z2 + 2)) / 0.5)


@pytest.mark.parametrize(("group", "unit"), [("YNyn0", 0), ("YNyn4", 1), ("YNyn8", 2), ("Dyn11", 0), ("Dyn1", 2)])
def test_a_bank_of_unequal_units(group, unit):
    """`unit` is the one that feeds phase a, counted in the order of the first winding's coils."""
    ratings = (0.5, 0.3, 0.2)
    solution = solve(supplied(transformer(group, rating_mva=ratings), impedance_load(0.1, nodes=(1,))))
    current_pu = 1 / (ratings[unit] / 0.1 + Z_PU)
    assert abs(volts(solution, "R")[0]) == pytest.approx(abs(1 - Z_PU * current_pu) * 400 / ROOT3)
    assert solution.transformers.loc["T", "loading_pct"] == pytest.approx(100 * abs(current_pu))


def test_open_delta_to_open_delta():
    sides = {"connection": "open_delta"}
    solution = solve(supplied(transformer(None, sides, sides), impedance_load(0.1, connection="delta", nodes=(1, 3))))
    # The load lies across both 0.5 MVA units in series.
    expected = (ABC[0] - ABC[2]) * 400 / ROOT3 * 5 / (5 + 2 * Z_PU)
    assert np.subtract(*volts(solution, "R", (1, 3))) == pytest.approx(expected)


def test_centre_tap():
    halves = [{"bus": "R", "kv": 0.12, "coils": [coil]} for coil in ((1, 0), (0, 2))]
    windings = [{"bus": "S", "kv": 11 / ROOT3, "nodes": (1,)}, *halves]
    unit = pf.Transformer(name="T", windings=windings, rating_mva=0.05, x_pct=(2, 2, 1.4), r_pct=(1.8, 1.8, 2.4))
    solution = solve(supplied(unit, impedance_load(0.025, nodes=(1,))))
    primary, half = 0.006 + 0.013j, 0.012 + 0.007j
    current = 1 / (2 + primary + half)
    assert_allclose(volts(solution, "R", (1, 2)), [120 * 2 * current, -120 * (1 - primary * current)])


@pytest.mark.parametrize(("high", "low"), [(1.05, 1), (1, 1.05), (0.95, 1.025)])
def test_taps_scale_the_turns(high, low):
    solution = solve(supplied(transformer("Dyn11", {"tap_pu": high}, {"tap_pu": low}), impedance_load(0.5)))
    assert solution.buses.loc["R", "v1_pu"] == pytest.approx(abs(low / high * 2 / (2 + Z_PU * low**2)))


def test_core_loss_goes_as_the_square_of_the_voltage():
    solution = solve(supplied(transformer("Dyn11", no_load_loss_pct=0.2, magnetising_pct=1), v_pu=1.05))
    assert_allclose([solution.loss_mw, solution.loss_mvar], np.array([0.002, 0.01]) * 1.05**2)


@pytest.mark.parametrize("neutral", [{}, {"neutral_node": 4}])
def test_an_earthing_impedance_counts_three_times_in_the_zero_sequence(neutral):
    earthed = transformer("Dyn1", low={"earthing_ohm": 0.02 + 0.01j, **neutral})
    solution = solve(supplied(earthed, impedance_load(0.1, nodes=(1,))))
    current_a = 400 / ROOT3 / abs(0.16 * (10 / 3 + Z_PU) + 0.02 + 0.01j)
    assert solution.loads.loc["load", "ia_a"] == pytest.approx(current_a)
    assert solution.loss_mw == pytest.approx(current_a**2 * (0.16 * 0.01 + 0.02) / 1e6)


def test_the_earthing_of_the_first_winding_is_on_its_side():
    solution = solve(supplied(transformer("YNyn0", {"earthing_ohm": 20}), load(0.1, nodes=(1,))))
    row = solution.transformers.loc["T"]
    assert_allclose([row["p_from_mw"], row["p_to_mw"]], [solution.sources.loc["grid", "p_mw"], -0.1])


def test_a_zigzag_earths_an_unearthed_supply():
    zigzag = pf.Winding(bus="S", kv=11, connection="zigzag", earthing_ohm=5)
    earthing = pf.Transformer(name="T", windings=[zigzag], rating_mva=1, zigzag_z0_pct=1 + 4j)
    solution = solve(supplied(earthing, pf.CurrentSource(name="I", bus="S", nodes=(1,), current_a=30), earthed=False))
    assert sequence(volts(solution, "S"))[0] == pytest.approx(10 * (121 * (0.01 + 0.04j) + 15))
    assert_allclose(amperes(solution, "transformer.T", "S"), 10)


@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize("group", ["YNd5", "Dyn5", "Dyn7", "Yzn11", "Dd6"])
def test_a_pv_machine_behind_a_phase_shift(group, method):
    machine = pf.Machine(name="G", bus="R", mode="pv", p_mw=0.8, v_pu=1.02, z2_ohm=0.03j, z0_ohm=0.01j)
    solution = solve(supplied(transformer(group, r_pct=0), machine), method=method)
    angle = math.asin(0.8 * 0.06 / 1.02) - math.radians(30 * int(group.lstrip("YNDdynz")))
    assert sequence(volts(solution, "R"))[1] == pytest.approx(cmath.rect(1.02 * 400 / ROOT3, angle))
    assert solution.method == method


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"group": "Dyn0"}, 'needs an odd "clock"'),
        ({"group": "Yy1"}, 'needs an even "clock"'),
        ({"group": "Dyn12"}, 'must be like "Dyn11"'),
        ({"group": "YNyn0d1"}, "describes 3 windings"),
        ({}, 'give its "connection"'),
        ({"group": "Dy1", "low": {"neutral_node": 4}}, "brings out no star point"),
        ({"group": "Dyn1", "low": {"connection": "delta"}}, "contradicts"),
        ({"group": "Dyn1", "r_pct": 0, "x_pct": 0}, "leakage impedance is zero"),
        ({"group": "Dyn1", "rating_mva": (1, 2)}, "a list of 3"),
        ({"high": {"connection": "wye"}, "low": {"nodes": (1,)}}, "as many coils"),
    ],
)
def test_problems(fields, message):
    assert message in problems(transformer, **fields)
