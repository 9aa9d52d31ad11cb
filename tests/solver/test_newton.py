"""The analytic Jacobian, its two factorisations, and the rate at which Newton's method converges."""

import itertools

import numpy as np
import pytest

import pfcore as pf
from pfcore.solver.linear.factorisations import FixedPatternLU, SuperLU, real_jacobian
from pfcore.solver.newton import Bounds, newton_raphson
from tests import simple
from tests.networks import random_network

SEEDS = range(12)
pytestmark = pytest.mark.filterwarnings("ignore::pfcore.errors.PfcoreWarning")


def _nearby(equations, x, rng, size_pu=0.01):
    return x + size_pu * equations.unit * equations.live * (rng.normal(size=len(x)) + 1j * rng.normal(size=len(x)))


def _differences(f, x, step):
    """Of fourth order, so that the step can be long enough to stand clear of round-off."""
    return (8 * (f(x + step) - f(x - step)) - (f(x + 2 * step) - f(x - 2 * step))) / 12


def _assert_matches_differences(equations, x, rng):
    """Along random directions, row by row, relative to the size of the terms that each row adds up."""
    jacobian, rows = real_jacobian(equations, x), np.repeat(equations.live, 2)
    for _ in range(3):
        direction = _nearby(equations, np.zeros_like(x), rng, 1e-5)
        differences = _differences(equations.residual, x, direction).view(float)
        sizes = abs(jacobian) @ np.abs(direction.view(float))
        assert (np.abs(jacobian @ direction.view(float) - differences) <= 1e-7 * sizes)[rows].all()
        # Y dwarfs the devices' slopes at a node, so they are also compared alone.
        own = _differences(equations.device_residual, x, direction)
        jacobian_entries, product, sizes = equations.jacobian_entries(x), np.zeros_like(x), np.zeros(len(x))
        moved = direction[jacobian_entries.column]
        terms = jacobian_entries.value[:, 0] * moved.real + jacobian_entries.value[:, 1] * moved.imag
        np.add.at(product, jacobian_entries.row, terms)
        np.add.at(sizes, jacobian_entries.row, np.abs(terms))
        assert (np.abs(product - own) <= 1e-5 * sizes + 1e-13 * np.abs(equations.device_residual(x)))[1:].all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("mode", [0, 1, -1], ids=["regulating", "at the upper limit", "at the lower limit"])
def test_jacobian_equals_finite_differences(seed, mode):
    state, rng = pf.solve(random_network(seed)).state, np.random.default_rng(seed)
    modes = state.system.reactive_limits.at_limit(mode) if mode else 0 * state.modes
    equations = state.system.equations(state.equations.settings, modes, state.equations.linear)
    _assert_matches_differences(equations, _nearby(equations, state.x, rng), rng)

    stacked = equations.stacked()
    currents = equations.device_currents(state.x[None])[0, : len(equations.devices.legs)]
    _assert_matches_differences(stacked, _nearby(stacked, np.concatenate([state.x, currents]), rng), rng)


@pytest.mark.slow
def test_the_seeds_reach_every_device():
    devices = [pf.solve(random_network(seed)).state.equations.devices for seed in SEEDS]
    for table in ("legs", "machines", "motors", "voltage_controls", "source_terms"):
        assert any(len(getattr(each, table)) for each in devices), table
    assert {bool(holds) for each in devices for holds in each.voltage_controls["holds_mean"]} == {False, True}


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_both_factorisations_solve_the_same_system(seed):
    state, rng = pf.solve(random_network(seed)).state, np.random.default_rng(seed)
    equations = state.equations
    step = _nearby(equations, np.zeros_like(state.x), rng)
    f = (real_jacobian(equations, state.x) @ step.view(float)).view(complex)
    for jacobian in (SuperLU(), FixedPatternLU(state.system.pattern(equations))):
        jacobian.factorise(equations, state.x)
        assert equations.change_pu(jacobian.solve(f) - step) < 1e-8


@pytest.mark.parametrize("variant", [None, "unbalanced_loads"])
def test_newton_converges_quadratically(variant):
    net = pf.read(simple.NETWORKS / "study66.toml")
    state = pf.solve(net.variant(variant) if variant else net).state
    equations = state.equations.stacked()
    currents = state.equations.device_currents(state.x[None])[0, : len(equations.devices.legs)]
    start = np.concatenate([state.x, currents]) * (0.9 + 0.1j)
    bounds = Bounds(state.system.limit_slips, state.system.step_weight)
    changes = newton_raphson(equations, SuperLU(), start, 1e-12, bounds).changes_pu
    above_round_off = [change for change in changes if change > 1e-13]
    assert len(above_round_off) >= 4
    assert all(later < 10 * earlier**2 for earlier, later in itertools.pairwise(above_round_off[1:]))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize("tolerance_pu", [1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize("share_of_most", [0.3, 0.9, 0.999])
def test_the_error_is_within_the_tolerance_up_to_collapse(method, tolerance_pu, share_of_most):
    """Through a resistance R a phase delivers at most E^2 / 4R, and V = E (1 + sqrt(1 - share)) / 2."""
    net = simple.feeder(simple.load(share_of_most * 11**2 / 4 / 2.0), z_ohm=2 + 0j)
    solution = pf.solve(net, method=method, tolerance_pu=tolerance_pu)
    assert solution.error_pu < tolerance_pu
    assert solution.iterations >= 1
    assert solution.buses.loc["R", "v1_pu"] == pytest.approx((1 + (1 - share_of_most) ** 0.5) / 2, abs=tolerance_pu)
