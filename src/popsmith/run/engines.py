"""Where batches run: on this machine's threads, or on a Dask cluster. Results come back in order, a few at a time."""

import os
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from popsmith.model.errors import InputError

Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]
_AHEAD_PER_WORKER = 3
_CONNECT_SECONDS = 15


def worker_count(workers: int | None) -> int:
    """As many as were asked for, or else one for each usable core."""
    if workers is not None:
        return workers
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_order(submit: Callable[[Any], Any], items: Sequence[Any], ahead: int) -> Iterator[Any]:
    pending: deque[Any] = deque()
    try:
        for item in items:
            pending.append(submit(item))
            if len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


@contextmanager
def threads(workers: int | None) -> Iterator[Map]:
    count = worker_count(workers)
    if count < 1:
        raise InputError(f"--workers is {count}. It must be 1 or more.")
    if count == 1:
        yield map
        return
    pool = ThreadPoolExecutor(count)
    try:
        yield lambda work, items: _in_order(lambda item: pool.submit(work, item), items, _AHEAD_PER_WORKER * count)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _same(value: Any) -> Any:
    return value


def _apply(work: Callable[[Any], Any], item: Any) -> Any:
    return work(item)


@contextmanager
def cluster(address: str) -> Iterator[Map]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install popsmith with its extra 'distributed'.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler answers at {address} ({error}). Check the address.") from None

    def on_cluster(work: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        # As a task rather than as scattered data, so that the scheduler can make it again when a worker dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = client.submit(_same, work, pure=False)
        ahead = _AHEAD_PER_WORKER * max(sum(client.nthreads().values()), 2)
        return _in_order(lambda item: client.submit(_apply, shared, item, pure=False), items, ahead)

    with client:
        yield on_cluster
