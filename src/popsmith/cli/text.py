"""Plain lines of output."""

import os
import re
import sys
from contextlib import suppress


def say(line: str, error: bool = False) -> None:
    """Control characters in a user's label must not reach the terminal, and no trouble with it may stop a run."""
    stream = sys.stderr if error else sys.stdout
    if stream is None:
        return
    encoding = getattr(stream, "encoding", None) or "utf-8"
    printable = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", line)
    try:
        print(printable.encode(encoding, "replace").decode(encoding), file=stream, flush=True)
    except (OSError, ValueError):
        # Or else Python would try what is left again as it exits.
        with suppress(OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
