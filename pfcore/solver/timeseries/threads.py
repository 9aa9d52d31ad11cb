"""Shares tasks between the calling thread and helpers."""

import contextlib
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from pfcore.arrays import ComplexArray

Task = TypeVar("Task")
Result = TypeVar("Result")

# In complex numbers.
_PAGE, _MIN_TOUCHED, _MAX_TOUCHED = 256, 2**20, 2**22


def usable_cores() -> int:
    """Those that this process may run on, where the system tells; else all."""
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1


def share_out(
    work: Callable[[Task], Result], tasks: Iterable[Task], threads: int, report: Callable[[Result], None]
) -> None:
    """`report` gets each result, on the calling thread.

    That thread works too: if it only waited, the system would often start two helpers on one core.
    """
    if threads == 1:
        for task in tasks:
            report(work(task))
        return
    waiting, results = deque(tasks), deque[Result]()

    def taken() -> Iterator[Task]:
        with contextlib.suppress(IndexError):
            while True:
                yield waiting.popleft()

    def report_all() -> None:
        while results:
            report(results.popleft())

    with ThreadPoolExecutor(threads) as pool:
        try:
            helpers = [pool.submit(results.extend, map(work, taken())) for _ in range(threads - 1)]
            for task in taken():
                results.append(work(task))
                report_all()
        finally:
            waiting.clear()
    for helper in helpers:
        helper.result()
    report_all()


@contextlib.contextmanager
def touching(empty: ComplexArray, threads: int) -> Iterator[None]:
    """Meanwhile an idle thread writes to the first pages of a new array, so that the system clears them now."""
    with ThreadPoolExecutor(1) as pool:
        if threads > 1 and empty.size > _MIN_TOUCHED:
            pool.submit(empty.reshape(-1)[:_MAX_TOUCHED:_PAGE].__setitem__, ..., 0)
        yield
