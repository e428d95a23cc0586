"""The one moment at which Ctrl-C would crash a kernel."""

import traceback
from types import FrameType


def kernel_is_returning(frame: FrameType | None) -> bool:
    """Numba calls Python to find the class of a kernel's result, and crashes if that call raises an exception."""
    return any(caller.f_code.co_name == "_numba_unpickle" for caller, _ in traceback.walk_stack(frame))
