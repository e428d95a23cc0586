"""A microdata sample."""

from dataclasses import dataclass

import numpy as np

from popsmith.model.expression import Expression
from popsmith.model.population import Population
from popsmith.model.table import Unit


@dataclass(frozen=True)
class Link:
    """Says which persons or families belong in a household or family, for a sample that does not link them itself.

    Each `parent` contains `number` of the `child` units that satisfy `where` and agree with it on `match`, which maps
    the child's column to the parent's.
    """

    parent: Unit
    child: Unit
    number: Expression
    where: Expression | None
    match: dict[str, str]


@dataclass(frozen=True)
class DerivedColumn:
    """A column of [sample.columns]: a test for each label, or one expression under None. `renames` apply afterwards."""

    name: str
    expressions: dict[str | None, Expression]
    renames: dict[str, str]


@dataclass(frozen=True, eq=False)
class Sample:
    """Microdata records. An agent's `zone` is its area at `level`, and its `weight` is the starting weight.

    `linked` is true if each person's household is known. `lower` and `upper` bound each household's weight, summed over
    all zones. `mean_size` is the persons per household to expect in a zone where no table counts the households.
    """

    records: Population
    level: str | None
    linked: bool
    links: tuple[Link, ...] = ()
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    mean_size: float | None = None
    derived: tuple[DerivedColumn, ...] = ()

    def weights(self, unit: Unit) -> np.ndarray:
        agents = self.records.units[unit]
        return np.ones(len(agents)) if agents.weight is None else agents.weight
