"""Networks that once got a wrong figure, a false pass or a false refusal without a word, and their relatives."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from pfcore.results import concerns
from tests.networks import random_network
from tests.simple import amperes, assert_same_voltages, feeder, line, load, problems, quietly, sequence, supplied, volts

ANSWERS = Path(__file__).with_name("answers")

pytestmark = pytest.mark.filterwarnings("ignore::pfcore.PfcoreWarning")


def answer(name):
    return pf.read(ANSWERS / name)


def warned(net, words):
    """The warnings of `check` that hold these words."""
    return [warning for warning in pf.check(net) if words in warning]


# Neutrals


def test_a_floating_star_point_is_no_neutral():
    """The values are OpenDSS's."""
    solution = pf.solve(answer("floating_star.dss"))
    at_m = solution.buses.loc["m"]
    assert at_m[["va_pu", "vb_pu", "vc_pu"]].tolist() == pytest.approx([0.904, 1.047, 0.994], abs=6e-4)
    assert at_m[["zero_sequence_pct", "pvur_pct"]].tolist() == pytest.approx([7.5, 7.9], abs=0.06)
    assert np.isnan(at_m["neutral_v"])
    assert not pf.assess(solution, [pf.Limit(name="V0", max_pct=2, index="zero_sequence")])


@pytest.mark.parametrize(
    "on_node_4",
    [
        pf.Capacitor(name="bank", bus="R", connection="wye", neutral_node=4, q_mvar=0.03),
        load(0.03, name="heater", neutral_node=4, p_exponent=2),
        pf.Transformer(
            name="T",
            rating_mva=1,
            x_pct=5,
            windings=[
                pf.Winding(bus="R", kv=11, connection="wye", neutral_node=4),
                pf.Winding(bus="L", kv=0.4, connection="delta", clock=1),
            ],
        ),
    ],
    ids=lambda element: element.kind,
)
def test_the_star_point_of_one_element_leaves_the_voltages_to_earth(on_node_4):
    net = feeder(load(0.8, nodes=(1,)), on_node_4, z0_ohm=6j)
    solution, run = pf.solve(net), pf.solve_profile(net, pd.DataFrame({"load.load": [1.0]}))
    zero, positive, _ = np.abs(sequence(volts(solution, "R")))
    assert solution.buses.loc["R", "zero_sequence_pct"] == pytest.approx(100 * zero / positive)
    assert run.buses["zero_sequence_pct"].loc[0, "R"] == pytest.approx(100 * zero / positive)


@pytest.mark.parametrize("neutral", [4, 7])
@pytest.mark.parametrize("is_broken", [False, True])
def test_a_neutral_is_found_whatever_its_number(neutral, is_broken):
    net = supplied(
        line(nodes=(1, 2, 3, neutral), pole="street", length_km=2, open_from=[neutral] if is_broken else []),
        pf.Earthing(name="rod", bus="S", node=neutral),
        load([0.5, 0.3, 0.2], neutral_node=neutral, p_exponent=2),
    )
    solution = pf.solve(net)
    *phases, at_neutral = volts(solution, "R", (1, 2, 3, neutral))
    found = solution.buses.loc["R"]
    assert found["neutral_v"] == pytest.approx(abs(at_neutral))
    assert found["va_pu"] == pytest.approx(abs(phases[0] - at_neutral) * 3**0.5 / 11_000)


def test_a_fourth_conductor_that_begins_on_earth_is_a_neutral():
    solution = pf.solve(supplied(line(nodes=(1, 2, 3, 0), to_nodes=(1, 2, 3, 4), pole="street"), load(nodes=(1,))))
    assert solution.buses.loc["R", "neutral_v"] == pytest.approx(abs(volts(solution, "R", (4,))[0]))


