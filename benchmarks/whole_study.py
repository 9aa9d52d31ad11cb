"""The whole `pfcore study` command, from starting Python to the saved report, beside power-grid-model's power flows."""

import functools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import peers
import workloads
from table import InputAbsentError, Row, Setup, best_seconds

import pfcore as pf

_METHODS = ("iterative_current", "newton_raphson")
_OUTAGES_TIMED = 3


def _study(network: Path, out: Path) -> None:
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    # Without -P it would take the package from the working folder, and not the one that is installed.
    command = [sys.executable, "-P", "-m", "pfcore", "study", str(network), "--threads", "1", "--out", str(out)]
    subprocess.run(command, check=True, capture_output=True, env=environment)


def _clock() -> float:
    """The time on the CPU of this process and its commands. Windows does not tell the latter."""
    if sys.platform == "win32":
        return time.perf_counter()
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _seconds(
    networks: list[Path], peer_workloads: list[workloads.Workload], repeats: int
) -> tuple[list[float], list[float]]:
    """Of each study, and of the peer's faster method on each workload."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out")
        jobs = [functools.partial(_study, network, out / network.stem) for network in networks]
        jobs += [peers.PowerGridModel(workload, method).run for workload in peer_workloads for method in _METHODS]
        seconds = best_seconds(jobs, repeats, prepare=lambda: shutil.rmtree(out, ignore_errors=True), clock=_clock)
    return seconds[: len(networks)], np.reshape(seconds[len(networks) :], (-1, len(_METHODS))).min(axis=1).tolist()


def western(setup: Setup) -> list[Row]:
    network = setup.test_cases.parents[4] / "western" / "western.toml"
    if not network.is_file():
        raise InputAbsentError(f"{network}, with its year of half-hours, is absent")
    (seconds,), (unit,) = _seconds([network], [workloads.small_mesh()], setup.repeats)
    title = "The whole `study` of the Western year: taps acting, 35 outages, five options"
    return [Row(title, seconds, "power-grid-model on W2", unit, 100, 30, is_speed=False)]


def thirty_buses(steps: int = 17520) -> workloads.Workload:
    """A ring of 30 buses at 66 kV with 13 ties, on flat towers, through a year."""
    rng, count = np.random.default_rng(0), 30
    z = np.array([[0.25 + 0.75j, 0.05 + 0.40j, 0.05 + 0.36j], [0, 0.25 + 0.75j, 0.05 + 0.40j], [0, 0, 0.25 + 0.75j]])
    z += np.triu(z, 1).T
    ends = [(k, (k + 1) % count) for k in range(count)] + [(2 * k, (2 * k + 7) % count) for k in range(13)]
    multipliers = workloads._year_shape(steps)[:, None, None] * rng.uniform(0.97, 1.03, (steps, count - 1, 3))
    watts = np.repeat(rng.uniform(1.5, 4, (count - 1, 1)) * 1e6 / 3, 3, axis=1)
    loads, profile = workloads._phase_loads(range(1, count), watts, multipliers)
    net = pf.Network(
        frequency_hz=50,
        line_types=[pf.LineType(name="flat", r_ohm_per_km=z.real.tolist(), x_ohm_per_km=z.imag.tolist())],
        sources=[workloads._source(0, 66, 3000)],
        lines=workloads._lines(ends, rng.uniform(6, 16, len(ends)), "flat"),
        loads=loads,
    )
    return workloads.Workload(net, profile)


def mesh(setup: Setup) -> list[Row]:
    """The peer is timed intact and in three outages, and the mean of those stands for each of the others."""
    workload = thirty_buses()
    net, lines = workload.net, workload.net.lines
    some = [
        workloads.Workload(net.without(line.name), workload.profile)
        for line in lines[:: len(lines) // _OUTAGES_TIMED + 1]
    ]
    worst_pct = pf.solve_profile(net, workload.profile).vuf_pct.max(axis=None)
    shares_of_limit = {"without a limit": None, "within its limit": 0.7, "in breach, with four options": 1.2}
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"mesh{k}.toml") for k in range(len(shares_of_limit))]
        for file, share in zip(files, shares_of_limit.values(), strict=True):
            limits = [pf.Limit(name="VUF", max_pct=round(worst_pct / share, 2))] if share else []
            pf.write(net.updated(profile=workload.profile, limits=limits), file)
        studies, (intact_seconds, *outage_seconds) = _seconds(files, [workload, *some], setup.repeats)
    peer_seconds = intact_seconds + len(lines) * float(np.mean(outage_seconds))
    title = "The whole `study` of a year on a 30-bus mesh with 43 outages"
    return [
        Row(f"{title}, {state}", seconds, "power-grid-model, the bare power flows", peer_seconds, 6, 15)
        for state, seconds in zip(shares_of_limit, studies, strict=True)
    ]


PARTS = {"western-study": western, "mesh-study": mesh}
