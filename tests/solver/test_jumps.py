"""A load whose power jumps at the edge of its band has two solutions near that edge."""

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from pfcore.solver.timeseries.stepper import Stepper
from tests.simple import close, feeder, load, quietly

BAND = pf.VoltageBand(v_min_pu=0.95, v_max_pu=1.05, p_at_edges=(1, 1), q_at_edges=(1, 1))
# Inside the band it is a resistance of 60.5 ohm, and below it one of 60.5 * 0.95^2 ohm.
NET = feeder(load(2, p_exponent=2, q_exponent=2, band=BAND), z_ohm=3 + 0j)
INSIDE, BELOW = 60.5 / 63.5, 54.60125 / 57.60125


@pytest.mark.parametrize("method", ["auto", "newton"])
def test_it_starts_inside_and_stays_on_its_side(method):
    supply_pu = np.array([1, 1.01, 1, 0.99, 1, 1, 1.01, 1])
    result = quietly(pf.solve_profile, NET, pd.DataFrame({"source.grid.v_pu": supply_pu}), method=method)
    expected = supply_pu * [INSIDE, INSIDE, INSIDE, BELOW, BELOW, BELOW, INSIDE, INSIDE]
    close(result.v1_pu["R"], expected, 1e-8)
    close(result.loads["v_min_pu"]["load"], expected, 1e-8)
    close([result.at(step).buses.loc["R", "v1_pu"] for step in (2, 4)], [INSIDE, BELOW], 1e-8)
    close(pf.solve(NET, method=method).buses.loc["R", "v1_pu"], INSIDE, 1e-8)


def test_long_stays_on_either_side_are_swept_and_keep_their_side(monkeypatch):
    supply_pu = 1 + 0.02 * np.sin(np.arange(600) / 40)
    ratios = [INSIDE]
    for supply in supply_pu:
        # It changes side only when its own side has no solution.
        ratios.append(INSIDE if supply * ratios[-1] > 0.95 else BELOW)
    alone, solve_alone = [], Stepper.alone
    monkeypatch.setattr(Stepper, "alone", lambda *arguments: alone.append(1) or solve_alone(*arguments))
    result = quietly(pf.solve_profile, NET, pd.DataFrame({"source.grid.v_pu": supply_pu}))
    close(result.v1_pu["R"], supply_pu * ratios[1:], 1e-8)
    close(result.loads["v_min_pu"]["load"], supply_pu * ratios[1:], 1e-8)
    assert ratios.count(BELOW) > 200 > 10 * len(alone)
