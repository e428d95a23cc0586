"""Persons, families and households: what every method returns, and what a sample is made of."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from popsmith.model.columns import Columns
from popsmith.model.frames import without_columns
from popsmith.model.table import IN_HOUSEHOLD, Unit

SIZE = "size"
SAMPLE_ID = "sample_household_id"
IDS: dict[Unit, str] = {"households": "household_id", "families": "family_id", "persons": "person_id"}
KIN_IDS = ("partner_id", "mother_id", "father_id")
"""The columns of persons that hold a housemate's `person_id`."""


@dataclass(frozen=True, eq=False)
class Agents:
    """The rows of one unit: persons, families or households.

    `frame` has their attributes. Bookkeeping stays outside it, so that no name of a user's column can collide with it.
    `within` gives each agent's row in the units above it (its family or household), or -1. `source` is its row in the
    sample.
    """

    frame: pl.DataFrame
    zone: np.ndarray
    within: dict[Unit, np.ndarray] = field(default_factory=dict)
    weight: np.ndarray | None = None
    source: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.zone)

    def take(self, rows: np.ndarray) -> "Agents":
        return Agents(
            self.frame[rows] if self.frame.width else self.frame,
            self.zone[rows],
            {unit: parents[rows] for unit, parents in self.within.items()},
            None if self.weight is None else self.weight[rows],
            None if self.source is None else self.source[rows],
        )


@dataclass(frozen=True, eq=False)
class Population:
    """The agents of each unit, with what the method recorded while making them.

    `units` are ordered from households down to persons. `events` counts what the method had to adjust. `extras` are the
    method's additional output tables, and `figures` are its own statistics, summed over the zones. `tables` are the
    stages' own output tables, such as the places.
    """

    units: dict[Unit, Agents]
    events: dict[str, int] = field(default_factory=dict)
    extras: dict[str, Agents] = field(default_factory=dict)
    figures: dict[str, float] = field(default_factory=dict)
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)

    def columns(self) -> dict[Unit, Columns]:
        """Returns each unit's columns, linked to those of its family and household."""
        by_unit: dict[Unit, Columns] = {}
        for unit, agents in self.units.items():
            parents = {str(above): (by_unit[above], rows) for above, rows in reversed(agents.within.items())}
            frame = agents.frame
            if unit == "persons" and IN_HOUSEHOLD not in frame.columns:
                # An unlinked sample's persons have no household yet, but are meant for one.
                housed = agents.within.get("households", np.zeros(len(agents))) >= 0
                frame = pl.DataFrame([*frame, pl.Series(IN_HOUSEHOLD, housed)])
            by_unit[unit] = Columns(frame, len(agents), parents)
        return by_unit

    def with_column(self, unit: Unit, series: pl.Series) -> "Population":
        agents = self.units[unit]
        frame = agents.frame.with_columns(series) if agents.frame.width else series.to_frame()
        return replace(self, units=self.units | {unit: replace(agents, frame=frame)})

    def without(self, names: Collection[str]) -> "Population":
        """Returns the population without these columns."""
        return replace(
            self, units={u: replace(a, frame=without_columns(a.frame, names)) for u, a in self.units.items()}
        )

    def only(self, zones: np.ndarray) -> "Population":
        """Returns the part of the population that lives in these zones."""
        kept = self.where({unit: np.isin(agents.zone, zones) for unit, agents in self.units.items()})
        extras = {name: rows.take(np.flatnonzero(np.isin(rows.zone, zones))) for name, rows in self.extras.items()}
        return replace(kept, extras=extras)

    def where(self, masks: Mapping[Unit, np.ndarray]) -> "Population":
        """Keeps the rows marked in each unit's mask. The family and household of a kept agent must be kept too."""
        kept: dict[Unit, Agents] = {}
        new_row: dict[Unit, np.ndarray] = {}
        for unit, agents in self.units.items():
            new_row[unit] = np.append(np.cumsum(masks[unit]) - 1, -1)
            part = agents.take(np.flatnonzero(masks[unit]))
            kept[unit] = replace(part, within={above: new_row[above][rows] for above, rows in part.within.items()})
        return replace(self, units=kept)

    @property
    def private(self) -> np.ndarray:
        """Marks the rows of households that are real, rather than stand-ins for persons outside households."""
        households = self.units["households"]
        has_column = IN_HOUSEHOLD in households.frame.columns
        return households.frame[IN_HOUSEHOLD].to_numpy() if has_column else np.ones(len(households), bool)

    def without_stand_ins(self) -> "Population":
        """Drops the stand-in households. Their persons stay, with no household."""
        households, private = self.units["households"], self.private
        if IN_HOUSEHOLD not in households.frame.columns:
            return self
        persons, row = self.units["persons"], np.where(private, np.cumsum(private) - 1, -1)
        units: dict[Unit, Agents] = {
            "households": replace(households, frame=households.frame.drop(IN_HOUSEHOLD)).take(np.flatnonzero(private)),
            "persons": replace(persons, within={"households": row[persons.within["households"]]}),
        }
        return replace(self, units=units)

    def copies(self, rows: np.ndarray, zone: np.ndarray, weight: np.ndarray | None = None) -> "Population":
        """Copies the households at `rows` into `zone`, with their members, which must be in household order."""
        households = replace(self.units["households"].take(rows), zone=zone, weight=weight, source=rows)
        if "persons" not in self.units:
            return Population({"households": households})
        persons = self.units["persons"]
        starts = np.searchsorted(persons.within["households"], np.arange(len(self.units["households"]) + 1))
        sizes = np.diff(starts)[rows]
        household = np.repeat(np.arange(len(rows)), sizes)
        members = starts[rows][household] + np.arange(len(household)) - (np.cumsum(sizes) - sizes)[household]
        frame = persons.take(members).frame
        copied = Agents(
            frame, zone[household], {"households": household}, None if weight is None else weight[household]
        )
        return Population({"households": households, "persons": copied})


def joined(parts: Sequence[Population]) -> Population:
    """Concatenates populations, renumbering the rows that link agents to their families and households."""
    units: dict[Unit, Agents] = {}
    for unit, first in parts[0].units.items():
        agents = [part.units[unit] for part in parts]
        within = {}
        for above in first.within:
            offsets = np.cumsum([0, *(len(part.units[above]) for part in parts[:-1])])
            rows = [a.within[above] for a in agents]
            within[above] = np.concatenate([np.where(r < 0, -1, r + o) for r, o in zip(rows, offsets, strict=True)])
        units[unit] = Agents(pl.concat([a.frame for a in agents]), np.concatenate([a.zone for a in agents]), within)
    return Population(units)
