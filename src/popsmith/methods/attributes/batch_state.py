"""Holds one batch's population while attributes are added to it, and caches what is computed only once."""

from collections.abc import Mapping

import numpy as np

from popsmith.fitting.groups import distinct_rows
from popsmith.measure.housemates import Pairs
from popsmith.methods.attributes.similarity import Association, PairFinder
from popsmith.model.columns import Coded, Columns, labelled
from popsmith.model.members import with_members_attributes
from popsmith.model.population import SIZE, Population
from popsmith.model.problem import Attribute
from popsmith.model.rules import Rules

_NO_PAIRS = Pairs(np.zeros(0, np.int64), np.zeros(0, np.int64), False)


class BatchState:
    """A batch's population and columns so far.

    `strata` numbers the units so that those of one stratum have the same role, household type, sex, age and size.
    """

    def __init__(self, rules: Rules, population: Population) -> None:
        self.rules, self.population = rules, with_members_attributes(rules, population)
        self.columns, original = self.population.columns(), population.columns()
        names = [name for name in (rules.role, *rules.type_attributes, rules.sex, rules.age, SIZE) if name]
        self.strata = {
            unit: _strata(columns, [name for name in names if name in original[unit].names])
            for unit, columns in self.columns.items()
        }
        self._pairs_by_finder: dict[PairFinder, Mapping[str, Pairs | None]] = {}

    def pairs_of(self, association: Association) -> Pairs:
        if association.find_pairs not in self._pairs_by_finder:
            household_of = self.population.units["persons"].within["households"]
            self._pairs_by_finder[association.find_pairs] = association.find_pairs(
                household_of, self.columns["persons"]
            )
        return self._pairs_by_finder[association.find_pairs][association.relation] or _NO_PAIRS

    def set_labels(self, attribute: Attribute, labels: np.ndarray) -> None:
        """Sets the attribute's column and updates those derived from it. An index past the last label means blank."""
        series = labelled(attribute.name, np.where(labels < len(attribute.labels), labels, -1), attribute.labels)
        derived = [name for name, definition in self.rules.from_members.items() if attribute.name in definition.needs]
        self.population = self.population.with_column(attribute.unit, series)
        self.population = with_members_attributes(self.rules, self.population, derived)
        earlier, self.columns = self.columns, self.population.columns()
        for unit, columns in self.columns.items():
            columns.recall(earlier[unit], changed={attribute.name, *derived})


def _strata(columns: Columns, names: list[str]) -> np.ndarray:
    """Numbers the distinct combinations of the named columns, and returns each unit's number."""
    values = [
        column.codes if isinstance(column := columns.values(name), Coded) else np.nan_to_num(column) for name in names
    ]
    return distinct_rows(np.array(values).reshape(len(names), columns.length).T)[1]
