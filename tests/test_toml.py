"""The network file."""

import random
from pathlib import Path

import pandas as pd
import pytest

import pfcore as pf
from tests.networks import random_network, random_profile
from tests.simple import NETWORKS, close, feeder, load, problems, quietly

FIXTURES = Path(__file__).parent / "format1"
TEXT = """format = 1
frequency_hz = 50
sources = [{ name = "grid", bus = "Zürich", kv = 11 }]
loads = [{ name = "café", bus = "Zürich", connection = "wye", p_mw = 1 }]
"""


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_a_saved_network_reads_back_equal(seed, tmp_path):
    net = random_network(seed)
    net = net.updated(profile=random_profile(net, seed, 5))
    pf.write(net, tmp_path / "saved.toml")
    assert quietly(pf.read, tmp_path / "saved.toml") == net


@pytest.mark.parametrize("name", ["=SUM(A1)", "<b>", 'a"b\\c', "[[loads]]", "Ω ü 漢", "x.y.z", "#"])
def test_any_name_reads_back(name, tmp_path):
    net = feeder(load(name=name)).updated(
        name=name, notes=[f"{name}\n{name}"], profile=pd.DataFrame({f"load.{name}": [1.0]})
    )
    pf.write(net, tmp_path / "saved.toml")
    assert pf.read(tmp_path / "saved.toml") == net


@pytest.mark.slow
@pytest.mark.parametrize("file", sorted(FIXTURES.glob("*.toml")), ids=lambda file: file.stem)
def test_format_1_files_always_open(file):
    """These files and their voltages are never to be changed."""
    net, expected = quietly(pf.read, file), pd.read_csv(file.with_suffix(".expected.csv"), index_col=0)
    close(quietly(pf.solve, net).buses.loc[expected.index, expected.columns], expected, 1e-6)
    assert not quietly(pf.solve_profile, net).failed


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_line_ends(encoding, line_end, tmp_path):
    (tmp_path / "net.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert pf.read(tmp_path / "net.toml")["café"].bus == "Zürich"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "", '"format = 1" is missing'),
        ("format = 1", "format = 2", "newer release"),
        ("frequency_hz = 50", "", '"frequency_hz" is missing'),
        ("frequency_hz = 50", "frequency_hz = 50 Hz", "line 2"),
        ("p_mw = 1", "p_mw = nan", "finite"),
        ("loads =", "lods =", 'Did you mean "loads"?'),
        ("format = 1", 'format = 1\nprofile = "none.csv"', "none.csv"),
    ],
)
def test_problems_name_the_file(old, new, message, tmp_path):
    (tmp_path / "net.toml").write_text(TEXT.replace(old, new), encoding="utf-8")
    found = problems(pf.read, tmp_path / "net.toml")
    assert message in found
    assert "net.toml" in found


@pytest.mark.slow
def test_damaged_files_give_a_network_or_an_input_error(tmp_path):
    rng, outcomes = random.Random(0), set()
    texts = [file.read_text(encoding="utf-8").replace("profile =", "# ") for file in sorted(NETWORKS.glob("*.toml"))]
    values = ["0", "-1", "1e308", "1e-300", "true", '""', "[]", "[[1]]", "{}", '"a"', "[1, 2]", "1979-05-27"]
    for _ in range(400):
        parts = rng.choice(texts).split(" = ")
        at = rng.randrange(1, len(parts))
        end = min(k for k in map((parts[at] + "\n").find, (",", "\n", " }")) if k >= 0)
        parts[at] = rng.choice(values) + parts[at][end:]
        (tmp_path / "net.toml").write_text(" = ".join(parts), encoding="utf-8")
        try:
            outcomes.add(type(quietly(lambda: pf.solve(pf.read(tmp_path / "net.toml")))))
        except pf.PfcoreError as error:
            outcomes.add(type(error))
    assert outcomes >= {pf.Solution, pf.InputError}


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("p_mw = 6,3", "decimal point"),
        ("p_mw = .5", "decimal point"),
        ("p_mw = 6 MW", "no unit"),
        ("p_mw =\xa06", "no-break space"),
        ("z2_ohm = 1+30j", "[real, imaginary]"),
        ("earthed = False", "lower case"),
        ("connection = delta", "quotation marks"),
        ("name = \u201cH\u201d", "straight"),
        ('profile = "data\\day.csv"', "single quotes"),
        ("loads = []\n[[loads]]", "either as"),
    ],
)
def test_a_problem_of_syntax_is_explained(tmp_path, line, hint):
    (tmp_path / "grid.toml").write_text(f"format = 1\n{line}\n", encoding="utf-8")
    assert hint in problems(pf.read, tmp_path / "grid.toml")
