"""Threads, growth with size, memory and start-up. Memory is measured in a fresh process, and on Linux only."""

import concurrent.futures
import gc
import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numba
import numpy as np
import workloads
from table import Setup, best_seconds

import pfcore as pf

_SPINS = 600_000
_STATUS = Path("/proc/self/status")
_STUDY = Path(__file__).parents[1] / "networks" / "study66.toml"


def _megabytes(field: str) -> float:
    return int(re.search(rf"{field}:\s*(\d+)", _STATUS.read_text())[1]) * 1024 / 1e6


def _measured(build: str, arguments: tuple, repeats: int, options: dict) -> tuple[float, float, float]:
    """Seconds, the megabytes added at the peak, and the peak of the whole process."""
    warnings.simplefilter("ignore", pf.PfcoreWarning)
    pf.solve_profile(pf.read(_STUDY))
    workload = getattr(workloads, build)(*arguments)

    def job() -> None:
        if workload.profile is None:
            pf.solve(workload.net)
        else:
            assert not pf.solve_profile(workload.net, workload.profile, threads=1, **options).failed

    gc.collect()
    if _STATUS.exists():
        Path("/proc/self/clear_refs").write_text("5")
    before, started = _megabytes("VmRSS") if _STATUS.exists() else np.nan, time.perf_counter()
    job()
    seconds, peak = time.perf_counter() - started, _megabytes("VmHWM") if _STATUS.exists() else np.nan
    # A virtual machine can take seconds to get memory from its host, which a repeat leaves out.
    return best_seconds([job], repeats)[0] if repeats else seconds, peak - before, peak


def _in_fresh_process(
    build: str, *arguments: object, repeats: int = 0, **options: object
) -> tuple[float, float, float]:
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, build, arguments, repeats, options).result()


@numba.njit(nogil=True, fastmath=True)
def _spin(values: np.ndarray, rounds: int) -> None:
    """Shows what this machine's second core can give at best."""
    for _ in range(rounds):
        for k in range(len(values)):
            values[k] = 0.999 * values[k] + 0.001


def threads(setup: Setup) -> bool:
    results = {}

    def job(workload: workloads.Workload, count: int):
        def run() -> None:
            results[count] = None
            results[count] = pf.solve_profile(workload.net, workload.profile, threads=count).voltages

        return run

    def arithmetic(count: int):
        def run() -> None:
            with concurrent.futures.ThreadPoolExecutor(1) as pool:
                if count == 2:
                    pool.submit(_spin, np.ones(512), _SPINS)
                _spin(np.ones(512), _SPINS * 2 // count)

        return run

    print(f"\n{'Two threads against one':42}{'median':>9}{'lowest':>9}{'highest':>9}")
    for name, make, runs in (
        ("arithmetic alone", arithmetic, 12),
        ("W1, 10,000 steps", partial(job, workloads.radial(1000, 10_000)), 3),
        ("W1", partial(job, workloads.radial()), 12),
    ):
        # They take turns in blocks, since a virtual machine may get its second core only under a lasting load.
        blocks = np.array(
            [
                [best_seconds([make(n)], runs, clock=time.perf_counter)[0] for n in (1, 2)]
                for _ in range(3 * setup.repeats)
            ]
        )
        ratios = blocks[:, 0] / blocks[:, 1]
        print(f"  {name:40}{np.median(ratios):9.2f}{ratios.min():9.2f}{ratios.max():9.2f}")
    apart_pu = np.abs(results[2] / results[1] - 1).max()
    print(f"  The voltages are {apart_pu:.0e} pu apart")
    return apart_pu < 1e-8


def growth(setup: Setup) -> bool:
    print(f"\n{'Growth':42}{'seconds':>9}{'MB added':>10}{'x time':>8}{'x memory':>10}")
    radial = [
        (f"W1, {b:,} buses, {s:,} steps", ("radial", b, s)) for b, s in ((1000, 1000), (10_000, 1000), (1000, 10_000))
    ]
    for cases in (radial, [("W5a", ("lattice", 100, 100)), ("W5b", ("lattice", 250, 400))]):
        results = [_in_fresh_process(*build, repeats=setup.repeats) for _, build in cases]
        for (name, _), (seconds, added, _) in zip(cases, results, strict=True):
            print(f"  {name:40}{seconds:9.2f}{added:10.0f}{seconds / results[0][0]:8.1f}{added / results[0][1]:10.1f}")
    return True


def year(setup: Setup) -> bool:
    script = setup.script("8500-Node/Master-unbal.dss")
    buses = pf.solve(pf.read(script)).buses["vuf_pct"].nlargest(20).index.tolist()
    print(f"\n{'8500-node feeder, 15-minute steps, 20 buses':46}{'seconds':>9}{'MB in all':>11}")
    for controls in (False, True):
        seconds, _, peak = _in_fresh_process("feeder_days", script, 365, buses=buses, controls=controls)
        name = "a year, controls acting" if controls else "a year, controls off"
        print(f"  {name:44}{seconds:9.1f}{peak:11.0f}")
    return True


def _wall_seconds(job, setup: Setup) -> float:
    return best_seconds([job], setup.repeats, clock=time.perf_counter)[0]


def start(setup: Setup) -> bool:
    def command(*arguments: str, **environment: str):
        return lambda: subprocess.run(
            [sys.executable, *arguments], check=True, capture_output=True, env=os.environ | environment
        )

    read = f"import pfcore as pf; net = pf.read({str(_STUDY)!r})"
    programs = {
        "one solve": f"{read}; pf.solve(net).buses",
        "the day": f"{read}; pf.solve_profile(net).vuf_pct",
        "the study": f"{read}; pf.study(net)",
    }
    print(f"\n{'From starting Python, on the 66 kV study':42}{'warm, s':>9}{'no cache, s':>13}")
    for name, program in programs.items():
        with tempfile.TemporaryDirectory() as cache:
            job, started = (
                command("-c", program, NUMBA_CACHE_DIR=cache, PYTHONDONTWRITEBYTECODE=""),
                time.perf_counter(),
            )
            job()
            cold = time.perf_counter() - started
            print(f"  {name:40}{_wall_seconds(job, setup):9.2f}{cold:13.1f}")
    print(f"  {'pfcore --help':40}{_wall_seconds(command('-m', 'pfcore', '--help'), setup):9.2f}")
    return True


PARTS = {part.__name__: part for part in (threads, growth, year, start)}
