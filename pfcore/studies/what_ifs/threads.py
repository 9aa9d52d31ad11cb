"""The executor that a long study uses when it is given none."""

import contextlib
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

_MIN_WORK_FOR_THREADS = 20_000_000
# Each thread holds one profile's voltages, and the Python between the kernels runs on one core at a time.
_MAX_THREADS = 4


@contextlib.contextmanager
def own_threads(executor: Any, threads: int | None, work: int) -> Iterator[Any]:
    """`executor` if there is one; else a pool of `threads`, by default one a core, if the `work` repays it."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = threads or min(cores, _MAX_THREADS)
    if executor is not None or count == 1 or work < _MIN_WORK_FOR_THREADS:
        yield executor
        return
    with ThreadPoolExecutor(count) as pool:
        yield pool
