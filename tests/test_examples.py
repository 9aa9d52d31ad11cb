"""Every script in examples/ runs, and the line scripts compute what they say was printed."""

import re
import runpy
from pathlib import Path

import matplotlib
import pytest

SCRIPTS = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))
EXPECTED = {
    "explain_my_meters": r"do not name one cause(.|\n)*helps in [34]\d of 40 draws, and meets 1 % in 0",
    "get_my_network_in": r"3 fail(.|\n)*line.204-207-1 +line +27\.6",
    "judge_a_year": r"fail(.|\n)*RLY66 +2\.472 +1\.3 +27\.5(.|\n)*skip: unknown\ninterpolate: pass",
    "connect_a_customer": r"D +3\.83\d +5\.91\d +2\.213 +I +18(.|\n)*Saved connected.toml",
    "kersting_line_models": r"7538.70/1.57, 7451.25/-118.30, 7485.11/121.93 +7538.70/1.57",
    "lateral_ratios": r"two phases, neutral earthed once +1.500 +3.25 +2.25 +2.25 +exact",
    "untransposed_35kv_line": r"35.0806 35.0653 35.1274 35.0428 +35.081 35.065 35.127 35.043",
    "voltage_along_a_line": r"rising +0.6667 +2/3 +0.5333 +8/15",
}


@pytest.mark.slow
@pytest.mark.filterwarnings("error::pfcore.errors.PfcoreWarning")
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_script_runs(script, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(EXPECTED.get(script.stem, r"\S"), printed)
    assert [name for name in re.findall(r"^Saved (.+)", printed, re.MULTILINE) if not Path(name).exists()] == []
