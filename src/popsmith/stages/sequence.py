"""Taking a population through the stages."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from popsmith.model.errors import plural
from popsmith.model.population import Population
from popsmith.stages.stage import Invalid, Stage


def without_reserved_names(stages: Sequence[Stage], population: Population) -> Population:
    """For what a method has just made, whose columns from a sample must not pass for a stage's."""
    units = dict(population.units)
    for stage in stages:
        for unit in stage.writes.keys() & units.keys():
            renaming = {name: f"sample_{name}" for name in stage.reserved if name in units[unit].frame.columns}
            units[unit] = replace(units[unit], frame=units[unit].frame.rename(renaming))
    return replace(population, units=units)


def run_stages(stages: Sequence[Stage], population: Population) -> Population:
    """Each stage clears its values that are no longer valid, and fills those that are missing."""
    for stage in stages:
        for found in list(_invalid(stage, population)):
            population = _cleared(stage, population, found)
        population = stage.fill(population)
    return population


def invalid_values(stages: Sequence[Stage], population: Population) -> list[str]:
    """The checks alone, as sentences."""
    return [
        f"{plural(found.rows.sum(), found.unit.removesuffix('s'))} {found.reason}."
        for stage in stages
        for found in _invalid(stage, population)
    ]


def _invalid(stage: Stage, population: Population) -> Iterator[Invalid]:
    return (found for found in stage.invalid(population) if found.rows.any())


def _cleared(stage: Stage, population: Population, found: Invalid) -> Population:
    frame, rows = population.units[found.unit].frame, np.flatnonzero(found.rows)
    for name in (name for name in stage.writes[found.unit] if name in frame.columns):
        population = population.with_column(found.unit, frame[name].clone().scatter(rows, None))
    event = f"{found.unit} {found.reason}, and {stage.refilled}"
    return replace(population, events=Counter(population.events) + Counter({event: len(rows)}))
