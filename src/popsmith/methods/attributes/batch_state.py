"""One batch's units while they get their attributes, and what need be worked out only once for them."""

from collections.abc import Mapping

import numpy as np

from popsmith.fitting.groups import distinct_rows
from popsmith.measure.housemates import Pairs
from popsmith.methods.attributes.similarity import Bond, Finder
from popsmith.model.columns import Coded, Columns, labelled
from popsmith.model.members import with_members_attributes
from popsmith.model.population import SIZE, Population
from popsmith.model.problem import Attribute
from popsmith.model.rules import Rules

_NOBODY = Pairs(np.zeros(0, np.int64), np.zeros(0, np.int64), False)


class Roster:
    """Units of one of the `strata` are alike in all that the first stage gave them."""

    def __init__(self, rules: Rules, population: Population) -> None:
        self.rules, self.population = rules, with_members_attributes(rules, population)
        self.columns, given = self.population.columns(), population.columns()
        names = [name for name in (rules.role, *rules.type_attributes, rules.sex, rules.age, SIZE) if name]
        self.strata = {
            unit: _sorts(own, [name for name in names if name in given[unit].names])
            for unit, own in self.columns.items()
        }
        self._found: dict[Finder, Mapping[str, Pairs | None]] = {}

    def pairs_of(self, bond: Bond) -> Pairs:
        if bond.find not in self._found:
            home = self.population.units["persons"].within["households"]
            self._found[bond.find] = bond.find(home, self.columns["persons"])
        return self._found[bond.find][bond.relation] or _NOBODY

    def give(self, attribute: Attribute, labels: np.ndarray) -> None:
        """A label past the last is the blank."""
        series = labelled(attribute.name, np.where(labels < len(attribute.labels), labels, -1), attribute.labels)
        following = [name for name, own in self.rules.from_members.items() if attribute.name in own.needs]
        self.population = self.population.with_column(attribute.unit, series)
        self.population = with_members_attributes(self.rules, self.population, following)
        earlier, self.columns = self.columns, self.population.columns()
        for unit, own in self.columns.items():
            own.recall(earlier[unit], changed={attribute.name, *following})


def _sorts(columns: Columns, names: list[str]) -> np.ndarray:
    values = [own.codes if isinstance(own := columns.values(name), Coded) else np.nan_to_num(own) for name in names]
    return distinct_rows(np.array(values).reshape(len(names), columns.length).T)[1]
