"""If a solution exists it is found: reactive limits, the start from DC angles, and what is said of a failure."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from pfcore.equations.voltage_control import VOLTAGE_CONTROL
from pfcore.solver import complementarity, continuation, steady
from pfcore.solver.timeseries.steps import SolvedBy
from tests import simple

pytestmark = pytest.mark.filterwarnings("ignore::pfcore.errors.PfcoreWarning")
NETWORKS = Path(__file__).parents[1] / "answers"
METHODS = pytest.mark.parametrize("method", ["auto", "newton"])
LINE = pf.LineType(name="t", z1_ohm_per_km=0.155 + 0.36j, z0_ohm_per_km=0.3 + 1.5j)


def assert_complementary(net, q_mvar, v1_pu):
    """Each machine holds its set point inside its range, or is at the limit that its voltage error pushes it to."""
    for machine in net.machines:
        q, error_pu = np.atleast_1d(q_mvar[machine.name]), np.atleast_1d(v1_pu[machine.bus]) - machine.v_pu
        assert (q > machine.q_min_mvar - 1e-4).all()
        assert (q < machine.q_max_mvar + 1e-4).all()
        np.testing.assert_allclose(q[error_pu < -3e-8], machine.q_max_mvar, atol=1e-4)
        np.testing.assert_allclose(q[error_pu > 3e-8], machine.q_min_mvar, atol=1e-4)


def close_mesh(seed):
    """Lightly loaded, with a machine at every bus, and lines from 10 m to 30 km long."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(4, 25))
    ends = [(int(rng.integers(k)), k) for k in range(1, count)]
    ends += [tuple(rng.choice(count, 2, replace=False)) for _ in range(count // 3)]
    return pf.Network(
        frequency_hz=50,
        line_types=[LINE],
        sources=[pf.Source(name="grid", bus="b0", kv=66, v_pu=1.02, short_circuit_mva=2000)],
        lines=[
            pf.Line(name=f"l{k}", from_bus=f"b{a}", to_bus=f"b{b}", length_km=10 ** rng.uniform(-2, 1.5), line_type="t")
            for k, (a, b) in enumerate(ends)
        ],
        machines=[
            pf.Machine(
                name=f"m{k}",
                bus=f"b{k}",
                mode="pv",
                p_mw=2,
                v_pu=rng.uniform(0.98, 1.04),
                q_min_mvar=-rng.uniform(5, 25),
                q_max_mvar=rng.uniform(5, 25),
                z2_ohm=1 + 60j,
                z0_ohm=0.5 + 25j,
            )
            for k in range(1, count)
        ],
        loads=[
            pf.Load(name=f"d{k}", bus=f"b{k}", connection="delta", p_mw=rng.uniform(1, 4), power_factor=0.9, shape="s")
            for k in range(1, count)
        ],
    )


@METHODS
def test_two_machines_30_m_apart(method):
    solution = pf.solve(pf.read(NETWORKS / "close_machines.toml"), method=method)
    assert solution.method == method
    assert solution.machines["q_mvar"].tolist() == pytest.approx([-7.27, 10], abs=0.005)
    assert solution.buses.loc["A", "v1_pu"] == pytest.approx(1.02, abs=1e-8)


@METHODS
def test_machines_on_which_pv_pq_switching_cycles(method):
    net = pf.read(NETWORKS / "limit_cycling.toml")
    solution = pf.solve(net, method=method)
    assert_complementary(net, solution.machines["q_mvar"], solution.buses["v1_pu"])
    assert solution.buses["v1_pu"].between(1.005, 1.025).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_each_machine_is_at_its_set_point_or_at_the_proper_limit(seed):
    net = close_mesh(seed)
    solution = pf.solve(net)
    assert_complementary(net, solution.machines["q_mvar"], solution.buses["v1_pu"])
    assert solution.method == "auto"
    assert solution.iterations < 20


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_so_it_is_at_each_step_of_a_profile(seed, way):
    net = close_mesh(seed)
    result = pf.solve_profile(net, pd.DataFrame({"s": 1.1 + np.sin(np.arange(60) / 5)}))
    assert_complementary(net, result.machines["q_mvar"], result.v1_pu)
    assert (result.time_series.steps.solved_by <= SolvedBy.STEPWISE).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_pivoting_finds_the_one_solution_that_trying_every_set_finds(seed):
    """For e = M q + c with M positive definite but far from diagonal or symmetric, where block exchanges can cycle."""
    rng, count = np.random.default_rng(seed), 5
    root, skew = rng.normal(size=(count, 2)), 2 * rng.normal(size=(count, count))
    matrix, constant = root @ root.T + skew - skew.T + 0.01 * np.eye(count), 3 * rng.normal(size=count)

    def outputs(status):
        q = np.linalg.solve(np.where(status[:, None], np.eye(count), matrix), np.where(status, status, -constant))
        return q + 1j * (matrix @ q + constant)

    def is_solution(status):
        return (np.abs(outputs(status).real) < 1 + 1e-9).all() and (status * outputs(status).imag <= 0).all()

    table = np.zeros(count, complementarity.LIMIT)
    table["lowest"], table["highest"], table["leads"] = -1, 1, True
    table["output"] = table["leader"] = np.arange(count)
    status, progress, records = np.zeros(count, np.int8), complementarity.NO_PIVOTS_YET, VOLTAGE_CONTROL.table(count)
    for _ in range(3**count):
        broken, progress = complementarity.pivot(
            table, records, status, outputs(status), np.zeros(count, complex), 0.0, progress
        )
        if not broken:
            break
    assert [tuple(status)] == [
        each for each in itertools.product((-1, 0, 1), repeat=count) if is_solution(np.array(each))
    ]


@METHODS
@pytest.mark.parametrize("z2_ohm", [1e4, 1e6, 1e9])
def test_a_large_z2_is_no_collapse(method, z2_ohm):
    """The figures come from an iteration with no negative-sequence current."""
    net = pf.read(NETWORKS / "large_z2.toml").updated("machine.inv", z2_ohm=1j * z2_ohm)
    solution = pf.solve(net, method=method)
    assert solution.buses.loc["b", ["vuf_pct", "v1_pu"]].tolist() == pytest.approx([1.695, 1.038], abs=1e-3)
    assert solution.iterations < 12


def corridor(sections, p_mw):
    """Power crosses reactances of 40 ohm between buses that are held at 400 kV."""
    return pf.Network(
        frequency_hz=50,
        machines=[
            pf.Machine(name="m0", bus="b0", mode="slack", kv=400, v_pu=1, z2_ohm=40j, z0_ohm=20j),
            *(
                pf.Machine(name=f"m{k}", bus=f"b{k}", mode="pv", v_pu=1, p_mw=0, z2_ohm=40j, z0_ohm=20j)
                for k in range(1, sections + 1)
            ),
        ],
        series_reactors=[
            pf.SeriesReactor(name=f"x{k}", from_bus=f"b{k}", to_bus=f"b{k + 1}", x_ohm=40) for k in range(sections)
        ],
        loads=[pf.Load(name="far", bus=f"b{sections}", connection="delta", p_mw=p_mw, q_mvar=0)],
    )


@METHODS
def test_angles_that_spread_over_a_whole_turn_take_few_iterations(method):
    solution = pf.solve(corridor(40, 700), method=method)
    angles = np.unwrap(np.radians(solution.buses["angle_deg"][[f"b{k}" for k in range(41)]]))
    np.testing.assert_allclose(np.diff(angles), -np.arcsin(700 * 40 / 400**2), atol=1e-7)
    assert solution.method == method
    assert solution.iterations <= 10


def test_the_count_of_iterations_includes_failed_starts_and_continuation(monkeypatch):
    counts, newton_raphson = [], steady.newton_raphson

    def counted(*arguments):
        outcome = newton_raphson(*arguments)
        counts.append(len(outcome.changes_pu))
        return outcome._replace(error_pu=np.inf) if len(counts) <= 2 else outcome

    monkeypatch.setattr(steady, "newton_raphson", counted)
    assert pf.solve(simple.feeder(simple.load())).iterations == sum(counts)
    assert len(counts) > 3


def test_a_failure_far_from_the_nose_is_not_called_a_collapse(monkeypatch):
    within_limits = steady.Solver.within_limits

    def fails_above_a_megawatt(solver, settings, *rest):
        return None if settings.max() > 1e6 / 3 else within_limits(solver, settings, *rest)

    monkeypatch.setattr(continuation.Solver, "within_limits", fails_above_a_megawatt)
    with pytest.raises(pf.ConvergenceError, match="no sign of collapse"):
        pf.solve(simple.feeder(simple.load(2)))


@pytest.mark.slow
@pytest.mark.parametrize("q_max_mvar", [10, 60])
def test_a_collapse_behind_a_reactive_limit_is_one(q_max_mvar):
    """Through 4 ohm at 11 kV. The smaller limit is reached before the nose; at the larger the solution ends at once."""
    machine = pf.Machine(name="m", bus="R", mode="pv", v_pu=1, p_mw=0, q_max_mvar=q_max_mvar / 3, z2_ohm=4j, z0_ohm=2j)
    with pytest.raises(pf.ConvergenceError, match="the voltage collapses") as caught:
        pf.solve(simple.feeder(simple.load(40, q_mvar=0), machine, z_ohm=4j))
    short_circuit_mva, q = 11**2 / 4, q_max_mvar / 3
    at_nose, at_limit = (
        np.sqrt(short_circuit_mva * (short_circuit_mva / 4 + q)),
        np.sqrt(2 * short_circuit_mva * q - q**2),
    )
    assert 40 * caught.value.load_fraction == pytest.approx(
        at_limit if q > short_circuit_mva / 2 else at_nose, rel=0.005
    )
