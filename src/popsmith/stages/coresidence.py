"""The stage that measures who lives with whom, for the report. It adds no column."""

from collections import Counter

import numpy as np

from popsmith.measure.coresidence import CONTACT_GROUPS, contact_matrix, indicators_of, members_by_age
from popsmith.model.country import KIN_LABELS, RELATION, Kin
from popsmith.model.population import Population
from popsmith.model.table import Unit
from popsmith.stages.stage import Stage

_HOUSEHOLDS = "households of"


class Coresidence(Stage):
    name = "coresidence"

    @property
    def reads(self) -> frozenset[str]:
        return frozenset([RELATION] if self.problem.rules.country else [])

    @property
    def writes(self) -> dict[Unit, tuple[str, ...]]:
        return {}

    def fill(self, population: Population) -> Population:
        return population

    def counts(self, population: Population) -> Counter[str]:
        """The keys are the contact matrix's flat positions, and the indicators' names."""
        rules, persons, counts = self.problem.rules, population.units.get("persons"), Counter[str]()
        if persons is None or "households" not in persons.within:
            return counts
        columns, names = population.columns()["persons"], persons.frame.columns
        housed, count = persons.within["households"] >= 0, len(population.units["households"])
        household, age = persons.within["households"][housed], None
        if rules.age and rules.age in names:
            age = columns.numbers(rules.age)[housed]
            pairs = contact_matrix(members_by_age(household, age, count)).ravel()
            counts.update({str(cell): int(pairs[cell]) for cell in np.flatnonzero(pairs)})
        if rules.country is None:
            return counts

        def positions(name: str | None, labels: tuple[str, ...]) -> np.ndarray | None:
            found = columns.positions(name, labels)[housed] if name and name in names else None
            return found if found is not None and (found >= 0).any() else None

        women, heads = positions(rules.sex, (rules.female or "",)), positions(rules.role, (KIN_LABELS[Kin.HEAD],))
        kin = positions(RELATION, KIN_LABELS)
        female, is_head = (None if found is None else found == 0 for found in (women, heads))
        kin = kin if kin is not None and (kin >= 0).all() else None
        for name, values in indicators_of(household, count, age, female, is_head, kin).items():
            counts.update({name: int(values.sum()), f"{_HOUSEHOLDS} {name}": count})
        return counts

    def report(self, counts: Counter[str]) -> str:
        from popsmith.report.coresidence import coresidence_section

        pairs = np.array([counts[str(cell)] for cell in range(CONTACT_GROUPS**2)]).reshape(CONTACT_GROUPS, -1)
        households = {name: counts[f"{_HOUSEHOLDS} {name}"] for name in list(counts)}
        indicators = {name: counts[name] / number for name, number in households.items() if number}
        return coresidence_section(pairs, indicators, self.problem.rules.country)
