"""The whole study: its outages, its options and its ranking over time, against solving everything by hand."""

import itertools
import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from pfcore.cli import study_text
from pfcore.studies import screening
from pfcore.studies.attribution import critical
from pfcore.studies.options import equipment, proposals
from pfcore.studies.stages import Meter
from pfcore.studies.what_ifs.outages import OutageWork
from pfcore.studies.what_ifs.threads import side_by_side
from tests.simple import NETWORKS, close, feeder, line, load, problems, quietly, random_mesh, supplied

ANSWERS = Path(__file__).parents[1] / "answers"
ORDERS = ("bca", "cab", "acb", "cba", "bac")
slow = pytest.mark.slow


@pytest.fixture(scope="module")
def peak(net):
    return net.updated(profile=None)


@pytest.fixture(scope="module")
def firm(peak):
    return pf.study(peak, firm=True, outages=["AB", "CG"], max_changes=2)


def share(net, limits, outages=()):
    """The highest value over its limit, by the public functions alone."""
    highest = 0
    for out in (None, *outages):
        changed = net.without(out) if out else net
        own = [each.updated(applies_to=None) for each in limits if each.applies_to != ("intact" if out else "outages")]
        highest = max(highest, pf.assess(quietly(pf.solve_profile if net.profile else pf.solve, changed), own).share)
    return highest


def single_changes(net):
    return [net.rephased(each.name, order) for each in net.lines for order in ORDERS]


@slow
def test_the_swap_stands_beside_the_capacitor(firm, peak):
    table = firm.options.set_index("kind")
    assert firm.options["cost"].is_monotonic_increasing
    assert table.loc["rephasing", "plan"] == "line.FC acb"
    assert {"structures", "capacitor", "statcom"} < set(table.index)
    np.testing.assert_allclose(table.loc["capacitor", "size_mva"], 0.597, rtol=0.01)
    assert table[["passes", "passes_in_outages", "holds_in_outages"]].all(axis=None)
    assert (firm.recommended, firm.judgement.passed, len(firm.uncured)) == (0, False, 0)
    assert (table["margin_with_errors_pct"] < table["margin_pct"]).all()
    for row, figures in firm.options.iterrows():
        plan = firm.option(row).network
        close(figures["worst_pct"], pf.solve(plan).buses["vuf_pct"].max(), 1e-6)
        close(figures["worst_in_outage_pct"], pf.outages(plan, lines=["AB", "CG"]).table["worst_vuf_pct"].max(), 1e-6)
        assert firm.option(row).apply(peak) == plan
    close(firm.option(0).changes["gain_pct"], [1.3018 - 0.6970])
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(firm)).options, firm.options)
    assert "numbered 0 to" in problems(firm.option, 9)


@slow
def test_costs_are_the_users_own_and_none_is_invented(peak, tmp_path):
    priced = peak.updated(costs={"rephasing": 90, "capacitor": 10, "capacitor_per_mvar": 100, "currency": "kEUR"})
    pf.write(priced, tmp_path / "priced.toml")
    found = pf.study(pf.read(tmp_path / "priced.toml"), outages=(), max_changes=1)
    table = found.options
    assert (table["kind"][:2].tolist(), found.cost_unit) == (["capacitor", "rephasing"], "kEUR")
    close(table["cost"][:2], [10 + 100 * table["size_mva"][0], 90], 1e-9)
    assert table["cost"][2:].isna().all()
    assert not table["passes_in_outages"].any()
    assert 'Did you mean "structures"' in problems(pf.study, peak, costs={"structure": 1})


@slow
def test_nothing_is_proposed_far_inside_the_limits(peak):
    found = pf.study(peak, limits=3, outages=["GH"])
    assert (len(found.options), found.rephasing.changes, found.recommended) == (0, (), None)
    assert found.judgement.passed
    assert not found.judgement.passes_in_outages
    assert not pf.study(peak, limits=3, outages=["GH"], firm=True).judgement.passed


