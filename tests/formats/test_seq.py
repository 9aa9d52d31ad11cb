"""SEQ files, against sequence networks that are built here."""

import numpy as np
import pytest

import pfcore as pf
from tests.formats.cases import assumed, raw, read, v1_pu
from tests.simple import quietly

KV = np.array([132, 132, 132, 33, 11])
LINES = {(1, 2, "1"): 0.03 + 0.2j, (2, 3, "1"): 0.05 + 0.33j, (1, 3, "A"): 0.06 + 0.4j}
MACHINES = {1: (0.01 + 0.25j, 0.1j, 0.02, 500), 3: (0.3j, 0.15j, 0.0, 100)}
TWO_WINDINGS = ["2,4,0,'1',1,1,1,0,0,2,'',1", "0,0.2,50", "1.0,0,0", "1.0"]


def seq(revision, *, loads=(), mutuals=(), transformers=(), b0_pu=0.0):
    if revision >= 33:
        machines = [
            [f"{n},'1',0,0.2,0,0,{z2.real},{z2.imag},0,{z0.imag},1,{rg},0" for n, (z2, z0, rg, _) in MACHINES.items()]
        ]
    else:
        negative = [f"{n},'1',{z2.real},{z2.imag}" for n, (z2, *_) in MACHINES.items()]
        machines = [[], negative, [f"{n},'1',{3 * rg},{z0.imag}" for n, (_, z0, rg, _) in MACHINES.items()], []]
    lines = [f"{j},{i},'{ckt}',{z.real},{z.imag},{b0_pu}" for (i, j, ckt), z in LINES.items()]
    sections = [*machines, loads, lines, mutuals, transformers]
    return "\n".join([f"0,{revision}", *(row for section in sections for row in (*section, "0")), "Q"])


def imported(folder, revision, *, transformer=TWO_WINDINGS, raw_loads=("2,'1',1,1,1,0,0",), **sequence):
    (folder / "a.SEQ").write_text(seq(revision, **sequence))
    return read(folder, "a.raw", raw(revision, transformer=transformer, loads=list(raw_loads)))


def response_pu(net, bus, sequence):
    """That sequence's voltage at each of the first four buses, for 1 pu of its current into one."""
    angles_deg, current_a = [0, 120 * (sequence == 2), -120 * (sequence == 2)], 0.1
    probe = pf.CurrentSource(name="probe", bus=str(bus), current_a=current_a, phase_angles_deg=angles_deg)
    nodes = quietly(pf.solve, net.added(probe), tolerance_pu=1e-11).nodes.set_index("bus")
    volts = [(nodes.v_re + 1j * nodes.v_im)[str(k)] @ np.exp(-1j * np.radians(angles_deg)) / 3 for k in range(1, 5)]
    return np.array(volts) / current_a * 100 / (KV[:4] * KV[bus - 1])


def zero_sequence_y(mutual_pu=None, b0_pu=0.0):
    """Of the lines and the machines, among the first four buses."""
    incidence = np.array([[(bus == i) - (bus == j) for bus in range(1, 5)] for i, j, _ in LINES])
    z = np.diag(list(LINES.values())) + (0 if mutual_pu is None else mutual_pu + mutual_pu.T)
    y = incidence.T @ np.linalg.inv(z) @ incidence + np.diag([1j * b0_pu] * 3 + [0])
    for bus, (_, z0, rg, mva) in MACHINES.items():
        y[bus - 1, bus - 1] += mva / 100 / (z0 + 3 * rg)
    return y


@pytest.mark.slow
@pytest.mark.parametrize("revision", [30, 32, 33, 35])
@pytest.mark.parametrize("code", [1, 2, 3, 4])
def test_the_connection_codes(revision, code, tmp_path):
    z_pu, earthing_pu = 0.01 + 0.18j, 0.03 * (code != 4)
    if revision < 33:
        record = f"2,4,0,'1',{code},{earthing_pu},0,0.01,0.18"
    else:
        first, second = (0, earthing_pu) if code == 3 else (earthing_pu, 0)
        record = f"2,4,0,'1',1,1,{code + 10},{first},0,0.01,0.18,{second},0"
    net, y = imported(tmp_path, revision, transformers=[record], b0_pu=0.02), zero_sequence_y(b0_pu=0.02)
    ends = np.array([0, code in (1, 2), 0, -(code in (1, 3))])
    y += np.outer(ends, ends) / (z_pu + 3 * earthing_pu)
    for bus in (2, 4) if code in (1, 3) else (2,):
        assert response_pu(net, bus, 0)[:3] == pytest.approx(np.linalg.pinv(y)[:3, bus - 1], abs=1e-6)
    if code == 3:
        assert response_pu(net, 4, 0)[3] == pytest.approx(z_pu + 3 * earthing_pu)
    assert ("clock" in assumed(net)) == (code in (2, 3))
    assert not {"line_z0", "machine_z2", "machine_z0", "vector_group"} & assumed(net).keys()


