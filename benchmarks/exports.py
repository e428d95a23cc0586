"""The time and memory of each export, and an epidemic on exported contacts."""

import re
import shutil
from pathlib import Path

import numpy as np
import polars as pl
from harness import EXAMPLES, Bench, new_environment, popsmith, print_table, timed

STARSIM = ("starsim==3.7.4", "pyarrow")
FORMATS = ("matsim", "activitysim", "contacts", "geoparquet")
MOST_MEGABYTES, MATSIM_SECONDS = 500, 15
PERSONS_IN_A_PART, ZONES_IN_A_PART, PLACES_IN_A_PART = 500_000, 500, {"school": 200, "work": 12_000}


def write_invented(folder: Path, parts: int) -> None:
    """Writes a partitioned population with schools and workplaces, whose members come from every part."""
    shutil.rmtree(folder, ignore_errors=True)
    for table in ("households", "persons"):
        (folder / f"{table}.parquet").mkdir(parents=True)
    rng, places = np.random.default_rng(0), {}
    for kind, count in PLACES_IN_A_PART.items():
        x, y = rng.uniform(4e5, 5e5, (2, count * parts))
        zones = pl.Series(rng.integers(ZONES_IN_A_PART * parts, size=len(x))).cast(pl.String)
        places[kind] = pl.DataFrame({"id": np.arange(len(x)), "zone": zones, "x": x, "y": y})
        places[kind].write_parquet(folder / f"places_{kind}.parquet")
    for part in range(parts):
        ids = np.arange(PERSONS_IN_A_PART) + part * PERSONS_IN_A_PART
        homes = ids * 2 // 5
        zones = pl.Series(ids * ZONES_IN_A_PART // PERSONS_IN_A_PART).cast(pl.String)
        persons = pl.DataFrame({"person_id": ids, "household_id": homes, "zone": zones})
        households = persons.drop("person_id").unique("household_id", maintain_order=True)
        x, y, income = rng.uniform(4e5, 5e5, (3, len(households)))
        households = households.with_columns(x=x, y=y, income=income // 10, vehicles=rng.integers(3, size=len(x)))
        persons = persons.with_columns(age=rng.integers(90, size=len(ids)), sex=rng.integers(1, 3, len(ids)))
        works = pl.col("age").is_between(20, 64)
        persons = persons.with_columns(worker=pl.when(works).then(pl.lit("yes")).otherwise(pl.lit("no")))
        for kind, who in (("school", pl.col("age").is_between(5, 17)), ("work", works)):
            chosen = places[kind][rng.integers(len(places[kind]), size=len(ids))]
            persons = persons.with_columns(
                pl.when(who).then(chosen[name]).alias(f"{kind}_{name}") for name in ("id", "x", "y")
            )
        persons = persons.with_columns(school_group=pl.when(pl.col("school_id").is_not_null()).then("age"))
        for table, rows in (("households", households), ("persons", persons)):
            rows.write_parquet(folder / f"{table}.parquet" / f"part-{part:06}.parquet")


def exports(bench: Bench) -> None:
    rows = []

    def measure(name: str, folder: Path, formats: tuple[str, ...], *flags: str) -> dict[str, float]:
        out = bench.scratch / "export"
        runs = {to: popsmith("export", folder, "--to", to, "--out", out, *flags) for to in formats}
        rows.append([name, *(" s, ".join(runs[to].cells) + " MB" if to in runs else "" for to in FORMATS)])
        bench.require(f"{name}: under {MOST_MEGABYTES} MB", all(r.megabytes < MOST_MEGABYTES for r in runs.values()))
        return {to: run.seconds for to, run in runs.items()}

    for file_format in ("csv", "parquet"):
        flags = ("--data", bench.data / "toronto-2016", "--format", file_format, "--no-report")
        bench.run(EXAMPLES / "toronto" / "homes.toml", *flags)
        formats = ("matsim", "contacts", "geoparquet")
        seconds = measure(f"Toronto, {file_format}", bench.out, formats, "--crs", "EPSG:26917")
        bench.require(
            f"Toronto's MATSim export from {file_format} in {MATSIM_SECONDS} s", seconds["matsim"] < MATSIM_SECONDS
        )
    for parts in (2, 20):
        write_invented(folder := bench.scratch / "invented", parts)
        name = f"{parts * PERSONS_IN_A_PART:,} invented persons"
        measure(name, folder, FORMATS, "--from-crs", "EPSG:27700", "--zone", "zone")
    print_table(["population", *FORMATS], rows)


def epidemic(bench: Bench) -> None:
    programs, contacts, trafford = bench.scratch / "starsim" / "bin", bench.scratch / "contacts", EXAMPLES / "trafford"
    if not (programs / "python").exists():
        new_environment(programs.parent, *STARSIM)
    bench.run(trafford / "project.toml", "--data", bench.data / "trafford-2021")
    print(popsmith("export", bench.out, "--to", "contacts", "--out", contacts).output)
    rows, infected = [], []
    for closed in ((), ("school",), ("school", "work")):
        run = timed(programs / "python", trafford / "epidemic.py", contacts, *(f"--close={name}" for name in closed))
        shares = dict(re.findall(r"^(aged \S+|infected): ([\d.]+)%", run.output, re.MULTILINE))
        infected.append(float(shares["infected"]))
        rows.append([" and ".join(closed) or "nothing", *(f"{share}%" for share in shares.values()), run.cells[0]])
    print_table(["closed", *shares, "s"], rows)
    bench.require("each layer spreads the epidemic", infected[0] > infected[1] > infected[2])
