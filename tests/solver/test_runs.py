"""Long runs: threads, chunks, kept buses, controls that carry their state, progress and interruption."""

import pickle
import threading

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from pfcore.results import unbalance
from pfcore.solver.timeseries import chord_batch as sweep
from pfcore.solver.timeseries import chord_kernels, stepper
from pfcore.solver.timeseries.steps import SolvedBy
from tests import simple

pytestmark = pytest.mark.filterwarnings("ignore::pfcore.errors.PfcoreWarning")


@pytest.fixture(scope="module")
def study():
    """The 66 kV study through 40 days, in which its machines reach and leave their limits."""
    net = pf.read(simple.NETWORKS / "study66.toml")
    days = pd.concat([net.profile.to_frame()] * 40, ignore_index=True)
    days["daily"] *= np.random.default_rng(0).uniform(0.7, 1.25, len(days))
    return net, days


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(sweep, "_WORK_PER_CHUNK", 1)
    monkeypatch.setattr(sweep, "_MIN_WORK_FOR_A_THREAD", 1)


def regulated():
    windings = [pf.Winding(bus="R", kv=11), pf.Winding(bus="L", kv=11)]
    return simple.feeder(
        pf.Transformer(name="booster", windings=windings, vector_group="YNyn0", rating_mva=10, x_pct=1, r_pct=0.2),
        pf.TapRegulator(name="taps", transformer="booster", v_pu=1.0, band_pu=0.03),
        simple.load(3, bus="L", power_factor=0.9),
    )


@pytest.mark.slow
@pytest.mark.parametrize("threads", [1, 2, 5])
def test_results_depend_on_neither_threads_nor_chunks(study, request, threads):
    whole = pf.solve_profile(*study, threads=1)
    request.getfixturevalue("small_chunks")
    split = pf.solve_profile(*study, threads=threads)
    assert not whole.failed
    np.testing.assert_allclose(split.voltages, whole.voltages, rtol=1e-8)


def test_results_do_not_depend_on_the_other_steps(study):
    net, days = study
    whole, part = pf.solve_profile(net, days), pf.solve_profile(net, days.iloc[100:171])
    np.testing.assert_allclose(part.voltages, whole.voltages[100:171], rtol=2e-8)


def test_the_layout_of_the_table_does_not_matter(study):
    net, days = study
    by_rows, by_columns = (
        pf.solve_profile(net, pd.DataFrame(np.array(days, float, order=order), columns=days.columns, copy=False))
        for order in "CF"
    )
    np.testing.assert_allclose(by_rows.voltages, by_columns.voltages, rtol=1e-12)


def test_kept_buses_have_the_same_voltages_and_any_step_is_still_whole(study):
    whole, kept = pf.solve_profile(*study), pf.solve_profile(*study, buses=["I", "c"])
    assert kept.node_index.tolist() == [(bus, node) for bus in "IC" for node in (1, 2, 3)]
    pd.testing.assert_frame_equal(kept.vuf_pct, whole.vuf_pct[["I", "C"]], atol=1e-6)
    for step in (3, 18, 500):
        np.testing.assert_allclose(kept.at(step).buses["vuf_pct"], whole.vuf_pct.loc[step], atol=1e-6)


@pytest.mark.slow
def test_taps_keep_their_state_from_step_to_step():
    """The expected taps come from one solve after another, each starting where the last ended."""
    net, levels = regulated(), 0.7 + 0.6 * np.sin(np.arange(150) / 9)
    result = pf.solve_profile(net, pd.DataFrame({"load.load": levels}), buses=["L"])
    taps, v_pu = [], []
    for level in levels:
        solution = pf.solve(net.updated("load.load", p_mw=3 * level))
        taps.append(solution.tap_regulators.loc["taps", "tap_pu"])
        v_pu.append(solution.buses.loc["L", "v1_pu"])
        high, low = net.transformers[0].windings
        net = net.updated("transformer.booster", windings=[high, low.updated(tap_pu=taps[-1])])
    assert len(set(taps)) > 4
    np.testing.assert_allclose(result.tap_regulators["tap_pu"]["taps"], taps, rtol=1e-12)
    np.testing.assert_allclose(result.v1_pu["L"], v_pu, rtol=0, atol=2e-8)
    assert result.at(77).tap_regulators.loc["taps", "tap_pu"] == pytest.approx(taps[77], rel=1e-12)


@pytest.mark.parametrize("threads", [1, 2])
def test_progress_rises_to_the_total_on_the_callers_thread(study, small_chunks, threads):
    calls = []
    pf.solve_profile(*study, threads=threads, progress=lambda *call: calls.append((*call, threading.get_ident())))
    done, totals, idents = zip(*calls, strict=True)
    assert len(set(done)) > 10
    assert list(done) == sorted(done)
    assert done[-1] == len(study[1]) > done[-2]
    assert (set(totals), set(idents)) == ({len(study[1])}, {threading.get_ident()})


