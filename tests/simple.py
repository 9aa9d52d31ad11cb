"""Two-bus networks, and ways to read a solution that do not rest on the package's own arithmetic."""

import cmath
import math
import random
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from tests.networks import LINE_DATA

NETWORKS = Path(__file__).parents[1] / "networks"
NO_WARNINGS = pytest.mark.filterwarnings("error::pfcore.errors.PfcoreWarning")
STILL_WORKING = re.compile(r"^\[\d+ s\] .* \.\.\.\r?\n", re.MULTILINE)
"""What a command says when it has been silent for a while, which depends on the machine."""
ROOT3 = math.sqrt(3)
A = cmath.exp(2j * math.pi / 3)
ABC = np.array([1, A**2, A])
PHASE_V = 11_000 / ROOT3
MOTOR = {"rs_pu": 0.02, "xs_pu": 0.1, "rr_pu": 0.02, "xr_pu": 0.1, "xm_pu": 3}


def random_mesh(seed: int, buses: int = 6, ties: int = 2, shapes: bool = False) -> pf.Network:
    """66 kV lines on unlike poles with unequal loads. With `shapes`, each load follows one of its own."""
    rng = random.Random(seed)
    pairs = [(rng.randrange(k), k) for k in range(1, buses)] + [rng.sample(range(buses), 2) for _ in range(ties)]
    lines = [
        line(
            f"L{number}",
            f"B{start}",
            f"B{end}",
            length_km=rng.uniform(10, 35),
            pole=rng.choice(["flat", "shielded", "offset"]),
            phase_order="".join(rng.sample("abc", 3)),
        )
        for number, (start, end) in enumerate(pairs)
    ]
    loads = [
        load(
            [rng.uniform(0.95, 1.05) * size for size in [rng.uniform(0.4, 1.3)] * 3],
            f"B{k}",
            rng.choice(["wye", "delta"]),
            f"D{k}",
            power_factor=rng.uniform(0.85, 1),
            shape=f"shape{k}" if shapes else None,
        )
        for k in range(1, buses)
    ]
    profile = (
        pd.DataFrame({each.shape: [rng.uniform(0.1, 1.3) for _ in range(6)] for each in loads}) if shapes else None
    )
    offset = pf.Pole(name="offset", positions_m=[(-2, 11), (-0.6, 11), (2, 11.5)])
    net = supplied(offset, *lines, *loads, bus="B0", kv=66, short_circuit_mva=1500)
    return net.updated(profile=profile, line_capacitance=seed % 2 == 0)


def study66() -> pf.Network:
    return pf.read(NETWORKS / "study66.toml")


def close(found, expected, tolerance=1e-4):
    np.testing.assert_allclose(np.asarray(found), expected, rtol=0, atol=tolerance)


def with_loads(net, **fields):
    return net.updated(loads=[load.updated(**fields) for load in net.loads])


def supplied(*records, **source) -> pf.Network:
    """The records, with a source at the bus "S" that is ideal and of 11 kV unless told otherwise."""
    grid = pf.Source(**{"name": "grid", "bus": "S", "kv": 11, **source})
    return pf.Network(frequency_hz=50, line_capacitance=False, sources=[grid], **LINE_DATA).added(*records)


def feeder(*records, z_ohm: complex = 1 + 3j, **source) -> pf.Network:
    """Likewise, with an uncoupled impedance from "S" to the bus "R"."""
    link = pf.SeriesReactor(name="link", from_bus="S", to_bus="R", r_ohm=z_ohm.real, x_ohm=z_ohm.imag)
    return supplied(link, *records, **source)


def line(name="line", from_bus="S", to_bus="R", **fields) -> pf.Line:
    built = {"length_km": 10} | ({} if "line_type" in fields else {"conductor": "heavy", "pole": "flat"})
    return pf.Line(name=name, from_bus=from_bus, to_bus=to_bus, **({} if "sections" in fields else built) | fields)


