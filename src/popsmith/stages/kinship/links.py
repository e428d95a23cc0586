"""Adds `partner_id`, `mother_id` and `father_id` to a frame of persons who have their final ids."""

import numpy as np
import polars as pl

from popsmith.model.frames import without_columns
from popsmith.model.population import IDS, KIN_IDS
from popsmith.model.rules import Rules
from popsmith.stages.kinship.matching import relatives_of
from popsmith.stages.kinship.roles import roles_in


def with_kin_links(rules: Rules, persons: pl.DataFrame) -> pl.DataFrame:
    """Works out the links from each household's own rows, and writes them over any that the frame has.

    The ids may be of any type, and the rows in any order. The frame is unchanged if no column gives roles.
    """
    if (roles := roles_in(rules, persons)) is None or IDS["households"] not in persons.columns:
        return persons
    household = persons[IDS["households"]].rank("dense").cast(pl.Int64).fill_null(0).to_numpy() - 1
    ids = persons[IDS["persons"]]
    ids_or_blank = pl.concat([ids.clear(1), ids], rechunk=True)
    relatives = relatives_of(household.astype(np.int64), roles)
    return persons.with_columns(
        ids_or_blank[rows + 1].alias(name) for name, rows in zip(KIN_IDS, relatives, strict=True)
    )


def without_sample_links(persons: pl.DataFrame) -> pl.DataFrame:
    """Prefixes `sample_` to links that were copied from a sample, as they hold the sample's ids."""
    renaming = {name: f"sample_{name}" for name in KIN_IDS if name in persons.columns}
    return without_columns(persons, list(renaming.values())).rename(renaming) if renaming else persons
