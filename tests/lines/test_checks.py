"""What is refused, what is doubted and what is accepted in the description of a line."""

import numpy as np
import pytest

from pfcore.errors import InputError, PfcoreWarning
from pfcore.lines import Conductor, EarthWire, LineType, Pole, line_constants
from tests.lines.cases import CONCENTRIC, FLAT, K1, TAPED, TRENCH, kersting_pole

SEQUENCE = LineType(name="s", z1_ohm_per_km=0.2 + 0.4j, z0_ohm_per_km=0.5 + 1.3j, c1_nf_per_km=10, c0_nf_per_km=4)
MATRICES = LineType(name="m", r_ohm_per_km=[[3], [1, 4]], x_ohm_per_km=[[5], [2, 6]], c_nf_per_km=[[9], [-2, 9]])
NOT_PASSIVE = [
    (SEQUENCE, {"z0_ohm_per_km": -0.1 + 1j}, "z0_ohm_per_km.* not passive"),
    (SEQUENCE, {"c1_nf_per_km": -1}, "capacitance is negative"),
    (MATRICES, {"r_ohm_per_km": [[1], [2, 1]]}, "r_ohm_per_km.* not passive"),
    (MATRICES, {"c_nf_per_km": [[1], [-2, 1]]}, "c_nf_per_km.* not passive"),
    (MATRICES, {"x_ohm_per_km": [[5, 2], [0.2, 6]]}, "not symmetric"),
]


@pytest.mark.parametrize(
    ("record", "change", "message"),
    [
        (K1, {"gmr_mm": 71.2}, 'conductor "K1": gmr_mm .* cannot exceed'),
        (K1, {"r_ohm_per_km": float("nan")}, "finite"),
        (K1, {"radius_mm": 0}, "greater than 0"),
        (K1, {"radius_mm": 1e200}, "radius_mm"),
        (CONCENTRIC, {"concentric_neutral": None}, "give either"),
        (CONCENTRIC, {"tape_shield": TAPED.tape_shield}, "give either"),
        (CONCENTRIC, {"radius_mm": 15}, "no room round the core"),
        (CONCENTRIC, {"insulation_diameter_mm": 27}, "give both"),
        (CONCENTRIC, {"insulation_diameter_mm": 40, "insulation_thickness_mm": 5}, "exceeds the screen"),
        (CONCENTRIC, {"insulation_diameter_mm": 27, "insulation_thickness_mm": 9}, "no room for the core"),
        (CONCENTRIC.concentric_neutral, {"strands": 130}, "do not fit"),
        (CONCENTRIC.concentric_neutral, {"strand_gmr_mm": 1}, "cannot exceed"),
        (FLAT, {"positions_m": []}, "at least one"),
        (FLAT, {"positions_m": [(0, 9), (1, 9), (0, 9)]}, "position 1 and position 3 are both at"),
        (FLAT, {"positions_m": [(k, 9) for k in range(101)]}, "at most 100"),
        (FLAT, {"earth_wires": [{"conductor": "K1", "x_m": 0, "y_m": 11}]}, "position 2 and earth wire 1"),
        (FLAT, {"bundle_size": 2}, "needs .bundle_spacing_m"),
        (FLAT, {"bundle_spacing_m": 0.4}, "needs a .bundle_size"),
        (FLAT, {"bundle_size": 2, "bundle_spacing_m": 40}, "overlap"),
        (SEQUENCE, {"z0_ohm_per_km": None}, 'z0_ohm_per_km" is missing'),
        (SEQUENCE, {"c0_nf_per_km": None}, 'c0_nf_per_km" is missing'),
        (SEQUENCE, {"c_nf_per_km": [[1]]}, "give either"),
        (MATRICES, {"x_ohm_per_km": [[1]]}, "differ in size"),
        (MATRICES, {"x_ohm_per_km": [[1, 2], [3]]}, "square matrix"),
        *NOT_PASSIVE,
    ],
)
def test_impossible_values_are_refused(record, change, message):
    with pytest.raises(InputError, match=message):
        record.updated(**change)


@pytest.mark.parametrize(
    ("record", "change"),
    [
        (MATRICES, {"r_ohm_per_km": np.eye(2), "x_ohm_per_km": np.eye(2)}),
        (MATRICES, {"r_ohm_per_km": np.zeros((2, 2)), "x_ohm_per_km": np.zeros((2, 2))}),
        (MATRICES, {"r_ohm_per_km": [[1], [2, 4]]}),
        (SEQUENCE, {"z0_ohm_per_km": 0.2 + 0.4j}),
        (SEQUENCE, {"z1_ohm_per_km": 0, "z0_ohm_per_km": 0}),
        *((record, {**change, "allow_non_passive": True}) for record, change, _ in NOT_PASSIVE),
        *((record, {}) for record in (K1, CONCENTRIC, TAPED, FLAT, TRENCH, SEQUENCE, MATRICES)),
    ],
)
def test_real_values_raise_no_warning(record, change):
    assert list(record.updated(**change).find_warnings()) == []


