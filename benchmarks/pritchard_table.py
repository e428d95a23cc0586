"""The design of Table 1 in Pritchard and Miller (2012), on the Spanish population and a 25% sample of it."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from harness import Bench, print_table
from recovery import real_persons

import popsmith

ATTRIBUTES = ("band", "sex", "role", "activity", "type", "members")
ONE_WAY = [(axis,) for axis in range(len(ATTRIBUTES))]
PUBLISHED = [(0, 1, 3), (0, 2), (2, 4), (4, 5)]
SAMPLE_ONLY = [(0, 4), (0, 5), (2, 3), (3, 4), (1, 2, 4)]
DRAWS = 30
FITS = {
    "I1": ("uniform", ONE_WAY, None),
    "I2": ("sample", ONE_WAY, None),
    "I3": ("uniform", PUBLISHED, None),
    "I4": ("sample", PUBLISHED, None),
    "I5": ("uniform", ONE_WAY, "separately"),
    "I6": ("sample", ONE_WAY, "separately"),
    "I7": ("uniform", PUBLISHED, "separately"),
    "I8": ("sample", PUBLISHED, "separately"),
    "I9": ("sample", ONE_WAY, "together"),
    "I10 = M0": ("sample", PUBLISHED, "together"),
}


class Design:
    """Every table is an array over areas and all the attributes."""

    def __init__(self, persons: pl.DataFrame, sampled: pl.Series) -> None:
        persons = persons.with_columns(
            band=((pl.col("age") + 5) // 10).clip(0, 9), members=pl.len().over("household_id").clip(1, 6)
        )
        self.persons = persons.select(
            "household_id", *((pl.col(name).rank("dense") - 1).cast(pl.Int64) for name in ("area", *ATTRIBUTES))
        )
        self.shape = tuple(self.persons[name].max() + 1 for name in ("area", *ATTRIBUTES))
        self.sample = self.persons.filter(pl.col("household_id").is_in(sampled.to_list()))
        self.truth = self.counted(self.persons)
        self.fitted_sample = self.fitted("sample", PUBLISHED, None)

    def counted(self, persons: pl.DataFrame) -> np.ndarray:
        table = np.zeros(self.shape)
        np.add.at(table, tuple(persons.select("area", *ATTRIBUTES).cast(pl.Int64).to_numpy().T), 1)
        return table

    def fitted(self, seed: str, margins: list[tuple[int, ...]], zones: str | None) -> np.ndarray:
        """With no geography, each area gets its share of the whole region's table."""
        start = self.counted(self.sample).sum(axis=0) if seed == "sample" else np.ones(self.shape[1:])
        targets = [(axes, _margin(self.truth, axes, zones is not None)) for axes in margins]
        weights = popsmith.ipf_sparse(np.argwhere(start), targets, start[start > 0], zones=zones, max_passes=200).values
        sizes, table = _margin(self.truth, (), True), np.zeros(self.shape)
        table[:, start > 0] = weights if zones else np.outer(sizes / sizes.sum(), weights)
        return table

    def drawn(self, conditioned: bool) -> Iterator[np.ndarray]:
        def table(rows: pl.DataFrame, names: list[str], counts: str) -> dict[str, object]:
            return {"file": rows.group_by("area", *names).len("count"), "counts": counts}

        tables = [table(self.persons, [ATTRIBUTES[axis] for axis in axes], "persons") for axes in PUBLISHED]
        sample = {"persons": self.sample.drop("area", "household_id")}
        if conditioned:
            traits = ["type", "members"]
            tables.append(table(self.persons.unique("household_id"), traits, "households"))
            homes = self.sample.select("household_id", *traits).unique()
            sample = {"households": homes, "persons": self.sample.drop("area", *traits)}
        problem = popsmith.define(
            geography={"levels": ["area"]}, tables=tables, sample=sample, persons={"role": "role"}
        )
        for seed in range(DRAWS):
            result = popsmith.synthesize(problem, seed, method="pritchard")
            yield self.counted(result.persons.join(result.households, on="household_id"))

    def errors(self, table: np.ndarray) -> list[float]:
        groups = [(self.truth, margins, by_area) for margins in (ONE_WAY, PUBLISHED) for by_area in (False, True)]
        groups += [(self.fitted_sample, SAMPLE_ONLY, False), (self.truth, SAMPLE_ONLY, False)]
        return [
            np.mean(
                [
                    popsmith.fit_measures(_margin(real, axes, by_area), _margin(table, axes, by_area)).srmse
                    for axes in margins
                ]
            )
            for real, margins, by_area in groups
        ]


def _margin(table: np.ndarray, axes: tuple[int, ...], by_area: bool) -> np.ndarray:
    return np.einsum(table, range(table.ndim), [0] * by_area + [axis + 1 for axis in axes])


def table(bench: Bench) -> None:
    population, tables = bench.truth("spain-2017")
    sampled = pl.read_csv(tables / "sample_households.csv", infer_schema=False)["household_id"]
    design = Design(real_persons(population), sampled)
    rows = [
        (
            [name, seed, "1D" if margins is ONE_WAY else "2-3D", zones or "none"],
            design.errors(design.fitted(seed, margins, zones)),
        )
        for name, (seed, margins, zones) in FITS.items()
    ]
    for name, conditioned in (("M1, plain draws", False), ("M2, conditioned draws", True)):
        rows.append(([name, *rows[-1][0][1:]], np.mean(list(map(design.errors, design.drawn(conditioned))), axis=0)))
    groups = ["1D", "1D by zone", "2-3D", "2-3D by zone", "sample only", "sample only, true"]
    print_table(
        ["run", "seed", "margins", "zones", *groups],
        ([*label, *(f"{1000 * e:.0f}" for e in errors)] for label, errors in rows),
    )
