"""Cheap changes of a model against the same change of the network, and sensitivities against differences of solves."""

import numpy as np
import pytest

import pfcore as pf
from pfcore.model.primitives import Quantity
from pfcore.solver import parameters as p
from pfcore.solver import system as systems
from pfcore.solver.sensitivity import Linearisation
from pfcore.studies.case import Case, state_at, unbalance_phasors_pct, vuf_table
from pfcore.studies.what_ifs.contingencies import contingencies
from tests.simple import NETWORKS, close, random_mesh

TIGHT = {"tolerance_pu": 1e-11}


@pytest.fixture(scope="module")
def mesh():
    step_down = pf.Transformer(
        name="T",
        windings=[{"bus": "B3", "kv": 66}, {"bus": "LV", "kv": 11}],
        vector_group="Dyn1",
        rating_mva=10,
        x_pct=8,
    )
    load = pf.Load(name="far", bus="LV", connection="delta", p_mw=2.0, q_mvar=0.5)
    return random_mesh(0, shapes=True).added(step_down, load)


def edited(net, element, **fields):
    return net.with_records({net._address(element): net[element].updated(**fields)})


def tapped(net, tap_pu):
    first, second = net["transformer.T"].windings
    return edited(net, "transformer.T", windings=[first.updated(tap_pu=tap_pu), second])


