import itertools
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import quad

import pfcore.lines
from pfcore.errors import InputError
from pfcore.lines import CATALOGUE, Conductor, EarthWire, LineType, Pole, line_constants
from pfcore.lines.earth import carson_integral
from tests.lines.cases import (
    CONCENTRIC,
    FLAT,
    FOOT_M,
    K1,
    LINE_35KV,
    MILE_KM,
    TAPED,
    TRENCH,
    american,
    assert_near,
    kersting_pole,
    symmetric,
)

WIRES = {"K1": K1, **CATALOGUE}
DOUBLE = Pole(name="double", positions_m=[(-4, 20), (-5, 25), (-3.5, 30), (4, 20), (5, 25), (3.5, 31)])


def constants(pole, conductors=K1, **options):
    return line_constants(pole, conductors, **{"frequency_hz": 50, "earth_wire_conductors": WIRES, **options})


@pytest.mark.parametrize(
    ("earth_model", "row"),
    [
        ("modified_carson", [0.204348 + 0.740234j, 0.049348 + 0.404064j, 0.049348 + 0.360513j]),
        ("full_carson", [0.203121 + 0.741565j, 0.048121 + 0.405395j, 0.048120 + 0.361843j]),
    ],
)
def test_flat_pole(earth_model, row):
    line = constants(FLAT, earth_model=earth_model)
    assert_near(line.z_ohm_per_km[0], row, 1e-6)
    c_nf = 1e9 * line.y_siemens_per_km / (100j * np.pi)
    assert_near([*c_nf[0], c_nf[1, 1]], [8.3545, -2.4407, -1.3099, 8.8621], 1e-4)


@pytest.mark.parametrize(
    ("k", "theta", "expected"),
    [(0.05, 0, 0.3815974 + 1.8174962j), (1, 0.7, 0.2637088 + 0.4761272j), (5, 1, 0.0868806 + 0.0822337j)],
)
def test_carson_check_values(k, theta, expected):
    assert_near(carson_integral(np.array(float(k)), np.array(theta)), expected, 1e-7)


@pytest.mark.parametrize("theta", [0, 0.6, 1.2])
@pytest.mark.parametrize(("k", "within"), [(0.3, 1e-10), (3, 1e-10), (10, 1e-10), (10.01, 1e-5), (40, 1e-9)])
def test_carson_series_equals_his_integral(k, theta, within):
    def integrand(u):
        return (np.sqrt(u * u + 1j) - u) * np.exp(-u * k * np.cos(theta)) * np.cos(u * k * np.sin(theta))

    expected = quad(integrand, 0, 40 / (k * np.cos(theta)), complex_func=True, limit=500, epsabs=1e-12)[0]
    assert_near(carson_integral(np.array(float(k)), np.array(theta)), expected, within)


def test_kersting_pole():
    line = constants(kersting_pole(), CATALOGUE["ACSR 336.4"], frequency_hz=60)
    r = symmetric(0.4576, 0.1560, 0.1535, 0.4666, 0.1580, 0.4615)
    x = symmetric(1.0780, 0.5017, 0.3849, 1.0482, 0.4236, 1.0651)
    assert_near(MILE_KM * line.z_ohm_per_km, r + 1j * x, 1e-4)
    assert_near(line.neutral_transfer[0], [-0.4292 - 0.1291j, -0.4476 - 0.1373j, -0.4373 - 0.1327j], 1e-4)
    y = 1e-6j * symmetric(5.6711, -1.8362, -0.7033, 5.9774, -1.1690, 5.3911)
    np.testing.assert_allclose(MILE_KM * line.y_siemens_per_km, y, rtol=1e-3)
    assert_near(MILE_KM * line.z012_ohm_per_km[1, 1], 0.3061 + 0.6270j, 1e-4)
    # z0 is the sum of three entries.
    assert_near(MILE_KM * line.z012_ohm_per_km[0, 0], 0.7735 + 1.9373j, 3e-4)


