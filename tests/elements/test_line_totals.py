"""Lines that keep a planning case's sequence values, and lines of unknown phasing."""

import numpy as np
import pytest

import pfcore as pf
from tests.simple import NO_WARNINGS, assert_same_voltages, line, load, problems, solve, supplied

pytestmark = NO_WARNINGS

TOTALS = {"z1_ohm": 1.2 + 4.1j, "z0_ohm": 3.3 + 14j, "b1_us": 40.0}
UNEQUAL = [0.9, 0.5, 0.2]


def by_sequence_values(length_km=10):
    nanofarads = 40e3 / (100 * np.pi) / length_km
    per_km = {"z1_ohm_per_km": TOTALS["z1_ohm"] / length_km, "z0_ohm_per_km": TOTALS["z0_ohm"] / length_km}
    return pf.LineType(name="case", **per_km, c1_nf_per_km=nanofarads, c0_nf_per_km=nanofarads)


@pytest.mark.parametrize("order", [{"transposed": True}, {"phase_order": "Unknown"}])
def test_transposed_it_is_the_line_of_the_case(order):
    plain = supplied(by_sequence_values(), line(line_type="case"), load(UNEQUAL))
    built = supplied(line(pole="shielded", **order, **TOTALS), load(UNEQUAL))
    assert_same_voltages(solve(built), solve(plain))


def test_the_charging_is_the_case_s():
    net = supplied(line(transposed=True, capacitance=True, **TOTALS | {"z1_ohm": 1e-3 + 1e-3j}))
    assert solve(net).sources["q_mvar"].sum() == pytest.approx(-(11**2) * 40e-6, rel=1e-6)


def test_the_coupling_of_the_sequences_stays_the_tower_s():
    def z012(**totals):
        net = supplied(line(pole="shielded", phase_order="bac", **totals))
        return 10 * net.line_library().constants([(net.lines[0], net.lines[0])]).z012_ohm_per_km

    expected = z012()
    np.fill_diagonal(expected, [TOTALS["z0_ohm"], TOTALS["z1_ohm"], TOTALS["z1_ohm"]])
    np.testing.assert_allclose(z012(**TOTALS), expected, atol=1e-12)


def test_sections_share_the_correction_and_equal_totals_do_not_mix_lines_up():
    sections = [
        {"length_km": km, "pole": pole, "conductor": wire, "transposed": True}
        for km, pole, wire in ((3, "flat", "heavy"), (8, "shielded", "light"))
    ]
    lines = [line("one", sections=sections, **TOTALS)]
    lines += [line(f"of {km}", length_km=km, transposed=True, **TOTALS) for km in (9, 11)]
    plain = [line(f"plain {k}", line_type="case") for k in range(3)]
    assert_same_voltages(
        solve(supplied(*lines, load(UNEQUAL))), solve(supplied(by_sequence_values(), *plain, load(UNEQUAL)))
    )


def test_what_is_refused():
    assert "not passive" in problems(supplied, *_double_circuit(z0_ohm=0.1 + 14j))
    assert "three phases" in problems(line, nodes=[1, 2], positions=[1, 2], z1_ohm=1j)
    assert "only on a line of three" in problems(line, nodes=[1, 2], positions=[1, 2], phase_order="unknown")
    assert "phasing is unknown" in problems(supplied(line(phase_order="unknown")).rephased, "line", "bca")


def _double_circuit(**totals):
    shared = {"pole": "tower", "corridor": "both", **totals}
    return line("left", positions=[1, 2, 3], **shared), line("right", positions=[4, 5, 6], **shared)
