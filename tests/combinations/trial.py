"""One seed's project of random features, taken through the public functions. A new feature belongs in FEATURES.

python tests/combinations/trial.py FIRST_SEED COUNT
"""

import gzip
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from invented import buildings_in, invent, jobs_in, schools_in, write_project, zone_of_each_household
from recount import broken_jobs, broken_links, broken_places, broken_records, broken_rules, read_output, table_misses

import popsmith

FEATURES = {
    "levels": 0.5,
    "universe": 0.6,
    "added attribute": 0.5,
    "always": 0.3,
    "two any": 0.3,
    "relations": 0.25,
    "homes": 0.6,
    "parquet": 0.4,
    "update": 0.7,
    "export": 0.5,
}
LATER_FEATURES = {
    "crossing": 0.4,
    "crossing table": 0.5,
    "margins": 0.3,
    "scaled": 0.3,
    "values": 0.3,
    "among adults": 0.5,
    "wage": 0.6,
    "diff": 0.4,
    "country": 0.3,
    "zone renamed": 0.25,
    "places": 0.6,
    "contacts": 0.4,
    "jobs": 0.5,
    "reassign": 0.25,
}
"""These are drawn from a stream of their own, so that a seed keeps its other features."""

NEEDS = {
    "crossing table": "crossing",
    "among adults": "always",
    "wage": "universe",
    "zone renamed": "update",
    "places": "homes",
    "jobs": "places",
    "reassign": "places",
}
CHANGES = {"growth": 0.6, "decline": 0.3, "zone moved": 0.35, "building removed": 0.35, "edited": 0.25}
METHODS = {"assemble": 0.3, "reweight": 0.2, "recombine": 0.26, "gargiulo": 0.08, "ipu": 0.08, "pritchard": 0.08}
"""Each with its chance."""

WITHOUT_SAMPLE = ("assemble", "gargiulo")
GREATEST_MISS = {"assemble": 0.03, "recombine": 0.03, "reweight": 0.05}
"""The share of a table. The published methods promise no fit and no rule, and may refuse a project."""


def chosen(rng):
    method = str(rng.choice(list(METHODS), p=list(METHODS.values())))
    features = [name for name, chance in FEATURES.items() if rng.random() < chance]
    features += [name for name, chance in CHANGES.items() if rng.random() < chance and "update" in features]
    later = rng.spawn(1)[0]
    features += [name for name, chance in LATER_FEATURES.items() if later.random() < chance]
    features = [name for name in features if NEEDS.get(name, name) in features]
    return method, [name for name in features if "homes" in features or name not in ("export", "building removed")]


