"""The threads of a long study: the executor that it uses when it is given none, and searches run side by side."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from typing import Any

from pfcore.solver.timeseries.threads import usable_cores
from pfcore.studies.stages import Meter
from pfcore.studies.what_ifs.executors import WAKE_SECONDS, AbandonedError, Result

_MIN_WORK_FOR_THREADS = 20_000_000
# Each thread holds one profile's voltages, and the Python between the kernels runs on one core at a time.
_MAX_THREADS = 4
# Half of a search is Python, so a third would only wait.
_MAX_SIDE_BY_SIDE = 2
# A thread that leaves a kernel waits this long for one that runs Python. The usual 5 ms outlasts most kernels.
_SWITCH_SECONDS = 0.0002


def threads_for(work: int, threads: int | None) -> int:
    """`threads`, by default one a core, if the `work` repays more than one."""
    return 1 if work < _MIN_WORK_FOR_THREADS else threads or min(usable_cores(), _MAX_THREADS)


@contextlib.contextmanager
def own_threads(executor: Any, threads: int | None, work: int) -> Iterator[Any]:
    """`executor` if there is one; else a pool of threads, if there are to be several."""
    if executor is not None or (count := threads_for(work, threads)) == 1:
        yield executor
        return
    before = sys.getswitchinterval()
    sys.setswitchinterval(min(before, _SWITCH_SECONDS))
    try:
        with ThreadPoolExecutor(count) as pool:
            yield pool
    finally:
        sys.setswitchinterval(before)


def side_by_side(jobs: Mapping[str, Callable[[Meter], Result]], meter: Meter, threads: int) -> Iterator[Result]:
    """Each job's result, in order. The keys are their labels, and `meter` is told only on the caller's thread.

    Whatever ends this early also stops the jobs, when they next report their progress.
    """
    if threads == 1:
        for k, (label, job) in enumerate(jobs.items()):
            yield job(meter.part(k / len(jobs), (k + 1) / len(jobs), label))
        return
    shares, is_abandoned = dict.fromkeys(jobs, 0.0), threading.Event()

    def report(label: str, share: float) -> None:
        if is_abandoned.is_set():
            raise AbandonedError
        shares[label] = share

    with ThreadPoolExecutor(min(threads, _MAX_SIDE_BY_SIDE)) as pool:
        futures = {label: pool.submit(copy_context().run, job, Meter(report, label)) for label, job in jobs.items()}
        try:
            for label, future in futures.items():
                shown = meter.part(0, 1, label)
                while not wait([future], WAKE_SECONDS).done:
                    shown(int(1000 * sum(shares.values())), 1000 * len(jobs))
                shares[label] = 1.0
                yield future.result()
        finally:
            is_abandoned.set()
            pool.shutdown(cancel_futures=True)