def test_a_second_circuit_is_judged_and_is_no_neutral(pfcore):
    """OpenDSS's node voltages give 0.581 % on the first circuit and 2.330 % on the second."""
    solution = pf.solve(answer("second_circuit.dss"))
    assert solution.buses.loc["m", ["vuf_pct", "va_pu"]].tolist() == pytest.approx([0.581, 0.9775], abs=6e-4)
    (warning,) = solution.warnings
    assert warning.startswith('the worst VUF, 2.330 %, is on nodes 4, 5, 6 of bus "m"')
    assert pfcore("solve", ANSWERS / "second_circuit.dss", "--limit", 2, "--strict")[0] == 3


def test_a_delta_on_a_second_circuit_is_rated_line_to_line():
    def drawn_mw(nodes):
        net = supplied(line(to_nodes=nodes), load(2, connection="delta", nodes=nodes, p_exponent=2))
        return pf.solve(net).loads["p_mw"].item()

    assert drawn_mw((4, 5, 6)) == pytest.approx(drawn_mw((1, 2, 3)))


# Induced currents


@pytest.mark.parametrize("method", ["auto", "newton"])
def test_an_earthed_circuit_carries_induced_current(method):
    """The values are OpenDSS's, for one line of six conductors."""
    net = answer("earthed_circuit.toml")
    solution = pf.solve(net, method=method)
    assert solution.buses.loc["a", "vuf_pct"] == pytest.approx(0.5833, abs=1e-4)
    assert solution.lines.loc["r", "current_a"] == pytest.approx(17.6, abs=0.05)
    assert solution.buses.loc[["x", "y"], "vuf_pct"].isna().all()
    assert [warning.split(".")[0] for warning in solution.warnings] == ['no supply reaches buses "x", "y"']
    run = pf.solve_profile(net, pd.DataFrame({"line.r.in_service": [1, 0]}), method=method)
    assert run.vuf_pct["a"].tolist() == pytest.approx([0.5833, 0.6082], abs=1e-4)


def test_the_ways_to_earth_a_circuit_agree():
    net = answer("earthed_circuit.toml")
    expected, bare = pf.solve(net), net.updated(earthings=[])
    on_node_0 = bare.updated("line.r", nodes=(0, 0, 0), to_nodes=(0, 0, 0))
    with_a_dead_load = net.added(load(5, bus="y"))
    with_a_dead_spur = on_node_0.added(line("spur", "p", "q", pole="p", conductor="w", positions=(1, 2, 3)))
    for same in (on_node_0, with_a_dead_load, with_a_dead_spur):
        assert volts(pf.solve(same), "a") == pytest.approx(volts(expected, "a"), abs=1e-3)
    assert pf.solve(with_a_dead_load).loads.loc["load", "p_mw"] == 0


def test_a_circuit_that_is_shorted_but_not_earthed_carries_current_too():
    net = answer("earthed_circuit.toml").updated(earthings=[], line_capacitance=False)
    shorts = [pf.Switch(name=bus, from_bus=bus, to_bus=bus, nodes=(2, 3), to_nodes=(1, 1)) for bus in ("x", "y")]
    currents = amperes(pf.solve(net.added(*shorts)), "line.r", "x")
    assert np.abs(currents).max() > 5
    assert abs(currents.sum()) < 1e-6


@pytest.mark.parametrize("rod_ohm", [0, 10])
def test_a_neutral_as_a_line_of_its_own_is_the_same_as_a_fourth_conductor(rod_ohm):
    apart = answer("neutral_as_own_line.toml").updated("earthing.eb", z_ohm=rod_ohm)
    together = apart.without("line.n").updated("line.l", nodes=(1, 2, 3, 4), positions=None, corridor=None)
    solution, expected = pf.solve(apart), pf.solve(together)
    assert_same_voltages(solution, expected)
    pd.testing.assert_frame_equal(solution.buses, expected.buses, atol=1e-6)
    assert solution.warnings == ()
    if not rod_ohm:
        assert solution.buses.loc["b", ["zero_sequence_pct", "vuf_pct"]].tolist() == pytest.approx(
            [2.53, 1.447], abs=5e-3
        )
        assert solution.lines.loc["n", "current_a"] == pytest.approx(28.4, abs=0.05)