@slow
def test_each_line_and_transformer_goes_out_and_a_tower_when_asked():
    circuits = [line(n, pole="tower", corridor="c", positions=p) for n, p in (("one", [1, 2, 3]), ("two", [4, 5, 6]))]
    windings = [pf.Winding(bus="R", kv=11), pf.Winding(bus="low", kv=0.4)]
    unit = pf.Transformer(name="T", windings=windings, vector_group="Dyn11", rating_mva=1, x_pct=5)
    net = supplied(*circuits, line("third"), unit, load(2, connection="delta"), load(0.3, "low", name="small"))
    table = pf.study(net, max_changes=0, towers=True).outages.table
    assert list(table.index) == ["one", "two", "third", "transformer.T", "corridor.c"]
    close(table["worst_vuf_pct"]["corridor.c"], pf.solve(net.without("one", "two")).buses["vuf_pct"].max(), 1e-6)
    close(table["unserved_mw"], [0, 0, 0, 0.3, 0])
    any_element = pf.outages(net, elements=["small"]).table
    close(any_element["worst_vuf_pct"]["load.small"], pf.solve(net.without("small")).buses["vuf_pct"].max(), 1e-6)


@slow
@pytest.mark.parametrize("seed", range(3))
def test_one_change_against_real_limits_equals_brute_force(seed):
    net = random_mesh(seed, buses=4, ties=2, shapes=True)
    net = net.updated(profile=net.profile.to_frame().rename_axis("hour"))
    rule = [{}, {"percentile": 80}, {"window_minutes": 120}][seed]
    intact = pf.Limit(name="normal", max_pct=1, applies_to="intact", **rule)
    limits = [intact, pf.Limit(name="outage", max_pct=1.6, applies_to="outages")]
    shares = [share(changed, limits, ["L4"]) for changed in single_changes(net)]
    assert min(shares) < 0.97 * share(net, limits, ["L4"])
    # Only the best change, and any that ties with it, meets limits that are scaled like this.
    limits = [each.updated(max_pct=1.001 * min(shares) * each.max_pct) for each in limits]
    found = pf.rephase(net, profile=net.profile, limits=limits, outages=["L4"], max_changes=1)
    assert found.meets_limit
    assert share(found.network, limits, ["L4"]) <= 1


def with_taps(steps):
    """A feeder of three spans behind a tap changer, with loads that peak at different times."""
    rng = np.random.default_rng(1)
    windings = [pf.Winding(bus="S", kv=11), pf.Winding(bus="B0", kv=11)]
    unit = pf.Transformer(name="T", windings=windings, vector_group="YNyn0", rating_mva=10, x_pct=8)
    spans = [line(f"L{k}", f"B{k}", f"B{k + 1}", length_km=3 + k) for k in range(3)]
    loads = [load(0.8, f"B{k}", "delta", f"D{k}", power_factor=0.9) for k in (1, 2, 3)]
    profile = pd.DataFrame(rng.uniform(0.1, 1.3, (steps, 3)), columns=[each.reference for each in loads])
    taps = pf.TapRegulator(name="T", transformer="T", v_pu=1.03, band_pu=0.01)
    return supplied(unit, taps, *spans, *loads).updated(profile=profile.rename_axis("hour"))


@slow
def test_screening_a_feeder_with_taps_finds_the_plan_that_brute_force_does(monkeypatch):
    monkeypatch.setattr(screening, "_MAX_WORK_UNSCREENED", 0)
    net = with_taps(240)
    worst = [pf.solve_profile(changed).vuf_pct.max(axis=None) for changed in single_changes(net)]
    found = pf.rephase(net, profile=net.profile, limits=1.002 * min(worst))
    assert (len(found.changes), found.meets_limit) == (1, True)
    close(found.after_pct, pf.solve_profile(found.network).vuf_pct.max(axis=None), 1e-6)