def test_35kv_line():
    z = 10 * LINE_35KV.z_ohm_per_km
    computed = [z[0, 0], z[0, 1], z[0, 2], z[1, 2], 10 * LINE_35KV.z012_ohm_per_km[1, 1]]
    assert_near(
        computed, [4.6235 + 7.6570j, 0.4935 + 3.6436j, 0.4935 + 3.5646j, 0.4935 + 3.4251j, 4.13 + 4.1125j], 1e-4
    )
    assert_near(computed, [4.623 + 7.657j, 0.493 + 3.644j, 0.493 + 3.565j, 0.493 + 3.426j, 4.130 + 4.113j], 1e-3)


def test_sequence_coupling_of_a_flat_line_has_its_closed_form():
    coupling = constants(FLAT).z012_ohm_per_km
    x_ohm = 100 * np.pi * 2e-4 * np.log(2)
    assert np.abs([coupling[2, 1], coupling[0, 1]]) == pytest.approx([2 * x_ohm / 3, x_ohm / 3])
    assert coupling[2, 1] == pytest.approx(2 * x_ohm / 3 * np.exp(1j * np.radians(30)))


def test_concentric_neutral_cable_matches_kersting():
    line = constants(TRENCH, CONCENTRIC, frequency_hz=60)
    r = symmetric(0.7982, 0.3192, 0.2849, 0.7891, 0.3192, 0.7982)
    x = symmetric(0.4463, 0.0328, -0.0143, 0.4041, 0.0328, 0.4463)
    assert_near(MILE_KM * line.z_ohm_per_km, r + 1j * x, 1e-4)
    # The test feeders round eps0, for cables as for poles.
    np.testing.assert_allclose(MILE_KM * line.y_siemens_per_km, 96.8897e-6j * np.eye(3), rtol=1e-3)
    assert line.neutral_transfer.shape == (3, 3)


def test_tape_shield_cable_with_a_buried_neutral_matches_kersting():
    trench = Pole(name="t", positions_m=[(0, -1)], earth_wires=[EarthWire(conductor="n", x_m=FOOT_M / 4, y_m=-1)])
    neutral = Conductor(name="n", **american(0.607, 0.01113, 0.368))
    line = constants(trench, TAPED, frequency_hz=60, earth_wire_conductors={"N": neutral})
    assert_near(MILE_KM * line.z_ohm_per_km, [[1.3219 + 0.6743j]], 2e-4)
    # The book's cable formulas round eps0 to 0.0142 uF/mile.
    exact_over_book = 8.8541878e-3 * MILE_KM / 0.0142
    np.testing.assert_allclose(MILE_KM * line.y_siemens_per_km, [[89.3179e-6j * exact_over_book]], rtol=1e-5)


@pytest.mark.parametrize("size", [2, 3, 4, 6])
def test_a_bundle_acts_as_its_conductors_in_parallel(size):
    centres = np.array([-9, 0, 9]) + 25j
    corners = 0.45 / (2 * np.sin(np.pi / size)) * np.exp(2j * np.pi * np.arange(size) / size)
    each = constants(Pole(name="each", positions_m=[(p.real, p.imag) for p in (centres[:, None] + corners).ravel()]))
    joined = np.kron(np.eye(3), np.ones(size))
    pole = Pole(name="b", positions_m=[(p.real, p.imag) for p in centres], bundle_size=size, bundle_spacing_m=0.45)
    line = constants(pole)
    parallel = np.linalg.inv(joined @ np.linalg.inv(each.z_ohm_per_km) @ joined.T)
    np.testing.assert_allclose(line.z_ohm_per_km, parallel, rtol=1e-3)
    assert_near(
        line.y_siemens_per_km, joined @ each.y_siemens_per_km @ joined.T, 1e-3 * line.y_siemens_per_km[0, 0].imag
    )
    assert list(line.rating_a) == [500 * size] * 3


