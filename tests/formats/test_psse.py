"""RAW and RAWX files. The sequence file has its own tests."""

import numpy as np
import pytest

import pfcore as pf
from tests.formats.cases import NETWORKS, assumed, raw, rawx, read, stored_error_pu, v1_pu
from tests.simple import quietly


def two_windings(codes="1,1,1", core="0,0", z="0.01,0.2,100", first="0.98,0,0", second="1.02,0", group=""):
    return [f"2,4,0,'1',{codes},{core},2,'',1,1,1,0,1,0,1,0,1,'{group}'", z, first, second]


def with_transformer(folder, records, **more):
    return read(folder, "a.raw", raw(transformer=records, loads=["4,'1',1,1,1,25,8"], **more))


@pytest.mark.parametrize("revision", range(30, 36))
def test_every_revision_gives_the_network_of_the_bus_admittance_matrix(revision, tmp_path):
    net = read(tmp_path, "a.raw", raw(revision))
    assert [bus.label for bus in net.buses] == ["NORTH", "O'HARE, A/B", "EAST", "TOWN", None]
    assert [(line.name, line.length_km) for line in net.lines] == [("1-2-1", 25), ("2-3-1", 25), ("1-3-A", 25)]
    # Node 5 is the star point. The legs follow from X12 = 0.2, X23 = 0.3 and X31 = 0.45.
    y = np.diag([0, 0.05j, 0, 0.06j, 0, 0])
    lines = [(0, 1, 0.01 + 0.06j, 0.03, 1), (1, 2, 0.02 + 0.1j, 0.02, 1), (0, 2, 0.02 + 0.12j, 0.02, 1)]
    for i, j, z, b, tap in (*lines, (1, 5, 0.175j, 0, 0.98), (3, 5, 0.025j, 0, 1), (4, 5, 0.275j, 0, 1)):
        y[np.ix_([i, j], [i, j])] += np.array([[1 / tap**2, -1 / tap], [-1 / tap, 1]]) / z + 0.5j * b * np.eye(2)
    y, v = y[:5, :5] - np.outer(y[:5, 5], y[5, :5]) / y[5, 5], v1_pu(net).to_numpy()
    mva = 100 * v * (y @ v).conj()
    assert mva[[1, 3, 4]] == pytest.approx([-30 - 10j, -25 - 8j, -5 - 2j], abs=1e-5)
    assert [v[0], abs(v[2]), mva[2].real] == pytest.approx([1.03, 1.02, 20])


def test_the_example_reproduces_the_solution_that_pypower_gave_it():
    net = pf.read(NETWORKS / "district.raw")
    assert stored_error_pu(net) < 2e-6
    assert assumed(net) == {"line_transposed": 12, "length_unit": 12}


@pytest.mark.parametrize(
    "respelt",
    [
        {"codes": "2,1,1", "first": "129.36,0,0", "second": "33.66,0"},
        {"codes": "3,1,1", "first": f"{129.36 / 140},140,0", "second": f"{33.66 / 34},34"},
        {"codes": "1,2,1", "z": "0.004,0.08,40"},
        {"codes": "1,3,1", "z": f"160000,{abs(0.004 + 0.08j)},40"},
        {"codes": "1,1,2", "core": f"300000,{0.005 * 100 / 40}", "z": "0.01,0.2,40"},
    ],
)
def test_the_units_of_a_transformer(respelt, tmp_path):
    plain = v1_pu(with_transformer(tmp_path, two_windings(core="0.003,-0.004")))
    other = v1_pu(with_transformer(tmp_path, two_windings(**{"core": "0.003,-0.004", **respelt})))
    assert other[:4].to_numpy() == pytest.approx(plain[:4].to_numpy(), abs=1e-9)


def test_an_impedance_correction_table_applies(tmp_path):
    tapped = two_windings(first="0.98,0,0,0,0,0,0,0,1.1,0.9,1.1,0.9,33,7")
    net = with_transformer(tmp_path, tapped, tables=["7, 0.9, 1.5, 1.0, 1.0, 1.1, 0.8"])
    assert net.transformers[0].x_pct == pytest.approx(20 * 1.1)


@pytest.mark.parametrize(("group", "angle_deg", "lag_deg"), [("Dyn11", 0, -30), ("Dyn11", -30, -30), ("Dyn1", 33, 33)])
def test_a_vector_group_shifts_once(group, angle_deg, lag_deg, tmp_path):
    plain = v1_pu(with_transformer(tmp_path, two_windings()))["4"]
    shifted = v1_pu(with_transformer(tmp_path, two_windings(first=f"0.98,0,{angle_deg}", group=group)))["4"]
    assert shifted == pytest.approx(plain * np.exp(-1j * np.radians(lag_deg)))


def test_a_loop_whose_clocks_do_not_close_is_refused(tmp_path):
    records = two_windings(group="Dyn1") + [each.replace("2,4,", "3,4,") for each in two_windings(group="Dyn11")]
    with pytest.raises(
        pf.InputError, match='line 25: transformer "3-4-1" closes a loop whose vector groups do not fit'
    ):
        with_transformer(tmp_path, records)


