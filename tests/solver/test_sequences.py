"""A large symmetrical network is factorised as three sequence networks, which must change no answer."""

import numpy as np
import pytest

import pfcore as pf
from pfcore.solver.linear import sequences
from pfcore.solver.steady import Solver
from tests.simple import assert_same_voltages, quietly

LINE = pf.LineType(name="t", z1_ohm_per_km=0.1 + 0.36j, z0_ohm_per_km=0.3 + 1.4j, c1_nf_per_km=9, c0_nf_per_km=5)


@pytest.fixture(autouse=True)
def in_phases(monkeypatch):
    """Makes every network count as large, and lists the times that the factors in phases were needed."""
    monkeypatch.setattr(sequences, "MIN_UNKNOWNS", 0)
    calls, kept = [], Solver.kept
    monkeypatch.setattr(Solver, "kept", lambda *arguments: calls.append(1) or kept(*arguments))
    return calls


def mesh(seed, *, unbalance):
    """A ring with chords, limited machines, a phase shifter, a switch, a bank, and a Dyn11 unit with a regulator."""
    draw = np.random.default_rng(seed).uniform
    ends = [*((k, (k + 1) % 12) for k in range(12)), (0, 6), (3, 9)]
    machine = {"mode": "pv", "p_mw": 6, "q_min_mvar": -1, "q_max_mvar": 2, "z2_ohm": 2 + 120j, "z0_ohm": 1 + 50j}
    unit = {"rating_mva": 20, "x_pct": 8, "r_pct": 0.4}
    windings = [{"bus": "b2", "kv": 66}, {"bus": "b7", "kv": 66, "shift_deg": draw(-3, 3)}]
    return pf.Network(
        frequency_hz=50,
        line_types=[LINE],
        sources=[pf.Source(name="grid", bus="b0", kv=66, v_pu=1.02, short_circuit_mva=2000)],
        lines=[
            pf.Line(name=f"{a}-{b}", from_bus=f"b{a}", to_bus=f"b{b}", length_km=draw(4, 15), line_type="t")
            for a, b in ends
        ],
        switches=[pf.Switch(name="tie", from_bus="b4", to_bus="b12")],
        transformers=[
            pf.Transformer(name="shifter", windings=windings, vector_group="YNyn0", **unit),
            pf.Transformer(
                name="zone", windings=[{"bus": "b5", "kv": 66}, {"bus": "b13", "kv": 11}], vector_group="Dyn11", **unit
            ),
        ],
        tap_regulators=[pf.TapRegulator(name="zone", transformer="zone", winding=2, v_pu=1.04, band_pu=0.02)],
        capacitors=[pf.Capacitor(name="bank", bus="b8", q_mvar=3, connection="delta")],
        machines=[pf.Machine(name=f"g{k}", bus=f"b{k}", v_pu=draw(1.0, 1.03), **machine) for k in (3, 6, 10)],
        loads=[
            pf.Load(
                name=f"{k}",
                bus=f"b{k}",
                connection=("wye", "delta")[k % 2],
                p_mw=(draw(0.5, 1.5) * draw(1 - unbalance, 1 + unbalance, 3)).tolist(),
                power_factor=0.95,
                p_exponent=k % 3,
            )
            for k in range(1, 14)
        ],
    )


def assert_equals_newton(net):
    auto, newton = (quietly(pf.solve, net, method=method) for method in ("auto", "newton"))
    assert auto.method == "auto"
    assert_same_voltages(auto, newton)
    assert auto.warnings == newton.warnings


@pytest.mark.parametrize("unbalance", [0, 0.5])
@pytest.mark.parametrize("seed", range(4))
def test_the_sequence_networks_alone_give_newtons_answer(seed, unbalance, in_phases):
    assert_equals_newton(mesh(seed, unbalance=unbalance))
    assert not in_phases


@pytest.mark.parametrize(
    "odd",
    [
        pf.Impedance(
            name="one_pole_open",
            from_bus="b1",
            to_bus="b11",
            r_ohm=np.diag([1e-3, 1e-3, 1e3]).tolist(),
            x_ohm=np.zeros((3, 3)).tolist(),
        ),
        pf.Capacitor(name="one_phase", bus="b1", nodes=[2], q_mvar=0.001),
        pf.Line(name="crossed", from_bus="b1", to_bus="far", to_nodes=[1, 3, 2], length_km=1, line_type="t"),
    ],
    ids=lambda element: element.name,
)
def test_a_network_that_is_not_symmetrical_is_left_to_the_factors_in_phases(odd, in_phases, monkeypatch):
    monkeypatch.delattr(sequences.SequenceLU, "factorise")
    assert_equals_newton(quietly(mesh(0, unbalance=0.5).added, odd))
    assert in_phases


def test_so_is_a_load_that_couples_the_sequences_too_strongly(in_phases):
    net = pf.Network(
        frequency_hz=50,
        line_types=[LINE],
        sources=[pf.Source(name="grid", bus="S", kv=11)],
        lines=[pf.Line(name="l", from_bus="S", to_bus="R", length_km=10, line_type="t")],
        loads=[pf.Load(name="rail", bus="R", nodes=[1], p_mw=2.2, q_mvar=0)],
    )
    assert_equals_newton(net)
    assert in_phases
