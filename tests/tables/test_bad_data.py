import warnings

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from pfcore.errors import InputError, PfcoreWarning
from pfcore.tables import read_table
from tests.tables.samples import problems

TIMES = pd.date_range("2026-01-13", periods=12, freq="h", name="time")


def table(cells, header="a"):
    """None is a missing row."""
    return f"time,{header}\n" + "".join(
        f"{time},{cell}\n" for time, cell in zip(TIMES, cells, strict=False) if cell is not None
    )


def mended(path, how):
    with pytest.warns(PfcoreWarning, match="of .* steps (is|are) (filled|left out)"):
        return pf.Profile(read_table(path, bad_data=how))


@pytest.mark.parametrize("cell", ["Bad", "", "1.#QNAN", "I/O Timeout", "NaN", "inf", "#REF!", "whatever", None])
def test_each_kind_is_refused_skipped_or_filled(saved, cell):
    path = saved(table([1, 2, cell, 6, 7]))
    with pytest.raises(InputError, match="set bad_data"):
        read_table(path)
    skipped, filled = mended(path, "skip"), mended(path, "interpolate")
    assert (skipped.to_frame()["a"].tolist(), list(skipped.skipped)) == ([1, 2, 6, 7], [TIMES[2]])
    assert (filled.to_frame()["a"].tolist(), list(filled.filled)) == ([1, 2, 4, 6, 7], [TIMES[2]])


def test_long_gaps_and_the_ends_are_skipped_not_filled(saved):
    profile = mended(saved(table(["", 1, None, None, None, 5, "", None, "", "", 9, "Bad"])), "interpolate")
    assert profile.to_frame()["a"].tolist() == [1, 2, 3, 4, 5, 9]
    assert list(profile.skipped.hour) == [0, 6, 7, 8, 9, 11]


def test_a_switch_keeps_its_state(saved):
    assert mended(saved(table([1, "", 0], "line.L.in_service")), "interpolate").to_frame().iloc[:, 0].tolist() == [
        1,
        1,
        0,
    ]


def test_a_misread_number_is_not_bad_data(saved):
    assert "decimal point" in problems(saved("hour;a\n0;0,5\n1;0.5\n2;1\n"), bad_data="skip")[0]


def test_the_hour_that_the_clocks_skip_is_not_filled(saved):
    rows = "".join(f"2026-03-29 0{hour}:00,1\n" for hour in (0, 1, 3, 4))
    assert "set time_zone" in problems(saved("time,a\n" + rows), bad_data="interpolate")[0]


def test_a_quality_flag_is_heeded_or_mentioned(saved):
    path = saved(table(["1,Good", "0,BAD", "3,Good"], "a,Quality"))
    with pytest.warns(PfcoreWarning) as caught:
        assert read_table(path)["a"].tolist() == [1, 0, 3]
    assert "marks as bad 1 of the steps" in str(caught[0].message)
    assert mended(path, "interpolate").to_frame()["a"].tolist() == [1, 2, 3]


def test_marks_follow_slices_and_survive_saving(saved, tmp_path):
    profile = mended(saved(table(["", 1, "", 3, 4, None, None, None, None, 9, 10])), "interpolate")
    early = pf.Profile(2 * profile.to_frame().iloc[:4])
    assert (list(early.filled.hour), list(early.skipped.hour)) == ([2], [0])
    net = pf.Network(
        frequency_hz=50,
        sources=[pf.Source(name="grid", bus="A", kv=11)],
        loads=[pf.Load(name="L", bus="A", connection="delta", p_mw=1, shape="a")],
        profile=profile,
    )
    pf.write(net, tmp_path / "net.toml")
    warnings.simplefilter("ignore", PfcoreWarning)
    again = pf.read(tmp_path / "net.toml").profile
    assert again == profile
    assert (list(again.filled), list(again.skipped)) == (list(profile.filled), list(profile.skipped))


def test_frozen_values_and_spikes_are_mentioned_but_a_floor_is_not(saved):
    hours = np.arange(240)
    load = 5 + np.sin(hours * np.pi / 12) + np.random.default_rng(0).normal(0, 0.1, 240)
    frame = pd.DataFrame({"load": load, "sun": np.sin(hours * np.pi / 12).clip(0), "flat": 4.0}).rename_axis("hour")
    read_table(saved(frame.to_csv()))
    frame.loc[100:130, "load"], frame.loc[50, "flat"] = 5.2, 9999
    with pytest.warns(PfcoreWarning) as caught:
        read_table(saved(frame.to_csv()))
    frozen, spike = (str(each.message) for each in caught)
    assert '"load" stays at one value as if frozen (5.2 for 31 steps from hour 100)' in frozen
    assert '"flat" has a spike (9999, against 4 to 4, at hour 50)' in spike
