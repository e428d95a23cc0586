"""The `assemble` method: households built from the rules, and then their attributes."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np

from popsmith.methods.assemble.capacity import with_capacity
from popsmith.methods.assemble.households import Assembler
from popsmith.methods.attributes.counters import through_members
from popsmith.methods.attributes.staged import Staged
from popsmith.methods.common.base import Job, Synthesiser, refuse_tables
from popsmith.methods.common.expected_ages import with_expected_ages
from popsmith.methods.common.projection import narrowed, shaping_attributes, without_repeats
from popsmith.methods.common.space import refuse_sample_columns
from popsmith.methods.common.universes import universes_of
from popsmith.methods.common.whole import with_whole_targets
from popsmith.model.errors import InputError
from popsmith.model.population import Population
from popsmith.model.problem import Problem

_NO_RULES = (
    "The project has no household rules, so persons are grouped without regard to kinship. "
    'For ordinary families, set households.preset = "ordinary".'
)


def assemble(job: Job) -> Staged:
    refuse_tables(job.problem, "assemble")
    refuse_sample_columns(job.problem)
    problem = with_whole_targets(through_members(job.problem))
    candidates = _shared_by_all_members(problem)
    shared = candidates & (shaping_attributes(_as_of_households(problem, candidates)) - shaping_attributes(problem))
    structure = _as_of_households(problem, shared)
    first_stage = without_repeats(narrowed(structure, shaping_attributes(structure) | shared))
    first_stage = with_expected_ages(first_stage, problem)
    added = problem.attributes.keys() - problem.structural - shared
    notes = [] if problem.rules.types else [_NO_RULES]
    if problem.rules.country:
        from popsmith.methods.country.choosing import country_assembler

        assembler = country_assembler(job, first_stage, problem, _assembler_for)
    else:
        assembler = _assembler_for(job, first_stage, problem)
    return Staged(
        replace(job, problem=problem), _CopiedToMembers(assembler, shared) if shared else assembler, added, notes
    )


def _assembler_for(job: Job, first_stage: Problem, problem: Problem) -> Synthesiser:
    """Builds the first stage, with room for later counts of members unless that makes too many kinds of household."""
    if (roomy := with_capacity(first_stage, problem)) is not first_stage:
        with suppress(InputError):
            helpers = roomy.attributes.keys() - first_stage.attributes.keys()
            return _WithoutColumns(Assembler(replace(job, problem=roomy)), helpers)
    return Assembler(replace(job, problem=first_stage))


class _WithoutColumns:
    """Wraps an `Assembler`, and drops the columns that only it needs."""

    def __init__(self, assembler: Assembler, names: Collection[str]) -> None:
        self.assembler, self.names = assembler, sorted(names)
        self.notes, self.independent_zones = assembler.notes, assembler.independent_zones

    def make(self, zones: np.ndarray) -> Population:
        return self.assembler.make(zones).without(self.names)


def _shared_by_all_members(problem: Problem) -> set[str]:
    """Returns the person attributes that a rule makes equal within a household, that everyone has, and that no other
    rule tests.

    If a table crosses one with age, the households must be built to fit it, as for a household attribute.
    """
    rules = problem.rules
    if not all(household_type.private for household_type in rules.types):
        return set()
    tested = frozenset().union(
        *(each.needs for each in rules.from_members.values()), *(each.columns for each in rules.impossible)
    )
    names = {
        tie.attribute
        for tie in rules.housemates
        if tie.between == "members" and tie.requires_same_label and not tie.who
    }
    return {name for name in names - tested if universes_of(problem, name, ()) is None}


def _as_of_households(problem: Problem, names: Collection[str]) -> Problem:
    """Returns the problem with these person attributes treated as household attributes."""
    changed = {name: replace(problem.attributes[name], unit="households") for name in names}
    return replace(problem, attributes=problem.attributes | changed) if changed else problem


class _CopiedToMembers:
    """Wraps an `Assembler`, and moves the named columns from its households to their members."""

    def __init__(self, assembler: Synthesiser, names: Collection[str]) -> None:
        self.assembler, self.names = assembler, sorted(names)
        self.notes, self.independent_zones = assembler.notes, assembler.independent_zones

    def make(self, zones: np.ndarray) -> Population:
        population = self.assembler.make(zones)
        by_member = population.units["households"].frame[self.names][population.units["persons"].within["households"]]
        population = population.without(self.names)
        for labels in by_member:
            population = population.with_column("persons", labels)
        return population
