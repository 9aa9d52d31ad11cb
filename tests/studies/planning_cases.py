"""Networks for the planning studies, and the plain way to solve a plan, which their searches are checked against."""

import numpy as np
import pandas as pd

import pfcore as pf
from tests.simple import line, load, quietly, supplied


def tapped_feeder(steps: int = 12, minutes: int = 60) -> pf.Network:
    """Two 66 kV lines in a row, a transformer whose tap follows the load, and a 22 kV feeder."""
    windings = [pf.Winding(bus="R", kv=66), pf.Winding(bus="L", kv=22)]
    net = supplied(
        line("SM", "S", "M", length_km=25),
        line("MR", "M", "R", length_km=20, pole="shielded"),
        pf.Transformer(name="T", windings=windings, vector_group="Dyn1", rating_mva=20, x_pct=9, r_pct=0.5),
        pf.TapRegulator(name="T", transformer="T", v_pu=1.01, band_pu=0.03, tap_step_pu=0.0125, tap_max_pu=1.2),
        line("LF", "L", "F", length_km=6),
        load(6, "M", "delta", "M", power_factor=0.95, shape="day"),
        load([3.6, 3.2, 3.4], "L", "delta", "L", power_factor=0.95, shape="day"),
        load(3, "F", "delta", "F", power_factor=0.9, shape="day"),
        kv=66,
        v_pu=1.04,
        short_circuit_mva=1200,
    )
    index = pd.date_range("2026-01-05", periods=steps, freq=f"{minutes}min")
    day = 0.7 + 0.27 * np.sin(2 * np.pi * np.arange(steps) / 12) + np.random.default_rng(0).uniform(0, 0.03, steps)
    return net.updated(profile=pd.DataFrame({"day": day}, index))


def solved(net: pf.Network):
    return quietly(pf.solve if net.profile is None else pf.solve_profile, net)


def worst_pct(net: pf.Network, outages=()) -> float:
    """Over every bus and step, intact and with each of these lines out."""
    cases = [net.updated(lines=[each.updated(in_service=each.name != out) for each in net.lines]) for out in outages]
    return max(np.nanmax(solved(each).buses["vuf_pct"].to_numpy()) for each in (net, *cases))


def bisected(is_over, low: float, high: float, halvings: int = 13) -> float:
    """Where `is_over` changes between two sizes."""
    at_low = is_over(low)
    assert is_over(high) != at_low
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (middle, high) if is_over(middle) == at_low else (low, middle)
    return (low + high) / 2
