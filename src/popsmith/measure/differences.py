"""The counts of two populations side by side, which `diff` writes and reports."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from popsmith.model.table import Unit

SIDES = ("old", "new")


@dataclass(frozen=True)
class CountsByLevel:
    """One table. `frames` has the region and then each level, with the columns zone, cell, old and new.

    The counts of a population that lacks the `attribute` are null.
    """

    table: str
    unit: Unit
    frames: list[tuple[str, pl.DataFrame]]
    attribute: str | None = None

    @property
    def region(self) -> pl.DataFrame:
        return self.frames[0][1]

    def at(self, level: str) -> pl.DataFrame:
        return dict(self.frames)[level]


@dataclass(frozen=True)
class Differences:
    """`zone` is the smallest level. Without `by_id`, the turnover counts households that are alike, not the same."""

    zone: str
    totals: dict[Unit, CountsByLevel]
    turnover: dict[Unit, CountsByLevel]
    attributes: list[CountsByLevel]
    by_id: bool
    explanation: str
    warnings: list[str]

    def rows(self) -> Iterator[pl.DataFrame]:
        """Yields diff.csv a piece at a time. Cells are named as in the fit."""
        for counts in (*self.totals.values(), *self.turnover.values(), *self.attributes):
            prefix = "" if counts.attribute is None else f"{counts.attribute}="
            for level, frame in counts.frames:
                yield frame.with_columns(
                    table=pl.lit(counts.table),
                    level=pl.lit(level),
                    zone=pl.col("zone").cast(pl.String),
                    cell=pl.lit(prefix) + pl.col("cell").cast(pl.String),
                ).select("table", "level", "zone", "cell", *SIDES)

    def summary(self) -> dict[str, dict[str, int]]:
        """Returns each unit's totals and turnover in the whole region."""
        summary = {}
        for unit, totals in self.totals.items():
            old, new = totals.region.select(SIDES).row(0)
            both = int(self.turnover[unit].region.filter(pl.col("cell").to_physical() == 0)["old"].sum())
            turnover = {"stayed": both, "left": old - both, "came": new - both} if self.by_id else {"matched": both}
            summary[str(unit)] = {"old": old, "new": new} | turnover
        return summary