@pytest.mark.parametrize("earth_model", ["modified_carson", "full_carson"])
def test_earth_wires_give_the_same_result_in_any_order(earth_model):
    wires = [EarthWire(conductor="ACSR 1/0", x_m=-1, y_m=14), EarthWire(conductor="Cu 2", x_m=0.5, y_m=8)]
    one, other = (constants(FLAT.updated(earth_wires=w), earth_model=earth_model) for w in (wires, wires[::-1]))
    assert_near(one.z_ohm_per_km, other.z_ohm_per_km, 1e-14)
    assert_near(one.y_siemens_per_km, other.y_siemens_per_km, 1e-19)
    assert_near(one.neutral_transfer, other.neutral_transfer[::-1], 1e-14)


@pytest.mark.parametrize("place", range(4))
def test_an_earth_wire_equals_a_conductor_held_at_earth_wherever_it_is_listed(place):
    positions = list(FLAT.positions_m)
    positions.insert(place, (0.4, 9))
    explicit = constants(Pole(name="four", positions_m=positions))
    reduced = constants(FLAT.updated(earth_wires=[EarthWire(conductor="k1", x_m=0.4, y_m=9)]))
    phases = np.ix_(*[np.delete(range(4), place)] * 2)
    assert_near(np.linalg.inv(explicit.z_ohm_per_km)[phases], np.linalg.inv(reduced.z_ohm_per_km), 1e-12)
    assert_near(explicit.y_siemens_per_km[phases], reduced.y_siemens_per_km, 1e-19)


def test_one_geometry_at_two_lengths_gives_equal_matrices_per_km():
    line = constants(FLAT)
    short, long = line.two_port(0.001), line.two_port(80)
    assert_near(short.b / 0.001, long.b / 80, 1e-15)
    assert_near(line.z_ohm_per_km, long.b / 80, 1e-15)


def test_one_frequency_leaves_no_trace_on_another():
    first, sixty, again = (constants(FLAT, frequency_hz=hz) for hz in (50, 60, 50))
    assert np.array_equal(first.z_ohm_per_km, again.z_ohm_per_km)
    assert sixty.z012_ohm_per_km[1, 1].imag == pytest.approx(1.2 * first.z012_ohm_per_km[1, 1].imag)


def test_positions_pick_and_order_the_conductors():
    thin = CATALOGUE["Cu 6"].updated(rating_a=None)
    picked = constants(FLAT, [thin, K1], positions=[3, 1])
    alone = constants(Pole(name="two", positions_m=[(-1.5, 11), (1.5, 11)]), [K1, thin]).reordered([2, 1])
    assert_near(picked.z_ohm_per_km, alone.z_ohm_per_km, 1e-15)
    assert_near(picked.y_siemens_per_km, alone.y_siemens_per_km, 1e-20)
    np.testing.assert_array_equal(picked.rating_a, [np.nan, 500])


def test_reordered_takes_each_conductor_from_the_position_named():
    pole = kersting_pole()
    rolled, place_wires = constants(pole).reordered([2, 3, 1]), constants(pole, positions=[2, 3, 1])
    assert_near(rolled.z_ohm_per_km, place_wires.z_ohm_per_km, 1e-15)
    assert_near(rolled.neutral_transfer, place_wires.neutral_transfer, 1e-15)


@pytest.mark.parametrize(
    ("size", "circuits", "groups"),
    [
        (1, None, [[0]]),
        (2, None, [[0, 1]]),
        (3, None, [[0, 1, 2]]),
        (4, None, [[0, 1, 2]]),
        (6, None, [[0, 1, 2], [3, 4, 5]]),
        (6, [[4, 5, 6]], [[3, 4, 5]]),
    ],
)
def test_transposition_is_the_mean_over_every_order(size, circuits, groups):
    line = constants(
        DOUBLE.updated(earth_wires=[EarthWire(conductor="K1", x_m=1, y_m=35)]), positions=range(1, size + 1)
    )
    variants = []
    for orders in itertools.product(*map(itertools.permutations, groups)):
        order = np.arange(size)
        order[np.concatenate(groups)] = np.concatenate(orders)
        variants.append(line.reordered(order + 1))
    for matrix in ("z_ohm_per_km", "y_siemens_per_km", "neutral_transfer"):
        expected = np.mean([getattr(variant, matrix) for variant in variants], axis=0)
        np.testing.assert_allclose(getattr(line.transposed(circuits), matrix), expected, rtol=1e-13)


