"""Running independent jobs on every core, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from itertools import islice
from multiprocessing.synchronize import Event
from typing import Any, TypeVar

from ..agents.plugins.mistakes import MistakeInCode
from ..game.errors import InputError, ServiceError

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")
_Pool = tuple[Executor, int, Callable[[], None]]
"""Where jobs go, how many run at once, and a check that raises if they never will."""

_SECONDS_BETWEEN_CHECKS = 1.0
_SECONDS_FOR_SCHEDULER = 10.0
_SECONDS_FOR_WORKERS = 20.0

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
    with _cluster(scheduler) if scheduler else _processes(workers) as (executor, width, check):
        waiting = iter(jobs.items())
        running: dict[Future[_Value], _Key] = {}
        while True:
            for key, arguments in islice(waiting, 2 * width - len(running)):
                running[executor.submit(function, *arguments)] = key
            if not running:
                return
            done = wait(running, _SECONDS_BETWEEN_CHECKS, FIRST_COMPLETED).done
            if not done:
                check()
            # Failures come last, so that the caller can keep what has finished.
            for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
                key = running.pop(future)
                error = None if future.cancelled() else future.exception()
                if isinstance(error, MistakeInCode):
                    # A worker has the code but not its file. Here, the error can quote the line.
                    function(*jobs[key])
                yield key, future.result()


@contextmanager
def _processes(workers: int) -> Iterator[_Pool]:
    # Forking spares each worker its imports, and needs no `__main__` guard in a user's script.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    called_off = context.Event()
    executor = ProcessPoolExecutor(workers, context, _become_worker, (called_off,))
    try:
        yield executor, workers, lambda: None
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
def _cluster(scheduler: str) -> Iterator[_Pool]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install cachefleet with its `dask` extra."
        ) from None
    try:
        client = Client(scheduler, timeout=_SECONDS_FOR_SCHEDULER, set_as_default=False)
    except ValueError as error:
        raise InputError(
            f"--scheduler {scheduler} is no address of a Dask scheduler: {error}"
        ) from None
    except OSError:
        raise ServiceError(f"Can't reach a Dask scheduler at {scheduler}. Is it running?") from None
    staffed_at = time.monotonic()

    def threads() -> int:
        counts = client.sync(client.scheduler.ncores, callback_timeout=_SECONDS_FOR_SCHEDULER)
        return int(sum(counts.values()))

    def check() -> None:
        nonlocal staffed_at
        if client.status != "running":
            raise ConnectionError
        if threads():
            staffed_at = time.monotonic()
        elif time.monotonic() - staffed_at > _SECONDS_FOR_WORKERS:
            raise ServiceError(
                f"The Dask scheduler at {scheduler} has had no workers for "
                f"{_SECONDS_FOR_WORKERS:g}s. Start some with `dask worker {scheduler}`."
            )

    # Dask logs pages of tracebacks about a failure that is reported here in one line.
    logger = logging.getLogger("distributed.client")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield client.get_executor(pure=False), max(16, threads()), check
    except KilledWorker:
        raise ServiceError(
            f"A run killed the workers of {scheduler}, perhaps for want of memory. See their logs."
        ) from None
    except (InputError, ServiceError):
        raise
    except Exception as error:
        # A lost scheduler surfaces as any of several errors, some of them a bare Exception.
        if client.status != "running" or isinstance(error, OSError | CancelledError):
            raise ServiceError(
                f"Lost the Dask scheduler at {scheduler}. Start it again, or leave out --scheduler."
            ) from None
        raise ServiceError(
            f"A run failed on the Dask cluster at {scheduler}: {error!r}. Check that its scheduler "
            "and workers have this release of cachefleet."
        ) from error
    finally:
        with suppress(OSError):
            client.close(timeout=2)
        logger.setLevel(level)
