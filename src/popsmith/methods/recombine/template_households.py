"""Many households modelled on a few: their members' roles and sexes, with ages a few years apart."""

from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.fitting.draws import generator
from popsmith.measure.breaches import households_in_breach
from popsmith.model.frames import column, unnamed
from popsmith.model.members import with_members_attributes
from popsmith.model.population import SIZE, Agents, Population
from popsmith.model.problem import Problem
from popsmith.model.sample import Sample

_SKELETONS, _MOST_VARIANTS, _FEWEST_VARIANTS = 12_000, 200, 2
"""How many are made in all, and from one household. More fit the tables better, and take longer to choose from."""

_SHIFT_YEARS, _THIN_SAMPLE = 4.0, 300
"""The standard deviation by which ages move in a sample of so many households. As for any smoothing, it falls with the
fifth root of their number."""

_CHILDS_PART, _OWN_PART, _GROWING = 0.7, 0.25, (10, 35)
"""Of that shift: how much a child takes, until growing up between these ages; and how much each member adds alone."""

_FAR_SHARE, _FAR_FACTOR = 0.1, 2.5
"""A few move further, to reach ages that the sample lacks."""

_RESIZED_SHARE, _STRETCHED_WEIGHT = 0.1, 0.05
"""Some gain a member or two like their youngest. These and the far-shifted weigh little, unless tables want them."""

_CHILD, _SIBLING_YEARS = 16, 3


def skeletons_of(
    problem: Problem, records: Population, weights: np.ndarray, resizable: bool
) -> tuple[Sample, np.ndarray]:
    """As a sample to reweight, with the row of each one's model. The first variant of each is the model itself."""
    assert problem.sample is not None
    homes, usable = records.units["households"], np.flatnonzero(weights > 0)
    variants = (
        int(np.clip(_SKELETONS // len(usable), _FEWEST_VARIANTS, _MOST_VARIANTS)) if "persons" in records.units else 1
    )
    rows, varied = np.repeat(usable, variants), np.tile(np.arange(variants) > 0, len(usable))
    pool, scale = records.copies(rows, homes.zone[rows]), np.ones(len(rows))
    if variants > 1:
        rng = generator(problem.settings.seed, "skeletons")
        far, resized = (varied & (rng.random(len(rows)) < share) for share in (_FAR_SHARE, _RESIZED_SHARE * resizable))
        reach = np.where(far, _FAR_FACTOR, 1) * _SHIFT_YEARS * (_THIN_SAMPLE / len(usable)) ** 0.2 * varied
        pool = _aged(problem, _resized(problem, pool, resized, rng), reach, rng)
        pool = with_members_attributes(problem.rules, pool)
        broken = np.any(list(households_in_breach(problem, pool, pool.columns()).values()), axis=0)
        scale = np.where(far | resized, _STRETCHED_WEIGHT, 1.0) * ~(
            varied & (broken | _beyond_sample(problem, records, pool))
        )
    kept = np.flatnonzero(scale)
    shares = weights[rows] * scale / np.bincount(rows, scale)[rows]
    pool = pool.copies(kept, homes.zone[rows[kept]], shares[kept])
    units = {
        unit: replace(agents, weight=agents.weight if unit == "households" else None)
        for unit, agents in pool.units.items()
    }
    return Sample(Population(units), problem.sample.level, linked=True), rows[kept]


def _has_years(problem: Problem, persons: Agents) -> bool:
    return problem.rules.age in persons.frame.columns and persons.frame[problem.rules.age].dtype.is_integer()


def _resized(problem: Problem, pool: Population, resized: np.ndarray, rng: np.random.Generator) -> Population:
    persons, homes = pool.units["persons"], pool.units["households"]
    home, sizes = persons.within["households"], np.bincount(persons.within["households"], minlength=len(homes))
    ages = (
        unnamed(persons.frame[problem.rules.age or ""]).fill_null(0).to_numpy()
        if _has_years(problem, persons)
        else np.zeros(len(home))
    )
    # Of two members the younger may be a partner, of whom there is only one.
    chosen = np.lexsort((ages, home))[(np.cumsum(sizes) - sizes)[resized & (sizes > 2)]]
    copies = np.ones(len(home), np.int64)
    copies[chosen] = rng.choice([2, 2, 3], len(chosen))
    rows = np.repeat(np.arange(len(home)), copies)
    pool = replace(pool, units=pool.units | {"persons": persons.take(rows)})
    if _has_years(problem, persons):
        later = np.arange(len(rows)) - np.searchsorted(rows, rows)
        years = pool.units["persons"].frame[problem.rules.age or ""]
        pool = pool.with_column("persons", (unnamed(years) - later * _SIBLING_YEARS).abs().alias(years.name))
    return pool.with_column("households", pl.Series(SIZE, np.bincount(home[rows], minlength=len(homes))))


def _aged(problem: Problem, pool: Population, reach: np.ndarray, rng: np.random.Generator) -> Population:
    """`reach` is each household's standard deviation. Young children may also be of either sex."""
    persons, rules = pool.units["persons"], problem.rules
    if not _has_years(problem, persons):
        return pool
    home, given = persons.within["households"], unnamed(persons.frame[rules.age or ""])
    varied = reach[home] > 0
    years = given.fill_null(0).to_numpy()
    part = np.interp(years, _GROWING, (_CHILDS_PART, 1))
    together, apart = rng.normal(0, 1, len(reach))[home], rng.normal(0, 1, len(home))
    shifts = np.rint(reach[home] * (together * part + apart * _OWN_PART)).astype(np.int64)
    # Mirrored below zero, so that infants are as common as before.
    ages = ((given + shifts + 0.5).abs() - 0.5).cast(pl.Int64)
    pool = pool.with_column("persons", ages.alias(rules.age or ""))
    if rules.sex in persons.frame.columns:
        rows, young = np.arange(len(home)), np.flatnonzero(varied & (ages < _CHILD).fill_null(False).to_numpy())
        rows[young] = rng.permutation(young)
        pool = pool.with_column("persons", persons.frame[rules.sex or ""][rows])
    return pool


def _beyond_sample(problem: Problem, records: Population, pool: Population) -> np.ndarray:
    """Households with a member too young for the role, or with nobody old enough, going by the sample."""
    count, name = len(pool.units["households"]), problem.rules.age or ""
    if not _has_years(problem, pool.units["persons"]):
        return np.zeros(count, bool)
    role = problem.rules.role if problem.rules.role in pool.units["persons"].frame.columns else None
    frames = [
        own.units["persons"]
        .frame.select(age=column(name), role=column(role) if role else pl.lit(0))
        .with_columns(home=own.units["persons"].within["households"])
        for own in (records, pool)
    ]
    real, made = (frame.with_columns(oldest=pl.col("age").max().over("home")) for frame in frames)
    limits = real.group_by("role").agg(least=pl.col("age").min(), most=pl.col("age").max())
    made = made.join(limits, on="role", how="left", nulls_equal=True)
    # A role that ends in youth, such as a dependent child's, ends where the sample's does.
    too_old = (pl.col("age") > pl.col("most")) & (pl.col("most") < 2 * _CHILD)
    strange = made.filter((pl.col("age") < pl.col("least")) | too_old | (pl.col("oldest") < real["oldest"].min()))
    return np.bincount(strange["home"].to_numpy(), minlength=count) > 0
