"""What holds for every importer: round trips, files as people save them, damage and size."""

import io
import os
import random
import re
import warnings

import numpy as np
import pytest
from scipy.io import savemat

import pfcore as pf
from pfcore.io.case import tables
from tests.formats import cases
from tests.formats.test_seq import seq

_SEQ = seq(
    33, loads=["2,'1',40,90,1,5,9"], mutuals=["1,2,'1',1,3,'A',0,0.05,0,0.5"], transformers=["2,4,5,'1',1,1,113"]
)
FILES = {
    "a.m": cases.MATPOWER,
    "a.raw": cases.raw(35),
    "old.raw": cases.raw(30),
    "a.rawx": cases.rawx(),
    "b.seq": _SEQ,
    "a.dgs": cases.DGS,
    "net.json": cases.pandapower(),
    "input.json": cases.power_grid_model(),
}
_ODD = [
    "",
    "0",
    "-1",
    "1",
    "2",
    "3",
    "1e308",
    "1e-300",
    "-0.5",
    "nan",
    "1e999",
    "x",
    "'",
    '"',
    "[]",
    "{}",
    "null",
    "9" * 400,
]
_TRIALS = int(os.environ.get("PFCORE_FUZZ_TRIALS", 80))


def opened(folder, name, content):
    (folder / name).write_bytes(content)
    if name == "b.seq":
        (folder / "b.raw").write_text(cases.raw())
    return pf.read(folder / name.replace(".seq", ".raw"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.m", "b.seq", "a.dgs"])
def test_an_import_is_saved_whole(name, tmp_path):
    net = opened(tmp_path, name, FILES[name].encode())
    for target in ("saved.toml", "saved.xlsx"):
        pf.write(net, tmp_path / target)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pf.PfcoreWarning)
            assert pf.read(tmp_path / target) == net


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_from_windows(name, encoding, tmp_path):
    expected = opened(tmp_path, name, FILES[name].encode())
    assert opened(tmp_path, name, FILES[name].replace("\n", "\r\n").encode(encoding)) == expected


@pytest.mark.parametrize("name", ["a.m", "a.raw", "a.dgs", "net.json", "input.json"])
def test_a_format_is_known_by_its_content(name, tmp_path):
    assert cases.read(tmp_path, "case.txt", FILES[name]).lines == cases.read(tmp_path, name, FILES[name]).lines


def damaged(text, rng):
    if rng.random() < 0.7:
        for _ in range(rng.randint(1, 2)):
            token = rng.choice(list(re.finditer(r"-?[\w.]+", text)))
            text = text[: token.start()] + rng.choice(_ODD) + text[token.end() :]
        return text
    lines = text.split("\n")
    k = rng.randrange(len(lines))
    cut = text[: rng.randrange(len(text))]
    return rng.choice(
        [cut, "\n".join(lines[:k] + lines[k + 1 :]), "\n".join([*lines[:k], rng.choice(lines), *lines[k:]])]
    )


def result_or_error(folder, name, content):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pf.PfcoreWarning)
        try:
            net = opened(folder, name, content)
        except pf.InputError:
            return pf.InputError
        # Those that an import makes without checks must pass them.
        for record in (*net.lines, *net.line_types, *net.transformers):
            assert type(record)(**record.model_dump(exclude_unset=True)) == record
        return type(net)


@pytest.mark.slow
@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_gives_a_network_or_an_input_error(name, tmp_path):
    rng = random.Random(name)
    outcomes = {result_or_error(tmp_path, name, damaged(FILES[name], rng).encode()) for _ in range(_TRIALS)}
    assert outcomes == {pf.Network, pf.InputError}


@pytest.mark.slow
def test_a_damaged_mat_file_too(tmp_path):
    matrices = {
        name: np.loadtxt(io.StringIO(body.replace(";", "")), comments="%")
        for name, body in re.findall(r"mpc\.(\w+) = \[(.*?)\]", cases.MATPOWER, re.DOTALL)
    }
    stream, rng, outcomes = io.BytesIO(), random.Random(0), set()
    savemat(stream, {"mpc": matrices | {"baseMVA": 100, "bus_name": np.array(list("abcd"), object)}})
    for _ in range(2 * _TRIALS):
        content = bytearray(stream.getvalue())
        for _ in range(3):
            content[rng.randrange(128, len(content))] = rng.randrange(256)
        outcomes.add(result_or_error(tmp_path, "a.mat", bytes(content)))
    assert outcomes == {pf.Network, pf.InputError}


@pytest.mark.parametrize("name", ["a.m", "a.mat", "a.raw", "a.dgs"])
def test_a_file_over_the_limit_is_refused_unread(name, tmp_path):
    with (tmp_path / name).open("wb") as stream:
        stream.truncate(tables.MAX_CASE_BYTES + 1)
    with pytest.raises(pf.InputError, match="over the limit of 200,000,000"):
        pf.read(tmp_path / name)


def test_too_many_buses(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "MAX_CASE_BUSES", 3)
    with pytest.raises(pf.InputError, match="over the limit of 3 buses"):
        cases.read(tmp_path, "a.m", cases.MATPOWER)
