"""The range that unknown phasing leaves open, against every possible phasing."""

import itertools

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from pfcore.studies.unknown_phasing import phasing_range
from tests.simple import line, load, quietly, random_mesh, supplied

ORDERS = ["".join(order) for order in itertools.permutations("abc")]
NO_LIMIT = pd.Series(dtype=float)


def by_brute_force(net, names):
    """The highest VUF at each bus, for each combination of orders."""
    rows = {}
    for orders in itertools.product(ORDERS, repeat=len(names)):
        known = net
        for name, order in zip(names, orders, strict=True):
            known = known.updated(f"line.{name}", phase_order=order)
        solved = quietly(pf.solve_profile if net.profile else pf.solve, known)
        rows[orders] = solved.vuf_pct.max() if net.profile else solved.buses["vuf_pct"]
    return pd.DataFrame(rows).T


def unknown(net, names):
    for name in names:
        net = net.updated(f"line.{name}", phase_order="unknown")
    return net


def assert_same_range(found, every):
    buses = found.vuf_pct.index
    np.testing.assert_allclose(found.vuf_pct["highest_pct"], every[buses].max(), atol=2e-3)
    np.testing.assert_allclose(found.vuf_pct["lowest_pct"], every[buses].min(), atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_the_range_and_the_ranking_on_a_mesh(seed):
    names = ["L0", "L2"]
    net = unknown(random_mesh(seed, shapes=seed == 2), names)
    found, every = phasing_range(net, net.profile, None, NO_LIMIT), by_brute_force(net, names)
    assert_same_range(found, every)
    for position, name in enumerate(names):
        at_bus = every[found.lines["bus"][name]]
        once_known = at_bus.groupby(level=position).agg(np.ptp).mean()
        assert found.lines["narrows_pct"][name] == pytest.approx(np.ptp(at_bus) - once_known, rel=0.1, abs=2e-3)


def test_two_circuits_on_one_tower_vary_together():
    shared = {"pole": "tower", "corridor": "both", "length_km": 30, "phase_order": "unknown"}
    circuits = line("left", positions=[1, 2, 3], **shared), line("right", "R", "S", positions=[4, 5, 6], **shared)
    net = supplied(*circuits, load(30, connection="delta"), kv=66)
    found = phasing_range(net, None, None, NO_LIMIT)
    assert_same_range(found, by_brute_force(net, ["left", "right"]))
    assert found.vuf_pct["transposed_pct"]["R"] == pytest.approx(0, abs=1e-6)
