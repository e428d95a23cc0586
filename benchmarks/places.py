"""Places: real commuting, real schools, and the cost of placing millions."""

import shutil

import numpy as np
import polars as pl
from harness import EXAMPLES, Bench, print_table

LEAST_COMMON = {"kansas": 0.825, "leeds": 0.835}
ZONES, WORKERS_PER_ZONE, MEAN_KM = 10_000, 300, 12


def commuting(bench: Bench) -> None:
    rows = []
    for name, least in LEAST_COMMON.items():
        for flags in ([], ["--flows"]):
            source, project = bench.data / "commuting" / name, bench.scratch / "commuting"
            shutil.rmtree(project, ignore_errors=True)
            bench.make("commuting.py", source, project, *flags)
            timing, verdict = bench.run(project), bench.score("commuting.py", "score", source, bench.out)
            (mean, real), faults = verdict["mean_km"], verdict["overfull"] + verdict["unplaced"]
            given = "flows" if flags else "mean distance"
            rows.append([name, given, verdict["common"], f"{mean:.2f}", f"{real:.2f}", faults, *timing.cells])
            is_met = verdict["common"] >= (0.995 if flags else least) and abs(mean / real - 1) <= 0.02 and not faults
            bench.require(f"{name} from its {given}", is_met)
    print_table(["region", "given", "common part", "mean km", "real", "overfull or unplaced", "s", "MB"], rows)


def trafford(bench: Bench) -> None:
    data = bench.data / "trafford-2021"
    timing, persons = (
        bench.run(EXAMPLES / "trafford", "--data", data),
        pl.read_csv(bench.out / "persons.csv", infer_schema_length=None),
    )
    children, schools = persons.filter(pl.col("age").is_between(5, 15)), pl.read_csv(data / "schools.csv")
    pupils = children.join(schools, left_on="school_id", right_on="unique_reference_number").filter(
        pl.col("age").is_between("lowest_admission_age", "highest_admission_age"),
        (pl.col("gender") == "Mixed") | ((pl.col("gender") == "Girls") == (pl.col("sex") == "Female")),
        pl.len().over("school_id") <= pl.col("capacity"),
    )
    young = pupils.filter(pl.col("age") <= 10)["household_id", "person_id", "school_id"]
    pairs = young.join(young, on="household_id").filter(pl.col("person_id") < pl.col("person_id_right"))
    share, km = len(pupils) / len(children), pupils["school_km"].mean()
    together, workers = (pairs["school_id"] == pairs["school_id_right"]).mean(), persons.filter(work="employed")
    print_table(
        [
            "children in a school that admits them",
            "mean km",
            "siblings of 5 to 10 together",
            "workers placed",
            "s",
            "MB",
        ],
        [
            [
                f"{share:.1%}",
                f"{km:.2f}",
                f"{together:.0%}",
                f"{workers['work_id'].count() / len(workers):.1%}",
                *timing.cells,
            ]
        ],
    )
    bench.require("97% of children in a school, at under 2 km", share >= 0.97 and km < 2)


def many_workers(bench: Bench) -> None:
    """An invented region of twelve towns, with jobs more concentrated than homes and exactly one for each worker."""
    rng, folder = np.random.default_rng(0), bench.scratch / "workers"
    folder.mkdir(exist_ok=True)
    offsets, zones = rng.normal(0, 12_000, (ZONES, 2)), np.arange(ZONES)
    centres = rng.uniform(300_000, 450_000, (12, 2))[zones % 12] + offsets
    attraction = rng.lognormal(0, 1, ZONES) * np.exp(-np.hypot(*offsets.T) / 10_000)
    jobs = rng.multinomial(ZONES * WORKERS_PER_ZONE, attraction / attraction.sum())
    homes = np.repeat(centres, 20, axis=0) + rng.normal(0, 400, (20 * ZONES, 2))
    pl.DataFrame({"zone": np.repeat(zones, 20), "x": homes[:, 0], "y": homes[:, 1]}).write_csv(folder / "homes.csv")
    pl.DataFrame({"zone": zones, "x": centres[:, 0], "y": centres[:, 1], "jobs": jobs}).write_csv(folder / "jobs.csv")
    pl.DataFrame({"zone": zones, "count": WORKERS_PER_ZONE}).write_csv(folder / "workers.csv")
    pl.DataFrame({"zone": zones, "size": 1, "count": WORKERS_PER_ZONE}).write_csv(folder / "sizes.csv")
    origins = np.repeat(zones, 100)
    ends = origins % 12 + 12 * rng.integers(ZONES // 12, size=len(origins))
    pl.DataFrame({"from": origins, "to": ends, "count": 3}).unique(maintain_order=True).write_csv(folder / "flows.csv")
    listed, sizes = 'file = "jobs.csv"\ncapacity = "jobs"', "sizes = { mean = 15, sd = 60 }"
    by_zone = 'jobs = { file = "jobs.csv", count = "jobs" }'
    sections = {
        "no places": "",
        "a place in each zone, by mean distance": f"{listed}\nmean_km = {MEAN_KM}",
        "generated places, by mean distance": f"{sizes}\n{by_zone}\nmean_km = {MEAN_KM}",
        "generated places, by flows": f'{sizes}\nflows = "flows.csv"',
        "the nearest with room": f"{listed}\nnearest = true",
    }
    rows = []
    for name, section in sections.items():
        (folder / "project.toml").write_text(
            'format = 1\ntables = [{ file = "workers.csv", counts = "persons" }, '
            '{ file = "sizes.csv", counts = "households" }]\n'
            f'homes = {{ file = "homes.csv", crs = "EPSG:27700" }}\n{section and "[places.work]"}\n{section}'
        )
        timing = bench.run(folder, "--format", "parquet")
        km = pl.read_parquet(bench.out / "persons.parquet", columns=["work_km"])["work_km"] if section else None
        rows.append([name, *timing.cells, *(("", "") if km is None else (f"{km.mean():.2f}", km.null_count()))])
        bench.require(f"{name}: under 60 s and 1.5 GB", timing.seconds < 60 and timing.megabytes < 1500)
    print_table(["3 million workers in 10,000 zones", "s", "MB", "mean km", "unplaced"], rows)
