"""Runs a command, then prints its seconds, peak kilobytes and processor seconds.

A child's peak memory starts from its parent's, so it must be started by a process as small as this one.
"""

import os
import sys
import time

start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print(f"\n{time.perf_counter() - start} {usage.ru_maxrss} {usage.ru_utime + usage.ru_stime}", end="")
sys.exit(os.waitstatus_to_exitcode(status))
