"""The fast path gives the reference's answers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from pfcore.solver.timeseries.steps import SolvedBy
from tests import corpus, simple
from tests.networks import random_network, random_profile

pytestmark = pytest.mark.filterwarnings("ignore::pfcore.errors.PfcoreWarning")
# Each method stops within 1e-8 pu of the answer.
APART_PU = 2e-8


def apart_pu(one, other):
    levels = 1 / one.time_series.system(0)._weight[one.time_series.steps.wanted]
    assert one.failed == other.failed
    return np.nanmax(np.abs(one.voltages - other.voltages) / levels)


def share_solved_by(result, *ways):
    return np.isin(result.time_series.steps.solved_by, ways).mean()


def assert_no_fall_back(fast, reference, way):
    """Else the reference would be compared with itself."""
    assert share_solved_by(reference, SolvedBy.REFERENCE) == 1
    assert share_solved_by(fast, way) > 0
    assert share_solved_by(fast, SolvedBy.BATCH, SolvedBy.STEPWISE) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_one_solve(seed):
    net = random_network(seed)
    fast, reference = (pf.solve(net, method=method) for method in ("auto", "newton"))
    assert (fast.method, reference.method) == ("auto", "newton")
    simple.assert_same_voltages(fast, reference, APART_PU)
    simple.assert_balanced(fast)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_a_profile(seed, way):
    net = random_network(seed)
    profile = random_profile(net, seed, 6)
    # Repeated with small changes, so that the groups of like steps are large enough for batches.
    profile = profile.loc[profile.index.repeat(6)].reset_index(drop=True).rename_axis("hour")
    free = [name for name in profile if not name.endswith(("in_service", "v_pu"))]
    profile[free] *= np.random.default_rng(seed).uniform(0.9, 1.0, (len(profile), len(free)))
    fast, reference = (pf.solve_profile(net, profile, method=method) for method in ("auto", "newton"))
    assert not fast.failed
    assert_no_fall_back(fast, reference, way)
    assert apart_pu(fast, reference) < APART_PU
    np.testing.assert_array_equal(fast.time_series.steps.positions, reference.time_series.steps.positions)


@pytest.mark.slow
@corpus.each_case()
def test_the_public_feeders(case):
    net = case.network()
    fast, reference = (pf.solve(net, controls=False, method=method) for method in ("auto", "newton"))
    errors = fast.error_pu + reference.error_pu
    expected = reference.nodes.assign(v_base=1 / reference.state.equations.weight[1 : 1 + len(reference.nodes)])
    assert corpus.voltage_error_pu(fast.nodes, expected, case.floating_buses) < max(APART_PU, errors)


@pytest.mark.slow
@corpus.each_case(lambda case: case.nodes < 3000)
def test_the_public_feeders_through_a_profile(case):
    net = case.network()
    if not net.loads:
        pytest.skip("it has no load to vary")
    levels = np.random.default_rng(0).uniform(0.6, 1.05, (5, len(net.loads)))
    profile = pd.DataFrame(levels, columns=[f"load.{load.name}" for load in net.loads])
    buses = [bus for bus in pf.solve(net, controls=False).buses.index if bus not in case.floating_buses]
    fast, reference = (
        pf.solve_profile(net, profile, buses=buses, controls=False, method=method) for method in ("auto", "newton")
    )
    assert apart_pu(fast, reference) < max(APART_PU, (fast.error_pu + reference.error_pu).max())


@pytest.mark.slow
@corpus.each_case(lambda case: case.name in ("ieee13", "ieee34_mod1", "ieee123", "epri_k1", "open_delta_regulator"))
def test_the_public_feeders_with_their_controls_acting(case):
    net, count = case.network(), 120 if case.nodes < 200 else 30
    net = net.updated(loads=[load.updated(shape="all") for load in net.loads])
    profile = pd.DataFrame({"all": 0.7 + 0.4 * np.sin(np.arange(count) / 6)})
    buses = [bus for bus in pf.solve(net, controls=False).buses.index if bus not in case.floating_buses]
    fast, reference = (pf.solve_profile(net, profile, buses=buses, method=method) for method in ("auto", "newton"))
    assert_no_fall_back(fast, reference, SolvedBy.STEPWISE)
    assert len(np.unique(reference.time_series.steps.positions, axis=0)) > 1
    np.testing.assert_array_equal(fast.time_series.steps.positions, reference.time_series.steps.positions)
    assert apart_pu(fast, reference) < max(APART_PU, (fast.error_pu + reference.error_pu).max())


def test_conductors_that_carry_only_induced_current_are_solved_by_the_kernels(way):
    net = pf.read(Path(__file__).parents[1] / "answers" / "earthed_circuit.toml")
    profile = pd.DataFrame({f"load.{net.loads[0].name}": np.linspace(0.5, 1, 20)})
    fast, reference = (pf.solve_profile(net, profile, method=method) for method in ("auto", "newton"))
    assert_no_fall_back(fast, reference, way)
    assert apart_pu(fast, reference) < APART_PU
