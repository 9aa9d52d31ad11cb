"""Compensators, against an independent prototype's figures for the 66 kV study and against brute force."""

import itertools

import numpy as np
import pytest

import pfcore as pf
from tests.simple import NETWORKS, close, feeder, load, problems, quietly, random_mesh
from tests.studies.planning_cases import solved, tapped_feeder, worst_pct

PAIRS = [(1, 2), (2, 3), (3, 1)]


def sizes(found):
    return {(row.bus, row.phases): row.size_mva for row in found.table.itertuples()}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"limit_pct": 1.0}, {("I", "ab"): 0.152}),
        ({"limit_pct": 0.5}, {("C", "ab"): 0.491, ("I", "ab"): 0.314}),
        ({"limit_pct": 1.0, "outages": ["AB", "CG"]}, {("C", "ab"): 0.597}),
        ({"limit_pct": 1.0, "device": "statcom"}, {("I", "abc"): 0.148}),
        ({"limit_pct": 0.5, "device": "statcom"}, {("C", "abc"): 0.478, ("I", "abc"): 0.315}),
        ({"limit_pct": 1.0, "device": "statcom", "outages": ["AB", "CG"]}, {("C", "abc"): 0.597}),
    ],
)
@pytest.mark.slow
def test_the_66_kv_day(net, options, expected):
    found = pf.compensate(net, **options)
    assert sizes(found) == pytest.approx(expected, rel=0.01)
    assert found.meets_limit
    assert options["limit_pct"] - 0.002 < found.after_pct <= options["limit_pct"]
    close(worst_pct(found.network, options.get("outages", ())), found.after_pct, 1e-6)
    assert "Harmonic resonance is not checked." in found.notes


@pytest.mark.slow
def test_each_site_alone(net):
    by_site = pf.compensate(net, device="statcom", sites=list("CDGHI")).by_site
    expected = {"I": 0.148, "H": 0.219, "G": 0.402, "C": 0.540, "D": 0.885}
    assert by_site["size_mva"].to_dict() == pytest.approx(expected, rel=0.01)
    assert (list(by_site.index), by_site["meets_limit"].all()) == (list(expected), True)


@pytest.mark.parametrize("device", ["capacitor", "switched_capacitor"])
@pytest.mark.slow
def test_near_the_floor_switching_gains_nothing(net, device):
    assert pf.compensate(net, limit_pct=0.4, sites=["C", "H"], device=device).size_mva == pytest.approx(1.086, rel=0.01)
    assert not pf.compensate(net, limit_pct=0.35, sites=["C", "H"], device=device).meets_limit


@pytest.mark.slow
def test_a_limit_out_of_reach_gives_the_best_confirmed_value_and_no_absurd_size(net):
    found = pf.compensate(net, limit_pct=0.2)
    assert (found.meets_limit, found.size_mva < 3, found.after_pct < 0.4) == (False, True, True)
    assert "not reachable" in found.notes[0]
    assert f"{worst_pct(found.network):.3f} %" in found.notes[0]
    assert found.table.groupby("bus").size().max() <= 2


@pytest.mark.slow
def test_a_switched_bank_cures_what_a_fixed_one_spoils_at_light_load(tmp_path):
    net = feeder(load(1, nodes=(1, 2), connection="delta", shape="s"), z_ohm=3j)
    net = net.updated(profile=pf.read_table(write(tmp_path, "hour,s\n0,0\n1,1\n2,0.9\n")))
    assert not pf.compensate(net, limit_pct=0.5).meets_limit
    found = quietly(pf.compensate, net, limit_pct=0.5, device="switched_capacitor")
    assert found.meets_limit
    pf.write(found.network, tmp_path / "saved.toml")
    close(solved(pf.read(tmp_path / "saved.toml")).vuf_pct["R"].iloc[:2], [0, 0.5], 2e-3)


def write(folder, text):
    (folder / "day.csv").write_text(text)
    return folder / "day.csv"


