"""Ctrl-C. During an import it would surface as any kind of error, so until work has begun it just ends the process."""

import _thread
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from popsmith.fitting._numba_internals.interrupts import kernel_is_returning

INTERRUPTED = 130
_RETRY_SECONDS = 0.01


def _leave(*_: object) -> None:
    os._exit(INTERRUPTED)


def leave_on_interrupt() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _leave)


@contextmanager
def cleaning_up_on_interrupt() -> Iterator[None]:
    if signal.getsignal(signal.SIGINT) is not _leave or threading.current_thread() is not threading.main_thread():
        yield
        return
    interrupted = []

    def unwind(_: int, frame: FrameType | None) -> None:
        if kernel_is_returning(frame):
            threading.Timer(_RETRY_SECONDS, _thread.interrupt_main).start()
            return
        interrupted.append(True)
        signal.signal(signal.SIGINT, _leave)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, unwind)
    try:
        yield
    except Exception:
        if interrupted:
            raise KeyboardInterrupt from None
        raise
    finally:
        signal.signal(signal.SIGINT, _leave)
