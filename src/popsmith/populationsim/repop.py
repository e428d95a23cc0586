"""Recovers the seed tables and the crosswalk for a repop run from the result of its base run."""

from pathlib import Path

import polars as pl

from popsmith.model.errors import InputError, listed
from popsmith.model.population import IDS, SAMPLE_ID, SIZE
from popsmith.populationsim.settings import ProjectSettings
from popsmith.read.files.finding import Files
from popsmith.read.samples.population import file_of
from popsmith.read.samples.stored import read_stored, record_in

_RUN_THE_BASE = "Run the base project with popsmith first, into the output folder; or name its result with --base."


def tables_of_base(settings: ProjectSettings, base: Path | None, source: str, files: Files) -> dict[str, pl.DataFrame]:
    """Returns the seed tables and the crosswalk by name. The seed is every household that the base run used."""
    if base is None or not (record_in(base) and file_of(base, "households")):
        pipeline = " PopulationSim's pipeline.h5 cannot be read." * bool(base and (base / "pipeline.h5").exists())
        raise InputError(
            f"{source}: it is a repop run, which needs a popsmith result to add to.{pipeline} {_RUN_THE_BASE}"
        )
    levels, household_id = settings.geographies, IDS["households"]
    stored = read_stored(base, levels, levels, Files([], files.limits))
    households, persons = stored.frames["households"], stored.frames.get("persons")
    if lacking := [name for name in (*levels, SAMPLE_ID) if name not in households.columns] or [IDS["persons"]] * (
        persons is None
    ):
        raise InputError(
            f"{base}: it has no column {listed(lacking)}, so it is not this project's base. {_RUN_THE_BASE}"
        )
    assert persons is not None
    empty = pl.DataFrame(stored.record.get("empty_zones", []), dict.fromkeys(levels, pl.String), orient="row")
    crosswalk = pl.concat([households.select(levels).unique(maintain_order=True), empty])
    seed_households = households.unique(SAMPLE_ID, keep="first", maintain_order=True)
    members = persons.join(seed_households.select(household_id, SAMPLE_ID), on=household_id, maintain_order="left")

    def as_in_seed(frame: pl.DataFrame) -> pl.DataFrame:
        generated_columns = (*IDS.values(), *levels, SIZE)
        carried = {
            f"sample_{name}": name
            for name in generated_columns
            if f"sample_{name}" in frame.columns and name != household_id
        }
        return frame.drop(generated_columns, strict=False).rename(carried | {SAMPLE_ID: settings.household_id_col})

    return {"households": as_in_seed(seed_households), "persons": as_in_seed(members), "geo_cross_walk": crosswalk}