@pytest.mark.parametrize(("status", "dead"), [(2, "4"), (3, "5")])
def test_a_winding_out_of_service(status, dead, tmp_path):
    net = read(tmp_path, "a.raw", raw().replace("2,'',1\n", f"2,'',{status}\n"))
    live = v1_pu(net).abs() > 0.9
    assert not live[dead]
    assert live[({"4", "5"} - {dead}).pop()]


def test_the_parts_of_a_load(tmp_path):
    solution = quietly(pf.solve, read(tmp_path, "a.raw", raw(loads=["4,'1',1,1,1,10,2,8,3,6,-5"])))
    v, drawn = solution.buses.v1_pu["4"], solution.loads.loc["4-1"]
    assert complex(drawn.p_mw, drawn.q_mvar) == pytest.approx(10 + 2j + (8 + 3j) * v + (6 + 5j) * v**2)


def test_placeholders_are_not_taken_for_machine_data(tmp_path):
    net = read(tmp_path, "a.raw", raw())
    assert net["machine.1-1"].z2_ohm == pytest.approx(0.2j * 132**2 / 500)
    assert net["machine.3-1"].z2_ohm == pytest.approx(0.2j * 132**2 / 30)


def test_a_machine_regulates_another_bus(tmp_path):
    assert abs(v1_pu(read(tmp_path, "a.raw", raw().replace("-30,1.02,0", "-30,1.02,2")))["2"]) == pytest.approx(1.02)


def test_odd_branches(tmp_path):
    lines = [(1, 2, "1", 0, 0.0001, 0), (2, 3, "1", 0, -0.02, 0), (1, 3, "1", -0.01, 0.1, 0), (1, 3, "2", 0, 0.01, 0.4)]
    net = read(tmp_path, "a.raw", raw(branches=lines))
    assert (net.switches[0].name, net.series_capacitors[0].name) == ("1-2-1", "2-3-1")
    assert [line.category for line in net.lines] == ["equivalent", "cable"]


def test_rawx_lists_its_own_fields(tmp_path):
    net = read(tmp_path, "a.rawx", rawx())
    assert (net.lines[0].name, net.lines[0].circuit, net.frequency_hz) == ("Feeder", "1", 60)
    assert v1_pu(net)["2"] == pytest.approx(1 / (1 + 0.1j))


def test_open_switches_part_a_substation(tmp_path):
    nodes, terminals = "1,'',2,1\n2,'',2,1\n0\n", "2,1,'B',1,'1'\n2,1,'3',4,5,'1'\n2,2,'B',3,'1'\n0\n"
    for closed, end in ((1, "2"), (0, "2.2")):
        text = raw(35).replace("Q", f"0\n0\n7,'S'\n{nodes}1,2,'1','',2,{closed}\n0\n{terminals}0\nQ")
        assert read(tmp_path, "a.raw", text)["line.2-3-1"].from_bus == end


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (raw().replace(",33,", ",36,", 1), "line 1: revision 36 cannot be read"),
        (raw().replace("0,100.0", "1,100.0"), "line 1: .*changes to another case"),
        (raw().replace("0.06", "O.06"), 'line 19: "xpu" must be a number'),
        (raw().replace("1,3,'A'", "2,1,'1'"), "line 21: .* has the buses and the id of the record at line 19"),
        (raw().partition("\n0.98")[0], "line 24: the file ends inside the transformer data"),
        (raw().partition("\n1,2,'1'")[0], "the file ends before its branch data"),
        (raw(facts=["'UPFC',2,3,1"]), '"FACTS UPFC at 2" can be imported only as its stored P and Q'),
    ],
)
def test_refusals_name_the_line(text, message, tmp_path):
    with pytest.raises(pf.InputError, match=message):
        read(tmp_path, "a.raw", text)


def test_a_facts_device_draws_what_the_stored_solution_implies(tmp_path):
    text = (NETWORKS / "district.raw").read_text()
    load = next(line for line in text.splitlines() if line.startswith("207,'1 ', 1, 1"))
    text = text.replace(f"{load}\n", "").replace("BEGIN FACTS DEVICE DATA\n", "\n'X',207,0,1\n")
    device = read(tmp_path, "a.raw", text)["load.FACTS X at 207"]
    assert [device.p_mw, device.q_mvar] == pytest.approx([31, 9], abs=0.01)


def test_shifts_in_the_angles_that_do_not_close_a_loop_are_kept_with_a_warning(tmp_path):
    first = two_windings(first="0.98,0,30", group="Dyn1")
    second = [each.replace("2,4,", "3,4,") for each in two_windings(first="0.98,0,-30", group="Dyn11")]
    with pytest.warns(pf.PfcoreWarning, match='"3-4-1" closes a loop whose clock numbers do not add up'):
        with_transformer(tmp_path, first + second)
