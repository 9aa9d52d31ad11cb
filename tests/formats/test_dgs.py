"""DGS files, against the same network written by hand."""

import re

import pytest

import pfcore as pf
from tests.formats.cases import DGS, assumed, read
from tests.simple import quietly


def by_hand(**right):
    tower = pf.Pole(
        name="t",
        positions_m=[(-3, 21), (-3.5, 17), (-3, 13), (3, 21), (3.5, 17), (3, 13)],
        earth_wires=[pf.EarthWire(conductor="e", x_m=0, y_m=25)],
    )
    circuit = {"from_bus": "3", "to_bus": "4", "length_km": 40, "pole": "t", "conductor": "c", "corridor": "r"}
    windings = [pf.Winding(bus="4", kv=132, tap_pu=0.975), pf.Winding(bus="5", kv=33)]
    return pf.Network(
        frequency_hz=50,
        earth_resistivity_ohm_m=200,
        buses=[pf.Bus(name="3", kv=132)],
        conductors=[
            pf.Conductor(name="c", r_ohm_per_km=0.12, gmr_mm=8.8, radius_mm=11),
            pf.Conductor(name="e", r_ohm_per_km=0.9, gmr_mm=3, radius_mm=5),
        ],
        poles=[tower],
        machines=[pf.Machine(name="g", bus="3", mode="slack", v_pu=1.02, z2_ohm=8.712j, z0_ohm=8.712j)],
        lines=[
            pf.Line(name="l", positions=[1, 2, 3], **circuit),
            pf.Line(name="r", positions=[4, 5, 6], **circuit, **right),
        ],
        transformers=[
            pf.Transformer(
                name="t", windings=windings, vector_group="Dyn11", rating_mva=90, r_pct=0.5, x_pct=168.75**0.5
            )
        ],
        loads=[pf.Load(name="town", bus="5", connection="delta", p_mw=70, q_mvar=21)],
    )


def assert_same_voltages(net, other):
    ours, theirs = (quietly(pf.solve, each).nodes[["v_re", "v_im"]].to_numpy() for each in (net, other))
    assert ours == pytest.approx(theirs, abs=1e-3)


def test_towers_and_phasing(tmp_path):
    net = read(tmp_path, "a.dgs", DGS)
    assert [(bus.name, bus.label) for bus in net.buses] == [("3", "North;1"), ("4", "South"), ("5", "Town")]
    assert_same_voltages(net, by_hand(phase_order="bca"))
    with pytest.raises(AssertionError):
        assert_same_voltages(net, by_hand(phase_order="cab"))


def test_a_transposed_circuit(tmp_path):
    assert_same_voltages(read(tmp_path, "a.dgs", DGS.replace("12;12;0;0;", "12;12;0;1;")), by_hand(transposed=True))


def test_parallel_cables_from_a_type(tmp_path):
    net = read(tmp_path, "a.dgs", DGS)
    cable, kind = net["line.Cable"], net["line_type.Cable"]
    assert (cable.category, cable.rating_a, cable.open_from, cable.length_km) == ("cable", 1000, (1, 2, 3), 5)
    assert [kind.z1_ohm_per_km, kind.z0_ohm_per_km, kind.c1_nf_per_km] == pytest.approx(
        [0.03 + 0.06j, 0.1 + 0.05j, 400]
    )


def test_a_tower_without_conductors_keeps_its_own_impedances(tmp_path):
    values = {"R_c1": "0,1", "X_c1": "0,4", "R_c0": "0,3", "X_c0": "1,2", "B_c1": "2,8"}
    columns = "".join(f";{name}:{k}:{k}(r)" for name in values for k in "01")
    text = re.sub(r"\$\$TypCon.*?(?=\$\$)", "", DGS, flags=re.DOTALL).replace("xy_c:1:5(r)", f"xy_c:1:5(r){columns}")
    net = read(
        tmp_path, "a.dgs", text.replace("17;13\n", "17;13" + "".join(f";{v};{v}" for v in values.values()) + "\n")
    )
    right = net["line.Right"]
    assert [right.z1_ohm, right.z0_ohm, right.b1_us] == pytest.approx([4 + 16j, 12 + 48j, 112])
    assert (right.phase_order, assumed(net)["conductor"]) == ("bca", 2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("utrn_l(r)", "other(r)", 'line 26, ElmTr2 "T1": table TypTr2 has no column "utrn_l"'),
        ("$$ElmLod;", "$$ElmVsc;", 'line 30, ElmVsc "Town": an element of class ElmVsc cannot be imported'),
        ("T1;16", "T1;99", 'ElmTr2 "T1": its "typ_id" must be a TypTr2, and is not in the file'),
        (" 28;5;1;15;0;1;2\n", "", 'ElmTr2 "T1": it needs 2 cubicles'),
        ("Town;100;30", "Town;100;3;0", "line 30: it has 6 cells, but table ElmLod has 5 columns"),
    ],
)
def test_refusals_name_the_line(old, new, message, tmp_path):
    with pytest.raises(pf.InputError, match=message):
        read(tmp_path, "a.dgs", DGS.replace(old, new))
