"""Each kind of column against the network that has that step's values in its own fields."""

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from tests.simple import amperes, assert_same_voltages, close, feeder, load, problems, quietly, solve, supplied, volts

STEPS = 18
RNG = np.random.default_rng(5)
X, Y, Z = RNG.uniform(0.2, 1, (3, STEPS))
WHOLE = RNG.integers(0, 4, STEPS)
UNEQUAL = load([0.5, 0.3, 0.2], power_factor=0.9)
BANK = pf.Capacitor(name="bank", bus="R", q_mvar=[0.2, 0.3, 0.4], steps=3, steps_on=1, series_ohm=1 + 9j, earthed=False)
RAILWAY = pf.Traction(name="rail", bus="R", connection="v_v", p_mw=[0.3, 0.1], rating_mva=2, power_factor=0.95)
COIL = pf.Reactor(name="coil", bus="R", q_mvar=0, connection="delta")
MILL = pf.Generator(name="mill", bus="R", connection="wye", nodes=[3, 1], p_mw=[0.1, 0.3], q_mvar=[0.1, 0])
SLACK = pf.Machine(name="set", bus="R", mode="pq", p_mw=0.2, z2_ohm=20j, earthed=False, negative_pu=0.02)

# An element, its columns, and its fields at step k.
CASES = {
    "phases": (UNEQUAL, {"pa_mw": X, "pc_mw": Y}, lambda k: {"p_mw": [X[k], 0.3, Y[k]]}),
    "phase_q": (
        load(0.9, q_mvar=0.3),
        {"p_mw": X, "qb_mvar": Y},
        lambda k: {"p_mw": X[k], "q_mvar": [0.1, Y[k], 0.1]},
    ),
    "legs": (
        load(0.9, connection="delta", nodes=[1, 3, 2]),
        {"pab_mw": X, "pbc_mw": Y, "qca_mvar": Z},
        lambda k: {"p_mw": [0.3, Y[k], X[k]], "q_mvar": [Z[k], 0, 0]},
    ),
    "total": (UNEQUAL, {"total_mw": 2 * X}, lambda k: {"p_mw": [X[k], 0.6 * X[k], 0.4 * X[k]]}),
    "totals": (
        load([0.5, 0.3, 0.2]),
        {"total_mw": X, "total_mvar": Y},
        lambda k: {"p_mw": X[k] * np.array([0.5, 0.3, 0.2]), "q_mvar": Y[k] * np.array([0.5, 0.3, 0.2])},
    ),
    "generator": (MILL, {"pa_mw": X, "total_mvar": Y}, lambda k: {"p_mw": [0.1, X[k]], "q_mvar": [Y[k], 0]}),
    "arms": (RAILWAY, {"p1_mw": X, "p2_mw": -Y}, lambda k: {"p_mw": [X[k], -Y[k]]}),
    "steps": (BANK, {"steps_on": WHOLE}, lambda k: {"steps_on": WHOLE[k]}),
    "capacitor": (BANK, {"q_mvar": 0.3 * WHOLE}, lambda k: {"steps_on": WHOLE[k]}),
    "reactor": (COIL, {"q_mvar": X}, lambda k: {"q_mvar": X[k]}),
    "machine": (SLACK, {"negative_angle_deg": 300 * X}, lambda k: {"negative_angle_deg": 300 * X[k]}),
    "background": (
        None,
        {"negative_pu": X / 50, "negative_angle_deg": 300 * Y},
        lambda k: {"negative_pu": X[k] / 50, "negative_angle_deg": 300 * Y[k]},
    ),
}


def built(case):
    element, columns, fields_at = CASES[case]
    base = load([0.2, 0.1, 0.1], name="base")

    def network(**fields):
        if element is None:
            return feeder(base, short_circuit_mva=200, **fields)
        return feeder(base, element.updated(**fields))

    reference = f"{element.kind}.{element.name}" if element else "source.grid"
    steps = pd.DataFrame({f"{reference}.{name}": values for name, values in columns.items()})
    return network(), steps, lambda k: network(**fields_at(k))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize("case", CASES)
