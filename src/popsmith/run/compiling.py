"""The first run's compilation: noticing it, and giving part of it to a second core."""

import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core import event

from popsmith.fitting.compiled import WAIT_FOR_COMPILATION
from popsmith.methods.common.base import WarmUp

_CALL_PICKLED_FUNCTION = (
    "import gc, os, pickle, sys; gc.set_threshold(1_000_000); pickle.loads(sys.stdin.buffer.read())(); os._exit(0)"
)
"""The first process waits for this one, so it seldom collects garbage, and skips the interpreter's clean-up."""

_MAX_WAIT_SECONDS = 30


@contextmanager
def when_compiling(announce: Callable[[], None]) -> Iterator[None]:
    """Calls `announce` once if any kernel is not in the cache."""

    class Listener(event.Listener):
        announced = False

        def on_start(self, _: object) -> None:
            if not self.announced:
                self.announced = True
                announce()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


@contextmanager
def compiling_in_background() -> Iterator[Callable[[WarmUp, Any], None]]:
    """Yield a function that registers a warm-up call and its kernel. If this process has to compile, a second runs it.

    Numba compiles on one core at a time. If the second process fails or stalls, the kernel is compiled here as usual.
    """
    with ExitStack() as cleanup:
        registered = False

        def register_warm_up(warm_up: WarmUp, kernel: Any) -> None:
            nonlocal registered
            if not registered:
                registered = True
                cleanup.enter_context(when_compiling(lambda: _start(warm_up, kernel, cleanup)))

        yield register_warm_up


def start_second_process(call: WarmUp, cleanup: ExitStack) -> "subprocess.Popen[bytes] | None":
    """Makes the call in a silent process, which `cleanup` ends. Returns None if none can be started."""
    # In a frozen or embedding program, sys.executable would open that program again.
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return None
    with suppress(OSError):
        command, discard = [sys.executable, "-P", "-c", _CALL_PICKLED_FUNCTION], subprocess.DEVNULL
        helper = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=discard, stderr=discard)
        cleanup.callback(helper.wait)
        cleanup.callback(helper.kill)
        assert helper.stdin is not None
        with helper.stdin:
            pickle.dump(call, helper.stdin)
        return helper
    return None


def _start(warm_up: WarmUp, kernel: Any, cleanup: ExitStack) -> None:
    if helper := start_second_process(warm_up, cleanup):

        def wait() -> None:
            with suppress(subprocess.TimeoutExpired):
                helper.wait(_MAX_WAIT_SECONDS)

        WAIT_FOR_COMPILATION[kernel.py_func] = wait
        cleanup.callback(WAIT_FOR_COMPILATION.pop, kernel.py_func, None)
