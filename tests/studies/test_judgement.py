"""A pass means that everything was judged: every three-phase set, every step and every outage."""

import pickle
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from pfcore.studies.verdicts import judge, readings
from tests.simple import close, double_circuit, feeder, line, load, quietly, sequence, supplied, volts

TWO_PCT = (pf.Limit(name="two", max_pct=2),)


def without(net, name):
    return net.updated(lines=[each.updated(in_service=each.name != name) for each in net.lines])


def twin_lines(*more):
    lines = [line(name, length_km=45) for name in ("L1", "L2")]
    return supplied(*lines, load(25, connection="delta", power_factor=0.97), *more, kv=66, short_circuit_mva=1000)


def judged(net, limits, names, profile=None, **options):
    def solved(network):
        return quietly(pf.solve, network) if profile is None else quietly(pf.solve_profile, network, profile)

    return judge(solved(net), limits, ((name, solved(without(net, name))) for name in names), **options)


@pytest.mark.parametrize("second", [(4, 5, 6), (6, 5, 4), (11, 12, 13)])
def test_a_second_circuit_on_other_nodes_is_judged(second):
    both = line(nodes=(1, 2, 3, 1, 2, 3), to_nodes=(1, 2, 3, *second), pole="tower")
    net = supplied(both, load(0.1, connection="delta"), load(0.8, connection="delta", name="one", nodes=second[:2]))
    solution = quietly(pf.solve, net)
    first_pct, second_pct = (
        abs(v[2] / v[1]) * 100 for v in (sequence(volts(solution, "R", n)) for n in [(1, 2, 3), second])
    )
    assert first_pct < 2 < second_pct
    verdict = pf.assess(solution, 2)
    close(verdict.table.loc[("2 % VUF", "R"), "value_pct"], second_pct, 1e-9)
    assert verdict.outcome == "fail"
    assert f"R.{second[0]}.{second[1]}.{second[2]}" in " ".join(verdict.notes)
    assert pf.assess(solution, second_pct + 0.01).passed
    through = quietly(pf.solve_profile, net, pd.DataFrame({"load.one": [0.0, 1.0]}))
    close(pf.assess(through, 2).table["value_pct"].max(), second_pct, 1e-6)


def test_a_bus_whose_only_phases_are_on_other_nodes_is_judged():
    verdict = pf.assess(quietly(pf.solve, double_circuit((4, 5, 6, 7, 8, 9))), 2)
    assert verdict.table.loc[("2 % VUF", "M"), "verdict"] == "pass"


def test_live_phases_that_make_no_set_are_unknown():
    spurs = [line(f"spur{k}", nodes=(1,), to_nodes=(k,), positions=(1,)) for k in (4, 5, 6)]
    verdict = pf.assess(quietly(pf.solve, feeder(load(), *spurs)), 2)
    assert (verdict.outcome, "make no three-phase set" in verdict.gaps[0]) == ("unknown", True)


def test_an_outage_without_a_solution_at_one_step_is_no_pass():
    profile = pd.DataFrame({"load.load.p_mw": [20, 20, 85, 20]})
    found = judged(twin_lines(), (pf.Limit(name="five", max_pct=5),), ["L1", "L2"], profile, firm=True)
    assert (found.passes, found.passes_in_outages, found.within_limits_in_outages) == (True, False, True)
    assert (found.outcome, found.table["failed_steps"].tolist()) == ("unknown", [1, 1])
    assert "no solution" in found.reasons[0]
    assert pickle.loads(pickle.dumps(found)).outcome == "unknown"


def test_an_outage_without_any_solution_is_no_pass():
    found = judge(pf.solve(twin_lines()), TWO_PCT, {"L1": None}, firm=True)
    assert (found.outcome, found.table.loc["L1", "failed_steps"]) == ("unknown", 1)


@pytest.mark.parametrize("nodes", [(1, 2, 3), (1,)])
@pytest.mark.parametrize("buses", [None, ["R"]])
def test_an_outage_that_cuts_a_bus_off_is_no_pass(nodes, buses):
    net = twin_lines(line("spur", "R", "T", nodes=nodes, positions=nodes), load(0.01, "T", name="far", nodes=nodes))
    found = judged(net, TWO_PCT, ["L1", "spur"], firm=True, buses=buses)
    assert found.table["verdict"].tolist() == ["pass", "unknown"]
    assert (found.cut_off, found.passed) == ({"spur": ("T",)}, False)


