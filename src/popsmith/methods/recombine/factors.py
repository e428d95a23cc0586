"""Derives the logit's demographic factors from ages and sexes, such as position in the household and its make-up."""

from typing import Literal, NamedTuple

import numpy as np

from popsmith.measure.housemates import Pairs, housemates_in, pairs_of
from popsmith.model.columns import Columns
from popsmith.model.population import SIZE, Population
from popsmith.model.rules import OLDEST, Rules
from popsmith.model.table import Unit

ADULT, GENERATION = 18, 16
"""In years. Two adults whose ages differ by less than a generation are peers."""

_LIFE_STAGE_EDGES = np.array([ADULT, 30, 45, 65])
_FINE_AGE_EDGES = np.array([*range(1, 26), *range(27, 91, 3)])
_MAX_MEMBERS = 7


class Factor(NamedTuple):
    """A categorical predictor: each unit's level, and the number of levels.

    `structure` says whether the levels are unordered, ordered, or those of two crossed factors.
    """

    levels: np.ndarray
    size: int
    structure: Literal["plain", "ordered", "crossed"] = "plain"

    def crossed_with(self, other: "Factor") -> "Factor":
        return Factor(self.levels * other.size + other.levels, self.size * other.size, "crossed")

    def take(self, rows: np.ndarray) -> "Factor":
        return self._replace(levels=self.levels.take(rows))


def _capped(numbers: np.ndarray, maximum: int) -> Factor:
    """Returns an ordered factor of counts, whose last level is `maximum` or more."""
    return Factor(np.minimum(numbers, maximum).astype(np.int32), maximum + 1, "ordered")


def _banded(numbers: np.ndarray, edges: np.ndarray) -> Factor:
    """Returns an ordered factor of age bands. The edges are whole years."""
    by_year = np.searchsorted(edges, np.arange(OLDEST + 1), side="right").astype(np.int32)
    return Factor(by_year.take(numbers.astype(np.int64)), len(edges) + 1, "ordered")


