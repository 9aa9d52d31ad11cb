"""What results say: which step or bus they name as the worst, their counts, and their notes and warnings."""

import re
import warnings

import numpy as np
import pandas as pd

import pfcore as pf
from pfcore.report.findings import findings_of
from pfcore.worst import worst_cell, worst_first, worst_label
from tests.simple import line, load, quietly, supplied


def test_of_those_that_tie_but_for_round_off_the_first_is_the_worst():
    values = pd.Series([np.nan, 1.0, 2.0, 1 + 1e-9, 2 + 1e-9, 1.9999], list("uvwxyz"))
    assert worst_label(values) == "w"
    assert "".join(worst_first(values).index) == "wyzvxu"
    assert worst_cell(np.array([[np.nan, 1, 2 + 1e-9], [np.nan, 2, 1], [np.nan, 2 + 1e-10, 1]])) == (1, 1)


def test_every_table_names_the_first_of_like_days_and_of_like_buses():
    """The second day's peak and the second bus's load are higher, but by less than the solver can tell."""
    twins = [line("near", "S", "R"), line("far", "S", "T"), line("idle", "S", "U")]
    loads = [load(1.0, "R", "delta", "r", shape="day"), load(1 + 1e-8, "T", "delta", "t", shape="day")]
    days = pd.DataFrame({"day": [0.5, 1, 0.5, 1 + 1e-8]}, pd.Index([0, 12, 24, 36], name="hour"))
    net = supplied(*twins, *loads).updated(profile=days)
    study = pf.study(net, limits=5, max_changes=0)
    assert study.result.vuf_pct.stack().idxmax() == (36, "T")

    assert study.attribution.step == study.verdict.table["worst_step"].xs("R", level="bus").item() == 12
    assert study.rephasing.trade_off["worst_bus"][0] == "R"
    assert list(study.result.extremes()["worst_step"].head(2).items()) == [("R", 12), ("T", 12)]
    assert re.fullmatch(r"VUF is highest at bus R: .*, at hour 12\.", findings_of(study).problem[0])
    for result in (study.result, study.result.at(36), study.attribution, study.verdict):
        assert "at 'R'" in repr(result)
    outage = quietly(pf.outages, net, lines=["idle"]).table.loc["idle"]
    assert (outage["worst_bus"], outage["worst_step"]) == ("R", 12)


def test_one_of_a_thing_is_not_plural():
    net = supplied(line(), load(1.0, shape="day")).updated(profile=pd.DataFrame({"day": [1.0]}))
    day = pf.solve_profile(net, buses=["R"])
    results = [net, net.profile, day, pf.attribute(net, buses=["R"]), pf.standalone(net), quietly(pf.outages, net)]
    results += [pf.monte_carlo(net, samples=1, seed=0), pf.compare_measurements(pf.solve(net), pd.Series({"R": 1.0}))]
    for result in results:
        assert re.search(r"[ :]1 [a-z]+", repr(result))
        assert not re.search(r" 1 (?!bus\b)[a-z]+s\b", repr(result))


def test_warnings_are_issued_and_passed_on_and_notes_are_not():
    net = supplied(line(), load(1.0, shape="day"))
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always")
        day = pf.solve_profile(net, pd.DataFrame({"day": [1.0, 1000.0]}))
        verdict, comparison = pf.assess(day, 2), pf.compare_measurements(day, pd.DataFrame({"R": [1.0, 1.0]}))
    said = tuple(str(each.message) for each in issued)
    assert said[0].startswith("1 of 2 steps has no solution")
    assert said[1].startswith("1 of 2 measurements has no prediction")
    assert (verdict.warnings, comparison.warnings) == (said[:1], said)
    assert verdict.notes
    assert not any(note.removesuffix(".") in said for note in (*verdict.notes, *comparison.notes))