@slow
def test_screening_never_hides_a_breach_in_an_outage(monkeypatch):
    """Even if the critical steps are the worst choice there is: the one at which least happens."""
    monkeypatch.setattr(screening, "_MAX_WORK_UNSCREENED", 0)
    monkeypatch.setattr(proposals, "structures", lambda *_, **__: proposals.Proposal((), 0, 0))
    monkeypatch.setattr(proposals, "devices", lambda *_, **__: proposals.Proposal((), 0, 0))
    standing = screening.Yardstick.standing

    def blind(self, result, *, outage, extremes=False):
        found = standing(self, result, outage=outage, extremes=extremes)
        return found._replace(critical={0: None}) if outage else found

    monkeypatch.setattr(screening.Yardstick, "standing", blind)
    mesh = random_mesh(3, buses=4, ties=2, shapes=True)
    profile = pd.DataFrame(np.random.default_rng(0).uniform(0.5, 1, (200, 3)), columns=mesh.profile.columns)
    profile.iloc[0] = 0.01
    net = mesh.updated(profile=profile)
    limit_pct = 0.9 * pf.solve_profile(net).vuf_pct.max(axis=None)
    with ThreadPoolExecutor(2) as pool:
        found = pf.study(net, limits=limit_pct, max_changes=1, executor=pool)
    verdicts = pf.outages(found.option(0).network, limits=limit_pct).table["verdict"]
    assert (verdicts == "fail").any()
    assert not found.options["holds_in_outages"][0]


def two_systems():
    """Two spans that a roll cures, and apart from them a load that is unbalanced behind a reactor, which none does."""
    spans = [line(f"L{k}", f"B{k}", f"B{k + 1}") for k in range(2)]
    hopeless = pf.SeriesReactor(name="link", from_bus="B0", to_bus="X", x_ohm=6), load([1, 0.1, 0.1], "X", "delta", "x")
    return supplied(*spans, load(1.5, "B2", "delta"), *hopeless, bus="B0")


@slow
def test_what_no_plan_can_cure_is_named_and_the_rest_is_cured():
    net = two_systems()
    built = pf.solve(net).buses["vuf_pct"]
    found = pf.rephase(net, limits=0.7 * built["B2"], max_changes=2)
    assert built["X"] > built["B2"]
    assert (len(found.changes), found.meets_limit) == (1, False)
    assert found.vuf_pct["after_pct"]["B2"] < 0.7 * built["B2"]
    assert 'ends the breach at "X"' in " ".join(found.notes)


@slow
def test_a_hopeless_outage_leaves_the_intact_network_its_cure(peak):
    found = quietly(pf.rephase, peak, limit_pct=0.8, outages=["BE"], max_changes=1)
    assert (found.judgement.passes, found.meets_limit) == (True, False)
    assert 'in the outage of "BE"' in " ".join(found.notes)


def test_an_inner_section_takes_two_structures():
    sections = [pf.Section(length_km=km, conductor="heavy", pole="flat") for km in (1, 6, 5)]
    net = supplied(line(sections=sections), load(2, connection="delta"))
    found = pf.rephase(net, sections=True, candidates=["line, section 2"], max_changes=2)
    assert found.trade_off["structures"].tolist() == [0, 0, 2]
    assert pf.rephase(net, sections=True, max_changes=1).structures == 1


@slow
def test_the_ranking_is_the_mean_over_each_buses_own_hours_in_breach(net, monkeypatch):
    found = pf.study(net, outages=(), max_changes=0).critical
    day = pf.attribute(net, profile=net.profile)
    for bus, hours in (("I", [8, 9, *range(16, 22)]), ("C", [17, 18, 19])):
        by_hand = day.history(bus, steps=hours).mean()
        close(found.mean_pct[bus], by_hand[found.mean_pct.index], 1e-6)
        assert found.buses["hours_in_breach"][bus] == len(hours)
    close(found.table["share_pct"].sum(), 100, 1e-6)
    assert found.lines.index[0] == found.ranking("c").index[0] == "line.FC"

    monkeypatch.setattr(critical, "_MAX_STEPS_TRACED", 6)
    grouped = pf.study(net, outages=(), max_changes=0).critical
    close(grouped.mean_pct.loc[found.mean_pct.index], found.mean_pct, 0.005)
    assert "6 groups" in grouped.notes[0]


