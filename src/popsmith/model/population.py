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


@dataclass(frozen=True, eq=False)
class Agents:
    """Bookkeeping stays outside `frame`, so that no name of a user's column can collide with it.

    `within` gives each agent's row in the units above it, or -1. `source` is its row in the sample.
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
    """`units` run from households down. `events` counts what a method had to adjust; `extras` are its own tables.

    `figures` are sums over the zones, which only one method knows.
    """

    units: dict[Unit, Agents]
    events: dict[str, int] = field(default_factory=dict)
    extras: dict[str, Agents] = field(default_factory=dict)
    figures: dict[str, float] = field(default_factory=dict)

    def columns(self) -> dict[Unit, Columns]:
        made: dict[Unit, Columns] = {}
        for unit, agents in self.units.items():
            parents = {str(above): (made[above], rows) for above, rows in reversed(agents.within.items())}
            frame = agents.frame
            if unit == "persons" and IN_HOUSEHOLD not in frame.columns:
                # An unlinked sample's persons have no household yet, but are meant for one.
                housed = agents.within.get("households", np.zeros(len(agents))) >= 0
                frame = pl.DataFrame([*frame, pl.Series(IN_HOUSEHOLD, housed)])
            made[unit] = Columns(frame, len(agents), parents)
        return made

    def with_column(self, unit: Unit, series: pl.Series) -> "Population":
        agents = self.units[unit]
        frame = agents.frame.with_columns(series) if agents.frame.width else series.to_frame()
        return replace(self, units=self.units | {unit: replace(agents, frame=frame)})

    def without(self, names: Collection[str]) -> "Population":
        """Without these columns."""
        return replace(
            self, units={u: replace(a, frame=without_columns(a.frame, names)) for u, a in self.units.items()}
        )

    def only(self, zones: np.ndarray) -> "Population":
        kept = self.where({unit: np.isin(agents.zone, zones) for unit, agents in self.units.items()})
        extras = {name: rows.take(np.flatnonzero(np.isin(rows.zone, zones))) for name, rows in self.extras.items()}
        return replace(kept, extras=extras)

    def where(self, keeps: Mapping[Unit, np.ndarray]) -> "Population":
        """Whoever is kept must keep the units above."""
        kept: dict[Unit, Agents] = {}
        new_row: dict[Unit, np.ndarray] = {}
        for unit, agents in self.units.items():
            new_row[unit] = np.append(np.cumsum(keeps[unit]) - 1, -1)
            part = agents.take(np.flatnonzero(keeps[unit]))
            kept[unit] = replace(part, within={above: new_row[above][rows] for above, rows in part.within.items()})
        return replace(self, units=kept)

    @property
    def private(self) -> np.ndarray:
        """Which rows of households are real ones, and no stand-ins for persons outside households."""
        homes = self.units["households"]
        known = IN_HOUSEHOLD in homes.frame.columns
        return homes.frame[IN_HOUSEHOLD].to_numpy() if known else np.ones(len(homes), bool)

    def without_stand_ins(self) -> "Population":
        """Their persons stay, with no household."""
        homes, private = self.units["households"], self.private
        if IN_HOUSEHOLD not in homes.frame.columns:
            return self
        persons, row = self.units["persons"], np.where(private, np.cumsum(private) - 1, -1)
        units: dict[Unit, Agents] = {
            "households": replace(homes, frame=homes.frame.drop(IN_HOUSEHOLD)).take(np.flatnonzero(private)),
            "persons": replace(persons, within={"households": row[persons.within["households"]]}),
        }
        return replace(self, units=units)

    def copies(self, rows: np.ndarray, zone: np.ndarray, weight: np.ndarray | None = None) -> "Population":
        """These households, in these zones, with their members. Members must be in household order."""
        households = replace(self.units["households"].take(rows), zone=zone, weight=weight, source=rows)
        if "persons" not in self.units:
            return Population({"households": households})
        persons = self.units["persons"]
        starts = np.searchsorted(persons.within["households"], np.arange(len(self.units["households"]) + 1))
        sizes = np.diff(starts)[rows]
        home = np.repeat(np.arange(len(rows)), sizes)
        members = starts[rows][home] + np.arange(len(home)) - (np.cumsum(sizes) - sizes)[home]
        frame = persons.take(members).frame
        copied = Agents(frame, zone[home], {"households": home}, None if weight is None else weight[home])
        return Population({"households": households, "persons": copied})


def joined(parts: Sequence[Population]) -> Population:
    """Populations end to end."""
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
