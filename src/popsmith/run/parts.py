"""Makes one batch's part of the output and of the fit, and numbers ids consecutively across parts."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from popsmith.measure.profile import profile_of
from popsmith.measure.tabulation import tabulate_problem
from popsmith.methods.common.base import Synthesiser
from popsmith.model.columns import labelled
from popsmith.model.population import IDS, KIN_IDS, SIZE, Agents, Population
from popsmith.model.problem import Problem
from popsmith.model.table import Unit
from popsmith.stages.kinship.links import with_kin_links, without_sample_links
from popsmith.stages.sequence import run_stages, without_reserved_names
from popsmith.stages.stage import Stage


@dataclass(frozen=True)
class Part:
    """One batch's output frames, table counts and profile. Ids in `frames` start from 1 in each part."""

    zones: np.ndarray
    frames: dict[str, pl.DataFrame]
    counts: list[np.ndarray]
    profile: dict[str, Any]


@dataclass(frozen=True)
class Maker:
    """Turns a batch of zones into a `Part`. It has everything that a worker needs, on this machine or on a cluster."""

    problem: Problem
    synthesiser: Synthesiser
    stages: list[Stage]
    wanted: np.ndarray

    def households(self, batch: np.ndarray) -> Population:
        """Returns the population that the method makes in the batch's wanted zones, before any stage."""
        zones = batch[np.isin(batch, self.wanted)]
        make_directly = len(zones) == len(batch) or self.synthesiser.independent_zones
        population = self.synthesiser.make(zones) if make_directly else self.synthesiser.make(batch).only(zones)
        return without_reserved_names(self.stages, population)

    def __call__(self, batch: np.ndarray) -> Part:
        stages = [stage for stage in self.stages if not stage.needs_whole_region]
        population = run_stages(stages, self.households(batch))
        return part_of(self.problem, stages, population, batch[np.isin(batch, self.wanted)])


def counts_and_profile(
    problem: Problem, stages: Sequence[Stage], population: Population, zones: np.ndarray
) -> tuple[list[np.ndarray], dict[str, Any]]:
    """Returns the `counts` and `profile` of a `Part` for this population."""
    columns = population.columns()
    profile = profile_of(problem, population, columns, problem.settings.seed)
    profile.stages = {stage.name: stage.counts(population) for stage in stages}
    return tabulate_problem(problem, population, zones, columns), vars(profile)


def part_of(problem: Problem, stages: Sequence[Stage], population: Population, zones: np.ndarray) -> Part:
    frames = {name: _extra_frame(problem, rows) for name, rows in population.extras.items()}
    if not problem.settings.weights_only:
        frames |= {unit: unit_frame(problem, unit, agents) for unit, agents in population.units.items()}
    if "persons" in frames:
        frames["persons"] = with_kin_links(problem.rules, without_sample_links(frames["persons"]))
    return Part(zones, frames, *counts_and_profile(problem, stages, population, zones))


def _area_columns(problem: Problem, zone: np.ndarray, levels: tuple[str, ...]) -> list[pl.Series]:
    """Returns a column for each level, with the code of the area that each row's zone lies in."""
    first, end = (zone.min(), zone.max() + 1) if len(zone) else (0, 1)
    columns = []
    for level in levels:
        areas = problem.geography.parents[level]
        low, high = areas[first], areas[end - 1]
        columns.append(labelled(level, areas[zone] - low, problem.geography.codes[level][low : high + 1]))
    return columns


def unit_frame(problem: Problem, unit: Unit, agents: Agents) -> pl.DataFrame:
    """Returns the output frame of one unit: its ids, its areas and its attributes, with the size first."""
    levels = problem.geography.levels
    keys = [pl.Series(IDS[unit], np.arange(1, len(agents) + 1))]
    for parent_unit, rows in agents.within.items():
        keys.append(pl.Series(IDS[parent_unit], rows + 1, pl.Int64).scatter(np.flatnonzero(rows < 0), None))
    keys += _area_columns(problem, agents.zone, levels if unit == "households" else levels[-1:])
    crossing = problem.geography.crossing_levels
    return pl.DataFrame([*keys, *sorted(agents.frame, key=lambda s: (s.name not in crossing, s.name != SIZE))])


def _extra_frame(problem: Problem, rows: Agents) -> pl.DataFrame:
    """Returns the output frame of an extra table, such as the weights. A column named like a level gains a `_`."""
    levels = problem.geography.levels
    columns = [series.alias(f"{series.name}_") if series.name in levels else series for series in rows.frame]
    return pl.DataFrame([*_area_columns(problem, rows.zone, levels), *columns])


def earlier_ids(heights: Iterable[dict[str, int]]) -> Iterator[dict[str, int]]:
    """Yields, for each part, how many ids of each unit the earlier parts use. `heights` are the parts' row counts."""
    id_offsets = dict.fromkeys(map(str, IDS), 0)
    for part_heights in heights:
        yield id_offsets
        id_offsets = {unit: count + part_heights.get(unit, 0) for unit, count in id_offsets.items()}


def renumbered(name: str, frame: pl.DataFrame, id_offsets: dict[str, int]) -> pl.DataFrame:
    """Returns a unit's frame with its ids shifted by `id_offsets`. Other frames are unchanged."""
    offsets = {IDS[unit]: id_offsets[unit] for unit in IDS if name in IDS}
    offsets |= dict.fromkeys(KIN_IDS if name == "persons" else (), id_offsets["persons"])
    return frame.with_columns(pl.col(key) + offset for key, offset in offsets.items() if key in frame.columns)


def with_consecutive_ids(
    name: str, frames: Iterable[pl.DataFrame], heights: Iterable[dict[str, int]]
) -> Iterator[pl.DataFrame]:
    """Yields the parts' frames called `name`, with ids that continue from one part to the next."""
    return (renumbered(name, frame, id_offsets) for frame, id_offsets in zip(frames, earlier_ids(heights), strict=True))