def test_an_open_phase_on_a_radial_supply_is_the_cause():
    found = quietly(pf.attribute, pf.read(ANSWERS / "open_phase_cause.toml"))
    for bus in ("h", "b"):
        close(found.ranking(bus)["share_pct"]["switch.fuse"], 100, 0.01)


@pytest.mark.parametrize("end", ["open_from", "open_to"])
def test_a_broken_conductor_is_to_blame_only_beyond_it(end):
    broken = line("broken", "R", "T", **{end: [2]})
    beyond = load(0.2, "T", "delta", "beyond", p_exponent=2, q_exponent=2)
    found = quietly(pf.attribute, feeder(broken, beyond, load([0.5, 0.1, 0.1], connection="delta")))
    assert found.ranking("T")["share_pct"]["line.broken"] > 95
    assert found.ranking("R").index[0] == "load.load"
    assert found.contributions.loc["remainder"].abs().max() < 0.01


@slow
@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        ([ANSWERS / "collapse_in_outage.toml", "--own-profile", "--outage", "L1", "--outage", "L2"], "no solution"),
        ([NETWORKS / "study66.toml", "--outage", "GH"], "cut off"),
    ],
)
def test_rephase_passes_nothing_that_it_could_not_judge(pfcore, arguments, why):
    status, said = pfcore("rephase", *arguments, "--limit-pct", 1, "--strict")
    assert status == 3
    assert "is not shown to meet the limit" in said
    assert why in said


def test_a_limit_that_is_met_ends_the_search(peak, monkeypatch):
    monkeypatch.setattr("pfcore.studies.rephasing.surrogate.Search", None)
    assert pf.rephase(peak, limit_pct=2).meets_limit


@slow
def test_outages_count_in_the_exit_status_only_when_asked(pfcore, monkeypatch):
    monkeypatch.setattr("pfcore.cli.study._report", lambda *_, **__: {"report.html": ""})
    command = ("study", NETWORKS / "study66.toml", "--base", "--strict", "--max-changes", 0, "--outage", "BE")
    choices = (["--limit", 2], ["--limit", 2, "--firm"], ["--limit", "intact:2", "--limit", "outages:2.1"])
    assert [pfcore(*command, *choice)[0] for choice in choices] == [0, 3, 3]


