"""Phase shifters, zero-sequence impedances, cores and autotransformers, against their circuits."""

import cmath
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pfcore as pf
from tests.simple import (
    NO_WARNINGS,
    ROOT3,
    amperes,
    assert_balanced,
    assert_same_voltages,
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

Z_PU = 0.01 + 0.06j
LOW_V, LOW_OHM = 400 / ROOT3, 0.16
UNEQUAL = impedance_load([0.2, 0.1, 0.15])


def transformer(group, high=None, low=None, **fields):
    windings = [{"bus": "S", "kv": 11, **(high or {})}, {"bus": "R", "kv": 0.4, **(low or {})}]
    return pf.Transformer(
        **{"name": "T", "windings": windings, "vector_group": group, "rating_mva": 1, "r_pct": 1, "x_pct": 6, **fields}
    )


def auto(group="YNa0d1", high=None, **fields):
    windings = [{"bus": "S", "kv": 220, **(high or {})}, {"bus": "R", "kv": 66}, {"bus": "T", "kv": 11}]
    fields = {"x_pct": [12, 41.25, 22.5], "r_pct": [0.3, 1, 1]} if "d" in group else {"x_pct": 12} | fields
    return pf.Transformer(
        name="T", windings=windings[: 2 + ("d" in group)], vector_group=group, rating_mva=150, **fields
    )


def z0_pu(unit):
    """Seen from the bus "R", with an ideal supply."""
    solution = solve(supplied(unit, UNEQUAL))
    return -sequence(volts(solution, "R"))[0] / sequence(amperes(solution, "load.load", "R"))[0] / LOW_OHM


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize(("group", "clock_deg"), [("YNyn0", 0), ("Dyn11", 330), ("YNyn6", 180), ("Yzn5", 150)])
@pytest.mark.parametrize("shift_deg", [0.4, -17, 100])
def test_a_shift_turns_the_two_sequences_opposite_ways(group, clock_deg, shift_deg, method):
    lag = cmath.exp(-1j * math.radians(clock_deg + shift_deg))
    for sides in ({"low": {"shift_deg": shift_deg}}, {"high": {"shift_deg": -shift_deg}}):
        net = supplied(transformer(group, **sides), impedance_load(0.5), negative_pu=0.03)
        found = sequence(volts(solve(net, method=method), "R")) / LOW_V
        assert_allclose(found, np.array([0, lag, 0.03 / lag]) / (1 + 0.5 * Z_PU), atol=1e-9)


def test_a_shifter_leaves_zero_sequence_alone_and_drives_power_round_a_loop():
    assert z0_pu(transformer("YNyn0", low={"shift_deg": 25})) == pytest.approx(Z_PU)
    shifter = transformer("YNyn0", low={"kv": 11, "shift_deg": -5}, r_pct=0)
    solution = solve(feeder(shifter, z_ohm=12.1j))
    assert solution.transformers["p_from_mw"].item() == pytest.approx(math.sin(math.radians(5)) / 0.16)
    assert_balanced(solution)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("group", "fields", "expected"),
    [
        ("Dyn11", {"x0_pct": 5.1}, 0.01 + 0.051j),
        ("YNyn0", {"x0_pct": 9, "r0_pct": 2}, 0.02 + 0.09j),
        ("Yyn0", {"core": "three_limb"}, Z_PU / 2 + 1j),
        ("Yyn0", {"magnetising_z0_pct": 20 + 70j, "x0_pct": 4}, 0.205 + 0.72j),
        ("Dyn5", {"magnetising_z0_pct": 30j}, Z_PU / 2 + 1 / (2 / Z_PU + 1 / 0.3j)),
        ("Dyn5", {"core": "five_limb"}, Z_PU),
        ("Yzn5", {"core": "three_limb", "zigzag_z0_pct": 1j}, 0.01j),
    ],
)
def test_zero_sequence_impedance(group, fields, expected):
    assert z0_pu(transformer(group, **fields)) == pytest.approx(expected)
    balanced = impedance_load(0.5, connection="delta")
    assert_same_voltages(*(solve(supplied(transformer(group, **each), balanced)) for each in (fields, {})))


def test_a_yyn_unit_says_that_its_core_decides():
    """One phase 10 % heavier: I0 is about 0.01 pu, so V0 is about 1 % with three limbs."""
    unit, homes = {"magnetising_pct": 1, "x_pct": 5}, load([0.11, 0.1, 0.1])
    with pytest.warns(pf.PfcoreWarning, match='core = "three_limb"'):
        supplied(transformer("Yyn0", **unit), homes)
    zero, positive, _ = np.abs(
        sequence(volts(solve(supplied(transformer("Yyn0", core="three_limb", **unit), homes)), "R"))
    )
    assert 0.7 < 100 * zero / positive < 1.4


def test_a_yyn_unit_with_an_ideal_core_says_why_its_load_has_no_way_back():
    net = supplied(transformer("Yyn0"), load([0.11, 0.1, 0.1]))
    with pytest.warns(pf.PfcoreWarning, match='core = "three_limb"'), pytest.raises(pf.InputError, match="no way back"):
        solve(net)


