"""A population's fit to its problem, gathered batch by batch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from popsmith.measure.profile import DEVIATING_ZONES, DEVIATION, Profile
from popsmith.measure.statistics import ByZone, by_zone, interval
from popsmith.model.columns import labelled
from popsmith.model.geography import REGION
from popsmith.model.problem import Problem
from popsmith.model.table import Table

MEASURE_NAMES = ("absolute_error", "pgp", "srmse", "apd", "chi_square_pass", "freeman_tukey_pass")
_CELLS_AT_ONCE = 1_000_000


@dataclass(eq=False)
class Outcome:
    """The counts and profile of a population, and the measures of fit that follow from them.

    `zones` are the zones that were synthesised. `counts` has each table's results, for the areas of its level.
    """

    problem: Problem
    zones: np.ndarray
    profile: Profile = field(default_factory=Profile)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.counts = {table.name: np.zeros(table.targets.shape) for table in self.problem.tables}
        self.measured: dict[str, ByZone] = {}

    def add(self, zones: np.ndarray, counts: list[np.ndarray], profile: dict[str, Any]) -> None:
        """Adds one batch: the tables' counts from `tabulate_problem`, and the fields of the batch's `Profile`."""
        for table, zone_counts in zip(self.problem.tables, counts, strict=True):
            if table.level in self.problem.geography.crossing_levels:
                self.counts[table.name][zone_counts[:, 0].astype(np.int64)] += zone_counts[:, 1:]
                continue
            areas = self.problem.geography.areas_of(table.level)[zones]
            starts = np.flatnonzero(np.diff(areas, prepend=-1))
            self.counts[table.name][areas[starts]] += (
                zone_counts if len(starts) == len(zone_counts) else np.add.reduceat(zone_counts, starts)
            )
        self.profile.add(profile)

    def whole_areas(self, level: str | None) -> np.ndarray:
        """Returns the areas all of whose zones were synthesised. Only these can be compared with their targets."""
        geography = self.problem.geography
        made, every = (geography.areas_touching(level, z) for z in (self.zones, np.arange(len(geography.zones))))
        return np.flatnonzero(np.bincount(made, minlength=every.max() + 1) == np.bincount(every))

    def beside(self, table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the fully synthesised areas of the table's level, their targets and their results."""
        areas = self.whole_areas(table.level)
        rows = areas if len(areas) < len(table.targets) else slice(None)
        return areas, table.targets[rows], self.counts[table.name][rows]

    def by_area(self, table: Table) -> ByZone:
        """Returns the table's fit in each fully synthesised area. It is cached, and workers may fill the cache."""
        if table.name not in self.measured:
            self.measured[table.name] = by_zone(*self.beside(table)[1:], table.listed)
        return self.measured[table.name]

    @property
    def scored_tables(self) -> list[Table]:
        return [table for table in self.problem.tables if table.scored]

    @cached_property
    def zone_errors(self) -> np.ndarray:
        """The absolute error of each zone that was made, over the scored tables of the smallest level."""
        errors = np.zeros(len(self.zones))
        for table in self.scored_tables:
            if table.level == self.problem.geography.smallest:
                errors += self.by_area(table).miss
        return errors

    @cached_property
    def tables(self) -> list[dict[str, Any]]:
        """A summary row for each table, with its totals and measures of fit."""
        rows, has_margins = [], any(table.margins is not None for table in self.problem.tables)
        for table in self.problem.tables:
            sums = self.by_area(table)
            measures = sums.measures
            use = "validation" if not table.fitted else "total" if table.total_of else "fitted"
            rows.append(
                {"table": table.name, "level": table.level or REGION, "counts": table.counts, "use": use}
                | {"target": float(sums.target.sum()), "result": float(sums.result.sum())}
                | {name: getattr(measures, name) for name in MEASURE_NAMES}
                | ({"within_margin": self._within_margin(table)} if has_margins else {})
            )
        return rows

    def _within_margin(self, table: Table) -> float | None:
        """Returns the share of the cells with a margin of error that are missed by no more than it."""
        if table.margins is None:
            return None
        areas, targets, results = self.beside(table)
        judged = (table.margins[areas] > 0) & ~np.isnan(targets)
        return float((np.abs(results - targets) <= table.margins[areas])[judged].mean()) if judged.any() else None

    @cached_property
    def totals(self) -> dict[str, float]:
        scored = {table.name for table in self.scored_tables}
        error, target = (
            sum(row[key] for row in self.tables if row["table"] in scored) for key in ("absolute_error", "target")
        )
        totals = self.profile.totals
        deviation = {"final_deviation": totals[DEVIATION] / totals[DEVIATING_ZONES]} if totals[DEVIATING_ZONES] else {}
        return deviation | {
            "zones": len(self.zones),
            "households": totals["households"],
            "persons": totals["persons"],
            "absolute_error": error,
            "relative_error": error / target if target else 0.0,
            "households_breaking_a_rule": totals["households that break a rule"],
        }

    @cached_property
    def housemates(self) -> list[dict[str, Any]]:
        """For each tendency, the share of pairs that are alike, and the share that it asks for if it names one."""
        counts, rows = self.profile.housemates, []
        for tendency in self.problem.rules.housemates:
            if pairs := counts[f"{tendency.name}: pairs"]:
                asked = tendency.share if tendency.pairs is None else float(tendency.pairs.trace())
                rows.append(
                    {"attribute": tendency.attribute, "between": tendency.between, "pairs": round(pairs)}
                    | {
                        "alike": counts[f"{tendency.name}: alike"] / pairs,
                        "asked": asked,
                        "closeness": tendency.closeness,
                    }
                )
        return rows

    @property
    def adjustments(self) -> list[str]:
        """Sentences on what was adjusted in the input or by the method, and on exact tables that were missed."""
        events = [f"{count:,} {what}." for what, count in sorted(self.profile.events.items()) if count]
        unmet = [
            f"Table {table.name} is marked exact, but is missed by {row['absolute_error']:,.0f} in all."
            for table, row in zip(self.problem.tables, self.tables, strict=True)
            if table.fitted and table.cost.is_violated(*self.beside(table)[1:])
        ]
        return [*self.problem.adjustments, *self.notes, *events, *unmet]

    def fit_frames(self, tables: Sequence[Table] | None = None) -> Iterator[pl.DataFrame]:
        """Yields the `fit_frame` of all tables, or of those given, in pieces of limited size."""
        for table in self.problem.tables if tables is None else tables:
            areas, target, result = self.beside(table)
            rows_at_once = _CELLS_AT_ONCE // table.size + 1
            for rows in (slice(first, first + rows_at_once) for first in range(0, max(len(areas), 1), rows_at_once)):
                yield fit_frame(self.problem, table, areas[rows], target[rows], result[rows])


