"""Shifters, cores, autotransformers, traction and motor shares, hung at random on a mesh."""

import random

import pytest

import pfcore as pf
from tests.simple import NETWORKS, assert_balanced, close, load, random_mesh, solve

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pfcore.PfcoreWarning")]


def with_plant(seed):
    rng, records = random.Random(seed), []

    def unit(name, group, first=None, second=None, **fields):
        windings = [
            {"bus": f"B{rng.randrange(6)}", "kv": 66, **(first or {})},
            {"bus": name, "kv": 22, **(second or {})},
        ]
        windings += [{"bus": f"{name}_T", "kv": 6.6}] * ("a0d" in group)
        fields = {"rating_mva": 10, "x_pct": 8, "r_pct": 0.5, **fields}
        records.append(pf.Transformer(name=name, windings=windings, vector_group=group, **fields))
        powers = [rng.uniform(0.3, 0.4) for _ in range(3)]
        records.append(load(powers, name, "wye", name, motor_share=rng.choice([0, 0.4]), shape="shape1"))

    earthing = rng.choice([{}, {"earthing_ohm": 10j}, {"tap_pu": 1.05}])
    unit("AUTO", "YNa0d1", earthing, x_pct=[8, 9, 5], r_pct=[0.5, 0.4, 0.3], pair_rating_mva=[10, 4, 4])
    unit("SHIFT", rng.choice(["YNyn0", "Dyn1", "Yzn11"]), second={"shift_deg": rng.uniform(-40, 40)})
    unit("CORE", rng.choice(["Yyn0", "YNyn0", "Dyn5"]), core="three_limb", x0_pct=rng.uniform(5, 9))
    records.append(pf.TapRegulator(name="taps", transformer=rng.choice(["AUTO", "CORE"]), v_pu=1.03))
    connection, phases = rng.choice(["single_phase", "v_v", "scott"]), "".join(rng.sample("abc", 3))
    arms = [rng.uniform(-0.5, 1.5), rng.uniform(0, 1)]
    records.append(pf.Traction(name="rail", bus="B3", connection=connection, phases=phases, p_mw=arms, rating_mva=5))
    return random_mesh(seed, shapes=True).added(*records)


@pytest.mark.parametrize("seed", range(6))
def test_both_methods_agree_and_the_causes_add_up(seed):
    net = with_plant(seed)
    assert_balanced(solve(net))
    lanes, newton = (pf.solve_profile(net, method=method) for method in ("auto", "newton"))
    close(lanes.vuf_pct, newton.vuf_pct, 1e-5)
    found = pf.attribute(net)
    assert "traction.rail" in found.contributions.index
    assert not [cause for cause in found.contributions.index if cause.startswith("transformer")]
    assert found.contributions.loc["remainder"].abs().max() < 1e-3 * found.vuf_pct.max()


@pytest.mark.parametrize("seed", range(6))
def test_opendss_gives_the_same_voltages(seed, tmp_path):
    from tests.opendss.test_writer import assert_agrees

    assert_agrees(with_plant(seed), tmp_path, 2e-6)


def test_the_western_example_has_its_real_plant():
    net = pf.read(NETWORKS / "western.toml")
    assert sum(unit.vector_group == "YNa0d1" for unit in net.transformers) == 3
    assert all(inverter.three_wire for inverter in (*net.pv_systems, *net.storage))
    found = pf.attribute(net)
    assert found.contributions["RLY66"].abs().idxmax() == "traction.RLY"

    # The railway as the transformer and the load that it stands for.
    windings = [
        {"bus": "RLY66", "kv": 66, "nodes": [1, 2], "connection": "delta"},
        {"bus": "arm", "kv": 25, "nodes": [1]},
    ]
    by_hand = net.updated(profile=None, tractions=[]).added(
        pf.Transformer(name="rail", windings=windings, rating_mva=10, x_pct=10, r_pct=0.5),
        pf.Load(name="rail", bus="arm", nodes=[1], p_mw=5.59, q_mvar=1.398),
    )
    close(solve(by_hand).buses["vuf_pct"][found.vuf_pct.index], found.vuf_pct, 1e-6)
