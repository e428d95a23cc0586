"""Plain lines of output."""

import re
import sys


def say(line: str, error: bool = False) -> None:
    """Control characters in a user's label must not reach the terminal, nor must a character it cannot show stop us."""
    stream = sys.stderr if error else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    printable = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", line)
    print(printable.encode(encoding, "replace").decode(encoding), file=stream, flush=True)
