"""A folder of results is never a mixture, and nothing of the user's in it is lost."""

import hashlib
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import pfcore as pf
from pfcore.cli.job import Job, OneOfSeveral
from pfcore.cli.output_folder import command_running
from pfcore.files import StagedFile
from tests.simple import NETWORKS, feeder, load, study66

OWN_TABLE = "name,bus,p_mw\nmine,R,1\n"


@pytest.fixture
def out(tmp_path):
    net = feeder(load([0.4, 0.3, 0.3])).updated(profile=pd.DataFrame({"load.load": [1, 2]}))
    pf.write(net, tmp_path / "net.toml")
    pf.write(feeder(load(40)), tmp_path / "collapse.toml")
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


def manifest(out):
    return json.loads((out / "pfcore-manifest.json").read_text())


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if not file.name.startswith("pfcore-")}


def test_the_manifest_lists_what_was_written(pfcore, out):
    pfcore("rephase", "net.toml", "--out", out)
    assert "rephased.profile.csv" in contents(out)
    listed = {name: entry["sha256"] for name, entry in manifest(out)["files"].items()}
    assert listed == {name: hashlib.sha256(content).hexdigest() for name, content in contents(out).items()}
    assert manifest(out)["last_run"]["state"] == "finished"
    said = pfcore("rephase", "net.toml", "--out", out)[1]
    assert ("not from this run" in said, "Moved" in said) == (False, False)


@pytest.mark.parametrize("earlier", [False, True])
def test_a_users_own_table_stops_the_run_and_stays(pfcore, out, earlier):
    if earlier:
        pfcore("profile", "net.toml", "--out", out)
    (out / "loads.csv").write_text(OWN_TABLE)
    before = contents(out)
    status, said = pfcore("solve", "net.toml", "--out", out)
    assert (status, '"loads.csv" was not written by pfcore' in said) == (2, True)
    assert contents(out) == before


@pytest.mark.slow
def test_a_result_that_was_edited_is_kept_each_time(pfcore, out):
    pfcore("solve", "net.toml", "--out", out)
    for number in (1, 2):
        (out / "loads.csv").write_text(f"edit {number}")
        status, said = pfcore("solve", "net.toml", "--out", out)
        assert (status, "Moved to" in said) == (0, True)
    assert [file.read_text() for file in sorted(out.glob("pfcore-kept/*/*"))] == ["edit 1", "edit 2"]


@pytest.mark.parametrize("command", ["solve", "profile", "outages", "attribute"])
@pytest.mark.slow
def test_a_folder_without_a_manifest_takes_a_rerun_even_of_another_network(pfcore, out, net, command):
    pf.write(net, "other.toml")
    pfcore(command, "net.toml" if command != "outages" else "other.toml", "--out", out)
    (out / "pfcore-manifest.json").unlink()
    before = contents(out)
    assert pfcore(command, "other.toml", "--out", out, *["--line", "GH"] * (command == "outages"))[0] == 0
    assert set(before.values()) <= {file.read_bytes() for file in out.rglob("*") if file.is_file()}


@pytest.mark.parametrize("has_manifest", [True, False])
def test_an_old_verdict_is_named(pfcore, out, has_manifest):
    pfcore("profile", "net.toml", "--limit", 2, "--out", out)
    if not has_manifest:
        (out / "pfcore-manifest.json").unlink()
    assert 'not from this run: "verdict.csv"' in pfcore("profile", "net.toml", "--out", out)[1]


def test_a_run_without_a_solution_is_evident_until_one_finishes(pfcore, out):
    pfcore("solve", "net.toml", "--limit", 2, "--out", out)
    status, said = pfcore("solve", "collapse.toml", "--limit", 2, "--out", out)
    assert (status, "did not finish" in said, '"verdict.csv"' in said) == (1, True, True)
    assert "collapse.toml" in (out / "pfcore-unfinished.txt").read_text()
    assert manifest(out)["last_run"]["state"] == "started"
    pfcore("solve", "net.toml", "--limit", 2, "--out", out)
    assert not (out / "pfcore-unfinished.txt").exists()


@pytest.mark.slow
@pytest.mark.parametrize(("method", "is_mixed"), [("_write", False), ("put_in_place", True)])
def test_an_interrupted_run(pfcore, out, monkeypatch, method, is_mixed):
    pfcore("solve", "net.toml", "--out", out)
    before, original = contents(out), getattr(StagedFile, method)
    pf.write(feeder(load(2)), "net.toml")

    def interrupted(self, *arguments):
        if self._file.name == "currents.csv":
            raise KeyboardInterrupt
        original(self, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(StagedFile, method, interrupted)
        assert pfcore("solve", "net.toml", "--out", out)[0] != 0
    assert (contents(out).keys(), contents(out) != before) == (before.keys(), is_mixed)
    assert ("mixture" in (out / "pfcore-unfinished.txt").read_text()) == is_mixed
    status, said = pfcore("solve", "net.toml", "--out", out)
    assert (status, "Moved" in said) == (0, False)


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["", "[]", '{"files": {"buses.csv": 1}}', '{"files": 3}'])
def test_a_damaged_manifest_vouches_for_nothing(pfcore, out, damage):
    pfcore("solve", "net.toml", "--out", out)
    (out / "pfcore-manifest.json").write_text(damage)
    assert pfcore("solve", "net.toml", "--out", out)[0] == 0


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="the system has no device that is always full")
@pytest.mark.parametrize("arguments", [["check", "net.toml"], ["--help"]])
def test_a_full_disk_under_standard_output(out, arguments):
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "pfcore", *arguments]
        ended = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, cwd=out.parent, text=True, check=False)
    said = [line for line in ended.stderr.splitlines() if not line.endswith("Working ...")]
    assert (ended.returncode, said) == (2, ["error: the output cannot be written: no space left on device"])


@pytest.mark.slow
def test_the_options_of_a_study_share_one_file_for_their_profile(pfcore, tmp_path):
    pfcore("study", NETWORKS / "study66.toml", "--no-outages", "--max-changes", 1, "--out", "out")
    saved = sorted((tmp_path / "out").glob("option_*.toml"))
    assert len(saved) > 1
    assert len(list((tmp_path / "out").glob("option*.profile.csv"))) == 1
    assert all(pf.read(file).profile == study66().profile for file in saved)


def test_a_network_left_by_an_earlier_run_keeps_its_own_profile(tmp_path):
    earlier, later = (feeder(load()).updated(profile=pd.DataFrame({"load.load": steps})) for steps in ([1, 2], [3, 4]))
    for net, count in ((earlier, 3), (later, 2)):
        with command_running([]):
            Job(tmp_path).save({f"{k}.toml": OneOfSeveral(net, "all") for k in range(count)})
    assert len(list(tmp_path.glob("*.csv"))) == 2
    assert [pf.read(tmp_path / f"{k}.toml") for k in range(3)] == [later, later, earlier]
