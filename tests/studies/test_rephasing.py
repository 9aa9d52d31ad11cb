"""The search against reference plans and against solving every plan."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from pfcore.studies.case import Case
from pfcore.studies.rephasing import search, surrogate
from pfcore.studies.rephasing.candidates import options_of
from pfcore.studies.rephasing.evaluator import Moment, PlanEvaluator
from tests import corpus
from tests.simple import (
    NETWORKS,
    NO_WARNINGS,
    close,
    double_circuit,
    feeder,
    line,
    load,
    problems,
    quietly,
    random_mesh,
    supplied,
)

pytestmark = NO_WARNINGS

ORDERS = ("bca", "cab", "acb", "cba", "bac")
# The options, then the surrogate's best value, that plan solved in full, and its VUF at H and at I.
PLANS = [
    ({"max_changes": 1}, 0.6969, 0.6970, 0.5958, 0.6891),
    ({"max_changes": 2}, 0.4431, 0.4447, 0.3476, 0.4447),
    ({"max_changes": 3}, 0.3926, 0.3932, 0.2249, 0.3150),
    ({"max_changes": None}, 0.3689, 0.3698, 0.1576, 0.2528),
    ({"max_changes": 3, "transposition": True}, 0.2559, 0.2564, 0.2017, 0.1553),
    ({"max_changes": 1, "sections": True}, 0.8368, 0.8370, 0.7391, 0.8370),
    ({"max_changes": 2, "sections": True}, 0.5643, 0.5648, 0.4718, 0.5648),
    ({"max_changes": 3, "sections": True}, 0.2790, 0.2794, 0.2446, 0.2794),
]


def worst_pct(net, outages=(), buses=slice(None)):
    cases = [net, *(net.without(line) for line in outages)]
    solved = (
        quietly(pf.solve_profile, c).vuf_pct if net.profile else quietly(pf.solve, c).buses["vuf_pct"] for c in cases
    )
    return max(each[buses].max(axis=None) for each in solved)


def every_plan(net, most):
    for count in range(most + 1):
        for lines in itertools.combinations(net.lines, count):
            for orders in itertools.product(ORDERS, repeat=count):
                changed = net
                for each, order in zip(lines, orders, strict=True):
                    changed = changed.rephased(each.name, order)
                yield count, changed


@pytest.mark.slow
@pytest.mark.parametrize("through_the_day", [False, True])
@pytest.mark.parametrize(("options", "_", "solved", "at_h", "at_i"), PLANS)
def test_the_66_kv_study(net, options, _, solved, at_h, at_i, through_the_day):
    best = pf.rephase(net, profile=net.profile if through_the_day else None, **options)
    close([best.before_pct, best.after_pct], [1.3018, solved])
    close(pf.solve(best.network).buses.loc[["H", "I"], "vuf_pct"], [at_h, at_i])
    assert len(best.changes) == (options["max_changes"] or 6)
    assert best.proven


@pytest.mark.parametrize(("options", "promised"), [row[:2] for row in PLANS])
def test_the_surrogate_itself(net, options, promised):
    trials, moves = (
        PlanEvaluator(Case.of(net)),
        ["roll", "swap", *["transposition"] * ("transposition" in options)],
    )
    linear = surrogate.Surrogate(*options_of(trials, None, moves, sections="sections" in options), trials)
    linear.add([Moment(0, 0)])
    lists = linear.shortlists(options["max_changes"] or 10, 1, exhaustive=True)
    close(min(value for each in lists for value in each.plans.values()), promised)
    assert len(linear.options) == (48 if "sections" in options else 45 if "transposition" in options else 35)


@pytest.mark.slow
def test_transposing_everything_leaves_nothing(net):
    assert pf.rephase(net, transposition=True).after_pct < 1e-6
    only = pf.rephase(net, max_changes=1, moves=[], transposition=True)
    close(only.after_pct, 0.9877)
    assert "Transpose line FC" in str(only.changes[0])


@pytest.mark.slow
def test_the_fewest_changes_that_meet_a_limit(net):
    best = pf.rephase(net, max_changes=3, limit_pct=0.5)
    assert (len(best.changes), best.meets_limit) == (2, True)
    close(best.trade_off["worst_vuf_pct"], [1.3018, 0.6970, 0.4447, 0.3932])
    assert str(best.plan(1).changes[0]) == (
        "At both ends of line FC (from F to C), swap the conductors on phases b and c."
    )
    assert best.plan(1).network == net.rephased("FC", "acb")
    assert pf.rephase(net, max_changes=1, limit_pct=0.5).meets_limit is False
    assert pf.rephase(net, max_changes=1, limit_pct=2).changes == ()


@pytest.mark.slow
@pytest.mark.parametrize(("cost_pct", "count"), [(0.04, 3), (0.1, 2), (0.3, 1), (0.7, 0)])
def test_a_change_must_pay_for_itself(net, cost_pct, count):
    assert len(pf.rephase(net, max_changes=3, cost_per_change_pct=cost_pct).changes) == count


def test_candidates_and_buses(net):
    best = pf.rephase(net, max_changes=1, candidates=["GH", "line.hi"], buses=["I"])
    changed = [net.updated(profile=None).rephased(name, order) for name in ("GH", "HI") for order in ORDERS]
    close(best.after_pct, min(worst_pct(each, buses=["I"]) for each in changed), 1e-6)


def test_a_section_as_the_candidate(net):
    best = pf.rephase(net, sections=True, candidates=["line.FC, section 2"])
    changed = [net.updated(profile=None).rephased("FC", order, section=2) for order in ORDERS]
    close(best.after_pct, min(map(worst_pct, changed)), 1e-6)
    assert 'no "FC, section 9"' in problems(pf.rephase, net, sections=True, candidates=["FC, section 9"])
    assert 'only with "sections"' in problems(pf.rephase, net, candidates=["FC, section 1"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("bus_by_bus", [False, True])
def test_random_meshes_with_a_shape_for_each_bus_equal_brute_force(seed, bus_by_bus, monkeypatch):
    if bus_by_bus:
        monkeypatch.setattr(surrogate, "_MAX_BUSES_IF_ALL", 0)
    net = random_mesh(seed + 4 * bus_by_bus, buses=4, ties=1, shapes=True)
    values = pd.DataFrame((count, worst_pct(changed)) for count, changed in every_plan(net, 2))
    best = pf.rephase(net, max_changes=2, profile=net.profile)
    close(best.trade_off["worst_vuf_pct"], values.groupby(0)[1].min().cummin(), 2e-5)
    close(worst_pct(best.network), best.after_pct, 1e-6)


@pytest.mark.slow
def test_a_plan_that_must_hold_in_outages():
    net = random_mesh(3, buses=4, ties=2)
    best, out = pf.rephase(net, max_changes=1, outages=["L3", "L4"]), ["L3", "L4"]
    close(best.before_pct, worst_pct(net, out), 1e-6)
    close(best.after_pct, min(worst_pct(changed, out) for _, changed in every_plan(net, 1)), 2e-5)


def test_a_profile_cannot_put_an_outage_back(net):
    profile = net.profile.to_frame().assign(**{"line.CG.in_service": 1})
    best = pf.rephase(net, max_changes=0, profile=profile, outages=["CG"])
    close(best.before_pct, worst_pct(net, ["CG"]), 1e-6)


@pytest.mark.slow
def test_steps_without_a_solution_are_left_out_and_said(net):
    with pytest.warns(pf.PfcoreWarning, match='have no solution without "line.AF"'):
        pf.rephase(net, max_changes=1, profile=net.profile, outages=["AF"])


@pytest.mark.slow
def test_the_circuits_of_a_tower_are_searched_together():
    circuits = [line(n, pole="tower", corridor="c", positions=p) for n, p in (("one", [1, 2, 3]), ("two", [4, 5, 6]))]
    net = supplied(*circuits, line("on", "R", "T"), load(3, connection="delta"), load(1, "T", "delta", "far"))
    values = pd.DataFrame((count, worst_pct(changed)) for count, changed in every_plan(net, 3))
    best = pf.rephase(net, max_changes=3)
    close(best.trade_off["worst_vuf_pct"], values.groupby(0)[1].min().cummin(), 2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("middle", [(1, 2, 3, 4, 5, 6), (11, 12, 13, 21, 22, 23)])
def test_each_circuit_of_one_line_is_rephased_by_itself(middle):
    net = double_circuit(middle)
    places = [[*p, 4, 5, 6] for p in itertools.permutations([1, 2, 3])]
    places += [[1, 2, 3, *p] for p in itertools.permutations([4, 5, 6])]
    best = pf.rephase(net, max_changes=1)
    close(
        best.after_pct, min(worst_pct(net.updated(each.name, positions=p)) for each in net.lines for p in places), 2e-5
    )
    for change in pf.rephase(net, max_changes=4).changes:
        assert "the circuit on conductors" in str(change)


def test_the_words_say_which_conductor_takes_which_phase():
    net = double_circuit((1, 2, 3, 4, 5, 6))
    best = pf.rephase(net, max_changes=2, moves=["roll"])
    for change in best.changes:
        first = 3 * ("conductors 4, 5, 6" in str(change))
        positions = best.network[change.element].positions or (1, 2, 3, 4, 5, 6)
        if first or change.element == "line.first":
            for old, new in re.findall(r"on (?:phase )?([abc]) to ([abc])", str(change)):
                assert positions[first + "abc".index(new)] == first + 1 + "abc".index(old)
    assert any("conductors 4, 5, 6" in str(change) for change in best.changes)


@pytest.mark.parametrize("wiring", [{"nodes": [1]}, {"nodes": [1, 2], "connection": "delta"}])
def test_three_loads_on_one_phase_are_spread_out(wiring):
    best = pf.rephase(feeder(*(load(0.1, name=name, **wiring) for name in "xyz")))
    assert best.after_pct < 1e-6
    assert len(best.changes) == 2
    assert {each.nodes[0] for each in best.network.loads} == {1, 2, 3}
    words = {
        "b": "move load {} from phase a to phase b.",
        "c": "move load {} from phase a to phase c.",
        "bc": "take both leads of load {} off phases a and b. Connect the one that was on a to b, "
        "and the one that was on b to c.",
        "ca": "take both leads of load {} off phases a and b. Connect the one that was on a to c, "
        "and the one that was on b to a.",
    }
    for change in best.changes:
        assert str(change) == "At bus R, " + words[change.to_phases].format(change.element.removeprefix("load."))


def test_a_lateral_moves_with_all_that_is_on_it():
    def lateral(name):
        windings = [pf.Winding(bus=f"{name}1", kv=6.35, nodes=[1]), pf.Winding(bus=f"{name}2", kv=0.23, nodes=[1])]
        yield line(name, "R", f"{name}1", nodes=[1], positions=[2], phase_order="a", length_km=1)
        yield pf.Transformer(name=name, windings=windings, rating_mva=0.2, x_pct=2)
        yield load(0.1, f"{name}2", name=name, nodes=[1])
        yield pf.Capacitor(name=name, bus=f"{name}1", nodes=[1], q_mvar=0.01, in_service=False)

    net = feeder(*lateral("x"), *lateral("y"), *lateral("z"))
    best = pf.rephase(net, candidates=["lateral.y", "line.z"])
    assert best.after_pct < 1e-6
    assert [change.element for change in best.changes] == ["lateral.y", "lateral.z"]
    moved = best.network
    assert moved["line.y"].nodes == moved["capacitor.y"].nodes == moved["transformer.y"].windings[0].nodes != (1,)
    assert moved["load.y"] == net["load.y"]


def spur(name):
    return line(name, "R", f"{name}1", nodes=[1], positions=[1], length_km=1), load(
        0.2, f"{name}1", name=name, nodes=[1]
    )


@pytest.mark.parametrize(
    "tie",
    [
        pf.Switch(name="tie", from_bus="x1", to_bus="y1", nodes=[1], closed=False),
        pf.Switch(name="tie", from_bus="x1", to_bus="y1", nodes=[1], in_service=False),
        line("tie", "x1", "y1", nodes=[1], positions=[1], open_to=[1]),
        line("tie", "x1", "y1", nodes=[1], positions=[1], open_from=[1]),
    ],
)
def test_an_open_tie_moves_only_at_the_laterals_end_and_the_crew_is_told(tie):
    best = pf.rephase(feeder(*spur("x"), *spur("y"), tie), candidates=["lateral.x"])
    moved = best.network[f"{tie.kind}.tie"]
    assert (moved.nodes, moved.to_nodes) == (best.network["load.x"].nodes, (1,))
    assert f'one side of "{tie.kind}.tie"' in str(best.changes[0])


def test_a_lateral_that_is_off_at_the_worst_step_can_move():
    net = feeder(*spur("x"), load(0.15, name="peak", nodes=[1]), load(0.15, name="steady", nodes=[1]))
    profile = pd.DataFrame({"load.peak": [2, 0], "line.x.in_service": [0, 1]})
    best = quietly(pf.rephase, net, profile=profile, candidates=["lateral.x", "peak"])
    assert {change.element for change in best.changes} == {"load.peak", "lateral.x"}


def test_a_lateral_with_two_neutrals_can_move():
    built = {"nodes": [1, 4, 4], "to_nodes": [1, 4, 4], "length_km": 1}
    earths = [pf.Earthing(name=bus, bus=bus) for bus in ("R", "X")]
    net = feeder(*earths, line("x", "R", "X", **built), load(0.2, "X", nodes=[1]), load(0.2, name="near", nodes=[1]))
    assert len(pf.rephase(net, candidates=["lateral.x"]).changes) == 1


def test_phases_in_reverse_order_are_said():
    net = supplied(line(), pf.SeriesReactor(name="swap", from_bus="R", to_bus="T", to_nodes=[1, 3, 2], x_ohm=1), load())
    with pytest.warns(pf.PfcoreWarning) as caught:
        pf.rephase(net, max_changes=1)
    assert any('over 50 % at "T"' in str(each.message) for each in caught)


def test_with_regulators_of_single_phases_the_best_move_is_found():
    """The regulators undo much of what a move does beyond them, so a surrogate with fixed taps ranks it wrongly."""
    rng = np.random.default_rng(0)
    windings = ([pf.Winding(bus=bus, kv=6.35, nodes=[node]) for bus in "RT"] for node in (1, 2, 3))
    units = [
        pf.Transformer(name=name, windings=each, rating_mva=5, x_pct=0.1)
        for name, each in zip("abc", windings, strict=True)
    ]
    fine = {"v_pu": 1.02, "tap_step_pu": 1e-4, "band_pu": 2e-4, "max_steps_at_once": 1000}
    regulators = [pf.TapRegulator(name=name, transformer=name, **fine) for name in "abc"]
    loads = [
        load(rng.uniform(0.02, 0.2), "T", name=f"d{k}", nodes=[rng.integers(1, 3)], power_factor=0.9) for k in range(6)
    ]
    net = feeder(*units, *regulators, *loads)
    trials = PlanEvaluator(Case.of(net), ["T"])
    linear = surrogate.Surrogate(*options_of(trials, None, ["load"], sections=False), trials)
    following = linear.with_regulators(trials.links_by_phase)
    following.add([Moment(0, 0)])
    moved = [worst_pct(net.updated(each.name, nodes=[node]), buses=["T"]) for each in loads for node in (1, 2, 3)]
    close(min(following.shortlists(1, 1, exhaustive=False)[0].plans.values()), min(moved), 0.03)
    best = pf.rephase(net, max_changes=1, buses=["T"])
    close(best.after_pct, min(moved), 1e-6)
    assert not best.proven
    assert pf.rephase(net, max_changes=1, controls=False, moves=["roll"]).proven


@pytest.mark.slow
def test_a_feeder_whose_taps_move_still_gains_from_each_change():
    ieee13 = corpus.case("ieee13").network()
    best = quietly(pf.rephase, ieee13, max_changes=4)
    assert (best.trade_off["worst_vuf_pct"].diff().dropna() < 0).all()
    close(quietly(pf.solve, best.network).buses["vuf_pct"].max(), best.after_pct, 1e-6)
    assert not best.proven


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_the_bounds_lose_no_plan(seed):
    rng = np.random.default_rng(seed)
    base, effect = rng.normal(size=8).view(complex) * 3, rng.normal(size=(21, 8)).view(complex)
    item, changes = np.arange(21) // 3, rng.choice([1, 1, 2], 21)
    best = dict.fromkeys(range(1, 5), np.inf)
    for plan in itertools.chain(*(itertools.combinations(range(21), count) for count in range(1, 5))):
        if len({*item[list(plan)]}) == len(plan) and (size := changes[list(plan)].sum()) <= 4:
            best[size] = min(best[size], np.abs(base + effect[list(plan)].sum(axis=0)).max())
    lists = search.Search(base, effect, item, changes, 4).shortlists(3, exhaustive=True)
    found = [min(each.plans.values(), default=np.inf) for each in lists]
    close(*(np.minimum.accumulate([np.abs(base).max(), *values]) for values in (found, best.values())), 1e-12)


def test_a_search_that_runs_out_says_so(net, monkeypatch):
    monkeypatch.setattr(search, "_TRIALS", 200)
    best = pf.rephase(net, max_changes=3)
    assert not best.proven
    assert "better ones may exist" in best.notes[0]
    close(best.after_pct, 0.3932)


def test_nothing_to_change(net):
    best = pf.rephase(net.transposed())
    assert (best.changes, best.network) == ((), net.transposed())
    assert "Nothing can be changed" in best.notes[0]


def test_problems(net):
    message = problems(pf.rephase, net, max_changes=1.5, limit_pct=0, cost_per_change_pct=-1, moves=["rol"])
    assert all(part in message for part in ("max_changes", "limit_pct", "cost_per_change_pct", 'Did you mean "roll"'))
    message = problems(pf.rephase, net, candidates=["FCC", "load.H"])
    assert 'Did you mean "FC"' in message
    assert '"load.H" cannot be changed' in message
    assert "lateral." in problems(pf.rephase, pf.read(NETWORKS / "feeder.toml"), candidates=["lateral.none"])
    assert "does not exist" in problems(pf.rephase, net, outages=["XY"])
    assert "0 to 1 changes" in problems(pf.rephase(net, max_changes=1).plan, 2)
