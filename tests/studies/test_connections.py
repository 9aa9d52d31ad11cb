"""Headroom and emission limits, against an independent prototype's figures, closed forms and bisection."""

import numpy as np
import pytest

import pfcore as pf
from tests.simple import close, feeder, line, load, problems, quietly, random_mesh
from tests.studies.planning_cases import bisected, solved, tapped_feeder, worst_pct

NODES = {"ab": (1, 2), "bc": (2, 3), "ca": (3, 1)}


def with_load(net, bus, mva, nodes=(1, 2, 3), connection="delta"):
    return net.added(load(0.95 * mva, bus, connection, "new", nodes=nodes, power_factor=0.95))


@pytest.mark.slow
def test_headroom_through_the_66_kv_day(net):
    table = pf.headroom(net, limit_pct=2, buses=list("BCDEFGHI")).table
    close(table["ab_mva"], [7.945, 1.569, 3.835, 6.021, 3.622, 1.523, 0.771, 0.512], 0.002)
    close(table["bc_mva"], [8.669, 3.082, 5.916, 6.798, 4.855, 3.536, 2.017, 1.384], 0.002)
    close(table["ca_mva"], [6.323, 1.171, 2.213, 4.499, 2.837, 1.045, 0.577, 0.393], 0.002)
    assert table.loc["D", ["ca_binds", "ca_bus", "ca_step"]].tolist() == ["limit", "I", 18]


@pytest.mark.slow
def test_a_balanced_load_is_found_by_stepping_up(net):
    row = pf.headroom(net, limit_pct=2, buses=["I"], kind="balanced_load").details.iloc[0]
    close(row["mva"], 4.51, 0.01)
    result = solved(with_load(net, "I", row["mva"]))
    close(row["lowest_v1_pu"], result.v1_pu.min(axis=None), 1e-6)
    close(row["loading_pct"], result.lines["loading_pct"].max(axis=None), 1e-3)


@pytest.mark.slow
def test_voltage_is_reported_and_binds_if_asked(net):
    with pytest.warns(pf.PfcoreWarning, match="V1 leaves"):
        pf.headroom(net, limit_pct=2, buses=["I"], kind="generation")
    found = pf.headroom(net, limit_pct=2, buses=["I"], kind="generation", max_v1_pu=1.1)
    assert found.table.loc["I", ["generation_binds", "generation_bus"]].tolist() == ["voltage", "I"]
    close(solved(found.connected("I", "generation")).v1_pu.max(axis=None), 1.1, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "bus", "outages"),
    [(random_mesh(1, shapes=True), "B3", []), (random_mesh(4, shapes=True), "B2", ["L5"]), (tapped_feeder(), "F", [])],
)
def test_against_bisection(network, bus, outages):
    limit_pct = 1.5 * worst_pct(network, outages)
    found = quietly(pf.headroom, network, limit_pct=limit_pct, buses=[bus], outages=outages)
    for phases, nodes in NODES.items():
        mva = found.table.loc[bus, f"{phases}_mva"]

        def is_over(size, nodes=nodes):
            return worst_pct(with_load(network, bus, size, nodes), outages) > limit_pct

        assert mva == pytest.approx(bisected(is_over, mva / 2, 2 * mva, 10), rel=0.003)
        assert worst_pct(found.connected(bus, phases), outages) <= limit_pct


def test_to_earth_it_is_the_limit_times_the_fault_level():
    found = pf.headroom(feeder(load(1e-6), z_ohm=3j), limit_pct=0.1, kind="phase_to_earth")
    assert found.table.loc["R", "b_mva"] == pytest.approx(0.001 * 11**2 / 3, rel=0.005)
    assert (found.table.loc["S", "a_mva"], found.table.loc["S", "a_binds"]) == (np.inf, "nothing")


@pytest.mark.parametrize("rule", [{}, {"window_minutes": 30}, {"percentile": 90}])
@pytest.mark.slow
def test_a_long_profile_is_searched_around_its_tightest_steps(rule):
    net, limit = tapped_feeder(steps=600, minutes=10), pf.Limit(name="own", max_pct=2.5, **rule)
    found = quietly(pf.headroom, net, limits=limit, buses=["R"])
    for phases in NODES:
        assert 0.99 < pf.assess(solved(found.connected("R", phases)), limit).share <= 1
    quick = quietly(pf.headroom, net, limits=limit, buses=["R"], quick=True)
    assert quick.details["mva"].to_numpy() == pytest.approx(found.details["mva"].to_numpy(), rel=0.01)
    assert any("tightest" in note for note in quick.notes) == ("percentile" not in rule)


