"""A microdata sample."""

from dataclasses import dataclass

import numpy as np

from popsmith.model.expression import Expression
from popsmith.model.population import Population
from popsmith.model.table import Unit


@dataclass(frozen=True)
class Link:
    """Each `parent` holds `number` of the `child` units for which `where` holds and that agree with it on `match`.

    `match` maps the child's column to the parent's.
    """

    parent: Unit
    child: Unit
    number: Expression
    where: Expression | None
    match: dict[str, str]


@dataclass(frozen=True, eq=False)
class Sample:
    """An agent's `zone` is its area at `level`, and its `weight` the starting weight.

    `lower` and `upper` bound each household's weight, summed over all zones.
    """

    records: Population
    level: str | None
    linked: bool
    links: tuple[Link, ...] = ()
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None

    def weights(self, unit: Unit) -> np.ndarray:
        agents = self.records.units[unit]
        return np.ones(len(agents)) if agents.weight is None else agents.weight
