"""Turns the fitted weights of all units into one output table, and a weighted population that can be measured."""

from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.model.frames import as_text
from popsmith.model.population import Agents, Population
from popsmith.model.table import IN_HOUSEHOLD, Unit


def as_weighted(units: dict[Unit, Agents]) -> Population:
    """Returns the weighted records as a population, with their table of weights.

    An unlinked record has no id, so each row of the table carries the record's own columns.
    """
    frames = [
        pl.DataFrame(
            [pl.Series("weight", agents.weight), *(s.alias(_output_name(s.name)) for s in agents.frame)]
        ).insert_column(0, pl.Series("unit", [unit] * len(agents), pl.String))
        for unit, agents in units.items()
    ]
    table = Agents(
        pl.concat(map(as_text, frames), how="diagonal_relaxed"),
        np.concatenate([agents.zone for agents in units.values()]),
    )
    return Population(
        _with_household_links(units), extras={"weights": table.take(np.argsort(table.zone, kind="stable"))}
    )


def _output_name(name: str) -> str:
    """Returns the name of a sample column in the table of weights, prefixed if it would conflict."""
    return f"sample_{name}" if name in ("unit", "weight") else name


def _with_household_links(units: dict[Unit, Agents]) -> dict[Unit, Agents]:
    """Gives the weighted records households. Persons of a linked sample keep theirs, and other persons have none."""
    top = next(iter(units.values()))
    households = units.get("households", replace(top, frame=pl.DataFrame(), source=None))
    if (persons := units.get("persons")) is None:
        return {"households": households, **units}
    household = np.full(len(persons), -1)
    if "households" in persons.within and households.source is not None:
        width = households.source.max(initial=0) + 1
        household = np.searchsorted(
            households.zone * width + households.source, persons.zone * width + persons.within["households"]
        )
    frame = pl.DataFrame(
        [*persons.frame.drop(IN_HOUSEHOLD, strict=False), pl.Series(IN_HOUSEHOLD, np.ones(len(household), bool))]
    )
    return {
        "households": households,
        **units,
        "persons": replace(persons, frame=frame, within={"households": household}),
    }