def test_a_statcom_takes_what_a_one_phase_load_exceeds_its_limit_by():
    """The VUF is S / Ssc, and Ssc is 40.3 MVA, so 1 % allows 0.403 of the 0.6 MVA."""
    found = pf.compensate(feeder(load(0.6, nodes=(1, 2), connection="delta"), z_ohm=3j), limit_pct=1, device="statcom")
    assert found.size_mva == pytest.approx(0.6 - 0.403, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("network", [random_mesh(1, shapes=True), random_mesh(2, shapes=True), tapped_feeder()])
def test_no_smaller_bank_at_one_site_meets_the_limit(network):
    limit_pct = 0.8 * worst_pct(network)
    found = quietly(pf.compensate, network, limit_pct=limit_pct, max_sites=1)
    assert found.meets_limit
    assert worst_pct(found.network) <= limit_pct
    for bus, first, share in itertools.product(network.bus_names[1:], range(3), np.arange(1, 5) / 4):
        q_mvar = 0.97 * found.size_mva * np.roll([share, 1 - share, 0], first)
        bank = pf.Capacitor(name="trial", bus=bus, connection="delta", q_mvar=list(q_mvar))
        assert worst_pct(network.added(bank)) > limit_pct


@pytest.mark.slow
@pytest.mark.parametrize("network", [random_mesh(3, shapes=True), tapped_feeder()])
def test_no_smaller_statcom_at_one_site_meets_the_limit(network):
    limit_pct = 0.8 * worst_pct(network)
    found = quietly(pf.compensate, network, limit_pct=limit_pct, max_sites=1, device="statcom")
    assert worst_pct(found.network) <= limit_pct
    for bus, angle_deg in itertools.product(network.bus_names[1:], range(30, 121, 15)):
        trial = pf.Statcom(name="trial", bus=bus, rating_mva=0.97 * found.size_mva, balancing_angle_deg=angle_deg)
        assert worst_pct(network.added(trial)) > limit_pct


@pytest.mark.slow
@pytest.mark.parametrize("device", ["capacitor", "switched_capacitor", "statcom"])
@pytest.mark.parametrize(
    "rule", [{"window_minutes": 30}, {"percentile": 80}, {"index": "lvur"}, {"denominator": "nominal"}]
)
def test_windows_percentiles_and_other_indices_are_just_met(rule, device):
    net = tapped_feeder(steps=24, minutes=10)
    value_pct = pf.assess(solved(net), pf.Limit(name="own", max_pct=1, **rule)).table["value_pct"].max()
    limit = pf.Limit(name="own", max_pct=0.8 * value_pct, **rule)
    found = quietly(pf.compensate, net, limits=limit, device=device, sites=["R", "F"])
    assert 0.98 < pf.assess(solved(found.network), limit).share <= 1


def test_an_outage_that_cuts_buses_off_is_no_pass_but_the_rest_is_cured(net):
    with pytest.warns(pf.PfcoreWarning, match="cut buses off"):
        found = pf.compensate(net, outages=["HI"])
    assert (found.meets_limit, found.judgement.passes, found.judgement.within_limits_in_outages) == (False, True, True)


@pytest.mark.slow
def test_a_hopeless_outage_does_not_cost_the_intact_network_its_cure(net):
    with pytest.warns(pf.PfcoreWarning, match="AF \\(3\\)"):
        found = pf.compensate(net, outages=["AF"], sites=["C", "I"])
    assert (found.meets_limit, found.judgement.passes) == (False, True)


@pytest.mark.slow
def test_capacitors_keep_below_the_highest_voltage(net):
    with pytest.warns(pf.PfcoreWarning, match="V1 reaches"):
        found = pf.compensate(net, limit_pct=0.6, sites=["I"], max_v1_pu=1.05)
    assert solved(found.network).v1_pu.max(axis=None) < solved(net).v1_pu.max(axis=None) + 0.011


def test_nothing_is_proposed_within_the_limit_and_progress_ends(net):
    shown = []
    found = pf.compensate(net, limit_pct=2, progress=lambda done, total: shown.append(done / total))
    assert (found.devices, found.meets_limit, found.network, len(found.by_site)) == ((), True, net, 0)
    assert (shown == sorted(shown), shown[-1]) == (True, 1)


def test_problems(net):
    assert 'Did you mean "statcom"' in problems(pf.compensate, net, device="statcon")
    assert "not both" in problems(pf.compensate, net, limit_pct=1, limits=2)
    assert "No figure is safe" in problems(pf.compensate, feeder(load()))
    assert "whole number" in problems(pf.compensate, net, max_sites=1.5)
    assert "is empty" in problems(pf.compensate, net, sites=[])


@pytest.mark.slow
def test_statcoms_are_added_until_each_voltage_level_meets_its_own_limit():
    found = quietly(pf.compensate, pf.read(NETWORKS / "western.toml"), device="statcom", sites=["RLY66", "HYD220"])
    assert 0.99 < pf.assess(solved(found.network)).share <= 1