def _ages_and_women(rules: Rules, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Returns each person's age, and a mask of the women. Persons without an age are taken as adults of one age."""
    ages, women = np.full(columns.length, np.nan), np.zeros(columns.length, bool)
    if rules.age and rules.age in columns.names:
        ages = columns.numbers(rules.age)
    if rules.sex and rules.female and rules.sex in columns.names:
        women = columns.positions(rules.sex, (rules.female,)) == 0
    return np.nan_to_num(ages, nan=2 * ADULT).clip(0, OLDEST), women


def pairs_by_relation(rules: Rules, household_of: np.ndarray, columns: Columns) -> dict[str, Pairs]:
    """Partitions all pairs of housemates into five relations. In the two across generations, the older comes first."""
    (ages, women), pairs = _ages_and_women(rules, columns), housemates_in(household_of)
    swapped = ages.take(pairs.first) < ages.take(pairs.second)
    older, younger = np.where(swapped, pairs.second, pairs.first), np.where(swapped, pairs.first, pairs.second)
    older_age, younger_age, by_age = ages.take(older), ages.take(younger), Pairs(older, younger, True)
    adults, generation_apart = younger_age >= ADULT, older_age - younger_age >= GENERATION
    if (stated := pairs_of("partners", rules, household_of, columns)) is not None:
        partner = np.full(len(household_of), -1)
        partner[stated.first], partner[stated.second] = stated.second, stated.first
        couple = partner[older] == younger
    else:
        # A man and a woman who live with an older generation are more often brother and sister.
        oldest = np.zeros(household_of.max(initial=0) + 1)
        np.maximum.at(oldest, household_of.take(older), older_age)
        couple = (women.take(older) != women.take(younger)) & (
            oldest.take(household_of.take(older)) - older_age < GENERATION
        )
    return {
        "couples": pairs.only(adults & ~generation_apart & couple),
        "peers": pairs.only(adults & ~generation_apart & ~couple),
        "generations": by_age.only(adults & generation_apart),
        "adults and children": by_age.only(~adults & (older_age >= ADULT)),
        "children": pairs.only(older_age < ADULT),
    }


class DemographicFactors:
    """A population's `factors`, by unit and name. `life_stage` is the factor that other attributes are crossed with."""

    def __init__(self, rules: Rules, population: Population) -> None:
        columns, count = population.columns(), len(population.units["households"])
        self.factors: dict[Unit, dict[str, Factor]] = {"households": {}}
        self.life_stage: dict[Unit, Factor] = {"households": Factor(np.zeros(count, np.int64), 1)}
        if SIZE in columns["households"].names:
            self.factors["households"]["size"] = _capped(
                np.nan_to_num(columns["households"].numbers(SIZE)), _MAX_MEMBERS
            )
        if "persons" in columns:
            household_of = population.units["persons"].within["households"]
            # Each person outside households is taken to live alone, as in the sample.
            alone = count + np.cumsum(household_of < 0)
            self._add_members(
                rules, np.where(household_of < 0, alone - 1, household_of), alone.max(initial=count), columns["persons"]
            )
            self.life_stage["households"] = self.life_stage["households"].take(np.arange(count))
            self.factors["households"] = {
                name: factor.take(np.arange(count)) for name, factor in self.factors["households"].items()
            }

    def _add_members(self, rules: Rules, household_of: np.ndarray, count: int, columns: Columns) -> None:
        ages, women = _ages_and_women(rules, columns)
        oldest, youngest = np.zeros(count), np.full(count, OLDEST, float)
        np.maximum.at(oldest, household_of, ages)
        np.minimum.at(youngest, household_of, ages)
        couples, partnered = (
            pairs_by_relation(rules, household_of, columns)["couples"],
            np.zeros(len(household_of), np.int64),
        )
        partnered[couples.first] = partnered[couples.second] = 1
        adults, minors, prime_aged = (
            np.bincount(household_of, selected, count)
            for selected in (ages >= ADULT, ages < ADULT, (ages >= 25) & (ages < 65))
        )
        couple, oldest_is_woman = (
            _capped(np.bincount(household_of, selected, count), 1)
            for selected in (partnered, women & (ages == oldest[household_of]))
        )
        size, oldest_stage = (
            _capped(np.bincount(household_of, minlength=count), _MAX_MEMBERS),
            _banded(oldest, _LIFE_STAGE_EDGES),
        )
        make_up = _capped(adults, 3).crossed_with(_capped(minors, 1)).crossed_with(couple)
        self.life_stage["households"] = Factor(oldest_stage.levels // 2, 3)
        self.factors["households"] = {
            "size": size,
            "make-up": make_up,
            "adults": _capped(adults, 4),
            "minors": _capped(minors, 3),
            "prime-aged": _capped(prime_aged, 3),
            "oldest": _banded(oldest, np.arange(25, 90, 10)),
            "youngest": _banded(youngest, np.array([6, 12, ADULT])),
            "couple": couple,
            "woman": _capped(oldest_is_woman.levels * (1 - couple.levels), 1),
            "generation by size": oldest_stage.crossed_with(_capped(size.levels, 3)),
        }
        life_stage, sex, alone = (
            _banded(ages, _LIFE_STAGE_EDGES),
            Factor(women.astype(np.int32), 2),
            size.levels[household_of] == 1,
        )
        below_oldest = oldest[household_of] - ages >= GENERATION
        position = Factor(
            np.select([ages < ADULT, partnered > 0, alone, below_oldest], [0, 1, 2, 3], 4).astype(np.int32), 5
        )
        broad_stage = self.life_stage["persons"] = _banded(ages, np.array([ADULT, 65]))
        self.factors["persons"] = {
            "years": _banded(ages, _FINE_AGE_EDGES),
            "sex": sex,
            "sex by stage": sex.crossed_with(life_stage),
            "place": position,
            "place by stage": position.crossed_with(life_stage),
            "place by sex": position.crossed_with(sex),
            "size": size.take(household_of),
            "size by stage": _capped(size.levels, 5).take(household_of).crossed_with(broad_stage),
            "make-up": make_up.take(household_of).crossed_with(broad_stage),
            "minors by sex": _capped(minors, 1).take(household_of).crossed_with(sex).crossed_with(broad_stage),
            "oldest": oldest_stage.take(household_of).crossed_with(broad_stage),
        }
