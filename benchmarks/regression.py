"""Checks that nothing has become worse: time and fit against the last release, and random combinations of features."""

import shutil
import subprocess
import sys

from harness import ENVIRONMENT, EXAMPLES, HERE, Bench, median, print_table, spread, timed

MAX_TIME_RATIO = 1.1
SEEDS = 300


def _programs(bench: Bench) -> tuple[list, list]:
    return [bench.release / "popsmith"], [sys.executable, "-m", "popsmith"]


def against_release(bench: Bench) -> None:
    """Alternating runs, and the median of each. Short projects are run more often, as their times are noisier."""
    projects = {
        "nsw": (3, [EXAMPLES / "nsw", "--data", bench.data / "nsw-2006"]),
        "toronto": (7, [EXAMPLES / "toronto", "--data", bench.data / "toronto-2016"]),
        "calm": (21, [bench.data / "populationsim" / "calm"]),
    }
    rows = []
    for name, (repeats, arguments) in projects.items():
        runs, errors = ([], []), [0.0, 0.0]
        for _ in range(1 + repeats):
            for index, program in enumerate(_programs(bench)):
                shutil.rmtree(bench.out, ignore_errors=True)
                runs[index].append(timed(*program, "run", *arguments, "--out", bench.out))
                errors[index] = bench.summary()["relative_error"]
        old, new = (timings[1:] for timings in runs)  # the first may have compiled
        ratio = median(new).seconds / median(old).seconds
        rows.append([name, spread(old), spread(new), f"{ratio:.2f}", *(f"{error:.3%}" for error in errors)])
        bench.require(f"{name} in {MAX_TIME_RATIO} times the release's time", ratio <= MAX_TIME_RATIO)
        bench.require(f"{name} fits no worse than in the release", errors[1] <= errors[0])
    print_table(["project", "release, s", "now, s", "ratio", "release's error", "error"], rows)


def first_demo(bench: Bench) -> None:
    """In turns with the release, each time with no kernel cached."""
    runs, cache = ([], []), bench.scratch / "kernels"
    environment = ENVIRONMENT | {"NUMBA_CACHE_DIR": str(cache)}
    for _ in range(3):
        for program, timings in zip(_programs(bench), runs, strict=True):
            for folder in (cache, bench.out):
                shutil.rmtree(folder, ignore_errors=True)
            timings.append(timed(*program, "demo", "--out", bench.out, env=environment))
    old, new = (median(timings).seconds for timings in runs)
    print_table(["release, s", "now, s", "ratio"], [[*map(spread, runs), f"{new / old:.2f}"]])
    bench.require(f"a first demo in {MAX_TIME_RATIO} times the release's time", new <= MAX_TIME_RATIO * old)


def combinations(bench: Bench) -> None:
    command = [sys.executable, HERE.parent / "tests" / "combinations" / "trial.py", "0", str(SEEDS)]
    bench.require(f"{SEEDS} random combinations", subprocess.run(command, env=ENVIRONMENT).returncode == 0)
