"""The fitted weights of all levels, as one table and as a population to measure."""

from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.model.frames import as_text
from popsmith.model.population import Agents, Population
from popsmith.model.table import IN_HOUSEHOLD, Unit


def as_weighted(units: dict[Unit, Agents]) -> Population:
    """An unlinked record has no id, so each row of the table has the record's own columns."""
    frames = [
        pl.DataFrame([pl.Series("weight", own.weight), *(s.alias(_carried(s.name)) for s in own.frame)]).insert_column(
            0, pl.Series("unit", [unit] * len(own), pl.String)
        )
        for unit, own in units.items()
    ]
    table = Agents(
        pl.concat(map(as_text, frames), how="diagonal_relaxed"),
        np.concatenate([own.zone for own in units.values()]),
    )
    return Population(_tied(units), extras={"weights": table.take(np.argsort(table.zone, kind="stable"))})


def _carried(name: str) -> str:
    return f"sample_{name}" if name in ("unit", "weight") else name


def _tied(units: dict[Unit, Agents]) -> dict[Unit, Agents]:
    """Weighted records as a population. Persons of a linked sample keep their household, and others have none."""
    top = next(iter(units.values()))
    homes = units.get("households", replace(top, frame=pl.DataFrame(), source=None))
    if (persons := units.get("persons")) is None:
        return {"households": homes, **units}
    home = np.full(len(persons), -1)
    if "households" in persons.within and homes.source is not None:
        width = homes.source.max(initial=0) + 1
        home = np.searchsorted(homes.zone * width + homes.source, persons.zone * width + persons.within["households"])
    frame = pl.DataFrame(
        [*persons.frame.drop(IN_HOUSEHOLD, strict=False), pl.Series(IN_HOUSEHOLD, np.ones(len(home), bool))]
    )
    return {"households": homes, **units, "persons": replace(persons, frame=frame, within={"households": home})}
