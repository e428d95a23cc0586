"""Helpers for the methods that copy sample households: checks on the sample, starting weights, and weight tables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.fitting.incidence import Incidence
from popsmith.measure.breaches import households_in_breach
from popsmith.measure.tabulation import owners_incidence
from popsmith.measure.wide_bands import wide_bands
from popsmith.model.errors import InputError, listed, plural, suggest
from popsmith.model.population import SAMPLE_ID, Agents, Population
from popsmith.model.problem import TYPICAL_HOUSEHOLD, Problem
from popsmith.model.sample import Sample
from popsmith.model.table import Table
from popsmith.model.totals import whole_tables

_THIN_SAMPLE, _MANY_COPIES = 2_000, 10


def linked_sample(problem: Problem, method: str) -> Sample:
    """Returns the problem's sample, after checking that it is linked and has what the tables need."""
    sample = problem.sample
    if sample is None or not sample.linked:
        raise InputError(
            f"{problem.name}: {method} needs a sample of households linked to their persons. "
            f"Give one under [sample], or use {'assemble' if sample is None else 'pritchard'}."
        )
    check_sample_covers_tables(sample, problem)
    return sample


def in_households(sample: Sample, method: str, notes: list[str]) -> Sample:
    """Returns the sample without its persons outside households, for a method that cannot make them."""
    records = sample.records
    if "households" not in records.units or records.private.all():
        return sample
    notes.append(f"{method} makes only households, so the sample's persons outside them are left out.")
    households, rows = records.units["households"], np.flatnonzero(records.private)
    kept = records.copies(rows, households.zone[rows], sample.weights("households")[rows])
    return Sample(kept.without_stand_ins(), sample.level, sample.linked)


def check_sample_covers_tables(sample: Sample, problem: Problem) -> None:
    """Refuses a table whose unit or attribute the sample lacks, or has only in wider bands."""
    for fault in wide_bands(problem, sample.records):
        raise InputError(
            f"{problem.name}: the bands of the sample are too wide: {fault}, so it cannot be known where such a record "
            "counts. Give the sample narrower bands or exact numbers, or merge the table's bands with 'rename'."
        )
    columns = sample.records.columns()
    for table in problem.tables:
        if table.counts not in columns:
            raise InputError(f"{problem.name}: table {table.name!r} counts {table.counts}. Give sample.{table.counts}.")
        present = columns[table.counts].names
        for name in sorted(table.attributes - set(present) - problem.unsampled):
            raise InputError(
                f"{problem.name}: table {table.name!r} is by {name!r}, but the sample's {table.counts} have no such "
                f"column. Give both one name, with 'by' or in the sample's header. {suggest(name, present)} "
                f"If the sample does lack it, set attributes.{name}.in_sample = false, and it will be added."
            )


def starting_weights(problem: Problem, sample: Sample, notes: list[str]) -> np.ndarray:
    """Returns the sample's household weights, with zero for a household that breaks a rule."""
    breaches = households_in_breach(problem, sample.records, sample.records.columns())
    breaches["composition"] &= sample.records.private
    broken = np.any(list(breaches.values()), axis=0)
    if weightless := int((sample.weights("households") == 0).sum()):
        notes.append(
            f"{plural(weightless, 'sample household')} with a weight of 0 can never be used. If they stand for "
            "persons outside households, say so with sample.outside and sample.outside_weight."
        )
    if broken.any():
        notes.append(f"{broken.sum():,} sample households break the project's rules, and are never used.")
    weights = np.where(broken, 0.0, sample.weights("households"))
    geography = problem.geography
    has_persons = geography.summed(problem.zone_sizes, geography.smallest, sample.level) > 0
    empty = has_persons & (np.bincount(sample.records.units["households"].zone, weights, len(has_persons)) == 0)
    if empty.any():
        raise InputError(
            f"{problem.name}: {geography.name(sample.level, int(empty.argmax()))} has persons, but no sample household "
            "that has a weight and keeps the rules. Add some, or draw from a larger area."
        )
    return weights


def household_incidence(sample: Sample, tables: Sequence[Table]) -> Incidence:
    """Returns what each sample household adds to each cell of these tables, with their cells concatenated."""
    height = len(sample.records.units["households"])
    owners = {unit: agents.within.get("households", np.arange(height)) for unit, agents in sample.records.units.items()}
    return owners_incidence(tables, sample.records, owners, height)


