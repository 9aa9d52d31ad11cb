"""Networks, their copies, and the checks that are always on."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from pfcore.elements.kinds import ELEMENT_FIELDS
from tests.networks import random_network
from tests.simple import (
    NO_WARNINGS,
    assert_same_voltages,
    close,
    feeder,
    line,
    load,
    problems,
    quietly,
    solve,
    supplied,
)

pytestmark = NO_WARNINGS

WIRE = {"name": "w", "r_ohm_per_km": 0.2, "gmr_mm": 6, "radius_mm": 8}


def test_names_are_kept_as_typed_and_found_in_any_case(net):
    assert net["LINE.fc"].name == net["fc"].name == "FC"
    assert [name in net for name in ("fc", "Load.H", "H", "line.H")] == [True, True, True, False]
    assert "ambiguous" in problems(net.__getitem__, "H")
    dotted = feeder(load(name="a.b"))
    assert dotted["load.a.b"] is dotted["A.B"]


def test_copies_leave_the_original_alone(net):
    before = pickle.dumps(net)
    assert net.updated("load.H", p_mw=7)["load.H"].p_mw == 7
    assert len(net.without("AF").lines) == 9
    assert net.rephased("AF", "bca").rephased("AF", "cab") == net
    assert pickle.loads(before) == net
    assert "updated(p_mw=...)" in problems(setattr, net.loads[0], "p_mw", 1)


def test_a_list_may_change_later_or_be_a_generator(net):
    powers = [1.0, 2.0, 3.0]
    made = load(powers)
    powers[0] = 9
    assert made.p_mw == (1, 2, 3)
    assert net.updated(loads=(each for each in net.loads)) == net
    assert 'load "x": "p_mw"' in problems(pf.Network, frequency_hz=50, loads=({"name": "x", "p_mw": v} for v in "z"))


def test_whole_numbers_serve_as_names():
    assert load(name=np.int64(7), bus=632) == load(name="7", bus="632")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: line(lenght_km=3), 'unknown field "lenght_km". Did you mean "length_km"?'),
        (lambda: load(connection="detla"), 'Did you mean "delta"?'),
        (lambda: load(connection=None), '"connection" is missing'),
        (lambda: load(p_kw=3), 'Did you mean "p_mw"? If so, convert the value'),
        (lambda: load(nodes=[True]), "not true or false"),
        (lambda: load(neutral_node=False), "not true or false"),
        (lambda: load(power_factor=np.True_), "not true or false"),
        (lambda: pf.Capacitor(name="c", bus="R", q_mvar=1, steps=3, steps_on=True), "not true or false"),
        (lambda: pf.TapRegulator(name="r", transformer="t", phase=True), "not true or false"),
        (lambda: load(power_factor=np.complex128(0.9 + 0.1j)), "real number"),
        (lambda: load(np.complex64(1 + 1j)), "must be a number"),
        (lambda: load(p_zip={0.5, 0.2, 0.3}), "A set has no order"),
        (lambda: load(shape=math.nan), "must be text"),
        (lambda: load(bus=1.10), "must be text"),
        (lambda: pf.Network(frequency_hz=50, loads=load()), "Put the load in [brackets]"),
        (lambda: load(math.nan), "finite"),
        (lambda: load([1, math.inf, 1]), "finite"),
        (lambda: line(length_km=math.inf), "length_km"),
        (lambda: line(length_km=-1), "length_km"),
        (lambda: load([1, 2]), "a list of 3"),
        (lambda: pf.Load(name="x", bus="R", connection="wye"), 'field "p_mw" is missing'),
        (lambda: pf.Network(), 'field "frequency_hz" is missing'),
        (lambda: feeder(load(bus="r2")), 'load "load": bus "r2" does not exist. Did you mean "R"?'),
        (lambda: supplied(line(to_bus="cit\xe9"), load(bus="cite\u0301")), "encoded otherwise"),
        (lambda: feeder(load(name="x"), load(name="X")), "used 2 times"),
        (lambda: supplied(line(conductor="hevy")), 'Did you mean "heavy"?'),
        (lambda: pf.Pole(name="p", positions_m=[(0, 9), (0, 9), (1, 9)]), 'pole "p"'),
        (lambda: supplied(pf.Pole(name="p", positions_m=[(0, 9), (0.001, 9), (1, 9)]), line(pole="p")), 'line "line"'),
        (lambda: supplied(pf.Pole(name="p", positions_m=[(0, 0), (1, 9), (2, 9)]), line(pole="p")), "ground"),
        (lambda: pf.LineType(name="t", r_ohm_per_km=[[1], [2, 1]], x_ohm_per_km=[[1], [0, 1]]), "passive"),
        (lambda: feeder(load(shape="day")).updated(profile=pd.DataFrame({"dya": [1.0]})), 'Did you mean "day"?'),
    ],
)
def test_problems(make, message):
    assert message in problems(make)


def test_all_problems_come_at_once():
    fields = {
        "frequency_hz": 50,
        "sources": [{"name": "grid", "bus": "S", "kv": 11}],
        "lines": [{"name": "AF", "from_bus": "S", "to_bus": "H", "sections": [{}, {"lenght_km": 2}]}],
        "loads": [{"name": "H", "bus": "h2", "connection": "wye", "p_mw": 1}, {"name": "G", "bus": "H", "p_mw": "x"}],
    }
    message = problems(pf.Network, **fields)
    assert 'line "AF", section 2: unknown field "lenght_km". Did you mean "length_km"?' in message
    assert 'load "H": bus "h2" does not exist. Did you mean "H"?' in message
    assert 'load "G": "p_mw" must be a number' in message


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: supplied(pf.Conductor(**WIRE | {"gmr_mm": 0.006})), "gmr"),
        (lambda: feeder(load(6000)), "kW"),
        (lambda: feeder(load(kv=0.4)), "does not fit"),
        (lambda: supplied(pf.Bus(name="S", kv=11), pf.Bus(name="R", kv=33), line()), "two voltage levels"),
        (lambda: supplied(line(length_km=12_000)), "metres"),
        (lambda: supplied(line(to_bus="north"), line("on", "nort", "T"), load(6, "T")), "6 MW of load is not served"),
    ],
)
def test_unit_slips_are_doubted(make, message):
    assert message.lower() in " ".join(pf.check(quietly(make))).lower()


def test_a_slip_is_a_warning_where_it_is_made():
    with pytest.warns(pf.PfcoreWarning, match="metres") as caught:
        supplied().added(line(length_km=12_000))
    assert caught[0].filename == __file__


def test_a_copy_warns_of_its_new_warnings_only(net):
    with pytest.warns(pf.PfcoreWarning, match="gmr_mm"):
        slipped = net.updated(conductors=[each.updated(gmr_mm=each.gmr_mm / 1000) for each in net.conductors])
    with pytest.warns(pf.PfcoreWarning, match='bus "HH" is not declared') as caught:
        slipped = slipped.updated("HI", from_bus="HH")
    assert len(caught) == 1
    slipped.updated("conductor.K1", rating_a=450)


def test_an_implausible_voltage_is_flagged():
    with pytest.warns(pf.PfcoreWarning, match="implausible"):
        solution = pf.solve(feeder(pf.Capacitor(name="c", bus="R", q_mvar=20)))
    assert solution.warnings


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_switching_an_element_off_equals_deleting_it(seed):
    net = random_network(seed)
    for element in (each for field in ELEMENT_FIELDS for each in getattr(net, field)[:2]):
        outcomes = []
        for changed in (quietly(net.updated, element.reference, in_service=False), net.without(element.reference)):
            try:
                outcomes.append(quietly(solve, changed).buses["vuf_pct"].sort_index())
            except pf.PfcoreError as error:
                outcomes.append(type(error))
        if isinstance(outcomes[0], type):
            assert outcomes[1] is outcomes[0]
        else:
            close(*outcomes, 1e-6)


def test_switching_a_load_off_leaves_its_neighbours_law_alone():
    loads = [
        load(name="power", in_service=False),
        load(2, name="impedance", p_exponent=2),
        load(name="current", p_exponent=1),
    ]
    solution = solve(feeder(*loads))
    u = solution.buses.loc["R", "v1_pu"]
    close(solution.loads["p_mw"], [0, 2 * u**2, u], 1e-9)


def test_50_and_60_hz_in_either_order_and_from_two_threads():
    nets = [supplied(line(length_km=20), load(connection="delta")).updated(frequency_hz=hz) for hz in (50, 60)]
    first = [solve(net) for net in nets]
    with ThreadPoolExecutor(2) as pool:
        again = list(pool.map(solve, nets[::-1] * 10))
    for k, solution in enumerate(again):
        assert_same_voltages(solution, first[1 - k % 2], 0)
    reactances = [s.loss_mvar / s.loss_mw for s in first]
    np.testing.assert_allclose(reactances[1] / reactances[0], 1.2, rtol=2e-3)


def test_columns_set_fields_and_then_multiply():
    net = feeder(load(2, shape="day", power_factor=0.8, p_exponent=0))
    profile = pd.DataFrame({" DAY ": [0.5, 1], "load.LOAD": [1, 0.5], "load.load.p_mw": [4.0, 1]})
    result = pf.solve_profile(net, profile)
    close(result.loads["p_mw"]["load"], [2, 0.5], 1e-7)
    close(result.loads["q_mvar"]["load"], [1.5, 0.375], 1e-7)
    with pytest.warns(pf.PfcoreWarning, match="count as 1"):
        pf.solve_profile(net, profile[["load.LOAD"]])
    assert 'Did you mean "load.load"' in problems(pf.solve_profile, net, pd.DataFrame({"load.laod": [1.0]}))
    assert "step 1" in problems(pf.solve_profile, net, pd.DataFrame({"day": [1, math.nan]}))


def test_a_column_may_differ_in_spaces_and_in_the_encoding_of_accents():
    net = feeder(load(name="pole 1", shape="caf\xe9"))
    profile = pd.DataFrame({"cafe\u0301": [0.5], "Load. pole\xa0 1 .p_mw": [3.0]})
    close(pf.solve_profile(net, profile).loads["p_mw"], 1.5, 1e-7)


def test_a_shape_in_a_file_given_from_python_is_not_taken_for_time(tmp_path):
    (tmp_path / "day.csv").write_text("hour,day\n0,0.5\n1,0.6\n")
    profile = feeder(load(shape="day")).updated(profile=tmp_path / "day.csv").profile
    assert profile.to_frame().to_dict() == {"day": {0: 0.5, 1: 0.6}}


def test_odd_frames_as_profiles():
    assert "not powers" in problems(pf.Profile, pd.DataFrame({"load.H.p_mw": [True, False]}))
    assert "row 2 has no time" in problems(pf.Profile, pd.DataFrame({"day": [1, 2]}, index=["a", None]))
    as_text = pd.DataFrame({"day": [1, 2]}, index=["2026-01-01 00:00", "2026-01-01 05:00"])
    with pytest.warns(pf.PfcoreWarning, match="only labels"):
        pf.Profile(as_text)
    pf.Profile(as_text.rename_axis("case"))


def test_limits_on_size(monkeypatch):
    assert "nodes" in problems(line, nodes=list(range(1, 102)))
    monkeypatch.setattr("pfcore.network.checks.MAX_ELEMENTS", 2)
    assert "over the limit" in problems(feeder, load())


def test_a_result_too_large_to_keep_is_refused_before_it_is_made(net, monkeypatch):
    monkeypatch.setattr("pfcore.powerflow.MAX_RESULT_BYTES", 1000)
    assert '"buses"' in problems(pf.solve_profile, net)


def test_check_applies_each_variant():
    net = supplied(line("main", "S", "farm"), line("spur", "farm", "mill"), load(bus="farm"))
    slips = {"moved": {"load.load": {"bus": "fram"}}, "rebuilt": {"line.main": {"pole": "flatt"}}}
    with pytest.raises(pf.InputError) as raised:
        pf.check(net.added(*(pf.Variant(name=name, changes=changes) for name, changes in slips.items())))
    first, second = raised.value.problems
    assert first == 'variant "moved": load "load": bus "fram" does not exist. Did you mean "farm"?'
    assert second.startswith('variant "rebuilt": line "main": pole "flatt" does not exist.')
    (warning,) = pf.check(net.added(pf.Variant(name="fed", changes={"line.spur": {"from_bus": "fram"}})))
    assert warning.startswith('variant "fed": line "spur": bus "fram" is not declared')


def test_a_change_to_one_element_checks_no_other_by_itself_but_still_finds_the_problems_between_them(monkeypatch):
    net, checked = supplied(line(), load(name="old"), load(name="new")), []
    monkeypatch.setattr(pf.Load, "find_problems", lambda record: checked.append(record.name) or iter(()))
    changed = net.updated("load.new", p_mw=2)
    assert checked == ["new"]
    assert changed == supplied(line(), load(name="old"), load(2, name="new"))
    with pytest.raises(pf.InputError, match="used 2 times"):
        net.updated("load.new", name="OLD")
