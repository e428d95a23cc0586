"""The stage that adds the attributes which a population lacks, and recounts those derived from household members.

A method gives its households every attribute of the tables, so only an updated population can lack one.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.model.frames import as_text
from popsmith.model.members import with_members_attributes
from popsmith.model.population import Population
from popsmith.model.table import UNITS, Unit
from popsmith.stages.stage import Stage, Update


class Attributes(Stage):
    name = "attributes"

    @property
    def reads(self) -> frozenset[str]:
        rules = self.problem.rules
        return frozenset(self.problem.attributes).union(
            *(tie.tested for tie in rules.housemates),
            *(rule.columns for rule in rules.impossible),
            *(derived.needs for derived in rules.from_members.values()),
        )

    @property
    def writes(self) -> dict[Unit, tuple[str, ...]]:
        names = sorted({*self.problem.rules.from_members, *(self.update.lacking if self.update else ())})
        return {unit: tuple(name for name in names if self.problem.attributes[name].unit == unit) for unit in UNITS}

    @property
    def not_copied(self) -> dict[Unit, tuple[str, ...]]:
        return {}

    def fill(self, population: Population) -> Population:
        if self.update and self.update.lacking:
            population = self._add_lacking_attributes(population, self.update)
        return with_members_attributes(self.problem.rules, population)

    def _add_lacking_attributes(self, population: Population, update: Update) -> Population:
        """Assigns the lacking attributes batch by batch, and adds their columns in the population's row order."""
        from popsmith.methods.attributes.counters import through_members
        from popsmith.methods.attributes.stage import AttributeStage
        from popsmith.methods.common.whole import with_whole_targets

        problem, lacking = with_whole_targets(through_members(self.problem)), update.lacking
        # The other tables were fitted when the households were chosen. One is kept, to give the zones' sizes.
        tables = (table for table in problem.tables if table.attributes & lacking or table in problem.zone_tables[:1])
        job = replace(update.job, problem=replace(problem, tables=tuple(tables)))
        assigner = AttributeStage(job, lacking)
        if assigner.needs_pilot:
            assigner.pilot(job, population.only)
        parts = list(job.map(lambda zones: assigner.add_to(population.only(zones), zones), job.batches))
        batch_of_zone = np.repeat(np.arange(len(job.batches)), list(map(len, job.batches)))
        for unit, agents in population.units.items():
            original_order = np.argsort(np.argsort(batch_of_zone[agents.zone], kind="stable"))
            for name in sorted(name for name in lacking if problem.attributes[name].unit == unit):
                column = pl.concat(as_text(part.units[unit].frame[name].to_frame()) for part in parts).to_series()
                population = population.with_column(unit, column[original_order])
        return population
