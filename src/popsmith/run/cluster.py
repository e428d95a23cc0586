"""Work on a Dask cluster, whose workers must have the same code."""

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
from popsmith.run.engines import AHEAD_PER_WORKER, Map, in_order
from popsmith.run.parcels import Packer, with_parcel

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


def _unpacked(digest: str, packed: bytes) -> Any:
    return pickle.loads(packed) if digest == digest_of_package() else None


def _apply(digest: str, work: Callable[[Any], Any] | None, parcel: bytes) -> Any:
    if digest != digest_of_package() or work is None:
        raise InputError(_OTHER_CODE.format("a worker that joined later"))
    return with_parcel(work, parcel)


def _await_workers(client: Any, address: str) -> None:
    if not client.nthreads():
        _listener.get()(f"The cluster at {address} has no workers. Waiting for one.")
    while not client.nthreads():
        time.sleep(_SECONDS_BETWEEN_LOOKS)
    for worker, digest in sorted(client.run(digest_of_package, on_error="return").items()):
        if digest != digest_of_package():
            raise InputError(_OTHER_CODE.format(f"the worker {worker}"))


@contextmanager
def cluster(address: str, problem: Problem) -> Iterator[Map]:
    """The items of its map are batches, or have the zones of one or more as `zones`."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install popsmith with its extra 'distributed'.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler answers at {address} ({error}). Check the address.") from None

    def on_cluster(work: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        packer, digest = Packer(len(problem.geography.zones)), digest_of_package()

        def submit(*task: Any) -> Any:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                return client.submit(*task, pure=False)

        # As a task rather than as scattered data, so that the scheduler can make it again when a worker dies.
        shared = submit(_unpacked, digest, packer.shared(work))
        ahead = AHEAD_PER_WORKER * max(sum(client.nthreads().values()), 2)
        return in_order(lambda item: submit(_apply, digest, shared, packer.parcel(item)), items, ahead)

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