# Floating parts


@pytest.mark.parametrize("method", ["auto", "newton"])
def test_a_resistor_without_q_is_an_impedance(method):
    """Behind the blown fuse two coils share one line voltage. The lost neutral is Millman's theorem."""
    at_b = pf.solve(answer("blown_fuse.toml"), method=method).buses.loc["b"]
    assert at_b[["va_pu", "vb_pu", "vc_pu", "vuf_pct"]].tolist() == pytest.approx(
        [0.4995, 0.999, 0.4995, 100], abs=1e-4
    )
    legs = pf.solve(answer("lost_neutral.toml"), method=method).loads.loc["x"]
    assert legs[["v_max_pu", "v_min_pu"]].tolist() == pytest.approx([1.309, 0.655], abs=5e-4)


def test_a_reactor_without_p_is_an_impedance_and_constant_power_is_still_refused():
    net = answer("lost_neutral.toml")
    reactors = net.updated("x", p_mw=0, p_exponent=0, q_mvar=[0.001, 0.002, 0.004], q_exponent=2)
    assert pf.solve(reactors).loads.loc["x", "v_max_pu"] == pytest.approx(1.309, abs=5e-4)
    assert "constant power" in problems(pf.solve, net.updated("x", q_mvar=0.001))


def test_an_anti_float_reactor_does_not_hide_the_second_solution():
    assert warned(answer("two_roots.dss"), 'across "generator.g"')


@pytest.mark.parametrize(("earth", "is_warned"), [("cable", True), (1e5, True), (0.01, False)])
def test_only_a_firm_earth_settles_a_wye_of_constant_power_on_a_delta(earth, is_warned):
    windings = [pf.Winding(bus="S", kv=11), pf.Winding(bus="D", kv=6.6)]
    net = supplied(
        pf.Transformer(name="T", vector_group="YNd1", rating_mva=5, x_pct=6, windings=windings),
        line(from_bus="D", length_km=1, capacitance=earth == "cable"),
        load(2.0),
    )
    if earth != "cable":
        windings = [pf.Winding(bus="D", kv=6.6, earthing_ohm=earth), pf.Winding(bus="E", kv=0.4)]
        net = net.added(pf.Transformer(name="E", vector_group="YNd1", rating_mva=1, x_pct=4, windings=windings))
    assert bool(warned(net, "two solutions")) == is_warned


# Loops


def test_a_loop_across_unequal_clock_numbers_is_named():
    net = answer("clock_loop.toml")
    (warning,) = warned(net, "loop")
    assert '"transformer.T1", "transformer.T2" closes across a phase shift of 60 degrees' in warning
    assert warning in pf.solve(net).warnings
    assert not warned(net.updated("T2", vector_group="Dyn11"), "loop")
    assert not warned(net.updated("tie", in_service=False), "loop")
    assert not warned(net.updated("tie", open_to=(1, 2, 3)), "loop")


def rewired(net, name, first=None, second=None):
    windings = net[name].windings
    return net.updated(name, windings=[windings[0].updated(**first or {}), windings[1].updated(**second or {})])


@pytest.mark.parametrize("group", ["Dyn1", "Dyn3", "Dyn5", "Dyn7", "Dyn9", "Dyn11", "YNyn0", "YNzn11"])
@pytest.mark.parametrize("nodes", [((1, 2, 3), (1, 2, 3)), ((1, 2, 3), (2, 3, 1)), ((1, 3, 2), (1, 3, 2))], ids=str)
def test_the_loop_is_warned_of_exactly_where_current_goes_round_it(group, nodes):
    net = answer("clock_loop.toml").updated("T2", vector_group=group)
    net = rewired(net, "T2", {"nodes": nodes[0]}, {"nodes": nodes[1]})
    goes_round = pf.solve(net.updated(loads=[])).transformers["loading_pct"].max() > 1
    assert bool(warned(net, "loop")) == goes_round


