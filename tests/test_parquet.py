"""`pfcore profile --parquet`."""

import importlib.util

import pandas as pd
import pytest

from pfcore.cli import main
from tests import simple

WESTERN = str(simple.NETWORKS / "western.toml")


def status_of(*arguments):
    with pytest.raises(SystemExit) as caught:
        main([str(argument) for argument in arguments])
    return caught.value.code


@pytest.mark.slow
def test_parquet_files_hold_what_the_csv_files_do(tmp_path):
    pytest.importorskip("pyarrow")
    assert status_of("profile", WESTERN, "--out", tmp_path / "text") == 0
    assert status_of("profile", WESTERN, "--out", tmp_path / "typed", "--parquet") == 0
    files = sorted((tmp_path / "typed").glob("*.parquet"))
    assert {file.stem for file in files} == {file.stem for file in (tmp_path / "text").glob("*.csv")} - {"verdict"}
    for file in files:
        typed, text = pd.read_parquet(file), pd.read_csv(tmp_path / "text" / f"{file.stem}.csv", parse_dates=[0])
        pd.testing.assert_frame_equal(typed, text, check_dtype=False, check_column_type=False, rtol=1e-12)


def test_without_pyarrow_it_says_what_to_install_before_solving(tmp_path, monkeypatch, capsys):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name, *rest: name != "pyarrow" and find_spec(name, *rest))
    assert status_of("profile", WESTERN, "--out", tmp_path, "--parquet") == 2
    assert "pfcore[parquet]" in capsys.readouterr().err
