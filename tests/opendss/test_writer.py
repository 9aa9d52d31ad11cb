"""A written script runs in OpenDSS and gives our voltages."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from pfcore.io.opendss import writer
from tests import corpus
from tests.networks import VECTOR_GROUPS, random_network
from tests.opendss import engine
from tests.opendss.random_circuits import random_script
from tests.simple import NETWORKS, feeder, impedance_load, line, load, problems, quietly, random_mesh, supplied


def error_pu(solution, reference, floating=()):
    """At our nodes. The script may have more, at star points and between sections."""
    ours = solution.nodes.assign(bus=solution.nodes["bus"].str.lower().str.replace(" ", "_"))
    base_v = solution.nodes["bus"].map(solution.buses["kv"]) * 1000 / 3**0.5
    theirs = ours[["bus", "node"]].merge(engine.voltages(reference), how="left").assign(v_base=base_v)
    return corpus.voltage_error_pu(ours, theirs, floating)


def written(net, folder):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pf.write(net, folder / "written.dss")
    return folder / "written.dss", "\n".join(str(each.message) for each in caught)


def assert_agrees(net, folder, tolerance_pu=1e-6, floating=()):
    path, said = written(net, folder)
    assert "differ" not in said
    assert "could not be checked" not in said
    assert (
        error_pu(quietly(pf.solve, net, tolerance_pu=1e-10), engine.run(path, controls=True), floating) < tolerance_pu
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["study66", "feeder", "street", "double_circuit"])
def test_the_examples(name, tmp_path):
    assert_agrees(pf.read(NETWORKS / f"{name}.toml"), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_random_meshes(seed, tmp_path):
    assert_agrees(random_mesh(seed, buses=12, ties=5), tmp_path, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(50))
def test_every_kind_of_element(seed, tmp_path):
    assert_agrees(random_network(seed), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_random_scripts_there_and_back(seed, scripts, tmp_path):
    assert_agrees(quietly(pf.read, scripts.file("master.dss", random_script(seed))), tmp_path)


@pytest.mark.slow
@corpus.each_case()
def test_the_public_feeders(case, tmp_path):
    assert_agrees(case.network(), tmp_path, case.tolerance_pu, case.floating_buses)


@pytest.mark.slow
@pytest.mark.parametrize("group", VECTOR_GROUPS)
def test_vector_groups(group, tmp_path):
    windings = [pf.Winding(bus="R", kv=11), pf.Winding(bus="T", kv=0.4, tap_pu=1.025)]
    unit = pf.Transformer(name="t", windings=windings, vector_group=group, rating_mva=1, x_pct=5, r_pct=1)
    is_earthed = group.rstrip("0123456789") in ("YNyn", "Dzn", "Dyn", "Yzn")
    assert_agrees(feeder(unit, impedance_load([0.2, 0.1, 0.15], "T", "wye" if is_earthed else "delta")), tmp_path)


def test_what_opendss_lacks_is_said_in_the_script_and_to_the_user(net, tmp_path):
    path, said = written(net, tmp_path)
    for text in (said, path.read_text()):
        assert all(
            part in text for part in ("solved point", '"machine.B"', '"svc.C"', "cannot follow", "limit.1 % VUF")
        )
    assert "reconstruction" in path.read_text()


def test_controls_still_act_in_the_script(tmp_path):
    net = pf.read(NETWORKS / "feeder.toml")
    back = quietly(pf.read, written(net, tmp_path)[0])
    ours, theirs = (quietly(pf.solve_profile, each).tap_regulators["tap"] for each in (net, back))
    assert ours.nunique().max() > 1
    np.testing.assert_array_equal(ours, theirs)


def test_the_profile_becomes_load_shapes(tmp_path):
    net = random_mesh(1, shapes=True).added(pf.PVSystem(name="sun", bus="B2", nodes=[1], p_mw=0, power_factor=0.9))
    frame = net.profile.to_frame().assign(**{"load.D1.q_mvar": 0.3, "source.grid.v_pu": np.linspace(1, 1.03, 6)})
    frame["pv_system.sun.p_mw"] = np.linspace(0, 0.5, 6)
    net = net.updated(profile=frame.set_axis(pd.Index(range(0, 90, 15), name="minute")))
    reference, result = engine.run(written(net, tmp_path)[0]), quietly(pf.solve_profile, net)
    reference("set mode=daily stepsize=15m number=1")
    for step in net.profile.index:
        reference("solve")
        assert error_pu(result.at(step), reference) < 1e-7


def test_a_shape_may_have_a_name_that_opendss_keeps_for_itself(tmp_path):
    net = feeder(load(shape="none")).updated(profile=pd.DataFrame({"none": [1, 0.5]}))
    assert_agrees(net, tmp_path)


def test_a_name_cannot_add_a_statement(tmp_path):
    names = ["x ! New Load.evil bus1=S", 'a" bus2="b', "Zürich.1", "zürich 1", "*/ redirect other.dss", "@var", "R"]
    elements = [each for name in names for each in (line(name, "S", name), load(0.1, name, name=name))]
    net = supplied(*elements).updated(name="a\nclear", notes=["one\nNew Load.evil\r/*", "\u2028solve"])
    path, said = written(net, tmp_path)
    assert "renamed" in said
    assert path.read_text().isascii()
    assert engine.run(path).Loads.Count() == len(names)
    back = pf.solve(pf.read(path))
    assert len(back.buses) == 1 + len(names)
    assert back.loss_mw == pytest.approx(pf.solve(net).loss_mw)


def test_a_slip_of_the_writer_would_be_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(writer.shunts, "add_bank", lambda *_: False)
    assert "differ by up to" in written(feeder(load(), pf.Capacitor(name="c", bus="R", q_mvar=1)), tmp_path)[1]


def test_what_cannot_be_written_is_refused_and_leaves_no_file(tmp_path):
    windings = [pf.Winding(bus=bus, kv=11, connection="wye") for bus in ("S", "A", "B", "C")]
    unit = pf.Transformer(name="t", windings=windings, rating_mva=1, x_pct=[5] * 6, r_pct=[1, 1, 1, 1, 1, 1.5])
    assert 'transformer "t"' in problems(pf.write, supplied(unit), tmp_path / "written.dss")
    assert not list(tmp_path.iterdir())
