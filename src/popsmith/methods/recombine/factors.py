"""Each person's place in the household and each household's make-up, told from ages and sexes."""

from typing import Literal, NamedTuple

import numpy as np

from popsmith.measure.housemates import Pairs, housemates_in, pairs_of
from popsmith.model.columns import Columns
from popsmith.model.population import SIZE, Population
from popsmith.model.rules import OLDEST, Rules
from popsmith.model.table import Unit

ADULT, GENERATION = 18, 16
"""In years. Two adults nearer in age than a generation are peers."""

_STAGES = np.array([ADULT, 30, 45, 65])
_FINE_AGES = np.array([*range(1, 26), *range(27, 91, 3)])
_MOST_MEMBERS = 7


class Factor(NamedTuple):
    """`sort` says whether its levels are in order, or are those of two factors crossed."""

    levels: np.ndarray
    size: int
    sort: Literal["plain", "ordered", "crossed"] = "plain"

    def by(self, other: "Factor") -> "Factor":
        return Factor(self.levels * other.size + other.levels, self.size * other.size, "crossed")

    def at(self, rows: np.ndarray) -> "Factor":
        return self._replace(levels=self.levels.take(rows))


def _capped(numbers: np.ndarray, most: int) -> Factor:
    return Factor(np.minimum(numbers, most).astype(np.int32), most + 1, "ordered")


def _banded(numbers: np.ndarray, edges: np.ndarray) -> Factor:
    """Of ages, with whole years for edges."""
    by_year = np.searchsorted(edges, np.arange(OLDEST + 1), side="right").astype(np.int32)
    return Factor(by_year.take(numbers.astype(np.int64)), len(edges) + 1, "ordered")


def _ages_and_women(rules: Rules, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Without ages, all are adults of one age."""
    ages, women = np.full(columns.length, np.nan), np.zeros(columns.length, bool)
    if rules.age and rules.age in columns.names:
        ages = columns.numbers(rules.age)
    if rules.sex and rules.female and rules.sex in columns.names:
        women = columns.positions(rules.sex, (rules.female,)) == 0
    return np.nan_to_num(ages, nan=2 * ADULT).clip(0, OLDEST), women


def related(rules: Rules, home: np.ndarray, columns: Columns) -> dict[str, Pairs]:
    """The relations share out all pairs of housemates. The older comes first where they are not peers."""
    (ages, women), pairs = _ages_and_women(rules, columns), housemates_in(home)
    swapped = ages.take(pairs.first) < ages.take(pairs.second)
    older, younger = np.where(swapped, pairs.second, pairs.first), np.where(swapped, pairs.first, pairs.second)
    older_age, younger_age, by_age = ages.take(older), ages.take(younger), Pairs(older, younger, True)
    adults, apart = younger_age >= ADULT, older_age - younger_age >= GENERATION
    if (stated := pairs_of("partners", rules, home, columns)) is not None:
        partner = np.full(len(home), -1)
        partner[stated.first], partner[stated.second] = stated.second, stated.first
        couple = partner[older] == younger
    else:
        # A man and a woman who live with an older generation are more often brother and sister.
        oldest = np.zeros(home.max(initial=0) + 1)
        np.maximum.at(oldest, home.take(older), older_age)
        couple = (women.take(older) != women.take(younger)) & (oldest.take(home.take(older)) - older_age < GENERATION)
    return {
        "couples": pairs.only(adults & ~apart & couple),
        "peers": pairs.only(adults & ~apart & ~couple),
        "generations": by_age.only(adults & apart),
        "adults and children": by_age.only(~adults & (older_age >= ADULT)),
        "children": pairs.only(older_age < ADULT),
    }


class Places:
    """`factors` go by unit. `stage` is the one that other attributes are crossed with."""

    def __init__(self, rules: Rules, population: Population) -> None:
        columns, count = population.columns(), len(population.units["households"])
        self.factors: dict[Unit, dict[str, Factor]] = {"households": {}}
        self.stage: dict[Unit, Factor] = {"households": Factor(np.zeros(count, np.int64), 1)}
        if SIZE in columns["households"].names:
            self.factors["households"]["size"] = _capped(
                np.nan_to_num(columns["households"].numbers(SIZE)), _MOST_MEMBERS
            )
        if "persons" in columns:
            home = population.units["persons"].within["households"]
            # Each person outside households is taken to live alone, as in the sample.
            alone = count + np.cumsum(home < 0)
            self._add_members(rules, np.where(home < 0, alone - 1, home), alone.max(initial=count), columns["persons"])
            self.stage["households"] = self.stage["households"].at(np.arange(count))
            self.factors["households"] = {
                name: factor.at(np.arange(count)) for name, factor in self.factors["households"].items()
            }

    def _add_members(self, rules: Rules, home: np.ndarray, count: int, columns: Columns) -> None:
        ages, women = _ages_and_women(rules, columns)
        oldest, youngest = np.zeros(count), np.full(count, OLDEST, float)
        np.maximum.at(oldest, home, ages)
        np.minimum.at(youngest, home, ages)
        couples, partnered = related(rules, home, columns)["couples"], np.zeros(len(home), np.int64)
        partnered[couples.first] = partnered[couples.second] = 1
        adults, minors, working = (
            np.bincount(home, own, count) for own in (ages >= ADULT, ages < ADULT, (ages >= 25) & (ages < 65))
        )
        couple, led_by_woman = (
            _capped(np.bincount(home, own, count), 1) for own in (partnered, women & (ages == oldest[home]))
        )
        size, generation = _capped(np.bincount(home, minlength=count), _MOST_MEMBERS), _banded(oldest, _STAGES)
        make_up = _capped(adults, 3).by(_capped(minors, 1)).by(couple)
        self.stage["households"] = Factor(generation.levels // 2, 3)
        self.factors["households"] = {
            "size": size,
            "make-up": make_up,
            "adults": _capped(adults, 4),
            "minors": _capped(minors, 3),
            "prime-aged": _capped(working, 3),
            "oldest": _banded(oldest, np.arange(25, 90, 10)),
            "youngest": _banded(youngest, np.array([6, 12, ADULT])),
            "couple": couple,
            "woman": _capped(led_by_woman.levels * (1 - couple.levels), 1),
            "generation by size": generation.by(_capped(size.levels, 3)),
        }
        stage, sex, alone = _banded(ages, _STAGES), Factor(women.astype(np.int32), 2), size.levels[home] == 1
        below_oldest = oldest[home] - ages >= GENERATION
        place = Factor(
            np.select([ages < ADULT, partnered > 0, alone, below_oldest], [0, 1, 2, 3], 4).astype(np.int32), 5
        )
        adult = self.stage["persons"] = _banded(ages, np.array([ADULT, 65]))
        self.factors["persons"] = {
            "years": _banded(ages, _FINE_AGES),
            "sex": sex,
            "sex by stage": sex.by(stage),
            "place": place,
            "place by stage": place.by(stage),
            "place by sex": place.by(sex),
            "size": size.at(home),
            "size by stage": _capped(size.levels, 5).at(home).by(adult),
            "make-up": make_up.at(home).by(adult),
            "minors by sex": _capped(minors, 1).at(home).by(sex).by(adult),
            "oldest": generation.at(home).by(adult),
        }
