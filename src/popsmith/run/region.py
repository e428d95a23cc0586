"""Runs the stages that need the whole region, once every batch is made.

Only the columns that they read are gathered.
"""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from popsmith.measure.outcome import Outcome
from popsmith.model.columns import coded
from popsmith.model.frames import as_text
from popsmith.model.population import IDS, Agents, Population, joined
from popsmith.model.table import UNITS, Unit
from popsmith.stages.sequence import run_stages
from popsmith.stages.stage import Stage


class Additions(NamedTuple):
    """The new `columns` of each batch, by unit, and the stages' own `tables`."""

    columns: list[dict[str, pl.DataFrame]]
    tables: dict[str, pl.DataFrame]


def _population(
    frames: dict[Unit, pl.DataFrame], names: Collection[str], level: str, zones: dict[str, int]
) -> Population:
    units: dict[Unit, Agents] = {}
    for unit, frame in frames.items():
        codes = coded(frame[level])
        within = {above: frame[IDS[above]].fill_null(0).to_numpy() - 1 for above in units if IDS[above] in frame}
        columns = pl.DataFrame([series for series in frame if series.name in names])
        units[unit] = Agents(as_text(columns), codes.through(map(zones.get, codes.labels), -1), within)
    return Population(units)


def run_over_region(
    stages: Sequence[Stage],
    outcome: Outcome,
    heights: list[dict[str, int]],
    frame_of: Callable[[int, str], pl.DataFrame],
) -> Additions:
    """Adds the stages' counts to `outcome`. `frame_of` returns a batch's frame, and `heights` has their lengths."""
    if not (stages := [stage for stage in stages if stage.needs_whole_region]):
        return Additions([{} for _ in heights], {})
    geography, units = outcome.problem.geography, [unit for unit in UNITS if unit in heights[0]]
    names = {name for stage in stages for name in stage.reads} - {*geography.levels}
    zones = {code: zone for zone, code in enumerate(geography.zones)}
    batches = ({unit: frame_of(index, unit) for unit in units} for index in range(len(heights)))
    population = run_stages(
        stages, joined([_population(frames, names, geography.smallest, zones) for frames in batches])
    )
    outcome.profile.events.update(population.events)
    outcome.profile.stages |= {stage.name: stage.counts(population) for stage in stages}
    columns: list[dict[str, pl.DataFrame]] = [{} for _ in heights]
    for unit in units:
        if written := [name for stage in stages for name in stage.writes.get(unit, ())]:
            frame, ends = population.units[unit].frame[written], np.cumsum([batch[unit] for batch in heights]).tolist()
            for added, start, end in zip(columns, [0, *ends], ends, strict=False):
                added[unit] = frame[start:end]
    return Additions(columns, population.tables)