def test_random_poles_give_passive_symmetric_lines():
    rng = np.random.default_rng(6)
    for _ in range(30):
        points = np.column_stack([rng.permutation(20)[:8] - 10.0, rng.uniform(5, 40, 8)])
        size = rng.integers(1, 7)
        earthed = [EarthWire(conductor="Cu 2", x_m=x, y_m=y) for x, y in points[size : size + rng.integers(3)]]
        pole = Pole(name="random", positions_m=points[:size], earth_wires=earthed)
        line = constants(pole, earth_model="full_carson", earth_resistivity_ohm_m=10 ** rng.uniform(-1, 4))
        for matrix in (line.z_ohm_per_km.real, line.z_ohm_per_km.imag, line.y_siemens_per_km.imag):
            assert np.array_equal(matrix, matrix.T)
            assert np.linalg.eigvalsh(matrix).min() > 0
        assert (line.y_siemens_per_km.imag[~np.eye(size, dtype=bool)] < 0).all()


def test_sequence_values_come_back_from_the_phase_matrices():
    kind = LineType(name="t", z1_ohm_per_km=0.2 + 0.4j, z0_ohm_per_km=0.5 + 1.3j, c1_nf_per_km=10, c0_nf_per_km=4)
    line = kind.constants(50)
    assert_near(line.z012_ohm_per_km, np.diag([0.5 + 1.3j, 0.2 + 0.4j, 0.2 + 0.4j]), 1e-15)
    assert_near(line.y012_siemens_per_km, 100e-9j * np.pi * np.diag([4, 10, 10]), 1e-20)
    assert_near(kind.constants(50, 1).z_ohm_per_km, [[0.3 + 0.7j]], 1e-15)
    assert kind.size is None
    with pytest.raises(InputError, match="1 to 3 conductors"):
        kind.constants(50, 4)


def test_matrices_may_be_lower_triangles():
    kind = LineType(name="t", r_ohm_per_km=[[3], [1, 4]], x_ohm_per_km=[[5, 2], [2, 6]], rating_a=90)
    line = kind.constants(60)
    assert_near(line.z_ohm_per_km, [[3 + 5j, 1 + 2j], [1 + 2j, 4 + 6j]], 0)
    assert (kind.size, list(line.rating_a), line.y_siemens_per_km.any()) == (2, [90, 90], False)


@pytest.mark.parametrize(("name", "layers"), [("49-AL1", 1), ("93-AL1", 2), ("182-AL1", 3), ("243-AL1", 4)])
def test_catalogue_gmr_follows_from_the_stranding(name, layers):
    rings = [2 * k * np.exp(2j * np.pi * np.arange(6 * k) / (6 * k)) for k in range(1, layers + 1)]
    centres = np.concatenate([[0], *rings])
    distances = np.abs(centres[:, None] - centres) + np.exp(-0.25) * np.eye(len(centres))
    ratio = np.exp(np.log(distances).mean()) / (2 * layers + 1)
    assert CATALOGUE[name].gmr_mm / CATALOGUE[name].radius_mm == pytest.approx(ratio, abs=1e-4)


def test_catalogue_is_plausible_and_read_only():
    assert [warning for conductor in CATALOGUE.values() for warning in conductor.find_warnings()] == []
    with pytest.raises(TypeError):
        CATALOGUE["mine"] = K1


def test_every_public_name_loads():
    assert [
        name for name in pfcore.lines.__all__ if name not in dir(pfcore.lines) or not getattr(pfcore.lines, name)
    ] == []


@pytest.mark.slow
def test_describing_a_line_imports_nothing_heavy():
    script = (
        "import sys; from pfcore.lines import CATALOGUE, LineType, Pole, line_constants, two_port;"
        "print(sorted({'pandas', 'scipy', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "[]"
