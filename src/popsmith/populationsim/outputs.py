"""Works out from a project's settings which of PopulationSim's output files to write."""

from pathlib import Path

import polars as pl

from popsmith.model.errors import InputError, listed
from popsmith.model.geography import Geography
from popsmith.model.population import SAMPLE_ID
from popsmith.model.table import Unit
from popsmith.populationsim.inputs import Inputs
from popsmith.populationsim.output_files import Control, OutputFiles, SyntheticFile
from popsmith.populationsim.settings import OutputFile, ProjectSettings
from popsmith.read.files.finding import Files
from popsmith.read.spec import Source
from popsmith.read.tables.records import as_series, read_records

_RESERVED = ("run.json", "report.html")


def _available(settings: ProjectSettings, geography: Geography) -> tuple[list[str], list[str]]:
    """Returns the names of PopulationSim's tables, and of similar ones that are written only on request."""
    levels, seed = geography.levels, geography.depth(settings.seed_geography)
    names = ["expanded_household_ids", "summary_hh_weights", "incidence_table", "crosswalk", "control_spec"]
    names += [*(f"{level}_controls" for level in levels), *(entry.tablename for entry in settings.input_table_list)]
    names += [f"summary_{levels[0]}_{code}" for code in geography.codes[levels[0]]]
    on_request = list[str]()
    for depth, level in enumerate(levels[seed:], seed):
        level_names = [f"summary_{level}", f"summary_{level}_aggregate", f"{level}_weights_sparse"]
        level_names += [f"summary_{level}_{above}" for above in levels[: min(depth, seed + 1)]]
        names.append(f"{level}_weights")
        (on_request if depth == seed else names).extend(level_names)
    return names, on_request


def output_files_of(
    settings: ProjectSettings,
    inputs: Inputs,
    geography: Geography,
    controls: list[Control],
    columns: dict[Unit, dict[str, str]],
    configs: Files,
) -> OutputFiles:
    tables, source, notes = {}, inputs.name, configs.notes
    if (requested := settings.output_tables) and settings.runs("write_tables"):
        (usual, on_request), named = _available(settings, geography), requested.tables
        wanted = [name for name in usual if named is None or (name in named) == (requested.action == "include")]
        wanted += [name for name in on_request if requested.action == "include" and name in (named or ())]
        tables = {f"{requested.prefix}{name}.csv": name for name in wanted}
        if requested.action == "include" and (missing := [name for name in named or () if name not in wanted]):
            notes.append(f"{source}: output_tables lists {listed(missing)}, which popsmith does not write.")
        if ignored := [key for key in ("h5_store", "sort") if (requested.model_extra or {}).get(key)]:
            notes.append(f"{source}: output_tables.{ignored[0]} is not followed; tables are CSV, in zone order.")
    input_tables = {name: inputs.frame(name) for name in tables.values() if name in inputs.entries}
    if "control_spec" in tables.values():
        spec = read_records(Source(file=settings.controls_file), configs, source, (), comments=True)
        input_tables["control_spec"] = pl.DataFrame([as_series(name, values) for name, values in spec.columns.items()])
    synthetic = settings.output_synthetic_population
    new_id = synthetic.household_id if synthetic else ""

    def synthetic_file(unit: Unit, requested: OutputFile) -> SyntheticFile:
        known = columns[unit] | {settings.household_id_col: SAMPLE_ID}
        shown = geography.levels[geography.depth(settings.seed_geography) :]
        names = [name for name in requested.columns or () if name not in shown]
        if any(name.casefold() == new_id.casefold() for name in names):
            raise InputError(f"{source}: the synthetic {unit} list {new_id!r}, the new id's name. Rename the new id.")
        if absent := [name for name in names if name not in known]:
            notes.append(f"{source}: the seed {unit} have no column {listed(absent)}, so the synthetic file lacks it.")
        return SyntheticFile(
            requested.filename or f"{unit}.csv", {name: known[name] for name in names if name in known}
        )

    households = persons = None
    if synthetic and settings.runs("write_synthetic_population") and not settings.weights_only:
        households, persons = (
            synthetic_file("households", synthetic.households),
            synthetic_file("persons", synthetic.persons),
        )
    ids, grouped = (settings.seed_geography, settings.household_id_col), bool(settings.GROUP_BY_INCIDENCE_SIGNATURE)
    outputs = OutputFiles(*ids, tuple(controls), tables, new_id, households, persons, input_tables, grouped)
    for name in outputs.filenames:
        if Path(name).name != name or name in (*_RESERVED, "..") or outputs.filenames.count(name) > 1:
            raise InputError(f"{source}: the output file {name!r} must have a plain name of its own. Rename it.")
    return outputs
