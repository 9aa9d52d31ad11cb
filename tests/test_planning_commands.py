"""The commands for compensators, structures, headroom and emission limits."""

import pandas as pd
import pytest

import pfcore as pf
from tests.simple import NETWORKS, close

STUDY = NETWORKS / "study66.toml"
LEVELS = ["--planning-level-pct", 1.4, "--upstream-pct", 0.8]


def worst_pct(path):
    return pf.solve_profile(pf.read(path)).vuf_pct.max(axis=None)


def is_png(path):
    return path.read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_compensate(pfcore, tmp_path):
    status, said = pfcore("compensate", STUDY, "--site", "H", "--site", "I", "--strict", "--out", ".")
    assert (status, "balancer I ab I ab 0.152" in said, "Verdict: pass" in said) == (0, True, True)
    close(worst_pct(tmp_path / "compensated.toml"), 0.9995, 1e-3)
    assert pd.read_csv(tmp_path / "devices_by_site.csv")["site"].tolist() == ["I", "H"]
    assert is_png(tmp_path / "compensation.png")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "expected", "words"),
    [
        (["--limit", 0.01], 3, "Not reachable"),
        (["--outage", "HI", "--site", "H"], 3, "Verdict: unknown"),
        (["--outage", "CG", "--limit", "intact:1", "--limit", "outages:3"], 0, "at most 3 %, in outages"),
    ],
)
def test_strict_compensation(pfcore, options, expected, words):
    status, said = pfcore("compensate", STUDY, "--base", "--site", "I", "--strict", *options)
    assert (status, words in said) == (expected, True)


@pytest.mark.slow
def test_transpose(pfcore, tmp_path):
    status, said = pfcore("transpose", STUDY, "AF", "FC", "--tower-km", "100,134", "--max-structures", 1, "--out", ".")
    assert (status, "Build a structure on line FC, 70 km from F" in said) == (0, True)
    close(worst_pct(tmp_path / "transposed.toml"), 0.3832)
    assert is_png(tmp_path / "transposition.png")


@pytest.mark.slow
def test_headroom_with_an_emission_limit(pfcore, tmp_path):
    status, said = pfcore("headroom", STUDY, "--limit", 2, "--bus", "D", "--agreed-mva", 2, *LEVELS, "--out", ".")
    assert (status, "D ca 2.213 limit I 18" in said, "new connection D" in said) == (0, True, True)
    close(worst_pct(tmp_path / "connected_ca.toml"), 2, 2e-4)
    assert is_png(tmp_path / "headroom.png")
    assert is_png(tmp_path / "allocation.png")


def test_allocate(pfcore):
    status, said = pfcore("allocate", STUDY, *LEVELS, "--agreed-mva", "D=30", "--new-mva", "E=5")
    assert (status, "D D 30.000" in said, "claim no compliance" in said) == (0, True, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["transpose", "FC", "--tower-km", "1;2"], "needs a number"),
        (["transpose", "CF"], "CF"),
        (["headroom", "--agreed-mva", 1], "needs one --bus"),
        (["allocate", *LEVELS, "--new-mva", "5"], "NAME=MVA"),
        (["compensate", "--site", "X"], '"X"'),
    ],
)
def test_bad_options(pfcore, arguments, message):
    status, said = pfcore(arguments[0], STUDY, *arguments[1:])
    assert (status, message in said) == (2, True), said
