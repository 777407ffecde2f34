"""The one seam for parallel work: the calling thread, a thread pool or a Dask cluster.

A task is a module-level function with picklable arguments. How work is split into tasks never
depends on the executor, so neither does the result.
"""

import logging
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from numbers import Integral
from typing import Any, TypeVar

from sdstream.errors import InputError, SdstreamError, missing_extra

Result = TypeVar("Result")

CONNECT_SECONDS = 3
FIRST_WORKER_SECONDS = 30
# Tasks submitted but not yet collected. Bounds the memory that their arguments and results hold.
_TASKS_AHEAD = 64


class InlineExecutor(Executor):
    """Runs each task in the calling thread, as it is submitted."""

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        future: Future[Result] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


@contextmanager
def open_executor(threads: int = 1, scheduler: str | None = None) -> Iterator[Executor]:
    """The Dask cluster at the address `scheduler` if there is one, else `threads` threads."""
    if not isinstance(threads, Integral) or threads < 1:
        raise InputError(f"threads must be a whole number of at least 1, not {threads!r}")
    if scheduler is not None:
        with _cluster(scheduler) as executor:
            yield executor
    elif threads == 1:
        yield InlineExecutor()
    else:
        pool = ThreadPoolExecutor(threads, thread_name_prefix="sdstream")
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


def run_tasks(
    executor: Executor, task: Callable[..., Result], arguments: Iterable[tuple[Any, ...]]
) -> Iterator[Result]:
    """Yield `task(*each)` for each tuple of arguments, in order.

    Unlike `Executor.map` this reads the arguments lazily, so a job of any size takes bounded
    memory, and a caller that stops early starts no further task.
    """
    pending: deque[Future[Result]] = deque()
    try:
        for each in arguments:
            pending.append(executor.submit(task, *each))
            while pending and (pending[0].done() or len(pending) >= _TASKS_AHEAD):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        import distributed
        from distributed.comm.core import CommClosedError
    except ImportError:
        raise missing_extra("dask") from None

    # Dask would start a cluster of its own for a missing address.
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"a scheduler is an address such as tcp://host:8786, not {address!r}")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise SdstreamError(
            f"no Dask scheduler answered at {address} within {CONNECT_SECONDS} s: "
            "check the address, or leave it out to work on this machine"
        ) from None
    except (ValueError, TypeError) as error:
        raise InputError(f"cannot use {address!r} as a Dask scheduler: {error}") from None

    try:
        with warnings.catch_warnings():
            # Data travels inside its task, since scattered data would be lost with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            _check_workers(client, address)
            yield client.get_executor(pure=False)
    except Exception as error:
        # Once the client has given up on its scheduler, each call fails in a way of its own.
        is_lost = client.status != "running" and not isinstance(error, SdstreamError)
        is_dasks = isinstance(error, CancelledError | distributed.KilledWorker | CommClosedError)
        if not (is_lost or is_dasks):
            raise
        reason = "its scheduler was lost" if is_lost else str(error) or "its tasks were cancelled"
        raise SdstreamError(
            f"the Dask cluster at {address} did not finish the job: {reason}"
        ) from error
    finally:
        _close_quietly(client)


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
    except TimeoutError:
        raise SdstreamError(
            f"no worker joined the Dask scheduler at {address} within {FIRST_WORKER_SECONDS} s"
        ) from None
    # A worker that cannot import a task dies of it, so ask before sending one.
    versions = client.get_versions(packages=["sdstream"])
    ours = versions["client"]["packages"]["sdstream"]
    for name, found in {"scheduler": versions["scheduler"], **versions["workers"]}.items():
        if (theirs := found["packages"].get("sdstream")) != ours:
            raise SdstreamError(
                f"install sdstream {ours} on the Dask scheduler at {address} and on its workers, "
                f"and restart them: {name} has {theirs or 'none'}"
            )


def _close_quietly(client: Any) -> None:
    """A client that has lost its scheduler logs tracebacks as it closes, which add nothing."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    log = logging.getLogger("distributed.client")
    log.addFilter(drop)
    try:
        client.close()
    finally:
        log.removeFilter(drop)
