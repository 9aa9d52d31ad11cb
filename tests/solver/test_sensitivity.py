"""The linearised response against the difference between two power flows."""

from pathlib import Path

import numpy as np
import pytest

import pfcore as pf
from pfcore.model.primitives import Role
from pfcore.phasors import TO_SEQUENCE
from pfcore.solver.sensitivity import Linearisation, drawn_currents, phase_nodes, series_emfs

STUDY = pf.read(Path(__file__).parents[2] / "networks" / "study66.toml")


def v2_of(state):
    return state.x[phase_nodes(state.system)] @ TO_SEQUENCE[2]


@pytest.mark.parametrize(
    ("connection", "sequence", "plain_ohm", "conjugate_ohm"),
    [("delta", 2, 87.34, 0.28), ("delta", 0, 2.24, 0.02), ("wye", 2, 97.54, 0.99), ("wye", 0, 3.11, 48.91)],
)
def test_the_response_to_an_injection_has_a_conjugate_part(connection, sequence, plain_ohm, conjugate_ohm):
    net = STUDY.updated(loads=[load.updated(connection=connection) for load in STUDY.loads])
    state = pf.solve(net).state
    nodes = phase_nodes(state.system)[[net.bus_names.index("I")]]
    currents = np.outer([1, 1j], 3 * TO_SEQUENCE[sequence].conj())
    cases = drawn_currents(len(state.x), nodes, 0 * nodes, currents, np.array([[0], [1]]), 2)
    real, imaginary = Linearisation(state).sequence_changes(cases, nodes)[:, 0]
    assert abs(real - 1j * imaginary) / 2 == pytest.approx(plain_ohm, abs=0.006)
    assert abs(real + 1j * imaginary) / 2 == pytest.approx(conjugate_ohm, abs=0.006)


@pytest.mark.parametrize("sequence", [0, 1, 2])
def test_adjoint_and_forward_solves_agree(sequence):
    state = pf.solve(STUDY).state
    nodes, linear = phase_nodes(state.system), Linearisation(state)
    currents = np.random.default_rng(1).normal(size=(9, 6)).view(complex)
    cases = drawn_currents(len(state.x), nodes, 0 * nodes, currents, np.arange(9)[:, None], 9)
    forward = linear.sequence_changes(cases, nodes, sequence)
    np.testing.assert_allclose(linear.sequence_changes(cases, nodes[-2:], sequence), forward[:, -2:], atol=1e-8)


@pytest.mark.parametrize("x_ohm", [2.0, 1e-9], ids=["ordinary", "stiff"])
def test_a_series_emf_acts_as_a_change_of_impedance(x_ohm):
    def solved(extra_ohm):
        link = pf.Impedance(
            name="link",
            from_bus="I",
            to_bus="J",
            r_ohm=np.diag([extra_ohm, 0, 0]).tolist(),
            x_ohm=(x_ohm * np.eye(3)).tolist(),
        )
        net = STUDY.added(pf.Bus(name="J"), link, pf.Load(name="J", bus="J", connection="wye", p_mw=1))
        return pf.solve(net, tolerance_pu=1e-12)

    before, after = solved(0.0), solved(1e-2)
    system = before.state.system
    element_index = system.model.first_index["impedance"]
    which = next(
        k for k, b in enumerate(system.blocks) if b.role == Role.SERIES and b.element_index[0, 0] == element_index
    )
    row = before.currents.query("element == 'impedance.link' and bus == 'I' and node == 1").iloc[0]
    drop_v, first = np.array([[1e-2 * complex(row.i_re, row.i_im), 0, 0]]), np.zeros(1, int)
    changes = Linearisation(before.state).sequence_changes(
        series_emfs(system, which, first, drop_v, first, 1), phase_nodes(system)
    )
    np.testing.assert_allclose(changes[0], v2_of(after.state) - v2_of(before.state), atol=1e-5)
    assert np.abs(changes).max() > 1e-2
