"""The outages of a long profile, which are solved in order of demand and put back in order of time."""

import pickle

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from pfcore.model import profile as compiled
from pfcore.solver.timeseries import stepper
from pfcore.solver.timeseries.steps import SolvedBy
from pfcore.studies.case import Case
from tests import simple

pytestmark = [pytest.mark.filterwarnings("ignore::pfcore.errors.PfcoreWarning"), pytest.mark.slow]

STEPS = 150


@pytest.fixture
def banded_runs(monkeypatch):
    """Short profiles count as long. The list gains an item for each run in bands."""
    runs, solve = [], stepper.Stepper.solve_in_bands
    monkeypatch.setattr(compiled, "_MIN_STEPS_SORTED", STEPS)
    monkeypatch.setattr(stepper, "_MIN_BATCH_VALUES", 0)
    monkeypatch.setattr(stepper.Stepper, "solve_in_bands", lambda *given: runs.append(solve(*given)))
    return runs


def mesh(seed, **law):
    net = simple.random_mesh(seed).added(simple.line("spur", "B2", "end"), simple.load(0.5, "end", name="far"))
    net = net.updated(loads=[load.updated(**law) for load in net.loads])
    rng = np.random.default_rng(seed)
    level = rng.uniform(0.2, 1.5, STEPS)
    steps = pd.DataFrame({f"load.{load.name}": level * rng.uniform(0.8, 1.2, STEPS) for load in net.loads})
    return net.updated(profile=steps)


def in_outage(net, line):
    case = Case.of(net, net.profile)
    return case.without(case.element(line)).solve(1)


@pytest.mark.parametrize(("seed", "law"), [(0, {}), (1, {"p_exponent": 1.3, "q_exponent": 2.7})])
@pytest.mark.parametrize("line", ["L5", "spur"])
def test_each_step_is_that_of_the_network_without_the_line(banded_runs, seed, law, line):
    net = mesh(seed, **law)
    found = in_outage(net, line)
    lines = [each.updated(in_service=each.name != line) for each in net.lines]
    exact = pf.solve_profile(net.updated(lines=lines), method="newton", tolerance_pu=1e-11)
    assert len(banded_runs) == 1
    assert (found.time_series.steps.solved_by == SolvedBy.BATCH).all()
    np.testing.assert_allclose(found.voltages, exact.voltages, rtol=1e-8)
    np.testing.assert_allclose(found.time_series.steps.lowest_pu, exact.time_series.steps.lowest_pu, rtol=1e-8)
    assert found.vuf_pct["end"].isna().all() == (line == "spur")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(found)).voltages, found.voltages)


def test_steps_without_a_solution_keep_their_places(banded_runs):
    net = mesh(2)
    steps = net.profile.to_frame()
    steps.loc[[3, 90], "load.D1"] = 1e4, 2e4
    found = in_outage(net.updated(profile=steps), "L5")
    exact = pf.solve_profile(net.without("L5"), steps, method="newton")
    assert len(banded_runs) == 1
    assert found.failed == exact.failed == [3, 90]
    np.testing.assert_allclose(found.voltages, exact.voltages, rtol=1e-8)


def test_a_profile_that_switches_is_not_sorted(banded_runs):
    net = mesh(3)
    steps = net.profile.to_frame().assign(**{"line.spur.in_service": np.arange(STEPS) % 3 > 0})
    found = in_outage(net.updated(profile=steps), "L5")
    assert not banded_runs
    assert found.vuf_pct["end"].notna().tolist() == steps["line.spur.in_service"].tolist()


def test_some_steps_of_an_outage_and_a_second_outage(banded_runs):
    net = mesh(4)
    case = Case.of(net, net.profile)
    outage = case.without(case.element("L5"))
    whole, some = outage.solve(1), outage.at_steps([5, 70, 149]).solve(1)
    twice = outage.without(case.element("spur")).solve(1)
    assert len(banded_runs) == 2
    np.testing.assert_allclose(some.voltages, whole.voltages[[5, 70, 149]], rtol=1e-8)
    exact = pf.solve_profile(net.without("L5", "spur"), method="newton")
    np.testing.assert_allclose(twice.vuf_pct["B2"], exact.vuf_pct["B2"], atol=1e-6)
