"""The options for tables, as flags and in a network file."""

import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest

import pfcore as pf
from pfcore.cli import main
from tests.tables.test_published import FILES

WESTERN = Path(__file__).parents[3] / "shared" / "western"
SCADA = (
    "Timestamp,Farm kW,Farm MVA,Pump kW\n13/01/2026 00:30,900,1,5\n13/01/2026 01:00,Bad,1,5\n13/01/2026 01:30,700,1,5\n"
)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("net.toml").write_text(
        (FILES / "net.toml").read_text().replace("[0.5, 0.25, 0.25]", "1").replace(', shape = "MW"', "")
    )
    Path("scada.csv").write_text(SCADA)

    def run(line):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        return ended.value.code, " ".join("".join(capsys.readouterr()).split())

    return run


def test_from_a_proposed_tag_map_to_a_verdict(run):
    status, said = run("check net.toml --profile scada.csv --out .")
    assert (status, "set bad_data" in said) == (0, True)
    assert pd.read_csv("tags.csv")["column"].fillna("").tolist() == ["load.farm.p_mw", "", ""]
    flags = "net.toml --profile scada.csv --columns tags.csv --stamps end --limit 2 --strict --out results"
    assert [run(f"profile {flags} --bad-data {how}")[0] for how in ("error", "skip", "interpolate")] == [2, 3, 0]
    assert str(pf.read_table("results/vuf_pct.csv").index[0]) == "2026-01-13 00:00:00"


def test_the_options_in_a_network_file(run):
    Path("sub").mkdir()
    shutil.move("scada.csv", "sub")
    Path("sub/tags.csv").write_text("tag,column\nFarm kW,load.farm.p_mw\n")
    entry = 'profile = { file = ["scada.csv"], columns = "tags.csv", stamps = "end", bad_data = "interpolate" }\n'
    Path("sub/net.toml").write_text(Path("net.toml").read_text() + entry)
    with pytest.warns(pf.PfcoreWarning, match="1 of 3 steps is filled"):
        assert pf.read("sub/net.toml").profile.to_frame()["load.farm.p_mw"].tolist() == pytest.approx([0.9, 0.8, 0.7])


def test_meters_are_judged(run):
    Path("meters.csv").write_text("Interval end,farm\n2026-01-13 00:10,1.2\n2026-01-13 00:20,2.4\n")
    assert [run(f"assess meters.csv --network net.toml --limit {limit} --strict")[0] for limit in (2, 3)] == [3, 0]
    assert run("assess meters.csv")[0] == 2


@pytest.mark.slow
@pytest.mark.skipif(not WESTERN.is_dir(), reason="the year of the Western network is not beside the repository")
def test_a_historian_s_year_gives_the_clean_one(run):
    for name in ("western.toml", "western.csv", "scada.csv"):
        shutil.copyfile(WESTERN / name, name)
    assert run("check western.toml --profile scada.csv --out .")[0] == 0
    warnings.simplefilter("ignore", pf.PfcoreWarning)
    year = pf.Profile(pf.read_table("scada.csv", columns="tags.csv", stamps="end", bad_data="interpolate"))
    clean = pf.read_table("western.csv").drop(year.filled)
    assert (len(year.filled), len(year.skipped)) == (11, 0)
    assert year.to_frame().drop(year.filled)[clean.columns].equals(clean)
