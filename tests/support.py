"""What the tests share: the command line, small tables, and the real data's place."""

import json
import os
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import popsmith

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
SHARED = Path(os.environ.get("POPSMITH_SHARED", ROOT.parent / "shared"))
DATA, SCORERS = SHARED / "data", ROOT / "benchmarks" / "scorers"
COMMAND = [sys.executable, "-m", "popsmith"]


def cli(*arguments, status=0, **options):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def score(tool, *arguments):
    """The verdict of one of the independent scorers."""
    command = [sys.executable, str(SCORERS / tool), *map(str, arguments)]
    return json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout)


def frame(header, *rows):
    return pl.DataFrame(list(rows), schema=header.split(), orient="row", strict=False)


def table(counts, header, *rows, **keys):
    return {"file": frame(f"{header} count", *rows), "counts": counts} | keys


def made(*tables, seed=0, **sections):
    return popsmith.synthesize(popsmith.define(tables=list(tables), **sections), seed)


def tabulated(rows, counts, *by, **keys):
    """A table counted from a frame of persons or households."""
    return {"file": rows.group_by(by).len("count").sort(by), "counts": counts, "name": " ".join([counts, *by])} | keys


def without_ids(persons):
    """Links to relatives become distances from the person's own id."""
    links = [name for name in ("partner_id", "mother_id", "father_id") if name in persons]
    return persons.with_columns(pl.col(name) - pl.col("person_id") for name in links).drop("person_id", "household_id")


def error(result):
    return result.record["summary"]["absolute_error"]


def refusal(action, *arguments, **keywords):
    with pytest.raises(popsmith.InputError) as caught:
        action(*arguments, **keywords)
    return str(caught.value)


def counted(rows, *names):
    """How many rows have each label, or each tuple of labels."""
    counts = rows.group_by(names).len().rows()
    return {row[0] if len(names) == 1 else row[:-1]: row[-1] for row in counts}


def misses(result, name):
    return result.summary.filter(pl.col("table") == name)["absolute_error"].item()


def write_files(folder, **texts):
    """A double underscore in a name stands for the dot."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        (folder / name.replace("__", ".")).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


def contents(folder, *names):
    files = [folder / name for name in names] or [path for path in folder.rglob("*") if path.is_file()]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def published(problem):
    """Every known target, by table, zone and cell, as `evaluate` lists them against a population of nobody."""
    homes = {name: [] for name in ("household_id", *problem.geography.levels, *problem.attributes)}
    nobody = pl.DataFrame(homes, schema=dict.fromkeys(homes, pl.String))
    owned = {unit: [n for n, a in problem.attributes.items() if a.unit == unit] for unit in ("households", "persons")}
    return popsmith.evaluate(problem, (nobody.drop(owned["persons"]), nobody.drop(owned["households"]))).fit