@pytest.mark.parametrize(
    ("record", "change", "message"),
    [
        (K1, {"gmr_mm": 0.00712}, "gmr_mm"),
        (K1, {"gmr_mm": 0.712}, "gmr_mm"),
        (K1, {"gmr_mm": 0.00712, "radius_mm": 0.0094}, "radius_mm"),
        (K1, {"r_ohm_per_km": 0.000155}, "per kilometre"),
        (K1, {"rating_a": 0.5}, "in amperes"),
        (TAPED, {"tape_shield": TAPED.tape_shield.updated(resistivity_ohm_m=0.0237)}, "screen"),
        (FLAT, {"positions_m": [(-150, 1100), (150, 1100)]}, "in metres"),
        (SEQUENCE, {"z1_ohm_per_km": 200 + 400j}, "unusually high"),
        (SEQUENCE, {"c1_nf_per_km": 0.01, "c0_nf_per_km": 0.004}, "nanofarads"),
        (SEQUENCE, {"c0_nf_per_km": 25}, "mutual capacitance is positive"),
        (MATRICES, {"c_nf_per_km": [[9], [2, 9]]}, "mutual capacitance is positive"),
        (MATRICES, {"x_ohm_per_km": [[1], [2, 1]]}, "reactance is negative"),
    ],
)
def test_unit_slips_are_doubted(record, change, message):
    (warning,) = record.updated(**change).find_warnings()
    assert message in warning


@pytest.mark.parametrize(
    ("pole", "conductors", "options", "message"),
    [
        (TRENCH, K1, {}, 'pole "trench": position 3: conductor "K1" is bare'),
        (FLAT.updated(positions_m=[(0, 0.005)]), K1, {}, "at or below ground"),
        (FLAT.updated(earth_wires=[EarthWire(conductor="K1", x_m=0, y_m=-9)]), K1, {}, "earth wire 1.* below ground"),
        (FLAT.updated(positions_m=[(0, 9), (0.015, 9)]), K1, {}, "position 1 and position 2 overlap"),
        (FLAT.updated(positions_m=[(0, -1), (0.03, -1)]), CONCENTRIC, {}, "overlap"),
        (FLAT.updated(bundle_size=2, bundle_spacing_m=0.01), K1, {}, "thicker than the spacing"),
        (FLAT.updated(bundle_size=2, bundle_spacing_m=0.1), TAPED, {}, "cannot be bundled"),
        (kersting_pole("K2"), K1, {}, 'conductor "K2" is not in'),
        (kersting_pole("K2"), K1, {"earth_wire_conductors": {"K2": "K1"}}, "must be a Conductor"),
        (FLAT, [K1, K1], {}, "2 conductors given for 3 positions"),
        (FLAT, "K1", {}, "must be a Conductor"),
        (FLAT, K1, {"positions": [0, 1, 2]}, "from 1 to 3"),
        (FLAT, K1, {"positions": [1, 1]}, "different"),
        (FLAT, K1, {"frequency_hz": 0, "earth_model": "full carson"}, '(?s)frequency_hz.*Did you mean "full_carson"'),
    ],
)
def test_impossible_lines_are_refused(pole, conductors, options, message):
    with pytest.raises(InputError, match=message):
        line_constants(pole, conductors, **{"frequency_hz": 50, "earth_wire_conductors": {"K1": K1}, **options})


@pytest.mark.parametrize("depth_m", [1, 0, -5])
def test_cables_may_touch_in_trefoil_at_any_height(depth_m):
    trefoil = Pole(name="trefoil", positions_m=[(0, -depth_m), (0.0327, -depth_m), (0.0164, 0.0283 - depth_m)])
    line = line_constants(trefoil, CONCENTRIC, frequency_hz=50, earth_model="full_carson")
    assert abs(line.z012_ohm_per_km[2, 1]) < 1e-3 * abs(line.z012_ohm_per_km[1, 1])


def test_slips_are_doubted_without_a_network_too():
    pole = Pole(name="p", positions_m=[(0, 9), (1, 9), (2, 9)])
    with pytest.warns(PfcoreWarning, match="gmr_mm"):
        line_constants(pole, Conductor(name="c", r_ohm_per_km=0.2, gmr_mm=0.006, radius_mm=8), frequency_hz=50)
    with pytest.warns(PfcoreWarning, match="ohms per kilometre"):
        LineType(name="t", z1_ohm_per_km=200 + 400j, z0_ohm_per_km=500 + 1200j).constants(50)