def area_rows(problem: Problem, sample: Sample, order: np.ndarray) -> list[np.ndarray]:
    """Returns the rows of each sample area's households, in the given order."""
    areas = sample.records.units["households"].zone[order]
    ends = np.cumsum(np.bincount(areas, minlength=len(problem.geography.codes_of(sample.level))))
    return np.split(order[np.argsort(areas, kind="stable")], ends[:-1])


def household_totals(problem: Problem) -> np.ndarray:
    """Returns each zone's number of households, from the highest-priced table that counts them all, or else NaN."""
    totals = np.full(len(problem.geography.zones), np.nan)
    listing_all = whole_tables(problem, "households")
    total_tables = [
        table
        for table in problem.zone_tables
        if table.counts == "households" and not table.expressions
        if table.complete or not table.dimensions or table in listing_all
    ]
    for table in sorted(total_tables, key=lambda table: (-table.cost.price, len(table.dimensions) > 0)):
        totals = np.where(np.isnan(totals), table.targets.sum(axis=1), totals)
    return totals


def unsampled_notes(sample: Sample, tables: Sequence[Table], household_weights: np.ndarray | None) -> list[str]:
    """Returns notes on sample records that fall in no listed cell, and on cells that have no sample record.

    Without `household_weights`, as for unlinked samples, each record counts with its own weight.
    """
    notes, columns = [], sample.records.columns()
    for table in tables:
        unit_columns, weights = columns[table.counts], sample.weights(table.counts)
        if household_weights is not None:
            weights = household_weights[sample.records.units[table.counts].within.get("households", slice(None))]
        present = (
            np.bincount(table.cells_of(unit_columns) + 1, weights * table.amounts_of(unit_columns), table.size + 1)[1:]
            != 0
        )
        if table.complete and (unlisted := (table.cells_of(unit_columns) == table.listed) & (weights > 0)).any():
            names = [d.name for d in table.dimensions if (d.positions(unit_columns)[unlisted] < 0).any()]
            notes.append(
                f"{plural(unlisted.sum(), 'sample record')} of {table.counts} can hardly be used, nor can their "
                f"households, as table {table.name} lists no cell for their {' or '.join(names)}. Map these values "
                "with 'rename', or leave them outside the table with 'where'."
            )
        if (missing := ~present & (np.nansum(table.targets, axis=0) > 0)).any():
            notes.append(
                f"Table {table.name} asks for {listed(np.array(table.cell_names)[missing])}, but the sample has nobody "
                "of the kind. Add such records, or merge the category into another with 'rename'."
            )
    return notes


Fitted = list[tuple[np.ndarray, np.ndarray]]
"""For each zone, sample rows and their weights."""


def weights_table(sample: Sample, zones: np.ndarray, fitted: Fitted, copies: list[np.ndarray] | None = None) -> Agents:
    """Builds the output table of weights, with a row for each zone and sample household."""
    rows, weights = (np.concatenate(arrays) for arrays in zip(*fitted, strict=True))
    zone = np.repeat(zones, [len(zone_rows) for zone_rows, _ in fitted])
    columns = [sample.records.units["households"].frame[SAMPLE_ID][rows], pl.Series("weight", weights)]
    columns += [] if copies is None else [pl.Series("copies", np.concatenate(copies))]
    return Agents(pl.DataFrame(columns), zone, weight=weights, source=rows).take(np.lexsort((rows, zone)))


def weighted(sample: Sample, zones: np.ndarray, fitted: Fitted) -> Population:
    """Returns a population that has every sample household once in each zone of its area, with its weight there."""
    table = weights_table(sample, zones, fitted)
    assert table.source is not None
    return replace(sample.records.copies(table.source, table.zone, table.weight), extras={"weights": table})


def thin_sample_notes(problem: Problem, sample: Sample, alternative: str) -> list[str]:
    """Suggests the `alternative` method if a small sample would be copied many times.

    It does not if there are fewer than two non-structural attributes, as there is then little to recombine.
    """
    count, households_needed = len(sample.records.units["households"]), problem.zone_sizes.sum() / TYPICAL_HOUSEHOLD
    if (
        count >= _THIN_SAMPLE
        or households_needed < _MANY_COPIES * count
        or len(problem.attributes.keys() - problem.structural) < 2
    ):
        return []
    return [
        f"The sample has only {count:,} households, so each is copied many times, and most real combinations of "
        f"attributes are missing. --method {alternative} may do better."
    ]
