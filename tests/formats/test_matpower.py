"""MATPOWER cases, against PYPOWER."""

import importlib
import warnings

import numpy as np
import pytest
from scipy.io import savemat

import pfcore as pf
from pfcore.io.case import stored
from tests.formats.cases import MATPOWER, assumed, read, stored_error_pu, stored_note, v1_pu
from tests.simple import quietly


def as_text(case):
    matrices = (
        f"mpc.{name} = [\n" + "".join(" ".join(map(repr, row)) + ";\n" for row in case[name].tolist()) + "];\n"
        for name in ("bus", "gen", "branch")
    )
    return f"mpc.baseMVA = {case['baseMVA']};\n" + "".join(matrices)


def solved(case):
    api = pytest.importorskip("pypower.api")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result, success = api.runpf(case, api.ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10))
    assert success
    return result


def public_case(name):
    pytest.importorskip("pypower")
    case = getattr(importlib.import_module(f"pypower.{name}"), name)()
    return case | {matrix: case[matrix].astype(float) for matrix in ("bus", "gen", "branch")}


def assert_agrees(case, folder):
    ours, theirs = v1_pu(read(folder, "case.m", as_text(case), reactive_limits=False)), solved(case)["bus"]
    assert ours.to_numpy() == pytest.approx(theirs[:, 7] * np.exp(1j * np.radians(theirs[:, 8])), abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case14", "case24_ieee_rts", "case118", "case300"])
def test_public_cases(name, tmp_path):
    assert_agrees(public_case(name), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_odd_branches(seed, tmp_path):
    """Taps, shifts, charging on transformers, negative R and X, other voltages, and elements out of service."""
    rng, case = np.random.default_rng(seed), public_case("case30")
    branch, bus = case["branch"], case["bus"]
    for column, low, high in ((8, 0.95, 1.05), (9, -3, 3), (4, 0, 0.05), (2, -0.005, 0)):
        branch[rng.choice(len(branch), 5), column] = rng.uniform(low, high, 5)
    branch[rng.choice(10), 2:4] = 0, -0.005
    branch[rng.choice([1, 4, 5, 8]), 10] = case["gen"][rng.integers(1, 6), 7] = 0
    bus[rng.choice(30, 3), 9], bus[rng.choice(30, 3), 4] = 110, rng.uniform(-1, 2, 3)
    assert_agrees(case, tmp_path)


def test_names_and_assumptions(tmp_path):
    net = read(tmp_path, "four.m", MATPOWER)
    assert [(bus.name, bus.label) for bus in net.buses][1::2] == [("2", "O'Hare 50%"), ("40", "Town")]
    assert [line.name for line in net.lines] == ["1-2-1", "2-1-2", "2-3-1"]
    assert net["line.1-2-1"].rating_a == pytest.approx(120e3 / 132 / 3**0.5)
    assert net["machine.2-1"].z2_ohm == pytest.approx(0.2j * 132**2 / 50)
    counts = {
        "frequency": 1,
        "line_transposed": 3,
        "line_z0": 3,
        "vector_group": 2,
        "machine_z2": 2,
        "machine_rating": 1,
    }
    assert counts.items() <= assumed(net).items()
    assert {str(each) for each in net.assumptions} <= set(net.notes)
    assert "frequency" not in assumed(pf.read(tmp_path / "four.m", frequency_hz=60))


def test_reactive_limits_act_unless_dropped(tmp_path):
    limited, free = (read(tmp_path, "four.m", MATPOWER, reactive_limits=each) for each in (True, False))
    assert quietly(pf.solve, limited).machines.q_mvar["2-1"] == pytest.approx(-8)
    assert abs(v1_pu(free)["2"]) == pytest.approx(1.02)


def test_the_stored_solution_is_compared(tmp_path, monkeypatch):
    case = solved(public_case("case14"))
    assert stored_error_pu(read(tmp_path, "a.m", as_text(case), reactive_limits=False)) < 1e-8
    case["bus"][8, 7] += 0.02
    assert 'only to 0.02 pu (at bus "9")' in stored_note(read(tmp_path, "a.m", as_text(case), reactive_limits=False))
    case["bus"][8, 7] -= 0.02
    case["bus"][11, 2] += 3
    monkeypatch.setattr(stored, "MAX_SOLVED_BUSES", 10)
    assert 'to 3 MVA, the largest mismatch being at bus "12"' in stored_note(read(tmp_path, "a.m", as_text(case)))


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("in_struct", [False, True])
def test_a_mat_file_holds_the_same(packed, in_struct, tmp_path):
    case = {key: value for key, value in public_case("case9").items() if key != "areas"}
    named = case | {"bus_name": np.array([[f"Bus é{k}"] for k in range(9)], object)}
    savemat(tmp_path / "case.mat", {"mpc": named} if in_struct else named, do_compression=packed)
    from_mat, from_text = pf.read(tmp_path / "case.mat"), read(tmp_path, "case.m", as_text(case))
    assert from_mat.buses[2].label == "Bus é2"
    assert from_mat.updated(buses=from_text.buses) == from_text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mpc.bus_name", "mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;\nmpc.bus_name", r"line 22: 'mpc.bus\(:, 3\).* is code"),
        ("];\nmpc.gen", "] * 2;\nmpc.gen", "line 5: .* is code"),
        ("= 100;", "= system('date');", "line 4: .* is code"),
        ("\t3\t40\t", "\t3\t41\t", 'line 20: bus "41" does not exist'),
        ("\t40\t1\t30", "\t3\t1\t30", 'line 9: bus "3" is defined twice, first at line 8'),
        ("0.07\t", "", 'line 17: this row of "branch" has 10 columns'),
        ("0.07", "NaN", 'line 17: column 4 of "branch" is nan'),
        ("0.97", "-0.97", 'line 20: transformer "3-40-1", winding 1: "tap_pu" must be'),
        ("\t1;\n];\nmpc.bus_name", "", "line 15: its bracket is never closed"),
    ],
)
def test_refusals_name_the_line(old, new, message, tmp_path):
    with pytest.raises(pf.InputError, match=message):
        read(tmp_path, "four.m", MATPOWER.replace(old, new))


def test_constants_are_data(tmp_path):
    respelt = MATPOWER.replace("= 100;", "= 300/3;").replace("\t0.06\t", ", 0.12/sqrt(4), ...\n")
    assert read(tmp_path, "four.m", respelt) == read(tmp_path, "four.m", MATPOWER)


def test_code_is_passed_over_only_while_it_is_switched_off(tmp_path):
    text = MATPOWER + "fixed = 0;\nif fixed\n  mpc.gen(:, 2) = 0;\nend\n"
    assert read(tmp_path, "four.m", text) == read(tmp_path, "four.m", MATPOWER)
    for acting in (text.replace("fixed = 0", "fixed = 1"), text.replace("fixed\n", "fixed\nelse\n")):
        with pytest.raises(pf.InputError, match="line 24: 'if fixed' is code"):
            read(tmp_path, "four.m", acting)
