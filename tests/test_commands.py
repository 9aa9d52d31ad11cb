"""The command line."""

import os
import subprocess
import sys

import pandas as pd
import pytest

import pfcore as pf
from pfcore.cli.app import COMMANDS
from tests import corpus
from tests.simple import NETWORKS, STILL_WORKING, close, feeder, load

STUDY = NETWORKS / "study66.toml"
ON_A_NETWORK = ["study", "solve", "profile", "attribute", "rephase", "outages", "monte-carlo", "line", "check"]


@pytest.mark.slow
def test_the_main_job_from_an_example(pfcore, tmp_path):
    assert pfcore("example", "study66")[0] == 0
    status, said = pfcore("study", "study66.toml")
    assert status == 0
    assert all(
        part in said for part in ("reconstruction", "Paranavithana", "at 3 buses", "hour 16 to 21", "line.FC 0.317")
    )
    assert (
        "Option 0: rephasing 1. At both ends of line FC (from F to C), swap the conductors on phases b and c." in said
    )
    assert "The cheapest cure is 1 change of phasing (option 0)" in said.partition("In short")[2]
    folder = tmp_path / "study66-results"
    close(pd.read_csv(folder / "vuf_pct.csv", index_col=0).loc[18, "I"], 1.3018)
    close(pd.read_csv(folder / "standalone_vuf_pct.csv", index_col=0).loc[100, "FC"], 5.6184)
    close(pf.solve_profile(pf.read(folder / "rephased.toml")).vuf_pct.max(axis=None), 0.6970)
    assert {"report.html", "vuf_against_time.png", "vuf_against_loading.png"} <= {
        file.name for file in folder.iterdir()
    }


@pytest.mark.slow
@pytest.mark.parametrize(("options", "expected"), [([], 3), (["--limit", "2"], 0), (["--bus", "G"], 0)])
def test_strict(pfcore, options, expected):
    assert pfcore("study", STUDY, "--strict", "--base", "--max-changes", 1, *options)[0] == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "printed", "file"),
    [
        (["solve", "--method", "newton"], "1.3018", "buses.csv"),
        (["solve", "--variant", "unbalanced_loads"], "2.1715", "lines.csv"),
        (["profile", "--bus", "H"], "1.1956 18", "machines_q_mvar.csv"),
        (["attribute", "--bus", "H"], "line.FC 0.312", "contributions.csv"),
        (["attribute", "--own-profile", "--history"], "line.GH 15 line.FC 9", "contributions_by_step.csv"),
        (["rephase", "--max-changes", 2], "to 0.4447 %", "changes.csv"),
        (
            ["rephase", "--max-changes", 2, "--limit-pct", 0.9, "--sections"],
            "section 1 of line FC (km 0 to 63",
            "trade_off.csv",
        ),
        (["outages", "--line", "GH"], '"H", "I"', "outages_islanded.csv"),
        (["monte-carlo", "--samples", 20], "Solved 20 of 20", "monte_carlo.csv"),
        (["check"], "No problems", "warnings.csv"),
    ],
)
def test_each_command_prints_and_writes(pfcore, arguments, printed, file, tmp_path):
    status, said = pfcore(arguments[0], STUDY, *arguments[1:], "--out", "out")
    assert status == 0
    assert printed in said
    assert "reconstruction" in said
    assert (tmp_path / "out" / file).is_file()


def test_the_rephased_network_is_saved(pfcore, tmp_path):
    pfcore("rephase", STUDY, "--max-changes", 1, "--out", "out")
    close(pf.solve_profile(pf.read(tmp_path / "out/rephased.toml")).vuf_pct.max(axis=None), 0.6970)


@pytest.mark.parametrize("command", ["solve", "profile"])
def test_a_verdict_without_a_study(pfcore, command, tmp_path):
    status, said = pfcore(command, STUDY, "--strict", "--out", "out")
    assert (status, "3 fail, 6 pass" in said) == (3, True)
    assert pd.read_csv(tmp_path / "out/verdict.csv").query("verdict == 'fail'")["bus"].tolist() == ["C", "H", "I"]
    assert pfcore(command, STUDY, "--strict", "--limit", 2)[0] == 0


@pytest.mark.slow
def test_a_second_study_in_one_folder_says_which_it_is_and_what_is_stale(pfcore, tmp_path):
    (tmp_path / "out").mkdir()
    for name in ("report.html", "rephased.toml"):
        (tmp_path / "out" / name).write_text("earlier")
    said = pfcore("study", STUDY, "--base", "--variant", "unbalanced_loads", "--max-changes", 0, "--out", "out")[1]
    assert '"rephased.toml"' in said.partition("not from this run:")[2]
    assert "cure" not in said.partition("In short")[2].partition("Written")[0]
    assert "variant unbalanced_loads</h1>" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_compare(pfcore, tmp_path):
    (tmp_path / "measured.csv").write_text("hour,H\n18,2.0\n")
    status, said = pfcore("compare", STUDY, "measured.csv")
    assert (status, "0.804" in said) == (0, True)


