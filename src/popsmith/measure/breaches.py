"""Which households break which rule, worked out from the population's columns alone."""

import numpy as np

from popsmith.measure.housemates import crossed, labels_of, pairs_of
from popsmith.model.columns import Columns
from popsmith.model.population import Population
from popsmith.model.problem import Problem
from popsmith.model.rules import Parents, Rules
from popsmith.model.table import Unit


class Members:
    """The persons who live in households, with what the rules need to know of them. A missing column is None."""

    def __init__(self, rules: Rules, population: Population, columns: dict[Unit, Columns]) -> None:
        persons, own = population.units["persons"], columns["persons"]
        self.rules, self.households = rules, len(population.units["households"])
        self.housed = persons.within["households"] >= 0
        self.home = persons.within["households"][self.housed]
        names = persons.frame.columns
        self.role = own.positions(rules.role, rules.roles)[self.housed] if rules.types and rules.role in names else None
        self.age = own.numbers(rules.age)[self.housed] if rules.age in names else None
        self.female = np.zeros(len(self.home), bool)
        if rules.sex in names and rules.female:
            self.female = own.positions(rules.sex, (rules.female,))[self.housed] == 0

    def among(self, roles: tuple[str, ...]) -> np.ndarray:
        return np.array([*(role in roles for role in self.rules.roles), False])[self.role]

    def any_in_home(self, persons: np.ndarray) -> np.ndarray:
        return np.bincount(self.home[persons], minlength=self.households) > 0

    def parent_gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """The children who live with a parent, and how much older their mother is."""
        assert self.rules.parents is not None and self.age is not None
        parents = self.among(self.rules.parents.roles)
        youngest = np.full(self.households, np.inf)
        np.fmin.at(youngest, self.home[parents], (self.age + 1000 * ~self.female)[parents])
        children = np.flatnonzero(self.among(self.rules.parents.children) & np.isfinite(youngest)[self.home])
        return children, youngest[self.home[children]] % 1000 - self.age[children]

    def without_possible_parent(self, relation: Parents) -> np.ndarray:
        """The children who live with members of the parents' roles, none of whom is older by a possible gap."""
        assert self.age is not None
        pairs = crossed(self.home, self.among(relation.children), self.among(relation.roles))
        gaps, (low, high) = self.age[pairs.second] - self.age[pairs.first], relation.older_by
        return np.setdiff1d(pairs.first, pairs.first[~((gaps < low) | (gaps > high))])

    def couples(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and second partner in each household that has one couple, or one member with several partners."""
        assert self.rules.couples is not None and self.role is not None
        roles = self.rules.couples.roles
        if len(roles) == 2:
            firsts = self.among(roles[:1])
            only_first = firsts & (np.bincount(self.home[firsts], minlength=self.households) == 1)[self.home]
            return crossed(self.home, only_first, self.among(roles[1:]))[:2]
        partners = np.flatnonzero(self.among(roles))
        partners = partners[np.bincount(self.home[partners], minlength=self.households)[self.home[partners]] == 2]
        ranked = partners[np.argsort(self.home[partners], kind="stable")]
        return ranked[::2], ranked[1::2]


def households_in_breach(
    problem: Problem, population: Population, columns: dict[Unit, Columns], members: Members | None = None
) -> dict[str, np.ndarray]:
    """For each rule that the population has the columns for, whether each household breaks it."""
    rules, count = problem.rules, len(population.units["households"])
    breaches = {"composition": np.zeros(count, bool)}
    if "persons" not in population.units:
        return breaches
    members = members or Members(rules, population, columns)
    sizes = np.bincount(members.home, minlength=count)
    if rules.max_size is not None:
        breaches["largest size"] = sizes > rules.max_size
    for rule in rules.impossible:
        if rule.columns <= set(columns["persons"].names):
            broken = members.any_in_home(columns["persons"].holds(rule)[members.housed])
            breaches["impossible persons"] = breaches.get("impossible persons", broken) | broken
    home, persons = population.units["persons"].within["households"], columns["persons"]
    for tie in rules.housemates:
        pairs = pairs_of(tie.between, rules, home, persons) if tie.together is not None else None
        if tie.together is not None and pairs is not None and tie.attribute in persons.names:
            labels = labels_of(problem.attributes[tie.attribute], persons)
            apart = ~np.pad(tie.together, (0, 1), constant_values=True)[labels[pairs.first], labels[pairs.second]]
            breaches[tie.name] = np.bincount(home[pairs.first[apart]], minlength=count) > 0
    if members.role is None:
        return breaches
    breaches["composition"] = ~_fits_a_type(rules, members, sizes, columns["households"])
    if members.age is not None and rules.ages:
        low, high = np.array([*(rules.ages.get(role, (0, np.inf)) for role in rules.roles), (0, np.inf)]).T
        outside = (members.age < low[members.role]) | (members.age > high[members.role])
        breaches["age for role"] = members.any_in_home(outside)
    if members.age is not None and rules.parents:
        children, gaps = members.parent_gaps()
        low, high = rules.parents.older_by
        breaches["parent-child age gap"] = members.any_in_home(children[(gaps < low) | (gaps > high)])
    for relation in rules.further_relations if members.age is not None else ():
        if isinstance(relation, Parents):
            name = f"age gap between {' or '.join(relation.roles)} and {' or '.join(relation.children)}"
            breaches[name] = members.any_in_home(members.without_possible_parent(relation))
    return breaches


def _fits_a_type(rules: Rules, members: Members, sizes: np.ndarray, households: Columns) -> np.ndarray:
    assert members.role is not None
    width = len(rules.roles) + 1
    spots = np.arange(width).take(members.role) * len(sizes) + members.home
    numbers = np.bincount(spots, minlength=width * len(sizes)).reshape(width, -1)
    fits = np.zeros(len(sizes), bool)
    for kind in (kind for kind in rules.types if kind.private):
        candidates = ~fits & (sizes >= kind.size.low) & (sizes <= kind.size.high)
        for name, labels in kind.attributes.items():
            if name in households.frame.columns:
                candidates &= households.positions(name, labels) >= 0
        low, high = np.array([*(kind.members.get(role, (0, 0)) for role in rules.roles), (0, 0)]).T
        own = numbers.compress(candidates, axis=1)
        fits[candidates] = ((own >= low[:, None]) & (own <= high[:, None])).all(axis=0)
    return fits
