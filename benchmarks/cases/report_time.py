"""Prints the seconds that the report adds to writing a result: OUT PROJECT [DATA]."""

import sys
import time

import popsmith

out, *paths = sys.argv[1:]
result = popsmith.synthesize(popsmith.load(*paths))
seconds = []
for report in (False, False, True):
    start = time.perf_counter()
    result.write(out, report=report)
    seconds.append(time.perf_counter() - start)
print(seconds[2] - seconds[1])
