"""Prints plain lines of output."""

import os
import re
import sys
from contextlib import suppress


def say(line: str, error: bool = False) -> None:
    """Prints a line. Control characters, as in a user's label, become spaces, and a failure to print stops no run."""
    stream = sys.stderr if error else sys.stdout
    if stream is None:
        return
    encoding = getattr(stream, "encoding", None) or "utf-8"
    printable = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", line)
    try:
        print(printable.encode(encoding, "replace").decode(encoding), file=stream, flush=True)
    except (OSError, ValueError):
        # Redirect the broken stream, or Python would try to flush what is left again as it exits.
        with suppress(OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
