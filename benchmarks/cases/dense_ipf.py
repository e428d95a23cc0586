"""Prints the seconds, and the largest relative miss, of a 32^4 table fitted to six two-way margins: popsmith|ipfn."""

import itertools
import sys
import time

import numpy as np

TOLERANCE = 1e-8
rng = np.random.default_rng(0)
truth, seed = rng.random((2, 32, 32, 32, 32))
pairs = [list(pair) for pair in itertools.combinations(range(4), 2)]
targets = [np.einsum(truth, range(4), pair) for pair in pairs]

if sys.argv[1] == "ipfn":
    from ipfn.ipfn import ipfn

    def fitted(table: np.ndarray) -> np.ndarray:
        return ipfn(table, targets, pairs, convergence_rate=TOLERANCE, rate_tolerance=0).iteration()
else:
    from popsmith import ipf

    def fitted(table: np.ndarray) -> np.ndarray:
        return ipf(table, list(zip(pairs, targets, strict=True)), tolerance=TOLERANCE).values


seconds = []
for _ in range(5):
    copy, start = seed.copy(), time.perf_counter()
    table = fitted(copy)
    seconds.append(time.perf_counter() - start)
misses = [np.abs(np.einsum(table, range(4), pair) / own - 1).max() for pair, own in zip(pairs, targets, strict=True)]
print(np.median(seconds), max(misses))
