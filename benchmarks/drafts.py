"""How often `init` is right on published files, and how long it takes on a wide one."""

import json
import tempfile
from pathlib import Path

import harness
import numpy as np
import polars as pl
from harness import Bench, print_table

import popsmith

ZONES, COLUMNS = 10_000, 1_000


def published(bench: Bench) -> None:
    folder, rows = bench.data / "as-published", []
    for name, truth in json.loads((folder / "truths.json").read_text("utf-8")).items():
        rows.append([name])
        for recipes in (True, False):
            with tempfile.TemporaryDirectory() as scratch:
                files = [folder / name / file for file in truth["files"]]
                draft = popsmith.draft_project(files, Path(scratch) / "project.toml", recipes=recipes)
            faults = _faults(draft, truth)
            rows[-1].append(("; ".join(faults) or "right") + ", in doubt" * bool(draft.doubts))
            bench.require(f"{name}: a right draft", not faults)
    print_table(["set", "with recipes", "without"], rows)
    bench.require("13 sets need no flag", sum(row[1] == "right" for row in rows) >= 13)


def _faults(draft: popsmith.Draft, truth: dict) -> list[str]:
    if draft.problem is None:
        return ["does not load"]
    found, faults = popsmith.diagnose(draft.problem, floor=False), []
    for name, tolerance in (("zones", 0), ("persons", 0.005), ("households", 0.005)):
        if truth[name] is not None and abs((getattr(found, name) or 0) - truth[name]) > tolerance * truth[name]:
            faults.append(f"{getattr(found, name)} {name}, not {truth[name]}")
    fitted = {dimension.name for table in draft.problem.tables for dimension in table.dimensions}
    return faults + [f"no table by {name}" for name in truth["attributes"] if name not in fitted]


def wide(bench: Bench) -> None:
    frame, rows = _wide_census(), []
    totals = f"{frame['POP_TOTAL'].sum():,} persons and {frame['HH_TOTAL'].sum():,} households"
    for quotes in ("never", "always"):
        with tempfile.TemporaryDirectory() as scratch:
            frame.write_csv(file := Path(scratch) / "census.csv", quote_style=quotes)
            timing = harness.popsmith("init", file, "--out", file.with_name("project.toml"))
        rows.append([quotes, *timing.cells])
        bench.require(f"quotes {quotes}: the right totals", totals in timing.output)
        bench.require(f"quotes {quotes}: 20 s and 1 GB", timing.seconds < 20 and timing.megabytes < 1000)
    print_table(["quoted", "s", "MB"], rows)


def _wide_census() -> pl.DataFrame:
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