@slow
def test_ctrl_c_keeps_what_is_done(pfcore, monkeypatch, tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(study_text, "show_outages", interrupt)
    status, said = pfcore("study", NETWORKS / "study66.toml", "--base", "--outage", "AB", "--out", "out")
    assert status == 130
    assert "Stopped before the options were finished" in said
    saved = {file.name for file in (tmp_path / "out").iterdir()}
    assert {"report.html", "verdict.csv", "outages.csv", "critical.csv", "pfcore-unfinished.txt"} <= saved
    assert "options.csv" not in saved


@slow
def test_ctrl_c_among_the_outages_keeps_those_solved_and_the_first_report_has_the_verdict(
    pfcore, monkeypatch, tmp_path
):
    solve, first_reports = OutageWork.run, []

    def interrupted_at_the_third(work, task, *arguments):
        first_reports.append((tmp_path / "out" / "report.html").read_text("utf-8"))
        if task == 2:
            raise KeyboardInterrupt
        return solve(work, task, *arguments)

    monkeypatch.setattr(OutageWork, "run", interrupted_at_the_third)
    monkeypatch.setattr("pfcore.cli.study._MIN_WORK_FOR_A_FIRST_REPORT", 0)
    command = ("study", NETWORKS / "study66.toml", "--base", "--limit", 1, "--firm", "--threads", 1, "--out", "out")
    assert pfcore(*command)[0] == 130
    assert "Unbalance breaks the limit" in first_reports[0]
    assert "This study is not finished" in first_reports[0]
    lines = [line.name for line in pf.read(NETWORKS / "study66.toml").lines]
    assert pd.read_csv(tmp_path / "out" / "outages_so_far.csv")["line"].tolist() == lines[:2]
    assert not (tmp_path / "out" / "outages.csv").exists()


@slow
def test_searches_side_by_side_find_what_they_find_in_turn(peak, monkeypatch):
    monkeypatch.setattr("pfcore.studies.what_ifs.threads._MIN_WORK_FOR_THREADS", 0)
    callers, asked = set(), {"limits": 1.0, "outages": ["AB", "BE"], "max_changes": 2}
    in_turn = pf.study(peak, threads=1, **asked)
    at_once = pf.study(peak, threads=3, progress=lambda *_: callers.add(threading.current_thread()), **asked)
    assert len(in_turn.options) > 2
    pd.testing.assert_frame_equal(at_once.options, in_turn.options)
    assert (at_once.notes, callers) == (in_turn.notes, {threading.current_thread()})


def test_ctrl_c_stops_the_searches_on_other_threads():
    started = []

    def endless(meter):
        started.append(meter.label)
        while True:
            meter(0, 1)
            time.sleep(0.001)

    def interrupt(_, share):
        if len(started) == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(side_by_side(dict.fromkeys("abc", endless), Meter(interrupt), 2))
    assert {"a", "b"} <= set(started)


@slow
def test_the_progress_only_rises(peak):
    calls = []
    pf.study(peak, limits=3, outages=["AB"], progress=lambda done, total: calls.append(done / total))
    assert all(earlier <= later for earlier, later in itertools.pairwise(calls))
    assert calls[-1] == 1


@slow
def test_serving_more_outages_never_costs_the_intact_network_its_cure(peak, monkeypatch):
    search, briefs = proposals.devices, []

    def worse_the_second_time(brief, meter, device, costs, first=()):
        if device != "capacitor" or first:
            return proposals.Proposal((), 0, 0)
        briefs.append(brief)
        intact_only = replace(brief, states=[], aim=1.0 if len(briefs) == 1 else 1.1)
        return search(intact_only, meter, device, costs)._replace(intact_excess=0.01 * (len(briefs) - 1))

    monkeypatch.setattr(proposals, "devices", worse_the_second_time)
    found = pf.study(peak, limits=1.0, firm=True, outages=["BE"], max_changes=1)
    assert len(briefs) == 2
    row = found.options.index[found.options["kind"] == "capacitor"][0]
    assert pf.solve(found.option(row).network).buses["vuf_pct"].max() <= 1.0


@pytest.mark.parametrize(("towers_km", "is_idle"), [([10.0, 10.01], True), ([10.0, 20.0], False)])
def test_two_structures_that_undo_each_other_are_no_option(peak, towers_km, is_idle):
    plan = pf.transpose(peak, "AF", towers_km=towers_km).plan(2, 0)
    assert equipment._undoes_itself(plan) == is_idle


@slow
def test_without_a_limit_the_shorter_search_proposes_the_same_plan(monkeypatch):
    net = random_mesh(5, buses=6, ties=2)
    thorough = pf.study(net, outages=(), max_changes=5).rephasing
    monkeypatch.setattr("pfcore.studies.options.rephasing._MAX_OPTIONS_IF_EVERY_SIZE", 0)
    shorter = pf.study(net, outages=()).rephasing
    assert shorter.changes == thorough.changes != ()
    assert len(shorter.trade_off) < len(thorough.trade_off)


def test_of_two_steps_that_are_equally_typical_the_first_is_traced():
    """Each is as near as the other to their mean, so round-off would choose."""
    rng = np.random.default_rng(0)
    features = np.repeat(100 * rng.normal(size=(30, 5)), 2, axis=0) + rng.normal(size=(60, 5))
    assert sorted(critical._representatives(features, 30, np.arange(60))) == list(range(0, 60, 2))
