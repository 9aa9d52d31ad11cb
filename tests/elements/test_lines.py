"""Lines, switches and series elements against matrix arithmetic done here."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import pfcore as pf
from tests.networks import LINE_DATA
from tests.simple import (
    ABC,
    NO_WARNINGS,
    PHASE_V,
    assert_balanced,
    assert_same_voltages,
    feeder,
    impedance_load,
    line,
    load,
    solve,
    supplied,
    volts,
)

pytestmark = NO_WARNINGS

POLES = {pole.name: np.array(pole.positions_m) for pole in LINE_DATA["poles"]}
HEAVY, LIGHT = (0.16, 7.1e-3), (0.3, 4.9e-3)
E = PHASE_V * ABC


def carson(positions, wires):
    """Modified Carson at 50 Hz over 100 ohm m, in ohm/km."""
    r, gmr = np.array(wires).T
    spacing = np.linalg.norm(positions[:, None] - positions, axis=2) + np.diag(gmr)
    return np.diag(r) + np.pi**2 * 50e-4 + 2e-2j * np.pi * np.log(658.376 * 2**0.5 / spacing)


def charging(positions, radius_m=9.4e-3):
    """In siemens/km."""
    spacing = np.linalg.norm(positions[:, None] - positions, axis=2) + radius_m * np.eye(len(positions))
    images = np.linalg.norm(positions[:, None] - positions * [1, -1], axis=2)
    return 100j * np.pi * np.linalg.inv(np.log(images / spacing) / (2 * np.pi * 8.8541878e-9))


def drawing(current_a, bus="R", **fields):
    return pf.CurrentSource(name=f"at {bus}", bus=bus, current_a=-current_a, **fields)


def circuit(name, positions, **fields):
    return line(name, **{"pole": "tower", "corridor": "valley", "positions": positions, **fields})


def test_sections_add_in_their_phase_orders():
    sections = [
        {"length_km": 4, "conductor": "heavy", "pole": "flat", "phase_order": "bca"},
        {"length_km": 6, "conductor": "light", "pole": "flat", "phase_order": "acb"},
    ]
    z = 4 * carson(POLES["flat"][[2, 0, 1]], [HEAVY] * 3) + 6 * carson(POLES["flat"][[0, 2, 1]], [LIGHT] * 3)
    solution = solve(supplied(line(sections=sections), drawing(100)))
    assert_allclose(E - volts(solution, "R"), z @ ABC * 100, rtol=1e-6)
    assert solution.lines.loc["line", "loading_pct"] == pytest.approx(100 * 100 / 300)


@pytest.mark.parametrize("distributed", [False, True])
def test_an_open_ended_long_line(distributed):
    z, y = 400 * carson(POLES["flat"], [HEAVY] * 3), 400 * charging(POLES["flat"])
    solution = solve(supplied(line(length_km=400, capacitance=True, distributed=distributed)))
    chain = expm(np.block([[0 * z, z], [y, 0 * z]]))[:3, :3] if distributed else np.eye(3) + z @ y / 2
    assert_allclose(volts(solution, "R"), np.linalg.solve(chain, E), rtol=1e-6)


def test_a_lateral_takes_the_positions_that_it_names():
    solution = solve(supplied(line(nodes=(3, 1), positions=(1, 3)), drawing(50, nodes=(3,))))
    z = 10 * carson(POLES["flat"][[0, 2]], [HEAVY] * 2)
    assert_allclose(E[[2, 0]] - volts(solution, "R", (3, 1)), z[:, 0] * 50, rtol=1e-6)
    assert solution.buses.loc["R", ["v1_pu", "vuf_pct", "vb_pu"]].isna().all()


@pytest.mark.parametrize("place", [0, 1])
def test_earth_wires_in_either_order_and_their_current(place):
    wires = [pf.EarthWire(conductor="light", x_m=-1, y_m=14), pf.EarthWire(conductor="heavy", x_m=2, y_m=13)]
    pole = pf.Pole(name="own", positions_m=POLES["flat"], earth_wires=wires[place:] + wires[:place])
    solution = solve(supplied(pole, line(pole="own"), drawing(100, nodes=(1,))))
    z = 10 * carson(np.vstack([POLES["flat"], [(-1, 14), (2, 13)]]), [HEAVY] * 3 + [LIGHT, HEAVY])
    in_wires = -np.linalg.solve(z[3:, 3:], z[3:, 0]) * 100
    assert_allclose(E - volts(solution, "R"), z[:3, 0] * 100 + z[:3, 3:] @ in_wires, rtol=1e-6)
    expected = [abs(in_wires.sum()), abs(100 + in_wires.sum())]
    assert_allclose(solution.lines[["neutral_a", "earth_a"]], [expected], rtol=1e-6)


def test_one_geometry_at_two_lengths_has_one_impedance_a_kilometre():
    lines = line("short", to_bus="P", length_km=0.001), line("long", to_bus="Q", length_km=20)
    solution = solve(supplied(*lines, drawing(100, "P"), drawing(100, "Q")))
    assert_allclose((E - volts(solution, "P")) / 0.001, (E - volts(solution, "Q")) / 20, rtol=1e-7)


def test_zero_mutual_impedance_and_negative_mutual_capacitance():
    c_nf = np.array([[10, -3, -1], [-3, 10, -2], [-1, -2, 10]])
    own = pf.LineType(name="own", r_ohm_per_km=0.2 * np.eye(3), x_ohm_per_km=0.4 * np.eye(3), c_nf_per_km=c_nf)
    solution = solve(supplied(own, line(line_type="own", length_km=100, capacitance=True)))
    assert_allclose(volts(solution, "R"), np.linalg.solve(np.eye(3) + (20 + 40j) * 1e-5j * np.pi * c_nf / 2, E))


def test_an_explicit_neutral_shares_the_return_with_the_earth():
    street = line(nodes=(1, 2, 3, 4), pole="street", neutral_conductor="light")
    earths = pf.Earthing(name="near", bus="S"), pf.Earthing(name="far", bus="R", z_ohm=10)
    solution = solve(supplied(street, *earths, drawing(50, nodes=(1,), return_nodes=(4,))))
    z = 10 * carson(POLES["street"], [HEAVY] * 3 + [LIGHT])
    neutral = -50 * (10 + z[3, 0]) / (10 + z[3, 3])
    expected = np.append(E, 0) - z[:, 0] * 50 - z[:, 3] * neutral
    assert_allclose(volts(solution, "R", (1, 2, 3, 4)), expected, rtol=1e-6)
    assert_allclose(solution.lines[["neutral_a", "earth_a"]], [[abs(neutral), abs(50 + neutral)]], rtol=1e-6)
    assert solution.earthings.loc["far", "current_a"] == pytest.approx(abs(50 + neutral))
    to_neutral = [abs(expected[0] - expected[3]) / PHASE_V, abs(expected[3])]
    assert_allclose(solution.buses.loc["R", ["va_pu", "neutral_v"]], to_neutral, rtol=1e-6)


@pytest.mark.parametrize("ends", [("S", "Q"), ("Q", "S")])
@pytest.mark.parametrize("capacitance", [False, True])
def test_a_double_circuit_in_either_direction(ends, capacitance):
    second = circuit("two", (4, 5, 6), from_bus=ends[0], to_bus=ends[1], phase_order="cba", capacitance=capacitance)
    first = circuit("one", (1, 2, 3), capacitance=capacitance)
    solution = solve(supplied(first, second, drawing(100), drawing(40, "Q")))
    positions, drawn = POLES["tower"][[0, 1, 2, 5, 4, 3]], np.concatenate([100 * ABC, 40 * ABC])
    z, half = 10 * carson(positions, [HEAVY] * 6), 5 * charging(positions) * capacitance
    far = np.linalg.solve(np.eye(6) + z @ half, np.tile(E, 2) - z @ drawn)
    assert_allclose(np.concatenate([volts(solution, "R"), volts(solution, "Q")]), far, rtol=1e-7)
    sent = (E * (drawn + half @ (far + np.tile(E, 2)))[3:].conj()).sum() / 1e6
    side = "from" if ends[0] == "S" else "to"
    assert complex(*solution.lines.loc["two", [f"p_{side}_mw", f"q_{side}_mvar"]]) == pytest.approx(sent)
    assert_balanced(solution)


@pytest.mark.slow
@pytest.mark.parametrize("fields", [{}, {"capacitance": True}, {"length_km": 1e-7}])
@pytest.mark.parametrize("name", ["one", "two"])
def test_one_circuit_out_of_service_is_as_if_deleted(fields, name):
    net = supplied(circuit("one", (1, 2, 3), **fields), circuit("two", (4, 5, 6), **fields), load(2))
    out = solve(net.updated(name, in_service=False))
    assert_same_voltages(out, solve(net.without(name)))
    assert out.lines.loc[name, "current_a"] == 0
    assert_balanced(out)


def test_circuits_are_rephased_separately():
    net = supplied(circuit("one", (1, 2, 3)), circuit("two", (4, 5, 6)), load(2))
    assert_same_voltages(solve(net.rephased("two", "cba")), solve(net.updated("two", positions=(6, 5, 4))))


@pytest.mark.parametrize("end", ["open_from", "open_to"])
def test_an_open_conductor_carries_nothing(end):
    solution = solve(supplied(line("whole"), line("broken", **{end: (2,)}), drawing(100)))
    z = 10 * carson(POLES["flat"], [HEAVY] * 3)
    y = np.linalg.inv(z)
    y[np.ix_([0, 2], [0, 2])] += np.linalg.inv(z[np.ix_([0, 2], [0, 2])])
    assert_allclose(E - volts(solution, "R"), np.linalg.solve(y, 100 * ABC), rtol=1e-6)
    assert solution.lines.loc["broken", "ib_a"] == pytest.approx(0, abs=1e-8)


def test_a_blown_fuse_leaves_its_phase_dead_and_says_so():
    fuse = pf.Switch(name="fuse", from_bus="R", to_bus="Q", open_nodes=(2,))
    with pytest.warns(pf.PfcoreWarning, match='node 2 of bus "Q".*1 MW of load is not served'):
        solution = solve(feeder(fuse, load(3, "Q")))
    assert solution.loads.loc["load", "p_mw"] == pytest.approx(2)
    assert volts(solution, "Q")[1] == 0


def test_an_open_phase_is_fed_back_through_a_delta_load():
    fuse = pf.Switch(name="fuse", from_bus="S", to_bus="R", open_nodes=(2,))
    with pytest.warns(pf.PfcoreWarning, match="implausible"):
        solution = solve(supplied(fuse, impedance_load(connection="delta")))
    assert volts(solution, "R")[1] == pytest.approx((E[0] + E[2]) / 2)


@pytest.mark.parametrize("method", ["auto", "newton"])
def test_switches_in_a_loop_share_the_current(method):
    switches = [pf.Switch(name=a + b, from_bus=a, to_bus=b, rating_a=200) for a, b in ("RP", "PQ", "RQ")]
    solution = solve(feeder(*switches, drawing(90, "Q")), method=method)
    assert_allclose(volts(solution, "Q"), E - (1 + 3j) * 90 * ABC)
    assert_allclose(solution.switches[["ia_a", "loading_pct"]], [[30, 15], [30, 15], [60, 30]], rtol=1e-3)
    assert_balanced(solution)


@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize("x_ohm", [1.0, 3.0, (2.0, 0.0, 4.0)])
def test_a_series_capacitor_cancels_reactance(x_ohm, method):
    capacitor = pf.SeriesCapacitor(name="C", from_bus="R", to_bus="Q", x_ohm=x_ohm)
    solution = solve(feeder(capacitor, drawing(90, "Q"), z_ohm=3j), method=method)
    assert_allclose(volts(solution, "Q"), E - 1j * (3 - np.array(x_ohm)) * 90 * ABC)
    assert solution.series_capacitors.loc["C", "loss_mvar"] == pytest.approx(-np.mean(x_ohm) * 3 * 90**2 / 1e6)


def test_an_impedance_matrix_need_not_be_symmetric_and_can_cross_nodes():
    x_ohm = np.array([[6, 2, 1], [1.5, 6, 2], [2, 1, 6]])
    crossed = pf.Impedance(name="Z", from_bus="S", to_bus="R", to_nodes=(2, 3, 1), r_ohm=2 * np.eye(3), x_ohm=x_ohm)
    solution = solve(supplied(crossed, drawing(50, nodes=(2,))))
    assert_allclose(volts(solution, "R", (2, 3, 1)), E - (2 * np.eye(3) + 1j * x_ohm)[:, 0] * 50)


def test_a_line_of_no_length_is_a_switch():
    solution = solve(feeder(line(from_bus="R", to_bus="Q", length_km=0, capacitance=True), drawing(90, "Q")))
    assert_allclose(volts(solution, "Q"), volts(solution, "R"))
    assert solution.lines.loc["line", "current_a"] == pytest.approx(90)


@pytest.mark.parametrize("nodes", [(2,), (1, 3), (1, 2, 3)])
def test_sequence_values_give_the_same_matrices_one_at_a_time_and_all_at_once(nodes):
    kind = pf.LineType(name="t", z1_ohm_per_km=0.2 + 0.4j, z0_ohm_per_km=0.5 + 1.4j, c1_nf_per_km=10, c0_nf_per_km=5)
    line = pf.Line(name="l", from_bus="S", to_bus="R", nodes=nodes, length_km=1, line_type="T")
    net = pf.Network(frequency_hz=50, sources=[pf.Source(name="g", bus="S", kv=11)], line_types=[kind], lines=[line])
    library = net.line_library()
    (z,), (y,) = library.sequence_matrices(library.type_numbers([line.line_type]), len(nodes))
    np.testing.assert_allclose(z, kind.constants(50, len(nodes)).z_ohm_per_km, rtol=1e-14)
    np.testing.assert_allclose(y, kind.constants(50, len(nodes)).y_siemens_per_km, rtol=1e-14)
