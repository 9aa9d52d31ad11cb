"""CGMES and UCTE, against the load flow of pypowsybl, which writes the files too."""

import random
import sys
import zipfile

import pytest

import pfcore as pf
from pfcore.io import powsybl
from tests.formats.cases import read, stored_error_pu, v1_pu

UCTE = """##C 2007.05.01
Two voltage levels
##N
##ZDE
DNORTH11 North        0 3 410.00 0.00000 0.00000 -300.00 0.00000 9000.00 -9000.0 9000.00 -9000.0
DSOUTH11 South        0 0        200.000 50.0000 0.00000 0.00000
DSOUTH21 South low    0 0        100.000 30.0000 0.00000 0.00000
##L
DNORTH11 DSOUTH11 1 0 3.0000 30.000 350.0000   2000
##T
DSOUTH11 DSOUTH21 1 0 400.0 230.0 400.0 0.3000 18.000 -5.00000 1.0000   1000
##R
DSOUTH11 DSOUTH21 1 1.250 10   2
"""


def load_flow(grid):
    import pypowsybl

    exact = {"newtonRaphsonConvEpsPerEq": "1e-9"}
    pypowsybl.loadflow.run_ac(grid, pypowsybl.loadflow.Parameters(distributed_slack=False, provider_parameters=exact))
    return grid.get_bus_breaker_view_buses().v_mag


def test_without_the_extra_the_message_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    monkeypatch.setitem(sys.modules, "pypowsybl.network", None)
    with pytest.raises(pf.InputError, match=r'pip install "pfcore\[cgmes\]"'):
        read(tmp_path, "a.uct", UCTE)


@pytest.mark.slow
def test_ucte(tmp_path):
    pypowsybl = pytest.importorskip("pypowsybl")
    net = read(tmp_path, "a.uct", UCTE)
    ours = v1_pu(net).abs() * [bus.kv for bus in net.buses]
    assert ours.to_dict() == pytest.approx(load_flow(pypowsybl.network.load(tmp_path / "a.uct")).to_dict(), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("make", ["create_ieee57", "create_eurostag_tutorial_example1_network"])
def test_cgmes_as_a_zip_file_and_as_a_folder(make, tmp_path):
    grid = getattr(pytest.importorskip("pypowsybl").network, make)()
    load_flow(grid)
    (tmp_path / "profiles").mkdir()
    grid.save(tmp_path / "profiles" / "model", "CGMES")
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as archive:
        for file in (tmp_path / "profiles").iterdir():
            archive.write(file, file.name)
    net = pf.read(tmp_path / "model.zip")
    assert stored_error_pu(net) < 1e-8
    assert pf.read(tmp_path / "profiles").buses == net.buses


@pytest.mark.slow
def test_a_zip_file_that_unpacks_too_far(tmp_path, monkeypatch):
    pytest.importorskip("pypowsybl")
    monkeypatch.setattr(powsybl, "MAX_UNPACKED_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "model.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("model_EQ.xml", " " * 2000)
    with pytest.raises(pf.InputError, match="unpacks to more than the limits"):
        pf.read(tmp_path / "model.zip")


@pytest.mark.slow
def test_a_damaged_zip_file_gives_an_input_error(tmp_path):
    pytest.importorskip("pypowsybl")
    with zipfile.ZipFile(tmp_path / "model.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("model_EQ.xml", "<rdf:RDF>" * 20)
    whole, rng = (tmp_path / "model.zip").read_bytes(), random.Random(0)
    for _ in range(40):
        content = bytearray(whole)
        content[rng.randrange(len(content))] = rng.randrange(256)
        (tmp_path / "model.zip").write_bytes(content)
        with pytest.raises(pf.InputError):
            pf.read(tmp_path / "model.zip")
