"""The generated networks of the benchmarks. Loads are earthed wye, at constant power and a power factor of 0.95."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd

import pfcore as pf

_CABLE = {"z1_ohm_per_km": 0.063 + 0.103j, "z0_ohm_per_km": 0.156 + 0.1j}
_POWER_FACTOR = 0.95
_STUDY = Path(__file__).parents[1] / "networks" / "study66.toml"


@dataclasses.dataclass(frozen=True)
class Workload:
    net: pf.Network
    profile: pd.DataFrame | None = None
    """A column for each load, in the order of the loads."""


def _source(bus: int, kv: float, mva: float, angle_deg: float = 0.0) -> pf.Source:
    return pf.Source(
        name=f"s{bus}", bus=f"b{bus}", kv=kv, v_pu=1.05, angle_deg=angle_deg, short_circuit_mva=mva, x_over_r=10
    )


def _lines(ends, lengths_km, line_type: str) -> list[pf.Line]:
    return [
        pf.Line(name=f"{line_type}{k}", from_bus=f"b{start}", to_bus=f"b{end}", length_km=km, line_type=line_type)
        for k, ((start, end), km) in enumerate(zip(ends, lengths_km, strict=True))
    ]


def _phase_loads(buses, watts, multipliers, **law) -> tuple[list[pf.Load], pd.DataFrame]:
    loads = [
        pf.Load(name=f"{bus}{'abc'[k]}", bus=f"b{bus}", nodes=[k + 1], p_mw=w / 1e6, power_factor=_POWER_FACTOR, **law)
        for bus, of_bus in zip(buses, watts, strict=True)
        for k, w in enumerate(of_bus)
    ]
    return loads, pd.DataFrame(
        multipliers.reshape(len(multipliers), -1), columns=[f"load.{load.name}" for load in loads]
    )


def radial(buses: int = 1000, steps: int = 1000, **law) -> Workload:
    """W1: feeders of ten buses each from one ideal source, in the shape of power-grid-model's own benchmark."""
    draw = np.random.default_rng(0).uniform
    lengths_km, watts = draw(0.8, 1.2, buses), draw(320e3, 480e3, (buses, 3)) / 3
    loads, profile = _phase_loads(range(1, buses + 1), watts, draw(0.5, 1.5, (steps, buses, 3)), **law)
    net = pf.Network(
        frequency_hz=50,
        line_types=[pf.LineType(name="cable", c1_nf_per_km=400, c0_nf_per_km=660, **_CABLE)],
        sources=[_source(0, 10, 1e14)],
        lines=_lines([(0 if k % 10 == 1 else k - 1, k) for k in range(1, buses + 1)], lengths_km, "cable"),
        loads=loads,
    )
    return Workload(net, profile)


def _year_shape(steps: int) -> np.ndarray:
    t = np.arange(steps)
    return 0.65 + 0.2 * np.sin(2 * np.pi * t / 48) + 0.1 * np.cos(2 * np.pi * t / 17520)


def small_mesh(steps: int = 17520) -> Workload:
    """W2: ten untransposed 66 kV lines of two sections each, and two sources, through a year of half-hours."""
    z = np.array([[0.25 + 0.75j, 0.05 + 0.40j, 0.05 + 0.36j], [0, 0.25 + 0.75j, 0.05 + 0.40j], [0, 0, 0.25 + 0.75j]])
    z += np.triu(z, 1).T
    ends = [(0, 1), (0, 2), (0, 3), (1, 4), (4, 2), (3, 5), (2, 6), (5, 6), (6, 7), (7, 8)]
    multipliers = _year_shape(steps)[:, None, None] * np.random.default_rng(0).uniform(0.95, 1.05, (steps, 8, 3))
    watts = np.repeat(np.array([6, 15, 5, 4, 10, 3, 5, 2])[:, None] * 1e6 / 3, 3, axis=1)
    loads, profile = _phase_loads(range(1, 9), watts, multipliers)
    net = pf.Network(
        frequency_hz=50,
        line_types=[
            pf.LineType(name=name, r_ohm_per_km=matrix.real.tolist(), x_ohm_per_km=matrix.imag.tolist())
            for name, matrix in (("first", z), ("second", np.roll(z, 1, (0, 1))))
        ],
        sources=[_source(0, 66, 4000), _source(1, 66, 150, 5)],
        lines=[
            *_lines([(start, 9 + k) for k, (start, _) in enumerate(ends)], [30] * 10, "first"),
            *_lines([(9 + k, end) for k, (_, end) in enumerate(ends)], [15] * 10, "second"),
        ],
        loads=loads,
    )
    return Workload(net, profile)


