"""Running a study's tasks here, on a `concurrent.futures.Executor` or on a Dask cluster.

A study fixes its tasks without regard to who runs them, and no task depends on another, so neither do its results.
"""

import concurrent.futures
import contextlib
import functools
import logging
import pickle
import queue
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, TypeVar

from pfcore.errors import InputError, PfcoreError, warn
from pfcore.solver.timeseries.run import Progress
from pfcore.version import __version__

_MAX_TASKS_IN_FLIGHT = 1000
# On Windows a wait without a timeout does not notice Ctrl-C.
WAKE_SECONDS = 0.1
_CONNECT_SECONDS = 5
_WATCH_SECONDS = 1.0

Result_co = TypeVar("Result_co", covariant=True)
Result = TypeVar("Result")
Tick = Callable[[float], None]


class Work(Protocol[Result_co]):
    def run(self, task: int, threads: int | None, tick: Tick) -> Result_co:
        """Do one task, calling `tick` now and then with the share of it that is done."""


class AbandonedError(Exception):
    """The caller has stopped waiting."""


class _Parcel:
    """Threads share it. For processes it is pickled once, and each unpickles it once, however many tasks there are."""

    def __init__(self, work: Work[Any]) -> None:
        self.work = work
        self.abandoned = False

    @functools.cached_property
    def _content(self) -> bytes:
        return pickle.dumps(self.work, pickle.HIGHEST_PROTOCOL)

    def __reduce__(self) -> tuple[Any, ...]:
        return _opened, (__version__, self._content)

    def stop_if_abandoned(self, _: float) -> None:
        if self.abandoned:
            raise AbandonedError


@functools.lru_cache(maxsize=1)
def _opened(version: str, content: bytes) -> _Parcel:
    if version != __version__:
        raise PfcoreError(f"a worker has pfcore {__version__}, but the study was set up with {version}")
    return _Parcel(pickle.loads(content))


def _held(parcel: _Parcel) -> _Parcel:
    return parcel


def _pfcore_task(parcel: _Parcel, task: int) -> Any:
    return parcel.work.run(task, 1, parcel.stop_if_abandoned)


def executor_problems(executor: object, progress: object) -> Iterator[str]:
    if not (executor is None or isinstance(executor, concurrent.futures.Executor) or _is_dask_client(executor)):
        yield f'"executor" must be a concurrent.futures.Executor or a Dask client (it is {executor!r:.60})'
    if progress is not None and not callable(progress):
        yield f'"progress" must be a function of the number done and the total (it is {progress!r:.60})'


def _is_dask_client(executor: object) -> bool:
    return not isinstance(executor, type) and hasattr(executor, "get_executor") and hasattr(executor, "submit")


def run_tasks(
    work: Work[Result],
    sizes: Sequence[int],
    executor: Any,
    progress: Progress | None,
    so_far: dict[int, Result] | None = None,
) -> list[Result]:
    """The result of each task, in order. `sizes` is what each counts for in `progress`.

    `so_far` gets each result as it comes, for a caller that may be interrupted.
    """
    results = {} if so_far is None else so_far
    total, done = sum(sizes), 0

    def show(more: int) -> None:
        if progress:
            progress(done + more, total)

    def here() -> Iterator[tuple[int, Result]]:
        for task, size in enumerate(sizes):
            yield task, work.run(task, None, lambda share, size=size: show(min(int(share * size), size - 1)))  # type: ignore[misc]

    show(0)
    finished = here() if executor is None else _elsewhere(work, len(sizes), executor)
    with contextlib.closing(finished):  # type: ignore[type-var]
        for task, result in finished:
            results[task], done = result, done + sizes[task]
            show(0)
    return [results[task] for task in range(len(sizes))]


class _WorkerWatch:
    """Dask waits in silence for a new worker once it has lost its last."""

    def __init__(self, client: Any) -> None:
        self._client, self._had_workers, self._looked = client, bool(client.nthreads()), time.monotonic()

    def look(self) -> None:
        if time.monotonic() - self._looked >= _WATCH_SECONDS:
            has_workers, self._looked = bool(self._client.nthreads()), time.monotonic()
            if self._had_workers and not has_workers:
                warn("the cluster has lost its last worker. The study waits for another: start one, or press Ctrl-C")
            self._had_workers = has_workers


def _elsewhere(work: Work[Result], count: int, executor: Any) -> Iterator[tuple[int, Result]]:
    """Tasks and their results as they finish. Whatever ends this early also cancels the rest."""
    parcel = _Parcel(work)
    running: dict[concurrent.futures.Future[Result], int] = {}
    finished: queue.SimpleQueue[concurrent.futures.Future[Result]] = queue.SimpleQueue()
    try:
        shared, submitted, watch = parcel, 0, None
        if _is_dask_client(executor):
            watch = _WorkerWatch(executor)
            # A task, unlike scattered data, is run again if the worker that holds its result is lost.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")  # A year's profile has to get there somehow.
                shared = executor.submit(_held, parcel, pure=False)
            executor = executor.get_executor(pure=False)
        while running or submitted < count:
            while submitted < count and len(running) < _MAX_TASKS_IN_FLIGHT:
                future = executor.submit(_pfcore_task, shared, submitted)
                running[future], submitted = submitted, submitted + 1
                future.add_done_callback(finished.put)
            if watch:
                watch.look()
            with contextlib.suppress(queue.Empty):
                future = finished.get(timeout=WAKE_SECONDS)
                yield running.pop(future), future.result()
    except (PfcoreError, MemoryError):
        raise
    except Exception as error:
        raise PfcoreError(f"the executor did not finish the study: {type(error).__name__}: {error}") from error
    finally:
        parcel.abandoned = True
        for future in running:
            future.cancel()


@contextlib.contextmanager
def scheduler_client(address: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at this address, or None. A problem of the cluster becomes an `InputError`."""
    if address is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask, which is not installed: pip install "pfcore[cluster]"') from None
    # Dask would log, with a traceback, what the error below says.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        if not address.strip():
            raise ValueError("the address is empty")
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address!r} ({error}). An address looks like tcp://host:8786"
        ) from None
    try:
        if not client.nthreads():
            warn(f"the scheduler at {address} has no workers yet, so the study waits for one")
        yield client
    except PfcoreError as error:
        if type(error) is not PfcoreError:
            raise
        raise InputError(str(error), address) from None
    finally:
        client.close()