@pytest.mark.slow
def test_a_network_in_breach_has_no_headroom_but_may_have_a_window(net):
    found = pf.headroom(net, buses=["I"])
    assert (found.details["mva"].tolist(), set(found.details["binds"])) == ([0, 0, 0], {"already over"})
    window = found.details.loc[("I", "bc"), ["window_from_mva", "window_to_mva"]]
    close([worst_pct(with_load(net, "I", mva, (2, 3))) for mva in window], 1, 1e-3)


@pytest.mark.slow
def test_an_outage_without_a_solution_leaves_none_and_one_that_cuts_off_is_told(net):
    found = quietly(pf.headroom, net, limit_pct=9, buses=["B"], outages=["AF"])
    assert found.table.loc["B", ["ab_mva", "ab_binds", "ab_outage"]].tolist() == [0, "no solution", "AF"]
    found = quietly(pf.headroom, net.updated(profile=None), limit_pct=2, buses=["I"], outages=["HI"])
    assert ("not a pass" in found.warnings[0], found.judgement.passed) == (True, False)


def test_problems_of_headroom(net):
    assert "power_factor" in problems(pf.headroom, net, power_factor=0)
    assert 'Did you mean "generation"' in problems(pf.headroom, net, kind="generator")
    assert "nothing bounds" in problems(pf.headroom, net, limits=pf.Limit(name="high", max_pct=1, above_kv=100))


@pytest.mark.slow
def test_emission_limits_in_the_66_kv_study(net):
    with pytest.warns(pf.PfcoreWarning, match="the lines alone use up"):
        found = pf.allocate(net, planning_level_pct=1.4, upstream_pct=0.8)
    close(found.table["kue"], [0.93, -0.48, 0.57, 0.87, 0.65, -0.08, -0.72, -0.97], 0.011)
    close(found.buses["transfer"].agg(["min", "max"]), [0.71, 1.13], 0.006)
    assert "claim no compliance" in found.notes[0]
    cured = pf.allocate(net.rephased("AF", "bca").rephased("FC", "cab"), planning_level_pct=1.4, upstream_pct=0.8)
    close(cured.table["kue"].agg(["min", "max"]), [0.56, 0.96], 0.006)
    close(cured.buses[["total_without_floor_pct", "total_pct", "scaled_total_pct"]].max(), [1.78, 1.88, 1.4], 0.006)
    close(cured.table["scaled_limit_pct"], [0.126, 0.230, 0.310, 0.092, 0.119, 0.075, 0.133, 0.054], 0.002)


def test_on_one_bus_the_shares_are_the_textbook_ones():
    """Without lines, kuE and T are 1. With n = 2, G is 4 % and the shares are the roots of 9/25 and 16/25."""
    net = feeder(load(0.001, name="one"), load(0.001, name="two"), z_ohm=3j)
    options = {"planning_level_pct": 5, "upstream_pct": 3, "exponent": 2}
    found = pf.allocate(net, agreed_mva={"one": 9, "two": 16}, **options)
    close(found.table["emission_limit_pct"], [2.4, 3.2], 1e-4)
    close(found.table["current_limit_a"], np.array([0.024, 0.032]) * 11000 / 3**0.5 / 3, 0.01)
    close([found.total_pct, found.table["stage1_mva"].iloc[0]], [5, 0.002 * 11**2 / 3], 1e-4)
    joined = pf.allocate(net, agreed_mva={"one": 9, "two": 16}, new_mva={"R": 75}, **options)
    close(joined.table.loc["new connection R", "emission_limit_pct"], 4 * 0.75**0.5, 1e-4)


@pytest.mark.slow
def test_the_lines_share_leaves_out_loads_and_the_supply(net):
    options = {"planning_level_pct": 3, "upstream_pct": 0}
    plain = pf.allocate(net, **options).buses["lines_pct"]
    close(pf.allocate(net.variant("unbalanced_loads"), **options).buses["lines_pct"], plain, 1e-6)
    spur = line("spur", "D", "T", nodes=(1, 2), conductor="K1", pole="FLAT", positions=(1, 2), length_km=1)
    found = pf.allocate(net.added(spur, load(0.3, "T", "delta", "rail", nodes=(1, 2))), **options)
    close(found.buses["lines_pct"], plain, 0.01)
    assert found.table.loc["rail", "bus"] == "D"


def test_problems_of_allocate(net):
    assert "upstream_pct" in problems(pf.allocate, net, planning_level_pct=1, upstream_pct=-1)
    assert "It lacks" in problems(pf.allocate, net, planning_level_pct={"B": 1}, upstream_pct=0)
    assert "above 0" in problems(pf.allocate, net, planning_level_pct=1, upstream_pct=0, agreed_mva={"B": "x"})
