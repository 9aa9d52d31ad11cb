"""Attribution against reference values, closed forms and one power flow for each cause."""

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from tests import corpus
from tests.networks import random_network
from tests.simple import (
    NETWORKS,
    NO_WARNINGS,
    PHASE_V,
    close,
    double_circuit,
    feeder,
    impedance_load,
    line,
    load,
    problems,
    quietly,
    random_mesh,
    sequence,
    supplied,
    volts,
    with_loads,
)

pytestmark = NO_WARNINGS

# The phasor and its projection at H, then at I, in the order of the ranking at I.
BALANCED = {
    "line.FC": (-0.3106 - 0.0726j, 0.3122, -0.3137 - 0.0754j, 0.3165),
    "line.GH": (-0.1991 - 0.2120j, 0.2701, -0.2002 - 0.2157j, 0.2720),
    "line.AD": (-0.1821 - 0.1347j, 0.2220, -0.1834 - 0.1373j, 0.2240),
    "line.DG": (-0.1302 - 0.1931j, 0.1997, -0.1305 - 0.1962j, 0.2006),
    "line.AF": (-0.1487 - 0.1334j, 0.1912, -0.1496 - 0.1358j, 0.1927),
    "line.HI": (-0.0017 + 0.0006j, 0.0013, -0.0916 - 0.0251j, 0.0937),
    "line.BE": (-0.0244 + 0.0123j, 0.0169, -0.0248 + 0.0123j, 0.0173),
    "line.CG": (-0.0095 + 0.0078j, 0.0054, -0.0097 + 0.0078j, 0.0055),
    "line.AB": (-0.0017 + 0.0108j, -0.0030, -0.0018 + 0.0110j, -0.0029),
    "line.ED": (-0.0751 + 0.2083j, -0.0201, -0.0772 + 0.2103j, -0.0178),
}
MIXED = {
    "load.C": (-0.4726 - 0.2567j, 0.5351, -0.4765 - 0.2626j, 0.5410),
    "load.D": (-0.4568 - 0.0773j, 0.4511, -0.4616 - 0.0809j, 0.4570),
    "line.FC": (-0.3093 - 0.0714j, 0.3128, -0.3124 - 0.0741j, 0.3167),
    "line.GH": (-0.1994 - 0.2119j, 0.2659, -0.2004 - 0.2156j, 0.2682),
    "line.AD": (-0.1813 - 0.1341j, 0.2191, -0.1826 - 0.1368j, 0.2213),
    "line.DG": (-0.1300 - 0.1933j, 0.1947, -0.1303 - 0.1964j, 0.1961),
    "line.AF": (-0.1476 - 0.1331j, 0.1877, -0.1485 - 0.1356j, 0.1894),
    "line.HI": (-0.0017 + 0.0006j, 0.0014, -0.0915 - 0.0251j, 0.0941),
    "load.F": (-0.0625 - 0.0310j, 0.0696, -0.0630 - 0.0317j, 0.0704),
    "line.BE": (-0.0244 + 0.0124j, 0.0177, -0.0247 + 0.0124j, 0.0180),
    "line.CG": (-0.0096 + 0.0077j, 0.0059, -0.0097 + 0.0077j, 0.0060),
    "line.AB": (-0.0018 + 0.0108j, -0.0026, -0.0019 + 0.0109j, -0.0025),
    "line.ED": (-0.0756 + 0.2091j, -0.0113, -0.0777 + 0.2111j, -0.0100),
    "machine.A": (0.2074 + 0.0291j, -0.2025, 0.2096 + 0.0306j, -0.2052),
    "load.H": (0.3307 + 0.1946j, -0.3803, 0.3334 + 0.1989j, -0.3844),
}


def mixed(net):
    return net.variant("unbalanced_loads").updated("machine.A", negative_pu=0.002)


def v2_pct(net, bus, v1=None):
    _, own_v1, v2 = sequence(volts(pf.solve(net), bus))
    return 100 * v2 / (v1 or own_v1), own_v1


def brute_force(net, without_cause, bus):
    whole, v1 = v2_pct(net, bus)
    return whole - v2_pct(without_cause, bus, v1)[0]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize(("changed", "expected"), [(lambda net: net, BALANCED), (mixed, MIXED)])
