"""Telling formats apart, the options for reading, labels and assumptions."""

import pandas as pd
import pytest

import pfcore as pf
from pfcore.cli import main
from pfcore.network.assumption import assumed_names, withdrawn


def two_buses(**fields):
    return pf.Network(
        frequency_hz=50,
        buses=[pf.Bus(name="1", kv=66, label="North"), pf.Bus(name="2", label="South")],
        sources=[pf.Source(name="grid", bus="1")],
        series_reactors=[pf.SeriesReactor(name="x", from_bus="1", to_bus="2", x_ohm=10)],
        machines=[
            pf.Machine(name="G", bus="2", mode="pv", p_mw=1, v_pu=1.05, q_max_mvar=1, z2_ohm=9j, earthed=False),
        ],
        **fields,
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_an_opendss_master_may_be_named_txt(tmp_path, encoding):
    (tmp_path / "master.txt").write_text("! a feeder\nNew Circuit.c basekv=11 bus1=a\n", encoding)
    assert pf.read(tmp_path / "master.txt").bus_names == ("a",)


def test_a_label_finds_its_bus_unless_two_have_it():
    net = two_buses()
    assert net["south"].name == net["bus.South"].name == "2"
    assert "South" in net
    assert list(pf.solve_profile(net, pd.DataFrame({"machine.G.p_mw": [1, 2]}), buses=["South"]).vuf_pct) == ["2"]
    with pytest.raises(pf.InputError, match='label of several buses: say "1", "2"'):
        net.updated("bus.1", label="South")["South"]


def test_assumptions_are_saved_and_can_be_withdrawn(tmp_path):
    assumed = pf.Assumption(topic="t", text="X is 1", count=2, elements=["bus.1", "bus.2"], moves_vuf=True)
    net = two_buses(assumptions=[assumed], notes=[str(assumed)])
    pf.write(net, tmp_path / "n.toml")
    assert pf.read(tmp_path / "n.toml") == net
    fewer = net.updated(**withdrawn(net, "t", ["bus.1"]))
    assert assumed_names(fewer, "t") == {"2"}
    assert fewer.notes == ('Assumed once ("2"): X is 1. This moves the VUF.',)


def test_the_options_reach_the_reader_from_a_command(tmp_path, capsys):
    pf.write(two_buses(), tmp_path / "n.toml")
    arguments = [str(tmp_path / "n.toml"), str(tmp_path / "free.toml"), "--no-reactive-limits", "--frequency-hz", "60"]
    with pytest.raises(SystemExit, match="0"):
        main(["convert", *arguments])
    assert pf.read(tmp_path / "free.toml")["G"].q_max_mvar is None
    assert "own 50 Hz is kept" in capsys.readouterr().err
