"""Runs a population through the stages, or through their checks alone."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from popsmith.model.errors import plural
from popsmith.model.population import Population
from popsmith.stages.stage import Invalid, Stage


def without_reserved_names(stages: Sequence[Stage], population: Population) -> Population:
    """Prefixes `sample_` to the sample's columns that would be mistaken for a stage's, in a newly made population."""
    units = dict(population.units)
    for stage in stages:
        for unit in stage.writes.keys() & units.keys():
            renaming = {name: f"sample_{name}" for name in stage.reserved if name in units[unit].frame.columns}
            units[unit] = replace(units[unit], frame=units[unit].frame.rename(renaming))
    return replace(population, units=units)


def run_stages(stages: Sequence[Stage], population: Population) -> Population:
    """Each stage clears its values that are no longer valid, and fills those that are missing."""
    for stage in stages:
        for invalid in list(_invalid_rows(stage, population)):
            population = _clear_invalid(stage, population, invalid)
        population = stage.fill(population)
    return population


def invalid_values(stages: Sequence[Stage], population: Population) -> list[str]:
    """Runs only the stages' checks, and returns a sentence for each kind of invalid value."""
    return [
        f"{plural(invalid.rows.sum(), invalid.unit.removesuffix('s'))} {invalid.reason}."
        for stage in stages
        for invalid in _invalid_rows(stage, population)
    ]


def _invalid_rows(stage: Stage, population: Population) -> Iterator[Invalid]:
    return (invalid for invalid in stage.invalid(population) if invalid.rows.any())


def _clear_invalid(stage: Stage, population: Population, invalid: Invalid) -> Population:
    """Blanks the stage's columns in the invalid rows, and counts those rows as an event."""
    frame, rows = population.units[invalid.unit].frame, np.flatnonzero(invalid.rows)
    for name in (name for name in invalid.columns or stage.writes[invalid.unit] if name in frame.columns):
        population = population.with_column(invalid.unit, frame[name].clone().scatter(rows, None))
    event = f"{invalid.unit} {invalid.reason}, and {stage.refilled}"
    return replace(population, events=Counter(population.events) + Counter({event: len(rows)}))