def test_the_66_kv_study(net, changed, expected, method):
    found = pf.attribute(changed(net), method=method)
    assert list(found.ranking("I").index) == list(expected)
    for bus, first in (("H", 0), ("I", 2)):
        close(found.contributions.loc[list(expected), bus], [row[first] for row in expected.values()])
        close(found.ranking(bus).loc[list(expected), "projection_pct"], [row[first + 1] for row in expected.values()])
    assert found.closure_pct.max() < 1e-7


def test_totals_by_kind_and_by_party(net):
    found = pf.attribute(mixed(net))
    close(found.by_party["I"], [1.2973, 0.6840, -0.2052, 0], 3e-4)
    close(found.by_kind.loc[["line", "load", "machine"], "I"], [1.2973, 0.6840, -0.2052], 3e-4)
    close(found.by_kind.sum(), found.vuf_pct, 1e-12)


@pytest.mark.slow
def test_each_line_agrees_with_transposing_it_alone(net):
    found = pf.attribute(net).contributions["I"]
    close([found[cause] for cause in BALANCED], [brute_force(net, net.transposed(c), "I") for c in BALANCED], 1e-3)


def test_wye_loads_change_the_ranking_and_get_no_blame(net):
    ranking = pf.attribute(with_loads(net, connection="wye")).ranking("I")
    assert list(ranking.index[:5]) == ["line.FC", "line.AD", "line.GH", "line.AF", "line.DG"]
    assert set(ranking["kind"]) == {"line"}


def test_sections_add_up_to_their_line(net):
    net = net.updated(line_capacitance=True)
    whole, parts = pf.attribute(net).contributions, pf.attribute(net, sections=True).contributions
    close(parts.filter(like="line.FC, section", axis=0).sum(), whole.loc["line.FC"], 1e-9)
    close(parts.loc["line.FC, section 2", "I"], brute_force(net, net.transposed("FC", section=2), "I"), 1e-3)


@pytest.mark.slow
def test_the_ranking_moves_with_the_hour(net):
    found = pf.attribute(net, profile=net.profile)
    assert found.step == 18
    history = found.history("I")
    leaders = history.idxmax(axis=1)
    assert list(leaders.index[leaders == "line.FC"]) == [7, 8, 9, *range(16, 22)]
    assert set(leaders) == {"line.FC", "line.GH"}
    close(history.sum(axis=1), pf.solve_profile(net).vuf_pct["I"], 1e-6)
    close(found.at(3).ranking("I")["projection_pct"].max(), found.history("I", steps=[3]).max(axis=None), 1e-7)


def test_the_history_of_a_bus_that_is_dead_at_the_worst_step(net):
    profile = pd.DataFrame({"daily": [1.2, 0.5], "line.HI.in_service": [0, 1]})
    history = quietly(pf.attribute, net, profile=profile).history("i")
    close(history.sum(axis=1, min_count=1), quietly(pf.solve_profile, net, profile).vuf_pct["I"], 1e-6)


