"""Runs work on a Dask cluster, whose workers must have the same version of popsmith."""

import logging
import pickle
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from popsmith.fitting.sources import digest_of_package
from popsmith.model.errors import InputError
from popsmith.model.problem import Problem
from popsmith.run.engines import PENDING_PER_WORKER, Map, results_in_order
from popsmith.run.task_data import TaskPacker, call_with_task_data

_CONNECT_SECONDS, _POLL_SECONDS = 15, 0.5
_VERSION_MISMATCH = (
    "--scheduler: {} runs another version of popsmith, or none. Install this one there, and start it again."
)
_listener: ContextVar[Callable[[str], None]] = ContextVar("listener", default=logging.getLogger("popsmith").warning)


@contextmanager
def when_waiting(notify: Callable[[str], None]) -> Iterator[None]:
    """Within this context, `notify` is called with a message if a cluster has no workers."""
    token = _listener.set(notify)
    try:
        yield
    finally:
        _listener.reset(token)


def _unpacked(digest: str, packed: bytes) -> Any:
    """Unpickles the shared work on a worker, or returns None if that worker runs other code."""
    return pickle.loads(packed) if digest == digest_of_package() else None


def _apply(digest: str, work: Callable[[Any], Any] | None, task_data: bytes) -> Any:
    if digest != digest_of_package() or work is None:
        raise InputError(_VERSION_MISMATCH.format("a worker that joined later"))
    return call_with_task_data(work, task_data)


def _await_workers(client: Any, address: str) -> None:
    """Waits until the cluster has a worker, then checks that all workers run the same code as the client."""
    if not client.nthreads():
        _listener.get()(f"The cluster at {address} has no workers. Waiting for one.")
    while not client.nthreads():
        time.sleep(_POLL_SECONDS)
    for worker, digest in sorted(client.run(digest_of_package, on_error="return").items()):
        if digest != digest_of_package():
            raise InputError(_VERSION_MISMATCH.format(f"the worker {worker}"))


@contextmanager
def cluster(address: str, problem: Problem) -> Iterator[Map]:
    """Yields a map that runs on the cluster. Each item is an array of zones, or has one as its attribute `zones`."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask. Install popsmith with its extra 'distributed'.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler answers at {address} ({error}). Check the address.") from None

    def on_cluster(work: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        # With crossing levels, some work goes by zones and some by their pieces, so every worker gets whole tables.
        zone_count = 0 if problem.geography.crossing else len(problem.geography.zones)
        packer, digest = TaskPacker(zone_count), digest_of_package()

        def submit(*task: Any) -> Any:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                return client.submit(*task, pure=False)

        # Sent as a task rather than as scattered data, so that the scheduler can recompute it when a worker dies.
        shared = submit(_unpacked, digest, packer.pack_shared(work))
        max_pending = PENDING_PER_WORKER * max(sum(client.nthreads().values()), 2)
        return results_in_order(lambda item: submit(_apply, digest, shared, packer.task_data(item)), items, max_pending)

    # Dask logs tracebacks of its own when the scheduler is lost.
    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        _await_workers(client, address)
        yield on_cluster
    except KilledWorker:
        raise OSError(
            "several Dask workers died on the same zones, most likely for want of memory. Give each worker more "
            "memory or fewer threads"
        ) from None
    except (Exception, CancelledError) as error:
        lost = isinstance(error, CancelledError) or type(error).__name__ == "CommClosedError"
        if lost or (client.status != "running" and not isinstance(error, InputError)):
            raise OSError(f"the Dask scheduler at {address} was lost") from None
        raise
    finally:
        client.close()
        log.setLevel(level)
