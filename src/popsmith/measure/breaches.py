"""Finds which households break which rule, from the population's columns alone."""

import numpy as np

from popsmith.measure.housemates import cross_pairs, labels_of, tied_pairs
from popsmith.model.columns import Columns
from popsmith.model.population import Population
from popsmith.model.problem import Problem
from popsmith.model.rules import OLDEST, Parents, Rules
from popsmith.model.table import Unit


class Members:
    """The persons who live in households, with what the rules need to know of them. A missing column is None."""

    def __init__(self, rules: Rules, population: Population, columns: dict[Unit, Columns]) -> None:
        persons, person_columns = population.units["persons"], columns["persons"]
        self.rules, self.households = rules, len(population.units["households"])
        self.housed = persons.within["households"] >= 0
        self.household = persons.within["households"][self.housed]
        names = persons.frame.columns
        self.role = (
            person_columns.positions(rules.role, rules.roles)[self.housed]
            if rules.types and rules.role in names
            else None
        )
        self.age = person_columns.numbers(rules.age)[self.housed] if rules.age in names else None
        # An age that is given as a band breaks a rule only if every age in the band would.
        self.youngest = self.oldest = self.age
        if rules.age in names and not persons.frame[rules.age].dtype.is_numeric():
            self.youngest, self.oldest = np.clip(person_columns.ranges(rules.age), 0, OLDEST)[:, self.housed]
        self.female = np.zeros(len(self.household), bool)
        if rules.sex in names and rules.female:
            self.female = person_columns.positions(rules.sex, (rules.female,))[self.housed] == 0

    def among(self, roles: tuple[str, ...]) -> np.ndarray:
        """Marks the members who have one of these roles."""
        return np.array([*(role in roles for role in self.rules.roles), False])[self.role]

    def households_with(self, persons: np.ndarray) -> np.ndarray:
        """Marks the households that contain any of these members, who are given as a mask or as indices."""
        return np.bincount(self.household[persons], minlength=self.households) > 0

    def parent_gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the children who live with a parent, and how much older their mother (or else youngest parent) is."""
        return self._parent_gaps(self.age, self.age)

    def with_impossible_gap(self) -> np.ndarray:
        """Returns the children whose mother (or else youngest parent) cannot be older by an allowed gap."""
        assert self.rules.parents is not None
        children, least = self._parent_gaps(self.youngest, self.oldest)
        most = least if self.youngest is self.oldest else self._parent_gaps(self.oldest, self.youngest)[1]
        low, high = self.rules.parents.older_by
        return children[(most < low) | (least > high)]

    def _parent_gaps(self, as_parent: np.ndarray | None, as_child: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        assert self.rules.parents is not None and as_parent is not None and as_child is not None
        parents = self.among(self.rules.parents.roles)
        youngest = np.full(self.households, np.inf)
        np.fmin.at(youngest, self.household[parents], (as_parent + 1000 * ~self.female)[parents])
        children = np.flatnonzero(self.among(self.rules.parents.children) & np.isfinite(youngest)[self.household])
        return children, youngest[self.household[children]] % 1000 - as_child[children]

    def without_possible_parent(self, relation: Parents) -> np.ndarray:
        """Returns the children who live with members of the parents' roles, none of whom is older by an allowed gap."""
        assert self.youngest is not None and self.oldest is not None
        pairs = cross_pairs(self.household, self.among(relation.children), self.among(relation.roles))
        least = self.youngest[pairs.second] - self.oldest[pairs.first]
        most, (low, high) = self.oldest[pairs.second] - self.youngest[pairs.first], relation.older_by
        return np.setdiff1d(pairs.first, pairs.first[~((most < low) | (least > high))])

    def couples(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the first and second partners in households with one couple, or one member with several partners."""
        assert self.rules.couples is not None and self.role is not None
        roles = self.rules.couples.roles
        if len(roles) == 2:
            firsts = self.among(roles[:1])
            only_first = firsts & (np.bincount(self.household[firsts], minlength=self.households) == 1)[self.household]
            return cross_pairs(self.household, only_first, self.among(roles[1:]))[:2]
        partners = np.flatnonzero(self.among(roles))
        partners = partners[
            np.bincount(self.household[partners], minlength=self.households)[self.household[partners]] == 2
        ]
        ranked = partners[np.argsort(self.household[partners], kind="stable")]
        return ranked[::2], ranked[1::2]


def households_in_breach(
    problem: Problem, population: Population, columns: dict[Unit, Columns], members: Members | None = None
) -> dict[str, np.ndarray]:
    """Returns a mask of the households that break each rule, for the rules whose columns the population has."""
    rules, count = problem.rules, len(population.units["households"])
    breaches = {"composition": np.zeros(count, bool)}
    if "persons" not in population.units:
        return breaches
    members = members or Members(rules, population, columns)
    sizes = np.bincount(members.household, minlength=count)
    if rules.max_size is not None:
        breaches["largest size"] = sizes > rules.max_size
    for rule in rules.impossible:
        if rule.columns <= set(columns["persons"].names):
            broken = members.households_with(columns["persons"].holds(rule)[members.housed])
            breaches["impossible persons"] = breaches.get("impossible persons", broken) | broken
    household, persons = population.units["persons"].within["households"], columns["persons"]
    for housemate_rule in rules.housemates:
        pairs = tied_pairs(housemate_rule, rules, household, persons) if housemate_rule.together is not None else None
        if housemate_rule.together is not None and pairs is not None and housemate_rule.attribute in persons.names:
            labels = labels_of(problem.attributes[housemate_rule.attribute], persons)
            forbidden = ~np.pad(housemate_rule.together, (0, 1), constant_values=True)[
                labels[pairs.first], labels[pairs.second]
            ]
            breaches[housemate_rule.name] = np.bincount(household[pairs.first[forbidden]], minlength=count) > 0
    if members.role is None:
        return breaches
    breaches["composition"] = ~_fits_a_type(rules, members, sizes, columns["households"])
    if members.age is not None and rules.ages:
        low, high = np.array([*(rules.ages.get(role, (0, np.inf)) for role in rules.roles), (0, np.inf)]).T
        outside = (members.oldest < low[members.role]) | (members.youngest > high[members.role])
        breaches["age for role"] = members.households_with(outside)
    if members.age is not None and rules.parents:
        breaches["parent-child age gap"] = members.households_with(members.with_impossible_gap())
    for relation in rules.further_relations if members.age is not None else ():
        if isinstance(relation, Parents):
            name = f"age gap between {' or '.join(relation.roles)} and {' or '.join(relation.children)}"
            breaches[name] = members.households_with(members.without_possible_parent(relation))
    return breaches


def _fits_a_type(rules: Rules, members: Members, sizes: np.ndarray, households: Columns) -> np.ndarray:
    """Marks the households whose size, labels and numbers of members by role match some private household type."""
    assert members.role is not None
    width = len(rules.roles) + 1
    flat_index = np.arange(width).take(members.role) * len(sizes) + members.household
    numbers = np.bincount(flat_index, minlength=width * len(sizes)).reshape(width, -1)
    fits = np.zeros(len(sizes), bool)
    for household_type in (household_type for household_type in rules.types if household_type.private):
        candidates = ~fits & (sizes >= household_type.size.low) & (sizes <= household_type.size.high)
        for name, labels in household_type.attributes.items():
            if name in households.frame.columns:
                candidates &= households.positions(name, labels) >= 0
        low, high = np.array([*(household_type.members.get(role, (0, 0)) for role in rules.roles), (0, 0)]).T
        role_counts = numbers.compress(candidates, axis=1)
        fits[candidates] = ((role_counts >= low[:, None]) & (role_counts <= high[:, None])).all(axis=0)
    return fits