def double_circuit(middle: tuple[int, ...], p_mw: float = 1.0) -> pf.Network:
    """Two lines of six conductors each, as a script gives them, which meet on these nodes of the bus "M"."""
    both, built = (1, 2, 3, 1, 2, 3), {"pole": "tower", "length_km": 5}
    first = line("first", "S", "M", nodes=both, to_nodes=middle, **built)
    return supplied(
        first, line("second", "M", "R", nodes=middle, to_nodes=both, **built), load(p_mw, connection="delta")
    )


def load(p_mw=1.0, bus="R", connection="wye", name="load", **fields) -> pf.Load:
    return pf.Load(name=name, bus=bus, connection=connection, p_mw=p_mw, **fields)


def impedance_load(*arguments, **fields) -> pf.Load:
    return load(*arguments, p_exponent=2, q_exponent=2, **fields)


def solve(net: pf.Network, **options) -> pf.Solution:
    return pf.solve(net, **{"tolerance_pu": 1e-10, **options})


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pf.PfcoreWarning)
        return function(*arguments, **options)


def volts(solution: pf.Solution, bus: str, nodes=(1, 2, 3)) -> np.ndarray:
    rows = solution.nodes[solution.nodes["bus"] == bus]
    known = {0: 0j, **dict(zip(rows["node"], rows["v_re"] + 1j * rows["v_im"], strict=True))}
    return np.array([known[node] for node in nodes])


def amperes(solution: pf.Solution, element: str, bus: str, nodes=(1, 2, 3)) -> np.ndarray:
    """Into the element."""
    table = solution.currents
    rows = table[(table["element"] == element) & (table["bus"] == bus)]
    known = dict(zip(rows["node"], rows["i_re"] + 1j * rows["i_im"], strict=True))
    return np.array([known.get(node, 0j) for node in nodes])


def sequence(phases) -> np.ndarray:
    """Zero, positive, negative."""
    a, b, c = phases
    return np.array([a + b + c, a + A * b + A**2 * c, a + A**2 * b + A * c]) / 3


def from_sequence(zero, positive, negative) -> np.ndarray:
    return zero + positive * ABC + negative * ABC.conj()


def across(phases) -> np.ndarray:
    """ab, bc, ca."""
    return phases - np.roll(phases, -1)


def assert_same_voltages(one: pf.Solution, other: pf.Solution, tolerance_pu: float = 1e-8) -> None:
    """At every node of `other`."""
    first, second = (solution.nodes.set_index(["bus", "node"]) for solution in (one, other))
    phasors = [(t["v_pu"] * np.exp(1j * np.radians(t["angle_deg"]))).loc[second.index] for t in (first, second)]
    np.testing.assert_allclose(*phasors, rtol=0, atol=tolerance_pu)


def assert_balanced(solution: pf.Solution) -> None:
    """Currents sum to zero at every node, and the power delivered is the power used and lost."""
    currents = solution.currents
    at_nodes = currents.groupby(["bus", "node"])[["i_re", "i_im"]].sum()
    assert at_nodes.abs().max(axis=None) < 1e-6 * currents["current_a"].max()
    total = -complex(solution.loss_mw, solution.loss_mvar)
    givers = ("sources", "machines", "generators", "pv_systems", "storage", "current_sources", "capacitors", "svcs")
    for sign, fields in ((1, givers), (-1, ("loads", "motors", "tractions", "reactors"))):
        for field in fields:
            if getattr(solution.network, field):
                table = getattr(solution, field)
                total += sign * complex(table["p_mw"].sum(), table["q_mvar"].sum())
    assert abs(total) < 1e-7 * currents["p_mw"].abs().sum()


def problems(function, *arguments, **options) -> str:
    """The message of the `InputError` that the call must raise."""
    with pytest.raises(pf.InputError) as caught:
        quietly(function, *arguments, **options)
    return str(caught.value)
