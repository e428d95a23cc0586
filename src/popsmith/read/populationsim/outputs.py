"""Which of PopulationSim's own files a project asks for."""

from pathlib import Path

from popsmith.model.errors import InputError, listed
from popsmith.model.exports import Control, Exports, Listing
from popsmith.model.geography import Geography
from popsmith.model.population import SAMPLE_ID
from popsmith.model.table import Unit
from popsmith.read.populationsim.settings import OutputFile, ProjectSettings

_RESERVED = ("run.json", "report.html")


def _available(settings: ProjectSettings, geography: Geography) -> list[str]:
    levels, seed = geography.levels, geography.depth(settings.seed_geography)
    names = ["expanded_household_ids", "summary_hh_weights", "incidence_table", "crosswalk"]
    names += [f"{level}_controls" for level in levels]
    names += [f"summary_{levels[0]}_{code}" for code in geography.codes[levels[0]]]
    for depth, level in enumerate(levels[seed:], seed):
        names += [f"summary_{level}", f"summary_{level}_aggregate", f"{level}_weights", f"{level}_weights_sparse"]
        names += [f"summary_{level}_{above}" for above in levels[: min(depth, seed + 1)]]
    return names


def exports_of(
    settings: ProjectSettings,
    source: str,
    geography: Geography,
    controls: list[Control],
    columns: dict[Unit, dict[str, str]],
    notes: list[str],
) -> Exports:
    tables = {}
    if (asked := settings.output_tables) and settings.runs("write_tables"):
        available, named = _available(settings, geography), asked.tables or []
        wanted = [name for name in available if (name in named) == (asked.action == "include")]
        tables = {f"{asked.prefix}{name}.csv": name for name in wanted}
        if asked.action == "include" and (missing := [name for name in named if name not in available]):
            notes.append(f"{source}: output_tables lists {listed(missing)}, which popsmith does not write.")
        if unfollowed := [key for key in ("h5_store", "sort") if (asked.model_extra or {}).get(key)]:
            notes.append(f"{source}: output_tables.{unfollowed[0]} is not followed; tables are CSV, in zone order.")
    synthetic = settings.output_synthetic_population
    new_id = synthetic.household_id if synthetic else ""

    def listing(unit: Unit, asked: OutputFile) -> Listing:
        known = columns[unit] | {settings.household_id_col: SAMPLE_ID}
        shown = geography.levels[geography.depth(settings.seed_geography) :]
        names = [name for name in asked.columns or () if name not in shown]
        if any(name.casefold() == new_id.casefold() for name in names):
            raise InputError(f"{source}: the synthetic {unit} list {new_id!r}, the new id's name. Rename the new id.")
        if absent := [name for name in names if name not in known]:
            notes.append(f"{source}: the seed {unit} have no column {listed(absent)}, so the synthetic file lacks it.")
        return Listing(asked.filename or f"{unit}.csv", {name: known[name] for name in names if name in known})

    households = persons = None
    if synthetic and settings.runs("write_synthetic_population") and not settings.weights_only:
        households, persons = listing("households", synthetic.households), listing("persons", synthetic.persons)
    exports = Exports(
        settings.seed_geography, settings.household_id_col, tuple(controls), tables, new_id, households, persons
    )
    for name in exports.filenames:
        if Path(name).name != name or name in (*_RESERVED, "..") or exports.filenames.count(name) > 1:
            raise InputError(f"{source}: the output file {name!r} must have a plain name of its own. Rename it.")
    return exports