@pytest.mark.slow
@pytest.mark.parametrize("threads", [1, 2])
def test_an_interrupt_stops_the_run_and_its_threads(small_chunks, monkeypatch, threads):
    chunks, solve_steps = [], sweep.stepping.solve_steps
    interrupted = threading.Event()

    def counted(*arguments):
        chunks.append(1)
        # Other threads wait, so that they cannot finish the run before the interrupt comes.
        if threading.current_thread() is not threading.main_thread() and len(chunks) > 4:
            interrupted.wait(5)
        solve_steps(*arguments)

    def interrupt(done, total):
        interrupted.set()
        raise KeyboardInterrupt

    monkeypatch.setattr(sweep.stepping, "solve_steps", counted)
    profile, before = pd.DataFrame({"load.load": np.linspace(0.5, 1, 160_000)}), threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        pf.solve_profile(simple.feeder(simple.load()), profile, threads=threads, progress=interrupt)
    assert len(chunks) < 5000
    assert threading.active_count() == before


def test_a_result_survives_pickling(study):
    result = pf.solve_profile(*study, buses=["H"])
    copy = pickle.loads(pickle.dumps(result))
    pd.testing.assert_frame_equal(copy.vuf_pct, result.vuf_pct)
    assert copy.at(18).loss_mw == pytest.approx(result.loss_mw[18], rel=1e-7)


def test_a_column_that_multiplies_no_power_is_doubted():
    net, profile = simple.feeder(simple.load(0)), pd.DataFrame({"load.load": [1.5, 2.5]})
    with pytest.warns(pf.PfcoreWarning, match='multiplies a power of zero.*"load.load.p_mw"'):
        pf.solve_profile(net, profile)


@pytest.mark.parametrize("controls", ["false", 0, None])
def test_controls_must_be_true_or_false(controls):
    with pytest.raises(pf.InputError, match='"controls" must be True or False'):
        pf.solve(regulated(), controls=controls)


@pytest.mark.slow
def test_a_large_profile_is_checked_and_solved_alike_on_two_threads():
    net, steps = simple.feeder(simple.load()), np.delete(np.arange(1_100_000), 5)
    profile = pd.DataFrame({"load.load": np.linspace(0.5, 1, len(steps))}, pd.Index(steps, name="minute"))
    results = []
    for threads in (1, 2):
        with pytest.warns(pf.PfcoreWarning, match="profile: ") as caught:
            results.append(pf.solve_profile(net, profile, buses=["R"], threads=threads).voltages)
        assert caught[0].filename == __file__
    assert np.abs(results[1] / results[0] - 1).max() < 1e-8
    profile.iloc[7] = np.nan
    with pytest.raises(pf.InputError, match=r"row 8.*not a finite number"):
        pf.solve_profile(net, profile, threads=2)


def test_batches_take_over_while_the_taps_rest_and_miss_no_move(monkeypatch):
    monkeypatch.setattr(stepper, "_MIN_BATCH_VALUES", 0)
    levels = np.repeat([0.3, 1.3, 0.7, 1.2], 150) + np.random.default_rng(0).uniform(0, 0.01, 600)
    profile = pd.DataFrame({"load.load": levels})
    mixed = pf.solve_profile(regulated(), profile)
    monkeypatch.setattr(stepper, "_MIN_BATCH_STEPS", 10**9)
    stepwise = pf.solve_profile(regulated(), profile)
    assert 300 < (mixed.time_series.steps.solved_by == SolvedBy.BATCH).sum() < 500
    assert mixed.tap_regulators["tap_pu"]["taps"].nunique() >= 3
    pd.testing.assert_frame_equal(mixed.tap_regulators["tap_pu"], stepwise.tap_regulators["tap_pu"], check_exact=True)
    np.testing.assert_allclose(mixed.voltages, stepwise.voltages, rtol=2e-8)


def test_hunting_is_found_in_the_compiled_loop_as_by_the_reference():
    net = regulated().updated("tap_regulator.taps", band_pu=0.004, tap_step_pu=0.02, v_limit_pu=0.995)
    profile = pd.DataFrame({"load.load": np.linspace(0.3, 1.3, 30)})
    fast, reference = (pf.solve_profile(net, profile, method=each).time_series.steps for each in ("auto", "newton"))
    assert reference.hunting.any()
    assert (fast.solved_by == SolvedBy.STEPWISE).all()
    np.testing.assert_array_equal(fast.hunting, reference.hunting)
    np.testing.assert_array_equal(fast.positions, reference.positions)