def test_a_phase_shifter_is_meant_and_can_make_up_for_a_clock_number():
    net = answer("clock_loop.toml")
    assert not warned(rewired(net.updated("T2", vector_group="Dyn11"), "T2", second={"shift_deg": 25}), "loop")
    made_up = rewired(net, "T2", second={"shift_deg": -60})
    assert not warned(made_up, "loop")
    assert pf.solve(made_up).transformers["loading_pct"].max() < 25


def test_the_relatives_of_a_clock_loop():
    net = answer("clock_loop.toml")
    crossed = net.updated("T2", vector_group="Dyn11").added(net["tie"].updated(name="crossed", to_nodes=(2, 3, 1)))
    assert warned(
        crossed, 'joins one phase to another, which is a short circuit. Check "nodes" and "to_nodes" of "line.crossed"'
    )
    second_supply = pf.Source(name="other", bus="b", kv=11, short_circuit_mva=100)
    assert warned(net.without("T2").added(second_supply), 'the "angle_deg" of each supply')
    assert not warned(net.without("T2").added(second_supply.updated(angle_deg=30)), "loop")
    closing = pd.DataFrame({"line.tie.in_service": [0, 1]})
    run = pf.solve_profile(net.updated("tie", in_service=False), closing)
    assert any(warning.startswith("at some steps, the loop through") for warning in run.warnings)


@pytest.mark.parametrize("seed", range(10))
def test_sound_networks_get_none_of_these_warnings(seed):
    found = " ".join(pf.solve(quietly(random_network, seed)).warnings)
    assert not any(words in found for words in ("loop", "reverse order", "per unit or per cent", "per metre"))


# Summaries


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [["solve"], ["attribute"], ["rephase"], ["outages"], ["monte-carlo", "--samples", 2], ["study"], ["profile"]],
    ids=lambda command: command[0],
)
def test_every_command_that_solves_names_an_overload(command, pfcore):
    net = answer("clock_loop.toml")
    pf.write(net.updated(profile=pd.DataFrame({"load.l": [0.9, 1.0]})) if command == ["profile"] else net, "net.toml")
    _, printed = pfcore(command[0], "net.toml", *command[1:])
    assert 'Over their rating: "transformer.T1" at 326 %, "transformer.T2" at 30' in printed


def test_the_concerns_of_a_long_profile_come_from_its_extreme_steps(monkeypatch):
    net = supplied(line(length_km=1), load(5.0))
    profile = pd.DataFrame({"load.load": np.where(np.arange(20) == 13, 2.0, 1.0)})
    assert concerns.concerns(pf.solve(net)) == []
    (of_all,) = concerns.concerns(pf.solve_profile(net, profile))
    monkeypatch.setattr(concerns, "_MAX_CELLS", 0)
    (of_some,) = concerns.concerns(pf.solve_profile(net, profile))
    # 10 MW at 11 kV is 525 A, and a little more for the drop, in a conductor of 500 A.
    assert of_all == 'Over its rating: "line.line" at 107 %. The worst is at step 13.'
    assert of_some == of_all.replace("rating", "rating, at the 6 steps of most and least demand")


def test_an_implausible_voltage_is_in_the_summary(pfcore):
    pf.write(feeder(load(60, p_exponent=2)), "net.toml")
    assert "rely on the result The voltage is implausible: " in pfcore("attribute", "net.toml")[1]


@pytest.mark.slow
def test_dead_buses_are_not_called_balanced(pfcore):
    pf.write(supplied(line(open_from=(1, 2, 3)), line("on", "R", "T"), load(bus="T")), "net.toml")
    _, printed = pfcore("study", "net.toml", "--out", "out")
    for text in (printed, Path("out/report.html").read_text(encoding="utf-8")):
        assert "voltages are balanced" not in text
        assert "2 of 3 buses have no supply" in text