def study_year(steps: int = 17520) -> Workload:
    """The 66 kV study through a year of half-hours: its own day, with seasons, and each load varied by up to 5 %."""
    net = pf.read(_STUDY)
    day, hours = net.profile.to_frame(), np.arange(steps) / 2
    season = 0.95 + 0.05 * np.cos(2 * np.pi * hours / 8760)
    level = np.interp(hours, day.index, day["daily"], period=24) * season
    noise = np.random.default_rng(0).uniform(0.95, 1.05, (len(net.loads), steps))
    columns = {"daily": level, "machine.C.in_service": day["machine.C.in_service"].to_numpy()[hours.astype(int) % 24]}
    return Workload(
        net, pd.DataFrame(columns | {f"load.{load.name}": n for load, n in zip(net.loads, noise, strict=True)})
    )


def _lattice_lines(rows: int, columns: int, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The ends of a random spanning tree's lines, with a tenth of the buses tied again; and all buses but its root."""
    count = rows * columns
    coin, tie = generator.random(count) < 0.5, generator.random(count) < 0.1
    bus = np.arange(count)
    down, right = np.sign(rows // 2 - bus // columns), np.sign(columns // 2 - bus % columns)
    by_row = np.where((down != 0) & (right != 0), coin, down != 0)
    nearer, other = (bus + np.where(choice, down * columns, right) for choice in (by_row, ~by_row))
    fed, tied = nearer != bus, tie & (down != 0) & (right != 0)
    return np.concatenate([np.column_stack([nearer, bus])[fed], np.column_stack([other, bus])[tied]]), fed


def lattice(rows: int, columns: int) -> Workload:
    """W5: a mesh of 10 kV cables, fed at its middle."""
    count, generator = rows * columns, np.random.default_rng(0)
    bus, (ends, fed) = np.arange(count), _lattice_lines(rows, columns, generator)
    lengths_km = 0.2 * generator.uniform(0.8, 1.2, len(ends))
    watts = generator.uniform(0.5, 1.5, (count - 1, 3)) * 20e6 / (3 * (count - 1))
    net = pf.Network(
        frequency_hz=50,
        line_types=[pf.LineType(name="cable", **_CABLE)],
        sources=[_source(int(bus[~fed][0]), 10, 1e4)],
        lines=_lines(ends.tolist(), lengths_km.tolist(), "cable"),
        loads=[
            pf.Load(name=f"{k}", bus=f"b{k}", connection="wye", p_mw=mw, power_factor=_POWER_FACTOR)
            for k, mw in zip(bus[fed].tolist(), (watts / 1e6).tolist(), strict=True)
        ],
    )
    return Workload(net)


def machine_mesh(rows: int, columns: int, steps: int = 480) -> Workload:
    """W5's mesh at 66 kV, with a PV machine at every tenth bus. Which are at a limit changes at each step."""
    count, generator = rows * columns, np.random.default_rng(0)
    ends, fed = _lattice_lines(rows, columns, generator)
    buses, draw = np.flatnonzero(fed), generator.uniform
    machine = {"mode": "pv", "p_mw": 5, "q_min_mvar": -2, "q_max_mvar": 4, "z2_ohm": 2 + 120j, "z0_ohm": 1 + 50j}
    net = pf.Network(
        frequency_hz=50,
        line_types=[pf.LineType(name="line", z1_ohm_per_km=0.1 + 0.36j, z0_ohm_per_km=0.3 + 1.4j)],
        sources=[_source(int(np.argmin(fed)), 66, 1e4).updated(v_pu=1.02)],
        lines=_lines(ends.tolist(), draw(2, 6, len(ends)).tolist(), "line"),
        loads=[
            pf.Load(name=f"{k}", bus=f"b{k}", connection="wye", p_mw=draw(0.13, 0.2, 3).tolist(), power_factor=0.95)
            for k in buses
        ],
        machines=[
            pf.Machine(name=f"g{k}", bus=f"b{k}", v_pu=draw(1.015, 1.025), shape="all", **machine) for k in buses[::10]
        ],
    )
    net = net.updated(loads=[load.updated(shape="all") for load in net.loads])
    noise = pd.DataFrame(draw(0.9, 1.1, (steps, count - 1)), columns=[f"load.{k}" for k in buses])
    return Workload(net, noise.assign(all=_year_shape(steps) / 0.75))


def european_lv(script: Path) -> Workload:
    """W3: the IEEE European low-voltage feeder and its day of minutes, with the loads held at constant power."""
    net = pf.read(script)
    net = net.updated(loads=[load.updated(band=None) for load in net.loads])
    return Workload(net, net.profile.to_frame()[[load.shape for load in net.loads]])


def feeder_days(script: Path, days: int) -> Workload:
    """15-minute steps of one shape for all loads: a daily and a yearly wave, and 2 % of noise."""
    net, t = pf.read(script), np.arange(96 * days)
    shape = 0.6 + 0.2 * np.sin(2 * np.pi * t / 96) + 0.1 * np.cos(2 * np.pi * t / 35040)
    shape *= np.random.default_rng(0).uniform(0.98, 1.02, len(t))
    return Workload(net.updated(loads=[load.updated(shape="all") for load in net.loads]), pd.DataFrame({"all": shape}))