class Trial:
    def __init__(self, seed, folder):
        self.seed, self.folder, self.rng = seed, folder, np.random.default_rng(seed)
        self.method, self.features = chosen(self.rng)
        self.zones = ["1", "2", "10", "11", "12", "20"][: self.rng.integers(3, 7)]
        self.districts = {zone: ("North", "South")[at % 2] for at, zone in enumerate(self.zones)}
        self.truth = invent(self.rng, zone_of_each_household(self.rng, self.zones), self.features)
        self.sample = None if self.method in WITHOUT_SAMPLE else invent(self.rng, ["1"] * 300, self.features)
        self.buildings = buildings_in(self.zones)
        self.file_format = "parquet" if "parquet" in self.features else "csv"

    def problem(self, name):
        inputs = self.truth, self.districts, self.buildings, self.sample
        return popsmith.load(write_project(self.folder / name, self.method, self.features, *inputs))

    def faults(self):
        try:
            problem = self.problem("before")
            result = popsmith.synthesize(problem, self.seed, workers=1)
        except popsmith.InputError as error:
            return [f"refused: {error}"] * (self.method in GREATEST_MISS)
        out = self.folder / "first"
        faults = [f"run: {fault}" for fault in self._written(problem, result, out)]
        if "update" in self.features:
            old, out = out, self.folder / "second"
            faults += [f"update: {fault}" for fault in self._updated(result, old, out)]
        if "diff" in self.features and "zone renamed" not in self.features:
            faults += [f"diff: {fault}" for fault in self._compared(self.folder / "first", out)]
        if "export" in self.features:
            faults += [f"export: {fault}" for fault in self._exported(out)]
        if "contacts" in self.features:
            faults += [f"contacts: {fault}" for fault in self._contacts(out)]
        return faults

    def _written(self, problem, result, out):
        result.write(out, format=self.file_format, report=self.seed % 4 == 0)
        households, persons = read_output(out)
        yield from broken_records(households, persons, self.features, self.districts, self.buildings)
        yield from broken_links(persons)
        if "places" in self.features:
            yield from broken_places(households, persons, result.places, schools_in(self.buildings))
            if "jobs" in self.features:
                yield from broken_jobs(result.places["work"], jobs_in(self.truth))
        misses = table_misses(households, persons, self.features, self.truth, self.districts)
        for measured in (result, popsmith.evaluate(problem, out)):
            if dict(measured.summary["table", "absolute_error"].rows()) != {name: m for name, (m, _) in misses.items()}:
                yield f"the fit that {measured.record['command']} reports is not the recount's"
        if self.method in GREATEST_MISS:
            yield from broken_rules(persons, self.features)
            for name, (miss, total) in misses.items():
                if miss > GREATEST_MISS[self.method] * total:
                    yield f"table {name} is missed by {miss / total:.1%}"

    def _change_the_inputs(self, first, old):
        if "growth" in self.features:
            newcomers = invent(self.rng, np.repeat(self.zones[:2], 20), self.features, first_id=10_000)
            self.truth = pl.concat([self.truth, newcomers])
        if "decline" in self.features:
            self.truth = self.truth.filter((pl.col("zone") != self.zones[-1]) | (pl.col("household_id") % 4 > 0))
        if "zone moved" in self.features:
            self.districts = self.districts | {self.zones[0]: "South"}
        if "building removed" in self.features:
            self.buildings = self.buildings[1:]
        if "zone renamed" in self.features:
            renaming = {self.zones[-1]: f"30{self.zones[-1]}"}
            self.truth, self.buildings = (
                r.with_columns(pl.col("zone").replace(renaming)) for r in (self.truth, self.buildings)
            )
            self.districts = {renaming.get(zone, zone): district for zone, district in self.districts.items()}
        if "edited" in self.features:
            edited = first.persons.with_columns(
                sex=pl.when(pl.col("person_id") <= 40).then(pl.lit("M")).otherwise("sex")
            )
            getattr(edited, f"write_{self.file_format}")(old / f"persons.{self.file_format}")

    def _updated(self, first, old, new):
        self._change_the_inputs(first, old)
        before, problem = {path: path.read_bytes() for path in old.iterdir()}, self.problem("after")
        try:
            result = popsmith.update(problem, old, self.seed, workers=1)
        except popsmith.InputError as error:
            if "crossing table" not in self.features or "an update cannot fit" not in str(error):
                raise
            shutil.copytree(old, new)
            return
        yield from self._written(problem, result, new)
        if {path: path.read_bytes() for path in old.iterdir()} != before:
            yield "the old folder has changed"
        for earlier, later in ((first.households, result.households), (first.persons, result.persons)):
            if earlier.columns != later.columns or (self.file_format == "parquet" and earlier.schema != later.schema):
                yield f"the columns {dict(earlier.schema)} have become {dict(later.schema)}"
        if set(self.features).isdisjoint(CHANGES.keys() - {"building removed"}) and len(result.changes):
            yield f"{len(result.changes)} households came or went, though no table changed"

    def _compared(self, old, new):
        counts = popsmith.diff(old, new, self.folder / "changes" if self.seed % 4 == 0 else None).counts
        for unit, before, after in zip(("households", "persons"), read_output(old), read_output(new), strict=True):
            sums = (
                counts.filter(pl.col("table").str.starts_with(unit))
                .drop("zone", "cell")
                .group_by("table", "level")
                .sum()
            )
            if set(sums["old", "new"].rows()) != {(len(before), len(after))}:
                yield f"a table of {unit} does not add up to the populations"
            ids = f"{unit[:-1]}_id"
            stayed = counts.filter(table=f"{unit}_turnover", level="zone", cell="stayed")["new"].sum()
            if stayed != len(set(before[ids]) & set(after[ids])):
                yield f"{stayed} {unit} are said to have stayed"

    def _contacts(self, out):
        households, persons = read_output(out)
        popsmith.export(out, "contacts", self.folder / "contacts", fraction=0.5)
        people, edges = (
            pl.read_parquet(self.folder / "contacts" / f"{name}.parquet") for name in ("people", "household")
        )
        sizes = dict(persons.drop_nulls("household_id").group_by(pl.col("household_id").cast(pl.Int64)).len().rows())
        kept = dict(people.drop_nulls("household_id").group_by("household_id").len().rows())
        if len(kept) != round(len(households) / 2) or not kept.items() <= sizes.items():
            yield "they are not half of the households, each whole"
        if len(edges.unique()) != sum(size * (size - 1) // 2 for size in kept.values()):
            yield "not every pair in a household has an edge"

    def _exported(self, out):
        households, persons = read_output(out)
        popsmith.export(out, "geoparquet", self.folder / "geoparquet")
        if len(pl.read_parquet(self.folder / "geoparquet" / "households.parquet")) != len(households):
            yield "the number of households has changed"
        popsmith.export(out, "matsim", self.folder / "matsim")
        if gzip.decompress((self.folder / "matsim" / "population.xml.gz").read_bytes()).count(b"<person ") != len(
            persons
        ):
            yield "the number of persons has changed"


def main(first, count):
    failed = 0
    for seed in range(first, first + count):
        with tempfile.TemporaryDirectory() as folder:
            trial = Trial(seed, Path(folder))
            try:
                faults = trial.faults()
            except Exception as error:
                faults = [repr(error)]
        if faults:
            failed += 1
            print(f"seed {seed} ({', '.join([trial.method, *trial.features])}): {'; '.join(faults)}", flush=True)
    print(f"{failed} of {count} fail")
    sys.exit(failed > 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
