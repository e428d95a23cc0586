"""Makes template households: many variants of each sample household, with its roles and sexes but shifted ages."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.fitting.draws import generator
from popsmith.measure.breaches import households_in_breach
from popsmith.measure.housemates import labels_of
from popsmith.model.frames import column, unnamed
from popsmith.model.members import with_members_attributes
from popsmith.model.population import SIZE, Agents, Population
from popsmith.model.problem import Problem
from popsmith.model.sample import Sample

_TEMPLATE_COUNT, _MAX_VARIANTS, _MIN_VARIANTS = 12_000, 200, 2
"""How many templates are made in all, and the limits for one sample household. More fit the tables better, and take
longer to choose from."""

_SHIFT_YEARS, _REFERENCE_SAMPLE_SIZE = 4.0, 300
"""The standard deviation of the age shift, for a sample of the reference number of households. Like a kernel density
bandwidth, it falls with the fifth root of the sample's size."""

_CHILD_SHIFT_FACTOR, _INDIVIDUAL_SHIFT_FACTOR, _GROWING_UP_AGES = 0.7, 0.25, (10, 35)
"""A child takes `_CHILD_SHIFT_FACTOR` of the household's shift, rising to all of it between `_GROWING_UP_AGES`. Each
member also has an independent shift, whose standard deviation is `_INDIVIDUAL_SHIFT_FACTOR` of the household's."""

_FAR_SHARE, _FAR_FACTOR = 0.1, 2.5
"""This share of the variants is shifted further, by this factor, to reach ages that the sample lacks."""

_RESIZED_SHARE, _EXTRAPOLATED_WEIGHT = 0.1, 0.05
"""This share of the variants gains one or two copies of the youngest member. These and the far-shifted variants start
with a low weight, so they are rare unless the tables need them."""

_CHILD_AGE_LIMIT, _SIBLING_YEARS = 16, 3


