"""Updates, homes, and an export in the hands of its model."""

import json
import shutil
from pathlib import Path

import polars as pl
from harness import EXAMPLES, Bench, new_environment, popsmith, print_table, timed

ACTIVITYSIM = "activitysim==1.6.0"
FIRST_MODELS = [
    *("initialize_landuse", "initialize_households", "compute_accessibility", "school_location"),
    *("workplace_location", "auto_ownership_simulate", "free_parking", "cdap_simulate", "mandatory_tour_frequency"),
    "write_tables",
]
PROTOTYPE_ZONES, HOUSEHOLDS_MODELLED = 25, 3000
GROWTH = 1.05


def grown(source: Path, folder: Path, level: str, zones: list[str]) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(source, folder, copy_function=shutil.copyfile)
    for path in (*folder.glob("*.csv"), *folder.glob("*.csv.gz")):
        rows = pl.read_csv(path, infer_schema=False)
        if {"count", level} <= set(rows.columns):
            factor = pl.when(pl.col(level).is_in(zones)).then(GROWTH).otherwise(1)
            rows = rows.with_columns(pl.col("count").cast(pl.Float64) * factor)
            rows.write_csv(path, compression="gzip" if path.suffix == ".gz" else "uncompressed")
    return folder


def update(bench: Bench) -> None:
    rows, old, new = [], bench.scratch / "old", bench.scratch / "new"
    truth = bench.truth("spain-2017")[1]
    for name, project, data, level in (
        ("Spain, no sample", EXAMPLES / "truth" / "sample-free.toml", truth, "area"),
        ("Spain, with a sample", EXAMPLES / "truth" / "with-sample.toml", truth, "area"),
        ("NSW, a twentieth", EXAMPLES / "nsw", bench.data / "nsw-2006-twentieth", "ccd"),
        ("Toronto with homes", EXAMPLES / "toronto" / "homes.toml", bench.data / "toronto-2016", "neighbourhood"),
    ):
        popsmith("run", project, "--data", data, "--out", old)
        before = pl.read_csv(old / "households.csv", infer_schema=False)
        zones = before[level].unique(maintain_order=True)[::3].to_list()
        tables = grown(data, bench.scratch / "grown", level, zones)
        run = popsmith("update", project, old, "--data", tables, "--out", new)
        bench.run(project, "--data", tables)
        error, fresh = json.loads((new / "run.json").read_text())["summary"], bench.summary()
        after = pl.read_csv(new / "households.csv", infer_schema=False)["household_id"]
        stays = before.select(level, kept=pl.col("household_id").is_in(after.implode()))
        larger, others = (stays.filter(pl.col(level).is_in(zones) == inside) for inside in (True, False))
        kept, least = larger["kept"].mean(), larger.group_by(level).mean()["kept"].min()
        errors = [f"{own['relative_error']:.3%}" for own in (error, fresh)]
        rows.append([name, run.cells[0], f"{kept:.1%}", f"{least:.1%}", *errors])
        bench.require(f"{name}: 97% stay, and all elsewhere", kept >= 0.97 and others["kept"].all())
    print_table(["project", "s", "kept in grown zones", "in the worst", "error", "a fresh run's"], rows)


def diff(bench: Bench) -> None:
    rows = []
    for file_format in ("csv", "parquet"):
        folders = [bench.scratch / f"seed-{seed}" for seed in (1, 2)]
        for seed, folder in enumerate(folders, 1):
            flags = ("--seed", seed, "--format", file_format, "--no-report")
            popsmith("run", EXAMPLES / "nsw", "--data", bench.data / "nsw-2006", "--out", folder, *flags)
        compared = popsmith("diff", *folders, "--out", bench.scratch / "changes")
        rows.append([file_format, *compared.cells])
    print_table(["format", "s", "MB"], rows)


def homes(bench: Bench) -> None:
    placed, bare, data = EXAMPLES / "toronto" / "homes.toml", bench.scratch / "bare.toml", bench.data / "toronto-2016"
    bare.write_text(placed.read_text().partition("[homes]")[0])
    runs = {"without homes": bench.run(bare, "--data", data, repeats=3)}
    runs["with homes"] = bench.run(placed, "--data", data, repeats=3)
    print_table(["Toronto", "s", "MB"], ([name, *run.cells] for name, run in runs.items()))
    bench.require("homes add at most 10 s", runs["with homes"].seconds <= runs["without homes"].seconds + 10)


def activitysim(bench: Bench) -> None:
    """Cache County's households are dealt over the zones of the prototype, whose land use and skims are kept."""
    programs, model = bench.scratch / "activitysim" / "bin", bench.scratch / "prototype_mtc"
    if not (programs / "activitysim").exists():
        new_environment(programs.parent, ACTIVITYSIM)
    utah, project = bench.data / "as-published" / "us-utah", bench.scratch / "cache-county.toml"
    project.unlink(missing_ok=True)
    popsmith("init", *utah.glob("cache-county/*"), *utah.glob("*.zip"), *utah.glob("2020*"), "--out", project)
    bench.run(project)
    told = popsmith("export", bench.out, "--to", "activitysim", "--out", bench.scratch / "export").output
    shutil.rmtree(model, ignore_errors=True)
    shutil.copytree(next(programs.parent.glob("lib/*/site-packages/activitysim/examples/prototype_mtc")), model)
    shutil.copyfile(bench.scratch / "export" / "persons.csv", model / "data" / "persons.csv")
    dealt = pl.col("home_zone_id").rank("dense") % PROTOTYPE_ZONES + 1
    pl.read_csv(bench.scratch / "export" / "households.csv").with_columns(dealt).write_csv(
        model / "data" / "households.csv"
    )
    settings = {"inherit_settings": True, "models": FIRST_MODELS, "households_sample_size": HOUSEHOLDS_MODELLED}
    settings["output_tables"] = {"action": "include", "prefix": "final_", "tables": ["persons", "tours"]}
    (model / "first").mkdir()
    (model / "first" / "settings.yaml").write_text(json.dumps(settings))
    run = timed(
        programs / "activitysim", "run", "-c", "first", "-c", "configs", "-d", "data", "-o", "output", cwd=model
    )
    persons = pl.read_csv(model / "output" / "final_persons.csv", infer_schema_length=None)
    shares = {
        "workers with a workplace": (persons.filter(pl.col("pemploy") <= 2)["workplace_zone_id"] >= 0).mean(),
        "students with a school": (persons.filter(pl.col("pstudent") <= 2)["school_zone_id"] >= 0).mean(),
    }
    tours = len(pl.read_csv(model / "output" / "final_tours.csv"))
    print(told)
    print_table(
        ["persons", "tours", *shares, "s"],
        [[len(persons), tours, *(f"{own:.1%}" for own in shares.values()), run.cells[0]]],
    )
    bench.require("ActivitySim finds everyone a workplace or school", min(shares.values()) == 1 and tours > 0)
