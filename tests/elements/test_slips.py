"""Slips of unit, sign and meaning in an element's fields: each is refused or doubted, and sound values are not."""

import pandas as pd
import pytest

import pfcore as pf
from tests.simple import NETWORKS, NO_WARNINGS, feeder, line, load, problems, quietly, supplied

pytestmark = NO_WARNINGS


@pytest.fixture(scope="module")
def rural():
    return pf.read(NETWORKS / "feeder.toml")


def kiosk(low_kv=0.4, **fields) -> pf.Transformer:
    windings = [{"bus": "S", "kv": 11}, {"bus": "R", "kv": low_kv}]
    sound = {"name": "t", "vector_group": "Dyn11", "rating_mva": 0.63, "x_pct": 6, "windings": windings}
    return pf.Transformer(**sound | fields)


def warnings(make) -> str:
    return " ".join(pf.check(quietly(make)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: supplied(kiosk(x_pct=0.06)), "Is it in per unit?"),
        (lambda: supplied(kiosk(x_pct=-6)), "is negative"),
        (lambda: supplied(kiosk(rating_mva=630)), "Is it in kVA?"),
        (lambda: supplied(kiosk(low_kv=400)), "Is it in volts?"),
        (lambda: supplied(kiosk(no_load_loss_pct=1100)), "per cent of the rating"),
        (lambda: supplied(negative_pu=1), "1 % is 0.01"),
        (lambda: supplied(z1_ohm=2), "no inductive reactance"),
        (lambda: supplied(phase_angles_deg=[0, 120, 240]), "order a, b, c"),
        (lambda: supplied(phase_angles_deg=[0, -2.094, 2.094]), "order a, b, c"),
        (lambda: supplied(nodes=[1, 3, 2]), "order a, b, c"),
        (lambda: feeder(pf.Machine(name="m", bus="R", mode="pq", p_mw=1, z2_ohm=30, z0_ohm=9j)), "no inductive"),
        (lambda: feeder(load(nodes=[1, 2, 3, 4])), '"neutral_node"'),
        (lambda: feeder(load(nodes=[1, 4])), '"neutral_node"'),
        (lambda: supplied(pf.LineType(name="t", z1_ohm_per_km=0.4, z0_ohm_per_km=1.2)), "no reactance"),
        (lambda: supplied(pf.LineType(name="t", z1_ohm_per_km=0.5 + 1.2j, z0_ohm_per_km=0.2 + 0.4j)), "swapped"),
        (lambda: feeder(load(), pf.Source(name="second", bus="RR", kv=11, z1_ohm=1j)), 'Did you mean "R"?'),
    ],
)
def test_doubted(make, message):
    assert message in warnings(make)


def test_sound_values_are_not_doubted():
    assert not pf.check(supplied(kiosk(), negative_pu=0.02, z1_ohm=0.1 + 1j, nodes=[2, 3, 1]))


@pytest.mark.parametrize(
    ("element", "fields", "message"),
    [
        ("tap_regulator.a", {"v_pu": 122}, '"v_pu" is 122'),
        ("tap_regulator.a", {"band_pu": 2}, '"band_pu" is 2'),
        ("tap_regulator.a", {"tap_step_pu": 0.625}, '"tap_step_pu"'),
        ("tap_regulator.a", {"tap_max_pu": 16}, '"tap_max_pu"'),
        ("tap_regulator.a", {"reverse_flow": {"regulates": "load_side", "v_pu": 122}}, '"v_pu" is 122'),
        ("capacitor_control.mill", {"on_mvar": 500}, "Is it in kvar?"),
        ("capacitor_control.mill", {"v_max_pu": 126}, '"v_max_pu" is 126'),
        ("pv_system.solar", {"p_mw": 800}, "Is it in kW"),
        ("pv_system.solar", {"p_mw": -0.5}, "so it consumes"),
    ],
)
def test_a_slip_in_a_setting_is_implausible(rural, element, fields, message):
    assert message in warnings(lambda: rural.updated(element, **fields))


def test_megawatts_in_a_column_that_multiplies_nothing(rural):
    profile = pd.DataFrame({"homes": 1, "works": 1, "pv_system.solar": [0.5, 0.7]})
    assert 'name it "pv_system.solar.p_mw"' in warnings(lambda: rural.updated(profile=profile))


@pytest.mark.parametrize(("typed", "is_implausible"), [("nort 1", True), ("North1", True), ("north 2", False)])
def test_a_slip_that_opens_a_loop_and_loses_no_load(typed, is_implausible):
    ring = line("one", to_bus="north 1"), line("two", to_bus=typed), load(bus="north 1")
    assert ('Did you mean "north 1"?' in warnings(lambda: supplied(*ring))) == is_implausible


def test_a_slip_in_the_name_of_a_corridor():
    tower = pf.Pole(name="six", positions_m=[(x, y) for x in (-3, 3) for y in (12, 15, 18)])
    one = line("one", pole="six", positions=[1, 2, 3], corridor="valley")
    two = line("two", pole="six", positions=[4, 5, 6], corridor="vally")
    assert 'Did you mean "valley"?' in warnings(lambda: supplied(tower, one, two))
    assert not pf.check(supplied(tower, one))


@pytest.mark.parametrize(
    ("element", "fields", "message"),
    [
        ("line.exit", {"neutral_conductor": "spur"}, 'needs a neutral in "nodes"'),
        ("capacitor_control.mill", {"least_q_pct": 10}, 'acts only with "on_power_factor"'),
        ("tap_regulator.c", {"bus": "farms", "compensation_ohm": 0}, 'bus "farms" has no node 3'),
    ],
)
def test_a_field_that_could_not_act_is_refused(rural, element, fields, message):
    assert message in problems(rural.updated, element, **fields)


def test_fields_that_contradict_others_are_refused():
    assert "built in" in problems(line, line_type="t", earth_resistivity_ohm_m=1000)
    windings = [{"bus": "S", "kv": 11, "earthed": True}, {"bus": "R", "kv": 0.4}]
    assert "contradicts" in problems(kiosk, vector_group="Yyn0", windings=windings)