def templates_of(
    problem: Problem, records: Population, weights: np.ndarray, resizable: bool, age_bound: Collection[str]
) -> tuple[Sample, np.ndarray]:
    """Returns the templates as a sample to reweight, and the sample row that each came from.

    The first variant of each household is the household itself. No member is made younger than the sample has with the
    same label of an attribute in `age_bound`.
    """
    assert problem.sample is not None
    households, usable = records.units["households"], np.flatnonzero(weights > 0)
    variants = (
        int(np.clip(_TEMPLATE_COUNT // len(usable), _MIN_VARIANTS, _MAX_VARIANTS)) if "persons" in records.units else 1
    )
    rows, varied = np.repeat(usable, variants), np.tile(np.arange(variants) > 0, len(usable))
    templates, scale = records.copies(rows, households.zone[rows]), np.ones(len(rows))
    if variants > 1:
        rng = generator(problem.settings.seed, "skeletons")
        far, resized = (varied & (rng.random(len(rows)) < share) for share in (_FAR_SHARE, _RESIZED_SHARE * resizable))
        shift_sd = np.where(far, _FAR_FACTOR, 1) * _SHIFT_YEARS * (_REFERENCE_SAMPLE_SIZE / len(usable)) ** 0.2 * varied
        templates = _with_shifted_ages(problem, _resized(problem, templates, resized, rng), shift_sd, rng)
        templates = with_members_attributes(problem.rules, templates)
        in_breach = np.any(list(households_in_breach(problem, templates, templates.columns()).values()), axis=0)
        for name in age_bound:
            in_breach |= _too_young_for_label(problem, records, templates, name)
        scale = np.where(far | resized, _EXTRAPOLATED_WEIGHT, 1.0) * ~(
            varied & (in_breach | _beyond_sample(problem, records, templates))
        )
    kept = np.flatnonzero(scale)
    shares = weights[rows] * scale / np.bincount(rows, scale)[rows]
    templates = templates.copies(kept, households.zone[rows[kept]], shares[kept])
    units = {
        unit: replace(agents, weight=agents.weight if unit == "households" else None)
        for unit, agents in templates.units.items()
    }
    return Sample(Population(units), problem.sample.level, linked=True), rows[kept]


def _has_integer_ages(problem: Problem, persons: Agents) -> bool:
    return problem.rules.age in persons.frame.columns and persons.frame[problem.rules.age].dtype.is_integer()


def _resized(problem: Problem, templates: Population, resized: np.ndarray, rng: np.random.Generator) -> Population:
    """Adds one or two siblings of the youngest member to each `resized` household of three or more."""
    persons, households = templates.units["persons"], templates.units["households"]
    household_of, sizes = (
        persons.within["households"],
        np.bincount(persons.within["households"], minlength=len(households)),
    )
    ages = (
        unnamed(persons.frame[problem.rules.age or ""]).fill_null(0).to_numpy()
        if _has_integer_ages(problem, persons)
        else np.zeros(len(household_of))
    )
    # Of two members the younger may be a partner, of whom there is only one.
    chosen = np.lexsort((ages, household_of))[(np.cumsum(sizes) - sizes)[resized & (sizes > 2)]]
    copies = np.ones(len(household_of), np.int64)
    copies[chosen] = rng.choice([2, 2, 3], len(chosen))
    rows = np.repeat(np.arange(len(household_of)), copies)
    templates = replace(templates, units=templates.units | {"persons": persons.take(rows)})
    if _has_integer_ages(problem, persons):
        copy_number = np.arange(len(rows)) - np.searchsorted(rows, rows)
        years = templates.units["persons"].frame[problem.rules.age or ""]
        templates = templates.with_column(
            "persons", (unnamed(years) - copy_number * _SIBLING_YEARS).abs().alias(years.name)
        )
    return templates.with_column(
        "households", pl.Series(SIZE, np.bincount(household_of[rows], minlength=len(households)))
    )


def _with_shifted_ages(
    problem: Problem, templates: Population, shift_sd: np.ndarray, rng: np.random.Generator
) -> Population:
    """Shifts ages at random, with `shift_sd` as each household's standard deviation, and shuffles children's sexes."""
    persons, rules = templates.units["persons"], problem.rules
    if not _has_integer_ages(problem, persons):
        return templates
    household_of, original_ages = persons.within["households"], unnamed(persons.frame[rules.age or ""])
    varied = shift_sd[household_of] > 0
    years = original_ages.fill_null(0).to_numpy()
    age_factor = np.interp(years, _GROWING_UP_AGES, (_CHILD_SHIFT_FACTOR, 1))
    shared_noise, individual_noise = rng.normal(0, 1, len(shift_sd))[household_of], rng.normal(0, 1, len(household_of))
    shifts = np.rint(
        shift_sd[household_of] * (shared_noise * age_factor + individual_noise * _INDIVIDUAL_SHIFT_FACTOR)
    ).astype(np.int64)
    # Mirrored below zero, so that infants are as common as before.
    ages = ((original_ages + shifts + 0.5).abs() - 0.5).cast(pl.Int64)
    templates = templates.with_column("persons", ages.alias(rules.age or ""))
    if rules.sex in persons.frame.columns:
        rows, young = (
            np.arange(len(household_of)),
            np.flatnonzero(varied & (ages < _CHILD_AGE_LIMIT).fill_null(False).to_numpy()),
        )
        rows[young] = rng.permutation(young)
        templates = templates.with_column("persons", persons.frame[rules.sex or ""][rows])
    return templates


def _too_young_for_label(problem: Problem, records: Population, templates: Population, name: str) -> np.ndarray:
    """Marks households with a member who is younger than anyone in the sample with the same label of `name`."""
    persons, attribute, age = templates.units["persons"], problem.attributes[name], problem.rules.age or ""
    count = len(templates.units["households"])
    if attribute.unit != "persons" or not _has_integer_ages(problem, persons):
        return np.zeros(count, bool)
    real, made = records.columns()["persons"], templates.columns()["persons"]
    youngest = np.full(len(attribute.labels) + 1, np.inf)
    np.fmin.at(youngest, labels_of(attribute, real), real.numbers(age))
    too_young = made.numbers(age) < youngest[labels_of(attribute, made)]
    return np.bincount(persons.within["households"][too_young], minlength=count) > 0


def _beyond_sample(problem: Problem, records: Population, templates: Population) -> np.ndarray:
    """Marks households with a member whose age the sample does not support in that role, or with nobody old enough."""
    count, name = len(templates.units["households"]), problem.rules.age or ""
    if not _has_integer_ages(problem, templates.units["persons"]):
        return np.zeros(count, bool)
    role = problem.rules.role if problem.rules.role in templates.units["persons"].frame.columns else None
    frames = [
        population.units["persons"]
        .frame.select(age=column(name), role=column(role) if role else pl.lit(0))
        .with_columns(home=population.units["persons"].within["households"])
        for population in (records, templates)
    ]
    real, made = (frame.with_columns(oldest=pl.col("age").max().over("home")) for frame in frames)
    limits = real.group_by("role").agg(least=pl.col("age").min(), most=pl.col("age").max())
    made = made.join(limits, on="role", how="left", nulls_equal=True)
    # A role that ends in youth, such as a dependent child's, ends where the sample's does.
    too_old = (pl.col("age") > pl.col("most")) & (pl.col("most") < 2 * _CHILD_AGE_LIMIT)
    implausible = made.filter((pl.col("age") < pl.col("least")) | too_old | (pl.col("oldest") < real["oldest"].min()))
    return np.bincount(implausible["home"].to_numpy(), minlength=count) > 0
