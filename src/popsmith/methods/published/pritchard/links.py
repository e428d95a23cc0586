"""How the units of one level are tied to those of the level below: how many, of what sort, and agreeing on what."""

from dataclasses import dataclass

import numpy as np

from popsmith.fitting.groups import distinct_rows
from popsmith.model.columns import Coded, Columns, as_numbers
from popsmith.model.errors import InputError, suggest
from popsmith.model.parsing import parse_expression
from popsmith.model.population import SIZE
from popsmith.model.problem import Problem
from popsmith.model.sample import Link, Sample
from popsmith.model.table import Dimension, Unit

_MOST_CHILDREN = 10_000


@dataclass(frozen=True)
class Tie:
    """Each `parent` row holds `number` children. `keys` are (the parents', the children's), strictest first.

    Each further pair drops one shared attribute, from the last. A child that the tie does not concern has key -1.
    """

    parent: Unit
    child: Unit
    number: np.ndarray
    keys: list[tuple[np.ndarray, np.ndarray]]

    @property
    def size(self) -> int:
        return int(max(keys.max() for keys in self.keys[0])) + 1


def _tie(parent: Unit, child: Unit, number: np.ndarray, eligible: np.ndarray, shared: list[np.ndarray]) -> Tie:
    """Each of `shared` has the parents' codes and then the children's."""
    keys, used = [], np.concatenate([number > 0, eligible])
    for kept in range(len(shared), -1, -1):
        key = np.full(len(used), -1)
        key[used] = distinct_rows(np.array(shared[:kept]).reshape(kept, len(used)).T[used])[1]
        keys.append((key[: len(number)], key[len(number) :]))
    return Tie(parent, child, number.astype(np.int64), keys)


def _same_codes(parent: Coded | np.ndarray, child: Coded | np.ndarray) -> np.ndarray:
    if isinstance(parent, Coded) and isinstance(child, Coded):
        both = np.concatenate([values.through(values.labels, "") for values in (parent, child)])
    else:
        both = np.nan_to_num(np.concatenate([as_numbers(parent), as_numbers(child)]), nan=-np.inf)
    return np.unique(both, return_inverse=True)[1]


def _from_link(link: Link, columns: dict[Unit, Columns]) -> Tie:
    place = link.number.place
    for unit in (link.parent, link.child):
        if unit not in columns or link.parent == link.child:
            raise InputError(f"{place}: it needs a sample of {unit}, and a child below its parent. Mend it.")
    parents, children = columns[link.parent], columns[link.child]
    for unit, names in ((link.child, link.match.keys()), (link.parent, link.match.values())):
        for name in set(names) - set(columns[unit].names):
            raise InputError(
                f"{place}: the sample of {unit} has no column {name!r}. {suggest(name, columns[unit].names)}"
            )
    number, eligible = parents.amount(link.number), children.holds(link.where)
    if (number < 0).any() or (number > _MOST_CHILDREN).any() or (number % 1).any():
        raise InputError(
            f"{place}: 'number' must be a whole number from 0 to {_MOST_CHILDREN:,} for every row. Mend it."
        )
    if number.any() and not eligible.any():
        raise InputError(f"{place}: none of the sample's {link.child} meets its 'where'. Mend it.")
    shared = [_same_codes(parents.values(above), children.values(own)) for own, above in link.match.items()]
    return _tie(link.parent, link.child, number, eligible, shared)


def _from_own_households(problem: Problem, sample: Sample, columns: dict[Unit, Columns]) -> list[Tie]:
    """A linked sample, taken apart: a household keeps its number of each role, and a person the household's traits."""
    rules, homes, persons = problem.rules, columns["households"], columns["persons"]
    home = sample.records.units["persons"].within["households"]
    seen = set(rules.type_attributes).union(*(t.attributes for t in problem.tables if t.counts == "persons"))
    traits = []
    for name in [*sorted((seen - {SIZE} - set(persons.frame.columns)) & set(homes.names)), SIZE]:
        values = homes.values(name)
        traits.append(values.codes if isinstance(values, Coded) else np.unique(values, return_inverse=True)[1])
    role, age = np.zeros(len(home), np.int64), problem.attributes.get(rules.age or "")
    if rules.role in persons.frame.columns:
        values = persons.values(rules.role)
        role = np.unique(values.codes if isinstance(values, Coded) else values, return_inverse=True)[1]
        if age and age.bands and age.name in persons.frame.columns and rules.head_roles:
            heads = persons.positions(rules.role, rules.head_roles) >= 0
            head_band = np.full(homes.length, -1)
            np.maximum.at(head_band, home[heads], Dimension(age.name, age.labels, age.bands).positions(persons)[heads])
            traits.append(head_band)
    shared = [np.concatenate([trait, trait[home]]) for trait in traits]
    return [
        _tie("households", "persons", np.bincount(home[role == own], minlength=homes.length), role == own, shared)
        for own in np.unique(role)
    ]


def ties_of(problem: Problem, sample: Sample, columns: dict[Unit, Columns]) -> list[Tie]:
    """Those from households come first."""
    units = sample.records.units
    if "persons" in units and "households" in units["persons"].within:
        return _from_own_households(problem, sample, columns)
    links = sorted(sample.links, key=lambda link: link.parent != "households")
    if not links and list(units) == ["households", "persons"]:
        common = sorted(
            set(units["households"].frame.columns) & set(units["persons"].frame.columns) & {SIZE, *problem.attributes}
        )
        number = parse_expression(SIZE, f"{problem.name}: the sample of households, which has no [[sample.links]]")
        links = [Link("households", "persons", number, None, {name: name for name in common})]
    for unit in list(units)[1:]:
        if not any(link.child == unit for link in links):
            raise InputError(
                f'{problem.name}: nothing says which {unit} go where. Add [[sample.links]] with child = "{unit}".'
            )
    return [_from_link(link, columns) for link in links]