@pytest.mark.parametrize(
    ("limits", "firm", "expected"),
    [
        ({None: 0.6}, False, (True, False, True)),
        ({None: 0.6}, True, (True, False, False)),
        ({"both": 0.6}, False, (True, False, False)),
        ({"intact": 0.6, "outages": 1.5}, False, (True, True, True)),
        ({"intact": 0.6, "outages": 0.7}, False, (True, False, False)),
        ({"intact": 0.2, "outages": 1.5}, False, (False, True, False)),
        ({"intact": 1.5, "outages": 0.2}, False, (True, False, False)),
    ],
)
def test_limits_for_the_intact_network_and_for_outages(limits, firm, expected):
    """One of the two lines gives about 0.8 % and both about 0.4 %."""
    chosen = tuple(pf.Limit(name=str(state), max_pct=pct, applies_to=state) for state, pct in limits.items())
    found = judged(twin_lines(), chosen, ["L1"], firm=firm)
    assert (found.passes, found.passes_in_outages, found.passed) == expected


def test_without_limits_nothing_passes_but_the_worst_is_told():
    found = judged(twin_lines(), (), ["L1"])
    assert found.outcome == "unknown"
    close(found.worst_in_outage_pct, pf.solve(without(twin_lines(), "L1")).buses["vuf_pct"].max(), 1e-9)


@pytest.mark.parametrize(
    "constants",
    [
        {"z1_ohm_per_km": 0.167 + 0.351j, "z0_ohm_per_km": 0.315 + 1.48j},
        {"r_ohm_per_km": [[0.2], [0.05, 0.2], [0.05, 0.05, 0.2]], "x_ohm_per_km": [[0.7], [0.4, 0.7], [0.4, 0.4, 0.7]]},
    ],
)
def test_a_verdict_says_how_much_is_known_only_by_z1_and_z0(constants):
    net = twin_lines(pf.LineType(name="t", **constants), line("L3", "R", "T", line_type="t", length_km=30))
    verdict = pf.assess(pf.solve(net), 2)
    assert verdict.passed
    assert '1 of 3 lines, 30 of 120 km (25 %): "L3"' in verdict.caveats[0]
    assert verdict.caveats[0] in verdict.notes
    assert pf.assess(pf.solve(net.transposed("L3")), 2).caveats == ()


def test_unknown_phasing_is_no_pass():
    verdict = pf.assess(quietly(pf.solve, twin_lines(line("L3", "R", "T", phase_order="unknown"))), 2)
    assert (verdict.outcome, '"L3"' in verdict.gaps[0]) == ("unknown", True)


def test_assumed_data_are_flagged_and_withhold_what_rests_on_them():
    assumed = [
        pf.Assumption(topic="load_connection", text="loads are in delta", moves_vuf=True),
        pf.Assumption(topic="line_z0", text="Z0 is 3 Z1", zero_sequence=True),
    ]
    solution = pf.solve(twin_lines().updated(assumptions=assumed))
    verdict = pf.assess(solution, 2)
    assert (verdict.passed, len(verdict.caveats), "delta" in verdict.caveats[0]) == (True, 1, True)
    for max_pct in (1e-9, 50):
        assert pf.assess(solution, pf.Limit(name="u0", max_pct=max_pct, index="pvur")).outcome == "unknown"


def test_random_samples_give_no_chance_where_a_set_is_left_out():
    found = quietly(pf.monte_carlo, double_circuit((1, 2, 3, 4, 5, 6)), samples=5, seed=0, limits=2)
    assert pd.isna(found.chance_pct)
    assert "M.4.5.6" in " ".join(found.notes)


def test_finding_cut_off_buses_takes_no_memory_for_each_pair_of_switching_states(monkeypatch):
    count, both = 3000, {"a", "b"}
    before = readings._Supplied([both] * count, np.arange(count))
    after = readings._Supplied([both] * (count - 1) + [{"a"}], np.arange(count))
    monkeypatch.setattr(readings, "_supplied", lambda result: result.supplied)
    intact = SimpleNamespace(supplied=before, network=SimpleNamespace(bus_names=["a", "b"]))
    tracemalloc.start()
    try:
        assert readings.cut_off_buses(SimpleNamespace(supplied=after), intact) == ("b",)
        assert tracemalloc.get_traced_memory()[1] < count**2
    finally:
        tracemalloc.stop()