def test_convert_goes_both_ways(pfcore, tmp_path):
    assert pfcore("convert", STUDY, "net.dss")[0] == pfcore("convert", "net.dss", "net.toml", "--out", "out")[0] == 0
    close(pf.solve(pf.read(tmp_path / "out/net.toml")).buses.loc["i", "vuf_pct"], 1.3018)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["study", "solve", "attribute", "rephase", "outages", "monte-carlo", "check"])
def test_commands_take_an_opendss_script(pfcore, command):
    options = {"study": ["--max-changes", 1], "rephase": ["--max-changes", 1], "monte-carlo": ["--samples", 5]}
    assert pfcore(command, corpus.case("ieee13").path, *options.get(command, []), "--out", "out")[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize("command", ON_A_NETWORK)
@pytest.mark.parametrize("content", [None, b"", b"\x00\xff\x00\x01", b"format = 1\nfrequency_hz = 50", b"format = ["])
@pytest.mark.parametrize("name", ["net.toml", "net.dss", "net.txt"])
def test_bad_input_is_a_message_and_status_2(pfcore, command, content, name, tmp_path):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    status, said = pfcore(command, name)
    assert (status, "error" in said) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["study", "--limit", "en-5016"], 'Did you mean "en-50160"'),
        (["study", "--limit", "nan"], "max_pct"),
        (["study", "--max-changes", "-1"], "max_changes"),
        (["study", "--base", "--profile", "x.csv"], "not both"),
        (["solve", "--tolerance-pu", "0"], "tolerance_pu"),
        (["solve", "--variant", "unbalanced"], "Did you mean"),
        (["solve", "--method", "gauss"], "gauss"),
        (["profile", "--bus", "h2"], 'Did you mean "H"'),
        (["profile", "--decimal", ","], "--profile"),
        (["attribute", "--history"], "--own-profile"),
        (["rephase", "--move", "rol"], 'Did you mean "roll"'),
        (["rephase", "--strict"], "--limit-pct"),
        (["monte-carlo", "--scheduler", " "], "scheduler"),
        (["solve", "--out", STUDY], "folder"),
        (["convert", STUDY], "input"),
    ],
)
def test_bad_options(pfcore, arguments, message):
    status, said = pfcore(arguments[0], STUDY, *arguments[1:])
    assert (status, message in said) == (2, True), said


@pytest.mark.parametrize("command", ["study", "solve", "attribute", "rephase"])
def test_no_solution_is_status_1_with_the_reason(pfcore, command, tmp_path):
    pf.write(feeder(load(40)), tmp_path / "net.toml")
    status, said = pfcore(command, "net.toml")
    assert (status, "% of the load" in said, '"R"' in said) == (1, True, True)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["study", "profile"])
def test_a_failed_step_does_not_cost_the_results(pfcore, command, tmp_path):
    pf.write(
        feeder(load([0.4, 0.3, 0.3])).updated(profile=pd.DataFrame({"load.load": [1, 99, 2]})), tmp_path / "net.toml"
    )
    status, said = pfcore(command, "net.toml", "--out", "out")
    assert (status, "at step 1, no solution" in said, "% of the load" in said) == (1, True, True)
    assert pd.read_csv(tmp_path / "out/vuf_pct.csv")["R"].isna().tolist() == [False, True, False]


def test_an_input_is_never_overwritten(pfcore, tmp_path):
    (tmp_path / "vuf_pct.csv").write_text("daily\n1\n0.5\n")
    assert pfcore("profile", STUDY, "--profile", "vuf_pct.csv", "--out", ".")[0] == 2
    assert [file.read_text() for file in tmp_path.iterdir()] == ["daily\n1\n0.5\n"]


@pytest.mark.slow
def test_a_legacy_console_and_python_m(tmp_path):
    pf.write(feeder(load()).updated(name="Ω 漢 [bold]\x1b[2J"), tmp_path / "net.toml")
    command = [sys.executable, "-m", "pfcore", "check", tmp_path / "net.toml"]
    ended = subprocess.run(command, capture_output=True, env={**os.environ, "PYTHONIOENCODING": "cp437"}, check=True)
    assert b"\\u6f22 [bold]?[2J" in ended.stdout


@pytest.mark.slow
def test_a_closed_pipe_costs_neither_the_files_nor_the_status(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "pfcore", "convert", STUDY, tmp_path / "net.toml"]
    ended = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, check=False)
    os.close(writing)
    complaints = STILL_WORKING.sub("", ended.stderr.decode())
    assert (ended.returncode, complaints, (tmp_path / "net.toml").is_file()) == (0, "", True)


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.__name__)
def test_help(pfcore, command):
    assert pfcore(command.__name__.replace("_", "-"), "--help")[0] == 0
