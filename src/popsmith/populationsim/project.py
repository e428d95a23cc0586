"""From a PopulationSim project's folders to a problem."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from popsmith.model.errors import InputError, listed, plural, suggest, with_nearest
from popsmith.model.geography import Geography
from popsmith.model.population import SAMPLE_ID, SIZE, Agents
from popsmith.model.problem import Problem
from popsmith.model.sample import Sample
from popsmith.model.settings import Settings
from popsmith.model.table import IN_HOUSEHOLD, Unit
from popsmith.populationsim.controls import level_targets, read_specs, tables_of, with_pandas_semantics
from popsmith.populationsim.inputs import Inputs
from popsmith.populationsim.output_files import needs_weights
from popsmith.populationsim.outputs import output_files_of
from popsmith.populationsim.settings import ProjectSettings, read_settings
from popsmith.read.files.finding import Files
from popsmith.read.project.coherence import check_size
from popsmith.read.samples.bounds import expansion_rates
from popsmith.read.samples.sample import household_rows, linked_population, output_column_name
from popsmith.read.tables.records import Records
from popsmith.read.tables.zones import nested


def read_populationsim(
    folder: Path, configs: list[Path], data: list[Path], settings_file: str, base: Path | None
) -> Problem:
    source = settings_file if settings_file.endswith(".yaml") else f"{settings_file}.yaml"
    config_files = Files(configs or [folder / "configs"])
    settings = read_settings(source, config_files)
    config_files.limits = settings.popsmith_limits
    files = Files(
        data or [folder / "data"], config_files.limits, config_files.hashes, config_files.notes, config_files.paths
    )
    specs = read_specs(settings.controls_file, settings.geographies, config_files)
    inputs, smallest = Inputs(settings, source, files), settings.geographies[-1]
    if settings.repop:
        from popsmith.populationsim.repop import tables_of_base

        inputs.base_tables = tables_of_base(settings, base, source, files)
    data_of = {level: inputs.read(f"{level}_control_data") for level in sorted({smallest, *(s.level for s in specs)})}
    geography = _geography(settings, inputs.read("geo_cross_walk"), data_of[smallest], files.notes)
    sample, columns = _sample(settings, inputs, geography)

    id_column, sample_columns = {settings.household_id_col: SAMPLE_ID}, sample.records.columns()
    specs = [with_pandas_semantics(spec, columns[spec.unit] | id_column, sample_columns[spec.unit]) for spec in specs]
    total = next((spec for spec in specs if spec.target == settings.total_hh_control), None)
    if total is None or (total.level, total.unit) != (smallest, "households"):
        hint = suggest(settings.total_hh_control, (spec.target for spec in specs)) if total is None else "Fix it."
        raise InputError(f"{source}: total_hh_control must name a control of households at {smallest}. {hint}")
    targets = {
        level: level_targets(records, level, [s.field for s in specs if s.level == level], geography, files.notes)
        for level, records in data_of.items()
    }
    _clean_totals(targets[smallest], total.field, not settings.weights_only, geography, data_of[smallest], files.notes)
    tables, controls = tables_of(specs, total, targets, sample_columns)
    outputs = output_files_of(settings, inputs, geography, controls, columns, config_files)
    problem = Problem(
        folder.resolve().name,
        geography,
        tuple(sorted(tables, key=lambda table: table.name)),
        sample=sample,
        settings=Settings(
            seed=settings.rng_base_seed or 0,
            weights_only=settings.weights_only,
            keep_weights=any(map(needs_weights, outputs.tables.values())),
        ),
        limits=files.limits,
        extra_files=outputs,
        update_mode=settings.repop,
        adjustments=tuple(files.notes),
        hashes=dict(sorted(files.hashes.items())),
        input_paths=frozenset(files.paths),
    )
    check_size(problem)
    only_total = replace(problem, tables=tuple(table for table in tables if table.cost.exact))
    notes = list(problem.adjustments)
    sample = _with_weight_bounds(sample, settings, expansion_rates(sample, only_total), notes)
    return replace(problem, sample=sample, adjustments=tuple(notes))


def _clean_totals(
    targets: dict[str, np.ndarray],
    field: str,
    round_totals: bool,
    geography: Geography,
    records: Records,
    notes: list[str],
) -> None:
    """Rounds each zone's total separately, and zeroes all targets of a zone without one, as PopulationSim does."""
    if (blank := np.isnan(targets[field])).any():
        zones = listed(geography.zones[zone] for zone in np.flatnonzero(blank))
        notes.append(
            f"{records.grid.name} has no {field} for {geography.smallest} {zones}: left out of the population."
        )
        for values in targets.values():
            values[blank] = 0
    if round_totals:
        targets[field] = np.rint(targets[field])


def _geography(settings: ProjectSettings, crosswalk: Records, controls: Records, notes: list[str]) -> Geography:
    """The crosswalk, cut down to the zones that have controls."""
    smallest = settings.geographies[-1]
    wanted, listed_zones = controls.filled(smallest), crosswalk.filled(smallest)
    if not len(controls):
        raise InputError(f"{controls.grid.name}: it has no rows. Give one for each {smallest}.")
    unknown_zones = sorted(set(wanted.labels) - set(listed_zones.labels))
    if len(unknown_zones) == len(wanted.labels) or (unknown_zones and settings.repop):
        raise InputError(
            f"{controls.grid.name}: {smallest} {with_nearest(unknown_zones, listed_zones.labels)} is not in "
            f"{crosswalk.grid.name}. Fix the code, or list a geo_cross_walk that has it."
        )
    if unknown_zones:
        notes.append(
            f"{crosswalk.grid.name} has no row for {smallest} {listed(unknown_zones)}: left out of the population."
        )
    known = set(wanted.labels)
    if not settings.repop and (absent := [code for code in listed_zones.labels if code not in known]):
        notes.append(f"{controls.grid.name} has no row for {smallest} {listed(absent)}: left out of the population.")
    crosswalk = crosswalk.take(listed_zones.through((code in known for code in listed_zones.labels), False))
    return nested(
        settings.geographies, {level: crosswalk.filled(level) for level in settings.geographies}, crosswalk.grid.name
    )