def fit_frame(
    problem: Problem, table: Table, areas: np.ndarray, targets: np.ndarray, results: np.ndarray
) -> pl.DataFrame:
    """Returns the target and result of every cell. The cell for unlisted units is included only where it has some."""
    all_integers = not any(other.sum_of for other in problem.tables) and not problem.settings.weights_only
    row, cell = np.nonzero((np.arange(table.size) < table.listed) | (results != 0))
    codes = problem.geography.codes_of(table.level)
    return pl.DataFrame(
        [
            labelled("table", 0 * row, (table.name,)),
            labelled("level", 0 * row, (table.level or REGION,)),
            labelled("zone", row, tuple(codes[area] for area in areas)),
            labelled("cell", cell, table.cell_names),
            pl.Series("target", targets[row, cell], nan_to_null=True),
            pl.Series("result", results[row, cell].astype(np.int64 if all_integers else float)),
        ]
    )


def intervals(totals: list[dict[str, float]], tables: list[list[dict[str, Any]]]) -> dict[str, Any]:
    """Returns the mean and 95% interval of each measure over the replicates."""
    return {
        "count": len(totals),
        "totals": {key: interval([replicate[key] for replicate in totals]) for key in totals[0] if key != "zones"},
        "tables": {
            rows[0]["table"]: {key: interval([row[key] for row in rows]) for key in MEASURE_NAMES}
            for rows in zip(*tables, strict=True)
        },
    }
