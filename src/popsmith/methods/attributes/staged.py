"""Runs a method in two stages: the first makes households, and the second adds their attributes."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from popsmith.methods.attributes.stage import AttributeStage, Evidence
from popsmith.methods.common.base import Job, Synthesiser
from popsmith.model.population import SAMPLE_ID, Agents, Population
from popsmith.model.table import IN_HOUSEHOLD

_MAX_CACHED_PERSONS = 2_000_000
"""Up to this size, a region's households are kept from the pilot rather than made again."""


class Staged:
    """Makes households with `first`, then adds the `added` attributes, discarding any labels that `first` gave them."""

    def __init__(
        self,
        job: Job,
        first: Synthesiser,
        added: Collection[str],
        notes: Collection[str] = (),
        evidence: Evidence | None = None,
    ) -> None:
        self.first, self.added, self.second = first, added, AttributeStage(job, added, evidence)
        self.notes = [*notes, *first.notes]
        self.independent_zones = first.independent_zones and self.second.independent_zones
        self._cache: dict[bytes, Population] = {}
        self._uses_cache = self.second.needs_pilot and job.problem.zone_sizes.sum() <= _MAX_CACHED_PERSONS
        if self.second.needs_pilot:
            self.second.pilot(job, self._households)

    def _households(self, zones: np.ndarray) -> Population:
        if (made := self._cache.get(zones.tobytes())) is None:
            made = self.first.make(zones).without(list(self.added))
            if self._uses_cache:
                self._cache[zones.tobytes()] = made
        return made

    def make(self, zones: np.ndarray) -> Population:
        if not self.added and not self.second.derived:
            return self.first.make(zones)
        first = self._households(zones)
        made = self.second.add_to(first, zones)
        return replace(
            made,
            figures=first.figures,
            units={unit: with_sorted_columns(agents) for unit, agents in made.units.items()},
        )


def with_sorted_columns(agents: Agents) -> Agents:
    """Sorts the columns by name, but puts last the two that say where an agent comes from."""
    names = sorted(agents.frame.columns, key=lambda name: (name in (IN_HOUSEHOLD, SAMPLE_ID), name))
    return replace(agents, frame=agents.frame[names] if names else agents.frame)
