"""The truth is always a full power flow with the errors of `benchmarks/diagnosis.py`, of which this is a quick part."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from benchmarks.diagnosis import EXPERIMENTS, outcome, trial
from pfcore.cli import main
from pfcore.report.findings import findings_of
from pfcore.studies.diagnosis.causes import vt_offset_pct

pytestmark = pytest.mark.slow

PAPER = pd.Series({"H": 2.0, "G": 1.8, "D": 1.2, "F": 1.0})


def diagnosed(net, measurements, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pf.PfcoreWarning)
        return pf.diagnose(net, measurements, vt_class=0.2, **options)


@pytest.fixture(scope="module")
def upstream():
    return trial(EXPERIMENTS["phasors"], 8)


def test_one_case_of_each_kind():
    table = pd.DataFrame([outcome(EXPERIMENTS["phasors"], seed) for seed in range(5)])
    assert table["in_set"].all()
    assert table["first"].sum() >= 3
    assert table["after"].mean() < table["before"].mean() / 4
    assert not table[["no_fit", "clock", "meter"]].any(axis=None)


@pytest.mark.filterwarnings("ignore::pfcore.errors.PfcoreWarning")
@pytest.mark.parametrize(
    ("name", "seed", "noticed"), [("rolled", 3, "meter"), ("moved", 1, "meter"), ("powers", 1, "sure")]
)
def test_faults_of_meters_and_powers_by_phase(name, seed, noticed):
    found = outcome(EXPERIMENTS[name], seed)
    assert found["in_set"]
    assert found[noticed]


def test_a_mixture_with_gaps_at_another_step_and_a_clock_that_is_out(upstream):
    readings = upstream.measurements.drop(columns=["G.vab", "G.vbc", "G.vca"]).assign(G=upstream.vuf_pct["G"])
    readings = readings.resample("20min").ffill().shift(freq="1h")
    readings = readings.mask(np.random.default_rng(0).random(readings.shape) < 0.05).drop(readings.index[100:160])
    found = diagnosed(upstream.recorded, readings)
    assert upstream.truth in found.likely
    assert any('"H"' in each and "1 h ahead of the profile's" in each for each in found.warnings)
    assert (found.held_out["after_pct"] < found.held_out["before_pct"]).all()


def test_readings_that_nothing_explains_name_no_cause(upstream):
    readings = upstream.vuf_pct[["H", "G"]].copy()
    readings.iloc[::24, 0] = 1.0
    readings.loc[readings.index.day % 2 == 0, "H"] += 2.0
    found = diagnosed(upstream.recorded, readings)
    assert not found.fits
    assert "no cause is named" in found.summary[0]


def test_the_network_and_its_draws_give_what_the_meters_read():
    case = trial(replace(EXPERIMENTS["western"], families=("loads",)), 2)
    found = diagnosed(case.recorded, case.measurements)

    def error_pct(net):
        return ((pf.solve_profile(net).vuf_pct - case.vuf_pct)[["ALP66", "CHA66", "DUN66"]] ** 2).mean(axis=None) ** 0.5

    assert max(map(error_pct, (found.network, *found.networks(2)))) < 0.6 * error_pct(case.recorded)
    assert found.hypotheses["probability"].sum() == pytest.approx(1)
    assert {"none", "loads", "source", "load.ALP", "traction.RLY ab to bc"} <= set(found.hypotheses.index)


def test_the_paper_s_readings_name_no_cause_and_spoil_the_cure(net):
    found = diagnosed(net, PAPER)
    assert len(found.likely) > 3
    assert found.hypotheses["probability"].filter(regex=r"^line\S+ \w+$").sum() < 0.02
    study = pf.study(net.updated(profile=None), limits=1.0, outages=(), max_changes=1, measurements=PAPER)
    assert f"given the meters, is {study.options['chance_pct'][0]:.0f} %" in findings_of(study).headline
    assert study.options["passes"].any()
    assert (study.options["chance_pct"] <= 10).all()
    assert study.chances.at["as built", "worst_pct"] > 1.8


@pytest.mark.parametrize(("vt_class", "ratio", "minutes"), [(0.2, 0.002, 10), (0.5, 0.005, 20)])
def test_the_offset_is_that_of_three_transformers_within_their_limits(vt_class, ratio, minutes):
    chance = np.random.default_rng(0)
    errors = chance.uniform(-ratio, ratio, (20_000, 3)) + 1j * np.radians(
        chance.uniform(-minutes, minutes, (20_000, 3)) / 60
    )
    u_pct = 100 * (errors @ np.exp(2j * np.pi / 3 * np.arange(3))) / 3
    assert vt_offset_pct(vt_class) == pytest.approx(u_pct.real.std(), rel=0.04)


@pytest.mark.parametrize(
    ("readings", "options", "cause"),
    [
        (pd.Series({"Z": 1.0}), {}, 'bus "Z"'),
        (pd.Series({"H": np.nan}), {}, "no reading"),
        (
            pd.Series({"H": 1.0, **{f"X.{each}": 1.0 for each in ("pa", "pb", "pc", "qa", "qb", "qc")}}),
            {},
            'no load "X"',
        ),
        (pd.DataFrame({"H": [1.0, 1.0]}, pd.Index([50, 51], name="hour")), {}, "in no step"),
        (PAPER, {"hold_out": 1}, "hold_out"),
    ],
)
def test_bad_input(net, readings, options, cause):
    with pytest.raises(pf.InputError, match=cause):
        diagnosed(net, readings, **options)


def test_the_command(upstream, tmp_path, capsys):
    pf.write(upstream.recorded, tmp_path / "net.toml")
    pf.write_table(upstream.measurements, tmp_path / "meters.csv")
    with pytest.raises(SystemExit) as ended:
        main(["diagnose", str(tmp_path / "net.toml"), str(tmp_path / "meters.csv"), "--out", str(tmp_path / "out")])
    assert ended.value.code == 0
    assert "unbalance comes from upstream" in " ".join(capsys.readouterr().out.split())
    assert (tmp_path / "out" / "diagnosis.png").stat().st_size
    assert pf.read(tmp_path / "out" / "calibrated.toml")["machine.A"].negative_pu > 0.002