def _sample(
    settings: ProjectSettings, inputs: Inputs, geography: Geography
) -> tuple[Sample, dict[Unit, dict[str, str]]]:
    """Reads the seed tables as a sample. Also returns, by unit, the sample's name for each seed column."""
    key, level = settings.household_id_col, settings.seed_geography
    households, persons = inputs.read("households"), inputs.read("persons")
    known, ids = set(households.ids(key).labels), persons.ids(key)
    if (orphans := ids.through((label not in known for label in ids.labels), False)).any() and not orphans.all():
        inputs.files.notes.append(
            f"{persons.grid.name}: {plural(orphans.sum(), 'person')} whose household is not in {households.grid.name} "
            f"(the first is at line {persons.grid.lines[orphans.argmax()]}): left out, as in PopulationSim."
        )
        persons = persons.take(~orphans)
    household = household_rows(households, persons, key)
    weights, codes = households.numbers(settings.household_weight_col, counts=False), households.column(level)
    index = {code: area for area, code in enumerate(geography.codes[level])}
    areas = codes.through((index.get(code, -1) for code in codes.labels), -1)
    kept = (weights > 0) & (areas >= 0)
    if not kept.any():
        raise InputError(
            f"{households.grid.name}: no household has both a weight and a {level} of the crosswalk "
            f"({listed(index)}). Fix the columns {settings.household_weight_col} and {level}."
        )
    if not kept.all():
        inputs.files.notes.append(
            f"{households.grid.name}: {plural((~kept).sum(), 'household')} with no weight, or in a {level} that has no "
            "zones: left out, as in PopulationSim."
        )
    empty = kept & (np.bincount(household, minlength=len(kept)) == 0)
    # A seed with no persons at all is one of households alone.
    if empty.any() and (kept & ~empty).any():
        inputs.files.notes.append(_note_on_empty(households, empty, settings.popsmith_keep_empty))
        kept &= ~empty | settings.popsmith_keep_empty
    records: dict[Unit, Records] = {"households": households.take(kept), "persons": persons.take(kept[household])}
    names, frames = {}, {}
    for unit, found in records.items():
        names[unit] = {
            name: f"sample_{name}" if name == SIZE else output_column_name(name, geography, [IN_HOUSEHOLD])
            for name in found.columns
            if name != key
        }
        frames[unit] = pl.DataFrame(
            [inputs.series(unit, found, name).alias(sample_name) for name, sample_name in names[unit].items()]
        )
    household = (np.cumsum(kept) - 1)[household[kept[household]]]
    population = linked_population(
        Agents(frames["households"], areas[kept], weight=weights[kept]),
        records["households"].column(key),
        Agents(frames["persons"], areas[kept][household]),
        household,
        keep_order=True,
    )
    return Sample(population, level, linked=True), names


def _note_on_empty(households: Records, empty: np.ndarray, keep: bool) -> str:
    outcome = (
        "kept, as in PopulationSim, so their copies have size 0."
        if keep
        else "left out. To copy them as PopulationSim does, set popsmith_keep_empty: true in the settings."
    )
    return (
        f"{households.grid.name}: {plural(empty.sum(), 'household')} with no persons (the first is at line "
        f"{households.grid.lines[empty.argmax()]}): {outcome}"
    )


def _with_weight_bounds(sample: Sample, settings: ProjectSettings, rates: np.ndarray, notes: list[str]) -> Sample:
    """Sets bounds on the sample's weights from PopulationSim's expansion factors and absolute bounds."""
    max_factor, min_factor = settings.max_expansion_factor, settings.min_expansion_factor
    absolute_upper, absolute_lower = settings.absolute_upper_bound, settings.absolute_lower_bound
    if not (max_factor or min_factor or absolute_upper or absolute_lower):
        return sample
    weights, hard = sample.weights("households"), settings.USE_HARD_CONSTRAINTS
    upper, lower = np.full(len(weights), np.inf), weights * bool(absolute_lower)
    if max_factor:
        upper = np.maximum(np.rint(weights * max_factor * (np.minimum(rates, 1) if hard else rates)), 1)
    if min_factor:
        lower = weights * min_factor * (np.maximum(rates, 1) if hard else rates)
    upper = np.minimum(upper, absolute_upper or np.inf)
    lower, areas = (
        np.minimum(np.maximum(lower, absolute_lower or 0), upper) * (rates > 0),
        sample.records.units["households"].zone,
    )
    total_over_lower = (np.bincount(areas, weights * rates) / np.maximum(np.bincount(areas, lower), 1e-9))[areas]
    if (infeasible := (total_over_lower < 1 - 1e-9) & (lower > 0)).any():
        notes.append("The minimum weights add up to more households than the total control, which overrides them.")
    return replace(sample, lower=np.where(infeasible, 0, lower), upper=upper)
