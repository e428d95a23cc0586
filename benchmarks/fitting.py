"""Iterative proportional fitting."""

import sys

from harness import HERE, Bench, print_table, timed


def ipf(bench: Bench) -> None:
    dense = {
        name: list(map(float, timed(python, HERE / "cases" / "dense_ipf.py", name).output.split()[-2:]))
        for name, python in (("ipfn", bench.peers / "python"), ("popsmith", sys.executable))
    }
    print_table(
        ["32 x 32 x 32 x 32, six margins", "s for the call", "largest relative miss"],
        ([name, f"{seconds:.3f}", f"{miss:.0e}"] for name, (seconds, miss) in dense.items()),
    )
    sparse = timed(sys.executable, HERE / "cases" / "multizone_ipf.py")
    print_table(["multizone", "s", "MB"], [[sparse.output, *sparse.cells]])
    bench.require("dense IPF 15 times faster than ipfn", dense["ipfn"][0] >= 15 * dense["popsmith"][0])
    bench.require("multizone IPF in 30 s and 500 MB", sparse.seconds <= 30 and sparse.megabytes <= 500)
