"""Work on a Dask cluster, whose workers must have the same code."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from popsmith.fitting.sources import digest_of_package
from popsmith.model.errors import InputError
from popsmith.run.engines import AHEAD_PER_WORKER, Map, in_order

_CONNECT_SECONDS, _SECONDS_BETWEEN_LOOKS = 15, 0.5
_OTHER_CODE = "--scheduler: {} runs another version of popsmith, or none. Install this one there, and start it again."
_listener: ContextVar[Callable[[str], None]] = ContextVar("listener", default=logging.getLogger("popsmith").warning)


@contextmanager
def when_waiting(tell: Callable[[str], None]) -> Iterator[None]:
    """`tell` is given a line if a cluster has no workers."""
    token = _listener.set(tell)
    try:
        yield
    finally:
        _listener.reset(token)


def _same(value: Any) -> Any:
    return value


def _apply(digest: str, work: Callable[[Any], Any], item: Any) -> Any:
    if digest != digest_of_package():
        raise InputError(_OTHER_CODE.format("a worker that joined later"))
    return work(item)


def _await_workers(client: Any, address: str) -> None:
    if not client.nthreads():
        _listener.get()(f"The cluster at {address} has no workers. Waiting for one.")
    while not client.nthreads():
        time.sleep(_SECONDS_BETWEEN_LOOKS)
    for worker, digest in sorted(client.run(digest_of_package, on_error="return").items()):
        if digest != digest_of_package():
            raise InputError(_OTHER_CODE.format(f"the worker {worker}"))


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
        ahead = AHEAD_PER_WORKER * max(sum(client.nthreads().values()), 2)
        return in_order(lambda item: client.submit(_apply, digest_of_package(), shared, item, pure=False), items, ahead)

    # Dask logs tracebacks of its own when the scheduler goes.
    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        _await_workers(client, address)
        yield on_cluster
    except (Exception, CancelledError) as error:
        lost = isinstance(error, CancelledError) or type(error).__name__ == "CommClosedError"
        if lost or (client.status != "running" and not isinstance(error, InputError)):
            raise OSError(f"the Dask scheduler at {address} was lost") from None
        raise
    finally:
        client.close()
        log.setLevel(level)
