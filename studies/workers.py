"""Running independent jobs on every core, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from itertools import islice
from multiprocessing.synchronize import Event
from typing import Any, TypeVar

from ..game.errors import InputError, ServiceError

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")

_called_off: Event | None = None


def wanted() -> bool:
    """Say whether this worker's job is still wanted. A long job should ask now and then."""
    if _called_off is None:
        return True
    if _called_off.is_set():
        return False
    parent = multiprocessing.parent_process()
    if parent is not None and os.getppid() != parent.pid and sys.platform == "linux":
        os._exit(1)  # the parent was killed, and nobody else will end this worker
    return True


def run_jobs(
    function: Callable[..., _Value],
    jobs: Mapping[_Key, tuple[Any, ...]],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Generator[tuple[_Key, _Value], None, None]:
    """Yield (key, function(*arguments)) as jobs end. Closing the generator stops the rest."""
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}: it must be at least 1.")
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    workers = min(workers or cores, len(jobs))
    if not jobs or (scheduler is None and workers == 1):
        yield from ((key, function(*arguments)) for key, arguments in jobs.items())
        return
    with _cluster(scheduler) if scheduler else _processes(workers) as (executor, width):
        waiting = iter(jobs.items())
        running: dict[Future[_Value], _Key] = {}
        while True:
            for key, arguments in islice(waiting, 2 * width - len(running)):
                running[executor.submit(function, *arguments)] = key
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()


@contextmanager
def _processes(workers: int) -> Iterator[tuple[Executor, int]]:
    # Forking spares each worker its imports, and needs no `__main__` guard in a user's script.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    called_off = context.Event()
    executor = ProcessPoolExecutor(workers, context, _become_worker, (called_off,))
    try:
        yield executor, workers
    except BrokenProcessPool:
        raise ServiceError(
            "A worker was killed, perhaps for want of memory. Run again with fewer --workers."
        ) from None
    finally:
        called_off.set()
        executor.shutdown(cancel_futures=True)


def _become_worker(called_off: Event) -> None:
    global _called_off
    _called_off = called_off
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _cluster(scheduler: str) -> Iterator[tuple[Executor, int]]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install cachefleet with its `dask` extra."
        ) from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except ValueError as error:
        raise InputError(
            f"--scheduler {scheduler} is no address of a Dask scheduler: {error}"
        ) from None
    except OSError:
        raise ServiceError(f"Can't reach a Dask scheduler at {scheduler}. Is it running?") from None
    with client:
        yield client.get_executor(pure=False), max(16, sum(client.nthreads().values()))
