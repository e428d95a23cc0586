"""The `huynh` method: draws each zone's pools of persons and households, and runs the two stages on them."""

from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.fitting.draws import generator, stream
from popsmith.fitting.rounding import round_keeping_total
from popsmith.methods.attributes.staged import Staged
from popsmith.methods.common.base import Job
from popsmith.methods.common.space import ROLE, SEX, Space
from popsmith.methods.published.huynh.allocation import (
    CREATED,
    DROPPED,
    DROPPED_HOUSEHOLDS,
    PLACED,
    ZoneState,
    allocate,
)
from popsmith.methods.published.huynh.inputs import Inputs
from popsmith.methods.published.huynh.pareto import distribute
from popsmith.methods.published.other_attributes import with_other_attributes
from popsmith.methods.published.pools import drawn_years
from popsmith.model.population import Agents, Population


def _shares(targets: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Returns the targets as shares of their total, counting only the `cells` that typed households can be in."""
    counts = np.nan_to_num(targets) * np.isin(np.arange(len(targets)), cells)
    return counts / max(counts.sum(), 1e-300)


class Huynh:
    independent_zones = True

    def __init__(self, job: Job) -> None:
        problem = self.problem = job.problem
        self.settings, self.notes = job.settings, list[str]()
        self.space = Space(problem)
        self.inputs = Inputs(self.space)
        self.steps = self.inputs.steps()

    def make(self, zones: np.ndarray) -> Population:
        events = Counter[str]()
        made, traces = zip(*(self._make_zone(zone, events) for zone in zones), strict=True)
        population = replace(self.space.stacked(zones, list(made)), events=events)
        if self.settings.huynh.trace:
            errors, step = np.concatenate(traces), np.concatenate([np.arange(len(trace)) + 1 for trace in traces])
            frame = pl.DataFrame(
                {"step": step, "rms_persons_by_type": errors[:, 0], "rms_households_by_size": errors[:, 1]}
            )
            population = replace(population, extras={"trace": Agents(frame, np.repeat(zones, list(map(len, traces))))})
        return population

    def _household_pool(self, zone: int, rng: np.random.Generator) -> np.ndarray:
        """Returns the kind of each of the zone's households, in random order."""
        inputs, kinds = self.inputs, []
        for table, cell_kinds in ((inputs.types, inputs.type_kinds), (inputs.sizes, inputs.size_kinds)):
            kinds.append(
                np.repeat(cell_kinds, round_keeping_total(np.nan_to_num(table.targets[zone]) * (cell_kinds >= 0)))
            )
        return rng.permutation(np.concatenate(kinds))

    def _make_zone(self, zone: int, events: Counter[str]) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        space, inputs, steps = self.space, self.inputs, self.steps
        code = self.problem.geography.zones[zone]
        rng, kernel_rng = generator(self.settings.seed, code), stream(self.settings.seed, code)
        census = inputs.pool[zone]
        by_band = drawn_years(census, steps.years[:, None], rng)
        kinds, persons = self._household_pool(zone, rng), int(by_band.sum())
        state = ZoneState(
            by_band.sum(axis=2),
            census,
            by_band.sum(axis=3),
            space.kind_composition[kinds],
            np.zeros(len(kinds), np.int64),
            np.zeros(len(kinds), np.int64),
            np.zeros((persons + space.kind_size[kinds].sum(), 4), np.int64),
            np.zeros(3, np.int64),
        )
        allocate(steps, state, space.kind_size[kinds], kernel_rng)
        members = _shares(inputs.members.targets[zone], steps.member_cells[steps.typed])
        trace = distribute(
            steps, state, members, _shares(inputs.sizes.targets[zone], steps.size_cells[steps.typed]), kernel_rng
        )
        placed = state.placed[: state.tallies[PLACED]]
        events["persons were added to complete a household"] += int(state.tallies[CREATED])
        events["persons found no household, and were left out"] += int(persons + state.tallies[CREATED] - len(placed))
        events["households found no couple, and were left out"] += int(state.tallies[DROPPED_HOUSEHOLDS])
        placed, kept = (
            placed[np.argsort(placed[:, 0], kind="stable")],
            (state.compositions != DROPPED) & (state.sizes > 0),
        )
        codes = np.zeros((len(placed), len(space.axes)), np.int32)
        codes[:, ROLE], codes[:, SEX] = placed[:, 1], placed[:, 2]
        return (kinds[kept], state.sizes[kept], codes, placed[:, 3]), trace


def huynh(job: Job) -> Staged:
    return with_other_attributes(job, "huynh", Huynh)
