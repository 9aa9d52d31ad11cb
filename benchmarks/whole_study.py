"""The whole `pfcore study` command, from starting Python to the saved report, beside power-grid-model's power flows."""

import os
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


def _command_seconds(network: Path, repeats: int) -> float:
    """On the CPU where the system tells, and with one thread. The first run may compile, so there is one more."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

    def seconds() -> float:
        with tempfile.TemporaryDirectory() as folder:
            # Without -P it would take the package from the working folder, and not the one that is installed.
            command = [sys.executable, "-P", "-m", "pfcore", "study", str(network), "--threads", "1", "--out", folder]
            before, started = os.times(), time.perf_counter()
            subprocess.run(command, check=True, capture_output=True, env=environment)
            after, by_clock = os.times(), time.perf_counter() - started
        return after.children_user + after.children_system - before.children_user - before.children_system or by_clock

    return min(seconds() for _ in range(repeats + 1))


def _peer_seconds(workload: workloads.Workload, repeats: int) -> float:
    return min(best_seconds([peers.PowerGridModel(workload, method).run for method in _METHODS], repeats))


def western(setup: Setup) -> list[Row]:
    network = setup.test_cases.parents[4] / "western" / "western.toml"
    if not network.is_file():
        raise InputAbsentError(f"{network}, with its year of half-hours, is absent")
    seconds = _command_seconds(network, setup.repeats)
    title = "The whole `study` of the Western year: taps acting, 35 outages, five options"
    unit = _peer_seconds(workloads.small_mesh(), setup.repeats)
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
    intact_seconds, *outage_seconds = (_peer_seconds(each, setup.repeats) for each in (workload, *some))
    peer_seconds = intact_seconds + len(lines) * float(np.mean(outage_seconds))
    against, worst_pct = (
        "power-grid-model, the bare power flows",
        pf.solve_profile(net, workload.profile).vuf_pct.max(axis=None),
    )
    rows = []
    for state, share in (("without a limit", None), ("within its limit", 0.7), ("in breach, with four options", 1.2)):
        with tempfile.TemporaryDirectory() as folder:
            limits = [pf.Limit(name="VUF", max_pct=round(worst_pct / share, 2))] if share else []
            pf.write(net.updated(profile=workload.profile, limits=limits), Path(folder, "mesh.toml"))
            seconds = _command_seconds(Path(folder, "mesh.toml"), setup.repeats)
        title = f"The whole `study` of a year on a 30-bus mesh with 43 outages, {state}"
        rows.append(Row(title, seconds, against, peer_seconds, 6, 15))
    return rows


PARTS = {"western-study": western, "mesh-study": mesh}