def feeder_with_a_spur(seed, **law):
    """Twelve buses behind a regulator, with loads on earthed and on delta legs. The last three buses have none."""
    draw, net = np.random.default_rng(seed), regulated()
    buses = ["L", *(f"b{k}" for k in range(12))]
    lines = [
        pf.Line(name=bus, from_bus=buses[draw.integers(k + 1)], to_bus=bus, length_km=draw.uniform(1, 3), line_type="t")
        for k, bus in enumerate(buses[1:])
    ]
    loads = [
        pf.Load(
            name=bus,
            bus=bus,
            connection=draw.choice(["wye", "delta"]),
            p_mw=draw.uniform(0, 0.15, 3).tolist(),
            power_factor=0.9,
            **law,
        )
        for bus in buses[1:-3]
    ]
    line_type = pf.LineType(
        name="t", z1_ohm_per_km=0.3 + 0.4j, z0_ohm_per_km=0.5 + 1.5j, c1_nf_per_km=300, c0_nf_per_km=200
    )
    net = net.updated(line_types=[*net.line_types, line_type], lines=[*net.lines, *lines], loads=[*net.loads, *loads])
    columns = [f"load.{load.name}" for load in net.loads]
    return net, pd.DataFrame(draw.uniform(0.1, 1.4, (80, len(columns))), columns=columns)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_unloaded_buses_keep_up_through_many_moves_of_a_tap(seed):
    net, profile = feeder_with_a_spur(seed)
    fast, reference = (pf.solve_profile(net, profile, method=each) for each in ("auto", "newton"))
    steps = fast.time_series.steps
    assert (steps.solved_by == SolvedBy.STEPWISE).all()
    assert np.count_nonzero(np.diff(steps.positions, axis=0)) > 20
    np.testing.assert_array_equal(steps.positions, reference.time_series.steps.positions)
    np.testing.assert_allclose(fast.voltages, reference.voltages, rtol=2e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "law"), [(0, {}), (1, {"band": {"v_min_pu": 0.97}})])
def test_a_start_in_single_precision_leaves_no_trace(monkeypatch, seed, law):
    """It takes every load at constant power, so outside their band it is a wrong start."""
    monkeypatch.setattr(stepper, "_MIN_BATCH_VALUES", 0)
    net, profile = feeder_with_a_spur(seed, **law)
    rough_legs, solve = [], chord_kernels.solve_steps
    monkeypatch.setattr(chord_kernels, "solve_steps", lambda *a: (rough_legs.append(len(a[2].leg_voltages)), solve(*a)))
    reference = pf.solve_profile(net, profile, controls=False, method="newton", tolerance_pu=1e-12)
    assert reference.time_series.steps.outside_band.any() == bool(law)
    for tolerance_pu in (1e-8, 1e-11):
        fast = pf.solve_profile(net, profile, controls=False, tolerance_pu=tolerance_pu)
        assert (fast.time_series.steps.solved_by == SolvedBy.BATCH).all()
        np.testing.assert_allclose(fast.voltages, reference.voltages, rtol=tolerance_pu)
    assert min(rough_legs) > 0


@pytest.mark.parametrize("values_per_chunk", [50, 10**6])
def test_the_vuf_and_the_lowest_v1_are_those_of_the_phase_voltages(values_per_chunk, monkeypatch):
    """With a spur that is dead at some steps, a bus of one phase, and a step without a solution."""
    monkeypatch.setattr(unbalance, "_VALUES_PER_CHUNK", values_per_chunk)
    spur, single = simple.line("spur", "B2", "end"), simple.line("single", "B1", "one", nodes=[1], positions=[1])
    net = simple.random_mesh(1).added(spur, single, simple.load([0.5, 0.2, 0.3], "end", name="far"))
    rng = np.random.default_rng(0)
    steps = pd.DataFrame({"load.D1": rng.uniform(0.2, 2, 40), "line.spur.in_service": rng.random(40) < 0.6})
    steps.loc[7, "load.D1"] = 1e4
    result = pf.solve_profile(net, steps)
    assert result.failed == [7]
    volts, lowest_pu = pd.DataFrame(result.voltages, columns=result.node_index), []
    for bus in set(net.bus_names) - {"one"}:
        _, v1, v2 = np.abs(simple.sequence(volts[bus].to_numpy().T))
        v1[v1 == 0] = np.nan
        simple.close(result.vuf_pct[bus], 100 * v2 / v1, 1e-11)
        lowest_pu.append(np.nanmin(v1) / (66e3 / simple.ROOT3))
    assert result.vuf_pct["one"].isna().all()
    assert result.vuf_pct["end"].isna().tolist() == (~steps["line.spur.in_service"] | (steps.index == 7)).tolist()
    assert result.lowest_v1_pu == pytest.approx(min(lowest_pu), abs=1e-13)