@pytest.mark.slow
def test_a_line_known_only_by_sequence_data_is_in_the_verdict_the_summary_and_the_report(pfcore):
    words = "Known only by Z1 and Z0, and so taken as transposed: 1 of 1 line, 45 of 45 km (100 %)"
    net = answer("sequence_data.toml")
    assert words in " ".join(pf.assess(pf.solve(net), net.limits).notes)
    assert words in pfcore("solve", ANSWERS / "sequence_data.toml")[1]
    assert words in pfcore("study", ANSWERS / "sequence_data.toml", "--out", "out")[1]
    assert words in Path("out/report.html").read_text(encoding="utf-8")


# Slips


def machine(**fields):
    return pf.Machine(**{"name": "G", "bus": "R", "mode": "pq", "p_mw": 50, "z2_ohm": 15j, "earthed": False} | fields)


@pytest.mark.parametrize("column", ["machine.G", "machine.G.p_mw"])
def test_a_machine_held_at_no_output_may_be_meant_to_be_off(column):
    net = feeder(machine(), kv=66)
    steps = pd.DataFrame({column: [1.0, 0.0, 0.0]})
    (warning,) = pf.solve_profile(net, steps).warnings
    assert '"machine.G" at 0 MW at 2 of 3 steps' in warning
    assert '"machine.G.in_service"' in warning
    assert pf.solve_profile(net, steps.assign(**{"machine.G.in_service": [1, 0, 0]})).warnings == ()
    condenser = feeder(machine(p_mw=0, q_mvar=5), load(), kv=66)
    assert pf.solve_profile(condenser, pd.DataFrame({"load.load": [1.0, 0.0]})).warnings == ()


@pytest.mark.parametrize(
    ("kv", "fields", "is_warned"),
    [
        (66, {"z2_ohm": 0.2j}, True),
        (66, {"z2_ohm": 17.4j}, False),
        (11, {"z2_ohm": 0.48j}, False),
        (11, {"z2_ohm": 20j}, True),
        (0.4, {"z2_ohm": 0.2j, "p_mw": 1}, True),
        (132, {"z2_ohm": 0.2j, "mode": "slack", "p_mw": None, "v_pu": 1.0}, True),
    ],
)
def test_a_machine_impedance_in_per_unit(kv, fields, is_warned):
    assert bool(warned(feeder(machine(**fields), kv=kv), "Is it in per unit")) == is_warned


@pytest.mark.parametrize("scale", [1, 1e-3])
def test_ohms_per_metre(scale):
    by_sequence = {"z1_ohm_per_km": (0.17 + 0.35j) * scale, "z0_ohm_per_km": (0.3 + 1.5j) * scale}
    by_matrix = {f"{part}_ohm_per_km": scale * (np.eye(3) * own + 0.2) for part, own in (("r", 0.17), ("x", 0.35))}
    for fields in (by_sequence, by_matrix):
        net = supplied(pf.LineType(name="t", **fields), line(line_type="t"))
        assert bool(warned(net, "ohms per metre")) == (scale < 1)


@pytest.mark.parametrize(("to_nodes", "is_warned"), [((1, 3, 2), True), ((2, 3, 1), False)])
def test_reversed_phases_are_named_by_solve(to_nodes, is_warned):
    net = supplied(line(to_nodes=to_nodes), load())
    for result in (pf.solve(net), pf.solve_profile(net, pd.DataFrame({"load.load": [1.0]}))):
        assert any('reverse order at bus "R"' in warning for warning in result.warnings) == is_warned


def test_the_tertiaries_of_two_transformers_are_no_misspellings():
    def unit(name, tertiary):
        windings = [pf.Winding(bus=bus, kv=kv) for bus, kv in (("S", 220), ("R", 66), (tertiary, 11))]
        return pf.Transformer(name=name, vector_group="YNyn0d1", rating_mva=100, x_pct=[10, 30, 18], windings=windings)

    net = supplied(unit("A1", "KER11"), unit("A2", "KER11B"), load(), kv=220)
    assert pf.check(net) == ()
    assert "Did you mean" not in " ".join(
        pf.check(net.updated("A2", in_service=False).added(load(bus="KER11B", name="x")))
    )
