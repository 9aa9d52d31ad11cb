"""What is compiled for many elements at once is what each would give alone."""

import random

import numpy as np
import pytest

import pfcore as pf
from pfcore.compile import clocks
from pfcore.compile.network import compile_network
from pfcore.model.impedances import inverses
from pfcore.model.primitives import Role
from tests.simple import quietly


def transformer(name, buses, draw):
    """Of one of a few layouts, with its own ratings. Some have their limbs coupled."""
    rated = {"name": name, "rating_mva": draw.choice([5, 10]), "magnetising_pct": draw.choice([0, 0.5])}
    start, end = ({"bus": bus, "kv": draw.choice([11, 11.5])} for bus in buses)
    if draw.random() < 0.4:
        halves = draw.choice([[(1, 0), (0, 2)], [(1, 0), (2, 0)], [(1, 0), (0, 1)]])
        windings = [start | {"nodes": [draw.randint(1, 3)]}, *(end | {"coils": [coil]} for coil in halves)]
        return pf.Transformer(windings=windings, x_pct=[2, 2, draw.uniform(1, 2)], **rated)
    own = draw.choice([{}, {}, {"x0_pct": 5}, {"core": "three_limb"}])
    windings = [start, end | {"shift_deg": draw.choice([0, 0, 4])}]
    group = draw.choice(["YNyn0", "Dyn11", "Dyn1", "Dd0", "Yzn11"])
    return pf.Transformer(windings=windings, vector_group=group, x_pct=draw.uniform(6, 9), **own, **rated)


def network(transformers):
    source = pf.Source(name="grid", bus="b0", kv=11, short_circuit_mva=200)
    return quietly(pf.Network, frequency_hz=50, sources=[source], transformers=transformers)


def transformers(seed):
    """A tree, in which about one in four closes a loop."""
    draw = random.Random(seed)
    ends = [(draw.randrange(k), k + 1 if draw.random() < 0.25 else k) for k in range(1, 9)]
    return [transformer(f"t{k}", (f"b{start}", f"b{end}"), draw) for k, (start, end) in enumerate(ends)]


def coils(model, name):
    index = model.labels.names.index(name)
    (blocks,) = (each for each in model.blocks if each.role == Role.COILS and index in each.element_index)
    own = blocks.element_index[:, 0] == index
    return blocks.matrix[own], blocks.conductor[own], blocks.null_space[own]


@pytest.mark.parametrize("seed", range(4))
def test_the_coils_of_transformers(seed):
    together = compile_network(network(units := transformers(seed)))
    for unit in units:
        alone = compile_network(network([unit]))
        for one, other in zip(coils(together, unit.name), coils(alone, unit.name), strict=True):
            np.testing.assert_allclose(one, other, rtol=1e-12, atol=1e-15)


def test_leaving_out_dead_ends_loses_no_warning_of_a_loop(monkeypatch):
    networks = [network(transformers(seed)) for seed in range(20)]
    quick = [compile_network(net).warnings for net in networks]
    monkeypatch.setattr(
        clocks, "_without_dead_ends", lambda groups, *_: zip(groups[0].element_indices, groups[0].records, strict=True)
    )
    assert quick == [compile_network(net).warnings for net in networks]
    assert sum("the loop through" in "".join(warnings) for warnings in quick) >= 5


@pytest.mark.parametrize("size", [1, 2, 3])
def test_the_inverses_of_balanced_matrices(size):
    draw = np.random.default_rng(size).uniform
    own, mutual = (draw(*limits, (200, 1, 1)) + 1j * draw(*limits, (200, 1, 1)) for limits in ((1, 2), (0, 0.5)))
    own[0] = mutual[0] = size > 1
    matrices = np.where(np.eye(size), own, mutual)
    found, is_regular = inverses(matrices)
    assert is_regular.tolist() == [False] + [True] * 199
    np.testing.assert_allclose(found[1:], np.linalg.inv(matrices[1:]), rtol=1e-12)