def test_three_windings(tmp_path):
    record = "2,4,5,'1',1,1,113,0,0,0,0.15,0,0,0,-0.01,0,0,0,0.25"
    net, y = imported(tmp_path, 33, transformer=None, transformers=[record]), zero_sequence_y()
    legs = 1 / np.array([0.15j * 0.98**2, -0.01j])
    through = legs * [0.98, 1]
    y[np.ix_([1, 3], [1, 3])] += np.diag(legs) - np.outer(through, through) / (1 / 0.15j + 1 / -0.01j + 1 / 0.25j)
    assert response_pu(net, 4, 0) == pytest.approx(np.linalg.inv(y)[:, 3], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_mutuals_over_any_stretches_and_in_either_direction(seed, tmp_path):
    rng, keys, records, mutual_pu = np.random.default_rng(seed), list(LINES), [], np.zeros((3, 3), complex)
    for pair in [(0, 1), (0, 2), (1, 2)][: 1 + seed % 3]:
        z_pu, signs = complex(0.005, rng.uniform(0.01, 0.04)), rng.choice([1, -1], 2)
        ends = [",".join(map(str, (*keys[k][:2][::sign], keys[k][2]))) for k, sign in zip(pair, signs, strict=True)]
        spans = [f"{rng.choice([0, 0.2, 0.35])},{rng.choice([0.5, 0.8, 1])}" for _ in pair]
        records.append(",".join([*ends, str(z_pu.real), str(z_pu.imag), *spans]))
        mutual_pu[pair] = z_pu * signs.prod()
    unit = ["2,4,0,'1',1,1,11,0,0,0,0.18"]
    net, y = imported(tmp_path, 33, mutuals=records, transformers=unit), zero_sequence_y(mutual_pu)
    assert response_pu(net, 2, 0)[:3] == pytest.approx(np.linalg.inv(y[:3, :3])[:, 1], abs=1e-6)
    uncoupled = v1_pu(imported(tmp_path, 33, transformers=unit))
    assert v1_pu(net)[:4].to_numpy() == pytest.approx(uncoupled[:4].to_numpy(), abs=2e-5)


def test_the_negative_sequence_network(tmp_path):
    net = imported(tmp_path, 33, raw_loads=["2,'1',1,1,1,0,0,0,0,30,-10"], loads=["2,'1',40,90,0"])
    y = np.diag([5 / MACHINES[1][0], 0.4 - 0.9j + 0.05j + 1 / (0.2j + 1 / 0.06j), 1 / MACHINES[3][0]])
    for i, j, z, b in ((0, 1, 0.01 + 0.06j, 0.03), (1, 2, 0.02 + 0.1j, 0.02), (0, 2, 0.02 + 0.12j, 0.02)):
        y[np.ix_([i, j], [i, j])] += np.array([[1, -1], [-1, 1]]) / z + 0.5j * b * np.eye(2)
    assert response_pu(net, 2, 2)[:3] == pytest.approx(np.linalg.inv(y)[:, 1], abs=1e-6)


@pytest.mark.parametrize(("revision", "record"), [(30, "2,0.1,-2"), (33, "2,'1',0,0,1,10,200")])
def test_a_load_as_a_path_for_zero_sequence(revision, record, tmp_path):
    y = zero_sequence_y()[:3, :3] + np.diag([0, 0.1 - 2j, 0])
    assert response_pu(imported(tmp_path, revision, loads=[record]), 2, 0)[1] == pytest.approx(np.linalg.inv(y)[1, 1])


def test_clocks_that_the_file_omits_close_every_loop(tmp_path):
    units = [*TWO_WINDINGS, "4,3,0,'1',1,1,1,0,0,2,'',1", *TWO_WINDINGS[1:]]
    plain = v1_pu(imported(tmp_path, 33, transformer=units))
    shifted = v1_pu(imported(tmp_path, 33, transformer=units, transformers=["2,4,0,'1',1,1,12,0,0,0,0.2"]))
    assert (shifted / plain)[:4].to_numpy() == pytest.approx([1, 1, 1, np.exp(-1j * np.pi / 6)])


@pytest.mark.parametrize(
    ("sequence", "message"),
    [
        ({"transformers": ["2,4,0,'1',1,1,18"]}, "a.SEQ, line 11: connection code 18 cannot be imported"),
        ({"mutuals": ["1,2,'1',1,3,'7',0,0.1"]}, 'a.SEQ, line 10: the case has no branch "1-3-7"'),
        ({"mutuals": ["1,2,'1',1,3,'A',0,0.1,0.5,0.2"]}, "line 10: .* must be rising fractions"),
    ],
)
def test_refusals_name_the_line(sequence, message, tmp_path):
    with pytest.raises(pf.InputError, match=message):
        imported(tmp_path, 33, **sequence)