def test_each_pair_on_its_own_rating():
    nameplate = auto().updated(x_pct=[12, 11, 6], r_pct=[0.3, 0.4, 0.2], pair_rating_mva=[150, 40, 40])
    loads = impedance_load([30, 20, 25]), impedance_load(20, "T", "delta", "works")
    by_hand = auto().updated(r_pct=[0.3, 1.5, 0.75])
    assert_same_voltages(*(solve(supplied(unit, *loads, kv=220)) for unit in (nameplate, by_hand)))


def test_negative_resistance_is_accepted_with_a_warning():
    with pytest.warns(pf.PfcoreWarning, match="network equivalent"):
        net = supplied(transformer("Dyn1", r_pct=-1), impedance_load(0.5))
    assert abs(volts(solve(net), "R")[0]) / LOW_V == pytest.approx(1 / abs(1 + 0.5 * (-0.01 + 0.06j)))


@pytest.mark.parametrize("earthing_ohm", [None, 15 + 10j])
def test_an_autotransformer_against_its_series_and_common_coils(earthing_ohm):
    """Each limb: V_series = n V_common + Z I_series, and the common coil carries n I_series to the load."""
    loads_ohm, n = (66**2 / 3) / np.array([30, 10, 20]), (220 - 66) / 66
    net = supplied(auto("YNa0", {"earthing_ohm": earthing_ohm}), impedance_load([30, 10, 20]), kv=220)
    solution = solve(net)
    high, z_ohm = volts(solution, "S"), 0.12j * 220**2 / 150
    # With I the series current, the load takes (1 + n) I, and -n I leaves each common coil for the star point.
    matrix = np.diag(z_ohm + (1 + n) ** 2 * loads_ohm) + n**2 * (earthing_ohm or 0) * np.ones((3, 3))
    series_a = np.linalg.solve(matrix, high)
    assert_allclose(amperes(solution, "transformer.T", "S"), series_a, rtol=1e-8)
    assert_allclose(volts(solution, "R"), (1 + n) * series_a * loads_ohm, rtol=1e-8)
    assert_balanced(solution)


def test_an_unearthed_autotransformer_passes_zero_sequence_current_ampere_for_ampere():
    solution = solve(supplied(auto("Ya0d1"), impedance_load([30, 10, 20]), kv=220))
    high, low = (amperes(solution, "transformer.T", bus).sum() for bus in "SR")
    assert abs(low) > 100
    assert high == pytest.approx(-low)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"x0_pct": [5, 5]}, '"x0_pct" needs 1 items'),
        ({"x0_pct": 0, "r0_pct": 0}, "zero-sequence leakage impedance is zero"),
        ({"r_pct": 1e308}, "too large"),
        ({"pair_rating_mva": 0}, "greater than 0"),
        ({"core": "three_limb", "rating_mva": [1, 1, 2]}, "three phases and one"),
        ({"magnetising_z0_pct": 0}, "must not be zero"),
        ({"group": None, "high": {"connection": "delta"}, "low": {"connection": "auto"}}, "must be a wye"),
        ({"group": "YNa0", "low": {"earthing_ohm": 5}}, "star point"),
        ({"group": "Da0"}, "must be like"),
        ({"group": None, "high": {"nodes": [1]}, "low": {"nodes": [1], "shift_deg": 3}}, "three phases"),
    ],
)
def test_what_makes_no_sense_is_refused(fields, words):
    assert words in problems(transformer, **{"group": "Dyn1", **fields})


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["toml", "dss"])
@pytest.mark.parametrize(
    "unit",
    [
        transformer("Dyn11", low={"shift_deg": 7, "tap_pu": 1.025}, magnetising_pct=1),
        transformer("Yyn0", core="three_limb"),
        transformer("Yzn5", low={"shift_deg": -20}),
        transformer("YNyn0", x0_pct=4, high={"earthing_ohm": 20}, pair_rating_mva=0.8),
        transformer("Dyn1", r_pct=-0.5),
        transformer("YNa0", low={"kv": 6.6}),
        transformer("YNa0", high={"earthing_ohm": 20, "tap_pu": 1.05}, low={"kv": 6.6}),
    ],
)
def test_files_give_the_same_voltages(unit, suffix, tmp_path):
    net, path = quietly(supplied, unit, UNEQUAL, short_circuit_mva=100), tmp_path / f"net.{suffix}"
    quietly(pf.write, net, path)
    ours = volts(solve(net), "R")
    if suffix == "dss":
        from tests.opendss import engine

        table = engine.voltages(engine.run(path)).query("bus == 'r' and node <= 3").sort_values("node")
        assert_allclose(table["v_re"] + 1j * table["v_im"], ours, rtol=1e-6)
    back = quietly(solve, quietly(pf.read, path))
    assert_allclose(volts(back, "R" if suffix == "toml" else "r"), ours, rtol=1e-6)
