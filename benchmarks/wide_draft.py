"""Times `popsmith init` on an invented file of 1,000 columns by 10,000 zones, with and without quotation marks.

python benchmarks/wide_draft.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

ZONES, COLUMNS = 10_000, 1_000


def census() -> pl.DataFrame:
    """Returns ages by sex, sizes of households, and other topics, each with its total and some with percentages."""
    random = np.random.default_rng(0)
    sizes = random.poisson(random.lognormal(5, 0.8, (ZONES, 1)) * [0.3, 0.33, 0.16, 0.14, 0.07])
    persons = sizes @ np.arange(1, 6)
    pyramid = np.tile(np.linspace(1.3, 0.3, 91), 2)
    ages = random.multinomial(persons, pyramid / pyramid.sum())
    columns = {"area_code": [f"Z{zone:06}" for zone in range(ZONES)], "POP_TOTAL": persons}
    labels = [f"{sex}_{age}{'_plus' * (age == 90)}" for sex in "MF" for age in range(91)]
    columns |= dict(zip(labels, ages.T, strict=True)) | {"HH_TOTAL": sizes.sum(axis=1)}
    columns |= {f"HH_SIZE_{size + 1}": counts for size, counts in enumerate(sizes.T)}
    topic = 0
    while len(columns) <= COLUMNS:
        topic += 1
        total = random.binomial(persons if topic % 3 else sizes.sum(axis=1), 1 if topic % 2 else 0.8)
        cells = random.multinomial(total, random.dirichlet(np.full(random.integers(2, 14), 2)))
        columns[f"Q{topic}_T"] = total
        for letter, counts in zip("ABCDEGIJKORSX", cells.T, strict=False):
            columns[f"Q{topic}_{letter}"] = counts
            if topic % 4 == 0:
                columns[f"Q{topic}_{letter}_PCT"] = np.round(100 * counts / np.maximum(total, 1), 1)
    return pl.DataFrame(dict(list(columns.items())[: COLUMNS + 1]))


def main() -> None:
    frame = census()
    print(f"The file has {frame['POP_TOTAL'].sum():,} persons and {frame['HH_TOTAL'].sum():,} households.")
    for quotes in ("never", "always"):
        with tempfile.TemporaryDirectory() as folder:
            frame.write_csv(Path(folder) / "census.csv", quote_style=quotes)
            start = time.perf_counter()
            command = [sys.executable, "-m", "popsmith", "init", "census.csv"]
            with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
                said = process.stdout.read().partition("\n")[0]
                _, status, usage = os.wait4(process.pid, 0)
            seconds, megabytes = time.perf_counter() - start, usage.ru_maxrss / 1024
            print(f"quotes {quotes}: {seconds:.1f} s, {megabytes:.0f} MB, status {status >> 8}. {said}")


if __name__ == "__main__":
    main()
