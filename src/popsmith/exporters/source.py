"""The population that an exporter reads, a piece at a time."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from popsmith.exporters.options import Options
from popsmith.exporters.pairing import household_rows, in_household_order, paired
from popsmith.exporters.sampling import Sampler
from popsmith.exporters.tables import Table
from popsmith.exporters.values import text
from popsmith.fitting.draws import generator
from popsmith.model.coordinates import crs_named, require_geo
from popsmith.model.errors import InputError, plural, suggest
from popsmith.model.population import IDS
from popsmith.stages.homes.columns import X, Y

HOUSEHOLD_ID, PERSON_ID = IDS["households"], IDS["persons"]
Names = Collection[str | None] | None


@dataclass
class Source:
    """`places` has each kind of place, with its table if there is one. `crs` is the homes' coordinate system.

    `notes` lists what the export assumed, and `scratch` is a folder for temporary files.
    """

    name: str
    households: Table
    persons: Table | None
    places: dict[str, Table | None]
    levels: list[str]
    crs: str | None
    options: Options
    scratch: Path
    notes: list[str] = field(default_factory=list)
    _counts: Counter[tuple[str, str]] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        if not all(HOUSEHOLD_ID in table for table in (self.households, self.persons) if table is not None):
            raise InputError(
                f"{self.name}: its households and persons need the column {HOUSEHOLD_ID!r}. Add or rename it."
            )
        if (zone := self.options.zone) and zone not in self.households:
            raise InputError(
                f"--zone: the households of {self.name} have no {zone!r}. {suggest(zone, self.households.schema)}"
            )
        if self.persons is not None and self.households.schema[HOUSEHOLD_ID] != self.persons.schema[HOUSEHOLD_ID]:
            are_integers = all(table.schema[HOUSEHOLD_ID].is_integer() for table in (self.households, self.persons))
            ids = pl.col(HOUSEHOLD_ID).cast(pl.Int64) if are_integers else text(HOUSEHOLD_ID)
            self.households = self.households.with_column(HOUSEHOLD_ID, ids)
            self.persons = self.persons.with_column(HOUSEHOLD_ID, ids)
        self.options.check_kinds(self.places, self.name)
        if (fraction := self.options.fraction) < 1:
            balance = f"in each {self.zone}" if self.zone else "in all, as no --zone names their zones"
            self.notes.append(f"This is {fraction:g} of the households {balance}. Scale the model's capacities to it.")

    @property
    def zone(self) -> str | None:
        return self.options.zone or next((name for name in reversed(self.levels) if name in self.households), None)

    @cached_property
    def members(self) -> Table:
        """All the persons, with ids, in the order of their households."""
        if self.persons is None:
            raise InputError(f"{self.name}: it has no persons, which this export needs. Give one that has persons.")
        persons = self.persons if PERSON_ID in self.persons else self.persons.numbered(PERSON_ID)
        return in_household_order(self.households, persons, self.scratch, self.name)

    def count(self, template: str, unit: str, count: float) -> None:
        """Adds to the number of units in a note, which is given only if there are any. {} marks the number's place."""
        self._counts[template, unit] += int(count)

    def all_notes(self) -> list[str]:
        counted = [template.replace("{}", plural(n, unit)) for (template, unit), n in self._counts.items() if n]
        return [*self.notes, *counted]

    def household_pieces(self, names: Names = None, rows: int | None = None) -> Iterator[pl.DataFrame]:
        """Yields the households that are to be exported."""
        sampler = self._household_sampler()
        for piece in self.households.pieces(self._with_keys(names), rows):
            yield piece.filter(sampler.keeps(self._zones_of(piece))) if sampler else piece

    def all_pieces(self, names: Names = None) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
        """Yields pieces of households, each with all their members and some of the persons who have no household."""
        names = self._with_keys(names)
        rows = household_rows(self.households, self.members)
        return paired(self.households.pieces(names, rows), self.members.pieces(names))

    def pieces(self, names: Names = None) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
        """Like `all_pieces`, but with only the fraction that is to be exported."""
        if (household_sampler := self._household_sampler()) is None:
            yield from self.all_pieces(names)
            return
        outside = pl.col(HOUSEHOLD_ID).is_null()
        zones = (self._zones_of(piece.filter(outside)) for piece in self.members.pieces(self._with_keys(())))
        person_sampler = Sampler(zones, self.options.fraction, self.random("persons"))
        for households, persons in self.all_pieces(names):
            households = households.filter(household_sampler.keeps(self._zones_of(households)))
            kept = persons[HOUSEHOLD_ID].is_in(households[HOUSEHOLD_ID].implode()).fill_null(False)
            kept_rows = kept.to_numpy(writable=True)
            kept_rows[persons[HOUSEHOLD_ID].is_null().to_numpy()] = person_sampler.keeps(
                self._zones_of(persons.filter(outside))
            )
            yield households, persons.filter(kept_rows)

    def random(self, *purpose: str) -> np.random.Generator:
        return generator(self.options.seed, "export", *purpose)

    def _with_keys(self, names: Names) -> Names:
        return None if names is None else {*names, HOUSEHOLD_ID, self.zone}

    def _zones_of(self, rows: pl.DataFrame) -> pl.Series:
        zones = text(self.zone).fill_null("") if self.zone and self.zone in rows else pl.repeat("", pl.len())
        return rows.select(zones.alias("zone")).to_series()

    def _household_sampler(self) -> Sampler | None:
        if self.options.fraction == 1:
            return None
        if not round(self.options.fraction * self.households.height) and self.households.height:
            raise InputError(
                f"--fraction: {self.options.fraction:g} of {plural(self.households.height, 'household')} is none. "
                "Give a larger one."
            )
        zones = map(self._zones_of, self.households.pieces(self._with_keys(())))
        return Sampler(zones, self.options.fraction, self.random("households"))

    def coordinate_system(self) -> Any:
        """Returns the coordinate system of the homes. Raises if there are no homes, or if it is unknown."""
        require_geo("This export")
        if X not in self.households or Y not in self.households:
            raise InputError(
                f"{self.name}: its households have no x and y. Add [homes] to the project, and run it again."
            )
        if self.crs is None:
            raise InputError(f"{self.name}: nothing says which system its x and y are in. Name it with --from-crs.")
        return crs_named(self.crs, "--from-crs")
