"""One batch's share of the output, and its share of the fit."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from popsmith.measure.profile import profile_of
from popsmith.measure.tabulation import tabulate
from popsmith.methods.common.base import Synthesiser
from popsmith.model.columns import labelled
from popsmith.model.population import IDS, SIZE, Agents, Population
from popsmith.model.problem import Problem
from popsmith.model.table import Unit
from popsmith.stages.sequence import run_stages, without_reserved_names
from popsmith.stages.stage import Stage


@dataclass(frozen=True)
class Part:
    """Ids in `frames` start from 1 in each part."""

    zones: np.ndarray
    frames: dict[str, pl.DataFrame]
    counts: list[np.ndarray]
    profile: dict[str, Any]


@dataclass(frozen=True)
class Maker:
    """Everything that a worker needs, here or on a cluster."""

    problem: Problem
    synthesiser: Synthesiser
    stages: list[Stage]
    wanted: np.ndarray

    def households(self, batch: np.ndarray) -> Population:
        """What the method makes in the batch's wanted zones, before any stage."""
        zones = batch[np.isin(batch, self.wanted)]
        whole = len(zones) == len(batch) or self.synthesiser.independent_zones
        population = self.synthesiser.make(zones) if whole else self.synthesiser.make(batch).only(zones)
        return without_reserved_names(self.stages, population)

    def __call__(self, batch: np.ndarray) -> Part:
        population = run_stages(self.stages, self.households(batch))
        return part_of(self.problem, self.stages, population, batch[np.isin(batch, self.wanted)])


def measured(
    problem: Problem, stages: Sequence[Stage], population: Population, zones: np.ndarray
) -> tuple[list[np.ndarray], dict[str, Any]]:
    """A part's `counts` and `profile`."""
    columns = population.columns()
    profile = profile_of(problem, population, columns, problem.settings.seed)
    profile.stages = {stage.name: stage.counts(population) for stage in stages}
    return tabulate(problem.tables, population, zones, columns), vars(profile)


def part_of(problem: Problem, stages: Sequence[Stage], population: Population, zones: np.ndarray) -> Part:
    frames = {name: _extra_frame(problem, rows) for name, rows in population.extras.items()}
    if not problem.settings.weights_only:
        frames |= {unit: unit_frame(problem, unit, agents) for unit, agents in population.units.items()}
    return Part(zones, frames, *measured(problem, stages, population, zones))


def _area_columns(problem: Problem, zone: np.ndarray, levels: tuple[str, ...]) -> list[pl.Series]:
    first, end = (zone.min(), zone.max() + 1) if len(zone) else (0, 1)
    columns = []
    for level in levels:
        areas = problem.geography.parents[level]
        low, high = areas[first], areas[end - 1]
        columns.append(labelled(level, areas[zone] - low, problem.geography.codes[level][low : high + 1]))
    return columns


def unit_frame(problem: Problem, unit: Unit, agents: Agents) -> pl.DataFrame:
    levels = problem.geography.levels
    keys = [pl.Series(IDS[unit], np.arange(1, len(agents) + 1))]
    for above, rows in agents.within.items():
        keys.append(pl.Series(IDS[above], rows + 1, pl.Int64).scatter(np.flatnonzero(rows < 0), None))
    keys += _area_columns(problem, agents.zone, levels if unit == "households" else levels[-1:])
    return pl.DataFrame([*keys, *sorted(agents.frame, key=lambda series: series.name != SIZE)])


def _extra_frame(problem: Problem, rows: Agents) -> pl.DataFrame:
    levels = problem.geography.levels
    own = [series.alias(f"{series.name}_") if series.name in levels else series for series in rows.frame]
    return pl.DataFrame([*_area_columns(problem, rows.zone, levels), *own])


def earlier_ids(heights: Iterable[dict[str, int]]) -> Iterator[dict[str, int]]:
    """For each part, how many ids those before it use. `heights` are each part's frames'."""
    before = dict.fromkeys(map(str, IDS), 0)
    for own in heights:
        yield before
        before = {unit: count + own.get(unit, 0) for unit, count in before.items()}


def renumbered(name: str, frame: pl.DataFrame, before: dict[str, int]) -> pl.DataFrame:
    return frame.with_columns(
        pl.col(IDS[unit]) + before[unit] for unit in IDS if name in IDS and IDS[unit] in frame.columns
    )


def numbered(name: str, frames: Iterable[pl.DataFrame], heights: Iterable[dict[str, int]]) -> Iterator[pl.DataFrame]:
    """The parts' frames called `name`, with ids that run on from one to the next."""
    return (renumbered(name, frame, before) for frame, before in zip(frames, earlier_ids(heights), strict=True))