def test_a_few_buses_by_adjoint_solves_give_the_same(net):
    close(pf.attribute(mixed(net), buses="i").contributions["I"], pf.attribute(mixed(net)).contributions["I"], 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_random_meshes_agree_with_brute_force(seed):
    net = random_mesh(seed)
    found = pf.attribute(net)
    bus = found.vuf_pct.idxmax()
    without = {f"line.{each.name}": net.transposed(each.name) for each in net.lines}
    without |= {f"load.{each.name}": net.updated(each.name, p_mw=sum(each.p_mw)) for each in net.loads}
    expected = [brute_force(net, other, bus) for other in without.values()]
    close(found.contributions.loc[list(without), bus], expected, 0.02 * found.vuf_pct[bus])
    close(found.contributions[bus].sum(), v2_pct(net, bus)[0], 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(0, 60, 2))
def test_every_kind_of_element_closes(seed):
    found = quietly(pf.attribute, random_network(seed))
    assert found.contributions.loc["remainder"].abs().max() < 0.01 * found.vuf_pct.max()


@pytest.mark.slow
@pytest.mark.parametrize("v_min_pu", np.linspace(0.9, 0.94, 9))
def test_a_load_that_leaves_its_band_along_the_path(v_min_pu):
    """A lone cause has the whole of V2, however kinked the path."""
    band = pf.VoltageBand(v_min_pu=v_min_pu, v_low_pu=0.5, below="taper")
    net = feeder(load([1.6, 1, 1], power_factor=0.9, band=band))
    found = quietly(pf.attribute, net)
    close(found.contributions.loc["load.load", "R"], quietly(v2_pct, net, "R")[0], 0.006 * found.vuf_pct["R"])
    close(quietly(pf.attribute, net, buses=["R"]).contributions["R"], found.contributions["R"], 1e-9)


UNITS = [
    pf.Transformer(
        name=name,
        windings=[pf.Winding(bus=bus, kv=6.35, nodes=[node], tap_pu=tap) for bus, tap in (("R", 1), ("T", tap_pu))],
        rating_mva=5,
        x_pct=0.01,
    )
    for name, node, tap_pu in (("a", 1, 1.05), ("b", 2, 1.0), ("c", 3, 1.025))
]
TIE = pf.SeriesReactor(name="tie", from_bus="R", to_bus="T", x_ohm=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cause", "elements"),
    [
        ("load.one", [TIE, load(0.3, name="one", nodes=[2])]),
        ("load.one", [TIE, load(0.3, name="one", nodes=[3, 1], connection="delta")]),
        ("pv_system.one", [TIE, pf.PVSystem(name="one", bus="T", nodes=[1], p_mw=0.2)]),
        ("generator.one", [TIE, pf.Generator(name="one", bus="T", nodes=[1], p_mw=0.2, v_pu=0.98)]),
        ("capacitor.one", [TIE, pf.Capacitor(name="one", bus="R", q_mvar=[0.1, 0.3, 0.2])]),
        ("reactor.one", [TIE, pf.Reactor(name="one", bus="R", q_mvar=0.2, nodes=[1, 2], connection="delta")]),
        ("current_source.one", [TIE, pf.CurrentSource(name="one", bus="R", nodes=[2], current_a=20)]),
        ("series_reactor.tie", [TIE.updated(x_ohm=[0.1, 2, 0.1])]),
        ("transformer.a+b+c", UNITS),
        ("switch.pole", [TIE, pf.Switch(name="pole", from_bus="R", to_bus="T", open_nodes=[2])]),
        ("lateral.spur", [TIE, line("spur", "R", "X", nodes=[2], positions=[1]), load(0.2, "X", name="x", nodes=[2])]),
    ],
)
def test_a_lone_cause_gets_all_the_blame(cause, elements):
    found = pf.attribute(feeder(load(2, "T"), *elements))
    assert list(found.contributions.index) == [cause, "remainder"]
    assert found.vuf_pct["T"] > 1e-3
    close(found.ranking("T").loc[cause, "share_pct"], 100, 1)


def test_a_load_on_a_far_shifted_neutral_is_blamed_and_can_be_moved():
    star = pf.SeriesReactor(name="star", from_bus="R", to_bus="S", nodes=[4], to_nodes=[0], r_ohm=8, x_ohm=0)
    loads = [impedance_load(0.8, name=name, nodes=[1], neutral_node=4) for name in ("one", "two")]
    net = feeder(star, *loads)
    assert 0.2 < quietly(pf.solve, net).nodes["v_pu"].iloc[-1] < 0.25
    found = quietly(pf.attribute, net)
    close(found.ranking("R").loc[["load.one", "load.two"], "share_pct"], 50, 0.1)
    assert [change.element[:5] for change in quietly(pf.rephase, net, max_changes=1).changes] == ["load."]


def test_a_lateral_gives_the_drop_of_its_negative_sequence_current():
    spur = line("spur", "R", "X", nodes=[1], positions=[1], length_km=0.01)
    found = pf.attribute(feeder(spur, impedance_load(0.01, "X", nodes=[1])))
    close(found.contributions.loc["lateral.spur", "R"], -100 * (1 + 3j) * 1e4 / PHASE_V**2 / 3, 3e-5)
    assert found.elements("lateral.spur") == ("line.spur", "load.load")


def test_background_unbalance_is_the_supplys():
    found = pf.attribute(feeder(impedance_load(), negative_pu=0.01, negative_angle_deg=30))
    close(found.contributions.loc["source.grid"], np.exp(1j * np.pi / 6), 1e-9)
    close(found.by_party.loc["supply"], 1, 1e-9)


def test_coupled_circuits_share_the_blame_for_their_coupling():
    circuits = [line(n, pole="tower", corridor="c", positions=p) for n, p in (("one", [1, 2, 3]), ("two", [4, 5, 6]))]
    net = supplied(*circuits, load(3, connection="delta"))
    found = pf.attribute(net).contributions["R"]
    close(found[["line.one", "line.two"]], [v2_pct(net, "R")[0] / 2] * 2, 1e-7)


@pytest.mark.parametrize("middle", [(1, 2, 3, 1, 2, 3), (1, 2, 3, 4, 5, 6), (11, 12, 13, 21, 22, 23)])
def test_a_line_of_several_circuits_is_blamed_for_all_of_them(middle):
    net = double_circuit(middle)
    found = pf.attribute(net).contributions["R"]
    close(found[["line.first", "line.second"]], [v2_pct(net, "R")[0] / 2] * 2, 0.005 * abs(found.sum()))
    assert abs(found["remainder"]) < 1e-7


def test_one_phase_capacitors_at_a_bus_are_one_bank():
    units = [pf.Capacitor(name=name, bus="R", nodes=[node], q_mvar=0.2) for node, name in enumerate("abc", 1)]
    net = feeder(*units, load(1))
    assert list(pf.attribute(net).contributions.index) == ["remainder"]
    close(pf.attribute(net.updated("capacitor.b", q_mvar=0.1)).ranking("R").loc["capacitor.a+b+c", "share_pct"], 100)


def test_a_balanced_impedance_that_is_not_reciprocal_is_no_cause():
    r_ohm, x_ohm = ([np.roll(row, k).tolist() for k in range(3)] for row in ([2, 0.6, 0.1], [6, 1, 2]))
    net = supplied(pf.Impedance(name="z", from_bus="S", to_bus="R", r_ohm=r_ohm, x_ohm=x_ohm), load([0.2, 0.3, 0.4]))
    assert list(pf.attribute(net).contributions.index) == ["load.load", "remainder"]


def test_what_cannot_be_made_symmetric_is_a_remainder_and_is_said():
    net = feeder(pf.SeriesReactor(name="swap", from_bus="R", to_bus="T", to_nodes=[1, 3, 2], x_ohm=1), load(1, "T"))
    found = quietly(pf.attribute, net.added(load(0.2, name="one", nodes=[1])))
    assert any("have no cause. Its phases are in reverse order" in warning for warning in found.warnings)
    close(found.ranking("T").loc["remainder", "share_pct"], 100, 1)


def test_a_balanced_network_has_no_causes(net):
    found = pf.attribute(net.transposed())
    assert found.ranking("I").empty
    assert "0 causes" in repr(found)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ieee13", "ieee34_mod1", "ieee123", "ieee8500_unbal", "nev"])
def test_the_ieee_feeders_close(name):
    feeder = corpus.case(name).network()
    vuf_pct = quietly(pf.solve, feeder).buses["vuf_pct"].dropna().sort_values()
    found = quietly(pf.attribute, feeder, buses=vuf_pct.index[:: -1 - len(vuf_pct) // 20])
    close(found.contributions.sum().abs(), vuf_pct[found.vuf_pct.index], 1e-9)
    assert found.contributions.loc["remainder"].abs().max() < 0.005 * vuf_pct.max()


def test_problems(net):
    assert 'Did you mean "H"' in problems(pf.attribute, net, buses=["h2"])
    assert "empty" in problems(pf.attribute, net, buses=[])
    assert "not asked for" in problems(pf.attribute(net, buses=["H"]).ranking, "I")
    assert "base values" in problems(pf.attribute(net).history, "I")
    feeder = pf.read(NETWORKS / "feeder.toml")
    lateral = quietly(pf.solve, feeder).buses["vuf_pct"].isna().idxmax()
    assert "three live phases" in problems(pf.attribute, feeder, buses=[lateral])


@pytest.mark.parametrize("seed", range(3))
def test_a_step_of_a_history_does_not_depend_on_the_steps_traced_before_it(seed):
    net = random_mesh(seed, shapes=True)
    net = net.updated(profile=net.profile.to_frame().assign(**{"line.L5.in_service": [1, 1, 0, 0, 1, 1]}))
    history = pf.attribute(net, profile=net.profile).history("B3")
    for step in history.index:
        alone = pf.attribute(net, profile=net.profile.to_frame().loc[[step]]).ranking("B3")["projection_pct"]
        close(history.loc[step], alone.reindex(history.columns, fill_value=0), 1e-6)
