"""Transposition structures, against closed forms, an independent prototype's figures and brute force."""

import itertools

import numpy as np
import pytest

import pfcore as pf
from tests.simple import assert_same_voltages, close, line, load, problems, quietly, random_mesh, supplied
from tests.studies.planning_cases import tapped_feeder, worst_pct

ORDERS = ["".join(order) for order in itertools.permutations("abc")]


def radial(*records):
    return supplied(*records or [line(length_km=60), load(2, connection="delta")], kv=66)


def divided(net, name, cuts_km, orders):
    """The line of one section with these orders between the cuts, built by hand."""
    own = net[f"line.{name}"]
    lengths = np.diff([0, *cuts_km, own.length_km])
    fields = {"conductor": own.conductor, "pole": own.pole}
    parts = [pf.Section(length_km=km, phase_order=order, **fields) for km, order in zip(lengths, orders, strict=True)]
    new = pf.Line(name=name, from_bus=own.from_bus, to_bus=own.to_bus, sections=parts)
    return net.updated(lines=[new if each is own else each for each in net.lines])


@pytest.mark.slow
def test_one_roll_at_the_middle_halves_the_vuf_and_two_at_the_thirds_end_it():
    found = pf.transpose(radial(), "line")
    close(found.structures["km"], [20, 40], 0.3)
    assert found.after_pct < 0.005 * found.before_pct
    assert found.structures["change"].str.startswith("roll").all()
    rolled = divided(radial(), "line", [30], ["abc", "bca"])
    close(worst_pct(rolled) / found.before_pct, 0.5, 0.005)
    assert pf.transpose(radial(), "line", max_structures=1).after_pct <= worst_pct(rolled) + 1e-4


@pytest.mark.slow
def test_with_evenly_spread_load_the_cuts_are_at_equal_ampere_km():
    lines = [line(f"L{k}", f"B{k}" if k else "S", f"B{k + 1}", length_km=3) for k in range(20)]
    loads = [load(0.1, f"B{k + 1}", "delta", f"D{k}") for k in range(20)]
    found = pf.transpose(radial(*lines, *loads), [each.name for each in lines], buses=["B20"])
    close(found.structures["route_km"], 61.5 * (1 - np.sqrt([2 / 3, 1 / 3])), 0.5)
    assert found.after_pct < 0.019 * found.before_pct


@pytest.mark.slow
def test_the_66_kv_day(net):
    alone, both = pf.transpose(net, "FC"), pf.transpose(net, ["AF", "FC"], max_structures=1)
    close(alone.trade_off.loc[[(0, 0), (0, 2), (1, 2)], "worst_vuf_pct"], [1.3018, 0.6970, 0.6928], 1e-3)
    assert alone.trade_off.loc[(2, 1), "worst_vuf_pct"] <= 0.9405
    close(both.trade_off.loc[[(0, 3), (1, 3)], "worst_vuf_pct"], [0.5090, 0.3832], 1e-3)
    assert (both.trade_off.loc[(1, 3), "orders"], list(both.reconnected.index)) == ("acb, cab", ["A", "F", "C"])
    close(both.structures["route_km"], 134, 3)
    close(worst_pct(both.network), both.after_pct, 1e-7)
    close(both.by_position["structure_1_pct"].min(), both.after_pct, 0.005)
    backwards = pf.transpose(net, ["FC", "AF"], max_structures=1)
    close(backwards.after_pct, both.after_pct, 1e-4)
    close(backwards.structures["km"], both.structures["km"], 0.3)


@pytest.mark.slow
def test_with_a_limit_it_is_the_cheapest_plan_that_meets_it(net):
    found = pf.transpose(net, "FC", limit_pct=1)
    assert (len(found.structures), len(found.reconnected), found.meets_limit) == (0, 2, True)
    found = pf.transpose(net, "FC", limit_pct=1, structure_cost=1, reconnection_cost=10)
    assert (len(found.structures), len(found.reconnected), found.cost) == (2, 0, 2)
    assert found.plan(0, 0).network == net


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "name", "outages"),
    [(random_mesh(1, shapes=True), "L0", []), (random_mesh(4, shapes=True), "L0", ["L5"]), (tapped_feeder(), "SM", [])],
)
def test_against_every_order_at_given_towers(network, name, outages):
    towers = [3.0, 8.0]
    found = quietly(pf.transpose, network, name, max_structures=1, towers_km=towers, outages=outages)
    plans = itertools.product(towers, itertools.product(ORDERS, repeat=2))
    best = min(worst_pct(divided(network, name, [km], orders), outages) for km, orders in plans)
    close(found.after_pct, best, 0.005)
    close(worst_pct(found.network, outages), found.after_pct, 1e-6)
    assert set(found.structures["km"]) <= set(towers)


def test_an_inner_section_takes_two_structures():
    sections = [pf.Section(length_km=20, conductor="heavy", pole="flat")] * 3
    found = pf.transpose(radial(line(sections=sections), load(2, connection="delta")), "line", towers_km=[20, 40])
    inner = found.plan(2, 0)
    assert (len(inner.structures), len(inner.network.lines[0].sections), inner.cost) == (2, 3, 6)


@pytest.mark.parametrize("ends", [("S", "R"), ("R", "S")])
def test_a_structure_on_a_double_circuit_divides_both(ends):
    shared = {"pole": "tower", "corridor": "both", "length_km": 40}
    lines = line("one", positions=(1, 2, 3), **shared), line("two", *ends, positions=(4, 5, 6), **shared)
    net = radial(*lines, load(20, connection="delta"))
    found = pf.transpose(net, "one", towers_km={"one": [10]}, max_structures=1).plan(1, 1)
    one, two = found.network.lines
    assert [each.length_km for each in two.sections] == ([10, 30] if ends[0] == "S" else [30, 10])
    as_built = one.updated(sections=[each.updated(phase_order="abc") for each in one.sections])
    assert_same_voltages(pf.solve(found.network.updated(lines=[as_built, two])), pf.solve(net))


def test_a_breach_beyond_the_routes_reach_does_not_hide_the_one_that_it_can_cure():
    spur = line("spur", "S", "T"), load(12, "T", "delta", "rail", nodes=(1, 2))
    net = radial(line(length_km=60), load(15, connection="delta"), *spur)
    found = pf.transpose(net, "line", limits=0.3)
    assert found.vuf_pct.loc["T", "after_pct"] > found.vuf_pct.loc["R", "before_pct"] > 0.3
    assert (found.vuf_pct.loc["R", "after_pct"] <= 0.3, found.meets_limit) == (True, False)


def test_a_variant_that_rebuilds_a_divided_line_is_dropped_and_named():
    changes = {"longer": {"line.line": {"length_km": 70}}, "out": {"line.line": {"in_service": False}}}
    net = radial().updated(variants=[pf.Variant(name=name, changes=each) for name, each in changes.items()])
    found = pf.transpose(net, "line", towers_km=[30])
    assert [variant.name for variant in found.network.variants] == ["out"]
    assert any('"longer"' in note for note in found.notes)


def test_problems(net):
    assert "route is broken" in problems(pf.transpose, net, ["AF", "GH"])
    assert "twice" in problems(pf.transpose, net, ["AF", "AF"])
    assert "from 0 to 96" in problems(pf.transpose, net, "FC", towers_km=[100])
    assert "not in the route" in problems(pf.transpose, net, "FC", towers_km={"AF": [1]})
    assert "0, 1 or 2" in problems(pf.transpose, net, "FC", max_structures=3)
    assert "no phase order" in problems(pf.transpose, net.transposed("FC"), "FC")
