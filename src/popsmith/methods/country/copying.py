"""Makes each zone's households as copies from the pool, fitted to the tables as `reweight` fits a sample."""

from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.fitting.calibration import calibrated
from popsmith.fitting.draws import generator
from popsmith.measure.coresidence import members_by_age
from popsmith.methods.common.base import Job
from popsmith.methods.common.space import oldest_age
from popsmith.methods.country.pool import TYPE, Pool, can_simulate, person_columns
from popsmith.methods.reweight.method import Reweighter
from popsmith.model.country import RELATION
from popsmith.model.members import with_members_attributes
from popsmith.model.population import SIZE, Agents, Population, joined
from popsmith.model.problem import Problem
from popsmith.model.sample import Sample
from popsmith.model.table import IN_HOUSEHOLD

_KEPT_OVER_ALL_ZONES, _MIN_KEPT, _KEPT_PER_CELL = 400_000, 3_000, 30
"""A zone's time grows with the households kept from the pool, so a region of many zones keeps fewer. A table of many
cells needs more to choose from."""

_PAIRS_SOFTNESS = 0.1
"""Lower would meet the pool's pairs of ages more closely, with less even weights."""

_MIN_PER_KIND = 3
"""About so many households are kept of each size, and of each sex and age of those who live alone, however rare."""


def obstacle_to_copying(problem: Problem) -> str | None:
    """Returns why the pool's households cannot have the project's structural attributes, or None if they can."""
    rules = problem.rules
    if RELATION in problem.attributes:
        return f"the project has its own {RELATION}"
    if not can_simulate(problem):
        return "the tables spell the roles in their own way"
    if (sex := problem.attributes.get(rules.sex or "")) and len(sex.labels) > 2:
        return f"{sex.name} has more than two labels"
    if rules.type_attributes != (TYPE,) or any(
        len(each.members) > 1 or each.attributes for each in rules.types if not each.private
    ):
        return "a type outside households has attributes or several roles"
    return None


class PoolCopier:
    def __init__(self, job: Job, pool: Pool) -> None:
        problem = job.problem
        records = _thinned(problem, pool, generator(job.settings.seed, "country", "thinning"))
        weights = records.units["households"].weight
        assert weights is not None
        if not all(household_type.private for household_type in problem.rules.types):
            records, weights = _with_residents(problem, records, weights)
        records = replace(
            records,
            units={
                "households": replace(records.units["households"], weight=weights),
                "persons": replace(records.units["persons"], weight=None),
            },
        )
        mean_size = weights[records.units["persons"].within["households"]].sum() / weights.sum()
        settings = job.settings.model_copy(update={"keep_weights": False})
        sampled = replace(problem, sample=Sample(records, None, linked=True, mean_size=mean_size))
        self.reweighter = Reweighter(replace(job, problem=sampled, settings=settings))
        # The method's notes are about a user's sample.
        self.notes, self.independent_zones = list[str](), self.reweighter.independent_zones

    def make(self, zones: np.ndarray) -> Population:
        population = self.reweighter.make(zones)
        return replace(population, units={unit: replace(a, source=None) for unit, a in population.units.items()})


def _thinned(problem: Problem, pool: Pool, rng: np.random.Generator) -> Population:
    """Keeps households with chances in proportion to their weights, and divides each weight by its chance."""
    roster, weights = pool.roster, pool.weights
    cells = sum(table.size for table in problem.tables)
    count = max(_KEPT_OVER_ALL_ZONES // len(problem.geography.zones), _MIN_KEPT, _KEPT_PER_CELL * cells)
    sizes = np.bincount(roster.household)
    heads = roster.only(np.cumsum(sizes) - sizes)
    kinds = np.where(sizes > 1, sizes, sizes.max() + 1 + 2 * np.maximum(heads.age, 0) + heads.female)
    share_of_kind = weights / np.maximum(np.bincount(kinds, weights), 1e-300)[kinds]
    chances = np.minimum(np.maximum(count * weights, _MIN_PER_KIND * share_of_kind), 1)
    # A systematic draw in order of kind and the head's age keeps the mix of both.
    order = np.lexsort((heads.age, heads.female, kinds))
    is_kept = np.diff(np.floor(np.cumsum(chances[order]) + rng.random()), prepend=0) > 0
    rows = np.sort(order[is_kept & (chances[order] > 0)])
    kept_weights = weights[rows] / chances[rows]
    if count < len(sizes):
        kept_weights = _with_pairs_of_ages(pool, rows, kept_weights)
    return pool.records.copies(rows, np.zeros(len(rows), np.int64), kept_weights)


def _with_pairs_of_ages(pool: Pool, rows: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Weights the kept households to the whole pool's pairs of ages. The noise of the draw would show in every zone."""
    weights = pool.weights
    members = members_by_age(pool.roster.household, pool.roster.age, len(weights))
    pairs, kept = (members.T * weights) @ members, members[rows].T
    first, second = np.triu_indices(len(pairs))
    deviations = np.vstack(
        [kept[first] * kept[second] - pairs[first, second, None], kept - (weights @ members)[:, None]]
    )
    return calibrated(start, deviations, np.full(len(deviations), _PAIRS_SOFTNESS))


def _with_residents(problem: Problem, records: Population, weights: np.ndarray) -> tuple[Population, np.ndarray]:
    """Adds a stand-in household for a person of each sex and age in each role outside households."""
    rules, parts, all_weights = problem.rules, [_marked(records, True)], [weights]
    private_share = sum(household_type.share for household_type in rules.types if household_type.private)
    age, female = np.divmod(np.arange(2 * oldest_age(problem) + 2), 2)
    rows = np.arange(len(age))
    # Those outside households are mostly very old, and otherwise adults.
    usual = np.exp(-np.exp((age - 87) / 10)) * (0.05 + 1 / (1 + np.exp((86 - age) / 4))) * np.where(age < 18, 0.02, 1)
    for household_type in (each for each in rules.types if not each.private):
        (role,) = household_type.members
        profile = household_type.age_profiles.get(role, rules.age_profiles.get(role))
        women = household_type.women.get(role, rules.women.get(role, 0.5))
        shares = (usual if profile is None else profile[age] + 1e-6) * (np.where(female, women, 1 - women) + 1e-6)
        all_weights.append(shares / shares.sum() * household_type.share / private_share)
        code = problem.attributes[rules.role or ""].labels.index(role)
        frames = {unit: agents.frame.clear(len(age)) for unit, agents in records.units.items()}
        persons = frames["persons"].with_columns(person_columns(problem, np.full(len(age), code), age, female))
        households = frames["households"].with_columns(pl.lit(1, pl.Int64).alias(SIZE))
        units = Population(
            {"households": Agents(households, 0 * rows), "persons": Agents(persons, 0 * rows, {"households": rows})}
        )
        parts.append(_marked(with_members_attributes(rules, units), False))
    return joined(parts), np.concatenate(all_weights)


def _marked(records: Population, private: bool) -> Population:
    for unit, agents in records.units.items():
        records = records.with_column(unit, pl.Series(IN_HOUSEHOLD, np.full(len(agents), private)))
    return records
