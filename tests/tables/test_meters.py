"""Line voltages as readings, and verdicts on what meters have read."""

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from pfcore.tables.meters import unbalance_phasor_pct

A = np.exp(2j * np.pi / 3)
TIMES = pd.date_range("2026-01-13", periods=6, freq="10min", name="time")


def line_voltages(u_pct, v0=0.0, kv=66.0):
    """From the symmetrical components."""
    phases = A ** np.array([0, 2, 1]) + np.multiply.outer(np.asarray(u_pct) / 100, A ** np.array([0, 1, 2])) + v0
    return kv / 3**0.5 * abs(phases - np.roll(phases, -1, axis=-1))


def test_three_magnitudes_give_the_phasor_whatever_the_zero_sequence():
    u_pct = np.random.default_rng(0).normal(0, 10, (200, 2)) @ [1, 1j]
    assert unbalance_phasor_pct(line_voltages(u_pct, v0=0.2j)) == pytest.approx(u_pct, abs=1e-11)
    assert np.isnan(unbalance_phasor_pct(np.array([[1.0, 1.0, 3.0], [0, 0, 0]]))).all()


@pytest.mark.parametrize(
    "header", ["time,H.vab,H.vbc,H.vca", "time,H Vab (kV),H Vbc (kV),H Vca (kV)", "bus,time,U12,U23,U31"]
)
def test_line_voltages_in_a_file(saved, header):
    rows = [
        f"{'H,' * ('bus' in header)}{time},{a},{b},{c}"
        for time, (a, b, c) in zip(TIMES, line_voltages([1.5j, -0.4]), strict=False)
    ]
    assert pf.read_measurements(saved("\n".join([header, *rows])))["H"].tolist() == pytest.approx([1.5, 0.4])


def test_a_meter_needs_all_its_columns(saved):
    with pytest.raises(pf.InputError, match=r'"H" also needs "H\.vca"'):
        pf.read_measurements(saved("hour,H.vab,H.vbc\n0,66,66\n"))


def test_readings_are_judged_by_the_limit_s_own_window():
    limit = pf.Limit(name="half-hour", max_pct=1.3, window_minutes=30)
    verdict = pf.assess(pd.DataFrame({"H": [1, 1, 2, 1, 1, 1], "G": [1.2] * 6}, TIMES), limit)
    assert verdict.table["value_pct"].tolist() == pytest.approx([2**0.5, 1.2])
    assert verdict.table["verdict"].tolist() == ["fail", "pass"]


@pytest.mark.parametrize("lose", [lambda frame: frame.drop(TIMES[2]), lambda frame: frame.replace(0.7, np.nan)])
def test_a_missing_reading_bars_a_pass_but_leaves_a_fail(lose):
    frame = lose(pd.DataFrame({"H": [1, 1, 0.7, 1, 1, 1]}, TIMES))
    assert [pf.assess(frame, limit).outcome for limit in (2.0, 0.9)] == ["unknown", "fail"]
    assert "1 of 6 readings are missing" in pf.assess(frame, 2.0).gaps[0]


def test_each_index_that_line_voltages_give_and_no_other():
    net = pf.Network(frequency_hz=50, sources=[pf.Source(name="grid", bus="H", kv=66)])
    voltages = line_voltages([2.0] * 6, kv=1.05 * 66_000)
    frame = pd.DataFrame(voltages, TIMES, ["h.vab", "h.vbc", "h.vca"])
    fields = [{"denominator": "nominal"}, {"index": "lvur"}, {"index": "zero_sequence"}]
    limits = [pf.Limit(name=str(at), max_pct=3, **each) for at, each in enumerate(fields)]
    table = pf.assess(frame, limits, network=net).table
    lvur = 100 * abs(voltages[0] / voltages[0].mean() - 1).max()
    assert table["value_pct"].iloc[:2].tolist() == pytest.approx([2.1, lvur])
    assert table["verdict"].tolist() == ["pass", "pass", "unknown"]
    with pytest.raises(pf.InputError, match="network must be given"):
        pf.assess(frame, "australia-2004")


def test_a_comparison_is_not_fooled_by_reversed_time(net):
    result = pf.solve_profile(net)
    true = result.vuf_pct[["H"]]
    right, reversed_ = (pf.compare_measurements(result, each) for each in (true, true[::-1].set_axis(true.index)))
    assert right.buses.loc["H", ["explained_variation", "correlation"]].tolist() == pytest.approx([1, 1])
    assert reversed_.buses.at["H", "explained_share"] == pytest.approx(1)
    assert reversed_.buses.at["H", "explained_variation"] < 0
    assert "explained variation -" in repr(reversed_)
    assert "does not follow the readings" in reversed_.notes[0]
