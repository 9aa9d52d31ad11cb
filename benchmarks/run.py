"""Runs the workloads beside the peers, checks that the answers agree, and prints the manual's table.

python benchmarks/run.py [--feeders FOLDER] [--repeats N] [PART ...]
"""

import os

# Before NumPy loads: every contender gets one thread.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import multiprocessing
import platform
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path

import growth
import speed
import studies
import table
import whole_study

import pfcore as pf

_TABLE = {**whole_study.PARTS, **speed.PARTS}
"""Each gives rows of the table."""
_OTHERS = {**growth.PARTS, **studies.PARTS}
"""Each prints its own figures, and says whether its answers agree."""


def _rows(name: str, setup: table.Setup) -> list[table.Row]:
    warnings.simplefilter("ignore", pf.PfcoreWarning)
    return _TABLE[name](setup)


def _rows_from_a_fresh_process(name: str, setup: table.Setup) -> list[table.Row]:
    """What earlier parts leave in memory scatters a large network's records, so a row would depend on the order."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_rows, name, setup).result()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"by default {', '.join(_TABLE)}; also {', '.join(_OTHERS)}"
    )
    parser.add_argument("--repeats", type=int, default=2, help="the best of this many runs counts")
    parser.add_argument(
        "--feeders",
        type=Path,
        default=Path(__file__).resolve().parents[2] / "shared" / "feeders",
        help="a folder that holds a copy of github.com/dss-extensions/electricdss-tst",
    )
    options = parser.parse_args()
    if unknown := set(options.parts) - {*_TABLE, *_OTHERS}:
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", pf.PfcoreWarning)
    packages = ("numba", "numpy", "power-grid-model", "opendssdirect.py", "pypower")
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    print(f"Python {platform.python_version()}, pfcore {pf.__version__}, {versions}")
    setup = table.Setup(options.feeders / "electricdss-tst/Version8/Distrib/IEEETestCases", options.repeats)
    agreed, rows = True, []
    for name in options.parts or _TABLE:
        print(f"Running {name}", file=sys.stderr, flush=True)
        try:
            if name in _TABLE:
                rows += _rows_from_a_fresh_process(name, setup)
            else:
                agreed &= _OTHERS[name](setup)
        except table.InputAbsentError as absent:
            print(f"{name} is skipped: {absent}")
    if rows:
        sys.stdout.reconfigure(encoding="utf-8")
        print(f"\n{table.markdown(rows)}")
    return 0 if agreed and all(row.agrees for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