CHANGES = {
    "swap": (lambda c: (p.PhaseOrder(c.element("L1"), "acb"), 1), lambda n: n.rephased("L1", "acb")),
    "roll": (lambda c: (p.PhaseOrder(c.element("L2"), "bca"), 1), lambda n: n.rephased("L2", "bca")),
    "length": (
        lambda c: (p.Length(c.element("L0")), 0.3),
        lambda n: edited(n, "L0", length_km=1.3 * n["L0"].length_km),
    ),
    "tap": (lambda c: (p.Tap(c.element("T"), 0), 0.05), lambda n: tapped(n, 1.05)),
    "set point": (lambda c: (p.Input(c.element("grid"), Quantity.LEVEL), 0.03), lambda n: edited(n, "grid", v_pu=1.03)),
    "power": (lambda c: (p.Input(c.element("far"), Quantity.P), 0.5), lambda n: edited(n, "far", p_mw=3.0)),
    "capacitor": (
        lambda c: (p.Shunt(c.bus("B4"), (2, 3)), 0.4),
        lambda n: n.added(pf.Capacitor(name="c", bus="B4", nodes=[2, 3], connection="delta", q_mvar=0.4)),
    ),
    "demand": (
        lambda c: (p.Demand(c.bus("B4"), ((3, 1),), 1 + 0.5j), 0.6),
        lambda n: n.added(pf.Load(name="new", bus="B4", nodes=[3, 1], connection="delta", p_mw=0.6, q_mvar=0.3)),
    ),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_changed_model_equals_the_changed_network(mesh, name):
    case = Case.of(mesh, mesh.profile)
    change, by_hand = CHANGES[name]
    expected = pf.solve_profile(by_hand(mesh))
    found = case.changed(change(case)).solve()
    close(found.vuf_pct, expected.vuf_pct, 1e-6)
    close(found.v1_pu, expected.v1_pu, 1e-7)
    assert not np.allclose(found.vuf_pct, case.solve().vuf_pct, rtol=0, atol=1e-5)


def test_a_circuit_on_a_shared_tower_changes_by_itself():
    net = pf.read(NETWORKS / "double_circuit.toml")
    case, line = Case.of(net), next(line for line in net.lines if line.all_sections[0].corridor)
    found = case.changed((p.PhaseOrder(case.element(line.reference), "cba"), 1)).solve()
    close(vuf_table(found), vuf_table(pf.solve(net.rephased(line.name, "cba"))), 1e-6)


def test_an_outage_with_a_shunt_at_a_bus_that_it_cuts_off(mesh):
    case = Case.of(mesh)
    added = case.changed((p.Shunt(case.bus("LV")), 0.1), (p.Demand(case.bus("LV")), 0.1))
    expected = pf.solve(edited(mesh, "transformer.T", in_service=False))
    close(vuf_table(added.without(case.element("T")).solve()), vuf_table(expected), 1e-6)


def test_changes_and_outages_of_a_mesh_share_one_ordering(net, monkeypatch):
    made = []
    pattern_of = systems.pattern_of
    monkeypatch.setattr(systems, "pattern_of", lambda *args: made.append(1) or pattern_of(*args))
    case = Case.of(net, net.profile)
    case.solve()
    made.clear()
    changed = case.changed((p.PhaseOrder(case.element("FC"), "acb"), 1), (p.Shunt(case.bus("I")), 0.15))
    found = changed.without(case.element("CG")).solve()
    assert not made
    bank = pf.Capacitor(name="new", bus="I", nodes=[1, 2], connection="delta", q_mvar=0.15)
    close(found.vuf_pct, pf.solve_profile(net.rephased("FC", "acb").added(bank).without("CG")).vuf_pct, 1e-6)


def test_loads_that_are_added_in_turn_share_an_ordering_only_where_they_are_wired_alike(mesh, monkeypatch):
    made = []
    pattern_of = systems.pattern_of
    monkeypatch.setattr(systems, "pattern_of", lambda *args: made.append(1) or pattern_of(*args))
    case, orderings = Case.of(mesh, mesh.profile, **TIGHT), []
    for bus, p_mw in [("B1", 1.0), ("B1", 2.0), ("B4", 2.0), ("B1", 0.5)]:
        made.clear()
        found = case.changed((p.Demand(case.bus(bus)), p_mw)).solve()
        orderings.append(len(made))
        added = pf.Load(name="new", bus=bus, nodes=[1, 2], connection="delta", p_mw=p_mw, q_mvar=0)
        close(found.vuf_pct, pf.solve_profile(mesh.added(added), method="newton", **TIGHT).vuf_pct, 1e-7)
    assert orderings == [1, 0, 1, 1]


def every_parameter(case):
    loads = tuple(case.element(load.reference) for load in case.network.loads)
    supply = case.element((*case.network.sources, *case.network.machines)[0].reference)
    line = case.element(case.network.lines[1].reference)
    found = [p.PhaseOrder(line, "T"), p.Asymmetry(line, 1j), p.VoltageExponent(loads), p.Background(supply, 0.01j)]
    return [*found, p.LoadUnbalance(loads[0], 0.1), p.LoadUnbalance(loads[-1], 0.1j), p.Shunt(2, (1, 0))]


@pytest.mark.parametrize("buses", [[4], [1, 2, 3, 4, 5, 6, 1, 2]], ids=["adjoint", "forward"])
def test_sensitivities_equal_differences_of_full_solves(mesh, buses):
    case = Case.of(mesh, **TIGHT)
    parameters = [*(change(case)[0] for change, _ in CHANGES.values()), *every_parameter(case)]
    linear = Linearisation(state_at(case.solve()))
    for parameter, du, dv in zip(
        parameters, linear.unbalance_pct(parameters, buses), linear.v1_pu(parameters, buses), strict=True
    ):
        up, down = (case.changed((parameter, amount)).solve() for amount in (1e-4, -1e-4))
        close(du, (unbalance_phasors_pct(up) - unbalance_phasors_pct(down))[0, buses] / 2e-4, 1e-5)
        close(dv, (up.buses["v1_pu"] - down.buses["v1_pu"]).iloc[buses] / 2e-4, 1e-6)
        assert np.abs(du).max() > 1e-4, parameter.name


def test_the_units_of_the_complex_parameters(net):
    """A background is E2 at a slack machine's EMF; kappa is I2 / I1; and an I2 is a one-phase load's, in part."""
    case = Case.of(net.transposed(), **TIGHT)
    machine, load = net.machines[0], net.loads[0]
    found = case.changed((p.Background(case.element(machine.reference), 0.01), 1)).solve()
    expected = pf.solve(edited(net.transposed(), machine.reference, negative_pu=0.01))
    close(unbalance_phasors_pct(found), unbalance_phasors_pct(expected), 1e-7)

    uneven = case.changed((p.LoadUnbalance(case.element(load.reference), 0.3 + 0.4j), 0.01)).solve().currents
    own = uneven[uneven["element"] == load.reference]
    _, i1, i2 = pf.phasors.to_sequence((own["i_re"] + 1j * own["i_im"]).to_numpy())
    close(i2 / i1, 0.003 + 0.004j, 5e-4)

    bus = case.bus("H")
    same = [p.Demand(bus, ((2, 3),), 1.0), p.NegativeSequenceCurrent(bus, -1.0)]
    solution = case.solve()
    of_load, of_current = Linearisation(state_at(solution)).unbalance_pct(same, [bus])[:, 0]
    close(of_load * solution.buses.loc["H", "v1_pu"], of_current, 1e-6)


def test_chosen_steps_and_the_names_of_outages(mesh):
    case = Case.of(mesh, mesh.profile)
    close(case.at_steps([4, 1]).solve().vuf_pct, case.solve().vuf_pct.iloc[[1, 4]], 1e-6)
    assert list(contingencies(case)) == [*(line.name for line in mesh.lines), "transformer.T"]
    assert list(contingencies(case, ["l1 + T", "far"])) == ["L1+transformer.T", "load.far"]
    with pytest.raises(pf.InputError, match=r"corridor\.X"):
        contingencies(case, ["corridor.X"])
