"""The `gargiulo` method: lists each zone's households, and fills them from a pool of persons."""

from collections import Counter
from dataclasses import replace

import numpy as np

from popsmith.fitting.draws import generator, stream
from popsmith.fitting.rounding import round_keeping_total
from popsmith.methods.attributes.staged import Staged
from popsmith.methods.common.base import Job
from popsmith.methods.common.space import AGE, ROLE, Space
from popsmith.methods.published.gargiulo.filling import UNKNOWN, Distributions, Households, best_filling
from popsmith.methods.published.gargiulo.inputs import (
    by_type_and_age,
    fullest_table,
    household_list,
    type_layouts,
    type_of_kinds,
)
from popsmith.methods.published.other_attributes import with_other_attributes
from popsmith.methods.published.pools import band_years, drawn_years
from popsmith.model.bands import Band
from popsmith.model.errors import Faults
from popsmith.model.population import Population
from popsmith.model.rules import OLDEST, Housemates

_PAPERS_BIRTH_AGES = Band(15, 55)
_MIN_AGE_WEIGHT = 1e-3
"""A small weight for every age, so that any person who is left over can be placed."""


class Gargiulo:
    independent_zones = True

    def __init__(self, job: Job) -> None:
        problem = self.problem = job.problem
        self.seed, self.options, self.notes = job.settings.seed, job.settings.gargiulo, list[str]()
        space = self.space = Space(problem)
        self.layouts, age, faults = type_layouts(space), space.axes[AGE].name, Faults()
        with faults.gather():
            table = fullest_table(
                space,
                lambda t: t.counts == "persons" and t.where is None and bool(t.dimension(age)),
                "all persons by age",
            )
            self.by_age, self.years = table.margin(age), band_years(space, table.dimension(age))  # type: ignore[arg-type]
        with faults.gather():
            self.list_table, self.cell_kinds, self.cell_largest = household_list(space, self.options.form == 2013)
        with faults.gather():
            self.heads = by_type_and_age(space, self.layouts.head, "household heads")
        with faults.gather():
            self.children = by_type_and_age(space, self.layouts.child, "children")
        faults.raise_any()
        self.type_of_kind, self.other_member_weights = type_of_kinds(space), self._other_member_weights()
        self.kind_of_type = np.array(
            [np.argmax(self.type_of_kind == household_type) for household_type in range(len(self.layouts.head))]
        )

    def _other_member_weights(self) -> np.ndarray:
        """Returns weights for the age of an "other" member, by the head's age.

        The 2013 paper gives no distribution, so a member is of the head's generation, the next or the one before.
        """
        rules, years = self.problem.rules, np.arange(self.space.oldest + 1)
        assert rules.couples is not None and rules.parents is not None
        if self.options.form == 2010:
            return np.ones((len(years), len(years)))
        gaps, births = years[:, None] - years, rules.parents.age_at_birth
        return rules.couples.age_gap[gaps + OLDEST] + births[gaps + OLDEST] + births[OLDEST - gaps] + _MIN_AGE_WEIGHT

    def _distributions(self, zone: int) -> Distributions:
        space, rules = self.space, self.problem.rules
        assert rules.couples is not None and rules.parents is not None
        heads, children = self.heads.counts(zone), self.children.counts(zone)
        years = np.arange(space.oldest + 1)
        gaps = years[:, None] - years
        limits = rules.parents.older_by
        if self.options.form == 2013 and limits.overlaps(_PAPERS_BIRTH_AGES):
            limits = Band(max(limits.low, _PAPERS_BIRTH_AGES.low), min(limits.high, _PAPERS_BIRTH_AGES.high))
        births = ((gaps >= limits.low) & (gaps <= limits.high)).astype(float)
        by_year = (children / np.diff(space.age_starts))[:, space.class_of_age]
        rows = heads
        if self.options.form == 2010:
            alone = self.layouts.max_size == 1
            rows = np.array([heads[alone].sum(axis=0), heads[~alone].sum(axis=0)])
            births *= rules.parents.age_at_birth[gaps + OLDEST]
            # Use the probability of being a child at each age, as the pool itself supplies the numbers.
            by_year = by_year / np.maximum(self.by_age[zone] / self.years.sum(axis=1).clip(1) @ self.years, 1e-9)
        low, high = rules.ages.get(rules.couples.roles[-1], (0, OLDEST))
        return Distributions(
            rows.cumsum(axis=1),
            (by_year[:, None, :] * births).cumsum(axis=2),
            rules.couples.age_gap.cumsum(),
            heads,
            children,
            rules.couples.age_gap,
            space.age_starts,
            space.class_of_age,
            (years >= low) & (years <= high),
            self.options.form == 2010,
            self.other_member_weights,
        )

    def _empty_households(self, zone: int, persons: int, rng: np.random.Generator) -> Households:
        """Lists the zone's households, with all their slots empty.

        Persons beyond the households' minimum sizes go at random to households in the open band of sizes.
        """
        numbers = round_keeping_total(np.nan_to_num(self.list_table.targets[zone]) * (self.cell_kinds >= 0))
        cells = np.repeat(np.arange(len(numbers)), numbers)
        kinds = self.cell_kinds[cells]
        sizes = self.space.kind_size[kinds]
        spare_slots = np.repeat(np.arange(len(cells)), self.cell_largest[cells] - sizes)
        sizes = sizes + np.bincount(rng.permutation(spare_slots)[: max(persons - sizes.sum(), 0)], minlength=len(sizes))
        types = self.type_of_kind[kinds] if self.options.form == 2013 else np.full(len(kinds), UNKNOWN)
        return Households(
            np.append(0, sizes.cumsum()), types, np.full(sizes.sum(), UNKNOWN), np.zeros(sizes.sum(), np.int64)
        )

    def make(self, zones: np.ndarray) -> Population:
        events = Counter[str]()
        return replace(self.space.stacked(zones, [self._make_zone(zone, events) for zone in zones]), events=events)

    def _make_zone(self, zone: int, events: Counter[str]) -> tuple[np.ndarray, ...]:
        code, layouts = self.problem.geography.zones[zone], self.layouts
        rng = generator(self.seed, code)
        pool = drawn_years(self.by_age[zone], self.years, rng).sum(axis=0)
        empty, options = self._empty_households(zone, int(pool.sum()), rng), self.options
        households, failed = best_filling(
            layouts, self._distributions(zone), pool, empty, options.trials, options.repeats, stream(self.seed, code)
        )
        filled = households.ages != UNKNOWN
        sizes = np.diff(np.append(0, filled.cumsum())[households.starts])
        events["households ran out of trials, and were filled from the leftovers"] += failed
        events["persons found no household, and were left out"] += int(pool.sum() - filled.sum())
        events["places in households stayed empty, as the pool ran out"] += int((~filled).sum())
        types = np.where(sizes == 1, layouts.max_size.argmin(), households.types)
        codes = np.zeros((filled.sum(), len(self.space.axes)), np.int32)
        codes[:, ROLE] = households.roles[filled]
        return self.kind_of_type[types[sizes > 0]], sizes[sizes > 0], codes, households.ages[filled]


def gargiulo(job: Job) -> Staged:
    """Builds the method. The papers have no sex, so it is added afterwards, with a tendency for partners."""
    rules = job.problem.rules
    if rules.couples and rules.sex in job.problem.attributes:
        partners = Housemates(rules.sex or "", "partners", share=rules.couples.same_sex_share)
        job = replace(job, problem=replace(job.problem, rules=replace(rules, housemates=(*rules.housemates, partners))))
    return with_other_attributes(
        job, "gargiulo", _from_derived if job.settings.gargiulo.derive else Gargiulo, [rules.sex]
    )


def _from_derived(job: Job) -> Gargiulo:
    from popsmith.methods.published.gargiulo.deriving import DERIVED, with_derived_tables

    method = Gargiulo(replace(job, problem=with_derived_tables(job)))
    method.notes.append(DERIVED)
    return method