def test_a_step_is_the_network_with_those_values(case, method):
    net, steps, at = built(case)
    run = pf.solve_profile(net, steps, method=method, tolerance_pu=1e-10)
    for k in (0, 7, STEPS - 1):
        expected = solve(at(k))
        assert run.vuf_pct["R"].iloc[k] == pytest.approx(expected.buses["vuf_pct"]["R"], abs=1e-7)
        assert_same_voltages(run.at(k), expected)
    if case in ("steps", "capacitor"):
        assert list(run.capacitors["steps_on"]["bank"]) == list(WHOLE)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["phases", "arms", "steps", "background"])
def test_attribution_at_a_step(case):
    net, steps, at = built(case)
    found, expected = pf.attribute(net, profile=steps.iloc[:1]), pf.attribute(at(0))
    close(found.contributions.loc[expected.contributions.index, "R"], expected.contributions["R"], 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("case", [case for case in CASES if case != "machine"])
def test_a_script_follows_the_columns(case, tmp_path, recwarn):
    from tests.opendss import engine

    net, steps, at = built(case)
    pf.write(net.updated(profile=steps), tmp_path / "net.dss")
    assert not [each for each in recwarn if "cannot follow" in str(each.message) or "differ" in str(each.message)]
    reference = engine.run(tmp_path / "net.dss")
    reference("set mode=daily stepsize=1h number=1")
    for k in range(3):
        reference("solve")
        table = engine.voltages(reference).query("bus == 'r' and node <= 3").sort_values("node")
        np.testing.assert_allclose(table["v_re"] + 1j * table["v_im"], volts(solve(at(k)), "R"), rtol=1e-6)


@pytest.mark.parametrize("fields", [{"q_mvar": [0.3, 0, 0]}, {"power_factor": 0.8}])
@pytest.mark.parametrize("with_q", [False, True])
def test_a_delta_takes_what_meters_on_its_phases_read(fields, with_q):
    def metered(solution):
        return volts(solution, "S") * amperes(solution, "load.load", "S").conj() / 1e6

    mva = metered(solve(supplied(load([0.5, 0.2, 0.1], "S", "delta", q_mvar=[0.1, 0.25, -0.05]))))
    columns = {f"load.load.p{phase}_mw": [each.real] for phase, each in zip("abc", mva, strict=True)}
    columns |= {f"load.load.q{phase}_mvar": [each.imag] for phase, each in zip("abc", mva, strict=True) if with_q}
    net = supplied(load(1, "S", "delta", nodes=[2, 1, 3], **fields))
    found = metered(pf.solve_profile(net, pd.DataFrame(columns)).at(0))
    # On three wires the phases' P fixes how their Q differs, so only its total is left to the element.
    total_mvar = 0.3 if with_q or "q_mvar" in fields else 0.6
    close(found, mva + 1j * (total_mvar - 0.3) / 3, 1e-9)


def test_multipliers_apply_after_leg_columns():
    steps = pd.DataFrame({"load.load.pa_mw": [0.1], "load.load": 2.0, "load.load.in_service": 1})
    assert pf.solve_profile(feeder(UNEQUAL), steps).loads["p_mw"]["load"].item() == pytest.approx(1.2)


@pytest.mark.parametrize(
    ("records", "columns", "words"),
    [
        ([UNEQUAL], {"load.load.p_mw": 1, "load.load.pa_mw": 1}, "sets the same power"),
        ([UNEQUAL], {"load.load.pab_mw": 1}, "pa_mw, pb_mw, pc_mw"),
        ([load([1, -1, 0])], {"load.load.total_mw": 1}, "add up to zero"),
        ([load(connection="delta")], {"load.load.pa_mw": 1}, "all three phases"),
        ([BANK], {"capacitor.bank.steps_on": 1.5}, "from 0 to 3"),
        ([BANK], {"capacitor.bank.q_mvar": -1}, "must not be negative"),
        ([BANK], {"capacitor.bank.q_mvar": 1, "capacitor.bank.steps_on": 1}, "Keep one"),
        (
            [BANK, pf.CapacitorControl(name="c", capacitor="bank", on_v_pu=0.9, off_v_pu=1.1)],
            {"capacitor.bank.steps_on": 1},
            "capacitor control",
        ),
        ([], {"source.grid.negative_pu": 0.5}, "1 % is 0.01"),
        ([], {"source.grid.negative_angle_deg": 30}, "angle of nothing"),
    ],
)
def test_columns_that_make_no_sense_are_refused(records, columns, words):
    assert words in problems(pf.solve_profile, quietly(feeder, *records), pd.DataFrame(columns, index=[0]))
