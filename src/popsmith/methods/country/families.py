"""Simulates households from a country's fertility, ages at marriage and indicators.

The chances here need only be roughly right, as the households are then weighted to the indicators. They are the same
functions for every country, and were chosen with Niger, Argentina, Mexico, Spain, France and the United States in view.
"""

from typing import NamedTuple

import numpy as np

from popsmith.model.country import CountryFigures, Kin
from popsmith.model.rules import GAPS, Rules

ADULT_AGE, YOUNGEST_PARTNER = 18, 15
_LAST_BIRTH_AGE, _MAX_BIRTHS = 49, 12
_LEAVING_SPREAD = 2.2
"""The scale, in years, of the logistic distribution of ages at leaving home."""

_NEVER_LEAVING = 0.04
"""The share of children who stay with their parents as single adults."""

_UNIFORM_AGE_SHARE = 0.1
"""This share of the households is drawn evenly over all ages and weighted down, so that the oldest are not lacking."""


class Roster(NamedTuple):
    """Persons, with the household that each is in."""

    household: np.ndarray
    kin: np.ndarray
    age: np.ndarray
    female: np.ndarray

    def only(self, rows: np.ndarray) -> "Roster":
        return Roster(*(column[rows] for column in self))


class Families:
    """Grows each household around a woman's life history. She need not live in it: a widower's wife does not."""

    def __init__(self, country: CountryFigures, rules: Rules, oldest: int, rng: np.random.Generator) -> None:
        assert rules.couples is not None and rules.parents is not None
        self.country, self.shares, self.oldest, self.rng = country, country.indicators, oldest, rng
        self.couples, self.parents, self.members = rules.couples, rules.parents, list[Roster]()
        self.female_heads = rules.women.get("head", self.shares["female_head"])
        # Children leave when they marry, or sooner where households of working age have few adults.
        adults = self.shares["mean_20_to_64"] / (1 - self.shares["head_65_plus"])
        independence = float(np.interp(adults, (1.7, 2.25, 2.6), (19.5, 27.5, 30)))
        self.daughters_leave = min(country.marriage_age + 0.5, independence)
        self.sons_leave = min(country.marriage_age + country.spouse_gap + 0.5, independence + 1.5)

    def simulated(self, count: int) -> tuple[Roster, np.ndarray]:
        """Returns the members in order of household and relation, and each household's starting weight."""
        households = np.arange(count)
        woman, weights = self._women(count)
        man = woman + self._draw(self.couples.age_gap, count)
        has_woman, has_man = self._who_is_present(woman, man)
        # A man who has no partner is no older for the gap.
        man = np.where(has_woman | (woman > 45), man, woman + round(self.sons_leave - self.daughters_leave))
        is_couple = has_woman & has_man
        woman_heads = ~has_man | (is_couple & self._chance(np.full(count, self._women_heading_couples())))
        same_sex = is_couple & self._chance(np.full(count, self.couples.same_sex_share))
        two_women = same_sex & self._chance(np.full(count, 0.5))
        if self.couples.gap_by_role:
            man = np.where(woman_heads & is_couple, 2 * woman - man, man)
        women = Roster(households, np.where(woman_heads, Kin.HEAD, Kin.PARTNER), woman, ~same_sex | two_women)
        men = Roster(households, np.where(woman_heads, Kin.PARTNER, Kin.HEAD), man, two_women)
        self.members = [women.only(has_woman), men.only(has_man)]

        lone_mothers = np.interp(woman, (20, 35), (0.25, 0.75))
        with_children = np.select([same_sex, is_couple, has_woman], [0.15, 1.0, lone_mothers], 0.12)
        mothers = women.only(self._chance(with_children))
        co_wives = self._add_co_wives(women.only(is_couple & ~woman_heads & ~same_sex), man)
        self._add_descendants(_stacked([mothers, co_wives]))
        self._add_elders_and_others(_stacked(self.members[:2]))
        roster = _stacked(self.members)
        return roster.only(np.lexsort((-roster.age, roster.kin, roster.household))), weights

    def _chance(self, probabilities: np.ndarray) -> np.ndarray:
        return self.rng.random(probabilities.shape) < probabilities

    def _draw(self, shares: np.ndarray, shape: int | tuple[int, int]) -> np.ndarray:
        """Draws years from a distribution over `GAPS`."""
        return self.rng.choice(GAPS, shape, p=shares / shares.sum())

    def _survival(self, age: np.ndarray) -> np.ndarray:
        """A Gompertz curve. Where fertility is high, lives are shorter."""
        return np.exp(-np.exp((age - np.interp(self.country.fertility, (2, 6), (88, 78))) / 10))

    def _women(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Draws ages from a stable population of women who have left home, and returns them with their weights."""
        years = np.arange(YOUNGEST_PARTNER, max(self.oldest, ADULT_AGE) + 1)
        growth = np.log(max(self.country.fertility / 2.2, 1)) / self.country.birth_age * 0.8
        has_left = _logistic((years - self.daughters_leave) / _LEAVING_SPREAD)
        wanted = self._survival(years) * np.exp(-growth * years) * has_left
        wanted /= wanted.sum()
        drawn_from = (1 - _UNIFORM_AGE_SHARE) * wanted + _UNIFORM_AGE_SHARE / len(years)
        drawn = self.rng.choice(len(years), count, p=drawn_from)
        return years[drawn], (wanted / drawn_from)[drawn]

    def _who_is_present(self, woman: np.ndarray, man: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Marks the households that have the woman, and those that have the man."""
        # The years between leaving home and marrying are partly spent without a partner.
        single_years = max(self.country.marriage_age - self.daughters_leave, 0)
        not_yet = _logistic((self.daughters_leave + 0.35 * single_years - woman) / 3) * min(single_years / 8, 0.9)
        separated = 0.05 + 0.55 * self.shares["size_1"]
        widowed = 1 - self._survival(man + 4) / self._survival(np.array(30))
        is_widow = self._chance(widowed)
        is_single = is_widow | self._chance(not_yet) | self._chance(np.full(len(woman), separated))
        is_man = is_single & self._chance(np.where(is_widow, 0.2, 0.45))
        return ~is_man, ~is_single | is_man

    def _women_heading_couples(self) -> float:
        """The share of couples that a woman heads. Most female heads have no partner, until there are very many."""
        return float(np.interp(self.female_heads, (0.15, 0.3, 0.5, 1), (0.015, 0.08, 0.42, 1)))

    def _add_co_wives(self, wives: Roster, husband_age: np.ndarray) -> Roster:
        """No indicator counts polygyny. It is common where husbands are much older and fertility is high."""
        prevalence = np.interp(self.country.spouse_gap, (4, 7), (0, 0.4)) * np.interp(
            self.country.fertility, (3, 5), (0, 1)
        )
        added = []
        for share in (prevalence, 0.2, 0.2):
            wives = wives.only(self._chance(share * _logistic((husband_age[wives.household] - 36) / 5)))
            wives = wives._replace(age=wives.age - self.rng.integers(2, 14, len(wives.age)))
            wives = wives.only(wives.age >= YOUNGEST_PARTNER)
            added.append(wives._replace(kin=np.full(len(wives.age), Kin.CO_WIFE)))
        self.members += added
        return _stacked(added)

    def _children_of(self, mothers: Roster, kin: Kin) -> Roster:
        """Returns the living children of these women, wherever they live."""
        count, births = len(mothers.age), self.parents.age_at_birth
        surviving = self.country.fertility * np.interp(self.country.fertility, (2, 7), (1, 0.85))
        trials = min(int(1.5 * surviving + 2), _MAX_BIRTHS)
        # A few mothers anywhere have many children, and tables of sizes may ask for them.
        has_many = self._chance(np.full(count, 0.04))
        numbers = self.rng.binomial(trials, min(surviving / trials, 1), count) + has_many * self.rng.poisson(2, count)
        is_born = np.arange(min(trials + 4, _MAX_BIRTHS)) < numbers[:, None]
        offsets = np.abs(self._draw(self.parents.sibling_spacing, is_born.shape)).cumsum(axis=1)
        numbers = np.maximum(is_born.sum(axis=1, keepdims=True), 1)
        offsets = (offsets - (offsets * is_born).sum(axis=1, keepdims=True) / numbers) * is_born
        # The middle of a woman's births varies by what their spacing leaves of the variance of all births.
        mean = births @ GAPS
        left = 1 - (offsets**2).sum(axis=1, keepdims=True) / numbers / max(births @ (GAPS - mean) ** 2, 1e-9)
        at_birth = np.rint(mean + (self._draw(births, (count, 1)) - mean) * np.sqrt(left.clip(0.15)) + offsets)
        low, high = self.parents.older_by
        is_born &= (at_birth >= low) & (
            at_birth <= np.minimum(mothers.age[:, None], min(high, max(_LAST_BIRTH_AGE, low)))
        )
        mother = np.nonzero(is_born)[0]
        age = mothers.age[mother] - at_birth[is_born].astype(np.int64)
        return Roster(mothers.household[mother], np.full(len(age), kin), age, self._chance(np.full(len(age), 0.49)))

    def _has_not_left(self, children: Roster) -> np.ndarray:
        leaving_age = np.where(children.female, self.daughters_leave, self.sons_leave)
        stays = _logistic((leaving_age - children.age) / _LEAVING_SPREAD)
        never = _NEVER_LEAVING * np.interp(self.sons_leave, (22, 28), (0.4, 1.8))
        # Only marriage takes a minor from home.
        youngest_leaving = np.where(children.female & (self.country.marriage_age < 22), YOUNGEST_PARTNER, ADULT_AGE)
        return (children.age < youngest_leaving) | self._chance(stays + never * (1 - stays))

    def _add_descendants(self, mothers: Roster) -> None:
        """Adds children, the families of those who stay after marrying, and the children of some who have left."""
        children = self._children_of(mothers, Kin.CHILD)
        is_single = self._has_not_left(children)
        self.members.append(children.only(is_single))
        grown = children.only(~is_single & (children.age >= YOUNGEST_PARTNER + 1))
        # Where few women head households, it is the sons who bring their wives home.
        preference_for_sons = np.interp(self.shares["female_head"], (0.12, 0.3), (0.85, -0.1))
        staying = 1.6 * self.shares["three_generations"] / np.sqrt(max(self.country.fertility / 2, 1))
        staying = staying * np.interp(grown.age, (25, 50), (1.3, 0.5))
        stays = self._chance(staying * (1 + preference_for_sons * np.where(grown.female, -1, 1)))
        gaps = self._draw(self.couples.age_gap, len(grown.age))
        spouse_age = np.maximum(grown.age + np.where(grown.female, gaps, -gaps), YOUNGEST_PARTNER)
        spouses = Roster(grown.household, np.full(len(gaps), Kin.CHILD_IN_LAW), spouse_age, ~grown.female)
        has_spouse = stays & self._chance(np.where(grown.female, 0.35, 0.85))
        self.members += [grown.only(stays), spouses.only(has_spouse)]
        their_mothers = grown._replace(age=np.where(grown.female, grown.age, spouse_age))
        at_home = self._children_of(their_mothers.only(has_spouse | (stays & grown.female)), Kin.GRANDCHILD)
        fosters = ~stays & self._chance(np.full(len(gaps), 0.005 + 3 * self.shares["skipped_generation"]))
        fostered = self._children_of(their_mothers.only(fosters), Kin.GRANDCHILD)
        fostered = fostered.only(self._chance(np.where(fostered.age < 3, 0.2, 0.55)))
        self.members += [each.only(self._has_not_left(each)) for each in (at_home, fostered)]

    def _add_elders_and_others(self, couples: Roster) -> None:
        """Adds the parents and siblings of heads and partners, further relatives, and those who are no relatives."""
        extended, rng = self.shares["extended"], self.rng
        hosts = couples.only(self._chance(np.where(couples.kin == Kin.HEAD, 0.45, 0.15) * extended))
        kin = np.where(hosts.kin == Kin.HEAD, Kin.PARENT, Kin.PARENT_IN_LAW)
        mother = hosts.age + self._draw(self.parents.age_at_birth, len(kin)).clip(YOUNGEST_PARTNER, _LAST_BIRTH_AGE)
        father = np.maximum(mother + self._draw(self.couples.age_gap, len(kin)), hosts.age + ADULT_AGE)
        for age, share, female in ((mother, 0.9, True), (father, 0.3, False)):
            elders = Roster(hosts.household, kin, age, np.full(len(kin), female))
            self.members.append(elders.only(self._chance(share * self._survival(age))))

        heads = couples.only(couples.kin == Kin.HEAD)
        is_alone = np.bincount(_stacked(self.members).household)[heads.household] == 1
        is_young = _logistic((32 - heads.age) / 4)
        sharing = self.shares["non_relatives"] * (0.5 + is_alone * (0.5 + 8 * is_young))
        for relation, chance in (
            (Kin.SIBLING, extended * (0.06 + 0.25 * is_young + 0.3 * is_alone)),
            (Kin.RELATIVE, extended * np.full(len(is_young), 0.22)),
            (Kin.UNRELATED, np.minimum(sharing, 0.5)),
        ):
            rows = np.flatnonzero(self._chance(chance))
            rows = np.repeat(rows, rng.geometric(0.68, len(rows)))
            age = heads.age[rows] + rng.normal(-3 * (relation == Kin.SIBLING), 3 + heads.age[rows] / 12)
            if relation == Kin.RELATIVE:
                age = np.where(self._chance(np.full(len(rows), 0.9)), rng.gamma(2.5, 7, len(rows)), age + 20)
            elif relation == Kin.UNRELATED:
                age = np.where(is_alone[rows], age, 12 + rng.gamma(2, 9, len(rows))).clip(YOUNGEST_PARTNER)
            are_women = self._chance(np.full(len(rows), 0.5))
            self.members.append(
                Roster(heads.household[rows], np.full(len(rows), relation), np.abs(age).astype(np.int64), are_women)
            )


def _stacked(rosters: list[Roster]) -> Roster:
    return Roster(*map(np.concatenate, zip(*rosters, strict=True)))


def _logistic(values: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-values))
