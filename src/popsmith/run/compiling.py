"""The first run's compilation: noticing it, and giving part of it to a second core."""

import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core import event

from popsmith.fitting.compiled import WAITS
from popsmith.methods.common.base import Rehearsal

_CALL_WHAT_IS_SENT = "import pickle, sys; pickle.loads(sys.stdin.buffer.read())()"
_PATIENCE_SECONDS = 30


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
def compiling_aside() -> Iterator[Callable[[Rehearsal, Any], None]]:
    """Takes a rehearsal and the kernel that it calls, to be run in a second process if this one has to compile.

    Numba compiles on one core at a time. If the second process fails or stalls, the kernel is compiled here as usual.
    """
    with ExitStack() as cleanup:
        offered = False

        def offer(rehearsal: Rehearsal, kernel: Any) -> None:
            nonlocal offered
            if not offered:
                offered = True
                cleanup.enter_context(when_compiling(lambda: _start(rehearsal, kernel, cleanup)))

        yield offer


def _start(rehearsal: Rehearsal, kernel: Any, cleanup: ExitStack) -> None:
    # In a frozen or embedding program, sys.executable would open that program again.
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return
    with suppress(OSError):
        command, unheard = [sys.executable, "-P", "-c", _CALL_WHAT_IS_SENT], subprocess.DEVNULL
        helper = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=unheard, stderr=unheard)
        cleanup.callback(helper.wait)
        cleanup.callback(helper.kill)
        assert helper.stdin is not None
        with helper.stdin:
            pickle.dump(rehearsal, helper.stdin)

        def wait() -> None:
            with suppress(subprocess.TimeoutExpired):
                helper.wait(_PATIENCE_SECONDS)

        WAITS[kernel.py_func] = wait
        cleanup.callback(WAITS.pop, kernel.py_func, None)
