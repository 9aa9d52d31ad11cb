"""pandapower and power-grid-model files."""

import json

import numpy as np
import pytest

import pfcore as pf
from tests.formats.cases import assumed, pandapower, power_grid_model, read
from tests.simple import quietly


def phase_v_pu(net):
    nodes = quietly(pf.solve, net).nodes
    return (nodes.v_pu * np.exp(1j * np.radians(nodes.angle_deg))).to_numpy()[:9]


def engine_v_pu(text):
    engine = pytest.importorskip("power_grid_model")
    from power_grid_model.utils import json_deserialize

    nodes = engine.PowerGridModel(json_deserialize(text)).calculate_power_flow(symmetric=False)["node"]
    return (nodes["u_pu"] * np.exp(1j * nodes["u_angle"])).ravel()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second", "clock"), [(2, 1, 5), (2, 1, 11), (1, 1, 0), (1, 1, 6), (0, 4, 5), (1, 4, 1)]
)
def test_power_grid_model_against_its_engine(first, second, clock, tmp_path):
    unit = json.loads(power_grid_model())["data"]["transformer"][0]
    text = power_grid_model(transformer=[unit | {"winding_from": first, "winding_to": second, "clock": clock}])
    assert phase_v_pu(read(tmp_path, "input.json", text)) == pytest.approx(engine_v_pu(text), abs=1e-5)


def test_pandapower_against_the_same_network_by_hand(tmp_path):
    net = read(tmp_path, "net.json", pandapower())
    assert [(bus.name, bus.label) for bus in net.buses] == [("0", "Grid"), ("1", None), ("7", "Street")]
    windings = [pf.Winding(bus="1", kv=20, tap_pu=0.975), pf.Winding(bus="7", kv=0.4)]
    pair = {"z1_ohm_per_km": 0.2 + 0.15j, "z0_ohm_per_km": 0.5 + 0.45j, "c1_nf_per_km": 400, "c0_nf_per_km": 300}
    by_hand = pf.Network(
        frequency_hz=50,
        buses=[pf.Bus(name="0", kv=20)],
        machines=[pf.Machine(name="g", bus="0", mode="slack", v_pu=1.01, z2_ohm=4j, z0_ohm=4j)],
        line_types=[pf.LineType(name="pair", **pair)],
        lines=[pf.Line(name="l", from_bus="0", to_bus="1", line_type="pair", length_km=4)],
        transformers=[
            pf.Transformer(name="t", windings=windings, vector_group="Dyn5", rating_mva=0.63, r_pct=1, x_pct=35**0.5)
        ],
        loads=[pf.Load(name="street", bus="7", connection="wye", p_mw=[0.15, 0.1, 0.05])],
    )
    assert phase_v_pu(net) == pytest.approx(phase_v_pu(by_hand), abs=1e-9)


def test_an_open_line_switch(tmp_path):
    net = read(tmp_path, "net.json", pandapower(switch={0: {"bus": 1, "element": 0, "et": "l", "closed": False}}))
    assert (net["line.0-1-1"].open_from, net["line.0-1-1"].open_to) == ((), (1, 2, 3))


def test_a_balanced_pandapower_network_has_delta_loads(tmp_path):
    text = pandapower(ext_grid={0: {"bus": 0}}, load={3: {"bus": 7, "p_mw": 0.1, "type": "wye"}})
    net = read(tmp_path, "net.json", text.replace("asymmetric_load", "unused"))
    assert net["load.load 3"].connection == "delta"
    assert {"load_connection", "machine_z2"} <= assumed(net).keys()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (pandapower(tcsc={4: {"in_service": True}}), 'table "tcsc", index 4: an element of table "tcsc" cannot be'),
        (pandapower(shunt={2: {"bus": 9}}), 'table "shunt", index 2: bus "9" does not exist'),
        (power_grid_model(heat_pump=[{"id": 30}]), "heat_pump 30: this kind of component cannot be imported"),
        (power_grid_model().replace('"input"', '"update"'), "this is an update"),
        (power_grid_model().replace('"r1":', '"r1"'), r"line \d+, column \d+: this is not valid JSON"),
        ("{}", "this is not a network of PSS/E or pandapower or power-grid-model"),
    ],
)
def test_refusals_name_the_place(text, message, tmp_path):
    with pytest.raises(pf.InputError, match=message):
        read(tmp_path, "net.json", text)
